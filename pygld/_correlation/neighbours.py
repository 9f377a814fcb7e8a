"""Periodic, triclinic boxes, and the close pairs of a single frame.

A box is a matrix with its edge vectors as rows. Positions need not lie inside it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .._model.arrays import Array

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def heights(box: Array) -> Array:
    """The distances between opposite faces, [..., xyz], of boxes [..., xyz, xyz]."""
    return 1 / np.linalg.norm(np.linalg.inv(box), axis=-2)


def half_width(box: Array, periodic: Flags) -> Array:
    """The distance up to which the nearest image is the only one, for each box."""
    return np.where(periodic, heights(box), np.inf).min(axis=-1) / 2


def close_pairs(
    positions: Array, box: Array, periodic: Flags, reach: float
) -> tuple[Indices, Array]:
    """The pairs [pair, 2] of positions [particle, xyz] closer than `reach`, and their distances."""
    size, fractions = heights(box), positions @ np.linalg.inv(box)
    points = fractions * size
    points = np.where(periodic, points % size % size, points)  # -1e-17 % size is size itself
    tree = cKDTree(points, boxsize=size * periodic, balanced_tree=False, compact_nodes=False)
    # In a tilted box each of these coordinates, but not their norm, is bounded by the distance.
    tilted = np.count_nonzero(box) > len(box) or not box.diagonal().all()
    pairs = tree.query_pairs(reach, p=np.inf if tilted else 2, output_type="ndarray")
    apart = fractions[pairs[:, 1]] - fractions[pairs[:, 0]]
    distances = np.linalg.norm((apart - np.rint(apart) * periodic) @ box, axis=1)
    return pairs[distances < reach], distances[distances < reach]
