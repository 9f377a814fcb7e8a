"""The masses of atoms: those that the user gives, or else those of the files."""

import logging
import warnings
from collections.abc import Mapping

import numpy as np

from .._errors import InputError, PygldWarning
from .._model.arrays import Array
from .frames import Atoms, Flags
from .species import MASS_TOLERANCE

log = logging.getLogger("pygld")

UNKNOWN_MASS = "is unknown, and masses are never guessed"
Masses = float | Mapping[int, float] | Mapping[str, float]


def atom_masses(atoms: Atoms, chosen: Flags, mass: Masses | None) -> Array:
    """The masses of the chosen atoms. `mass` is that of each, or by type number or label."""
    names = atoms.type_names
    types = None if names is None else names[chosen]
    known = np.full(chosen.sum(), np.nan) if atoms.masses is None else atoms.masses[chosen]
    masses = known.astype(np.float64)
    if isinstance(mass, Mapping):
        if names is None:
            raise InputError("masses by type need the column type, or --topology")
        by_name = {atoms.labels.get(str(kind), str(kind)): value for kind, value in mass.items()}
        present = np.unique(names).tolist()
        if absent := [name for name in by_name if name not in present]:
            message = f"--mass names the type {absent[0]}, but the types are {', '.join(present)}"
            if len(absent) == len(by_name):
                raise InputError(message)
            log.warning(message)
        for name, value in by_name.items():
            masses[types == name] = value
    elif mass is not None:
        if (known > 0).all() and np.ptp(known) > MASS_TOLERANCE * known.max():
            raise InputError(
                f"the atoms have different masses, {known.min():g} to {known.max():g}, so one "
                "--mass cannot stand for them: leave it out, or give --mass TYPE=M,TYPE=M"
            )
        if atoms.masses is None and types is not None and len(kinds := np.unique(types)) > 1:
            message = f"atoms of the types {', '.join(kinds)} all get the mass {mass:g}"
            warnings.warn(f"{message}: see --select and --mass TYPE=M", PygldWarning, stacklevel=2)
        masses[:] = mass
    if (unknown := ~(np.isfinite(masses) & (masses >= 0))).any():
        which = "" if types is None else f" (type {types[unknown][0]})"
        raise InputError(
            f"the mass of atom {atoms.ids[chosen][unknown][0]}{which} {UNKNOWN_MASS}: "
            "dump the column mass, or give --topology or --mass"
        )
    if (changed := (known > 0) & (np.abs(masses - known) > MASS_TOLERANCE * known)).any():
        message = f"--mass {masses[changed][0]:g} overrides an atom's mass of {known[changed][0]:g}"
        warnings.warn(message, PygldWarning, stacklevel=2)
    return masses
