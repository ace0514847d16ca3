"""Every rule of every operation, in NumPy, jitted, as machine code and on wide vectors, against mpmath."""

import functools
import os
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gpu_routines import on_gpu
from operation_samples import (
    BATCH,
    Reference,
    assert_none,
    awkward_boxes,
    by_routine,
    exact_value,
    on_vectors,
    ordinary_boxes,
    points_in,
)
from operation_table import OPERATIONS

import gossip_jax as gj
from gossip_jax.kernels.rules import rules as routines_of
from gossip_jax.operations import FUNCTIONS, PAIRS, power, signomial
from gossip_jax.operations.record import TANGENT_POINTS, Interval, Relaxed

SEED = int(os.environ.get("SEED", "0"))  # for longer searches
ON_TAPES = [(op, param) for op, param in OPERATIONS if op.plane]  # all but the hulls
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class Sample(NamedTuple):
    lo: Any  # (arity, boxes)
    hi: Any
    x: Any  # a point of each box, at which the rules are checked
    tangents: Any  # (arity, TANGENT_POINTS, boxes)
    cv: Any  # relaxations of the operands, for the McCormick rule
    cc: Any
    w_lo: Any  # (boxes,): a range that holds the operation's value at x
    w_hi: Any


def apply_rules(xp, op, param, sample):
    lo, hi, _, tangents, cv, cc, w_lo, w_hi = (a[..., None, :] for a in sample)
    ranges = [Interval(*ends) for ends in zip(lo, hi, strict=True)]
    operands = [Relaxed(*parts) for parts in zip(lo, hi, cv, cc, strict=True)]
    w, given = op.interval(xp, ranges, param), Interval(w_lo, w_hi)
    found = {
        "interval": w,
        "reverse": op.reverse(xp, ranges, given, param),
        "estimators": op.estimators(xp, ranges, given, list(tangents) if op.curved else None, param),
        "planes": [op.plane(xp, operands, side, param) for side in (1.0, -1.0)] if op.plane else [],
    }
    return jax.tree.map(lambda a: xp.broadcast_to(a, w_lo.shape)[0], found)


def vector_rules(op, param, sample):
    """The rules that gj.relax uses, as it runs them on a CPU."""

    def rule(xp, param, *cells):
        operands = [Relaxed(*(cell[0] for cell in cells[k :: op.arity])) for k in range(op.arity)]
        planes = [op.plane(xp, operands, side, param) for side in (1.0, -1.0)]
        w = op.interval(xp, [Interval(*a[:2]) for a in operands], param)
        return [[x] for x in (*w, *(x for slopes, value in planes for x in (*slopes, value)))]

    table = np.concatenate([sample.lo, sample.hi, sample.cv, sample.cc])
    lo, hi, *planes = on_vectors(op.name, rule, 4 + 2 * op.arity, param, table)
    return {"interval": (lo, hi), "planes": [(p[:-1], p[-1]) for p in np.split(np.array(planes), 2)]}


def machine_rules(op, param, sample, estimators, by_routine):
    routines, n = routines_of(op, len(param)), op.arity
    ranges, given = np.stack([sample.lo, sample.hi], axis=1), np.stack([sample.w_lo, sample.w_hi])
    anything = np.broadcast_to([[-np.inf], [np.inf]], given.shape)
    free, held = (by_routine(routines.narrow, param, 2 * n + 2, ranges, w) for w in (anything, given))
    rows = by_routine(routines.estimate, param, estimators * (n + 2), ranges, given, sample.tangents)
    return {
        "interval": free[-2:],
        "reverse": held[:-2].reshape(n, 2, -1),
        "estimators": [(row[:n], row[n], row[n + 1]) for row in np.split(rows, estimators)],
        "planes": [],
    }


def range_around(rng, value):
    """The tightest float range around each value, or a wider one."""
    lo, hi = value.float_range()
    other_lo, other_hi = awkward_boxes(rng, 1, len(lo))
    wider = rng.random((2, len(lo))) < 0.4
    return np.where(wider[0], np.fmin(lo, other_lo[0]), lo), np.where(wider[1], np.fmax(hi, other_hi[0]), hi)


