"""Ipopt (Wächter and Biegler, 2006), through `cyipopt` where that is installed."""

import functools
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from gossip_jax.nlp.callbacks import Callbacks, LastIterate

_OPTIONS = {
    "option_file_name": "",  # or an ipopt.opt in the working folder overrides all of these
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,  # or its points lie just outside the bounds
    "tol": 1e-8,  # this and the next are well within the checker's tolerance
    "constr_viol_tol": 1e-8,
    "mu_strategy": "adaptive",
}
_SOLVED = (0, 1)  # to the tolerance, or to an acceptable level


@functools.cache
def installed() -> bool:
    try:
        import cyipopt  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def solve(f: Callbacks, start: np.ndarray, iterations: int, stop: Callable[[], bool]) -> LastIterate:
    import cyipopt

    done = 0

    def intermediate(phase: int, iteration: int, *progress: float) -> bool:
        nonlocal done
        done = iteration
        return not stop()

    functions = SimpleNamespace(
        objective=f.objective,
        gradient=f.gradient,
        constraints=f.constraints,
        jacobian=f.jacobian,
        jacobianstructure=lambda: (f.slopes.row, f.slopes.col),
        hessian=f.hessian,
        hessianstructure=lambda: (f.curvatures.row, f.curvatures.col),
        intermediate=intermediate,
    )
    problem = cyipopt.Problem(len(start), len(f.side_lo), functions, f.lo, f.hi, f.side_lo, f.side_hi)
    for name, value in {**_OPTIONS, "max_iter": iterations}.items():
        problem.add_option(name, value)
    x, info = problem.solve(start)
    return LastIterate(x, -info["mult_g"], info["status"] in _SOLVED, done)
