"""What the log and the report say of a tabulated kernel, and its figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .. import _plotting as plot
from .._correlation.views import Correlations
from .._fit.results import Iteration, Model
from .._model.numbers import Array
from .._model.units import unit_system
from .._observables.base import Case
from .._observables.vacf import VACF
from .._plotting import Section
from .._report.figures import mobility_sections, pair_kernel_figure, plot_by_run
from .kernel import Kernel
from .memory import TableMemory
from .spectrum import phase_grid, spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def summary(run: Iteration[Kernel]) -> str:
    text = f"residual {run.residual:.2f} error bars, VACF {run.vacf_rms:.4f}"
    if run.cross_rms:
        text += f", cross {run.cross_rms:.4f}, auto {run.auto_rms:.4f}"
    text += f" of C(0); temperature {run.temperature_ratio - 1:+.1%}"
    if run.kernel.r is not None:
        text += f"; lowest eigenvalue {run.lowest_eigenvalue:.2f}"
    return text


def headline(model: Model[Kernel]) -> str:
    final, outcome = model.final, "meets the target within the error bars"
    if not final.within_errors:
        outcome = f"misses the target by {final.residual:.2f} error bars"
    sentences = ["<b>Dilute limit, not iterated.</b>"] * (model.method == "volterra")
    sentences.append(f"A fresh GLD run {outcome}.")
    if model.converged and not final.within_errors:
        sentences.append("The fit's own run of this kernel met it, and two runs differ by chance.")
    if final.indefinite_steps:
        sentences.append(f"Its memory matrix was not positive in {final.indefinite_steps} steps.")
    return " ".join(sentences)


def details(model: Model[Kernel]) -> list[tuple[str, str]]:
    kernel, final, target, run = model.kernel, model.final, model.target, model.final.correlations
    assert isinstance(target, Correlations) and isinstance(run, Correlations)
    system = unit_system(kernel.units)
    of_d = system.symbol(length=2, time=-1)
    grid = f"a table with {kernel.ks.size} lags of {system.text(kernel.dt, time=1)}"
    differences = f"VACF {final.vacf_rms:.4f}"
    if final.cross_rms:
        differences += f", cross {final.cross_rms:.4f}, auto {final.auto_rms:.4f}"
    margin = "Ks is positive at every frequency"
    if kernel.r is not None:
        grid += f", and {kernel.r.size} distances from {kernel.r[0]:.4g} to "
        grid += system.text(kernel.r[-1], length=1)
        margin = (
            f"lowest eigenvalue {final.lowest_eigenvalue:.2f} of the self part; "
            f"{final.indefinite_steps} indefinite steps"
        )
    relative_error = np.sqrt(2 / (target.dimension * (run.particles or 1)))
    return [
        ("Memory", grid),
        ("Residual", f"{final.residual:.2f} error bars (rms)"),
        ("Difference from MD, rms over C(0)", differences),
        ("Positivity margin", margin),
        (
            f"Integral of the VACF to t = {system.text(target.t[-1], time=1)}, which is D without "
            "the later tail",
            f"MD {_green_kubo(target)} {of_d}; GLD {_green_kubo(run)} {of_d}",
        ),
        (
            "D from the displacements of the whole run",
            f"GLD {final.diffusion:.4g} ± {relative_error * final.diffusion:.2g} {of_d}",
        ),
    ]


def sections(model: Model[Kernel], case: Case) -> Iterator[Section]:
    kernel, error = model.kernel, model.kernel_error
    assert error is not None
    origin = (
        "resampling the blocks of the MD run" if case.md[VACF].blocks else "a model of the noise"
    )
    yield Section(
        "Self kernel",
        _self_kernel(kernel, error.ks),
        f"Bands are one standard error at the resolution of the fit, from {origin}. They do "
        "not cover ripples finer than the target resolves, which can double the true error.",
    )
    if kernel.r is not None:
        yield Section(
            "Pair kernels",
            pair_kernel_figure(case, {(0, 0): model.memory_kernel()}),
            "Bands are as for the self kernel, and include the choice of the smoothing and the "
            "misfit of the fresh run. They do not cover the fall to zero that is imposed on the "
            "last 15% of the lags. The colour scale is compressed.",
        )
    yield from mobility_sections(case, TableMemory(kernel).pair_frictions())


def convergence(model: Model[Kernel]) -> "Figure":
    figure, ((bars, plain, margin),) = plot.grid(1, 3, 3.0)
    series = [
        (bars, "residual", ""),
        (plain, "vacf_rms", "VACF"),
        (margin, "lowest_eigenvalue", ""),
    ]
    if model.final.cross_rms:
        series += [(plain, "cross_rms", "cross"), (plain, "auto_rms", "auto")]
    for ax, name, label in series:
        plot_by_run(ax, [getattr(run, name) for run in (*model.iterations, model.final)], label)
    bars.axhline(1, color="0.6", linestyle=":")
    plot.legend(plain)
    labels = ("residual / error bar", "rms difference / C(0)", "lowest eigenvalue / self part")
    for ax, label in zip((bars, plain, margin), labels, strict=True):
        ax.set(ylabel=label, ylim=(min(ax.get_ylim()[0], 0), 1.1 * ax.get_ylim()[1]))
    return figure


def _self_kernel(kernel: Kernel, error: Array) -> "Figure":
    from matplotlib.ticker import LogLocator

    figure, ((whole, tail, frequencies),) = plot.grid(1, 3, 3.0)
    late = slice(kernel.ks.size // 5, None)
    plot.self_kernel(whole, kernel.units, kernel.t, kernel.ks, error)
    plot.band(tail, kernel.t[late], kernel.ks[late], error[late], plot.GLD)
    plot.zero_line(tail)
    tail.set_xlabel(plot.time_label(kernel.units))
    tail.set_ylabel(plot.kernel_label("the tail of Ks", kernel.units))
    intervals = 8 * kernel.ks.size
    friction = spectrum(kernel.ks, intervals) * kernel.dt / 2
    friction = np.maximum(friction, 1e-9 * friction.max())
    frequencies.semilogy(phase_grid(intervals) / kernel.dt, friction, color=plot.GLD)
    frequencies.minorticks_off()
    frequencies.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(friction)) < 2 else (1,))
    )
    frequencies.yaxis.set_major_formatter("{x:g}")
    frequencies.set_xlabel(plot.label("angular frequency", kernel.units, time=-1))
    frequencies.set_ylabel(plot.label("friction", kernel.units, mass=1, time=-1))
    return figure


def _green_kubo(c: Correlations) -> str:
    """With the error from the blocks, or else its upper bound: all lags wrong the same way."""
    value, error = np.trapezoid(c.vacf, c.t), np.trapezoid(c.vacf_err, c.t)
    if c.blocks is not None and len(c.blocks) > 4:
        counts = c.blocks.vacf_counts
        deviations = np.trapezoid(c.blocks.vacf, c.t) - counts * value
        error = np.sqrt(np.sum(deviations**2) / (1 - 1 / counts.size)) / counts.sum()
    return f"{value:.4g} ± {error:.2g}" if error else f"{value:.4g}"
