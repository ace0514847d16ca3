"""Every operation, with example parameters."""

from gossip_jax.operations import FUNCTIONS, PAIRS, QUADRILINEAR, TRILINEAR, power, signomial

_SIGNOMIALS = (1.0,) * 5, (0.3, 0.6), (2.5, -1.0), (-1.0, -0.5), (1.5, 1.0, -0.7)
OPERATIONS = (
    *((op, ()) for op in (*PAIRS.values(), TRILINEAR, QUADRILINEAR)),
    *((op, (0.125,) if op.integral else ()) for op in FUNCTIONS.values()),
    *((op, (0.0,)) for op in FUNCTIONS.values() if op.integral),
    *((power(c), (c,)) for c in (2.0, 3.0, 4.0, 6.0, 7.0, -1.0, -2.0, -3.0, 0.5, 0.3, 1.7, -0.6)),
    *((op, c) for c in _SIGNOMIALS if (op := signomial(c))),
)
