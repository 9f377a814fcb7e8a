"""Small simulations in real LAMMPS: their dumps, and the frames as LAMMPS held them in memory."""

import re
import warnings
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from correlation_reference import direct_sum
from lammps import lammps
from mpi4py import MPI

import pygld
from pygld._trajectory.inputs import open_inputs
from pygld._trajectory.particles import BY_KIND
from pygld._trajectory.runs import ReadOptions, open_runs
from pygld._trajectory.timeline import Timeline, join_runs

EVERY, TIMESTEP, SPAN, FRAMES = 5, 0.01, 4, 41
EDGES = np.linspace(0.9, 2.4, 4)
GRID = {"tmax": SPAN * EVERY * TIMESTEP, "rmin": 0.9, "rmax": 2.4, "dr": 0.5, "rdf_rmax": 2.5}
STANDARD = "id type mass xu yu zu vx vy vz"
BOXES = {
    "shifted": "block -2 4 10 17 -9 -2.5",
    "triclinic": "prism -2 4 10 17 -9 -2.5 2 -1.5 2.5",
    "2d": "prism -2 5 10 17 -0.5 0.5 -2 0 0",
}
DYNAMICS = f"""
    timestep {TIMESTEP}
    fix move all nve
    fix bath all langevin 2 2 1 5 zero yes
    atom_modify sort 3 1.5
"""


def start(comm=MPI.COMM_SELF):
    return closing(lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=comm))


def fluid(box="shifted", seed=1):
    """Commands for 16 soft atoms of mass 2, fast enough to cross the boundaries."""
    return f"""
        dimension {2 if box == "2d" else 3}
        atom_modify map yes
        region box {BOXES[box]}
        create_box 1 box
        create_atoms 1 random 16 {seed} NULL
        mass 1 2
        pair_style soft 1
        pair_coeff * * 10
        velocity all create 2 {seed}
        {DYNAMICS}
        {"fix flat all enforce2d" if box == "2d" else ""}
    """


def molecules(length=3, bond=0.8):
    """Commands for 6 straight chains of masses 1, 3, 1, ... among 10 solvent atoms with mol 0."""
    rng, commands = np.random.default_rng(length), []
    cell = [[6, 0, 0], [2, 7, 0], [-1.5, 2.5, 6.5]]
    for chain in range(6):
        for bead, x in enumerate(
            bond * np.arange(length)[:, None] * [0.6, 0.8, 0] + 6 * rng.random(3)
        ):
            tag = chain * length + bead + 1
            commands.append(f"create_atoms {1 + bead % 2} single {x[0]} {x[1]} {x[2]} remap yes")
            image = np.floor((x - [-2, 10, -9]) @ np.linalg.inv(cell)).astype(int)
            commands.append(
                f"set atom {tag} mol {10 * chain + 3} image {' '.join(map(str, image))}"
            )
            commands += [f"create_bonds single/bond 1 {tag - 1} {tag}"] * (bead > 0)
    return "\n".join(
        [
            f"""
            atom_style bond
            atom_modify map yes
            region box {BOXES["triclinic"]}
            create_box 3 box bond/types 1 extra/bond/per/atom 2 extra/special/per/atom 8
            mass 1 1
            mass 2 3
            mass 3 0.5
            pair_style soft 1
            pair_coeff * * 10
            bond_style harmonic
            bond_coeff 1 100 {bond}
            comm_modify cutoff 2.5
            """,
            *commands,
            "create_atoms 3 random 10 4 NULL",
            "velocity all create 2 3",
            DYNAMICS,
        ]
    )


def dump(path, columns=STANDARD, options="", *, name=None, every=EVERY, group="all"):
    """Commands for a dump with all digits, so that no pair changes its bin by rounding."""
    name = name or re.sub(r"\W", "_", path.name)
    return f"""
        dump {name} {group} custom {every} {path} {columns}
        dump_modify {name} format float %.17g {options}
    """


