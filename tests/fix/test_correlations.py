"""Friction and noise together, against the exact recursion and closed forms."""

import numpy as np
import pytest
from gld_reference import (
    discrete,
    exact_correlation,
    memory_matrix,
    sample_kernel,
    scattered,
    self_part,
    spectra,
)
from gld_runs import assert_mean, atoms, fix, sample, system
from scipy import stats

import pygld

pytestmark = pytest.mark.slow

CLUSTER = np.array([[0, 0, 0], [1.2, 0.2, 0], [0.4, 1.0, 0.5]])
KERNEL = sample_kernel(13, coupling=0.4)
MASS, COLD, LAGS, COPIES = 8.0, 1e-10, 20, 125  # so cold that a cluster keeps its shape


def deviations(velocities):
    """<V(t) V(0)^T> of [step, copy, 9] minus the exact one, in error bars."""
    exact = exact_correlation(memory_matrix(KERNEL, CLUSTER), MASS, KERNEL.dt, COLD, LAGS)
    series = velocities.transpose(1, 2, 0)
    count = series.shape[-1] - LAGS
    origins = series[..., :count].transpose(0, 2, 1)
    found = np.array([series[..., lag : lag + count] @ origins for lag in range(LAGS)]) / count
    return (found.mean(axis=1) - exact) / (found.std(axis=1, ddof=1) / np.sqrt(COPIES))


def within_errors(z):
    """No entry beyond what 1 in 1000 such samples would show, and a normal scatter."""
    return np.abs(z).max() < stats.t.isf(5e-4 / z.size, COPIES - 1) and np.mean(z**2) < 1.5


@pytest.mark.parametrize("options", ["", "noise lanczos", "window 6"])
def test_cluster_matches_the_exact_matrix(lmp, tmp_path, options):
    corners = 6.0 * np.indices((5, 5, 5)).reshape(3, -1).T + 1
    x = (corners[:, None] + CLUSTER).reshape(-1, 3)
    lmp.commands_string(system(tmp_path, KERNEL, x, 30.0, mass=MASS))
    lmp.commands_string(fix(tmp_path, options + " indefinite error", COLD) + "run 500")
    assert within_errors(deviations(sample(lmp, 3000).reshape(3000, COPIES, 9)))


@pytest.mark.parametrize("correlated", [True, False])
def test_that_check_fails_for_noise_that_is_uncorrelated_between_particles(correlated):
    matrix, steps, dt = memory_matrix(KERNEL, CLUSTER), 3500, KERNEL.dt
    kept = 1 if correlated else np.kron(np.eye(3), np.ones((3, 3)))
    roots = np.linalg.cholesky(spectra(matrix * kept, steps) * COLD / dt)
    white = np.random.default_rng(5).normal(size=(steps, 9, COPIES))
    noise = np.fft.irfft(roots @ np.fft.rfft(white, axis=0), axis=0)
    implicit = np.linalg.inv(MASS / dt * np.eye(9) + matrix[0] / 2)
    v, history, record = np.zeros((9, COPIES)), np.zeros((len(matrix) - 1, 9, COPIES)), []
    for force in noise:
        change = implicit @ (force - matrix[0] @ v - (matrix[1:] @ history).sum(axis=0))
        history = np.concatenate([[v + change / 2], history[:-1]])
        v = v + change
        record.append(v.T)
    assert within_errors(deviations(np.array(record[500:]))) == correlated


def test_noise_is_stationary_from_the_first_step(lmp, tmp_path):
    kernel = self_part(KERNEL)
    x = np.random.default_rng(1).random((20000, 3)) * 50
    lmp.commands_string(system(tmp_path, kernel, x, 50.0) + fix(tmp_path, temperature=2) + "run 1")
    assert_mean(
        lmp.numpy.extract_fix("bath", 1, 2)[:20000, 3:].ravel() ** 2, 2 * kernel.ks[0], 0.01
    )


