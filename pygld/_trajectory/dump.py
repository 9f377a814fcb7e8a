"""LAMMPS text dumps, in one file or in one file for each MPI rank.

A file is first cut into the text of its frames, of which only the headers are parsed. The rows of
the wanted frames are then parsed many frames at a time, and sorted by atom id.

Files are those of the ranks of one run if their names differ in one number, and they start at the
same step and box with different ids. A dump is 2d if its atoms are coplanar with vz = 0, or if its
box is flat and it has no z column.
"""

import io
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import dropwhile, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._io.compressed import is_compressed, open_bytes, read_block
from .._model.numbers import Array
from .frames import Atoms, Frames, Integers, System, repeated_id
from .source import FrameHeader, frames_per_chunk, loadtxt_reason

log = logging.getLogger("pygld")

DUMP_LINE = "dump 1 all custom 10 run.lammpstrj id type mass xu yu zu vx vy vz"
_ADVICE = f"write the dump with `{DUMP_LINE}` (add mol for molecules; in 2d leave out zu and vz)"
_NO_IDS = f"no id column, so atoms cannot be followed: {_ADVICE}"
_POSITION_SUFFIXES = ("u", "su", "", "s")  # of x, y and z, by preference: u is unwrapped, s scaled
_COLUMN_DTYPES = {
    **dict.fromkeys(("id", "mol", "ix", "iy", "iz"), "i8"),
    **dict.fromkeys(("type", "typelabel"), "S32"),
    **dict.fromkeys(("mass", "vx", "vy", "vz"), "f8"),
    **{axis + suffix: "f8" for axis in "xyz" for suffix in _POSITION_SUFFIXES},
}

_MARKER = b"ITEM: TIMESTEP"
_BLOCK = 1 << 19  # bytes that are read at a time
_HEADER = re.compile(
    rb"\s+(\d{1,18})\s+ITEM: NUMBER OF ATOMS\s+(\d{1,18})\s+"
    rb"ITEM: BOX BOUNDS([^\n]*)\n((?:\s*\S[^\n]*\n){3})\s*ITEM: ATOMS([^\n]*)\n"
)
_TIME = re.compile(rb"ITEM: TIME\s+(\S+)\s*$")
_UNITS = re.compile(rb"ITEM: UNITS\s+(\w+)\s")
_LONGEST_PREAMBLE = 256  # bytes of ITEM: UNITS and ITEM: TIME, which precede a frame's marker

Table = NDArray[Any]  # a structured array [frame, atom], with one field a column


@dataclass(slots=True)
class FrameText:
    """One complete frame as text. `offset` counts uncompressed bytes."""

    offset: int
    step: int
    time: float | None
    units: str | None
    atoms: int
    box_words: bytes  # the rest of the line ITEM: BOX BOUNDS
    box_rows: bytes
    columns: bytes  # the rest of the line ITEM: ATOMS
    body: bytes  # the rows of the atoms

    @property
    def column_names(self) -> list[str]:
        return self.columns.decode("latin-1").split()


@dataclass(slots=True)
class CutOffFrame:
    """A frame that a killed run left unfinished."""

    step: int | None


# The last read of a file that cannot seek: the file, the offset of its last frame, and the rest.
_PAUSED: list[tuple["DumpFile", int, Iterator[FrameText | CutOffFrame]]] = []


def is_dump(path: Path) -> bool:
    """Whether a file starts as a text dump does, however early it is cut off."""
    with open_bytes(path) as stream:
        start = read_block(stream, 4096)
    if start.replace(b"\0", b"").startswith((b"\xff\xfeITEM:", b"\xfe\xffITEM:", b"ITEM:")):
        if b"\0" in start[:8]:
            raise InputError(f"{path} is a dump in UTF-16: save it as plain ASCII or UTF-8 text")
        return True
    return _MARKER in start or b"ITEM:".startswith(start)


def _frame_texts(path: Path, offset: int = 0) -> Iterator[FrameText | CutOffFrame]:
    """The frames from an offset on. The first has its time and units only if the offset is 0."""
    parts = _split_at_markers(_blocks(path, offset))
    preamble = next(parts)
    offset += len(preamble)
    for text in parts:
        frame, preamble = _parse_frame(path, offset, text, preamble)
        yield frame
        offset += len(_MARKER) + len(text)
    if preamble.strip():
        yield CutOffFrame(None)


def _blocks(path: Path, offset: int) -> Iterator[bytes]:
    """A plain file is closed between two blocks, since a thousand ranks may each have one."""
    while True:
        with open_bytes(path) as stream:
            stream.seek(offset)
            if not isinstance(stream, io.BufferedReader):
                yield from iter(partial(read_block, stream, _BLOCK), b"")
                return
            block = read_block(stream, _BLOCK)
        if not block:
            return
        offset += len(block)
        yield block


