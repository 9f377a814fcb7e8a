"""Small MD of molecules: a bead-spring melt, and chains of four with a known force field."""

import auxiliary_md as md
import numpy as np

MASSES = {1: 1.0, 2: 3.0}


def write_chains(path, sizes, edge, bond=1.0, seed=1):
    """Random walks of these `sizes`, whose atoms have the types 1 2 2 1, over and over."""
    rng, atoms, terms = np.random.default_rng(seed), [], {"bond": [], "angle": [], "dihedral": []}
    for molecule, size in enumerate(sizes, 1):
        steps = rng.normal(size=(size, 3))
        x = edge * rng.random(3) + np.cumsum(
            bond * steps / np.linalg.norm(steps, axis=1)[:, None], 0
        )
        first = len(atoms) + 1
        atoms += [f"{molecule} {(1, 2, 2, 1)[k % 4]} {a} {b} {c}" for k, (a, b, c) in enumerate(x)]
        for order, rows in enumerate(terms.values(), 2):
            rows += [
                " ".join(map(str, [1, *range(i, i + order)]))
                for i in range(first, first + size - order + 1)
            ]
    lines = ["chains", "", f"{len(atoms)} atoms", "2 atom types"]
    lines += [f"{len(rows)} {name}s\n1 {name} types" for name, rows in terms.items()]
    lines += [f"0 {edge} {axis}lo {axis}hi" for axis in "xyz"]
    lines += ["", "Masses", "", *(f"{kind} {mass}" for kind, mass in MASSES.items())]
    for title, rows in {
        "Atoms # molecular": atoms,
        **{f"{n.capitalize()}s": r for n, r in terms.items()},
    }.items():
        lines += ["", title, "", *(f"{k} {row}" for k, row in enumerate(rows, 1))] * bool(rows)
    path.write_text("\n".join([*lines, ""]))


# Soft beads, with a stiff angle of 110 degrees and a dihedral that has no mirror symmetry.
FORCES = """
pair_style soft 1.5
pair_coeff * * 6
bond_style harmonic
bond_coeff 1 30 1.0
angle_style harmonic
angle_coeff 1 15 110
dihedral_style charmm
dihedral_coeff 1 1.0 1 60 0
special_bonds lj 0 0 0
"""


def trajectory(folder, sizes, edge, frames, bath="fix bath all gld 1 1 5 auxiliary known.aux"):
    """Writes md.data, md.ff and md.dump, whose positions are wrapped."""
    write_chains(folder / "start.data", sizes, edge)
    (folder / "md.ff").write_text(FORCES)
    md.lammps(
        folder,
        f"""
        atom_style molecular
        read_data start.data
        include md.ff
        comm_modify cutoff 4
        neigh_modify delay 0
        timestep 0.0125
        fix move all nve/limit 0.05
        fix heat all langevin 1 1 0.5 3
        run 1000
        unfix move
        unfix heat
        velocity all zero linear
        {bath}
        run 500
        write_data md.data nocoeff
        reset_timestep 0
        dump out all custom 4 md.dump id mol type x y z vx vy vz
        dump_modify out time yes units yes sort id format float %.9g
        run {4 * frames}
        """,
    )
    return folder / "md.dump"
