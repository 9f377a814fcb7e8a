"""Set fresh runs of finished models against their MD, without pygld's own estimators.

Each model runs from its in.gld. The table has the VACF, D and the mean square displacement of each
species, and what else the flags ask for. Species are told apart by their masses.
"""

import argparse
import contextlib
import itertools
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path

import measure
import numpy as np
from matplotlib.figure import Figure
from measure import Trajectory

from mpi4py import MPI  # isort: skip  (first: it loads the MPI library that LAMMPS needs)
from lammps import lammps

Curves = dict[str, np.ndarray]  # by quantity, [block, ..., lag]
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")


class Comparison:
    """The MD, and the lags at which it and each model are measured."""

    def __init__(self, md: Trajectory, args: argparse.Namespace) -> None:
        self.md, self.args = md, args
        self.masses = np.unique(md.mass.round(3))
        self.short = np.arange(round(args.tmax / md.dt) + 1)
        self.window = np.round(np.array(args.diffusion) / md.dt).astype(int)
        self.long = np.union1d(np.geomspace(1, self.window[1], 30).round().astype(int), self.window)
        self.slow = np.linspace(0, (args.end_to_end or 0) / md.dt, 26).round().astype(int)
        if not 0 < self.window[0] < self.window[1]:
            raise ValueError("--diffusion needs two rising times, from one frame on")
        if 3 * max(self.short[-1], self.long[-1], self.slow[-1]) > len(md.x):
            raise ValueError("the MD must last three times as long as the longest lag")

    def curves(self, run: Trajectory) -> Curves:
        found = {}
        for mass in self.masses:
            found[f"VACF, mass {mass:g}"] = measure.autocorrelation(run.only(mass).v, self.short)
            found[f"MSD, mass {mass:g}"] = measure.mean_square_displacement(
                run.only(mass), self.long
            )
        for a, b in itertools.combinations_with_replacement(self.masses, 2):
            if self.args.pairs:
                cross = measure.cross_correlation(
                    run.only(a), run.only(b), self.edges(a, b), self.short[-1]
                )
                scale = np.sqrt(np.mean(self.md.only(a).v ** 2) * np.mean(self.md.only(b).v ** 2))
                found[f"cross, masses {a:g} and {b:g}"] = cross / scale
        if self.args.currents:
            currents = measure.current_correlations(run, self.md.box, self.short)
            found["longitudinal current"], found["transverse current"] = currents.swapaxes(0, 1)
        if self.args.end_to_end:
            found["end-to-end vector"] = measure.end_to_end(run, self.slow)
        return found

    def edges(self, a: float, b: float) -> np.ndarray:
        """The bins of --pairs, from where the MD's two species come close."""
        first, last, width = self.args.pairs
        x, y = (self.md.only(mass).x[:: len(self.md.x) // 20, :200] for mass in (a, b))
        distances = np.linalg.norm(self.md.nearest(x[:, :, None] - y[:, None]), axis=-1)
        edges = np.arange(first, last + width / 2, width)
        return edges[edges > distances[distances > 0].min() - width / 2]

    def diffusion(self, msd: np.ndarray) -> np.ndarray:
        """D in each block, from the slope between the two times of --diffusion."""
        early, late = msd[:, np.searchsorted(self.long, self.window)].T
        return (late - early) / (2 * self.md.box.size * np.ptp(self.window) * self.md.dt)

    def runs(self, folder: Path, damp: np.ndarray | None = None) -> Iterator[Trajectory]:
        """Runs as long as the MD. With `damp` [species], fix langevin replaces the memory."""
        flags = f"-screen none -log none -nocite -var steps 0 -var seed {self.args.seed}"
        with lammps(cmdargs=flags.split(), comm=MPI.COMM_SELF) as lmp:
            with contextlib.chdir(folder):
                lmp.file("in.gld")
            count, dimension = lmp.get_natoms(), self.md.box.size

            def by_id(name: str) -> np.ndarray:
                atoms = lmp.numpy.extract_atom
                return atoms(name)[atoms("id")[:count].argsort()]

            type_masses = lmp.numpy.extract_atom("mass").copy()
            if damp is not None:
                self.switch_to_langevin(lmp, type_masses, damp)
            steps = self.md.dt / lmp.extract_global("dt")
            if abs(steps - round(steps)) > 1e-3:
                raise ValueError(f"the step of {folder} does not divide the frames")
            lmp.command(f"run {round(2 * steps * self.window[1])} post no")
            box = np.subtract(*lmp.extract_box()[1::-1])[:dimension]
            molecule = by_id("molecule" if lmp.extract_setting("molecule_flag") else "id")
            while True:
                x, v = np.empty((2, len(self.md.x), count, dimension), np.float32)
                for frame in range(len(x)):
                    lmp.command(f"run {round(steps)} pre no post no")
                    x[frame], v[frame] = (by_id(name)[:, :dimension] for name in "xv")
                yield Trajectory(x, v, self.md.dt, box, type_masses[by_id("type")], molecule)

    def switch_to_langevin(self, lmp: lammps, type_masses: np.ndarray, damp: np.ndarray) -> None:
        kT = lmp.extract_global("mvv2e") * np.mean(self.md.mass[:, None] * self.md.v**2)
        temperature = float(kT / lmp.extract_global("boltz"))
        species = np.abs(type_masses[1:, None] - self.masses).argmin(axis=1)
        scales = " ".join(f"scale {kind} {time}" for kind, time in enumerate(damp[species], 1))
        lmp.commands_string(f"""
            thermo_style one
            unfix gld
            fix move all nve
            fix bath all langevin {temperature} {temperature} 1 {self.args.seed} {scales}
        """)

    def model(self, folder: Path, runs: int, damp: np.ndarray | None = None) -> Curves:
        with contextlib.closing(self.runs(folder, damp)) as source:
            parts = [self.curves(run) for run in itertools.islice(source, runs)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def langevin(self, folder: Path, md: Curves) -> Curves:
        """The model's forces, with the friction for each species that gives it the MD's D."""

        def diffusion(curves: Curves) -> np.ndarray:
            return np.array(
                [self.diffusion(curves[f"MSD, mass {m:g}"]).mean() for m in self.masses]
            )

        # A free particle has D = C(0) damp. The forces lower D, which three runs make up for.
        damp = diffusion(md) / [md[f"VACF, mass {m:g}"][:, 0].mean() for m in self.masses]
        for _ in range(3):
            damp *= diffusion(md) / diffusion(self.model(folder, 1, damp))
        return self.model(folder, self.args.runs, damp)

    def rows(self, md: Curves, model: Curves) -> Iterator[tuple[str, float, float]]:
        """Each difference, with the standard error of the MD in the same measure."""
        for name, blocks in md.items():
            ours, theirs, noise = model[name].mean(axis=0), blocks.mean(axis=0), error(blocks)
            if name.startswith("MSD"):
                d = self.diffusion(blocks)
                ratio = self.diffusion(model[name]) / d.mean()
                yield f"{name}: D of the MD", d.mean(), error(d)
                yield f"{name}: D over the MD's", ratio.mean(), error(d) / d.mean()
                yield f"{name}: error of that ratio", error(ratio), error(d) / d.mean()
                yield f"{name}: largest relative error", *largest(ours / theirs - 1, noise / theirs)
            elif name.startswith(("VACF", "end")):
                yield f"{name}: C(0) over the MD's", ours[0] / theirs[0], noise[0] / theirs[0]
                # The size of a chain is the force field's doing, and only its relaxation counts.
                start = ours[0] if name.startswith("end") else theirs[0]
                difference = ours / start - theirs / theirs[0]
                yield f"{name}: largest error over C(0)", *largest(difference, noise / theirs[0])
            else:
                yield (
                    f"{name}: rms error",
                    *np.sqrt([np.mean(a**2) for a in (ours - theirs, noise)]),
                )

    def draw(self, md: Curves, models: dict[str, Curves], path: Path) -> None:
        """Of the cross-correlations the clearest bin is drawn, and of the currents the least k."""
        columns = 3 if len(md) > 4 else len(md)
        lines = -(-len(md) // columns)
        figure = Figure(figsize=(3.4 * columns, 2.6 * lines), dpi=90, layout="constrained")
        for index, (name, blocks) in enumerate(md.items(), 1):
            axes = figure.add_subplot(lines, columns, index)
            t = self.md.dt * {"MSD": self.long, "end": self.slow}.get(name[:3], self.short)
            row, scale, label = ..., 1, "C / C(0)"
            if name.startswith("MSD"):
                scale, label = 2 * self.md.box.size * t, f"MSD / {2 * self.md.box.size}t"
            elif name.startswith("cross"):
                row = np.argmax(np.abs(blocks.mean(axis=0)).max(axis=1) / error(blocks).max(axis=1))
            elif name.endswith("current"):
                row = 0
            else:
                scale = blocks[:, 0].mean()
            mean, noise = blocks.mean(axis=0)[row] / scale, error(blocks)[row] / scale
            axes.fill_between(t, mean - noise, mean + noise, color="0.75", linewidth=2, label="MD")
            for (model, curves), colour in zip(models.items(), itertools.cycle(COLOURS)):
                scale = curves[name][:, 0].mean() if name.startswith("end") else scale
                axes.plot(t, curves[name].mean(axis=0)[row] / scale, color=colour, label=model)
            axes.set(xlabel="t", ylabel=label)
            axes.set_title(name, fontsize="medium")
        figure.axes[0].legend(frameon=False, fontsize="small")
        figure.savefig(path)


def error(blocks: np.ndarray) -> np.ndarray:
    return blocks.std(axis=0, ddof=1) / np.sqrt(len(blocks))


def largest(*curves: np.ndarray) -> list[float]:
    return [np.abs(curve).max() for curve in curves]


def timestep(folder: Path) -> float:
    script = folder / "in.gld"
    if not script.exists():
        raise ValueError(f"{folder} has no in.gld: give the folder of a finished model")
    return float(re.findall(r"^timestep (\S+)", script.read_text(), re.MULTILINE)[-1])


def main(args: argparse.Namespace) -> None:
    steps = [timestep(folder) for folder in args.model]
    if args.topology:
        md = measure.read_universe(args.topology, args.trajectory, args.select)
    else:
        md = measure.read_dump(args.trajectory)
    md = md.centres_of_mass() if args.by == "molecule" else md
    frames = math.lcm(*(max(round(step / md.dt), 1) for step in steps))
    comparison = Comparison(md.every(frames), args)
    target = comparison.curves(comparison.md)
    models = {str(folder): comparison.model(folder, args.runs) for folder in args.model}
    if args.langevin:
        models["Langevin"] = comparison.langevin(args.model[0], target)

    table: dict[str, dict[str, float]] = {}
    for model, curves in models.items():
        for name, value, noise in comparison.rows(target, curves):
            table.setdefault(name, {"MD's error": float(noise)})[model] = float(value)
    print(" " * 48, *(f"{name:>12}" for name in ("MD's error", *models)))
    for name, row in table.items():
        print(f"{name:48}", *(f"{value:12.4g}" for value in row.values()))
    Path(f"{args.output}.json").write_text(json.dumps(table, indent=2) + "\n")
    comparison.draw(target, models, Path(f"{args.output}.png"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("trajectory", type=Path, help="the MD: a LAMMPS dump, or with --topology a GROMACS run")
    add("--topology", type=Path)
    add("--select", default="all", help="atoms of the GROMACS run, as for pygld fit")
    add("--by", choices=("atom", "molecule"), default="atom", help="what a particle is")
    add("--model", type=Path, nargs="+", required=True, help="finished model folders")
    add("--langevin", action="store_true", help="add the first one's forces with fix langevin")
    add("--tmax", type=float, required=True, help="the last lag of the velocity correlations")
    add("--diffusion", type=float, nargs=2, required=True, metavar="T", help="times of D's slope")
    add("--pairs", type=float, nargs=3, metavar=("RMIN", "RMAX", "DR"), help="cross-correlations")
    add("--currents", action="store_true", help="current correlations, of the five lowest shells")
    add("--end-to-end", type=float, metavar="T", help="the relaxation of chains, up to this time")
    add("--runs", type=int, default=2, help="of each model, each as long as the MD (default: 2)")
    add("--seed", type=int, default=101)
    add("-o", "--output", default="comparison", help="the name of the .json and the .png file")
    try:
        main(parser.parse_args())
    except (OSError, ValueError) as problem:
        parser.error(str(problem))
