"""Nonconvex generalised Benders decomposition: Algorithm 2.3 of Kannan (2018).

The master proposes integer first stages in the order of their relaxed values. Each is visited once, and is
solved globally only while its own bound is below the cutoff. With `OuterMaster` in place of `Benders`,
this is nonconvex outer approximation.
"""

from collections.abc import Callable

from gossip_jax.methods.benders.enumeration import Enumeration


def ngbd(
    search: Enumeration,
    run_steps: Callable[[], object] = lambda: None,
    leave: Callable[[], bool] = lambda: False,
) -> bool:
    """Run the search, and say whether it reached its end: `leave` may stop it between master problems."""
    run_steps()
    while points := search.solve_master():  # its value bounds every point not yet visited
        for point in points:
            search.visit(point)  # the primal bounding problem: cuts, then an integer cut
        for key in search.overtaken():  # the master's value has caught up with theirs
            search.solve_primal(key, roughly=True)
        run_steps()
        if leave():
            return False
    for key in search.undecided(without_point=True):
        search.solve_primal(key, roughly=True)
    for key in search.undecided():
        search.solve_primal(key, roughly=False)
    return True
