"""The mapping from atoms to particles: single atoms, or the centres of mass of molecules."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, kron
from scipy.sparse.csgraph import breadth_first_order

from .._errors import InputError
from .._model.arrays import Array
from .frames import Atoms, Flags, Frames, Integers
from .masses import Masses, atom_masses
from .species import find_species, masses_differ, require_rule


class Particles:
    """Turns frames of `atoms` into frames of `count` particles, and sorts these into `species`.

    `chosen` [atom] marks the atoms that count. `mass` is that of every atom or of each type; it
    overrides the masses in `atoms`. `kinds` tells the particles apart even where `species` pools
    them. The attribute `mass` is the mean over the particles. With `as_beads`, the molecules
    of `atoms` are the user's beads.
    """

    def __init__(
        self,
        atoms: Atoms,
        periodic: tuple[bool, ...],
        *,
        chosen: Flags,
        by: str,
        as_beads: bool = False,
        mass: Masses | None = None,
        species: str = "one",
    ) -> None:
        require_rule(species)
        if by not in ("atom", "molecule"):
            raise InputError(f"by must be 'atom' or 'molecule', not {by!r}")
        if not chosen.any():
            raise InputError("the selection holds no atom")
        self._noun = "bead" if as_beads else by
        labels, members = atoms.ids, chosen
        if self._noun != "atom":
            if atoms.molecules is None:
                raise InputError("no molecules are known: dump the column mol, or give --topology")
            labels, chosen = atoms.molecules, chosen & (atoms.molecules != 0)
            if not chosen.any():
                raise InputError("all selected atoms have mol 0, which is no molecule")
            # The atoms that do not count still show how their molecule hangs together.
            members = np.isin(labels, labels[chosen])
        masses = np.zeros(len(labels))
        masses[chosen] = atom_masses(atoms, chosen, mass)
        self._atoms, self._periodic, self._flags_checked = atoms, np.array(periodic), False
        # The atoms in use, molecule by molecule. For each of them, `_owner` is its particle; for
        # each particle, `_starts` is its first atom among them and `_labels` its id.
        self._rows = np.flatnonzero(members)[np.argsort(labels[members], kind="stable")]
        self._labels, self._starts, self._owner = np.unique(
            labels[self._rows], return_index=True, return_inverse=True
        )
        totals = np.add.reduceat(masses[self._rows], self._starts)
        self._check_masses(totals, pooled=species == "one")
        self._weights = masses[self._rows] / totals[self._owner]
        self.count, self.mass = len(totals), float(f"{totals.mean():.12g}")
        counted = chosen[self._rows]
        self.species, self.kinds = find_species(
            atoms, self._rows[counted], self._owner[counted], totals, by=by, rule=species
        )

    def _check_masses(self, totals: Array, *, pooled: bool) -> None:
        noun, light, heavy = self._noun, np.argmin(totals), np.argmax(totals)
        if totals[light] <= 0:
            raise InputError(f"{noun} {self._labels[light]} has no mass: give --mass or --select")
        if pooled and masses_differ(totals):
            raise InputError(
                f"particles of different masses ({noun} {self._labels[light]}: {totals[light]:g}, "
                f"{noun} {self._labels[heavy]}: {totals[heavy]:g}) cannot be one species: give "
                "--species type, or pick one kind with --select"
                + ", or use --by molecule"
                * (noun == "atom")
            )

    def __call__(self, frames: Frames) -> tuple[Array, Array]:
        """Positions and velocities [frame, particle, xyz]."""
        positions = frames.positions.take(self._rows, axis=1)
        velocities = frames.velocities.take(self._rows, axis=1)
        if len(self._rows) == self.count:
            return positions, velocities
        anchors = positions.take(self._starts, axis=1)
        positions -= anchors.take(self._owner, axis=1)
        offsets = self._whole(positions @ np.linalg.inv(frames.boxes), frames)
        return anchors + self._mean(offsets) @ frames.boxes, self._mean(velocities)

    def _mean(self, values: Array) -> Array:
        """The mass-weighted mean over the atoms of each particle, of [frame, atom, xyz]."""
        flat = self._averaging @ values.reshape(len(values), -1).T
        return np.ascontiguousarray(flat.T).reshape(len(values), self.count, -1)

    @cached_property
    def _averaging(self) -> csr_array:
        """The matrix [particle x xyz, atom x xyz] of the weights."""
        weights = coo_array((self._weights, (self._owner, np.arange(len(self._rows)))))
        return csr_array(kron(weights, np.eye(len(self._periodic)), format="csr"))

    def _whole(self, offsets: Array, frames: Frames) -> Array:
        """Make molecules whole. `offsets` lead from a molecule's first atom, in box vectors.

        A molecule that fits in half the box can be put together in one way only, and so does not
        depend on image flags, which are often inconsistent. A larger one needs bonds or these.
        """
        nearest = self._nearest(offsets)
        if nearest.max() - nearest.min() < 0.5:
            return nearest
        extent = np.maximum.reduceat(nearest, self._starts, axis=1)
        extent -= np.minimum.reduceat(nearest, self._starts, axis=1)
        large = ((extent >= 0.5) & self._periodic).any(axis=2)
        if not large.any():
            return nearest
        parents, bonded = self._tree
        if not frames.unwrapped and (lost := np.argwhere(large & ~bonded)).size:
            raise frames.fault(
                lost[0, 0],
                f"{self._noun} {self._labels[lost[0, 1]]} spans half the box or more, so its "
                "centre is ambiguous: dump xu yu zu or ix iy iz, or give a --topology with "
                "its bonds",
            )
        if not self._flags_checked and (trusted := large & ~bonded).any():
            self._check_image_flags(offsets, trusted, frames)
        # Sum the bonds from each atom up to its root, doubling the distance covered in each pass.
        paths = self._nearest(offsets - offsets[:, parents])
        while (parents != parents[parents]).any():
            paths, parents = paths + paths[:, parents], parents[parents]
        unfolded = np.where(bonded[self._owner, None], paths, offsets)
        return np.where(large[:, self._owner, None], unfolded, nearest)

    def _check_image_flags(self, offsets: Array, trusted: Flags, frames: Frames) -> None:
        """Atoms with successive ids that touch only through a boundary show a torn molecule.

        A tear stays for the whole run, so one frame tells.
        """
        frame = int(np.argmax(trusted.any(axis=1)))
        inside = np.diff(self._owner) == 0
        steps = np.diff(offsets[frame], axis=0)[inside]
        nearest = self._nearest(steps)
        lengths = np.linalg.norm(nearest @ frames.boxes[frame], axis=1)
        torn = (steps != nearest).any(axis=1) & (lengths < 1.5 * np.median(lengths))
        torn &= trusted[frame, self._owner[1:][inside]]
        if torn.any():
            raise frames.fault(
                frame,
                f"the image flags tear {self._noun} "
                f"{self._labels[self._owner[1:][inside][torn][0]]} "
                "apart: give a --topology with its bonds, or correct the flags in LAMMPS",
            )
        self._flags_checked = True

    def _nearest(self, offsets: Array) -> Array:
        """The nearest periodic images of vectors that are given in box vectors."""
        images = np.rint(offsets)
        images[..., ~self._periodic] = 0
        return offsets - images

    @cached_property
    def _tree(self) -> tuple[Integers, Flags]:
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
        loose = (parents < 0) & (self._weights > 0)
        bonded = ~np.logical_or.reduceat(loose, self._starts)
        return np.where((parents < 0) | (parents == size), anchors, parents), bonded
