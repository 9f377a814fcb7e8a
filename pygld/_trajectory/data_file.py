"""Types, masses, molecules, bonds and units from a LAMMPS data file."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._errors import InputError
from .._io.compressed import open_bytes, read_block
from .._lammps.data_file import named_atom_style, split_comment
from .._model.units import UNIT_SYSTEMS
from .frames import Atoms, repeated_id

_MOLECULAR = "id mol type x y z"
_STYLES = {  # the columns of the Atoms section, by atom style
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "bond": _MOLECULAR,
    "angle": _MOLECULAR,
    "molecular": _MOLECULAR,
    "full": "id mol type q x y z",
    "dipole": "id type q x y z mux muy muz",
    "template": "id mol index atom type x y z",
    "sphere": "id type diameter density x y z",
    "bpm/sphere": "id mol type diameter density x y z",
}
_SECTIONS = ("Atoms", "Masses", "Bonds", "Atom Type Labels", "Molecules")
_PROPERTIES = {"mol", "rmass"}  # of `fix property/atom`, whose section has the name of the fix
_COUNT = re.compile(r"\s*(\d+)\s+(atoms|bonds)\s*")
_UNITS = re.compile(r"\bunits\s*=\s*(\w+)")
_NUMBER = re.compile(r"[-+]?\.?\d")

T = TypeVar("T")


@dataclass
class _Section:
    comment: str = ""  # after the heading
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # line number and words


def is_data_file(path: Path) -> bool:
    """Whether a file starts with the header of a data file."""
    with open_bytes(path) as stream:
        start = read_block(stream, 16_384).decode("latin-1").replace("\0", "")
    return "xlo xhi" in " ".join(start.split()) or re.search(r"\d\s+avec", start) is not None


def read_data_file(path: Path) -> Atoms:
    """The atoms of a data file, with masses in its own units."""
    title, counts, sections = _read_sections(path)
    for section, what in (("Atoms", "atoms"), ("Bonds", "bonds")):
        rows, count = len(sections[section].rows), counts.get(what, 0)
        if (rows and rows != count) or (not rows and section == "Atoms"):
            raise InputError(
                f"{path}: the {section} section has {rows} rows, and the header says {count} {what}"
            )
    names = _STYLES[_atom_style(path, sections)].split()

    def parse(section: str, convert: Callable[..., T]) -> list[T]:
        """Call `convert` with the words of each row. An error names the line."""
        values = []
        for line, words in sections[section].rows:
            try:
                values.append(convert(*words))
            except (ValueError, TypeError):
                layout = f" `{' '.join(names)}`" if section == "Atoms" else ""
                raise InputError(
                    f"{path}, line {line}: this is no row of {section}{layout}"
                ) from None
        return values

    labels = dict(parse("Atom Type Labels", lambda number, label: (label, int(number))))
    masses = dict(parse("Masses", lambda name, mass: (labels.get(name) or int(name), float(mass))))
    molecules = dict(parse("Molecules", lambda atom_id, molecule: (int(atom_id), int(molecule))))
    molecules |= _atom_property(path, sections, "mol", int)
    per_atom_masses = _atom_property(path, sections, "rmass", float)
    bonds = parse("Bonds", lambda _, __, first, second: (int(first), int(second)))

    def atom(*words: str) -> tuple[int, str, int, float]:
        """The id, type, molecule and mass in a row, which may end with three image flags."""
        row = dict(zip(names, words[:-3] if len(words) > len(names) else words, strict=True))
        atom_id, atom_type = int(row["id"]), int(labels.get(row["type"], row["type"]))
        mass = masses.get(atom_type, np.nan)
        if "density" in row:
            # A sphere without a size is a point, whose "density" is its mass.
            mass = float(row["density"]) * (np.pi / 6 * float(row["diameter"]) ** 3 or 1)
        molecule = int(row["mol"]) if "mol" in row else molecules.get(atom_id, 0)
        return atom_id, str(atom_type), molecule, per_atom_masses.get(atom_id, mass)

    atoms = parse("Atoms", atom)
    ids, types, mols, atom_masses = map(np.array, zip(*sorted(atoms), strict=True))
    if (twice := repeated_id(ids)) is not None:
        raise InputError(f"{path}: the id {twice} stands twice in the Atoms section")
    if per_atom_masses and (missing := set(ids.tolist()) - per_atom_masses.keys()):
        raise InputError(f"{path}: the section with rmass lacks the atom {min(missing)}")
    named = _UNITS.search(title)
    units = named[1] if named and named[1] in UNIT_SYSTEMS else None
    return Atoms(
        ids=ids,
        types=types,
        labels={str(number): label for label, number in labels.items()},
        molecules=mols if "mol" in names or molecules else None,
        masses=None if np.isnan(atom_masses).all() else atom_masses,
        bonds=np.array(bonds) if bonds else None,
        units=units,
        mass_units=units,
    )


def _read_sections(path: Path) -> tuple[str, dict[str, int], dict[str, _Section]]:
    """The title line, the header's numbers of atoms and bonds, and the sections that matter."""
    sections: dict[str, _Section] = defaultdict(_Section)
    title, counts, heading = "", {}, ""
    with open_bytes(path) as stream:
        for number, raw in enumerate(stream, start=1):
            line = raw.decode(errors="replace")
            if "\0" in line or "\r" in line.strip():
                raise InputError(
                    f"{path} is in UTF-16 or has bare CR line ends: save it as LAMMPS reads it"
                )
            text, comment = split_comment(line)
            words = text.split()
            if number == 1:
                title = line
            elif not words:
                continue
            # A heading has no number, or is a single word: the ID of a fix, which may be a number.
            elif len(words) == 1 or not any(map(_NUMBER.match, words)):
                heading = " ".join(words)
                if heading in _SECTIONS or _PROPERTIES & {*comment.split()}:
                    sections[heading].comment = comment
            elif heading in sections:
                sections[heading].rows.append((number, words))
            elif not heading and (count := _COUNT.fullmatch(text)):
                counts[count[2]] = int(count[1])
    return title, counts, sections


