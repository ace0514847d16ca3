"""Pick items at least cost to cover weighted rows, some now and some once their prices are known.

Linked items count in the rows of both stages, plain ones in the first only and late ones in the second.
The recipe and the full size are from Angulo, Ahmed and Dey (2016). The numbers drawn are ours, so their
optima do not apply; the seed redraws the weights as well as the prices.
"""

import numpy as np

from gossip_jax.model import Model, concatenate
from gossip_jax.scenarios import Uniform, sample
from gossip_jax.scenarios.sets import stream

COVER = 0.75  # of each row's total weight


def build(
    m: Model, scenarios: int, seed: int, *, items: int = 120, first_rows: int = 50, second_rows: int = 5
) -> None:
    def draw(table: str, rows: int) -> np.ndarray:
        return _from_1_to_100(stream(f"{seed}/{table}", rows * 2 * items)).reshape(rows, 2 * items)

    first_weight = draw("first", first_rows)
    second_weight = draw("second", second_rows)
    early_price = draw("prices", 1)[0]
    late_price = m.parameter(
        "late_price", _from_1_to_100(sample([Uniform()] * items, scenarios, seed).values)
    )

    linked = m.first_stage("linked", shape=items, kind="binary")
    plain = m.first_stage("plain", shape=items, kind="binary")
    late = m.recourse("late", shape=items, kind="binary")
    early = concatenate([linked, plain])
    m.add(first_weight @ early >= COVER * first_weight.sum(axis=1), name="first_cover")
    m.add(second_weight @ concatenate([linked, late]) >= COVER * second_weight.sum(axis=1), name="cover")
    m.minimize(early @ early_price + late @ late_price)


def _from_1_to_100(uniform: np.ndarray) -> np.ndarray:
    return 1 + np.floor(100 * uniform)
