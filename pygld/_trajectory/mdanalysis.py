"""Universes in memory or with transformations, and the formats that only MDAnalysis reads."""

import gc
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .frames import PER_ANGSTROM, PER_PICOSECOND, Atoms, Integers, System
from .source import FrameIndex, IndexedFile, Loader, RawFrames, cut_off_notice, numbered_atoms


@contextmanager
def mdanalysis_errors(name: str) -> Iterator[None]:
    """Turn any error of MDAnalysis into an `InputError`, and silence its irrelevant warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:300]
        _discard_reader(error)
        raise InputError(f"MDAnalysis cannot read {name}: {reason}") from error


def _discard_reader(error: BaseException | None) -> None:
    """A reader that failed to open fails again when it is collected, and prints a traceback."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        gc.collect()
    finally:
        sys.unraisablehook = hook


class MDAnalysisFile(IndexedFile):
    """The frames of an MDAnalysis reader."""

    velocity_advice = (
        "write them with the positions (GROMACS: nstvout, into a .trr; AMBER: ntwv=-1; LAMMPS: "
        "dump custom with vx vy vz; XYZ: as the column vel in the Properties of extended XYZ)"
    )

    def __init__(self, reader: Any) -> None:
        super().__init__(reader.filename or "the trajectory in memory")
        self._reader = reader
        self._in_memory = type(reader).__name__ == "MemoryReader"
        self.physical_units = reader.units.get("length") is not None
        if self.physical_units and not getattr(reader, "convert_units", True):
            raise InputError(f"{self.name}: load the Universe without convert_units=False")

    def _build_index(self, on_frame: Callable[[], None]) -> FrameIndex:
        found, count = [], len(self._reader)
        with mdanalysis_errors(self.name):
            for frame in range(count):
                try:
                    ts = self._reader[frame]
                except (OSError, EOFError):
                    if frame < count - 1:
                        raise
                    break
                timed = "time" in ts.data or "dt" in ts.data or self._in_memory
                step = ts.data.get("step", 0)
                found.append((ts.has_positions, ts.has_velocities, step, ts.time if timed else 0))
                on_frame()
        positions, velocities, steps, times = np.array(found, np.float64).reshape(-1, 4).T
        untimed = self._in_memory and self._reader.dt == 1  # the default, if the user gave no dt
        return FrameIndex(
            has_positions=positions > 0,
            has_velocities=velocities > 0,
            steps=steps.astype(np.int64),
            times=None if untimed else times,
            notices=[cut_off_notice(self.name, len(found))] * (len(found) < count),
        )

    def _read_atoms(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        return numbered_atoms(self._reader.n_atoms), (True, True, True)

    def _unit_factors(self, units: str) -> tuple[float, float]:
        """Arrays in memory are in MDAnalysis's Angstrom and ps, unless lj is asked for."""
        if self._in_memory and units != "lj":
            return PER_ANGSTROM[units], PER_PICOSECOND[units]
        return super()._unit_factors(units)

    def system(self, units: str | None, dimension: int | None) -> System:
        return super().system(units or ("metal" if self._in_memory else None), dimension)

    def _loader(self, with_positions: bool) -> nullcontext[Loader]:
        def load(frames: Integers) -> RawFrames:
            shape = (len(frames), self._reader.n_atoms, 3)
            positions, velocities = np.empty(shape), np.empty(shape)
            boxes = np.zeros((len(frames), 3, 3))
            with mdanalysis_errors(self.name):
                for row, frame in enumerate(frames.tolist()):
                    ts = self._reader[frame]
                    velocities[row] = ts.velocities
                    if with_positions:
                        positions[row] = ts.positions
                    if ts.dimensions is not None:
                        boxes[row] = ts.triclinic_dimensions
            return RawFrames(
                positions=positions if with_positions else None, velocities=velocities, boxes=boxes
            )

        return nullcontext(load)


def open_with_mdanalysis(path: Path) -> MDAnalysisFile:
    """Open a file in a format that has no reader here. MDAnalysis tells it by the file's name."""
    from MDAnalysis.coordinates.core import get_reader_for

    try:
        reader_class = get_reader_for(str(path))
    except (ValueError, TypeError):
        raise InputError(
            f"{path} is neither a LAMMPS text dump, TRR, H5MD, AMBER NetCDF, GSD or extended XYZ, "
            "nor named as another format that MDAnalysis reads"
        ) from None
    with mdanalysis_errors(str(path)):
        return MDAnalysisFile(reader_class(str(path)))
