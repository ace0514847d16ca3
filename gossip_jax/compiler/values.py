"""A function's text in LLVM's language, and the numbers in it. Arithmetic on them appends to the text."""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from gossip_jax.compiler.dialects import Dialect

BOOL, INT, FLOAT = "i1", "i64", "double"
_RANK = {BOOL: 0, INT: 1, FLOAT: 2}
_CONVERSIONS = {(BOOL, INT): "zext", (BOOL, FLOAT): "uitofp", (INT, FLOAT): "sitofp"}


class Code:
    """One function, whose numbers are vectors of so many lanes if `width` is above 1."""

    def __init__(
        self, module: dict[str, str], dialect: Dialect, width: int = 1, result: str = "void"
    ) -> None:
        self.module = module  # its declarations and functions, by name
        self.dialect = dialect
        self.width = width
        self.result = result
        self.place = ""  # in the source, of the statement at hand
        self.entry: list[str] = []  # runs before all else
        self.lines: list[str] = []
        self.tail: list[str] = []  # blocks that leave the function after a fault
        self.origin: dict[str, str] = {}  # of an address that is an offset from another
        self.written: set[str] = set()  # the origins of the addresses that may be written to
        self.exits: dict[tuple[str, ...], str] = {}  # the labels of the blocks in `tail`
        self._known: dict[str, str] = {}  # in this block
        self._count = 0

    def name(self) -> str:
        self._count += 1
        return f"%v{self._count}"

    def type(self, kind: str) -> str:
        return kind if self.width == 1 else f"<{self.width} x {kind}>"

    def do(self, text: str, early: bool = False) -> str:
        """Append an instruction, and return the name of its result."""
        name = self.name()
        (self.entry if early else self.lines).append(f"{name} = {text}")
        return name

    def pure(self, kind: str, text: str) -> "Traced":
        """Append an instruction without side effects, unless this block already has it."""
        if text not in self._known:
            self._known[text] = self.do(text)
        return Traced(self, kind, self._known[text])

    def begin(self, label: str) -> None:
        self.lines.append(f"{label[1:]}:")
        self._known = {}

    def origin_of(self, address: str) -> str:
        return self.origin.get(address, address)

    def jump(self, label: str, following: str) -> None:
        """End this block with a jump, and begin the `following` one."""
        self.lines.append(f"br label {label}")
        self.begin(following)

    def branch(self, condition: Any, yes: str, no: str, following: str) -> None:
        test = self.operand(condition if kind_of(condition) == BOOL else condition != 0, BOOL)
        self.lines.append(f"br i1 {test}, label {yes}, label {no}")
        self.begin(following)

    def repeat(self, count: Any, body: Callable[["Traced"], None]) -> None:
        """Append a loop that runs `body` for each number of `range(count)`."""
        counter = self.do(f"alloca {INT}", early=True)
        test, inside, after = (self.name() for _ in range(3))
        self.lines.append(f"store {INT} 0, ptr {counter}")
        self.jump(test, test)
        k = Traced(self, INT, self.do(f"load {INT}, ptr {counter}"))
        self.branch(k < count, inside, after, inside)
        body(k)
        self.lines.append(f"store {(k + 1).typed}, ptr {counter}")
        self.jump(test, after)

    def operand(self, x: Any, kind: str, width: int | None = None) -> str:
        """Return the text of a number as this kind, which is no narrower than its own."""
        own = kind_of(x)
        if _RANK[own] > _RANK[kind]:
            raise TypeError(f"a number of type {own} cannot serve as {kind}")
        if isinstance(x, Traced):
            if own != kind:
                x = self.pure(kind, f"{_CONVERSIONS[own, kind]} {x.typed} to {self.type(kind)}")
            return x.name
        text = "0x" + struct.pack(">d", x).hex() if kind == FLOAT else str(int(x))
        return text if (width or self.width) == 1 else f"splat ({kind} {text})"

    def define(self, name: str, parameters: str, linkage: str = "", apart: bool = False) -> None:
        """Add the function to its module. One that is kept `apart` is never copied into its callers."""
        traits = "nounwind noinline" if apart else "nounwind"
        body = "\n".join([*self.entry, *self.lines, *self.tail])
        self.module[name] = f'define {linkage} {self.result} @"{name}"({parameters}) {traits} {{\n{body}\n}}'


def kind_of(x: Any) -> str:
    if isinstance(x, Traced):
        return x.kind
    if isinstance(x, bool | np.bool_):
        return BOOL
    if isinstance(x, int | np.integer):
        return INT
    if isinstance(x, float):
        return FLOAT
    raise TypeError(f"{x!r} is not a number")


def code_of(*numbers: Any) -> Code | None:
    """Return the function that the numbers belong to, or None if all are constants."""
    return next((x.code for x in numbers if isinstance(x, Traced)), None)


