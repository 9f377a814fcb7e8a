"""Extended XYZ files, as LAMMPS, GPUMD and OVITO write them.

A frame is a line with the number of atoms, a line of key=value pairs, and a row for each atom.
The key Properties names the columns. The format has no units.
Beside `Lattice`, positions and velocities, it may give id, species, mass, pbc, Time and Timestep.
"""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._io.compressed import open_bytes, whole_lines
from .._model.numbers import Array
from .frames import Atoms, Integers, repeated_id
from .source import (
    BOM,
    FrameIndex,
    IndexedFile,
    Loader,
    RawFrames,
    changed_atoms_error,
    cut_off_notice,
    loadtxt_reason,
)

_START = re.compile(rb"\s*\d+[ \t\r]*\n[^\n]*\bproperties\s*=", re.IGNORECASE)
_KEY_VALUE = re.compile(
    r"""([^\s=]+)\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[\[.*?\]\]|\[[^\]]*\]|\S+)"""
)
_SYNONYMS = {
    **dict.fromkeys(("velo", "velocity", "velocities"), "vel"),
    **dict.fromkeys(("position", "positions"), "pos"),
    "masses": "mass",
    "timestep": "step",
}
_COLUMN_DTYPES = {
    "pos": "3f8",
    "vel": "3f8",
    "mass": "f8",
    "id": "i8",
    "species": "U32",
    "type": "U32",
}
# The columns that must not change within a run, and their names in an error.
_CONSTANT_COLUMNS = {"id": "ids", "species": "species", "type": "types", "mass": "masses"}


def is_extxyz(start: bytes) -> bool:
    """Whether `start` is the beginning of an extended XYZ file."""
    return _START.match(start.removeprefix(BOM)) is not None


