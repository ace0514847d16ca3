"""Users can name every type that a public function hands them."""

import ast
import dataclasses
import inspect
import re
import sys
import typing
from importlib import import_module

import gossip_jax as gj

MODULES = [gj, *(thing for name in gj.__all__ if inspect.ismodule(thing := getattr(gj, name)))]
EXPORTED = [getattr(module, name) for module in MODULES for name in module.__all__]


def classes_in(annotation, module):
    """Names in quotes that the module imports only for type checkers are skipped."""
    if isinstance(annotation, typing.ForwardRef):
        annotation = annotation.__forward_arg__
    if isinstance(annotation, str):
        named = (getattr(sys.modules[module], word, None) for word in re.findall(r"\w+", annotation))
        return [found for thing in named if not isinstance(thing, str) for found in classes_in(thing, module)]
    inner = [found for part in typing.get_args(annotation) for found in classes_in(part, module)]
    return [annotation] if inspect.isclass(annotation) and not inner else inner


def handed_out(thing):
    """The classes that a function returns, or that a class's public fields, properties and methods do."""
    if isinstance(thing, property):
        thing = thing.fget
    if inspect.isfunction(thing):
        return classes_in(thing.__annotations__.get("return"), thing.__module__)
    found = []
    for base in thing.__mro__ if inspect.isclass(thing) else ():
        if base.__module__.startswith("gossip_jax"):
            record = dataclasses.is_dataclass(base) or issubclass(base, tuple)
            for name, annotation in inspect.get_annotations(base).items() if record else ():
                found += [] if name.startswith("_") else classes_in(annotation, base.__module__)
            members = (getattr(base, name) for name in vars(base) if not name.startswith("_"))
            found += [
                kind for member in members if not inspect.isclass(member) for kind in handed_out(member)
            ]
    return found


def test_the_types_that_public_functions_return_are_exported():
    missing = {
        f"{kind.__module__}.{kind.__name__}, from {thing.__name__}"
        for thing in EXPORTED
        if thing is not gj.Problem  # it is only to be passed on
        for kind in handed_out(thing)
        if kind.__module__.startswith("gossip_jax") and kind not in EXPORTED
    }
    assert not missing, "\n".join(sorted(missing))
    assert gj.Stats in handed_out(gj.Result) and gj.StepStats in handed_out(gj.Stats)


def test_type_checkers_see_the_names_that_are_exported():
    source = ast.parse(inspect.getsource(gj))
    block = next(node for node in source.body if isinstance(node, ast.If))
    seen = {alias.asname: line.module for line in block.body for alias in line.names}
    assert sorted(seen) == gj.__all__
    assert all(getattr(import_module(home), name) is getattr(gj, name) for name, home in seen.items())
