"""The cost of a step of water with conserved momentum, as in docs/performance.md.

python benchmarks/step_liquid.py [--quick]

Use an idle machine. The model is that of examples/lammps_inputs.
"""

import argparse
import os
import re
import tempfile
from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI
from step_system import CONSERVING, instruction_sets, melt_water, ratio, seconds_per_step, show

import pygld

LANGEVIN = "fix move all nve\nfix bath all langevin 296.3 296.3 0.1 1"
SHEAR = """
    velocity all ramp vx 0 $(0.1*ly) y 0 $(ly) sum yes units box
    fix flow all deform 1 xy erate 0.1 remap v
    fix mean all ave/time 1 100 100 c_thermo_press[4]
"""
CELLS = 10  # along each edge of the box that is melted, and then replicated


def set_up(lmp: Any, copies: int, commands: str, simd: str = "") -> int:
    """Returns the number of particles."""
    os.environ["PYGLD_SIMD"] = simd
    melt_water(lmp, [CELLS] * 3)
    lmp.command(f"replicate {copies} {copies} {copies}")
    lmp.commands_string(f"{'change_box all ortho' * (SHEAR not in commands)}\n{commands}")
    lmp.command("run 20 post no")
    return (CELLS * copies) ** 3


def costs(copies: int, cases: dict[str, tuple[str, str]], work: int, rounds: int) -> np.ndarray:
    """Microseconds a particle and step as [case, round]. The cases take turns."""
    with ExitStack() as stack:
        runs = [stack.enter_context(pygld.open_lammps(MPI.COMM_SELF)) for _ in cases]
        (count,) = {
            set_up(lmp, copies, *case) for lmp, case in zip(runs, cases.values(), strict=True)
        }
        times = [[seconds_per_step(lmp, work // count + 1) for lmp in runs] for _ in range(rounds)]
        return 1e6 * np.transpose(times) / count


def bytes_of_the_fix(copies: int) -> float:
    """For each particle: what LAMMPS reports with the bath, beyond that with Langevin dynamics."""
    megabytes = []
    for commands in (LANGEVIN, CONSERVING):
        with tempfile.NamedTemporaryFile("r") as log, pygld.open_lammps(MPI.COMM_SELF) as lmp:
            count = set_up(lmp, copies, commands)
            lmp.commands_string(f"log {log.name}\nrun 0\nlog none")
            megabytes.append(float(re.findall(r"min/avg/max\) = ([\d.]+)", log.read())[-1]))
    return (megabytes[1] - megabytes[0]) * 2**20 / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    quick = parser.parse_args().quick

    cases = {"Langevin": (LANGEVIN, "")}
    cases |= {name: (CONSERVING, name) for name in dict.fromkeys([*instruction_sets(), "portable"])}
    cases["`precision double`"] = (f"{CONSERVING} precision double", "")
    cases["sheared, with the stress of every step"] = (CONSERVING + SHEAR, "")
    found = costs(1, cases, *((10_000, 1) if quick else (300_000, 15)))
    rows = [
        [name, np.median(own), *ratio(own, found[0])]
        for name, own in zip(cases, found, strict=True)
    ]
    show("1,000 molecules", ["case", "us a particle", "Langevin steps", "quartiles"], rows)

    rows, two = [], {"Langevin": (LANGEVIN, ""), "bath": (CONSERVING, "")}
    for copies in (2,) if quick else (2, 5, 10):
        work = max(1_000_000, 30 * (CELLS * copies) ** 3)
        langevin, own = costs(
            copies, two, *((10_000, 1) if quick else (work, 2 if copies > 5 else 5))
        )
        rows.append([(CELLS * copies) ** 3, np.median(own), ratio(own, langevin)[0]])
    show("Larger boxes", ["particles", "us a particle", "Langevin steps"], rows)
    show("Memory", ["kB a particle"], [[bytes_of_the_fix(2 if quick else 4) / 1000]])


if __name__ == "__main__":
    main()