@pytest.fixture(scope="module", params=range(len(OPERATIONS)), ids=lambda k: OPERATIONS[k][0].name)
def case(request):
    """The sample, the exact values, and the rules' results in each of their forms."""
    (op, param), rng = OPERATIONS[request.param], np.random.default_rng([SEED, request.param])
    count = BATCH // 4 if op.plane else BATCH  # only the rules of hulls reduce over an axis
    lo, hi = np.concatenate([awkward_boxes(rng, op.arity, count), ordinary_boxes(rng, op.arity, 800)], axis=2)
    x, *others = (points_in(rng, lo, hi) for _ in range(2 + TANGENT_POINTS))
    value = Reference(exact_value(op, param, x))
    near = np.where(rng.random(x.shape[1]) < 0.5, x, others[0]), others[1]
    near = np.where(rng.random(x.shape[1]) < 0.5, near[0], near)
    tangents = np.stack([x, x * 1.001 - 0.1, *others[3:]], axis=1).clip(-1e308, 1e308)
    w = range_around(rng, value)
    sample = Sample(lo, hi, x, tangents, near.min(axis=0), near.max(axis=0), *w)
    table = np.reshape(param, (len(param), 1, 1))
    with jax.enable_x64(True):
        rules = functools.partial(apply_rules, jnp, op)
        jitted = jax.jit(rules)(table, sample)
    results = [apply_rules(np, op, table, sample), jax.tree.map(np.asarray, jitted)]
    for run in by_routine, functools.partial(on_gpu, routines_of(op, len(param))):
        results.append(machine_rules(op, param, sample, len(results[0]["estimators"]), run))
    results += [vector_rules(op, param, sample)] if op.plane else []
    return sample, value, results


def test_interval_encloses_the_value(case):
    sample, value, results = case
    assert value.defined.mean() > 0.2
    for lo, hi in (found["interval"] for found in results):
        assert_none(value.outside(lo, hi), box=sample[:3], lo=lo, hi=hi)


def test_reverse_propagation_keeps_every_feasible_point(case):
    sample, value, results = case
    for found in results[:3]:
        lo, hi = np.swapaxes(found["reverse"], 0, 1)
        wrong = np.isnan(lo) | np.isnan(hi) | value.defined & ~((lo <= sample.x) & (sample.x <= hi))
        assert_none(wrong.any(axis=0), box=sample[:3], w=sample[-2:], lo=lo, hi=hi)


def test_estimators_hold_in_exact_arithmetic(case):
    sample, value, results = case
    least_share = min(0.1, 0.5 ** len(sample.lo))  # a signomial needs every operand to be nonnegative
    for found in results[:3]:
        for k, (args, out, rhs) in enumerate(found["estimators"]):
            wrong = ~np.isfinite([*args, out]).all(axis=0) | np.isnan(rhs)
            wrong |= value.exceeds(out, rhs, args, sample.x)
            assert_none(wrong, box=sample[:3], at=sample.tangents, row=[*args, out, rhs], which=k)
        assert np.isfinite([rhs[-800:] for *_, rhs in found["estimators"]]).mean() > least_share


def test_mccormick_planes_lie_under_the_operation_on_the_whole_box(case):
    sample, value, results = case
    for found in results:
        for side, (slopes, height) in zip((1, -1), found["planes"], strict=False):
            slopes = np.array(slopes)
            anchors = np.where(slopes > 0, sample.cv, sample.cc)
            limit = np.where(np.isnan(height), np.inf, -height)
            wrong = value.exceeds(-side, limit, [*slopes, *-slopes], [*sample.x, *anchors])
            assert_none(wrong, box=sample[:3], anchors=anchors, slopes=slopes, height=height, which=side)


@pytest.mark.parametrize(("op", "param"), OPERATIONS, ids=lambda item: getattr(item, "name", ""))
def test_values_and_gradients(op, param):
    x = np.random.default_rng(SEED).uniform(-1, 3, (op.arity, 40))
    param = (0.0,) if op.integral else param  # values ignore a jump's margin
    table, true = np.reshape(param, (len(param), 1)), exact_value(op, param, x).astype(float)
    np.testing.assert_allclose(op.value(np, list(x), table), true, rtol=1e-13)
    compiled = by_routine(routines_of(op, len(param)).evaluate, param, 1 + op.arity, x)
    eager = np.array(np.broadcast_arrays(op.value(np, list(x), table), *op.gradient(np, list(x), table)))
    np.testing.assert_allclose(compiled, eager, rtol=1e-12)
    for step, slope in zip(np.eye(op.arity)[..., None] * 1e-7, op.gradient(np, list(x), table), strict=True):
        rise = (exact_value(op, param, x + step) - exact_value(op, param, x - step)).astype(float)
        np.testing.assert_allclose(slope[~np.isnan(rise)], rise[~np.isnan(rise)] / 2e-7, rtol=1e-6)


