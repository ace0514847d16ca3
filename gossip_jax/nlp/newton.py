"""The interior-point method's Newton step, on the barrier problem's first-order conditions."""

from gossip_jax.compiler import kernel, xp
from gossip_jax.nlp.functions import finite, weigh_items
from gossip_jax.nlp.iterate import Iterate, distances, parts, violation
from gossip_jax.nlp.saddle import factorise, solve

_LEAST_SHIFT = 1e-6  # of the Hessian's diagonal, so that no pivot vanishes
_DUAL_SHIFT = 1e-9  # likewise of the constraints' diagonal
_SHIFT_DECAY = 5  # from one iteration to the next, so that full Newton steps return
_SMALL_SHIFT = 1e-3  # a shift below this hardly changes the step, and grows by 100 rather than 10
_MOST_SHIFTS = 14  # by then the step is all but nothing


def _diagonal(it: Iterate, k: int, shift: float) -> float:
    below, above = distances(it, k)
    return it.z_lo[k] / below + it.z_hi[k] / above + shift * (it.unit / (it.size[k] * it.size[k]))


@kernel
def _assemble(it: Iterate) -> None:
    """Write the Newton matrix, with the slacks, `over` and `under` condensed into its diagonal."""
    f = it.f
    s = it.saddle
    s.matrix[: s.entries + s.size] = 0
    for e in range(f.hessian_size):
        curvature = finite(f.item_weights[f.hessian_item[e]] * f.curvatures[f.hessian_curvature[e]])
        s.matrix[s.place[e]] += curvature * (it.free[f.hessian_row[e]] & it.free[f.hessian_col[e]])
    for e in range(f.jacobian_size):
        s.matrix[s.place[f.hessian_size + e]] += xp.where(f.jacobian_row[e] < it.m, it.jacobian[e], 0.0)
    diagonal = s.place[f.hessian_size + f.jacobian_size :]
    for j in range(it.n):
        s.matrix[diagonal[j]] += _diagonal(it, j, it.shift)
    for i in range(it.m):
        k, over, under = parts(it, i)
        least = _DUAL_SHIFT * it.size[k] * it.size[k] / max(it.unit, abs(it.y[i]) * it.size[k])
        s.matrix[diagonal[k]] -= it.inverse[k] + it.inverse[over] + it.inverse[under] + least


@kernel
def _solve_with_shifts(it: Iterate) -> bool:
    """Correct the inertia: the step descends once there are as many negative pivots as constraints."""
    weigh_items(it.f, it.weights)
    it.shift = max(it.shift / _SHIFT_DECAY, _LEAST_SHIFT)
    for _ in range(_MOST_SHIFTS):
        _assemble(it)
        if factorise(it.saddle) == it.m and solve(it.saddle, it.right, it.dv):
            return True
        it.shift *= xp.where(it.shift < _SMALL_SHIFT, 100.0, 10.0)
    return False


@kernel
def find_step(it: Iterate) -> bool:
    """Write `dv`, `dy` and `slope`. Return False if no shift of the Hessian gives a direction of descent."""
    barrier_slopes = it.trial  # which is not in use yet
    for k in range(it.unknowns):
        below, above = distances(it, k)
        barrier_slopes[k] = (it.linear[k] - it.level * it.unit * (1 / below - 1 / above)) * it.free[k]
        it.residual[k] = (barrier_slopes[k] + it.gradient[k]) * it.free[k]
        it.inverse[k] = it.free[k] / _diagonal(it, k, _LEAST_SHIFT)
        it.right[k] = -it.residual[k]
    for i in range(it.m):
        k, over, under = parts(it, i)
        pulls = it.inverse[k] * it.residual[k] + it.inverse[over] * it.residual[over]
        it.right[k] = it.inverse[under] * it.residual[under] - pulls - violation(it, it.v, it.values, i)
    if not _solve_with_shifts(it):
        return False

    for j in range(it.n):
        it.dv[j] *= it.free[j]
    for i in range(it.m):
        k, over, under = parts(it, i)
        dy = it.dy[i] = -it.dv[k]
        it.dv[k] = it.inverse[k] * (-dy - it.residual[k])
        it.dv[over] = it.inverse[over] * (-dy - it.residual[over])
        it.dv[under] = it.inverse[under] * (dy - it.residual[under])
    slope = 0.0
    for k in range(it.unknowns):
        slope += barrier_slopes[k] * it.dv[k]
    for e in range(it.f.jacobian_size):
        slope += xp.where(it.f.jacobian_row[e] == it.m, it.jacobian[e] * it.dv[it.f.jacobian_col[e]], 0.0)
    it.slope = slope
    return True
