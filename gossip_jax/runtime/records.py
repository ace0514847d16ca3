"""The plain data that a solve reports."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np


class Status(StrEnum):
    """How a solve ended."""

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


class StepStats(NamedTuple):
    """What one optional step cost and gained. Its seconds include those of any step that it calls."""

    calls: int
    seconds: float
    successes: int


@dataclass(frozen=True)
class Stats:
    """Where the time and the work of a solve went."""

    seconds: float
    nodes: int  # boxes bounded, over the first stage and all scenario subproblems
    phase_seconds: dict[str, float]
    counts: dict[str, int]  # work by kind, such as linear programs and master solves
    steps: dict[str, StepStats] = field(default_factory=dict)  # every optional step, by name
    kernel_seconds: float = 0.0  # while any compiled kernel ran; NumPy and HiGHS do not count
    compile_seconds: float = 0.0  # waiting for kernels to be compiled or loaded
    lane_fill: float = 0.0  # the share of the lanes that kernels worked on that held a box; else 0


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The data of a `Result`."""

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
    rel_gap: float | None = None  # the gap that was asked for; None in a file of format version 1
    scenario_names: tuple[str, ...] | None = None  # None if they are only numbered
    parameters: dict[str, np.ndarray] = field(default_factory=dict)  # scenario axis first, or one number

    @property
    def feasible(self) -> np.ndarray:
        """One boolean for each scenario: whether the plan is known to have a feasible recourse there."""
        if self.scenario_objectives is None:
            return np.zeros(len(self.probabilities), bool)
        return np.isfinite(self.scenario_objectives)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)
