"""From atoms to particles: their masses, their centres of mass and their species.

A particle is an atom, a molecule or one of the user's beads. Its kind is its atom type, residue
name or composition, together with its mass. A species is one kind, or all kinds pooled.
"""

import logging
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, kron
from scipy.sparse.csgraph import breadth_first_order

from .._errors import InputError, PygldWarning
from .._model.configuration import Species
from .._model.numbers import Array
from .frames import Atoms, Frames, Integers, Mask
from .mapping import BeadMap
from .molecule_checks import in_pieces, wrong_masses

log = logging.getLogger("pygld")

MASS_TOLERANCE = 2e-5  # relative, since a dump has six digits
_MOST_RANGES = 20  # of ids in a message
_MAX_MASSES_PER_NAME = 16  # more than these are a continuous distribution, and not species

# The rules that tell species apart. A user can ask for those in `RULES`.
RULES = ("type", "residue", "one")
BY_KIND = "kind"  # atoms by type, molecules by residue name or else by composition
WHERE_MASSES_DIFFER = "mass"  # as BY_KIND if the masses differ, else one species

Masses = float | Mapping[int, float] | Mapping[str, float]
Names = NDArray[np.str_]


class Particles:
    """Turns frames of `atoms` into frames of particles, each at the centre of mass of its atoms.

    `selected` [atom] marks the atoms that count. `mass` is that of every atom or of each type, and
    overrides the masses in `atoms`. With `as_beads`, the molecules of `atoms` are the user's beads.
    With `beads`, the particles are those of a mapping, at the weighted mean of their atoms.

    Attributes
    ----------
    count, mass
        The number of particles, and their mean mass.
    species, kinds
        The species by the given rule, and the kinds, which stay apart where the rule pools them.
    molecules, summary
        The bonded molecules that the `beads` form, or None, and a line about them for the log.
    """

    def __init__(
        self,
        atoms: Atoms,
        periodic: tuple[bool, ...],
        *,
        selected: Mask,
        by: str,
        as_beads: bool = False,
        beads: BeadMap | None = None,
        mass: Masses | None = None,
        species: str = "one",
    ) -> None:
        require_rule(species)
        if by not in ("atom", "molecule"):
            raise InputError(f"by must be 'atom' or 'molecule', not {by!r}")
        if not selected.any():
            raise InputError("the selection holds no atom")
        self._noun = "bead" if as_beads or beads else by
        self._atoms, self._periodic, self._flags_checked = atoms, np.array(periodic), False
        # `_rows` lists the atoms in use, particle by particle, and `_particle_of` their particles.
        # `_first_atoms` [particle] points into `_rows`. `_ids` are the ids of the particles.
        if beads is None:
            self._rows, particle_ids, selected = self._members(selected)
        else:
            self._rows, particle_ids = beads.rows, beads.bead_of + 1
            selected = np.isin(np.arange(selected.size), beads.rows)
        self._ids, self._first_atoms, self._particle_of = np.unique(
            particle_ids, return_index=True, return_inverse=True
        )
        masses = np.zeros(selected.size)
        masses[selected] = _atom_masses(atoms, selected, mass)
        weights = masses[self._rows]
        particle_masses = totals = np.add.reduceat(weights, self._first_atoms)
        if beads is not None:
            weights = beads.weights * (weights if beads.mapping.by_mass else 1)
            totals = np.add.reduceat(weights, self._first_atoms)
            particle_masses = self._bead_masses(weights, totals, masses[self._rows])
            if not beads.mapping.keeps_atoms:
                atoms = replace(atoms, bead_names=beads.types)
        self._check_masses(particle_masses, pooled=species == "one")
        self._weights = weights / totals[self._particle_of]
        self._masses, self._selected_all = masses[self._rows], bool(selected[self._rows].all())
        self.count, self.mass = len(particle_masses), float(f"{particle_masses.mean():.12g}")
        counted = selected[self._rows]
        rows, particle_of = self._rows[counted], self._particle_of[counted]
        self.species, self.kinds = _find_species(
            atoms, rows, particle_of, particle_masses, by=by, rule=species
        )
        self.molecules, self.summary = None, beads.summary if beads else ""
        if beads is not None and beads.molecules is not None:
            self.molecules = replace(beads.molecules, species=self.species.index)

    def _members(self, selected: Mask) -> tuple[Integers, Integers, Mask]:
        """The rows of the atoms in use, the ids of their particles, and the atoms with a weight."""
        atoms = self._atoms
        particle_ids, members = atoms.ids, selected
        if self._noun != "atom":
            if atoms.molecules is None:
                raise InputError("no molecules are known: dump the column mol, or give --topology")
            particle_ids, selected = atoms.molecules, selected & (atoms.molecules != 0)
            if not selected.any():
                raise InputError("all selected atoms have mol 0, which is no molecule")
            # Unselected atoms get no weight, but their bonds help to make a molecule whole.
            members = np.isin(particle_ids, particle_ids[selected])
        rows = np.flatnonzero(members)[np.argsort(particle_ids[members], kind="stable")]
        return rows, particle_ids[rows], selected

    def _bead_masses(self, weights: Array, totals: Array, masses: Array) -> Array:
        """By equipartition, a bead with normalised weights w has the mass 1 / sum(w^2 / m)."""
        if (massless := (masses == 0) & (weights > 0)).any():
            raise InputError(
                f"the atom {self._atoms.ids[self._rows[massless][0]]} has a weight in its bead, "
                "but no mass and so no thermal velocity: leave it out of the mapping"
            )
        inverse = np.add.reduceat(weights * (weights / masses.clip(1e-300)), self._first_atoms)
        return np.asarray(totals * (totals / inverse.clip(1e-300)))

    def lost_bonds(self) -> int:
        """How many of the atoms' bonds join two particles that have no bond of their own."""
        if self.molecules is not None or self._atoms.bonds is None:
            return 0
        ends = self._particle_of[self._bond_ends]
        return int(np.count_nonzero(ends[:, 0] != ends[:, 1]))

    def selection_without(self, particles: Mask) -> str:
        """The text for --select that leaves out the atoms of some particles."""
        atoms, rows = self._atoms, self._rows[particles[self._particle_of]]
        types = atoms.type_names
        if types is not None and np.isin(types, types[rows]).sum() == rows.size:
            return f"not type {' '.join(np.unique(types[rows]))}"
        ids = np.sort(atoms.ids[rows] if atoms.group is None else atoms.group.ix[rows] + 1)
        runs = np.split(ids, np.flatnonzero(np.diff(ids) > 1) + 1)
        ranges = [f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
        ranges[_MOST_RANGES:] = ["..."] * (len(ranges) > _MOST_RANGES)
        return f"not {'id' if atoms.group is None else 'bynum'} {' '.join(ranges)}"

    @property
    def largest_molecule(self) -> int:
        """The most particles that are known to belong to one molecule."""
        if self.molecules is not None:
            return int(np.bincount(self.molecules.molecule).max())
        if (ids := self._atoms.molecules) is None:
            return 1
        ids = ids[self._rows[self._first_atoms]]
        return int(np.unique(ids[ids != 0], return_counts=True)[1].max(initial=1))

    def faults(self, chunks: list[Frames]) -> list[str]:
        """What some frames show to be wrong with the molecules."""
        if len(self._rows) == self.count:
            return []
        x, v = (
            np.concatenate([getattr(frames, name)[:, self._rows] for frames in chunks])
            for name in ("positions", "velocities")
        )
        boxes = np.concatenate([frames.boxes for frames in chunks])
        groups = np.split(np.arange(len(self._rows)), self._first_atoms[1:])
        loose = {
            f"{self._noun} {self._ids[k]}": groups[k][self._weights[groups[k]] > 0]
            for k in np.flatnonzero(~self._bond_tree[1])
        }
        found = [in_pieces(x, boxes, self._periodic, loose)]
        types = self._atoms.type_names
        # Where a constraint ties a particle to other atoms, equipartition fails rightly.
        is_free = self._noun == "molecule" and self._selected_all
        if is_free and types is not None:
            centres = self._mass_weighted_mean(v)[:, self._particle_of]
            found.append(wrong_masses(v, centres, self._masses, types[self._rows]))
        return list(filter(None, found))

    def _check_masses(self, masses: Array, *, pooled: bool) -> None:
        noun, light, heavy = self._noun, np.argmin(masses), np.argmax(masses)
        if masses[light] <= 0:
            raise InputError(f"{noun} {self._ids[light]} has no mass: give --mass or --select")
        if pooled and masses_differ(masses):
            advice = ", or use --by molecule" if noun == "atom" else ""
            raise InputError(
                f"particles of different masses ({noun} {self._ids[light]}: {masses[light]:g}, "
                f"{noun} {self._ids[heavy]}: {masses[heavy]:g}) cannot be one species: give "
                f"--species type, or pick one kind with --select{advice}"
            )

    def __call__(self, frames: Frames) -> tuple[Array, Array]:
        """Positions and velocities [frame, particle, xyz]."""
        positions = frames.positions.take(self._rows, axis=1)
        velocities = frames.velocities.take(self._rows, axis=1)
        if len(self._rows) == self.count:
            return positions, velocities
        origins = positions.take(self._first_atoms, axis=1)
        positions -= origins.take(self._particle_of, axis=1)
        offsets = self._make_whole(positions @ np.linalg.inv(frames.boxes), frames)
        centres = origins + self._mass_weighted_mean(offsets) @ frames.boxes
        return centres, self._mass_weighted_mean(velocities)

    def _mass_weighted_mean(self, values: Array) -> Array:
        """sum_i m_i a_i / sum_i m_i over the atoms i of each particle, for a [frame, atom, xyz]."""
        flat = self._weight_matrix @ values.reshape(len(values), -1).T
        return np.ascontiguousarray(flat.T).reshape(len(values), self.count, -1)

    @cached_property
    def _weight_matrix(self) -> csr_array:
        """The matrix [particle x xyz, atom x xyz] of the weights."""
        weights = coo_array((self._weights, (self._particle_of, np.arange(len(self._rows)))))
        return csr_array(kron(weights, np.eye(len(self._periodic)), format="csr"))

    def _make_whole(self, offsets: Array, frames: Frames) -> Array:
        """Make molecules whole. `offsets` are fractional coordinates relative to a first atom.

        A molecule that fits in half the box is made whole by the minimum image, since image flags
        are often inconsistent. A larger one is followed along its bonds or, without bonds, by its
        image flags.
        """
        nearest = self._minimum_image(offsets)
        if nearest.max() - nearest.min() < 0.5:
            return nearest
        extent = np.maximum.reduceat(nearest, self._first_atoms, axis=1)
        extent -= np.minimum.reduceat(nearest, self._first_atoms, axis=1)
        large = ((extent >= 0.5) & self._periodic).any(axis=2)
        if not large.any():
            return nearest
        parents, connected = self._bond_tree
        if not frames.unwrapped and (ambiguous := np.argwhere(large & ~connected)).size:
            raise frames.fault(
                ambiguous[0, 0],
                f"{self._noun} {self._ids[ambiguous[0, 1]]} spans half the box or more, so its "
                "centre is ambiguous: dump xu yu zu or ix iy iz, or give a --topology with "
                "its bonds",
            )
        if not self._flags_checked and (by_image_flags := large & ~connected).any():
            self._check_image_flags(offsets, by_image_flags, frames)
        # Sum the bonds from each atom up to its root, doubling the distance covered in each pass.
        paths = self._minimum_image(offsets - offsets[:, parents])
        while (parents != parents[parents]).any():
            paths, parents = paths + paths[:, parents], parents[parents]
        unwrapped = np.where(connected[self._particle_of, None], paths, offsets)
        return np.where(large[:, self._particle_of, None], unwrapped, nearest)

    def _check_image_flags(self, offsets: Array, by_image_flags: Mask, frames: Frames) -> None:
        """Refuse image flags that tear a molecule apart.

        The sign is two atoms with successive ids that are close only across a periodic boundary.
        Wrong flags stay wrong for the whole run, so one frame is checked.
        """
        frame = int(np.argmax(by_image_flags.any(axis=1)))
        same_molecule = np.diff(self._particle_of) == 0
        molecules = self._particle_of[1:][same_molecule]
        links = np.diff(offsets[frame], axis=0)[same_molecule]
        nearest = self._minimum_image(links)
        lengths = np.linalg.norm(nearest @ frames.boxes[frame], axis=1)
        torn = (links != nearest).any(axis=1) & (lengths < 1.5 * np.median(lengths))
        torn &= by_image_flags[frame, molecules]
        if torn.any():
            raise frames.fault(
                frame,
                f"the image flags tear {self._noun} {self._ids[molecules[torn][0]]} apart: give a "
                "--topology with its bonds, or correct the flags in LAMMPS",
            )
        self._flags_checked = True

    def _minimum_image(self, offsets: Array) -> Array:
        """The nearest periodic images of vectors in fractional coordinates."""
        images = np.rint(offsets)
        images[..., ~self._periodic] = 0
        return offsets - images

    @cached_property
    def _bond_ends(self) -> Integers:
        """The bonds [bond, 2] between atoms in use, as places in `_rows`."""
        bonds = np.empty((0, 2), np.int64) if self._atoms.bonds is None else self._atoms.bonds
        ids = self._atoms.ids[self._rows]
        order = np.argsort(ids)
        return order[np.searchsorted(ids[order], bonds[np.isin(bonds, ids).all(axis=1)])]

    @cached_property
    def _bond_tree(self) -> tuple[Integers, Mask]:
        """Each atom's parent on a tree of bonds, and which molecules that tree spans."""
        size, origins, ends = len(self._rows), self._first_atoms[self._particle_of], self._bond_ends
        ends = ends[self._particle_of[ends[:, 0]] == self._particle_of[ends[:, 1]]]
        # An extra node, bonded to the first atom of each molecule, lets one search reach them all.
        ends = np.r_[ends, np.c_[np.full(self.count, size), self._first_atoms]]
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(size + 1, size + 1))
        parents = breadth_first_order(graph.tocsr(), size, directed=False)[1][:size]
        unreached = (parents < 0) & (self._weights > 0)
        connected = ~np.logical_or.reduceat(unreached, self._first_atoms)
        return np.where((parents < 0) | (parents == size), origins, parents), connected