class ExtxyzFile(IndexedFile):
    """An atom is identified by the column id or, without one, by its row."""

    velocity_advice = (
        "Properties must name a column vel:R:3 (the momenta of ASE are not read: store the "
        "velocities in Angstrom/ps as the array vel, and give --units metal)"
    )

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._offsets: list[int] = []

    def _build_index(self, on_frame: Callable[[], None]) -> FrameIndex:
        found: list[tuple[bool, bool, float, float]] = []  # has pos, has vel, step, time
        offset, self._offsets, notices, decimals = 0, [], [], 0
        with open_bytes(self.path) as stream:
            text = whole_lines(stream)
            for line in text:
                start, offset = offset, offset + len(line)
                if not line.strip(b" \t\r\n\0\x1a"):
                    continue
                count = self._atom_count(line, len(found))
                rest = list(islice(text, count + 1))
                # Without its newline, the last number may have lost digits.
                if len(rest) <= count or not rest[-1].endswith(b"\n"):
                    notices.append(cut_off_notice(self.name, len(found)))
                    break
                offset += sum(map(len, rest))
                keys = _key_values(rest[0])
                columns = self._dtype(keys, len(found)).names or ()
                step, time = (_number_or_nan(keys.get(key, "")) for key in ("step", "time"))
                found.append(("pos" in columns, "vel" in columns, step, time))
                decimals = max(decimals, len(keys.get("time", "").partition(".")[2]))
                self._offsets.append(start)
                on_frame()
        positions, velocities, steps, times = np.reshape(found, (-1, 4)).T
        has_steps = (steps == np.rint(steps)).all()
        counted = steps if has_steps and np.any(steps) else np.arange(len(times), dtype=np.float64)
        return FrameIndex(
            has_positions=positions > 0,
            has_velocities=velocities > 0,
            steps=steps.astype(np.int64) if has_steps else None,
            times=None if np.isnan(times).any() else _unrounded(times, counted, 10.0**-decimals),
            notices=notices,
        )

    def _fault(self, frame: int, message: str) -> InputError:
        return InputError(f"{self.name}, frame {frame}: {message}")

    def _atom_count(self, line: bytes, frame: int) -> int:
        if not re.fullmatch(rb"\d{1,12}", digits := line.removeprefix(BOM).strip()):
            raise self._fault(frame, "it must start with the number of atoms; the file is damaged")
        return int(digits)

    def _dtype(self, keys: dict[str, str], frame: int) -> np.dtype[Any]:
        """The columns of a row. Those that are not used are skipped as short strings."""
        words, fields = keys.get("properties", "").lower().split(":"), {}
        try:
            for k, (name, width) in enumerate(zip(words[::3], words[2::3], strict=True)):
                canonical = _SYNONYMS.get(name, name)
                is_vector = canonical in ("pos", "vel")
                if canonical in _COLUMN_DTYPES and int(width) == (3 if is_vector else 1):
                    fields[canonical] = _COLUMN_DTYPES[canonical]
                else:
                    fields[f"unused {k}"] = f"({int(width)},)S1"
            return np.dtype(list(fields.items()))
        except (ValueError, TypeError):
            raise self._fault(frame, "Properties must read NAME:TYPE:COLUMNS:...") from None

    def _read_frame(
        self, stream: io.BufferedIOBase, frame: int
    ) -> tuple[dict[str, str], NDArray[Any]]:
        """The keys of a frame, and its rows in the order of their ids."""
        stream.seek(self._offsets[frame])
        count, keys = self._atom_count(stream.readline(), frame), _key_values(stream.readline())
        rows, dtype = [stream.readline() for _ in range(count)], self._dtype(keys, frame)
        try:
            table = np.loadtxt(rows, dtype, comments=None, ndmin=1, encoding="latin-1")
            table = table.reshape(count)
        except ValueError as error:
            reason = loadtxt_reason(error)
            raise self._fault(frame, f"the rows do not match Properties ({reason})") from None
        return keys, table[np.argsort(table["id"])] if "id" in (dtype.names or ()) else table

    def _read_atoms(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        with open_bytes(self.path) as stream:
            keys, table = self._read_frame(stream, frame)
        columns = {name: table[name] for name in table.dtype.names or ()}
        ids = columns.get("id", np.arange(1, len(table) + 1))
        if (twice := repeated_id(ids)) is not None:
            raise self._fault(frame, f"the id {twice} stands twice")
        flags = re.findall(r"\w+", keys.get("pbc", "T T T").upper())
        if len(flags) != 3 or set(flags) - {"T", "TRUE", "1", "F", "FALSE", "0"}:
            raise self._fault(frame, 'pbc must be three flags, such as "T T F"')
        types = columns.get("species", columns.get("type"))
        atoms = Atoms(ids=ids, types=types, masses=columns.get("mass"))
        return atoms, tuple(flag in ("T", "TRUE", "1") for flag in flags)

    def _box(self, keys: dict[str, str], frame: int) -> Array:
        words = re.findall(r"[^\s,\[\]]+", keys.get("lattice", ""))
        if len(words) != 9:
            raise self._fault(frame, "no box: Lattice must give the three edge vectors")
        return np.reshape([_number_or_nan(word) for word in words], (3, 3))

    @contextmanager
    def _loader(self, with_positions: bool) -> Iterator[Loader]:
        def load(frames: Integers) -> RawFrames:
            tables, boxes = [], []
            for frame in frames.tolist():
                keys, table = self._read_frame(stream, frame)
                if len(table) != len(first):
                    raise changed_atoms_error(f"{self.name}, frame {frame}")
                for name in _CONSTANT_COLUMNS.keys() & {*(first.dtype.names or ())}:
                    if name not in (table.dtype.names or ()) or (table[name] != first[name]).any():
                        raise changed_atoms_error(
                            f"{self.name}, frame {frame}", _CONSTANT_COLUMNS[name]
                        )
                tables.append(table)
                boxes.append(self._box(keys, frame))
            return RawFrames(
                positions=np.array([table["pos"] for table in tables]) if with_positions else None,
                velocities=np.array([table["vel"] for table in tables]),
                boxes=np.array(boxes),
            )

        with open_bytes(self.path) as stream:
            _, first = self._read_frame(stream, int(self._usable_frames[0]))
            yield load


def _unrounded(times: Array, steps: Array, last_digit: float) -> Array:
    """Times that rise evenly with the steps, if only their `last_digit` keeps them from it."""
    if len(times) < 3 or not np.isfinite(times).all() or np.ptp(steps) == 0:
        return times
    even = np.polynomial.Polynomial.fit(steps, times, 1)(steps)
    is_rounded = 1e-6 * last_digit < np.abs(even - times).max() < last_digit
    return even if is_rounded and last_digit < 0.2 * np.median(np.diff(times)) else times


def _key_values(line: bytes) -> dict[str, str]:
    pairs = ((key.lower(), value) for key, value in _KEY_VALUE.findall(line.decode("latin-1")))
    return {_SYNONYMS.get(key, key): value.strip("\"'{}") for key, value in pairs}


def _number_or_nan(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
