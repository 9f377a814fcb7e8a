"""What `window N` does to the temperature and the correlations, at density 3.3e-4.

python benchmarks/window_error.py [--quick]
"""

import argparse

import numpy as np
from step_system import KERNEL, Case, set_up

import pygld
from pygld._lammps.instance import open_lammps


def measure(
    window: int, temperature: float, seed: int, count: int, steps: int
) -> pygld.Correlations:
    fix = f"fix bath all gld {temperature} {temperature} {seed} table {KERNEL} window {window}"
    correlator = pygld.Correlator(
        dt=0.05, tmax=2.5, rmin=6.8, rmax=10.8, dr=2, rdf_rmax=0, stride=4
    )
    with open_lammps() as lmp:
        set_up(lmp, Case(fix, 3.3e-4, count))
        lmp.command("run 300 pre no post no")
        for _ in range(steps):
            lmp.command("run 1 pre no post no")
            correlator.add_lammps(lmp)
    return correlator.result(warn=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    count, steps = (125, 300) if parser.parse_args().quick else (1000, 6000)
    print("| kT | window | T / T set - 1, % | VACF | auto | cross |\n" + "| --- " * 6 + "|")
    # At kT = 16 particles move four times as far within a window.
    for temperature in 1, 16:
        plain = measure(1, temperature, 1, count, steps)
        # Window 1 with another seed shows the statistical floor.
        for window in 1, 5, 10, 20, 50, 200:
            found = measure(window, temperature, 1 + window, count, steps)
            heat = 100 * (found.kT / temperature - 1), 100 * found.vacf_err[0] / found.vacf[0]
            differences = [
                np.abs(getattr(found, name) - getattr(plain, name)).max() / plain.vacf[0]
                for name in ("vacf", "auto_par", "cross_par")
            ]
            print(
                f"| {temperature} | {window} | {heat[0]:+.2f} ± {heat[1]:.2f} |",
                *(f"{100 * value:.2f} |" for value in differences),
                flush=True,
            )


if __name__ == "__main__":
    main()
