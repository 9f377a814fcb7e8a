"""The box and the particles of a run, and the file that keeps its structure."""

from pathlib import Path

import known_model as known
import numpy as np
import pytest
import run_inputs as inputs

import pygld
from pygld._io.pair_table import read_potential
from pygld._io.structure_file import read_structure, write_structure
from pygld._model.runs import Structure
from pygld._model.system import System

TILTED = [[14.0, 0, 0], [4, 12, 0], [-3, 2, 22]]
RELEASED = Path(__file__).parents[1] / "stored" / "format1-run"


@pytest.mark.parametrize(
    ("cutoff", "particles", "copies"),
    [(0, None, (3, 3, 2)), (0, 30, (1, 1, 1)), (0, 100, (2, 2, 1)), (12, 30, (2, 3, 2))],
)
def test_system_is_whole_copies_of_the_box_of_the_md(cutoff, particles, copies):
    system = System.tiling(inputs.like(TILTED, (20, 10), (1, 4)), cutoff, particles)
    assert system.copies == copies
    assert system.counts == (20 * np.prod(copies), 10 * np.prod(copies))
    np.testing.assert_allclose(system.cell, np.diag(copies) @ TILTED)
    assert (system.species, system.masses) == (("A", "B"), (1, 4))


def test_fewer_particles_than_the_md_get_a_cube_of_its_composition():
    system = System.tiling(inputs.like(np.diag([30, 40, 50]), (600, 300), (1, 4)), 0, 90)
    assert (system.counts, system.copies) == ((60, 30), None)
    np.testing.assert_allclose(system.cell, 6000 ** (1 / 3) * np.eye(3))


def test_target_without_a_box_gets_a_cube_at_its_density():
    system = System.tiling(known.grids(), 0)
    assert (system.particles, system.copies) == (500, None)
    assert system.density == pytest.approx(known.DENSITY)


@pytest.mark.parametrize(
    "build",
    [
        lambda target: System.tiling(target, 0, 10**9),
        lambda target: System.tiling(target, 1e4),
        lambda target: System.like(target, 0, target.density, 10**9),
    ],
)
def test_too_many_particles_are_refused(build):
    with pytest.raises(pygld.InputError, match=r"limit is 1,000,000.*--particles"):
        build(inputs.like(TILTED, (20,)))


def test_structure_of_a_mixture_is_stored_whole(tmp_path):
    system = System.tiling(inputs.like(TILTED, (20, 10), (1, 4)), 0, 30)
    start = system.lattice(np.random.default_rng(1))
    stored = Structure(inputs.cores(), [start], np.ones((1, 2, 2, 5)), np.ones(1), 0.25)
    write_structure(stored, tmp_path / "structure.npz")
    found = read_structure(tmp_path / "structure.npz", "lj", system.species)
    assert (found.timestep, found.rdf.shape) == (0.25, (1, 2, 2, 5))
    for pair, table in stored.potential.items():
        np.testing.assert_array_equal(found.potential[pair].force, table.force)
    for name in ("positions", "box", "types"):
        np.testing.assert_array_equal(getattr(found.configurations[0], name), getattr(start, name))


def test_structure_of_format_1_opens():
    found = read_structure(RELEASED / "structure.npz", "lj")
    table = read_potential(RELEASED / "pair.table", "lj")
    np.testing.assert_array_equal(found.potential.energy, table.energy)
    start = found.configurations[0]
    rows = np.loadtxt(RELEASED / "system.data", skiprows=15, max_rows=len(start.positions))
    np.testing.assert_array_equal(start.positions, rows[:, 2:])
    assert isinstance(start.box, float)


def test_damaged_and_newer_structure_files_are_refused(tmp_path):
    path = tmp_path / "structure.npz"
    path.write_bytes((RELEASED / "structure.npz").read_bytes()[:3000])
    with pytest.raises(pygld.InputError, match="is damaged: delete it"):
        read_structure(path, "lj")
    np.savez(path, format=3)
    with pytest.raises(pygld.InputError, match="has the format 3"):
        read_structure(path, "lj")
