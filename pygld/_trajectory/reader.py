"""Every other format, through a reader of MDAnalysis."""

import warnings
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .frames import CHUNK, Atoms, Frames, Stamp, System
from .physical_units import PER_ANGSTROM, PER_PICOSECOND

_SINGLE = float(np.finfo(np.float32).eps)


@contextmanager
def mdanalysis(name: str) -> Iterator[None]:
    """MDAnalysis raises many kinds of error on a bad file, and warns of what is not used here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:300]
        raise InputError(f"MDAnalysis cannot read {name}: {reason}") from error


def open_reader(path: Path) -> "ReaderFile":
    """A file that is no LAMMPS text dump. MDAnalysis knows its format by its name."""
    from MDAnalysis.coordinates.core import get_reader_for

    try:
        kind = get_reader_for(str(path))
    except (ValueError, TypeError):
        raise InputError(
            f"{path} is neither a LAMMPS text dump, nor named as a format that MDAnalysis reads "
            "with velocities (.trr, .h5md, .nc, .ncdf)"
        ) from None
    with mdanalysis(str(path)):
        try:
            return ReaderFile(kind(str(path)))
        except ValueError as error:
            if "must have readable units" not in str(error):
                raise
            return ReaderFile(kind(str(path), convert_units=False))  # H5MD without units


class ReaderFile:
    """A `Source` for an MDAnalysis reader. One that counts no steps is counted in frames."""

    time_resolution = _SINGLE

    def __init__(self, reader: Any) -> None:
        self._reader = reader
        self.name = str(reader.filename or "the trajectory in memory")
        self._in_memory = type(reader).__name__ == "MemoryReader"
        self._has_units = reader.units.get("length") is not None
        if self._has_units and not getattr(reader, "convert_units", True):
            raise InputError(f"{self.name}: load the Universe without convert_units=False")
        with mdanalysis(self.name):
            steps = {ts.data.get("step") for ts in reader[:3]}
        self.counter = "step" if len(steps) > 1 and None not in steps else "frame"

    def scan(self, notices: list[str], tick: Callable[[], None]) -> Iterator[Stamp]:
        found, seen = array("d"), 0
        with mdanalysis(self.name):
            for ts in self._timesteps(0):
                seen += 1
                tick()
                if ts.has_positions and ts.has_velocities:
                    timed = "time" in ts.data or "dt" in ts.data or self._in_memory
                    found.extend((ts.frame, ts.data.get("step", 0), ts.time if timed else 0))
        if seen < len(self._reader):
            notices.append(f"{self.name}: frame {seen} is cut off and is dropped")
        if not found:
            raise InputError(
                f"{self.name}, frame 0: no velocities; write them with the positions (GROMACS: "
                "nstvout, into a .trr; AMBER: ntwv=-1; LAMMPS: dump custom with vx vy vz)"
            )
        frames, steps, times = np.reshape(found, (-1, 3)).T
        if len(frames) < seen:
            notices.append(
                f"{self.name}: {seen - len(frames)} frames lack positions or velocities "
                "and are left out"
            )
        if self._in_memory and self._reader.dt == 1:
            times[:] = 0  # MDAnalysis's default, which says nothing
        if self.counter == "frame":
            steps = self._count_frames(times)
        timed = bool(np.ptp(times))
        for frame, step, time in zip(frames, steps, times, strict=True):
            yield Stamp(int(frame), int(step), float(time) if timed else None)

    def _count_frames(self, times: Array) -> Array:
        """Number the frames so that a gap or a resumed run shows, as far as the times can tell."""
        gaps, blur = np.diff(times), 2 * _SINGLE * np.abs(times).max()
        typical = np.median(gaps) if gaps.size else 0
        if typical <= 4 * blur:
            return np.arange(len(times), dtype=np.float64)
        typical = gaps[np.abs(gaps - typical) <= typical / 2 + np.abs(gaps - typical).min()].mean()
        counts = np.rint(gaps / typical)
        uneven = np.abs(gaps / typical - counts) > 0.01 + blur / typical * (1 + np.abs(counts))
        if uneven.any():
            frame = int(np.argmax(np.abs(gaps - np.median(gaps)) * uneven))
            raise InputError(
                f"{self.name}, frame {frame + 1}: uneven frame spacing, {gaps[frame]:g} ps among "
                f"{np.median(gaps):g} ps; save frames at one fixed interval"
            )
        return np.r_[0, np.cumsum(counts)]

    def _scales(self, units: str) -> tuple[float, float]:
        """From the reader's length and time to `units`. Numbers without units stay as they are."""
        if self._has_units or (self._in_memory and units != "lj"):
            return PER_ANGSTROM[units], PER_PICOSECOND[units]
        return 1.0, 1.0

    def time_scale(self, units: str) -> float:
        return self._scales(units)[1]

    def system(self, units: str | None, dimension: int | None) -> System:
        if self._has_units and units == "lj":
            raise InputError(
                f"{self.name} is in physical units, which have no counterpart in lj: "
                "give --units metal (Angstrom, ps) or real (Angstrom, fs)"
            )
        return System(
            atoms=Atoms(ids=np.arange(1, self._reader.n_atoms + 1)),
            units=units or ("metal" if self._has_units or self._in_memory else ""),
            periodic=(True,) * (dimension or 3),
        )

    def read(self, system: System, location: int, wanted: range) -> Iterator[Frames]:
        length, time = self._scales(system.units)
        axes, size = slice(len(system.periodic)), max(CHUNK // len(system.atoms.ids), 1)
        usable = (ts for ts in self._timesteps(location) if ts.has_positions and ts.has_velocities)
        chosen = islice(usable, wanted.start, wanted[-1] + 1, wanted.step)
        for _ in range(0, len(wanted), size):
            with mdanalysis(self.name):
                steps, positions, velocities, boxes = zip(
                    *map(self._copy, islice(chosen, size)), strict=True
                )
            if len(system.periodic) == 2 and np.array(velocities)[..., 2].any():
                raise InputError(f"{self.name}: atoms move along z, so the system is not 2d")
            yield Frames(
                name=self.name,
                counter=self.counter,
                steps=list(steps),
                positions=np.array(positions)[..., axes] * length,
                velocities=np.array(velocities)[..., axes] * (length / time),
                boxes=np.array(boxes)[:, axes, axes] * length,
            )

    def _timesteps(self, start: int) -> Iterator[Any]:
        for frame in range(start, len(self._reader)):
            try:
                yield self._reader[frame]
            except (OSError, EOFError):
                if frame < len(self._reader) - 1:
                    raise

    def _copy(self, ts: Any) -> tuple[int, Array, Array, Array]:
        step = int(ts.data["step"] if self.counter == "step" else ts.frame)
        if ts.dimensions is None:
            raise InputError(
                f"{self.name}, {self.counter} {step}: no box; write it with each frame"
            )
        arrays = (ts.positions, ts.velocities, ts.triclinic_dimensions)
        positions, velocities, box = (values.astype(np.float64) for values in arrays)
        return step, positions, velocities, box
