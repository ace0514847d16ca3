"""Branch-and-price for constraints across scenarios.

With a price on each link the scenarios part again, and any method bounds a cell. What the best prices leave
of the gap is closed by branching: on the first stage, and then on single scenarios' shares.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.methods.auto import choose_method
from gossip_jax.methods.driver import Driver
from gossip_jax.methods.extensive.whole_tree import extensive
from gossip_jax.methods.linking.branching import Spread
from gossip_jax.methods.linking.cells import Cell, Column, Split, links_of, meets_links, share_ranges
from gossip_jax.methods.linking.dual import Dual
from gossip_jax.methods.linking.pricing import Inner, Prices, priced
from gossip_jax.methods.linking.recourse import LinkedRecourse
from gossip_jax.methods.linking.thresholds import best_integers, has_only_thresholds
from gossip_jax.methods.linking.tightening import quantile_cut, tightened, with_cut
from gossip_jax.methods.primal import UpperBounding
from gossip_jax.methods.state import Forests, Frontier, GlobalBounds, OpenNode, Region, Scenarios, Solution
from gossip_jax.methods.state.root import Root
from gossip_jax.runtime import Options

_FEW_SCENARIOS = 4  # leave so wide a duality gap that one tree is quicker
_TRIAL_NODES = 100  # for each scenario, in a search at a first stage that only has to find plans
_FEWEST_SCENARIOS = 10  # fewer get as many nodes for that as this many
_PRICED_OUT = 0.5  # share of a cell's gap: once better prices can close no more than this, it is split
_MOST_CUTS = 12  # each makes every scenario's LPs larger
_KEPT_NUMBERS = 2**20  # in the plans that a cell hands down
_PATIENCE = 8  # cells without any finite bound, after which the search is given up


@dataclass(eq=False)
class _Node(OpenNode):
    splits: tuple[Split, ...] = ()
    columns: list[Column] = field(default_factory=list)
    prices: Prices | None = None  # its parent's


class LinkedSearch:
    """One solve from the root to its end, as `Driver` is for a problem without links."""

    def __init__(self, scenarios: Scenarios, bounds: GlobalBounds, options: Options) -> None:
        self.scenarios = scenarios
        self.bounds = bounds
        self.frontier = Frontier(bounds, [OpenNode(scenarios.root)])
        self.method: str = options.method
        bounds.admits = partial(meets_links, scenarios)
        self._options = options
        self._links = links_of(scenarios)
        self._forests = Forests(scenarios, bounds)  # its scenarios have the quantile cuts, as has the next
        self._whole = Cell.of(*scenarios.problem.first_stage_bounds)
        self._no_prices = Prices(np.zeros(len(self._links.names)))
        self._tried: set[bytes] = set()

    def run(self, start: np.ndarray | None) -> None:
        scenarios = self.scenarios
        frontier = self.frontier
        scenarios.schedule.run(root := Root(scenarios))
        scenarios.root = root.region
        region = None if root.is_empty else tightened(scenarios, self._whole)
        if region is None:
            frontier.nodes = []
            self.bounds.prove(np.inf)
            return
        scenarios.root = region
        self.method = self._chosen_method()
        if start is not None:
            self._recourse(self._whole, region, start, self._no_prices)
        if self.bounds.closed:
            return
        if self.method == "extensive":
            frontier.nodes = [OpenNode(region, self.bounds.lower)]
            extensive(self._forests, frontier, UpperBounding(self._forests, self._options.upper_gap_share))
            return
        frontier.nodes = _distinct(frontier.nodes, region)
        unbounded = 0
        while frontier.nodes and not self.bounds.closed and unbounded < _PATIENCE:
            node = min(frontier.nodes, key=lambda node: node.bound)
            assert isinstance(node, _Node)
            frontier.replace(node, [*self._children(node)])
            if node.bound == -np.inf:
                unbounded += 1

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

    def _children(self, node: _Node) -> list[_Node]:
        """Bound a node, and return what is left of it."""
        scenarios = self._forests.scenarios
        scenarios.runtime.limits.take_node()
        cell = replace(self._whole, lo=node.region.lo, hi=node.region.hi, splits=node.splits)
        region = tightened(scenarios, cell)
        if region is None:
            node.bound = np.inf
            return []
        node.region = scenarios.root.narrowed(region.lo, region.hi)
        cell = replace(cell, lo=region.lo, hi=region.hi)
        prices = node.prices or self._no_prices
        prove = partial(self.frontier.raise_bound, node)
        if np.all(cell.lo >= cell.hi):
            recourse = LinkedRecourse(self._forests, cell, region, cell.lo)
            recourse.solve(prices, np.inf, prove)
            return self._parts(node, recourse.dual, splits=recourse.splits)
        dual = Dual(scenarios, self.bounds, [c for c in node.columns if cell.holds(c)], prices, prove)
        dual.bound = node.bound
        if not self._price(cell, region, dual, may_cut=node.depth == 0):
            return [replace(node, columns=dual.columns)]
        return self._split(node, cell, region, dual) if node.bound < self.bounds.cutoff else []

    def _price(self, cell: Cell, region: Region, dual: Dual, may_cut: bool = False) -> bool:
        """Raise the dual for as long as that pays. Return False if a new cut calls for a fresh start."""
        while dual.is_open:
            found = dual.step(partial(self._search, cell, region, dual.columns))
            if dual.point is not None and dual.bound < self.bounds.cutoff:
                if may_cut and found and self._cuts_off(region, found.point):
                    return False
                self._explore(cell, region, dual, found)
            dual.mix()
            hoped = dual.mixture.value
            gap = min(self.bounds.cutoff, hoped + abs(hoped)) - dual.bound
            if hoped - dual.bound <= _PRICED_OUT * gap < np.inf:
                break
        return True

    def _search(
        self, cell: Cell, region: Region, known: list[Column], prices: Prices, inner: Inner
    ) -> np.ndarray | None:
        """Solve a priced problem from the known plan that suits it best, and return its first stage."""
        scenarios = self._forests.scenarios

        def value(column: Column) -> float:
            cost = scenarios.probabilities @ column.costs
            return prices.cost * cost + prices.links @ self._links.totals(column.shares)

        view = priced(scenarios, cell, region, prices)
        start = np.clip(min(known, key=value).point, cell.lo, cell.hi) if known else None
        if self._options.method in ("auto", "mlr") and has_only_thresholds(scenarios, region):
            return best_integers(view, inner, start)
        driver = Driver(view, inner, self._options)
        try:
            driver.run(start)
        finally:
            self.method = driver.method
        return inner.solution.point if inner.solution else None

    def _cuts_off(self, region: Region, point: np.ndarray) -> bool:
        """Add a quantile cut that the point misses, if one is found. Only the root's holds everywhere."""
        scenarios = self._forests.scenarios
        cut = quantile_cut(scenarios, region, point) if len(self._whole.levels) < _MOST_CUTS else None
        if cut:
            self._forests = Forests(with_cut(scenarios, *cut), self.bounds)
            self._whole = self._whole.with_cut(*cut)
        return cut is not None

    def _explore(self, cell: Cell, region: Region, dual: Dual, found: Solution | None) -> None:
        """Give the dual the plans that share a new plan's integers, which are far cheaper to find than it."""
        scenarios = self._forests.scenarios
        point = dual.point
        assert point is not None
        part = region.fixing(scenarios.integer, point)
        is_mixed = np.any(part.width > 0) and np.any(part.width < region.width)
        key = ((point[scenarios.integer] if is_mixed else point).round(9) + 0.0).tobytes()
        if key in self._tried:
            return
        self._tried.add(key)
        if found and not is_mixed:
            dual.columns += self._recourse(cell, region, found.point, found).dual.columns[1:]
            return
        cell = replace(cell, lo=part.lo, hi=part.hi)
        known = [column for column in dual.columns if cell.holds(column)]
        local = Dual(scenarios, self.bounds, list(known), dual.mixture.prices)
        self._price(cell, part, local)
        mean = Spread(scenarios, cell, local).mean
        recourse = self._recourse(cell, part, mean, local.mixture.prices)
        dual.columns += [*local.columns[len(known) :], *recourse.dual.columns]

    def _recourse(
        self, cell: Cell, region: Region, point: np.ndarray, start: Prices | Solution
    ) -> LinkedRecourse:
        """Look for the best plan at one first stage."""
        recourse = LinkedRecourse(self._forests, cell, region, point)
        recourse.solve(start, _TRIAL_NODES * max(self.scenarios.count, _FEWEST_SCENARIOS))
        return recourse

    def _split(self, node: _Node, cell: Cell, region: Region, dual: Dual) -> list[_Node]:
        """Split whatever is most to blame for the gap. Shares wait until the integers are fixed."""
        spread = Spread(self.scenarios, cell, dual)
        if spread.has_integers:
            return self._parts(node, dual, spread.split(integers_only=True))
        recourse = self._recourse(cell, region, spread.mean, dual.mixture.prices)
        dual.columns += recourse.dual.columns
        bound = recourse.dual.bound
        if spread.is_none or min(recourse.value, self.bounds.upper) - bound > bound - node.bound:
            where = spread.split(integers_only=True)
            if where or recourse.splits:
                return self._parts(node, dual, where, recourse.splits)
        return self._parts(node, dual, spread.split(integers_only=False))

    def _parts(
        self,
        node: _Node,
        dual: Dual,
        where: tuple[int, float, float] | None = None,
        splits: tuple[Split, ...] = (),
    ) -> list[_Node]:
        """Return an open node's children, by the first stage if there is a place for that, else by shares."""
        if node.bound >= self.bounds.cutoff:
            return []
        kept = max(2, _KEPT_NUMBERS // self._links.weights.size)
        child = replace(node, depth=node.depth + 1, columns=dual.columns[-kept:], prices=dual.mixture.prices)
        if where:
            return [replace(child, region=part) for part in node.region.split(*where)]
        return [replace(child, splits=(*node.splits, split)) for split in splits]


def _distinct(nodes: list[OpenNode], root: Region) -> list[OpenNode]:
    """Return a node for each box. A checkpoint forgets the shares, so equal boxes get their least bound."""
    found: dict[bytes, OpenNode] = {}
    for node in sorted(nodes, key=lambda node: node.bound):
        box = root.narrowed(node.region.lo, node.region.hi)
        found.setdefault(np.append(box.lo, box.hi).tobytes(), _Node(box, node.bound, node.depth))
    return list(found.values())
