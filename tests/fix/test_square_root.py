"""The random force of single steps, against dense square roots of the same white noise."""

import dataclasses
import re

import numpy as np
import pytest
from gld_reference import (
    memory_matrix,
    random_forces,
    sample_kernel,
    scattered,
    self_part,
    spectra,
    threefry,
    white_noise,
)
from gld_runs import BENCHMARK_KERNEL, atoms, bath_forces, bath_vector, fix, system
from scipy import optimize, stats

import pygld

pytestmark = pytest.mark.slow

METHODS = ["polynomial", "lanczos"]
EDGE = 7.0
X = scattered(30, EDGE, 0.8)


def filter_length(lmp, folder):
    lmp.command("log none")
    return 2 * int(re.search(r"(\d+) noise frequencies", (folder / "log").read_text())[1]) - 2


def step_errors(lmp, folder, kernel, edge, steps=4, before=lambda step: None):
    """The rms error of each step's random force, over its rms size."""
    length, errors = filter_length(lmp, folder), []
    for step in range(steps):
        before(step)
        matrix = memory_matrix(kernel, atoms(lmp, "x"), edge * np.eye(3))
        exact = random_forces(matrix, length, 7, lmp.extract_global("ntimestep"))[0]
        lmp.command("run 1 post no")
        found = bath_forces(lmp)[1] * np.sqrt(kernel.dt)
        errors.append(np.linalg.norm(found - exact) / np.linalg.norm(exact))
    return np.array(errors)


def lowest_eigenvalue(kernel, x, edge, length):
    lowest = np.linalg.eigvalsh(spectra(memory_matrix(kernel, x, edge * np.eye(3)), length))[:, 0]
    return (lowest / spectra(memory_matrix(self_part(kernel), x[:1]), length)[:, 0, 0]).min()


def test_reference_generator_gives_the_published_threefry_answers():
    assert np.ravel(threefry([0] * 4, [0] * 4)).tolist() == [
        0x9C6CA96A,
        0xE17EAE66,
        0xFC10ECD4,
        0x5256A7D8,
    ]
    numbers = white_noise(3, np.arange(1, 301), np.arange(-200, 200))
    assert stats.kstest(numbers.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-5])
def test_each_method_meets_tol(lmp, tmp_path, method, tol):
    kernel = sample_kernel(21)
    lmp.commands_string(
        system(tmp_path, kernel, X, EDGE) + fix(tmp_path, f"noise {method} tol {tol}")
    )
    errors = step_errors(lmp, tmp_path, kernel, EDGE)
    assert errors.max() < tol
    assert errors.max() > tol / 100, "far more work than the tolerance asks for"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("density", [1e-4, 3.3e-4])
def test_benchmark_kernel_through_a_run(lmp, tmp_path, method, density):
    kernel, edge = pygld.read_kernel(BENCHMARK_KERNEL), (40 / density) ** (1 / 3)
    script = system(tmp_path, kernel, scattered(40, edge, 6.7), edge, mass=80, skin=2)
    lmp.commands_string(script + fix(tmp_path, f"noise {method}"))
    # The stride reaches old spectral bounds, and both sides of a rebuild of the sliding transform.
    errors = step_errors(lmp, tmp_path, kernel, edge, 6, lambda _: lmp.command("run 198 post no"))
    assert errors.max() < 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lowest", [0.05, 1e-3, 1e-5])
