"""The VACF and MSD to long times, against direct sums and a process with a known answer."""

import tracemalloc

import numpy as np
import pytest
from correlation_reference import direct_transport, wandering

import pygld

TILTED = np.array([[6, 0, 0], [2.5, 7, 0], [-2, 3, 6.5]])


def measure(runs, chunk=10**9, **settings):
    correlator = pygld.Correlator(dt=0.5, tmax=5, mass=1, rmax=0, **settings)
    for run in runs:
        for start in range(0, len(run[0]), chunk):
            correlator.add_frames(*(part[start : start + chunk] for part in run))
        correlator.new_run()
    return correlator.result(warn=False)


def assert_direct(transport, runs, rows=slice(None)):
    vacf, msd = direct_transport(runs, np.rint(transport.t / 0.5).astype(int), rows)
    np.testing.assert_allclose(transport.vacf, vacf, atol=1e-6)
    np.testing.assert_allclose(transport.msd, msd, rtol=1e-5)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("wrapped", [False, True])
def test_matches_a_direct_sum(dimension, wrapped):
    rng, box = np.random.default_rng(1), TILTED[:dimension, :dimension]
    runs = [wandering(rng, frames, 21, box, step=0.3) for frames in (1300, 333)]
    given = [((x @ np.linalg.inv(box) % 1) @ box if wrapped else x, *rest) for x, *rest in runs]
    transport = measure(given, chunk=401).transport
    assert_direct(transport, runs)
    lags = transport.t / 0.5
    assert lags[:33].tolist() == list(range(33))
    assert lags[-1] == 640
    assert (lags[33:] / lags[32:-1]).max() <= 17 / 16


def test_a_breathing_box_moves_no_particle_wherever_it_is():
    rng = np.random.default_rng(2)
    x, v, _ = still = wandering(rng, 300, 10, TILTED, step=0.2)
    scale = 1 + 0.01 * rng.normal(size=(300, 1, 1))
    far_images = rng.integers(-500, 500, size=(10, 3)) @ TILTED
    breathing = measure([((x + far_images) * scale, v, TILTED * scale)]).transport
    np.testing.assert_allclose(breathing.msd, measure([still]).transport.msd, rtol=0.01)


def test_an_open_box_may_follow_its_particles():
    x, v, _ = run = wandering(np.random.default_rng(3), 100, 10, np.eye(3), step=0.1)
    boxes = np.array([np.diag([4, 4, 1e-2 * (1 + frame)]) for frame in range(100)])
    assert_direct(measure([(x, v, boxes)], periodic=(True, True, False)).transport, [run])


def test_each_species_has_its_own():
    run = wandering(np.random.default_rng(4), 200, 23, TILTED)
    names = np.array(["b", "a"] * 11 + ["c"])
    mixture = measure([run], species=names)
    for name in "abc":
        assert_direct(mixture[name].transport, [run], names == name)


def test_pooled_runs_are_the_runs_measured_together():
    rng = np.random.default_rng(5)
    runs = [wandering(rng, frames, 20, TILTED) for frames in (400, 400, 380)]
    pooled = pygld.pool_correlations(measure([run]) for run in runs).transport
    together = measure(runs).transport
    np.testing.assert_allclose(pooled.msd[:70], together.msd[:70], rtol=1e-5)
    assert len(pooled.sums.run) <= 24
    assert pooled.diffusion(20, 40) == pytest.approx(together.diffusion(20, 40), rel=0.3)
    assert measure(runs).reweighted(measure(runs).blocks.run < 2).transport is None


def test_diffusion_outside_the_data_is_refused():
    transport = measure([wandering(np.random.default_rng(6), 100, 3, TILTED)]).transport
    for start, stop in [(5, 26), (-1, 5), (5, 5), (np.nan, 5)]:
        with pytest.raises(pygld.InputError, match="the MSD reaches from 0 to 25"):
            transport.diffusion(start, stop)


def exact_msd(lags, dimension=3, step=0.05, decay=0.9):
    """Of `wandering`: the variance of a sum of `lags` autoregressive velocities."""
    walk = lags * (1 + decay) / (1 - decay) - 2 * decay * (1 - decay**lags) / (1 - decay) ** 2
    return dimension * step**2 * walk


@pytest.mark.slow
@pytest.mark.parametrize(
    ("particles", "copies", "frames"),
    [(32, 1, 600), (1, 1, 2000), (1, 8, 2000)],
    ids=["many particles", "one particle", "particles that move together"],
)
def test_means_are_unbiased_and_error_bars_calibrated(particles, copies, frames):
    rng, repeats, found = np.random.default_rng(7), 50, []
    for _ in range(repeats):
        x, v, boxes = wandering(rng, frames, particles, TILTED)
        found.append(measure([(np.tile(x, (1, copies, 1)), np.tile(v, (1, copies, 1)), boxes)]))
    exact = np.diff(exact_msd(np.array([20, 60])))[0] / (6 * 20)
    samples = {"D": [np.subtract(c.transport.diffusion(10, 30), (exact, 0)) for c in found]}
    for lag in (3, 20):
        samples[f"msd {lag}"] = [
            (c.transport.msd[lag] - exact_msd(lag), c.transport.msd_err[lag]) for c in found
        ]
        samples[f"vacf {lag}"] = [
            (c.transport.vacf[lag] - 0.9**lag, c.transport.vacf_err[lag]) for c in found
        ]
    for name, sample in samples.items():
        misses, errors = np.transpose(sample)
        error = np.sqrt(np.mean(errors**2))
        assert abs(misses.mean()) < 4 * error / np.sqrt(repeats), name
        # An rms of n numbers scatters by 1 / sqrt(2 n).
        assert abs(np.sqrt(np.mean(misses**2)) / error - 1) < 0.05 + 3 / np.sqrt(2 * repeats), name


@pytest.mark.slow
def test_memory_hardly_grows_with_the_frames():
    x, v, boxes = wandering(np.random.default_rng(8), 1024, 100, TILTED)
    correlator, kept = pygld.Correlator(dt=1, tmax=100, mass=1, rmax=0), []
    tracemalloc.start()
    for _ in range(16):
        correlator.add_frames(x, v, boxes)
        kept.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert kept[15] < 1.25 * kept[1]
