"""A table of numbers, as people, spreadsheets, NumPy, GROMACS, VOTCA and LAMMPS save it."""

import contextlib
import math
import os
import re
from dataclasses import dataclass
from itertools import dropwhile, pairwise
from pathlib import Path
from tokenize import TokenError
from typing import Any, NoReturn

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .files import StrPath
from .text import parse_number, read_lines

_COMMENT = re.compile(r"#|!|//|^\s*[%@&]")
_THERMO_HEADING = re.compile(r"(?=.*\b(Step|Time)\b)(?=.*\b[cfv]_)[\w\[\]\s/]+")
_VOTCA_FLAG = re.compile(r"^([-+.\d\seE]+\d)\s+[iou]\s*$")
_VECTOR_HEADING = re.compile(r"# TimeStep Number-of-rows")


@dataclass(frozen=True, eq=False)
class NumberTable:
    """`values` [row, column], the line of each row, and the lines of text above the first row.

    A cell after the second that holds no number is NaN. `source` names the file in messages.
    `stray` tells of the last line above the table that was no comment, which may be a damaged
    first row. An array has no lines. VOTCA ends each row with a flag, which is left out.
    """

    source: str
    values: Array
    lines: list[int]
    header: list[str]
    stray: str = ""
    is_votca: bool = False

    def fail(self, row: int, message: str) -> NoReturn:
        where = f"line {self.lines[row]}" if self.lines else f"row {row + 1}"
        raise InputError(f"{self.source}, {where}: {message}")


def read_table(
    path: Any, kind: str, *, lone_column: bool = False, blocks: bool = False
) -> NumberTable:
    """Read two or more columns of a file or an array. A fault raises `InputError` with its place.

    With `lone_column`, one is enough. `blocks` says that each step of fix ave/time is a table.
    """
    if not isinstance(path, str | os.PathLike):
        return _of_array(path, f"the {kind}", lone_column)
    source = f"{kind} file {path}"
    if is_npy(path):
        try:
            array = np.load(path)
        except (ValueError, EOFError, SyntaxError, TokenError):
            raise InputError(f"{source} is cut off, or holds no plain array of numbers") from None
        return _of_array(array, source, lone_column)
    lines = list(enumerate(read_lines(path, f"{kind} file"), start=1))
    if lone_column and (column := _lone_column(lines, source)):
        return column
    unflagged = [(n, _VOTCA_FLAG.sub(r"\1", line)) for n, line in lines]
    is_votca, lines = unflagged != lines, unflagged
    if any(_VECTOR_HEADING.match(line) for _, line in lines[:3]):
        if blocks:
            return _mean_of_blocks(lines, source)
        lines = _one_row_a_step(lines)
    elif headings := [line for _, line in lines if _is_thermo_heading(line)]:
        lines = _thermo_rows(lines, headings[-1])

    rows: list[list[float]] = []
    numbers: list[int] = []
    header: list[str] = []
    stray, only_commas = "", True
    texts = [_COMMENT.split(line)[0].strip() for _, line in lines]
    for (number, line), (text, below) in zip(lines, pairwise([*texts, ""]), strict=True):
        cells, values = _cells(text), _values(text)
        if not rows and _is_header(values, _values(below)):
            header.append(line.strip())
            stray = f"; line {number}, {text[:60]!r}, is no such row" if cells else stray
        elif cells:
            where = f"{source}, line {number}"
            if rows and len(cells) != len(rows[0]):
                raise InputError(
                    f"{where}: expected the {len(rows[0])} columns of the first row, "
                    f"found {len(cells)}: {text[:60]!r}"
                )
            if None in values[:2]:
                word = cells[values.index(None)]
                raise InputError(f"{where}: {word[:40]!r} is not a finite number")
            only_commas &= len(cells) > 2 and bool(re.fullmatch(r"[-+,0-9]+", text))
            rows.append([np.nan if value is None else value for value in values])
            numbers.append(number)
    if len(rows) < 2:
        raise InputError(f"{source} has fewer than two rows of two numbers{stray}")
    table = NumberTable(source, np.array(rows), numbers, [*filter(None, header)], stray, is_votca)
    if only_commas:
        table.fail(0, "commas seem to mark both decimals and columns: save it with semicolons")
    return table


def is_npy(path: StrPath) -> bool:
    with contextlib.suppress(OSError), Path(path).open("rb") as stream:
        return stream.read(6) == b"\x93NUMPY"
    return False


def _of_array(given: Any, source: str, lone_column: bool) -> NumberTable:
    """The longer axis runs along the curve."""
    try:
        values = np.array(given).astype(np.float64, casting="same_kind")
    except (ValueError, TypeError):
        raise InputError(f"{source} must be rows of real numbers, all of one length") from None
    if values.ndim == 2 and (isinstance(given, tuple) or len(values) < values.shape[1]):
        values = values.T
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) < 2 or values.shape[1] < 2 - lone_column:
        raise InputError(f"{source} has the shape {np.shape(given)}: give two columns, or two rows")
    table = NumberTable(source, values, [], [])
    if not (finite := np.isfinite(values[:, :2]).all(axis=1)).all():
        table.fail(int(finite.argmin()), "it holds NaN or infinity")
    return table


