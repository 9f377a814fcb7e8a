"""What the kernel file and the auxiliary model file share: lines, numbers, sections and r grids."""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import numpy as np

from .._errors import InputError, PygldWarning
from .._model.numbers import GRID_TOLERANCE, MAX_NODES, Array
from .._model.units import UNIT_SYSTEMS
from .files import StrPath

MAX_LINE = 65_536
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?")
_ROW_COUNT = re.compile(rb"\s*#\s*([0-9]{1,9})\s+rows\s+follow\s*")
_END = re.compile(rb"\s*#\s*end\s*")


class ModelText:
    """The lines of a file as words in lower case, without comments and blank lines.

    A section may open with the comment "# N rows follow". The writers put it there, so that a
    truncated copy is noticed.
    """

    def __init__(self, path: StrPath, kind: str) -> None:
        self.path, self.kind = path, kind
        self.line = 0
        self.rows = 0  # read so far in this section; the parser counts them
        self._in_section = False
        self._promised_rows = 0
        self._line_is_whole, self._lacks_end = True, False

    def __iter__(self) -> Iterator[list[str]]:
        try:
            with Path(self.path).open("rb") as stream:
                while raw := stream.readline(MAX_LINE + 1):
                    if words := self._words(raw):
                        yield words
        except OSError as error:
            raise InputError(f"cannot read {self.kind} {self.path}: {error.strerror}") from None

    def _words(self, raw: bytes) -> list[str]:
        self.line += 1
        if len(raw) > MAX_LINE:
            self.fail(f"the line is longer than {MAX_LINE} bytes; this is no {self.kind}")
        if b"\0" in raw:
            self.fail("the file is binary or UTF-16; save it as UTF-8 text")
        self._line_is_whole = raw.endswith(b"\n")
        text = (raw.removeprefix(b"\xef\xbb\xbf") if self.line == 1 else raw).lower()
        if count := _ROW_COUNT.fullmatch(text):
            self._lacks_end = True
            if self._in_section and not self.rows:
                self._promised_rows = int(count[1])
        elif _END.fullmatch(text):
            self._lacks_end = False
        return [word.decode("latin-1") for word in text.partition(b"#")[0].split()]

    def fail(self, message: str, line: int | None = None) -> NoReturn:
        """Refuse the file, at the current line unless another is given."""
        raise InputError(f"{self.kind} {self.path}, line {line or max(self.line, 1)}: {message}")

    def number(self, word: str) -> float:
        if not _NUMBER.fullmatch(word) or not math.isfinite(float(word)):
            self.fail(f"{word[:40]!a} is not a finite number")
        return float(word)

    def units(self, word: str) -> str:
        if word not in UNIT_SYSTEMS:
            self.fail(f"unknown units {word[:40]!a}; name a LAMMPS unit style")
        return word

    def require_signature(self, words: list[str], name: str, newest: int, hint: str) -> int:
        """Returns the file's version, which is 1 to `newest`."""
        if words[0] == name and len(words) > 2:
            self.fail(
                f"expected '{name} 1' alone; lines must end with LF or CRLF, not with a bare CR"
            )
        if words[0] != name or len(words) != 2:
            self.fail(f"expected '{name} 1'; {hint}")
        if words[1] not in map(str, range(1, newest + 1)):
            self.fail(
                f"unknown format version {words[1][:40]!a}; this release reads "
                f"{'up to ' * (newest > 1)}version {newest}"
            )
        return int(words[1])

    def open_section(self) -> None:
        self._in_section, self.rows, self._promised_rows = True, 0, 0

    def require_whole_row(self) -> None:
        """A file that counts its rows ends each with a newline, so a row without one was cut."""
        if self._promised_rows and not self._line_is_whole:
            self.fail("the file is truncated inside this row; copy it again")

    def close_section(self, name: str) -> None:
        if not self.rows:
            self.fail(f"the '{name}' section has no rows; the file is truncated")
        if self.rows < self._promised_rows:
            self.fail(
                f"the '{name}' section is truncated: {self.rows} of {self._promised_rows} rows; "
                "if you shortened it on purpose, delete its comment 'rows follow'"
            )

    def doubt_end(self) -> None:
        """A file that counts its rows but lacks its "# end" was cut between two sections."""
        if self._lacks_end:
            warnings.warn(
                f"{self.kind} {self.path} lacks its last line, '# end', so it may be truncated; "
                "copy it again, or add that line if you shortened it on purpose",
                PygldWarning,
                stacklevel=4,
            )


class DistanceGrid:
    """The r nodes of one pair section, which must rise in equal steps."""

    def __init__(self, text: ModelText) -> None:
        self._text = text
        self.nodes: list[float] = []
        self._lines: list[int] = []

    def add(self, r: float) -> None:
        nodes, fail = self.nodes, self._text.fail
        if len(nodes) == MAX_NODES:
            fail(f"more than {MAX_NODES} r nodes; use a coarser grid")
        if r < 0 or (nodes and r <= nodes[-1]):
            fail(f"r = {r:g} is out of order; r must rise from a distance of 0 or more")
        if len(nodes) > 1:
            spacing = nodes[1] - nodes[0]
            if abs(r - nodes[-1] - spacing) > GRID_TOLERANCE * spacing:
                fail(f"r = {r:g} breaks the grid's spacing {spacing:g}; r must be uniform")
        nodes.append(r)
        self._lines.append(self._text.line)

    def finish(self) -> Array:
        """The nodes as written, or the exact grid if they were rounded to a few digits."""
        first, last = self.nodes[0], self.nodes[-1]
        if last == 0:
            self._text.fail("the last r is the cutoff and must be positive")
        spacing = (last - first) / max(len(self.nodes) - 1, 1)
        for node, (r, line) in enumerate(zip(self.nodes, self._lines, strict=True)):
            if abs(r - first - node * spacing) > GRID_TOLERANCE * spacing:
                self._text.fail(f"r = {r:g} drifts off the grid; r must be uniform", line)
        grid = np.linspace(first, last, len(self.nodes))
        return np.array(self.nodes) if np.abs(grid - self.nodes).max() <= 1e-6 * spacing else grid
