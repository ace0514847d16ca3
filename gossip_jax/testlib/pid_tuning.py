"""Tune a PID controller for a nonlinear plant, over uncertain set points, loads and plant constants.

The model and the ranges of its data are those of Cao and Zavala (2019); the draws are ours. The three gains
come first. They determine each scenario's implicit Euler steps, up to the choice between a step's two roots.
"""

from random import Random
from typing import Any

import numpy as np

from gossip_jax.model import Model, implicit

HORIZON = 15.0
ERROR_WEIGHT = 10
CONTROL_WEIGHT = 0.01
RANGES = {
    "gain": (1, 5),
    "load_gain": (0.2, 0.8),
    "rate": (0.2, 0.8),
    "target": (-2.3, 2.3),
    "load": (-2.5, 2.5),
}


def build(m: Model, scenarios: int, seed: int, *, steps: int = 20) -> None:
    draws = [Random(f"{seed}/{k}") for k in range(scenarios)]
    table = np.array([[draw.uniform(*ends) for ends in RANGES.values()] for draw in draws])
    gain, load_gain, rate, target, load = map(m.parameter, RANGES, table.T)
    kp = m.first_stage("kp", lb=-10, ub=10)
    ki = m.first_stage("ki", lb=-100, ub=100)
    kd = m.first_stage("kd", lb=-100, ub=1000)
    h = HORIZON / steps

    def control(x: Any, before: Any, integral: Any, target: Any, kp: Any, ki: Any, kd: Any) -> Any:
        return kp * (target - before) + ki * (integral + h * (target - x)) + kd * ((x - before) / h)

    def balance(x: Any, before: Any, loop: tuple, gain: Any, rate: Any, load: Any) -> Any:
        return (x - before) / h / rate + x**2 - gain * control(x, before, *loop) - load

    step = implicit(balance, -2.5, 2.5)
    x: Any = 0.0
    integral = 0.0
    cost = ERROR_WEIGHT * target**2
    for t in range(1, steps):
        before = x
        loop = (integral, target, kp, ki, kd)
        x = step(before, loop, gain, rate, load_gain * load)
        u = m.recourse(f"control{t}", lb=-5, ub=5)
        m.add(u == control(x, before, *loop), name=f"controller{t}")
        integral = integral + h * (target - x)
        cost = cost + ERROR_WEIGHT * (x - target) ** 2 + CONTROL_WEIGHT * u**2
    m.minimize(100 / steps * cost)
