"""The inner loop of the estimator: products of velocities, summed by the distance of a pair.

For a time origin s, let w_i(m) = v_i(s + m) + v_i(s - m), leaving out a side whose window does not
fit in the run. With e the direction from i to its neighbour j at s, each of the four correlations
is a sum of c . w_i(m) over ordered pairs, where c is (e.v_i) e, (e.v_j) e, v_i or v_j at s. The c
are first summed per particle and bin; all lags and bins are then one matrix product.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from .._model.arrays import Array
from .neighbours import Flags, Indices, NeighbourList, separations

Single = NDArray[np.float32]

_TILE = 1024  # particles x origins at a time, so that the work stays in the cache


@dataclass(frozen=True)
class Origins:
    """Time origins: their rows in the velocity history, their geometry, and their windows."""

    rows: Indices
    fractions: Array  # [origin, xyz, particle]
    boxes: Array  # [origin, xyz, xyz]
    forward: Flags
    backward: Flags

    def __getitem__(self, part: slice) -> "Origins":
        return Origins(*(values[part] for values in vars(self).values()))


def pair_sums(
    history: Single, origins: Origins, neighbours: NeighbourList, edges: Array, lags: int
) -> tuple[Array, Array]:
    """Sums [4, r, t] of auto_par, cross_par, auto_perp and cross_perp, and their counts [r].

    `history` is the velocities [frame, xyz, particle]; `lags` includes t = 0.
    """
    _, dimension, particles = history.shape
    bins, step = len(edges) - 1, max(_TILE // particles, 1)
    sums, counts = np.zeros((lags, bins + 1, 4)), np.zeros(bins + 1)  # the last bin is for misses
    for frames, (i, j) in neighbours.stretches(origins.fractions, origins.boxes):
        bounds = np.searchsorted(i, range(0, particles + _TILE, _TILE))
        for start in range(frames.start, frames.stop, step):
            part = origins[start : min(start + step, frames.stop)]
            velocities = history[part.rows]
            sides = part.forward.astype(np.float64) + part.backward
            for tile, first in enumerate(range(0, particles, _TILE)):
                own = history[..., first : first + _TILE]
                pairs = slice(bounds[tile], bounds[tile + 1])
                vectors = separations(
                    part.fractions, part.boxes, neighbours.periodic, i[pairs], j[pairs]
                )
                where, directions = _bins_and_directions(vectors, edges)
                terms = _terms(velocities, directions, i[pairs], j[pairs])
                totals = _sum_by_bin(
                    terms, (i[pairs] - first) * (bins + 1) + where, own.shape[2] * (bins + 1)
                )
                products = _windows(own, part, lags) @ totals.reshape(-1, (bins + 1) * 4)
                sums += products.reshape(sums.shape)
                counts += np.bincount(where.ravel(), sides.repeat(where.shape[1]), bins + 1)
    parallel, total = np.split(sums[:, :-1].T / 2, 2)
    return np.concatenate([parallel, (total - parallel) / (dimension - 1)]), counts[:-1] / 2


def _bins_and_directions(vectors: Array, edges: Array) -> tuple[Indices, Single]:
    """[origin, pair] and [origin, xyz, pair], from the vectors between the particles."""
    lengths = np.sqrt(np.einsum("oxp,oxp->op", vectors, vectors))
    # Two particles in one place have no direction, and count as a miss.
    missed = lengths < max(edges[0], 1e-100)
    lengths[missed] = 2 * edges[-1]
    bins = ((lengths - edges[0]) * (1 / (edges[1] - edges[0]))).astype(np.intp)
    vectors *= (1 / lengths)[:, None]
    return np.minimum(bins, len(edges) - 1), vectors.astype(np.float32)


def _terms(velocities: Single, directions: Single, i: Indices, j: Indices) -> Single:
    """The four c of each pair, [origin, xyz, pair, 4]."""
    terms = np.empty((*directions.shape, 4), dtype=np.float32)
    for k, end in enumerate((i, j)):
        velocity = velocities.take(end, axis=2, mode="clip")
        along = np.einsum("oxp,oxp->op", velocity, directions)
        terms[..., k], terms[..., k + 2] = along[:, None] * directions, velocity
    return terms


def _sum_by_bin(terms: Single, slots: Indices, size: int) -> Single:
    """Add terms [origin, xyz, pair, 4] into slots [origin, pair], giving [origin, xyz, size, 4]."""
    origins, dimension, _, _ = terms.shape
    layers = np.arange(origins * dimension).reshape(origins, dimension, 1)
    rows = (layers * size + slots[:, None]).ravel()
    # A sparse product is the fastest scatter-add that numpy and scipy have.
    scatter = csc_array(
        (np.ones(rows.size, dtype=np.float32), rows, np.arange(rows.size + 1)),
        shape=(layers.size * size, rows.size),
    )
    return scatter @ terms.reshape(-1, 4)


def _windows(history: Single, origins: Origins, lags: int) -> Single:
    """w as [lag, origin x xyz x particle]."""
    windows = np.empty((lags, len(origins.rows), *history.shape[1:]), dtype=np.float32)
    for k, row in enumerate(origins.rows):
        future = history[row : row + lags] if origins.forward[k] else 0
        past = history[row - lags + 1 : row + 1][::-1] if origins.backward[k] else 0
        np.add(future, past, out=windows[:, k], casting="unsafe")
    return windows.reshape(lags, -1)
