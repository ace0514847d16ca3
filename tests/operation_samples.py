"""Awkward boxes, points in them, and the operations in mpmath."""

import ctypes
import math

import mpmath
import numpy as np

from gossip_jax.compiler import vectors
from gossip_jax.compiler.routines import WIDTH
from gossip_jax.operations.rounding import COARSE, LIBRARY

mp = mpmath.mp.clone()
mp.prec = 4400  # enough to add any products of two floats
ROUGH = mp.workprec(200)  # for transcendental functions

BATCH = 4200  # XLA's reductions change their behaviour from 4,096 elements up
LANDMARKS = np.array([0, 0, 0, 0, 1, 1, 2, 0.5, math.exp(-1), math.pi / 2, math.pi, 709.8, 745, 1e6, 1e154])
LIMITS = np.array([np.finfo(float).tiny, 1e-300, 1e-160, 1e300, np.finfo(float).max])
# Each function, a range in which to sample its error, and its pad.
LIBRARY_CASES = [
    *((*case, LIBRARY) for case in [("exp", -700, 700), ("log", 0, 4), ("sin", -1e6, 1e6), ("cos", -9, 9)]),
    *((name, -9, 9, LIBRARY) for name in ("tanh", "tan", "arctan", "erf")),
    *((name, -1, 1, LIBRARY) for name in ("arcsin", "arccos")),
    *((name, -700, 700, COARSE) for name in ("sinh", "cosh")),
    *((*case, COARSE) for case in [("arcsinh", -3, 3), ("arccosh", 1, 3), ("arctanh", -1, 1)]),
]


def _numbers(rng, kind):
    sizes = [
        rng.uniform(0, 3, kind.shape),
        rng.uniform(0, 12, kind.shape),
        10 ** rng.uniform(-8, 8, kind.shape),
        10 ** rng.uniform(-307, 308, kind.shape),
        rng.choice(LANDMARKS, kind.shape),
        rng.choice(LIMITS, kind.shape),
    ]
    return np.choose(kind, sizes) * rng.choice([1.0, 1.0, -1.0], kind.shape)


@np.errstate(all="ignore")
def awkward_boxes(rng, n, count=BATCH):
    """(lo, hi), each (n, count): negative, straddling, narrow, zero-width, huge, tiny and infinite."""
    kind = rng.choice([0, 0, 1, 2, 3, 3, 4, 5], (2, n, count))
    kind = np.where(rng.random(count) < 0.5, kind[0, 0], kind)
    a, b = _numbers(rng, kind)
    shape = rng.random((n, count))
    b = np.where(shape < 0.2, a * (1 - 10 ** rng.uniform(-16, -1, a.shape)), b)
    b = np.where((shape < 0.1) | ((b != 0) & (abs(b) < LIMITS[0])), a, b)
    lo, hi = np.minimum(a, b), np.maximum(a, b)
    return np.where((shape > 0.88) & (shape < 0.95), -np.inf, lo), np.where(shape > 0.92, np.inf, hi)


def ordinary_boxes(rng, n, count=BATCH, low=-2.0, high=3.0):
    lo = rng.uniform(low, high, (n, count))
    return lo, lo + rng.choice([0, 1e-6, 0.1, 1, 1, 4], (n, count)) * rng.random((n, count))


@np.errstate(all="ignore")
def points_in(rng, lo, hi):
    """Finite points: the ends, where estimators are tight, and places between them on any scale."""
    a, b = np.maximum(lo, -LIMITS[-1]), np.minimum(hi, LIMITS[-1])
    t = rng.random(lo.shape)
    choices = [a, b, (1 - t) * a + t * b, (1 - t) * a + t * b, _numbers(rng, rng.integers(0, 6, lo.shape))]
    x = np.choose(rng.integers(0, len(choices), lo.shape), choices)
    return np.clip(np.where(abs(x) < LIMITS[0], 0.0, x), a, b)


exact = np.frompyfunc(mp.mpf, 1, 1)


def _power(x, c):
    if (x < 0 and c % 1) or (x == 0 and c < 0):
        return mp.nan
    return mp.power(x, c) if c in (-1, 2, 3) else ROUGH(mp.power)(x, c)


