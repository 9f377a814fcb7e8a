"""A VACF as two columns of text, as people, Fortran and spreadsheets save it."""

import re
from typing import NoReturn

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .files import StrPath
from .text import parse_number, read_lines

_COMMENT = re.compile(r"#|!|//|^\s*[%@&]")
_UNEVEN = 0.02  # how far a time may lie from its grid point, in steps


def read_vacf(path: StrPath) -> tuple[Array, Array]:
    """Read the columns `t C(t)`. Returns t = 0, dt, 2 dt, ... and C, in the file's own units.

    A fault raises `InputError` with the file's name and the line.
    """

    def fail(line: int, message: str) -> NoReturn:
        raise InputError(f"VACF file {path}, line {line}: {message}")

    rows: list[list[float]] = []
    numbers: list[int] = []
    header = ""
    for number, line in enumerate(read_lines(path, "VACF file"), start=1):
        text = _COMMENT.split(line)[0]
        cells = _cells(text)
        values = [parse_number(cell.replace(",", ".")) for cell in cells]
        if not cells:
            continue
        if not rows and _is_header(values):
            header = f"; line {number}, {text.strip()[:60]!r}, is no such row"
            continue
        if len(cells) != 2:
            fail(number, f"expected the 2 columns 't C(t)', found {len(cells)}: {text[:60]!r}")
        for cell, value in zip(cells, values, strict=True):
            if value is None:
                fail(number, f"{cell[:40]!r} is not a finite number")
        rows.append([value for value in values if value is not None])
        numbers.append(number)
    if len(rows) < 2:
        raise InputError(
            f"VACF file {path} has fewer than two rows of two numbers 't C(t)'{header}"
        )

    t, vacf = np.array(rows).T
    steps = np.diff(t)
    typical = np.median(steps)
    if typical <= 0:
        fail(numbers[int(np.argmax(steps <= 0)) + 1], "the first column must be times that rise")
    if abs(t[0]) > _UNEVEN * typical:
        fail(numbers[0], f"the times must start at t = 0, not at {t[0]:g}{header}")
    dt = float(f"{t[-1] / (len(t) - 1):.12g}")
    grid = np.arange(len(t), dtype=np.float64) * dt
    for uneven in (np.r_[0, steps - typical] / 2, t - grid):
        if (np.abs(uneven) > _UNEVEN * typical).any():
            row = int(np.argmax(np.abs(uneven) > _UNEVEN * typical))
            fail(
                numbers[row],
                f"the time column is uneven at t = {t[row]:g}; it must rise in equal steps "
                f"(here {typical:g}) and be written with enough digits",
            )
    if vacf[0] <= 0:
        fail(numbers[0], f"C(0) = {vacf[0]:g} must be positive: it is kT/M")
    return grid, vacf.copy()


def _is_header(values: list[float | None]) -> bool:
    """Above the table, all is header but a row of numbers or one that starts with t = 0."""
    return len(values) < 2 or (None in values and (values[0] != 0 or len(values) > 2))


def _cells(text: str) -> list[str]:
    """Split a row. A comma is a decimal mark where something else separates the columns."""
    text = text.strip()
    if '"' in text and (quoted := re.findall(r'"([^"]*)"|([^\s",;|]+)', text)):
        cells = [inner or bare for inner, bare in quoted]
    elif ";" in text or "|" in text:
        cells = re.split(r"[;|]", text)
    elif len(text.split()) > 1 and not re.search(r",\s|\s,|,$", text):
        cells = text.split()
    else:
        cells = re.split(r"\s*,\s+|\s+,\s*" if re.search(r"\d\s*,\s+\S", text) else ",", text)
    return [cell for cell in (cell.strip().strip(",") for cell in cells) if cell]
