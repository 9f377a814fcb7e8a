"""How strongly a velocity field drives the three channels, on the model's own configurations.

For a field u, the channel b of the type t has the strength M = |input|^2 / (sum of m u^2), summed
over the particles of that type. The field then feels the memory kernel

    K(s) = sum over t and b of  M[t, b]  g[t, b] (s + A)^-1 g[t, b] .

The fields are white noise on each species, which gives its VACF, plane waves, which give the
currents, and those of `molecular_fields`. M is a quadratic form in the values of the shapes at
their nodes. Each type of bond is one more channel, whose strength is a number.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._auxiliary.molecule_response import bead_bond_strengths, bond_strengths, molecular_fields
from .._model.configuration import Configuration, links
from .._model.numbers import Array, Indices
from .._observables.base import Measurement
from .._observables.currents import CURRENTS
from .._simulation.system import System

_CENTRES = 2000  # particles of each species whose neighbourhoods are sampled
_WAVES = 3  # of each shell
_LONGEST = 1e-3  # the wave number that stands for k = 0, over the box's smallest
SHAPE_OF = [0, 1, 1]  # by channel: phi or psi


def input_blocks(e: Array) -> list[Array]:
    """For each channel, what a link with the direction e [link, xyz] adds to its input.

    That is the matrix [link, component, xyz] times the channel's shape and v_j - v_i.
    """
    count, dimension = e.shape
    unit = np.eye(dimension)
    strain = e[:, :, None, None] * unit
    shear = (strain + strain.swapaxes(1, 2)) / 2 - unit[..., None] * e[:, None, None] / dimension
    return [
        np.broadcast_to(unit, (count, dimension, dimension)),
        shear.reshape(count, dimension**2, dimension),
        e[:, None] / math.sqrt(dimension),
    ]


class Fields(NamedTuple):
    """The `forms` [field, type, channel, value, value] of some fields, and `bonds` [field, type].

    The values are (neighbour's type, node).
    """

    forms: Array
    bonds: Array

    def take(self, which: slice | list[int]) -> "Fields":
        return Fields(self.forms[which], self.bonds[which])


@dataclass(frozen=True, eq=False)
class Strengths:
    """`noise` has a field for each species, and `centres` and `ends` for each kind of molecule.

    Without molecules, `centres` are the `noise`. `waves` has a field for each shell of the target's
    currents: first the sound, and then the shear. `flow` has one, a shear wave with k -> 0.
    """

    noise: Fields
    centres: Fields
    ends: Fields
    waves: Fields
    flow: Fields
    flow_k: float

    @classmethod
    def of(
        cls,
        target: Measurement,
        system: System,
        configurations: Sequence[Configuration],
        nodes: Array,
    ) -> Self:
        """For shapes that are linear between the `nodes`, and zero at the last."""
        currents = target[CURRENTS]
        shells = np.split(currents.vectors, np.cumsum(currents.counts[:-1]).astype(int))
        chosen = [each[np.arange(_WAVES) * len(each) // _WAVES] for each in shells]
        vectors = np.array([*chosen, _LONGEST * chosen[0]])
        used = configurations[: math.ceil(_CENTRES / min(system.counts))]
        species, masses, bonds = system.species_of(used[0]), np.array(system.masses), system.bonds
        samples = [_Sample(each, species, system.masses, nodes) for each in used]
        sound, shear = np.mean([[each.waves(k) for k in vectors] for each in samples], 0).swapaxes(
            0, 1
        )
        by_shell = (
            np.mean([_bond_waves(each, bonds, vectors) for each in used], 0) / masses[species].sum()
        )
        centres = noise = Fields(
            np.mean([each.noise() for each in samples], axis=0),
            bead_bond_strengths(bonds, species, masses),
        )
        ends = noise.take([])
        if system.molecules is not None:
            centres, ends = (
                Fields(
                    np.mean([[each.random(u) for u in fields] for each in samples], axis=0),
                    bond_strengths(bonds, fields),
                )
                for fields in molecular_fields(system.molecules, masses[species])
            )
        waves = Fields(np.r_[sound[:-1], shear[:-1]], np.r_[by_shell[:-1], by_shell[:-1]])
        flow = Fields(shear[-1:], by_shell[-1:])
        return cls(noise, centres, ends, waves, flow, _LONGEST * currents.k[0])


def _bond_waves(configuration: Configuration, bonds: Indices, vectors: Array) -> Array:
    """[shell, bond type]: the sum of |u_j - u_i|^2 for waves with the `vectors` [shell, wave]."""
    steps = np.diff(configuration.positions[bonds[:, 1:]], axis=1)[:, 0] @ np.linalg.inv(
        configuration.cell
    )
    r = (steps - np.rint(steps)) @ configuration.cell
    squares = np.mean(4 * np.sin(vectors @ r.T / 2) ** 2, axis=1)
    return np.asarray(squares @ (bonds[:, :1] == np.unique(bonds[:, 0])))


def strength(forms: Array, shapes: Array) -> tuple[Array, Array]:
    """M [field, type, channel] of shapes [type, phi or psi, value], and its gradient by value."""
    half_gradient = (forms @ shapes[:, SHAPE_OF, :, None])[..., 0]
    return (half_gradient * shapes[:, SHAPE_OF]).sum(axis=-1), 2 * half_gradient


class _Sample:
    """The links of some centres in one configuration, shared out to the nodes beside them."""

    def __init__(
        self, configuration: Configuration, species: Indices, masses: Sequence[float], nodes: Array
    ) -> None:
        counts, self._dimension = np.bincount(species), configuration.positions.shape[1]
        centres = np.concatenate(
            [np.flatnonzero(species == a)[:_CENTRES] for a in range(counts.size)]
        )
        self._types, self._masses = species[centres], counts * np.array(masses)
        self._scale = counts / np.bincount(self._types)  # from the centres to all particles

        row_of = np.full(species.size, -1)
        row_of[centres] = np.arange(centres.size)
        i, j, r = links(configuration, nodes[-1])
        kept = row_of[i] >= 0
        self._links = i[kept], j[kept]
        self._rows, self._neighbours, self._r = row_of[i[kept]], species[j[kept]], r[kept]
        distance, free = np.linalg.norm(self._r, axis=1), nodes.size - 1
        self._e = self._r / distance[:, None]

        node, fraction = np.divmod(distance / nodes[1], 1)
        node, link = np.r_[node, node + 1].astype(int), np.tile(np.arange(distance.size), 2)
        share, self._values = np.r_[1 - fraction, fraction] * (node < free), counts.size * free
        value = self._neighbours[link] * free + node.clip(max=free - 1)
        self._shares = sparse.csr_array((share, (link, value)), (distance.size, self._values))
        self._sum = sparse.csr_array(
            (share, (self._rows[link] * self._values + value, link)),
            (centres.size * self._values, distance.size),
        )

    def waves(self, vectors: Array) -> Array:
        """The mean forms [sound or shear, type, channel, value, value] of waves [wave, xyz]."""
        change = np.expm1(1j * self._r @ vectors.T)
        along = self._e @ vectors.T / np.linalg.norm(vectors, axis=1)
        drag, strain, along = (
            self._squares(each.view(np.float64)) / (len(vectors) * self._masses.sum())
            for each in (change, self._e[..., None] * change[:, None], along * change)
        )
        across = (strain - along) / (self._dimension - 1)
        return np.array([self._channels(drag, strain, part) for part in (along, across)])

    def noise(self) -> Array:
        """The forms [species, type, channel, value, value].

        A particle's velocity enters the sums of each neighbour once, and its own as a whole.
        """
        count = self._masses.size
        drag, strain = np.zeros((2, count, count, self._values, self._values))
        for a, kind in np.ndindex(count, count):
            shares = self._shares[(self._neighbours == a) & (self._types[self._rows] == kind)]
            drag[a, kind] = strain[a, kind] = self._scale[kind] * (shares.T @ shares).toarray()
        drag[np.diag_indices(count)] += self._squares(np.ones((self._rows.size, 1)))
        strain[np.diag_indices(count)] += self._squares(self._e)
        forms = self._channels(drag, strain, strain / self._dimension)
        return np.asarray(forms / self._masses[:, None, None, None, None])

    def random(self, field: Array) -> Array:
        """The form [type, channel, value, value] of a `field` [particle, draw] in any direction."""
        change = field[self._links[1]] - field[self._links[0]]
        strain = self._squares(self._e[..., None] * change[:, None])
        return self._channels(self._squares(change), strain, strain / self._dimension)

    def _squares(self, terms: Array) -> Array:
        """The forms [type, value, value] of the squared sums of terms [link, ...] at a centre."""
        sums = self._sum @ terms.reshape(len(terms), -1)
        sums = sums.reshape(self._types.size, self._values, -1).swapaxes(1, 2)
        rows = [sums[self._types == t].reshape(-1, self._values) for t in range(self._scale.size)]
        return np.array([each.T @ each for each in rows]) * self._scale[:, None, None]

    def _channels(self, drag: Array, strain: Array, parallel: Array) -> Array:
        """From the squares of the sums of phi, of psi e, and of psi e along the velocity."""
        bulk = parallel / self._dimension
        return np.stack([drag, (strain + parallel) / 2 - bulk, bulk], axis=-3)
