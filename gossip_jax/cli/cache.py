"""JAX's persistent compilation cache. Only the command line turns it on, since that is a global setting."""

import os
import sys
import warnings
from pathlib import Path

import jax

from gossip_jax.reporting.text import printable


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME", "")
    return Path(home if os.path.isabs(home) else os.path.expanduser("~/.cache"), "gossip-jax")


def _make_private(folder: Path) -> None:
    """Whoever can write to the cache can run code in this process."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise OSError("other users can write to it")


def configure_cache(enabled: bool, writes: bool = True) -> None:
    """A folder already set through JAX_COMPILATION_CACHE_DIR is kept. Only one of many ranks should write."""
    if not enabled:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        folder = cache_folder()
        try:
            _make_private(folder)
        except OSError as error:
            if writes:
                note = f"not using the compilation cache {folder}: {error.strerror or error}"
                print(f"gossip-jax: {printable(note)}", file=sys.stderr)
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0 if writes else float("inf"))
    # A damaged entry or a full disk costs only a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
