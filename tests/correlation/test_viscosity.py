"""The viscosity from shear waves, for velocity fields whose waves decay at known rates."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import pygld
from pygld._correlation.views import measurement_of
from pygld._observables.viscosity import VISCOSITY, loses_momentum, viscosity_in, viscosity_of

SIDE, DT, MASS, ETA = 6, 0.05, 2.0, 3.0
SITES = np.indices((SIDE,) * 3).reshape(3, -1).T * 1.0
SQUARES = sum(np.meshgrid(*[(2 * np.pi * np.fft.fftfreq(SIDE)) ** 2] * 3))


def measured(frames, seed=1, friction=0.0, units="lj", fall=SQUARES / 20):
    """Each wave relaxes at the rate k^2 eta(k) / rho + friction, with eta(k) = ETA exp(-fall).

    The particles stay at their sites, and are then given an MSD.
    """
    rng = np.random.default_rng(seed)
    kept = np.exp(-DT * (SQUARES * ETA * np.exp(-fall) / MASS + friction)).ravel()
    white = np.fft.fftn(rng.normal(size=(frames + 200, 3, SIDE, SIDE, SIDE)), axes=(2, 3, 4))
    white = white.reshape(len(white), 3, -1)
    waves = np.stack(
        [lfilter([np.sqrt(1 - a * a)], [1, -a], white[..., i], 0) for i, a in enumerate(kept)], -1
    )
    v = np.fft.ifftn(waves[200:].reshape(frames, 3, SIDE, SIDE, SIDE), axes=(2, 3, 4)).real
    x = np.broadcast_to(SITES, (frames, *SITES.shape))
    correlator = pygld.Correlator(
        dt=DT, tmax=1, mass=MASS, rmin=0.9, rmax=1.5, dr=0.6, stride=50, units=units
    )
    correlator.add_frames(x, v.reshape(frames, 3, -1).mT, [SIDE] * 3)
    result = correlator.result(warn=False)
    t = result.transport.t
    walk = pygld.Transport(t=t, vacf=0 * t, vacf_err=0 * t, msd=0.5 * t, msd_err=0 * t)
    return replace(result, transport=walk)


@pytest.mark.slow
def test_value_and_error_bar():
    runs = [measured(2000, seed) for seed in range(12)]
    found = [viscosity_of(measurement_of(run)) for run in runs]
    in_errors = np.array([np.log(each.value / ETA) / each.error for each in found])
    assert max(each.error for each in found) < 0.08
    # Twelve samples know their mean to 0.29, and their scatter to 20%.
    assert abs(in_errors.mean()) < 0.9 and 0.4 < in_errors.std(ddof=1) < 1.6
    assert not any(map(loses_momentum, found))


@pytest.mark.slow
def test_a_viscosity_that_is_flat_and_then_falls():
    found = viscosity_of(measurement_of(measured(9000, fall=SQUARES**2 / 200)))
    assert abs(np.log(found.value / ETA)) < 3 * found.error < 0.1
    assert replace(found, bend=0.0).value > (1 + 3 * found.error) * ETA


@pytest.mark.slow
def test_pooled_runs_and_the_file(tmp_path):
    pooled = pygld.pool_correlations([measured(frames, frames) for frames in (3000, 5000)])
    pygld.write_correlations(pooled, tmp_path / "pooled.npz")
    stored = pygld.read_correlations(tmp_path / "pooled.npz")
    assert stored.observables["viscosity"].duration[0] == pytest.approx(8000 * DT, rel=1e-3)
    found = viscosity_in(
        measurement_of(stored), np.full(stored.observables["viscosity"].k.size, 5.0)
    )
    assert abs(np.log(found.value / ETA)) < 3 * found.error < 0.15


@pytest.mark.slow
def test_a_short_md_is_told_a_length_that_is_enough():
    (line,) = VISCOSITY.summary(measurement_of(measured(300)))
    needed = float(re.search(r"it lasts 15, and must last (\S+)", line)[1])
    longer = measurement_of(measured(round(needed / DT)))
    assert "too short" not in VISCOSITY.summary(longer)[0]
    assert viscosity_of(longer).error == pytest.approx(0.025, rel=0.3)


@pytest.mark.slow
def test_friction_is_not_taken_for_viscosity():
    assert (
        "takes the particles' momentum"
        in VISCOSITY.summary(measurement_of(measured(4000, friction=4)))[0]
    )


def test_units():
    (line,) = VISCOSITY.summary(measurement_of(measured(400, units="metal")))
    value = viscosity_of(measurement_of(measured(400))).value
    # 1 u / (A ps) = 1.6605e-5 Pa s
    assert float(re.search(r"viscosity (\S+) ± \S+ mPa s", line)[1]) == pytest.approx(
        0.016605 * value, rel=0.01
    )
