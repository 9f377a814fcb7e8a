"""The memory kernel of a model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .arrays import Array
from .units import unit_system

# The fix has the same limits.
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
                object.__setattr__(self, name, finite_copy(name, getattr(self, name)))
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
        require_uniform(self.r)
        for name in given:
            shape = getattr(self, name).shape
            if shape != (nodes, self.ks.size):
                raise InputError(f"{name} must be [r, t] = {(nodes, self.ks.size)}, not {shape}")

    @property
    def t(self) -> Array:
        """The times of the lags."""
        return np.arange(self.ks.size, dtype=np.float64) * self.dt


def finite_copy(name: str, values: ArrayLike) -> Array:
    """A read-only copy of a table, which must hold finite numbers."""
    try:
        copy = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if not np.isfinite(copy).all():
        raise InputError(f"{name} holds NaN or infinity: a kernel must be finite")
    copy.flags.writeable = False
    return copy


def require_uniform(r: Array) -> None:
    """Refuse distances that a file could not hold as a uniform grid."""
    uniform = np.linspace(r[0], r[-1], r.size)
    spacing = uniform[1] - uniform[0] if r.size > 1 else r[0]
    if r[0] < 0 or spacing <= 0 or np.abs(r - uniform).max() > 0.25 * GRID_TOLERANCE * spacing:
        raise InputError("r must be distances that rise in equal steps")
