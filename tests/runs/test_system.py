"""The box and the particles of a run, and the file that keeps its structure."""

import shutil
from dataclasses import replace
from pathlib import Path

import known_model as known
import numpy as np
import pytest
import run_inputs as inputs

import pygld

TILTED = [[14.0, 0, 0], [4, 12, 0], [-3, 2, 22]]
RELEASED = Path(__file__).parents[1] / "stored" / "format1-run"

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")


def short_run(like, cutoff=0, particles=None):
    """Of free particles. Their pair tables are zero, and reach to `cutoff`."""
    model = inputs.memory(*[1] * (len(like) if isinstance(like, pygld.Mixture) else 1))
    if cutoff:
        table = pygld.PairCoupling([1, cutoff], *np.zeros((4, 2, 2)))
        model = replace(model, pair_coupling={(1, 1): table})
    return pygld.simulate(model, like, potential=None, particles=particles, steps=84)


@pytest.mark.parametrize(
    ("cutoff", "particles", "copies"),
    [(0, None, (3, 3, 2)), (0, 30, (1, 1, 1)), (0, 100, (2, 2, 1)), (12, 30, (2, 3, 2))],
)
def test_system_is_whole_copies_of_the_box_of_the_md(cutoff, particles, copies):
    run = short_run(inputs.like(TILTED, (20, 10), (1, 4)), cutoff, particles)
    assert [run[name].particles for name in run] == [20 * np.prod(copies), 10 * np.prod(copies)]
    np.testing.assert_allclose(run.box, np.diag(copies) @ TILTED)
    assert {name: run[name].mass for name in run} == {"A": 1, "B": 4}


def test_fewer_particles_than_the_md_get_a_cube_of_its_composition():
    run = short_run(inputs.like(np.diag([30, 40, 50]), (600, 300), (1, 4)), particles=90)
    assert [run[name].particles for name in run] == [60, 30]
    np.testing.assert_allclose(run.box, 6000 ** (1 / 3) * np.eye(3))


def test_target_without_a_box_gets_a_cube_at_its_density():
    run = short_run(known.grids())
    assert run.particles == 500
    np.testing.assert_allclose(run.box, (500 / known.DENSITY) ** (1 / 3) * np.eye(3))


@pytest.mark.parametrize(
    "build",
    [
        lambda target: short_run(target, particles=10**9),
        lambda target: short_run(target, cutoff=1e4),
        lambda target: pygld.simulate(known.kernel(), target, potential=None, particles=10**9),
    ],
)
def test_too_many_particles_are_refused(build):
    with pytest.raises(pygld.InputError, match=r"limit is 1,000,000.*--particles"):
        build(inputs.like(TILTED, (20,)))


@pytest.mark.slow
def test_structure_of_a_mixture_is_stored_whole(tmp_path):
    """A fit that has nothing but its structure.npz goes on as the one that found the structure."""
    target = inputs.like(TILTED, (20, 10), (1, 4))
    rdf = 1.0 * (target.rdf_r > 1.5)
    target = replace(target, pairs={key: replace(c, rdf=rdf) for key, c in target.pairs.items()})
    first = inputs.unfitted(target, tmp_path / "first", particles=30)
    (tmp_path / "second").mkdir()
    for name in ("run.json", "structure.npz"):
        shutil.copy(first.folder / name, tmp_path / "second")
    written = (tmp_path / "second" / "structure.npz").stat().st_mtime_ns
    second = inputs.unfitted(target, tmp_path / "second", particles=30)
    assert (second.folder / "structure.npz").stat().st_mtime_ns == written
    assert second.rdf_iterations.shape[1:] == (2, 2, rdf.size)
    np.testing.assert_array_equal(second.rdf_iterations, first.rdf_iterations)
    for name in ("pair.table", "system.data", "in.gld"):
        assert (second.folder / name).read_bytes() == (first.folder / name).read_bytes(), name


def reopen(folder):
    settings = {"seed": 3, "particles": 40, "steps": 800, "max_iterations": 1, "report": False}
    return pygld.reconstruct(folder / "target.npz", folder, **settings)


def test_structure_of_format_1_opens(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "run", ignore=lambda *_: ["system.data"])
    table = np.loadtxt(RELEASED / "pair.table", skiprows=5)
    np.testing.assert_array_equal(reopen(folder).potential.energy, table[:, 2])
    found, stored = (
        np.loadtxt(place / "system.data", skiprows=15, max_rows=40) for place in (folder, RELEASED)
    )
    np.testing.assert_array_equal(found, stored)


def test_damaged_and_newer_structure_files_are_refused(tmp_path):
    path = shutil.copytree(RELEASED, tmp_path / "run") / "structure.npz"
    path.write_bytes((RELEASED / "structure.npz").read_bytes()[:3000])
    with pytest.raises(pygld.InputError, match="is damaged: delete it"):
        reopen(path.parent)
    np.savez(path, format=4)
    with pytest.raises(pygld.InputError, match="has the format 4"):
        reopen(path.parent)
