"""Where the tail of a long VACF is cut as noise. A whole fit of so many lags would be slow."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import pygld
from pygld._auxiliary.memory import AuxiliaryMemory
from pygld._correlation.views import view_of
from pygld._fit.settings import Settings
from pygld._table.memory import TableMemory
from pygld._workflow.target import load_target

pytestmark = pytest.mark.filterwarnings("error::pygld.PygldWarning")

MASS, DT, C0 = 16.04, 0.025, 5.702  # methane at 110 K, in metal units
T = DT * np.arange(121)


def shape(t):
    """Its integral is 2 * 4 / (4^2 + 9^2)."""
    return np.exp(-4 * t) * (np.cos(9 * t) + 4 / 9 * np.sin(9 * t))


C = C0 * shape(T)


def measured(lags, frames, particles, seed):
    """The VACF of a finite run of damped oscillators, whose exact VACF is close to shape()."""
    pole = np.exp((-4 + 9j) * DT)
    white = np.random.default_rng(seed).normal(size=(3 * particles, frames + 100))
    v = lfilter([1], np.poly([pole, pole.conjugate()]).real, white)[:, 100:]
    c = np.fft.irfft(np.abs(np.fft.rfft(v, 2 * frames)) ** 2).sum(axis=0)[:lags]
    c /= frames - np.arange(lags)
    return DT * np.arange(lags), C0 * c / c[0]


def loaded(t, c, kind, **options):
    stated = Settings(memory=kind.name, mass=MASS, units="metal")
    return view_of(load_target((t, c), stated, kind, **options))


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_tail_does_not_reach_the_diffusion_constant(seed):
    t, c = measured(1500, 1500, 60, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        target = loaded(t, c, AuxiliaryMemory)
    assert 1 < target.t[-1] < 5
    # Bartlett: the integral up to t has the relative variance 4 t / (duration * components).
    error = np.sqrt(4 * target.t[-1] / (t[-1] * 180))
    assert np.trapezoid(target.vacf, target.t) == pytest.approx(C0 * 8 / 97, rel=3 * error)
    assert target.vacf_err[0] == pytest.approx(c[100:500].std(), rel=0.5)
    if abs(np.trapezoid(c, t) / np.trapezoid(target.vacf, target.t) - 1) > 0.05:
        assert "tail of the VACF is noise" in str(caught[0].message)


def test_noise_that_grows_beyond_c0_is_dropped():
    t, c = measured(800, 800, 1, seed=1)
    c[-1] = 1.3 * C0
    with pytest.warns(pygld.PygldWarning, match="noise.*dropped after"):
        assert loaded(t, c, TableMemory).t[-1] < 3


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize(
    "tail",
    [
        lambda t: 0.1 / (1 + t**2) ** 0.75,
        lambda t: 0.02 * np.exp(-t / 10),
        lambda t: 0.05 * np.cos(20 * t),
    ],
)
def test_a_true_tail_is_not_taken_for_noise(tail, noise):
    t = DT * np.arange(1200)
    c = shape(t) + tail(t)
    c += noise * np.random.default_rng(0).normal(size=t.size)
    assert loaded(t, C0 * c, AuxiliaryMemory, warn=print).t.size == t.size


def test_a_table_fit_keeps_a_harmless_tail():
    c = C + 1e-4 * C0 * np.random.default_rng(0).normal(size=T.size)
    t, c = DT * np.arange(1200), np.r_[c, 1e-4 * C0 * np.random.default_rng(1).normal(size=1079)]
    assert np.array_equal(loaded(t, c, TableMemory).vacf, c)
    assert loaded(t, c, AuxiliaryMemory).t.size < 300
