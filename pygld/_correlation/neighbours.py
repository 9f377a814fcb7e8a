"""Pairs of particles in periodic, triclinic and changing boxes, in O(N log N).

A box is a matrix with its edge vectors as rows. Positions are fractions of these vectors,
[xyz, particle], and need not lie inside the box.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .._model.arrays import Array

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

_SKIN = 0.1  # of the cutoff


def heights(box: Array) -> Array:
    """The distances between opposite faces, [..., xyz], of boxes [..., xyz, xyz]."""
    return 1 / np.linalg.norm(np.linalg.inv(box), axis=-2)


def half_width(box: Array, periodic: Flags) -> Array:
    """The distance up to which the nearest image is the only one, for each box."""
    return np.where(periodic, heights(box), np.inf).min(axis=-1) / 2


def nearest_image(apart: Array, periodic: Flags) -> Array:
    """Fold fractional separations [..., xyz, pair] into the box, in place."""
    images = np.rint(apart)
    if not periodic.all():
        images *= periodic[:, None]
    apart -= images
    return apart


def candidates(fractions: Array, box: Array, periodic: Flags, reach: float) -> Indices:
    """Pairs [2, pair] with i < j, among them all that are closer than `reach`."""
    size = heights(box)
    points = fractions.T * size
    points = np.where(periodic, points % size % size, points)  # -1e-17 % size is size itself
    tree = cKDTree(points, boxsize=size * periodic, balanced_tree=False, compact_nodes=False)
    # In a tilted box each of these coordinates, but not their norm, is bounded by the distance.
    tilted = np.count_nonzero(box) > len(box) or not box.diagonal().all()
    return tree.query_pairs(reach, p=np.inf if tilted else 2, output_type="ndarray").T


def separations(fractions: Array, boxes: Array, periodic: Flags, i: Indices, j: Indices) -> Array:
    """The shortest vectors [..., xyz, pair] from the particles i to the particles j."""
    apart = fractions.take(j, axis=-1, mode="clip")
    apart -= fractions.take(i, axis=-1, mode="clip")
    return boxes.mT @ nearest_image(apart, periodic)


def distances(fractions: Array, box: Array, periodic: Flags, pairs: Indices, reach: float) -> Array:
    """The distances of those pairs that are closer than `reach`."""
    vectors = separations(fractions, box, periodic, *pairs)
    squares = np.einsum("xp,xp->p", vectors, vectors)
    return np.sqrt(squares[squares < reach**2])


class NeighbourList:
    """A Verlet list: one search with a skin serves all frames until a particle has crossed half.

    It holds each pair once, or with `ordered` both (i, j) and (j, i), sorted by the first.
    """

    def __init__(self, cutoff: float, periodic: Flags, *, ordered: bool) -> None:
        self._cutoff, self.periodic, self._ordered = cutoff, periodic, ordered
        self._pairs: Indices | None = None

    def stretches(self, fractions: Array, boxes: Array) -> Iterator[tuple[slice, Indices]]:
        """Cut frames [frame, xyz, particle] into stretches, each with its pairs [2, pair]."""
        start, ahead = 0, len(boxes)
        while start < len(boxes):
            pairs = self._pairs
            if pairs is None:
                pairs = self._search(fractions[start], boxes[start])
            valid = self._valid(fractions[start : start + ahead], boxes[start : start + ahead])
            served = len(valid) if valid.all() else int(np.argmin(valid))
            self._pairs = pairs if valid.all() else None
            if served:
                yield slice(start, start + served), pairs
            start, ahead = start + served, 2 * served + 2

    def _search(self, fractions: Array, box: Array) -> Indices:
        self._fractions, self._box = fractions.copy(), box.copy()
        pairs = candidates(fractions, box, self.periodic, self._cutoff * (1 + _SKIN))
        if not self._ordered:
            return np.ascontiguousarray(pairs)
        both = np.concatenate([pairs, pairs[::-1]], axis=1)
        return both.take(np.argsort(both[0]), axis=1)

    def _valid(self, fractions: Array, boxes: Array) -> Flags:
        moved = self._box.T @ nearest_image(fractions - self._fractions, self.periodic)
        farthest = np.sqrt(np.einsum("fxp,fxp->fp", moved, moved).max(axis=1))
        # Mapped back to the box of the search, a distance grows by at most the deformation's norm.
        stretch = 1.0
        if (boxes != self._box).any():
            stretch = np.linalg.norm(np.linalg.inv(boxes) @ self._box, 2, axis=(1, 2))
        return self._cutoff * stretch + 2 * farthest < self._cutoff * (1 + _SKIN)
