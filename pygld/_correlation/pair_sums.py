"""The inner loop of the estimator: products of velocities, summed by the distance of a pair.

For a time origin s, let w_i(m) = v_i(s + m) + v_i(s - m), leaving out a side whose window does not
fit in the run. With e the direction from i to its neighbour j at s, each of the four correlations
is a sum of c . w_i(m) over ordered pairs, where c is (e.v_i) e, (e.v_j) e, v_i or v_j at s. So
all lags of one distance bin are one matrix product.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .blocks import Array
from .neighbours import Flags, Indices, nearest_image, shared_searches

Single = NDArray[np.float32]

_TILE = 100_000  # particles x origins x lags at a time, so that w stays in the cache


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
    history: Single, origins: Origins, periodic: Flags, edges: Array, lags: int
) -> tuple[Array, Array]:
    """Sums [4, r, t] of auto_par, cross_par, auto_perp and cross_perp, and their counts [r].

    `history` is the velocities [frame, xyz, particle]; `lags` includes t = 0.
    """
    _, dimension, particles = history.shape
    sums, counts = np.zeros((len(edges) - 1, 4, lags)), np.zeros(len(edges) - 1)
    tile = max(_TILE // lags, 256)
    for frames, pairs in shared_searches(origins.fractions, origins.boxes, periodic, edges[-1]):
        stretch = origins[frames]
        i, j = np.concatenate([pairs, pairs[::-1]], axis=1)
        tiles = (i // tile).astype(np.uint16)
        order = np.argsort(tiles, kind="stable")
        low = max(stretch.rows[0] - lags + 1, 0)
        groups = np.split(order, np.cumsum(np.bincount(tiles))[:-1])
        for first, group in zip(range(0, particles, tile), groups, strict=False):
            if not group.size:
                continue
            own = history[low : stretch.rows[-1] + lags, :, first : first + tile]
            series = np.ascontiguousarray(own.transpose(1, 2, 0))
            step = max(tile // series.shape[1], 1)
            for start in range(0, len(stretch.rows), step):
                part = stretch[start : start + step]
                windows = _windows(series, part, low, lags)
                _add(
                    sums, counts, windows, first, history, part, i[group], j[group], periodic, edges
                )
    parallel, total = sums[:, :2] / 2, sums[:, 2:] / 2
    perpendicular = (total - parallel) / (dimension - 1)
    return np.concatenate([parallel, perpendicular], axis=1).transpose(1, 0, 2), counts / 2


def _windows(series: Single, origins: Origins, low: int, lags: int) -> Single:
    """w as [xyz, origin, particle, lag], from velocities [xyz, particle, row - low]."""
    dimension, particles, _ = series.shape
    windows = np.empty((dimension, len(origins.rows), particles, lags), dtype=np.float32)
    for k, row in enumerate(origins.rows - low):
        future = series[..., row : row + lags] if origins.forward[k] else 0
        past = series[..., row - lags + 1 : row + 1][..., ::-1] if origins.backward[k] else 0
        np.add(future, past, out=windows[:, k], casting="unsafe")
    return windows


def _add(
    sums: Array,
    counts: Array,
    windows: Single,
    first: int,
    history: Single,
    origins: Origins,
    i: Indices,
    j: Indices,
    periodic: Flags,
    edges: Array,
) -> None:
    """Add the ordered pairs (i, j) at a few origins. `windows` starts at the particle `first`."""
    dimension, _, particles, lags = windows.shape
    separations = origins.fractions.take(j, axis=2) - origins.fractions.take(i, axis=2)
    vectors = origins.boxes.transpose(0, 2, 1) @ nearest_image(separations, periodic)
    lengths = np.sqrt(np.einsum("oxp,oxp->op", vectors, vectors)).ravel()
    # Two particles in one place have no direction.
    inside = np.flatnonzero((lengths < edges[-1]) & (lengths >= max(edges[0], 1e-100)))
    bins = ((lengths.take(inside) - edges[0]) / (edges[1] - edges[0])).astype(np.uint16)
    np.minimum(bins, len(counts) - 1, out=bins)
    order = np.argsort(bins, kind="stable")
    inside, bins = inside.take(order), bins.take(order)
    origin = inside // len(i)
    pair = inside - origin * len(i)
    i, j = i.take(pair), j.take(pair)

    weights = np.empty((dimension, 4, len(inside)), dtype=np.float32)
    direction = np.empty((dimension, len(inside)), dtype=np.float32)
    lengths = lengths.take(inside)
    in_vectors = inside + origin * ((dimension - 1) * vectors.shape[2])
    in_history = origins.rows.take(origin) * history[0].size
    in_history_i, in_history_j = in_history + i, in_history + j
    for axis in range(dimension):
        direction[axis] = vectors.ravel()[axis * vectors.shape[2] :].take(in_vectors) / lengths
        component = history.ravel()[axis * history.shape[2] :]
        component.take(in_history_i, out=weights[axis, 2], mode="clip")
        component.take(in_history_j, out=weights[axis, 3], mode="clip")
    along = np.einsum("xkp,xp->kp", weights[:, 2:], direction)
    np.multiply(direction[:, None], along, out=weights[:, :2])

    rows = origin * particles + (i - first)
    table = windows.reshape(dimension, -1, lags)
    bounds = np.searchsorted(bins, np.arange(len(counts) + 1, dtype=np.uint16)).tolist()
    products = np.zeros((len(counts), dimension, 4, lags), dtype=np.float32)
    for k in range(len(counts)):
        if bounds[k] < bounds[k + 1]:
            members = slice(bounds[k], bounds[k + 1])
            np.matmul(weights[..., members], table.take(rows[members], axis=1), out=products[k])
    sums += products.sum(axis=1, dtype=np.float64)
    sides = origins.forward.astype(np.float64) + origins.backward
    counts += np.bincount(bins, sides.take(origin), len(counts))
