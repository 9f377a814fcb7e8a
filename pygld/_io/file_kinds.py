"""Tell from its first bytes and its name what an existing file is, before it is replaced."""

import re
import zipfile
from pathlib import Path

_HEAD = 65_536  # bytes

# What pygld writes under a name of the user's choice, and the usual suffixes.
CORRELATIONS, MODEL, PAIR_TABLE = "a correlation file", "a memory model", "a pair table"
GLE_MATRIX = "a matrix of fix gle"
OWN_SUFFIXES = {
    CORRELATIONS: (".npz",),
    MODEL: (".gld", ".aux"),
    PAIR_TABLE: (".table",),
    GLE_MATRIX: (".gle",),
}

_OWN_TEXT = {
    MODEL: rb"(?i)\A(?:[ \t]*(?:#[^\n]*)?\r?\n)*[ \t]*gld-(?:kernel|auxiliary)\s",
    PAIR_TABLE: rb"\A# UNITS: \w+ pair potential; columns",
    GLE_MATRIX: rb"\A# UNITS: \w+ drift matrix of fix gle",
}
_MD_TEXT = {
    "a trajectory of LAMMPS": rb"(?m)^(?:ITEM: (?:TIME|UNITS)|creator: LAMMPS)",
    "a LAMMPS data file": rb"(?m)^[-+.\deE \t]+(?:xlo[ \t]+xhi|avec)\b",
    "a trajectory in XYZ": rb"\A\s*\d+[ \t\r]*\n[^\n]*\n[ \t]*\w+(?:[ \t]+[-+.\deE]+){3}",
    "a GROMACS structure": rb"\A[^\n]*\n[ \t]*\d+[ \t\r]*\n[ \d]{5}[^\n]{15}(?: *-?\d+\.\d+){3}",
    "a PDB file": rb"(?m)^(?:ATOM  |HETATM|CRYST1)[ \d]{5}",
    "a topology": rb"(?m)\APSF\b|^%FLAG |^@<TRIPOS>|^\[ *(?:moleculetype|molecules) *\]",
}
_MD_SUFFIXES = re.compile(
    r"\.(dump|lammps(trj|dump)?|data|lmp|trr|xtc|tng|tpr|gro|g96|top|itp|dcd|psf|pdb|pqr|cif|mol2"
    r"|nc|ncdf|prmtop|parm7|trj|mdcrd|crd|inpcrd|rst7|h5md|gsd|(ext)?xyz|xml)",
    re.IGNORECASE,
)
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")

ARCHIVE = "an archive that pygld did not write"
NOTHING, TEXT = "an empty file", "a file that pygld did not write"


def kind_of(path: Path, name: str | None = None) -> str:
    """A phrase such as "a PDB file". `name` stands for the file's own name."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # also UTF-16 and a BOM
    if not text.strip() and len(head) < _HEAD:
        return NOTHING
    if head.startswith(b"PK\x03\x04"):
        return _kind_of_archive(path)
    for kind, pattern in (_OWN_TEXT | _MD_TEXT).items():
        if re.search(pattern, text):
            return kind
    if _MD_SUFFIXES.fullmatch(Path(name or path).suffix):
        return "a trajectory or a topology"
    if b"\0" in head or head.startswith(_COMPRESSED):
        return "a trajectory or another binary file"
    return TEXT


def _kind_of_archive(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            return CORRELATIONS if "format.npy" in archive.namelist() else ARCHIVE
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return TEXT  # cut off: nothing in it can be read any more


def may_hold_md(kind: str) -> bool:
    """Whether a file of this kind is, or may be, a trajectory or a topology."""
    return kind not in (NOTHING, TEXT, ARCHIVE, *OWN_SUFFIXES)