def _split_at_markers(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The text before, between and after the markers. A resumed run may start within a line."""
    pending: list[bytes] = []
    overlap = b""
    for block in blocks:
        *whole, rest = (overlap + block).split(_MARKER)
        for text in whole:
            yield b"".join([*pending, text])
            pending = []
        pending.append(rest[: -len(_MARKER)])
        overlap = rest[-len(_MARKER) :]
    yield b"".join([*pending, overlap])


def _parse_frame(
    path: Path, offset: int, text: bytes, preamble: bytes
) -> tuple[FrameText | CutOffFrame, bytes]:
    """The frame in the `text` after a marker, and the preamble of the next frame.

    A preamble holds `ITEM: UNITS` and `ITEM: TIME`, which LAMMPS writes before the marker.
    """
    header = _HEADER.match(text)
    if header is None:
        digits = re.match(rb"\s+(\d{1,18})\r?\n", text)
        step = int(digits[1]) if digits else None
        # More lines than a header has, or a row of atoms, show that the header was not cut off.
        if text.count(b"\n") > 12 or re.search(rb"ITEM: ATOMS[^\n]*\n[^I\0]", text):
            raise InputError(
                f"{path}, step {step}: the header is not that of `dump custom`, with the items "
                "TIMESTEP, NUMBER OF ATOMS, BOX BOUNDS and ATOMS"
            )
        return CutOffFrame(step), text if text.endswith(b"\n") and _TIME.search(text) else b""
    step, atoms, start = int(header[1]), int(header[2]), header.end()
    item = text.find(b"ITEM:", max(len(text) - _LONGEST_PREAMBLE, start))
    # LAMMPS ends each row with a newline: without one, a number may have lost its last digits.
    end = text.rfind(b"\n", 0, len(text) if item < 0 else item) + 1
    body = text[start:end]
    rows = body.count(b"\n")
    if rows > atoms:  # with blank lines or comments
        body = re.sub(rb"(?m)^[ \t]*#.*\n", b"", body)
        rows = sum(1 for row in body.splitlines() if row.strip())
    if rows < atoms:
        return CutOffFrame(step), text[item:] if item >= 0 else b""
    if rows > atoms:
        raise InputError(f"{path}, step {step}: {rows} rows for {atoms} atoms; the file is damaged")
    time, units = (_TIME.search(preamble), _UNITS.search(preamble)) if preamble else (None, None)
    try:
        elapsed = float(time[1]) if time else None
    except ValueError:
        raise InputError(f"{path}, step {step}: ITEM: TIME is not followed by a number") from None
    name = units[1].decode() if units else None
    frame = FrameText(offset, step, elapsed, name, atoms, header[3], header[4], header[5], body)
    return frame, text[end:]


def _parse_box(frame: FrameText) -> tuple[Array, Array]:
    """The edge vectors as rows [3, 3], and the origin [3]. Raises ValueError on bad numbers."""
    numbers = np.array(frame.box_rows.split(), dtype=np.float64)
    if b"abc" in frame.box_words:
        rows = numbers.reshape(3, 4)
        return rows[:, :3], rows[:, 3]
    if b"xy" not in frame.box_words:
        low, high = numbers.reshape(3, 2).T
        return np.diag(high - low), low
    # These are the bounds of the orthogonal box around the tilted one.
    low, high, (xy, xz, yz) = numbers.reshape(3, 3).T
    low = low - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    lx, ly, lz = high - [max(0, xy, xz, xy + xz), max(0, yz), 0] - low
    return np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]), low


def _periodic_flags(frame: FrameText) -> tuple[bool, ...]:
    """For x, y and z. Dumps from before LAMMPS wrote its boundaries are taken as periodic."""
    flags = [word == b"pp" for word in re.findall(rb"\b[pfsm]{2}\b", frame.box_words)]
    return tuple(flags) if len(flags) == 3 else (True, True, True)


def _decode(labels: NDArray[np.bytes_]) -> NDArray[np.str_]:
    distinct, index = np.unique(labels, return_inverse=True)
    return np.array([label.decode(errors="replace") for label in distinct])[index]


class DumpFile:
    """A `Source` for the text that `dump custom` writes."""

    counter = "step"
    time_resolution = 1e-14

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)

    def _texts(self, location: int = 0) -> Iterator[FrameText | CutOffFrame]:
        return _frame_texts(self.path, location)

    @cached_property
    def _can_seek(self) -> bool:
        with self.path.open("rb") as stream:
            return not is_compressed(stream.read(8))

    def _texts_from(self, location: int) -> Iterator[FrameText | CutOffFrame]:
        """Go on from the last read where possible, so that a run with gaps takes one pass."""
        owner, reached, frames = _PAUSED.pop() if _PAUSED else (None, 0, iter(()))
        if owner is not self or reached >= location:
            return self._texts(location)
        return dropwhile(lambda f: isinstance(f, CutOffFrame) or f.offset < location, frames)

    def _first_frame(self) -> FrameText | None:
        return next((frame for frame in self._texts() if isinstance(frame, FrameText)), None)

    def first_ids(self) -> tuple[FrameText, Integers] | None:
        """The first complete frame and the ids of its atoms, if there are both."""
        first = self._first_frame()
        if first is None or "id" not in first.column_names:
            return None
        return first, self._parse_rows([first])[0]["id"] if first.atoms else np.empty(0, np.int64)

    def scan(self, notices: list[str], on_frame: Callable[[], None]) -> Iterator[FrameHeader]:
        contiguous, units = True, None
        for frame in self._texts():
            on_frame()
            if isinstance(frame, CutOffFrame):
                which = "a frame" if frame.step is None else f"the frame of step {frame.step}"
                notices.append(f"{self.name}: {which} is cut off and is dropped")
                contiguous = False
                continue
            if units and frame.units and frame.units != units:
                raise self._fault(frame, f"the units change from {units} to {frame.units}")
            units = units or frame.units
            yield FrameHeader(frame.offset, frame.step, frame.time, contiguous)
            contiguous = True

    def time_scale(self, units: str) -> float:
        return 1.0

    def system(self, units: str | None, dimension: int | None) -> System:
        if (first := self._first_frame()) is None:
            raise InputError(f"{self.name} holds no complete frame")
        if units and first.units and units != first.units:
            raise self._fault(first, f"the dump is in {first.units} units, not {units}")
        if not first.atoms:
            raise self._fault(first, "the frame has no atoms; check the group of the dump")
        columns = first.column_names
        if "id" not in columns:
            raise self._fault(first, _NO_IDS)
        table = self._parse_rows([first])[0]
        table = table[np.argsort(table["id"])]
        if (twice := repeated_id(table["id"])) is not None:
            raise self._fault(first, f"the id {twice} stands twice")
        types = _decode(table["type"]) if "type" in columns else None
        names = _decode(table["typelabel"]) if "typelabel" in columns else None
        labels = {}
        if types is not None and names is not None:
            labels = dict(zip(types.tolist(), names.tolist(), strict=True))
        atoms = Atoms(
            ids=table["id"].copy(),
            types=names if types is None else types,
            labels=labels,
            molecules=table["mol"].copy() if "mol" in columns else None,
            masses=table["mass"].copy() if "mass" in columns else None,
        )
        dimension = dimension or self._infer_dimension(first, table)
        self._require_velocities(first, dimension)
        return System(
            atoms=atoms,
            units=units or first.units or "",
            periodic=_periodic_flags(first)[:dimension],
            has_positions=self._position_suffix(first, dimension) is not None,
        )

    def read(self, system: System, location: int, wanted: range) -> Iterator[Frames]:
        batch: list[FrameText] = []
        size, done = frames_per_chunk(system), 0
        frames = self._texts_from(location)
        for frame in islice(frames, wanted.start, wanted[-1] + 1, wanted.step):
            if isinstance(frame, CutOffFrame):
                break
            if batch and frame.columns != batch[0].columns:
                yield self._parse_frames(system, batch)
                batch = []
            batch.append(frame)
            done += 1
            if done == len(wanted) and not self._can_seek:
                _PAUSED[:] = [(self, frame.offset, frames)]
            if len(batch) == size or done == len(wanted):
                yield self._parse_frames(system, batch)
                batch = []
        if done < len(wanted):
            raise InputError(f"{self.name} has changed while it was read; read a copy of it")

    def _fault(self, frame: FrameText, message: str) -> InputError:
        return InputError(f"{self.name}, step {frame.step}: {message}")

    def _require_velocities(self, frame: FrameText, dimension: int) -> None:
        columns = frame.column_names
        if missing := [f"v{axis}" for axis in "xyz"[:dimension] if f"v{axis}" not in columns]:
            raise self._fault(frame, f"no velocities ({' '.join(missing)}): {_ADVICE}")

    def _position_suffix(self, frame: FrameText, dimension: int) -> str | None:
        """The suffix of the position columns to use, or None if no full set is there."""
        columns, axes = frame.column_names, "xyz"[:dimension]
        for suffix in _POSITION_SUFFIXES:
            if all(axis + suffix in columns for axis in axes):
                return suffix
        return None

    def _infer_dimension(self, first: FrameText, table: Table) -> int:
        """A dump does not record its dimension. In 2d all atoms share one z, in a thin box."""
        columns = first.column_names
        z_columns = [f"z{suffix}" for suffix in _POSITION_SUFFIXES if f"z{suffix}" in columns]
        if "vz" in columns and table["vz"].any():
            return 3
        if z_columns:
            return 3 if np.ptp(table[z_columns[0]]) else 2
        box, origin = self._boxes([first])
        lx, ly, lz = box[0].diagonal()
        if origin[0, 2] < 0 < origin[0, 2] + lz and lz < min(lx, ly) / 2:
            return 2
        if "vz" in columns and not table["vx"].any():
            return 3  # the run starts at rest
        self._require_velocities(first, 2)
        raise self._fault(
            first, f"no z columns, but the box is not flat: give --dimension 2, or {_ADVICE}"
        )

    def _parse_rows(self, batch: list[FrameText]) -> Table:
        """The rows of frames that share their columns and their number of atoms."""
        dtypes = dict(_COLUMN_DTYPES)  # each is taken once, since a column may be repeated
        dtype = np.dtype(
            [
                (name, dtypes.pop(name)) if name in dtypes else (f"unused {k}", "S1")
                for k, name in enumerate(batch[0].column_names)
            ]
        )
        text = io.BytesIO(b"".join([frame.body for frame in batch]))
        try:
            table = np.loadtxt(text, dtype=dtype, comments=None, ndmin=1, encoding="latin-1")
            return table.reshape(len(batch), batch[0].atoms)
        except ValueError as error:
            if len(batch) > 1:  # find the frame that is at fault
                return np.concatenate([self._parse_rows([frame]) for frame in batch])
            reason = loadtxt_reason(error)
            raise self._fault(
                batch[0], f"the rows do not match ITEM: ATOMS ({reason}); the file is damaged"
            ) from None

    def _boxes(self, batch: list[FrameText]) -> tuple[Array, Array]:
        """The edges [frame, edge, xyz] and the origins [frame, xyz]."""
        known: dict[bytes, tuple[Array, Array]] = {}
        for frame in batch:
            if frame.box_rows not in known:
                try:
                    known[frame.box_rows] = _parse_box(frame)
                except ValueError:
                    raise self._fault(frame, "the rows of BOX BOUNDS are damaged") from None
        boxes, origins = zip(*(known[frame.box_rows] for frame in batch), strict=True)
        return np.array(boxes), np.array(origins)

    def _parse_frames(self, system: System, batch: list[FrameText]) -> Frames:
        dimension, columns = len(system.periodic), batch[0].column_names
        self._require_velocities(batch[0], dimension)
        suffix = self._position_suffix(batch[0], dimension)
        if suffix is None and system.has_positions:
            raise self._fault(batch[0], f"no full set of positions (x, xs, xu or xsu): {_ADVICE}")
        table = self._sorted_rows(system.atoms, batch)
        if dimension == 2 and "vz" in columns and table["vz"].any():
            raise self._fault(
                batch[int(np.argmax(table["vz"].any(axis=1)))],
                "atoms move along z, so the system is not 2d: give --dimension 3",
            )
        axes = "xyz"[:dimension]
        boxes, origins = self._boxes(batch)
        boxes = boxes[:, :dimension, :dimension]
        velocities = np.stack([table[f"v{axis}"] for axis in axes], axis=-1)
        positions, unwrapped = np.zeros_like(velocities), False
        if suffix is not None and system.has_positions:
            positions = np.stack([table[axis + suffix] for axis in axes], axis=-1)
            if "s" in suffix:
                positions = positions @ boxes + origins[:, None, :dimension]
            unwrapped = "u" in suffix
            if not unwrapped and all(f"i{axis}" in columns for axis in axes):
                positions += np.stack([table[f"i{axis}"] for axis in axes], axis=-1) @ boxes
                unwrapped = True
        return Frames(
            name=self.name,
            steps=[frame.step for frame in batch],
            positions=positions,
            velocities=velocities,
            boxes=boxes,
            unwrapped=unwrapped,
        )

    def _sorted_rows(self, atoms: Atoms, batch: list[FrameText]) -> Table:
        """The rows in the order of the ids. Atoms that differ from `atoms` are refused."""
        advice = "the set of particles must not change; dump a static group, and name all its files"
        columns = batch[0].column_names
        if "id" not in columns:
            raise self._fault(batch[0], _NO_IDS)
        for frame in batch:
            if frame.atoms != len(atoms.ids):
                raise self._fault(frame, f"{frame.atoms} atoms, not {len(atoms.ids)}: {advice}")
        table = self._parse_rows(batch)
        if (table["id"] != atoms.ids).any():
            frame_starts = len(atoms.ids) * np.arange(len(batch))[:, None]
            table = table.ravel().take(np.argsort(table["id"], axis=1) + frame_starts)
        types = None if atoms.types is None else np.char.encode(atoms.types)
        type_column = "type" if "type" in columns else "typelabel"
        fixed = {"id": atoms.ids, type_column: types, "mol": atoms.molecules, "mass": atoms.masses}
        for name, expected in fixed.items():
            if name in columns and expected is not None and (table[name] != expected).any():
                changed = batch[int(np.argmax((table[name] != expected).any(axis=1)))]
                raise self._fault(
                    changed, f"the {name} column differs from the first frame: {advice}"
                )
        return table


class RankDumps(DumpFile):
    """The files of all MPI ranks as one dump. LAMMPS writes them if the file name has a %.

    The location of a frame is its number.
    """

    def __init__(self, name: str, parts: list[DumpFile]) -> None:
        super().__init__(parts[0].path)
        self.name, self._parts, self._can_seek = name, parts, False

    def _texts(self, location: int = 0) -> Iterator[FrameText | CutOffFrame]:
        frames = enumerate(zip_longest(*(_frame_texts(part.path) for part in self._parts)))
        for number, texts in islice(frames, location, None):
            complete = [text for text in texts if isinstance(text, FrameText)]
            if len(complete) < len(texts):
                yield CutOffFrame(complete[0].step if complete else None)
                continue
            first = complete[0]
            for part, text in zip(self._parts, complete, strict=True):
                if (text.step, text.columns) != (first.step, first.columns):
                    raise InputError(
                        f"{part.name}, step {text.step}: the frame does not match step "
                        f"{first.step} of {self._parts[0].name}; the files of all ranks must "
                        "hold the same frames"
                    )
            atoms = sum(text.atoms for text in complete)
            body = b"".join(text.body for text in complete)
            yield replace(first, offset=number, atoms=atoms, body=body)


def join_ranks(dumps: list[DumpFile]) -> dict[DumpFile, RankDumps]:
    """For each file that holds the atoms of one rank, the files of all ranks as one.

    Such files have names that differ in one number, and start at the same step, in the same box,
    with different atoms. Independent runs of one system share their ids.
    """
    # The key is the place of the number in the name, from the end, and the name with a % for it.
    by_pattern: dict[tuple[int, str], dict[int, DumpFile]] = defaultdict(dict)
    for dump in dumps:
        for place, digits in enumerate(reversed(list(re.finditer(r"[0-9]+", dump.name)))):
            pattern = f"{dump.name[: digits.start()]}%{dump.name[digits.end() :]}"
            by_pattern[place, pattern][int(digits[0])] = dump
    joined: dict[DumpFile, RankDumps] = {}
    for (_, pattern), by_rank in sorted(by_pattern.items()):
        parts = [by_rank[rank] for rank in sorted(by_rank)]
        if len(parts) < 2 or any(part in joined for part in parts) or not _share_one_frame(parts):
            continue
        if missing := set(range(len(parts))) - by_rank.keys():
            raise InputError(
                f"{pattern}: these files hold the atoms of one MPI rank each, and that of rank "
                f"{min(missing)} is missing; name them all"
            )
        joined |= dict.fromkeys(parts, RankDumps(pattern, parts))
    if joined:
        log.info(f"{len(joined)} files hold the atoms of one MPI rank each, and are joined")
    others = [dump for dump in dumps if dump not in joined][:2]
    if len(others) == 2 and _share_one_frame(others):
        log.warning(
            f"{others[0].name} and {others[1].name} seem to hold different atoms of one run, but "
            "count as independent runs, without the pairs between them: dump into one file"
        )
    return joined


def _share_one_frame(parts: list[DumpFile]) -> bool:
    """Whether several files start with different atoms of the same frame."""
    seen, frames = np.empty(0, dtype=np.int64), set()
    for part in parts:
        if (start := part.first_ids()) is None:
            return False
        frame, ids = start
        frames.add((frame.step, frame.box_rows, frame.columns))
        if len(frames) > 1 or np.isin(ids, seen).any():
            return False
        seen = np.r_[seen, ids]
    return bool(seen.size)
