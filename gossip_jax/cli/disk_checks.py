"""Checks of the output files and of the kernel cache, made before a long run and not after it."""

import os
import sys
from pathlib import Path

from gossip_jax.errors import OptionError
from gossip_jax.formats.reading import model_files
from gossip_jax.formats.storage import check_writable, reason
from gossip_jax.reporting.figures import check_drawable
from gossip_jax.reporting.text import printable
from gossip_jax.runtime import cache


def check_outputs(sources: list[str], **outputs: str | None) -> None:
    """Refuse outputs, given by the names of their options, that are unwritable or would overwrite a file."""
    files = [part for source in sources if os.path.isfile(source) for part in model_files(Path(source))]
    taken = {os.path.realpath(path): "the model" for path in files}
    for option, path in outputs.items():
        if path is None:
            continue
        real = os.path.realpath(path)
        if real in taken:
            raise OptionError(f"--{option} {path} would overwrite {taken[real]}")
        taken[real] = f"the file of --{option}"
        check = check_drawable if option == "plot" else check_writable
        check(path)


def configure_cache(enabled: bool, speaks: bool = True) -> None:
    """Turn the cache off for this process, or else say so if it cannot be used."""
    if not enabled:
        os.environ[cache.VARIABLE] = "off"
    elif speaks and cache.enabled():
        try:
            cache.private_folder()
        except OSError as error:
            note = f"not using the compilation cache {cache.folder()}: {reason(error)}"
            print(f"gossip-jax: {printable(note)}", file=sys.stderr)
