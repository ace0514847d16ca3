"""Scenarios' programs joined at their first stage, and the multipliers of nonanticipativity."""

from collections.abc import Sequence

import numpy as np

from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.nlp.program import Local, Nlp, reduced_costs
from gossip_jax.operations.record import Interval

_LEAST_WEIGHT = 1e-4  # relative to the mean: a scenario that counts for nothing must still converge


def _flat(tables: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([table.ravel() for table in tables])


class Joint:
    """`nlp` has one lane: the lanes of all `parts`, which share their `first` columns, weighted and added."""

    def __init__(self, parts: Sequence[Nlp], probabilities: Sequence[np.ndarray], first: int) -> None:
        self._parts, self._probabilities, self._first = parts, probabilities, first
        self._weights = [np.maximum(p, _LEAST_WEIGHT * _flat(probabilities).mean()) for p in probabilities]
        self._places: list[np.ndarray] = []  # for each part: (columns, lanes)
        width, height, rows, cols, terms = first, 0, [], [], []
        for part in parts:
            structure, lane = part.structure, np.arange(part.lanes)
            own = np.arange(structure.columns)[:, None]
            place = np.where(own < first, own, width + (own - first) * part.lanes + lane)
            rows.append(height + structure.pattern.row[:, None] * part.lanes + lane)
            cols.append(place[structure.pattern.col])
            for t in structure.terms:
                args, param = place[t.args].reshape(len(t.args), -1), np.repeat(t.param, part.lanes, axis=1)
                terms.append(t._replace(out=place[t.out].ravel(), args=args, param=param))
            self._places.append(place)
            width, height = width + place[first:].size, height + part.rows.lo.size

        place, (lo, hi) = _flat(self._places), np.full((2, width), [[-np.inf], [np.inf]])
        np.maximum.at(lo, place, _flat([part.box.lo for part in parts]))
        np.minimum.at(hi, place, _flat([part.box.hi for part in parts]))
        cost = np.bincount(
            place, _flat([p.cost * w for p, w in zip(parts, self._weights, strict=True)]), width
        )
        self.nlp = Nlp(
            Structure(
                Pattern(_flat(rows), _flat(cols), (height, width)), tuple(terms), (), np.zeros(width, bool)
            ),
            Rows(*(_flat(tables)[:, None] for tables in zip(*(part.rows for part in parts), strict=True))),
            Interval(lo[:, None], hi[:, None]),
            cost[:, None],
        )

    def joined(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """One start from each part's points (columns, lanes); the first stage is their mean."""
        place = _flat(self._places)
        return (np.bincount(place, _flat(points)) / np.bincount(place))[:, None]

    def points(self, local: Local) -> list[np.ndarray]:
        """For each part: (columns, lanes)."""
        return [local.x[place, 0] for place in self._places]

    @np.errstate(all="ignore")
    def multipliers(self, local: Local) -> list[np.ndarray]:
        """For each part, (first, lanes): the prices at which a scenario alone would keep this first stage.

        Their expectation is zero.
        """
        rows = np.split(local.rows, np.cumsum([part.rows.lo.size for part in self._parts]))
        terms = np.split(local.terms, np.cumsum([len(p.structure.results) * p.lanes for p in self._parts]))
        slopes = []
        for part, x, weight, *own in zip(
            self._parts, self.points(local), self._weights, rows, terms, strict=False
        ):
            unweighted = (table.reshape(-1, part.lanes) / weight for table in own)
            slopes.append(reduced_costs(part, x, *unweighted)[: self._first])
        p = _flat(self._probabilities)
        mean = np.hstack(slopes) @ p / p.sum()
        return [mean[:, None] - slope for slope in slopes]
