"""Nonconvex generalised Benders decomposition: Algorithm 2.3 of Kannan (2018).

The master proposes integer first stages in the order of their relaxed values. Each is visited once, and is
solved globally only while its own bound is below the cutoff.
"""

from collections.abc import Callable

from gossip_jax.methods.benders.enumeration import Enumeration


def ngbd(search: Enumeration, leave: Callable[[Enumeration], bool] = lambda search: False) -> bool:
    """Returns whether it ran to its end; `leave` may stop it between master problems."""
    search.run_steps()
    while points := search.solve_master():  # its value bounds every point not yet visited
        for point in points:
            search.visit(point)  # the primal bounding problem: Benders cuts, then an integer cut
        for key in search.overtaken():  # the master's value has caught up with theirs
            search.solve_primal(key, roughly=True)
        search.run_steps()
        if leave(search):
            return False
    for key in search.undecided(without_point=True):
        search.solve_primal(key, roughly=True)
    for key in search.undecided():
        search.solve_primal(key, roughly=False)
    return True
