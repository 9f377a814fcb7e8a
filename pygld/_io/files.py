"""Writes that lose nothing: they are atomic, and spare inputs, trajectories and topologies."""

import os
import re
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .._errors import InputError
from .compressed import is_compressed

StrPath = str | os.PathLike[str]
HEAD = 65_536  # the bytes of a file that tell its kind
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
ARCHIVE = "an archive that pygld did not write"
NOTHING, TEXT = "an empty file", "a file that pygld did not write"


def require_output(path: StrPath, kind: str, inputs: Iterable[StrPath | None] = ()) -> None:
    """Refuse, before the work starts, to write a file of this `kind` where it would do harm.

    `kind` is a key of `OWN_SUFFIXES`. An existing file may be replaced if it is none of `inputs`,
    under any name, and is empty, of this kind, or a damaged file with this kind's suffix.
    """
    target = Path(os.path.realpath(path))
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)) or target.is_dir():
        raise InputError(f"cannot write {path}: name a file in a folder that exists")
    found = _existing_kind(path)
    for source in inputs:
        if source and target.exists() and Path(source).exists() and target.samefile(source):
            role = "an input" if Path(source) == Path(path) else f"the input {source}"
            raise _spared(path, f"{found} and {role}" if may_hold_md(found) else role)
    damaged = found == TEXT and Path(path).suffix in OWN_SUFFIXES[kind]
    if found not in (NOTHING, kind) and not damaged:
        raise _spared(path, found)


def require_writable(folder: Path) -> None:
    """Refuse, before the work starts, a folder that can neither be written into nor be made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(
            f"cannot make or fill the folder {folder}, since {nearest} is a file or is read-only: "
            "give another output"
        )


def _existing_kind(path: StrPath) -> str:
    target = Path(os.path.realpath(path))
    if not target.exists() or target.is_dir():
        return NOTHING
    if not target.is_file():
        raise _spared(path, "a device or a pipe")
    try:
        return kind_of(target)
    except OSError as error:
        raise _spared(path, f"a file that cannot be read ({error.strerror})") from None


def _spared(path: StrPath, kind: str) -> InputError:
    return InputError(f"{path} is {kind}, and is left as it is: give the output another name")


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Open a scratch file that replaces `path` once the block ends without an error.

    A reader sees the old file or the new one, never a part. A trajectory or a topology is replaced
    only by one of its own kind, as the data file in a run folder is.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with scratch.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if may_hold_md(found := _existing_kind(path)) and found != kind_of(scratch, target.name):
            raise _spared(path, found)
        scratch.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(scratch)):
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as stream:
        stream.write(text.encode())


def kind_of(path: Path, name: str | None = None) -> str:
    """A phrase such as "a PDB file". `name` stands for the file's own name."""
    with path.open("rb") as stream:
        head = stream.read(HEAD)
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # also UTF-16 and a BOM
    if not text.strip() and len(head) < HEAD:
        return NOTHING
    if head.startswith(b"PK\x03\x04"):
        return _kind_of_archive(path)
    own = [kind for kind, pattern in _OWN_TEXT.items() if re.search(pattern, text)]
    if kind := own[0] if own else md_text_kind(text):
        return kind
    if _MD_SUFFIXES.fullmatch(Path(name or path).suffix):
        return "a trajectory or a topology"
    if b"\0" in head or is_compressed(head):
        return "a trajectory or another binary file"
    return TEXT


def md_text_kind(head: bytes) -> str | None:
    """The kind of trajectory or topology that starts with this text, if any."""
    return next((kind for kind, pattern in _MD_TEXT.items() if re.search(pattern, head)), None)


def _kind_of_archive(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            return CORRELATIONS if "format.npy" in archive.namelist() else ARCHIVE
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return TEXT  # cut off: nothing in it can be read any more


def may_hold_md(kind: str) -> bool:
    """Whether a file of this kind is, or may be, a trajectory or a topology."""
    return kind not in (NOTHING, TEXT, ARCHIVE, *OWN_SUFFIXES)
