"""Data that cannot support a model get a warning that says why; good data get none."""

import warnings

import numpy as np
import pytest
from correlation_reference import autoregressive

import pygld


def warnings_of(*, frames=400, decay=0.9, speed=0.01, drifts=(0,), axes=1, **settings):
    rng = np.random.default_rng(0)
    settings = {"rmin": 1, "rmax": 4, "dr": 1, "mass": 1 / speed**2, "temperature": 1} | settings
    correlator = pygld.Correlator(dt=1, tmax=10, **settings)
    for drift in drifts:
        v = (
            speed
            * np.array(axes)
            * (autoregressive(rng, (frames, 100, 3), decay) + np.array([drift, 0, 0]))
        )
        correlator.new_run()
        correlator.add_frames(10 * rng.random((100, 3)) + np.cumsum(v, axis=0), v, [10, 10, 10])
    with warnings.catch_warnings(record=True, action="always") as caught:
        correlator.result()
    assert all(warning.category is pygld.PygldWarning for warning in caught)
    return [str(warning.message) for warning in caught]


def test_good_data_get_no_warning():
    assert warnings_of() == []
    assert warnings_of(units="real", temperature=48.88821291**2 / 0.0019872067) == []


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"temperature": 1.3}, "check the units"),
        ({"units": "metal"}, "check the units"),
        ({"drifts": (0.3, -0.3)}, "centre of mass drifts"),
        ({"axes": (1, 1, 0), "temperature": None}, "along z has 0% of the kinetic energy"),
        ({"decay": 0.4}, "too far apart to resolve"),
        ({"speed": 0.1}, "particles move by"),
        ({"rmin": 0, "dr": 0.25}, "too few pairs"),
        ({"frames": 60, "rmax": 0, "temperature": None}, "error bars are unreliable"),
        ({"periodic": (True, True, False)}, "not periodic"),
    ],
)
def test_each_fault_gets_its_own_warning(change, text):
    (message,) = warnings_of(**change)
    assert text in message


@pytest.mark.parametrize(
    ("masses", "species", "text"),
    [
        ({"a": 1e4, "b": 1e4}, ["a", "b"] * 50, None),
        ({"a": 1e4, "b": 2e4}, ["a", "b"] * 50, "species b a temperature of"),
        ({"a": 1e4, "b": 1e4}, ["a"] * 99 + ["b"], "1 pair(s) of species (b-b) meet too rarely"),
    ],
)
def test_the_faults_of_a_mixture(masses, species, text):
    messages = warnings_of(mass=masses, species=species, temperature=None, frames=1000)
    assert [text in message for message in messages] == ([True] if text else [])
