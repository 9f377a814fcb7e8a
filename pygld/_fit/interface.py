"""All that the loop and the report know of a memory model's fit."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import numpy as np

from .._model.forces import Forces, Structure
from .._model.numbers import Array, Pair
from .._observables.base import Case, Measurement
from .._observables.regime import Regime
from .._plotting import Section
from .._simulation.runs import Memory, MemoryT, Run, Trial
from .._simulation.system import System
from .memory_kernel import MemoryKernel
from .results import Iteration, Model
from .settings import Settings, widening
from .verdict import unfitted_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OWN_BOX_ONLY = (
    "the particles are a whole fluid, but this bath rubs against a medium at rest, so the model "
    "holds for the MD's box only: a larger box is far too viscous, and a flow dies out. For those, "
    "fit with --momentum conserved"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """What is to be fitted. `forces` are the user's; with `inverts`, they come from g(r)."""

    target: Measurement
    settings: Settings
    regime: Regime
    system: System
    forces: Forces
    inverts: bool

    @property
    def unfitted(self) -> dict[str, str]:
        parts, momentum = self.settings.parts, self.settings.momentum
        return unfitted_rows(pair_memory=parts == "both", forces=self.inverts, momentum=momentum)

    @property
    def cautions(self) -> list[str]:
        """What the output, the report and in.gld say of where the model holds."""
        return [OWN_BOX_ONLY] * (self.regime.whole_fluid and self.settings.momentum == "free")

    def case(self, run: Measurement, steps: int, temperature_error: float = 0.0) -> Case:
        """A run beside the target."""
        return Case(
            md=self.target,
            run=run,
            regime=self.regime,
            steps=steps,
            temperature_error=temperature_error,
            widening=widening(self.settings.tolerance),
        )


@dataclass(frozen=True, eq=False)
class Outcome(Generic[MemoryT]):
    """How a fit ended. `error` holds the standard errors of the memory, if they are known."""

    converged: bool
    error: MemoryT | None
    warnings: Sequence[str]


class MemoryFit(ABC, Generic[MemoryT]):
    """Decides what to run next from the iterations `done` so far, and from nothing else.

    So a resumed loop takes the same path as an unbroken one. A fit starts no run itself.
    """

    memory: ClassVar[type[Memory[Any]]]
    options: ClassVar[tuple[str, ...]]  # the settings that only this model takes
    newton_inversion: ClassVar[bool]  # whether the inversion of g(r) skips plain Boltzmann steps
    methods: ClassVar[tuple[str, ...]]
    most_runs: int  # before the fresh one
    method: str  # one of `methods`, as `Model.method` names it
    chosen_step: float | None = None  # a time step from the user, which the forces must bear

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @classmethod
    @abstractmethod
    def check(cls, settings: Settings) -> None:
        """Refuse settings that are wrong for this model, whatever the target."""

    @abstractmethod
    def record(self, target: Measurement) -> dict[str, Any]:
        """Its own entries of run.json. `target` is as it was before `Memory.condensed`."""

    # The loop

    @abstractmethod
    def describe(self) -> str:
        """One line for the log: what is fitted, and how."""

    @abstractmethod
    def propose(
        self, done: Sequence[Iteration[MemoryT]], structure: Structure, runaways: int
    ) -> Trial:
        """The next run. `runaways` counts the proposals for it that have blown up."""

    @abstractmethod
    def judge(self, index: int, trial: Trial, run: Run) -> Iteration[MemoryT]:
        """Compare a run with the target."""

    @abstractmethod
    def finished(self, done: Sequence[Iteration[MemoryT]]) -> bool:
        """Whether another run would be of no use, or is not allowed."""

    @abstractmethod
    def best(self, done: Sequence[Iteration[MemoryT]]) -> Iteration[MemoryT]:
        """The iteration whose memory is the result."""

    @abstractmethod
    def retest(self, chosen: Iteration[MemoryT]) -> Trial:
        """The fresh run that tests the result."""

    @abstractmethod
    def conclude(
        self,
        done: Sequence[Iteration[MemoryT]],
        final: Iteration[MemoryT],
        structure: Structure,
        rng: np.random.Generator,
    ) -> Outcome[MemoryT]:
        """Judge the fit by its fresh run `final`."""

    @staticmethod
    @abstractmethod
    def memory_kernel(model: Model[MemoryT], pair: Pair, t: Array | None) -> MemoryKernel:
        """What `Model.memory_kernel` returns, for the species and the neighbour in `pair`."""

    # The report

    @staticmethod
    @abstractmethod
    def headline(model: Model[MemoryT]) -> str:
        """What the fresh run did, as HTML."""

    @staticmethod
    @abstractmethod
    def details(model: Model[MemoryT]) -> list[tuple[str, str]]:
        """Names and values that describe the memory."""

    @staticmethod
    @abstractmethod
    def sections(model: Model[MemoryT], case: Case) -> Iterator[Section]:
        """The figures of the memory."""

    @staticmethod
    @abstractmethod
    def convergence(model: Model[MemoryT]) -> "Figure":
        """The course of the fit."""


def digest(tables: Iterable[Any], names: str) -> str | None:
    """For run.json: that of the named arrays of some objects, or None if there are none.

    The names are part of the folder's format. A field that a class gains later enters no digest
    unless it is named, and a name may be added only for a kind of folder that is new as well.
    """
    given, hashed = [table for table in tables if table is not None], hashlib.sha256()
    for table in given:
        for name in names.split():
            if (value := getattr(table, name)) is not None:
                hashed.update(name.encode() + np.asarray(value, dtype="<f8").tobytes())
    return "sha256:" + hashed.hexdigest()[:16] if given else None
