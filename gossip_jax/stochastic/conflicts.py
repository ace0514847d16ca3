"""An irreducible infeasible set, by the deletion filter of Chinneck and Dravnieks (1991), run on chunks."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from gossip_jax.errors import ModelError
from gossip_jax.model import Model, Problem, as_problem, some
from gossip_jax.model.problem import are_numbers
from gossip_jax.reporting.text import printable
from gossip_jax.result import Result, Status
from gossip_jax.stochastic.requirements import Requirements, Selection
from gossip_jax.stochastic.series import Series

_FEWEST_NODES = 5000  # for one trial; without some bounds it might never end
_EFFORT = 10  # or else so many times the nodes of the first proof
_PER_SCENARIO = 50  # nodes besides those, in which to find a point
_PATIENCE = 60  # undecided trials, after which the search gives up
_LISTED = 20  # the most names of one kind that are printed


@dataclass(frozen=True)
class Conflict:
    """Constraints and bounds that cannot hold together in some scenarios. Printing it lists them."""

    constraints: list[str]
    bounds: dict[str, str]  # "lower", "upper" or "both", by the name of a scalar variable
    scenarios: list[Any]  # their names, or their numbers if they have none
    irreducible: bool  # it is proven that the rest can hold without any one of them
    message: str

    def __str__(self) -> str:
        sides = {"lower": "lower bound", "upper": "upper bound", "both": "bounds"}
        bounds = [f"{sides[side]} of {name}" for name, side in self.bounds.items()]
        lists = {
            "constraints": self.constraints,
            "bounds": bounds,
            "scenarios": list(map(str, self.scenarios)),
        }
        lines = [f"  {label:<11}  {some(names, _LISTED)}" for label, names in lists.items() if names]
        return "\n".join(map(printable, [self.message, *lines]))


def conflict(model: Model | Problem, **options: Any) -> Conflict:
    """Find constraints, bounds and scenarios of an infeasible model that cannot hold together, none spare.

    `options` are those of `solve`. `time_limit` is for the whole search, and `node_limit` for each trial.
    A feasible model raises `ModelError`.
    """
    options = options | {"comm": None}  # a trial may have fewer scenarios than there are ranks
    problem = as_problem(model)
    requirements = Requirements(problem.risk.neutral if problem.risk else problem)
    with Series(f"parts of {problem.name}, to find a conflict", options) as series:
        first = series.solve(requirements.problem(requirements.all))
        if first.objective is not None:
            raise ModelError(f"{problem.name} is feasible, so it has no conflict")
        if first.status != Status.infeasible:
            return Conflict([], {}, [], False, f"The model was not proven to be infeasible. {first.message}")
        search = _Search(requirements, series, options.get("node_limit"), first)
        search.run()
    kept = search.kept
    bounds: dict[str, str] = {}
    for name, side in kept.bounds:
        bounds[name] = "both" if name in bounds else side
    names = problem.scenario_names
    scenarios = list(kept.scenarios) if are_numbers(names) else [names[k] for k in kept.scenarios]
    return Conflict(list(kept.constraints), bounds, scenarios, not search.doubts, search.message)


class _Search:
    """`kept` is always proven to be infeasible. `doubts` are its parts that were not proven to be needed."""

    def __init__(self, requirements: Requirements, series: Series, nodes: int | None, first: Result) -> None:
        self.kept = requirements.all
        self.doubts: list[str] = []
        self._requirements = requirements
        self._series = series
        self._node_limit = nodes
        self._effort = max(_FEWEST_NODES, _EFFORT * first.stats.nodes)
        self._undecided = 0

    def run(self) -> None:
        links = self._requirements.links
        apart = replace(self.kept, constraints=[name for name in self.kept.constraints if name not in links])
        if not links or self._is_infeasible(apart):
            self.kept = apart
            self._filter("scenarios", "scenario {}".format)
        self._filter("constraints", str)
        self._filter("bounds", lambda bound: f"the {bound[1]} bound of {bound[0]}")

    @property
    def message(self) -> str:
        if not self.doubts:
            return "These cannot hold together, and none of them is spare."
        cause = self._series.stop_message or "Some trials were not decided within their limit of nodes."
        return (
            f"These cannot hold together. {cause} It is unproved that these are needed: {some(self.doubts)}."
        )

    def _is_infeasible(self, trial: Selection) -> bool | None:
        """Return None if that stays unknown."""
        if not trial.scenarios:
            return False
        self._series.show(f"{sum(map(len, vars(self.kept).values())):,} candidates left")
        nodes = self._node_limit or self._effort + _PER_SCENARIO * len(trial.scenarios)
        with suppress(ModelError):  # such as a function that cannot be relaxed without the bounds
            result = self._series.solve(self._requirements.problem(trial), node_limit=nodes)
            if result.objective is not None or result.status == Status.infeasible:
                return result.objective is None
        self._undecided += 1
        return None

    def _filter(self, kind: str, words: Callable[[Any], str]) -> None:
        """Drop all that is spare of one kind: halves first, then quarters, and at last single ones."""
        chunks: list[Sequence[Any]] = [getattr(self.kept, kind)]
        while chunks := [chunk for chunk in chunks if len(chunk)]:
            needed = []
            for chunk in chunks:
                if self._series.stop_message or self._undecided >= _PATIENCE:
                    self.doubts += map(words, chunk)
                    continue
                dropped = set(chunk)
                trial = replace(
                    self.kept, **{kind: [x for x in getattr(self.kept, kind) if x not in dropped]}
                )
                if verdict := self._is_infeasible(trial):
                    self.kept = trial
                elif len(chunk) > 1:
                    needed += [chunk[len(chunk) // 2 :], chunk[: len(chunk) // 2]]
                elif verdict is None:
                    self.doubts.append(words(chunk[0]))
            chunks = needed