def _lone_column(lines: list[tuple[int, str]], source: str) -> NumberTable | None:
    """The table, if each of its rows is one number."""
    texts = [(n, _COMMENT.split(line)[0].strip(' \t;"').rstrip(",")) for n, line in lines]
    rows = [(n, text, parse_number(text.replace(",", "."))) for n, text in texts if text]
    rows = list(dropwhile(lambda row: row[2] is None and not re.match(r"[-+.]?\d", row[1]), rows))
    values = [value for _, _, value in rows if value is not None]
    # Two columns of whole numbers look like decimal commas, but their first one rises.
    rises = all(a < b for a, b in pairwise(map(math.trunc, values)))
    if len(values) < 2 or 2 * len(values) < len(rows) or rises:
        return None
    for number, text, value in rows:
        if value is None:
            raise InputError(f"{source}, line {number}: {text[:40]!r} is not one finite number")
    return NumberTable(source, np.array(values)[:, None], [row[0] for row in rows], [])


def _mean_of_blocks(lines: list[tuple[int, str]], source: str) -> NumberTable:
    """Each step of fix ave/time is 'step n' and n rows 'index r ...'."""
    rows = [(n, words) for n, line in lines if (words := line.partition("#")[0].split())]
    count = int(rows[0][1][-1]) if rows and rows[0][1][-1].isdecimal() else 0
    if count < 2 or len(rows) % (count + 1):
        raise InputError(f"{source} is cut off: it must end with a whole block of rows")
    del rows[:: count + 1]
    values = [[parse_number(word) for word in words] for _, words in rows]
    for index, ((number, _), row) in enumerate(zip(rows, values, strict=True)):
        due = index % count + 1
        if None in row or len(row) != max(len(values[0]), 3) or row[0] != due:
            raise InputError(f"{source}, line {number}: expected the row {due} of a block")
    steps = np.array(values).reshape(-1, count, len(values[0]))[..., 1:]
    if not np.allclose(steps[..., 0], steps[0, :, 0], rtol=1e-4):
        raise InputError(f"{source} has blocks with other distances: keep those of one run")
    return NumberTable(source, steps.mean(axis=0), [number for number, _ in rows[:count]], [])


def _is_thermo_heading(line: str) -> bool:
    return ("Step" in line or "Time" in line) and bool(_THERMO_HEADING.fullmatch(line))


def _thermo_rows(lines: list[tuple[int, str]], heading: str) -> list[tuple[int, str]]:
    """From a LAMMPS log, the rows of all runs that have this heading."""
    kept: list[tuple[int, str]] = []
    inside = False
    for number, line in lines:
        if line.split() == heading.split():
            inside = True
            kept += [] if kept else [(number, f"# {line}")]
        elif line.startswith(("Loop time", "ERROR")):
            inside = False
        elif inside and not line.startswith("WARNING"):
            kept.append((number, line))
    return kept


def _one_row_a_step(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """In mode vector, fix ave/time writes 'step n' and n rows 'index value' for each step."""
    rows = iter([(n, line.split()) for n, line in lines if line.partition("#")[0].strip()])
    joined = []
    for number, words in rows:
        count = int(words[1]) if len(words) == 2 and words[1].isdecimal() else 0
        values = [" ".join(row[1:]) for _, (_, row) in zip(range(count), rows, strict=False)]
        joined.append((number, " ".join([words[0], *values])))
    return [(1, "# Time-averaged data for fix"), (2, "# TimeStep"), *joined]


def _is_header(values: list[float | None], below: list[float | None]) -> bool:
    """Above the table, all is header but a row of numbers or one that starts with t = 0.

    Two numbers and words are a row if the line `below` has its words in the same columns.
    """
    if len(values) < 2 or None not in values:
        return len(values) < 2
    if None not in values[:2] and [x is None for x in values] == [x is None for x in below]:
        return False
    return values[0] != 0 or (len(values) > 2 and values[1] is None)


def _values(text: str) -> list[float | None]:
    return [parse_number(cell.replace(",", ".")) for cell in _cells(text)]


def _cells(text: str) -> list[str]:
    """Split a row. A comma is a decimal mark where something else separates the columns."""
    if '"' in text and (quoted := re.findall(r'"([^"]*)"|([^\s",;|]+)', text)):
        cells = [inner or bare for inner, bare in quoted]
    elif ";" in text or "|" in text:
        cells = re.split(r"[;|]", text)
    elif len(text.split()) > 1 and not re.search(r",\s|\s,|,$", text):
        cells = text.split()
    else:
        cells = re.split(r"\s*,\s+|\s+,\s*" if re.search(r"\d\s*,\s+\S", text) else ",", text)
    return [cell for cell in (cell.strip().strip(",") for cell in cells) if cell]
