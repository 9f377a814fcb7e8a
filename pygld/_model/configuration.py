"""What and where the particles are: species, periodic and triclinic boxes, and close pairs.

A box is a matrix with its edge vectors as rows. Positions need not lie inside it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .numbers import Array, Flags, Indices


@dataclass(frozen=True)
class Species:
    """The species of some particles. Numbered atom types come first, then names alphabetically."""

    names: tuple[str, ...]
    masses: tuple[float, ...]  # of one particle
    numbers: tuple[int | None, ...]  # the LAMMPS atom type, where a species has one
    index: NDArray[np.int64]  # [particle], into `names`

    def __len__(self) -> int:
        return len(self.names)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of particles of each species."""
        return tuple(np.bincount(self.index).tolist())


@dataclass(frozen=True, eq=False)
class Configuration:
    """Positions [particle, dimension] in a periodic box.

    `box` is the edge of a cube or square, or the edge vectors as the rows of a matrix. `types`
    [particle] are LAMMPS's atom types, and None means that all are 1. Positions may lie outside
    the box, so that molecules stay whole.
    """

    positions: Array
    box: float | Array
    types: NDArray[np.int64] | None = None

    @property
    def cell(self) -> Array:
        """The edge vectors as rows, for any kind of box."""
        return cell_of(self.box, self.positions.shape[1])

    @property
    def atom_types(self) -> NDArray[np.int64]:
        return np.ones(len(self.positions), dtype=np.int64) if self.types is None else self.types


def cell_of(box: float | Array, dimension: int) -> Array:
    return box if isinstance(box, np.ndarray) else box * np.eye(dimension)


def widths(box: Array) -> Array:
    """The distances between opposite faces, [..., xyz], of boxes [..., xyz, xyz]."""
    return 1 / np.linalg.norm(np.linalg.inv(box), axis=-2)


def half_width(box: Array, periodic: Flags) -> Array:
    """The distance up to which the nearest image is the only one, for each box."""
    return np.where(periodic, widths(box), np.inf).min(axis=-1) / 2


def nearest_image(vectors: Array, box: Array, periodic: Flags | bool = True) -> Array:
    """The shortest periodic images of `vectors` [..., xyz]."""
    fractions = vectors @ np.linalg.inv(box)
    return np.asarray((fractions - np.rint(fractions) * periodic) @ box)


def close_pairs(
    positions: Array, box: Array, periodic: Flags, reach: float
) -> tuple[Indices, Array]:
    """The pairs [pair, 2] of positions [particle, xyz] closer than `reach`, and their distances."""
    size, fractions = widths(box), positions @ np.linalg.inv(box)
    points = fractions * size
    points = np.where(periodic, points % size % size, points)  # -1e-17 % size is size itself
    tree = cKDTree(points, boxsize=size * periodic, balanced_tree=False, compact_nodes=False)
    # In a tilted box each of these coordinates, but not their norm, is bounded by the distance.
    tilted = np.count_nonzero(box) > len(box) or not box.diagonal().all()
    pairs = tree.query_pairs(reach, p=np.inf if tilted else 2, output_type="ndarray")
    apart = fractions[pairs[:, 1]] - fractions[pairs[:, 0]]
    distances = np.linalg.norm((apart - np.rint(apart) * periodic) @ box, axis=1)
    return pairs[distances < reach], distances[distances < reach]


def links(configuration: Configuration, reach: float) -> tuple[Indices, Indices, Array]:
    """The ordered pairs i and j closer than `reach`, and the vectors [link, xyz] from i to j."""
    x, cell = configuration.positions, configuration.cell
    pairs, _ = close_pairs(x, cell, np.full(len(cell), True), reach)
    i, j = np.r_[pairs, pairs[:, ::-1]].T
    return i, j, nearest_image(x[j] - x[i], cell)
