"""Arrays and records as a kernel sees them. Reading and writing them appends to its text."""

import typing
from collections.abc import Iterator
from typing import Any

from gossip_jax.compiler import faults
from gossip_jax.compiler.arguments import Workspace
from gossip_jax.compiler.dialects import WARP
from gossip_jax.compiler.layouts import (
    BYTE,
    CALLBACK,
    NUMBERS,
    ArrayLayout,
    annotations,
    array_words,
    is_group,
    offsets,
    word_types,
)
from gossip_jax.compiler.routines import DISPATCHER, WIDTH
from gossip_jax.compiler.values import FLOAT, INT, Code, Traced


def received(code: Code, kind: Any, names: Iterator[str], early: bool) -> Any:
    """Return the object of this kind in the next few words. If `early`, they are known on entry."""
    if is_group(kind):
        return kind._make(received(code, part, names, early) for part in annotations(kind).values())
    if kind in NUMBERS:
        number = Traced(code, FLOAT if kind is float else INT, next(names))
        return number != 0 if kind is bool else number
    own = [next(names) for _ in word_types(kind, code.dialect)]
    return Array(code, kind, own) if isinstance(kind, ArrayLayout) else Reference(code, kind, own, early)


def sent(code: Code, kind: Any, thing: Any) -> list[str]:
    """Return an object's words, each with its type."""
    if is_group(kind):
        pairs = zip(annotations(kind).values(), thing, strict=True)
        return [word for part, own in pairs for word in sent(code, part, own)]
    forms = word_types(kind, code.dialect)
    if kind in NUMBERS:
        return [f"{form} {code.operand(thing, form)}" for form in forms]
    if thing._kind != kind:
        raise TypeError(f"{thing._kind} cannot serve as {kind}")
    return [f"{form} {name}" for form, name in zip(forms, thing._names, strict=True)]


def _element(code: Code, item: str, start: str, index: Any, early: bool = False) -> str:
    address = code.do(f"getelementptr inbounds {item}, ptr {start}, i64 {code.operand(index, INT)}", early)
    code.origin[address] = code.origin_of(start)
    return address


class Array:
    """An array, indexed from its start. A slice has no step, and may be set to zero or to another."""

    def __init__(self, code: Code, kind: ArrayLayout, names: list[str]) -> None:
        self._code = code
        self._kind = kind
        self._names = names
        self._words = dict(zip(array_words(kind.dimensions, code.dialect), names, strict=True))

    def _number(self, word: str) -> Traced:
        return Traced(self._code, INT, self._words[word])

    def mark_written(self) -> None:
        self._code.written.add(self._code.origin_of(self._words["start"]))

    def _check(self, index: Any, relation: str, word: str) -> None:
        if self._code.dialect.checked:
            faults.check(self._code, index, relation, self._number(word))

    def _address(self, index: Any) -> str:
        distance = index * self._number("step") if self._code.dialect.threaded else index
        return _element(self._code, self._kind.item, self._words["start"], distance)

    def _vector(self, **changed: str) -> "Array":
        words = self._words | changed
        names = [words[word] for word in array_words(1, self._code.dialect)]
        return Array(self._code, self._kind._replace(dimensions=1), names)

    def _row(self, index: Any) -> "Array":
        self._check(index, "ult", "rows")
        distance = index * self._number("stride")
        return self._vector(start=_element(self._code, self._kind.item, self._words["start"], distance))

    def _slice(self, start: Any, stop: Any) -> "Array":
        code = self._code
        changed = {}
        if code.dialect.checked:
            start = 0 if start is None else start
            stop = self._number("length") if stop is None else stop
            self._check(stop, "ule", "length")
            faults.check(code, start, "ule", stop)
            changed["length"] = code.operand(stop - start, INT)
        if start is not None:
            changed["start"] = self._address(start)
        return self._vector(**changed)

    def __getitem__(self, index: Any) -> Any:
        code = self._code
        item = self._kind.item
        if isinstance(index, tuple):
            return self[index[0]][index[1]]
        if self._kind.dimensions == 2:
            return self._row(index)
        if isinstance(index, slice):
            return self._slice(index.start, index.stop)
        self._check(index, "ult", "length")
        load = "load volatile" if self._kind.volatile else "load"
        name = code.do(f"{load} {item}, ptr {self._address(index)}")
        if item == BYTE:
            return Traced(code, INT, code.do(f"sext i8 {name} to i64"))
        return Traced(code, item, name)

    def __setitem__(self, index: Any, value: Any) -> None:
        code = self._code
        item = self._kind.item
        self.mark_written()
        if isinstance(index, tuple):
            self[index[0]][index[1]] = value
        elif self._kind.dimensions == 2:
            raise TypeError("set a slice of the row, with its length")
        elif isinstance(index, slice):
            self[index]._fill(index.stop if index.start is None else index.stop - index.start, value)
        else:
            self._check(index, "ult", "length")
            name = code.operand(value, FLOAT if item == FLOAT else INT)
            if item == BYTE:
                name = code.do(f"trunc i64 {name} to i8")
            code.lines.append(f"store {item} {name}, ptr {self._address(index)}")

    def _fill(self, count: Any, value: Any) -> None:
        if isinstance(value, Array):
            if value._kind != self._kind:
                raise TypeError(f"{value._kind} cannot serve as {self._kind}")
            value._check(count, "ule", "length")
        elif value != 0 and self._kind.item != BYTE:
            raise TypeError("a slice can only be set to zero or to another")
        if self._code.dialect.threaded:
            self._fill_by_items(count, value)
        else:
            self._fill_by_bytes(count * self._kind.item_size, value)

    def _fill_by_items(self, count: Any, value: Any) -> None:
        def assign(k: Traced) -> None:
            self[k] = value[k] if isinstance(value, Array) else value

        self._code.repeat(count, assign)

    def _fill_by_bytes(self, size: Any, value: Any) -> None:
        code = self._code
        if isinstance(value, Array):
            name = "llvm.memmove.p0.p0.i64"
            source = f"ptr {value._words['start']}"
        else:
            name = "llvm.memset.p0.i64"
            source = f"i8 {int(value)}"
        code.module[name] = f"declare void @{name}(ptr, {source.split()[0]}, i64, i1)"
        arguments = f"ptr {self._words['start']}, {source}, i64 {code.operand(size, INT)}, i1 0"
        code.lines.append(f"call void @{name}({arguments})")


