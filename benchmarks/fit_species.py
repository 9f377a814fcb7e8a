"""How the time of `pygld fit` grows with the number of species.

    python benchmarks/fit_species.py [--quick]

One run of the benchmark's colloids is split into 1, 2, 4 and 6 species. Use an idle machine.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from command_speed import seconds
from mpi4py import MPI
from step_system import Case, gld, set_up, show

import pygld

COUNT, FRAMES = 300, 4000


def write_run(path: Path, species: int, frames: int) -> None:
    with pygld.open_lammps(MPI.COMM_SELF) as lmp:
        set_up(lmp, Case(gld(), 3.3e-4, COUNT), types=species)
        lmp.commands_string(f"""
            variable kind atom id%{species}+1
            set group all type v_kind
            run 1000
            dump out all custom 1 {path} id type mass xu yu zu vx vy vz
            run {frames}
        """)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    quick, rows = parser.parse_args().quick, []
    with tempfile.TemporaryDirectory() as name:
        for species in (2,) if quick else (1, 2, 4, 6):
            dump, folder = Path(name, "md.lammpstrj"), Path(name, str(species))
            write_run(dump, species, 400 if quick else FRAMES)
            flags = "--timestep 0.05 --tmax 2.5 --rmin 6.6 --rmax 15"
            flags += " --steps 500 --max-iterations 1" * quick
            spent = seconds(sys.executable, ["fit", str(dump), *flags.split()], folder)
            pairs, runs = species * (species + 1) // 2, len(list(folder.glob("iterations/*")))
            rows.append([species, pairs, runs, spent, spent / pairs])
    show("Processor time", ["species", "pairs", "runs", "seconds", "a pair"], rows)


if __name__ == "__main__":
    main()
