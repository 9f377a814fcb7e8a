"""The tabulated memory kernel of Jung, Hanke and Schmid, Soft Matter 14, 9368 (2018)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .. import _plotting as plot
from .._errors import InputError
from .._model.display import Displayed
from .._model.numbers import MAX_LAGS, MAX_NODES, MAX_PAIR_ROWS, Array, finite_copy, require_uniform
from .._model.units import unit_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAIR_TABLES = ("kp_par", "dks_par", "kp_perp", "dks_perp")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Kernel(Displayed):
    r"""Tabulated memory kernels K(t) at t = 0, dt, 2 dt, ...

    They give the friction in the generalized Langevin equation of the particle i,

    .. math:: M \dot v_i = F_i + F_i^R - \int_0^t ds\, \Big[ K^s v_i(s)
        + \sum_{j \ne i} \big( \Delta K^s(r_{ij})\, v_i(s) + K^p(r_{ij})\, v_j(s) \big) \Big]

    with all kernels at the time t - s.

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

    _memory_name: ClassVar[str] = "table"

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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the self kernel, and return the axes. `Model.memory_kernel` has its band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        """
        ax = plot.axes_or_new(ax)
        plot.self_kernel(ax, self.units, self.t, self.ks, 0 * self.ks)
        return ax

    def _facts(self) -> dict[str, str]:
        system, pairs = unit_system(self.units), "none"
        if self.r is not None:
            pairs = f"{self.r.size} distances up to {system.text(self.r[-1], length=1)}"
        return {
            "units": self.units,
            "lags": f"{self.ks.size} of {system.text(self.dt, time=1)}",
            "Ks(0)": system.text(self.ks[0], mass=1, time=-2),
            "pair memory": pairs,
        }
