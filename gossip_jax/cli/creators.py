"""Calling a user's `build()` or, in mpi-sppy's convention, `scenario_creator()`."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.formats.pyomo import from_pyomo
from gossip_jax.model import Problem, as_problem


def _check_call(function: Callable[..., Any], name: str, *args: Any, **kwargs: Any) -> None:
    try:
        inspect.signature(function).bind_partial(*args, **kwargs)  # an unknown name is the likelier fault
        inspect.signature(function).bind(*args, **kwargs)
    except TypeError as error:
        raise OptionError(f"{name}(): {error}; --scenarios, --seed and --option give its arguments") from None


def call_build(build: Callable[..., Any], options: dict[str, Any]) -> Problem:
    _check_call(build, "build", **options)
    model = build(**options)
    if model is None:
        raise ModelError("build() returned nothing: it must return the model")
    return from_pyomo(model) if hasattr(model, "component_objects") else as_problem(model)


def call_scenario_creator(names: dict[str, Any], scenarios: int | None, options: dict[str, Any]) -> Problem:
    """Call `scenario_creator()` for each scenario. `names` are the file's globals."""
    creator = names["scenario_creator"]
    if not callable(names.get("scenario_names_creator")):
        raise ModelError(
            "it has scenario_creator() but no scenario_names_creator(num_scens) to list the names"
        )
    if scenarios is None:
        raise OptionError("a file with scenario_creator() needs --scenarios")
    parameters = inspect.signature(creator).parameters
    if "num_scens" in parameters:
        options = {"num_scens": scenarios, **options}
    has_config = "inparser_adder" in names and "kw_creator" in names
    config = _config(names, scenarios, options) if has_config else None
    try:
        if config is not None:
            direct = {key: value for key, value in options.items() if key in parameters or key not in config}
            options = names["kw_creator"](config) | direct
        _check_call(creator, "scenario_creator", "name", **options)
        return from_pyomo(creator, names["scenario_names_creator"](scenarios), **options)
    except (AttributeError, TypeError) as error:
        values = {key: p.default for key, p in parameters.items()} | options if config is None else config
        if advice := _missing(error, [key for key in values if values[key] is None]):
            raise OptionError(advice).with_traceback(error.__traceback__) from None
        raise


def _config(names: dict[str, Any], scenarios: int, options: dict[str, Any]) -> Any:
    """Return mpi-sppy's configuration, with the given options that the file declares or mentions."""
    from mpisppy.utils.config import Config

    config = Config()
    names["inparser_adder"](config)
    config.quick_assign("num_scens", int, scenarios)
    mentioned = set(re.findall(r"\w+", Path(names["__file__"]).read_text("utf-8", "replace")))
    for name, value in options.items():
        if name in config or name in mentioned:
            config.quick_assign(name, None, value)
    return config


def _missing(error: Exception, unset: list[str]) -> str | None:
    """Return what to say if the error comes of an option that was not given."""
    if found := re.search(r"'Config' object has no attribute '(\w+)'", str(error)):
        return f"it needs the option {found[1]}: give --option {found[1]}=VALUE"
    if unset and "None" in str(error):
        wanted = " or ".join(f"--option {name}=VALUE" for name in unset)
        return f"an option that it needs seems to have no value ({error}): give {wanted}"
    return None
