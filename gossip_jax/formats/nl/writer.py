"""Writing a problem's extensive form as an .nl file, with its names in .col and .row files."""

import gzip
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.formats.nl.lowering import Body, body_of, plain_parts
from gossip_jax.formats.nl.templates import Template, sum_of, weighted
from gossip_jax.formats.source import split_name
from gossip_jax.formats.storage import replacing
from gossip_jax.model import Formulation, Model, Node, Number, Problem, Row, as_problem, graph
from gossip_jax.model.formulation import table

_CONTINUOUS, _INTEGER = 0, 1  # the order of the variables, first among the nonlinear and then the linear
_LINEAR = 2


def write(model: Model | Problem, path: str | os.PathLike[str]) -> None:
    """Write the extensive form as an .nl file, whose suffix `stage` marks the two stages.

    The names go into a .col and a .row file beside it, with the scenario last, as in `flow[0,1][7]`.
    """
    if not isinstance(path, str | os.PathLike) or split_name(Path(path))[1] != ".nl":
        raise OptionError(f"cannot write {path!r}: the path must end in .nl, with or without .gz")
    path = Path(path)
    form = _ExtensiveForm(as_problem(model))
    with replacing(path) as file:
        for text in form.segments():
            file.write(gzip.compress(text.encode(), 1) if path.suffix.lower() == ".gz" else text.encode())
    for suffix, names in (".col", form.column_names()), (".row", form.row_names()):
        with replacing(path.with_name(split_name(path)[0] + suffix)) as file:
            file.write("".join(f"{name}\n" for name in _distinct(names)).encode(errors="backslashreplace"))


def _distinct(names: Iterable[str]) -> Iterator[str]:
    """Yield each name on one line, and with a mark if it has come before."""
    seen: set[str] = set()
    for name in names:
        name = stem = " ".join(name.split())
        while not name or name in seen:
            name = f"{stem}~{len(seen)}" if name == stem else f"{name}~"
        seen.add(name)
        yield name


class _Part:
    """Scenarios that share their formulas, and the numbers in the file of their variables."""

    def __init__(self, written: Formulation, first: int, probabilities: np.ndarray) -> None:
        self.written = written
        self.members = len(written.scenarios)
        self.rows = [(row, body_of(graph.subtract(row.left, row.right))) for row in written.rows]
        sums = [written.objective, *(graph.subtract(row.left, row.right) for row in written.links)]
        self.sums = [body_of(root, probabilities[written.scenarios]) for root in sums]
        bodies = [*self.sums, *(body for _, body in self.rows)]
        self.inside = set().union(*(body.inside for body in bodies))
        terms = [term for body in bodies for term in body.terms]
        nodes = graph.nodes_under(terms)
        uses = Counter(chain(terms, *(node.args for node in nodes)))
        self.defined = [node for node in nodes if node.args and uses[node] > 1]
        self.varying = {x.node for x in written.inputs[first:]}
        for node in nodes:
            if isinstance(node.data, np.ndarray) or not self.varying.isdisjoint(node.args):
                self.varying.add(node)
        self.numbers: dict[Node, Number] = {}  # of the variables, and of the `defined` nodes

    def is_shared(self, body: Body) -> bool:
        """Tell whether a function is the same in all members."""
        numbers = body.constant, *body.linear.values(), *body.terms.values()
        return self.varying.isdisjoint([*body.linear, *body.terms]) and not any(map(np.ndim, numbers))


class _Rows(NamedTuple):
    """Rows that follow one another in the file, member after member."""

    part: _Part
    rows: list[tuple[Row, Body]]
    is_shared: bool  # they are written once

    @property
    def members(self) -> int:
        return 1 if self.is_shared else self.part.members


