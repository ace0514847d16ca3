"""Running a command on MPI ranks, so that only one prints and none waits for one that has failed."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from typing import Any

from gossip_jax.cli.exits import Exit, explain
from gossip_jax.errors import require

_FAILURE_WAIT = 3.0  # seconds that a failed rank waits for the others to fail too


def on_ranks(command: Callable[[Any], Exit]) -> Exit:
    """Run `command(comm)`. A failure of all ranks is reported once; any other aborts the job."""
    comm = require("mpi4py.MPI", "mpi").COMM_WORLD
    failures = comm.Dup()  # apart from whatever collective the others are in
    try:
        with open(os.devnull, "w") as silence, redirect_stdout(silence) if comm.rank else nullcontext():
            return command(comm)
    except (Exception, KeyboardInterrupt) as error:
        code, message = explain(error)
    if _all_arrive(failures):
        if not comm.rank:
            print(f"gossip-jax: {message}", file=sys.stderr, flush=True)
        return failures.bcast(code)
    print(f"gossip-jax: rank {comm.rank}: {message}", file=sys.stderr, flush=True)
    time.sleep(0.2)  # mpiexec drops output that it has not yet forwarded
    comm.Abort(code)
    return code


def _all_arrive(comm: Any) -> bool:
    barrier = comm.Ibarrier()
    deadline = time.monotonic() + _FAILURE_WAIT
    while not (done := barrier.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return done