def _exp(x):
    """Undefined, so skipped, where a nest of exponentials would exhaust even mpmath."""
    if not mp.isfinite(x) or mp.mag(x) > 1024:
        return mp.nan
    return mp.exp(x, prec=200) if mp.mag(x) > -100 else 1 + x + x * x / 2


_log = ROUGH(mp.log)


def _wave(function):
    return lambda x: function(x, prec=200) if mp.isfinite(x) and mp.mag(x) <= 4096 else mp.nan


def _odd(function, cubic):
    """Near 0 a function differs from x by less than the rough precision."""
    return lambda x: ROUGH(function)(x) if abs(x) > 1e-20 else x + cubic * x**3


FUNCTIONS = {
    "product": lambda a, b: a * b,
    "quotient": lambda a, b: a / b if b else mp.nan,
    "trilinear": lambda a, b, c: a * b * c,
    "quadrilinear": lambda a, b, c, d: a * b * c * d,
    "hypot": lambda a, b: mp.sqrt(a * a + b * b),
    "square_over": lambda a, b: a * a / b if b > 0 else mp.zero if a == b == 0 else mp.nan,
    "logaddexp": lambda a, b: max(a, b) + (ROUGH(mp.log1p)(_exp(-abs(a - b))) if abs(a - b) < 2000 else 0),
    "relative_entropy": lambda a, b: a * _log(a / b) if min(a, b) > 0 else mp.zero if a == 0 <= b else mp.nan,
    "log_mean": lambda a, b: (
        mp.nan if min(a, b) < 0 else min(a, b) if a == b or not a * b else (a - b) / _log(a / b)
    ),
    "exp": _exp,
    "log": lambda x: _log(x) if x > 0 else mp.nan,
    "abs": abs,
    "ramp": lambda x: (x + abs(x)) / 2,
    "xlogx": lambda x: x * _log(x) if x > 0 else x if x == 0 else mp.nan,
    "xexpx": lambda x: x * _exp(x),
    "sin": _wave(mp.sin),
    "cos": _wave(mp.cos),
    "tanh": lambda x: mp.tanh(mp.sign(x) * 50 if abs(x) > 50 else x, prec=200),  # no float lies between
    "tan": _wave(mp.tan),
    "sinh": _odd(mp.sinh, 1 / mp.mpf(6)),
    "cosh": lambda x: (_exp(x) + _exp(-x)) / 2,
    "arctan": _odd(mp.atan, -1 / mp.mpf(3)),
    "arcsin": lambda x: _odd(mp.asin, 1 / mp.mpf(6))(x) if abs(x) <= 1 else mp.nan,
    "arccos": lambda x: ROUGH(mp.acos)(x) if abs(x) <= 1 else mp.nan,
    "arcsinh": _odd(mp.asinh, -1 / mp.mpf(6)),
    "arccosh": lambda x: ROUGH(mp.acosh)(x) if x >= 1 else mp.nan,
    "arctanh": lambda x: _odd(mp.atanh, 1 / mp.mpf(3))(x) if abs(x) < 1 else mp.nan,
    "erf": lambda x: ROUGH(mp.erf)(mp.sign(x) * 8 if abs(x) > 8 else x),  # no float lies between
    "floor": lambda x, margin=0: mp.floor(x) if mp.floor(x) + 1 - x >= margin else mp.nan,
    "ceil": lambda x, margin=0: -FUNCTIONS["floor"](-x, margin),
    "step": lambda x, margin=0: mp.one if x >= 0 else mp.zero if x <= -margin else mp.nan,
    "power": _power,
}


def exact_value(op, param, x):
    """An operation at points (arity, count), NaN outside its domain. Unlisted ones are powers."""
    if op.name in FUNCTIONS:
        return np.frompyfunc(lambda *a: FUNCTIONS[op.name](*a, *param), op.arity, 1)(*exact(x))
    return math.prod(np.frompyfunc(_power, 2, 1)(a, c) for a, c in zip(exact(x), param, strict=True))


