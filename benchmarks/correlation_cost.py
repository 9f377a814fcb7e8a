"""The cost of `pygld.Correlator` beside that of the GLD run whose frames it measures.

python benchmarks/correlation_cost.py [--quick]
"""

import argparse
import time
from typing import Any

import numpy as np
from step_system import Case, gld, set_up
from threadpoolctl import threadpool_limits

import pygld
from pygld._lammps.instance import open_lammps
from pygld._simulation.runs import STRIDE

DENSITY = 4.6e-4  # 3.3 pairs per particle between rmin and rmax
GRID = {"dt": 0.05, "tmax": 2.45, "rmin": 6.6, "rmax": 15.4, "dr": 0.55, "rdf_rmax": 20}
PAIRS_ALONE = {"transport": False, "currents": False}
CASES = {
    "pairs, stride 1": PAIRS_ALONE,
    f"pairs, stride {STRIDE}": PAIRS_ALONE | {"stride": STRIDE},  # as in a table fit's iterations
    "and transport": {"stride": STRIDE, "currents": False},
    "and currents": {"stride": STRIDE},
}
PARTICLE_FRAMES = 500_000


def seconds_per_step(lmp: Any, steps: int) -> float:
    """Processor time, like that of the Correlator, so that other jobs count in neither."""
    start = time.process_time()
    lmp.command(f"run {steps} pre no post no")
    return (time.process_time() - start) / steps


def measure(correlator: pygld.Correlator, x: np.ndarray, v: np.ndarray) -> Any:
    correlator.add_frames(x, v, [(x.shape[1] / DENSITY) ** (1 / 3)] * 3)
    return correlator.result(warn=False)


def seconds_per_frame(x: np.ndarray, v: np.ndarray, **parts: Any) -> float:
    target = measure(pygld.Correlator(mass=80, **GRID), x[:110], v[:110])
    start = time.process_time()
    measure(pygld.Correlator.like(target, **parts), x, v)
    return (time.process_time() - start) / len(x)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    quick = parser.parse_args().quick
    print("microseconds per particle and frame, and in brackets the ratio to the GLD step")
    print("| particles | GLD step | " + " | ".join(CASES) + " |")
    print("| --- " * (2 + len(CASES)) + "|")
    worst = 0.0
    for count in (125,) if quick else (125, 1000):
        x, v = np.empty((2, 120 if quick else PARTICLE_FRAMES // count, count, 3))
        with open_lammps() as lmp, threadpool_limits(1):
            set_up(lmp, Case(gld(), DENSITY, count))
            for frame in range(len(x)):
                lmp.command("run 1 pre no post no")
                rows = lmp.numpy.extract_atom("id")[:count] - 1
                x[frame, rows], v[frame, rows] = (lmp.numpy.extract_atom(k)[:count] for k in "xv")
            rounds = [
                [
                    seconds_per_step(lmp, len(x)),
                    *(seconds_per_frame(x, v, **case) for case in CASES.values()),
                ]
                for _ in range(2)
            ]
        step, *costs = np.min(rounds, axis=0) / count * 1e6
        cells = " | ".join(f"{cost:.2f} ({cost / step:.2f})" for cost in costs)
        print(f"| {count} | {step:.2f} | {cells} |")
        worst = max(worst, costs[1] / step)
    print(f"target: a ratio of 1 or less for the pairs at stride {STRIDE}")
    return int(worst > 1 and not quick)


if __name__ == "__main__":
    raise SystemExit(main())
