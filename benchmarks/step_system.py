"""The benchmark system, and how one case of it is timed. Run as a script, it times one case."""

import json
import os
import resource
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from pygld._lammps.instance import open_lammps

KERNEL = Path(__file__).with_name("benchmark.gld")
LANGEVIN = "fix move all nve\nfix bath all langevin 1 1 0.47 1"
PRONY = "fix bath all gld 1 1 3 1 pprony 150 0.07 30 0.3 5 1.5"


def gld(options: str = "", kernel: Path = KERNEL) -> str:
    return f"fix bath all gld 1 1 1 table {kernel} {options}"


@dataclass(frozen=True)
class Case:
    fix: str
    density: float = 1e-4
    count: int = 125
    threads: int = 1
    simd: str = ""
    unconnected: bool = False  # each rank runs a system of its own


def positions(count: int, edge: float) -> np.ndarray:
    """Random centres in a periodic cube, at least 6.7 apart."""
    rng = np.random.default_rng(1)
    x = rng.random((count, 3)) * edge
    while len(close := cKDTree(x, boxsize=edge).query_pairs(6.7, output_type="ndarray")):
        x[close[:, 1]] = rng.random((len(close), 3)) * edge
    return x


def set_up(lmp: Any, case: Case) -> None:
    edge = (case.count / case.density) ** (1 / 3)
    os.environ["PYGLD_SIMD"] = case.simd
    if case.threads > 1:
        lmp.commands_string(f"package omp {case.threads}\nsuffix omp")
    lmp.commands_string(f"""
        atom_modify sort 1000 15
        region box block 0 {edge} 0 {edge} 0 {edge}
        create_box 1 box
        mass 1 80
        pair_style lj/expand 1.122462
        pair_coeff * * 1 1 5.6
        neighbor 2.0 bin
        neigh_modify binsize 15
        timestep 0.05
    """)
    x = positions(case.count, edge).ravel().tolist()
    lmp.create_atoms(case.count, list(range(1, case.count + 1)), [1] * case.count, x)
    lmp.commands_string(f"velocity all create 1 1 dist gaussian\n{case.fix}\nrun 20 post no")


def seconds_per_step(lmp: Any, steps: int) -> float:
    start = time.perf_counter()
    lmp.command(f"run {steps} pre no post no")
    return (time.perf_counter() - start) / steps


def main() -> None:
    """Arguments: the case as JSON, the steps of a round, the rounds. Prints JSON."""
    case, steps, rounds = Case(**json.loads(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3])
    with open_lammps(MPI.COMM_SELF if case.unconnected else MPI.COMM_WORLD) as lmp:
        set_up(lmp, case)

        def traffic() -> np.ndarray:
            return np.array([lmp.extract_fix("bath", 0, 1, i) for i in (3, 4, 5)])

        before = traffic()
        MPI.COMM_WORLD.barrier()
        times = [seconds_per_step(lmp, steps) for _ in range(rounds)]
        result = {
            "seconds": MPI.COMM_WORLD.allreduce(min(times), MPI.MAX),
            "traffic": ((traffic() - before) / (steps * rounds)).tolist(),
            "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main()
