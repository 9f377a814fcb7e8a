"""The look of the study's figures, and the panels that several of them have."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pygld

# Distinct also with a weak sense of colour
BLUE, ORANGE, GREEN, PINK, SKY, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "0.35"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY)

_UNITS = {
    "lj": {"t": r"$\tau$", "r": r"$\sigma$", "K": r"$m/\tau^2$", "D": r"$\sigma^2/\tau$"},
    "real": {"t": "fs", "r": "Å", "K": "g/mol/fs²", "D": "Å²/fs"},
    "metal": {"t": "ps", "r": "Å", "K": "g/mol/ps²", "D": "Å²/ps"},
}
_NAMES = {
    "vacf": "VACF",
    "auto_par": r"$C^\mathrm{a}_\parallel$",
    "cross_par": r"$C^\mathrm{c}_\parallel$",
}


def unit(target: pygld.Correlations, quantity: str) -> str:
    return _UNITS.get(target.units, {}).get(quantity, f"{target.units} units")


def new_figure(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.6 * columns, 2.8 * rows), dpi=90, layout="constrained")
    return figure, figure.subplots(rows, columns)


def legend(axes: Axes, **options: Any) -> None:
    axes.legend(frameon=False, fontsize="small", **options)


def two_bins(target: pygld.Correlations) -> tuple[int, int]:
    """A near and a middle distance: for the colloids, those closest to the paper's 7.2 and 9."""
    return min(1, target.r.size - 1), min(max(round(0.3 * target.r.size), 2), target.r.size - 1)


def at_distance(target: pygld.Correlations, r: float) -> str:
    return f"r = {r:.3g} {unit(target, 'r')}"


def draw_curve(
    axes: Axes, data: pygld.Correlations, name: str, row: Any = ..., **style: Any
) -> None:
    """A correlation over C(0). `row` is the bin of a pair correlation."""
    axes.plot(data.t, getattr(data, name)[row] / data.vacf[0], **style)


def draw_target(
    axes: Axes, target: pygld.Correlations, name: str, row: Any = ..., label: str = "MD"
) -> None:
    """The MD correlation, as a band of one standard error to each side."""
    mean, error = (getattr(target, key)[row] / target.vacf[0] for key in (name, f"{name}_err"))
    axes.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    axes.fill_between(target.t, mean - error, mean + error, color="0.75", linewidth=2, label=label)
    axes.set(xlabel=f"t ({unit(target, 't')})", ylabel=f"{_NAMES[name]} / C(0)")
    if row is not ...:
        axes.set_title(at_distance(target, target.r[row]), fontsize="medium")


def draw_model(model: pygld.Model, path: Path) -> None:
    """The fresh run against the MD, and below it the model's structure and kernels."""
    target, fresh, kernel = model.target, model.final.correlations, model.kernel
    figure, (top, (structure, own, pair)) = new_figure(2, 3)
    near, middle = two_bins(target)
    panels = (("vacf", ...), ("cross_par", near), ("cross_par", middle))
    for axes, (name, row) in zip(top, panels, strict=True):
        draw_target(axes, target, name, row)
        draw_curve(axes, fresh, name, row, color=BLUE, label="GLD")
    legend(top[0])

    structure.plot(target.rdf_r, target.rdf, color="0.75", linewidth=3)
    structure.plot(fresh.rdf_r, fresh.rdf, color=BLUE)
    structure.set(xlabel=f"r ({unit(target, 'r')})", ylabel="g(r)")
    own.plot(kernel.t, kernel.ks, color=BLUE)
    if kernel.r is not None:
        for row, colour in ((near, ORANGE), (middle, GREEN)):
            label = at_distance(target, target.r[row])
            pair.plot(kernel.t, in_bin(kernel, "kp_par", row), color=colour, label=label)
        legend(pair)
    for axes, symbol in ((own, r"$K^\mathrm{s}$"), (pair, r"$K^\mathrm{p}_\parallel$")):
        axes.set(xlabel=f"t ({unit(target, 't')})", ylabel=f"{symbol} ({unit(target, 'K')})")
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
    figure.savefig(path)


def in_bin(kernel: pygld.Kernel, table: str, row: int) -> np.ndarray:
    """A pair table at the centre of a bin. A fitted kernel's nodes are the edges of the bins."""
    return getattr(kernel, table)[row : row + 2].mean(axis=0)
