"""The cost of a step of the table form, as in docs/performance.md. Use an idle machine.

python benchmarks/step_cost.py [--quick] [--only TABLE ...] [--plot FILE]
"""

import argparse
import dataclasses
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from step_system import KERNEL, LANGEVIN, PRONY, Case, Timer, gld, instruction_sets, ratio, show

import pygld


class Benchmark(Timer):
    def __init__(self, folder: Path, quick: bool) -> None:
        super().__init__(quick)
        self.folder = folder
        self.kernel = pygld.read_kernel(KERNEL)
        self.curves: dict[str, tuple[Sequence[float], Sequence[float]]] = {}

    def written(self, name: str, **changes: Any) -> Path:
        path = self.folder / f"{name}.gld"
        pygld.write_kernel(dataclasses.replace(self.kernel, **changes), path)
        return path

    def headline(self) -> None:
        alone = self.written("self", r=None, kp_par=None, dks_par=None)
        table = {
            "`fix nve` + `fix langevin`": Case(LANGEVIN),
            "the same at density 3.3e-4": Case(LANGEVIN, 3.3e-4),
            "stock `fix gld`, 3 Prony terms": Case(PRONY),
            "density 1e-4": Case(gld()),
            "density 3.3e-4": Case(gld(), 3.3e-4),
            "density 1e-4, `window 10`": Case(gld("window 10")),
            "density 3.3e-4, `window 10`": Case(gld("window 10"), 3.3e-4),
            "self kernel alone": Case(gld(kernel=alone)),
            "density 1e-4, `noise lanczos`": Case(gld("noise lanczos")),
            "density 3.3e-4, `noise lanczos`": Case(gld("noise lanczos"), 3.3e-4),
            "density 1e-4, `precision double`": Case(gld("precision double")),
            "density 1e-4, portable code": Case(gld(), simd="portable"),
        }
        for name in instruction_sets()[1:]:
            table[f"density 1e-4, {name}"] = Case(gld(), simd=name)
            table[f"density 3.3e-4, {name}"] = Case(gld(), 3.3e-4, simd=name)
        costs = self.costs(list(table.values()), 250_000, 25)
        rows = []
        for (name, case), own in zip(table.items(), costs.T, strict=True):
            rows.append([name, np.median(own), *ratio(own, costs[:, int(case.density > 1e-4)])])
        show("125 particles", ["case", "us a particle", "Langevin steps", "quartiles"], rows)

    def curve(self, name: str, values: Sequence[float], costs: np.ndarray) -> None:
        self.curves[name] = values, np.median(costs, axis=0)
        growth = np.median(costs / costs[:, :1], axis=0)
        rows = zip(values, self.curves[name][1], growth, strict=True)
        show(f"Cost against {name}", [name, "us a particle", "relative"], rows)

    def particles(self) -> None:
        counts = [1000, 3000] if self.quick else [1000, 3000, 10_000, 30_000, 100_000]
        cases = [Case(gld(), count=count) for count in counts]
        self.curve("particles", counts, self.costs(cases, 5_000_000 >> 3 * self.quick, 3))

    def lags(self) -> None:
        """The kernel is padded with zeros, which cost as much as any other numbers."""
        counts, cases = [50, 125] if self.quick else [50, 125, 250, 500, 1000], []
        for count in counts:
            tables = {name: getattr(self.kernel, name) for name in ("ks", "kp_par", "dks_par")}
            for name, table in tables.items():
                tables[name] = np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, count - 50)])
            cases.append(Case(gld(kernel=self.written(f"lags{count}", **tables))))
        self.curve("lags", counts, self.costs(cases, 125_000, 5))

    def neighbours(self) -> None:
        """The pair tables reach farther, and are weaker so that the matrix stays positive."""
        counts, cases = [2, 5] if self.quick else [2, 5, 10, 20, 50], []
        for count in counts:
            cutoff = (3 * count / (4 * np.pi * 1e-4) + 6.7**3) ** (1 / 3)
            tables = {n: getattr(self.kernel, n) / count**0.75 for n in ("kp_par", "dks_par")}
            path = self.written(f"reach{count}", r=self.kernel.r * cutoff / 15, **tables)
            cases.append(Case(gld(kernel=path), count=1000))
        self.curve("neighbours", counts, self.costs(cases, 200_000, 5))

    def memory(self) -> None:
        self.peak_memory(gld())

    def plot(self, path: Path) -> None:
        figure = Figure(figsize=(3.2 * len(self.curves), 2.9), layout="constrained")
        panels = figure.subplots(1, len(self.curves), squeeze=False)[0]
        for axes, (name, (values, costs)) in zip(panels, self.curves.items(), strict=True):
            power = int(name != "particles")
            guide = costs[0] * (np.array(values) / values[0]) ** power
            axes.loglog(values, costs, "o-", label="measured")
            axes.loglog(values, guide, ":", color="gray", label=["constant", "proportional"][power])
            axes.set(xlabel=name, ylim=(0.3, 50))
            axes.set_xticks(values[::2], [f"{value:,}" for value in values[::2]])
            axes.tick_params(axis="x", which="minor", labelbottom=False)
            axes.legend(frameon=False, loc="upper left")
        panels[0].set_ylabel("microseconds a particle and step")
        figure.savefig(path, dpi=110)


def main() -> None:
    tables = ["headline", "particles", "lags", "neighbours", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    parser.add_argument("--plot", type=Path, help="draw the scaling into this file")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(Path(folder), args.quick)
        for table in args.only:
            getattr(benchmark, table)()
    if args.plot and benchmark.curves:
        benchmark.plot(args.plot)


if __name__ == "__main__":
    main()
