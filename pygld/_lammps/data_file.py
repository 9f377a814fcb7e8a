"""Write the LAMMPS data file of a configuration."""

import numpy as np

from .._model.arrays import Array
from .._model.configuration import Configuration
from .._model.force_field import ForceField
from .._model.runs import Forces
from .._model.system import System


def data_text(system: System, forces: Forces, start: Configuration, velocities: Array) -> str:
    """With a force field, this is the user's data file with other positions and velocities."""
    if isinstance(forces, ForceField):
        data, positions = forces.data, start.positions  # LAMMPS wraps them and counts the images
        head, atoms, style, tail = data.head, data.atoms, data.atom_style, data.bonded
    else:
        cell, rotation = lammps_cell(start.cell)
        positions = _wrapped(start.positions @ rotation.T, cell)
        atoms = tuple(f"{i} {t}" for i, t in enumerate(start.atom_types.tolist(), 1))
        head, style, tail = _head(system, cell), "atomic", ""
    lines = [head, f"Atoms # {style}", "", *_rows(atoms, positions), "", "Velocities", ""]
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


def _head(system: System, cell: Array) -> str:
    bounds = [f"0 {edge!r}" for edge in np.diag(cell).tolist()]
    bounds.append(f"{-system.spacing / 2!r} {system.spacing / 2!r}")  # the thickness of a plane
    lines = [f"LAMMPS data file of a pygld model, units = {system.units}", ""]
    lines += [f"{system.particles} atoms", f"{len(system.species)} atom types", ""]
    lines += [f"{bound} {axis}lo {axis}hi" for bound, axis in zip(bounds[:3], "xyz", strict=True)]
    tilts = np.pad(cell, (0, 3 - system.dimension))[np.tril_indices(3, -1)]
    if tilts.any():
        lines.append(" ".join([*map(repr, tilts.tolist()), "xy xz yz"]))
    lines += ["", "Masses", ""]
    for atom_type, (mass, name) in enumerate(zip(system.masses, system.species, strict=True), 1):
        comment = "" if name == str(atom_type) or len(system.species) == 1 else f"  # {name}"
        lines.append(f"{atom_type} {float(mass)!r}{comment}")
    return "\n".join([*lines, ""])


def _rows(starts: tuple[str, ...], vectors: Array) -> list[str]:
    padded = np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])]).tolist()
    return [f"{start} {x!r} {y!r} {z!r}" for start, (x, y, z) in zip(starts, padded, strict=True)]
