"""The README's figure: the demo's model and Langevin dynamics, both against the MD.

    pygld demo --memory auxiliary
    python examples/demo_figure.py pygld-demo -o docs/figures/demo.png

The model's curves are those of the fit's fresh run. Langevin dynamics runs with the same pair
potential, and with the friction kT/D that gives a free particle the MD's long-time D.
"""

import argparse
import contextlib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pygld

DIFFUSIVE_TIMES = (20.0, 40.0)  # between these, the slope of the MD's MSD gives D
DISTANCE = 7.5  # of the pairs whose cross-correlation is drawn
BLUE, ORANGE = "#0072b2", "#d55e00"


def langevin_run(folder: Path, md: pygld.Correlations, steps: int) -> pygld.Correlations:
    """Run the folder's system with `fix langevin` in place of the memory."""
    assert md.transport is not None
    damping_time = md.transport.diffusion(*DIFFUSIVE_TIMES)[0] * md.mass / md.kT
    correlator = pygld.Correlator.like(md, stride=5, currents=False)
    with contextlib.chdir(folder), pygld.open_lammps(variables={"steps": 0}) as lmp:
        lmp.file("in.gld")
        lmp.commands_string(f"""
            thermo_style one
            unfix gld
            fix move all nve
            fix bath all langevin {md.kT} {md.kT} {damping_time} 1
            timestep {md.dt}
            run 200
        """)
        for _ in range(steps):
            lmp.command("run 1 pre no post no")
            correlator.add_lammps(lmp)
    return correlator.result(warn=False)


def draw(md: pygld.Correlations, model: pygld.Correlations, langevin: pygld.Correlations) -> Figure:
    """The VACF and one cross-correlation, over the MD's C(0)."""
    figure = Figure(figsize=(8.4, 3.0), dpi=110, layout="constrained")
    single, pair = figure.subplots(1, 2)
    near, scale = np.abs(md.r - DISTANCE).argmin(), md.vacf[0]
    for axes, name, row in (single, "vacf", ...), (pair, "cross_par", near):
        mean, error = (getattr(md, key)[row] / scale for key in (name, f"{name}_err"))
        axes.axhline(0, color="0.85", linewidth=0.8, zorder=0)
        axes.errorbar(md.t, mean, error, fmt="o", color="0.3", ms=3, elinewidth=0.5, label="MD")
        for run, label, colour, style in (
            (model, "pygld's model", BLUE, "-"),
            (langevin, "Langevin dynamics", ORANGE, "--"),
        ):
            curve = getattr(run, name)[row] / scale
            axes.plot(run.t, curve, style, color=colour, linewidth=2, label=label, zorder=3)
        axes.set(xlabel=r"time / $\tau$", xlim=(0, md.t[-1]))
        axes.spines[["top", "right"]].set_visible(False)
    single.set(title="One colloid", ylabel="velocity autocorrelation")
    pair.set(
        title=rf"Two colloids, {md.r[near]:.2g} $\sigma$ apart", ylabel="velocity cross-correlation"
    )
    single.legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="that of pygld demo --memory auxiliary")
    parser.add_argument("-o", "--output", type=Path, default="demo.png")
    parser.add_argument("--steps", type=int, default=20_000, help="of the Langevin run")
    args = parser.parse_args()
    md = pygld.read_correlations(args.folder / "target.npz")
    model = pygld.read_correlations(args.folder / "fresh.npz")
    draw(md, model, langevin_run(args.folder, md, args.steps)).savefig(args.output)


if __name__ == "__main__":
    main()
