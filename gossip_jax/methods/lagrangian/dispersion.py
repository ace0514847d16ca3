"""Where to split a first-stage box: the dispersion and widest-side rules of Kannan (2018), Algorithm 3.1."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.kernels.branching import split_value
from gossip_jax.methods.state.first_stage import FirstStage
from gossip_jax.operations.record import Interval
from gossip_jax.tolerances import NARROWEST_BOX


def splittable(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    size = np.abs(np.clip(0.0, lo, hi))
    return (hi - lo > NARROWEST_BOX * np.maximum(size, 1e-3)) & (size < 1e15)


@dataclass(frozen=True)
class Dispersion:
    """The published rule: split where the scenarios' choices disagree most, relative to their range."""

    widest_every: int  # levels; at those the widest side is split instead
    weight: float  # of the scenarios' mean choice, against the middle

    def choose(
        self,
        first: FirstStage,
        box: Interval,
        root_width: np.ndarray,
        choices: np.ndarray,
        allowed: np.ndarray,
        depth: int,
    ) -> tuple[int, float, float]:
        """The variable, the top of its lower part and the bottom of its upper part."""
        (lo, hi), known = box, ~np.isnan(choices).any(axis=1)
        points, weights = choices[known], first.probabilities[known] + 1e-12
        scale = np.minimum(root_width, 1e3 * (1 + np.abs(np.clip(0.0, lo, hi))))
        mean = weights @ points / weights.sum()
        dispersion = np.where(
            allowed, np.nan_to_num(weights @ np.abs(points - mean) / self._unit(points, scale)), 0.0
        )
        widest = (
            self._turn(depth) and not first.integer[dispersion.argmax()]
        ) or not dispersion.max() > 1e-12
        j = int(np.argmax(np.where(allowed, (hi - lo) / scale, -1) if widest else dispersion))
        whole = first.integer[j]
        value = float(split_value(np, mean[j], lo[j], hi[j], widest, whole, 1 - self.weight))
        value = value if widest or whole else self._placed(value, mean[j], points[:, j])
        return j, value, value + whole

    def _unit(self, points: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return points.max(axis=0, initial=-np.inf) - points.min(axis=0, initial=np.inf)

    def _turn(self, depth: int) -> bool:
        return depth % self.widest_every == 0

    def _placed(self, value: float, mean: float, points: np.ndarray) -> float:
        return value


class PartingDispersion(Dispersion):
    """Measures disagreement against the root's box, begins with it, and always parts the choices."""

    def _unit(self, points: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return scale

    def _turn(self, depth: int) -> bool:
        return super()._turn(depth + 1)

    def _placed(self, value: float, mean: float, points: np.ndarray) -> float:
        return float(np.clip(value, 0.7 * mean + 0.3 * points.min(), 0.7 * mean + 0.3 * points.max()))
