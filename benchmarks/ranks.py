"""The baths on two ranks and two threads, and an estimate for 1,000 ranks.

    python benchmarks/ranks.py [--quick]

It needs two idle cores.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from step_auxiliary import Benchmark
from step_system import CONSERVING, Case, gld, show

COUNT = 10_000
RANKS, EFFICIENCY = 1000, 0.8
LATENCY, BANDWIDTH = 2e-6, 3e9  # of the network: seconds a message, and bytes a second
# In each step LAMMPS itself sends positions and returns forces across six faces, and asks all ranks
# whether the neighbour lists are too old.
HOST_MESSAGES, HOST_BYTES_A_GHOST, HOST_SUMS = 12, 48, 1
FULLEST = 3.2  # standard deviations by which the largest of 1,000 normal numbers exceeds the mean


def particles_needed(case: Case, seconds: float, traffic: list[float], ghosts: float) -> float:
    """On each of RANKS cubes, from the step of one rank of two, without and with its `traffic`.

    Two ranks have one partner across two faces, and a cube has 26 across six. All ranks wait for
    the fullest. The count of a gas scatters by its root, and that of water by a quarter of this.
    """
    messages, size, sums = traffic
    counts = np.geomspace(100, 1e6, 400)
    work = seconds * counts / (case.count / 2)
    imbalance = FULLEST * (0.25 if case.water else 1) / np.sqrt(counts)
    volume = 3 * size * (counts / case.count) ** (2 / 3)
    volume += HOST_BYTES_A_GHOST * ghosts * (counts / case.count) ** (2 / 3)
    latencies = 26 * messages + HOST_MESSAGES + 2 * np.log2(RANKS) * (sums + HOST_SUMS)
    step = work * (1 + imbalance) + LATENCY * latencies + volume / BANDWIDTH
    return float(counts[work / step >= EFFICIENCY].min(initial=np.inf))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    quick = parser.parse_args().quick
    speeds, traffics = [], []
    with tempfile.TemporaryDirectory() as folder:
        timer, count = Benchmark(Path(folder), quick, None), 1000 if quick else COUNT
        baths = {
            "table": (Case(gld(), count=count), 200),
            "auxiliary": (Case(timer.colloid_fix(), count=count), 600),
            "conserving": (Case(CONSERVING, count=count, water=True), 60),
            # This fix sends nothing, so it shows what LAMMPS's own messages cost.
            "self memory": (Case(timer.colloid_fix(pairs=False), count=count), 600),
        }
        for name, (case, steps) in baths.items():
            # The machine's own limit: two processes with half the particles each, and no messages.
            half = replace(case, count=count // 2, unconnected=True)
            setups = (case, 1), (case, 2), (replace(case, threads=2), 1), (half, 2)
            steps, rounds = (5, 1) if quick else (steps, 3)
            results = [
                [timer.apart(each, steps, ranks, rounds) for each, ranks in setups]
                for _ in range(rounds)
            ]
            one, two, threads, halves = np.transpose(
                [[r["seconds"] for r in turn] for turn in results]
            )
            gains = np.median([one / two, one / threads, halves / two], axis=1)
            speeds.append([name, 1e3 * np.median(one), *gains])
            messages, size, sums = traffic = results[0][1]["traffic"]
            needed = particles_needed(case, np.median(halves), traffic, results[0][0]["ghosts"])
            traffics.append([name, messages, size / 1e3, sums, f"{float(f'{needed:.2g}'):,.0f}"])
    head = ["bath", "ms a step", "2 ranks", "2 threads", "2 ranks over 2 unconnected halves"]
    show(f"Speed-ups with {count:,} particles", head, speeds)
    head = [
        "bath",
        "messages",
        "kB",
        "global sums",
        f"estimate: particles a rank for {EFFICIENCY:.0%} on {RANKS:,}",
    ]
    show("What the fix of one rank of two sends in a step", head, traffics)


if __name__ == "__main__":
    main()
