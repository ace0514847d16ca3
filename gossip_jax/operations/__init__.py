"""The table of elementary operations. A function of one operand joins it by being defined in a module."""

from gossip_jax.operations import exponentials, gaussian, hyperbolic, jumps, kinks, sinusoids, trigonometric
from gossip_jax.operations.cones import HYPOT, LOGADDEXP, SQUARE_OVER
from gossip_jax.operations.exponentials import EXP, LOG, XEXPX, XLOGX
from gossip_jax.operations.kinks import ABS, RAMP
from gossip_jax.operations.log_ratios import LOG_MEAN, RELATIVE_ENTROPY
from gossip_jax.operations.multilinear import QUADRILINEAR, TRILINEAR
from gossip_jax.operations.powers import power
from gossip_jax.operations.products import PRODUCT, QUOTIENT, multiply
from gossip_jax.operations.record import (
    EVERYWHERE,
    NONNEGATIVE,
    TANGENT_POINTS,
    Array,
    Curvature,
    Interval,
    Namespace,
    Operation,
    Relaxed,
)
from gossip_jax.operations.rounding import (
    EPS,
    HUGE,
    LIBRARY,
    TINY,
    Numbers,
    at_least,
    at_most,
    data_error,
    down,
    greatest,
    least,
    or_else,
    sum_below,
    times,
    up,
)
from gossip_jax.operations.signomials import signomial
from gossip_jax.operations.sinusoids import COS, SIN

FUNCTIONS: dict[str, Operation] = {
    op.name: op
    for module in (exponentials, kinks, sinusoids, hyperbolic, trigonometric, gaussian, jumps)
    for op in vars(module).values()
    if isinstance(op, Operation)
}

PAIRS = {op.name: op for op in (PRODUCT, QUOTIENT, HYPOT, SQUARE_OVER, LOGADDEXP, RELATIVE_ENTROPY, LOG_MEAN)}

_SIGNOMIALS = (1.0,) * 5, (0.3, 0.6), (2.5, -1.0), (-1.0, -0.5), (1.5, 1.0, -0.7)
# Every record, with example parameters. The property tests run over this table.
OPERATIONS: tuple[tuple[Operation, tuple[float, ...]], ...] = (
    *((op, ()) for op in (*PAIRS.values(), TRILINEAR, QUADRILINEAR)),
    *((op, (0.125,) if op.integral else ()) for op in FUNCTIONS.values()),
    *((op, (0.0,)) for op in FUNCTIONS.values() if op.integral),
    *((power(c), (c,)) for c in (2.0, 3.0, 4.0, 6.0, 7.0, -1.0, -2.0, -3.0, 0.5, 0.3, 1.7, -0.6)),
    *((op, c) for c in _SIGNOMIALS if (op := signomial(c))),
)
