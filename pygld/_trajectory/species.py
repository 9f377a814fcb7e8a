"""Sort particles into species, under the names that the user's files give them."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.arrays import Array
from .frames import Atoms, Integers

MASS_TOLERANCE = 2e-5  # a dump has six digits

RULES = ("type", "residue", "one")  # what a user can ask for
BY_KIND = "kind"  # atoms by type, molecules by residue name or else by composition
WHERE_MASSES_DIFFER = "mass"  # as BY_KIND if the masses differ, else one species

_MOST_MASSES = 16  # of one type; more than these are a continuous distribution

Names = NDArray[np.str_]


@dataclass(frozen=True)
class Species:
    """The species of some particles. Numbered atom types come first, then names alphabetically."""

    names: tuple[str, ...]
    masses: tuple[float, ...]  # of one particle
    numbers: tuple[int | None, ...]  # the LAMMPS atom type, for species that are one
    index: Integers  # [particle], into `names`

    def __len__(self) -> int:
        return len(self.names)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of particles of each species."""
        return tuple(np.bincount(self.index).tolist())


def require_rule(rule: str) -> None:
    """Refuse an unknown way to tell species apart."""
    if rule not in (*RULES, BY_KIND, WHERE_MASSES_DIFFER):
        raise InputError(f"species must be 'type', 'residue' or 'one', not {rule!r}")


def masses_differ(masses: Array) -> bool:
    """Whether they differ by more than the rounding in a file."""
    return bool(masses.max() > masses.min() * (1 + MASS_TOLERANCE))


def find_species(
    atoms: Atoms, rows: Integers, owner: Integers, masses: Array, *, by: str, rule: str
) -> tuple[Species, Species]:
    """The species by `rule`, and the kinds of particles that it may have pooled into one.

    The atom `rows[k]` belongs to the particle `owner[k]`, and `owner` is sorted. `masses` are
    those of the particles. Beads that the user has named are pooled only by the rule "one".
    """
    pooled = rule == "one"
    if (given := atoms.bead_names) is not None:
        numbers = {name: int(name) for name in given if name.isdecimal()}
        kinds = sort_into_species(np.array(given), masses, numbers, keep_order=True)
    else:
        names = _names(atoms, rows, owner, by=by, rule=rule)
        kinds = sort_into_species(names, masses, atoms.type_numbers)
        pooled |= rule == WHERE_MASSES_DIFFER and not masses_differ(masses)
    return sort_into_species(None, masses, {}) if pooled and len(kinds) > 1 else kinds, kinds


def _type_names(atoms: Atoms, rows: Integers, owner: Integers) -> Names | None:
    """The atom type of each particle, or the composition of one with several atoms."""
    types = atoms.type_names
    return None if types is None else _formulas(types[rows], owner)


def _residue_names(atoms: Atoms, rows: Integers, owner: Integers) -> Names | None:
    """The residue name of each particle, or the composition of one with several residues."""
    if not hasattr(atoms.group, "resnames"):
        return None
    group = atoms.group[rows]
    _, first = np.unique(np.c_[owner, group.resindices], axis=0, return_index=True)
    return _formulas(group.resnames[first].astype(str), owner[first])


def _formulas(parts: Names, owner: Integers) -> Names:
    """Such as `C(1)+H(4)` for each owner, or the bare name where it has a single part."""
    if len(owner) == owner[-1] + 1:
        return parts

    def formula(names: Names) -> str:
        counts = Counter(names.tolist())
        terms = (f"{name}({counts[name]})" for name in sorted(counts, key=_natural_order))
        return "+".join(terms) if len(names) > 1 else str(names[0])

    return np.array([formula(own) for own in np.split(parts, np.flatnonzero(np.diff(owner)) + 1)])


def _natural_order(name: str) -> list[str | int]:
    """A key that puts 2 before 10, and C2 before C10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))]


def sort_into_species(
    names: Names | None, masses: Array, numbers: dict[str, int], *, keep_order: bool = False
) -> Species:
    """One species for each name and mass, [particle] both. `numbers` has those of atom types.

    A name that stands for several masses gets them as a suffix: `1_m2`, `1_m5`. With
    `keep_order` the species come in the order of their first particles.
    """
    names = np.full(len(masses), "") if names is None else names
    found: list[tuple[str, float, int | None]] = []
    index = np.empty(len(masses), dtype=np.int64)
    kinds = list(dict.fromkeys(names.tolist()))
    if not keep_order:
        kinds.sort(key=lambda name: _natural_order(str(numbers.get(name, name))))
    for name in kinds:
        classes = _mass_classes(name, np.flatnonzero(names == name), masses)
        for members in classes:
            mass = float(f"{masses[members].mean():.12g}")
            label = (name or "all") if len(classes) == 1 else f"{name}{'_' * bool(name)}m{mass:g}"
            index[members] = len(found)
            found.append((label, mass, numbers.get(name)))
    labels, weights, types = zip(*found, strict=True)
    return Species(labels, weights, types, index)


def _mass_classes(name: str, members: Integers, masses: Array) -> list[Integers]:
    classes, left = [], members
    while left.size:
        lightest = masses[left] <= masses[left].min() * (1 + MASS_TOLERANCE)
        classes.append(left[lightest])
        left = left[~lightest]
        if len(classes) > _MOST_MASSES:
            raise InputError(
                f"the particles{f' of the kind {name}' * bool(name)} have more than "
                f"{_MOST_MASSES} different masses, {masses[members].min():g} to "
                f"{masses[members].max():g}, but a species has one mass: pick some with --select"
            )
    return classes


def _names(atoms: Atoms, rows: Integers, owner: Integers, *, by: str, rule: str) -> Names | None:
    """What tells the particles apart, beside their masses. None if nothing does."""
    if rule == "residue" or (rule != "type" and by == "molecule"):
        if (names := _residue_names(atoms, rows, owner)) is not None:
            return names
        if rule == "residue":
            raise InputError(
                "--species residue needs residue names: give a --topology that has them "
                "(.tpr, .psf, ...), or use --species type"
            )
    if rule == "type" and atoms.types is None:
        raise InputError(
            "--species type needs atom types: dump the column type, or give --topology"
        )
    return _type_names(atoms, rows, owner)
