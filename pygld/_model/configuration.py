"""Where the particles are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .arrays import Array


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


def widths(cell: Array) -> Array:
    """The distances between the opposite faces of a box."""
    return 1 / np.linalg.norm(np.linalg.inv(cell), axis=0)