def masses_differ(masses: Array) -> bool:
    """Whether they differ by more than the rounding in a file."""
    return bool(masses.max() > masses.min() * (1 + MASS_TOLERANCE))


def has_masses(atoms: Atoms, selected: Mask) -> bool:
    """Whether the files give the mass of every selected atom."""
    return atoms.masses is not None and bool(_is_mass(atoms.masses[selected]).all())


def _is_mass(values: Array) -> Mask:
    return np.isfinite(values) & (values >= 0)


def _atom_masses(atoms: Atoms, selected: Mask, mass: Masses | None) -> Array:
    """The masses of the selected atoms. `mass` is one for all, or one by type number or label."""
    names = atoms.type_names
    types = None if names is None else names[selected]
    stored = np.full(selected.sum(), np.nan) if atoms.masses is None else atoms.masses[selected]
    masses = stored.astype(np.float64)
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
        if (stored > 0).all() and np.ptp(stored) > MASS_TOLERANCE * stored.max():
            raise InputError(
                f"the atoms have different masses, {stored.min():g} to {stored.max():g}, so one "
                "--mass cannot stand for them: leave it out, or give --mass TYPE=M,TYPE=M"
            )
        if atoms.masses is None and types is not None and len(kinds := np.unique(types)) > 1:
            message = f"atoms of the types {', '.join(kinds)} all get the mass {mass:g}"
            warnings.warn(f"{message}: see --select and --mass TYPE=M", PygldWarning, stacklevel=2)
        masses[:] = mass
    if (unknown := ~_is_mass(masses)).any():
        which = "" if types is None else f" (type {types[unknown][0]})"
        raise InputError(
            f"the mass of atom {atoms.ids[selected][unknown][0]}{which} is unknown, and masses "
            "are never guessed: dump the column mass, or give --topology or --mass"
        )
    if (changed := (stored > 0) & (np.abs(masses - stored) > MASS_TOLERANCE * stored)).any():
        given, replaced = masses[changed][0], stored[changed][0]
        message = f"--mass {given:g} overrides an atom's mass of {replaced:g}"
        warnings.warn(message, PygldWarning, stacklevel=2)
    return masses


