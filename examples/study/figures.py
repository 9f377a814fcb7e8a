"""The paper's figures of the reconstruction, from the colloid correlations that come with pygld.

As in the paper, Ks is held fixed, the start is the dilute limit, and many-body runs correct it.
In place of an isolated colloid's kernel, Ks is that of pygld's default model.
"""

import argparse
from pathlib import Path

import numpy as np
from command import new_parser, on_root, output_folder, positive, report, run
from fitting import fit_options, reference_model
from plots import (
    BLUE,
    GREEN,
    ORANGE,
    at_distance,
    draw_curve,
    draw_target,
    in_bin,
    legend,
    new_figure,
    two_bins,
    unit,
)

import pygld


def draw_correlations(model: pygld.Model, path: Path) -> None:
    """The paper's Figs. 1 and 3."""
    target, dilute = model.target, model.iterations[0].correlations
    figure, panels = new_figure(2, 2)
    for line, name in zip(panels, ("auto_par", "cross_par"), strict=True):
        for axes, row in zip(line, two_bins(target), strict=True):
            draw_target(axes, target, name, row)
            draw_curve(axes, dilute, name, row, color=ORANGE, linestyle="--", label="dilute limit")
            draw_curve(axes, model.final.correlations, name, row, color=BLUE, label="many-body")
    legend(panels[0, 0])
    figure.savefig(path)


def draw_kernels(model: pygld.Model, path: Path) -> None:
    """The lower panel of the paper's Fig. 2, and its Fig. 4 without the theory."""
    target, t = model.target, model.kernel.t
    figure, panels = new_figure(2, 2)
    tables = (
        ("dks_par", r"$\Delta K^\mathrm{s}_\parallel$"),
        ("kp_par", r"$K^\mathrm{p}_\parallel$"),
    )
    for line, (table, symbol) in zip(panels, tables, strict=True):
        for axes, row in zip(line, two_bins(target), strict=True):
            dilute = in_bin(model.iterations[0].kernel, table, row)
            final, error = (in_bin(k, table, row) for k in (model.kernel, model.kernel_error))
            axes.plot(t, dilute, color=ORANGE, linestyle="--", label="dilute limit")
            axes.plot(t, final, color=BLUE, label="many-body")
            axes.fill_between(t, final - error, final + error, color=BLUE, alpha=0.2, linewidth=0)
            axes.set(xlabel=f"t ({unit(target, 't')})", ylabel=f"{symbol} ({unit(target, 'K')})")
            axes.set_title(at_distance(target, target.r[row]), fontsize="medium")
    legend(panels[0, 0])
    figure.savefig(path)


def draw_convergence(models: list[pygld.Model], path: Path) -> None:
    """The upper panels of the paper's Fig. 2, as the rms over all distances and times."""
    figure, panels = new_figure(1, 3)
    measures = {
        "vacf_rms": "VACF",
        "auto_rms": "autocorrelations",
        "cross_rms": "cross-correlations",
    }
    for axes, (name, title) in zip(panels, measures.items(), strict=True):
        for model, colour in zip(models, (BLUE, GREEN), strict=True):
            values = [getattr(iteration, name) for iteration in model.iterations]
            axes.plot(values, "o-", color=colour, markersize=4, label=model.method)
        axes.set(xlabel="iteration", ylabel="rms of GLD - MD, over C(0)", ylim=(0, None))
        axes.set_title(title, fontsize="medium")
        axes.xaxis.get_major_locator().set_params(integer=True)
    legend(panels[0])
    figure.savefig(path)


def draw_boltzmann(model: pygld.Model, path: Path) -> None:
    """The paper's Fig. 6."""
    target, potential = model.target, model.potential
    figure, (structure, energy) = new_figure(1, 2)
    r, seen = target.rdf_r, target.rdf > 0
    structure.fill_between(
        r, target.rdf - target.rdf_err, target.rdf + target.rdf_err, color="0.75", label="MD"
    )
    structure.plot(r, model.rdf_iterations[0], color=ORANGE, linestyle="--", label="iteration 0")
    last = len(model.rdf_iterations) - 1
    structure.plot(r, model.rdf_iterations[last], color=BLUE, label=f"iteration {last}")
    structure.set(ylabel="g(r)", ylim=(0, None))
    energy.plot(r[seen], -np.log(target.rdf[seen]), ".", color="0.6", label="-ln g(r) of the MD")
    energy.plot(potential.r, potential.energy / target.kT, color=BLUE, label="pair potential")
    energy.set(ylabel="U / kT", ylim=(-2.5, 4))
    for axes in (structure, energy):
        axes.set(xlabel=f"r ({unit(target, 'r')})", xlim=(0.8 * r[seen][0], r[-1]))
        legend(axes)
    figure.savefig(path)


def main(args: argparse.Namespace) -> int:
    folder = output_folder(args, "figures")
    default = reference_model(args)
    target = default.target
    options = {"self_kernel": default.kernel, "potential": default.potential, **fit_options(args)}
    newton = pygld.reconstruct(target, folder / "newton", max_iterations=args.runs, **options)
    # One sweep of the filter over all lags, and a run that tests its last update
    sweep = int(np.ceil(2 * target.t[-1] / args.t_cor)) + 1
    options |= {"method": "imrv", "t_cor": args.t_cor, "max_iterations": sweep}
    imrv = pygld.reconstruct(target, folder / "imrv", **options)

    def draw() -> None:
        draw_correlations(newton, folder / "correlations.png")
        draw_kernels(newton, folder / "kernels.png")
        draw_convergence([newton, imrv], folder / "convergence.png")
        draw_boltzmann(default, folder / "boltzmann.png")

    on_root(draw)
    kernels = {
        "dilute limit": (0, newton.iterations[0]),
        "imrv": (len(imrv.iterations), imrv.final),
        "newton": (len(newton.iterations), newton.final),
        "default, with Ks fitted": (len(default.iterations), default.final),
    }
    measures = ("residual", "vacf_rms", "auto_rms", "cross_rms")
    rows = [
        {"kernel": name, "gld_runs": runs, **{key: getattr(test, key) for key in measures}}
        for name, (runs, test) in kernels.items()
    ]
    report(folder, rows)
    return 0


if __name__ == "__main__":
    parser = new_parser(__doc__)
    add = parser.add_argument
    add("--runs", type=positive(int), default=8, help="the most GLD runs of the method newton")
    add("--t-cor", type=positive(float), default=0.05, help="the width of IMRV's filter")
    run(parser, main, runs=2, t_cor=5.0)
