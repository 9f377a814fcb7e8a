"""The viscosity and D of a fitted liquid beyond the box of its MD, as in docs/liquids.md.

python benchmarks/liquid_transport.py MODEL --rate 0.1 --time 80 [--only TABLE ...]

All runs are of the folder's in.gld, and none uses pygld's estimators. The box must be a cube.
"""

import argparse
import json
import re
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from step_system import show

import pygld
from pygld._model.units import unit_system

BLOCKS = 10


class Liquid:
    """`rate` is the largest shear rate, and `time` the length of a run."""

    def __init__(self, folder: Path, rate: float, time: float) -> None:
        self.folder, self.rate, self.time = folder, rate, time
        rows = json.loads((folder / "result.json").read_text())["comparison"]
        target = pygld.read_correlations(folder / "target.npz")
        self.units, self.edge = unit_system(target.units), float(target.box[0, 0])
        self.viscosity = next(row["md"] for row in rows if row["quantity"] == "viscosity")
        self.script = (folder / "in.gld").read_text().replace("run ${steps}", "")
        self.timestep = float(re.findall(r"^timestep (\S+)", self.script, re.M)[0])
        self.temperature = float(re.findall(r"all gld (\S+)", self.script)[0])

    @contextmanager
    def box(self, copies: str, commands: str = "") -> Iterator[Any]:
        with chdir(self.folder), pygld.open_lammps() as lmp:
            grown = f"read_data system.data\nreplicate {copies}\n{commands}"
            lmp.commands_string(self.script.replace("read_data system.data", grown))
            lmp.command("thermo 0")
            yield lmp

    def steps(self, time: float) -> int:
        return 10 * BLOCKS * max(round(time / self.timestep / (10 * BLOCKS)), 1)

    def means(self, lmp: Any, values: str, settle: float) -> tuple[np.ndarray, np.ndarray]:
        """Those of some computes or variables, and their errors."""
        steps, count = self.steps(self.time), len(values.split())
        columns = " ".join(f"f_mean[{i + 1}]" for i in range(count))
        lmp.commands_string(f"""
            run {self.steps(settle)} post no
            reset_timestep 0
            fix mean all ave/time 2 {steps // BLOCKS // 2} {steps // BLOCKS} {values}
            fix kept all vector {steps // BLOCKS} {columns}
            run {steps} post no
        """)
        cells = np.ndindex(BLOCKS, count)
        blocks = np.reshape(
            [lmp.extract_fix("kept", 0, 2, i + 1, j) for i, j in cells], (-1, count)
        )
        return blocks.mean(axis=0), blocks.std(axis=0, ddof=1) / np.sqrt(BLOCKS)

    def shear(self) -> None:
        with self.box("1 2 1", "change_box all triclinic") as lmp:
            lmp.commands_string(f"""
                velocity all ramp vx 0 $({self.rate}*ly) y $(ylo) $(yhi) sum yes units box
                fix flow all deform 1 xy erate {self.rate} remap v
                compute heat all temp/deform
                compute stress all pressure heat
            """)
            (stress, heat), (error, _) = self.means(lmp, "c_stress[4] c_heat", self.time / 10)
            unit = lmp.extract_global("nktv2p") * self.units.mvv2e / self.units.viscosity_unit
        self.show(
            "Steady shear",
            [[f"rate {self.rate:g}", -stress / self.rate / unit, error / -stress, heat]],
        )

    def waves(self) -> None:
        rows = []
        for length in (2, 4, 8):
            with self.box(f"1 {length} 1") as lmp:
                k, density = (
                    2 * np.pi / (length * self.edge),
                    lmp.get_thermo("atoms") / lmp.get_thermo("vol"),
                )
                density *= lmp.eval("mass(all)") / lmp.get_natoms()
                damping = self.viscosity / self.units.viscosity_unit / density * k**2
                speed = self.rate / k  # if the model has the MD's viscosity
                lmp.commands_string(f"""
                    variable start atom vx+{speed}*cos({k}*y)
                    velocity all set v_start NULL NULL units box
                    variable push atom {speed * damping * self.units.mvv2e}*mass*cos({k}*y)
                    fix push all addforce v_push 0 0
                    variable along atom 2*mass*vx*cos({k}*y)/{lmp.eval("mass(all)")}
                    compute wave all reduce sum v_along
                    compute heat all temp/partial 0 1 1
                    variable wave equal c_wave
                """)
                (found, heat), (error, _) = self.means(lmp, "v_wave c_heat", 3 / damping)
            rows.append(
                [f"{length} box lengths", self.viscosity * speed / found, error / found, heat]
            )
        self.show("A cosine force", rows)

    def show(self, title: str, rows: list[list[Any]]) -> None:
        head = ["case", "viscosity", "relative error", "over the MD's", "T over the bath's"]
        show(
            title,
            head,
            ([c, v, e, v / self.viscosity, f"{t / self.temperature:.3f}"] for c, v, e, t in rows),
        )

    def diffusion(self) -> None:
        """D is the slope of the MSD from a twentieth to a tenth of the time of a run."""
        rows = []
        for copies, share in ((1, 5.0), (2, 1.0), (3, 0.5)):
            every = max(round(self.time / 80 / self.timestep), 1)
            with self.box(f"{copies} {copies} {copies}") as lmp:
                lmp.commands_string(
                    f"compute x all property/atom xu yu zu\nrun {8 * every} post no"
                )
                frames = []
                for _ in range(round(80 * share)):
                    lmp.command(f"run {every} pre no post no")
                    order = np.argsort(lmp.numpy.extract_atom("id")[: lmp.get_natoms()])
                    frames.append(lmp.numpy.extract_compute("x", 1, 2)[order])
            x = np.array(frames)
            rise = ((x[8:] - x[:-8]) ** 2 - (x[4:-4] - x[:-8]) ** 2).mean(axis=(0, 2))
            each = rise / (2 * 4 * every * self.timestep)  # by particle
            rows.append([copies * self.edge, each.mean(), each.std() / np.sqrt(each.size)])
        show("Diffusion", ["box", "D", "error"], ([L, f"{D:.4g}", e] for L, D, e in rows))
        edges, found, errors = np.transpose(rows)
        (slope, _), covariance = np.polyfit(1 / edges, found, 1, w=1 / errors, cov="unscaled")
        kT = self.units.mass_times_variance(self.temperature)
        expected = -2.837297 * kT / (6 * np.pi * self.viscosity / self.units.viscosity_unit)
        ratio = slope / expected, np.sqrt(covariance[0, 0]) / -expected
        show("Against Yeh and Hummer", ["slope in 1/L over theirs", "error"], [ratio])


def main() -> None:
    tables = ["shear", "waves", "diffusion"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="the folder of a fit with --momentum conserved")
    parser.add_argument("--rate", type=float, required=True, help="the largest shear rate")
    parser.add_argument("--time", type=float, required=True, help="the length of a run")
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    args = parser.parse_args()
    liquid = Liquid(args.model, args.rate, args.time)
    for table in args.only:
        getattr(liquid, table)()


if __name__ == "__main__":
    main()