def simulate(commands, frames=FRAMES):
    """Run, and return (x, v, boxes) in the order of ids. The positions are wrapped."""
    kept = []
    with start() as lmp:
        lmp.commands_string(commands)
        d = lmp.extract_setting("dimension")
        for frame in range(frames):
            lmp.command(f"run {EVERY} pre no post no" if frame else "run 0 post no")
            low, high, xy, yz, xz, *_ = lmp.extract_box()
            box = np.diag(np.subtract(high, low)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
            x, v = (np.reshape(lmp.gather_atoms(name, 1, 3), (-1, 3))[:, :d] for name in "xv")
            kept.append((x, v, box[:d, :d]))
    return tuple(map(np.array, zip(*kept, strict=True)))


def centres(run, length=3):
    """The centres of mass of the chains of `molecules`, followed bond by bond."""
    x, v, boxes = run
    x, v = (values[:, : 6 * length].reshape(len(x), 6, length, 3) for values in (x, v))
    bonds = np.diff(x, axis=2, prepend=x[:, :, :1]) @ np.linalg.inv(boxes[0])
    whole = x[:, :, :1] + np.cumsum(bonds - np.rint(bonds), axis=2) @ boxes[0]
    masses = 1 + 2 * (np.arange(length) % 2)
    return np.average(whole, 2, masses), np.average(v, 2, masses), boxes


def expected(*runs, **settings):
    return direct_sum(runs, SPAN, EDGES, **settings)


def part(run, frames):
    return tuple(values[frames] for values in run)


def frames_of(path):
    """The text of each frame of a dump that has no times."""
    return ["ITEM: TIMESTEP" + text for text in path.read_text().split("ITEM: TIMESTEP")[1:]]


def correlate(trajectories, **settings):
    """Without the warnings that such small runs rightly get."""
    with warnings.catch_warnings(action="ignore", category=pygld.PygldWarning):
        return pygld.correlate(trajectories, **{"timestep": TIMESTEP, **GRID, **settings})


def read(trajectories, beads=None, **settings):
    """What the estimator is given for one unbroken run: its frames, species, units and notices."""
    options = dict.fromkeys(("mass", "units", "topology", "select", "dimension"))
    options |= {"timestep": TIMESTEP, "by": "atom", "species": BY_KIND, **settings}
    needs = options.get("needs_positions", True)
    inputs = open_inputs(trajectories, beads=beads, by=options["by"], needs_positions=needs)
    timelines = []
    for k, item in enumerate(inputs):
        timelines.append(timeline := Timeline(item.source.time_resolution))
        timeline.extend(k, item.source.name, item.source.scan(timeline.notices, lambda: None))
    ((segment,),) = open_runs(inputs, join_runs(inputs, timelines), ReadOptions(**options))
    segment = replace(segment, drift=None)  # the frames as the file has them
    chunks = [(x, v, frames.boxes) for frames, x, v in segment.read(range(len(segment)))]
    return SimpleNamespace(
        run=tuple(map(np.concatenate, zip(*chunks, strict=True))),
        dt=segment.dt,
        units=segment.system.units,
        periodic=segment.system.periodic,
        species=segment.particles.species,
        notices=" ".join(notice for timeline in timelines for notice in timeline.notices),
    )


def assert_frames(found, run, tolerance=1e-5):
    """The velocities and boxes are those of `run`, and the positions are periodic images."""
    (x, v, boxes), (true_x, true_v, true_boxes) = found.run, run
    np.testing.assert_allclose(v, true_v, atol=tolerance)
    np.testing.assert_allclose(boxes, true_boxes, atol=tolerance)
    images = (x - true_x) @ np.linalg.inv(boxes)
    np.testing.assert_allclose(images, np.rint(images), atol=tolerance)


def refused(message):
    return pytest.raises(pygld.InputError, match=message)


def in_memory(run, dt=0.05):
    import MDAnalysis  # takes a second, which the tests under mpiexec are spared
    from MDAnalysis.lib.mdamath import triclinic_box

    x, v, boxes = run
    universe = MDAnalysis.Universe.empty(x.shape[1])
    universe.add_TopologyAttr("masses", np.full(x.shape[1], 2))
    return universe.load_new(
        x, order="fac", velocities=v, dimensions=triclinic_box(*boxes[0]), dt=dt
    )


def write(path, run, times=None):
    import MDAnalysis

    universe = in_memory(run)
    options = {"velocities": True} if path.suffix != ".trr" else {}
    if path.suffix == ".h5md":
        options |= {"timeunit": "fs", "lengthunit": "nm", "velocityunit": "nm/ps", "forces": False}
    with MDAnalysis.Writer(str(path), len(universe.atoms), **options) as writer:
        for ts in universe.trajectory:
            ts.time = 0.05 * ts.frame if times is None else times[ts.frame]
            writer.write(universe)
    return path


def write_trr(path, run, frames, *, start=0.0, velocities=lambda frame: True):
    """As GROMACS does: nm, single precision, a frame every 5 steps."""
    from MDAnalysis.lib.formats.libmdaxdr import TRRFile

    with TRRFile(str(path), "w") as file:
        for k in frames:
            x, v, box = (values / 10 for values in part(run, k))
            file.write(
                x, v if velocities(k) else None, None, box, 5 * k, start + 0.05 * k, 0, len(x)
            )
    return path
