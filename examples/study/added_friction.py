"""Why the demo's dKs is negative, where the paper's and the theory's are positive.

First a known kernel, the theory's, is simulated and fitted again, which would show a wrong sign in
the fix or in the fit. With --dumps, the colloids of the MD are then sorted by whether they stick to
another, and fitted with bins that reach down to contact.
"""

import argparse
from pathlib import Path

import MDAnalysis
import numpy as np
from command import new_parser, on_root, output_folder, positive, report, run
from fitting import fit_options, reference_model
from suspension import CLOSEST, FRAME, MASS, hydrodynamic_radius, theory

import pygld

DISTANCE = 7.2
CONTACT = 6.0  # colloids closer than this have no solvent between them
NEAR = (CLOSEST, 7.8)  # the two bins around DISTANCE
LAG = 0.5  # by then the theory's echo has arrived


def row(name: str, kernel: pygld.Kernel, error: pygld.Kernel | None = None) -> dict[str, object]:
    node, lag = np.abs(kernel.r - DISTANCE).argmin(), round(LAG / kernel.dt)
    errors = [None, None] if error is None else error.dks_par[node, [0, lag]]
    return {
        "kernel": name,
        "dks_at_0": kernel.dks_par[node, 0],
        "error_at_0": errors[0],
        "dks_at_lag": kernel.dks_par[node, lag],
        "error_at_lag": errors[1],
        "integral": np.trapezoid(kernel.dks_par[node], kernel.t),
        "integral_at_first_node": np.trapezoid(kernel.dks_par[0], kernel.t),
    }


def sums_by_company(dump: Path) -> np.ndarray:
    """Sums [(all, not stuck), (all, with a near neighbour), (v(0) v(LAG), v(0)^2, stuck, 1)]."""
    universe = MDAnalysis.Universe(dump, format="LAMMPSDUMP", dt=FRAME)
    x, v = np.stack(
        [(f.positions.copy(), f.velocities.copy()) for f in universe.trajectory], axis=1
    )
    lag, box = round(LAG / FRAME), universe.dimensions[:3]
    apart = x[:-lag, :, None] - x[:-lag, None]
    r = np.linalg.norm(apart - box * np.round(apart / box), axis=-1)
    stuck, near = ((r > 0) & (r < CONTACT)).any(axis=2), ((r > NEAR[0]) & (r < NEAR[1])).sum(axis=2)
    everyone = np.ones(stuck.shape)
    terms = [np.vecdot(v[:-lag], v[lag:]), np.vecdot(v[:-lag], v[:-lag]), stuck, everyone]
    return np.einsum("atn,btn,ctn->abc", [everyone, ~stuck], [everyone, near], terms)


def sticking(dumps: list[Path]) -> dict[str, float]:
    """What a near neighbour seems to add to C(LAG) / C(0), with jackknife errors over the runs."""
    runs = np.array([sums_by_company(dump) for dump in dumps])
    total = runs.sum(axis=0)

    def change(sums: np.ndarray) -> np.ndarray:
        return np.diff(sums[..., 0] / sums[..., 1])[..., 0]

    errors = np.sqrt(len(runs) - 1) * change(total - runs).std(axis=0)
    return {
        "share_stuck": total[0, 0, 2] / total[0, 0, 3],
        "share_stuck_with_a_near_neighbour": total[0, 1, 2] / total[0, 1, 3],
        "change_among_all": change(total)[0],
        "error_among_all": errors[0],
        "change_among_those_not_stuck": change(total)[1],
        "error_among_those_not_stuck": errors[1],
    }


def main(args: argparse.Namespace) -> int:
    if len(args.dumps) == 1:
        raise pygld.InputError("--dumps needs two runs or more, for the error bars")
    folder = output_folder(args, "added_friction")
    demo = reference_model(args)
    known, like = theory(demo.target, hydrodynamic_radius(demo.target))
    r = np.linspace(0.01, CLOSEST, 300)
    overlap = CLOSEST - r
    core = pygld.PairPotential(units="lj", r=r, energy=20 * overlap**2, force=40 * overlap)
    sizes = {"particles": args.particles, "steps": args.steps, "seed": args.seed}
    target = pygld.simulate(known, like, potential=core, **sizes)
    refit = pygld.reconstruct(target, folder / "known", potential=core, **fit_options(args))
    rows = [
        row("theory", known),
        row("fitted to the theory's run", refit.kernel, refit.kernel_error),
        row("demo", demo.kernel, demo.kernel_error),
    ]
    numbers = {}
    if args.dumps:
        numbers = on_root(lambda: sticking(args.dumps))
        bins = {"tmax": 2.5, "rmin": 4.8, "rmax": 15, "dr": 0.6}
        target = pygld.correlate(args.dumps, mass=MASS, timestep=0.005, **bins)
        contact = pygld.reconstruct(target, folder / "contact", **fit_options(args))
        rows.append(row("with bins from contact", contact.kernel, contact.kernel_error))
    report(folder, rows, **numbers)
    return 0


if __name__ == "__main__":
    parser = new_parser(__doc__)
    add = parser.add_argument
    add("--particles", type=positive(int), default=1000, help="in the known kernel's run")
    add("--steps", type=positive(int), default=4000, help="of that run")
    add("--dumps", type=Path, nargs="+", default=[], help="the colloids of the demo's MD runs")
    run(parser, main, particles=500, steps=1500)