def require_rule(rule: str) -> None:
    """Refuse an unknown way to tell species apart."""
    if rule not in (*RULES, BY_KIND, WHERE_MASSES_DIFFER):
        raise InputError(f"species must be 'type', 'residue' or 'one', not {rule!r}")


def _find_species(
    atoms: Atoms, rows: Integers, particle_of: Integers, masses: Array, *, by: str, rule: str
) -> tuple[Species, Species]:
    """The species by `rule`, and the kinds of particles that it may have pooled into one.

    The atom `rows[k]` belongs to the particle `particle_of[k]`, which rises with k. `masses` are
    those of the particles. Beads that the user has named are pooled only by the rule "one".
    """
    pooled = rule == "one"
    if (given := atoms.bead_names) is not None:
        numbers = {name: int(name) for name in given if name.isdecimal()}
        kinds = _sort_into_species(np.array(given), masses, numbers, keep_order=True)
    else:
        names = _particle_names(atoms, rows, particle_of, by=by, rule=rule)
        kinds = _sort_into_species(names, masses, atoms.type_numbers)
        pooled |= rule == WHERE_MASSES_DIFFER and not masses_differ(masses)
    return _sort_into_species(None, masses, {}) if pooled and len(kinds) > 1 else kinds, kinds


def _particle_names(
    atoms: Atoms, rows: Integers, particle_of: Integers, *, by: str, rule: str
) -> Names | None:
    """The residue name, atom type or composition of each particle. None if none is known."""
    if rule == "residue" or (rule != "type" and by == "molecule"):
        if (names := _residue_names(atoms, rows, particle_of)) is not None:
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
    types = atoms.type_names
    return None if types is None else _formulas(types[rows], particle_of)


