"""Column-and-constraint generation (Zeng and Zhao, 2013), for a recourse that is hard only to keep feasible.

A few scenarios in one tree, with a Benders cut on the cost of all the others, are a relaxation. It is exact
where that cost is linear in the first stage and the others are feasible. So each of its designs is tried on
all the scenarios, and one that it fails joins the few.
"""

import numpy as np

from gossip_jax.forest.forest import Forest, Totals
from gossip_jax.methods.benders.scenario_lps import scenario_lps
from gossip_jax.methods.primal.sample import Sample, lately_failed
from gossip_jax.methods.primal.upper_bounding import UpperBounding
from gossip_jax.methods.state.cut_pool import Cuts
from gossip_jax.methods.state.frontier import Frontier
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import sum_below

_ALONE = 4  # scenarios that are first tried one by one, since one is often the hardest in every way
_PROOF_NODES = 200  # for each scenario, to settle a design that a quick evaluation has left in doubt


def hard_scenarios(primal: UpperBounding, frontier: Frontier) -> None:
    """Search with the cut at each new incumbent, for as long as that is what ends a search."""
    bounds = primal.bounds
    met = [max(lately_failed(primal.scenarios, 1), default=0)]
    while True:
        cutoff = bounds.cutoff
        _with_one_cut(primal, frontier, met)
        if bounds.closed or not bounds.upper < cutoff:
            return


def _with_one_cut(primal: UpperBounding, frontier: Frontier, met: list[int]) -> None:
    """Search until the gap is closed, or the cut proves too low at some design. The scenarios `met` grow."""
    scenarios = primal.scenarios
    bounds = primal.bounds
    root = scenarios.root
    plan = bounds.solution
    box = Interval(plan.point, plan.point) if plan else Interval(root.lo, root.hi)
    cuts = scenario_lps(scenarios, root, box, points=False).cuts
    if plan and not scenarios.share.expectation(cuts.below(plan.point)) >= bounds.cutoff:
        return
    if not plan and scenarios.has_recourse_costs:
        return
    while True:
        chosen = np.isin(np.arange(scenarios.count), met[-1:] if len(met) <= _ALONE else met)
        blamed = _search(primal, frontier, chosen, cuts)
        if not blamed:
            return
        met.append(min(blamed, key=met.count))


def _search(primal: UpperBounding, frontier: Frontier, chosen: np.ndarray, cuts: Cuts) -> list[int]:
    """Search the chosen scenarios' tree. Return others as soon as they refute its best design."""
    scenarios = primal.scenarios
    bounds = primal.bounds
    (node,) = frontier.nodes
    others = scenarios.share.probabilities * ~chosen[scenarios.share.scenarios]
    box = Interval(scenarios.root.lo, scenarios.root.hi)
    (constant,), slope = cuts.summed(others, np.zeros(len(others), int), 1, box, len(others))
    if not np.isfinite(constant + slope.sum()):
        return []
    sample = Sample(scenarios, chosen, others_slope=slope)
    forest = Forest([sample.tree], np.ones(1), scenarios.runtime)
    forest.watchers.append(lambda totals: frontier.raise_bound(node, sum_below(totals.lower, constant)))
    tried = np.inf

    def has_new_design(totals: Totals) -> bool:
        return totals.upper < tried

    def tolerance(value: float) -> float:
        return bounds.tolerance(value + constant)

    while has_new_design(totals := forest.grow(tolerance, bounds.cutoff - constant, pause=has_new_design)):
        tried = totals.upper
        promised = tried + constant
        if promised >= bounds.upper:
            continue
        as_promised = promised + tolerance(tried)
        improved = max(bounds.cutoff, as_promised)  # a cost under this shows that the design is feasible
        for finding in sample.findings():
            primal.accept(finding)
        if bounds.upper >= improved:
            primal.evaluate(sample.design, _PROOF_NODES)
        if bounds.upper >= improved:
            return [s for s in lately_failed(scenarios, 1) if not chosen[s]]
        if bounds.upper > as_promised:
            break
    return []
