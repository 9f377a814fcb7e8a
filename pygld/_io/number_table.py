"""A table of numbers in a text file, as people, spreadsheets, GROMACS and LAMMPS save it."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .files import StrPath
from .text import parse_number, read_lines

_COMMENT = re.compile(r"#|!|//|^\s*[%@&]")
_THERMO_HEADING = re.compile(r"(?=.*\b(Step|Time)\b)(?=.*\b[cfv]_)[\w\[\]\s/]+")
_VECTOR_HEADING = re.compile(r"# TimeStep Number-of-rows")


@dataclass(frozen=True, eq=False)
class NumberTable:
    """`values` [row, column], the line of each row, and the lines of text above the first row.

    A cell after the second that holds no number is NaN. `source` names the file in messages.
    `stray` tells of the last line above the table that was no comment, which may be a damaged
    first row.
    """

    source: str
    values: Array
    lines: list[int]
    header: list[str]
    stray: str = ""

    def fail(self, row: int, message: str) -> NoReturn:
        raise InputError(f"{self.source}, line {self.lines[row]}: {message}")


def read_table(path: StrPath, kind: str) -> NumberTable:
    """Read two or more columns. A fault raises `InputError` with the file's name and the line."""
    source = f"{kind} {path}"
    lines = list(enumerate(read_lines(path, kind), start=1))
    if any(_VECTOR_HEADING.match(line) for _, line in lines[:3]):
        lines = _one_row_a_step(lines)
    elif headings := [line for _, line in lines if _is_thermo_heading(line)]:
        lines = _thermo_rows(lines, headings[-1])

    rows: list[list[float]] = []
    numbers: list[int] = []
    header: list[str] = []
    stray, only_commas = "", True
    for number, line in lines:
        text = _COMMENT.split(line)[0].strip()
        cells = _cells(text)
        values = [parse_number(cell.replace(",", ".")) for cell in cells]
        if not rows and _is_header(values):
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
    table = NumberTable(source, np.array(rows), numbers, [line for line in header if line], stray)
    if only_commas:
        table.fail(0, "commas seem to mark both decimals and columns: save it with semicolons")
    return table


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


def _is_header(values: list[float | None]) -> bool:
    """Above the table, all is header but a row of numbers or one that starts with t = 0."""
    if len(values) < 2 or None not in values:
        return len(values) < 2
    return values[0] != 0 or (len(values) > 2 and values[1] is None)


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
