"""The functions in which the fit expands the memory: modes in time, and nodes in distance.

Correlations enter as Laplace transforms, in which a memory equation becomes algebra.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special
from scipy.fft import irfft, next_fast_len, rfft

from .._model.numbers import Array, Complex, ball_volume
from .._observables.base import Measurement
from .._observables.bonded import all_pairs_rdf
from .._observables.pairs import PAIRS
from .._observables.rdf import RDF
from .model import AuxiliaryModel, PairCoupling

_DAMPING = 3.0  # the real part of s, times the last time
_MOST_NODES = 16
_SLICES = 600  # of the distances from 0 to the cutoff


class Laplace:
    """The trapezoid rule on `lags` times that are `dt` apart, by FFT.

    The points `s` are those of the bilinear transform, so C(s) = 1 / (s + K(s)) holds for the
    samples as it does for the curves. Sums and products of transforms are causal: what a
    correlation does after its last lag has no effect on the result before it.
    """

    def __init__(self, lags: int, dt: float) -> None:
        self.lags, self.dt = lags, dt
        self._size = 2 * next_fast_len(lags, real=True)
        self._decay = np.exp(-_DAMPING * np.arange(lags) / lags)
        delay = np.exp(-_DAMPING / lags - 2j * np.pi * np.fft.rfftfreq(self._size))
        self.s: Complex = 2 / dt * (1 - delay) / (1 + delay)

    def transform(self, curves: Array) -> Complex:
        """From [..., lag] to [..., s]. Curves with fewer lags are taken to be zero after them."""
        damped = curves[..., : self.lags] * self._decay[: curves.shape[-1]]
        return np.asarray(self.dt * (rfft(damped, self._size) - curves[..., :1] / 2))

    def inverse(self, change: Complex) -> Array:
        """From [..., s] to [..., lag], for a change of a correlation that leaves C(0) as it is."""
        curves = irfft(change, self._size)[..., : self.lags] / (self.dt * self._decay)
        curves[..., 0] = 0
        return np.asarray(curves)

    def projector(self, rows: Array) -> Complex:
        """The matrix [s, row] with Re(change @ matrix) = inverse(change) @ rows.T."""
        weights = rows / (self.dt * self._decay[: rows.shape[1]])
        weights[:, 0] = 0
        matrix = rfft(weights, self._size).conj() * (2 / self._size)
        matrix[:, [0, -1]] /= 2
        return np.asarray(matrix.T)


class Modes:
    """Orthonormal modes with these decay `rates`, from the fastest to the slowest.

    With b = sqrt(2 rates), A is diag(rates) plus the strictly lower triangle of b b^T. Then
    A + A^T = b b^T, so the noise has rank one. The functions exp(-A t) b are orthonormal, so the
    fit is well conditioned.
    """

    def __init__(self, rates: Array) -> None:
        self.rates, self.size = rates, rates.size
        self.noise = np.sqrt(2 * rates)
        self.drift = np.diag(rates) + np.tril(np.outer(self.noise, self.noise), -1)

    def resolvent(self, s: Complex) -> tuple[Complex, Complex]:
        """The symmetric and the antisymmetric part [s, mode, mode] of (s + A)^-1."""
        full = np.linalg.inv(s[:, None, None] * np.eye(self.size) + self.drift)
        return np.asarray((full + full.mT) / 2, complex), np.asarray((full - full.mT) / 2, complex)

    def exponential(self, strength: float, rate: float) -> Array:
        """The coupling g whose kernel is closest to strength * exp(-rate t)."""
        shape = np.linalg.solve(rate * np.eye(self.size) + self.drift, self.noise)
        return np.asarray(np.sqrt(2 * rate * strength) * shape)


class Neighbours:
    """Pair tables have uniform `nodes` across the target's bins; without `pairs` they have none."""

    def __init__(self, target: Measurement, pairs: bool) -> None:
        self.dimension, species = target.dimension, len(target)
        edges = target[PAIRS].edges
        edges = edges if pairs and edges is not None else np.zeros(0)
        low, high = edges[[0, -1]] if pairs else (0.0, 0.0)
        self.nodes = np.linspace(low, high, min(edges.size, _MOST_NODES))
        self.densities = np.array(target.densities)
        # The share of the directions on which the parallel and the perpendicular part act.
        self.directions = np.array([1 / self.dimension, 1 - 1 / self.dimension])

        slices = np.linspace(0, high, _SLICES + 1)
        self._r = (slices[1:] + slices[:-1]) / 2
        rdf = np.ones((species, species, _SLICES))
        for pair in np.ndindex(species, species):
            if (measured := all_pairs_rdf(target)[pair]).any():
                rdf[pair] = np.interp(self._r, target[RDF].r, measured, right=1.0)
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
        return np.asarray(np.einsum("abn,x,abxnp->ap", self._counts, self.directions, table))

    def overlap(self, table: Array) -> Array:
        """Half the gradient of the sum of a table's square over neighbours and directions."""
        return np.asarray(self.directions[:, None, None] * (self._gram[:, :, None] @ table))

    def bin_means(self, a: int, b: int) -> Array:
        """The weights [bin, node] that average a table over the pairs in each bin."""
        weights = self._in_bin * self._volumes[a, b]
        return np.asarray(weights @ self._hats / weights.sum(axis=1, keepdims=True))

    def bin_counts(self, a: int, b: int) -> Array:
        """The neighbours in each bin, times the share of the directions: [part, bin]."""
        return np.outer(self.directions, self._in_bin @ self._volumes[a, b] * self.densities[b])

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


