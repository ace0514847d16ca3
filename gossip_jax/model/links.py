"""The constraints across scenarios, as a table.

Each *link* is a weighted sum, over the scenarios, of one recourse variable: the scenario's *share*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.model import conditionals, graph
from gossip_jax.model.formulation import Formulation, Input, Row
from gossip_jax.model.graph import Node, Number
from gossip_jax.operations import Interval
from gossip_jax.tolerances import DATA_ROUNDING, FEASIBILITY, LEAST_SIZE

_SUM_ROUNDING = 16 * DATA_ROUNDING  # relative, of a sum over any number of scenarios
_PER_CONSTANT = 100.0  # a link's scale is at most this many times its limit, as a row's is
_FINEST = 1e-3  # but this share of it always remains


@dataclass(frozen=True, eq=False)
class Links:
    """`lo <= sum over the scenarios of weights * shares <= hi`. Each `hi` is finite."""

    names: tuple[str, ...]
    columns: np.ndarray  # (scenarios, links): the input that is the share, the same throughout a group
    weights: np.ndarray  # (scenarios, links), with the probabilities in them
    integer: np.ndarray  # (scenarios, links): whether the share is
    lo: np.ndarray  # (links,)
    hi: np.ndarray

    def columns_in(self, scenarios: np.ndarray) -> np.ndarray:
        """Return the inputs (links,) that are the shares of some scenarios of one group."""
        return self.columns[scenarios[0]]

    def totals(self, shares: np.ndarray) -> np.ndarray:
        """Return the sums (..., links) of shares (..., scenarios, links), added pairwise."""
        return np.ascontiguousarray(np.swapaxes(self.weights * shares, -1, -2)).sum(axis=-1)

    def violation(self, shares: np.ndarray) -> np.ndarray:
        """Return each link's (..., links), on its own scale as the checker's is. One of integers is exact."""
        total = self.totals(shares)
        size = np.abs(self.weights * shares).sum(axis=-2)
        excess = np.maximum(self.lo - total, total - self.hi) - _SUM_ROUNDING * size
        scale = size + LEAST_SIZE * np.abs(self.weights).sum(axis=0)
        limit = _PER_CONSTANT * np.abs(self.hi)
        scale = np.where(limit > 0, np.clip(limit, _FINEST * scale, scale), scale)
        scale = np.where(self.integer.all(axis=0), FEASIBILITY * _SUM_ROUNDING * scale, scale)
        return np.where(excess <= 0, 0.0, excess / np.maximum(scale, np.finfo(float).tiny))

    def spare(self, box: Interval) -> np.ndarray:
        """Return how far each sum may rise from its least value over the shares' box, rounded up."""
        least = np.where(self.weights > 0, box.lo, np.where(self.weights < 0, box.hi, 0.0))
        return self.hi - self.totals(least) + _SUM_ROUNDING * np.abs(self.weights * least).sum(axis=0)

    def reversed(self) -> "Links":
        """Return the links times -1, in which an inequality's `hi` is infinite."""
        return replace(self, weights=-self.weights, lo=-self.hi, hi=-self.lo)

    def in_units(self, origin: np.ndarray, unit: np.ndarray) -> "Links":
        """Return the links on `(share - origin) / unit`, each with a largest weight near 1."""
        shift = self.totals(origin)
        error = DATA_ROUNDING * np.abs(self.weights * origin).sum(axis=0)
        weights = self.weights * unit
        size = np.ldexp(1.0, np.frexp(np.abs(weights).max(axis=0))[1])
        lo, hi = (self.lo - shift - error) / size, (self.hi - shift + error) / size
        return replace(self, weights=weights / size, lo=lo, hi=hi)


class Share(NamedTuple):
    """A link's part in one group: `weight * input + sum(constants)`."""

    column: int
    weight: Number
    constants: list[Number]


