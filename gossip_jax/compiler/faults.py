"""The debug mode: a kernel that meets a bad index notes its place and returns, and so do its callers."""

import ctypes
from collections.abc import Callable
from typing import Any

from gossip_jax.compiler.values import BOOL, FLOAT, INT, Code, Traced

SYMBOL = "gossip_jax.fault"
place = ctypes.c_char_p()  # of the bad index, until it is raised


def _leave_unless(code: Code, condition: str, before_leaving: list[str]) -> None:
    code.module.setdefault(SYMBOL, f'@"{SYMBOL}" = external global ptr')
    going_on = code.name()
    key = tuple(before_leaving)
    if key not in code.exits:
        code.exits[key] = code.name()
        result = {"void": "void", FLOAT: "double 0.0"}.get(code.result, f"{code.result} 0")
        code.tail += [f"{code.exits[key][1:]}:", *before_leaving, f"ret {result}"]
    code.branch(Traced(code, BOOL, condition), going_on, code.exits[key], going_on)


def check(code: Code, index: Any, relation: str, limit: Any) -> None:
    """Require `0 <= index < limit` if the relation is "ult", or `0 <= index <= limit` if it is "ule"."""
    text = f'[{len(code.place) + 1} x i8] c"{code.place}\\00"'
    code.module.setdefault(code.place, f'@"{code.place}" = private constant {text}')
    holds = code.do(f"icmp {relation} i64 {code.operand(index, INT)}, {code.operand(limit, INT)}")
    _leave_unless(code, holds, [f'store ptr @"{code.place}", ptr @"{SYMBOL}"'])


def pass_on(code: Code) -> None:
    """Leave the function if the kernel that it has just called has noted a bad index."""
    noted = code.do(f'load ptr, ptr @"{SYMBOL}"')
    _leave_unless(code, code.do(f"icmp eq ptr {noted}, null"), [])


def raising(call: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a call of machine code, so that a bad index is an `IndexError`."""

    def checked(*words: Any) -> Any:
        result = call(*words)
        if noted := place.value:
            place.value = None
            raise IndexError(f"an index is out of range in {noted.decode()}")
        return result

    return checked
