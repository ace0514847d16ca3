"""The Newton step on the barrier problem's first-order conditions."""

from gossip_jax.compiler import kernel, xp
from gossip_jax.nlp.functions import finite, weigh_items
from gossip_jax.nlp.iterate import Iterate, miss
from gossip_jax.nlp.saddle import factorise, solve

_LEAST_SHIFT, _DUAL_SHIFT = 1e-6, 1e-9  # of the diagonal, so that no pivot vanishes
_MOST_SHIFTS = 14


def _stiffness(it: Iterate, k: int, shift: float) -> float:
    barrier = it.z_lo[k] / (it.v[k] - it.lo[k]) + it.z_hi[k] / (it.hi[k] - it.v[k])
    return barrier + shift * (it.unit / (it.size[k] * it.size[k]))


@kernel
def _assemble(it: Iterate) -> None:
    """The slacks, `over` and `under` are condensed into the diagonal."""
    f, s, n, m = it.f, it.saddle, it.n, it.m
    s.matrix[: s.entries + s.size], diagonal = 0, s.place[f.hessian_size + f.jacobian_size :]
    for e in range(f.hessian_size):
        curvature = finite(f.item_weights[f.hessian_item[e]] * f.curvatures[f.hessian_curvature[e]])
        s.matrix[s.place[e]] += curvature * (it.free[f.hessian_row[e]] & it.free[f.hessian_col[e]])
    for e in range(f.jacobian_size):
        s.matrix[s.place[f.hessian_size + e]] += xp.where(f.jacobian_row[e] < m, it.jacobian[e], 0.0)
    for j in range(n):
        s.matrix[diagonal[j]] += _stiffness(it, j, it.shift)
    for k in range(n, n + m):
        least = _DUAL_SHIFT * it.size[k] * it.size[k] / max(it.unit, abs(it.y[k - n]) * it.size[k])
        s.matrix[diagonal[k]] -= it.give[k] + it.give[k + m] + it.give[k + 2 * m] + least


@kernel
def find_step(it: Iterate) -> bool:
    """Write `dv`, `dy` and `slope`. Returns False if no shift of the Hessian gives a direction of descent."""
    f, n, m, mu = it.f, it.n, it.m, it.level * it.unit
    for k in range(it.unknowns):
        it.trial[k] = (it.linear[k] - mu * (1 / (it.v[k] - it.lo[k]) - 1 / (it.hi[k] - it.v[k]))) * it.free[k]
        it.residual[k] = (it.trial[k] + it.gradient[k]) * it.free[k]
        it.give[k], it.right[k] = it.free[k] / _stiffness(it, k, _LEAST_SHIFT), -it.residual[k]
    for k in range(n, n + m):
        pulls = it.give[k] * it.residual[k] + it.give[k + m] * it.residual[k + m]
        it.right[k] = it.give[k + 2 * m] * it.residual[k + 2 * m] - pulls - miss(it, it.v, it.values, k - n)
    weigh_items(f, it.weights)

    # The step is one of descent once there are as many negative pivots as constraints.
    it.shift, found = max(it.shift / 5, _LEAST_SHIFT), False
    for _ in range(_MOST_SHIFTS):
        _assemble(it)
        found = factorise(it.saddle) == m and solve(it.saddle, it.right, it.dv)
        if found:
            break
        it.shift *= xp.where(it.shift < 1e-3, 100.0, 10.0)
    if not found:
        return False

    for j in range(n):
        it.dv[j] *= it.free[j]
    for k in range(n, n + m):
        dy = it.dy[k - n] = -it.dv[k]
        it.dv[k], it.dv[k + m] = (
            it.give[k] * (-dy - it.residual[k]),
            it.give[k + m] * (-dy - it.residual[k + m]),
        )
        it.dv[k + 2 * m] = it.give[k + 2 * m] * (dy - it.residual[k + 2 * m])
    slope = 0.0
    for k in range(it.unknowns):
        slope += it.trial[k] * it.dv[k]
    for e in range(f.jacobian_size):
        slope += xp.where(f.jacobian_row[e] == m, it.jacobian[e] * it.dv[f.jacobian_col[e]], 0.0)
    it.slope = slope
    return True
