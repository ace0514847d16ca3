"""The two-stage problem of a partition. Its expected cost is the flat model's cost."""

from collections.abc import Iterable

import numpy as np

from gossip_jax.model import Formulation, Node, Problem, Row, ScenarioWeights, Variable, graph, stacked_input
from gossip_jax.model.formulation import Input
from gossip_jax.model.reformulation.build import build_problem
from gossip_jax.presolve.blocks.flat import Flat, Kind
from gossip_jax.presolve.blocks.matching import Reading
from gossip_jax.presolve.blocks.partition import Partition
from gossip_jax.runtime import paced

_PARALLEL = 1e-6  # costs that differ by no more, once scaled, are one cost times a probability
_LEAST_SHARE = 1e-6  # of the largest probability in a family


def _shares(family: list[Reading]) -> np.ndarray:
    """Guess relative probabilities from costs that are multiples of one another. Any will do."""
    weights = [{op: w for (form, op), w in reading.weights.items() if form == 0} for reading in paced(family)]
    terms = list(dict.fromkeys(op for own in weights for op in own))
    costs = np.array([[own.get(op, 0.0) for op in terms] for own in weights])
    norms = abs(costs).sum(axis=1)
    if norms.min() > _LEAST_SHARE * norms.max() and np.ptp(costs / norms[:, None], axis=0).max() < _PARALLEL:
        return norms / norms.mean()
    return np.ones(len(family))


def _graphs(flat: Flat, family: list[Reading], variables: list[Node]) -> tuple[list[Node], list[Row]]:
    """Return a family's terms of the cost and of each link, and its rows."""
    first = family[0]
    weights = ScenarioWeights()
    for reading in paced(family):
        weights.append(reading.weights)
    links = 1 + 2 * len(first.rows) + np.arange(len(flat.links))
    forms = weights.nodes(variables, first.atoms, range(1 + 2 * len(first.rows) + len(links)), Kind.node)
    sums = [forms[k] for k in (0, *links.tolist())]
    rows = enumerate(flat.relations[k] for k in first.rows)
    return sums, [Row(row.name, forms[2 * k + 1], forms[2 * k + 2], row.equality) for k, row in rows]


def _name(flat: Flat, block: Reading) -> str:
    if block.variables:
        return f"with {flat.names[block.variables[0]]}"
    return f"with {flat.relations[block.rows[0]].name}" if block.rows else "without variables"


def assemble(name: str, maximize: bool, partition: Partition) -> Problem:
    """Build the problem, family by family. Family `k` has one recourse vector, `str(k)`."""
    flat = partition.flat
    families = partition.families
    numbers = np.array([flat.lo, flat.hi, flat.start])

    def inputs(table: Iterable[np.ndarray]) -> list[Input]:
        """Make one input of each row of variables (inputs, scenarios)."""
        return [stacked_input(flat.names[x[0]], numbers[:, x], bool(flat.integer[x[0]])) for x in table]

    first = inputs(paced(partition.linking[:, None]))
    first_sums, first_rows = _graphs(flat, [partition.shared], [x.node for x in first])
    shares = [_shares(family) * max(len(family[0].variables), 1) for family in families]
    total = sum(share.sum() for share in shares)
    starts = np.cumsum([0, *map(len, families)])
    formulations = []
    for k, (family, share) in enumerate(zip(families, shares, strict=True)):
        own = inputs(paced(np.array([reading.variables for reading in family], dtype=int).T))
        sums, rows = _graphs(flat, family, [x.node for x in first + own])
        scale = graph.constant(total / share)
        objective, *terms = (
            graph.add(a, graph.multiply(scale, b)) for a, b in zip(first_sums, sums, strict=True)
        )
        pairs = zip(flat.links, terms, strict=True)
        links = tuple(Row(link.name, left, graph.constant(0.0), link.equality) for link, left in pairs)
        recourse = (Variable(str(k), (len(own),), len(first)),)
        scenarios = np.arange(starts[k], starts[k + 1])
        formulations.append(
            Formulation(scenarios, recourse, first + own, objective, first_rows + rows, links=links)
        )
    names = [_name(flat, reading) for family in families for reading in family]
    linking = (Variable("linking", (len(first),), 0),)
    return build_problem(name, maximize, np.concatenate(shares) / total, names, linking, formulations)
