"""Runs with auxiliary variables: their frames, their time step, and the folder that LAMMPS runs."""

import contextlib
import subprocess
import sys
import tempfile
from dataclasses import replace

import numpy as np
import pytest
import run_inputs as inputs
from scipy.linalg import expm

import pygld

MASSES = (40.0, 100.0)
BOXES = {
    "tilted": [[24.0, 0, 0], [6, 22, 0], [-5, 4, 26]],
    "turned": [[0, 24.0, 3], [22, 6, 0], [4, -5, 26]],  # not LAMMPS's orientation, and left-handed
    "plane": [[50.0, 0], [12, 45]],
}


def free_vacf(model, atom_type, mass, t):
    g = model.self_coupling[atom_type] / mass**0.5
    drift = np.block([[np.zeros((1, 1)), -g[None]], [g[:, None], model.drift]])
    return np.array([expm(-drift * lag)[0, 0] for lag in t]) / mass


def mixture(box="tilted"):
    return inputs.like(BOXES[box], (70, 50), MASSES)


@pytest.mark.parametrize("box", ["tilted", "plane"])
def test_each_free_species_has_the_vacf_of_its_own_coupling(box):
    model, like = inputs.memory(50, 40), mixture(box)
    run = pygld.simulate(model, like, potential=None, particles=120, steps=8000, dt=0.0125)
    for atom_type, name in enumerate(like, 1):
        found = run[name]
        exact = free_vacf(model, atom_type, found.mass, like.t)
        assert np.abs((found.vacf - exact) / found.vacf_err).max() < 4.5
        assert found.vacf_err.max() < 0.02 * exact[0]


@pytest.mark.parametrize("box", BOXES)
def test_each_pair_of_species_keeps_the_distance_of_its_own_potential(box):
    run = pygld.simulate(
        inputs.memory(50, 40), mixture(box), potential=inputs.cores(), particles=120, steps=600
    )
    for pair, table in inputs.cores().items():
        closest = run.rdf_r[np.argmax(run.pair(*pair).rdf > 0)]
        assert table.cutoff - 0.8 < closest < table.cutoff  # 0.8 inside, the energy is 13 kT


@pytest.mark.slow
def test_longest_step_of_a_dense_liquid_costs_a_third_of_a_percent_of_its_temperature(tmp_path):
    """The error grows as the step squared, so it is measured where it is nine times as large."""
    target = inputs.like(10.5 * np.eye(3), (150,))
    system = {"potential": inputs.core(2.2), "particles": 150}
    inputs.unfitted(target, tmp_path, **system)
    with np.load(tmp_path / "structure.npz") as structure:
        step = 3 * float(structure["timestep"])
    like = replace(target, t=target.t * step / target.dt)
    run = pygld.simulate(inputs.memory(40), like, steps=6000, dt=step, **system)
    error = run.vacf_err[0] / run.vacf[0]
    assert 1 - run.kT == pytest.approx(9 * 0.003, abs=0.005 + 3 * error)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("modèle avec blancs")
    inputs.unfitted(mixture(), place, potential=inputs.cores(), particles=120, dt=0.025)
    pygld.write_auxiliary(inputs.memory(50, 40), place / "memory.aux")
    return place


@pytest.mark.slow
def test_own_script_goes_on_after_including_in_gld(folder):
    script = "include in.gld\nrun 20\nprint 'END $(step) $(dt) $(mass(all)) $(ke)'\n"
    (folder / "in.own").write_text(script)

    def end(*flags, **options):
        output = inputs.lmp(folder, "in.own", *flags, **options)
        assert "WARNING" not in output
        return [float(word) for word in output.rpartition("\nEND")[2].split()[:4]]

    first = end("-var", "steps", "0")
    assert first[:3] == [20, 0.025, 70 * 40 + 50 * 100]
    assert end("-var", "steps", "0", "-var", "seed", "2")[3] != pytest.approx(first[3], rel=1e-4)
    assert end("-var", "steps", "0", launcher=("mpiexec", "-n", "2")) == pytest.approx(first, 1e-5)
    assert "# Atom type 2 is the MD's species B." in (folder / "in.gld").read_text()


def test_folder_runs_as_its_objects_do_whatever_the_scratch_folder_is_called(
    folder, tmp_path, monkeypatch
):
    options = {"particles": 120, "steps": 400}
    direct = pygld.simulate(
        inputs.memory(50, 40), mixture(), potential=inputs.cores(), dt=0.025, **options
    )
    (scratch := tmp_path / "tmp é $x #'\"").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    loaded = pygld.simulate(folder, mixture(), potential=folder, **options)
    np.testing.assert_array_equal(loaded["B"].vacf, direct["B"].vacf)
    assert not any(scratch.iterdir())


@pytest.mark.slow
def test_two_ranks_that_share_a_system_measure_what_one_does(folder, tmp_path):
    pygld.write_correlations(mixture(), tmp_path / "like.npz")
    code = (
        f"import pygld; run = pygld.simulate({str(folder)!r}, 'like.npz', potential=None, "
        "particles=120, steps=200, ranks_per_replica=2); pygld.write_correlations(run, 'run.npz')"
    )
    subprocess.run(["mpiexec", "-n", "2", sys.executable, "-c", code], cwd=tmp_path, check=True)
    alone = pygld.simulate(folder, mixture(), potential=None, particles=120, steps=200)
    shared = pygld.read_correlations(tmp_path / "run.npz")
    for name in ("vacf", "cross_par"):
        found, expected = (getattr(run.pair("A", "B"), name) for run in (shared, alone))
        np.testing.assert_allclose(found, expected, atol=1e-4 / MASSES[0])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (inputs.memory(50), {}, r"atom types \[1\], and like has 2 species"),
        (inputs.memory(50, 40), {"dt": 0.03}, "dt"),
        (inputs.memory(50, 40), {"potential": inputs.core(2)}, "is for 1 species"),
        (inputs.memory(50, 40), {"data": "system.data"}, "belong together"),
    ],
)
def test_input_that_does_not_fit_together_is_refused(model, options, message):
    with pytest.raises(pygld.InputError, match=message):
        pygld.simulate(model, mixture(), **{"potential": None} | options)


def test_leaving_the_potential_out_must_be_said():
    with pytest.raises(TypeError, match="potential"):
        pygld.simulate(inputs.memory(50, 40), mixture())


@pytest.mark.parametrize("box", ["tilted", "plane"])
def test_system_at_rest_has_no_total_momentum(box, tmp_path):
    """A shear wave that outlasts the VACF shows that the MD has no solvent."""
    target, memory = inputs.with_currents(mixture(box), decay=0), inputs.memory(50, 40)
    free = {types: replace(pair, rdf=0 * pair.rdf) for types, pair in target.pairs.items()}
    inputs.unfitted(replace(target, pairs=free), tmp_path, particles=120, dt=0.025)
    pygld.write_auxiliary(memory, tmp_path / "memory.aux")
    with contextlib.chdir(tmp_path), pygld.open_lammps(variables={"steps": 20}) as lmp:
        lmp.file("in.gld")
        assert max(abs(lmp.eval(f"vcm(all,{axis})")) for axis in "xyz") < 1e-12  # else 0.01
    run = pygld.simulate(memory, target, potential=None, particles=120, steps=84, dt=0.025)
    assert run.kT == pytest.approx(1, abs=0.25)  # 2 independent samples of 240
