"""What the loop costs: the demo, two replicas against one, and measuring against simulating.

    python benchmarks/reconstruction_speed.py [--only demo|replicas|measuring] [--quick]

It needs two free cores. The exit status is 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pygld
from pygld._correlation.views import measurement_of
from pygld._parallel import Replicas
from pygld._simulation.runs import Trial
from pygld._simulation.sampler import SIMULATE, Sampler
from pygld._simulation.system import System
from pygld._table.memory import TableMemory
from pygld._workflow.reconstruct import TARGET
from pygld._workflow.target import load_potential

TWO_RANKS = ("mpiexec", "-n", "2")
LONG_STEPS = 30_000  # the runs of a target with about 20 times the demo's data
QUICK = ("--particles", 100, "--steps", 420, "--method", "volterra")


def seconds(launcher: tuple[str, ...], folder: Path, *flags: object) -> float:
    """Of the whole command on the demo's target."""
    arguments = map(str, ("reconstruct", TARGET, "-o", folder, *flags))
    began = time.perf_counter()
    subprocess.run(
        [*launcher, sys.executable, "-m", "pygld", *arguments], check=True, capture_output=True
    )
    return time.perf_counter() - began


def demo(out: Path, quick: bool) -> bool:
    spent = seconds((), out / "demo", *(QUICK if quick else ()))
    print(f"the demo: {spent:.0f} s on one rank (target: under 60)")
    return spent < 60


def replicas(out: Path, quick: bool) -> bool:
    flags = QUICK if quick else ("--steps", LONG_STEPS, "--max-iterations", 2)
    one, two = (seconds(ranks, out / f"long{len(ranks)}", *flags) for ranks in ((), TWO_RANKS))
    print(
        f"long runs: {one:.0f} s on one rank, {two:.0f} s on two; "
        f"{one / two:.2f} times as fast (target: at least 1.7)"
    )
    return one / two >= 1.7


def measuring(out: Path, quick: bool) -> bool:
    folder = out / "demo"
    if not folder.exists():
        demo(out, quick)
    target, kernel = pygld.read_correlations(TARGET), pygld.read_kernel(folder / "kernel.gld")
    target = measurement_of(target)
    system = System.cube(target, 0, target.density, 100 if quick else None)
    sampler = Sampler(Replicas(), system, target, seed=1)
    structure = sampler.structure(load_potential(folder, target))
    trial = Trial(TableMemory(kernel), 300 if quick else 3000, kernel.dt, observables=())
    run = sampler.run(trial, structure, SIMULATE, 0)
    each = 1e6 / (run.steps * system.particles)
    ratio = run.measure_seconds / run.run_seconds
    print(
        f"per particle and step: LAMMPS {run.run_seconds * each:.2f} us, fetching and measuring "
        f"{run.measure_seconds * each:.2f} us; ratio {ratio:.2f} (target: at most 1)"
    )
    return ratio <= 1


def main() -> int:
    # The last starts MPI in this process, after which it cannot call mpiexec.
    cases = {case.__name__: case for case in (demo, replicas, measuring)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=cases)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as out:
        met = [cases[name](Path(out), args.quick) for name in ([args.only] if args.only else cases)]
    return int(not (args.quick or all(met)))


if __name__ == "__main__":
    raise SystemExit(main())
