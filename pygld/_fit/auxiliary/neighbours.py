"""Sums of pair tables over a particle's neighbours, which are spread as the target's g(r) says."""

import numpy as np
from scipy import special

from ..._model.arrays import Array
from ..._model.mixture import Mixture
from ..._model.numbers import ball_volume
from ..._model.packing import is_dense

_MOST_NODES = 16
_SLICES = 600  # of the distances from 0 to the cutoff


class Neighbours:
    """Pair tables have uniform `nodes` across the target's bins; without `pairs` they have none."""

    def __init__(self, target: Mixture, pairs: bool) -> None:
        self.dense = is_dense(target)
        self.dimension, species = target.dimension, len(target)
        edges = target.r_edges if pairs and target.r_edges is not None else np.zeros(0)
        low, high = edges[[0, -1]] if pairs else (0.0, 0.0)
        self.nodes = np.linspace(low, high, min(edges.size, _MOST_NODES))
        self.densities = np.array([target[name].density for name in target])
        # The share of the directions on which the parallel and the perpendicular part act.
        self._shares = np.array([1 / self.dimension, 1 - 1 / self.dimension])

        slices = np.linspace(0, high, _SLICES + 1)
        self._r = (slices[1:] + slices[:-1]) / 2
        rdf = np.ones((species, species, _SLICES))
        for (a, b), pair in zip(np.ndindex(species, species), target.pairs.values(), strict=True):
            if pair.rdf.any():
                rdf[a, b] = np.interp(self._r, pair.rdf_r, pair.rdf, right=1.0)
        volumes = np.diff(ball_volume(slices, self.dimension))
        self._volumes = np.maximum(rdf, 1e-9) * volumes  # [species, species, slice]

        units = np.eye(self.nodes.size)
        self._hats = np.reshape(
            [np.interp(self._r, self.nodes, unit) for unit in units], (-1, _SLICES)
        ).T
        counts = self._volumes * self.densities[:, None]
        self._counts = counts @ self._hats
        self._gram = (self._hats.T * counts[:, :, None, :]) @ self._hats
        self._in_bin = np.digitize(self._r, edges) == np.arange(1, edges.size)[:, None]

    def mean(self, table: Array) -> Array:
        """The sum of table [a, b, part, node, mode] over neighbours and directions, [a, mode]."""
        return np.asarray(np.einsum("abn,x,abxnp->ap", self._counts, self._shares, table))

    def overlap(self, table: Array) -> Array:
        """Half the gradient of the sum of a table's square over neighbours and directions."""
        return np.asarray(self._shares[:, None, None] * (self._gram[:, :, None] @ table))

    def bin_means(self, a: int, b: int) -> Array:
        """The weights [bin, node] that average a table over the pairs in each bin."""
        weights = self._in_bin * self._volumes[a, b]
        return np.asarray(weights @ self._hats / weights.sum(axis=1, keepdims=True))

    def bin_counts(self, a: int, b: int) -> Array:
        """The neighbours in each bin, times the share of the directions: [part, bin]."""
        return np.outer(self._shares, self._in_bin @ self._volumes[a, b] * self.densities[b])

    def to_waves(self, k: Array) -> Array:
        """What a table c adds to G(k): [a, b, k, longitudinal or transverse, part, node]."""
        weights = np.sqrt(np.outer(self.densities, self.densities))[..., None] * self._volumes
        angles = self._angular_means(np.outer(k, self._r)).reshape(-1, _SLICES)
        sums = angles @ (weights[..., None] * self._hats)
        return np.asarray(sums.reshape(*weights.shape[:2], k.size, 2, 2, self.nodes.size))

    def from_waves(self, k: Array, r: Array) -> Array:
        """The way back, times density: [part, r, k, longitudinal or transverse]. k is uniform."""
        shells = self.dimension * ball_volume(k, self.dimension) / k * (k[1] - k[0])
        angles = self._angular_means(np.outer(k, r)) * shells[:, None, None, None]
        return np.asarray(angles.transpose(1, 3, 0, 2) / (2 * np.pi) ** self.dimension)

    def _angular_means(self, x: Array) -> Array:
        """Means of exp(i k.r) e e^T and exp(i k.r) (1 - e e^T) over the directions e of r.

        For x = k r [k, r], they are [k, along or across k, parallel or perpendicular, r].
        """
        if self.dimension == 3:
            plain, side = special.spherical_jn(0, x), special.spherical_jn(1, x) / x
        else:
            plain, side = special.j0(x), special.j1(x) / x
        sides = (self.dimension - 1) * side
        return np.moveaxis(np.array([[plain - sides, sides], [side, plain - side]]), 2, 0)
