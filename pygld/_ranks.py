"""Work on several MPI ranks that ends on all of them when it fails on one."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ._errors import InputError

T = TypeVar("T")

_LAUNCH_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")


def launched_world() -> Any:
    """MPI_COMM_WORLD if a launcher started this process; otherwise None, and MPI stays off."""
    several = any(os.environ.get(name, "1") != "1" for name in _LAUNCH_SIZES)
    if not several and "PMIX_RANK" not in os.environ:  # PMIx does not announce the size
        return None
    from mpi4py import MPI

    if several and MPI.COMM_WORLD.size == 1:
        raise InputError(
            "several ranks were started, but mpi4py sees one: use the mpiexec of its own MPI"
        )
    return MPI.COMM_WORLD


class _Abandoned(BaseException):
    """Another rank has failed. Like an interrupt, this passes the handlers of errors."""


class Ranks:
    """An mpi4py communicator, or None for this process alone. All ranks call each method."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = comm.rank if self._comm else 0
        self.size: int = comm.size if self._comm else 1
        self._alarm: Any = None

    def each(self, work: Callable[[], T], *, everywhere: bool = True) -> list[T]:
        """The results of all ranks, on all or only on the first. One's error is raised on all."""
        if self._comm is None:
            return [work()]
        self._alarm, sent = self._comm.Dup(), []
        result, failure, report = None, None, None
        try:
            result = work()
        except _Abandoned:
            pass
        except Exception as error:
            failure = report = error
            if not isinstance(error, InputError | OSError):
                report = RuntimeError(f"rank {self.rank} failed: {error!r}")
            sent = [self._alarm.isend(None, k) for k in range(self.size) if k != self.rank]
        reports = self._comm.allgather(report)
        for rank, report in enumerate(reports):
            if report is not None and rank != self.rank:
                self._alarm.recv(source=rank)
        for request in sent:
            request.wait()
        self._alarm.Free()
        self._alarm = None
        if first := next((report for report in reports if report is not None), None):
            raise failure if failure and isinstance(first, RuntimeError) else first
        return list((self._comm.allgather if everywhere else self._comm.gather)(result) or ())

    def first(self, work: Callable[[], T]) -> T:
        """Work on the first rank alone, with its result or its error on all."""
        results: list[Any] = self.each(lambda: work() if self.rank == 0 else None)
        return results[0]

    def together(self, work: Callable[[], T]) -> T:
        """Work on all ranks, each of which keeps its own result."""
        own: list[T] = []
        self.each(lambda: own.append(work()))
        return own[0]

    def poll(self) -> None:
        """Within `each`, give up long work as soon as another rank has failed."""
        if self._alarm is not None and self._alarm.iprobe():
            raise _Abandoned

    @contextmanager
    def one_voice(self) -> Iterator[None]:
        """Keep notices and warnings to the first rank."""
        if self.rank == 0:
            yield
            return
        log = logging.getLogger("pygld")
        was, log.disabled = log.disabled, True
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        finally:
            log.disabled = was
