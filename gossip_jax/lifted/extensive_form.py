"""The extensive form: a copy of each scenario's columns, rows and terms, around one shared first stage."""

from collections.abc import Iterable

import numpy as np

from gossip_jax.lifted.coefficients import Coefficients
from gossip_jax.lifted.lift import regroup
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.lifted.system import System
from gossip_jax.model import Links, Terms
from gossip_jax.operations import Interval

_DEEPEST = 20  # levels of terms and equations that are looked through; what lies deeper is only copied


class Placement:
    """Where scenarios lie in the extensive form: after the `first` columns, block by block, member by member.

    A block holds scenarios of one structure, and `shapes` has its number of members and a mask of the
    columns that they share, the first stage's among them. The methods take one argument for each block,
    whose tables are (members or 1, items).
    """

    def __init__(self, shapes: Iterable[tuple[int, np.ndarray]], first: int) -> None:
        self.width = first
        self.places: list[np.ndarray] = []  # for each block: (members, columns)
        for members, shared in shapes:
            common = int(np.count_nonzero(shared[first:]))
            own = np.arange(members * np.count_nonzero(~shared)).reshape(members, -1)
            place = np.empty((members, len(shared)), int)
            place[:, shared] = np.append(np.arange(first), self.width + np.arange(common))
            place[:, ~shared] = self.width + common + own
            self.places.append(place)
            self.width += common + own.size

    def _reduced(self, function: np.ufunc, neutral: float, tables: Iterable[np.ndarray]) -> np.ndarray:
        result = np.full(self.width, neutral)
        for place, table in zip(self.places, tables, strict=True):
            function.at(result, place.ravel(), np.broadcast_to(table, place.shape).astype(float).ravel())
        return result

    def summed(self, tables: Iterable[np.ndarray]) -> np.ndarray:
        """Return a number for each column, which in the first stage is the sum over all members."""
        return self._reduced(np.add, 0.0, tables)

    def box(self, boxes: Iterable[tuple[np.ndarray, np.ndarray]]) -> Interval:
        """Return the columns' ranges, which in the first stage are what all members allow."""
        lo, hi = zip(*boxes, strict=True)
        return Interval(self._reduced(np.maximum, -np.inf, lo), self._reduced(np.minimum, np.inf, hi))

    def terms(self, groups: Iterable[tuple[Terms, ...]]) -> list[Terms]:
        """Return each group of terms with a copy for every member, unless they share it."""
        copies = []
        for place, own in zip(self.places, groups, strict=True):
            for t in own:
                table = place[:, np.vstack([t.args, t.out])]
                is_new = np.any(table != table[0], axis=1)
                is_new[0] = True
                *args, out = np.moveaxis(table, 1, 0)[:, is_new]
                copies.append(
                    Terms(t.op, out, np.array(args), np.tile(t.param, len(place))[:, is_new.ravel()])
                )
        return copies

    def rows(self, blocks: Iterable[tuple[Pattern, Rows, np.ndarray]]) -> list[np.ndarray]:
        """Return the entries' rows, columns and values, and the two sides, of the rows that a mask keeps."""
        parts = []
        height = 0
        for place, (pattern, numbers, kept) in zip(self.places, blocks, strict=True):
            row = (height + np.cumsum(kept) - 1).reshape(kept.shape)
            live = kept[:, pattern.row]
            entries = row[:, pattern.row], place[:, pattern.col], np.broadcast_to(numbers.values, live.shape)
            sides = (np.broadcast_to(side, kept.shape)[kept] for side in (numbers.lo, numbers.hi))
            parts.append([*(table[live] for table in entries), *sides])
            height += int(kept.sum())
        return [np.concatenate(tables) for tables in zip(*parts, strict=True)]


def shared_columns(system: System) -> np.ndarray:
    """Mark the first stage, and what follows from it alone by terms and by shared equations."""
    pattern = system.structure.pattern
    shared = np.arange(system.structure.columns) < system.first
    if system.members == 1:
        return shared
    equation = ~system.own_rows & (system.row_lo[0] == system.row_hi[0])
    nonzero = system.coefficients.first != 0
    for _ in range(_DEEPEST):
        before = np.count_nonzero(shared)
        for t in system.structure.terms:
            shared[t.out[shared[t.args].all(axis=0)]] = True
        defines = equation & (np.bincount(pattern.row, ~shared[pattern.col], len(equation)) == 1)
        shared[pattern.col[defines[pattern.row] & nonzero]] = True
        if np.count_nonzero(shared) == before:
            break
    return shared


