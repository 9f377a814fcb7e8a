"""A coarse-grained system in a LAMMPS instance: step it with Langevin dynamics or with memory."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._lammps.instance import error_text, is_lammps_error, open_lammps, run_in, scratch_folder
from .._lammps.state import AtomReader, local_share
from .._model.configuration import Configuration
from .._model.forces import ForceField, Forces
from .._model.numbers import Array
from . import script
from .runs import Trial
from .script import lammps_cell
from .system import System

_SIGNS_OF_RUNAWAY = re.compile(
    "matrix is not positive|Lost atoms|moves farther|unstable|Non-numeric|Bad FENE bond"
    r"|Out of range atoms|table inner cutoff|atoms? .*missing"
)
# While these computes exist, the last step of each run also sums the energy and the virial.
_NO_OUTPUT = ("uncompute thermo_press", "uncompute thermo_pe")
_SAFE_STEP = re.compile(r"the largest safe timestep is (\S+)")


class Runaway(InputError):
    """A run was unstable, and has ended on all its ranks."""

    @property
    def safe_step(self) -> float | None:
        """The largest stable time step, if the fix has named one."""
        named = _SAFE_STEP.search(str(self))
        return float(named[1]) if named else None


@contextmanager
def open_simulation(
    system: System,
    forces: Forces,
    start: Configuration,
    velocities: Array,
    comm: Any,
    trial: Trial | None = None,
    thermo: Sequence[str] = (),
) -> Iterator["Simulation"]:
    """Set `start` up on the ranks of `comm`. LAMMPS's errors become `InputError` or `Runaway`.

    Each frame can then bring the values of the `thermo` keywords.
    """
    with scratch_folder() as folder, open_lammps(comm) as lmp:
        for name, write in script.input_files(system, forces, start, velocities).items():
            write(folder / name)
        try:
            commands = script.setup(system, forces, start, trial)
            commands.append(" ".join(["thermo_style custom step", *thermo]))
            run_in(folder, lmp, commands if thermo else [*commands, *_NO_OUTPUT])
            if trial and trial.script:
                run_in(trial.script.folder, lmp, trial.script.forces)
            yield Simulation(lmp, comm, folder, system, start, isinstance(forces, ForceField))
        except Exception as error:
            if not is_lammps_error(error):
                raise
            alone = type(error).__name__ == "MPIAbortException" and comm.size > 1  # others wait
            message = f"LAMMPS stopped: {error_text(error)}"
            if not _SIGNS_OF_RUNAWAY.search(message):
                raise InputError(message) from None
            raise (InputError if alone else Runaway)(
                f"{message}\nThe run was unstable. Use a smaller dt, or if particles came too "
                "close, a potential with a softer core that starts near 0."
            ) from None


class Simulation:
    """All ranks call each method, and what is read arrives on rank 0, in the order of the IDs.

    `seconds` is the time that LAMMPS has spent on the steps of `record`.
    """

    def __init__(
        self, lmp: Any, comm: Any, folder: Path, system: System, start: Configuration, whole: bool
    ) -> None:
        self._lmp, self._comm, self._folder = lmp, comm, folder
        self._system, self._start, self._keeps_molecules_whole = system, start, whole
        self._cell, self._rotation = lammps_cell(start.cell)
        self._frames = AtomReader(lmp, comm, ("x", "v"))
        self._fixes: list[str] = []
        self.box, self.seconds = start.cell, 0.0

    def use_langevin(
        self, timestep: float, damping_time: float, rng: np.random.Generator, *, limited: bool
    ) -> None:
        """Plain Langevin dynamics. A `limited` step survives particles that overlap."""
        system, timestep, damping_time = self._system, float(timestep), float(damping_time)
        move = f"nve/limit {6 * system.speed * timestep!r}" if limited else "nve"
        bath = f"{system.temperature!r} {system.temperature!r} {damping_time!r} {_seed(rng)}"
        commands = [
            f"timestep {timestep!r}",
            f"fix move all {move}",
            f"fix bath all langevin {bath}",
        ]
        self._replace_fixes([*commands, *script.plane(system)])

    def use_memory(self, trial: Trial, rng: np.random.Generator) -> None:
        trial.memory.with_atom_types(self._system).write(self._folder / trial.memory.file)
        self._replace_fixes(script.integrator(self._system, trial, _seed(rng), "gld/pair"))
        if trial.memory.conserves_momentum:
            self._lmp.command("velocity all zero linear")
        if trial.script:
            run_in(trial.script.folder, self._lmp, trial.script.fixes)

    def _replace_fixes(self, commands: list[str]) -> None:
        run_in(self._folder, self._lmp, [*(f"unfix {name}" for name in self._fixes), *commands])
        self._fixes = [command.split()[1] for command in commands if command.startswith("fix ")]

    def advance(self, steps: int) -> None:
        """Prepare a run with the present fixes, and take its first steps."""
        self._lmp.command(f"run {steps} post no")

    def energy_after(self, steps: int) -> float:
        """Go on from `advance`. Returns the whole potential energy, if `thermo` has it."""
        self._lmp.commands_list(["thermo_modify norm no", f"run {steps} post no"])
        return float(self._lmp.get_thermo("pe"))

    def record(self, x: Array, v: Array, thermo: Mapping[str, Array], every: int) -> None:
        """Go on from `advance`, and fill the arrays [frame, ...] with a frame `every` steps."""
        command, read, step = self._lmp.command, self._frames.read, f"run {every} pre no post no"
        for index, frame in enumerate(zip(x, v, strict=True)):
            before = time.perf_counter()
            command(step)
            self.seconds += time.perf_counter() - before
            read(*frame)
            for keyword, values in thermo.items():
                values[index] = self._lmp.get_thermo(keyword)
        if self._comm.rank == 0 and not np.array_equal(self._cell, self._start.cell):
            x[:], v[:] = x @ self._rotation, v @ self._rotation

    def configuration(self) -> Configuration | None:
        shares = self._comm.gather(local_share(self._lmp, "all", "atom"))
        if self._comm.rank:
            return None
        order, axes = np.argsort(np.concatenate([s.ids for s in shares])), slice(len(self._cell))
        x = np.concatenate([share.positions for share in shares])[order, axes]
        if self._keeps_molecules_whole:
            x += np.concatenate([share.images for share in shares])[order, axes] @ self._cell
        elif not isinstance(self._start.box, np.ndarray):
            x %= self._start.box
        return replace(self._start, positions=x @ self._rotation)

    def conservative_forces(self) -> Array:
        """The forces [particle, xyz] of the present configuration, on every rank. Ends the run."""
        self._replace_fixes([])
        self.advance(0)
        forces = np.empty_like(self._start.positions)
        AtomReader(self._lmp, self._comm, ("f",)).read(forces)
        return np.asarray(self._comm.bcast(forces))

    def fix_output(self, index: int) -> float:
        """An entry of the vector of `fix gld`."""
        return float(self._lmp.extract_fix("gld", 0, 1, index))


def _seed(rng: np.random.Generator) -> str:
    return str(rng.integers(1, 900_000_000))
