"""The exact inverse, and the projection that keeps a fitted kernel positive."""

from dataclasses import replace

import known_model as known
import numpy as np
import pytest

from pygld._correlation.views import view_of
from pygld._fit.settings import Settings
from pygld._model.packing import random_packing
from pygld._table.inverse import correlation_of, jacobian, kernel_of
from pygld._table.linearisation import Linearisation
from pygld._table.memory import TableMemory
from pygld._table.methods import dilute_limit
from pygld._table.positivity import MemoryMatrix
from pygld._table.projection import project
from pygld._workflow.target import load_target

KS = known.kernel().ks * np.cos(3 * known.kernel().t)
SCALE = known.DT**2 / (2 * known.MASS)
VACF = known.free_vacf(KS, known.DT, known.MASS, KS.size + 1)


def test_both_directions_match_the_recursion():
    np.testing.assert_allclose(correlation_of(SCALE * KS), VACF[1:], atol=1e-13)
    np.testing.assert_allclose(kernel_of(VACF[1:]) / SCALE, KS, atol=1e-8)


def test_jacobian_matches_differences_of_the_recursion():
    columns = [
        known.free_vacf(KS + step, known.DT, known.MASS, VACF.size)
        - known.free_vacf(KS - step, known.DT, known.MASS, VACF.size)
        for step in 0.01 * np.eye(KS.size)
    ]
    expected = np.transpose(columns)[1:] / (0.02 * SCALE)
    np.testing.assert_allclose(jacobian(SCALE * KS), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_white_noise_on_a_vacf_still_gives_a_positive_kernel(seed):
    t = known.DT * np.arange(61)
    exact = known.free_vacf(4000 * np.exp(-((t / 0.15) ** 2)), known.DT, known.MASS, t.size)
    noisy = exact + np.r_[0, 0.003 * np.random.default_rng(seed).standard_normal(60)]
    stated = Settings(memory="table", mass=known.MASS)
    linear = Linearisation(view_of(load_target((t, noisy / known.MASS), stated, TableMemory)), 0)
    waves = np.cos(np.outer(np.linspace(0, np.pi, 20001), np.arange(60))) * np.r_[1, [2] * 59]
    assert (waves @ kernel_of(noisy[1:])).min() < 0
    ks = linear.kernel(project(dilute_limit(linear), [], 0.25)).ks
    assert (waves @ ks).min() > 0
    reached = known.free_vacf(ks, known.DT, known.MASS, t.size)
    assert np.sqrt(np.mean((reached - exact) ** 2)) < 2 * 0.003


@pytest.mark.slow
@pytest.mark.parametrize("self_kernel", ["fitted", "fixed", "empty at high frequencies"])
def test_projection_keeps_its_margin_between_the_frequencies_of_its_grid(self_kernel):
    """The dilute limit of pairs that are coupled too strongly for this density."""
    strong = known.kernel(2.5)
    strong = replace(strong, dks_par=-0.2 * strong.dks_par, dks_perp=0 * strong.dks_perp)
    if self_kernel.startswith("empty"):
        strong = replace(strong, ks=3000 * np.exp(-((strong.t / 0.2) ** 2)))
    target = known.isolated_pairs(strong, like=known.grids())
    target = replace(target, vacf_err=0 * target.vacf)
    sample = random_packing(40, known.DENSITY, 2.0, 3, np.random.default_rng(1))
    linear = Linearisation(target, 2, strong if self_kernel == "fixed" else None)
    estimate, phases = dilute_limit(linear), np.linspace(0, np.pi, 401)

    fitted = linear.kernel(project(estimate, [], 0.25))
    before = known.dense_lowest(fitted, sample.positions, sample.box, phases).min()
    projected = linear.kernel(project(estimate, [MemoryMatrix(sample, linear.nodes, 2)], 0.25))
    after = known.dense_lowest(projected, sample.positions, sample.box, phases).min()
    assert before < 0
    assert 0.15 < after < 0.3

    # It costs the fit less than scaling the pair tables down to the same margin.
    def distance(kp_par):
        return np.linalg.norm((kp_par - fitted.kp_par) @ linear.model.jacobian.T)

    assert distance(projected.kp_par) < distance(fitted.kp_par * (1 - after) / (1 - before))
