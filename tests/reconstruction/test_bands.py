"""The error bands of a kernel, and the model of the noise behind them."""

from dataclasses import replace

import known_model as known
import numpy as np
import pytest
from band_noise import chance_range
from scipy.stats import chi2

import pygld
from pygld._table.error_bands import standard_errors
from pygld._table.linearisation import Linearisation
from pygld._table.methods import dilute_limit
from pygld._table.residuals import NormalisedCorrelations

pytestmark = [pytest.mark.slow, *known.SHARES_TARGET]


@pytest.fixture(scope="module")
def dilute(tmp_path_factory):
    options = known.GIVEN | {"particles": 300, "steps": 6000, "method": "volterra"}
    return pygld.reconstruct(known.precise_target(), tmp_path_factory.mktemp("dilute"), **options)


@pytest.mark.validation
def test_bands_have_the_size_of_the_true_errors_of_independent_fits(tmp_path):
    whole = known.precise_target()
    quarter = np.arange(len(whole.blocks)) * 4 // len(whole.blocks)
    models = [
        pygld.reconstruct(whole.reweighted(quarter == i), tmp_path / str(i), seed=i, **known.GIVEN)
        for i in range(3)
    ]
    for name in ("ks", "kp_par"):
        true = getattr(known.kernel(), name)
        variance = np.mean([(getattr(m.kernel, name) - true) ** 2 for m in models])
        claimed = np.mean([getattr(m.kernel_error, name) ** 2 for m in models])
        low, high = chance_range(name, fits=3)
        assert low < np.sqrt(variance / claimed) < high, name


def test_volterra_is_the_dilute_limit_alone(dilute):
    assert not dilute.iterations
    assert dilute.exit_status == 0
    assert dilute.converged == dilute.final.within_errors
    assert known.relative_error(dilute.kernel, "ks") < 0.1
    assert known.relative_error(dilute.kernel, "kp_par") < 0.5


def test_bands_of_the_dilute_limit_cover_the_many_body_effect_that_it_lacks(dilute):
    miss = dilute.kernel.ks[:3] - known.kernel().ks[:3]
    assert (miss > 0.01 * known.kernel().ks[0]).all()
    known.assert_within_bands(dilute)


def test_bands_of_a_target_without_blocks_come_from_a_model_of_its_noise(dilute):
    linear, rng = Linearisation(replace(dilute.target, blocks=None), 2), np.random.default_rng(1)
    error = standard_errors(linear, dilute.kernel, dilute.final.correlations, False, rng)
    known.assert_within_bands(replace(dilute, kernel_error=error))


def test_noise_of_skipped_origins_is_not_taken_for_signal():
    """The fit reads its noise from neighbouring bins. The blocks give it independently."""
    target, rng = known.precise_target(), np.random.default_rng(1)
    linear, count = Linearisation(target, 2), len(target.blocks)
    resampled = [
        NormalisedCorrelations.of(
            target.reweighted(rng.multinomial(count, np.full(count, 1 / count))), 2
        )
        for _ in range(60)
    ]
    rows = [
        (f.pair - linear.measured.pair) / linear.measured.pair_error[..., None] for f in resampled
    ]
    modes = np.linalg.eigh(linear.model.noise)[1]
    true = np.var(np.reshape(rows, (-1, known.LAGS)) @ modes, axis=0)
    used = dilute_limit(linear).pair[0].model
    plain, widened = (true / np.diag(modes.T @ m.noise @ modes) for m in (linear.model, used))
    # 18 differences of 20 curves are worth 12 independent ones, and the smoothing takes 8/3 modes.
    limit = 32 / chi2.ppf(0.01 / known.LAGS, 32)
    assert widened.max() < limit < plain.max()