class Reference:
    """A record, a list of records, a routine or a callback."""

    _code: Code
    _kind: Any
    _names: list[str]
    _early: bool

    def __init__(self, code: Code, kind: Any, names: list[str], early: bool) -> None:
        vars(self).update(_code=code, _kind=kind, _names=names, _early=early)

    @property
    def _step(self) -> int:
        """Return the distance between words, since a GPU interleaves the workspaces of a warp."""
        return WARP if self._code.dialect.threaded and issubclass(self._kind, Workspace) else 1

    def _place(self, field: str, word: int, early: bool) -> str:
        number = offsets(self._kind, self._code.dialect)[field] + word
        return _element(self._code, INT, self._names[0], number * self._step, early)

    def __getattr__(self, field: str) -> Any:
        code = self._code
        kind = annotations(self._kind)[field]
        fixed = kind not in NUMBERS
        early = fixed and self._early
        note = ", !invariant.load !{}" if fixed else ""
        names = [
            code.do(f"load {form}, ptr {self._place(field, k, early)}{note}", early)
            for k, form in enumerate(word_types(kind, code.dialect))
        ]
        if isinstance(kind, ArrayLayout) and code.dialect.threaded:  # a constant step makes cheaper addresses
            names[array_words(kind.dimensions, code.dialect).index("step")] = str(self._step)
        found = received(code, kind, iter(names), early)
        if early:
            vars(self)[field] = found
        return found

    def __setattr__(self, field: str, value: Any) -> None:
        kind = annotations(self._kind)[field]
        if kind not in NUMBERS:
            raise TypeError(f"{field} is fixed")
        if self._code.dialect.threaded and not issubclass(self._kind, Workspace):
            raise TypeError(f"all threads share {field}")
        (word,) = sent(self._code, kind, value)
        self._code.lines.append(f"store {word}, ptr {self._place(field, 0, early=False)}")

    def __getitem__(self, index: Any) -> "Reference":
        code = self._code
        start, length = self._names
        if code.dialect.checked:
            faults.check(code, index, "ult", Traced(code, INT, length))
        name = code.do(f"load ptr, ptr {_element(code, INT, start, index)}")
        return Reference(code, typing.get_args(self._kind)[0], [name], False)

    def __call__(self, *arguments: Any) -> Any:
        if self._kind != CALLBACK:
            return self._run_routine(*arguments)
        if self._code.dialect.threaded:
            return 0
        return Traced(self._code, INT, self._code.do(f"call i64 {self._names[0]}()"))

    def _run_routine(self, inputs: Array, outputs: Array, count: Any = WIDTH) -> None:
        """Call the routine on tables with rows of `WIDTH` numbers, of which the first `count` matter."""
        code = self._code
        outputs.mark_written()

        def run_one(k: Traced) -> None:
            pitch = WIDTH * inputs._number("step")
            tables = f"ptr {inputs._address(k)}, ptr {outputs._address(k)}, {pitch.typed}"
            code.lines.append(f'call void @"{DISPATCHER}"(ptr {self._names[0]}, {tables})')

        if code.dialect.threaded:
            code.module.setdefault(DISPATCHER, f'declare void @"{DISPATCHER}"(ptr, ptr, ptr, i64) nounwind')
            code.repeat(count, run_one)
        else:
            tables = f"ptr {inputs._words['start']}, ptr {outputs._words['start']}"
            code.lines.append(f"call void {self._names[0]}({tables})")
