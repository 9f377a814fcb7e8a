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
    """Tabulated memory kernels K(t) at t = 0, dt, 2 dt, ...

    The pair tables are linear between their nodes, constant below the first and zero from the last
    on. All arrays are read-only copies.

    Parameters
    ----------
    units : str
        The LAMMPS unit style of all numbers. Kernels are in mass/time^2.
    dt : float
        The time between lags, which is also the time step of a run.
    ks : array, shape (lags,)
        The self kernel.
    r : array, shape (nodes,), optional
        Distances that rise in equal steps. A self kernel alone has none.
    kp_par, dks_par : array, shape (nodes, lags), optional
        Along the line between two particles: the kernel that couples them, and what each adds to
        the self kernel of the other.
    kp_perp, dks_perp : array, shape (nodes, lags), optional
        The same across that line.

    Examples
    --------
    >>> Kernel(units="lj", dt=0.5, ks=[4.0, 2.0, 1.0]).t.tolist()
    [0.0, 0.5, 1.0]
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
