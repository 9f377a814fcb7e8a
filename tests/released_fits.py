"""Three small auxiliary fits whose folders a release has left: their MD, and the calls.

- liquid: dense, of one species, by `fit` from a dump. It runs until its schedule ends.
- mixture: two solutes with pair memory, cut short by `max_iterations`.
- chains: with a bonded force field, cut short likewise.

The folders are stored whole, and the size of a run's file grows with its length. So the runs are
short and have many particles. The seeds are ones whose models have pair memory.
"""

import gzip
import io
import shutil
import tarfile

import auxiliary_md as md
import numpy as np
from gld_runs import contents

import pygld

NAMES = ("liquid", "mixture", "chains")

LIQUID_MD = """
lattice sc 0.8
region box block 0 4 0 4 0 4
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 2.0
pair_coeff * * 1 1
pair_modify shift yes
neigh_modify delay 0 every 1
velocity all create 3 7
timestep 0.005
fix move all nve
fix heat all langevin 3 1.5 0.5 5 zero yes
run 2000
unfix heat
dump out all custom 6 liquid.dump id mass x y z vx vy vz
dump_modify out sort id time yes format float %.2f
run 1600
"""
CHAINS_FORCE_FIELD = """pair_style soft 1.5
pair_coeff * * 8
bond_style harmonic
bond_coeff 1 10 1.1
angle_style harmonic
angle_coeff 1 1 120
"""
CHAINS_MD = f"""
atom_style angle
read_data chains.data
include chains.ff
comm_modify cutoff 4
velocity all create 1 7
timestep 0.02
fix bath all gld 1 1 11 auxiliary known.aux
run 1000
{md.dump("md.dump", 4)}
run 480
"""


def options(name, inputs):
    """Those that the fit `name` gives to `reconstruct`. Its files are in the folder `inputs`."""
    files = {"data": inputs / "chains.data", "force_field": inputs / "chains.ff"}
    return {
        "liquid": {"particles": 256, "steps": 600, "modes": 4, "seed": 2},
        "mixture": {"particles": 400, "steps": 280, "modes": 3, "seed": 7, "max_iterations": 4},
        "chains": {**files, "steps": 280, "modes": 3, "max_iterations": 2},
    }[name] | {"report": False}


def fit(name, inputs, output, **changes):
    """The call that made the folder `name`."""
    given = options(name, inputs) | changes
    if name == "liquid":
        bins = {"tmax": 0.45, "rmin": 0.9, "rmax": 2.1, "dr": 0.4, "rdf_dr": 0.1}
        return pygld.fit(inputs / "liquid.dump.gz", output, **bins, **given)
    return pygld.reconstruct(inputs / f"{name}.npz", output, **given)


def chains_data():
    """100 bent chains of three beads, all of the atom type 2, so that the model is renumbered."""
    atoms, bonds, angles = [], [], []
    for chain, cell in enumerate(np.ndindex(4, 5, 5)):
        first = 3 * chain + 1
        for bead in range(3):
            x, y, z = np.multiply(cell, (4.5, 3.6, 3.6)) + np.array([bead, bead % 2 / 2, 0])
            atoms.append(f"{first + bead} {chain + 1} 2 {x:g} {y:g} {z:g}")
        bonds += [f"{2 * chain + i + 1} 1 {first + i} {first + i + 1}" for i in range(2)]
        angles.append(f"{chain + 1} 1 {first} {first + 1} {first + 2}")
    lines = ["Chains", "", "300 atoms", "200 bonds", "100 angles"]
    lines += ["2 atom types", "1 bond types", "1 angle types"]
    lines += [f"0 18 {axis}lo {axis}hi" for axis in "xyz"]
    lines += ["", "Masses", "", "1 1", "2 2.5"]
    for name, rows in (("Atoms # angle", atoms), ("Bonds", bonds), ("Angles", angles)):
        lines += ["", name, "", *rows]
    return "\n".join([*lines, ""])


def record_inputs(inputs, scratch):
    """Run the three MDs. Only the liquid's trajectory is kept, and of the others the target."""
    md.lammps(scratch, LIQUID_MD)
    packed = gzip.compress((scratch / "liquid.dump").read_bytes(), mtime=0)
    (inputs / "liquid.dump.gz").write_bytes(packed)

    bins = {"tmax": 0.96, "rmin": 0.8, "rmax": 3.2, "dr": 0.8, "rdf_rmax": 3.2, "rdf_dr": 0.2}
    head, *frames = md.run_known_model(scratch, (200, 200), 240).read_text().split("ITEM: TIME\n")
    (scratch / "md.dump").write_text("ITEM: TIME\n".join([head, *frames[::2]]))
    pygld.correlate(scratch / "md.dump", output=inputs / "mixture.npz", **bins)

    for folder in (inputs, scratch):
        (folder / "chains.data").write_text(chains_data())
        (folder / "chains.ff").write_text(CHAINS_FORCE_FIELD)
    md.lammps(scratch, CHAINS_MD)
    pygld.correlate(scratch / "md.dump", output=inputs / "chains.npz", **bins)


def interrupted(finished, folder, iterations):
    """Copy from a finished folder what it held after this many iterations."""
    kept = ["run.json", "structure.npz", *(f"iterations/{i:03d}" for i in range(iterations))]
    if (finished / "measurement.json").exists():
        kept += ["measurement.json", "target.npz"]
    folder.mkdir()
    for name in kept:
        copy = shutil.copytree if (finished / name).is_dir() else shutil.copyfile
        copy(finished / name, folder / name)
    return folder


def record_folder(name, inputs, folder, scratch):
    """Fit, and check after each iteration that `interrupted` gives the folder as it then is."""
    seen = []
    fit(name, inputs, folder, callback=lambda _: seen.append(contents(folder)))
    for count, files in enumerate(seen, 1):
        assert contents(interrupted(folder, scratch / f"{name}-{count}", count)) == files


def record(archive, scratch):
    """One archive holds the inputs and the three folders, since many of their files are alike."""
    fits = scratch / "fits"
    (fits / "inputs").mkdir(parents=True)
    record_inputs(fits / "inputs", scratch)
    for name in NAMES:
        record_folder(name, fits / "inputs", fits / name, scratch)
    with tarfile.open(archive, "w:xz") as tar:
        for path, content in sorted(contents(fits).items()):
            entry = tarfile.TarInfo(str(path))
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))


def unpack(archive, folder):
    with tarfile.open(archive) as tar:
        for entry in tar:
            (folder / entry.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / entry.name).write_bytes(tar.extractfile(entry).read())
    return folder
