"""Seeded random design problems, whose first stages have too many binaries to list."""

from unittest import mock

import numpy as np
from random_kinds import Writer
from random_models import Case
from sketches import Sketch

from gossip_jax.methods import portfolio

_COSTS = ("{}", "sqrt(1 + {})", "{}**2/8", "log(1 + {})", "exp({}/9)")


def taking_turns_at_once():
    """Small models would otherwise close within the first method's head start."""
    return mock.patch.multiple(portfolio, _HEAD_START=2e7, _HEAD_START_EACH=0, _TURN=3e6)


def generate(seed):
    """Units add capacity to a few lines, which must meet a demand. Shortfall is dear, or not allowed.

    In a third of the seeds each line has its own demand, and in another third only the units cost anything.
    """
    writer = Writer(seed)
    rng = writer.rng
    is_separable, is_costless = seed % 3 == 1, seed % 3 == 2
    units = [f"b{k}" for k in range(rng.integers(24, 37))]
    lines = [f"y{k}" for k in range(rng.integers(2, 4))]
    variables = dict.fromkeys(units, (0, 1)) | dict.fromkeys(lines, (0, 20))
    costs = [f"{writer.weight(1, 6)}*{unit}" for unit in units]
    rows = []
    for line, own in zip(lines, np.array_split(rng.permutation(units), len(lines)), strict=True):
        rows.append(f"{line} <= " + " + ".join(f"{writer.weight()}*{unit}" for unit in own))
        if not is_costless:
            costs.append(f"{writer.datum(0.2, 2)}*{rng.choice(_COSTS).format(line)}")
    for _ in range(rng.integers(0, 4)):
        rows.append(" + ".join(rng.choice(units, 3, replace=False)) + rng.choice([" <= 1", " == 1", " >= 2"]))
    for _ in range(0 if is_costless else rng.integers(0, 3)):
        unit = rng.choice(units)
        costs.append(f"({writer.weight(-2, 2)})*{unit}*{rng.choice([*lines, *units[:3]])}/4")
    if is_costless or (rng.random() < 0.4 and not is_separable):
        rows.append(f"y0*y1 >= {writer.datum(1, 25)}")
    supply = " + ".join(lines)
    integer = [*units, *lines[: rng.integers(2)]]
    if is_separable:
        rows += [f"{line}**2 >= {writer.datum(4, 60)}" for line in lines]
        return Case(Sketch(" + ".join(costs), variables, rows, units, integer, writer.data), 1.0)
    if rng.random() < 0.5 and not is_costless:
        variables["short"] = 0, 30
        supply += " + short"
        costs.append(f"{writer.weight(3, 9)}*short")
    rows.append(f"{supply} >= {writer.datum(5, 25)}")
    return Case(Sketch(" + ".join(costs), variables, rows, units, integer, writer.data), 1.0)
