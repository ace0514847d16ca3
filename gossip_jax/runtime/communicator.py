"""The processes that share a solve. All run the same driver, and each holds its own scenarios."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from gossip_jax.errors import GossipError

T = TypeVar("T")


class Communicator:
    """Collective operations over an mpi4py communicator, or over this process alone.

    Every rank must make the same calls in the same order, and gets bitwise the same answers.
    """

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.rank = 0 if comm is None else comm.Get_rank()
        self.size = 1 if comm is None else comm.Get_size()

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """End the whole job if this rank fails, since the others would wait for it for ever."""
        try:
            yield
        except GossipError:  # these follow from what all ranks share, so all raise them
            raise
        except BaseException:
            if self.size > 1:
                print(
                    f"gossip-jax: rank {self.rank} failed; ending the job\n{traceback.format_exc()}",
                    file=sys.stderr,
                    flush=True,
                )
                time.sleep(0.2)  # mpiexec drops output that it has not yet forwarded
                self._comm.Abort(1)
            raise

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Make all ranks raise if any does inside. Nothing inside may be collective."""
        try:
            yield
        except Exception as error:
            self.gather(f"{type(error).__name__}: {error}")
            raise
        for rank, failure in enumerate(self.gather("")):
            if failure:
                raise GossipError(f"rank {rank} failed with {failure}")

    def gather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else self._comm.allgather(value)

    def leader(self, value: T) -> T:
        """Return the first rank's value, for what may differ between ranks, such as a solve cut short."""
        return value if self.size == 1 else self._comm.bcast(value)

    def from_leader(self, work: Callable[[], T]) -> T:
        """Let the first rank do some work that is not collective, and return its result on all."""
        return work() if self.size == 1 else self._comm.bcast(work() if self.rank == 0 else None)

    def sum(self, value: Any) -> Any:
        return value if self.size == 1 else np.sum(self.gather(value), axis=0)

    def max(self, value: Any) -> Any:
        return value if self.size == 1 else np.max(self.gather(value), axis=0)

    def min(self, value: Any) -> Any:
        return value if self.size == 1 else np.min(self.gather(value), axis=0)

    def any(self, value: Any) -> bool:
        return any(self.gather(bool(value)))
