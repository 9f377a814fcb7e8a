"""A fitted model's kernels as arrays, with their error bands."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import _plotting as plot
from .._errors import InputError
from .._model.display import Displayed
from .._model.numbers import Array, require_choice
from .._model.units import unit_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAIR_LABELS = {"kp_par": "Kp ∥", "dks_par": "ΔKs ∥", "kp_perp": "Kp ⊥", "dks_perp": "ΔKs ⊥"}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MemoryKernel(Displayed):
    """What `Model.memory_kernel` returns. Each ``*_err`` is one standard error.

    Attributes
    ----------
    units : str
        The LAMMPS unit style. Kernels are in mass/time^2.
    t : ndarray, shape (times,)
        The times.
    ks, ks_err : ndarray, shape (times,)
        The self kernel of a particle without neighbours.
    integral, integral_err : ndarray, shape (times,)
        Its integral up to t, in mass/time, which tends to the friction.
    r : ndarray, shape (distances,), or None
        The distances of the pair kernels. None without pair memory.
    kp_par, dks_par, kp_perp, dks_perp : ndarray, shape (distances, times), or None
        The kernels of two particles alone, as in `Kernel`.
    kp_par_err, dks_par_err, kp_perp_err, dks_perp_err : ndarray, or None
        Their errors.

    Examples
    --------
    >>> t = np.linspace(0, 6, 61)
    >>> vacf = np.exp(-2 * t) * (np.cos(t) + 2 * np.sin(t))  # K(t) = 5 exp(-4 t)
    >>> model = pygld.reconstruct((t, vacf), "free", mass=1.0, steps=300, report=False)
    >>> round(float(model.memory_kernel().integral[-1]), 2)
    1.25
    """

    units: str
    t: Array
    ks: Array
    ks_err: Array
    integral: Array
    integral_err: Array
    r: Array | None = None
    kp_par: Array | None = None
    kp_par_err: Array | None = None
    dks_par: Array | None = None
    dks_par_err: Array | None = None
    kp_perp: Array | None = None
    kp_perp_err: Array | None = None
    dks_perp: Array | None = None
    dks_perp_err: Array | None = None

    def plot(self, ax: "Axes | None" = None, curve: str = "ks") -> "Axes":
        """Draw a curve with its band, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        curve : str, optional
            "ks", "integral", or the name of a pair kernel, which is drawn at four distances.
        """
        require_choice("curve", curve, ("ks", "integral", *PAIR_LABELS))
        values, errors = getattr(self, curve), getattr(self, f"{curve}_err")
        if values is None:
            raise InputError(f"this model has no {curve}: plot ks or integral")
        ax = plot.axes_or_new(ax)
        if curve == "ks":
            plot.self_kernel(ax, self.units, self.t, values, errors)
        elif curve == "integral":
            plot.time_axis(ax, self.units, self.t, self.ks)
            plot.zero_line(ax)
            plot.band(ax, self.t, values, errors, plot.GLD)
            ax.set_ylabel(plot.label("integral of Ks", self.units, mass=1, time=-1))
        else:
            self._plot_pair(ax, values, errors)
            ax.set_ylabel(plot.kernel_label(PAIR_LABELS[curve], self.units))
        return ax

    def _plot_pair(self, ax: "Axes", values: Array, errors: Array) -> None:
        from matplotlib import colormaps

        assert self.r is not None
        nodes = plot.spread(np.arange(max(self.r.size - 1, 1)), 4)
        colours = colormaps["viridis"](np.linspace(0, 0.85, nodes.size))
        plot.zero_line(ax)
        for node, colour in zip(nodes, colours, strict=True):
            name = plot.distance_title(self.r[node], self.units)
            plot.band(ax, self.t, values[node], errors[node], colour, name)
        ax.set_xlabel(plot.time_label(self.units))
        plot.legend(ax)

    def _facts(self) -> dict[str, str]:
        system = unit_system(self.units)
        return {
            "times": f"{self.t.size} up to {system.text(self.t.max(), time=1)}",
            "integral": system.text(self.integral[-1], self.integral_err[-1], mass=1, time=-1),
            "pair kernels": "none" if self.r is None else f"at {self.r.size} distances",
        }
