"""Nonconvex outer approximation (Kesavan, Allgor, Gatzke and Barton, 2004) over the first stage's integers.

It is NGBD with another master: one MILP that holds every scenario's relaxation, in place of their cuts.
"""

from gossip_jax.methods.benders.outer_master import OuterEnumeration


def noa(search: OuterEnumeration) -> None:
    while (point := search.solve_master()) is not None:  # its value bounds every point not yet visited
        search.visit(point)  # the primal bounding problem: tangents, then an integer cut
        search.solve_primal(point)  # globally, if its bound is below the cutoff
    search.finish()
