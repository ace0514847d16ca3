"""Install banks of pumps, then set their speeds and share out the flow once the duty is known.

Each pump type can form one bank of parallel lines of pumps in series, and each bank gives the whole rise in
pressure. The model is that of Westerlund, Pettersson and Grossmann (1994), made stochastic by Li, Chen and
Barton (2012), and the nominal data are MINLPLib's ex1252. The uncertainty is our reconstruction, and so is
the use of one binary for each layout, which keeps the first stage linear.
"""

import numpy as np

from gossip_jax.model import Model, stack
from gossip_jax.testlib.tables import columns, noise

PUMPS = [  # price, most power, power curve in (w^3, w^2 v, w v^2), head curve in (w^2, w v, v^2)
    (6329.03, 80, [19.9, 0.161, -5.61e-4], [629, 0.696, -0.0116]),
    (2489.31, 25, [1.21, 0.0644, -5.64e-4], [215, 2.95, -0.115]),
    (3270.27, 45, [6.52, 0.102, -2.32e-4], [361, 0.53, -0.00946]),
]
LINES, STAGES = np.repeat([1, 2, 3], 3), np.tile([1, 2, 3], 3)  # the nine layouts of a bank
POWER_PRICE = 1800
FLOW = 350
RISE = 400
FLOW_SPREAD = 0.05  # a spread is a standard deviation over the mean
RISE_SPREAD = 0.02
HEAD_SPREAD = 0.02


def build(types: int, m: Model, scenarios: int, seed: int) -> None:
    price, max_power, power_curve, head_curve = columns(PUMPS[:types])
    z = noise(2 + types, scenarios, seed)
    total_flow = m.parameter("total_flow", FLOW * (1 + FLOW_SPREAD * z[:, 0]))
    rise = m.parameter("rise", RISE * (1 + RISE_SPREAD * z[:, 1]))
    head = m.parameter("head_curve", (1 + HEAD_SPREAD * z[:, 2:, None]) * head_curve)

    banks = (types, len(LINES))
    install = m.first_stage("install", shape=banks, kind="binary")
    used = install.sum(axis=1)
    m.add(used <= 1, name="one_layout")
    m.add(used.sum() >= 1, name="some_bank")

    # Speed w, flow v and power are those of one pump, and are booked to the layout installed.
    w = m.recourse("speed", shape=types, lb=0, ub=1)
    v = m.recourse("flow", shape=types, lb=0, ub=total_flow)
    flow_in = m.recourse("flow_in", shape=banks, lb=0, ub=total_flow / LINES)
    power_in = m.recourse("power_in", shape=banks, lb=0, ub=max_power[:, None])
    m.add(flow_in <= total_flow / LINES * install, name="flow_installed")
    m.add(power_in <= max_power[:, None] * install, name="power_installed")
    m.add(w <= used, name="speed_installed")
    m.add(v == flow_in.sum(axis=1), name="pump_flow")
    power_drawn = (stack([w**3, w**2 * v, w * v**2], axis=1) * power_curve).sum(axis=1)
    head_given = (stack([w**2, w * v, v**2], axis=1) * head).sum(axis=1)
    m.add(power_drawn == power_in.sum(axis=1), name="power")
    m.add(head_given == install @ (rise / STAGES), name="head")
    m.add((flow_in @ LINES).sum() == total_flow, name="duty")

    m.minimize(((price[:, None] * install + POWER_PRICE * power_in) @ (LINES * STAGES)).sum())
