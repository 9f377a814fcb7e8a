"""Load the user's force field: run it in LAMMPS line by line, and copy each file that it names."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, PygldWarning
from .._io.files import StrPath
from .._io.text import read_lines
from .._model.configuration import Configuration
from .._model.forces import DataFile, ForceField
from .data_file import DataSections, Line, without_suffix
from .force_checks import Assignments, pair_cutoff, require_conservative
from .instance import error_text, open_alone, run_line, scratch_folder
from .state import box_of, local_share

DATA = "system.data"
FORCE_COMMANDS = (
    "(pair|bond|angle|dihedral|improper)_(style|coeff)|kspace_style|(pair|kspace)_modify"
    "|special_bonds|dielectric|mass|set|group|labelmap|variable|include"
)
_ALLOWED = re.compile(f"{FORCE_COMMANDS}|(neigh|comm)_modify|neighbor|print")
_WORD = re.compile(r'(?s:""".*?""")' r"|\"[^\"]*\"|'[^']*'|#.*|[^\s#]+")
# The runs have one ghost cutoff for all types. That changes no force.
_MULTI = re.compile(r" (mode multi\S*|cutoff/multi\S* \S+ \S+|reduce/multi)")
_TAKEN_NAMES = {  # in a model's folder
    *(DATA, "kernel.gld", "memory.aux", "in.gld", "kernel.err", "log.lammps", "iterations"),
    "written.json",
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
    if sections.units not in (None, units):
        sections.title.fail(
            f"it is in {sections.units} units, and the target in {units} (see --units)"
        )
    lines = [] if script is None else list(script_lines(Path(script)))
    stated = [line.words[-1] for line in lines if line.words[:1] == ["atom_style"]]
    style = sections.atom_style(stated[0] if stated else None)
    settings = [*header(units, dimension, style), "newton on"]
    with scratch_folder() as folder, open_alone() as lmp:
        parts = sections.head(), sections.text(["Atoms"]), sections.bonded()
        (folder / DATA).write_text("\n".join(parts), encoding="utf-8")
        start = [*settings, "atom_modify map yes sort 0 0", f"read_data {DATA}"]
        for command in start:
            run_line(folder, lmp, Line(command, f"data file {data}"))
        if reach := (read := _data_file(lmp, sections, style)).bonded_range(read.configuration):
            lmp.command(f"comm_modify cutoff {reach:.6g}")
        loader, name, place = _Loader(lmp, folder, settings, sections), "", str(data)
        if script is not None:
            name, place = loader.include(Path(script)), f"force field {script} with {data}"
            loader.finish(place)
        loader.assignments.require_same_in_runs(folder, start, sections)
        cutoff = pair_cutoff(folder, lmp, place, loader.unread)
        force_field = ForceField(
            units=units,
            data=_data_file(lmp, sections, style),
            script=name,
            files=loader.files,
            masses=dict(enumerate(np.ravel(lmp.numpy.extract_atom("mass")).tolist()[1:], 1)),
            cutoff=cutoff,
        )
        require_conservative(folder, lmp, place, cutoff)
        return force_field


class _Loader:
    """Runs scripts in `folder`, and collects in `files` what a model's folder needs of them.

    `unread` tells of each section of coefficients that its style could not read.
    """

    def __init__(self, lmp: Any, folder: Path, settings: list[str], sections: DataSections) -> None:
        self._lmp, self._folder, self._sections = lmp, folder, sections
        self._coefficients = sections.coefficients()
        self._settings = {setting.split()[0]: setting.split() for setting in settings}
        self._names: dict[Path, str] = {}
        self._scripts: list[Path] = []  # those that are being read, the outermost first
        self._styles: dict[str, str] = {}  # by their commands
        self._own_coefficients: set[str] = set()  # the style commands that a *_coeff has followed
        self._misread: dict[str, str] = {}
        self.files: dict[str, bytes] = {}
        self.unread: dict[str, str] = {}
        self.assignments = Assignments(lmp)

    def include(self, path: Path) -> str:
        """Run a script, and return the name of its copy."""
        name = self._new_name(path)
        self._scripts.append(path)
        copy = [text for line in script_lines(path) for text in self._execute(line)]
        self._scripts.pop()
        self.files[name] = "\n".join([*copy, ""]).encode()
        return name

    def finish(self, place: str) -> None:
        """Name the sections of the data file that the styles leave unused, or may misread."""
        for command in self._coefficients.keys() - self._styles.keys():
            line = self._coefficients[command].commands[0]
            line.fail(f"the force field has no {command} for this section")
        messages = list(self._misread.values())
        for kind in ("bond", "angle", "dihedral", "improper"):
            has_terms = f"{kind.title()}s" in self._sections.sections
            if has_terms and self._styles.get(f"{kind}_style", "none") == "none":
                messages.append(
                    f"{place}: the data file has {kind}s, but no {kind}_style gives them a force; "
                    f"add one, or '{kind}_style zero' if that is meant"
                )
        for message in messages:
            warnings.warn(message, PygldWarning, stacklevel=2)

    def _execute(self, line: Line) -> list[str]:
        """Run a command, and return what stands for it in the copy of its script."""
        if not line.words:
            return [line.text]
        expanded = self._expanded(line, " ".join(_words(line.text)))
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
        if command == "comm_modify" and _MULTI.search(expanded):
            if (rest := _MULTI.sub("", expanded)) == command:
                return [f"# in.gld has one ghost cutoff in place of this: {expanded}"]
            return self._execute(Line(rest, line.place))
        # Only these commands read files, and the first argument is a type or a name.
        reads = command.endswith(("_coeff", "_style")) or arguments[1:2] in (["file"], ["atomfile"])
        renamed = [*words[:2], *(self._copied(line, word) if reads else word for word in words[2:])]
        step = line if renamed == words else Line(" ".join(renamed), line.place)
        run_line(self._folder, self._lmp, step)
        self.assignments.record(command, step)
        if command.endswith("_coeff"):
            self._own_coefficients.add(command.replace("_coeff", "_style"))
        if not command.endswith("_style"):
            return [step.text]
        return [step.text, *self._coefficients_for(command, without_suffix(arguments[0]))]

    def _coefficients_for(self, command: str, style: str) -> list[str]:
        """Run the data file's coefficients after their style, as `read_data` would have."""
        is_repeated = self._styles.get(command) == style and command in self._own_coefficients
        self._styles[command] = style
        if is_repeated or command not in self._coefficients:
            return []
        commands, heading, meant = self._coefficients[command]
        self._misread.pop(command, None)
        self.unread.pop(command, None)
        clash = f"{heading.place}: the section is for {command} {meant}, not {style}"
        for line in commands:
            try:
                run_line(self._folder, self._lmp, line)
            except InputError:
                if meant in ("", style) or line is not commands[0]:
                    raise
                self.unread[command] = clash
                return []
        if meant not in ("", style):
            self._misread[command] = f"{clash}, but is used; delete it if its numbers do not fit"
        return [line.text for line in commands]

    def _expanded(self, line: Line, text: str) -> str:
        try:
            return str(self._lmp.expand(text) or "") if "$" in text else text
        except Exception as error:
            line.fail(f"LAMMPS stopped: {error_text(error)}")

    def _included(self, line: Line, arguments: list[str]) -> str:
        # This command expands a variable even inside quotes.
        names = [self._expanded(line, word.strip("\"'")) for word in arguments]
        path = self._find(line, names[0]) if len(names) == 1 else None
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
        found = _files_called(name, folders)
        for other in found[1:]:
            if not other.samefile(found[0]) and other.read_bytes() != found[0].read_bytes():
                line.fail(f"{name} may be {found[0]} or {other}, which differ: give its full path")
        library = filter(None, os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep))
        return next(iter(found + _files_called(name, library)), None)

    def _new_name(self, path: Path) -> str:
        """The file's own name, unless LAMMPS cannot spell it or it is taken."""
        name = plain = re.sub(r"[^A-Za-z0-9_.+-]|^\.", "_", path.name)
        count = 1
        while name in _TAKEN_NAMES or name in self.files:
            count += 1
            name = f"{count}-{plain}"
        self.files[name] = b""
        return name


def _files_called(name: str, folders: Iterable[StrPath]) -> list[Path]:
    """`name` is any word of a command, and may be too long for a path."""
    paths = (Path(folder, name) for folder in folders)
    return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113


def _words(text: str) -> list[str]:
    """The words of a command with their quotes, and without its comment."""
    return [word for word in _WORD.findall(text) if not word.startswith("#")]


def script_lines(path: Path, kind: str = "force field") -> Iterator[Line]:
    """The lines of a script, joined where one ends in & or inside triple quotes."""
    pending, first = "", 0
    for number, text in enumerate([*read_lines(path, kind), ""], 1):
        first = first or number
        if text.rstrip().endswith("&"):
            pending += text.rstrip()[:-1]
        elif (pending + text).count('"""') % 2:
            pending += text + "\n"
        else:
            yield Line((pending + text).rstrip(), f"{kind} {path}, line {first}")
            pending, first = "", 0
    if pending:
        Line(pending, f"{kind} {path}, line {first}").fail("its triple quote is never closed")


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
