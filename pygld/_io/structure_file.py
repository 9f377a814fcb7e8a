"""structure.npz of a run folder: the potential, and configurations in its equilibrium.

Format 1 has no `format` entry, and holds one species in a cube. A force field is not stored: the
folder is bound to it by its digest.
"""

import math
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.configuration import Configuration
from .._model.force_field import ForceField
from .._model.potential import PairPotential, Potential, by_types, from_tables
from .._model.runs import Structure
from .files import atomic_write

FORMAT_VERSION = 2


def write_structure(structure: Structure, path: Path) -> None:
    forces, first = structure.potential, structure.configurations[0]
    tables = [] if forces is None or isinstance(forces, ForceField) else by_types(forces).values()
    columns = [np.array([table.r, table.energy, table.force]) for table in tables]
    with atomic_write(path) as file:
        np.savez(
            file,
            format=FORMAT_VERSION,
            potential=np.hstack(columns) if columns else np.zeros(0),
            table_sizes=np.array([table.r.size for table in tables], dtype=int),
            positions=np.array([c.positions for c in structure.configurations]),
            types=first.atom_types,
            box=first.box,
            rdf=structure.rdf,
            residuals=structure.residuals,
            timestep=structure.timestep,
        )


def read_structure(
    path: Path, units: str, species: Sequence[str] = ("1",), force_field: ForceField | None = None
) -> Structure:
    try:
        with np.load(path) as archive:
            saved = dict(archive)
        if (version := int(saved.get("format", 1))) <= FORMAT_VERSION:
            box = saved["box"] if saved["box"].ndim else float(saved["box"])
            return Structure(
                force_field or _potential(saved, units, species),
                [Configuration(x, box, saved.get("types")) for x in saved["positions"]],
                saved["rdf"],
                saved["residuals"],
                float(saved.get("timestep", math.inf)),
            )
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged: delete it, and its stage will be run again") from None
    raise InputError(
        f"{path} has the format {version}, and this release knows up to {FORMAT_VERSION}: "
        "update pygld"
    )


def _potential(saved: Mapping[str, Any], units: str, species: Sequence[str]) -> Potential | None:
    columns = saved["potential"]
    if not columns.size:
        return None
    ends = np.cumsum(saved.get("table_sizes", [columns.shape[-1]]))
    tables = [
        PairPotential(units=units, r=r, energy=energy, force=force)
        for r, energy, force in np.split(columns, ends[:-1], axis=1)
    ]
    return from_tables(species, tables)
