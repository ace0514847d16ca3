"""Checks that spare a long run from ending with nowhere to write."""

import os
from pathlib import Path

from gossip_jax.errors import OptionError
from gossip_jax.formats import kinds
from gossip_jax.formats.storage import check_writable
from gossip_jax.reporting.figures import check_drawable


def check_outputs(sources: list[str], **outputs: str | None) -> None:
    """`outputs` are the paths given to the options of those names. No two files may be the same."""
    files = [part for source in sources if os.path.isfile(source) for part in kinds.parts(Path(source))]
    taken = {os.path.realpath(path): "the model" for path in files}
    for option, path in outputs.items():
        if path is None:
            continue
        if (real := os.path.realpath(path)) in taken:
            raise OptionError(f"--{option} {path} would overwrite {taken[real]}")
        taken[real] = f"the file of --{option}"
        (check_drawable if option == "plot" else check_writable)(path)