def test_ill_conditioned_matrix(lmp, tmp_path, method, lowest):
    def kernel_with(coupling):
        return sample_kernel(9, coupling)

    coupling = optimize.brentq(
        lambda c: lowest_eigenvalue(kernel_with(c), X, EDGE, 30) - lowest, 0.01, 2
    )
    script = system(tmp_path, kernel_with(coupling), X, EDGE, mass=1e12)
    lmp.commands_string(script + fix(tmp_path, f"noise {method} tol 1e-4 indefinite error"))
    assert step_errors(lmp, tmp_path, kernel_with(coupling), EDGE).max() < 1e-4
    assert bath_vector(lmp)[1] == pytest.approx(lowest, abs=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_sudden_compression(lmp, tmp_path, method):
    kernel, edge = sample_kernel(21, coupling=0.35), 30.0
    lmp.commands_string(system(tmp_path, kernel, X / EDGE * edge, edge, mass=1e6))
    lmp.commands_string(fix(tmp_path, f"noise {method}") + "run 3")
    assert bath_vector(lmp)[1] > 0.7
    lmp.command(f"change_box all {' '.join(f'{a} final 0 6.1' for a in 'xyz')} remap")
    assert step_errors(lmp, tmp_path, kernel, 6.1).max() < 1e-3
    assert 0 < bath_vector(lmp)[1] < 0.35


@pytest.mark.parametrize("method", METHODS)
def test_collapse_within_a_run(lmp, tmp_path, method):
    kernel = sample_kernel(21, coupling=0.15)
    x = scattered(14, 3.0, 0.9) - 1.5
    # Heavy particles fly at a point, and go from no neighbours to thirteen in eight steps.
    script = system(tmp_path, kernel, 5 * x + 15, 30.0, v=-10 * x, mass=1e6)
    lmp.commands_string(script + fix(tmp_path, f"noise {method}"))
    assert step_errors(lmp, tmp_path, kernel, 30.0, steps=9).max() < 1e-3
    assert bath_vector(lmp)[1] < 0.6


@pytest.mark.parametrize("method", METHODS)
def test_singular_matrix_of_non_markovian_dpd(lmp, tmp_path, method):
    kernel = sample_kernel(9, perpendicular=False)
    kernel = dataclasses.replace(kernel, ks=0 * kernel.ks, kp_par=-kernel.dks_par)
    script = system(tmp_path, kernel, X, EDGE) + fix(tmp_path, f"noise {method} indefinite error")
    lmp.commands_string(script)
    assert step_errors(lmp, tmp_path, kernel, EDGE).max() < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_indefinite_matrix_is_clipped(lmp, tmp_path, method):
    kernel = sample_kernel(9, coupling=0.8)
    script = system(tmp_path, kernel, X, EDGE, mass=1e12) + fix(tmp_path, f"noise {method}")
    lmp.commands_string(script)
    assert step_errors(lmp, tmp_path, kernel, EDGE).max() < 1e-3
    lowest = lowest_eigenvalue(kernel, X, EDGE, 30)
    assert lowest < -0.05
    assert bath_vector(lmp)[1:3] == [pytest.approx(lowest, abs=1e-3), 4]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("window", [2, 7, 20])
def test_window_comes_from_its_first_geometry(lmp, tmp_path, method, window):
    kernel, edge = sample_kernel(13), 11.0  # so wide that some particles have no neighbour
    script = system(tmp_path, kernel, X / EDGE * edge, edge)
    lmp.commands_string(script + fix(tmp_path, f"noise {method} window {window} tol 1e-5"))
    length = filter_length(lmp, tmp_path)
    for start in 0, window:
        matrix = memory_matrix(kernel, atoms(lmp, "x"), edge * np.eye(3))
        offsets = np.arange(window) - window // 2
        for exact in random_forces(matrix, length, 7, start + window // 2, offsets):
            lmp.command("run 1 post no")
            error = bath_forces(lmp)[1] * np.sqrt(kernel.dt) - exact
            assert np.linalg.norm(error) < 1e-5 * np.linalg.norm(exact)


def test_self_kernel_alone_takes_the_same_noise(lmp, tmp_path):
    kernel = self_part(sample_kernel(21))
    lmp.commands_string(system(tmp_path, kernel, X, EDGE) + fix(tmp_path))
    errors = step_errors(lmp, tmp_path, kernel, EDGE, 4, lambda _: lmp.command("run 41"))
    assert errors.max() < 1e-6
