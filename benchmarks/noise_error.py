"""The error of the random force along runs, against dense square roots of the same white noise.

python benchmarks/noise_error.py [--quick]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from step_system import KERNEL, Case, gld, set_up

import pygld
from pygld._lammps.instance import open_lammps

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from gld_reference import memory_matrix, random_forces
from gld_runs import atoms, bath_forces

FILTER_LENGTH = 126  # of the benchmark kernel
COUNT = 64


def errors(density: float, samples: int) -> dict[str, list[float]]:
    """Relative errors of single steps, 397 steps apart, for each method."""
    kernel, cell = pygld.read_kernel(KERNEL), (COUNT / density) ** (1 / 3) * np.eye(3)
    result: dict[str, list[float]] = {"polynomial": [], "lanczos": []}
    for method, found in result.items():
        with open_lammps() as lmp:
            set_up(lmp, Case(gld(f"noise {method}"), density, COUNT))
            for _ in range(samples):
                lmp.command("run 396 pre no post no")
                matrix = memory_matrix(kernel, atoms(lmp, "x"), cell)
                exact = random_forces(matrix, FILTER_LENGTH, 1, lmp.extract_global("ntimestep"))[0]
                lmp.command("run 1 pre no post no")
                error = bath_forces(lmp)[1] * np.sqrt(kernel.dt) - exact
                found.append(float(np.linalg.norm(error) / np.linalg.norm(exact)))
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    samples = 1 if parser.parse_args().quick else 20
    print("| density | noise | rms error | largest |\n| --- | --- | --- | --- |")
    for density in 1e-4, 3.3e-4, 1e-3:
        for method, found in errors(density, samples).items():
            rms = np.sqrt(np.mean(np.square(found)))
            print(f"| {density:g} | {method} | {rms:.1e} | {max(found):.1e} |", flush=True)


if __name__ == "__main__":
    main()
