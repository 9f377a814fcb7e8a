"""The plots of the report. Each function returns a figure and touches no global state."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from .._model.arrays import Array
from .._model.correlations import Correlations
from .._model.kernel import PAIR_TABLES
from .._model.results import Model
from .._positivity.spectrum import phase_grid, spectrum

_WIDTH = 10.0  # inches
_TABLES = {"kp_par": "Kp ∥", "dks_par": "ΔKs ∥", "kp_perp": "Kp ⊥", "dks_perp": "ΔKs ⊥"}
_PAIRS = {
    "cross_par": "cross ∥",
    "cross_perp": "cross ⊥",
    "auto_par": "auto ∥",
    "auto_perp": "auto ⊥",
}
_MD, _GLD = "#222222", "#d55e00"


def _figure(rows: int, columns: int, height: float, **sharing: str) -> tuple[Figure, np.ndarray]:
    """The margins are fixed: a layout engine would take longer than all the drawing."""
    figure = Figure(figsize=(_WIDTH, height))
    margins = {"left": 0.08, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.3 / height}
    gaps = {
        "wspace": 0.12 if "sharey" in sharing else 0.3,
        "hspace": 0.12 if "sharex" in sharing else 0.3,
    }
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | gaps, **sharing)  # type: ignore[call-overload]
    for ax in axes.flat:
        ax.tick_params(labelsize=8)
        ax.locator_params(nbins=4)
        ax.ticklabel_format(scilimits=(-3, 4))
        ax.yaxis.get_offset_text().set_fontsize(8)
    return figure, axes


def _band(ax: Axes, x: Array, y: Array, error: Array, colour: object, label: str = "") -> None:
    ax.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
    ax.plot(x, y, color=colour, linewidth=1.4, label=label)


def _points(ax: Axes, x: Array, y: Array, error: Array | None, most: int = 26) -> None:
    some = slice(None, None, -(-x.size // most))
    bars = None if error is None else error[some]
    ax.errorbar(
        x[some], y[some], bars, fmt="o", color=_MD, markersize=2.5, linewidth=0.7, label="MD"
    )


def _spread(candidates: np.ndarray, count: int) -> np.ndarray:
    """A few of them, with more at short distances."""
    return candidates[
        np.unique(np.round(np.linspace(0, 1, count) ** 1.4 * (candidates.size - 1)).astype(int))
    ]


def shared_bins(model: Model) -> np.ndarray:
    return np.flatnonzero((model.target.counts > 0) & (model.final.correlations.counts > 0))


def vacf(model: Model) -> Figure:
    md, gld = model.target, model.final.correlations
    figure, ((curve, gap),) = _figure(1, 2, 3.2)
    _points(curve, md.t, md.vacf / md.vacf[0], md.vacf_err / md.vacf[0], 51)
    curve.plot(gld.t, gld.vacf / md.vacf[0], color=_GLD, label="GLD")
    curve.set(xlabel="t", ylabel="C(t) / C(0)")
    curve.legend(frameon=False)
    error = np.hypot(md.vacf_err, gld.vacf_err) / md.vacf[0]
    gap.fill_between(md.t, -error, error, color="0.85", label="error bar")
    gap.plot(md.t, (gld.vacf - md.vacf) / md.vacf[0], color=_GLD)
    gap.set(xlabel="t", ylabel="(GLD \u2212 MD) / C(0)")
    gap.legend(frameon=False)
    return figure


def pair_correlations(model: Model) -> Figure:
    md, gld = model.target, model.final.correlations
    filled = shared_bins(model)
    sound = filled[md.cross_par_err[filled].mean(axis=1) < 0.05 * md.vacf[0]]
    bins = _spread(sound if sound.size else filled, 4)
    figure, axes = _figure(4, bins.size, 7.5, sharex="all")

    def curve(c: Correlations, name: str, index: int) -> tuple[Array, Array]:
        values = getattr(c, name)[index] - (c.vacf if name.startswith("auto") else 0)
        return values / md.vacf[0], getattr(c, f"{name}_err")[index] / md.vacf[0]

    for row, (name, label) in zip(axes, _PAIRS.items(), strict=True):
        for ax, index in zip(row, bins, strict=True):
            ax.axhline(0, color="0.8", linewidth=0.6)
            _points(ax, md.t, *curve(md, name, index))
            _band(ax, gld.t, *curve(gld, name, index), _GLD, "GLD")
        row[0].set_ylabel(label + (" \u2212 VACF" if name.startswith("auto") else ""))
    for top, bottom, index in zip(axes[0], axes[-1], bins, strict=True):
        top.set_title(f"r = {md.r[index]:.3g}", fontsize=10)
        bottom.set_xlabel("t")
    axes[0, -1].legend(frameon=False, fontsize=8)
    return figure


def residuals(model: Model) -> Figure:
    md, gld = model.target, model.final.correlations
    figure, (axes,) = _figure(1, 4, 2.9, sharey="all")
    empty = np.ones((md.r.size, 1), dtype=bool)
    empty[shared_bins(model)] = False
    for ax, (name, label) in zip(axes, _PAIRS.items(), strict=True):
        error = np.hypot(getattr(md, f"{name}_err"), getattr(gld, f"{name}_err"))
        ratio = (getattr(gld, name) - getattr(md, name)) / np.maximum(error, 1e-9 * md.vacf[0])
        assert md.r_edges is not None
        extent = (0, md.t[-1], md.r_edges[0], md.r_edges[-1])
        ax.set_facecolor("0.7")
        image = ax.imshow(
            np.where(empty, np.nan, ratio),
            cmap="RdBu_r",
            vmin=-4,
            vmax=4,
            extent=extent,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        ax.set_title(label, fontsize=10)
        ax.set_xlabel("t")
    axes[0].set_ylabel("r")
    figure.colorbar(image, ax=axes, fraction=0.05, pad=0.02, label="(GLD \u2212 MD) / error bar")
    return figure


def self_kernel(model: Model) -> Figure:
    assert model.kernel_error is not None
    kernel, error = model.kernel, model.kernel_error.ks
    figure, ((whole, tail, waves),) = _figure(1, 3, 3.0)
    late = slice(kernel.ks.size // 5, None)
    _band(whole, kernel.t, kernel.ks, error, _GLD)
    _band(tail, kernel.t[late], kernel.ks[late], error[late], _GLD)
    for ax, label in ((whole, "Ks(t)"), (tail, "Ks(t), the tail")):
        ax.axhline(0, color="0.8", linewidth=0.6)
        ax.set(xlabel="t", ylabel=label)
    points = 8 * kernel.ks.size
    friction = spectrum(kernel.ks, points) * kernel.dt / 2
    friction = np.maximum(friction, 1e-9 * friction.max())
    waves.semilogy(phase_grid(points) / kernel.dt, friction, color=_GLD)
    waves.yaxis.set_minor_locator(NullLocator())
    waves.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(friction)) < 2 else (1,))
    )
    waves.yaxis.set_major_formatter("{x:g}")
    waves.set(xlabel="angular frequency", ylabel="friction")
    return figure


def pair_kernels(model: Model) -> Figure:
    kernel = model.kernel
    assert kernel.r is not None
    names = [name for name in PAIR_TABLES if getattr(kernel, name) is not None]
    figure, (curves, maps) = _figure(2, len(names), 5.6)
    nodes = _spread(np.arange(kernel.r.size), 4)
    colours = colormaps["viridis"](np.linspace(0, 0.85, nodes.size))
    for name, ax, below in zip(names, curves, maps, strict=True):
        table, error = getattr(kernel, name), getattr(model.kernel_error, name)
        for node, colour in zip(nodes, colours, strict=True):
            _band(ax, kernel.t, table[node], error[node], colour, f"r = {kernel.r[node]:.3g}")
        ax.set_title(_TABLES[name], fontsize=10)
        ax.set_xlabel("t")
        size = np.abs(table).max() or 1.0
        extent = (0, kernel.t[-1], kernel.r[0], kernel.r[-1])
        image = below.imshow(
            table,
            cmap="RdBu_r",
            norm=AsinhNorm(size / 20, -size, size),
            extent=extent,
            origin="lower",
            aspect="auto",
            interpolation="bilinear",
        )
        below.set_xlabel("t")
        ticks = size * np.array([-0.3, 0, 0.3])
        bar = figure.colorbar(image, ax=below, location="top", ticks=ticks, format="%.2g", pad=0.03)
        bar.ax.tick_params(labelsize=7)
        bar.ax.xaxis.set_minor_locator(NullLocator())
    curves[1].legend(frameon=False, fontsize=8)
    curves[0].set_ylabel("K(r, t)")
    maps[0].set_ylabel("r")
    return figure


def structure(model: Model) -> Figure:
    md, gld, potential = model.target, model.final.correlations, model.potential
    assert potential is not None
    figure, ((rdf, energy),) = _figure(1, 2, 3.2)
    if gld.rdf.size:
        _points(rdf, md.rdf_r, md.rdf, md.rdf_err, 200)
        if len(model.rdf_iterations) > 1:
            rdf.plot(
                md.rdf_r,
                model.rdf_iterations[0],
                color="#56b4e9",
                linewidth=1,
                label="first Boltzmann iteration",
            )
        rdf.plot(gld.rdf_r, gld.rdf, color=_GLD, label="GLD")
        rdf.legend(frameon=False, fontsize=8)
    rdf.set(xlabel="r", ylabel="g(r)")
    reduced = potential.energy / md.kT
    energy.axhline(0, color="0.8", linewidth=0.6)
    energy.plot(potential.r, reduced, color=_GLD)
    energy.set(
        xlabel="r", ylabel="U(r) / kT", xlim=(0, None), ylim=(min(reduced.min(), 0) - 0.5, 6)
    )
    return figure


def convergence(model: Model) -> Figure:
    figure, ((bars, plain, margin),) = _figure(1, 3, 3.0)
    series = [
        (bars, "residual", ""),
        (plain, "vacf_rms", "VACF"),
        (margin, "lowest_eigenvalue", ""),
    ]
    if model.final.cross_rms:
        series += [(plain, "cross_rms", "cross"), (plain, "auto_rms", "auto")]
    count = len(model.iterations)
    for ax, name, label in series:
        values = [getattr(iteration, name) for iteration in model.iterations]
        (line,) = ax.plot(values, "o-" if count < 30 else "-", markersize=4, label=label)
        ax.plot(count, getattr(model.final, name), "*", markersize=11, color=line.get_color())
    bars.axhline(1, color="0.6", linestyle=":")
    plain.legend(frameon=False, fontsize=8)
    labels = ("residual / error bar", "rms difference / C(0)", "lowest eigenvalue / self part")
    for ax, label in zip((bars, plain, margin), labels, strict=True):
        ax.set(xlabel="GLD run", ylabel=label)
        ax.set_ylim(min(ax.get_ylim()[0], 0), 1.1 * ax.get_ylim()[1])
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure
