"""The figures that the reports of all memory models share: pairs, and a fit's course."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import _plotting as plot
from .._fit.memory_kernel import PAIR_LABELS, MemoryKernel
from .._model.mobility import PairFriction, excess_caution, mobility_excess
from .._model.numbers import Array, Pair
from .._observables.base import Case
from .._observables.pairs import CROSS_ROW

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def pair_kernel_figure(case: Case, kernels: Mapping[Pair, MemoryKernel]) -> "Figure":
    """Curves at a few distances for each pair of species. One species also gets maps."""
    first, alone, units = next(iter(kernels.values())), len(case.md) == 1, case.md.units
    rows, names = len(kernels) + alone, [n for n in PAIR_LABELS if getattr(first, n) is not None]
    figure, axes = plot.grid(rows, len(names), 5.8 if alone else 0.5 + 2.2 * rows)
    for row, (pair, kernel) in zip(axes, kernels.items(), strict=False):
        for ax, name in zip(row, names, strict=True):
            kernel.plot(ax, name).set_ylabel("")
            ax.set_title(PAIR_LABELS[name], fontsize=10)
            if ax is not row[1] and (legend := ax.get_legend()):
                legend.remove()
        label = f"{case.title(*pair)}\n{plot.kernel_label('K(r, t)', units)}"
        row[0].set_ylabel(label.strip(), parse_math=False)
    if alone:
        assert first.r is not None
        for ax, name in zip(axes[1], names, strict=True):
            _map(figure, ax, getattr(first, name), (0, first.t[-1], first.r[0], first.r[-1]))
            ax.set_xlabel(plot.time_label(units))
        axes[1, 0].set_ylabel(plot.distance_label(units))
    return figure


def _map(
    figure: "Figure", ax: "Axes", table: Array, extent: tuple[float, float, float, float]
) -> None:
    from matplotlib.colors import AsinhNorm

    size = np.abs(table).max() or 1.0
    image = ax.imshow(
        table,
        cmap="RdBu_r",
        norm=AsinhNorm(size / 20, -size, size),
        extent=extent,
        origin="lower",
        aspect="auto",
        interpolation="bilinear",
    )
    ticks = size * np.array([-0.3, 0, 0.3])
    bar = figure.colorbar(image, ax=ax, location="top", ticks=ticks, format="%.3g", pad=0.03)
    bar.ax.tick_params(labelsize=7)
    bar.ax.minorticks_off()


def mobility_sections(case: Case, frictions: Mapping[Pair, PairFriction]) -> list[plot.Section]:
    """For solutes. `frictions` are by atom types, which count the species from 1."""

    def draw(kind: int, ax: "Axes", pair: Pair) -> None:
        friction = frictions[pair[0] + 1, pair[1] + 1]
        ax.axhline(1 - kind, color="0.8", linewidth=0.6)
        styles = ("along their line", plot.GLD), ("across it", plot.SECOND)
        for curve, (label, colour) in zip(friction.mobilities()[kind], styles, strict=True):
            ax.plot(friction.r, curve, color=colour, label=label)
        ax.set_ylim(min(ax.get_ylim()[0], 0.9 - kind), max(ax.get_ylim()[1], 1.1 - kind))
        ax.set_xlabel(plot.distance_label(case.md.units))
        ax.set_ylabel(f"{('own', 'pair')[kind]} mobility / a lone particle's")

    pairs = case.shown_pairs(CROSS_ROW, lambda pair: (pair[0] + 1, pair[1] + 1) in frictions)
    if not pairs or case.regime.whole_fluid:
        return []
    titles = [case.title(*pair) for pair in pairs]
    caption = [
        "A steady force on a particle moves it with its own mobility, and one free neighbour with "
        "the pair mobility.",
        *excess_caution(mobility_excess(frictions.values())),
    ]
    figure = plot.panels(pairs, titles, [partial(draw, 0), partial(draw, 1)], partial(draw, 1))
    return [plot.Section("Mobility", figure, " ".join(caption) + case.pairs_note)]


def plot_by_run(ax: "Axes", values: list[float], label: str) -> None:
    """The last value is that of the fresh run."""
    is_second_round = len(ax.lines) >= 20  # of the ten colours, with two lines each
    style = "o" * (len(values) <= 30) + ("--" if is_second_round else "-")
    (line,) = ax.plot(values[:-1], style, markersize=4, label=label)
    ax.plot(len(values) - 1, values[-1], "*", markersize=11, color=line.get_color())
    ax.set_xlabel("GLD run")
    ax.locator_params("x", nbins=8, integer=True)
