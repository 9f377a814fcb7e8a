"""Several beads a molecule: from atom groups, and through VOTCA's csg_map."""

import shutil
import subprocess
from pathlib import Path

import MDAnalysis
import numpy as np
import pytest
from correlation_reference import assert_same
from trajectory_runs import assert_frames, correlate, expected, in_memory, read, refused

import pygld
from pygld._trajectory.mapping_files import read_mapping

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")

VOTCA = Path(__file__).parent / "votca"  # six chains of five atoms, and their heads and tails


@pytest.fixture
def universe(tmp_path):
    chains = MDAnalysis.Universe.empty(30)
    chains.add_TopologyAttr("masses", [1, 3, 1, 3, 1] * 6)
    chains.add_TopologyAttr("types", [*"ABABA"] * 6)
    return chains.load_new(shutil.copy(VOTCA / "atoms.trr", tmp_path))


def beads_of(universe):
    return [universe.atoms[k + a : k + b] for k in range(0, 30, 5) for a, b in ((0, 2), (2, 5))]


@pytest.fixture(scope="module")
def votca():
    """VOTCA's centres of mass and their velocities."""
    return read(VOTCA / "beads.trr", mass=1, timestep=None).run


def test_atom_groups_give_the_beads_of_votca(universe, votca):
    beads = beads_of(universe)
    for trajectories, given in ((beads, None), (universe, beads), (VOTCA / "atoms.trr", beads)):
        found = read(trajectories, given)
        assert_frames(found, votca)
        assert found.species.names == ("A(1)+B(1)", "A(2)+B(1)")
        assert found.species.masses == (4, 5)


def test_a_mapping_file_gives_the_beads_of_votca(universe, votca):
    universe.add_TopologyAttr("names", ["A1", "B1", "A2", "B2", "A3"] * 6)
    universe.add_TopologyAttr("resnames", ["CHAIN"])
    universe.add_TopologyAttr("bonds", [(k, k + 1) for k in range(30) if k % 5 < 4])
    found = read(universe, mapping=read_mapping([VOTCA / "mapping.xml"], None))
    assert_frames(found, votca)
    assert (found.species.names, found.species.masses) == (("HEAD", "TAIL"), (4, 5))


def test_bonds_between_atom_groups_are_not_lost_silently(universe, caplog):
    universe.add_TopologyAttr("bonds", [(k, k + 1) for k in range(30) if k % 5 < 4])
    read(universe, [universe.atoms[k : k + 5] for k in range(0, 30, 5)])
    assert "bond(s)" not in caplog.text
    read(universe, beads_of(universe))
    assert "6 bond(s) join different particles" in caplog.text


def test_beads_under_the_names_and_in_the_order_of_a_dict(universe, votca):
    beads = beads_of(universe)
    named = {"tail": beads[1::2], "head": beads[0:4:2], "other": beads[4:5]}
    found = read(universe, named)
    assert (found.species.names, found.species.counts) == (("tail", "head", "other"), (6, 2, 1))
    rows = [1, 3, 5, 7, 9, 11, 0, 2, 4]
    assert_frames(found, (votca[0][:, rows], votca[1][:, rows], votca[2]))
    assert read(named).species.names == found.species.names


def test_a_list_of_beads_in_correlate(universe, votca):
    tails = (votca[0][:, 1::2], votca[1][:, 1::2], votca[2])
    beads = beads_of(universe)
    assert_same(correlate(beads[1::2]), expected(tails))
    mixture = correlate(universe, beads={"head": beads[::2], "tail": beads[1::2]})
    assert list(mixture.species) == ["head", "tail"]
    assert_same(mixture["tail"], expected(tails))


def test_equal_groups_of_arrays_in_memory_stay_independent_runs(metal):
    x, v, boxes = metal[0]
    halves = [(x[:, rows], v[:, rows], boxes) for rows in (slice(8), slice(8, 16))]
    atoms = in_memory(metal[0]).atoms
    with pytest.warns(pygld.PygldWarning) as caught:
        result = pygld.correlate([atoms[:8], atoms[8:]], tmax=0.2, rmin=0.9, rmax=2.4, dr=0.5)
    assert any("beads=" in str(warning.message) for warning in caught)
    assert_same(result, expected(*halves))
    assert read([atoms[:1], atoms[1:2], atoms[2:3], atoms[3:5]], timestep=None).species.masses == (
        2,
        4,
    )


def test_beads_that_cannot_be_used(universe):
    atoms, other = universe.atoms, universe.copy().atoms
    for beads, settings, message in [
        ([atoms[:3], atoms[2:5]], {}, "the beads 1 and 2 share an atom"),
        ([atoms[:3], atoms[:0]], {}, "bead 2 of 2 holds no atom"),
        ([atoms[:3], other[3:5]], {}, "of one Universe"),
        (atoms, {}, "not a single one"),
        ([[0, 1]], {}, "a list of atom groups"),
        ({"my bead": [atoms[:2]]}, {}, "one word"),
        ([atoms[:2]], {"by": "molecule"}, "leave out by="),
        ([atoms[:2]], {"select": "type A"}, "leave out select="),
    ]:
        with refused(message):
            read(universe, beads, **settings)


def check_votca_files(folder, universe):
    truth = read(beads_of(universe)).run
    masses = {"HEAD": 4, "TAIL": 5}
    trr = read(folder / "beads.trr", topology=VOTCA / "beads.gro", mass=masses, timestep=None)
    dump = read(folder / "beads.dump", units="metal", mass={0: 4, 1: 5})
    for found, names in ((trr, ("HEAD", "TAIL")), (dump, ("0", "1"))):
        assert_frames(found, truth)
        assert (found.species.names, found.species.masses, found.dt) == (names, (4, 5), 0.05)
        np.testing.assert_array_equal(found.species.index, [0, 1] * 6)


def test_the_stored_output_of_csg_map(universe):
    check_votca_files(VOTCA, universe)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("csg_map"), reason="VOTCA is not installed")
def test_the_installed_csg_map(universe, tmp_path):
    command = "csg_map --top topology.xml --cg mapping.xml --trj atoms.trr --vel --out"
    for name in ("beads.trr", "beads.dump"):
        subprocess.run([*command.split(), tmp_path / name], cwd=VOTCA, check=True, timeout=60)
    check_votca_files(tmp_path, universe)
