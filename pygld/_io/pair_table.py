"""A pair potential as a file for `pair_style table`."""

from typing import NoReturn

import numpy as np

from .._errors import InputError
from .._model.potential import PairPotential
from .files import StrPath, write_text
from .text import read_lines

KEYWORD = "CG"
TABLE_STYLE = "table linear 4000"


def write_potential(potential: PairPotential, path: StrPath) -> None:
    """Write a table with the keyword CG. Reading it back gives the same numbers, bit for bit."""
    rows = np.column_stack([potential.r, potential.energy, potential.force]).tolist()
    # LAMMPS compares the UNITS tag of the first line with its own units.
    lines = [f"# UNITS: {potential.units} pair potential; columns: index r energy force", ""]
    lines += [KEYWORD, f"N {len(rows)}", ""]
    lines += [" ".join([str(i), *map(repr, row)]) for i, row in enumerate(rows, 1)]
    write_text(path, "\n".join([*lines, ""]))


def read_potential(path: StrPath, units: str) -> PairPotential:
    """Read a file for `pair_style table`: its only section, or else the one called CG."""

    def fail(message: str, line: int = 0) -> NoReturn:
        raise InputError(f"pair table {path}{f', line {line}' if line else ''}: {message}")

    text = list(read_lines(path, "pair table"))
    tag = text[0].partition("UNITS:")[2].split() if text else []
    if tag and tag[0] != units:
        fail(f"it is in {tag[0]} units and the target in {units}; convert it", 1)
    lines = [(n, words) for n, line in enumerate(text, 1) if (words := line.split("#")[0].split())]

    starts = {
        lines[i - 1][1][0]: i
        for i in range(1, len(lines))
        if lines[i][1][0] == "N" and len(lines[i][1]) > 1
    }
    if not starts:
        fail("expected a keyword line and then 'N COUNT', as for pair_style table")
    if len(starts) > 1 and KEYWORD not in starts:
        fail(f"it has the sections {', '.join(starts)}; call the one to use {KEYWORD}")
    start = starts.get(KEYWORD, next(iter(starts.values())))
    number, header = lines[start]
    if "BITMAP" in header:
        fail("BITMAP tables are not supported; write it with r or rsq spacing", number)
    spacing = next((word for word in header if word in ("R", "RSQ")), None)
    try:
        count = int(header[1])
        ends = [float(header[header.index(spacing) + i]) for i in (1, 2)] if spacing else []
    except (ValueError, IndexError):
        fail("expected 'N COUNT', and optionally 'R LOW HIGH' or 'RSQ LOW HIGH'", number)

    rows = []
    for number, words in lines[start + 1 : start + 1 + count]:
        try:
            _, r, energy, force = map(float, words)
        except ValueError:
            fail("expected the four numbers 'index r energy force'", number)
        rows.append((r, energy, force))
    if len(rows) < max(count, 2):
        fail(f"it has {len(rows)} rows and announces {count}; it needs them all, and 2 or more")
    distances, energies, forces = np.transpose(rows)
    if spacing:
        power = 1 if spacing == "R" else 2
        distances = np.linspace(ends[0] ** power, ends[1] ** power, count) ** (1 / power)
    try:
        return PairPotential(units=units, r=distances, energy=energies, force=forces)
    except InputError as error:
        fail(str(error))
