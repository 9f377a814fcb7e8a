"""The memory kernels of a tabulated and of an auxiliary model."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from scipy.integrate import cumulative_trapezoid

from .._model.arrays import Array
from .._model.auxiliary import AuxiliaryModel
from .._model.kernel import PAIR_TABLES, Kernel
from .._model.mixture import as_mixture
from .._model.results import Model
from .._positivity.spectrum import phase_grid, spectrum
from . import plotting as plot
from .plotting import GLD, Pair

_LABELS = ("Kp ∥", "ΔKs ∥", "Kp ⊥", "ΔKs ⊥")


def self_kernel(model: Model[Any]) -> Figure:
    return (_tabulated_self if isinstance(model.kernel, Kernel) else _auxiliary_self)(model)


def _tabulated_self(model: Model[Kernel]) -> Figure:
    assert model.kernel_error is not None
    kernel, error = model.kernel, model.kernel_error.ks
    figure, ((whole, tail, frequencies),) = plot.grid(1, 3, 3.0)
    late = slice(kernel.ks.size // 5, None)
    plot.band(whole, kernel.t, kernel.ks, error, GLD)
    plot.band(tail, kernel.t[late], kernel.ks[late], error[late], GLD)
    for ax, label in ((whole, "Ks(t)"), (tail, "Ks(t), the tail")):
        plot.zero_line(ax)
        ax.set(xlabel=plot.time_label(model), ylabel=label)
    intervals = 8 * kernel.ks.size
    friction = spectrum(kernel.ks, intervals) * kernel.dt / 2
    friction = np.maximum(friction, 1e-9 * friction.max())
    frequencies.semilogy(phase_grid(intervals) / kernel.dt, friction, color=GLD)
    frequencies.yaxis.set_minor_locator(NullLocator())
    frequencies.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(friction)) < 2 else (1,))
    )
    frequencies.yaxis.set_major_formatter("{x:g}")
    frequencies.set(xlabel="angular frequency", ylabel="friction")
    return figure


def _atom_type(model: Model[Any], name: str) -> int:
    return as_mixture(model.target).species.index(name) + 1


def _auxiliary_self(model: Model[AuxiliaryModel]) -> Figure:
    memory, target = model.kernel, model.target

    def curve(ax: Axes, name: str) -> tuple[Array, Array]:
        kind = _atom_type(model, name)
        end = np.clip(memory.memory_time(kind), 10 * target.dt, 100 * target.t[-1])
        t = np.r_[0, np.geomspace(target.dt / 20, end, 300)]
        ks = memory.self_kernel(t, kind)
        plot.time_axis(ax, model, t, ks)
        plot.zero_line(ax)
        return t, ks

    def kernel(ax: Axes, name: str) -> None:
        ax.plot(*curve(ax, name), color=GLD)
        ax.set_ylabel("Ks(t)")

    def integral(ax: Axes, name: str) -> None:
        t, ks = curve(ax, name)
        ax.plot(t, cumulative_trapezoid(ks, t, initial=0), color=GLD)
        ax.set_ylabel("friction: the integral up to t")

    names = plot.shown_species(model)
    return plot.panels(names, [plot.title(model, name) for name in names], [kernel, integral])


def coupled_pairs(model: Model[Any]) -> list[Pair]:
    """The pairs of species to plot, of those that have pair memory."""

    def has_memory(pair: Pair) -> bool:
        if isinstance(model.kernel, Kernel):
            return model.kernel.r is not None
        return tuple(_atom_type(model, name) for name in pair) in model.kernel.pair_coupling

    return plot.shown_pairs(model, "cross-correlation", has_memory)


def _pair_tables(model: Model[Any], pair: Pair) -> tuple[Array, Array, Array, Array]:
    """r, t, and the kernels [table, r, t] with their errors."""
    memory = model.kernel
    if isinstance(memory, Kernel):
        assert memory.r is not None
        names = [name for name in PAIR_TABLES if getattr(memory, name) is not None]
        tables, errors = (
            np.array([getattr(kernel, name) for name in names])
            for kernel in (memory, model.kernel_error)
        )
        return memory.r, memory.t, tables, errors
    types = _atom_type(model, pair[0]), _atom_type(model, pair[1])
    nodes = memory.pair_coupling[types].r
    r = np.linspace(nodes[0], np.nextafter(nodes[-1], 0), 60)
    t = np.linspace(0, model.target.t[-1], 200)
    tables = memory.pair_kernels(r, t, types)
    return r, t, tables, np.zeros_like(tables)


def pair_kernels(model: Model[Any]) -> Figure:
    """Curves at a few distances for each pair of species. One species also gets maps."""
    pairs, alone = coupled_pairs(model), len(as_mixture(model.target)) == 1
    data = [_pair_tables(model, pair) for pair in pairs]
    rows = len(pairs) + alone
    figure, axes = plot.grid(rows, len(data[0][2]), 5.8 if alone else 0.5 + 2.2 * rows)
    for row, pair, (r, t, tables, errors) in zip(axes, pairs, data, strict=False):
        nodes = plot.spread(np.arange(max(r.size - 1, 1)), 4)
        colours = colormaps["viridis"](np.linspace(0, 0.85, nodes.size))
        for ax, label, table, error in zip(row, _LABELS, tables, errors, strict=False):
            plot.zero_line(ax)
            for node, colour in zip(nodes, colours, strict=True):
                plot.band(ax, t, table[node], error[node], colour, f"r = {r[node]:.3g}")
            ax.set_title(label, fontsize=10)
            ax.set_xlabel(plot.time_label(model))
        plot.legend(row[1])
        row[0].set_ylabel(plot.title(model, *pair) or "K(r, t)", parse_math=False)
    if alone:
        r, t, tables, _ = data[0]
        for ax, table in zip(axes[1], tables, strict=True):
            _map(figure, ax, table, (0, t[-1], r[0], r[-1]))
            ax.set_xlabel(plot.time_label(model))
        axes[1, 0].set_ylabel(plot.distance_label(model))
    return figure


def _map(figure: Figure, ax: Axes, table: Array, extent: tuple[float, float, float, float]) -> None:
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
    bar.ax.xaxis.set_minor_locator(NullLocator())
