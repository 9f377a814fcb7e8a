"""GSD files of HOOMD-blue, and extended XYZ."""

import gzip
import warnings

import gsd.hoomd
import MDAnalysis
import numpy as np
import pytest
from correlation_reference import assert_same
from trajectory_runs import (
    assert_frames,
    centres,
    correlate,
    expected,
    fluid,
    molecules,
    part,
    read,
    refused,
    simulate,
)

import pygld

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")


def write_gsd(path, run, change=lambda frame, k: None):
    with gsd.hoomd.open(path, "w") as file:
        for k, (x, v, box) in enumerate(zip(*run, strict=True)):
            frame, flat = gsd.hoomd.Frame(), len(box) == 2
            (lx, _, _), (xy, ly, _), (xz, yz, lz) = np.pad(box, (0, int(flat)))
            frame.configuration.step = 1000 + 5 * k
            frame.configuration.box = [lx, ly, lz, xy / ly, xz / (lz or 1), yz / (lz or 1)]
            frame.particles.N = len(x)
            frame.particles.position = np.pad(x, [(0, 0), (0, int(flat))])
            frame.particles.velocity = np.pad(v, [(0, 0), (0, int(flat))])
            change(frame, k)
            file.append(frame)
    return path


@pytest.mark.parametrize("box", ["triclinic", "2d"])
def test_gsd(tmp_path, box):
    run = simulate(fluid(box), frames=9)
    found = read(write_gsd(tmp_path / "run", run))
    assert_frames(found, run)
    assert (found.dt, found.units, found.species.masses) == (0.05, "lj", (1,))


def test_gsd_with_types_masses_and_bonds(tmp_path):
    run = simulate(molecules(length=8, bond=1), frames=9)

    def describe(frame, k):
        frame.particles.types = ["light", "heavy", "W"]
        frame.particles.typeid = [0, 1] * 24 + [2] * 10
        frame.particles.mass = [1, 3] * 24 + [0.1] * 10
        frame.bonds.group = [(i, i + 1) for i in range(47) if i % 8 < 7]
        frame.bonds.N, frame.bonds.types = 42, ["b"]

    path = write_gsd(tmp_path / "run.gsd", run, describe)
    species = read(path).species
    assert (species.names, species.masses) == (("W", "heavy", "light"), (0.1, 3, 1))
    assert_frames(read(path, by="molecule", select="not type W"), centres(run, length=8))
    solvent = MDAnalysis.Universe(str(path)).select_atoms("type W")
    assert_frames(read(solvent), (run[0][:, 48:], run[1][:, 48:], run[2]))


def test_gsd_files_that_cannot_be_used(plain, tmp_path):
    def velocities_once(frame, k):
        frame.particles.velocity = None if k else frame.particles.velocity

    def new_mass(frame, k):
        frame.particles.mass = np.full(16, 2 + (k > 20))

    with refused("frame 1: no velocities.*'momentum'"):
        read(write_gsd(tmp_path / "run", plain[1], velocities_once))
    with refused("frame 21: the masses differ"):
        read(path := write_gsd(tmp_path / "run", plain[1], new_mass))
    path.write_bytes(path.read_bytes()[:-100])
    with refused("run is cut off or damaged"):
        read(path)


def test_the_extended_xyz_of_lammps(tmp_path):
    commands = f"dump 1 all extxyz 5 {tmp_path}/run\ndump_modify 1 mass yes element Ar"
    run = simulate(fluid("triclinic") + commands)
    found = read(tmp_path / "run", timestep=None)
    assert_frames(found, run, 1e-4)
    assert (found.dt, found.species.masses) == (0.05, (2,))


def xyz_text(run, keys='pbc="T T F"'):
    """With shuffled rows, and a column that is not used."""
    rng, text = np.random.default_rng(2), ""
    for x, v, box in zip(*run, strict=True):
        text += f'16\n{keys} note="a = b" Lattice="{" ".join(map(str, box.ravel()))}" '
        text += "Properties=id:I:1:velo:R:3:species:S:1:fixed:L:2:pos:R:3:masses:R:1\n"
        for k in rng.permutation(16):
            text += " ".join(map(str, [k + 5, *v[k], "Ar", "T", "F", *x[k], 2.25])) + "\n"
    return text


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: (text + "\n").replace("\n", "\r\n").encode("utf-8-sig"),
    ],
    ids=["plain", "gzip", "Windows"],
)
def test_extended_xyz(plain, tmp_path, save):
    (tmp_path / "run").write_bytes(save(xyz_text(plain[1])))
    result = correlate(tmp_path / "run", timestep=0.05)
    assert_same(result, expected(plain[1], periodic=[True, True, False]))
    assert result.mass == 2.25


def test_extended_xyz_cut_anywhere(plain, tmp_path):
    start, whole = (xyz_text(part(plain[1], slice(n))) for n in (3, 4))
    for size in (*range(len(start) + 1, len(whole), 97), len(whole) - 2):
        (tmp_path / "run").write_text(whole[:size])
        found = read(tmp_path / "run", timestep=0.05)
        assert_frames(found, part(plain[1], slice(3)))
        assert "frame 3 is cut off" in found.notices


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("velo:", "momenta:", "no velocities.*momenta of ASE"),
        ("Lattice", "Cell", "no box"),
        ("L:2", "L:3", "the rows do not match Properties"),
        ("L:2", "L:two", "Properties must read"),
        ("T T F", "yes", "pbc must be three flags"),
        ("16\npbc", "15\npbc", "it must start with the number of atoms"),
    ],
)
def test_extended_xyz_that_cannot_be_used(plain, tmp_path, old, new, message):
    (tmp_path / "run").write_text(xyz_text(part(plain[1], slice(4))).replace(old, new))
    with refused(rf"run, frame \d: {message}"):
        read(tmp_path / "run", timestep=0.05)


def test_velocities_in_other_units_than_the_time_get_a_warning(plain, tmp_path):
    (tmp_path / "run").write_text(xyz_text(plain[1], keys=""))

    def warned(timestep):
        with warnings.catch_warnings(record=True, action="always") as caught:
            pygld.correlate(tmp_path / "run", timestep=timestep, tmax=4 * timestep, rmax=0)
        return any("times as far as their velocities" in str(each.message) for each in caught)

    assert warned(0.005) and not warned(0.05)
