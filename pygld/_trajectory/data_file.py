"""Masses, molecules and bonds from a LAMMPS data file.

MDAnalysis needs to be told the columns, and gives spheres a mass of 0.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._errors import InputError
from .frames import Atoms
from .streams import open_bytes, read_block

_MOLECULAR = "id mol type x y z"
_STYLES = {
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
_HEADING = re.compile(r"[A-Z][A-Za-z]*( [A-Z][A-Za-z]*)*")
_COUNT = re.compile(r"^\s*(\d+)\s+atoms\s*(#|$)", re.MULTILINE)

T = TypeVar("T")
Rows = list[tuple[int, list[str]]]  # the number of a line, and its words


def is_data_file(path: Path) -> bool:
    """Whether a file starts with the header of a data file."""
    with open_bytes(path) as stream:
        start = read_block(stream, 16_384).decode("latin-1").replace("\0", "")
    return "xlo xhi" in " ".join(start.split()) or re.search(r"\d\s+avec", start) is not None


def read_data_file(path: Path) -> Atoms:
    """The atoms of a data file, with masses in its own units."""
    sections, style, count = _sections(path)
    rows = sections["Atoms"]
    if not rows or len(rows) != count:
        raise InputError(
            f"{path}: the Atoms section has {len(rows)} rows, and the header says {count} atoms"
        )
    names = _STYLES[_style(path, style, sections)].split()

    def parse(section: str, convert: Callable[..., T]) -> list[T]:
        values = []
        for line, words in sections[section]:
            try:
                values.append(convert(*words))
            except (ValueError, TypeError):
                layout = f" `{' '.join(names)}`" if section == "Atoms" else ""
                raise InputError(
                    f"{path}, line {line}: this is no row of {section}{layout}"
                ) from None
        return values

    labels = dict(parse("Atom Type Labels", lambda number, label: (label, int(number))))
    masses = dict(parse("Masses", lambda kind, mass: (labels.get(kind) or int(kind), float(mass))))
    molecules = dict(parse("Molecules", lambda tag, molecule: (int(tag), int(molecule))))
    bonds = parse("Bonds", lambda _, __, first, second: (int(first), int(second)))

    def atom(*words: str) -> tuple[int, str, int, float]:
        row = dict(zip(names, words[:-3] if len(words) > len(names) else words, strict=True))
        tag, kind = int(row["id"]), int(labels.get(row["type"], row["type"]))
        mass = masses.get(kind, np.nan)
        if "density" in row:
            # A sphere without a size is a point, whose "density" is its mass.
            mass = float(row["density"]) * (np.pi / 6 * float(row["diameter"]) ** 3 or 1)
        return tag, str(kind), int(row["mol"]) if "mol" in row else molecules.get(tag, 0), mass

    atoms = parse("Atoms", atom)
    ids, types, mols, weights = map(np.array, zip(*sorted(atoms), strict=True))
    if (twice := np.diff(ids) == 0).any():
        raise InputError(f"{path}: the id {ids[1:][twice][0]} stands twice in the Atoms section")
    return Atoms(
        ids=ids,
        types=types,
        labels={str(number): label for label, number in labels.items()},
        molecules=mols if "mol" in names or molecules else None,
        masses=None if np.isnan(weights).all() else weights,
        bonds=np.array(bonds) if bonds else None,
    )


def _sections(path: Path) -> tuple[dict[str, Rows], str, int]:
    """The rows of the sections that matter, the comment after `Atoms`, and the number of atoms."""
    sections: dict[str, Rows] = defaultdict(list)
    section, style, count = "", "", 0
    with open_bytes(path) as stream:
        for number, raw in enumerate(stream, start=1):
            line = raw.decode("latin-1")
            if "\0" in line or "\r" in line.strip():
                raise InputError(
                    f"{path} is in UTF-16 or has bare CR line ends: save it as LAMMPS reads it"
                )
            text, _, comment = line.partition("#")
            words = text.split()
            if number == 1 or not words:
                continue
            if text.lstrip()[0].isupper() and _HEADING.fullmatch(" ".join(words)):
                section = " ".join(words)
                style = comment.strip() if section == "Atoms" else style
            elif section in _SECTIONS:
                sections[section].append((number, words))
            elif not section and (atoms := _COUNT.match(line)):
                count = int(atoms[1])
    return sections, style, count


def _style(path: Path, comment: str, sections: dict[str, Rows]) -> str:
    """The atom style: as the file names it, or where the other sections leave only one."""
    named = re.sub(r"/(kk|omp).*", "", comment.partition(" ")[0])
    if named in _STYLES:
        return named
    columns = len(sections["Atoms"][0][1])
    if not named and columns in (5, 8):
        return "atomic"
    if not named and columns in (6, 9) and sections["Bonds"]:
        return "molecular"
    if not named and columns in (7, 10) and sections["Masses"]:
        return "full"
    raise InputError(
        f"{path}: the heading must read `Atoms # STYLE`, with one of {', '.join(_STYLES)}; "
        "for another atom style, dump the columns mass and mol, and give no topology"
    )
