"""Branch-and-price for constraints across scenarios.

With a price on each link the scenarios part again, and any method bounds a cell. What the best prices leave
of the gap is closed by branching: on the first stage, and then on single scenarios' shares.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.methods.auto import choose_method
from gossip_jax.methods.extensive.whole_tree import extensive
from gossip_jax.methods.linking.branching import Spread
from gossip_jax.methods.linking.cells import Cell, Column, Split, links_of, meets_links, share_ranges
from gossip_jax.methods.linking.dual import Dual
from gossip_jax.methods.linking.pricer import Pricer, Pricing
from gossip_jax.methods.linking.pricing import Prices
from gossip_jax.methods.linking.recourse import LinkedRecourse
from gossip_jax.methods.linking.rival import Rival
from gossip_jax.methods.linking.tightening import binary_links, quantile_cut, tightened, with_cuts
from gossip_jax.methods.primal import UpperBounding
from gossip_jax.methods.state import Forests, Frontier, GlobalBounds, OpenNode, Scenarios
from gossip_jax.methods.state.root import Root
from gossip_jax.runtime import Backoff, Options

_FEW_SCENARIOS = 4  # leave so wide a duality gap that one tree is quicker
_FEW_CONTINUOUS = 4  # first-stage variables, whose boxes can be made small enough for free copies
_NARROW = 1e-5  # relative width of one that is as good as fixed, as by an equation
_KEPT_NUMBERS = 2**20  # in the plans that a cell hands down
_PATIENCE = 8  # cells without any finite bound, after which the search is given up
_SHARE = 0.1  # of the work, that the failures of cuts may take, and those of trials
_GRACE = 2  # failures in a row before that counts


@dataclass(eq=False, kw_only=True)
class _Node(OpenNode):
    cell: Cell  # whose box is the region's
    prices: Prices  # these three are handed down, to start from
    point: np.ndarray
    columns: list[Column] = field(default_factory=list)


class LinkedSearch:
    """One solve from the root to its end, as `Driver` is for a problem without links."""

    def __init__(self, scenarios: Scenarios, bounds: GlobalBounds, options: Options) -> None:
        self.scenarios = scenarios
        self.bounds = bounds
        self.frontier = Frontier(bounds, [OpenNode(scenarios.root)])
        bounds.admits = partial(meets_links, scenarios)
        self._options = options
        self._links = links_of(scenarios)
        self._shared = Pricing(bounds, options, options.method)
        self._cuts = Backoff()
        self._trials = Backoff()

    @property
    def method(self) -> str:
        return self._shared.method

    def run(self, start: np.ndarray | None) -> None:
        scenarios = self.scenarios
        frontier = self.frontier
        scenarios.schedule.run(root := Root(scenarios))
        scenarios.root = root.region
        whole = Cell.of(root.region.lo, root.region.hi)
        region = None if root.is_empty else tightened(scenarios, whole)
        if region is None:
            frontier.nodes = []
            self.bounds.prove(np.inf)
            return
        scenarios.root = region
        self._shared.method = self._chosen_method()
        no_prices = Prices(np.zeros(len(self._links.names)))
        if start is not None:
            Pricer(self._shared, scenarios, whole, region).trial(start, no_prices)
        if self.bounds.closed:
            return
        if self.method == "extensive":
            frontier.nodes = [OpenNode(region, self.bounds.lower)]
            forests = Forests(scenarios, self.bounds)
            extensive(forests, frontier, UpperBounding(forests, self._options.upper_gap_share))
            return
        point = np.clip(0.0, region.lo, region.hi)
        frontier.nodes = [
            _Node(region.narrowed(*node.region[:2]), node.bound, cell=whole, prices=no_prices, point=point)
            for node in _distinct(frontier.nodes)
        ]
        self._branch()

    def _chosen_method(self) -> str:
        """Choose the method. A share without a range could run off at a wrong price, and prove nothing."""
        scenarios = self.scenarios
        links = self._links
        lo, hi = share_ranges(scenarios, scenarios.root)
        is_open = np.any((links.weights != 0) & ~np.isfinite(hi - lo), axis=0)
        if self.method == "auto":
            is_whole = scenarios.count <= _FEW_SCENARIOS or is_open.any()
            return "extensive" if is_whole else choose_method(scenarios, self._options)
        if self.method != "extensive" and is_open.any():
            raise ModelError(
                f"method {self.method!r} cannot take constraint {links.names[is_open.argmax()]}, whose "
                "expression has no finite range: bound its variables, or use method='auto' or 'extensive'"
            )
        return self.method

    def _branch(self) -> None:
        frontier = self.frontier
        unbounded = 0
        rival = Rival(Forests(self.scenarios, self.bounds)) if self._options.method == "auto" else None
        while frontier.nodes and not self.bounds.closed and unbounded < _PATIENCE:
            if rival:
                rival.catch_up()
            if self.bounds.closed or self.bounds.lower == np.inf:
                self._shared.method = "extensive"
                return
            self.scenarios.runtime.limits.take_node()
            node = min(frontier.nodes, key=lambda node: node.bound)
            assert isinstance(node, _Node)
            frontier.replace(node, [*self._children(node)])
            if node.bound == -np.inf:
                unbounded += 1

    def _children(self, node: _Node) -> list[_Node]:
        """Bound a node, and return what is left of it."""
        pricer = self._tightened(node)
        if pricer and self._cuts_off(node, pricer):
            pricer = self._tightened(node)
        if pricer is None:
            node.bound = np.inf
            return []
        width = pricer.region.width
        if not width.any():
            return self._at_a_point(node, pricer)
        binary = binary_links(self._links, share_ranges(self.scenarios, pricer.region))
        is_wide = ~self.scenarios.integer & (width > _NARROW * (1 + np.abs(pricer.region.lo)))
        is_small = 0 < np.count_nonzero(is_wide) <= _FEW_CONTINUOUS
        if len(binary) == len(self._links.names) and is_small and pricer.may_copy:
            return self._by_copies(node, pricer)
        return self._by_searches(node, pricer)

    def _tightened(self, node: _Node) -> Pricer | None:
        """Shrink a node, and return its pricer unless nothing is left."""
        cell = replace(node.cell, lo=node.region.lo, hi=node.region.hi)
        scenarios = with_cuts(self.scenarios, cell)
        region = tightened(scenarios, cell)
        if region is None:
            return None
        node.region = scenarios.root.narrowed(region.lo, region.hi)
        node.cell = replace(cell, lo=region.lo, hi=region.hi)
        return Pricer(self._shared, scenarios, node.cell, region)

    def _cuts_off(self, node: _Node, pricer: Pricer) -> bool:
        """Give the node a quantile cut that its point misses, if one is found."""
        work = self.scenarios.runtime.work
        if not self._cuts.is_due(_SHARE, _GRACE, work):
            return False
        before = work()
        region = pricer.region
        cut = quantile_cut(pricer.scenarios, region, np.clip(node.point, region.lo, region.hi))
        self._cuts.record(cut is not None, before, work())
        if cut:
            node.cell = node.cell.with_cut(*cut)
        return cut is not None

    def _dual(self, node: _Node, pricer: Pricer, by_part: bool) -> Dual:
        prove = partial(self.frontier.raise_bound, node)
        return Dual(pricer.scenarios, self.bounds, node.columns, node.prices, prove, by_part)

    def _at_a_point(self, node: _Node, pricer: Pricer) -> list[_Node]:
        recourse = pricer.recourse_at(pricer.region.lo)
        recourse.solve(node.prices, np.inf, partial(self.frontier.raise_bound, node))
        node.prices = recourse.dual.prices
        return self._parts(node, splits=recourse.splits)

    def _by_searches(self, node: _Node, pricer: Pricer) -> list[_Node]:
        node.columns = [column for column in node.columns if node.cell.holds(column)]
        dual = self._dual(node, pricer, by_part=False)
        dual.bound = node.bound
        pricer.by_searches(dual)
        if node.bound >= self.bounds.cutoff:
            return []
        spread = Spread.of_mixture(self.scenarios, node.cell, dual)
        node.prices = dual.mixture.prices
        node.point = spread.mean
        if spread.has_integers:
            return self._parts(node, spread.split(integers_only=True))
        trial = pricer.trial(spread.mean, node.prices)
        node.columns += trial.dual.columns
        return self._split(node, spread, trial)

    def _by_copies(self, node: _Node, pricer: Pricer) -> list[_Node]:
        """Bound cheaply, and leave the rest to the quantiles of smaller boxes.

        A price on a probability makes the cost a staircase, which LR would search afresh in every box.
        """
        node.columns = []
        dual = self._dual(node, pricer, by_part=True)
        copies = pricer.by_copies(dual)
        if node.bound >= self.bounds.cutoff:
            return []
        spread = Spread.of_copies(self.scenarios, node.cell, copies)
        node.prices = dual.prices
        node.point = spread.mean if copies is None else self.scenarios.probabilities @ copies
        node.columns = []
        where = spread.split(integers_only=False)
        work = self.scenarios.runtime.work
        if not (where and (spread.is_none or self._trials.is_due(_SHARE, _GRACE, work))):
            return self._parts(node, where)
        before = work()
        cutoff = self.bounds.cutoff
        trial = pricer.repaired_trial(spread.mean, where[0], node.point[where[0]], node.prices)
        self._trials.record(self.bounds.cutoff < cutoff, before, work())
        return self._split(node, spread, trial) if trial else self._parts(node, where)

    def _split(self, node: _Node, spread: Spread, trial: LinkedRecourse) -> list[_Node]:
        """Split what is most to blame for the gap, as one first stage shows. Integers go before shares."""
        bound = trial.dual.bound
        if spread.is_none or min(trial.value, self.bounds.upper) - bound > bound - node.bound:
            where = spread.split(integers_only=True)
            if where or trial.splits:
                return self._parts(node, where, trial.splits)
        return self._parts(node, spread.split(integers_only=False))

    def _parts(
        self, node: _Node, where: tuple[int, float, float] | None = None, splits: tuple[Split, ...] = ()
    ) -> list[_Node]:
        """Return an open node's children, by the first stage if there is a place for that, else by shares."""
        if node.bound >= self.bounds.cutoff:
            return []
        kept = max(2, _KEPT_NUMBERS // self._links.weights.size)
        child = replace(node, depth=node.depth + 1, columns=node.columns[-kept:])
        if where:
            return [replace(child, region=part) for part in node.region.split(*where)]
        return [
            replace(child, cell=replace(node.cell, splits=(*node.cell.splits, split))) for split in splits
        ]


def _distinct(nodes: list[OpenNode]) -> list[OpenNode]:
    """Return a node for each box. A checkpoint forgets the shares, so equal boxes get their least bound."""
    ranked = sorted(nodes, key=lambda node: -node.bound)
    return list({np.append(node.region.lo, node.region.hi).tobytes(): node for node in ranked}.values())
