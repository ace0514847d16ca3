"""x log x and x log(x / y) in their usual spellings, as in Gibbs energies, where amounts may reach 0."""

import numpy as np

from gossip_jax.model.graph import Number, always, compact
from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.algebra import function, multiply
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.ranges import column_range, form_range, sign_of

_ROUNDING = 1e-14  # coefficients that agree this closely cancel


def _logarithms(
    columns: Columns, operand: int, whole: int
) -> tuple[Number, list[tuple[int, int, float]]] | None:
    """Write log(operand) as a constant plus terms `exponent * log(sign * base)`, keeping `whole` intact."""
    scale, inner = columns.split(columns.expand(operand))
    factors = ((inner, 1.0),) if inner == whole else monomials.factors(columns, inner)
    if not (always(scale > 0) or always(scale < 0)):
        return None
    signs = [1 if exponent % 1 else sign_of(columns, {base: 1.0}) for base, exponent in factors]
    unknown = [k for k, sign in enumerate(signs) if not sign]
    if len(unknown) > 1 or any(factors[k][1] % 2 == 0 for k in unknown):
        return None
    odd = [sign for sign, (_, exponent) in zip(signs, factors, strict=True) if sign and exponent % 2 == 1]
    needed = int(np.sign(np.max(scale)) * np.prod(odd))  # of the unknown base, for a positive operand
    if needed < 0 and not unknown:
        return None
    parts = [(base, sign or needed, exponent) for sign, (base, exponent) in zip(signs, factors, strict=True)]
    return compact(np.log(abs(scale))), parts


def multiplied_in(columns: Columns, factor: Form, form: Form) -> Form | None:
    """Multiply term by term, if the form holds a logarithm of the factor or of a ratio with it."""
    logs = [c for c in variable_part(form) if columns.definitions[c].kind == "log"]
    if not logs:
        return None
    weight, whole = columns.split(factor)
    others = {whole: 1.0} if any(whole in _operand(columns, c) for c in logs) else None
    others = others or dict(monomials.factors(columns, whole))
    tried = {c: _logarithms(columns, columns.definitions[c].args[0], whole) for c in logs}
    found = {c: parts for c, parts in tried.items() if parts}
    shared = [(x, sign) for _, parts in found.values() for x, sign, _ in parts if others.get(x) == 1]
    if not shared:
        return None
    x, sign = shared[0]
    own = columns.scale(columns.expand(x), sign)
    total: Form = {}
    rest = dict(form)
    for column, (constant, parts) in found.items():
        coefficient = rest.pop(column)
        columns.add(rest, {ONE: coefficient}, constant)
        columns.excuse(column, keep=[base for base, *_ in parts])
        for base, base_sign, exponent in parts:
            operand = columns.scale(columns.expand(base), base_sign)
            if (base, base_sign) == (x, sign):
                term = function(columns, "xlogx", own)
            else:
                term = multiply(columns, own, function(columns, "log", operand))
            columns.add(total, term, coefficient * exponent)
    columns.add(total, multiply(columns, own, rest))
    del others[x]
    cofactor = {monomials.rebuild(columns, others): weight * sign}
    return multiply(columns, cofactor, paired(columns, total))


def _operand(columns: Columns, column: int) -> tuple[int, ...]:
    """Return a function's operand, and the column that it is a multiple of."""
    (operand,) = columns.definitions[column].args
    return operand, columns.split(columns.expand(operand))[1]


def relative_entropy(columns: Columns, x: int, y: int) -> int:
    """Return the column of x log(x / y). If x is a share of a sum y that may vanish, a row caps it."""
    column = columns.define("relative_entropy", (x, y))
    columns.excused.update({(x, "nonnegative"), (x, "nonzero")})
    part, whole = columns.expand(x), columns.expand(y)
    lead = max(part)
    if column_range(columns, column).hi == np.inf and lead in whole:
        times = whole[lead] / part[lead]
        if always(times > 0) and form_range(columns, columns.add(dict(whole), part, -times)).lo >= 0:
            columns.caps[column] = columns.add({column: 1.0}, {x: 1.0}, compact(np.log(times)))
    return column


def _spread_totals(columns: Columns, form: Form, entropies: dict[int, tuple[Number, int]]) -> None:
    """Write s log s, for a sum s, as the sum of x log s over its parts, if each x log x outweighs that."""
    for _, column in list(entropies.values()):
        (operand,) = columns.definitions[column].args
        parts = columns.expand(operand)
        if len(parts) > 1 and all(x in entropies for x in parts) and column in form:
            own = {x: form.get(entropies[x][1], 0.0) * entropies[x][0] for x in parts}
            shares = [np.divide(-form[column] * a, own[x]) for x, a in parts.items()]
            if all(always((share > 0) & (share <= 1 + _ROUNDING)) for share in shares):
                logarithm = columns.define("log", (operand,))
                weight = form.pop(column)
                for x, a in parts.items():
                    columns.add(form, {columns.define("product", (x, logarithm)): a}, weight)


def paired(columns: Columns, form: Form) -> Form:
    """Return the form with each x log x - x log y as one convex term."""
    entropies: dict[int, tuple[Number, int]] = {}  # by x: k and the column of (k x) log(k x)
    for column in variable_part(form):
        if columns.definitions[column].kind == "xlogx":
            scale, x = columns.split(columns.expand(columns.definitions[column].args[0]))
            if always(scale != 0):
                entropies[x] = scale, column
    if not entropies:
        return form
    form = dict(form)
    _spread_totals(columns, form, entropies)
    for column in list(variable_part(form)):
        kind, args, _ = columns.definitions[column]
        if kind != "product":
            continue
        for x, logarithm in args, args[::-1]:
            scale, entropy = entropies.get(x, (1.0, None))
            if entropy in form and column in form and columns.definitions[logarithm].kind == "log":
                _pair(columns, form, entropy, column, scale, columns.definitions[logarithm].args[0])
    return form


def _pair(columns: Columns, form: Form, entropy: int, product: int, scale: Number, y: int) -> None:
    """Move into a relative entropy as much of x log x and of x log y as the two have in common."""
    have = form[entropy]
    want = -form[product] / scale
    moved = compact(np.where(have * want > 0, np.sign(have) * np.minimum(abs(have), abs(want)), 0.0))
    (x,) = columns.definitions[entropy].args
    if not np.any(moved) or x == y:
        return
    columns.add(form, {relative_entropy(columns, x, y): moved})
    for column, change in (entropy, -moved), (product, moved * scale):
        before = form.pop(column)
        after = np.where(abs(before + change) <= _ROUNDING * abs(before), 0.0, before + change)
        columns.add(form, {column: compact(after)})
