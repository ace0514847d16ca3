"""What the command line solves: a library case, a model file, or a Python file that builds a model."""

import difflib
import os
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gossip_jax import testlib
from gossip_jax.cli.creators import call_build, call_scenario_creator
from gossip_jax.errors import GossipError, ModelError, OptionError
from gossip_jax.formats.reading import is_data, read
from gossip_jax.model import Problem, as_problem


def check_target(target: str) -> None:
    if target in testlib.names() or os.path.isfile(target):
        return
    if target.endswith(".py") or os.sep in target or is_data(Path(target)):
        raise OptionError(f"there is no file {target}")
    close = difflib.get_close_matches(target, testlib.names(), 1)
    similar = f"did you mean {close[0]}? " if close else ""
    raise OptionError(f"unknown case {target!r}: {similar}`gossip-jax list` shows the library")


def load_target(
    target: str,
    scenarios: int | None,
    seed: int | None,
    options: dict[str, Any],
    first_stage: list[str] | None = None,
) -> Problem:
    """Return the target's problem. A Python file runs as a script would, but not as `__main__`."""
    check_target(target)
    if is_data(Path(target)):
        if options:
            raise OptionError(f"{target} takes no --option; the solver's own go in --solver-option")
        if seed is not None and scenarios is None:
            raise OptionError("for a model file, --seed needs --scenarios: it seeds a sample of an SMPS set")
        return read(target, first_stage, scenarios=scenarios, seed=seed or 0)
    if first_stage is not None:
        raise OptionError("--first-stage is for .nl and MPS files; any other model gives its own stages")
    options = dict(options) if seed is None else {**options, "seed": seed}
    if target in testlib.names():
        for reserved in options.keys() & {"name", "scenarios"}:
            raise OptionError(f"{target} has no option {reserved!r}")
        return as_problem(testlib.load(target, scenarios, **options))
    with _users_code(target):
        # from_pyomo names a problem after its creator's module, without the underscores.
        names = runpy.run_path(os.path.abspath(target), run_name=f"_{Path(target).stem.strip('_')}_")
        if callable(names.get("build")):
            size = {} if scenarios is None else {"scenarios": scenarios}
            return call_build(names["build"], options | size)
        if callable(names.get("scenario_creator")):
            return call_scenario_creator(names, scenarios, options)
        raise ModelError("it defines neither build() nor scenario_creator()")


@contextmanager
def _users_code(target: str) -> Iterator[None]:
    """Let the file import its neighbours, and turn its failures into one message that gives their line."""
    path = os.path.abspath(target)
    arguments = sys.argv
    sys.path.insert(0, os.path.dirname(os.path.realpath(path)))
    sys.argv = [target]
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == path]
        place = f"{target}, line {lines[-1]}" if lines else target
        cause = str(error) if isinstance(error, GossipError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SystemExit):
            cause = f'it exits ({error.code}): put script code under `if __name__ == "__main__":`'
        raise ModelError(f"{place}: {cause}") from error
    finally:
        sys.argv = arguments
