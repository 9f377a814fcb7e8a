"""The MPI ranks of a reconstruction: replicas, and failures that end them all."""

import logging
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from .._errors import InputError
from .._ranks import launched_world

T = TypeVar("T")

_PATIENCE = 5.0  # seconds that a failed rank waits for the others


class Team:
    """The ranks of `comm` (default: all), in replicas of `ranks_per_replica`."""

    def __init__(self, comm: Any = None, ranks_per_replica: int = 1) -> None:
        from mpi4py import MPI

        self.comm = (launched_world() or MPI.COMM_WORLD) if comm is None else comm
        if ranks_per_replica < 1 or self.comm.size % ranks_per_replica:
            raise InputError(
                f"ranks_per_replica must divide the {self.comm.size} MPI ranks, "
                f"and {ranks_per_replica} does not"
            )
        self.ranks_per_replica = ranks_per_replica
        self.replicas: int = self.comm.size // ranks_per_replica
        self.is_root: bool = self.comm.rank == 0

    def notice(self, message: str) -> None:
        """Log once, not once a rank."""
        if self.is_root:
            logging.getLogger("pygld").info(message)

    def each(self, work: Callable[[], T]) -> T:
        """Call `work` on every rank. If it raises on one, all raise that error.

        Ranks that do not arrive in time are in a long run, or wait inside LAMMPS for the failed
        one. Only MPI_Abort can end them.
        """
        if self.comm.size == 1:
            return work()
        try:
            result = work()
        except BaseException as error:
            if not self._meet(time.monotonic() + _PATIENCE):
                self._abort(error)
            self.comm.allgather(_portable(error))
            raise
        self._meet(float("inf"))
        for rank, failure in enumerate(self.comm.allgather(None)):
            if failure is not None:
                failure.add_note(f"raised on MPI rank {rank}")
                raise failure
        return result

    def on_root(self, work: Callable[[], T]) -> T:
        """Call `work` on rank 0 alone. Every rank gets its result, or raises its error."""
        result = self.each(lambda: work() if self.is_root else None)
        return result if self.comm.size == 1 else self.comm.bcast(result)  # type: ignore[return-value]

    def on_replicas(self, work: Callable[[int, Any], T | None]) -> list[T]:
        """Call work(replica, its communicator). Every rank gets the results that are not None."""
        replica = self.comm.rank // self.ranks_per_replica
        group = self.comm.Split(replica)
        try:
            result = self.each(lambda: work(replica, group))
        finally:
            group.Free()
        results = self.comm.allgather(result) if self.comm.size > 1 else [result]
        return [result for result in results if result is not None]

    def _meet(self, deadline: float) -> bool:
        request = self.comm.Ibarrier()
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.001)
        return True

    def _abort(self, error: BaseException) -> None:
        if not isinstance(error, InputError | OSError | KeyboardInterrupt):
            traceback.print_exception(error)
        message = str(error) or type(error).__name__
        print(f"pygld: error on MPI rank {self.comm.rank}: {message}", file=sys.stderr, flush=True)
        time.sleep(0.5)  # mpiexec drops what it has not yet forwarded
        self.comm.Abort(2)


def _portable(error: BaseException) -> BaseException:
    """The error itself if it survives pickling, or else its text."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