class Reference:
    """Exact values, and their nearest long doubles, which decide most comparisons far more cheaply."""

    def __init__(self, values):
        self.exact = values
        self.defined = np.array([mp.isfinite(v) for v in values])
        parts = [mp.frexp(v if known else 0) for v, known in zip(values, self.defined, strict=True)]
        leading = np.array([float(m) for m, _ in parts], np.longdouble)
        rest = np.array([float(m - float(m)) for m, _ in parts])
        with np.errstate(all="ignore"):
            self.rough = np.ldexp(leading + rest, [max(-20_000, min(e, 20_000)) for _, e in parts])

    @np.errstate(all="ignore")
    def exceeds(self, weight, bound, coefficients=(), numbers=()):
        """Where `weight * value + coefficients . numbers <= bound` fails, at the points that have a value."""
        weight, bound = np.broadcast_arrays(weight, bound, self.rough)[:2]
        pairs, wide = list(zip(coefficients, numbers, strict=True)), np.finfo(np.longdouble)
        parts = [weight * self.rough, *(c * a.astype(np.longdouble) for c, a in pairs)]
        error = 16 * wide.eps * sum(map(abs, parts)) + 16 * wide.tiny * (1 + abs(weight))
        wrong = self.defined & (bound != np.inf) & ~(sum(parts) + error < bound)
        for k in np.flatnonzero(wrong):
            term = float(weight[k]) * self.exact[k]
            total = term + mp.fdot((c[k], a[k]) for c, a in pairs) - mp.ldexp(abs(term), -4300)
            wrong[k] = not total <= bound[k]
        return wrong

    def outside(self, lo, hi):
        return np.isnan(lo) | np.isnan(hi) | self.exceeds(-1.0, -lo) | self.exceeds(1.0, hi)

    @np.errstate(all="ignore")
    def float_range(self):
        """The tightest range around each value whose ends are floats, but not subnormal ones."""
        nearest, tiny = self.rough.astype(float), LIMITS[0]
        lo = np.where(self.exceeds(-1.0, -nearest), np.nextafter(nearest, -np.inf), nearest)
        hi = np.where(self.exceeds(1.0, nearest), np.nextafter(nearest, np.inf), nearest)
        return np.where(abs(lo) < tiny, -tiny * (lo < 0), lo), np.where(abs(hi) < tiny, tiny * (hi > 0), hi)


def on_vectors(name, rule, count, numbers, table):
    """Return the `count` results of a rule on cells of one vector, for a table (cells, boxes)."""
    reads, boxes = table.shape
    routine = vectors.VectorRoutine(f"test {name}", rule, [(len(numbers),), (reads, 1), (count, 1)])
    blocks = np.pad(table, [(0, count), (0, -boxes % vectors.LANES)]).reshape(
        reads + count, -1, vectors.LANES
    )
    memory = vectors.aligned(blocks.size).reshape(blocks.shape)
    memory[:] = blocks
    places = np.arange(0, blocks.size, vectors.LANES).reshape(blocks.shape[:2]).T
    numbers = np.tile(np.array(numbers, float).view(np.int64), (len(places), 1))
    words = np.append(len(places), np.hstack([places, numbers]))
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2)(routine.address)(words.ctypes.data, memory.ctypes.data)
    return memory[reads:].reshape(count, -1)[:, :boxes]


def by_routine(routine, param, count, *tables):
    """A routine's `count` rows of results, for tables (..., boxes)."""
    boxes, run = (
        tables[0].shape[-1],
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(routine.address),
    )
    given = np.vstack([np.outer(param, np.ones(boxes)), *(table.reshape(-1, boxes) for table in tables)])
    given = np.pad(given, ((0, 0), (0, -boxes % WIDTH))).reshape(len(given), -1, WIDTH).swapaxes(0, 1).copy()
    found = np.zeros((len(given), count, WIDTH))
    for block, result in zip(given, found, strict=True):
        run(block.ctypes.data, result.ctypes.data)
    return found.swapaxes(0, 1).reshape(count, -1)[:, :boxes]


def assert_none(wrong, which="", **arrays):
    """Fail with the first few wrong lanes, which are the arrays' last axis."""
    lanes = np.flatnonzero(wrong)
    lines = [{name: np.asarray(a)[..., k].tolist() for name, a in arrays.items()} for k in lanes[:3]]
    assert not lines, "\n".join([f"{len(lanes)} wrong {which}", *map(str, lines)])
