"""A small model as one deterministic program, with its variables by name."""

import math
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse

from gossip_jax.bounding.relax import Relaxation
from gossip_jax.bounding.schemes.functions import Functions, matrix
from gossip_jax.bounding.schemes.lifted import Lifted
from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model import Model, Problem, as_problem, refuse_links
from gossip_jax.model.jax.tracing import TracedFunction
from gossip_jax.model.jax.trees import Pytree
from gossip_jax.model.problem import Group
from gossip_jax.model.tape import Affine, Sums, Tape, Terms
from gossip_jax.model.user_arrays import as_numbers
from gossip_jax.operations.record import Interval
from gossip_jax.result import Result

MOST_SCALARS = 300  # the analysis works with dense matrices and many thousands of boxes
_POINT_TOLERANCE = 1e-6  # by which a given point may miss a bound or a whole number, relatively

_KNOWN: weakref.WeakKeyDictionary[Problem, "Program"] = weakref.WeakKeyDictionary()


def _affine(linear: scipy.sparse.csr_array, constant: np.ndarray) -> Affine:
    return Affine(linear.indptr, linear.indices, linear.data[None], np.reshape(constant, (1, -1)))


def _of_member(affine: Affine, member: int, column: np.ndarray) -> Affine:
    """Return one member's rows, with the columns renumbered."""
    values, constants = (table[member % len(table)][None] for table in (affine.values, affine.constant))
    return Affine(affine.indptr, column[affine.indices], values, constants)


def _moved(step: Sums | Terms, member: int, column: np.ndarray) -> Any:
    if isinstance(step, Sums):
        return Sums(column[step.out], _of_member(step.affine, member, column))
    return step._replace(out=column[step.out], args=column[step.args])


def _extensive(problem: Problem, scalars: int) -> tuple[Group, dict[str, np.ndarray]]:
    """Put all scenarios on one tape, and return each variable's places: -1 where a scenario lacks it."""
    first = len(problem.first_stage_integer)
    width = scalars + sum(len(g.scenarios) * (g.tape.columns - g.tape.inputs) for g in problem.groups)
    places = {v.name: v.start + np.arange(math.prod(v.shape)).reshape(v.shape) for v in problem.first_stage}
    lo, hi = np.zeros((2, scalars))
    integer = np.zeros(scalars, bool)
    names = [""] * width
    steps, hulls, rows, sides, row_names = [], [], [], [], []
    cost = np.zeros((1, width))
    constant = 0.0
    unused_inputs, unused_columns = iter(range(first, scalars)), iter(range(scalars, width))

    members = [(scenario, g, k) for g in problem.groups for k, scenario in enumerate(g.scenarios)]
    for scenario, group, k in sorted(members, key=lambda member: member[0]):
        inputs = [*range(first), *islice(unused_inputs, group.tape.inputs - first)]
        column = np.array([*inputs, *islice(unused_columns, group.tape.columns - len(inputs))], int)
        lo[inputs], hi[inputs] = group.lo[k % len(group.lo)], group.hi[k % len(group.hi)]
        integer[inputs] = group.integer
        suffix = f" in scenario {problem.scenario_names[scenario]}" if problem.scenarios > 1 else ""
        for j, place in enumerate(inputs):
            names[place] = group.column_names[j] + (suffix if j >= first else "")
        for v in group.recourse:
            own = places.setdefault(v.name, np.full((problem.scenarios, *v.shape), -1))
            own[scenario] = column[v.start : v.start + math.prod(v.shape)].reshape(v.shape)
        steps += [_moved(step, k, column) for step in group.tape.steps]
        hulls += [_moved(terms, k, column) for terms in group.hulls]
        objective = _of_member(group.objective, k, column)
        cost += problem.probabilities[scenario] * matrix(objective, width).toarray()
        constant += problem.probabilities[scenario] * objective.constant[0, 0]
        rows.append(matrix(_of_member(group.rows, k, column), width))
        sides.append([table[k % len(table)] for table in (group.row_lo, group.row_hi)])
        row_names += [name + suffix for name in group.row_names]

    row_lo, row_hi = np.hstack(sides)[:, None]
    whole = replace(
        problem.groups[0],
        scenarios=np.zeros(1, int),
        recourse=(),
        tape=Tape(scalars, width, tuple(steps)),
        lo=lo[None],
        hi=hi[None],
        integer=integer,
        objective=_affine(scipy.sparse.csr_array(cost), np.array(constant)),
        rows=_affine(scipy.sparse.vstack(rows, format="csr"), np.zeros(len(row_names))),
        row_lo=row_lo,
        row_hi=row_hi,
        hulls=tuple(hulls),
        column_names=names,
        row_names=row_names,
    )
    return whole, places


