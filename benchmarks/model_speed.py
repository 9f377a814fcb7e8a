"""The speed of a fitted model's in.gld: in Langevin steps, and against GROMACS with all atoms.

    python benchmarks/model_speed.py MODEL... [--gromacs FOLDER] [--quick]

FOLDER is where examples/water/md.sh has run. Use an idle machine.
"""

import argparse
import re
import subprocess
import tempfile
from contextlib import ExitStack, chdir
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from step_system import ratio, seconds_per_step, show

import pygld

PICOSECONDS = {"metal": 1.0, "real": 1e-3}  # in the unit of time
MD_STEPS = 2000


def set_up(lmp: Any, folder: Path, *, langevin: bool) -> None:
    script = (folder / "in.gld").read_text()
    if langevin:
        plain = r"fix move all nve\nfix gld all langevin \1 \1 $(100*dt) 1"
        script = re.sub(r"(?m)^fix gld all gld (\S+) .*", plain, script)
    with chdir(folder):
        lmp.commands_string(f"variable steps index 200\n{script}")


def prepare_gromacs(md: Path, scratch: Path) -> None:
    """The measured run with a coarser mesh, and with no output."""
    lines = re.sub(r"(?m)^nst[xv]out.*", "", (md / "md.full.mdp").read_text())
    (scratch / "run.mdp").write_text(f"{lines}\nfourierspacing = 0.16\nnstenergy = 0\nnstlog = 0\n")
    files = ["-f", "run.mdp", "-c", md / "settle.gro", "-p", md / "system.top", "-o", "run.tpr"]
    subprocess.run(
        ["gmx", "-quiet", "grompp", *files], cwd=scratch, check=True, capture_output=True
    )


def gromacs_speed(scratch: Path, steps: int) -> float:
    """Picoseconds a second, from its own clock, which leaves the start out."""
    command = f"gmx -quiet -nobackup mdrun -nt 1 -deffnm run -nsteps {steps} -resethway -noconfout"
    subprocess.run(command.split(), cwd=scratch, check=True, capture_output=True)
    (per_day,) = re.findall(r"Performance:\s+(\S+)", (scratch / "run.log").read_text())
    return 1000 * float(per_day) / 86400


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="+", type=Path, help="folders of finished fits")
    parser.add_argument("--gromacs", type=Path, metavar="FOLDER", help="that of the water's MD")
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    args = parser.parse_args()
    work, rounds = (10_000, 1) if args.quick else (1_000_000, 7)

    with ExitStack() as stack:
        runs, scratch = [], Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for folder in args.models:
            for langevin in False, True:
                runs.append(stack.enter_context(pygld.open_lammps(MPI.COMM_SELF)))
                set_up(runs[-1], folder.absolute(), langevin=langevin)
        if args.gromacs:
            prepare_gromacs(args.gromacs.absolute(), scratch)
        seconds, atoms = [], []
        for _ in range(rounds):
            seconds.append([seconds_per_step(lmp, work // lmp.get_natoms() + 1) for lmp in runs])
            atoms += [gromacs_speed(scratch, MD_STEPS)] if args.gromacs else []

        costs, against_atoms, times = [], [], np.transpose(seconds)
        for folder, lmp, own, plain in zip(
            args.models, runs[::2], times[::2], times[1::2], strict=True
        ):
            costs.append([folder, 1e6 * np.median(own) / lmp.get_natoms(), *ratio(own, plain)])
            if atoms:
                speed = lmp.extract_global("dt") * PICOSECONDS[lmp.extract_global("units")] / own
                against_atoms.append([folder, np.median(speed), *ratio(speed, np.array(atoms))])
    show("One step", ["model", "us a particle", "Langevin steps", "quartiles"], costs)
    if atoms:
        title = f"Against GROMACS, which simulates {np.median(atoms):.3g} ps a second"
        show(title, ["model", "ps a second", "times as fast", "quartiles"], against_atoms)


if __name__ == "__main__":
    main()
