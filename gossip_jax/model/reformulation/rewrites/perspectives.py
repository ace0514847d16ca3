"""s f(x / s), as the hull reformulation of a disjunction writes it. It is convex if f is."""

from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.algebra import multiply
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.ranges import column_range
from gossip_jax.model.reformulation.rewrites.entropies import relative_entropy


def _exponent(columns: Columns, column: int, s: int) -> float:
    return dict(columns.monomials.get(column, ())).get(s, 0.0)


def _numerator(columns: Columns, operand: int, s: int) -> int | None:
    """Return the column of s * operand, if every term of the operand but its constant is divided by s."""
    form = columns.expand(operand)
    if any(_exponent(columns, column, s) != -1 for column in variable_part(form)):
        return None
    total = columns.scale(columns.expand(s), form.get(ONE, 0.0))
    for column, value in variable_part(form).items():
        columns.add(total, monomials.product(columns, column, s), value)
    return columns.column(total)


def _scaled(columns: Columns, column: int, s: int) -> Form | None:
    """Return s * column, if the column is a function of quotients by s whose perspective has a term."""
    if _exponent(columns, column, s) < 0:
        return monomials.product(columns, column, s)
    kind, args, exponent = columns.definitions[column]
    if kind != "log" and (kind, exponent) != ("power", 2.0):
        return None
    x = _numerator(columns, args[0], s)
    if x is None or x == s:
        return None
    if kind == "power":
        return {columns.define("square_over", (x, s)): 1.0}
    columns.excuse(column, keep=[s])
    return {relative_entropy(columns, s, x): -1.0}


def multiplied_in(columns: Columns, factor: Form, form: Form) -> Form | None:
    """Multiply term by term, if the form holds quotients by the factor."""
    if len(form) == 1 and columns.definitions[max(form)].kind not in ("log", "power"):
        return None  # a plain product of powers cancels by itself
    weight, s = columns.split(factor)
    if ((s, -1.0),) not in columns.by_monomial or not column_range(columns, s).lo > 0:
        return None
    tried = {c: _scaled(columns, c, s) for c in variable_part(form)}
    terms = {c: term for c, term in tried.items() if term is not None}
    if not terms:
        return None
    rest = {column: value for column, value in form.items() if column not in terms}
    scale = columns.expand(s)
    total = columns.scale(scale, rest.pop(ONE, 0.0))
    switch = max(scale)
    if list(variable_part(scale)) == [switch] and _is_binary(columns, switch):
        columns.add(total, {switch: sum(scale.values())}, rest.pop(switch, 0.0))  # as its square is itself
    for column, term in terms.items():
        columns.add(total, term, form[column])
    return columns.scale(columns.add(total, multiply(columns, {s: 1.0}, rest)), weight)


def _is_binary(columns: Columns, column: int) -> bool:
    lo, hi = column_range(columns, column)
    return column in columns.integers and bool(lo >= 0 and hi <= 1)
