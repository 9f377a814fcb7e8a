"""Load the user's force field: run it in LAMMPS line by line, and copy each file that it names."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._io.files import StrPath
from .._io.text import read_lines
from .._model.configuration import Configuration
from .._model.forces import DataFile, ForceField
from .._model.numbers import Array
from .data_file import DataSections, Line
from .instance import error_text, is_lammps_error, open_alone, run_in, scratch_folder
from .state import box_of, local_share

DATA = "system.data"
FORCE_COMMANDS = (
    "(pair|bond|angle|dihedral|improper)_(style|coeff)|kspace_style|(pair|kspace)_modify"
    "|special_bonds|dielectric|mass|set|group|labelmap|variable|include"
)
_ALLOWED = re.compile(f"{FORCE_COMMANDS}|(neigh|comm)_modify|neighbor|print")
_WORD = re.compile(r"\"[^\"]*\"|'[^']*'|#.*|[^\s#]+")
_TAKEN_NAMES = {  # in a model's folder
    *(DATA, "kernel.gld", "memory.aux", "in.gld", "kernel.err", "log.lammps", "iterations"),
    *("run.json", "result.json", "report.html", "structure.npz", "target.npz", "fresh.npz"),
}
_DEEPEST_INCLUDE = 10  # LAMMPS allows 16, and in.gld may itself be included
_LARGEST_FILE = 2**30  # bytes


def header(units: str, dimension: int, atom_style: str) -> list[str]:
    return [
        f"units {units}",
        f"dimension {dimension}",
        f"atom_style {atom_style}",
        "boundary p p p",
    ]


def load_force_field(
    data: StrPath, script: StrPath | None, units: str, dimension: int = 3
) -> ForceField:
    """Read a data file and a script of styles and coefficients, and check that they run.

    Without a `script` the atoms feel no force. An error names the user's file and line.
    """
    sections = DataSections(Path(data))
    if (tag := re.search(r"units = (\w+)", sections.title.text)) and tag[1] != units:
        sections.title.fail(f"it is in {tag[1]} units, and the target in {units} (see --units)")
    lines = [] if script is None else list(script_lines(Path(script)))
    stated = [line.words[-1] for line in lines if line.words[:1] == ["atom_style"]]
    style = sections.atom_style(stated[0] if stated else None)
    settings = [*header(units, dimension, style), "newton on"]
    with scratch_folder() as folder, open_alone() as lmp:
        parts = sections.head(), sections.text(["Atoms"]), sections.bonded()
        (folder / DATA).write_text("\n".join(parts), encoding="utf-8")
        loader = _Loader(lmp, folder, settings, sections.coefficients())
        for command in (*settings, "atom_modify map yes", f"read_data {DATA}"):
            loader.run(Line(command, f"data file {data}"))
        name = "" if script is None else loader.include(Path(script))
        cutoff = loader.finish(f"force field {script} with {data}" if script else str(data))
        return ForceField(
            units=units,
            data=_data_file(lmp, sections, style),
            script=name,
            files=loader.files,
            masses=dict(enumerate(np.ravel(lmp.numpy.extract_atom("mass")).tolist()[1:], 1)),
            cutoff=cutoff,
        )


class _Loader:
    """Runs scripts in `folder`, and collects in `files` what a model's folder needs of them."""

    def __init__(
        self, lmp: Any, folder: Path, settings: list[str], coefficients: dict[str, list[Line]]
    ) -> None:
        self._lmp, self._folder, self._coefficients = lmp, folder, coefficients
        self._settings = {setting.split()[0]: setting.split() for setting in settings}
        self._names: dict[Path, str] = {}
        self._scripts: list[Path] = []  # those that are being read, the outermost first
        self._styles: set[str] = set()
        self.files: dict[str, bytes] = {}

    def run(self, line: Line) -> None:
        try:
            run_in(self._folder, self._lmp, [line.text])
        except Exception as error:
            if not is_lammps_error(error):
                raise
            line.fail(f"LAMMPS stopped: {error_text(error)}")

    def include(self, path: Path) -> str:
        """Run a script, and return the name of its copy."""
        name = self._new_name(path)
        self._scripts.append(path)
        copy = [text for line in script_lines(path) for text in self._execute(line)]
        self._scripts.pop()
        self.files[name] = "\n".join([*copy, ""]).encode()
        return name

    def finish(self, place: str) -> float:
        """Compute the forces once, and return the cutoff of the pair style."""
        for style in self._coefficients.keys() - self._styles if self.files else ():
            self._coefficients[style][0].fail(f"the force field has no {style} for this section")
        cell = box_of(self._lmp)
        spacing = (np.linalg.det(cell) / self._lmp.get_natoms()) ** (1 / len(cell))
        lists = ["neighbor 0 bin", f"neigh_modify binsize {spacing:.6g}"]
        for command in (*lists, "log log.lammps", "run 0 post no", "log none"):
            self.run(Line(command, place))
        if not np.isfinite(self._lmp.get_thermo("pe")):
            raise InputError(f"{place}: the energy is not finite; do two atoms lie at one place?")
        self._require_conservative(place)
        log = (self._folder / "log.lammps").read_text(errors="replace")
        found = re.search(r"master list distance cutoff = (\S+)", log)
        return float(found[1]) if found else 0.0

    def _require_conservative(self, place: str) -> None:
        """Friction or noise in the force field would act beside the fitted memory."""

        def forces() -> Array:
            atoms = self._lmp.numpy.extract_atom
            count = self._lmp.get_natoms()
            return np.array(atoms("f")[:count])[np.argsort(atoms("id")[:count])]

        at_rest = forces()
        for command in ("velocity all create 1 1 loop local", "run 0 post no"):
            self.run(Line(command, place))
        if np.abs(forces() - at_rest).max() > 1e-5 * np.abs(at_rest).max():
            raise InputError(
                f"{place}: the forces are random or depend on the velocities, as with a DPD "
                "thermostat. The fitted memory takes its place: set the friction to 0"
            )

    def _execute(self, line: Line) -> list[str]:
        """Run a command, and return what stands for it in the copy of its script."""
        if not line.words:
            return [line.text]
        expanded = self._expanded(line)
        command, *arguments = words = _words(expanded) or [""]
        if command in self._settings:
            if words != self._settings[command]:
                line.fail(f"the runs of this fit need '{' '.join(self._settings[command])}'")
            return [f"# in.gld has set this: {expanded}"]
        if not _ALLOWED.fullmatch(command):
            line.fail(
                f"the command {command} has no place in a force field, which holds styles, "
                "coefficients and special_bonds. pygld reads the data file, and sets the time "
                "step, the fixes and the runs: delete this line"
            )
        if command == "variable" and arguments[:1] in (["steps"], ["seed"]):
            line.fail(f"in.gld has a variable {arguments[0]} of its own: rename this one")
        if command == "include":
            return [f"include {self._included(line, arguments)}"]
        # Only these commands read files, and the first argument is a type or a name.
        reads = command.endswith(("_coeff", "_style")) or arguments[1:2] in (["file"], ["atomfile"])
        renamed = [*words[:2], *(self._copied(line, word) if reads else word for word in words[2:])]
        steps = [line if renamed == words else Line(" ".join(renamed), line.place)]
        steps += self._coefficients.get(command, [])
        self._styles.add(command)
        for step in steps:
            self.run(step)
        return [step.text for step in steps]

    def _expanded(self, line: Line) -> str:
        text = " ".join(_words(line.text))
        try:
            return str(self._lmp.expand(text) or "") if "$" in text else text
        except Exception as error:
            line.fail(f"LAMMPS stopped: {error_text(error)}")

    def _included(self, line: Line, arguments: list[str]) -> str:
        path = self._find(line, arguments[0]) if len(arguments) == 1 else None
        if path is None:
            line.fail(f"cannot find the file {' '.join(arguments)} to include")
        if len(self._scripts) > _DEEPEST_INCLUDE or any(map(path.samefile, self._scripts)):
            line.fail(f"{path} includes itself, or includes are over {_DEEPEST_INCLUDE} deep")
        return self.include(path)

    def _copied(self, line: Line, word: str) -> str:
        """The name of the copy, if `word` names a file, and else `word`."""
        if (path := self._find(line, word)) is None:
            return word
        if (real := path.resolve()) not in self._names:
            if path.stat().st_size > _LARGEST_FILE:
                line.fail(f"{path} is larger than the limit of 1 GiB")
            name = self._names[real] = self._new_name(path)
            self.files[name] = path.read_bytes()
            (self._folder / name).write_bytes(self.files[name])
        return self._names[real]

    def _find(self, line: Line, word: str) -> Path | None:
        """A file beside the scripts, in the working folder, or among LAMMPS's potentials."""
        if re.fullmatch(r"[-+*\d.eE]+", word):
            return None
        name = word.strip("\"'")
        folders = [*(script.parent for script in reversed(self._scripts)), Path()]
        found = [folder / name for folder in folders if os.path.isfile(folder / name)]  # noqa: PTH113
        for other in found[1:]:
            if not other.samefile(found[0]) and other.read_bytes() != found[0].read_bytes():
                line.fail(f"{name} may be {found[0]} or {other}, which differ: give its full path")
        library = [Path(folder, name) for folder in _library() if Path(folder, name).is_file()]
        return next(iter(found + library), None)

    def _new_name(self, path: Path) -> str:
        """The file's own name, unless LAMMPS cannot spell it or it is taken."""
        name = plain = re.sub(r"[^A-Za-z0-9_.+-]|^\.", "_", path.name)
        count = 1
        while name in _TAKEN_NAMES or name in self.files:
            count += 1
            name = f"{count}-{plain}"
        self.files[name] = b""
        return name


