"""GSD files of HOOMD-blue, through the gsd package."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .frames import Atoms, Integers, Mask, fragments
from .source import (
    FrameIndex,
    IndexedFile,
    Loader,
    RawFrames,
    changed_atoms_error,
    exact_decimals,
    missing_library_error,
)

MAGIC = b"\xdf\x65" * 4
_LINKS = ("bonds", "constraints")  # what holds a molecule together
# The chunks that must not change within a run, and their names in an error.
_CONSTANT_CHUNKS = {"particles/N": "atoms", "particles/typeid": "types", "particles/mass": "masses"}


class GsdFile(IndexedFile):
    """The frames have steps, but no times and no units.

    In GSD, a chunk that a frame leaves out is that of frame 0. Velocities are not filled in this
    way: by default HOOMD-blue writes them only into frame 0, although they change.
    """

    velocity_advice = "write them with hoomd.write.GSD(dynamic=['property', 'momentum'])"

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            import gsd.fl
        except ImportError:
            raise missing_library_error(self.name, "gsd") from None
        try:
            with gsd.fl.open(self.name, "r") as file:
                if file.schema != "hoomd":
                    raise InputError(f"{self.name} has the schema {file.schema}, not hoomd")
                yield file
        except (RuntimeError, OSError, KeyError) as error:
            raise InputError(
                f"{self.name} is cut off or damaged, and gsd cannot read it ({error}): "
                "copy it again"
            ) from None

    def _build_index(self, on_frame: Callable[[], None]) -> FrameIndex:
        with self._open() as file:
            frames = range(file.nframes)
            steps = [_chunk(file, frame, "configuration/step", [0])[0] for frame in frames]
            positions, velocities = (
                np.array([file.chunk_exists(frame, name) for frame in frames], dtype=bool)
                for name in ("particles/position", "particles/velocity")
            )
        return FrameIndex(
            has_positions=positions, has_velocities=velocities, steps=np.array(steps, np.int64)
        )

    def _read_atoms(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        with self._open() as file:
            count = len(file.read_chunk(frame, "particles/velocity"))
            letters = _chunk(file, frame, "particles/types", np.array([[ord("A")]], np.int8))
            names = np.array([row.tobytes().rstrip(b"\0").decode() for row in letters])
            type_ids = _chunk(file, frame, "particles/typeid", np.zeros(count, dtype=np.int64))
            masses = _chunk(file, frame, "particles/mass", np.ones(count))  # the format's default
            links = [_chunk(file, frame, f"{name}/group", None) for name in _LINKS]
            is_2d = _chunk(file, frame, "configuration/dimensions", [3])[0] == 2
        if len(type_ids) != count or len(masses) != count or type_ids.max() >= len(names):
            raise InputError(f"{self.name}, frame {frame}: the types or masses fit other atoms")
        links = [each for each in links if each is not None]
        bonds = np.concatenate(links) if links else None
        atoms = Atoms(
            ids=np.arange(1, count + 1),
            types=names[type_ids],
            masses=exact_decimals(masses),
            molecules=None if bonds is None else fragments(count, bonds),
            bonds=None if bonds is None else bonds.astype(np.int64) + 1,
            selected=self._moving,
        )
        return atoms, (True,) * (2 if is_2d else 3)

    @cached_property
    def _moving(self) -> Mask | None:
        """HOOMD-blue may move the constituents of rigid bodies, and keep their first velocities."""
        ends = self._usable_frames[[0, -1]].tolist()
        with self._open() as file:
            first, last = (file.read_chunk(frame, "particles/velocity") for frame in ends)
            body = _chunk(file, ends[0], "particles/body", np.zeros(0)).astype(np.int32)
        if not len(body) == len(first) == len(last):
            return None
        constituent = (body >= 0) & (body != np.arange(len(body)))
        if not constituent.any() or (first != last)[constituent].any():
            return None
        logging.getLogger("pygld").warning(
            f"{self.name}: the {constituent.sum()} constituents of rigid bodies never change their "
            "velocities, and are left out; the bodies' central particles stand for them"
        )
        return ~constituent

    @contextmanager
    def _loader(self, with_positions: bool) -> Iterator[Loader]:
        def stack(name: str, frames: Integers, default: Any = None) -> Array:
            return np.array([_chunk(file, frame, name, default) for frame in frames.tolist()])

        def load(frames: Integers) -> RawFrames:
            for frame in frames.tolist():
                for name, what in _CONSTANT_CHUNKS.items():
                    if not np.array_equal(_chunk(file, frame, name, 0), first[name]):
                        raise changed_atoms_error(f"{self.name}, frame {frame}", what)
            velocities = stack("particles/velocity", frames)
            no_images = np.zeros(velocities.shape[1:], dtype=np.int64)
            lx, ly, lz, xy, xz, yz = stack("configuration/box", frames, np.zeros(6)).T
            zero = 0 * lx
            edges = [[lx, zero, zero], [xy * ly, ly, zero], [xz * lz, yz * lz, lz]]
            images = None
            if has_images:
                images = stack("particles/image", frames, no_images).astype(np.int64)
            return RawFrames(
                positions=stack("particles/position", frames) if with_positions else None,
                velocities=velocities,
                boxes=np.moveaxis(np.array(edges), -1, 0),
                images=images,
            )

        start, end = self._usable_frames[[0, -1]].tolist()
        with self._open() as file:
            first = {name: _chunk(file, start, name, 0) for name in _CONSTANT_CHUNKS}
            has_images = with_positions and file.chunk_exists(end, "particles/image")
            yield load


def _chunk(file: Any, frame: int, name: str, default: Any) -> Any:
    """The data of a name in `frame`, else in frame 0, else `default`."""
    for source in (frame, 0):
        if file.chunk_exists(source, name):
            return file.read_chunk(source, name)
    return default
