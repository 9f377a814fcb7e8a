"""pygld check, and the eigenvalues behind it."""

import math
from dataclasses import replace

import known_model as known
import numpy as np
import pytest
from auxiliary_samples import dense_coupling, sample_model
from command import main
from gld_runs import error_of, output_of
from scipy.spatial import cKDTree

import pygld
from pygld._auxiliary.stability import largest_step
from pygld._model.packing import random_packing
from pygld._table.positivity import MemoryMatrix
from pygld._table.spectrum import Tables, cosines

T = known.DT * np.arange(40)


def resonant(size):
    """A white self kernel, and a pair kernel that rings at omega = 20 and peaks at r = 3."""
    ring = np.cos(20 * T) * np.exp(-((T / 0.6) ** 2))
    ring /= ring[0] + 2 * ring[1:] @ np.cos(20 * T[1:])
    kp = size * np.outer([0.2, 0.5, 1, 0.5, 0.1, 0], ring)
    return pygld.Kernel(
        units="lj", dt=known.DT, ks=np.eye(40)[0], r=known.EDGES, kp_par=kp, dks_par=0 * kp
    )


@pytest.mark.parametrize(("dimension", "parts"), [(3, 2), (3, 1), (2, 2)])
def test_lowest_eigenvalue_and_its_mode_match_a_dense_matrix(dimension, parts):
    kernel = replace(known.kernel(), dks_par=-0.2 * known.kernel().dks_par)
    if parts == 1:
        kernel = replace(kernel, kp_perp=None, dks_perp=None)
    sample = random_packing(40, 0.3**dimension, 1.5, dimension, np.random.default_rng(2))
    phases = np.linspace(0, np.pi, 21)
    rows = cosines(phases, known.LAGS).T
    spectra = Tables.of(kernel).pair @ rows / (kernel.ks @ rows)
    matrix = MemoryMatrix(sample, kernel.r, parts)
    expected = known.dense_lowest(kernel, sample.positions, sample.box, phases)
    assert expected.min() < 0.6
    np.testing.assert_allclose(1 + matrix.lowest(spectra), expected, atol=0.01)
    quotients = (matrix.lowest_modes(spectra) * spectra).sum(axis=(0, 1, 2))
    np.testing.assert_allclose(1 + quotients, expected, atol=0.01)


@pytest.mark.parametrize(("dimension", "density"), [(3, 0.1), (3, 0.85), (2, 0.8)])
def test_packing_keeps_the_closest_approach(dimension, density):
    sample = random_packing(300, density, 1.0, dimension, np.random.default_rng(0))
    assert not cKDTree(sample.positions, boxsize=sample.box).query_pairs(1.0)
    assert 300 / sample.box**dimension == pytest.approx(density)


@pytest.mark.slow
def test_names_the_density_the_frequency_and_the_distance():
    kernel = resonant(0.45)
    result = pygld.check_kernel(kernel)
    assert result.positive
    assert result.closest == 2.0
    assert result.frequency == pytest.approx(20, abs=1)
    assert result.distance == 3.0
    # Small dense matrices are positive well below the limit, and not well above it.
    for factor, sign in ((0.4, 1), (3, -1)):
        sample = random_packing(100, factor * result.max_density, 2, 3, np.random.default_rng(5))
        assert sign * known.dense_lowest(kernel, sample.positions, sample.box, [1.0])[0] > 0


@pytest.mark.slow
def test_two_particles_can_fail_unless_they_keep_apart():
    result = pygld.check_kernel(resonant(1.2))
    assert (result.positive, result.max_density, result.distance) == (False, 0, 3.0)
    assert result.lowest == pytest.approx(-0.2, abs=0.01)
    assert pygld.check_kernel(resonant(1.2), closest=4.0).max_density > 0.01


