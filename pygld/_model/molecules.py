"""Molecules of several beads: their bonds, angles and dihedrals, and the geometry of these."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, shortest_path

from .._errors import InputError
from .numbers import Array, Indices, freeze

TERMS = {2: "bond", 3: "angle", 4: "dihedral"}  # by their number of beads


@dataclass(frozen=True, eq=False, kw_only=True)
class Molecules:
    """Which particles form molecules, and the bonded terms between them. All count from 0.

    A row of `terms` holds the term's type, and then its particles, filled up to four with -1. The
    types of bonds come first, then those of angles, and then those of dihedrals. `fractions`
    [particle, xyz] is one configuration with whole molecules, in units of the box's edges.
    """

    species: Indices  # [particle]
    molecule: Indices  # [particle]
    kind: Indices  # [molecule]
    kind_names: tuple[str, ...]
    terms: Indices
    term_names: tuple[str, ...]  # [type]
    fractions: Array | None = None

    def __post_init__(self) -> None:
        for name in ("species", "molecule", "kind", "terms"):
            object.__setattr__(self, name, np.asarray(getattr(self, name)).astype(np.intp))
        count, types = self.species.size, len(self.term_names)
        counted = (self.molecule, self.kind.size), (self.kind, len(self.kind_names))
        if not (
            self.molecule.shape == self.species.shape == (count,)
            and self.terms.shape[1:] == (5,)
            and all(np.array_equal(np.unique(each), range(size)) for each, size in counted)
            and np.array_equal(np.unique(self.terms[:, 0]), range(types))
            and self.terms[:, :3].min(initial=0) == 0
            and self.terms[:, 1:].max(initial=0) < count
        ):
            raise InputError(
                "the molecules, their kinds and their bonded terms do not fit together"
            )
        if self.fractions is not None:
            freeze(self, "fractions", (count, np.shape(self.fractions)[-1]), prefix="molecules.")

    @cached_property
    def orders(self) -> Indices:
        """The number of beads in a term of each type."""
        first = np.unique(self.terms[:, 0], return_index=True)[1]
        return (self.terms[first, 1:] >= 0).sum(axis=1)

    def of_order(self, order: int) -> Indices:
        """The bonds, angles or dihedrals, as rows of the type and the particles."""
        return self.terms[self.orders[self.terms[:, 0]] == order, : order + 1]

    def label(self, term_type: int) -> str:
        return f"{TERMS[self.orders[term_type]]} {self.term_names[term_type]}"

    @cached_property
    def sizes(self) -> Indices:
        """The number of beads in a molecule of each kind."""
        return np.bincount(self.molecule)[np.unique(self.kind, return_index=True)[1]]

    @cached_property
    def _graph(self) -> csr_array:
        return bond_graph(self.of_order(2)[:, 1:], self.species.size)

    @cached_property
    def joined(self) -> Indices:
        """The pairs [pair, 2] that have no pair potential, and stay out of g(r).

        They are those of LAMMPS's `special_bonds lj 0 0 0 angle yes dihedral yes`, provided that
        the two angles of each dihedral are terms too.
        """
        one = self._graph
        second, third = (bond_graph(self.of_order(n)[:, [1, n]], one.shape[0]) for n in (3, 4))
        pairs = np.transpose((one + second * (one @ one) + third * (one @ one @ one)).nonzero())
        return pairs[pairs[:, 0] < pairs[:, 1]]

    @cached_property
    def ends(self) -> Indices:
        """The two particles [molecule, 2] that have the most bonds between them."""
        members, ends = members_of(self.molecule), np.zeros((self.kind.size, 2), dtype=np.intp)
        for kind in range(len(self.kind_names)):
            molecules = np.flatnonzero(self.kind == kind)
            beads = np.array([members[each] for each in molecules])
            steps = shortest_path(self._graph[beads[0]][:, beads[0]], unweighted=True)
            ends[molecules] = beads[:, np.unravel_index(np.argmax(steps), steps.shape)]
        return ends

    @cached_property
    def _parents(self) -> Indices:
        return tree_parents(self.of_order(2)[:, 1:], self.species.size)

    def whole(self, fractions: Array) -> Array:
        return whole_fractions(fractions, self._parents)

    def values(self, fractions: Array, boxes: Array) -> Array:
        """The lengths, and the angles in radians, [frame, term]. A trans dihedral is pi."""
        values = np.empty((len(boxes), len(self.terms)))
        for order in set(self.orders.tolist()):
            steps = np.diff(fractions[:, self.of_order(order)[:, 1:]], axis=2)
            arms = np.moveaxis((steps - np.rint(steps)) @ boxes[:, None], 2, 0)
            values[:, self.orders[self.terms[:, 0]] == order] = _term_value(*arms)
        return values

    def without(self, types: Sequence[int]) -> "Molecules":
        """With no terms of these types."""
        kept = np.setdiff1d(range(len(self.term_names)), types)
        terms = self.terms[np.isin(self.terms[:, 0], kept)]
        terms[:, 0] = np.searchsorted(kept, terms[:, 0])
        return replace(self, terms=terms, term_names=tuple(self.term_names[t] for t in kept))

    def sorted_by_species(self) -> "Molecules":
        """With the particles in the order of the estimator's frames."""
        order = np.argsort(self.species, kind="stable")
        terms = _renumbered(self.terms, np.argsort(order))
        species, molecule = self.species[order], self.molecule[order]
        return replace(self, species=species, molecule=molecule, terms=terms, fractions=None)

    def tiled(self, copies: Sequence[int]) -> "Molecules":
        """In a box of so many `copies` along each edge."""
        assert self.fractions is not None
        shifts, count = np.array(list(product(*map(range, copies)))), self.species.size
        copy = np.arange(len(shifts))[:, None]
        return replace(
            self,
            species=np.tile(self.species, len(shifts)),
            molecule=(self.molecule + copy * self.kind.size).ravel(),
            kind=np.tile(self.kind, len(shifts)),
            terms=np.vstack(
                [_renumbered(self.terms, new) for new in np.arange(count) + copy * count]
            ),
            fractions=np.vstack((self.fractions + shifts[:, None]) / copies),
        )

    def found_among(self, species: Indices, bonds: Indices) -> "Molecules":
        """These kinds of molecule among other particles, whose `bonds` [bond, 2] are all they have.

        Molecules are alike if their particles have the same species and bonds, in their order.
        """
        kinds, own_bonds = dict[object, tuple[int, Indices]](), self.of_order(2)[:, 1:]
        for number, (beads, shape) in enumerate(_shapes(self.molecule, self.species, own_bonds)):
            kinds.setdefault(shape, (self.kind[number], beads))
        own_terms = {
            kind: self.terms[self.molecule[self.terms[:, 1]] == self.molecule[beads[0]]]
            for kind, beads in kinds.values()
        }
        molecule = connected_components(bond_graph(bonds, species.size))[1]
        found, terms, new = [], [], np.zeros(self.species.size, dtype=np.intp)
        for beads, shape in _shapes(molecule, species, bonds):
            if shape not in kinds:
                raise InputError(
                    f"the molecule of its atom number {beads[0] + 1} has {len(beads)} bead(s) and "
                    f"{len(shape[1])} bond(s), and none of the MD's has these types and bonds"
                )
            kind, own_beads = kinds[shape]
            new[own_beads] = beads
            found.append(kind)
            terms.append(_renumbered(own_terms[kind], new))
        if lacking := set(range(len(self.kind_names))) - set(found):
            raise InputError(f"it has no molecule like the MD's {self.kind_names[min(lacking)]}")
        changes = {"species": species, "molecule": molecule, "kind": np.array(found)}
        return replace(self, terms=np.vstack(terms), fractions=None, **changes)


