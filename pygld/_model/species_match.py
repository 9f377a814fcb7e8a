"""Which atom type of the user's data file is which species of the MD, and whether they agree."""

import math

import numpy as np

from .._errors import InputError
from .force_field import ForceField
from .mixture import Measured, as_mixture

_MASS_TOLERANCE = 2e-3  # force fields round atomic weights differently
_DENSITY_TOLERANCE = 0.05  # a data file is one snapshot of a box that may fluctuate
_COMPOSITION_TOLERANCE = 0.02  # of a species' own share


def match_species(force_field: ForceField, target: Measured) -> dict[int, int]:
    """The species of each atom type that has atoms, counted from 0 in the target's order.

    A target of one species covers all types. Otherwise a species is the type of the same number,
    or else of the same label, or else of the same mass.
    """
    mixture, data = as_mixture(target), force_field.data
    names = list(mixture.species)
    masses = [mixture[name].mass for name in names]
    types = np.unique(data.configuration.atom_types).tolist()
    if len(names) == 1:
        species_of_type = dict.fromkeys(types, 0)
    else:
        pairs = zip(names, masses, strict=True)
        own = list(mixture.type_numbers or (_type_of(force_field, types, *pair) for pair in pairs))
        if sorted(own) != types:
            raise InputError(
                f"{data.name} has atoms of the types {_listed(types)}, but the MD's species "
                f"{_listed(names)} are its types {_listed(own)}: the data file must hold the "
                "fitted particles and no others, with one type for each species"
            )
        species_of_type = {atom_type: own.index(atom_type) for atom_type in types}
    for atom_type, index in species_of_type.items():
        mass = force_field.masses[atom_type]
        if not math.isclose(mass, masses[index], rel_tol=_MASS_TOLERANCE):
            raise InputError(
                f"atom type {atom_type} has the mass {mass:g} in {data.name} and its force field, "
                f"but the MD's species {names[index]} has {masses[index]:g}: the data file must "
                "hold the fitted particles and no others, with the MD's masses"
            )
    _require_same_densities(force_field, target, species_of_type)
    return species_of_type


def mass_and_density(force_field: ForceField) -> tuple[float, float]:
    """What a plain VACF does not tell: the one mass of all atoms, and their number density."""
    start = force_field.data.configuration
    masses = sorted({force_field.masses[atom_type] for atom_type in start.atom_types.tolist()})
    if not math.isclose(masses[0], masses[-1], rel_tol=_MASS_TOLERANCE):
        raise InputError(
            f"{force_field.data.name} has atoms of the masses {_listed(masses)}, and one VACF "
            "describes one species: fit to a trajectory, which gives a VACF for each"
        )
    return masses[0], float(len(start.positions) / abs(np.linalg.det(start.cell)))


def _type_of(force_field: ForceField, types: list[int], name: str, mass: float) -> int:
    data = force_field.data
    if name.isdecimal():
        return int(name)
    labelled = [t for t in types if data.labels.get(t) == name]
    as_heavy = [t for t in types if abs(force_field.masses[t] / mass - 1) < _MASS_TOLERANCE]
    if len(found := labelled or as_heavy) != 1:
        raise InputError(
            f"{data.name} has {len(found)} atom types with the label {name} or with its mass "
            f"{mass:g}, and the MD's species {name} needs one: name the type in the section "
            f"'Atom Type Labels', or with '# {name}' after its mass"
        )
    return found[0]


def _require_same_densities(
    force_field: ForceField, target: Measured, species_of_type: dict[int, int]
) -> None:
    mixture, data = as_mixture(target), force_field.data
    counts = np.bincount([species_of_type[t] for t in data.configuration.atom_types.tolist()])
    densities = np.array([mixture[name].density for name in mixture.species])
    expected = counts.sum() * densities / densities.sum()
    if (np.abs(counts - expected) > np.maximum(_COMPOSITION_TOLERANCE * expected, 0.5)).any():
        raise InputError(
            f"{data.name} has {_listed(counts.tolist())} particles of the species "
            f"{_listed(list(mixture.species))}, but the MD's composition would give "
            f"{_listed(expected.round(1).tolist())}: give the data file of the MD's system"
        )
    density = counts.sum() / abs(np.linalg.det(data.configuration.cell))
    if abs(density / densities.sum() - 1) > _DENSITY_TOLERANCE:
        raise InputError(
            f"{data.name} has the number density {density:.4g}, but the target has "
            f"{densities.sum():.4g}: check the box, its unit of length, and the number of atoms"
        )


def _listed(items: list[int] | list[float] | list[str]) -> str:
    return ", ".join(item if isinstance(item, str) else f"{item:g}" for item in items)