def with_shares(formulation: Formulation, first: int) -> tuple[Formulation, list[Share]]:
    """Give each link one recourse variable, which is a new one in no `Variable` unless it has just one."""
    if not formulation.links:
        return formulation, []
    inputs = list(formulation.inputs)
    rows = list(formulation.rows)
    place = {x.node: k for k, x in enumerate(inputs) if k >= first}
    links = []
    shares = []
    for link in formulation.links:
        term, weight, constants = _parts(graph.subtract(link.left, link.right))
        share = term
        if term not in place:
            share = Node("variable", (), f"share of {link.name}")
            place[share] = len(inputs)
            is_test = term.kind in conditionals.TESTS or graph.is_float(term)
            inputs.append(Input(share, 0.0, 1.0, True) if is_test else Input(share, -np.inf, np.inf, False))
            rows.append(Row(link.name, share, term, True))
        left = graph.total([graph.multiply(graph.constant(weight), share), *map(graph.constant, constants)])
        links.append(Row(link.name, left, graph.constant(0.0), link.equality))
        shares.append(Share(place[share], weight, constants))
    return replace(formulation, inputs=inputs, rows=rows, links=tuple(links)), shares


def _parts(root: Node) -> tuple[Node, Number, list[Number]]:
    """Write a node as a term times a weight, plus constants. The term is 0 if there are only constants."""
    _, kind, args, weights = graph.schedule([root])[-1]
    pairs = list(zip(args, weights, strict=True)) if kind == "sum" else [(root, 1.0)]
    constants = [weight * arg.data for arg, weight in pairs if arg.kind == "constant"]
    terms = [(arg, weight) for arg, weight in pairs if arg.kind != "constant"]
    if not terms:
        return graph.constant(0.0), 0.0, constants
    if len(terms) > 1:
        return graph.weighted_sum(*zip(*terms, strict=True)), 1.0, constants
    ((term, weight),) = terms
    if term.kind == "mul" and term.args[0].kind == "constant":
        factor = weight * term.args[0].data
        term, weight, inner = _parts(term.args[1])
        return term, factor * weight, constants + [factor * constant for constant in inner]
    return term, weight, constants


def tabled(groups: Sequence[tuple[Formulation, list[Share]]], probabilities: np.ndarray) -> Links | None:
    """Return the table of all groups' links, or None if there are none."""
    written = groups[0][0].links
    if not written:
        return None
    shape = len(probabilities), len(written)
    columns = np.empty(shape, int)
    weights = np.empty(shape)
    integer = np.empty(shape, bool)
    limit, size = np.zeros((2, len(written)))
    for formulation, shares in groups:
        own = formulation.scenarios
        for k, (column, weight, constants) in enumerate(shares):
            columns[own, k] = column
            weights[own, k] = probabilities[own] * weight
            integer[own, k] = formulation.inputs[column].integer
            limit[k] -= np.sum(probabilities[own] * sum(constants))
            size[k] += np.sum(probabilities[own] * sum(map(abs, constants)))
    equality = np.array([link.equality for link in written])
    lo, hi = np.where(equality, limit - _SUM_ROUNDING * size, -np.inf), limit + _SUM_ROUNDING * size
    return _counted(Links(tuple(link.name for link in written), columns, weights, integer, lo, hi))


def _counted(links: Links) -> Links:
    """Restate in whole numbers each link that only counts, as a probability over equal scenarios does."""
    step = np.min(np.abs(links.weights), axis=0, where=links.weights != 0, initial=np.inf)
    with np.errstate(all="ignore"):
        counts = links.weights / step
        is_whole = np.abs(counts - counts.round()) <= DATA_ROUNDING * np.abs(counts)
        chosen = np.all(links.integer & is_whole, axis=0) & (step < np.inf)
        return replace(
            links,
            weights=np.where(chosen, counts.round(), links.weights),
            lo=np.where(chosen, np.ceil(links.lo / step), links.lo),
            hi=np.where(chosen, np.floor(links.hi / step), links.hi),
        )
