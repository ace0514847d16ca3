"""`@kernel`: a function run as machine code, without the GIL. A file's kernels are compiled together."""

import ast
import ctypes
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from gossip_jax.compiler import faults, machine
from gossip_jax.compiler.arguments import writer
from gossip_jax.compiler.dialects import HOST
from gossip_jax.compiler.layouts import word_types
from gossip_jax.compiler.translation import Translation, parameters, result_type, symbol
from gossip_jax.compiler.values import FLOAT, INT

F = TypeVar("F", bound=Callable[..., Any])
_CTYPES: dict[str, Any] = {FLOAT: ctypes.c_double, INT: ctypes.c_int64, "ptr": ctypes.c_void_p, "void": None}
_modules: dict[str, None] = {}


class Kernel:
    """What `@kernel` makes of a function."""

    is_kernel = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function
        functools.update_wrapper(self, function)

    @functools.cached_property
    def kinds(self) -> tuple[Any, ...]:
        return tuple(parameters(self.__wrapped__).values())

    @functools.cached_property
    def machine_code(self) -> Callable[..., Any]:
        """Return the compiled function, which takes the words of the arguments."""
        function = self.__wrapped__
        machine.load(function.__module__, unit_of)
        forms = [result_type(function), *(form for kind in self.kinds for form in word_types(kind, HOST))]
        prototype = ctypes.CFUNCTYPE(*(_CTYPES[form] for form in forms))
        call = prototype(machine.address(symbol(function)))
        return faults.raising(call) if HOST.checked else call

    def __call__(self, *arguments: Any) -> Any:
        """Run as Python, which only a `portable` kernel is fit for."""
        return self.__wrapped__(*arguments)


def bound(function: Any, *arguments: Any) -> Callable[..., Any]:
    """Prepare a call of the machine code, while the caller keeps the arguments alive.

    Any numbers that end the kernel's arguments may be left for the call itself.
    """
    return functools.partial(function.machine_code, *writer(function.kinds[: len(arguments)])(arguments))


def kernel(function: F) -> F:
    """Mark a function as a kernel. `translation` says what it may hold, and `layouts` what it may take."""
    _modules[function.__module__] = None
    return cast(F, Kernel(function))


def definitions(module: str) -> dict[Callable[..., Any], ast.FunctionDef]:
    """Return the syntax tree of each kernel of an imported module, by its Python function."""
    source = sys.modules[module]
    trees = [tree for tree in ast.parse(inspect.getsource(source)).body if isinstance(tree, ast.FunctionDef)]
    functions = [getattr(source, tree.name) for tree in trees]
    return {f.__wrapped__: tree for f, tree in zip(functions, trees, strict=True) if isinstance(f, Kernel)}


def unit_of(name: str) -> machine.Unit:
    """Translate the kernels of an imported module."""
    unit = machine.Unit({}, [])
    for function, tree in definitions(name).items():
        homes = {callee.__module__ for callee, _ in Translation(unit.module, function, tree, HOST).calls}
        unit.needs.extend(sorted(homes - {name, *unit.needs}))
    return unit


def modules() -> list[str]:
    """Return the modules with kernels that have been imported, each after the ones that it imports."""
    return list(_modules)
