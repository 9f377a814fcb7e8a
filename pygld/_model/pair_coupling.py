"""The pair tables of the auxiliary-variable model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .arrays import Array
from .kernel import MAX_NODES, finite_copy, require_uniform

COUPLING_TABLES = ("c_par", "d_par", "c_perp", "d_perp")


@dataclass(frozen=True, eq=False)
class PairCoupling:
    """How a neighbour at the distance r couples a particle's velocity to auxiliary variables.

    The tables are linear between nodes, constant below the first and zero from the last on.
    All arrays are read-only copies.

    Parameters
    ----------
    r : array, shape (nodes,)
        Distances that rise in equal steps. The last is the cutoff.
    c_par, d_par, c_perp, d_perp : array, shape (nodes, modes)
        In sqrt(mass)/time. `c` multiplies the neighbour's auxiliary variables and `d` the
        particle's own, parallel and perpendicular to the line between the two.

    Examples
    --------
    >>> zero = [[0.0], [0.0]]
    >>> PairCoupling([1.0, 2.0], [[-4.0], [0.0]], zero, zero, zero).at(1.25).ravel().tolist()
    [-3.0, 0.0, 0.0, 0.0]
    """

    r: Array
    c_par: Array
    d_par: Array
    c_perp: Array
    d_perp: Array

    def __post_init__(self) -> None:
        for name in ("r", *COUPLING_TABLES):
            object.__setattr__(self, name, finite_copy(name, getattr(self, name)))
        if self.r.ndim != 1 or not 1 <= self.r.size <= MAX_NODES:
            raise InputError(f"r must be a row of 1 to {MAX_NODES} nodes, not {self.r.shape}")
        require_uniform(self.r)
        shapes = [getattr(self, name).shape for name in COUPLING_TABLES]
        if len(set(shapes)) > 1 or shapes[0][:-1] != self.r.shape:
            raise InputError(
                f"{', '.join(COUPLING_TABLES)} must all be [node, mode] with {self.r.size} nodes, "
                f"not {', '.join(map(str, shapes))}"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.r, *self.tables)  # through the constructor, to stay read-only

    @property
    def cutoff(self) -> float:
        """The distance from which the coupling is zero."""
        return float(self.r[-1])

    @property
    def tables(self) -> Array:
        """`c_par`, `d_par`, `c_perp` and `d_perp` as one array of shape (4, nodes, modes)."""
        return np.stack([getattr(self, name) for name in COUPLING_TABLES])

    def at(self, distance: Array | float) -> Array:
        """The four tables at any distances, with the shape ``(4, *distance.shape, modes)``."""
        position = np.interp(distance, self.r, np.arange(self.r.size))
        below = np.floor(position).astype(int)
        above = np.minimum(below + 1, self.r.size - 1)
        weight = (position - below)[..., None]
        values = (1 - weight) * self.tables[:, below] + weight * self.tables[:, above]
        return values * (np.asarray(distance) < self.cutoff)[..., None]
