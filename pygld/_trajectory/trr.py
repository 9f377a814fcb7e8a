"""GROMACS TRR files.

A frame is a header that gives the sizes of its blocks, and then these as big-endian numbers.
Single precision is rounded as in MDAnalysis, so that a pair falls into the same bin whichever of
the two has read the file.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .frames import Atoms, Integers
from .source import (
    FrameIndex,
    IndexedFile,
    Loader,
    RawFrames,
    changed_atoms_error,
    cut_off_notice,
    numbered_atoms,
)

MAGIC = struct.pack(">i", 1993)
_ANGSTROM_PER_NM = 10.0


class _FrameLayout(NamedTuple):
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

    physical_units = True
    velocity_advice = "set nstvout to the value of nstxout"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._layouts = np.empty((0, len(_FrameLayout._fields)), dtype=np.int64)

    def _build_index(self, on_frame: Callable[[], None]) -> FrameIndex:
        size, start, times = self.path.stat().st_size, 0, []
        layouts: list[_FrameLayout] = []
        with self.path.open("rb", buffering=0) as stream:
            while found := self._read_header(stream, start, len(layouts)):
                layout, time = found
                if layout.end > size:
                    break
                if layouts and layout.atoms != layouts[0].atoms:
                    raise changed_atoms_error(f"{self.name}, step {layout.step}")
                layouts.append(layout)
                times.append(time)
                start = layout.end
                on_frame()
        self._layouts = np.array(layouts, dtype=np.int64).reshape(-1, len(_FrameLayout._fields))
        _, positions, velocities, *_, steps = self._layouts.T
        return FrameIndex(
            has_positions=positions > 0,
            has_velocities=velocities > 0,
            # Steps are stored in 32 bits, which long runs outgrow.
            steps=np.unwrap(steps, period=2**32).astype(np.int64),
            times=np.array(times),
            notices=[cut_off_notice(self.name, len(layouts))] * (start < size),
        )

    def _read_header(
        self, stream: BinaryIO, start: int, frame: int
    ) -> tuple[_FrameLayout, float] | None:
        """The layout and the time of a frame, or None where the data end."""
        stream.seek(start)
        data = stream.read(256)
        if len(data.rstrip(b"\0")) < len(MAGIC):
            return None
        damaged = InputError(f"{self.name}, frame {frame}: the file is damaged; see `gmx check`")
        try:
            (name_length,) = struct.unpack_from(">i", data, 8)  # of the text "GMX_trn_file"
            if not data.startswith(MAGIC) or not 0 <= name_length <= 128:
                raise damaged
            sizes_offset = 12 + name_length + -name_length % 4
            *sizes, atoms, step, _ = struct.unpack_from(">13i", data, sizes_offset)
            _, _, box, _, _, _, _, x, v, f = sizes  # bytes of box, positions, velocities, forces
            width = box // 9 if box else max(x, v, f) // max(3 * atoms, 1)
            if min(sizes) < 0 or width not in (4, 8) or {x, v, f} - {0, 3 * atoms * width}:
                raise damaged
            (time,) = struct.unpack_from(">f" if width == 4 else ">d", data, sizes_offset + 52)
        except struct.error:
            return None
        first = start + sizes_offset + 52 + 2 * width  # after the time and the free-energy lambda
        end = first + sum(sizes)
        blocks = (first * bool(box), (end - f - v - x) * bool(x), (end - f - v) * bool(v))
        return _FrameLayout(*blocks, end, width, atoms, step), time

    def _read_atoms(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        return numbered_atoms(_FrameLayout(*self._layouts[frame]).atoms), (True, True, True)

    @contextmanager
    def _loader(self, with_positions: bool) -> Iterator[Loader]:
        def vectors(layouts: list[_FrameLayout], block: str, count: int) -> Array:
            values = np.zeros((len(layouts), count, 3), dtype=f"f{layouts[0].width}")
            for row, layout in zip(values, layouts, strict=True):
                if offset := getattr(layout, block):
                    stream.seek(offset)
                    if len(data := stream.read(row.size * layout.width)) < row.size * layout.width:
                        raise InputError(f"{self.name} has changed while it was read")
                    row[:] = np.frombuffer(data, f">f{layout.width}").reshape(count, 3)
            return values

        def load(frames: Integers) -> RawFrames:
            layouts = [_FrameLayout(*row) for row in self._layouts[frames].tolist()]
            atoms = layouts[0].atoms
            positions = vectors(layouts, "positions", atoms) if with_positions else None
            return RawFrames(
                boxes=_boxes_in_angstrom(vectors(layouts, "box", 3)),
                positions=None if positions is None else positions * _ANGSTROM_PER_NM,
                velocities=vectors(layouts, "velocities", atoms) * _ANGSTROM_PER_NM,
            )

        with self.path.open("rb") as stream:
            yield load


def _boxes_in_angstrom(boxes: Array) -> Array:
    """Single precision is converted through lengths and angles, to round as MDAnalysis does."""
    if boxes.itemsize == 8:
        return boxes * _ANGSTROM_PER_NM
    return np.array([_rounded_box(box.tobytes()) for box in boxes])


@lru_cache(maxsize=1)  # most runs keep their box
def _rounded_box(edges: bytes) -> Array:
    from MDAnalysis.lib.mdamath import triclinic_box, triclinic_vectors

    cell = triclinic_box(*np.frombuffer(edges, np.float32).reshape(3, 3))
    cell[:3] *= _ANGSTROM_PER_NM
    return np.asarray(triclinic_vectors(cell))