def _library() -> list[str]:
    return [
        folder for folder in os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep) if folder
    ]


def _words(text: str) -> list[str]:
    """The words of a command with their quotes, and without its comment."""
    return [word for word in _WORD.findall(text) if not word.startswith("#")]


def script_lines(path: Path, kind: str = "force field") -> Iterator[Line]:
    """The lines of a script, with those that end in & joined to the next."""
    pending, first = "", 0
    for number, text in enumerate([*read_lines(path, kind), ""], 1):
        first = first or number
        if text.rstrip().endswith("&"):
            pending += text.rstrip()[:-1]
            continue
        yield Line((pending + text).rstrip(), f"{kind} {path}, line {first}")
        pending, first = "", 0


def _data_file(lmp: Any, sections: DataSections, style: str) -> DataFile:
    atoms, cell = local_share(lmp, "all", "atom"), box_of(lmp)
    order, axes = np.argsort(atoms.ids), slice(len(cell))
    positions = atoms.positions[order, axes] + atoms.images[order, axes] @ cell
    bonds = np.zeros((0, 3), dtype=np.int64)
    if "Bonds" in sections.sections:
        bonds = np.array(lmp.numpy.gather_bonds(), dtype=np.int64)
    return DataFile(
        name=sections.name,
        atom_style=style,
        head=sections.head(),
        atoms=sections.atoms(style),
        bonded=sections.bonded(),
        bonds=np.c_[bonds[:, 0], np.searchsorted(atoms.ids[order], bonds[:, 1:])],
        labels=sections.labels(),
        configuration=Configuration(positions, cell, atoms.types[order].astype(np.int64)),
    )
