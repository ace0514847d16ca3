"""`gossip-jax solve`."""

import os
from argparse import Namespace
from dataclasses import fields
from functools import partial
from typing import Any

import gossip_jax as gj
from gossip_jax.cli.disk_checks import check_outputs, configure_cache
from gossip_jax.cli.exits import BY_STATUS, Exit
from gossip_jax.cli.loading import check_target, load_target
from gossip_jax.cli.ranks import on_ranks
from gossip_jax.methods.presets import chosen_steps
from gossip_jax.runtime import Communicator, Options
from gossip_jax.runtime.options import checked_options

_FILES = ("output", "csv", "plot", "checkpoint")


def run(arguments: Namespace) -> Exit:
    return on_ranks(partial(_solve, arguments)) if arguments.mpi else _solve(arguments, None)


def _solve(arguments: Namespace, comm: Any) -> Exit:
    ranks = Communicator(comm)
    leader = ranks.rank == 0
    check_target(arguments.target)
    chosen_steps(checked_options(_options(arguments, comm)))  # refuses bad options before a slow build
    with ranks.sharing_errors():
        if leader:  # which alone writes
            check_outputs([arguments.target], **{name: getattr(arguments, name) for name in _FILES})
    for name in _FILES:  # the user's file may change the working folder
        if (path := getattr(arguments, name)) is not None:
            setattr(arguments, name, os.path.abspath(path))
    configure_cache(not arguments.no_cache, speaks=leader)
    problem = load_target(
        arguments.target, arguments.scenarios, arguments.seed, dict(arguments.option), arguments.first_stage
    )
    result = gj.solve(problem, **_options(arguments, comm))
    if leader:
        try:
            if arguments.output is not None:
                save = result.to_csv if arguments.output.lower().endswith(".csv") else result.save
                save(arguments.output)
            if arguments.csv is not None:
                result.to_csv(arguments.csv)
            if arguments.plot is not None:
                result.plot(arguments.plot)
        finally:  # the answer is shown even if the disk has filled up
            print(result.summary(arguments.steps), flush=True)
    return BY_STATUS[result.status]


def _options(arguments: Namespace, comm: Any) -> dict[str, Any]:
    """Return the options for `solve`. An argument that has an option's name is that option."""
    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    options = {name: value for name, value in given.items() if value is not None}
    return options | {"verbose": not arguments.quiet, "comm": comm} | dict(arguments.solver_option)