def test_self_kernel_alone():
    # 1 + 2 a cos(3 w) is lowest at w = pi / 3.
    def result(a):
        return pygld.check_kernel(pygld.Kernel(units="lj", dt=0.5, ks=[1, 0, 0, a, 0]))

    assert result(0.5).max_density == math.inf
    assert not result(0.5001).positive
    assert math.cos(3 * 0.5 * result(0.5001).frequency) == pytest.approx(-1, abs=1e-3)
    assert "Ks is negative" in str(result(0.5001))


@pytest.mark.slow
def test_dpd_is_semi_definite_at_any_density():
    friction = np.outer([3, 2, 1, 0], np.exp(-np.arange(4)))
    dpd = pygld.Kernel(
        units="lj", dt=0.1, ks=np.zeros(4), r=[1, 1.2, 1.4, 1.6], kp_par=-friction, dks_par=friction
    )
    assert pygld.check_kernel(dpd).max_density == math.inf


@pytest.mark.slow
def test_command(tmp_path, capsys):
    path = str(tmp_path / "kernel.gld")
    pygld.write_kernel(resonant(0.45), path)
    assert main(["check", path, "--density", "0.001"]) == 0
    assert "At density 0.001: positive" in capsys.readouterr().out
    assert main(["check", path, "--density", "0.08", "--closest", "1.9"]) == 1
    out = capsys.readouterr().out
    assert "NOT positive" in out
    assert "at least 1.9 apart" in out
    assert main(["check", path, "--density", "5"]) == 2
    assert "beyond a fluid" in capsys.readouterr().err


@pytest.mark.parametrize("dimension", [2, 3])
def test_largest_step_of_an_auxiliary_model_matches_a_dense_matrix(dimension):
    model, masses = sample_model(), {1: 0.7, 2: 3.0}
    sample = random_packing(60, 0.45, 0.8, dimension, np.random.default_rng(4))
    sample = replace(sample, types=np.resize([1, 2, 2], 60))
    G = dense_coupling(model, sample.positions, sample.types, sample.box)
    G /= np.sqrt([masses[kind] for kind in sample.types])[:, None, None, None, None]
    expected = 2 / np.linalg.norm(G.reshape(60 * dimension, -1), 2)
    assert largest_step(model, masses, sample) == pytest.approx(expected, rel=1e-3)
    assert expected < 0.9 * pygld.check_kernel(model, mass=masses).max_timestep


@pytest.mark.slow
def test_the_fix_agrees_on_the_largest_step(tmp_path):
    model = sample_model(types=(1,))
    pygld.write_auxiliary(model, tmp_path / "m.aux")
    step = pygld.check_kernel(model, density=0.5, closest=0, mass=2).max_timestep
    script = """
        region box block 0 10 0 10 0 10
        create_box 1 box
        create_atoms 1 random 500 1 box
        mass 1 2
        timestep {}
        fix bath all gld 1 1 1 auxiliary m.aux
        run 0
    """
    output_of(tmp_path, script.format(0.75 * step))
    assert "unstable" in error_of(tmp_path, script.format(1.25 * step))


def test_command_on_an_auxiliary_model(tmp_path, capsys):
    model = sample_model()
    pygld.write_auxiliary(model, tmp_path / "memory.aux")
    assert main(["check", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert f"Type 2: friction {model.friction(2):.4g}" in out
    assert "sqrt(M) for a particle alone" in out
    assert "Give --temperature for D, --mass for the step, --density" in out

    # Denser than a fluid of spheres as wide as the tables' first distance.
    flags = ["check", str(tmp_path / "memory.aux"), "--temperature", "2", "--density"]
    assert main([*flags, "1", "--mass", "1=4,2=9"]) == 0
    out = capsys.readouterr().out
    assert f"D = {2 / model.friction(1):.3g}" in out
    assert "At density 1 the largest stable time step" in out
    for more, message in [
        (["1", "--mass", "1=4"], "mass of type 2 is missing"),
        (["1", "--closest", "1"], "beyond a fluid"),
        (["100"], "give a number density"),
    ]:
        assert main([*flags, *more]) == 2
        assert message in capsys.readouterr().err
