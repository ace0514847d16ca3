"""Nonconvex generalised Benders decomposition: Algorithm 2.3 of Kannan (2018).

The master proposes integer first stages in the order of their relaxed values. Each is visited once, and is
solved globally only while its own bound is below the cutoff. With `OuterMaster` in place of `Benders`,
this is nonconvex outer approximation.
"""

from collections.abc import Iterator

from gossip_jax.methods.benders.enumeration import Enumeration


def ngbd(search: Enumeration) -> Iterator[None]:
    """Run the search, with a pause for the caller before each master problem."""
    while search.has_more:
        yield
        points = search.solve_master()  # its value bounds every point not yet visited
        for point in points:
            search.visit(point)  # the primal bounding problem: cuts, then an integer cut
        for key in search.overtaken():  # the master's value has caught up with theirs
            search.solve_primal(key, roughly=True)
    for key in search.undecided(without_point=True):
        search.solve_primal(key, roughly=True)
        yield
    for key in search.undecided():
        search.solve_primal(key, roughly=False)
        yield
