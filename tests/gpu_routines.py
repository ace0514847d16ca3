"""An operation's routines on a GPU's threads, with their tables in interleaved workspaces as in a search."""

from functools import partial

import numpy as np
from engines import backend_for

from gossip_jax.compiler.arguments import PerThread, Record, Workspace
from gossip_jax.compiler.entry_points import kernel
from gossip_jax.compiler.layouts import FloatRows, Routine
from gossip_jax.compiler.routines import WIDTH


class Room(Workspace):
    given: FloatRows
    found: FloatRows

    def __init__(self, rows):
        self.given, self.found = np.zeros((2, rows, WIDTH))


class Job(Record):
    routine: Routine
    inputs: int
    outputs: int


@kernel
def _apply(room: Room, job: Job, given: FloatRows, found: FloatRows, first: int, last: int) -> int:
    for lane in range(first, last):
        column = lane & (WIDTH - 1)
        for k in range(job.inputs):
            room.given[k, column] = given[lane, k]
        job.routine(room.given[0], room.found[0], column + 1)
        for k in range(job.outputs):
            found[lane, k] = room.found[k, column]
    return 0


def on_gpu(routines, routine, param, count, *tables):
    """A routine's `count` rows of results, for tables (..., boxes). The `routines` are compiled together."""
    boxes = tables[0].shape[-1]
    given = np.vstack([np.outer(param, np.ones(boxes)), *(table.reshape(-1, boxes) for table in tables)])
    job, found = Job(), np.empty((boxes, count))
    job.routine, job.inputs, job.outputs = routine, len(given), count
    rooms = PerThread(partial(Room, max(len(given), count)))
    with backend_for("gpu") as backend:
        assert backend.gpu.attempt(_apply, boxes, (rooms, job, given.T, found), routines) == 0
    return found.T