def free_particles(lmp, folder, kernel, temperature=1.0, count=400):
    x = scattered(count, 50.0, 0)
    lmp.commands_string(
        system(folder, kernel, x, 50.0, mass=2, skin=3) + fix(folder, "", temperature)
    )


def test_mobility_under_a_constant_force(lmp, tmp_path):
    free_particles(lmp, tmp_path, self_part(KERNEL))
    lmp.commands_string("fix pull all addforce 3.0 0 0\nrun 200")
    drift = sample(lmp, 200, 10)[..., 0].mean(axis=0)
    assert_mean(drift, 3 / discrete(KERNEL.ks, KERNEL.dt).sum(), 0.01)


def test_mobility_of_a_pair_along_its_axis(lmp, tmp_path):
    x = np.array([[1.0, 1, 1], [2.4, 1, 1]])
    lmp.commands_string(system(tmp_path, KERNEL, x, 8.0) + fix(tmp_path, temperature=0))
    lmp.commands_string("fix pull all addforce 3.0 0 0\nrun 600")
    friction = discrete(KERNEL.ks + KERNEL.dks_par[1] + KERNEL.kp_par[1], KERNEL.dt).sum()
    assert atoms(lmp, "v")[:, 0] == pytest.approx(3 / friction, rel=1e-5)


def test_diffusion_constant(lmp, tmp_path):
    free_particles(lmp, tmp_path, self_part(KERNEL), 1.5)
    lmp.commands_string("run 200")

    def unwrapped(lmp):
        images = np.array([lmp.decode_image_flags(int(i)) for i in atoms(lmp, "image")])
        return atoms(lmp, "x") + 50 * images

    x = sample(lmp, 200, 100, unwrapped)
    # The slope between two times, which drops the ballistic offset.
    slope = ((x[2:] - x[:-2]) ** 2).mean(axis=(0, 2)) - ((x[1:] - x[:-1]) ** 2).mean(axis=(0, 2))
    assert_mean(slope / (2 * 100 * KERNEL.dt), 1.5 / discrete(KERNEL.ks, KERNEL.dt).sum(), 0.01)


def test_boltzmann_distribution_in_harmonic_wells(lmp, tmp_path):
    x = 1.0 + 2.0 * np.indices((6, 6, 6)).reshape(3, -1).T
    script = system(tmp_path, sample_kernel(13), x, 12.0, mass=MASS) + fix(tmp_path, "", 0.01)
    lmp.commands_string(script + "fix well all spring/self 20.0\nrun 500")
    shifts = (sample(lmp, 100, 150, lambda lmp: atoms(lmp, "x")) - x) / np.sqrt(0.01 / 20)
    assert_mean((shifts**2).mean(axis=(1, 2)), 1, 0.006)
    assert stats.kstest(shifts[::4].ravel(), "norm").pvalue > 1e-3


def test_white_noise_agrees_with_fix_gjf(lmp, tmp_path):
    friction, mass, dt = 12.0, 2.0, 0.05
    kernel = pygld.Kernel(units="lj", dt=dt, ks=np.array([2 * friction / dt]))
    x, v = scattered(300, 50.0, 0), np.random.default_rng(3).normal(size=(300, 3))
    start = "clear" + system(tmp_path, kernel, x, 50.0, v, mass) + "fix well all spring/self 150\n"

    def run(command, frames):
        lmp.commands_string(start + command)
        return sample(lmp, frames)

    def gjf(temperature):
        return f"fix bath all gjf {temperature} {temperature} {mass / friction} 5 vel vfull"

    assert run(fix(tmp_path, temperature=0), 20) == pytest.approx(run(gjf(0), 20), abs=1e-12)
    ours, theirs = run(fix(tmp_path), 2100)[100:], run(gjf(1), 2100)[100:]
    for lag in 0, 1, 2, 6:
        a, b = ((v[lag:] * v[: len(v) - lag]).mean(axis=(0, 2)) for v in (ours, theirs))
        assert abs(a.mean() - b.mean()) < 4 * np.hypot(stats.sem(a), stats.sem(b)) < 0.02 / mass
