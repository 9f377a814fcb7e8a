"""What the report says of a model that conserves momentum, and its figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .. import _plotting as plot
from .._auxiliary.model import CHANNELS, AuxiliaryModel, relaxation
from .._auxiliary.report import bond_details
from .._fit.results import Model
from .._model.units import unit_system
from .._observables.base import Case
from .._observables.transport import DIFFUSION_ROW
from .._observables.vacf import VACF_ROW
from .._plotting import Section
from .memory import ConservingMemory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (plot.GLD, plot.SECOND, plot.MD)


def details(model: Model[AuxiliaryModel]) -> list[tuple[str, str]]:
    memory = model.kernel
    return [
        (
            "Memory",
            f"{memory.modes} auxiliary modes in each of the channels drag, shear and bulk, out to "
            f"r = {unit_system(memory.units).text(memory.cutoff, length=1)}; it conserves momentum",
        ),
        *bond_details(memory),
    ]


def sections(model: Model[AuxiliaryModel], case: Case) -> Iterator[Section]:
    memory, t = ConservingMemory(model.kernel), np.linspace(0, 2 * case.md.t[-1], 400)

    def kernels(ax: "Axes", a: int, integrated: bool = False) -> None:
        weights = np.array(list(memory.channels.weights.values()))
        by_type = relaxation(model.kernel.drift, weights, weights, t)
        curves = np.einsum("tb,tbs->bs", memory.strengths(case.md, a), by_type)
        plot.zero_line(ax)
        for curve, colour, name in zip(curves, _COLOURS, CHANNELS, strict=True):
            values = cumulative_trapezoid(curve, t, initial=0) if integrated else curve
            ax.plot(t, values, color=colour, label=name)
        name, power = ("its integral", -1) if integrated else ("K(t)", -2)
        ax.set_xlabel(plot.time_label(case.md.units))
        ax.set_ylabel(plot.label(name, case.md.units, mass=1, time=power))

    def shapes(ax: "Axes", a: int) -> None:
        r, *columns = memory.channels.shapes[a + 1, a + 1].T
        plot.zero_line(ax)
        for values, colour, name in zip(columns, _COLOURS, "φψ", strict=False):
            ax.plot(r, values, color=colour, label=name)
        ax.set(xlabel=plot.distance_label(case.md.units), ylabel="shape (no unit)")
        plot.legend(ax)

    shown = case.shown_species(DIFFUSION_ROW, VACF_ROW)
    draws = [kernels, lambda ax, a: kernels(ax, a, True), shapes]
    yield Section(
        "Channels",
        plot.panels(shown, [case.title(a) for a in shown], draws),
        "The kernel of a particle that moves among neighbours at rest, and the shapes with which "
        "it gathers from those of its own species. The fit fixes the correlations, not these "
        f"curves.{case.species_note}",
    )
