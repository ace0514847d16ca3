"""Convergence orders of bounding schemes and the cluster problem, after Kannan (2018), chapters 5 and 6."""

from gossip_jax.analysis.boxes import bound, tighten
from gossip_jax.analysis.covers import feasible_cover, infeasible_cover
from gossip_jax.analysis.fitting import Convergence
from gossip_jax.analysis.orders import convergence_order
from gossip_jax.analysis.plots import plot_boxes, plot_counts, plot_gaps
from gossip_jax.analysis.relaxations import RelaxationOrders, relaxation_order
from gossip_jax.analysis.report import ClusterReport, cluster_report
from gossip_jax.analysis.study import BoxCounts, count_boxes, regions

__all__ = [
    "BoxCounts",
    "ClusterReport",
    "Convergence",
    "RelaxationOrders",
    "bound",
    "cluster_report",
    "convergence_order",
    "count_boxes",
    "feasible_cover",
    "infeasible_cover",
    "plot_boxes",
    "plot_counts",
    "plot_gaps",
    "regions",
    "relaxation_order",
    "tighten",
]
