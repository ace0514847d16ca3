"""What the command line solves: a library case, a file with `build()`, or a file in mpi-sppy's convention."""

import difflib
import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gossip_jax import testlib
from gossip_jax.errors import GossipError, ModelError, OptionError
from gossip_jax.formats.pyomo import from_pyomo
from gossip_jax.model import Problem, as_problem


def check_target(target: str) -> None:
    if target in testlib.names() or os.path.isfile(target):
        return
    if target.endswith(".py") or os.sep in target:
        raise OptionError(f"there is no file {target}")
    similar = "".join(
        f"did you mean {name}? " for name in difflib.get_close_matches(target, testlib.names(), 1)
    )
    raise OptionError(f"unknown case {target!r}: {similar}`gossip-jax list` shows the library")


def load_target(target: str, scenarios: int | None, seed: int | None, options: dict[str, Any]) -> Problem:
    """A file's code is run, as `python FILE` would run it, except that `__name__` is not `"__main__"`."""
    check_target(target)
    options = dict(options) if seed is None else {**options, "seed": seed}
    if target in testlib.names():
        for reserved in options.keys() & {"name", "scenarios"}:
            raise OptionError(f"{target} has no option {reserved!r}")
        return as_problem(testlib.load(target, scenarios, **options))
    with _users_code(target):
        # from_pyomo names a problem after its creator's module, without the underscores.
        names = runpy.run_path(os.path.abspath(target), run_name=f"_{Path(target).stem.strip('_')}_")
        if callable(names.get("build")):
            return _built(
                names["build"], options if scenarios is None else {**options, "scenarios": scenarios}
            )
        if callable(names.get("scenario_creator")):
            return _created(names, scenarios, options)
        raise ModelError("it defines neither build() nor scenario_creator()")


@contextmanager
def _users_code(target: str) -> Iterator[None]:
    """Let the file import its neighbours, and turn its failures into one message that gives their line."""
    path, arguments = os.path.abspath(target), sys.argv
    sys.path.insert(0, os.path.dirname(os.path.realpath(path)))
    sys.argv = [target]
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path
        ]
        place = f"{target}, line {lines[-1]}" if lines else target
        cause = str(error) if isinstance(error, GossipError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SystemExit):
            cause = f'it exits ({error.code}): put script code under `if __name__ == "__main__":`'
        raise ModelError(f"{place}: {cause}") from error
    finally:
        sys.argv = arguments


def _check_call(function: Callable[..., Any], name: str, *args: Any, **kwargs: Any) -> None:
    try:
        inspect.signature(function).bind_partial(*args, **kwargs)  # an unknown name is the likelier fault
        inspect.signature(function).bind(*args, **kwargs)
    except TypeError as error:
        raise OptionError(f"{name}(): {error}; --scenarios, --seed and --option give its arguments") from None


def _built(build: Callable[..., Any], options: dict[str, Any]) -> Problem:
    _check_call(build, "build", **options)
    model = build(**options)
    if model is None:
        raise ModelError("build() returned nothing: it must return the model")
    return from_pyomo(model) if hasattr(model, "component_objects") else as_problem(model)


def _created(names: dict[str, Any], scenarios: int | None, options: dict[str, Any]) -> Problem:
    creator = names["scenario_creator"]
    if not callable(names.get("scenario_names_creator")):
        raise ModelError(
            "it has scenario_creator() but no scenario_names_creator(num_scens) to list the names"
        )
    if scenarios is None:
        raise OptionError("a file with scenario_creator() needs --scenarios")
    if "num_scens" in inspect.signature(creator).parameters:
        options = {"num_scens": scenarios, **options}
    if "inparser_adder" in names and "kw_creator" in names:
        options = _configured(names, scenarios, options)
    _check_call(creator, "scenario_creator", "name", **options)
    return from_pyomo(creator, names["scenario_names_creator"](scenarios), **options)


def _configured(names: dict[str, Any], scenarios: int, options: dict[str, Any]) -> dict[str, Any]:
    """The creator's arguments as mpi-sppy derives them, and the options that the creator takes itself."""
    from mpisppy.utils.config import Config

    config = Config()
    names["inparser_adder"](config)
    config.quick_assign("num_scens", int, scenarios)
    declared = {name: value for name, value in options.items() if name in config}
    for name, value in declared.items():
        config[name] = value
    accepted = inspect.signature(names["scenario_creator"]).parameters
    direct = {name: value for name, value in options.items() if name in accepted or name not in declared}
    return names["kw_creator"](config) | direct
