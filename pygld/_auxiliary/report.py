"""What the log and the report say of an auxiliary model, and its figures."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .. import _plotting as plot
from .._correlation.views import measurement_of
from .._fit.results import Iteration, Model
from .._fit.verdict import quantities, worst_rows
from .._model.comparison import Comparison, is_compared
from .._model.numbers import Array, Pair
from .._observables.base import Case
from .._observables.pairs import CROSS_ROW
from .._observables.transport import DIFFUSION_ROW
from .._observables.vacf import VACF_ROW
from .._plotting import Section
from .._report.figures import PairKernels, mobility_sections, pair_kernel_figure, plot_by_run
from .mobility import pair_frictions
from .model import AuxiliaryModel, time_integral

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def summary(rows: Sequence[Comparison]) -> str:
    return "off by " + ", ".join(row.brief() for row in worst_rows(rows) if is_compared(row))


def headline(model: Model[AuxiliaryModel]) -> str:
    missed = [row for row in model.comparison if not row.met]
    if failed := quantities(row for row in missed if row.binding):
        return f"A fresh GLD run misses the MD in {failed}."
    unsure = (row for row in model.comparison if row.binding and row.verdict == "inconclusive")
    if left_open := quantities(unsure):
        return f"A fresh GLD run misses no row, but <b>is inconclusive in {left_open}</b>."
    return f"A fresh GLD run meets the MD in every row{' that the fit can change' * bool(missed)}."


def details(model: Model[AuxiliaryModel]) -> list[tuple[str, str]]:
    memory, target = model.kernel, measurement_of(model.target)
    friction = [f"{memory.friction(kind):.4g}" for kind in memory.types]
    memory_time = [f"{memory.memory_time(kind):.2g}" for kind in memory.types]
    pairs = f"pair memory out to r = {memory.cutoff:.4g}" if memory.cutoff else "self memory alone"
    return [
        ("Memory", f"{memory.modes} auxiliary modes, {pairs}; positive at any density"),
        ("Friction of a particle alone", target.by_species(friction)),
        ("Its memory time", target.by_species(memory_time)),
        *bond_details(memory),
    ]


def bond_details(memory: AuxiliaryModel) -> list[tuple[str, str]]:
    frictions = [
        f"{time_integral(memory.drift, g, g):.4g} (type {kind})"
        for kind, g in memory.bond_coupling.items()
    ]
    return [("Friction of a bond", ", ".join(frictions))] * bool(frictions)


def sections(model: Model[AuxiliaryModel], case: Case) -> Iterator[Section]:
    memory = model.kernel
    yield Section(
        "Self kernel",
        _self_kernel(memory, case),
        f"That of a particle without neighbours.{case.species_note}",
    )
    if pairs := case.shown_pairs(CROSS_ROW, lambda pair: _types(pair) in memory.pair_coupling):
        kernels = {pair: _pair_kernels(memory, _types(pair), case.md.t[-1]) for pair in pairs}
        yield Section(
            "Pair kernels",
            pair_kernel_figure(case, kernels),
            "Those of two particles alone. Kp couples their velocities, and ΔKs adds to the self "
            f"kernel of each. The fit fixes the correlations, not these curves.{case.pairs_note}",
        )
    yield from mobility_sections(case, pair_frictions(memory))


def convergence(model: Model[AuxiliaryModel]) -> "Figure":
    def worst(run: Iteration[AuxiliaryModel], quantity: str) -> float:
        rows = [row for row in run.comparison if row.quantity == quantity]
        return max((abs(row.deviation) / row.tolerance for row in rows), default=np.nan)

    figure, ((ax,),) = plot.grid(1, 1, 3.2)
    ax.set_position(ax.get_position().shrunk(0.78, 1))  # room for the legend
    ax.axhspan(0, 1, color="#e8f5ee")
    for quantity in dict.fromkeys(row.quantity for row in model.comparison if is_compared(row)):
        plot_by_run(
            ax, [worst(run, quantity) for run in (*model.iterations, model.final)], quantity
        )
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(ylabel="difference / tolerance", ylim=(0, max(ax.get_ylim()[1], 2)))
    plot.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _self_kernel(memory: AuxiliaryModel, case: Case) -> "Figure":
    def curve(ax: "Axes", a: int) -> tuple[Array, Array]:
        end = np.clip(memory.memory_time(a + 1), 10 * case.md.dt, 100 * case.md.t[-1])
        t = np.r_[0, np.geomspace(case.md.dt / 20, end, 300)]
        ks = memory.self_kernel(t, a + 1)
        plot.time_axis(ax, memory.units, t, ks)
        plot.zero_line(ax)
        return t, ks

    def kernel(ax: "Axes", a: int) -> None:
        ax.plot(*curve(ax, a), color=plot.GLD)
        ax.set_ylabel("Ks(t)")

    def integral(ax: "Axes", a: int) -> None:
        t, ks = curve(ax, a)
        ax.plot(t, cumulative_trapezoid(ks, t, initial=0), color=plot.GLD)
        ax.set_ylabel("friction: the integral up to t")

    shown = case.shown_species(DIFFUSION_ROW, VACF_ROW)
    return plot.panels(shown, [case.title(a) for a in shown], [kernel, integral])


def _types(pair: Pair) -> tuple[int, int]:
    return pair[0] + 1, pair[1] + 1


def _pair_kernels(memory: AuxiliaryModel, types: tuple[int, int], tmax: float) -> PairKernels:
    nodes = memory.pair_coupling[types].r
    r, t = np.linspace(nodes[0], np.nextafter(nodes[-1], 0), 60), np.linspace(0, tmax, 200)
    tables = memory.pair_kernels(r, t, types)
    return PairKernels(r, t, tables, np.zeros_like(tables))
