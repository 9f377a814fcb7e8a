"""GROMACS TRR files.

A frame is a header that gives the sizes of its blocks, and then these as big-endian numbers.
MDAnalysis decodes them one number at a time, also where only the header is wanted; reading them
as arrays is several times faster. Single precision is rounded as in MDAnalysis, so that a pair
falls into the same bin whichever of the two has read the file.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .frames import Atoms, Integers
from .indexed import Block, Index, IndexedFile, Loader, changed_atoms, cut_off, numbered_atoms

MAGIC = struct.pack(">i", 1993)
_ANGSTROM_PER_NM = 10.0


class _Header(NamedTuple):
    """The offsets in the file of a frame's blocks (0 if one is absent) and of its end."""

    box: int
    positions: int
    velocities: int
    end: int
    width: int  # bytes in a number
    atoms: int
    step: int


class TrrFile(IndexedFile):
    """Single or double precision; frames may lack positions or velocities."""

    physical = True
    velocity_advice = "set nstvout to the value of nstxout"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._path = path
        self._headers = np.empty((0, len(_Header._fields)), dtype=np.int64)

    def _index(self, tick: Callable[[], None]) -> Index:
        size, start, times = self._path.stat().st_size, 0, []
        headers: list[_Header] = []
        with self._path.open("rb", buffering=0) as stream:
            while (found := self._header(stream, start, len(headers))) and found[0].end <= size:
                header, time = found
                if headers and header.atoms != headers[0].atoms:
                    raise changed_atoms(f"{self.name}, step {header.step}")
                headers.append(header)
                times.append(time)
                start = header.end
                tick()
        self._headers = np.array(headers, dtype=np.int64).reshape(-1, len(_Header._fields))
        _, positions, velocities, *_, steps = self._headers.T
        return Index(
            positions=positions > 0,
            velocities=velocities > 0,
            # Steps are stored in 32 bits, which long runs outgrow.
            steps=np.unwrap(steps, period=2**32).astype(np.int64),
            times=np.array(times),
            notices=[cut_off(self.name, len(headers))] * (start < size),
        )

    def _header(self, stream: BinaryIO, start: int, frame: int) -> tuple[_Header, float] | None:
        """The header and the time of a frame, or None where the data end."""
        stream.seek(start)
        data = stream.read(256)
        if len(data.rstrip(b"\0")) < len(MAGIC):
            return None
        damaged = InputError(f"{self.name}, frame {frame}: the file is damaged; see `gmx check`")
        try:
            (letters,) = struct.unpack_from(">i", data, 8)  # of the format's name
            if not data.startswith(MAGIC) or not 0 <= letters <= 128:
                raise damaged
            at = 12 + letters + -letters % 4
            *sizes, atoms, step, _ = struct.unpack_from(">13i", data, at)
            _, _, box, _, _, _, _, x, v, f = sizes
            width = box // 9 if box else max(x, v, f) // max(3 * atoms, 1)
            if min(sizes) < 0 or width not in (4, 8) or {x, v, f} - {0, 3 * atoms * width}:
                raise damaged
            (time,) = struct.unpack_from(">f" if width == 4 else ">d", data, at + 52)
        except struct.error:
            return None
        first = start + at + 52 + 2 * width  # after the time and the free-energy lambda
        end = first + sum(sizes)
        blocks = (first * bool(box), (end - f - v - x) * bool(x), (end - f - v) * bool(v))
        return _Header(*blocks, end, width, atoms, step), time

    def _describe(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        return numbered_atoms(_Header(*self._headers[frame]).atoms), (True, True, True)

    @contextmanager
    def _loader(self, with_positions: bool) -> Iterator[Loader]:
        def vectors(headers: list[_Header], block: str, count: int) -> Array:
            values = np.zeros((len(headers), count, 3), dtype=f"f{headers[0].width}")
            for row, header in zip(values, headers, strict=True):
                if offset := getattr(header, block):
                    stream.seek(offset)
                    if len(data := stream.read(row.size * header.width)) < row.size * header.width:
                        raise InputError(f"{self.name} has changed while it was read")
                    row[:] = np.frombuffer(data, f">f{header.width}").reshape(count, 3)
            return values

        def load(frames: Integers) -> Block:
            headers = [_Header(*row) for row in self._headers[frames].tolist()]
            atoms = headers[0].atoms
            positions = vectors(headers, "positions", atoms) if with_positions else None
            return Block(
                boxes=_boxes_in_angstrom(vectors(headers, "box", 3)),
                positions=None if positions is None else positions * _ANGSTROM_PER_NM,
                velocities=vectors(headers, "velocities", atoms) * _ANGSTROM_PER_NM,
            )

        with self._path.open("rb") as stream:
            yield load


def _boxes_in_angstrom(boxes: Array) -> Array:
    """In single precision they go through their lengths and angles, as in MDAnalysis."""
    if boxes.itemsize == 8:
        return boxes * _ANGSTROM_PER_NM
    return np.array([_rounded_box(box.tobytes()) for box in boxes])


@lru_cache(maxsize=1)  # most runs keep their box
def _rounded_box(edges: bytes) -> Array:
    from MDAnalysis.lib.mdamath import triclinic_box, triclinic_vectors

    cell = triclinic_box(*np.frombuffer(edges, np.float32).reshape(3, 3))
    cell[:3] *= _ANGSTROM_PER_NM
    return np.asarray(triclinic_vectors(cell))
