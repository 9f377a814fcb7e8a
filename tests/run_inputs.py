"""Targets, memory models and a small force field for the tests of runs."""

import subprocess
import warnings
from dataclasses import replace

import known_model as known
import numpy as np

import pygld


def like(box, counts, masses=(known.MASS,), names=("A", "B")):
    """The grids of `known_model` for particles in the box with these edge vectors."""
    box = np.array(box, dtype=float)
    grids, volume = known.grids(len(box)), abs(np.linalg.det(box))
    parts = [
        replace(
            grids,
            mass=m,
            vacf=grids.vacf * known.MASS / m,
            box=box,
            particles=n,
            density=n / volume,
        )
        for m, n in zip(masses, counts, strict=True)
    ]
    if len(parts) == 1:
        return parts[0]
    pairs = {(a, b): part for a, part in zip(names, parts, strict=True) for b in names}
    return pygld.Mixture(species=names, pairs=pairs)


def memory(*strengths, types=(1, 2)):
    """Self memory of two modes, with a strength for each atom type."""
    drift = [[12.0, 0.0], [2 * 48**0.5, 4.0]]
    couplings = {t: g * np.array([1.0, 0.3]) for t, g in zip(types, strengths, strict=False)}
    return pygld.AuxiliaryModel("lj", drift, couplings)


def core(reach):
    r = np.linspace(0.01, reach, 200)
    return pygld.PairPotential(
        units="lj", r=r, energy=20 * (reach - r) ** 2, force=40 * (reach - r)
    )


def cores(names=("A", "B")):
    """Unlike particles keep further apart than like ones, so no mixing rule gives these."""
    a, b = names
    return pygld.PairPotentials(names, {(a, a): core(1.5), (a, b): core(3.0), (b, b): core(2.2)})


def unfitted(target, folder, **options):
    """The model that a fit would start from, after a run that is as short as it can be.

    It shows what became of the input, and its folder has all the files of a model.
    """
    options = {"memory": "auxiliary", "modes": 1, "steps": 1, "report": False} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pygld.PygldWarning)  # they are in the model's `warnings`
        return pygld.Reconstruction(target, folder, **options).finish()


def with_currents(target, decay):
    """The target with the longest wave along its first edge, which decays at this rate."""
    count = len(target) if isinstance(target, pygld.Mixture) else 1
    waves = np.eye(count)[None, :, :, None] * np.exp(-decay * target.t) / known.MASS
    curves = {"longitudinal": waves, "transverse": waves}
    curves |= {f"{mode}_err": 0.01 * waves for mode in curves}
    k = 2 * np.pi * np.linalg.inv(target.box).T[:1]
    shell = {"k": np.linalg.norm(k, axis=1), "counts": [1], "vectors": k}
    return replace(target, currents=pygld.Currents(t=target.t, **shell, **curves))


def table_text(table, keyword="CG"):
    """One section of a file for `pair_style table`."""
    rows = np.column_stack([table.r, table.energy, table.force]).tolist()
    lines = [" ".join(map(repr, [index, *row])) for index, row in enumerate(rows, 1)]
    return "\n".join(["# A pair potential", "", keyword, f"N {len(rows)}", "", *lines, ""])


def lmp(folder, script, *flags, launcher=()):
    """The output of `lmp` for a script in `folder`, which must end without an error."""
    command = [*launcher, "lmp", "-in", script, "-log", "none", *flags]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


EDGE, CHAINS, BEAD_MASSES = 12.0, 16, (2.0, 5.0)
FORCES = """pair_style lj/cut 1.122462
pair_coeff * * 1 1
bond_style harmonic
bond_coeff 1 50 1.1
special_bonds lj 0 0 0
"""


def chains(types=(1, 2), extra=""):
    """The data file of charged zigzag chains of four beads. Some cross the box's face."""
    atoms, terms = [], {"Bonds": [], "Angles": [], "Dihedrals": []}
    for chain in range(CHAINS):
        ids = [10 * chain + bead + 3 for bead in range(4)]  # with gaps
        for bead, atom in enumerate(ids):
            x, y = 0.7 * chain + 0.9 * bead - 2, 3 * (chain % 4) + 0.6 * (bead % 2) + 1
            z = 3 * (chain // 4) + 0.3 * (bead == 3) + 1
            columns = (
                f"{types[bead // 2]} {0.5 - bead // 2} {x % EDGE} {y} {z} {int(x // EDGE)} 0 0"
            )
            atoms.append(f"{atom} {chain + 1} {columns}")
        for length, rows in enumerate(terms.values(), 2):
            for first in range(5 - length):
                rows.append(f"{len(rows) + 1} 1 {' '.join(map(str, ids[first : first + length]))}")
    masses = dict.fromkeys(range(1, max(types) + 1), 1.0) | dict(
        zip(types, BEAD_MASSES, strict=True)
    )
    lines = ["Chains", "", f"{len(atoms)} atoms", f"{max(types)} atom types"]
    for name, rows in terms.items():
        lines += [f"{len(rows)} {name.lower()}", f"1 {name.lower()[:-1]} types"]
    lines += [f"0 {EDGE} {axis}lo {axis}hi" for axis in "xyz"]
    lines += ["", "Masses", "", *(f"{t} {mass}" for t, mass in masses.items()), "", extra]
    for name, rows in ({"Atoms # full": atoms[::-1]} | terms).items():
        lines += ["", name, "", *rows]
    return "\n".join([*lines, ""])


def like_chains(names=("1", "2"), masses=BEAD_MASSES, counts=(32, 32), edge=EDGE):
    return like(edge * np.eye(3), counts, masses, names)
