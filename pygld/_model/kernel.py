"""The memory kernel of a model."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .arrays import Array
from .units import unit_system

# The same limits stand in lammps_plugin/core/kernel_table.h.
MAX_LAGS = 20_000
MAX_NODES = 10_000
MAX_PAIR_ROWS = 5_000_000
GRID_TOLERANCE = 0.01  # how far a t or r may lie from its grid point, in grid spacings

PAIR_TABLES = ("kp_par", "dks_par", "kp_perp", "dks_perp")


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernel:
    """Continuous memory kernels K(t) at t = 0, dt, 2 dt, ..., in mass/time^2 of `units`.

    `ks` [t] is the self kernel. The pair tables are [r, t] on the uniform grid `r`: `kp_*` couples
    two particles, and `dks_*` is what a neighbour adds to a particle's self kernel, parallel and
    perpendicular to the line between them. They are linear between nodes, constant below the first
    and zero from the last on. A self kernel alone has no `r`; the perpendicular tables are
    optional. The arrays are read-only copies.
    """

    units: str
    dt: float
    ks: Array
    r: Array | None = None
    kp_par: Array | None = None
    dks_par: Array | None = None
    kp_perp: Array | None = None
    dks_perp: Array | None = None

    def __post_init__(self) -> None:
        unit_system(self.units)
        if not 0 < self.dt < np.inf:
            raise InputError(f"dt must be a positive number, not {self.dt}")
        for name in ("ks", "r", *PAIR_TABLES):
            if getattr(self, name) is not None:
                values = np.array(getattr(self, name), dtype=np.float64)
                if not np.isfinite(values).all():
                    raise InputError(f"{name} holds NaN or infinity: a kernel must be finite")
                values.flags.writeable = False
                object.__setattr__(self, name, values)
        if self.ks.ndim != 1 or not 1 <= self.ks.size <= MAX_LAGS:
            raise InputError(f"ks must be a row of 1 to {MAX_LAGS} lags, not {self.ks.shape}")
        self._check_pair_tables()

    def _check_pair_tables(self) -> None:
        given = tuple(name for name in PAIR_TABLES if getattr(self, name) is not None)
        if self.r is None and not given:
            return
        if self.r is None or given not in (PAIR_TABLES[:2], PAIR_TABLES):
            raise InputError(
                "pair memory needs r, kp_par and dks_par, and both of kp_perp and dks_perp or none"
            )
        nodes = self.r.size
        if self.r.ndim != 1 or not 1 <= nodes <= min(MAX_NODES, MAX_PAIR_ROWS // self.ks.size):
            raise InputError(
                f"r must be a row of 1 to {MAX_NODES} nodes, "
                f"with at most {MAX_PAIR_ROWS} nodes times lags"
            )
        uniform = np.linspace(self.r[0], self.r[-1], nodes)
        spacing = uniform[1] - uniform[0] if nodes > 1 else self.r[0]
        off_grid = np.abs(self.r - uniform).max() > 0.25 * GRID_TOLERANCE * spacing
        if self.r[0] < 0 or spacing <= 0 or off_grid:
            raise InputError("r must be distances that rise in equal steps")
        for name in given:
            shape = getattr(self, name).shape
            if shape != (nodes, self.ks.size):
                raise InputError(f"{name} must be [r, t] = {(nodes, self.ks.size)}, not {shape}")

    @property
    def t(self) -> Array:
        """The times of the lags."""
        return np.arange(self.ks.size, dtype=np.float64) * self.dt