def bond_graph(pairs: Indices, count: int) -> csr_array:
    """The symmetric matrix that is above 0 for these pairs [pair, 2] of `count` particles."""
    both = np.r_[pairs, pairs[:, ::-1]].astype(np.int32)
    return csr_array(coo_array((np.ones(len(both)), tuple(both.T)), shape=(count, count)))


def tree_parents(bonds: Indices, count: int) -> Indices:
    """On a tree of each molecule's `bonds` [bond, 2]. Its first particle is its own parent."""
    roots = np.unique(connected_components(bond_graph(bonds, count))[1], return_index=True)[1]
    # An extra node, bonded to all roots, lets one search reach every molecule.
    edges = np.r_[bonds, np.c_[np.full(roots.size, count), roots]]
    parents = breadth_first_order(bond_graph(edges, count + 1), count)[1][:count]
    parents[roots] = roots
    return np.asarray(parents, dtype=np.intp)


def whole_fractions(fractions: Array, parents: Indices) -> Array:
    """Positions [..., particle, xyz] in units of the box's edges, with no bond cut by it."""
    paths = fractions - fractions[..., parents, :]
    paths -= np.rint(paths)
    # Sum the bonds from each particle up to its root, doubling the distance in each pass.
    while (parents != parents[parents]).any():
        paths, parents = paths + paths[..., parents, :], parents[parents]
    return fractions[..., parents, :] + paths


def local_bonds(molecule: Indices, bonds: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Each molecule's particles, and the sorted `bonds` within it, counted along these."""
    members, place = members_of(molecule), np.zeros(molecule.size, dtype=np.intp)
    place[np.concatenate(members)] = np.concatenate([np.arange(len(each)) for each in members])
    bonds = bonds[molecule[bonds[:, 0]] == molecule[bonds[:, 1]]]
    rows = np.unique(np.c_[molecule[bonds[:, 0]], np.sort(place[bonds], axis=1)], axis=0)
    starts = np.searchsorted(rows[:, 0], np.arange(1, len(members)))
    return zip(members, np.split(rows[:, 1:], starts), strict=True)


def members_of(molecule: Indices) -> list[Indices]:
    return np.split(np.argsort(molecule, kind="stable"), np.cumsum(np.bincount(molecule))[:-1])


def _shapes(
    molecule: Indices, species: Indices, bonds: Indices
) -> Iterator[tuple[Indices, tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]]]:
    for beads, pairs in local_bonds(molecule, bonds):
        yield beads, (tuple(species[beads].tolist()), tuple(map(tuple, pairs.tolist())))


def _renumbered(terms: Indices, new: Indices) -> Indices:
    return np.c_[terms[:, 0], np.where(terms[:, 1:] < 0, -1, new[terms[:, 1:]])]


def _term_value(*arms: Array) -> Array:
    """From the vectors [..., xyz] between the successive beads of a term."""
    lengths = np.linalg.norm(arms, axis=-1)
    if len(arms) == 1:
        return np.asarray(lengths[0])
    if len(arms) == 2:
        cosine = -np.vecdot(*arms) / np.maximum(lengths.prod(axis=0), 1e-300)
        return np.asarray(np.arccos(cosine.clip(-1, 1)))
    first, second = np.cross(arms[0], arms[1]), np.cross(arms[1], arms[2])
    return np.asarray(np.arctan2(lengths[1] * np.vecdot(arms[0], second), np.vecdot(first, second)))
