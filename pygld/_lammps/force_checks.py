"""What a loaded force field must do: give finite, conservative forces, the same in every run."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .data_file import DataSections, Line
from .instance import open_alone, run_line
from .state import box_of

_SQUEEZE = 0.7  # of the box's edges at a time


class Assignments:
    """The commands that give atoms their types, charges and groups, with the result of each."""

    def __init__(self, lmp: Any) -> None:
        self._lmp = lmp
        self._steps: list[tuple[Line, list[Array] | None]] = []

    def record(self, command: str, line: Line) -> None:
        if command in ("set", "group"):
            self._steps.append((line, _properties(self._lmp)))
        elif command in ("variable", "labelmap", "mass"):
            self._steps.append((line, None))

    def require_same_in_runs(self, folder: Path, start: list[str], data: DataSections) -> None:
        """Repeat them as a run will: with the atoms at other places, and in the order of their IDs.

        The last command of `start` reads a data file, which is replaced.
        """
        if all(expected is None for _, expected in self._steps):
            return
        heading, *atoms = data.sections["Atoms"]
        rows = "".join(f"{a.text}\n" for a in sorted(atoms, key=lambda line: int(line.words[0])))
        text = "\n".join([data.head(), heading.text, "", rows, data.bonded()])
        (folder / start[-1].split()[-1]).write_text(text, encoding="utf-8")
        shift = " ".join([f"{np.abs(box_of(self._lmp)).max() / 4:.6g}"] * 3)
        with open_alone() as lmp:
            for command in (*start, f"displace_atoms all random {shift} 1 units box"):
                run_line(folder, lmp, Line(command, data.name))
            for line, expected in self._steps:
                run_line(folder, lmp, line)
                if expected and not all(map(np.array_equal, _properties(lmp), expected)):
                    line.fail(
                        "its result depends on the positions or the order of the atoms, which "
                        "differ from run to run: run it once in LAMMPS, and give the data file "
                        "that write_data then makes"
                    )


def _by_id(lmp: Any, values: Any) -> Array:
    count = lmp.get_natoms()
    return np.array(values[:count])[np.argsort(lmp.numpy.extract_atom("id")[:count])]


def _properties(lmp: Any) -> list[Array]:
    names = ["type", "mask"]
    names += [name for name in ("q", "molecule") if lmp.extract_setting(f"{name}_flag") == 1]
    return [_by_id(lmp, lmp.numpy.extract_atom(name)) for name in names]


def _spacing(lmp: Any) -> float:
    cell = box_of(lmp)
    return float((np.linalg.det(cell) / lmp.get_natoms()) ** (1 / len(cell)))


def _run(folder: Path, lmp: Any, place: str, *commands: str) -> None:
    for command in commands:
        run_line(folder, lmp, Line(command, place))


def pair_cutoff(folder: Path, lmp: Any, place: str, unread: Mapping[str, str]) -> float:
    """Compute the forces once. `unread` says why coefficients of the data file may be missing."""
    lists = "neighbor 0 bin", f"neigh_modify binsize {_spacing(lmp):.6g}"
    try:
        _run(folder, lmp, place, *lists, "log log.lammps", "run 0 post no", "log none")
    except InputError as error:
        raise InputError(". ".join([*unread.values(), str(error)])) from None
    if not np.isfinite(lmp.get_thermo("pe")):
        raise InputError(f"{place}: the energy is not finite; do two atoms lie at one place?")
    log = (folder / "log.lammps").read_text(errors="replace")
    found = re.search(r"master list distance cutoff = (\S+)", log)
    return float(found[1]) if found else 0.0


def require_conservative(folder: Path, lmp: Any, place: str, cutoff: float) -> None:
    """Friction or noise would act beside the fitted memory. This ruins the instance's atoms."""

    def has_friction() -> bool:
        forces = []
        for command in ("velocity all set 0 0 0 units box", "velocity all create 1 1 loop local"):
            _run(folder, lmp, place, command, "run 0 post no")
            forces.append(_by_id(lmp, lmp.numpy.extract_atom("f")))
        size = np.abs(forces[0]).max(axis=1, keepdims=True)
        return bool((np.abs(forces[1] - forces[0]) > 1e-5 * (size + np.median(size))).any())

    found = has_friction()
    # A friction between pairs needs the velocities of ghosts, and shows only within its cutoff. A
    # table or a bond may not bear the squeeze that brings pairs there, and the search then ends.
    axes = " ".join(f"{axis} scale {_SQUEEZE}" for axis in "xyz"[: len(box_of(lmp))])
    with contextlib.suppress(InputError):
        while (
            not found and lmp.extract_setting("ghost_velocity") and _spacing(lmp) > cutoff / 2 > 0
        ):
            _run(folder, lmp, place, f"change_box all {axes} remap")
            found = has_friction()
    if found:
        raise InputError(
            f"{place}: the forces are random or depend on the velocities, as with a DPD "
            "thermostat. The fitted memory takes its place: set the friction to 0"
        )
