"""The benchmark system, and how its cases are timed. Run as a script, it times one case."""

import json
import os
import re
import resource
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from pygld._lammps.instance import open_lammps

KERNEL = Path(__file__).with_name("benchmark.gld")
LANGEVIN = "fix move all nve\nfix bath all langevin 1 1 0.47 1"
PRONY = "fix bath all gld 1 1 3 1 pprony 150 0.07 30 0.3 5 1.5"
INPUTS = Path(__file__).resolve().parents[1] / "examples" / "lammps_inputs"
CONSERVING = f"fix bath all gld 296.3 296.3 1 auxiliary {INPUTS / 'water.aux'}"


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
    water: bool = False  # in place of the colloids; `count` is then a multiple of 500
    plugin: str = ""  # another build of the plugin, for a case that runs `apart`


def positions(count: int, edge: float) -> np.ndarray:
    """Random centres in a periodic cube, at least 6.7 apart."""
    rng = np.random.default_rng(1)
    x = rng.random((count, 3)) * edge
    while len(close := cKDTree(x, boxsize=edge).query_pairs(6.7, output_type="ndarray")):
        x[close[:, 1]] = rng.random((len(close), 3)) * edge
    return x


def melt_water(lmp: Any, cells: Sequence[int]) -> None:
    """A molecule in each of these cells along x, y and z. The box is triclinic, and has no fix."""
    water = (INPUTS / "water.in").read_text().replace(" water.", f" {INPUTS}/water.")
    lmp.commands_string(re.sub(r"\$\{n([xyz])\}", lambda n: str(cells["xyz".index(n[1])]), water))
    lmp.command("unfix bath")


def set_up(lmp: Any, case: Case, types: int = 1) -> None:
    edge = (case.count / case.density) ** (1 / 3)
    os.environ["PYGLD_SIMD"] = case.simd
    if case.threads > 1:
        lmp.commands_string(f"package omp {case.threads}\nsuffix omp")
    if case.water:
        melt_water(lmp, (5, 10, 10))
        along_y = 2 if case.count >= 5000 else 1  # so that the box is nearly a cube
        along_x = min(case.count // 500, 5)
        lmp.command(f"replicate {along_x} {along_y} {case.count // 500 // along_x // along_y}")
        lmp.commands_string(f"change_box all ortho\n{case.fix}\nrun 20 post no")
        return
    lmp.commands_string(f"""
        atom_modify sort 1000 15
        region box block 0 {edge} 0 {edge} 0 {edge}
        create_box {types} box
        mass * 80
        pair_style lj/expand 1.122462
        pair_coeff * * 1 1 5.6
        neighbor 2.0 bin
        neigh_modify binsize 15
        timestep 0.05
    """)
    x = positions(case.count, edge).ravel().tolist()
    lmp.create_atoms(case.count, list(range(1, case.count + 1)), [1] * case.count, x)
    lmp.commands_string(f"velocity all create 1 1 dist gaussian\n{case.fix}\nrun 20 post no")


def seconds_per_step(lmp: Any, steps: int, post: bool = False) -> float:
    start = time.perf_counter()
    lmp.command(f"run {steps} pre no post {'yes' if post else 'no'}")
    return (time.perf_counter() - start) / steps


def instruction_sets() -> list[str]:
    """Those with vectors that this processor runs, the widest first."""
    info = Path("/proc/cpuinfo")
    flags = info.read_text() if info.exists() else ""
    return [name for name in ("avx512", "avx2") if name in flags] or ["portable"]


def ratio(costs: np.ndarray, baseline: np.ndarray) -> tuple[float, str]:
    """The median over the rounds, and the quartiles."""
    low, middle, high = np.percentile(costs / baseline, [25, 50, 75])
    return middle, f"{low:.2f} to {high:.2f}"


def show(title: str, head: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{title}\n")
    for row in [head, ["---"] * len(head), *rows]:
        print("|", " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in row), "|")
    sys.stdout.flush()


class Timer:
    def __init__(self, quick: bool) -> None:
        self.quick = quick

    def costs(self, cases: Sequence[Case], work: int, rounds: int) -> np.ndarray:
        """Microseconds a particle and step as [round, case]. The cases take turns, so that a
        change in the machine's speed meets them all; each turn has `work` particle-steps."""
        work, rounds = (work // 50, 1) if self.quick else (work, rounds)
        with ExitStack() as stack:
            runs = [(stack.enter_context(open_lammps(MPI.COMM_SELF)), case) for case in cases]
            for lmp, case in runs:
                set_up(lmp, case)
            return np.array(
                [
                    [1e6 * seconds_per_step(lmp, work // c.count + 1) / c.count for lmp, c in runs]
                    for _ in range(rounds)
                ]
            )

    def apart(self, case: Case, steps: int, ranks: int = 1, turns: int = 1) -> dict[str, Any]:
        """One case in processes of its own; the fastest of its turns counts."""
        command = [sys.executable, __file__, json.dumps(asdict(case)), str(steps), str(turns)]
        if ranks > 1:
            command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), *command]
        env = os.environ | ({"PYGLD_PLUGIN": case.plugin} if case.plugin else {})
        return json.loads(subprocess.run(command, env=env, check=True, capture_output=True).stdout)

    def peak_memory(self, fix: str) -> None:
        count = 10_000 if self.quick else 1_000_000
        result = self.apart(Case(fix, count=count), 30)
        row = [count, 1e6 * result["seconds"] / count, result["peak_bytes"] / count / 1000]
        show("The whole process", ["particles", "us a particle", "peak kB a particle"], [row])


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
            "ghosts": lmp.extract_setting("nghost"),
            "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main()
