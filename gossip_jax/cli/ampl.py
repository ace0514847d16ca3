"""`gossip-jax STUB -AMPL`: the protocol by which AMPL, Pyomo and JuMP run a solver."""

import sys
from pathlib import Path

import gossip_jax as gj
from gossip_jax.cli.ampl_options import OWN_DEFAULTS, given_options, listing
from gossip_jax.cli.disk_checks import configure_cache
from gossip_jax.cli.exits import Exit
from gossip_jax.formats.nl.fields import opened
from gossip_jax.formats.nl.sol_file import FAILURE, result_code, write_solution
from gossip_jax.formats.source import SourceFile, split_name
from gossip_jax.formats.storage import check_writable
from gossip_jax.reporting.text import number, percent, printable, version
from gossip_jax.runtime.options import checked_options


def run(words: list[str]) -> Exit:
    """Write the .sol file. Callers read it only after exit code 0, so even a refusal has that code."""
    if words == ["-="]:
        print(listing())
        return Exit.solved
    words = [word for word in words if word not in ("-AMPL", "-s")]
    if not words or not words[0]:
        raise gj.OptionError("-AMPL needs a model: gossip-jax MODEL.nl -AMPL [NAME=VALUE ...]")
    stub, *settings = words
    options = OWN_DEFAULTS | given_options(settings)
    first_stage = options.pop("first_stage")
    cache = options.pop("cache")
    checked_options({"method": "auto", **options})
    model = Path(stub if split_name(Path(stub))[1] == ".nl" else f"{stub}.nl")
    answer = model.with_name(f"{split_name(model)[0]}.sol")
    header = opened(SourceFile(model))[0]
    check_writable(answer)
    configure_cache(cache)
    try:
        problem = gj.read(model, first_stage)
        result = gj.solve(problem, **options)
    except gj.ModelError as error:
        message = f"error: {error}"
        code = FAILURE
        values = []
    else:
        message = _outcome(result)
        values = _values(problem, result)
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


def _values(problem: gj.Problem, result: gj.Result) -> list[float]:
    """List the values in the file's order. A flat problem's first stage is all of its variables."""
    if result.objective is None:
        return []
    values = [float(result.first_stage[variable.name]) for variable in problem.first_stage]
    return [round(x) if whole else x for x, whole in zip(values, problem.first_stage_integer, strict=True)]
