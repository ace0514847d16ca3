"""Where to split a node: violations, weighed by the LP's multipliers and by pseudocosts."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.relaxation import residuals
from gossip_jax.bounding.operations.record import Array, Interval
from gossip_jax.bounding.sparsity import Segments
from gossip_jax.bounding.structure import Structure
from gossip_jax.spatial.nodes import UNSPLIT, Nodes
from gossip_jax.spatial.tangents import cut_by_tangent, moved_points, term_prices
from gossip_jax.tolerances import INTEGRALITY, NARROWEST_BOX

NO_COLUMN = -2  # the box can be refined no further
_TOWARDS_MIDDLE = 0.3  # how far the branching point moves from the LP point to the box's middle
_FARTHEST = 1e15  # an unbounded range is not split beyond this
_MOST_REPEATS = 60
_UNPRICED = 0.2  # weight of violations that the LP puts no price on, as on a plateau of its objective
_COVER = 8.0  # preference for a smallest set of columns whose narrowing makes every product exact
_INTEGER = 1e6  # preference for a fractional integer


class Choice(NamedTuple):
    column: np.ndarray  # (lanes,)
    value: np.ndarray  # (lanes,)
    promise: np.ndarray  # (lanes, 2)
    points: np.ndarray  # (lanes, TANGENT_POINTS, curved columns)
    satisfied: np.ndarray  # (lanes,): the LP point nearly meets every term and is integral


class Brancher:
    """Learns over all trees of one structure, so a forest of similar scenarios soon branches well."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        terms, none = structure.terms, [np.zeros(0, int)]
        starts = np.cumsum([0, *(len(t.out) for t in terms)])
        # One item for each operand of each term.
        self._operands = Segments(np.concatenate(none + [t.args.ravel() for t in terms]), structure.columns)
        numbers = [start + np.arange(len(t.out)) for start, t in zip(starts, terms, strict=False)]
        self._term = np.concatenate(
            none + [np.tile(k, t.op.arity) for k, t in zip(numbers, terms, strict=True)]
        )
        self._splittable = structure.integer | (self._operands.counts > 0)
        self._gains = np.zeros((2, 2, structure.columns))  # by kind (spatial, fractional) and child
        self._promises = np.zeros((2, 2, structure.columns))

    def learn(self, parents: Nodes, side: np.ndarray, gain: np.ndarray) -> None:
        """Record the bound gained by each child; `parents` has one entry per child."""
        known = (parents.column >= 0) & np.isfinite(gain)
        promise = parents.promise[np.arange(len(side)), side]
        where = (promise < 0).astype(int)[known], side[known], parents.column[known]
        np.add.at(self._gains, where, gain[known])
        np.add.at(self._promises, where, np.abs(promise[known]))

    def _rates(self, kind: int) -> np.ndarray:
        """Gain per unit of promise (2, columns); a column with little history is given the average."""
        gains, promises = self._gains[kind], self._promises[kind]
        if not gains.any() or not promises.any():
            return np.ones_like(gains)
        prior = 0.02 * promises[promises > 0].mean()
        return (gains + 2 * prior * gains.sum() / promises.sum()) / (promises + prior)

    def choose(
        self, nodes: Nodes, box: Interval, proof: Proof, root_width: np.ndarray, misleading: np.ndarray
    ) -> Choice:
        """`misleading` (columns, lanes) marks the integers that count as fractional whatever their value."""
        structure, x, lanes = self.structure, proof.x, np.arange(len(nodes.tree))
        width = box.hi - box.lo
        size = np.maximum(np.abs(box.lo), np.abs(box.hi))
        open_ended = np.isinf(width) & (np.abs(np.clip(0, box.lo, box.hi)) < _FARTHEST)
        splittable = self._splittable[:, None] & (
            (width > NARROWEST_BOX * np.maximum(size, 1e-3)) | open_ended
        )
        share = np.where(splittable, np.fmin(width / np.minimum(root_width, 1e6 * np.maximum(1, size)), 1), 0)

        error = np.minimum(residuals(structure, x), 1e30)
        relative = error / np.maximum(1.0, np.abs(x[structure.results]))
        worth = error * term_prices(structure, proof)
        spread = np.minimum(error / np.maximum(np.minimum(root_width[structure.results], 1e9), 1e-9), 1.0)
        spread /= spread.sum(axis=0) + 1e-300
        worth = worth + _UNPRICED * (worth.sum(axis=0) + 1e-12) * spread
        promise = self._operands.sum(np, worth[self._term]) * share
        score = promise * np.sqrt(self._rates(0).prod(axis=0))[:, None] ** 0.75

        score = score * np.where(structure.cover, _COVER, 1.0)[:, None]
        fraction = np.where(structure.integer[:, None], np.where(misleading, 0.5, x - np.floor(x)), 0.0)
        fractional = (np.minimum(fraction, 1 - fraction) > INTEGRALITY) & splittable
        if fractional.any():
            rates = self._rates(1)
            rates = rates + 1e-3 * rates.mean()
            classic = np.sqrt(fraction * (1 - fraction) * rates.prod(axis=0)[:, None])
            score = np.where(fractional, score + classic * _INTEGER, score)
        # Without a usable LP point, or a violation, the widest range is halved.
        blind = ~(score.max(axis=0, initial=0) > 0) | np.isinf(proof.bound)
        column = np.where(blind, share + open_ended * splittable, score).argmax(axis=0)

        chosen = column, lanes
        value = split_value(x[chosen], box.lo[chosen], box.hi[chosen], blind, structure.integer[column])
        by_fraction = -np.stack([fraction[chosen], 1 - fraction[chosen]], axis=1)
        promises = np.where(fractional[chosen][:, None], by_fraction, promise[chosen][:, None])
        column = np.where(splittable[chosen], column, NO_COLUMN)
        integral = ~fractional.any(axis=0)
        if len(structure.curved):
            tangible = (worth * cut_by_tangent(structure, box, x, error)).sum(axis=0) > 0.5 * worth.sum(
                axis=0
            )
            column[tangible & integral & (nodes.repeats < _MOST_REPEATS) & np.isfinite(proof.bound)] = UNSPLIT
        satisfied = integral & (relative.max(axis=0, initial=0) < 1e-5)
        return Choice(column, value, promises, moved_points(structure, nodes.points, x), satisfied)