class _ExtensiveForm:
    """The links come first among the rows, and the nonlinear rows next."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._first = len(problem.first_stage_integer)
        parts = (part for written in problem.formulations for part in plain_parts(written))
        self._parts = [_Part(part, self._first, problem.probabilities) for part in parts]
        self._links = self._parts[0].written.links
        self._runs = [
            _Rows(part, rows, is_shared)
            for is_nonlinear in (True, False)
            for part in self._parts
            for is_shared in (True, False)
            if (
                rows := [
                    r
                    for r in part.rows
                    if bool(r[1].terms) == is_nonlinear and part.is_shared(r[1]) == is_shared
                ]
            )
        ]
        self._number_variables()

    def _by_variable(self, field: str) -> np.ndarray:
        """Return one field of all variables: the first stage, then each part's, member after member."""
        tables = []
        for part in self._parts:
            inputs = part.written.inputs
            own = table([x.node in part.inside if field == "inside" else getattr(x, field) for x in inputs])
            tables.append(np.broadcast_to(own, (part.members, len(inputs))))
        first = np.fmax.reduce([own[0, : self._first] for own in tables])
        return np.concatenate([first, *(own[:, self._first :].ravel() for own in tables)])

    def _number_variables(self) -> None:
        integer = self._by_variable("integer") > 0
        kind = np.where(self._by_variable("inside"), 0, _LINEAR) + np.where(integer, _INTEGER, _CONTINUOUS)
        self._kinds = np.bincount(kind, minlength=2 * _LINEAR)
        self._order = np.argsort(kind, kind="stable")
        numbers = np.argsort(self._order)
        start = self._first
        self._defined = 0
        for part in self._parts:
            nodes = [x.node for x in part.written.inputs]
            own = numbers[start : start + part.members * (len(nodes) - self._first)]
            start += len(own)
            defined = len(numbers) + self._defined + np.arange(part.members * len(part.defined))
            self._defined += len(defined)
            columns = [
                *numbers[: self._first],
                *own.reshape(part.members, -1).T,
                *defined.reshape(part.members, -1).T,
            ]
            part.numbers = dict(zip([*nodes, *part.defined], columns, strict=True))

    def _named(self, names: Sequence[str], part: _Part) -> Iterable[str]:
        if self._problem.scenarios == 1:
            return names
        labels = map(self._problem.scenario_names.__getitem__, part.written.scenarios.tolist())
        return (f"{name}[{label}]" for label in labels for name in names)

    def column_names(self) -> list[str]:
        names = [x.name for x in self._parts[0].written.inputs[: self._first]]
        for part in self._parts:
            names += self._named([x.name for x in part.written.inputs[self._first :]], part)
        return [names[k] for k in self._order.tolist()]

    def row_names(self) -> list[str]:
        names = [row.name for row in self._links]
        for run in self._runs:
            own = [row.name for row, _ in run.rows]
            names += own if run.is_shared else self._named(own, run.part)
        return [*names, "objective"]

    def segments(self) -> Iterator[str]:
        gradients = [self._gradient(k) for k in range(1 + len(self._links))]
        entries = self._entries_by_column([columns for columns, _ in gradients[1:]])
        yield self._header(int(entries.sum()), len(gradients[0][0]))
        yield from self._stages()
        for part in self._parts:
            template = Template(part.members, part.numbers)
            for node in part.defined:
                template.define(node)
            yield from template
        for k in range(len(self._links)):
            yield from chain([f"C{k}\n"], self._expectation(k + 1))
        nonlinear, sides, linear = self._rows()
        yield from chain(*nonlinear)
        yield f"O0 {int(self._problem.maximize)}\n" + ("o16\n" if self._problem.maximize else "")
        yield from chain(["o0\n", f"n{self._constant(0)!r}\n"], self._expectation(0))
        start = self._by_variable("start")[self._order]
        yield from _pairs("x", np.flatnonzero(np.isfinite(start)), start[np.isfinite(start)])
        yield "r\n" + "".join(_side(row) % -self._constant(k + 1) for k, row in enumerate(self._links))
        yield from chain(*sides)
        yield "b\n" + _bounds(self._by_variable("lo")[self._order], self._by_variable("hi")[self._order])
        yield f"k{len(entries[:-1])}\n" + "".join(map("{}\n".format, np.cumsum(entries)[:-1].tolist()))
        for k, gradient in enumerate(gradients[1:]):
            yield from _pairs(f"J{k} ", *gradient)
        yield from chain(*linear)
        columns, weights = gradients[0]
        yield from _pairs("G0 ", columns, -weights if self._problem.maximize else weights)

    def _header(self, entries: int, costs: int) -> str:
        rows = [(row, 1, True) for row in self._links]
        rows += [(row, run.members, bool(body.terms)) for run in self._runs for row, body in run.rows]
        equations = sum(members for row, members, _ in rows if row.equality)
        nonlinear = self._kinds[:_LINEAR].sum()
        lines = [
            "g3 1 1 0\t# written by gossip-jax",
            f" {len(self._order)} {sum(members for _, members, _ in rows)} 1 0 {equations}",
            f" {sum(members for _, members, is_nonlinear in rows if is_nonlinear)} 1",
            " 0 0",
            f" {nonlinear} {nonlinear} {nonlinear}",
            " 0 0 0 1",
            f" 0 {self._kinds[_LINEAR + _INTEGER]} {self._kinds[_INTEGER]} 0 0",
            f" {entries} {costs}",
            " 0 0",
            f" {self._defined} 0 0 0 0",
        ]
        return "".join(f"{line}\n" for line in lines)

    def _stages(self) -> Iterator[str]:
        is_first = self._order < self._first
        if (hint := self._problem.stage_hint) is not None:
            is_first = np.isin(self.column_names(), hint)
        if not is_first.all():
            yield f"S0 {len(is_first)} stage\n"
            yield from _lines("%d %d\n", np.arange(len(is_first)), np.where(is_first, 1, 2))

    def _constant(self, k: int) -> float:
        """Return the constant of the objective, for `k` 0, or else of a link."""
        return float(sum(np.sum(part.sums[k].constant) for part in self._parts))

    def _gradient(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return likewise the variables, and their linear weights."""
        weights = np.zeros(len(self._order))
        used = np.zeros(len(self._order), bool)
        for part in self._parts:
            for node, weight in part.sums[k].linear.items():
                columns = part.numbers[node]
                weights[columns] += weight if np.ndim(columns) else np.sum(weight)
                used[columns] = True
        return np.flatnonzero(used), weights[used]

    def _expectation(self, k: int) -> Iterator[str]:
        """Yield likewise the nonlinear terms. One of the first stage alone is written once."""
        templates = []
        count = 0
        for part in self._parts:
            shared, own = Template(1, part.numbers), Template(part.members, part.numbers)
            templates += [shared, own]
            for node, weight in part.sums[k].terms.items():
                if node in part.varying:
                    own.add(*weighted(node, weight))
                else:
                    shared.add(*weighted(node, np.sum(weight)))
                count += part.members if node in part.varying else 1
        return chain([sum_of(count)], *templates)

    def _entries_by_column(self, of_links: list[np.ndarray]) -> np.ndarray:
        entries = np.zeros(len(self._order), int)
        for columns in of_links:
            entries[columns] += 1
        for run in self._runs:
            for node, count in Counter(node for _, body in run.rows for node in body.linear).items():
                columns = run.part.numbers[node]
                entries[columns] += count if np.ndim(columns) else count * run.members
        return entries

    def _rows(self) -> tuple[list[Template], ...]:
        """Return the rows' nonlinear parts, their sides and their linear parts."""
        found: tuple[list[Template], ...] = [], [], []
        start = len(self._links)
        for run in self._runs:
            numbers = run.part.numbers
            nonlinear, sides, linear = templates = [Template(run.members, numbers) for _ in found]
            place = {node: np.ravel(number)[0] for node, number in numbers.items()}
            for k, (row, body) in enumerate(run.rows):
                index = start + k + len(run.rows) * np.arange(run.members)
                nonlinear.add(("C%d\n", index), sum_of(len(body.terms)))
                for term in body.terms.items():
                    nonlinear.add(*weighted(*term))
                sides.add((_side(row), 0.0 - body.constant))
                if body.linear:
                    linear.add(("J%d ", index), f"{len(body.linear)}\n")
                for node in sorted(body.linear, key=place.__getitem__):
                    linear.add(("%d ", numbers[node]), ("%r\n", body.linear[node]))
            start += run.members * len(run.rows)
            for kind, template in zip(found, templates, strict=True):
                kind.append(template)
        return found


def _side(row: Row) -> str:
    return "4 %r\n" if row.equality else "1 %r\n"


def _lines(form: str, *columns: np.ndarray) -> Template:
    template = Template(len(columns[0]), {})
    template.add(*zip(form.replace(" ", " \0").split("\0"), columns, strict=True))
    return template


def _pairs(heading: str, columns: np.ndarray, values: np.ndarray) -> Iterator[str]:
    if len(columns):
        yield from chain([f"{heading}{len(columns)}\n"], _lines("%d %r\n", columns, values))


def _bounds(lo: np.ndarray, hi: np.ndarray) -> str:
    forms = np.array(["0 %r %r\n", "2 %r\n", "1 %r\n", "3\n"])[2 * np.isinf(lo) + np.isinf(hi)]
    ends = np.column_stack([lo, hi])
    return "".join(forms.tolist()) % tuple(ends[np.isfinite(ends)].tolist())
