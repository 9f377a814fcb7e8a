"""Small LAMMPS runs that stand in for a user's MD, and their measurement with plain numpy."""

import subprocess

import numpy as np

import pygld

DT = 0.04  # between the frames of the known model
RATES = np.array([9.0, 3.0])
NODES = np.linspace(0.8, 3.2, 7)
MASSES = (1.0, 2.5)


def known_model(types):
    """A delayed push between neighbours, and more friction close to one."""
    b = np.sqrt(2 * RATES)
    drift = np.diag(RATES) + np.tril(np.outer(b, b), -1)
    own = {kind: np.array([4.5, 1.0]) * MASSES[kind - 1] ** 0.4 for kind in range(1, types + 1)}
    fall = (np.exp(-(NODES - 0.8) / 1.2) * (1 - (NODES / 3.2) ** 4))[:, None]
    pairs = {}
    for i in own:
        for j in own:
            # c_ij is in proportion to g_i, which makes C_ij = C_ji as in MD.
            c = own[i] * fall
            pairs[i, j] = pygld.PairCoupling(NODES, -0.55 * c, 0.25 * c, 0.2 * c, 0 * c)
    return pygld.AuxiliaryModel("lj", drift, own, pairs)


def lammps(folder, script):
    (folder / "in.md").write_text(script)
    command = ["lmp", "-in", "in.md", "-log", "none", "-screen", "none"]
    subprocess.run(command, cwd=folder, check=True)


def dump(name, every):
    return f"""
dump out all custom {every} {name} id type mass xu yu zu vx vy vz
dump_modify out sort id time yes units yes
"""


def run_known_model(folder, counts, frames):
    """Soft spheres at the density 0.03, under `known_model`."""
    pygld.write_auxiliary(known_model(len(counts)), folder / "known.aux")
    edge = (sum(counts) / 0.03) ** (1 / 3)
    atoms = "\n".join(
        f"create_atoms {kind} random {count} {kind} box\nmass {kind} {MASSES[kind - 1]}"
        for kind, count in enumerate(counts, 1)
    )
    lammps(
        folder,
        f"""
region box block 0 {edge} 0 {edge} 0 {edge}
create_box {len(counts)} box
{atoms}
pair_style soft 1.5
pair_coeff * * 8
neigh_modify delay 0 every 1 binsize 3
velocity all create 1 7
timestep {DT / 2}
fix bath all gld 1 1 11 auxiliary known.aux
run 1000
{dump("md.dump", 2)}
run {2 * frames}
""",
    )
    return folder / "md.dump"


def run_liquid(folder, frames, split=False):
    """A Lennard-Jones liquid of 256 atoms. With `split`, half of them are called type 2."""
    lammps(
        folder,
        f"""
lattice fcc 0.8
region box block 0 4 0 4 0 4
create_box 2 box
create_atoms 1 box
mass * 1
{"set group all type/ratio 2 0.5 3" * split}
pair_style lj/cut 2.0
pair_coeff * * 1 1
pair_modify shift yes
neigh_modify delay 0 every 1
velocity all create 3 7
timestep 0.005
fix move all nve
fix heat all langevin 3 1.2 0.5 5 zero yes
run 2000
unfix heat
{dump("md.dump", 4)}
run {4 * frames}
""",
    )
    return folder / "md.dump"


def read(path):
    """Types [particle], and positions and velocities [frame, particle, xyz]."""
    rows = [line for line in path.read_text().splitlines() if line.count(" ") == 8]
    table = np.loadtxt(rows)
    table = table.reshape(-1, int(table[:, 0].max()), 9)
    return table[0, :, 1], table[..., 3:6], table[..., 6:]


def run_model(folder, scratch, frames, spacing):
    """What `read` gives for a user's own script after `include in.gld`."""
    script = (folder / "in.gld").read_text()
    step = float(
        next(line for line in script.splitlines() if line.startswith("timestep")).split()[1]
    )
    every = round(spacing / step)
    lammps(
        scratch,
        f"""
variable steps index 0
variable seed index 99
shell cd {folder}
include in.gld
{dump(scratch / "model.dump", every)}
run {every * frames}
""",
    )
    return read(scratch / "model.dump")


def vacf(v, lags):
    """Over C(0), and its standard error from the scatter between particles."""
    each = np.array([(v[: len(v) - lag] * v[lag:]).mean(axis=(0, 2)) for lag in range(lags)])
    curve = each.mean(axis=1) / each[0].mean()
    scatter = (each - curve[:, None] * each[0]).std(axis=1) / each[0].mean()
    return curve, scatter / np.sqrt(v.shape[1])


def diffusion(x, first, last, spacing):
    """From the slope of the MSD between two lags, and its standard error."""
    early, late = (((x[lag:] - x[:-lag]) ** 2).mean(axis=(0, 2)) for lag in (first, last))
    each = (late - early) / (2 * (last - first) * spacing)
    return each.mean(), each.std() / np.sqrt(each.size)
