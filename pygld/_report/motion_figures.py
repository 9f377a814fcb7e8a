"""The MD's dynamics against those of the fresh run: of one particle, of pairs, and collective."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._fit.comparison import SHELLS, USELESS_ERROR
from .._fit.diffusion import diffusive_regime, transport_of
from .._model.arrays import Array
from .._model.correlations import Correlations
from .._model.mixture import Mixture, as_mixture
from .._model.packing import mass_current_weights
from .._model.results import Model
from .._model.transport import Transport
from . import plotting as plot
from .plotting import GLD, MINUS, SECOND, Pair

_PAIRS = {
    "cross_par": "cross ∥",
    "cross_perp": "cross ⊥",
    "auto_par": "auto ∥",
    "auto_perp": "auto ⊥",
}


def _both(model: Model[Any]) -> tuple[Mixture, Mixture]:
    return as_mixture(model.target), as_mixture(model.final.correlations)


def vacf(model: Model[Any]) -> Figure:
    target, run = _both(model)

    def curves(ax: Axes, name: str) -> None:
        md, gld = target[name], run[name]
        plot.time_axis(ax, model, md.t, md.vacf)
        plot.zero_line(ax)
        plot.points(ax, md.t, md.vacf / md.vacf[0], md.vacf_err / md.vacf[0], 51)
        ax.plot(gld.t, gld.vacf / gld.vacf[0], color=GLD, label="GLD")
        ax.set_ylabel("C(t) / C(0)")

    def difference(ax: Axes, name: str) -> None:
        md, gld = target[name], run[name]
        plot.time_axis(ax, model, md.t, md.vacf)
        error = np.hypot(md.vacf_err / md.vacf[0], gld.vacf_err / gld.vacf[0])
        ax.fill_between(md.t, -error, error, color="0.85")
        ax.plot(md.t, gld.vacf / gld.vacf[0] - md.vacf / md.vacf[0], color=GLD)
        ax.set_ylabel(f"GLD {MINUS} MD")

    names = plot.shown_species(model)
    return plot.panels(names, [plot.title(model, name) for name in names], [curves, difference])


def displacement(model: Model[Any]) -> Figure:
    target, run = _both(model)

    def prepare(ax: Axes, name: str) -> tuple[Transport, Transport, float]:
        """Shade the times that define D. Both curves end where the shorter does."""
        md, gld = transport_of(target[name]), transport_of(run[name])
        stop = min(diffusive_regime(target[name]).stop, gld.t[-1])
        ax.set_xscale("log")
        ax.axvspan(stop / 2, stop, color="0.92", linewidth=0)
        ax.set_xlabel(plot.time_label(model))
        return md, gld, min(md.t[-1], gld.t[-1], 8 * stop)

    def msd(ax: Axes, name: str, over_time: bool = False) -> None:
        md, gld, end = prepare(ax, name)
        for transport, is_md in ((md, True), (gld, False)):
            shown = (transport.t > 0) & (transport.t <= end) & (transport.msd > 0)
            t = transport.t[shown]
            scale = 2 * transport.dimension * t if over_time else 1
            curve = t, transport.msd[shown] / scale, transport.msd_err[shown] / scale
            if t.size and is_md:
                plot.points(ax, *curve)
            elif t.size:
                plot.band(ax, *curve, GLD, "GLD")
        if over_time:
            ax.set_ylabel(f"MSD / {2 * md.dimension} t")
        else:
            ax.set(yscale="log", ylabel="MSD")
        ax.minorticks_off()

    def slope(ax: Axes, name: str) -> None:
        md, gld, end = prepare(ax, name)
        stops = np.geomspace(min(2 * target.dt, end), end, 24)
        plot.points(ax, stops, *np.transpose([md.diffusion(t / 2, t) for t in stops]))
        values, errors = np.transpose([gld.diffusion(t / 2, t) for t in stops])
        plot.band(ax, stops, values, errors, GLD)
        ax.set(ylabel="D from the slope, t/2 to t", ylim=(min(ax.get_ylim()[0], 0), None))
        ax.minorticks_off()

    names = plot.shown_species(model)
    titles = [plot.title(model, name) for name in names]
    return plot.panels(names, titles, [msd, slope], lambda ax, name: msd(ax, name, True))


def currents(model: Model[Any]) -> Figure:
    """Those of the mass current of all species together, as in the comparison."""
    md, gld = _both(model)
    assert md.currents is not None and gld.currents is not None
    weights = mass_current_weights(md)
    products = np.outer(weights, weights) / (weights**2 @ [md[name].vacf[0] for name in md])
    unlike_twice = 2 - np.eye(len(md))  # C_ab and C_ba are one measurement
    lags = min(md.t.size, md.currents.t.size, gld.currents.t.size)
    t, shells = md.currents.t[:lags], md.currents.k[:SHELLS]

    def curve(measured: Mixture, mode: str, shell: int) -> tuple[Array, Array]:
        values, errors = (
            getattr(measured.currents, name)[shell, ..., :lags] for name in (mode, f"{mode}_err")
        )
        variance = np.tensordot(unlike_twice * products**2, errors**2)
        return np.tensordot(products, values), np.sqrt(variance)

    figure, axes = plot.grid(2, shells.size, 4.6, sharex="all", sharey="row")
    for row, mode, label in zip(
        axes, ("transverse", "longitudinal"), ("shear", "sound"), strict=True
    ):
        for shell, ax in enumerate(row):
            plot.zero_line(ax)
            plot.points(ax, t, *curve(md, mode, shell))
            plot.band(ax, t, *curve(gld, mode, shell), GLD, "GLD")
        row[0].set_ylabel(f"{mode} ({label})")
    for top, bottom, k in zip(*axes, shells, strict=True):
        top.set_title(f"k = {k:.3g}", fontsize=10)
        bottom.set_xlabel(plot.time_label(model))
    plot.legend(axes[0, -1])
    return figure


def _shared_bins(model: Model[Any], pair: Pair) -> np.ndarray:
    md, gld = (measured.pair(*pair) for measured in _both(model))
    if md.r.size != gld.r.size:
        return np.zeros(0, dtype=int)
    return np.flatnonzero((md.counts > 0) & (gld.counts > 0))


def measured_pairs(model: Model[Any]) -> list[Pair]:
    """The pairs of species to plot, of those that met both in the MD and in the fresh run."""
    return plot.shown_pairs(model, "cross-correlation", lambda pair: _shared_bins(model, pair).size)


def _shown_bins(model: Model[Any], pair: Pair, scale: float) -> np.ndarray:
    filled = _shared_bins(model, pair)
    errors = as_mixture(model.target).pair(*pair).cross_par_err[filled].mean(axis=1)
    precise = filled[errors < USELESS_ERROR / 3 * scale]
    return plot.spread(precise if precise.size else filled, 4)


def pair_correlations(model: Model[Any]) -> Figure:
    target, run = _both(model)
    if len(target) > 1:
        return _cross_correlations(model)
    [pair] = measured_pairs(model)
    md, gld = target.pair(*pair), run.pair(*pair)
    bins = _shown_bins(model, pair, md.vacf[0])
    figure, axes = plot.grid(4, bins.size, 7.5, sharex="all")

    def curve(c: Correlations, name: str, index: int) -> tuple[Array, Array]:
        values = getattr(c, name)[index] - (c.vacf if name.startswith("auto") else 0)
        return values / md.vacf[0], getattr(c, f"{name}_err")[index] / md.vacf[0]

    for row, (name, label) in zip(axes, _PAIRS.items(), strict=True):
        for ax, index in zip(row, bins, strict=True):
            plot.zero_line(ax)
            plot.points(ax, md.t, *curve(md, name, index))
            plot.band(ax, gld.t, *curve(gld, name, index), GLD, "GLD")
        row[0].set_ylabel(label + (f" {MINUS} VACF" if name.startswith("auto") else ""))
    for top, bottom, index in zip(axes[0], axes[-1], bins, strict=True):
        top.set_title(f"r = {md.r[index]:.3g}", fontsize=10)
        bottom.set_xlabel(plot.time_label(model))
    plot.legend(axes[0, -1])
    return figure


def _cross_correlations(model: Model[Any]) -> Figure:
    """A row for each pair of species, with the parallel and the perpendicular part together."""
    target, run = _both(model)
    pairs = measured_pairs(model)
    figure, axes = plot.grid(len(pairs), 4, 0.5 + 2.2 * len(pairs))
    for row, (a, b) in zip(axes, pairs, strict=True):
        scale = np.sqrt(target[a].vacf[0] * target[b].vacf[0])
        bins = _shown_bins(model, (a, b), scale)
        for ax, index in zip(row, bins, strict=False):
            plot.zero_line(ax)
            for name, colour in (("cross_par", GLD), ("cross_perp", SECOND)):
                md, gld = (
                    [getattr(c.pair(a, b), key)[index] / scale for key in (name, f"{name}_err")]
                    for c in (target, run)
                )
                plot.points(ax, target.t, md[0], md[1], color=colour, label="")
                ax.plot(run.t, gld[0], color=colour, linewidth=1.4, label=_PAIRS[name])
            ax.set_title(f"r = {target.r[index]:.3g}", fontsize=10)
            ax.set_xlabel(plot.time_label(model))
        row[0].set_ylabel(plot.title(model, a, b), parse_math=False)
        for ax in row[bins.size :]:
            ax.remove()
    plot.legend(axes[0, 0])
    return figure


def residuals(model: Model[Any]) -> Figure:
    """Maps in r and t: of all four correlations, or in a mixture of each pair's parallel part."""
    target, run = _both(model)
    pairs = measured_pairs(model)
    if len(target) == 1:
        maps = [(pairs[0], name, label) for name, label in _PAIRS.items()]
    else:
        maps = [(pair, "cross_par", plot.title(model, *pair)) for pair in pairs]
    assert target.r_edges is not None
    figure, (axes,) = plot.grid(1, len(maps), 2.9, sharey="all")
    for ax, (pair, name, label) in zip(axes, maps, strict=True):
        md, gld = target.pair(*pair), run.pair(*pair)
        error = np.hypot(getattr(md, f"{name}_err"), getattr(gld, f"{name}_err"))
        ratio = (getattr(gld, name) - getattr(md, name)) / np.maximum(error, 1e-9 * md.vacf[0])
        filled = np.isin(np.arange(md.r.size), _shared_bins(model, pair))
        ax.set_facecolor("0.7")
        image = ax.imshow(
            np.where(filled[:, None], ratio, np.nan),
            cmap="RdBu_r",
            vmin=-4,
            vmax=4,
            extent=(0, md.t[-1], target.r_edges[0], target.r_edges[-1]),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        ax.locator_params("x", nbins=12 // max(len(maps), 3))
        ax.set_title(label, fontsize=10 if len(maps) < 5 else 8, parse_math=False)
        ax.set_xlabel(plot.time_label(model))
    axes[0].set_ylabel(plot.distance_label(model))
    figure.colorbar(image, ax=axes, fraction=0.05, pad=0.02, label=f"(GLD {MINUS} MD) / error bar")
    return figure
