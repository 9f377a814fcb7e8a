"""What the in.gld of a model's folder says now, after any edits of the user."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from .._io.text import parse_number
from .._model.forces import ForceField
from .data_file import Line
from .force_field import DATA, FORCE_COMMANDS, load_force_field, script_lines

SCRIPT = "in.gld"
_FORCES = re.compile(f"{FORCE_COMMANDS}|region")
_FIXES = re.compile("fix|fix_modify|unfix|compute")
# These set up the system and its output, which a run of pygld has of its own.
_PASSED_OVER = re.compile(
    "(units|dimension|atom_style|boundary|newton|processors|package|suffix|plugin|read_data"
    "|replicate|change_box|velocity|neighbor|(neigh|atom|comm|compute|thermo|dump)_modify"
    r"|thermo(_style)?|(un)?dump|uncompute|print|log|echo|restart|write_\w+|reset_timestep|run"
    r"|fix \S+ \S+ (ave/\S+|print|halt|vector|balance|enforce2d))( |$)"
)
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w)")


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelScript:
    """The dynamics that in.gld defines. Its commands name files in `folder`.

    `memory` and `keywords` are the file and the further arguments of `fix gld`. `forces` are the
    commands that define forces, but for the force field that it includes. `fixes` are those that
    act beside the bath, but for the one that holds the system `at_rest`.
    """

    folder: Path
    timestep: float
    temperature: float
    memory: Path
    keywords: tuple[str, ...]
    at_rest: bool
    has_force_field: bool
    forces: tuple[str, ...]
    fixes: tuple[str, ...]


def read_model_script(folder: Path) -> ModelScript:
    """A command whose effect a run of pygld could not follow is refused, with its line."""
    if not (folder / SCRIPT).is_file():
        raise InputError(f"{folder} holds no {SCRIPT}: name the folder of a finished fit")
    lines = [line for line in _lines(folder) if line.words]
    baths = [line for line in lines if re.match(r"fix \S+ \S+ gld(/pair)? ", _text(line))]
    steps = [line for line in lines if line.words[0] == "timestep"]
    if len(baths) != 1 or not steps:
        raise InputError(f"{folder / SCRIPT} must have a timestep and one fix gld: restore them")
    values = {
        words[1]: words[3]
        for words in (line.words for line in lines)
        if words[0] == "variable" and len(words) == 4
    }
    bath = _expanded(baths[0], values)
    if (
        len(bath) < 9
        or bath[2] != "all"
        or _positive(baths[0], bath[4]) != _positive(baths[0], bath[5])
    ):
        baths[0].fail("expected 'fix ID all gld T T seed form file', with one temperature")
    at_rest = [line for line in lines if line.words[:4] == ["fix", "at_rest", "all", "momentum"]]
    force_field = [line for line in lines if line.words[0] == "include"][:1]
    forces, fixes = [], []
    for line in lines:
        if line in (*baths, *steps, *at_rest, *force_field) or _PASSED_OVER.match(_text(line)):
            continue
        if _FORCES.fullmatch(line.words[0]):
            forces.append(line.text)
        elif _FIXES.fullmatch(line.words[0]):
            fixes.append(line.text)
        else:
            line.fail(
                f"pygld cannot follow the command {line.words[0]}: "
                "verify a copy of the folder without it"
            )
    return ModelScript(
        folder=folder,
        timestep=_positive(steps[-1], _expanded(steps[-1], values)[-1]),
        temperature=_positive(baths[0], bath[4]),
        memory=folder / bath[8],
        keywords=tuple(bath[9:]),
        at_rest=bool(at_rest),
        has_force_field=bool(force_field),
        forces=tuple(forces),
        fixes=tuple(fixes),
    )


def folder_force_field(folder: Path, units: str, dimension: int) -> ForceField | None:
    """The force field of a model's folder, if its in.gld includes one."""
    if not (script := _argument(folder, "include")):
        return None
    folder = folder.absolute()
    with contextlib.chdir(folder):  # as in.gld runs, whatever lies in the working folder
        return load_force_field(folder / DATA, folder / script, units, dimension)


def folder_masses(folder: Path, units: str) -> Mapping[int, float] | None:
    """By atom type, once the force field of a model's folder has run. None without one."""
    force_field = folder_force_field(
        folder, units, 2 if _argument(folder, "dimension") == "2" else 3
    )
    return force_field.masses if force_field else None


def folder_timestep(folder: Path) -> float | None:
    """The time step of a model's folder, if it has an in.gld with a plain number."""
    return parse_number(_argument(folder, "timestep"))


def _lines(folder: Path) -> list[Line]:
    return list(script_lines(folder / SCRIPT, "script")) if (folder / SCRIPT).is_file() else []


def _argument(folder: Path, command: str) -> str:
    return next((line.words[-1] for line in _lines(folder) if line.words[:1] == [command]), "")


def _text(line: Line) -> str:
    return " ".join(line.words)


def _expanded(line: Line, values: Mapping[str, str]) -> list[str]:
    """Its words, with the variables that have one plain value replaced."""
    return _VARIABLE.sub(lambda name: values.get(name[1] or name[2], name[0]), _text(line)).split()


def _positive(line: Line, word: str) -> float:
    if (value := parse_number(word) or 0.0) <= 0:
        line.fail(f"write a positive number in place of {word}")
    return value
