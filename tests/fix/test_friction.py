"""The deterministic part, against the dense integrator."""

import numpy as np
import pytest
from gld_reference import integrate, sample_kernel, scattered, self_part
from gld_runs import final_state, fix, launch, system

pytestmark = pytest.mark.slow

EDGE = 7.0
X = scattered(36, EDGE, 0.8)
V = np.random.default_rng(2).normal(size=X.shape)


def compare(folder, kernel, options="", tilt=None, tolerance=1e-5, steps=50, **how):
    cell = EDGE * np.eye(3)
    if tilt:
        cell[1, 0], cell[2, 0], cell[2, 1] = tilt
    x = X / EDGE @ cell
    script = system(folder, kernel, x, EDGE, V, mass=8, tilt=tilt) + fix(folder, options, 0)
    script += f"fix spring all spring/self 3.0\nrun {steps}"
    state = final_state(folder, script, "xu yu zu vx vy vz", **how)
    end, v = integrate(kernel, x, V, 8, steps, cell, lambda now: -3 * (now - x))
    assert np.abs(v).max() > 0.1
    assert np.abs(state[:, 3:] - v).max() < tolerance
    assert np.abs(state[:, :3] - end).max() < tolerance
    return v


@pytest.mark.parametrize("ranks", [1, 2])
def test_all_four_tables_match_the_dense_integrator(tmp_path, ranks):
    v = compare(tmp_path, sample_kernel(lags=21), ranks=ranks)
    without_pairs = compare(tmp_path, self_part(sample_kernel(lags=21)), ranks=ranks)
    assert np.abs(v - without_pairs).max() > 1000 * 1e-5


@pytest.mark.parametrize("lags", [1, 2, 16, 17, 37])
def test_any_number_of_lags_in_double_precision(tmp_path, lags):
    kernel = sample_kernel(lags, perpendicular=lags % 2 == 1)
    compare(tmp_path, kernel, "precision double", tolerance=1e-12)


def test_triclinic_box(tmp_path):
    compare(tmp_path, sample_kernel(), tilt=(1.5, -1.0, 0.8), ranks=2)


@pytest.mark.parametrize("name", ["portable", "avx2", "avx512"])
@pytest.mark.parametrize("precision", ["mixed", "double"])
def test_each_instruction_set(tmp_path, name, precision):
    env = {"PYGLD_SIMD": name}
    start = system(tmp_path, sample_kernel(21), X, EDGE, V)
    log = launch(tmp_path, start + fix(tmp_path), env=env).stdout
    if "not available on this processor" in log:
        pytest.skip(f"this processor has no {name}")
    assert f"{name} instructions" in log
    compare(tmp_path, sample_kernel(21), f"precision {precision}", steps=25, env=env)
    for options in () if name == "portable" else ("", "noise lanczos", "window 5"):
        script = start + fix(tmp_path, f"precision {precision} tol 1e-6 {options}") + "run 30"
        plain = final_state(tmp_path, script, env={"PYGLD_SIMD": "portable"})
        assert np.abs(final_state(tmp_path, script, env=env) - plain).max() < 1e-4
