"""`gossip-jax solve`."""

import os
from argparse import Namespace
from functools import partial
from typing import Any

import gossip_jax as gj
from gossip_jax.cli.cache import configure_cache
from gossip_jax.cli.exits import BY_STATUS, Exit
from gossip_jax.cli.loading import check_target, load_target
from gossip_jax.cli.outputs import check_outputs
from gossip_jax.cli.ranks import on_ranks
from gossip_jax.methods.presets import chosen_steps
from gossip_jax.runtime.options import checked_options

_FILES = ("output", "plot", "checkpoint")
_PASSED_ON = (
    "abs_gap",
    "checkpoint",
    "device",
    "method",
    "node_limit",
    "off",
    "subsolver",
    "threads",
    "time_limit",
)


def run(arguments: Namespace) -> Exit:
    return on_ranks(partial(_solve, arguments)) if arguments.mpi else _solve(arguments, None)


def _solve(arguments: Namespace, comm: Any) -> Exit:
    leader = comm is None or comm.rank == 0
    check_target(arguments.target)
    early = {"method": arguments.method, "off": arguments.off or (), **dict(arguments.solver_option)}
    chosen_steps(checked_options(early))  # refuses bad options before a slow build
    _check_outputs(arguments, comm, leader)
    for name in _FILES:  # the user's file may change the working folder
        if (path := getattr(arguments, name)) is not None:
            setattr(arguments, name, os.path.abspath(path))
    configure_cache(not arguments.no_cache, speaks=leader)
    problem = load_target(
        arguments.target, arguments.scenarios, arguments.seed, dict(arguments.option), arguments.first_stage
    )
    options = {name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None}
    options |= {"rel_gap": arguments.gap, "verbose": not arguments.quiet, "comm": comm}
    result = gj.solve(problem, **options | dict(arguments.solver_option))
    if leader:
        try:
            if arguments.output is not None:
                result.save(arguments.output)
            if arguments.plot is not None:
                result.plot(arguments.plot)
        finally:  # the answer is shown even if the disk has filled up
            print(result, flush=True)
    return BY_STATUS[result.status]


def _check_outputs(arguments: Namespace, comm: Any, leader: bool) -> None:
    """Only the leader writes, so its view of the disk decides for all ranks."""
    refusal = None
    if leader:
        try:
            check_outputs([arguments.target], **{name: getattr(arguments, name) for name in _FILES})
        except gj.GossipError as error:
            refusal = str(error)
    if refusal := refusal if comm is None else comm.bcast(refusal):
        raise gj.OptionError(refusal)
