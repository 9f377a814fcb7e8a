"""The structure with its pair potential, and the course of the fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._model.kernel import Kernel
from .._model.mixture import as_mixture
from .._model.potential import PairPotential, PairPotentials
from .._model.results import Iteration, Model
from . import plotting as plot
from .plotting import GLD, Pair


def _potential(model: Model[Any], pair: Pair) -> PairPotential | None:
    if isinstance(model.potential, PairPotentials):
        return model.potential[pair]
    return model.potential if isinstance(model.potential, PairPotential) else None


def structured_pairs(model: Model[Any]) -> list[Pair]:
    """The pairs of species to plot, of those that have a g(r) or a potential."""
    target = as_mixture(model.target)
    return plot.shown_pairs(
        model, "g(r)", lambda pair: target.pair(*pair).rdf.any() or _potential(model, pair)
    )


def structure(model: Model[Any]) -> Figure:
    target, run = as_mixture(model.target), as_mixture(model.final.correlations)

    def rdf(ax: Axes, pair: Pair) -> None:
        md, gld = target.pair(*pair), run.pair(*pair)
        plot.points(ax, md.rdf_r, md.rdf, md.rdf_err, 200)
        if len(target) == 1 and len(model.rdf_iterations) > 1:
            first = model.rdf_iterations[0].ravel()
            ax.plot(
                md.rdf_r, first, color="#56b4e9", linewidth=1, label="first Boltzmann iteration"
            )
        ax.plot(gld.rdf_r, gld.rdf, color=GLD, label="GLD")
        ax.set(xlabel=plot.distance_label(model), ylabel="g(r)")

    def energy(ax: Axes, pair: Pair) -> None:
        potential = _potential(model, pair)
        assert potential is not None
        reduced = potential.energy / target.kT
        plot.zero_line(ax)
        ax.plot(potential.r, reduced, color=GLD)
        ax.set(xlabel=plot.distance_label(model), ylabel="U(r) / kT", xlim=(0, None))
        ax.set_ylim(min(reduced.min(), 0) - 0.5, 6)

    pairs = structured_pairs(model)
    draws = [rdf] if target.rdf_r.size else []
    draws += [energy] if _potential(model, pairs[0]) else []
    return plot.panels(pairs, [plot.title(model, *pair) for pair in pairs], draws)


def convergence(model: Model[Any]) -> Figure:
    return (_table_runs if isinstance(model.kernel, Kernel) else _auxiliary_runs)(model)


def _series(ax: Axes, values: list[float], label: str) -> None:
    """The last value is that of the fresh run."""
    (line,) = ax.plot(values[:-1], "o-" if len(values) <= 30 else "-", markersize=4, label=label)
    ax.plot(len(values) - 1, values[-1], "*", markersize=11, color=line.get_color())
    ax.set_xlabel("GLD run")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))


def _table_runs(model: Model[Kernel]) -> Figure:
    figure, ((bars, plain, margin),) = plot.grid(1, 3, 3.0)
    series = [
        (bars, "residual", ""),
        (plain, "vacf_rms", "VACF"),
        (margin, "lowest_eigenvalue", ""),
    ]
    if model.final.cross_rms:
        series += [(plain, "cross_rms", "cross"), (plain, "auto_rms", "auto")]
    for ax, name, label in series:
        _series(ax, [getattr(run, name) for run in (*model.iterations, model.final)], label)
    bars.axhline(1, color="0.6", linestyle=":")
    plot.legend(plain)
    labels = ("residual / error bar", "rms difference / C(0)", "lowest eigenvalue / self part")
    for ax, label in zip((bars, plain, margin), labels, strict=True):
        ax.set(ylabel=label, ylim=(min(ax.get_ylim()[0], 0), 1.1 * ax.get_ylim()[1]))
    return figure


def _auxiliary_runs(model: Model[Any]) -> Figure:
    def worst(run: Iteration[Any], quantity: str) -> float:
        rows = [row for row in run.comparison if row.quantity == quantity]
        return max((abs(row.deviation) / row.tolerance for row in rows), default=np.nan)

    figure, ((ax,),) = plot.grid(1, 1, 3.2)
    ax.set_position(ax.get_position().shrunk(0.84, 1))  # room for the legend
    ax.axhspan(0, 1, color="#e8f5ee")
    for quantity in dict.fromkeys(row.quantity for row in model.comparison):
        _series(ax, [worst(run, quantity) for run in (*model.iterations, model.final)], quantity)
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(ylabel="difference / tolerance", ylim=(0, max(ax.get_ylim()[1], 2)))
    plot.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
