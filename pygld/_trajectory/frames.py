"""What every kind of trajectory is read into."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.arrays import Array

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

CHUNK = 16_384  # atoms x frames that are read at a time


@dataclass(frozen=True, kw_only=True)
class Atoms:
    """What is known of some atoms, [atom] each, in the order of their ids. None is unknown."""

    ids: Integers
    types: NDArray[np.str_] | None = None
    labels: dict[str, str] = field(default_factory=dict)  # LAMMPS type labels, by type number
    molecules: Integers | None = None  # 0 is no molecule
    masses: Array | None = None
    bonds: Integers | None = None  # [bond, 2] of ids
    group: Any = None  # the same atoms as an MDAnalysis AtomGroup, for selections by name
    chosen: Flags | None = None  # those in the user's own AtomGroup
    bead_names: tuple[str, ...] | None = None  # the user's, where the molecules are beads 1, 2, ...
    units: str | None = None  # the unit style that a data file names
    mass_unit: str | None = None  # the unit style of a topology's masses, if it is known

    @property
    def type_names(self) -> NDArray[np.str_] | None:
        """The types, with the label in place of the number where there is one."""
        if self.types is None or not self.labels:
            return self.types
        kinds, index = np.unique(self.types, return_inverse=True)
        return np.array([self.labels.get(kind, kind) for kind in kinds.tolist()])[index]

    @property
    def type_numbers(self) -> dict[str, int]:
        """The number of each type that has one, by its name."""
        kinds = [] if self.types is None else np.unique(self.types).tolist()
        return {self.labels.get(kind, kind): int(kind) for kind in kinds if kind.isdecimal()}


@dataclass(frozen=True, kw_only=True)
class System:
    """What holds for all frames of a run."""

    atoms: Atoms
    units: str
    periodic: tuple[bool, ...]  # one flag per dimension
    has_positions: bool = True  # if not, the positions of its frames are zeros


@dataclass(frozen=True, kw_only=True)
class Frames:
    """Positions and velocities [frame, atom, xyz], and boxes [frame, edge, xyz], from one file."""

    name: str
    steps: list[int]
    positions: Array
    velocities: Array
    boxes: Array
    unwrapped: bool = False
    counter: str = "step"  # "frame" where a file counts no steps

    def fault(self, frame: int, message: str) -> InputError:
        return InputError(f"{self.name}, {self.counter} {self.steps[frame]}: {message}")

    def __post_init__(self) -> None:
        for what, values in (("a position", self.positions), ("a velocity", self.velocities)):
            if not np.isfinite(values).all():
                frame = int(np.argmin(np.isfinite(values).all(axis=(1, 2))))
                raise self.fault(frame, f"{what} is NaN or infinite; the run has blown up")
        with np.errstate(invalid="ignore"):
            volumes = np.linalg.det(self.boxes)
        sound = np.isfinite(volumes) & (volumes > 0)
        if not sound.all():
            raise self.fault(int(np.argmin(sound)), "the box is NaN or has no volume")


@dataclass(frozen=True)
class Stamp:
    """An entry in the index of a file: where a frame is stored, and its step and time.

    `follows` is false for the frame after one that is cut off.
    """

    location: int
    step: int
    time: float | None
    follows: bool = True


class Source(Protocol):
    """A trajectory file. Its times and numbers are in the units that `system` names."""

    name: str
    time_resolution: float  # relative

    @property
    def counter(self) -> str:
        """What the stamps count: "step", or "frame" in a file without steps."""

    def scan(self, notices: list[str], tick: Callable[[], None]) -> Iterator[Stamp]:
        """The complete frames, without their atoms. `tick` is called as each is read."""

    def system(self, units: str | None, dimension: int | None) -> System:
        """What the first frame and the user's settings say."""

    def time_scale(self, units: str) -> float:
        """What turns the time of a stamp into `units`."""

    def read(self, system: System, location: int, wanted: range) -> Iterator[Frames]:
        """Some of the frames that follow one another from `location` on, which is frame 0."""
