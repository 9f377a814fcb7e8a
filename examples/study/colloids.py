"""From MD of the paper's rigid colloids in a Lennard-Jones solvent to a GLD model.

The correlations are summed while the MD runs, so no trajectory is stored. The same command skips
the runs that are finished. Under mpiexec, all ranks share each run.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from command import log, new_parser, on_root, open_lammps, output_folder, positive, report, run
from fitting import fit_options, quality
from plots import draw_model
from suspension import CLOSEST, FRAME, Suspension

import pygld

TMAX, RMAX = 2.5, 15.0


def md_run(
    system: Suspension, args: argparse.Namespace, index: int, log_file: Path
) -> pygld.Correlations:
    rng = np.random.default_rng([args.seed, index])
    every, settle = round(FRAME / args.timestep), round(args.settle / args.timestep)
    correlator = pygld.Correlator(
        dt=FRAME,
        tmax=TMAX,
        rmin=CLOSEST,  # as in the paper, without the distances of lubrication
        rmax=min(RMAX, 0.49 * system.edge),
        dr=args.dr,
        temperature=1.0,
    )
    with open_lammps(log_file) as lmp:
        system.build(lmp, args.timestep, rng)
        if args.remove:
            lmp.command(f"delete_atoms random count {args.remove} yes solvent NULL {args.seed}")
        # The thermostat goes before the measurement: its friction would become part of the kernel.
        lmp.commands_string(f"""
            fix bath solvent langevin 1 1 {args.settle / 10!r} {rng.integers(1, 10**8)} zero yes
            run {settle}
            unfix bath
            run {settle // 5}
            log none
        """)
        for _ in range(round(args.time / FRAME)):
            lmp.command(f"run {every} pre no post no")
            correlator.add_lammps(lmp, group="colloids", by="molecule")
    return correlator.result()


def main(args: argparse.Namespace) -> int:
    if not math.isclose(round(FRAME / args.timestep) * args.timestep, FRAME):
        raise pygld.InputError(f"--timestep must divide the time between frames, {FRAME}")
    if args.time < 2 * TMAX:
        raise pygld.InputError(f"--time must be {2 * TMAX:g} or more, to hold the longest lag")
    if args.colloids < 2:
        raise pygld.InputError("pair memory needs 2 colloids or more")
    system = Suspension.at(args.colloids, args.density)
    folder = output_folder(args, "colloids")
    log.info(f"{system.colloids} colloids and {system.atoms} atoms in a box of {system.edge:.5g}")

    files = [folder / f"run{index + 1}.npz" for index in range(args.runs)]
    for index, file in enumerate(files):
        if not on_root(file.exists):
            log.info(f"MD run {index + 1} of {args.runs}")
            measured = md_run(system, args, index, file.with_suffix(".log"))
            on_root(lambda: pygld.write_correlations(measured, file))  # noqa: B023
    target = on_root(lambda: pygld.pool_correlations(map(pygld.read_correlations, files)))

    model = pygld.reconstruct(target, folder / "model", **fit_options(args))
    on_root(lambda: draw_model(model, folder / "colloids.png"))
    report(folder, [], atoms=system.atoms, density=target.density, kT=target.kT, **quality(model))
    return 0 if model.converged else 1


if __name__ == "__main__":
    parser = new_parser(__doc__)
    add = parser.add_argument
    add("--colloids", type=positive(int), default=32, help="the paper has 125")
    add("--density", type=positive(float), default=4.6e-4, help="of colloids; the paper has 1e-4")
    add("--remove", type=int, default=0, help="solvent atoms, which lowers the pressure")
    add("--runs", type=positive(int), default=6, help="independent MD runs")
    add("--time", type=positive(float), default=100.0, help="measured in each run")
    add("--settle", type=positive(float), default=10.0, help="time with a thermostat before that")
    add("--timestep", type=positive(float), default=0.005, help="the paper has 0.001")
    add("--dr", type=positive(float), default=0.6, help="bin width; the paper has 0.2")
    run(parser, main, colloids=6, density=9e-4, runs=1, time=8.0, settle=2.0, timestep=0.01)
