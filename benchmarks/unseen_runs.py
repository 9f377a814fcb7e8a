"""Both memory models fitted to some MD runs of a suspension, and judged on the others.

    python benchmarks/unseen_runs.py FOLDER RUN... [--left-out 2] [--quick]

The runs are LAMMPS dumps like those behind the demo: colloids of mass 80, with an MD step of 0.005.
The last ones are left out of the fits. The models go to FOLDER, so a repeated call resumes.
"""

import argparse
import time
import warnings
from pathlib import Path

import pygld
from pygld._table.residuals import rms_difference

READING = {"timestep": 0.005, "mass": 80.0, "progress": False}
BINS = {"tmax": 2.5, "rmin": 6.6, "rmax": 15.0, "dr": 0.6}  # those of the demo
JUDGING_STEPS = 10_000  # so long that the run's own noise hardly counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("runs", type=Path, nargs="+")
    parser.add_argument("--left-out", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    args = parser.parse_args()
    options = {"report": False} | ({"steps": 300, "max_iterations": 1} if args.quick else {})
    warnings.simplefilter("ignore", pygld.PygldWarning)
    fitted, left_out = args.runs[: -args.left_out], args.runs[-args.left_out :]
    seen, unseen = (pygld.correlate(runs, **READING, **BINS) for runs in (fitted, left_out))

    def row(name: str, seconds: str, run: pygld.Correlations) -> None:
        errors = [f"{rms_difference(unseen, run, kind):.4f}" for kind in ("cross", "auto")]
        print(f"| {name} | {seconds} | {' | '.join(errors)} |")

    print("| model | CPU seconds | unseen cross | unseen auto |")
    print("| --- | --- | --- | --- |")
    row("the fitted MD runs", "", seen)
    for memory, bins in (("auxiliary", {}), ("table", BINS)):
        began, folder = time.process_time(), args.folder / memory
        pygld.fit(fitted, folder, memory=memory, **READING, **bins, **options)
        seconds = f"{time.process_time() - began:.0f}"
        steps = 300 if args.quick else JUDGING_STEPS
        run = pygld.simulate(folder, unseen, potential=folder, particles=500, steps=steps)
        row(memory, seconds, run)


if __name__ == "__main__":
    main()