def split_value(
    x: Array, lo: Array, hi: Array, blind: Array, whole: Array, inwards: float = _TOWARDS_MIDDLE
) -> Array:
    """Where to split: near `x`, or in the middle if `blind`. An integer's upper half starts one above."""
    near = np.clip(0.0, lo, hi)
    reach = 10 * np.maximum(1.0, np.abs(near))
    beyond = np.where(np.isinf(lo), np.where(np.isinf(hi), 0.0, near - reach), near + reach)
    middle = 0.5 * lo + 0.5 * hi
    value = np.where(blind, middle, np.where(whole, x, x + inwards * (middle - x)))
    value = np.where(np.isfinite(value) & np.isfinite(middle), value, beyond)
    return np.where(whole, np.clip(np.floor(value + INTEGRALITY), lo, hi - 1), value)


def children(structure: Structure, parents: Nodes) -> tuple[Nodes, np.ndarray]:
    """Both halves of each split parent and each unsplit one as it is, with the side that each child is on."""
    origin = np.repeat(np.arange(len(parents.tree)), np.where(parents.column == UNSPLIT, 1, 2))
    side = np.concatenate([[0], origin[1:] == origin[:-1]]).astype(int)
    nodes = parents.take(origin)
    left, right = np.flatnonzero((side == 0) & (nodes.column >= 0)), np.flatnonzero(side)
    nodes.hi[left, nodes.column[left]] = nodes.value[left]
    nodes.lo[right, nodes.column[right]] = nodes.value[right] + structure.integer[nodes.column[right]]
    return nodes, side
