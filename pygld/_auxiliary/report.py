"""What the log and the report say of an auxiliary model, and its figures."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import _plotting as plot
from .._correlation.views import measurement_of
from .._fit.results import Iteration, Model
from .._fit.verdict import quantities, worst_rows
from .._model.comparison import Comparison, is_compared
from .._model.numbers import Pair
from .._model.units import unit_system
from .._observables.base import Case
from .._observables.pairs import CROSS_ROW
from .._observables.transport import DIFFUSION_ROW
from .._observables.vacf import VACF_ROW
from .._plotting import Section
from .._report.figures import mobility_sections, pair_kernel_figure, plot_by_run
from .error_bands import memory_kernel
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
    text = unit_system(memory.units).text
    friction = [text(memory.friction(kind), mass=1, time=-1) for kind in memory.types]
    memory_time = [text(float(f"{memory.memory_time(k):.2g}"), time=1) for k in memory.types]
    pairs = f"pair memory out to r = {text(memory.cutoff, length=1)}"
    pairs = pairs if memory.cutoff else "self memory alone"
    return [
        ("Memory", f"{memory.modes} auxiliary modes, {pairs}; positive at any density"),
        ("Friction of a particle alone", target.by_species(friction)),
        ("Its memory time", target.by_species(memory_time)),
        *bond_details(memory),
    ]


def bond_details(memory: AuxiliaryModel) -> list[tuple[str, str]]:
    text = unit_system(memory.units).text
    frictions = [
        f"{text(time_integral(memory.drift, g, g), mass=1, time=-1)} (type {kind})"
        for kind, g in memory.bond_coupling.items()
    ]
    return [("Friction of a bond", ", ".join(frictions))] * bool(frictions)


def sections(model: Model[AuxiliaryModel], case: Case) -> Iterator[Section]:
    memory = model.kernel
    yield Section(
        "Self kernel",
        _self_kernel(model, case),
        "That of a particle without neighbours. Bands are one standard error, for these forces. "
        f"They widen where the frames are too far apart to resolve it.{case.species_note}",
    )
    if pairs := case.shown_pairs(CROSS_ROW, lambda pair: _types(pair) in memory.pair_coupling):
        kernels = {pair: memory_kernel(model, pair, None) for pair in pairs}
        yield Section(
            "Pair kernels",
            pair_kernel_figure(case, kernels),
            "Those of two particles alone. Kp couples their velocities, and ΔKs adds to the self "
            f"kernel of each. Bands are one standard error.{case.pairs_note}",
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


def _self_kernel(model: Model[AuxiliaryModel], case: Case) -> "Figure":
    shown, kernels = case.shown_species(DIFFUSION_ROW, VACF_ROW), {}
    for a in shown:
        end = np.clip(model.kernel.memory_time(a + 1), 10 * case.md.dt, 100 * case.md.t[-1])
        kernels[a] = memory_kernel(model, (a, a), np.r_[0, np.geomspace(case.md.dt / 20, end, 300)])

    def draw(curve: str, ax: "Axes", a: int) -> None:
        kernels[a].plot(ax, curve)

    draws = [partial(draw, "ks"), partial(draw, "integral")]
    return plot.panels(shown, [case.title(a) for a in shown], draws)


def _types(pair: Pair) -> tuple[int, int]:
    return pair[0] + 1, pair[1] + 1
