"""Matplotlib figures whose text is never markup, and their files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gossip_jax.errors import OptionError, require
from gossip_jax.formats.storage import PathLike, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLAIN = {"parse_math": False, "usetex": False}  # for any text that holds a user's name
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")


def _format(path: PathLike) -> str:
    suffix = Path(path).suffix[1:].lower()
    if suffix not in _FORMATS:
        raise OptionError(f"cannot draw to {path}: its name must end in .{', .'.join(_FORMATS)}")
    return suffix


def check_drawable(path: PathLike) -> None:
    """Raise now the error that drawing to `path` would raise later."""
    _format(path)
    require("matplotlib", "plot")
    check_writable(path)


@contextmanager
def drawing(path: PathLike | None, size: tuple[float, float]) -> Iterator["Figure"]:
    """Yield a figure that is saved afterwards or, without a path, belongs to pyplot."""
    require("matplotlib", "plot")
    if path is None:
        from matplotlib import pyplot

        yield pyplot.figure(figsize=size, layout="constrained")
        return
    from matplotlib.figure import Figure

    kind = _format(path)
    figure = Figure(figsize=size, layout="constrained")
    yield figure
    with replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind, dpi=120)
