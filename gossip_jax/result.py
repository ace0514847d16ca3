"""What a solve returns."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

from gossip_jax.formats import result_file
from gossip_jax.reporting import plots, summary
from gossip_jax.runtime import Findings, Progress, Status
from gossip_jax.runtime.records import Stats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Progress", "Result", "Stats", "Status"]  # pickles name this module as their home


@dataclass(frozen=True, eq=False, repr=False)
class Result(Findings):
    """The outcome of a solve. Printing it gives a summary."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything to a JSON file, atomically."""
        result_file.save(self, path)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Result":
        """Read a file that `save` or the command line wrote."""
        return Result(**vars(result_file.load(path)))

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the bounds over time and the objective over scenarios, to a file or in a pyplot figure."""
        return plots.plot_result(self, path)

    def __repr__(self) -> str:
        return summary.as_line(self)

    def __str__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
