"""What memory adds: a GLD model against Langevin dynamics with the same diffusion constant.

Both have the same pair potential. The Langevin friction is adjusted until the Green-Kubo integrals
of the two agree after four memory times.
"""

import argparse
import contextlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from command import log, new_parser, on_root, open_lammps, output_folder, positive, report, run
from fitting import add_model_flag, model_folder
from plots import BLUE, ORANGE, draw_curve, draw_target, legend, new_figure, two_bins, unit
from scipy.integrate import cumulative_trapezoid

import pygld

MEMORY_TIMES = 4


@dataclass(frozen=True)
class Dynamics:
    """`pairs` is on the target's grids, and `long` is the VACF for MEMORY_TIMES as long."""

    pairs: pygld.Correlations
    long: pygld.Correlations
    duration: float

    @property
    def diffusion(self) -> float:
        return float(green_kubo(self.long)[-1])

    @property
    def diffusion_error(self) -> float:
        """The integral to t, from n velocities over a time T, has the variance 4 D^2 t / (n T)."""
        velocities = self.long.particles * self.long.dimension
        return self.diffusion * float(np.sqrt(4 * self.long.t[-1] / (velocities * self.duration)))


def green_kubo(data: pygld.Correlations) -> np.ndarray:
    """D(t), the integral of the VACF up to t."""
    return cumulative_trapezoid(data.vacf, data.t, initial=0)


def measure(
    model: Path, target: pygld.Correlations, args: argparse.Namespace, damp: float | None = None
) -> Dynamics:
    """Run the model's own in.gld. With `damp`, M over the friction, fix langevin takes over."""
    edges, tmax = target.r_edges, target.t[-1]
    common = {"dt": target.dt, "units": target.units, "rdf_rmax": 0}
    bins = {"rmin": edges[0], "rmax": edges[-1], "dr": edges[1] - edges[0]}
    pairs = pygld.Correlator(tmax=tmax, stride=5, **bins, **common)
    long = pygld.Correlator(tmax=MEMORY_TIMES * tmax, rmax=0, **common)
    with contextlib.chdir(model), open_lammps(steps=0, seed=args.seed) as lmp:
        lmp.file("in.gld")
        if damp is not None:
            temperature = target.kT / lmp.extract_global("boltz")
            lmp.commands_string(f"""
                thermo_style one
                unfix gld
                fix move all nve
                fix bath all langevin {temperature!r} {temperature!r} {damp!r} {args.seed}
                {"fix plane all enforce2d" if target.dimension == 2 else ""}
                run {round(10 * damp / target.dt)}
            """)
        for _ in range(args.steps):
            lmp.command("run 1 pre no post no")
            pairs.add_lammps(lmp)
            long.add_lammps(lmp)
    return Dynamics(pairs.result(warn=False), long.result(warn=False), args.steps * target.dt)


def draw(target: pygld.Correlations, models: dict[str, Dynamics], path: Path) -> None:
    figure, (vacf, cross, diffusion) = new_figure(1, 3)
    near = two_bins(target)[0]
    draw_target(vacf, target, "vacf")
    draw_target(cross, target, "cross_par", near)
    diffusion.plot(target.t, green_kubo(target), color="0.75", linewidth=4)
    for (name, dynamics), colour in zip(models.items(), (BLUE, ORANGE), strict=True):
        draw_curve(vacf, dynamics.pairs, "vacf", color=colour, label=name)
        draw_curve(cross, dynamics.pairs, "cross_par", near, color=colour)
        diffusion.plot(dynamics.long.t, green_kubo(dynamics.long), color=colour)
    diffusion.set(xlabel=f"t ({unit(target, 't')})", ylabel=f"D(t) ({unit(target, 'D')})")
    diffusion.ticklabel_format(axis="y", scilimits=(-2, 4))
    legend(vacf)
    figure.savefig(path)


def compare(target: pygld.Correlations, dynamics: Dynamics) -> dict[str, float]:
    """D, and the rms differences from the MD over C(0). Bins count by their number of pairs."""
    seen, scale = dynamics.pairs, target.vacf[0]
    cross = np.mean((seen.cross_par - target.cross_par) ** 2, axis=1)
    return {
        "diffusion": dynamics.diffusion,
        "diffusion_error": dynamics.diffusion_error,
        "vacf_rms": float(np.sqrt(np.mean((seen.vacf - target.vacf) ** 2)) / scale),
        "cross_par_rms": float(np.sqrt(np.average(cross, weights=target.counts)) / scale),
    }


def main(args: argparse.Namespace) -> int:
    folder = output_folder(args, "markovian")
    model = model_folder(args)
    target = pygld.read_correlations(model / "target.npz")
    if not target.r.size:
        raise pygld.InputError(f"{model} has no pair correlations to compare")
    if args.steps < (least := 2 * MEMORY_TIMES * target.t.size):
        raise pygld.InputError(f"--steps must be {least} or more for this model's memory time")
    log.info("GLD")
    gld = measure(model, target, args)
    # A free particle has D = C(0) damp. Collisions lower D, which the second run makes up for.
    log.info("Langevin dynamics")
    damp = gld.diffusion / float(target.vacf[0])
    damp *= gld.diffusion / measure(model, target, args, damp).diffusion
    models = {"GLD": gld, "Langevin": measure(model, target, args, damp)}

    on_root(lambda: draw(target, models, folder / "markovian.png"))
    rows = [{"model": name, **compare(target, dynamics)} for name, dynamics in models.items()]
    report(folder, rows, langevin_damp=damp)
    return 0


if __name__ == "__main__":
    parser = new_parser(__doc__)
    add_model_flag(parser)
    parser.add_argument("--steps", type=positive(int), default=4000, help="of each run")
    run(parser, main, steps=1200)
