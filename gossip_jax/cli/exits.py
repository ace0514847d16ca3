"""Exit codes, and the message that goes with a failure."""

import traceback
from enum import IntEnum

from gossip_jax.errors import GossipError
from gossip_jax.reporting.text import printable
from gossip_jax.runtime import Status


class Exit(IntEnum):
    solved = 0
    failed = 1
    bad_input = 2
    limit = 3
    infeasible = 4
    unbounded = 5
    interrupted = 130


BY_STATUS = {
    Status.optimal: Exit.solved,
    Status.time_limit: Exit.limit,
    Status.node_limit: Exit.limit,
    Status.stalled: Exit.limit,
    Status.infeasible: Exit.infeasible,
    Status.unbounded: Exit.unbounded,
    Status.interrupted: Exit.interrupted,
}


def explain(error: BaseException) -> tuple[Exit, str]:
    """Return the exit code and the message. Only a fault of this package gets a traceback."""
    if isinstance(error, GossipError):
        return Exit.bad_input, "error: " + printable(" ".join(str(error).split()))
    if isinstance(error, KeyboardInterrupt):
        return Exit.interrupted, "interrupted"
    if isinstance(error, MemoryError):
        return Exit.failed, "error: out of memory"
    return Exit.failed, "internal error\n" + "".join(traceback.format_exception(error)).rstrip()
