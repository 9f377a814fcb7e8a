"""The three methods on four runs of the demo's suspension, judged on the other two.

    mpiexec -n 2 python benchmarks/compare_methods.py FOLDER [--quick]

The models go to FOLDER, so an interrupted comparison resumes; its times then count only the rest.
"""

import argparse
import time
import warnings
from pathlib import Path

from mpi4py import MPI

import pygld
from pygld._table.residuals import rms_difference
from pygld._workflow.reconstruct import TARGET

JUDGING_STEPS = 10_000  # so long that the run's own noise hardly counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    args = parser.parse_args()
    small = {"particles": 100, "steps": 300} if args.quick else {}
    short = {"max_iterations": 1, "report": False} if args.quick else {}
    warnings.simplefilter("ignore", pygld.PygldWarning)
    whole = pygld.read_correlations(TARGET)
    assert whole.blocks is not None
    seen, unseen = (
        whole.reweighted(kept) for kept in (whole.blocks.run < 4, whole.blocks.run >= 4)
    )

    def row(*cells: object) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print("|", " | ".join(map(str, cells)), "|", flush=True)

    def errors(run: pygld.Correlations) -> list[str]:
        return [f"{rms_difference(unseen, run, kind):.4f}" for kind in ("cross", "auto")]

    row("method", "GLD runs", "GLD steps", "seconds", "residual", "unseen cross", "unseen auto")
    row(*["---"] * 7)
    row("the four MD runs", "", "", "", "", *errors(seen))
    for method in ("volterra", "newton", "imrv"):
        began = time.perf_counter()
        model = pygld.reconstruct(seen, args.folder / method, method=method, **small, **short)
        seconds = time.perf_counter() - began
        size = small or {"steps": JUDGING_STEPS}
        run = pygld.simulate(model.kernel, seen, potential=model.potential, **size)
        steps = sum(iteration.steps for iteration in model.iterations)
        residual = f"{model.final.residual:.2f}" + ("" if model.converged else " (not converged)")
        row(method, len(model.iterations), steps, round(seconds), residual, *errors(run))


if __name__ == "__main__":
    main()
