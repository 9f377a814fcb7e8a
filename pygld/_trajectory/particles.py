"""The mapping from atoms to particles: single atoms, or the centres of mass of molecules."""

import warnings
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from .._errors import InputError, PygldWarning
from .._model.arrays import Array
from .frames import Atoms, Frames, Integers
from .species import (
    MASS_TOLERANCE,
    WHERE_MASSES_DIFFER,
    Names,
    Species,
    masses_differ,
    require_rule,
    residue_names,
    sort_into_species,
    type_names,
)

__all__ = ["MASS_TOLERANCE", "Masses", "Particles"]

Masses = float | Mapping[int, float] | Mapping[str, float]


class Particles:
    """Turns frames of `atoms` into frames of `count` particles, and sorts these into `species`.

    `chosen` [atom] marks the atoms that count. `mass` is that of every atom or of each type; it
    overrides the masses in `atoms`. `kinds` tells the particles apart even where `species` pools
    them. The attribute `mass` is the mean over the particles.
    """

    def __init__(
        self,
        atoms: Atoms,
        periodic: tuple[bool, ...],
        *,
        chosen: NDArray[np.bool_],
        by: str,
        mass: Masses | None = None,
        species: str = "one",
    ) -> None:
        require_rule(species)
        if by not in ("atom", "molecule"):
            raise InputError(f"by must be 'atom' or 'molecule', not {by!r}")
        if not chosen.any():
            raise InputError("the selection holds no atom")
        labels, members = atoms.ids, chosen
        if by == "molecule":
            if atoms.molecules is None:
                raise InputError("no molecules are known: dump the column mol, or give --topology")
            labels, chosen = atoms.molecules, chosen & (atoms.molecules != 0)
            if not chosen.any():
                raise InputError("all selected atoms have mol 0, which is no molecule")
            # The atoms that do not count still show how their molecule hangs together.
            members = np.isin(labels, labels[chosen])
        masses = np.zeros(len(labels))
        masses[chosen] = _atom_masses(atoms, chosen, mass)
        self._atoms, self._periodic, self._flags_checked = atoms, np.array(periodic), False
        self._rows = np.flatnonzero(members)[np.argsort(labels[members], kind="stable")]
        self._labels, self._starts, self._owner = np.unique(
            labels[self._rows], return_index=True, return_inverse=True
        )
        totals = np.add.reduceat(masses[self._rows], self._starts)
        light, heavy = np.argmin(totals), np.argmax(totals)
        if totals[light] <= 0:
            raise InputError(f"{by} {self._labels[light]} has no mass: give --mass or --select")
        if species == "one" and masses_differ(totals):
            raise InputError(
                f"particles of different masses ({by} {self._labels[light]}: {totals[light]:g}, "
                f"{by} {self._labels[heavy]}: {totals[heavy]:g}), cannot be one species: give "
                "--species type, or pick one kind with --select"
                + ", or use --by molecule"
                * (by == "atom")
            )
        self._weights = (masses[self._rows] / totals[self._owner])[:, None]
        self.count, self.mass = len(totals), float(f"{totals.mean():.12g}")
        counted = chosen[self._rows]
        parts = (atoms, self._rows[counted], self._owner[counted])
        names = _names(*parts, by=by, rule=species)
        numbers = atoms.type_numbers
        self.kinds: Species = sort_into_species(names, totals, numbers)
        pooled = species == "one" or (species == WHERE_MASSES_DIFFER and not masses_differ(totals))
        self.species: Species = (
            sort_into_species(None, totals, {}) if pooled and len(self.kinds) > 1 else self.kinds
        )

    def __call__(self, frames: Frames) -> tuple[Array, Array]:
        """Positions and velocities [frame, particle, xyz]."""
        positions = frames.positions.take(self._rows, axis=1)
        velocities = frames.velocities.take(self._rows, axis=1)
        if len(self._rows) == self.count:
            return positions, velocities
        anchors = positions[:, self._starts]
        arms = self._whole(
            (positions - anchors[:, self._owner]) @ np.linalg.inv(frames.boxes), frames
        )
        return (
            anchors + np.add.reduceat(arms * self._weights, self._starts, axis=1) @ frames.boxes,
            np.add.reduceat(velocities * self._weights, self._starts, axis=1),
        )

    def _whole(self, arms: Array, frames: Frames) -> Array:
        """Make molecules whole. `arms` lead from a molecule's first atom, in box vectors.

        A molecule that fits in half the box can be put together in one way only, and so does not
        depend on image flags, which are often inconsistent. A larger one needs bonds or these.
        """
        nearest = self._nearest(arms)
        extent = np.maximum.reduceat(nearest, self._starts, axis=1)
        extent -= np.minimum.reduceat(nearest, self._starts, axis=1)
        large = ((extent >= 0.5) & self._periodic).any(axis=2)
        if not large.any():
            return nearest
        parents, bonded = self._tree
        if not frames.unwrapped and (lost := np.argwhere(large & ~bonded)).size:
            raise frames.fault(
                lost[0, 0],
                f"molecule {self._labels[lost[0, 1]]} spans half the box or more, so its centre is "
                "ambiguous: dump xu yu zu or ix iy iz, or give a --topology with its bonds",
            )
        if not self._flags_checked and (trusted := large & ~bonded).any():
            self._check_image_flags(arms, trusted, frames)
        # Sum the bonds from each atom up to its root, doubling the distance covered in each pass.
        paths = self._nearest(arms - arms[:, parents])
        while (parents != parents[parents]).any():
            paths, parents = paths + paths[:, parents], parents[parents]
        unfolded = np.where(bonded[self._owner, None], paths, arms)
        return np.where(large[:, self._owner, None], unfolded, nearest)

    def _check_image_flags(self, arms: Array, trusted: NDArray[np.bool_], frames: Frames) -> None:
        """Atoms with successive ids that touch only through a boundary show a torn molecule.

        A tear stays for the whole run, so one frame tells.
        """
        frame = int(np.argmax(trusted.any(axis=1)))
        inside = np.diff(self._owner) == 0
        steps = np.diff(arms[frame], axis=0)[inside]
        nearest = self._nearest(steps)
        lengths = np.linalg.norm(nearest @ frames.boxes[frame], axis=1)
        torn = (steps != nearest).any(axis=1) & (lengths < 1.5 * np.median(lengths))
        torn &= trusted[frame, self._owner[1:][inside]]
        if torn.any():
            raise frames.fault(
                frame,
                f"the image flags tear molecule {self._labels[self._owner[1:][inside][torn][0]]} "
                "apart: give a --topology with its bonds, or correct the flags in LAMMPS",
            )
        self._flags_checked = True

    def _nearest(self, arms: Array) -> Array:
        return arms - np.rint(arms) * self._periodic

    @cached_property
    def _tree(self) -> tuple[Integers, NDArray[np.bool_]]:
        """Each atom's parent on a tree of bonds, and which molecules that tree spans."""
        size, anchors = len(self._rows), self._starts[self._owner]
        bonds = np.empty((0, 2), np.int64) if self._atoms.bonds is None else self._atoms.bonds
        ids = self._atoms.ids[self._rows]
        order = np.argsort(ids)
        ends = order[np.searchsorted(ids[order], bonds[np.isin(bonds, ids).all(axis=1)])]
        ends = ends[self._owner[ends[:, 0]] == self._owner[ends[:, 1]]]
        ends = np.r_[ends, np.c_[np.full(self.count, size), self._starts]]  # one root for all
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(size + 1, size + 1))
        parents = breadth_first_order(graph.tocsr(), size, directed=False)[1][:size]
        loose = (parents < 0) & (self._weights[:, 0] > 0)
        bonded = ~np.logical_or.reduceat(loose, self._starts)
        return np.where((parents < 0) | (parents == size), anchors, parents), bonded


