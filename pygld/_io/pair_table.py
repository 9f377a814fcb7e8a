"""Pair potentials as a file for `pair_style table`."""

import json
import re
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NoReturn

import numpy as np

from .._errors import InputError
from .._model.potential import PairPotential, PairPotentials, Potential, by_types, from_tables
from .files import StrPath, write_text
from .number_table import is_npy
from .text import parse_number, read_lines

KEYWORD = "CG"
TABLE_STYLE = "table linear 4000"
_SPECIES_TAG = "# species of the atom types:"


def keywords(potential: Potential) -> dict[tuple[int, int], str]:
    """The section of each pair of atom types I <= J: CG for one species, and otherwise CG_I_J."""
    pairs = by_types(potential)
    return {(i, j): KEYWORD if len(pairs) == 1 else f"{KEYWORD}_{i}_{j}" for i, j in pairs}


def write_potential(potential: Potential, path: StrPath) -> None:
    """Write one section for each pair of species. It reads back the same, bit for bit."""
    write_text(path, potential_text(potential))


def potential_text(potential: Potential) -> str:
    # LAMMPS compares the UNITS tag of the first line with its own units.
    lines = [f"# UNITS: {potential.units} pair potential; columns: index r energy force"]
    if isinstance(potential, PairPotentials):
        lines.append(f"{_SPECIES_TAG} {json.dumps(potential.species)}")
    tables = by_types(potential)
    for pair, keyword in keywords(potential).items():
        table = tables[pair]
        rows = np.column_stack([table.r, table.energy, table.force]).tolist()
        lines += ["", keyword, f"N {len(rows)}", ""]
        lines += [" ".join([str(i), *map(repr, row)]) for i, row in enumerate(rows, 1)]
    return "\n".join([*lines, ""])


def is_pair_table(path: StrPath) -> bool:
    """Whether a file is meant for `pair_style table`, and not as plain columns."""
    if is_npy(path):
        return False
    lines = read_lines(path, "pair table")
    return any(re.match(r"\s*N\s+\S|.*UNITS:", line) for line in lines)


def read_potential(path: StrPath, units: str) -> PairPotential:
    """Read the potential of one species: the file's only section, or else the one called CG."""
    file = _TableFile(path, units)
    if len(file.sections) > 1 and KEYWORD not in file.sections:
        file.fail(f"it has the sections {', '.join(file.sections)}; call the one to use {KEYWORD}")
    return file.table(KEYWORD if KEYWORD in file.sections else next(iter(file.sections)))


def read_potentials(path: StrPath, units: str, species: Sequence[str]) -> Potential:
    """Read the potentials of any number of `species`, named in the order of their atom types.

    The section of the species A and B, of the types I and J, is A-B, A_B or CG_I_J, in either
    order. A file that lists its species is matched by these names, whatever their types were.
    """
    if len(species) == 1:
        return read_potential(path, units)
    file = _TableFile(path, units)
    listed = file.species() or list(species)
    if missing := [name for name in species if name not in listed]:
        file.fail(f"it is for the species {', '.join(listed)}, and lacks {', '.join(missing)}")
    tables = []
    for a, b in combinations_with_replacement(species, 2):
        i, j = listed.index(a) + 1, listed.index(b) + 1
        names = [f"{KEYWORD}_{i}_{j}", f"{KEYWORD}_{j}_{i}"]
        names += [f"{a}-{b}", f"{b}-{a}", f"{a}_{b}", f"{b}_{a}"]
        found = [name for name in file.sections if name in names]
        if len(found) != 1:
            file.fail(
                f"the species {a} and {b} need one section, called {a}-{b} or {names[0]}; "
                f"it has {', '.join(found or file.sections)}"
            )
        tables.append(file.table(found[0]))
    return from_tables(species, tables)


class _TableFile:
    """The sections of a file. Each is a keyword line, a line 'N COUNT ...', and its rows."""

    def __init__(self, path: StrPath, units: str) -> None:
        self._path, self._units = path, units
        self._text = read_lines(path, "pair table")
        tag = self._text[0].partition("UNITS:")[2].split()
        if tag and tag[0] != units:
            self.fail(f"it is in {tag[0]} units and the target in {units}; convert it", 1)
        numbered = enumerate(self._text, 1)
        self._lines = [(n, words) for n, line in numbered if (words := line.split("#")[0].split())]
        self.sections: dict[str, list[int]] = {}  # where in `_lines` each keyword stands
        for index, (_, words) in enumerate(self._lines[1:]):
            if words[0] == "N" and len(words) > 1:
                self.sections.setdefault(self._lines[index][1][0], []).append(index)
        if not self.sections:
            self.fail("expected a keyword line and then 'N COUNT', as for pair_style table")

    def fail(self, message: str, line: int = 0) -> NoReturn:
        raise InputError(f"pair table {self._path}{f', line {line}' if line else ''}: {message}")

    def species(self) -> list[str]:
        """The names that `write_potential` has listed, if any."""
        for number, line in enumerate(self._text, 1):
            if line.startswith(_SPECIES_TAG):
                try:
                    return [str(name) for name in json.loads(line.removeprefix(_SPECIES_TAG))]
                except (ValueError, TypeError):
                    self.fail('expected a list of names such as ["A", "B"]', number)
        return []

    def table(self, keyword: str) -> PairPotential:
        start, *again = self.sections[keyword]
        if again:
            self.fail(
                f"the keyword {keyword} appears twice, and LAMMPS would read only the section of "
                f"line {self._lines[start][0]}: delete or rename one of them",
                self._lines[again[0]][0],
            )
        number, header = self._lines[start + 1]
        if "BITMAP" in header:
            self.fail("BITMAP tables are not supported; write it with r or rsq spacing", number)
        spacing = next((word for word in header if word in ("R", "RSQ")), None)
        try:
            count = int(header[1])
            ends = [float(header[header.index(spacing) + i]) for i in (1, 2)] if spacing else []
        except (ValueError, IndexError):
            self.fail("expected 'N COUNT', and optionally 'R LOW HIGH' or 'RSQ LOW HIGH'", number)

        rows = []
        for number, words in self._lines[start + 2 : start + 2 + max(count, 0)]:
            values = [value for word in words if (value := parse_number(word)) is not None]
            if not len(words) == len(values) == 4:
                self.fail("expected the four numbers 'index r energy force', all finite", number)
            rows.append(values[1:])
        if len(rows) < max(count, 2):
            self.fail(
                f"it has {len(rows)} rows and announces {count}; it needs them all, and 2 or more"
            )
        distances, energies, forces = np.transpose(rows)
        if spacing:
            power = 1 if spacing == "R" else 2
            distances = np.linspace(ends[0] ** power, ends[1] ** power, count) ** (1 / power)
        try:
            return PairPotential(units=self._units, r=distances, energy=energies, force=forces)
        except InputError as error:
            self.fail(str(error))
