"""All that the loop knows of a memory model's fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol

import numpy as np

from .._model.results import Iteration, MemoryT
from .._model.runs import Run, Structure, Trial


@dataclass(frozen=True, eq=False)
class Verdict(Generic[MemoryT]):
    """The outcome of a fit. `error` holds the standard errors of the memory, if they are known."""

    converged: bool
    error: MemoryT | None
    warnings: Sequence[str]


class MemoryFit(Protocol[MemoryT]):
    """Decides what to run next from the iterations `done` so far, and from nothing else.

    So a resumed loop takes the same path as an unbroken one. A fit needs no LAMMPS, MPI or file.
    """

    def describe(self) -> str:
        """One line for the log: what is fitted, and how."""

    def propose(
        self, done: Sequence[Iteration[MemoryT]], structure: Structure, runaways: int
    ) -> Trial[MemoryT]:
        """The next run. `runaways` counts the proposals for it that have blown up."""

    def judge(self, index: int, trial: Trial[MemoryT], run: Run) -> Iteration[MemoryT]:
        """Compare a run with the target."""

    def finished(self, done: Sequence[Iteration[MemoryT]]) -> bool:
        """Whether another run would be of no use, or is not allowed."""

    def best(self, done: Sequence[Iteration[MemoryT]]) -> Iteration[MemoryT]:
        """The iteration whose memory is the result."""

    def retest(self, chosen: Iteration[MemoryT]) -> Trial[MemoryT]:
        """The fresh run that tests the result."""

    def conclude(
        self,
        done: Sequence[Iteration[MemoryT]],
        final: Iteration[MemoryT],
        structure: Structure,
        rng: np.random.Generator,
    ) -> Verdict[MemoryT]:
        """Judge the fit by its fresh run `final`."""