def _names(atoms: Atoms, rows: Integers, owner: Integers, *, by: str, rule: str) -> Names | None:
    """What tells the particles apart, beside their masses. None if nothing does."""
    if rule == "residue" or (rule != "type" and by == "molecule"):
        if (names := residue_names(atoms, rows, owner)) is not None:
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
    return type_names(atoms, rows, owner)


def _atom_masses(atoms: Atoms, chosen: NDArray[np.bool_], mass: Masses | None) -> Array:
    """The masses of the chosen atoms."""
    types = None if atoms.types is None else atoms.types[chosen]
    known = np.full(chosen.sum(), np.nan) if atoms.masses is None else atoms.masses[chosen]
    masses = known.astype(np.float64)
    if isinstance(mass, Mapping):
        if types is None:
            raise InputError("masses by type need the column type, or --topology")
        for kind, value in mass.items():
            masses[types == str(kind)] = value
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
            f"the mass of atom {atoms.ids[chosen][unknown][0]}{which} is unknown, and masses are "
            "never guessed: dump the column mass, or give --topology or --mass"
        )
    if (changed := (known > 0) & (np.abs(masses - known) > MASS_TOLERANCE * known)).any():
        message = f"--mass {masses[changed][0]:g} overrides an atom's mass of {known[changed][0]:g}"
        warnings.warn(message, PygldWarning, stacklevel=2)
    return masses
