"""A two-stage problem as one structure and a table of numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model.formulation import Formulation, Variable
from gossip_jax.model.links import Links
from gossip_jax.model.scales.units import Units
from gossip_jax.model.tape import Affine, Tape, Terms


class Numbered(Sequence[str]):
    """The names "0", "1", ..., made on demand."""

    def __init__(self, count: int) -> None:
        self._numbers = range(count)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        found = self._numbers[index]
        return [str(number) for number in found] if isinstance(index, slice) else str(found)


def are_numbers(names: Sequence[str]) -> bool:
    return isinstance(names, Numbered) or list(names) == Numbered(len(names))[:]


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)] if shape else [name]


class Checker(Protocol):
    """Evaluates the model as the user wrote it, without the reformulation."""

    def __call__(self, members: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (cost, violation), each (k,), at `points` (k, inputs) of the group's `members` (k,).

        The cost is to be minimised. The violation is the largest over bounds, integrality and constraints,
        each on its own scale; it is +inf where anything is undefined.
        """


@dataclass(frozen=True, eq=False)
class Group:
    """The scenarios that share one structure: minimise `objective` subject to `row_lo <= rows <= row_hi`.

    The tape's inputs are every first-stage scalar, then every recourse scalar, in declaration order, then
    the model's own helpers, such as the binaries of ordered sets. A fixed variable keeps its input but
    appears in no row or term. Tables have a leading axis of length `members`, or 1 when all share them.
    """

    scenarios: np.ndarray  # (members,): their numbers in the problem, increasing
    recourse: tuple[Variable, ...]
    tape: Tape
    lo: np.ndarray  # (members or 1, inputs), may be infinite
    hi: np.ndarray  # (members or 1, inputs)
    integer: np.ndarray  # (inputs,)
    objective: Affine  # one row: a scenario's whole cost, first stage included; negated when maximising
    rows: Affine  # the constraints, first-stage ones included; their constant is zero
    row_lo: np.ndarray  # (members or 1, rows)
    row_hi: np.ndarray  # (members or 1, rows)
    hulls: tuple[Terms, ...]  # second definitions of tape columns, which only add tighter estimators
    column_names: Sequence[str]  # "flow[0,1]" for an input, a short formula for any other column
    row_names: Sequence[str]
    check: Checker
    written: Formulation | None = None  # the group as the user wrote it
    start: np.ndarray | None = None  # (members or 1, inputs): initial values or NaN; None if none is given
    units: Units | None = None  # in which the inputs are of moderate size; None if they are already


class Source(Enum):
    """What a problem stands for, which decides how messages speak of it."""

    MODEL = auto()
    PLAN = auto()  # the model under a first stage that the user gave
    BLOCKS = auto()  # a flat model, whose blocks are the scenarios


class Risk(NamedTuple):
    """An objective of `(1 - weight) mean + weight CVaR`, in place of the `neutral` problem's mean."""

    neutral: "Problem"
    alpha: float
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A model ready to be solved, as the importers return it. What `groups` holds is not public."""

    name: str
    maximize: bool
    probabilities: np.ndarray  # (scenarios,)
    scenario_names: Sequence[str]
    first_stage: tuple[Variable, ...]
    first_stage_bounds: tuple[np.ndarray, np.ndarray]  # lo, hi: (first-stage scalars,), met in every scenario
    first_stage_integer: np.ndarray  # (first-stage scalars,)
    groups: tuple[Group, ...]
    stage_hint: tuple[str, ...] | None = None  # the scalars that the user calls a flat model's first stage
    thresholds: tuple[str, ...] = ()  # the first-stage scalars that measure a risk, and decide nothing
    source: Source = Source.MODEL
    links: Links | None = None  # the constraints across scenarios, which no group's rows or checker know
    parameters: dict[str, np.ndarray] = field(default_factory=dict)  # a `Model`'s, when this was made of it
    risk: Risk | None = None  # set by `with_risk`; results show the neutral problem's variables and costs

    @property
    def scenarios(self) -> int:
        return len(self.probabilities)

    def shares_of(self, group: Group) -> np.ndarray:
        """Return a group's inputs that are in constraints across scenarios."""
        return self.links.columns_in(group.scenarios) if self.links else np.zeros(0, int)

    @property
    def formulations(self) -> list[Formulation]:
        """Return each group as the user wrote it. A solve's own problems may lack that."""
        return [group.written for group in self.groups if group.written]

    def __repr__(self) -> str:
        shown = self.risk.neutral if self.risk else self
        first = len(shown.first_stage_integer)
        second = max(sum(math.prod(x.shape) for x in group.recourse) for group in shown.groups)
        rows = max((len(written.rows) for written in shown.formulations), default=0)
        sizes = f"{first} first-stage and {second} recourse variables, {rows} constraints"
        risk = f", CVaR at {self.risk.alpha:g} with weight {self.risk.weight:g}" if self.risk else ""
        return f"<Problem {self.name!r}: {sizes}, {self.scenarios} scenarios{risk}>"


def refuse_links(problem: Problem, taker: str) -> None:
    """Raise if the problem has constraints across scenarios, which the `taker` would ignore."""
    if problem.links:
        name = problem.links.names[0]
        raise ModelError(f"{taker} cannot take constraints across scenarios, such as {name}")
