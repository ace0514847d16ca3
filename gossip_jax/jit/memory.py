"""Arrays and records as a kernel sees them. Reading and writing them appends to its text."""

import typing
from collections.abc import Iterator
from typing import Any

from gossip_jax.jit.layouts import NUMBERS, Layout, annotations, is_group, offsets, word_types
from gossip_jax.jit.values import FLOAT, INT, Code, Value


def received(code: Code, kind: Any, names: Iterator[str], early: bool) -> Any:
    """The object of this kind in the next few words. If `early`, they are known on entry."""
    if is_group(kind):
        return kind._make(received(code, part, names, early) for part in annotations(kind).values())
    if kind in NUMBERS:
        number = Value(code, FLOAT if kind is float else INT, next(names))
        return number != 0 if kind is bool else number
    own = [next(names) for _ in word_types(kind)]
    return Array(code, kind, own) if isinstance(kind, Layout) else Reference(code, kind, own, early)


def sent(code: Code, kind: Any, thing: Any) -> list[str]:
    """Its words, each with its type."""
    if is_group(kind):
        pairs = zip(annotations(kind).values(), thing, strict=True)
        return [word for part, own in pairs for word in sent(code, part, own)]
    if kind in NUMBERS:
        return [f"{form} {code.operand(thing, form)}" for form in word_types(kind)]
    if thing._kind != kind:
        raise TypeError(f"{thing._kind} cannot serve as {kind}")
    return [f"{form} {name}" for form, name in zip(word_types(kind), thing._names, strict=True)]


def _element(code: Code, item: str, start: str, index: Any, early: bool = False) -> str:
    return code.do(f"getelementptr inbounds {item}, ptr {start}, i64 {code.operand(index, INT)}", early)


class Array:
    """Indices count from the start only. A slice has no step, and may be set to zero or to another."""

    def __init__(self, code: Code, kind: Layout, names: list[str]) -> None:
        self._code, self._kind, self._names = code, kind, names

    def _at(self, index: Any) -> str:
        return _element(self._code, self._kind.item, self._names[0], index)

    def __getitem__(self, index: Any) -> Any:
        code, item = self._code, self._kind.item
        if isinstance(index, tuple):
            return self[index[0]][index[1]]
        if self._kind.dimensions == 2:
            return Array(code, Layout(item, 1), [self._at(index * Value(code, INT, self._names[1]))])
        if isinstance(index, slice):
            return self if index.start is None else Array(code, self._kind, [self._at(index.start)])
        name = code.do(f"load {item}, ptr {self._at(index)}")
        return (
            Value(code, INT, code.do(f"sext i8 {name} to i64")) if item == "i8" else Value(code, item, name)
        )

    def __setitem__(self, index: Any, value: Any) -> None:
        code, item = self._code, self._kind.item
        if isinstance(index, tuple):
            self[index[0]][index[1]] = value
        elif self._kind.dimensions == 2:
            raise TypeError("set a slice of the row, with its length")
        elif isinstance(index, slice):
            self[index]._fill(index.stop if index.start is None else index.stop - index.start, value)
        else:
            name = code.operand(value, FLOAT if item == FLOAT else INT)
            name = code.do(f"trunc i64 {name} to i8") if item == "i8" else name
            code.lines.append(f"store {item} {name}, ptr {self._at(index)}")

    def _fill(self, count: Any, value: Any) -> None:
        code, size = self._code, self._code.operand(count * (1 if self._kind.item == "i8" else 8), INT)
        if isinstance(value, Array):
            name, (source,) = "llvm.memmove.p0.p0.i64", sent(code, self._kind, value)
        elif value == 0 or self._kind.item == "i8":
            name, source = "llvm.memset.p0.i64", f"i8 {int(value)}"
        else:
            raise TypeError("a slice can only be set to zero or to another")
        code.module[name] = f"declare void @{name}(ptr, {source.split()[0]}, i64, i1)"
        code.lines.append(f"call void @{name}(ptr {self._names[0]}, {source}, i64 {size}, i1 0)")


class Reference:
    """A record, a list of records, or a routine."""

    _code: Code
    _kind: Any
    _names: list[str]
    _early: bool

    def __init__(self, code: Code, kind: Any, names: list[str], early: bool) -> None:
        vars(self).update(_code=code, _kind=kind, _names=names, _early=early)

    def __getattr__(self, field: str) -> Any:
        code, kind, first = self._code, annotations(self._kind)[field], offsets(self._kind)[field]
        fixed = kind not in NUMBERS
        early, note, names = fixed and self._early, ", !invariant.load !{}" * fixed, []
        for k, form in enumerate(word_types(kind)):
            place = _element(code, INT, self._names[0], first + k, early)
            names.append(code.do(f"load {form}, ptr {place}{note}", early))
        found = received(code, kind, iter(names), early)
        if early:
            vars(self)[field] = found
        return found

    def __setattr__(self, field: str, value: Any) -> None:
        if (kind := annotations(self._kind)[field]) not in NUMBERS:
            raise TypeError(f"{field} is fixed")
        (word,) = sent(self._code, kind, value)
        place = _element(self._code, INT, self._names[0], offsets(self._kind)[field])
        self._code.lines.append(f"store {word}, ptr {place}")

    def __getitem__(self, index: Any) -> "Reference":
        name = self._code.do(f"load ptr, ptr {_element(self._code, INT, self._names[0], index)}")
        return Reference(self._code, typing.get_args(self._kind)[0], [name], False)

    def __call__(self, given: Array, found: Array) -> None:
        self._code.lines.append(f"call void {self._names[0]}(ptr {given._names[0]}, ptr {found._names[0]})")
