"""The master tree's cuts, of which each node's LP holds only the few that matter there."""

import numpy as np

from gossip_jax.methods.state.cut_pool import Cuts

MOST_NUMBERS = 2**18  # in all tables, since every LP's point is held against them
_FEWEST_CUTS = 160  # whatever their size
_VIOLATED = 1e-4  # by which a feasibility cut, whose largest slope is 1, must cut a point off


class CutTable:
    """Rows `slope @ z - value <= side` over first-stage columns z. A feasibility cut lacks the value.

    The first row says nothing. A new cut overwrites the one that has been idle longest, so the numbers that a
    node keeps may come to mean other cuts, which hold just as well.
    """

    def __init__(self, columns: np.ndarray, slots: int, numbers: int = MOST_NUMBERS) -> None:
        """Take the master's `columns` that z and the value are, and how many cuts one LP holds."""
        size = max(numbers // len(columns), _FEWEST_CUTS)
        self.columns = columns
        self.slots = slots
        self.rows = np.zeros((size, len(columns)))
        self.sides = np.full(size, np.inf)
        self._used_at = np.zeros(size, int)
        self._count = 1
        self._clock = 1

    def add(self, cuts: Cuts, bounds_value: bool) -> None:
        for constant, slope in zip(*cuts, strict=True):
            if not np.isfinite(constant + slope.sum()):
                continue
            place = self._count if self._count < len(self.sides) else 1 + int(self._used_at[1:].argmin())
            self._count = max(self._count, place + 1)
            self.rows[place] = np.append(slope, -1.0 if bounds_value else 0.0)
            self.sides[place] = -constant
            self._used_at[place] = self._clock

    def value(self, point: np.ndarray) -> float:
        """Return the highest cut at a point, or infinity if one rules it out. This is no proof."""
        rows = self.rows[: self._count]
        height = rows[:, :-1] @ point[self.columns[:-1]] - self.sides[: self._count]
        bounds_value = rows[:, -1] < 0
        if np.any(height[~bounds_value] > _VIOLATED):
            return np.inf
        return height[bounds_value].max(initial=-np.inf)

    def exchange(self, slots: np.ndarray, x: np.ndarray, least: np.ndarray, count: int) -> np.ndarray:
        """Put the `count` cuts that each lane's point violates most in place of its slackest ones.

        `x` is (lanes, columns). A cut on the value counts once it is violated by the lane's `least`.
        Mark the lanes that got any.
        """
        self._clock += 1
        rows = self.rows[: self._count]
        lanes = np.arange(len(x))
        excess = x[:, self.columns] @ rows.T - self.sides[: self._count]
        excess /= np.where(rows[:, -1] < 0, least[:, None], _VIOLATED)
        held = np.take_along_axis(excess, slots, axis=1)
        self._used_at[slots[held > -1]] = self._clock
        np.put_along_axis(excess, slots, -np.inf, axis=1)
        changed = np.zeros(len(x), bool)
        for _ in range(count):
            worst = excess.argmax(axis=1)
            gaining = lanes[excess[lanes, worst] > 1]
            slackest = held.argmin(axis=1)[gaining]
            slots[gaining, slackest] = worst[gaining]
            held[gaining, slackest] = np.inf
            excess[lanes, worst] = -np.inf
            changed[gaining] = True
        return changed
