"""First-stage binaries that act only through a sum `b0 + 2 b1 + 4 b2 ...` are replaced by that sum.

Modellers expand integers for methods that need binaries, but every scenario's LP then carries each digit.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from gossip_jax.model import Affine, Group, Problem, Sums, Tape, Terms, row_of_entry
from gossip_jax.model.scales.units import Units
from gossip_jax.presolve.sites import Reformulated
from gossip_jax.runtime import Step, paced

_FEWEST_DIGITS = 3  # two binaries whose coefficients double are often chance, and save one column only
_MOST_DIGITS = 16  # in one sum, so that its last unit stays far above the tolerances


def _gates(group: Group) -> tuple[np.ndarray, np.ndarray]:
    """Find the gates, which are the rows `digit <= integer`, and return the entries of their two columns."""
    rows = group.rows
    shaped = np.all((group.row_lo == -np.inf), axis=0) & np.all(group.row_hi == 0, axis=0)
    first = rows.indptr[:-1][shaped & (np.diff(rows.indptr) == 2)]
    digit, gate = np.where(rows.values[0, first] < 0, [first + 1, first], [first, first + 1])
    likely = (rows.values[0, digit] == 1) & (rows.values[0, gate] == -1)  # spares a pass over the others
    digit, gate = digit[likely], gate[likely]
    unit = np.all((rows.values[:, digit] == 1) & (rows.values[:, gate] == -1), axis=0)
    whole = np.isin(rows.indices[gate], np.flatnonzero(group.integer))
    return digit[unit & whole], gate[unit & whole]


def _by_column(columns: np.ndarray, usable: np.ndarray, free: np.ndarray) -> Iterable[tuple[int, np.ndarray]]:
    """Pair each `free` column that has `usable` entries with the places of those among all `columns`."""
    entries = np.flatnonzero(usable & (columns < len(free)))
    entries = entries[free[columns[entries]]]
    if not len(entries):
        return ()
    entries = entries[np.argsort(columns[entries], kind="stable")]
    found, starts = np.unique(columns[entries], return_index=True)
    return paced(zip(found.tolist(), np.split(entries, starts[1:]), strict=True))


def _chains(problem: Problem) -> list[list[int]]:
    """Find runs of binaries, outside all terms and with the same gates, whose coefficients double in turn."""
    lo, hi = problem.first_stage_bounds
    free = problem.first_stage_integer & (lo == 0) & (hi == 1)
    places: dict[int, list[Hashable]] = defaultdict(list)
    numbers: dict[int, list[tuple[Affine, np.ndarray]]] = defaultdict(list)
    for number, group in enumerate(problem.groups):
        for t in [*group.hulls, *(step for step in group.tape.steps if isinstance(step, Terms))]:
            free[t.args[t.args < len(free)]] = False
        digit, gate = _gates(group)
        sums = [step.affine for step in group.tape.steps if isinstance(step, Sums)]
        for k, affine in enumerate(paced([group.rows, group.objective, *sums])):
            row = row_of_entry(affine)
            plain = np.ones(len(row), bool)
            if affine is group.rows:
                plain[digit] = False
            for j, entries in _by_column(affine.indices, plain, free):
                places[j].append((number, k, row[entries].tobytes()))
                numbers[j].append((affine, entries))
        for j, gates in _by_column(group.rows.indices[digit], np.ones(len(digit), bool), free):
            places[j].append((number, np.sort(group.rows.indices[gate[gates]]).tobytes()))

    parallel: dict[tuple, dict[int, int]] = defaultdict(dict)  # columns by their binary exponents
    alike = Counter(tuple(places[j]) for j in np.flatnonzero(free).tolist())
    for j in paced(np.flatnonzero(free).tolist()):
        if alike[tuple(places[j])] < _FEWEST_DIGITS or not numbers[j]:
            continue
        values = [affine.values[:, entries].ravel() for affine, entries in numbers[j]]
        fractions, exponents = np.frexp(np.concatenate(values))
        exponents = exponents[fractions != 0]
        if len(exponents):
            key = *places[j], (fractions + 0.0).tobytes(), (exponents - exponents[0]).tobytes()
            parallel[key].setdefault(int(exponents[0]), j)
    runs = (
        [columns[exponent] for _, exponent in run]
        for columns in parallel.values()
        for _, run in groupby(enumerate(sorted(columns)), lambda pair: pair[1] - pair[0])
    )
    return [run[:_MOST_DIGITS] for run in runs if len(run) >= _FEWEST_DIGITS]


@dataclass(frozen=True)
class BinaryExpansions(Step[Reformulated]):
    name = "binary_expansions"

    def run(self, site: Reformulated) -> Iterator["Digits"]:
        digits = Digits(site.problem)
        if digits.problem is not site.problem:
            yield digits


class Digits:
    """`problem` is the given one with each expansion's lowest digit standing for the whole sum.

    Its variables' layouts are void: widen a point before reading the user's variables from it.
    """

    def __init__(self, given: Problem, contract: bool = True) -> None:
        self._chains = _chains(given) if contract else []
        self._dropped = np.array(sorted(j for chain in self._chains for j in chain[1:]), int)
        self.problem = given
        if self._chains:
            groups = tuple(map(self._contracted, given.groups))
            first = slice(len(given.first_stage_integer) - len(self._dropped))
            self.problem = replace(
                given,
                first_stage=(),
                first_stage_bounds=(groups[0].lo[0, first].copy(), groups[0].hi[0, first].copy()),
                first_stage_integer=groups[0].integer[first],
                groups=groups,
                links=given.links and replace(given.links, columns=given.links.columns - len(self._dropped)),
            )

    def narrowed(self, points: np.ndarray) -> np.ndarray:
        """Turn points (..., inputs or first-stage scalars) of the given problem into those of `problem`."""
        points = points.copy()
        for chain in self._chains:
            points[..., chain[0]] = points[..., chain] @ 2.0 ** np.arange(len(chain))
        return np.delete(points, self._dropped, axis=-1)

    def widened(self, points: np.ndarray) -> np.ndarray:
        """Undo `narrowed`. What no digits can spell is left in the lowest, for the checker to reject."""
        if not self._chains:
            return points
        points = np.insert(points, self._dropped - np.arange(len(self._dropped)), 0.0, axis=-1)
        for lowest, *others in self._chains:
            for place, j in reversed(list(enumerate(others, 1))):
                points[..., j] = points[..., lowest] >= 2**place - 0.5
                points[..., lowest] -= 2**place * points[..., j]
        return points

    def _contracted(self, group: Group) -> Group:
        stays = ~np.isin(np.arange(group.tape.columns), self._dropped)
        column = np.cumsum(stays) - 1  # the new number of each
        inputs = stays[: group.tape.inputs]

        def shorter(affine: Affine, rows: np.ndarray) -> Affine:
            row = row_of_entry(affine)
            kept = stays[affine.indices] & rows[row]
            indptr = np.append(0, np.cumsum(np.bincount(row[kept], minlength=affine.rows)[rows]))
            indices = column[affine.indices[kept]]
            return Affine(indptr, indices, affine.values[:, kept], affine.constant[:, rows])

        def renamed(step: Sums | Terms) -> Sums | Terms:
            if isinstance(step, Sums):
                return Sums(column[step.out], shorter(step.affine, np.ones(step.affine.rows, bool)))
            return step._replace(out=column[step.out], args=column[step.args])

        # One gate holds a whole sum at zero.
        digit, gate = _gates(group)
        gated = group.rows.indices[digit]
        values = np.array(group.rows.values)
        names = list(group.column_names)
        for chain in self._chains:
            values[:, gate[gated == chain[0]]] *= 2 ** len(chain) - 1
            names[chain[0]] = f"the sum of the digits {names[chain[0]]} to {names[chain[-1]]}"
        rows = ~np.isin(np.arange(group.rows.rows), row_of_entry(group.rows)[digit[~stays[gated]]])
        return Group(
            scenarios=group.scenarios,
            recourse=(),
            tape=Tape(int(inputs.sum()), int(stays.sum()), tuple(map(renamed, group.tape.steps))),
            lo=group.lo[:, inputs],
            hi=self.narrowed(group.hi),
            integer=group.integer[inputs],
            objective=shorter(group.objective, np.ones(1, bool)),
            rows=shorter(group.rows._replace(values=values), rows),
            row_lo=group.row_lo[:, rows],
            row_hi=group.row_hi[:, rows],
            hulls=tuple(t._replace(out=column[t.out], args=column[t.args]) for t in group.hulls),
            column_names=[name for name, kept in zip(names, stays, strict=True) if kept],
            row_names=[name for name, kept in zip(group.row_names, rows, strict=True) if kept],
            check=lambda members, points: group.check(members, self.widened(np.asarray(points, float))),
            start=None if group.start is None else self.narrowed(group.start),
            units=group.units and Units(*(table[inputs] for table in group.units)),
        )
