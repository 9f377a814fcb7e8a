"""A solute, a liquid and a mixture whose right model is known: their MD is a run of it."""

import re
import shutil
import warnings
from dataclasses import dataclass, replace

import auxiliary_md as md
import numpy as np

import pygld

NAMES = ("solute", "liquid", "mixture")


def liquid_model():
    """The pushes of its neighbours give a particle back most of the momentum that it loses."""
    drift, g = md.known_model(1).drift, np.array([7.0, 1.0])
    c = np.outer([1, 0.7, 0.3, 0], g)
    pair = pygld.PairCoupling(np.linspace(0.7, 1.9, 4), -0.24 * c, 0 * c, -0.12 * c, 0 * c)
    return pygld.AuxiliaryModel("lj", drift, {1: g}, {(1, 1): pair})


@dataclass(frozen=True)
class Known:
    """Soft spheres with the potential height * (1 + cos(pi r / 1.5)), as `pair_style soft`."""

    model: pygld.AuxiliaryModel
    counts: tuple
    density: float
    height: float
    bins: dict

    def potential(self):
        r = np.linspace(1e-4, 1.5, 300)
        phase = np.pi * r / 1.5
        energy, force = self.height * (1 + np.cos(phase)), self.height * np.pi / 1.5 * np.sin(phase)
        table = pygld.PairPotential(units="lj", r=r, energy=energy, force=force)
        if len(self.counts) == 1:
            return table
        return pygld.PairPotentials(
            "12", dict.fromkeys([("1", "1"), ("1", "2"), ("2", "2")], table)
        )

    def trajectory(self, folder, frames, seed=11, density=None, temperature=1):
        pygld.write_auxiliary(self.model, folder / "known.aux")
        edge = (sum(self.counts) / (density or self.density)) ** (1 / 3)
        lines = [
            f"region box block 0 {edge} 0 {edge} 0 {edge}",
            f"create_box {len(self.counts)} box",
        ]
        for kind, count in enumerate(self.counts, 1):
            lines += [
                f"create_atoms {kind} random {count} {kind} box",
                f"mass {kind} {md.MASSES[kind - 1]}",
            ]
        lines += [
            "pair_style soft 1.5",
            f"pair_coeff * * {self.height}",
            "neigh_modify delay 0 every 1 binsize 2",
            f"timestep {md.DT / 2}",
            f"fix bath all gld {temperature} {temperature} {seed} auxiliary known.aux",
            *["fix at_rest all momentum 10 linear 1 1 1"] * (self.density > 0.3),
            "run 2000",
            md.dump("md.dump", 2),
            f"run {2 * frames}",
        ]
        md.lammps(folder, "\n".join(lines))
        return folder / "md.dump"

    def fit(self, trajectory, folder):
        """A fit that has hardly begun."""
        options = {"particles": sum(self.counts), "steps": 200, "modes": 2, "max_iterations": 1}
        options |= {"potential": self.potential(), "dt": md.DT / 2, "report": False}
        with warnings.catch_warnings(action="ignore"):
            pygld.fit(trajectory, folder, **self.bins, **options)

    def folder(self, scratch):
        """That of `fit`, with the right memory written into it."""
        folder = scratch / "model"
        self.fit(self.trajectory(scratch, 3000), folder)
        for place in (folder, folder / "iterations" / "001-fresh"):
            pygld.write_auxiliary(self.model, place / "memory.aux")
        return folder


DILUTE_BINS = {"tmax": 1.6, "rmin": 0.8, "rmax": 3.2, "dr": 0.4, "rdf_rmax": 3.2, "rdf_dr": 0.1}
KNOWN = {
    "solute": Known(md.known_model(1), (200,), 0.03, 8, DILUTE_BINS),
    "liquid": Known(
        liquid_model(), (200,), 0.6, 8, DILUTE_BINS | {"rmin": 0.7, "rmax": 1.9, "tmax": 1.2}
    ),
    "mixture": Known(md.known_model(2), (150, 150), 0.03, 8, DILUTE_BINS),
}


def with_pair_coupling(model, factor):
    pairs = {
        key: pygld.PairCoupling(p.r, *factor * p.tables) for key, p in model.pair_coupling.items()
    }
    return replace(model, pair_coupling=pairs if factor else {})


def with_slow_friction(model, frictions, rate=1.0):
    """One more mode adds these to the friction of each type. The VACF hardly shows it."""
    drift = np.pad(model.drift, (0, 1)) + np.diag([0] * model.modes + [rate])
    added = np.sqrt(rate * np.array(frictions))
    g = {kind: np.r_[model.self_coupling[kind], added[kind - 1]] for kind in model.types}
    pairs = {
        key: pygld.PairCoupling(p.r, *np.pad(p.tables, [(0, 0), (0, 0), (0, 1)]))
        for key, p in model.pair_coupling.items()
    }
    return pygld.AuxiliaryModel("lj", drift, g, pairs)


def edited(folder, copy, memory=None, **lines):
    """A copy with another memory, `timestep`, `temperature`, or a `command` before the run."""
    shutil.copytree(folder, copy)
    if memory is not None:
        pygld.write_auxiliary(memory, copy / "memory.aux")
    edit_script(copy, **lines)
    return copy


def edit_script(folder, timestep=None, temperature=None, command=None):
    text = (folder / "in.gld").read_text()
    if timestep:
        text = re.sub(r"(?m)^timestep .*", f"timestep {timestep}", text)
    if temperature:
        text = re.sub(r"all gld \S+ \S+", f"all gld {temperature} {temperature}", text)
    if command:
        text = text.replace("run ${steps}", f"{command}\nrun ${{steps}}")
    (folder / "in.gld").write_text(text)


def advised(row, pattern):
    """The number that follows `pattern` in a row's advice."""
    return float(re.search(rf"{pattern} ([\d.e+-]*\d)", row.advice)[1])


def temperature_of(folder):
    return float(re.search(r"all gld (\S+)", (folder / "in.gld").read_text())[1])


def rows_of(result, quantity):
    rows = [row for row in result.comparison if row.quantity == quantity]
    assert rows, quantity
    return rows
