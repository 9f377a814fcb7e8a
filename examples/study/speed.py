"""The paper's benchmark table: the cost of fine-grained MD, of GLD and of memory-free dynamics.

The CPU time of a few steps is scaled to the paper's 10,000. The MD starts from its lattice.
"""

import argparse
import contextlib
import time
from pathlib import Path
from typing import Any

import numpy as np
from command import WORLD, log, new_parser, open_lammps, output_folder, positive, report, run
from fitting import reference_model
from suspension import Suspension

import pygld

TABLE_STEPS = 10_000
PAPER_TIMESTEP = 0.001
_ROUNDS = 3


def seconds_per_step(lmp: Any, steps: int) -> float:
    start = time.process_time()
    lmp.command(f"run {steps} pre no post no")
    return WORLD.bcast(time.process_time() - start) / steps


def time_md(system: Suspension, args: argparse.Namespace) -> float:
    with open_lammps() as lmp:
        system.build(lmp, args.timestep, np.random.default_rng(args.seed))
        lmp.command("run 0 post no")
        return seconds_per_step(lmp, args.md_steps)


def time_coarse(system: Suspension, model: Path, fix: str, args: argparse.Namespace) -> float:
    """The same colloids in the same box, without the solvent."""
    target = pygld.read_correlations(model / "target.npz")
    centres = system.centres(np.random.default_rng(args.seed))
    with contextlib.chdir(model), open_lammps() as lmp:
        # The default bins are far too many for a dilute system.
        lmp.commands_string(f"""
            units lj
            atom_modify sort 1000 15
            region box block 0 {system.edge!r} 0 {system.edge!r} 0 {system.edge!r}
            create_box 1 box
            mass 1 {target.mass!r}
            pair_style table linear 4000
            pair_coeff 1 1 pair.table CG
            neighbor 2.0 bin
            neigh_modify binsize 15
            timestep {target.dt!r}
        """)
        lmp.create_atoms(len(centres), None, [1] * len(centres), centres.ravel().tolist())
        lmp.command(f"velocity all create 1 {args.seed} dist gaussian")
        lmp.commands_list([fix, f"run {args.steps} post no"])
        return min(seconds_per_step(lmp, args.steps) for _ in range(_ROUNDS))


def main(args: argparse.Namespace) -> int:
    systems = [Suspension.at(args.colloids, density) for density in args.densities]
    folder = output_folder(args, "speed")
    model = reference_model(args)
    gld_fix = f"fix move all gld 1 1 {args.seed} table kernel.gld"
    rows = []
    for density, system in zip(args.densities, systems, strict=True):
        log.info(f"density {density:g}: {system.atoms} atoms")
        md = time_md(system, args)
        gld, windowed, plain = (
            time_coarse(system, model.folder, fix, args)
            for fix in (gld_fix, f"{gld_fix} window 10", "fix move all nve")
        )
        rows.append(
            {
                "density": density,
                "atoms": system.atoms,
                "md_seconds": TABLE_STEPS * md,
                "gld_seconds": TABLE_STEPS * gld,
                "gld_window_10_seconds": TABLE_STEPS * windowed,
                "cg_seconds": TABLE_STEPS * plain,
                # Per simulated time, of GLD without a window
                "speedup": md / gld * model.kernel.dt / args.timestep,
                "speedup_at_paper_timestep": md / gld * model.kernel.dt / PAPER_TIMESTEP,
            }
        )
    report(folder, rows, steps=TABLE_STEPS, colloids=args.colloids, ranks=WORLD.size)
    return 0


if __name__ == "__main__":
    parser = new_parser(__doc__)
    add = parser.add_argument
    densities = [0.33e-4, 1e-4, 3.3e-4]
    add("--densities", type=positive(float), nargs="+", default=densities, help="of colloids")
    add("--colloids", type=positive(int), default=125, help="in each system")
    add("--timestep", type=positive(float), default=0.005, help="of the MD")
    add("--md-steps", type=positive(int), default=20, help="MD steps that are timed")
    add(
        "--steps",
        type=positive(int),
        default=2000,
        help="coarse-grained steps in each of 3 timings",
    )
    run(parser, main, densities=[3.3e-4], colloids=20, md_steps=10, steps=100)
