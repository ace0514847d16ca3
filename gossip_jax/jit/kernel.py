"""`@kernel`: a function run as machine code, without the GIL. A file's kernels are compiled together."""

import ast
import ctypes
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from gossip_jax.jit import machine
from gossip_jax.jit.layouts import word_types, writer
from gossip_jax.jit.translation import Translation, parameters, result_type, symbol
from gossip_jax.jit.values import FLOAT, INT

F = TypeVar("F", bound=Callable[..., Any])
_CTYPES: dict[str, Any] = {FLOAT: ctypes.c_double, INT: ctypes.c_int64, "ptr": ctypes.c_void_p, "void": None}
_modules: dict[str, None] = {}


class _Kernel:
    is_kernel = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function
        functools.update_wrapper(self, function)

    @functools.cached_property
    def _entry(self) -> tuple[Callable[..., Any], Callable[..., list[Any]]]:
        function = self.__wrapped__
        load(function.__module__)
        kinds = list(parameters(function).values())
        forms = [result_type(function), *(form for kind in kinds for form in word_types(kind))]
        prototype = ctypes.CFUNCTYPE(*(_CTYPES[form] for form in forms))
        return prototype(machine.address(symbol(function))), writer(kinds)

    def __call__(self, *arguments: Any) -> Any:
        """As Python, which only a `portable` one is fit for."""
        return self.__wrapped__(*arguments)


def bound(function: Any, *arguments: Any) -> Callable[[], Any]:
    """A call of the machine code that is ready to be made, while the caller keeps the arguments alive."""
    entry, write = function._entry
    return functools.partial(entry, *write(arguments))


def kernel(function: F) -> F:
    """`translation` says what the function may hold, and `layouts` what it may take."""
    _modules[function.__module__] = None
    return cast(F, _Kernel(function))


def _unit(name: str) -> machine.Unit:
    source, unit = sys.modules[name], machine.Unit({}, [])
    for tree in ast.parse(inspect.getsource(source)).body:
        if isinstance(tree, ast.FunctionDef) and isinstance(found := getattr(source, tree.name), _Kernel):
            homes = {
                callee.__module__ for callee in Translation(unit.module, found.__wrapped__, tree).callees
            }
            unit.needs.extend(sorted(homes - {name, *unit.needs}))
    return unit


def prepare(module: str, aside: bool = False) -> None:
    """See `machine.prepare`."""
    machine.prepare(module, _unit, aside)


def load(module: str) -> None:
    """Make the kernels of an imported module ready to run."""
    machine.load(module, _unit)


def modules() -> list[str]:
    """Those with kernels that have been imported, each after the ones that it imports."""
    return list(_modules)
