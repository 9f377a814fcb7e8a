"""Cut a LAMMPS text dump into frames and read their headers, without parsing any atom."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .streams import open_bytes, read_block

_MARKER = b"ITEM: TIMESTEP"
_BLOCK = 1 << 19
_HEADER = re.compile(
    rb"\s+(\d{1,18})\s+ITEM: NUMBER OF ATOMS\s+(\d{1,18})\s+"
    rb"ITEM: BOX BOUNDS([^\n]*)\n((?:\s*\S[^\n]*\n){3})\s*ITEM: ATOMS([^\n]*)\n"
)
_TIME = re.compile(rb"ITEM: TIME\s+(\S+)\s*$")
_UNITS = re.compile(rb"ITEM: UNITS\s+(\w+)\s")
_LONGEST_PREAMBLE = 256


@dataclass(slots=True)
class Record:
    """One complete frame as text. `offset` counts uncompressed bytes."""

    offset: int
    step: int
    time: float | None
    units: str | None
    atoms: int
    box_words: bytes
    box_rows: bytes
    columns: bytes
    body: bytes


@dataclass(slots=True)
class CutOff:
    """A frame that a killed run left unfinished."""

    step: int | None


def is_dump(path: Path) -> bool:
    """Whether a file starts as a text dump does, however early it is cut off."""
    with open_bytes(path) as stream:
        start = read_block(stream, 4096)
    if start.replace(b"\0", b"").startswith((b"\xff\xfeITEM:", b"\xfe\xffITEM:", b"ITEM:")):
        if b"\0" in start[:8]:
            raise InputError(f"{path} is a dump in UTF-16: save it as plain ASCII or UTF-8 text")
        return True
    return _MARKER in start or b"ITEM:".startswith(start)


def records(path: Path, offset: int = 0) -> Iterator[Record | CutOff]:
    """The frames from an offset on. The first has its time and units only if the offset is 0."""
    with open_bytes(path) as stream:
        stream.seek(offset)
        parts = _split(stream)
        preamble = next(parts)
        offset += len(preamble)
        for text in parts:
            record, preamble = _record(path, offset, text, preamble)
            yield record
            offset += len(_MARKER) + len(text)
        if preamble.strip():
            yield CutOff(None)


def _split(stream: io.BufferedIOBase) -> Iterator[bytes]:
    """The text before, between and after the markers. A resumed run may start within a line."""
    pending: list[bytes] = []
    overlap = b""
    while block := read_block(stream, _BLOCK):
        *whole, rest = (overlap + block).split(_MARKER)
        for text in whole:
            yield b"".join([*pending, text])
            pending = []
        pending.append(rest[: -len(_MARKER)])
        overlap = rest[-len(_MARKER) :]
    yield b"".join([*pending, overlap])


def _record(path: Path, offset: int, text: bytes, preamble: bytes) -> tuple[Record | CutOff, bytes]:
    """A frame, and the text after it: `ITEM: UNITS` and `ITEM: TIME` belong to the next."""
    header = _HEADER.match(text)
    if header is None:
        digits = re.match(rb"\s+(\d{1,18})\r?\n", text)
        step = int(digits[1]) if digits else None
        if text.count(b"\n") > 12 or re.search(rb"ITEM: ATOMS[^\n]*\n[^I\0]", text):
            raise InputError(
                f"{path}, step {step}: the header is not that of `dump custom`, with the items "
                "TIMESTEP, NUMBER OF ATOMS, BOX BOUNDS and ATOMS"
            )
        return CutOff(step), text if text.endswith(b"\n") and _TIME.search(text) else b""
    step, atoms, start = int(header[1]), int(header[2]), header.end()
    item = text.find(b"ITEM:", max(len(text) - _LONGEST_PREAMBLE, start))
    # LAMMPS ends each row with a newline: without one, a number may have lost its last digits.
    end = text.rfind(b"\n", 0, len(text) if item < 0 else item) + 1
    body = text[start:end]
    rows = body.count(b"\n")
    if rows > atoms:
        rows = sum(1 for row in body.splitlines() if row.strip())
    if rows < atoms:
        return CutOff(step), text[item:] if item >= 0 else b""
    if rows > atoms:
        raise InputError(f"{path}, step {step}: {rows} rows for {atoms} atoms; the file is damaged")
    time, units = (_TIME.search(preamble), _UNITS.search(preamble)) if preamble else (None, None)
    try:
        elapsed = float(time[1]) if time else None
    except ValueError:
        raise InputError(f"{path}, step {step}: ITEM: TIME is not followed by a number") from None
    name = units[1].decode() if units else None
    record = Record(offset, step, elapsed, name, atoms, header[3], header[4], header[5], body)
    return record, text[end:]


def parse_box(record: Record) -> tuple[Array, Array]:
    """The edge vectors as rows [3, 3], and the origin [3]. Raises ValueError on bad numbers."""
    numbers = np.array(record.box_rows.split(), dtype=np.float64)
    if b"abc" in record.box_words:
        rows = numbers.reshape(3, 4)
        return rows[:, :3], rows[:, 3]
    if b"xy" not in record.box_words:
        low, high = numbers.reshape(3, 2).T
        return np.diag(high - low), low
    # These are the bounds of the orthogonal box around the tilted one.
    low, high, (xy, xz, yz) = numbers.reshape(3, 3).T
    low = low - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    lx, ly, lz = high - [max(0, xy, xz, xy + xz), max(0, yz), 0] - low
    return np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]), low


def periodic_flags(record: Record) -> tuple[bool, ...]:
    """For x, y and z. Dumps from before LAMMPS wrote its boundaries are taken as periodic."""
    flags = [word == b"pp" for word in re.findall(rb"\b[pfsm]{2}\b", record.box_words)]
    return tuple(flags) if len(flags) == 3 else (True, True, True)
