"""What the readers of all formats share: their interface and a base class.

A file is read in two passes. The first finds the step and time of each frame, since a resumed run
may replace earlier frames. The second reads the atoms of the frames that are wanted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .frames import PER_ANGSTROM, PER_DALTON, PER_PICOSECOND, Atoms, Frames, Integers, Mask, System

CHUNK_SIZE = 16_384  # atoms x frames that are read at a time
_FLOAT32_EPS = float(np.finfo(np.float32).eps)
# If the VACF alone is wanted and at most this fraction of the frames has positions, the positions
# are ignored, so that all frames with velocities count.
_SPARSE_POSITIONS = 0.2

BOM = b"\xef\xbb\xbf"  # the byte order mark of UTF-8


@dataclass(frozen=True)
class FrameHeader:
    """Where a frame is stored, and its step and time."""

    location: int  # for `Source.read`: an offset in bytes or a frame's number, by the format
    step: int
    time: float | None
    contiguous: bool = True  # false if a cut-off frame lies between this one and the one before


class Source(Protocol):
    """A trajectory file. Its times and numbers are in the units that `system` names."""

    name: str
    time_resolution: float  # the relative rounding error of its times

    @property
    def counter(self) -> str:
        """What the steps of its headers count: "step", or "frame" in a file without MD steps."""

    def scan(self, notices: list[str], on_frame: Callable[[], None]) -> Iterator[FrameHeader]:
        """The headers of the complete frames. Warnings for the user are added to `notices`."""

    def system(self, units: str | None, dimension: int | None) -> System:
        """The system of the first frame. Its units are "" if neither file nor user names any."""

    def time_scale(self, units: str) -> float:
        """The factor that converts the time of a header to `units`."""

    def read(self, system: System, location: int, wanted: range) -> Iterator[Frames]:
        """The `wanted` frames in chunks, where frame 0 is the one at `location`."""


@dataclass(frozen=True, kw_only=True)
class FrameIndex:
    """Arrays [frame] over the complete frames of a file. None stands for not recorded."""

    has_positions: Mask
    has_velocities: Mask
    steps: Integers | None = None
    times: Array | None = None
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class RawFrames:
    """As `Frames`, but in the units of the file, and with the image flags not yet applied."""

    positions: Array | None
    velocities: Array
    boxes: Array | None
    images: Integers | None = None


Loader = Callable[[Integers], RawFrames]  # reads the frames of some rising numbers


class IndexedFile(ABC):
    """A `Source` whose frames can be looked up by number.

    All formats but LAMMPS dumps derive from it. A subclass with `physical_units` gives its numbers
    in Angstrom, picoseconds and daltons. The numbers of any other are in the user's units already.
    """

    physical_units = False
    time_resolution = _FLOAT32_EPS  # times in double precision are often converted from single
    velocity_advice = "write them with the positions"

    def __init__(self, path: Path | str) -> None:
        self.name = str(path)
        self.path = Path(self.name)
        self.needs_positions = True  # may be cleared before the file is indexed
        self._cached_index: tuple[FrameIndex, Integers] | None = None

    @abstractmethod
    def _build_index(self, on_frame: Callable[[], None]) -> FrameIndex:
        """Find the frames, and call `on_frame` for each if that takes time."""

    @abstractmethod
    def _read_atoms(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        """The atoms of a frame, and one flag per dimension that tells if it is periodic."""

    @abstractmethod
    def _loader(self, with_positions: bool) -> AbstractContextManager[Loader]:
        """A function that reads chunks of frames, while the context keeps the file open."""

    def _indexed(self, on_frame: Callable[[], None] = lambda: None) -> tuple[FrameIndex, Integers]:
        """The index, which is built on the first call, and the numbers of the usable frames.

        These are the frames with positions and velocities or, if there are too few such, all
        frames with velocities.
        """
        if self._cached_index is None:
            index = self._build_index(on_frame)
            if not len(index.has_velocities):
                raise InputError(f"{self.name} holds no complete frame")
            if index.has_velocities.sum() < min(2, len(index.has_velocities)):
                frame = int(np.argmin(index.has_velocities))
                raise InputError(
                    f"{self.name}, frame {frame}: no velocities; {self.velocity_advice}"
                )
            if not _has_valid_steps(index):
                index = replace(index, steps=None)
            both = index.has_velocities & index.has_positions
            too_few = 1
            if not self.needs_positions:
                too_few = max(_SPARSE_POSITIONS * index.has_velocities.sum(), 1)
            usable = both if both.sum() > too_few else index.has_velocities
            self._cached_index = index, np.flatnonzero(usable)
        return self._cached_index

    @property
    def _index(self) -> FrameIndex:
        return self._indexed()[0]

    @property
    def _usable_frames(self) -> Integers:
        return self._indexed()[1]

    @property
    def counter(self) -> str:
        return "frame" if self._index.steps is None else "step"

    def scan(self, notices: list[str], on_frame: Callable[[], None]) -> Iterator[FrameHeader]:
        index, frames = self._indexed(on_frame)
        notices += index.notices
        if left_out := len(index.has_velocities) - len(frames):
            notices.append(
                f"{self.name}: {left_out} frames lack positions or velocities and are left out"
            )
        times = np.zeros(len(frames)) if index.times is None else index.times[frames]
        if not np.isfinite(times).all():
            frame = frames[np.argmin(np.isfinite(times))]
            raise InputError(f"{self.name}, frame {frame}: the time is NaN; the file is damaged")
        steps = index.steps[frames] if index.steps is not None else self._numbers_from_times(times)
        timed = bool(np.ptp(times))
        return (
            FrameHeader(location, int(step), float(time) if timed else None)
            for location, (step, time) in enumerate(zip(steps, times, strict=True))
        )

    def _numbers_from_times(self, times: Array) -> Integers:
        """Number the frames so that a gap or a resumed run shows, as far as the times can tell."""
        intervals, rounding = np.diff(times), 2 * _FLOAT32_EPS * np.abs(times).max()
        typical = np.median(intervals) if intervals.size else 0
        if typical <= 4 * rounding:
            return np.arange(len(times))
        # The mean of the intervals near the median is less rounded than any one of them.
        deviation = np.abs(intervals - typical)
        typical = intervals[deviation <= typical / 2 + deviation.min()].mean()
        counts = np.rint(intervals / typical)
        allowed = 0.01 + rounding / typical * (1 + np.abs(counts))
        uneven = np.abs(intervals / typical - counts) > allowed
        if uneven.any():
            frame = int(np.argmax(deviation * uneven))
            unit = " ps" if self.physical_units else ""
            raise InputError(
                f"{self.name}, frame {frame + 1}: uneven frame spacing, {intervals[frame]:g} among "
                f"{np.median(intervals):g}{unit}; save frames at one fixed interval"
            )
        return np.cumsum(np.r_[0, counts], dtype=np.int64)

    def _unit_factors(self, units: str) -> tuple[float, float]:
        """The factors that convert the file's lengths and times to `units`."""
        return (PER_ANGSTROM[units], PER_PICOSECOND[units]) if self.physical_units else (1.0, 1.0)

    def time_scale(self, units: str) -> float:
        return self._unit_factors(units)[1]

    def _mass_scale(self, units: str) -> float:
        return PER_DALTON[units] if self.physical_units else 1.0

    def system(self, units: str | None, dimension: int | None) -> System:
        atoms, periodic = self._read_atoms(int(self._usable_frames[0]))
        if self.physical_units and units == "lj":
            raise InputError(
                f"{self.name} is in physical units, which have no counterpart in lj: "
                "give --units metal (Angstrom, ps) or real (Angstrom, fs)"
            )
        if not len(atoms.ids):
            raise InputError(f"{self.name} has no atoms")
        if (dimension or 0) > len(periodic):
            raise InputError(f"{self.name} is in 2d: leave out --dimension")
        units = units or ("metal" if self.physical_units else "")
        if atoms.masses is not None:
            atoms = replace(atoms, masses=atoms.masses * self._mass_scale(units))
        return System(
            atoms=atoms,
            units=units,
            periodic=periodic[:dimension],
            has_positions=bool(self._index.has_positions[self._usable_frames].all()),
        )

    def read(self, system: System, location: int, wanted: range) -> Iterator[Frames]:
        frames = self._usable_frames[location + np.array(wanted, dtype=np.int64)]
        steps = (frames if self._index.steps is None else self._index.steps[frames]).tolist()
        size = frames_per_chunk(system)
        with self._loader(system.has_positions) as load:
            for start in range(0, len(frames), size):
                part = slice(start, start + size)
                yield self._convert(system, load(frames[part]), steps[part])

    def _convert(self, system: System, raw: RawFrames, steps: list[int]) -> Frames:
        """Convert to the units and the dimension of `system`, and apply the image flags."""
        length, time = self._unit_factors(system.units)
        dimension, where = len(system.periodic), f"{self.name}, {self.counter} {steps[0]}"
        if raw.boxes is None or not raw.boxes.any():
            raise InputError(f"{where}: no box; write it with each frame")
        if raw.velocities.shape[1] != len(system.atoms.ids):
            raise changed_atoms_error(where)
        if raw.velocities[..., dimension:].any():
            raise InputError(f"{self.name}: atoms move along z, so the system is not 2d")

        def scaled(values: Array, factor: float) -> Array:
            return np.multiply(values[..., :dimension], factor, dtype=np.float64)

        velocities = scaled(raw.velocities, length / time)
        boxes = scaled(raw.boxes[:, :dimension], length)
        if raw.positions is None:
            positions = np.zeros_like(velocities)
        else:
            positions = scaled(raw.positions, length)
        if raw.images is not None:
            positions += (raw.images[..., :dimension] * np.array(system.periodic)) @ boxes
        with np.errstate(invalid="ignore"):
            boxes[np.linalg.det(boxes) < 0, -1] *= -1  # the same lattice, with a positive volume
        return Frames(
            name=self.name,
            counter=self.counter,
            steps=steps,
            positions=positions,
            velocities=velocities,
            boxes=boxes,
            unwrapped=raw.images is not None,
        )


