"""The LAMMPS input of a model. The runs of a fit and in.gld share these commands and files."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .._io.files import atomic_write, write_text
from .._io.pair_table import TABLE_STYLE, keywords, write_potential
from .._model.arrays import Array
from .._model.auxiliary import AuxiliaryModel
from .._model.configuration import Configuration
from .._model.force_field import ForceField
from .._model.kernel import Kernel
from .._model.runs import Forces, Trial
from .._model.system import System
from .data_file import data_text

DATA, TABLE, KERNEL, AUXILIARY = "system.data", "pair.table", "kernel.gld", "memory.aux"
AnyTrial = Trial[Kernel] | Trial[AuxiliaryModel]
_BOND_STRETCH = 2.0  # how much longer than the longest at the start a bond may become


def input_files(
    system: System, forces: Forces, start: Configuration, velocities: Array
) -> dict[str, Callable[[Path], None]]:
    """The files that `setup` reads: by name, a function that writes the file to a path."""
    files: dict[str, Callable[[Path], None]] = {}
    if isinstance(forces, ForceField):
        files = {name: partial(_write_bytes, content) for name, content in forces.files.items()}
    elif forces is not None:
        files[TABLE] = partial(write_potential, forces)
    return files | {DATA: partial(write_text, text=data_text(system, forces, start, velocities))}


def _write_bytes(content: bytes, path: Path) -> None:
    with atomic_write(path) as stream:
        stream.write(content)


def header(units: str, dimension: int, atom_style: str) -> list[str]:
    return [
        f"units {units}",
        f"dimension {dimension}",
        f"atom_style {atom_style}",
        "boundary p p p",
    ]


def setup(
    system: System, forces: Forces, start: Configuration, trial: AnyTrial | None
) -> list[str]:
    """The commands that define the atoms, their forces and the neighbour list for `trial`."""
    cutoff, skin = system.reach, system.skin
    if trial is not None and isinstance(trial.memory, AuxiliaryModel):
        cutoff = max(trial.memory.cutoff, 0.0 if forces is None else forces.cutoff)
        skin = _skin(system, cutoff, trial.timestep)
    bins = max(system.spacing, cutoff / 2)  # the default bins are far too many for a dilute system
    lists = [
        f"neighbor {skin:.6g} bin",
        f"neigh_modify every 1 delay 0 check yes binsize {bins:.6g}",
        f"atom_modify sort 1000 {bins:.6g}",
    ]
    if isinstance(forces, ForceField):
        ghosts = max(_bonded_range(forces, start), cutoff) + skin
        return [
            *header(system.units, system.dimension, forces.data.atom_style),
            f"read_data {DATA}",
            "",
            f"comm_modify cutoff {1.001 * ghosts:.6g}",
            *([f"include {forces.script}"] if forces.script else []),
            *lists,
        ]
    if forces is None:  # LAMMPS warns if nothing asks for ghost atoms
        pair = [f"comm_modify cutoff {1.001 * (cutoff + skin):.6g}"]
    else:
        pair = [f"pair_style {TABLE_STYLE}"]
        pair += [f"pair_coeff {i} {j} {TABLE} {name}" for (i, j), name in keywords(forces).items()]
    return [
        *header(system.units, system.dimension, "atomic"),
        f"read_data {DATA}",
        "",
        *pair,
        *lists,
    ]


def _skin(system: System, cutoff: float, timestep: float) -> float:
    """The cheapest skin: a step's pairs grow as skin/cutoff, and its rebuilds as speed h/skin."""
    return max(4.5 * math.sqrt(system.speed * timestep * cutoff), 0.2 * system.spacing)


def _bonded_range(force_field: ForceField, start: Configuration) -> float:
    """How far the ghost atoms must reach: over one bond, or two for dihedrals and impropers."""
    data = force_field.data
    fractions = np.diff(start.positions[data.bonds], axis=1)[:, 0] @ np.linalg.inv(start.cell)
    longest = np.linalg.norm((fractions - fractions.round()) @ start.cell, axis=1).max(initial=0)
    four_body = "Dihedrals" in data.bonded or "Impropers" in data.bonded
    return float(longest * (_BOND_STRETCH + four_body))


def integrator(system: System, trial: AnyTrial, seed: str, style: str) -> list[str]:
    if isinstance(trial.memory, AuxiliaryModel):
        memory = f"auxiliary {AUXILIARY}"
    else:
        steps = system.window(trial.memory)
        memory = f"table {KERNEL}" + (f" window {steps}" if steps > 1 else "")
    temperature = f"{system.temperature:.9g}"
    at_rest = [
        "# The MD's total momentum is zero. A liquid's bath hardly damps it, so it is held there.",
        f"fix at_rest all momentum 10 linear 1 1 {int(system.dimension == 3)}",
    ]
    return [
        f"timestep {float(trial.timestep)!r}",
        f"fix gld all {style} {temperature} {temperature} {seed} {memory}",
        *(at_rest if system.at_rest else []),
        *plane(system),
    ]


def plane(system: System) -> list[str]:
    return ["fix plane all enforce2d"] if system.dimension == 2 else []


def model_script(
    system: System, forces: Forces, start: Configuration, trial: AnyTrial, warm_up: int
) -> str:
    """The text of in.gld. A tabulated kernel needs `warm_up` steps to fill its history."""
    if isinstance(trial.memory, AuxiliaryModel):
        species = {t: system.species[index] for t, index in system.species_of_type.items()}
        names = [
            f"# Atom type {atom_type} is the MD's species {name}."
            for atom_type, name in species.items()
            if len(system.species) > 1 and name != str(atom_type)
        ]
        advice = "# The model holds at any timestep that resolves the forces and the memory."
        output = ["thermo_style custom step time temp pe press", "thermo 200", ""]
    else:
        names, advice = [], "# The timestep must stay that of the kernel."
        output = [
            "thermo_style custom step time temp pe f_gld[2] f_gld[3]",
            'thermo_modify colname f_gld[2] "Eigenvalue" colname f_gld[3] "Indefinite"',
            "thermo 200",
            "",
            "# The memory starts empty. Let it fill before you measure.",
            f"run {warm_up}",
            "",
        ]
    lines = [
        "# Generalized Langevin dynamics with the model in this folder. Run it from here:",
        "#     lmp -in in.gld",
        "#     mpiexec -n 2 lmp -in in.gld -var steps 100000 -var seed 2",
        "",
        "variable steps index 2000",
        "variable seed index 1",
        "",
        *names,
        *setup(system, forces, start, trial),
        "",
        advice,
        *integrator(system, trial, "${seed}", "gld"),
        "",
        "compute_modify thermo_temp extra/dof 0  # the bath does not conserve momentum",
        *output,
        "# dump trajectory all custom 1 gld.lammpstrj id type mass xu yu zu vx vy vz",
        "run ${steps}",
    ]
    return "\n".join([*lines, ""])
