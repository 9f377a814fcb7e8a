"""Beads that the user gives as MDAnalysis atom groups."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, PygldWarning
from .frames import Atoms, Integers
from .species import masses_differ


@dataclass(frozen=True)
class Beads:
    """A mapping of the atoms of `universe`."""

    universe: Any
    bead_of: Integers  # [atom], counted from 1; 0 is in no bead
    names: tuple[str, ...] | None  # [bead], of its species

    def assign(self, atoms: Atoms) -> Atoms:
        """The atoms of a trajectory, with the beads in place of their molecules."""
        if len(atoms.group.universe.atoms) != len(self.bead_of):
            raise InputError(
                f"the beads are of a Universe with {len(self.bead_of)} atoms, not "
                f"{len(atoms.group.universe.atoms)}"
            )
        beads = self.bead_of[atoms.group.ix]
        if lacking := np.count_nonzero(self.bead_of) - np.count_nonzero(beads):
            raise InputError(f"the trajectory lacks {lacking} atom(s) of the beads")
        return replace(atoms, molecules=beads, bead_names=self.names, chosen=None)


def as_beads(beads: Any) -> Beads:
    """From a list of atom groups, or a dict of such lists by the name of their species."""
    names = None
    if isinstance(beads, Mapping):
        lists = {str(name): _groups(groups) for name, groups in beads.items()}
        for name in lists:
            if not re.fullmatch(r"[^\s#]+", name):
                raise InputError(f"the name of a species must be one word without #, not {name!r}")
        groups = [group for own in lists.values() for group in own]
        names = tuple(name for name, own in lists.items() for _ in own)
    else:
        groups = _groups(beads)
    if not groups:
        raise InputError("beads is empty")
    universe = groups[0].universe
    bead_of = np.zeros(len(universe.atoms), dtype=np.int64)
    for number, group in enumerate(groups, 1):
        if group.universe is not universe:
            raise InputError("all beads must be of one Universe; they then apply to every run")
        if type(group).__name__ == "UpdatingAtomGroup":
            raise InputError("the atoms of a bead must not change: select without updating=True")
        if not len(rows := group.atoms.ix):
            raise InputError(f"bead {number} of {len(groups)} holds no atom")
        if (other := bead_of[rows].max()) > 0:
            raise InputError(
                f"the beads {other} and {number} share an atom, so that their velocities are "
                "not independent: give each atom to one bead"
            )
        bead_of[rows] = number
    return Beads(universe, bead_of, names)


def _groups(groups: Any) -> list[Any]:
    if type(groups).__name__ == "AtomGroup":
        raise InputError(
            "beads takes a list of atom groups, one for each bead, not a single one: "
            "see AtomGroup.split"
        )
    found = list(groups) if isinstance(groups, Iterable) else []
    if not found or not all(hasattr(group, "atoms") for group in found):
        raise InputError("beads must be a list of atom groups, or a dict of such lists by species")
    return found


def are_beads(items: list[Any]) -> bool:
    """Whether a list that is given in place of trajectories is one of beads.

    Several atom groups of one Universe are, unless they can be runs: each file is one run, but
    arrays in memory may hold several side by side, with equally many atoms, all of one mass.
    """
    if len(items) < 2 or not all(type(item).__name__ in ("AtomGroup", "Residue") for item in items):
        return False
    universe, groups = items[0].universe, [item.atoms for item in items]
    if any(group.universe is not universe for group in groups) or groups[0] == groups[1]:
        return False
    name = getattr(getattr(universe, "trajectory", None), "filename", None)
    if (name and Path(str(name)).is_file()) or len({len(group) for group in groups}) > 1:
        return True
    if hasattr(universe.atoms, "masses") and masses_differ(np.ravel([g.masses for g in groups])):
        return True
    warnings.warn(
        f"the {len(groups)} atom groups count as independent runs of single atoms; if each is "
        "one bead, give the Universe, and the groups as beads=",
        PygldWarning,
        stacklevel=2,
    )
    return False