def _has_valid_steps(index: FrameIndex) -> bool:
    """Some writers leave the steps at zero, or undefined as VOTCA does in TRR files."""
    if index.steps is None or not (rising := np.diff(index.steps) > 0).any():
        return False
    return bool(rising.all() or index.times is None or (np.diff(index.times) <= 0).any())


def frames_per_chunk(system: System) -> int:
    return max(CHUNK_SIZE // len(system.atoms.ids), 1)


def numbered_atoms(count: int) -> Atoms:
    """Atoms of which nothing is known but their order."""
    return Atoms(ids=np.arange(1, count + 1))


def exact_decimals(values: Array) -> Array:
    """Single precision as the decimals that were meant: 0.1, and not 0.10000000149."""
    return values.astype(str).astype(np.float64)


def cut_off_notice(name: str, frame: int) -> str:
    """The notice of an unfinished last frame."""
    return f"{name}: frame {frame} is cut off and is dropped"


def changed_atoms_error(where: str, what: str = "atoms") -> InputError:
    return InputError(
        f"{where}: the {what} differ from those of the first frame; the set of particles must "
        "not change"
    )


def missing_library_error(name: str, library: str) -> InputError:
    return InputError(f"reading {name} needs {library}: pip install {library}")


def loadtxt_reason(error: ValueError) -> str:
    """The message of `numpy.loadtxt`, without its advice to programmers."""
    return str(error).partition("; use")[0].rstrip(".")
