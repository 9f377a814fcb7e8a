"""The kernel file. lammps_plugin/core/kernel_file.cpp reads the same grammar, rule for rule."""

import math
import re
from array import array
from pathlib import Path
from typing import NoReturn

import numpy as np

from .._errors import InputError
from .._model.kernel import GRID_TOLERANCE, MAX_LAGS, MAX_NODES, MAX_PAIR_ROWS, PAIR_TABLES, Kernel
from .._model.units import UNIT_SYSTEMS
from .files import StrPath, write_text

FORMAT_VERSION = 1
MAX_LINE = 65_536
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?")
_ROW_COUNT = re.compile(rb"\s*#\s*([0-9]{1,9})\s+rows\s+follow\s*")
_LAYOUT = {"self": "t Ks", "pair": "r t Kp_par dKs_par [Kp_perp dKs_perp]"}


def read_kernel(path: StrPath) -> Kernel:
    """Read a kernel file. A fault raises `InputError` with the file's name and the line."""
    parser = _Parser(str(path))
    try:
        with Path(path).open("rb") as stream:
            while line := stream.readline(MAX_LINE + 1):
                parser.take(line)
    except OSError as error:
        raise InputError(f"cannot read kernel file {path}: {error.strerror}") from None
    return parser.finish()


def write_kernel(kernel: Kernel, path: StrPath) -> None:
    """Write a kernel file atomically. Reading it back gives the same numbers, bit for bit."""
    times = [f"{t:.12g}" for t in kernel.t]
    lines = [f"gld-kernel {FORMAT_VERSION}", f"units {kernel.units}", f"dt {float(kernel.dt)!r}"]
    lines += ["", "self", f"# {len(times)} rows follow", "# t Ks"]
    lines += [f"{t} {value!r}" for t, value in zip(times, kernel.ks.tolist(), strict=True)]
    if kernel.r is not None:
        names = PAIR_TABLES if kernel.kp_perp is not None else PAIR_TABLES[:2]
        tables = np.stack([getattr(kernel, name) for name in names], axis=-1).tolist()
        lines += ["", "pair", f"# {kernel.r.size * len(times)} rows follow"]
        lines += ["# r t Kp_par dKs_par" + " Kp_perp dKs_perp" * (len(names) == 4)]
        for r, block in zip(kernel.r.tolist(), tables, strict=True):
            for t, row in zip(times, block, strict=True):
                lines.append(" ".join([repr(r), t, *map(repr, row)]))
    write_text(path, "\n".join([*lines, "# end", ""]))


