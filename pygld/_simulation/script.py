"""The LAMMPS input of a model. The runs of a fit and in.gld share these commands and files."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from .._io.files import atomic_write, write_text
from .._io.pair_table import TABLE_STYLE, keywords, write_potential
from .._io.text import as_comment
from .._lammps.force_field import DATA, header
from .._model.configuration import Configuration
from .._model.forces import ForceField, Forces
from .._model.numbers import Array
from .._observables import OBSERVABLES
from .._observables.base import Measurement
from .runs import Trial
from .system import System

TABLE = "pair.table"
_ALL_DEGREES = "compute_modify thermo_temp extra/dof 0  # the bath does not conserve momentum"


def input_files(
    system: System, forces: Forces, start: Configuration, velocities: Array
) -> dict[str, Callable[[Path], None]]:
    """The files that `setup` reads: by name, a function that writes the file to a path."""
    files: dict[str, Callable[[Path], None]] = {}
    if isinstance(forces, ForceField):
        files = {name: partial(_write_bytes, content) for name, content in forces.files.items()}
    elif forces is not None:
        files[TABLE] = partial(write_potential, forces)
    return files | {DATA: partial(write_text, text=_data_text(system, forces, start, velocities))}


def _write_bytes(content: bytes, path: Path) -> None:
    with atomic_write(path) as stream:
        stream.write(content)


def setup(system: System, forces: Forces, start: Configuration, trial: Trial | None) -> list[str]:
    """The commands that define the atoms, their forces and the neighbour list for `trial`."""
    cutoff, skin = system.longest_distance, system.skin
    if trial is not None:
        cutoff, skin = trial.memory.neighbour_list(system, forces, trial.timestep)
    # LAMMPS's own choice, half of the list's range, gives far too many bins for a dilute system.
    bins = max(system.spacing, (cutoff + skin) / 2)
    lists = [
        f"neighbor {skin:.6g} bin",
        f"neigh_modify every 1 delay 0 check yes binsize {bins:.6g}",
        f"atom_modify sort 1000 {bins:.6g}",
    ]
    if isinstance(forces, ForceField):
        ghosts = max(forces.bonded_range(start), cutoff) + skin
        return [
            *header(system.units, system.dimension, forces.data.atom_style),
            "atom_modify map yes",
            f"read_data {DATA}",
            "",
            f"comm_modify cutoff {1.001 * ghosts:.6g}",
            *([f"include {forces.script}"] if forces.script else []),
            "neigh_modify once no",
            *lists,
        ]
    if forces is None:  # LAMMPS warns if nothing asks for ghost atoms
        pair = [f"comm_modify cutoff {1.001 * (cutoff + skin):.6g}"]
    else:
        pair = [f"pair_style {TABLE_STYLE}"]
        for (i, a), (j, b) in combinations_with_replacement(system.species_of_type.items(), 2):
            pair.append(
                f"pair_coeff {i} {j} {TABLE} {keywords(forces)[min(a, b) + 1, max(a, b) + 1]}"
            )
    return [
        *header(system.units, system.dimension, "atomic"),
        f"read_data {DATA}",
        "",
        *pair,
        *lists,
    ]


def integrator(system: System, trial: Trial, seed: str, style: str) -> list[str]:
    keywords = trial.script.keywords if trial.script else trial.memory.fix_keywords(system)
    memory = " ".join([trial.memory.name, trial.memory.file, *keywords])
    temperature = f"{system.temperature:.9g}"
    at_rest = [
        "# The MD's total momentum is zero. A liquid's bath hardly damps it, so it is held there.",
        f"fix at_rest all momentum 10 linear 1 1 {int(system.dimension == 3)}",
    ]
    return [
        f"timestep {float(trial.timestep)!r}",
        f"fix gld all {style} {temperature} {temperature} {seed} {memory}",
        *(at_rest if system.at_rest and not trial.memory.conserves_momentum else []),
        *plane(system),
    ]


def plane(system: System) -> list[str]:
    return ["fix plane all enforce2d"] if system.dimension == 2 else []


def model_script(
    system: System,
    forces: Forces,
    start: Configuration,
    trial: Trial,
    target: Measurement,
    cautions: Sequence[str],
) -> str:
    """The text of in.gld."""
    species = {t: system.species[index] for t, index in system.species_of_type.items()}
    names = [
        as_comment(f"Atom type {atom_type} is the MD's species {name}.")
        for atom_type, name in species.items()
        if len(system.species) > 1 and name != str(atom_type)
    ]
    notes = [
        *(f"{text[0].upper()}{text[1:]}." for text in cautions),
        *(each.script_note for each in OBSERVABLES),
    ]
    comments = [
        as_comment(line)
        for note in notes
        for line in textwrap.wrap(note, 98, break_on_hyphens=False)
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
        f"# {trial.memory.timestep_note}",
        *integrator(system, trial, "${seed}", "gld"),
        "",
        *comments,
        *([] if trial.memory.conserves_momentum else [_ALL_DEGREES]),
        *trial.memory.output_commands(target),
        "",
        "# dump trajectory all custom 1 gld.lammpstrj id type mass xu yu zu vx vy vz",
        "run ${steps}",
    ]
    return "\n".join([*lines, ""])


def _data_text(system: System, forces: Forces, start: Configuration, velocities: Array) -> str:
    """With a force field, this is its data file with other positions and velocities."""
    cell, rotation = lammps_cell(start.cell)
    positions = start.positions  # LAMMPS wraps those of the user's file, and counts their images
    if isinstance(forces, ForceField):
        data = forces.data
        head, atoms, style, tail = data.head, data.atoms, data.atom_style, data.bonded
    else:
        atoms = tuple(f"{i} {t}" for i, t in enumerate(start.atom_types.tolist(), 1))
        head, style, tail = data_head(system), "atomic", ""
    if system.is_generated:
        positions = _wrapped(start.positions @ rotation.T, cell)
    rows = _rows(atoms, positions)
    if system.is_generated and tail:
        images = np.rint((start.positions @ rotation.T - positions) @ np.linalg.inv(cell))
        rows = _rows(tuple(rows), images.astype(int))
    lines = [head, f"Atoms # {style}", "", *rows, "", "Velocities", ""]
    lines += _rows(tuple(atom.split()[0] for atom in atoms), velocities)
    return "\n".join([*lines, "", tail] if tail else [*lines, ""])


def lammps_cell(cell: Array) -> tuple[Array, Array]:
    """The lower triangular box that LAMMPS needs, and the rotation Q with `cell` = box Q."""
    if not np.triu(cell, 1).any() and (np.diag(cell) > 0).all():
        return cell, np.eye(len(cell))
    turned = np.linalg.cholesky(cell @ cell.T).astype(np.float64)
    return turned, np.linalg.solve(turned, cell).astype(np.float64)


def _wrapped(positions: Array, cell: Array) -> Array:
    if not np.tril(cell, -1).any():
        return positions % np.diag(cell)
    return positions @ np.linalg.inv(cell) % 1 @ cell


def data_head(system: System, counts: Sequence[str] = ()) -> str:
    """A data file up to its section Atoms. `counts` are the header's lines on bonded terms."""
    lines = [f"LAMMPS data file of a pygld model, units = {system.units}", ""]
    lines += [f"{system.particles} atoms", f"{len(system.species_of_type)} atom types", *counts, ""]
    lines += [*box_lines(system.cell, system.spacing), "", "Masses", ""]
    for atom_type, a in system.species_of_type.items():
        mass, name = system.masses[a], system.species[a]
        comment = (
            "" if name == str(atom_type) or len(system.species) == 1 else f"  {as_comment(name)}"
        )
        lines.append(f"{atom_type} {float(mass)!r}{comment}")
    return "\n".join([*lines, ""])


def box_lines(cell: Array, thickness: float) -> list[str]:
    """Those of a data file. `thickness` is that of a plane."""
    cell = lammps_cell(cell)[0]
    bounds = [f"0 {edge!r}" for edge in np.diag(cell).tolist()]
    bounds.append(f"{-thickness / 2!r} {thickness / 2!r}")
    lines = [f"{bound} {axis}lo {axis}hi" for bound, axis in zip(bounds[:3], "xyz", strict=True)]
    tilts = np.pad(cell, (0, 3 - len(cell)))[np.tril_indices(3, -1)]
    return lines + [" ".join([*map(repr, tilts.tolist()), "xy xz yz"])] * bool(tilts.any())


def _rows(starts: tuple[str, ...], vectors: Array) -> list[str]:
    padded = np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])]).tolist()
    return [f"{start} {x!r} {y!r} {z!r}" for start, (x, y, z) in zip(starts, padded, strict=True)]
