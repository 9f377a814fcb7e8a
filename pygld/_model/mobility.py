"""The mobility of two particles alone, which decides how D changes with the concentration."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .numbers import Array

NOTABLE_EXCESS = 0.05  # of a lone particle's mobility


class PairFriction(NamedTuple):
    """The time integrals of the kernels of a particle and one neighbour, at the distances `r`.

    `matrix` is [parallel or perpendicular, r, particle, particle], and `alone` is the friction
    of the first without the other.
    """

    r: Array
    matrix: Array
    alone: float

    def mobilities(self) -> Array:
        """[own or pair, part, r]: the speeds that a force on the first gives to it and the second.

        They are relative to a lone particle's, and NaN where the matrix is not positive.
        """
        (own, across), (back, other) = np.moveaxis(self.matrix, (-2, -1), (0, 1))
        determinant = own * other - across * back
        inverse = np.array([other, -back]) / np.where(determinant > 0, determinant, np.nan)
        return np.asarray(inverse * self.alone)


def mobility_excess(frictions: Iterable[PairFriction]) -> float:
    """The largest share by which a neighbour raises a particle's own mobility."""
    return max((float(np.nanmax([1, *f.mobilities()[0].flat])) - 1 for f in frictions), default=0.0)


def excess_caution(excess: float) -> list[str]:
    """The sentence for a notable `mobility_excess`."""
    text = (
        f"A neighbour raises a particle's own mobility by up to {excess:.0%}, which it cannot in a "
        "viscous solvent. So D will be too high above the fit's density, and too low below it. A "
        "new auxiliary fit of solutes avoids that."
    )
    return [text] * (excess > NOTABLE_EXCESS)