class _Parser:
    """Takes a file line by line, so that nothing is stored beyond the limits."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.line = 0
        self.section = ""  # then "header", "self" and "pair"
        self.units = ""
        self.dt = 0.0
        self.ks: list[float] = []
        self.r: list[float] = []
        self.node_lines: list[int] = []
        self.values = array("d")
        self.columns = 0
        self.rows = 0  # of this section
        self.promised = 0  # by a comment "# N rows follow"

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"kernel file {self.name}, line {max(self.line, 1)}: {message}")

    def take(self, raw: bytes) -> None:
        self.line += 1
        if len(raw) > MAX_LINE:
            self.fail(f"the line is longer than {MAX_LINE} bytes; this is no kernel file")
        if b"\0" in raw:
            self.fail("the file is binary or UTF-16; save it as UTF-8 text")
        text = raw.removeprefix(b"\xef\xbb\xbf") if self.line == 1 else raw
        text = text.lower()
        if self.section in _LAYOUT and not self.rows and (count := _ROW_COUNT.fullmatch(text)):
            self.promised = int(count[1])
        words = [word.decode("latin-1") for word in text.partition(b"#")[0].split()]
        if not words:
            return
        if not self.section:
            self.signature(words)
        elif words[0] in _LAYOUT:
            self.open_section(words)
        elif self.section == "header":
            self.setting(words)
        else:
            if self.promised and not raw.endswith(b"\n"):
                self.fail("the file is truncated inside this row; copy it again")
            (self.self_row if self.section == "self" else self.pair_row)(words)
            self.rows += 1

    def number(self, word: str) -> float:
        if not _NUMBER.fullmatch(word) or not math.isfinite(float(word)):
            self.fail(f"{word[:40]!a} is not a finite number")
        return float(word)

    def signature(self, words: list[str]) -> None:
        if words[0] != "gld-kernel" or len(words) != 2:
            self.fail("expected 'gld-kernel 1'; for a table of fix gle/pair use 'pygld convert'")
        if words[1] != str(FORMAT_VERSION):
            self.fail(f"unknown format version {words[1][:40]!a}; this release reads version 1")
        self.section = "header"

    def setting(self, words: list[str]) -> None:
        if len(words) == 2 and words[0] == "units" and not self.units:
            if words[1] not in UNIT_SYSTEMS:
                self.fail(f"unknown units {words[1][:40]!a}; name a LAMMPS unit style")
            self.units = words[1]
        elif len(words) == 2 and words[0] == "dt" and not self.dt:
            self.dt = self.number(words[1])
            if self.dt <= 0:
                self.fail("dt must be positive")
        else:
            self.fail("expected 'units STYLE' and 'dt NUMBER', once each, and then 'self'")

    def open_section(self, words: list[str]) -> None:
        if len(words) > 1:
            self.fail(f"kernels per atom type are not supported; write '{words[0]}' alone")
        if (self.section, words[0]) not in (("header", "self"), ("self", "pair")):
            self.fail("expected one 'self' section and then at most one 'pair' section")
        if not self.units or not self.dt:
            self.fail("'units' and 'dt' must stand before 'self'")
        if self.section == "self":
            self.close_section()
        self.section, self.rows, self.promised = words[0], 0, 0

    def close_section(self) -> None:
        if not self.rows:
            self.fail(f"the '{self.section}' section has no rows; the file is truncated")
        if self.rows < self.promised:
            self.fail(
                f"the '{self.section}' section is truncated: {self.rows} of {self.promised} rows; "
                "if you shortened it on purpose, delete its comment 'rows follow'"
            )
        if self.rows % len(self.ks):
            self.fail(
                f"the last r has {self.rows % len(self.ks)} of {len(self.ks)} lags; "
                "the file is truncated or its grid is ragged"
            )

    def check_time(self, t: float, lag: int) -> None:
        if abs(t - lag * self.dt) > GRID_TOLERANCE * self.dt:
            self.fail(
                f"t = {t:g} where {lag * self.dt:g} is due; "
                "t must rise from 0 in steps of dt, over the same lags for 'self' and every r"
            )

    def self_row(self, words: list[str]) -> None:
        if len(words) != 2:
            self.fail(f"expected the 2 columns '{_LAYOUT['self']}', found {len(words)}")
        if self.rows == MAX_LAGS:
            self.fail(f"more than {MAX_LAGS} lags; use a larger dt or a shorter memory")
        t, value = map(self.number, words)
        self.check_time(t, self.rows)
        self.ks.append(value)

    def pair_row(self, words: list[str]) -> None:
        if len(words) not in ((self.columns,) if self.rows else (4, 6)):
            self.fail(f"expected the same columns '{_LAYOUT['pair']}' in each row")
        if self.rows == MAX_PAIR_ROWS:
            self.fail(f"more than {MAX_PAIR_ROWS} pair rows; use a coarser grid")
        self.columns = len(words)
        r, t, *values = map(self.number, words)
        lag = self.rows % len(self.ks)
        self.check_time(t, lag)
        if lag == 0:
            self.add_node(r)
        elif r != self.r[-1]:
            self.fail(f"r changes after {lag} of {len(self.ks)} lags; the grid is ragged")
        self.values.extend(values)

    def add_node(self, r: float) -> None:
        if len(self.r) == MAX_NODES:
            self.fail(f"more than {MAX_NODES} r nodes; use a coarser grid")
        if r < 0 or (self.r and r <= self.r[-1]):
            self.fail(f"r = {r:g} is out of order; r must rise from a distance of 0 or more")
        if len(self.r) > 1:
            spacing = self.r[1] - self.r[0]
            if abs(r - self.r[-1] - spacing) > GRID_TOLERANCE * spacing:
                self.fail(f"r = {r:g} breaks the grid's spacing {spacing:g}; r must be uniform")
        self.r.append(r)
        self.node_lines.append(self.line)

    def finish(self) -> Kernel:
        if self.section not in _LAYOUT:
            self.fail("the file ends before its 'self' section; it is empty or truncated")
        self.close_section()
        if not self.r:
            return Kernel(units=self.units, dt=self.dt, ks=np.array(self.ks))
        if self.r[-1] == 0:
            self.fail("the last r is the cutoff and must be positive")
        spacing = (self.r[-1] - self.r[0]) / max(len(self.r) - 1, 1)
        for node, r in enumerate(self.r):
            if abs(r - self.r[0] - node * spacing) > GRID_TOLERANCE * spacing:
                self.line = self.node_lines[node]
                self.fail(f"r = {r:g} drifts off the grid; r must be uniform")
        grid = np.linspace(self.r[0], self.r[-1], len(self.r))
        # Keep the numbers as written, unless they are rounded so far that the grid is the truer.
        exact = np.abs(grid - self.r).max() <= 1e-6 * spacing
        tables = np.array(self.values).reshape(len(self.r), len(self.ks), -1).transpose(2, 0, 1)
        return Kernel(
            units=self.units,
            dt=self.dt,
            ks=np.array(self.ks),
            r=np.array(self.r) if exact else grid,
            **dict(zip(PAIR_TABLES, tables, strict=False)),
        )
