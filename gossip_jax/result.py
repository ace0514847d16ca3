"""What a solve returns."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from gossip_jax.formats import result_file
from gossip_jax.model.evaluation import value_at
from gossip_jax.reporting import plots, summary, tables
from gossip_jax.runtime import Findings, Progress, Status
from gossip_jax.runtime.records import Stats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Progress", "Result", "Stats", "Status"]  # pickles name this module as their home


@dataclass(frozen=True, eq=False, repr=False)
class Result(Findings):
    """The outcome of a solve. Printing it gives a summary."""

    def value(self, expression: Any) -> np.ndarray:
        """Evaluate an expression of the model in each scenario, with the parameters that the solve had.

        The scenario axis comes first. A comparison gives booleans, and `<=`, `>=` and `==` allow for 1e-6.
        An expectation or a probability is one number.
        """
        return value_at(self, expression)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with a row for each scenario, and a column for each parameter and variable."""
        return tables.as_frame(self)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the table of `to_pandas` for a spreadsheet, in which the names stay text."""
        tables.write_csv(self, path)

    def summary(self, steps: bool = False) -> str:
        """Return what printing gives, with `steps` also what each optional step cost and gained."""
        return summary.as_text(self, steps)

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
