"""The masses of an auxiliary model's atom types, which its file does not hold."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.auxiliary import AuxiliaryModel
from .._model.numbers import require_positive
from .._trajectory.data_file import read_data_file

Masses = float | Mapping[Any, float]  # of all types, or by type number


def masses_of(model: AuxiliaryModel, given: Masses | None, file: Path | None) -> dict[int, float]:
    """The masses that are given, or else those in the system.data beside the model's `file`."""
    if given is None:
        return {} if file is None else _masses_in(file.with_name("system.data"), model)
    if not isinstance(given, Mapping):
        given = dict.fromkeys(model.types, given)
    by_name = {str(atom_type): mass for atom_type, mass in given.items()}
    if unknown := by_name.keys() - set(map(str, model.types)):
        raise InputError(
            f"mass names the type {min(unknown)}, but the model's types are "
            f"{', '.join(map(str, model.types))}"
        )
    for mass in by_name.values():
        require_positive("mass", mass)
    return {int(name): float(mass) for name, mass in by_name.items()}


def _masses_in(data_file: Path, model: AuxiliaryModel) -> dict[int, float]:
    if not data_file.is_file():
        return {}
    atoms = read_data_file(data_file)
    masses = {}
    for atom_type in model.types if atoms.masses is not None else ():
        values = np.unique(np.asarray(atoms.masses)[atoms.types == str(atom_type)])
        if values.size == 1 and values[0] > 0:
            masses[atom_type] = float(values[0])
    if masses:
        logging.getLogger("pygld").info(f"the masses are those in {data_file}")
    return masses
