"""The conservative pair potential."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .arrays import Array
from .units import unit_system


@dataclass(frozen=True, eq=False, kw_only=True)
class PairPotential:
    """`energy` and `force` (-dU/dr) at the rising distances `r`, in LAMMPS's `units`.

    The last distance is the cutoff. The arrays are read-only copies.
    """

    units: str
    r: Array
    energy: Array
    force: Array

    def __post_init__(self) -> None:
        unit_system(self.units)
        for name in ("r", "energy", "force"):
            values = np.array(getattr(self, name), dtype=np.float64)
            if values.ndim != 1 or values.size < 2 or values.shape != np.shape(self.r):
                raise InputError("r, energy and force must be rows of one length, 2 or more")
            if not np.isfinite(values).all():
                raise InputError(f"{name} holds NaN or infinity: a potential must be finite")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if self.r[0] <= 0 or (np.diff(self.r) <= 0).any():
            raise InputError("the distances of a potential must be above 0 and rise")
