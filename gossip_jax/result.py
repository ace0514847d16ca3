"""What a solve returns."""

from dataclasses import dataclass
from enum import StrEnum
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Status(StrEnum):
    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    time_limit = "time_limit"
    node_limit = "node_limit"
    interrupted = "interrupted"
    stalled = "stalled"


def relative_gap(objective: float | None, bound: float) -> float:
    if objective is None or not np.isfinite(bound):
        return float("inf")
    return 0.0 if objective == bound else abs(objective - bound) / max(abs(objective), abs(bound))


class Progress(NamedTuple):
    """The state of a solve at one moment, in the model's own sense."""

    seconds: float
    phase: str
    objective: float | None
    bound: float
    nodes: int

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


@dataclass(frozen=True)
class Stats:
    seconds: float
    nodes: int  # boxes bounded, over the first stage and all scenario subproblems
    phase_seconds: dict[str, float]
    counts: dict[str, int]  # work by kind, such as linear programs and master solves


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a solve. Printing it gives a summary."""

    name: str
    maximize: bool
    status: Status
    message: str  # why the solve ended, in a sentence
    method: str
    objective: float | None
    bound: float
    first_stage: dict[str, np.ndarray]  # empty with no point
    recourse: dict[str, np.ndarray]  # scenario axis first; NaN where a scenario lacks the variable
    scenario_objectives: np.ndarray | None  # (scenarios,)
    probabilities: np.ndarray  # (scenarios,)
    history: tuple[Progress, ...]
    stats: Stats

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything to a JSON file, atomically."""
        from gossip_jax.reporting.result_file import save

        save(self, path)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Result":
        """Read a file that `save` or the command line wrote."""
        from gossip_jax.reporting.result_file import load

        return load(path)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the bounds over time and the objective over scenarios, to a file or in a pyplot figure."""
        from gossip_jax.reporting.plots import plot_result

        return plot_result(self, path)

    def __repr__(self) -> str:
        from gossip_jax.reporting.summary import as_line

        return as_line(self)

    def __str__(self) -> str:
        from gossip_jax.reporting.summary import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from gossip_jax.reporting.summary import as_html

        return as_html(self)
