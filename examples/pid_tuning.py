"""Tune a PI controller for a nonlinear plant, simulated by implicit Euler steps, over three set points."""

import jax
import jax.numpy as jnp

import gossip_jax as gj

STEP, STEPS = 0.5, 3
TARGETS = [0.5, 1.0, 1.5]


def control(x, integral, gains, target):
    return gains[0] * (target - x) + gains[1] * (integral + STEP * (target - x))


def balance(x, before, integral, gains, target):
    return (x - before) / STEP + x**2 - control(x, integral, gains, target)


advance = gj.implicit(balance, lo=0.0, hi=3.0)  # the root that is not negative


def cost(gains, target):
    def step(state, _):
        x = advance(*state, gains, target)
        loss = (x - target) ** 2 + 0.05 * control(x, state[1], gains, target) ** 2
        return (x, state[1] + STEP * (target - x)), loss

    return jax.lax.scan(step, (0.0, 0.0), length=STEPS)[1].sum()


m = gj.Model("controller")
gains = m.first_stage("gains", 2, lb=0, ub=5)
m.minimize(gj.apply(cost, gains, m.parameter("target", TARGETS)))

result = gj.solve(m, rel_gap=0.01)
print(result)

# The same function runs on plain numbers.
simulated = jax.vmap(cost, (None, 0))(jnp.asarray(result.first_stage["gains"]), jnp.array(TARGETS))
print("simulated cost:", simulated.mean())
