"""`gossip-jax STUB -AMPL`: the protocol by which AMPL, Pyomo and JuMP run a solver."""

import sys
from pathlib import Path
from typing import Any

import gossip_jax as gj
from gossip_jax.cli.ampl_options import given_options, listing
from gossip_jax.cli.cache import configure_cache
from gossip_jax.cli.exits import Exit
from gossip_jax.formats.nl.records import opened
from gossip_jax.formats.nl.solution import FAILURE, result_code, write_solution
from gossip_jax.formats.reading import read_nl
from gossip_jax.formats.source import Source, split_name
from gossip_jax.formats.storage import check_writable
from gossip_jax.model import Problem
from gossip_jax.reporting.text import number, percent, printable, version
from gossip_jax.runtime.options import checked_options


def run(words: list[str]) -> Exit:
    """Callers read the .sol file only after exit code 0, so every answer has that code, a refusal too."""
    if words == ["-="]:
        print(listing())
        return Exit.solved
    stub, *settings = [word for word in words if word not in ("-AMPL", "-s")] or [""]
    if not stub:
        raise gj.OptionError("-AMPL needs a model: gossip-jax MODEL.nl -AMPL [NAME=VALUE ...]")
    options: dict[str, Any] = {"verbose": True} | given_options(settings)
    first_stage, cache = options.pop("first_stage", None), options.pop("cache", True)
    checked_options({"method": "auto", **options})
    model = Path(stub if split_name(Path(stub))[1] == ".nl" else f"{stub}.nl")
    answer = model.with_name(f"{split_name(model)[0]}.sol")
    source = Source(model)
    header, records = opened(source)
    check_writable(answer)
    configure_cache(cache)
    try:
        problem = read_nl(source, header, records, first_stage)
        result = gj.solve(problem, **options)
    except gj.ModelError as error:
        message, code, values = f"error: {error}", FAILURE, []
    else:
        message, values = _outcome(result), _values(problem, result)
        code = result_code(result.status, result.objective is not None)
    message = printable(f"gossip-jax {version('gossip-jax')}: {message}")
    write_solution(answer, header, message, code, values)
    if options["verbose"] or code == FAILURE:
        print(message, file=sys.stderr)
    return Exit.solved


def _outcome(result: gj.Result) -> str:
    figures = f"objective {number(result.objective)}, bound {number(result.bound)}, gap {percent(result.gap)}"
    # JuMP hands over the point of an unfinished solve only if it finds these very words.
    has_point = result.status == gj.Status.time_limit and result.objective is not None
    status = "time limit, feasible solution" if has_point else result.status
    return f"{status}; {figures}. {result.message}"


def _values(problem: Problem, result: gj.Result) -> list[float]:
    """A flat problem's first stage is all of its variables, in the file's order."""
    if result.objective is None:
        return []
    values = [float(result.first_stage[variable.name]) for variable in problem.first_stage]
    return [round(x) if whole else x for x, whole in zip(values, problem.first_stage_integer, strict=True)]
