"""The estimators of examples/measure.py, against motions whose correlations are known."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

MEASURE = Path(__file__).parents[2] / "examples" / "measure.py"
BOX, DT, LAGS = np.full(3, 10.0), 0.1, np.arange(12)


@pytest.fixture(scope="module")
def measure():
    return SimpleNamespace(**runpy.run_path(MEASURE))


def trajectory(measure, x, v, molecule=None, mass=None):
    count = x.shape[1]
    molecule = np.arange(count) if molecule is None else molecule
    mass = np.ones(count) if mass is None else mass
    return measure.Trajectory((x % BOX).astype("f4"), v.astype("f4"), DT, BOX, mass, molecule)


def test_free_flight_through_the_walls(measure):
    rng = np.random.default_rng(1)
    v = np.tile(rng.normal(size=(20, 3)), (100, 1, 1))
    run = trajectory(measure, 5 + DT * v.cumsum(axis=0), v)
    assert measure.autocorrelation(run.v, LAGS) == pytest.approx(np.mean(v**2), rel=1e-5)
    msd = measure.mean_square_displacement(run, LAGS).mean(axis=0)
    assert msd == pytest.approx(3 * np.mean(v**2) * (DT * LAGS) ** 2, rel=1e-4)


def test_a_dumbbell_that_turns_across_a_wall(measure):
    angle = 0.3 * np.arange(100)
    axis = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)
    x = np.stack([-0.5 * axis, 1.5 * axis], axis=1) + np.array([0.2, 5, 5])
    run = trajectory(measure, x, np.gradient(x, axis=0), np.ones(2), np.array([3.0, 1.0]))
    assert measure.end_to_end(run, LAGS)[0] == pytest.approx(4 * np.cos(0.3 * LAGS), abs=1e-4)
    centre = run.centres_of_mass()
    assert np.abs(centre.nearest(centre.x - [0.2, 5, 5])).max() < 1e-5
    assert np.abs(centre.v).max() < 1e-5


def test_only_motion_along_the_line_of_a_pair_counts(measure):
    swing = np.cos(2 * np.pi * np.arange(8 * 20 + 22) / 20)
    x = np.tile([[9.0, 5, 5], [1.5, 5, 5]], (swing.size, 1, 1))
    run = trajectory(measure, x, swing[:, None, None] * [[1, 3, 0], [-2, 3, 0]])
    cross = measure.cross_correlation(run, run, np.array([2.0, 3.0]), 11)
    assert cross.mean(axis=0)[0] == pytest.approx(-np.cos(2 * np.pi * LAGS / 20), abs=1e-5)


def test_sound_and_shear_waves_are_told_apart(measure):
    x = np.random.default_rng(2).uniform(0, 10, (3000, 3))
    t = np.arange(60)[:, None]
    phase = 2 * np.pi * x[:, 0] / 10
    v = np.stack([np.cos(phase - 0.5 * t), np.cos(phase - 0.1 * t), 0 * t * phase], axis=-1)
    run = trajectory(measure, np.broadcast_to(x, v.shape), v)
    sound, shear = measure.current_correlations(run, BOX, LAGS).mean(axis=0)[:, 0]
    assert sound == pytest.approx(np.cos(0.5 * LAGS), abs=0.01)
    assert shear == pytest.approx(np.cos(0.1 * LAGS), abs=0.01)
