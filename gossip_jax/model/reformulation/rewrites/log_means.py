"""The logarithmic mean (a - b) / log(a / b) and its reciprocal, among the factors of a product."""

import numpy as np

from gossip_jax.model.graph import Number, always, compact
from gossip_jax.model.intervals import sweep
from gossip_jax.model.problem import Checker
from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.algebra import multiply
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.ranges import sign_of
from gossip_jax.model.tape import Tape, Terms
from gossip_jax.operations import LOG_MEAN, Interval
from gossip_jax.tolerances import LOG_MEAN_SEPARATION

_ROUNDING = 1e-13  # coefficients that agree this closely are taken as equal


def _fraction(columns: Columns, operand: int) -> tuple[Form, Form]:
    """Return a numerator and a denominator, which is 1 unless every term is divided by one column."""
    form = columns.expand(operand)
    divisors = [{x for x, e in monomials.factors(columns, c) if e == -1} for c in variable_part(form)]
    common = set.intersection(*divisors) if divisors else set()
    if len(common) != 1:
        return form, {ONE: 1.0}
    divisor = common.pop()
    numerator: Form = {}
    for column, value in form.items():
        term = {divisor: 1.0} if column == ONE else monomials.product(columns, column, divisor)
        for factor, weight in term.items():
            columns.add(numerator, {ONE: 1.0} if factor == ONE else columns.expand(factor), weight * value)
    return numerator, columns.expand(divisor)


def _log_ratio(columns: Columns, column: int) -> tuple[Number, Form, Form] | None:
    """Return (k, a, b) if the column is k log(a / b), spelled so or as a difference of logarithms."""
    form = columns.expand(column)
    logs = list(variable_part(form))
    if not 0 < len(logs) <= 2 or any(columns.definitions[c].kind != "log" for c in logs):
        return None
    k = form[logs[0]]
    operands = [columns.definitions[c].args[0] for c in logs]
    if not always(k != 0) or (len(logs) == 2 and not always(form[logs[1]] == -k)):
        return None
    a, b = map(columns.expand, operands) if len(logs) == 2 else _fraction(columns, operands[0])
    return k, columns.scale(a, compact(np.exp(form.get(ONE, 0.0) / k))), b


def _multiple(form: Form, a: Form, b: Form) -> Number | None:
    """Return the number m for which m (a - b) is the form, if there is one."""
    lead = max(form)
    step = a.get(lead, 0.0) - b.get(lead, 0.0)
    if not always((step != 0) & (form[lead] != 0)):
        return None
    m = form[lead] / step
    for column in {*form, *a, *b}:
        given, p, q = (f.get(column, 0.0) for f in (form, a, b))
        if not always(abs(given / m - (p - q)) <= _ROUNDING * (abs(p) + abs(q))):
            return None
    return m


def merged(columns: Columns, column: int) -> Form | None:
    """Return the product with one term for a logarithmic mean among its factors, or None if it has none."""
    exponents = dict(columns.monomials.get(column, ()))
    for logarithm, exponent in exponents.items():
        opposed = [base for base, e in exponents.items() if e == -exponent]
        ratio = _log_ratio(columns, logarithm) if opposed and exponent % 1 == 0 else None
        if ratio is None:
            continue
        k, a, b = ratio
        for difference in opposed:
            m = _multiple(columns.expand(difference), a, b)
            if m is None:
                continue
            sign = sign_of(columns, a) or sign_of(columns, b)
            if sign:
                ends = tuple(columns.column(columns.scale(end, sign)) for end in (a, b))
                mean = columns.define("log_mean", ends)
                columns.excuse(logarithm, keep=ends)
                columns.excused.update({(logarithm, "nonzero"), (difference, "nonzero")})
                del exponents[logarithm], exponents[difference]
                factor = {monomials.power(columns, mean, -exponent): compact((sign * m / k) ** -exponent)}
                return multiply(columns, {monomials.rebuild(columns, exponents): 1.0}, factor)
    return None


def kept_apart(check: Checker, tape: Tape) -> Checker:
    """Make the checker also reject points so near a mean's 0 / 0 that the written formula gives noise."""
    means = [step.args for step in tape.steps if isinstance(step, Terms) and step.op is LOG_MEAN]

    def stricter(members: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.asarray(points, dtype=float).T
        a, b = sweep(tape, Interval(x, x), np.asarray(members)).lo[np.hstack(means)]
        with np.errstate(all="ignore"):
            noisy = (abs(a - b) < LOG_MEAN_SEPARATION * a).any(axis=0)
        cost, violation = check(members, points)
        return np.where(noisy, np.inf, cost), np.where(noisy, np.inf, violation)

    return stricter if means else check