@pytest.mark.parametrize(("op", "param"), ON_TAPES, ids=lambda item: getattr(item, "name", ""))
def test_hessians_are_the_gradients_slopes(op, param):
    x = np.random.default_rng(SEED).uniform(-1, 3, (op.arity, 200))
    table = np.reshape(param, (len(param), 1))
    x = x[:, np.isfinite(op.value(np, list(x), table))]
    for step, row in zip(np.eye(op.arity)[..., None] * 1e-7, op.hessian(np, list(x), table), strict=True):
        above, below = (np.array(op.gradient(np, list(y), table)) for y in (x + step, x - step))
        found = np.broadcast_arrays(*row, x[0])[:-1]
        np.testing.assert_allclose(found, (above - below) / 2e-7, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("op", "param"), ON_TAPES, ids=lambda item: getattr(item, "name", ""))
def test_curvature_holds_between_any_two_points(op, param):
    rng, table = np.random.default_rng(SEED), np.reshape(param, (len(param), 1))
    lo, hi = ordinary_boxes(rng, op.arity, low=-4.0)
    shape = op.curvature(np, [Interval(*ends) for ends in zip(lo, hi, strict=True)], table)
    a, b = np.sort([points_in(rng, lo, hi) for _ in range(2)], axis=0)

    def value(x):
        return op.value(np, list(x), table)

    for k in range(op.arity):
        rise = value(np.where(np.arange(op.arity)[:, None] == k, b, a)) - value(a)
        slack = 1e-12 * abs(value(a))
        assert_none(shape.rising[k] & (rise < -slack) | shape.falling[k] & (rise > slack), a=a, b=b)
    a, b = rng.permuted([a, b], axis=0)
    sag, slack = value(a) + value(b) - 2 * value((a + b) / 2), 1e-12 * (1 + abs(value(a)) + abs(value(b)))
    assert_none(shape.convex & (sag < -slack) | shape.concave & (sag > slack), a=a, b=b)
    assert np.any([*shape.rising, *shape.falling])
    assert op.arity > 1 or np.mean(shape.convex | shape.concave) > 0.5


NUMERIC = SimpleNamespace(
    **{name: lambda x, op=op: op.value(np, [x], None) for name, op in FUNCTIONS.items()}
)


@pytest.mark.parametrize("op", (FUNCTIONS | PAIRS).values(), ids=lambda op: op.name)
def test_symbolic_forms_agree_with_the_rules(op):
    x = np.random.default_rng(SEED).uniform(-1, 3, (op.arity, 60))
    x = list(x[:, np.isfinite(op.value(np, list(x), None))])
    w = op.value(np, x, None)
    if op.formula:
        np.testing.assert_allclose(op.formula(NUMERIC, *x), w, 1e-9)
    if op.relation:
        lo, body, hi = op.relation(NUMERIC, *x, w, [0.0])
        assert ((lo - 1e-12 <= body) & (body <= hi + 1e-12)).all()
    for name in op.names[:1] if op.name != "abs" else ():
        np.testing.assert_array_equal(getattr(gj, name)(*x), w)


def test_no_two_operations_share_the_name_by_which_their_code_is_kept():
    rng = np.random.default_rng(SEED)
    exponents = rng.choice([-3, -2, -1, -0.5, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7], (400, 6)).tolist()
    found = [op for op, _ in OPERATIONS] + [power(c[0]) for c in exponents if c[0] != 1]
    found += [signomial(tuple(c[: 2 + k % 5])) for k, c in enumerate(exponents)] + [signomial((1.0,) * 6)]
    distinct = {op for op in found if op}
    assert len({(op.name, op.arity) for op in distinct}) == len(distinct)
