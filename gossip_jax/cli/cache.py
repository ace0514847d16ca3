"""The kernel cache, from the command line."""

import os
import sys

from gossip_jax.reporting.text import printable
from gossip_jax.runtime import cache


def configure_cache(enabled: bool, speaks: bool = True) -> None:
    """Turn the cache off for this process, or else say so if it cannot be used."""
    if not enabled:
        os.environ[cache.VARIABLE] = "off"
    elif cache.enabled():
        try:
            cache.private_folder()
        except OSError as error:
            note = f"not using the compilation cache {cache.folder()}: {error.strerror or error}"
            if speaks:
                print(f"gossip-jax: {printable(note)}", file=sys.stderr)
