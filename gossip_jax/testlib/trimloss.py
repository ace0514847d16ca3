"""Fix the patterns for cutting paper rolls, then choose how often to run each once the orders are known.

The model is that of Harjunkoski, Westerlund, Porn and Skrifvars (1998); widths, nominal orders and costs
are MINLPLib's ex1263a and ex1266a. The uncertainty and the two stages are our reconstruction. Patterns are
not sorted by their runs, which vary by scenario, and the least number of rolls follows from the orders.
The large mill also pays for its sixth pattern, so its nominal optimum is 15.3 where ex1266a has 16.3.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.model import Model
from gossip_jax.testlib.tables import noise

MAX_TRIM = 100
KNIVES = 5
ORDER_SPREAD = 0.15  # standard deviation over mean, before rounding


class Mill(NamedTuple):
    roll_width: int
    max_runs: int  # of one pattern
    widths: list[int]
    orders: list[int]


SMALL = Mill(1850, 30, widths=[290, 315, 350, 455], orders=[15, 28, 21, 30])
LARGE = Mill(2200, 15, widths=[330, 360, 380, 430, 490, 530], orders=[8, 16, 12, 7, 14, 16])


def build(mill: Mill, m: Model, scenarios: int, seed: int) -> None:
    width = np.array(mill.widths)
    products = patterns = len(width)
    drawn = np.round(np.array(mill.orders) * (1 + ORDER_SPREAD * noise(products, scenarios, seed)))
    rolls_needed = np.maximum(drawn.sum(axis=1) / KNIVES, drawn @ width / mill.roll_width)
    orders = m.parameter("orders", drawn)
    fewest_rolls = m.parameter("fewest_rolls", np.ceil(rolls_needed))

    use = m.first_stage("use", shape=patterns, kind="binary")
    pieces = m.first_stage("pieces", shape=(products, patterns), kind="integer", lb=0, ub=KNIVES)
    m.add(width @ pieces <= mill.roll_width * use, name="roll_width")
    m.add(width @ pieces >= (mill.roll_width - MAX_TRIM) * use, name="trim")
    m.add(pieces.sum(axis=0) <= KNIVES * use, name="knives")
    m.add(use[1:] <= use[:-1], name="unused_last")

    runs = m.recourse("runs", shape=patterns, kind="integer", lb=0, ub=mill.max_runs)
    shipped = m.recourse("shipped", shape=(products, patterns), kind="integer", lb=0, ub=orders[:, None])
    m.add(runs <= mill.max_runs * use, name="pattern_used")
    m.add(shipped <= pieces * runs, name="cutting")
    m.add(shipped.sum(axis=1) >= orders, name="orders")
    m.add(runs.sum() >= fewest_rolls, name="fewest_rolls")  # tightens only
    m.minimize(use @ (0.1 * np.arange(1, patterns + 1)) + runs.sum())
