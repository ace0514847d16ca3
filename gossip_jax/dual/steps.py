"""Serious steps, null steps and the size of the box: the bundle method without its oracle."""

import math

import numpy as np

from gossip_jax.dual.model import CuttingPlanes, Proposal

_SERIOUS, _GOOD = 0.01, 0.5  # shares of the predicted gain that move the center, and that widen the box
_WIDEN, _MOST_NARROWING = 2.0, 4.0  # factors on the radius, after Linderoth and Wright (2003)
_SHORTFALL = 2.0  # a rough solution of the master lies well inside the box, and is the better step
_EDGE = 0.9 / (1 + _SHORTFALL)  # a rough step that the box holds back passes this share of the radius
_WIDEST = 1e100  # an unbounded function must not overflow the box
_NOT_CUT_OFF = 0.99  # share of the gain that the model still promises after the new cuts


class BoxSteps:
    """Drives `planes` by ask and tell; the caller owns the oracle and decides when to stop.

        proposal = steps.ask()           # the center itself, until a value has been told
        planes.add(...)                  # the oracle's cuts at proposal.multipliers
        steps.tell(proven_lower_value)   # of the weighted sum there

    `value` is proven at `center`. `gain` is how far the model rises at the last proposal, at least a third
    of the most it rises within the box. `stalled` says that the last step taught nothing, and that asking
    again would repeat it.
    """

    def __init__(self, planes: CuttingPlanes, center: np.ndarray, radius: np.ndarray) -> None:
        self.planes = planes
        self.center = np.array(center, dtype=float)
        self.radius = np.array(radius, dtype=float)
        self.value = -math.inf
        self.gain = math.inf
        self.stalled = False
        self._trial = self.center
        self._noisy = False  # the box was widened to outgrow the oracle's error
        self._setbacks = 0  # null steps that fell below the center since the box last changed

    def ask(self, seconds: float = math.inf) -> Proposal:
        """Return the next multipliers to evaluate."""
        started = self.value > -math.inf
        radius = self.radius if started else np.zeros_like(self.radius)
        proposal = self.planes.propose(self.center, radius, seconds, _SHORTFALL)
        self._trial = proposal.multipliers
        known = started and math.isfinite(proposal.predicted)
        self.gain = max(proposal.predicted - self.planes.total(self.center), 0.0) if known else math.inf
        return proposal

    def tell(self, value: float) -> bool:
        """Take a proven value at the last proposal, after its cuts; return whether the center moved there."""
        gain = self.gain if math.isfinite(self.gain) else 0.0
        rise = value - self.value
        at_edge = bool((abs(self._trial - self.center) > _EDGE * self.radius).any())
        self.stalled = False
        if rise > _SERIOUS * gain:
            if rise >= _GOOD * gain and at_edge:
                self._widen()
            self.center, self.value = self._trial, float(value)
            self._setbacks = 0
            self._noisy = False
            return True
        if gain == 0:
            self.stalled = True
            return False
        # The cuts judge a null step, so that a loose proof does not shrink the box.
        fall = (self.planes.total(self.center) - self.planes.total(self._trial)) / gain
        if fall > -_NOT_CUT_OFF:
            self._narrow(fall)
        elif not math.isfinite(value):  # outside the function's domain
            self.radius = self.radius / _MOST_NARROWING
        elif at_edge:  # the oracle's error hides the gain, so ask for a larger one (Kiwiel 2006)
            self._widen()
            self._noisy = True
        else:
            self.stalled = True
        return False

    def _widen(self) -> None:
        self.radius = np.minimum(self.radius * _WIDEN, _WIDEST)

    def _narrow(self, fall: float) -> None:
        """Apply the rule of Linderoth and Wright (2003), for a fall measured in predicted gains."""
        if fall > 0:
            self._setbacks += 1
        if not self._noisy and (fall > 3 or (self._setbacks >= 3 and fall > 1)):
            self.radius = self.radius / min(fall, _MOST_NARROWING)
            self._setbacks = 0
