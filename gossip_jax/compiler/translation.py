"""From a Python function to LLVM's text.

The statements are assignment, `if`, `while`, `for` over a `range`, `break`, `continue` and `return`.
Expressions are evaluated by Python itself on `Traced` numbers, so a kernel can call any function that does
not branch on one. A variable keeps the type of its first value.
"""

import ast
import builtins
import operator
from collections import Counter
from collections.abc import Callable
from typing import Any

from gossip_jax.compiler import faults
from gossip_jax.compiler.dialects import Dialect
from gossip_jax.compiler.layouts import NUMBERS, annotations, word_types
from gossip_jax.compiler.references import Array, Reference, received, sent
from gossip_jax.compiler.values import BOOL, FLOAT, INT, Code, Traced, kind_of, negation, where

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.USub: operator.neg,
    ast.Not: negation,
}
# As in Python, the first operand wins if either is NaN.
_BUILTINS = vars(builtins) | {"min": lambda a, b: where(b < a, b, a), "max": lambda a, b: where(b > a, b, a)}
_KINDS = {form: kind for kind, form in NUMBERS.items()}


def symbol(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


def parameters(function: Callable[..., Any]) -> dict[str, Any]:
    return {name: kind for name, kind in annotations(function).items() if name != "return"}


def result_type(function: Callable[..., Any]) -> str:
    return {float: FLOAT, int: INT, bool: INT}.get(annotations(function)["return"], "void")


class _Variable:
    def __init__(self, code: Code, first: Any) -> None:
        self._code = code
        self._kind = first._kind if isinstance(first, Array | Reference) else _KINDS[kind_of(first)]
        self._forms = word_types(self._kind, code.dialect)
        self._places = [code.do(f"alloca {form}", early=True) for form in self._forms]

    def get(self) -> Any:
        pairs = zip(self._forms, self._places, strict=True)
        names = [self._code.do(f"load {form}, ptr {place}") for form, place in pairs]
        return received(self._code, self._kind, iter(names), early=False)

    def set(self, value: Any) -> None:
        if self._kind is bool and kind_of(value) != BOOL:
            raise TypeError("a condition cannot hold a number")
        if isinstance(value, Array):  # writes through the variable cannot be traced back to it
            value.mark_written()
        for word, place in zip(sent(self._code, self._kind, value), self._places, strict=True):
            self._code.lines.append(f"store {word}, ptr {place}")


class Translation:
    """A function that has been added to a module. `calls` lists its callees, with their words' origins."""

    def __init__(
        self, module: dict[str, str], function: Callable[..., Any], tree: ast.FunctionDef, dialect: Dialect
    ) -> None:
        self.code = Code(module, dialect, result=result_type(function))
        self.function = function
        self.calls: list[tuple[Callable[..., Any], list[str]]] = []
        self.words: list[str] = []  # the names of its own
        self._loops: list[tuple[str, str]] = []  # where `continue` and `break` go
        stored = [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
        self._stores = Counter([*stored, *parameters(function)])
        self._names: dict[str, Any] = {}
        words: list[str] = []
        for name, kind in parameters(function).items():
            forms = word_types(kind, dialect)
            own = [self.code.name() for _ in forms]
            self.words += own
            words += map(" ".join, zip(forms, own, strict=True))
            self._bind(name, received(self.code, kind, iter(own), early=True))
        self._block(tree.body)
        self.code.lines.append("ret void" if self.code.result == "void" else "unreachable")
        self.code.define(symbol(function), ", ".join(words))

    def _block(self, statements: list[ast.stmt]) -> None:
        outer = self.code.place
        for statement in statements:
            self.code.place = f"{symbol(self.function)}, line {statement.lineno}"
            try:
                self._statement(statement)
            except (TypeError, KeyError) as error:
                if not hasattr(error, "__notes__"):
                    error.add_note(f"in {self.code.place}: {ast.unparse(statement).splitlines()[0]}")
                raise
        self.code.place = outer

    def _statement(self, node: ast.stmt) -> None:
        code = self.code
        match node:
            case ast.Expr(value):
                self._value(value)
            case ast.Assign(targets, value):
                found = self._value(value)
                for target in targets:
                    self._assign(target, found)
            case ast.AugAssign(target, op, value):
                self._assign(target, _OPERATORS[type(op)](self._value(target), self._value(value)))
            case ast.If(test, body, otherwise):
                self._either(self._value(test), lambda: self._block(body), lambda: self._block(otherwise))
            case ast.While(test, body, []):
                self._loop(lambda: self._value(test), lambda: self._block(body), lambda: None)
            case ast.For(target, ast.Call(ast.Name("range"), arguments), body, []):
                self._count(target, [self._value(argument) for argument in arguments], body)
            case ast.Continue() | ast.Break():
                again, after = self._loops[-1]
                code.jump(after if isinstance(node, ast.Break) else again, code.name())
            case ast.Return(value):
                kind = annotations(self.function)["return"]
                code.lines.append(f"ret {sent(code, kind, self._value(value))[0]}" if value else "ret void")
                code.begin(code.name())
            case _:
                raise TypeError(f"a kernel cannot hold `{ast.unparse(node)}`")

    def _bind(self, name: str, value: Any) -> None:
        if self._stores[name] == 1:
            self._names[name] = value
            return
        if name not in self._names:
            self._names[name] = _Variable(self.code, value)
        self._names[name].set(value)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._bind(name, value)
            case ast.Tuple(parts):
                for part, own in zip(parts, value, strict=True):
                    self._assign(part, own)
            case ast.Subscript(owner, index):
                self._value(owner)[self._value(index)] = value
            case ast.Attribute(owner, field):
                setattr(self._value(owner), field, value)
            case _:
                raise TypeError(f"a kernel cannot assign to `{ast.unparse(target)}`")

    def _either(self, condition: Any, first: Callable[[], Any], second: Callable[[], Any]) -> None:
        yes, no, after = (self.code.name() for _ in range(3))
        self.code.branch(condition, yes, no, yes)
        first()
        self.code.jump(after, no)
        second()
        self.code.jump(after, after)

    def _loop(self, test: Callable[[], Any], body: Callable[[], Any], step: Callable[[], Any]) -> None:
        inside, again, after = (self.code.name() for _ in range(3))
        self.code.branch(test(), inside, after, inside)
        self._loops.append((again, after))
        body()
        self._loops.pop()
        self.code.jump(again, again)
        step()
        self.code.branch(test(), inside, after, after)

    def _count(self, target: ast.expr, limits: list[Any], body: list[ast.stmt]) -> None:
        """Write a loop over `range(*limits)`, whose step must be a constant."""
        start, stop = (0, limits[0]) if len(limits) == 1 else limits[:2]
        step = limits[2] if len(limits) == 3 else 1
        counter = _Variable(self.code, 0)
        counter.set(start)

        def inside() -> None:
            self._assign(target, counter.get())
            self._block(body)

        going = operator.lt if step > 0 else operator.gt
        self._loop(lambda: going(counter.get(), stop), inside, lambda: counter.set(counter.get() + step))

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name) if name in self._stores:
                found = self._names[name]
                return found.get() if isinstance(found, _Variable) else found
            case ast.Name(name):
                return self.function.__globals__.get(name, _BUILTINS.get(name))
            case ast.Attribute(owner, field):
                return getattr(self._value(owner), field)
            case ast.Subscript(owner, index):
                return self._value(owner)[self._value(index)]
            case ast.Slice(start, stop, None):
                return slice(*(end and self._value(end) for end in (start, stop)))
            case ast.Tuple(parts):
                return tuple(map(self._value, parts))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._value(operand))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return _OPERATORS[type(op)](self._value(left), self._value(right))
            case ast.BoolOp(op, parts):
                return self._short_circuit(isinstance(op, ast.And), parts)
            case ast.Call(function, arguments, []):
                return self._call(self._value(function), [self._value(argument) for argument in arguments])
        raise TypeError(f"a kernel cannot hold `{ast.unparse(node)}`")

    def _short_circuit(self, conjunction: bool, parts: list[ast.expr]) -> Traced:
        """Write an `and` or an `or`, whose operands must be conditions."""
        outcome = _Variable(self.code, True)
        after = self.code.name()
        for part in parts:
            found = self._value(part)
            outcome.set(found)
            more = self.code.name()
            self.code.branch(found, *((more, after) if conjunction else (after, more)), more)
        self.code.jump(after, after)
        return outcome.get()

    def _call(self, function: Any, arguments: list[Any]) -> Any:
        if not getattr(type(function), "is_kernel", False):
            return function(*arguments)
        code = self.code
        inner = function.__wrapped__
        pairs = zip(parameters(inner).values(), arguments, strict=True)
        words = [word for kind, argument in pairs for word in sent(code, kind, argument)]
        self.calls.append((inner, [code.origin_of(word.split()[1]) for word in words]))
        head = f'{result_type(inner)} @"{symbol(inner)}"'
        forms = ", ".join(word.split()[0] for word in words)
        code.module.setdefault(symbol(inner), f"declare {head}({forms}) nounwind")
        call = f"call {head}({', '.join(words)})"
        result = None
        if result_type(inner) == "void":
            code.lines.append(call)
        else:
            result = received(code, annotations(inner)["return"], iter([code.do(call)]), False)
        if code.dialect.checked:
            faults.pass_on(code)
        return result
