"""A soft liquid with a known model that conserves momentum: its MD is a run of that model."""

import auxiliary_md as md
import numpy as np

import pygld

DENSITY = 0.6


def known_model(types=1):
    r = np.linspace(0, 2.1, 8)
    shapes = np.c_[r, np.interp(r, [0.9, 1.8], [1, 0]), np.interp(r, [1.2, 2.1], [1, 0])]
    weights, kinds = np.array([[1.1, 0.3], [0.6, 0.4], [0.8, 0.2]]), range(1, types + 1)
    channels = pygld.Channels(
        {kind: weights * md.MASSES[kind - 1] ** 0.4 for kind in kinds},
        {(i, j): shapes for i in kinds for j in kinds},
    )
    return pygld.AuxiliaryModel("lj", md.known_model(1).drift, {}, channels=channels)


def liquid(folder, counts, dimension=3):
    """The input up to the end of its equilibration."""
    pygld.write_auxiliary(known_model(len(counts)), folder / "known.aux")
    edge = (sum(counts) / DENSITY) ** (1 / dimension)
    depth = f"0 {edge}" if dimension == 3 else "-0.5 0.5"
    atoms = "\n".join(
        f"create_atoms {kind} random {count} {kind} box\nmass {kind} {md.MASSES[kind - 1]}"
        for kind, count in enumerate(counts, 1)
    )
    return f"""
        dimension {dimension}
        region box block 0 {edge} 0 {edge} {depth}
        create_box {len(counts)} box
        {atoms}
        pair_style soft 1.5
        pair_coeff * * 8
        neighbor 0.6 bin
        neigh_modify delay 0
        timestep {md.DT / 2}
        fix bath all gld 1 1 11 auxiliary known.aux
        run 1000
    """


def trajectory(folder, counts, frames, dimension=3, extra=""):
    script = liquid(folder, counts, dimension) + extra + md.dump("md.dump", 2)
    md.lammps(folder, f"{script}run {2 * frames}")
    return folder / "md.dump"


def sheared_viscosity(folder, script, steps, rate=0.2):
    """The viscosity and its error, from the stress of the system that `script` sets up."""
    md.lammps(
        folder,
        f"""{script}
        change_box all triclinic
        velocity all ramp vx 0 $({rate}*ly) y 0 $(ly) sum yes units box
        fix flow all deform 1 xy erate {rate} remap v
        compute heat all temp/deform
        compute stress all pressure heat
        run 1000
        reset_timestep 0
        fix mean all ave/time 2 {steps // 40} {steps // 20} c_stress[4] file stress.txt
        run {steps}
        """,
    )
    blocks = -np.loadtxt(folder / "stress.txt")[:, 1] / rate
    return blocks.mean(), blocks.std(ddof=1) / np.sqrt(blocks.size)