@dataclass(frozen=True, eq=False)
class Couplings:
    """g [species, mode], and c and d [species, neighbour's species, part, node, mode].

    The parts are parallel and perpendicular. All are per square root of the first species' mass.
    Here g includes the mean of d over a particle's neighbours, which acts in the same way.
    """

    g: Array
    c: Array
    d: Array

    def towards(self, other: "Couplings", share: float) -> "Couplings":
        return Couplings(
            *(a + share * (b - a) for a, b in zip(self.arrays, other.arrays, strict=True))
        )

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.g, self.c, self.d


class Ansatz:
    """The modes and the nodes on which the couplings of `target`'s species are fitted."""

    def __init__(self, target: Measurement, modes: Modes, neighbours: Neighbours) -> None:
        self.modes, self.neighbours, self._units = modes, neighbours, target.units
        self._root_mass = np.sqrt(target.masses)

    def self_only(self, g: Array) -> Couplings:
        shape = (len(g), len(g), 2, self.neighbours.nodes.size, self.modes.size)
        return Couplings(g, np.zeros(shape), np.zeros(shape))

    def mean_square(self, couplings: Couplings) -> Array:
        """<G G^T> of one particle, [species, mode, mode]. Its product with (s + A)^-1 is Ks(s).

        Neighbours are taken to lie at random, so that each adds the square of its own tables.
        """
        total = couplings.g[:, :, None] * couplings.g[:, None, :]
        for table in (couplings.c, couplings.d):
            total = total + (table.mT @ self.neighbours.overlap(table)).sum(axis=(1, 2))
        return np.asarray(total)

    def model(self, couplings: Couplings) -> AuxiliaryModel:
        g = (couplings.g - self.neighbours.mean(couplings.d)) * self._root_mass[:, None]
        pairs = {}
        for a, b in product(range(len(g)), repeat=2):
            c, d = (self._root_mass[a] * table[a, b] for table in (couplings.c, couplings.d))
            if c.any() or d.any():
                pairs[a + 1, b + 1] = PairCoupling(self.neighbours.nodes, c[0], d[0], c[1], d[1])
        return AuxiliaryModel(self._units, self.modes.drift, dict(enumerate(g, 1)), pairs)

    def couplings(self, model: AuxiliaryModel) -> Couplings:
        """The reverse of `model`."""
        g = np.array([model.self_coupling[kind] for kind in model.types]) / self._root_mass[:, None]
        _, c, d = self.self_only(g).arrays
        for (i, j), pair in model.pair_coupling.items():
            c[i - 1, j - 1] = np.stack([pair.c_par, pair.c_perp]) / self._root_mass[i - 1]
            d[i - 1, j - 1] = np.stack([pair.d_par, pair.d_perp]) / self._root_mass[i - 1]
        return Couplings(g + self.neighbours.mean(d), c, d)
