"""What the docs assume that a reader already has: trajectories, kernels, a running LAMMPS."""

import shutil
from pathlib import Path

import lammps
import numpy as np
from known_model import free_vacf
from MDAnalysisTests import datafiles
from mpi4py import MPI

import pygld

ROOT = Path(__file__).parents[1]
TARGET = Path(pygld.__file__).parent / "_data" / "suspension.npz"
HEADERS = Path(lammps.__file__).parent / "include" / "lammps"
KERNEL = ROOT / "benchmarks" / "benchmark.gld"

# An input that is only a few lines follows this one: 40 colloids, each a molecule of one atom.
SYSTEM = """
    atom_style bond
    region box block 0 45 0 45 0 45
    create_box 1 box
    create_atoms 1 random 40 1 NULL overlap 6.8
    variable own atom id
    set group all mol v_own
    group colloids type 1
    group solute type 1
    mass 1 80
    pair_style lj/expand 1.122462
    pair_coeff * * 1 1 5.6
    neighbor 2.0 bin
    neigh_modify binsize 15
    velocity all create 1 1
    timestep 0.05
"""


def running_lammps(seed=1):
    lmp = lammps.lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=MPI.COMM_SELF)
    lmp.commands_string(SYSTEM)
    lmp.commands_list(
        ["timestep 0.005", "fix move all nve", f"fix bath all langevin 1 1 0.5 {seed}", "run 0"]
    )
    return lmp


def dumps(folder, names):
    for seed, name in enumerate(("run", "run2"), 1):
        with running_lammps(seed) as lmp:
            path = folder / f"{name}.lammpstrj"
            lmp.command(f'dump 1 all custom 10 "{path}" id type mass xu yu zu vx vy vz')
            lmp.command("run 10000")


def live_run(folder, names):
    names["lmp"] = running_lammps()


def gromacs_run(folder, names):
    shutil.copy(datafiles.TPR_xvf, folder / "md.tpr")
    shutil.copy(datafiles.TRR_xvf, folder / "md.trr")


def kernel(folder, names):
    shutil.copy(KERNEL, folder / "kernel.gld")


def auxiliary_model(folder, names):
    r = np.linspace(6.0, 15.0, 10)
    table = np.outer(1 - r / r[-1], [-2.0, 0.5])
    pair = pygld.PairCoupling(
        r=r, c_par=table, d_par=0.1 * table, c_perp=-0.3 * table, d_perp=0 * table
    )
    model = pygld.AuxiliaryModel(
        units="lj",
        drift=[[9.0, 0.0], [np.sqrt(72), 2.0]],
        self_coupling={1: [40.0, 8.0]},
        pair_coupling={(1, 1): pair},
    )
    pygld.write_auxiliary(model, folder / "memory.aux")


def target(folder, names):
    shutil.copy(TARGET, folder / "target.npz")


def vacf(folder, names):
    data = pygld.read_correlations(TARGET)
    np.savetxt(folder / "vacf.txt", np.column_stack([data.t, data.vacf]))


def published(folder, names):
    """A kernel and its exact VACF, laid out as the published colloid's."""
    place, t = folder / "DATA" / "published", 0.005 * np.arange(201)
    place.mkdir(parents=True)
    ks = 3000 * np.exp(-((t / 0.2) ** 2))
    np.savetxt(place / "kernel.txt", np.c_[t, ks])
    np.savetxt(place / "vacf.txt", np.c_[t, free_vacf(ks, 0.005, 80, t.size) / 80])


def gle_pair_table(folder, names):
    lines = ["TABLE", "dStart 7 dStep 1 dStop 8 tStart 0 tStep 0.05 tStop 0.05"]
    lines += ["7 0 2000", "7 0.05 900", "7 0 0 0", "7 0.05 -8 2", "8 0 0 0", "8 0.05 -4 1"]
    (folder / "table.txt").write_text("\n".join(lines))


def checkout(folder, names):
    """The parts of the repository that commands name."""
    for name in ("Makefile", "CMakeLists.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    for name in ("examples", "benchmarks", "cmake", "lammps_plugin", "native", "tests"):
        shutil.copytree(ROOT / name, folder / name)


# A page gets each input whose pattern is in a block that it runs.
PROVIDERS = {
    r"\b(examples|benchmarks|tests)/|\b(cmake|make) |pyproject": checkout,
    r"\brun[2*]?\.lammpstrj": dumps,
    r"\badd_lammps\(": live_run,
    r"\bmd\.trr": gromacs_run,
    r"\bkernel\.gld": kernel,
    r"\bmemory\.aux": auxiliary_model,
    r"\btarget\.npz": target,
    r"\bvacf\.txt": vacf,
    r"\bDATA\b": published,
    r"\btable\.txt": gle_pair_table,
}
