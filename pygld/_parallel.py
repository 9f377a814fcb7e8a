"""The one MPI layer. Work that fails on one rank ends on all, with the same error."""

import logging
import os
import pickle
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from ._errors import InputError

T = TypeVar("T")

_LAUNCH_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_PATIENCE = 5.0  # seconds that a failed replica waits for the others


class OneProcess:
    """Stands for a communicator of mpi4py where there is no MPI library."""

    rank, size = 0, 1

    def gather(self, value: T) -> list[T]:
        return [value]

    def bcast(self, value: T) -> T:
        return value

    def Split(self, colour: int) -> "OneProcess":
        return self

    def Free(self) -> None:
        """It holds nothing."""


def mpi() -> Any:
    """The module mpi4py.MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py does not load ({str(error).splitlines()[0]}): install it for your MPI, and "
            "check MPI4PY_MPIABI, MPI4PY_LIBMPI and LD_LIBRARY_PATH"
        ) from None
    return MPI


def world(name: str = "COMM_WORLD") -> Any:
    """The communicator of this name, or `OneProcess` where mpi4py does not load."""
    try:
        return getattr(mpi(), name)
    except InputError:
        return OneProcess()


def launched_world() -> Any:
    """MPI_COMM_WORLD if a launcher started this process; otherwise None, and MPI stays off."""
    several = any(os.environ.get(name, "1") != "1" for name in _LAUNCH_SIZES)
    if not several and "PMIX_RANK" not in os.environ:  # PMIx does not announce the size
        return None
    comm = mpi().COMM_WORLD if several else world()
    if several and comm.size == 1:
        raise InputError(
            "several ranks were started, but mpi4py sees one: use the mpiexec of its own MPI"
        )
    return comm


class _Abandoned(BaseException):
    """Another rank has failed. Like an interrupt, this passes the handlers of errors."""


class Communicator:
    """An mpi4py communicator, or None for this process alone. All ranks call each method."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.is_root = self.rank == 0
        self._alarm: Any = None  # carries the news of a failure to `poll`

    def each(self, work: Callable[[], T]) -> T:
        """Call `work` on every rank, and return its own result. One's error is raised on all."""
        if self.size == 1:
            return work()
        self._alarm = self.comm.Dup()
        result, failure, sent = None, None, []
        try:
            result = work()
        except _Abandoned:
            pass
        except BaseException as error:
            failure = error
            sent = [self._alarm.isend(None, k) for k in range(self.size) if k != self.rank]
        self._wait_for_all(failure)
        reports = self.comm.allgather(None if failure is None else _picklable(failure))
        failed = [rank for rank, report in enumerate(reports) if report is not None]
        for rank in set(failed) - {self.rank}:
            self._alarm.recv(source=rank)
        for request in sent:
            request.wait()
        self._alarm.Free()
        self._alarm = None
        if failure is not None:
            raise failure
        if failed:
            reports[failed[0]].add_note(f"raised on MPI rank {failed[0]}")
            raise reports[failed[0]]
        return cast(T, result)

    def gather(self, work: Callable[[], T], *, everywhere: bool = True) -> list[T]:
        """Call `work` on every rank. All results go to every rank, or only to rank 0."""
        result = self.each(work)
        if self.size == 1:
            return [result]
        return list((self.comm.allgather if everywhere else self.comm.gather)(result) or ())

    def on_root(self, work: Callable[[], T]) -> T:
        """Call `work` on rank 0 alone. Every rank gets its result, or raises its error."""
        result = self.each(lambda: work() if self.is_root else None)
        return cast(T, result if self.size == 1 else self.comm.bcast(result))

    def poll(self) -> None:
        """Within `each`, give up long work as soon as another rank has failed."""
        if self._alarm is not None and self._alarm.iprobe():
            raise _Abandoned

    def notice(self, message: str) -> None:
        """Log once, not once a rank."""
        if self.is_root:
            logging.getLogger("pygld").info(message)

    @contextmanager
    def root_logs_only(self) -> Iterator[None]:
        """Keep notices and warnings to rank 0."""
        if self.is_root:
            yield
            return
        log = logging.getLogger("pygld")
        was, log.disabled = log.disabled, True
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        finally:
            log.disabled = was

    def _wait_for_all(self, failure: BaseException | None) -> None:
        """Work that calls `poll` ends by itself, so there is nothing to do here."""


class Replicas(Communicator):
    """The ranks of `comm` (default: all), in groups that each simulate a copy of the system."""

    def __init__(self, comm: Any = None, ranks_per_replica: int = 1) -> None:
        super().__init__((launched_world() or world()) if comm is None else comm)
        if ranks_per_replica < 1 or self.size % ranks_per_replica:
            raise InputError(
                f"ranks_per_replica must divide the {self.size} MPI ranks, "
                f"and {ranks_per_replica} does not"
            )
        self.ranks_per_replica = ranks_per_replica
        self.count = self.size // ranks_per_replica

    def on_replicas(self, work: Callable[[int, Any], T | None]) -> list[T]:
        """Call work(replica, its communicator). Every rank gets the results that are not None."""
        replica = self.rank // self.ranks_per_replica
        group = self.comm.Split(replica)
        try:
            results = self.gather(lambda: work(replica, group))
        finally:
            group.Free()
        return [result for result in results if result is not None]

    def _wait_for_all(self, failure: BaseException | None) -> None:
        """After a failure the others may wait inside LAMMPS, where only MPI_Abort ends them."""
        request, deadline = self.comm.Ibarrier(), time.monotonic() + _PATIENCE
        while not request.Test():
            if failure is not None and time.monotonic() > deadline:
                self._abort(failure)
            time.sleep(0.001)

    def _abort(self, error: BaseException) -> None:
        if not isinstance(error, InputError | OSError | KeyboardInterrupt):
            traceback.print_exception(error)
        message = str(error) or type(error).__name__
        print(f"pygld: error on MPI rank {self.rank}: {message}", file=sys.stderr, flush=True)
        time.sleep(0.5)  # mpiexec drops what it has not yet forwarded
        self.comm.Abort(2)


def _picklable(error: BaseException) -> BaseException:
    """The error itself if it can be sent to another rank, or else its text."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
