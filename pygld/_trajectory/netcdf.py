"""AMBER NetCDF trajectories, through SciPy."""

import io
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .frames import Atoms, Integers
from .source import FrameIndex, IndexedFile, Loader, RawFrames, cut_off_notice, numbered_atoms

MAGIC = (b"CDF\x01", b"CDF\x02")
_COUNT_OFFSET = 4  # the offset of the number of frames in the header
_UNITS = {
    "time": "picosecond",
    "coordinates": "angstrom",
    "velocities": "angstrom/picosecond",
    "cell_lengths": "angstrom",
    "cell_angles": "degree",
}


def refuse_newer_container(path: Path, head: bytes) -> None:
    """SciPy reads only the classic containers. `head` is the start of the file."""
    is_netcdf4 = head.startswith(b"\x89HDF") and b"AMBER" in head and b"h5md" not in head
    if is_netcdf4 or head.startswith(b"CDF\x05"):
        raise InputError(
            f"{path} is NetCDF in the container {'NetCDF-4' if is_netcdf4 else 'CDF-5'}, which "
            f"pygld cannot read: convert it with `nccopy -k nc6 {path} new.nc`, or in LAMMPS use "
            "dump custom"
        )


class _FirstFrames(io.BufferedReader):
    """A view of a file in which the header announces only `count` frames.

    SciPy refuses a file with fewer frames than its header announces, as a killed run leaves it.
    """

    def __init__(self, path: Path, count: int) -> None:
        super().__init__(io.FileIO(path))
        self._count = count

    def read(self, size: int | None = -1, /) -> bytes:
        is_count = (self.tell(), size) == (_COUNT_OFFSET, 4)
        data = super().read(size)
        return struct.pack(">i", self._count) if is_count else data


class NetcdfFile(IndexedFile):
    """The frames have times, but no steps."""

    physical_units = True
    velocity_advice = "set ntwv=-1, which writes them with the positions"

    @contextmanager
    def _open(self, count: int) -> Iterator[dict[str, Any]]:
        from scipy.io import netcdf_file

        file = netcdf_file.__new__(netcdf_file)  # so that it can be closed if it fails to open
        try:
            netcdf_file.__init__(file, _FirstFrames(self.path, count), mmap=True)
            yield file.variables
        finally:
            # SciPy warns of arrays that still map the file. Those that leave here are copies.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                file.close()

    @cached_property
    def _frame_counts(self) -> tuple[int, int]:
        """How many frames are complete, by bisection, and how many the header announces."""
        with self.path.open("rb") as stream:
            announced = int.from_bytes(stream.read(_COUNT_OFFSET + 4)[_COUNT_OFFSET:], signed=True)
        # A file that is still being written announces -1.
        upper_bound = announced if announced >= 0 else self.path.stat().st_size
        complete, trial = 0, upper_bound
        while complete < upper_bound:
            try:
                with self._open(trial):
                    complete = trial
            except (ValueError, TypeError, IndexError, KeyError):
                upper_bound = trial - 1
            trial = (complete + upper_bound + 1) // 2
        return complete, announced

    def _build_index(self, on_frame: Callable[[], None]) -> FrameIndex:
        count, announced = self._frame_counts
        if not count:
            raise InputError(f"{self.name} holds no complete frame of an AMBER trajectory")
        with self._open(count) as variables:
            for name in _UNITS.keys() & variables.keys():
                unit = getattr(variables[name], "units", b"").decode("latin-1")
                if unit.lower().removesuffix("s") != _UNITS[name] or not variables[name].isrec:
                    raise InputError(
                        f"{self.name} does not follow the AMBER convention: {name} must be "
                        f"stored with each frame, in {_UNITS[name]}"
                    )
            return FrameIndex(
                has_positions=np.full(count, "coordinates" in variables),
                has_velocities=np.full(count, "velocities" in variables),
                times=_values(variables["time"], np.arange(count)) if "time" in variables else None,
                notices=[cut_off_notice(self.name, count)] * (count < announced),
            )

    def _read_atoms(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        with self._open(1) as variables:
            return numbered_atoms(variables["velocities"].shape[1]), (True, True, True)

    @contextmanager
    def _loader(self, with_positions: bool) -> Iterator[Loader]:
        def load(frames: Integers) -> RawFrames:
            cell = [_values(variables[name], frames) for name in cell_names if name in variables]
            order: Any = slice(None)
            if "id" in variables:  # LAMMPS writes the atoms in any order
                order = np.arange(len(frames))[:, None], np.argsort(variables["id"].data[frames])
            x = _values(variables["coordinates"], frames)[order] if with_positions else None
            return RawFrames(
                positions=x,
                velocities=_values(variables["velocities"], frames)[order],
                boxes=_edge_vectors(*cell) if len(cell) == 2 else None,
            )

        cell_names = ("cell_lengths", "cell_angles")
        with self._open(self._frame_counts[0]) as variables:
            yield load


def _values(variable: Any, frames: Integers) -> Array:
    scale = float(getattr(variable, "scale_factor", 1))
    return np.asarray(variable.data[frames] * np.float64(scale))


def _edge_vectors(lengths: Array, angles: Array) -> Array:
    """Boxes [frame, edge, xyz], with a along x and b in the xy plane. Angles are in degrees."""
    cos_alpha, cos_beta, cos_gamma = np.where(angles == 90, 0, np.cos(np.radians(angles))).T
    directions = np.zeros((len(lengths), 3, 3))
    with np.errstate(invalid="ignore", divide="ignore"):
        sin_gamma = np.sqrt(1 - cos_gamma**2)
        cy = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
        directions[:, 0, 0] = 1
        directions[:, 1, :2] = np.c_[cos_gamma, sin_gamma]
        directions[:, 2] = np.c_[cos_beta, cy, np.sqrt(1 - cos_beta**2 - cy**2)]
    return directions * lengths[:, :, None]
