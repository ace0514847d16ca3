"""Laying columns out as a tape: dropping the unused, grouping by depth and operation, and numbering."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from gossip_jax import operations
from gossip_jax.errors import ModelError
from gossip_jax.model.formulation import table
from gossip_jax.model.reformulation.columns import ONE, Columns, Definition, Form
from gossip_jax.model.reformulation.monomials import has_nonnegative_factors
from gossip_jax.model.tape import Affine, Sums, Tape, Terms
from gossip_jax.operations import Operation
from gossip_jax.operations.record import EVERYWHERE, NONNEGATIVE
from gossip_jax.runtime import paced, pause

_NAME_LENGTH = 60  # of a column's formula, which must fit in a message
_MULTILINEAR = {3: operations.TRILINEAR, 4: operations.QUADRILINEAR}  # by the number of factors


def reachable(columns: Columns, roots: Iterable[int]) -> set[int]:
    return set(columns.under(paced(set(roots)), skip=[ONE, *range(columns.inputs)]))


def _restrictions(definition: Definition) -> set[tuple[int, str]]:
    """Return what a column's domain demands of its last operand."""
    op = definition.operation
    if op is None:
        return set()
    usual = op.domain in (EVERYWHERE, NONNEGATIVE)
    demands = {"nonnegative": op.domain == NONNEGATIVE, "nonzero": 0 in op.poles, op.name: not usual}
    return {(definition.args[-1], name) for name, holds in demands.items() if holds}


def domain_columns(columns: Columns, used: Iterable[int]) -> list[int]:
    """Return the unused columns that must stay, because nothing else restricts their operands as they do."""
    live = [columns.definitions[column] for column in reachable(columns, used)]
    enforced = {demand for definition in live for demand in _restrictions(definition)}
    # x log x stands in for its logarithm, whose pole would only weaken the relaxation.
    enforced |= {(args[0], "nonzero") for kind, args, _ in live if kind == "xlogx"}
    enforced |= columns.excused
    kept = []
    for column, definition in enumerate(paced(columns.definitions)):
        if missing := _restrictions(definition) - enforced:
            lowest = columns.lowest(definition.args[-1])
            met = {"nonnegative": lowest >= 0, "nonzero": lowest > 0}
            if not all(met.get(demand) for _, demand in missing):
                kept.append(column)
                enforced |= missing
    return kept


class TapeLayout:
    """The tape that computes the `used` columns, and the map from the old numbers to the tape's."""

    def __init__(self, columns: Columns, used: Iterable[int]) -> None:
        self._columns = columns
        depth: dict[int, int] = defaultdict(int)
        batches = defaultdict(list)
        for column in paced(sorted(reachable(columns, used))):
            definition = columns.definitions[column]
            depth[column] = 1 + max((depth[arg] for arg in definition.args), default=0)
            batches[depth[column], definition.operation].append(column)
        keys = sorted(batches, key=lambda key: key[0])
        self._defined = [column for key in keys for column in batches[key]]
        self._number = {old: new for new, old in enumerate([*range(columns.inputs), *self._defined])}
        steps = tuple(self._step(key[1], batches[key]) for key in paced(keys))
        self.tape = Tape(columns.inputs, len(self._number), steps)

    def affine(self, forms: Sequence[Form], laid_out: Callable[[list], Any] = table) -> Affine:
        rows = [
            sorted((self._number[c], value) for c, value in form.items() if c != ONE) for form in paced(forms)
        ]
        values = [value for row in paced(rows) for _, value in row]
        constant = table([form.get(ONE, 0.0) for form in forms])
        finite = (math.isfinite(v) if isinstance(v, float) else np.isfinite(v).all() for v in values)
        if not (all(finite) and np.isfinite(constant).all()):
            raise ModelError("a coefficient overflows when the model's constants are combined: rescale it")
        pause()
        indices = np.array([column for row in paced(rows) for column, _ in row], dtype=int)
        return Affine(np.array([0, *accumulate(map(len, rows))]), indices, laid_out(values), constant)

    def _step(self, op: Operation | None, batch: list[int]) -> Sums | Terms:
        definitions = [self._columns.definitions[column] for column in batch]
        if op is None:
            return Sums(self._numbers(batch), self.affine([definition.data for definition in definitions]))
        params = [definition.param for definition in definitions]
        return self._terms(op, batch, [definition.args for definition in definitions], params)

    def _numbers(self, columns: Iterable[int]) -> np.ndarray:
        return np.array([self._number[column] for column in columns], dtype=int)

    def _terms(self, op: Operation, out: Sequence[int], args: Sequence, params: Sequence) -> Terms:
        operands = np.array([self._numbers(operand) for operand in zip(*args, strict=True)])
        return Terms(op, self._numbers(out), operands, np.array(params, dtype=float).T.copy())

    def hulls(self) -> tuple[Terms, ...]:
        """Give the multilinear and signomial columns second definitions, over their factors."""
        batches = defaultdict(list)
        inner: set[int] = set()
        for column in reversed(self._defined):  # the steps towards a long product need no hulls of their own
            if column in inner or len(self._columns.monomials.get(column, ())) > max(_MULTILINEAR):
                inner.update(self._columns.definitions[column].args)
        for column in paced(self._defined):
            monomial = self._columns.monomials.get(column, ())
            if column in inner or len(monomial) < 2 or any(base not in self._number for base, _ in monomial):
                continue
            bases, exponents = zip(*monomial, strict=True)
            if set(exponents) == {1} and len(bases) <= max(_MULTILINEAR):
                batches[_MULTILINEAR.get(len(bases))].append((column, bases, ()))
            elif sorted(exponents) != [-1, 1] and has_nonnegative_factors(self._columns, monomial):
                batches[operations.signomial(exponents)].append((column, bases, exponents))
        return tuple(self._terms(op, *zip(*batch, strict=True)) for op, batch in batches.items() if op)

    def names(self, input_names: Sequence[str]) -> list[str]:
        names = dict(enumerate(input_names))
        for column in paced(self._defined):
            formula = _formula(self._columns.definitions[column], names)
            names[column] = formula if len(formula) <= _NAME_LENGTH else formula[: _NAME_LENGTH - 3] + "..."
        return list(names.values())


def _formula(definition: Definition, names: dict[int, str]) -> str:
    kind, args, data = definition
    if kind == "sum":
        terms = []
        for column, value in list(data.items())[:_NAME_LENGTH]:
            number = "<parameter>" if np.ndim(value) else f"{value:g}"
            terms.append(number if column == ONE else f"{number}*{names[column]}".removeprefix("1*"))
        return f"({' + '.join(terms) or 0})".replace("+ -1*", "- ").replace("+ -", "- ")
    a, b = names[args[0]], names[args[-1]]
    if kind in ("quotient", "power") and ("*" in b or "/" in b) and not b.startswith("("):
        b = f"({b})"
    if kind == "power":
        return f"{b}**{data:g}"
    symbol = {"product": "*", "quotient": "/"}.get(kind)
    return f"{a}{symbol}{b}" if symbol else f"{kind}({', '.join(names[arg] for arg in args)})"
