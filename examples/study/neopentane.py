"""From MD of neopentane in liquid methane, in real units, to a GLD model without the methane.

pygld is told only the memory time and that a molecule is a particle. It takes masses, times and
units from the dump, and chooses all else. The same command skips the stages that are finished.
"""

import argparse
import contextlib
import shutil
from pathlib import Path

from command import (
    WORLD,
    log,
    new_parser,
    on_root,
    open_lammps,
    output_folder,
    positive,
    report,
    run,
)
from fitting import fit_options, quality
from plots import draw_model

import pygld

INPUTS = ("in.neopentane", "neopentane.mol")
TMAX = 1200.0  # fs: by then the VACF is below 1% of its start


def simulate_atoms(args: argparse.Namespace, folder: Path) -> None:
    on_root(lambda: [shutil.copy(Path(__file__).with_name(name), folder) for name in INPUTS])
    sizes = {name: getattr(args, name) for name in ("solutes", "settle", "steps", "seed")}
    with contextlib.chdir(folder), open_lammps("log.lammps", **sizes) as lmp:
        lmp.file(INPUTS[0])


def main(args: argparse.Namespace) -> int:
    if args.solutes < 12:
        raise pygld.InputError("--solutes must be 12 or more, for a box that holds their pairs")
    folder = output_folder(args, "neopentane")
    done, target = folder / "md.done", folder / "target.npz"
    if not on_root(done.exists):
        log.info(f"MD of {args.solutes} molecules: follow it in {folder / 'log.lammps'}")
        simulate_atoms(args, folder)
        on_root(done.touch)
    if not on_root(target.exists):
        dump = folder / "solute.lammpstrj"
        pygld.correlate(dump, tmax=TMAX, by="molecule", output=target, comm=WORLD)

    options = fit_options(args) | ({"steps": args.gld_steps} if args.gld_steps else {})
    model = pygld.reconstruct(target, folder / "model", **options)
    on_root(lambda: draw_model(model, folder / "neopentane.png"))
    report(folder, [], mass=model.target.mass, kT=model.target.kT, **quality(model))
    return 0 if model.converged else 1


if __name__ == "__main__":
    parser = new_parser(__doc__)
    add = parser.add_argument
    add("--solutes", type=positive(int), default=100, help="molecules, each with 25 methanes")
    add("--settle", type=positive(int), default=5000, help="steps at constant pressure")
    add("--steps", type=positive(int), default=50000, help="steps of 10 fs that are measured")
    add(
        "--gld-steps", type=positive(int), help="of each run of the fit, in place of pygld's choice"
    )
    run(parser, main, solutes=16, settle=1000, steps=4000)
