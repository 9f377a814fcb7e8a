"""A kernel as two arrays, for arithmetic on all its tables at once."""

from dataclasses import dataclass

import numpy as np

from .._model.arrays import Array
from .._model.kernel import PAIR_TABLES, Kernel


@dataclass(frozen=True, eq=False)
class Tables:
    """`ks` [lag], and `pair` [kp or dks, parallel or perpendicular, node, lag].

    `pair` has 0, 1 or 2 parts. `ks` is the longer of the two where the user holds it fixed.
    """

    ks: Array
    pair: Array

    @classmethod
    def of(cls, kernel: Kernel, scale: float = 1.0) -> "Tables":
        """The tables of `kernel` on its own grid, times `scale`."""
        tables = [getattr(kernel, name) for name in PAIR_TABLES]
        given = [table for table in tables if table is not None]
        nodes = 0 if kernel.r is None else kernel.r.size
        pair = np.array(given).reshape(len(given) // 2, 2, nodes, kernel.ks.size).swapaxes(0, 1)
        return cls(scale * kernel.ks, scale * pair)

    def kernel(self, units: str, dt: float, nodes: Array, scale: float) -> Kernel:
        """The reverse of `of`."""
        parts = self.pair.shape[1]
        padding = [(0, 0)] * 3 + [(0, self.ks.size - self.pair.shape[-1])]
        tables = np.pad(self.pair / scale, padding).swapaxes(0, 1)
        named = dict(zip(PAIR_TABLES, (t for part in tables for t in part), strict=False))
        return Kernel(units=units, dt=dt, ks=self.ks / scale, r=nodes if parts else None, **named)
