"""What the loop costs: the demo, measuring against simulating, and two replicas against one.

    python benchmarks/reconstruction_speed.py [--only demo|measuring|replicas]

It needs two free cores. The exit status is 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pygld
from pygld._reconstruction.demo import TARGET
from pygld._reconstruction.sampler import SIMULATE, Sampler
from pygld._reconstruction.settings import load_potential
from pygld._reconstruction.system import System
from pygld._reconstruction.team import Team

TWO_RANKS = ("mpiexec", "-n", "2")
LONG_STEPS = 30_000  # the runs of a target with about 20 times the demo's data


def seconds(launcher: tuple[str, ...], *arguments: object) -> float:
    command = [*launcher, sys.executable, "-m", "pygld", *map(str, arguments)]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def demo(out: Path) -> bool:
    one, two = (
        seconds(ranks, "demo", "-o", out / f"demo{len(ranks)}") for ranks in ((), TWO_RANKS)
    )
    print(f"pygld demo: {one:.0f} s on one rank, {two:.0f} s on two (target: under 60)")
    return min(one, two) < 60


def measuring(out: Path) -> bool:
    folder = out / "demo0"
    seconds((), "demo", "-o", folder)
    target, kernel = pygld.read_correlations(TARGET), pygld.read_kernel(folder / "kernel.gld")
    sampler = Sampler(Team(), System.like(target, 0, target.density, None), target, seed=1)
    run = sampler.run(kernel, sampler.structure(load_potential(folder, target)), 3000, SIMULATE, 0)
    each = 1e6 / (run.steps * sampler.system.particles)
    ratio = run.measure_seconds / run.run_seconds
    print(
        f"per particle and step: LAMMPS {run.run_seconds * each:.2f} us, fetching and measuring "
        f"{run.measure_seconds * each:.2f} us; ratio {ratio:.2f} (target: at most 1)"
    )
    return ratio <= 1


def replicas(out: Path) -> bool:
    flags = ("--steps", LONG_STEPS, "--max-iterations", 2)
    one, two = (
        seconds(ranks, "reconstruct", TARGET, "-o", out / f"long{len(ranks)}", *flags)
        for ranks in ((), TWO_RANKS)
    )
    print(
        f"reconstruct --steps {LONG_STEPS}: {one:.0f} s on one rank, {two:.0f} s on two; "
        f"{one / two:.2f} times as fast (target: at least 1.7)"
    )
    return one / two >= 1.7


def main() -> int:
    cases = {
        case.__name__: case for case in (demo, replicas, measuring)
    }  # the last starts MPI here
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=cases)
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as out:
        met = [cases[name](Path(out)) for name in ([only] if only else cases)]
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
