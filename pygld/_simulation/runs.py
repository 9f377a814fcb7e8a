"""A run of a coarse-grained model: its memory, its length, and what it gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

from .._correlation.estimator import IN_TRAJECTORIES
from .._io.files import StrPath
from .._lammps.model_script import ModelScript
from .._model.forces import Forces
from .._model.mobility import PairFriction
from .._model.numbers import Pair
from .._observables.base import Case, Criterion, Measurement, Observable
from .._observables.regime import Regime
from .system import System, SystemRequest

MemoryT = TypeVar("MemoryT")  # the public class of a memory model: Kernel or AuxiliaryModel
STRIDE = 5


class Memory(ABC, Generic[MemoryT]):
    """A memory `model`, with all that the rest of pygld needs to know of its kind.

    Each kind of model has a folder of its own, with a subclass of this and one of `MemoryFit`.
    """

    name: ClassVar[str]  # that of its form of the fix, and of the flag --memory
    model_type: ClassVar[type]
    momentum: ClassVar[str] = "free"  # or "conserved", as the flag --momentum has it
    file: ClassVar[str]  # in a model's folder
    signature: ClassVar[str]  # the first word of that file
    noisy_lags: ClassVar[int]  # a VACF with no more lags keeps a noisy tail that does no harm
    timestep_note: ClassVar[str]  # the comment on the time step in in.gld

    def __init__(self, model: MemoryT) -> None:
        self.model = model

    @classmethod
    def holds(cls, model: object) -> bool:
        """Whether `model` is of this kind."""
        return isinstance(model, cls.model_type)

    @property
    def conserves_momentum(self) -> bool:
        return self.momentum == "conserved"

    @classmethod
    @abstractmethod
    def read(cls, path: StrPath) -> Self: ...

    @abstractmethod
    def write(self, path: StrPath) -> None: ...

    @classmethod
    @abstractmethod
    def example(cls) -> Self:
        """A small model in lj units for the time step 0.01, with pair memory out to 1.5."""

    @property
    @abstractmethod
    def units(self) -> str: ...

    @property
    @abstractmethod
    def cutoff(self) -> float:
        """The range of the pair memory, or 0."""

    @property
    def fixed_step(self) -> float | None:
        """The time step, if the model holds for only one."""
        return None

    @abstractmethod
    def check(self, request: "CheckRequest") -> Any:
        """What `check_kernel` returns."""

    def pair_frictions(self) -> Mapping[Pair, PairFriction]:
        """Those of two particles alone, by their types. Empty without pair memory at rest."""
        return {}

    def require_positive(self, density: float, dimension: int, closest: float) -> None:
        """Refuse a number density at which no noise matches the friction."""
        return

    # The target and the system

    @classmethod
    @abstractmethod
    def suited(cls, target: Measurement, dt: float | None) -> Measurement:
        """The target on lags that suit the time step `dt`. One that it cannot serve is refused."""

    @classmethod
    def condensed(cls, target: Measurement, system: System, *, thin: bool) -> Measurement:
        """The part of the target that is fitted and judged. With `thin` it may lose lags."""
        return target

    @classmethod
    @abstractmethod
    def system(cls, target: Measurement, regime: Regime, request: SystemRequest) -> System:
        """The particles and the box in which such a model is run."""

    def with_atom_types(self, system: System) -> Self:
        """From a model of the species 1, 2, ... to one of the atom types of `system`."""
        return self

    def with_species(self, system: System) -> Self:
        """The reverse of `with_atom_types`."""
        return self

    # In LAMMPS

    def fix_keywords(self, system: System) -> list[str]:
        """What follows the file's name in the command `fix gld`."""
        return []

    def neighbour_list(
        self, system: System, forces: Forces, timestep: float
    ) -> tuple[float, float]:
        """The longest distance of a pair that interacts, and the skin."""
        return system.longest_distance, system.skin

    @abstractmethod
    def warm_up(self, target: Measurement) -> int:
        """The steps before a run is in its steady state."""

    @abstractmethod
    def run_frames(self, target: Measurement) -> tuple[int, int]:
        """The fewest frames of a run, and the frames that each new start costs."""

    @abstractmethod
    def output_commands(self, target: Measurement) -> list[str]:
        """The lines of in.gld between the fix and the run."""

    def positivity(self, fix_output: Callable[[int], float]) -> tuple[float, int]:
        """The lowest eigenvalue of the memory matrix so far, and in how many steps it was negative.

        `fix_output` gives an entry of the fix's vector.
        """
        return 1.0, 0

    @abstractmethod
    def trial(
        self, target: Measurement, system: System, longest_step: float, steps: int | None
    ) -> "Trial":
        """A run that measures this model as `target` was, with a step of at most `longest_step`."""

    def longest_step(self, system: System) -> float:
        """The longest time step that resolves the memory."""
        return math.inf

    # The verdict

    def temperature_error(self, target: Measurement, system: System, duration: float) -> float:
        """The relative error of a run's mean temperature, where its own error bars may hide it."""
        return 0.0

    @abstractmethod
    def cure(self, criterion: Criterion, trial: "Trial", case: Case) -> str:
        """How to get a model that meets a row which the run `trial` of this one has missed."""


@dataclass(frozen=True, kw_only=True)
class CheckRequest:
    """The arguments of `check_kernel`, and the `file` that the model came from."""

    file: Path | None
    density: float | None
    closest: float | None
    dimension: int
    seed: int
    mass: float | Mapping[Any, float] | None
    temperature: float | None


@dataclass(frozen=True, eq=False)
class Trial:
    """A run to be made: `steps` of `timestep` in all, however many replicas share them.

    Frames are taken at the target's spacing, which is a whole number of time steps. Every
    `stride`-th frame is a time origin of the pair correlations. The mean square displacement
    reaches the time `span` at least: a run that is too short for this is made longer. Of the
    `observables`, those are measured that apply. A folder's `script` adds its own commands.
    """

    memory: Memory[Any]
    steps: int
    timestep: float
    stride: int = STRIDE
    span: float = 0.0
    observables: tuple[Observable[Any], ...] = IN_TRAJECTORIES
    script: ModelScript | None = None

    def steps_per_frame(self, target: Measurement) -> int:
        return max(round(target.dt / self.timestep), 1)

    def cure(self, criterion: Criterion, case: Case) -> str:
        return self.memory.cure(criterion, self, case)


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One GLD run, or several replicas. The steps and the seconds are summed over them.

    `lowest_eigenvalue` and `indefinite_steps` are those of `Memory.positivity`.
    """

    measured: Measurement
    steps: int
    diffusion: float
    lowest_eigenvalue: float = 1.0
    indefinite_steps: int = 0
    run_seconds: float = 0.0
    measure_seconds: float = 0.0