def _atom_property(
    path: Path, sections: dict[str, _Section], name: str, convert: Callable[[str], T]
) -> dict[int, T]:
    """By atom id, a column of a section that `fix property/atom` has written."""
    values = {}
    for heading, section in sections.items():
        names = ["id", *section.comment.split()]
        if heading in _SECTIONS or name not in names:
            continue
        # A custom array such as d2_a has one name for several columns. If a custom property
        # comes before the wanted column, that column is counted from the end of the row.
        column = names.index(name)
        before, after = (any("_" in n for n in side) for side in (names[:column], names[column:]))
        for line, words in section.rows:
            try:
                if len(words) < len(names) or (len(words) > len(names) and before and after):
                    raise ValueError
                values[int(words[0])] = convert(words[column - len(names) if before else column])
            except ValueError:
                raise InputError(
                    f"{path}, line {line}: this is no row of {heading} `{' '.join(names)}`"
                ) from None
    return values


def _atom_style(path: Path, sections: dict[str, _Section]) -> str:
    """The atom style: as the file names it, or where the other sections leave only one."""
    named = named_atom_style(sections["Atoms"].comment)
    if named and named in _STYLES:
        return named
    columns = len(sections["Atoms"].rows[0][1])
    if not named and columns in (5, 8):
        return "atomic"
    if not named and columns in (6, 9) and sections["Bonds"].rows:
        return "molecular"
    if not named and columns in (7, 10) and sections["Masses"].rows:
        return "full"
    raise InputError(
        f"{path}: the heading must read `Atoms # STYLE`, with one of {', '.join(_STYLES)}; "
        "for another atom style, dump the columns mass and mol, and give no topology"
    )
