"""The extensive form as one nonlinear program, and the multipliers of nonanticipativity at its solution."""

from collections.abc import Sequence

import numpy as np

from gossip_jax.lifted import Pattern, Rows, Structure
from gossip_jax.lifted.extensive_form import Placement
from gossip_jax.nlp.program import Local, Nlp, reduced_costs
from gossip_jax.operations import Interval

_LEAST_WEIGHT = 1e-4  # relative to the mean: a scenario that counts for nothing must still converge


class Joint:
    """`nlp` has one lane: the lanes of all `parts`, which share their `first` columns, weighted and added."""

    def __init__(self, parts: Sequence[Nlp], probabilities: Sequence[np.ndarray], first: int) -> None:
        self._parts = parts
        self._first = first
        self._probabilities = np.concatenate(probabilities)
        self._weights = [np.maximum(p, _LEAST_WEIGHT * self._probabilities.mean()) for p in probabilities]
        shapes = [(part.lanes, np.arange(len(part.cost)) < first) for part in parts]
        self._placement = placement = Placement(shapes, first)
        row, col, *numbers = placement.rows(
            (p.structure.pattern, Rows(*(table.T for table in p.rows)), np.ones(p.rows.lo.T.shape, bool))
            for p in parts
        )
        rows = Rows(*(table[:, None] for table in numbers))
        pattern = Pattern(row, col, (len(rows.lo), placement.width))
        terms = tuple(placement.terms(part.structure.terms for part in parts))
        structure = Structure(pattern, terms, (), np.zeros(placement.width, bool))
        lo, hi = placement.box((part.box.lo.T, part.box.hi.T) for part in parts)
        cost = placement.summed((part.cost * w).T for part, w in zip(parts, self._weights, strict=True))
        self.nlp = Nlp(structure, rows, Interval(lo[:, None], hi[:, None]), cost[:, None])

    def joined(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """Make one start from each part's points (columns, lanes). Its first stage is their mean."""
        x = self._placement.summed(own.T for own in points)
        x[: self._first] /= len(self._probabilities)
        return x[:, None]

    def points(self, local: Local) -> list[np.ndarray]:
        """Return each part's points (columns, lanes)."""
        return [local.x[place.T, 0] for place in self._placement.places]

    @np.errstate(all="ignore")
    def multipliers(self, local: Local) -> list[np.ndarray]:
        """Return each part's prices (first, lanes), at which a scenario alone would keep this first stage.

        Their expectation is zero.
        """
        rows = iter(np.split(local.rows, np.cumsum([part.rows.lo.size for part in self._parts])))
        groups = iter(self.nlp.structure.by_group(local.terms))
        slopes = []
        for part, x, weight in zip(self._parts, self.points(local), self._weights, strict=True):
            of_rows = next(rows).reshape(part.lanes, -1).T
            of_terms = np.vstack(
                [x[:0], *(next(groups).reshape(part.lanes, -1).T for _ in part.structure.terms)]
            )
            slopes.append(reduced_costs(part, x, of_rows / weight, of_terms / weight)[: self._first])
        mean = np.hstack(slopes) @ self._probabilities / self._probabilities.sum()
        return [mean[:, None] - slope for slope in slopes]
