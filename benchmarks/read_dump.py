"""Speed of reading a LAMMPS text dump and a TRR file, against MDAnalysis on the same file.

python benchmarks/read_dump.py [--quick]
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import MDAnalysis
import numpy as np
from lammps import lammps
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from mpi4py import MPI

from pygld._trajectory.dump import DumpFile
from pygld._trajectory.trr import TrrFile

TARGET = 3.0
ATOM_FRAMES = 160_000


def write_gas(path: Path, atoms: int, frames: int) -> None:
    """A dump of Langevin particles at density 4.6e-4, with unsorted rows as LAMMPS writes them."""
    side = (atoms / 4.6e-4) ** (1 / 3)
    with lammps(cmdargs=["-screen", "none", "-log", "none"], comm=MPI.COMM_SELF) as lmp:
        lmp.commands_string(f"""
            region box block 0 {side} 0 {side} 0 {side}
            create_box 1 box
            create_atoms 1 random {atoms} 1 NULL
            mass 1 80
            pair_style zero 10
            pair_coeff * *
            velocity all create 1 2
            timestep 0.05
            fix 1 all nve
            fix 2 all langevin 1 1 0.5 3
            dump 1 all custom 1 {path} id type xu yu zu vx vy vz
            run {frames - 1}
        """)


def write_trr(path: Path, atoms: int, frames: int) -> None:
    """Random positions and velocities in single precision."""
    rng = np.random.default_rng(1)
    with TRRFile(str(path), "w") as file:
        for step in range(frames):
            x, v = rng.random((2, atoms, 3))
            file.write(x, v, None, np.eye(3), step, 0.01 * step, 0, atoms)


def with_pygld(path: Path) -> int:
    """Both passes: the index of the frames, then their atoms."""
    file = TrrFile(path) if path.suffix == ".trr" else DumpFile(path)
    stamps = list(file.scan([], lambda: None))
    chunks = file.read(file.system("metal", None), stamps[0].location, range(len(stamps)))
    return sum(chunk.velocities.size for chunk in chunks)


def with_mdanalysis(path: Path) -> int:
    """Its reader alone: building a Universe would add to its time."""
    with warnings.catch_warnings(action="ignore"):
        reader = MDAnalysis.coordinates.reader(str(path), format=path.suffix[1:])
        return sum(ts.velocities.size for ts in reader)


def seconds(read: Callable[[Path], int], path: Path, rows: int) -> float:
    start = time.process_time()
    assert read(path) == 3 * rows
    return time.process_time() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    quick = parser.parse_args().quick
    dumps = [("lammpsdump", atoms, ATOM_FRAMES) for atoms in (32, 1000, 20_000)]
    cases = (
        [("lammpsdump", 32, 3200), ("trr", 32, 3200)] if quick else [*dumps, ("trr", 2000, 10**6)]
    )
    print(
        "| format | atoms | pygld, atoms/s | MDAnalysis, atoms/s | ratio |\n" + "| --- " * 5 + "|"
    )
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, atoms, rows in cases:
            path = Path(folder) / f"{atoms}.{suffix}"
            (write_trr if suffix == "trr" else write_gas)(path, atoms, rows // atoms)
            rounds = [
                [seconds(read, path, rows) for read in (with_pygld, with_mdanalysis)]
                for _ in range(3)
            ]
            ours, theirs = (rows / min(times) for times in zip(*rounds, strict=True))
            ratios.append(ours / theirs)
            print(f"| {suffix} | {atoms} | {ours:.2g} | {theirs:.2g} | {ratios[-1]:.1f} |")
    print(f"target: a ratio of {TARGET:g} or more")
    return int(not quick and min(ratios) < TARGET)


if __name__ == "__main__":
    raise SystemExit(main())
