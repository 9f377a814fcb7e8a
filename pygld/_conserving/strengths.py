"""How strongly a velocity field drives the three channels, on the model's own configurations.

For a field u, the channel b of the type t has the strength M = |input|^2 / (sum of m u^2), summed
over the particles of that type. The field then feels the memory kernel

    K(s) = sum over t and b of  M[t, b]  g[t, b] (s + A)^-1 g[t, b] .

The fields are white noise on each species, which gives its VACF, and plane waves, which give the
currents. M is a quadratic form in the values of the shapes at their nodes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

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


@dataclass(frozen=True, eq=False)
class Strengths:
    """The forms [field, type, channel, value, value], for the values (neighbour's type, node).

    `noise` has a field for each species. `waves` has one for each shell of the target's currents:
    first the sound, and then the shear. `flow` has one, a shear wave with k -> 0, over k^2.
    """

    noise: Array
    waves: Array
    flow: Array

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
        samples = [
            _Sample(each, system.species_of(each), system.masses, nodes)
            for each in configurations[: math.ceil(_CENTRES / min(system.counts))]
        ]
        sound, shear = np.mean([[each.waves(k) for k in vectors] for each in samples], 0).swapaxes(
            0, 1
        )
        noise = np.mean([each.noise() for each in samples], axis=0)
        return cls(
            noise, np.r_[sound[:-1], shear[:-1]], shear[-1:] / (_LONGEST * currents.k[0]) ** 2
        )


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
