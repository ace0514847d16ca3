"""Where to split a node: violations, weighed by the LP's multipliers and by pseudocosts."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.relaxation import residuals
from gossip_jax.bounding.operations.record import Array, Interval, Namespace
from gossip_jax.bounding.sparsity import Segments, take
from gossip_jax.bounding.structure import Structure
from gossip_jax.spatial.branching.history import History
from gossip_jax.spatial.nodes import NO_COLUMN, UNSPLIT, Nodes
from gossip_jax.spatial.tangents import LARGEST_ERROR, cut_by_tangent, moved_points, term_prices
from gossip_jax.tolerances import INTEGRALITY, NARROWEST_BOX

_TOWARDS_MIDDLE = 0.3  # how far the branching point moves from the LP point to the box's middle
_FARTHEST = 1e15  # an unbounded range is not split beyond this
MOST_REPEATS = 60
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
        self._preference = np.where(structure.cover, _COVER, 1.0)
        self.history = History(structure.columns)

    def weights(self, xp: Namespace, rates: Array) -> tuple[Array, Array]:
        """Of each column's promise, and of its fraction."""
        whole = rates[1] + 1e-3 * rates[1].sum() / rates[1].size
        return (rates[0, 0] * rates[0, 1]) ** 0.375 * self._preference, whole[0] * whole[1]

    def choose(
        self,
        xp: Namespace,
        rates: Array,
        nodes: Nodes,
        box: Interval,
        proof: Proof,
        root_width: Array,
        misleading: Array,
    ) -> Choice:
        """`misleading` (columns, lanes) marks the integers that count as fractional whatever their value."""
        structure, x, lanes = self.structure, proof.x, xp.arange(len(nodes.tree))
        splittable, open_ended, share = room(xp, *box, root_width, self._splittable[:, None])
        spatial, whole = self.weights(xp, rates)

        error = xp.minimum(residuals(xp, structure, x), LARGEST_ERROR)
        worth = error * term_prices(xp, structure, proof)
        spreads = spread(xp, error, root_width[structure.results])
        worth = worth + unpriced(worth.sum(axis=0)) * spreads / (spreads.sum(axis=0) + 1e-300)
        promise = self._operands.sum(xp, worth[self._term]) * share
        score = promise * spatial[:, None]

        fraction = xp.where(structure.integer[:, None], xp.where(misleading, 0.5, x - xp.floor(x)), 0.0)
        fractional = (xp.minimum(fraction, 1 - fraction) > INTEGRALITY) & splittable
        if (fractional if xp is np else structure.integer).any():
            score = xp.where(fractional, score + by_fraction(xp, fraction, whole[:, None]), score)
        # Without a usable LP point, or a violation, the widest range is halved.
        blind = ~(score.max(axis=0, initial=0) > 0) | xp.isinf(proof.bound)
        column = xp.where(blind, share + open_ended * splittable, score).argmax(axis=0)

        chosen = column, lanes
        value = split_value(
            xp, x[chosen], box.lo[chosen], box.hi[chosen], blind, take(xp, structure.integer, column)
        )
        parts = -xp.stack([fraction[chosen], 1 - fraction[chosen]], axis=1)
        promises = xp.where(fractional[chosen][:, None], parts, promise[chosen][:, None])
        column = xp.where(splittable[chosen], column, NO_COLUMN)
        integral = ~fractional.any(axis=0)
        if len(structure.curved):
            curable = (worth * cut_by_tangent(xp, structure, box, x, error)).sum(axis=0)
            again = (curable > 0.5 * worth.sum(axis=0)) & integral & (nodes.repeats < MOST_REPEATS)
            column = xp.where(again & xp.isfinite(proof.bound), UNSPLIT, column)
        satisfied = integral & xp.all(is_met(xp, error, x[structure.results]), axis=0)
        return Choice(column, value, promises, moved_points(xp, structure, nodes.points, x), satisfied)


def room(
    xp: Namespace, lo: Array, hi: Array, root_width: Array, eligible: Array
) -> tuple[Array, Array, Array]:
    """Whether a range can be split, whether it is open-ended, and what share of the root's it has."""
    width, size = hi - lo, xp.maximum(xp.abs(lo), xp.abs(hi))
    open_ended = xp.isinf(width) & (xp.abs(xp.clip(0.0, lo, hi)) < _FARTHEST)
    splittable = eligible & ((width > NARROWEST_BOX * xp.maximum(size, 1e-3)) | open_ended)
    share = xp.fmin(width / xp.minimum(root_width, 1e6 * xp.maximum(1.0, size)), 1.0)
    return splittable, open_ended, xp.where(splittable, share, 0.0)


def spread(xp: Namespace, error: Array, root_width: Array) -> Array:
    """A violation as a share of its result's range."""
    return xp.minimum(error / xp.maximum(xp.minimum(root_width, 1e9), 1e-9), 1.0)


def unpriced(priced: Array) -> Array:
    """The worth that is dealt out to the terms by their spreads."""
    return _UNPRICED * (priced + 1e-12)


def by_fraction(xp: Namespace, fraction: Array, weight: Array) -> Array:
    return _INTEGER * xp.sqrt(fraction * (1 - fraction) * weight)


def is_met(xp: Namespace, error: Array, result: Array) -> Array:
    return error < 1e-5 * xp.maximum(1.0, xp.abs(result))


def split_value(
    xp: Namespace,
    x: Array,
    lo: Array,
    hi: Array,
    blind: Array,
    whole: Array,
    inwards: float = _TOWARDS_MIDDLE,
) -> Array:
    """Where to split: near `x`, or in the middle if `blind`. An integer's upper half starts one above."""
    near = xp.clip(0.0, lo, hi)
    reach = 10 * xp.maximum(1.0, xp.abs(near))
    beyond = xp.where(xp.isinf(lo), xp.where(xp.isinf(hi), 0.0, near - reach), near + reach)
    middle = 0.5 * lo + 0.5 * hi
    value = xp.where(blind, middle, xp.where(whole, x, x + inwards * (middle - x)))
    value = xp.where(xp.isfinite(value) & xp.isfinite(middle), value, beyond)
    return xp.where(whole, xp.clip(xp.floor(value + INTEGRALITY), lo, hi - 1), value)


def halves(xp: Namespace, structure: Structure, nodes: Nodes, side: Array) -> Nodes:
    """The lower half of each node where `side` is 0, and the upper where it is 1."""
    split, upper, value = (
        nodes.column[:, None] == np.arange(structure.columns),
        side[:, None] > 0,
        nodes.value[:, None],
    )
    return nodes._replace(
        lo=xp.where(split & upper, value + structure.integer, nodes.lo),
        hi=xp.where(split & ~upper, value, nodes.hi),
    )
