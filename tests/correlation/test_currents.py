"""The current correlations, against direct sums and against waves with a known answer."""

import numpy as np
import pytest
from correlation_reference import autoregressive, direct_currents, wandering

import pygld

TILTED = np.array([[6, 0, 0], [2.5, 7, 0], [-2, 3, 6.5]])


def measure(runs, **settings):
    settings = {"tmax": 4, "rmin": 1, "rmax": 2, "dr": 1, "rdf_rmax": 0} | settings
    correlator = pygld.Correlator(dt=1, mass=1, **settings)
    for run in runs:
        correlator.add_frames(*run)
        correlator.new_run()
    return correlator.result(warn=False)


def shells(currents):
    return np.split(currents.vectors, np.cumsum(currents.counts[:-1]).astype(int))


@pytest.mark.parametrize(
    ("box", "species"),
    [
        pytest.param(6 * np.eye(3), [0] * 150, id="cubic"),
        pytest.param(TILTED, [2, 0, 1, 0, 0] * 5, id="triclinic mixture"),
        pytest.param(TILTED[:2, :2], [0, 1] * 9, id="2d"),
        pytest.param(TILTED * np.linspace(1.1, 1, 30)[:, None, None], [0] * 9, id="shrinking"),
    ],
)
def test_matches_a_direct_sum(box, species):
    rng, species = np.random.default_rng(1), np.array(species)
    runs = [wandering(rng, 30, len(species), box, step=0.2) for _ in range(2)]
    currents = measure(runs, species=species).currents
    assert currents.t.tolist() == list(range(9))
    for shell, vectors in enumerate(shells(currents)):
        longitudinal, transverse = direct_currents(runs, vectors, 9, species)
        np.testing.assert_allclose(currents.longitudinal[shell], longitudinal, atol=2e-5)
        np.testing.assert_allclose(currents.transverse[shell], transverse, atol=2e-5)


def test_the_shells_of_a_cubic_box_reach_the_first_peak():
    run = wandering(np.random.default_rng(2), 6, 1000, 10 * np.eye(3))
    currents = measure([run], rmin=0.9).currents
    squares = (currents.k * 10 / (2 * np.pi)) ** 2
    np.testing.assert_allclose(squares[:6], [1, 2, 3, 4, 5, 6])
    assert currents.counts[:6].tolist() == [3, 6, 4, 3, 12, 12]
    assert len(currents.k) == 12
    assert currents.counts.max() == 40
    assert 2 * np.pi < currents.k[-1] < 1.4 * 2 * np.pi
    both_signs = np.r_[currents.vectors, -currents.vectors].round(6)
    assert len(np.unique(both_signs, axis=0)) == len(both_signs)


@pytest.mark.parametrize("edges", [(5, 5, 4000), (3000, 3000, 3000), (5, 3000)])
def test_long_and_large_boxes_have_a_bounded_number_of_shells(edges):
    currents = measure([wandering(np.random.default_rng(3), 6, 500, np.diag(edges))]).currents
    assert currents.k[0] == pytest.approx(2 * np.pi / max(edges))
    assert 6 <= len(currents.k) <= 12
    assert (np.diff(currents.k) > 0).all()


def test_a_shear_wave_is_transverse_and_a_sound_wave_longitudinal():
    x = np.broadcast_to(np.array(list(np.ndindex(6, 6, 6)), dtype=float), (400, 216, 3))
    t, phase = np.arange(400)[:, None], 2 * np.pi * x[..., 0] / 6
    v = np.stack([np.cos(phase - 0.5 * t), 2 * np.cos(phase - 0.2 * t), 0 * phase], axis=2)
    currents = measure([(x, v, 6 * np.eye(3))]).currents
    # |j|^2 = N A^2 / 4 on one of the first shell's three vectors, and in one direction.
    sound, shear = 216 / 4 / 3 * np.cos(0.5 * currents.t), 216 / 3 / 2 * np.cos(0.2 * currents.t)
    np.testing.assert_allclose(currents.longitudinal[0, 0, 0], sound, atol=1e-3)
    np.testing.assert_allclose(currents.transverse[0, 0, 0], shear, atol=1e-3)
    assert np.abs(currents.transverse[1]).max() < 1e-3


def test_none_without_a_periodic_box_or_without_pairs():
    run = wandering(np.random.default_rng(4), 10, 9, TILTED)
    assert measure([run], periodic=(True, True, False)).currents is None
    assert measure([run], rmax=0).currents is None


def test_pooled_runs_are_the_runs_measured_together():
    rng = np.random.default_rng(5)
    runs = [wandering(rng, frames, 9, TILTED) for frames in (7, 200, 300)]
    pooled = pygld.pool_correlations(measure([run]) for run in runs).currents
    together = measure(runs).currents
    np.testing.assert_allclose(pooled.transverse, together.transverse, atol=1e-5)
    assert np.median(pooled.transverse_err / together.transverse_err) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("frames", "decay"), [(1000, 0.95), (25, 0.5)], ids=["slow", "short"])
def test_error_bars_are_calibrated(frames, decay):
    """Particles at rest with independent velocities: each like current has the VACF's decay."""
    rng, repeats, scores = np.random.default_rng(6), 12, []
    for _ in range(repeats):
        x = np.broadcast_to(6 * rng.random((600, 2)), (frames, 600, 2))
        run = x, autoregressive(rng, x.shape, decay), 6 * np.eye(2)
        c = measure([run], species=[0, 1] * 300, rmin=0, rmax=0.01, dr=0.01, stride=99).currents
        exact = np.eye(2)[..., None] * decay**c.t
        misses = np.array([c.longitudinal, c.transverse]) - exact
        errors = np.array([c.longitudinal_err, c.transverse_err])
        scores.append([misses[:, :6], errors[:, :6]])
    misses, errors = np.moveaxis(scores, 1, 0)
    samples = repeats * 2 * 6  # modes and shells are independent, lags are not
    for a, b in [(0, 0), (0, 1)]:
        ratio = np.sqrt(((misses**2).mean(axis=0) / (errors**2).mean(axis=0))[:, :, a, b].mean())
        # The larger of two estimates of an error is up to 10% too large.
        assert abs(ratio - 1) < 0.1 + 3 / np.sqrt(2 * samples)
