"""The cost of a step of the auxiliary form, as in docs/performance.md. Use an idle machine.

python benchmarks/step_auxiliary.py [--quick] [--only TABLE ...] [--water FOLDER]
python benchmarks/step_auxiliary.py --baseline PLUGIN
"""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from mpi4py import MPI
from step_system import LANGEVIN, Case, Timer, instruction_sets, ratio, seconds_per_step, show

import pygld


def synthetic(
    units: str, rates: np.ndarray, size: float, r: np.ndarray | None
) -> pygld.AuxiliaryModel:
    """A model of the shape that a fit gives, with |g| = `size`. Only the shape sets the cost."""
    b = np.sqrt(2 * rates)
    drift = np.diag(rates) + np.tril(np.outer(b, b), -1)
    g = size * rates / np.linalg.norm(rates)
    if r is None:
        return pygld.AuxiliaryModel(units, drift, {1: g})
    reach = (r[-1] - r) / (r[-1] - r[0])
    pair = pygld.PairCoupling(
        r, *(share * np.outer(reach, g) for share in (-0.1, 0.02, 0.03, -0.01))
    )
    return pygld.AuxiliaryModel(units, drift, {1: g}, {(1, 1): pair})


class Benchmark(Timer):
    def __init__(self, folder: Path, quick: bool, water: Path | None) -> None:
        super().__init__(quick)
        self.folder, self.water_folder = folder, water

    def fix(self, name: str, model: pygld.AuxiliaryModel, temperature: float = 1) -> str:
        pygld.write_auxiliary(model, self.folder / name)
        return f"fix bath all gld {temperature} {temperature} 1 auxiliary {self.folder / name}"

    def colloid_fix(self, modes: int = 8, pairs: bool = True) -> str:
        r = np.linspace(6.8, 15, 42) if pairs else None
        model = synthetic("lj", np.geomspace(20, 0.2, modes), 51, r)
        return self.fix(f"colloids{modes}{pairs}.aux", model)

    def colloids(self) -> None:
        rows = []
        for count, work, rounds in (
            (125, 250_000, 25),
            (2000 if self.quick else 64_000, 4_000_000, 5),
        ):
            for density in 1e-4, 3.3e-4:
                sets = instruction_sets()
                cases = [Case(LANGEVIN, density, count)]
                cases += [Case(self.colloid_fix(), density, count, simd=name) for name in sets]
                langevin, *costs = self.costs(cases, work, rounds).T
                for name, own in zip(sets, costs, strict=True):
                    rows.append([count, density, name, np.median(own), *ratio(own, langevin)])
        head = ["particles", "density", "vectors", "us a particle", "Langevin steps", "quartiles"]
        show("8 modes, four tables", head, rows)

    def variants(self) -> None:
        table = {
            "8 modes": Case(self.colloid_fix()),
            "self modes alone": Case(self.colloid_fix(pairs=False)),
            "16 modes": Case(self.colloid_fix(16)),
            "64 modes": Case(self.colloid_fix(64)),
            "`precision double`": Case(self.colloid_fix() + " precision double"),
            "portable code": Case(self.colloid_fix(), simd="portable"),
        }
        langevin, *costs = self.costs([Case(LANGEVIN), *table.values()], 250_000, 25).T
        rows = [[n, np.median(c), *ratio(c, langevin)] for n, c in zip(table, costs, strict=True)]
        head = ["case", "us a particle", "Langevin steps", "quartiles"]
        show("125 particles at density 1e-4", head, rows)

    def water(self) -> None:
        """Against the stock fix gle with the same self memory. A fix's time is LAMMPS's Modify."""
        if self.water_folder is None:
            return
        rates, mass = np.geomspace(0.1, 5e-4, 12), 18.0154
        alone = synthetic("real", rates, 0.02 * np.sqrt(mass), None)
        paired = synthetic("real", rates, 0.02 * np.sqrt(mass), np.linspace(2.4, 7, 24))
        g = alone.self_coupling[1][None] / np.sqrt(mass)
        np.savetxt(self.folder / "gle", np.block([[0, -g], [g.T, alone.drift]]))
        fixes = {
            "stock `fix gle`": f"fix bath all gle 12 298 298 1 {self.folder / 'gle'}",
            "self modes alone": self.fix("alone.aux", alone, 298),
            "four tables out to 7 A": self.fix("paired.aux", paired, 298),
        }
        steps, rounds = (2, 1) if self.quick else (60, 7)
        times = np.zeros((len(fixes), 2, rounds))
        with ExitStack() as stack:
            runs = [stack.enter_context(pygld.open_lammps(MPI.COMM_SELF)) for _ in fixes]
            for lmp, fix in zip(runs, fixes.values(), strict=True):
                lmp.commands_string(f"""
                    units real
                    atom_style full
                    read_data {self.water_folder / "water.data"}
                    pair_style table spline 2500
                    pair_coeff * * {self.water_folder / "nb.table"} VOTCA 10.0
                    timestep 2
                    {fix}
                    run 20 post no
                """)
            for turn in range(rounds):
                for lmp, own in zip(runs, times, strict=True):
                    lmp.command(f"log {self.folder / 'log'}")
                    own[0, turn] = seconds_per_step(lmp, steps, post=True)
                    lmp.command("log none")
                    modify = (self.folder / "log").read_text().split("\nModify")[1].split("|")[2]
                    own[1, turn] = float(modify) / steps
        rows = [
            [name, *1e6 * np.median(own, axis=1) / 3000, *np.median(own / times[0], axis=1)]
            for name, own in zip(fixes, times, strict=True)
        ]
        head = ["12 modes", "step, us a bead", "fix, us a bead", "step over gle", "fix over gle"]
        show("3,000 beads of water", head, rows)

    def against(self, plugin: Path) -> None:
        """The step of many particles, over that of another build of the plugin."""
        rows, (count, steps, rounds) = [], (2000, 5, 1) if self.quick else (64_000, 100, 5)
        for density in 1e-4, 3.3e-4:
            cases = [Case(self.colloid_fix(), density, count, plugin=p) for p in ("", str(plugin))]
            turns = [
                [self.apart(c, steps, turns=3)["seconds"] for c in cases] for _ in range(rounds)
            ]
            own, other = 1e6 * np.transpose(turns) / count
            rows.append([density, np.median(own), np.median(other), *ratio(own, other)])
        head = ["density", "us a particle", "baseline", "ratio", "quartiles"]
        show(f"{count:,} particles, 8 modes", head, rows)

    def memory(self) -> None:
        self.peak_memory(self.colloid_fix())


def main() -> None:
    tables = ["colloids", "variants", "water", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    parser.add_argument("--water", type=Path, help="the folder with water.data and nb.table")
    parser.add_argument("--baseline", type=Path, help="only compare with this gldplugin.so")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(Path(folder), args.quick, args.water)
        if args.baseline:
            benchmark.against(args.baseline.absolute())
        for table in () if args.baseline else args.only:
            getattr(benchmark, table)()


if __name__ == "__main__":
    main()