def _residue_names(atoms: Atoms, rows: Integers, particle_of: Integers) -> Names | None:
    """The residue name of each particle, or the composition of one with several residues."""
    if not hasattr(atoms.group, "resnames"):
        return None
    group = atoms.group[rows]
    _, first = np.unique(np.c_[particle_of, group.resindices], axis=0, return_index=True)
    return _formulas(group.resnames[first].astype(str), particle_of[first])


def _formulas(parts: Names, particle_of: Integers) -> Names:
    """Such as `C(1)+H(4)` for each particle, or the bare name where it has a single part."""
    if len(particle_of) == particle_of[-1] + 1:
        return parts

    def formula(names: Names) -> str:
        counts = Counter(names.tolist())
        terms = (f"{name}({counts[name]})" for name in sorted(counts, key=_natural_order))
        return "+".join(terms) if len(names) > 1 else str(names[0])

    starts = np.flatnonzero(np.diff(particle_of)) + 1
    return np.array([formula(names) for names in np.split(parts, starts)])


def _natural_order(name: str) -> list[str | int]:
    """A key that puts 2 before 10, and C2 before C10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))]


def _sort_into_species(
    names: Names | None, masses: Array, numbers: dict[str, int], *, keep_order: bool = False
) -> Species:
    """One species for each name and mass of the particles. `numbers` has the atom types' numbers.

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
            label = name or "all"
            if len(classes) > 1:
                label = f"{name}_m{mass:g}" if name else f"m{mass:g}"
            index[members] = len(found)
            found.append((label, mass, numbers.get(name)))
    labels, species_masses, type_numbers = zip(*found, strict=True)
    return Species(labels, species_masses, type_numbers, index)


def _mass_classes(name: str, members: Integers, masses: Array) -> list[Integers]:
    """Split the particles `members` into groups of equal mass, the lightest first."""
    classes, remaining = [], members
    while remaining.size:
        lightest = masses[remaining] <= masses[remaining].min() * (1 + MASS_TOLERANCE)
        classes.append(remaining[lightest])
        remaining = remaining[~lightest]
        if len(classes) > _MAX_MASSES_PER_NAME:
            which = f" of the kind {name}" if name else ""
            raise InputError(
                f"the particles{which} have more than "
                f"{_MAX_MASSES_PER_NAME} different masses, {masses[members].min():g} to "
                f"{masses[members].max():g}, but a species has one mass: pick some with --select"
            )
    return classes
