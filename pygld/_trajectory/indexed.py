"""What the formats other than LAMMPS dumps share: an index of frames, units and boxes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .frames import CHUNK, Atoms, Flags, Frames, Integers, Stamp, System
from .physical_units import PER_ANGSTROM, PER_DALTON, PER_PICOSECOND

_SINGLE = float(np.finfo(np.float32).eps)
_RARE = 0.2  # positions in no more than this part of the frames are not worth thinning a VACF


@dataclass(frozen=True, kw_only=True)
class Index:
    """The complete frames of a file, [frame] each. None is what the file does not record."""

    positions: Flags  # whether the frame has them
    velocities: Flags
    steps: Integers | None = None
    times: Array | None = None
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Block:
    """Frames as a format holds them: [frame, atom, xyz] twice, and boxes [frame, edge, xyz]."""

    positions: Array | None
    velocities: Array
    boxes: Array | None
    images: Integers | None = None


Loader = Callable[[Integers], Block]  # from rising frame numbers


class IndexedFile(ABC):
    """A `Source` whose frames can be looked up by number.

    A subclass that is `physical` gives its numbers in Angstrom, picoseconds and daltons. The
    numbers of any other are in the user's units already.
    """

    physical = False
    time_resolution = _SINGLE  # also of times in double precision: many were single before
    velocity_advice = "write them with the positions"

    def __init__(self, path: Path | str) -> None:
        self.name = str(path)
        self.needs_positions = True  # may be cleared before the file is indexed
        self._found: tuple[Index, Integers] | None = None

    @abstractmethod
    def _index(self, tick: Callable[[], None]) -> Index:
        """Find the frames, and call `tick` for each if that takes time."""

    @abstractmethod
    def _describe(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        """The atoms of a frame, and one flag per dimension that tells if it is periodic."""

    @abstractmethod
    def _loader(self, with_positions: bool) -> AbstractContextManager[Loader]:
        """Keep the file open, for one chunk of frames after another."""

    def _usable(self, tick: Callable[[], None] = lambda: None) -> tuple[Index, Integers]:
        """The index, and the frames with positions and velocities, or else with velocities."""
        if self._found is None:
            index = self._index(tick)
            if not len(index.velocities):
                raise InputError(f"{self.name} holds no complete frame")
            if index.velocities.sum() < min(2, len(index.velocities)):
                frame = int(np.argmin(index.velocities))
                raise InputError(
                    f"{self.name}, frame {frame}: no velocities; {self.velocity_advice}"
                )
            if not _counts_steps(index):
                index = replace(index, steps=None)
            both = index.velocities & index.positions
            enough = 1 if self.needs_positions else max(_RARE * index.velocities.sum(), 1)
            self._found = index, np.flatnonzero(both if both.sum() > enough else index.velocities)
        return self._found

    @property
    def _has_positions(self) -> bool:
        index, rows = self._usable()
        return bool(index.positions[rows].all())

    @property
    def counter(self) -> str:
        return "frame" if self._usable()[0].steps is None else "step"

    def scan(self, notices: list[str], tick: Callable[[], None]) -> Iterator[Stamp]:
        index, rows = self._usable(tick)
        notices += index.notices
        if lacking := len(index.velocities) - len(rows):
            notices.append(
                f"{self.name}: {lacking} frames lack positions or velocities and are left out"
            )
        times = np.zeros(len(rows)) if index.times is None else index.times[rows]
        if not np.isfinite(times).all():
            frame = rows[np.argmin(np.isfinite(times))]
            raise InputError(f"{self.name}, frame {frame}: the time is NaN; the file is damaged")
        steps = self._labels(rows) if self.counter == "step" else self._count_frames(times)
        timed = bool(np.ptp(times))
        return (
            Stamp(location, int(step), float(time) if timed else None)
            for location, (step, time) in enumerate(zip(steps, times, strict=True))
        )

    def _labels(self, rows: Integers) -> Integers:
        """The steps of some frames, or their numbers where no steps are counted."""
        steps = self._usable()[0].steps
        return rows if steps is None else steps[rows]

    def _count_frames(self, times: Array) -> Integers:
        """Number the frames so that a gap or a resumed run shows, as far as the times can tell."""
        gaps, rounding = np.diff(times), 2 * _SINGLE * np.abs(times).max()
        typical = np.median(gaps) if gaps.size else 0
        if typical <= 4 * rounding:
            return np.arange(len(times))
        typical = gaps[np.abs(gaps - typical) <= typical / 2 + np.abs(gaps - typical).min()].mean()
        counts = np.rint(gaps / typical)
        uneven = np.abs(gaps / typical - counts) > 0.01 + rounding / typical * (1 + np.abs(counts))
        if uneven.any():
            frame, unit = int(np.argmax(np.abs(gaps - np.median(gaps)) * uneven)), " ps"
            raise InputError(
                f"{self.name}, frame {frame + 1}: uneven frame spacing, {gaps[frame]:g} among "
                f"{np.median(gaps):g}{unit * self.physical}; save frames at one fixed interval"
            )
        return np.cumsum(np.r_[0, counts], dtype=np.int64)

    def _scales(self, units: str) -> tuple[float, float]:
        """From the file's length and time to `units`."""
        return (PER_ANGSTROM[units], PER_PICOSECOND[units]) if self.physical else (1.0, 1.0)

    def time_scale(self, units: str) -> float:
        return self._scales(units)[1]

    def _mass_scale(self, units: str) -> float:
        return PER_DALTON[units] if self.physical else 1.0

    def system(self, units: str | None, dimension: int | None) -> System:
        atoms, periodic = self._describe(int(self._usable()[1][0]))
        if self.physical and units == "lj":
            raise InputError(
                f"{self.name} is in physical units, which have no counterpart in lj: "
                "give --units metal (Angstrom, ps) or real (Angstrom, fs)"
            )
        if not len(atoms.ids):
            raise InputError(f"{self.name} has no atoms")
        if (dimension or 0) > len(periodic):
            raise InputError(f"{self.name} is in 2d: leave out --dimension")
        units = units or ("metal" if self.physical else "")
        if atoms.masses is not None:
            atoms = replace(atoms, masses=atoms.masses * self._mass_scale(units))
        return System(
            atoms=atoms,
            units=units,
            periodic=periodic[:dimension],
            has_positions=self._has_positions,
        )

    def read(self, system: System, location: int, wanted: range) -> Iterator[Frames]:
        rows = self._usable()[1][location + np.array(wanted, dtype=np.int64)]
        size, labels = max(CHUNK // len(system.atoms.ids), 1), self._labels(rows).tolist()
        counter = self.counter
        with self._loader(system.has_positions) as load:
            for start in range(0, len(rows), size):
                part = slice(start, start + size)
                yield self._frames(system, load(rows[part]), counter, labels[part])

    def _frames(self, system: System, block: Block, counter: str, labels: list[int]) -> Frames:
        length, time = self._scales(system.units)
        dimension, where = len(system.periodic), f"{self.name}, {counter} {labels[0]}"
        if block.boxes is None or not block.boxes.any():
            raise InputError(f"{where}: no box; write it with each frame")
        if block.velocities.shape[1] != len(system.atoms.ids):
            raise changed_atoms(where)
        if block.velocities[..., dimension:].any():
            raise InputError(f"{self.name}: atoms move along z, so the system is not 2d")

        def scaled(values: Array, factor: float) -> Array:
            return np.multiply(values[..., :dimension], factor, dtype=np.float64)

        velocities = scaled(block.velocities, length / time)
        boxes = scaled(block.boxes[:, :dimension], length)
        if block.positions is None:
            positions = np.zeros_like(velocities)
        else:
            positions = scaled(block.positions, length)
        if block.images is not None:
            positions += (block.images[..., :dimension] * np.array(system.periodic)) @ boxes
        with np.errstate(invalid="ignore"):
            boxes[np.linalg.det(boxes) < 0, -1] *= -1  # the same lattice, with a positive volume
        return Frames(
            name=self.name,
            counter=counter,
            steps=labels,
            positions=positions,
            velocities=velocities,
            boxes=boxes,
            unwrapped=block.images is not None,
        )


def _counts_steps(index: Index) -> bool:
    """Some writers leave the steps at zero, or undefined as VOTCA does in TRR files."""
    if index.steps is None or not (rising := np.diff(index.steps) > 0).any():
        return False
    return bool(rising.all() or index.times is None or (np.diff(index.times) <= 0).any())


def numbered_atoms(count: int) -> Atoms:
    """Atoms of which nothing is known but their order."""
    return Atoms(ids=np.arange(1, count + 1))


def cut_off(name: str, frame: int) -> str:
    """The notice of an unfinished last frame."""
    return f"{name}: frame {frame} is cut off and is dropped"


def changed_atoms(where: str, what: str = "atoms") -> InputError:
    return InputError(
        f"{where}: the {what} differ from those of the first frame; the set of particles must "
        "not change"
    )


def missing_library(name: str, library: str, extra: str) -> InputError:
    return InputError(f"reading {name} needs {library}: pip install 'pygld[{extra}]'")