class Program:
    """Its scalars are the first stage in declaration order, then the recourse of each scenario in turn."""

    def __init__(self, group: Group, places: dict[str, np.ndarray]) -> None:
        self.group = group
        self.places = places
        self.functions = Functions(group)
        self.root = Interval(group.lo[0], group.hi[0])
        self.scalars = group.tape.inputs

    @staticmethod
    def of(model: Model | Problem) -> "Program":
        problem = as_problem(model)
        refuse_links(problem, "the analysis")
        if problem not in _KNOWN:
            first = len(problem.first_stage_integer)
            scalars = first + sum(len(g.scenarios) * (g.tape.inputs - first) for g in problem.groups)
            if not 0 < scalars <= MOST_SCALARS:
                raise ModelError(
                    f"model {problem.name} has {scalars} scalar variables over all its scenarios; "
                    f"the analysis takes from 1 to {MOST_SCALARS}"
                )
            _KNOWN[problem] = Program(*_extensive(problem, scalars))
        return _KNOWN[problem]

    @cached_property
    def lifted(self) -> Lifted:
        return Lifted(self.group)

    @cached_property
    def relaxation(self) -> Relaxation:
        """McCormick's relaxations of the functions."""
        outputs = self.functions.outputs
        return Relaxation(
            TracedFunction(self.group.tape, outputs, (outputs.rows,)), Pytree.array((self.scalars,))
        )

    def _place(self, name: Any) -> np.ndarray:
        if not isinstance(name, str) or name not in self.places:
            raise OptionError(f"no variable is named {name!r}; the model has {', '.join(self.places)}")
        return self.places[name]

    def mask(self, names: str | Sequence[str] | None) -> np.ndarray:
        """Mark the scalars of the named variables, or all of them for None."""
        if names is None:
            return np.ones(self.scalars, bool)
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple | set) or not names:
            raise OptionError(f"branch is {names!r}; it must be None or a list of variable names")
        return np.isin(np.arange(self.scalars), np.concatenate([self._place(name).ravel() for name in names]))

    def point(self, at: Mapping[str, Any] | Result, needed: np.ndarray) -> np.ndarray:
        """Return the scalars' values, within their bounds, and NaN where `at` gives none."""
        at = {**at.first_stage, **at.recourse} if isinstance(at, Result) else at
        if not isinstance(at, Mapping):
            kind = type(at).__name__
            raise OptionError(f"at must be a dict from variable names to values, or a result; got {kind}")
        lo, hi = self.root
        names = self.group.column_names
        point = np.full(self.scalars, np.nan)
        for name, given in at.items():
            place = self._place(name)
            values = np.asarray(as_numbers(f"the value of {name}", given, ()))
            try:
                point[place[place >= 0]] = np.broadcast_to(values, place.shape)[place >= 0]
            except ValueError:
                raise OptionError(
                    f"the value of {name} has shape {values.shape}, not {place.shape}"
                ) from None
        point = np.where(np.isnan(point) & (lo == hi), lo, point)
        missing = needed & np.isnan(point)
        if missing.any():
            raise OptionError(f"at gives no value for {names[missing.argmax()]}")
        allowed = np.clip(np.where(self.group.integer, np.rint(point), point), lo, hi)
        wrong = np.isinf(point) | (np.abs(point - allowed) > _POINT_TOLERANCE * (1 + np.abs(allowed)))
        if wrong.any():
            j = wrong.argmax()
            kind = "an integer" if self.group.integer[j] else "a number"
            raise OptionError(f"{names[j]} is {point[j]:g}; it must be {kind} in [{lo[j]:g}, {hi[j]:g}]")
        return allowed

    def by_name(self, point: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.where(place >= 0, point[place], np.nan) for name, place in self.places.items()}

    def require_bounds(self, box: Interval) -> None:
        unbounded = np.nonzero(np.isinf(box.hi - box.lo))[0]
        if len(unbounded):
            raise ModelError(f"this analysis needs finite bounds on {self.group.column_names[unbounded[0]]}")