def whole_columns(systems: list[System]) -> int:
    """Return about how many columns their extensive form has."""
    return sum(
        s.structure.columns + (s.members - 1) * int(np.count_nonzero(~shared_columns(s))) for s in systems
    )


def _distinct_rows(system: System, shared: np.ndarray) -> tuple[Pattern, Rows, np.ndarray]:
    """Mask the objective, and each row of shared columns that only repeats the first member's."""
    pattern = system.structure.pattern
    numbers = Rows(system.values, system.row_lo, system.row_hi)
    values, lo, hi = (table != table[0] for table in numbers)
    kept = np.tile(np.bincount(pattern.row, ~shared[pattern.col], pattern.shape[0]) > 0, (system.members, 1))
    kept |= (pattern.by_row.sum(values.T.astype(float)).T > 0) | lo | hi
    kept[0] = True
    kept[:, -1] = False
    return pattern, numbers, kept


def share_places(links: Links, scenarios: Iterable[np.ndarray], placement: Placement) -> np.ndarray:
    """Return where the shares (scenarios, links) lie in the extensive form, from each block's scenarios."""
    places = np.empty_like(links.columns)
    for own, place in zip(scenarios, placement.places, strict=True):
        places[own] = place[:, links.columns_in(own)]
    return places


def extensive_form(
    systems: list[System], p: np.ndarray, links: Links | None = None
) -> tuple[System, list[np.ndarray]]:
    """Return the one system for the probabilities `p`, and each block's columns in it (members, columns)."""
    first = systems[0].first
    shared = list(map(shared_columns, systems))
    if links:  # each share keeps a column of its own, since a row may hold none twice
        for system, mask in zip(systems, shared, strict=True):
            mask[links.columns_in(system.scenarios)] = False
    placement = Placement(zip((s.members for s in systems), shared, strict=True), first)
    blocks = list(map(_distinct_rows, systems, shared))
    row, col, values, row_lo, row_hi = placement.rows(blocks)
    implied = [s.implied[kept.nonzero()[1]] for s, (*_, kept) in zip(systems, blocks, strict=True)]
    if links:
        shares = share_places(links, (s.scenarios for s in systems), placement)
        link, scenario = links.weights.T.nonzero()
        order = np.lexsort((shares[scenario, link], link))
        entries = scenario[order], link[order]
        row = np.append(row, len(row_lo) + link)
        col = np.append(col, shares[entries])
        values = np.append(values, links.weights[entries])
        row_lo, row_hi = np.append(row_lo, links.lo), np.append(row_hi, links.hi)
        implied.append(np.zeros(len(links.names), bool))
    lo, hi = placement.box((s.lo, s.hi) for s in systems)
    cost = placement.summed(p[s.scenarios, None] * s.cost(s.rows(np.arange(s.members))).T for s in systems)
    priced = np.flatnonzero((cost != 0) | (np.arange(placement.width) < max(first, 1)))
    row = np.append(row, np.full(len(priced), len(row_lo)))

    def check(_: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, worst = np.zeros((2, len(points)))
        for system, place in zip(systems, placement.places, strict=True):
            x = points[:, place].reshape(-1, place.shape[1])
            found = system.check(np.tile(np.arange(system.members), len(points)), system.inputs_of(x))
            costs, violations = np.reshape(found, (2, len(points), system.members))
            total += costs @ p[system.scenarios]
            worst = np.maximum(worst, violations.max(axis=1))
        if links:
            worst = np.maximum(worst, links.violation(points[:, shares]).max(axis=1))
        return total, worst

    whole = System(
        structure=Structure(
            Pattern(row, np.append(col, priced), (len(row_lo) + 1, placement.width)),
            regroup(placement.terms(s.structure.terms for s in systems)),
            regroup(placement.terms(s.structure.hulls for s in systems)),
            placement.summed(s.structure.integer for s in systems) > 0,
        ),
        scenarios=np.zeros(1, int),
        first=first,
        coefficients=Coefficients.of(np.append(values, cost[priced])[None]),
        row_lo=np.append(row_lo, -np.inf)[None],
        row_hi=np.append(row_hi, np.inf)[None],
        offset=np.array([sum(p[s.scenarios] @ s.offset for s in systems)]),
        lo=lo[None],
        hi=hi[None],
        implied=np.concatenate([*implied, [False]]),
        origin=None,
        inputs_of=lambda x: x,
        check=check,
    )
    return whole, placement.places
