"""Pairs of particles in periodic, triclinic and changing boxes, in O(N log N).

A box is a matrix with its edge vectors as rows. Positions are fractions of these vectors,
[xyz, particle], and need not lie inside the box.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .blocks import Array

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

_SKIN = 0.25  # of the cutoff: how much wider a search may be to serve several frames


def heights(box: Array) -> Array:
    """The distances between opposite faces, [..., xyz], of boxes [..., xyz, xyz]."""
    return 1 / np.linalg.norm(np.linalg.inv(box), axis=-2)


def half_width(box: Array, periodic: Flags) -> Array:
    """The distance up to which the nearest image is the only one, for each box."""
    return np.where(periodic, heights(box), np.inf).min(axis=-1) / 2


def nearest_image(separations: Array, periodic: Flags) -> Array:
    """Fold fractional separations [..., xyz, pair] into the box, in place."""
    images = np.rint(separations)
    if not periodic.all():
        images *= periodic[:, None]
    separations -= images
    return separations


def candidates(fractions: Array, box: Array, periodic: Flags, reach: float) -> Indices:
    """Pairs [2, pair] with i < j, among them all that are closer than `reach`."""
    size = heights(box)
    points = fractions.T * size
    points = np.where(periodic, points % size % size, points)  # -1e-17 % size is size itself
    tree = cKDTree(points, boxsize=size * periodic, balanced_tree=False, compact_nodes=False)
    # In a tilted box each of these coordinates, but not their norm, is bounded by the distance.
    tilted = np.count_nonzero(box) > len(box) or not box.diagonal().all()
    return tree.query_pairs(reach, p=np.inf if tilted else 2, output_type="ndarray").T


def distances(fractions: Array, box: Array, periodic: Flags, reach: float) -> Array:
    """The distances of all pairs that are closer than `reach`."""
    first, second = candidates(fractions, box, periodic, reach)
    separations = fractions.take(first, axis=1) - fractions.take(second, axis=1)
    vectors = box.T @ nearest_image(separations, periodic)
    lengths = np.sqrt(np.einsum("xp,xp->p", vectors, vectors))
    return lengths[lengths < reach]


def shared_searches(
    fractions: Array, boxes: Array, periodic: Flags, cutoff: float
) -> Iterator[tuple[slice, Indices]]:
    """Cut frames [frame, xyz, particle] into stretches that one list of candidates serves."""
    start, ahead = 0, len(boxes)
    while start < len(boxes):
        box, frames = boxes[start], slice(start, start + ahead)
        moved = box.T @ nearest_image(fractions[frames] - fractions[start], periodic)
        farthest = np.sqrt(np.einsum("fxp,fxp->fp", moved, moved).max(axis=1))
        # Mapped back to the first box, a distance grows by at most the norm of the deformation.
        stretch = 1.0
        if (boxes[frames] != box).any():
            stretch = np.linalg.norm(np.linalg.inv(boxes[frames]) @ box, 2, axis=(1, 2))
        reach = np.maximum.accumulate(cutoff * stretch + 2 * farthest) * (1 + 1e-9)
        served = int(np.searchsorted(reach, cutoff * (1 + _SKIN)))
        yield (
            slice(start, start + served),
            candidates(fractions[start], box, periodic, reach[served - 1]),
        )
        start, ahead = start + served, 2 * served
