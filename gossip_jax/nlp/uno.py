"""Uno's interior-point method (Vanaret and Leyffer), through `unopy`."""

from collections.abc import Callable

import numpy as np

from gossip_jax.nlp.callbacks import Callbacks, LastIterate

_OPTIONS = {
    "logger": "SILENT",
    "bound_relaxation_factor": 0.0,  # or its points lie just outside the bounds
    "primal_tolerance": 1e-8,  # well within the checker's
}


def _filling(function: Callable[..., np.ndarray]) -> Callable[..., None]:
    """Adapt a function to Uno, which passes the array for the result last."""

    def fill(*arguments: np.ndarray) -> None:
        arguments[-1][:] = function(*arguments[:-1])

    return fill


def solve(f: Callbacks, start: np.ndarray, iterations: int, stop: Callable[[], bool]) -> LastIterate:
    import unopy

    columns, rows = len(start), len(f.side_lo)
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, columns, f.lo, f.hi, unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, f.objective, _filling(f.gradient))
    places = len(f.slopes.row), f.slopes.row, f.slopes.col
    model.set_constraints(rows, _filling(f.constraints), f.side_lo, f.side_hi, *places, _filling(f.jacobian))
    model.set_lagrangian_hessian(
        len(f.curvatures.row),
        unopy.LOWER_TRIANGLE,
        f.curvatures.row,
        f.curvatures.col,
        _filling(lambda x, weight, y: f.hessian(x, -y, weight)),
    )
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_NEGATIVE)
    model.set_initial_primal_iterate(start)

    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    for name, value in {**_OPTIONS, "max_iterations": iterations}.items():
        solver.set_option(name, value)
    solver.set_termination_callback(lambda *iterate: stop())
    result = solver.optimize(model)
    return LastIterate(
        np.array(result.primal_solution)[:columns],
        np.array(result.constraint_dual_solution)[:rows],
        result.solution_status.name == "FEASIBLE_KKT_POINT",
        result.number_iterations,
    )