def widest(code: Code, least: str, *numbers: Any) -> str:
    kind = max(least, *map(kind_of, numbers), key=_RANK.__getitem__)
    return FLOAT if kind == INT and code.width > 1 else kind  # processors have few integer vector operations


def _binary(least: str, whole: str, real: str, result: str = "", swapped: bool = False) -> Callable[..., Any]:
    def apply(a: "Traced", b: Any) -> Any:
        if isinstance(b, np.ndarray):
            return NotImplemented
        code = a.code
        kind = widest(code, least, a, b)
        instruction = real if kind == FLOAT else whole
        if not instruction:
            raise TypeError(f"{whole} takes whole numbers")
        x, y = (code.operand(number, kind) for number in ((b, a) if swapped else (a, b)))
        return code.pure(result or kind, f"{instruction} {code.type(kind)} {x}, {y}")

    return apply


def _both_ways(least: str, whole: str, real: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _binary(least, whole, real), _binary(least, whole, real, swapped=True)


class Traced:
    """A number that is known only when the code runs."""

    __array_priority__ = 1000  # NumPy's scalars leave their operators to ours

    def __init__(self, code: Code, kind: str, name: str) -> None:
        self.code = code
        self.kind = kind
        self.name = name

    @property
    def typed(self) -> str:
        return f"{self.code.type(self.kind)} {self.name}"

    __add__, __radd__ = _both_ways(INT, "add nsw", "fadd")
    __sub__, __rsub__ = _both_ways(INT, "sub nsw", "fsub")
    __mul__, __rmul__ = _both_ways(INT, "mul nsw", "fmul")
    __truediv__, __rtruediv__ = _both_ways(FLOAT, "", "fdiv")
    __and__, __rand__ = _both_ways(BOOL, "and", "")
    __or__, __ror__ = _both_ways(BOOL, "or", "")
    __xor__, __rxor__ = _both_ways(BOOL, "xor", "")
    __lt__ = _binary(INT, "icmp slt", "fcmp olt", BOOL)
    __le__ = _binary(INT, "icmp sle", "fcmp ole", BOOL)
    __gt__ = _binary(INT, "icmp sgt", "fcmp ogt", BOOL)
    __ge__ = _binary(INT, "icmp sge", "fcmp oge", BOOL)
    __eq__ = _binary(BOOL, "icmp eq", "fcmp oeq", BOOL)
    __ne__ = _binary(BOOL, "icmp ne", "fcmp une", BOOL)

    def __neg__(self) -> "Traced":
        return self.code.pure(FLOAT, f"fneg {self.typed}") if self.kind == FLOAT else 0 - self

    def __invert__(self) -> "Traced":
        if self.kind != BOOL:
            raise TypeError("~ takes a condition")
        return self ^ True

    def __abs__(self) -> "Traced":
        return intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("this number is known only when the code runs")


def where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Traced):
        return a if condition else b
    code = condition.code
    kind = widest(code, BOOL, a, b)
    test = code.operand(condition, BOOL)
    x = code.operand(a, kind)
    y = code.operand(b, kind)
    form = code.type(kind)
    return a if x == y else code.pure(kind, f"select {code.type(BOOL)} {test}, {form} {x}, {form} {y}")


def negation(condition: Any) -> Any:
    return condition == 0 if kind_of(condition) != BOOL or not code_of(condition) else ~condition


def _owner(numbers: tuple[Any, ...]) -> Code:
    return next(x.code for x in numbers if isinstance(x, Traced))


def _call(code: Code, name: str, numbers: tuple[Any, ...]) -> Traced:
    form = code.type(FLOAT)
    code.module.setdefault(name, f'declare {form} @"{name}"({", ".join([form] * len(numbers))}) nounwind')
    arguments = ", ".join(f"{form} {code.operand(x, FLOAT)}" for x in numbers)
    return code.pure(FLOAT, f'call {form} @"{name}"({arguments}) memory(none) willreturn')


def intrinsic(name: str, *numbers: Any) -> Traced:
    """Call an exact function that LLVM knows."""
    code = _owner(numbers)
    return _call(code, f"llvm.{name}.{'f64' if code.width == 1 else f'v{code.width}f64'}", numbers)


def library(name: str, *numbers: Any) -> Traced:
    """Call a function of the C library, on each lane in turn."""
    code = _owner(numbers)
    if code.width == 1:
        return _call(code, name, numbers)
    wide = f"{name}.{code.width}"
    if wide not in code.module:
        form = code.type(FLOAT)
        each = Code(code.module, code.dialect, result=form)
        result = "poison"
        for lane in range(code.width):
            own = [each.pure(FLOAT, f"extractelement {form} %a{k}, i32 {lane}") for k in range(len(numbers))]
            result = each.do(f"insertelement {form} {result}, {library(name, *own).typed}, i32 {lane}")
        each.lines.append(f"ret {form} {result}")
        each.define(wide, ", ".join(f"{form} %a{k}" for k in range(len(numbers))), "internal")
    return _call(code, wide, numbers)
