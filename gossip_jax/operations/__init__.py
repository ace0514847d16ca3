"""The table of elementary operations. A function of one operand joins it by being defined in a module."""

from gossip_jax.operations import exponentials, gaussian, hyperbolic, jumps, kinks, sinusoids, trigonometric
from gossip_jax.operations.cones import HYPOT, LOGADDEXP, SQUARE_OVER
from gossip_jax.operations.exponentials import EXP, LOG, XEXPX, XLOGX
from gossip_jax.operations.kinks import ABS, RAMP
from gossip_jax.operations.log_ratios import LOG_MEAN, RELATIVE_ENTROPY
from gossip_jax.operations.multilinear import QUADRILINEAR, TRILINEAR
from gossip_jax.operations.powers import power
from gossip_jax.operations.products import PRODUCT, QUOTIENT
from gossip_jax.operations.record import TANGENT_POINTS, Array, Interval, Namespace, Operation
from gossip_jax.operations.rounding import EPS, LIBRARY, TINY, at_least, at_most, data_error
from gossip_jax.operations.signomials import signomial

FUNCTIONS: dict[str, Operation] = {
    op.name: op
    for module in (exponentials, kinks, sinusoids, hyperbolic, trigonometric, gaussian, jumps)
    for op in vars(module).values()
    if isinstance(op, Operation)
}

PAIRS = {op.name: op for op in (PRODUCT, QUOTIENT, HYPOT, SQUARE_OVER, LOGADDEXP, RELATIVE_ENTROPY, LOG_MEAN)}
