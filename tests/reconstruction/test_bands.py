"""The error bands of a kernel, and the model of the noise behind them."""

from dataclasses import replace

import known_model as known
import numpy as np
import pytest
from scipy.stats import chi2

import pygld
from pygld._fit.tabulated.problem import Fit
from pygld._fit.tabulated.residuals import Features

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")


def test_bands_have_the_size_of_the_true_errors_of_independent_fits(tmp_path):
    whole = known.target(6000, 300)
    quarter = np.arange(len(whole.blocks)) * 4 // len(whole.blocks)
    models = [
        pygld.reconstruct(whole.reweighted(quarter == i), tmp_path / str(i), seed=i, **known.GIVEN)
        for i in range(3)
    ]
    for name in ("ks", "kp_par"):
        true = getattr(known.kernel(), name)
        variance = np.mean([(getattr(m.kernel, name) - true) ** 2 for m in models])
        claimed = np.mean([getattr(m.kernel_error, name) ** 2 for m in models])
        assert 0.5 < np.sqrt(variance / claimed) < 2, name


@pytest.mark.parametrize("blocks", [True, False])
def test_bands_of_the_dilute_limit_cover_the_many_body_effect_that_it_lacks(tmp_path, blocks):
    target = known.target(6000, 300)
    target = target if blocks else replace(target, blocks=None)
    options = known.GIVEN | {"particles": 300, "steps": 6000}
    model = pygld.reconstruct(target, tmp_path, method="volterra", **options)
    miss = model.kernel.ks[:3] - known.kernel().ks[:3]
    assert (miss > 0.01 * known.kernel().ks[0]).all()
    known.assert_within_bands(model)


def test_noise_of_skipped_origins_is_not_taken_for_signal():
    """The fit reads its noise from neighbouring bins. The blocks give it independently."""
    target, rng = known.target(6000, 300), np.random.default_rng(1)
    fit, count = Fit(target, 2), len(target.blocks)
    resampled = [
        Features.of(target.reweighted(rng.multinomial(count, np.full(count, 1 / count))), 2)
        for _ in range(60)
    ]
    rows = [(f.pair - fit.measured.pair) / fit.measured.pair_error[..., None] for f in resampled]
    modes = np.linalg.eigh(fit.model.noise)[1]
    true = np.var(np.reshape(rows, (-1, known.LAGS)) @ modes, axis=0)
    used = fit.dilute()[1].pair[0].model
    plain, widened = (true / np.diag(modes.T @ m.noise @ modes) for m in (fit.model, used))
    # 18 differences of 20 curves are worth 12 independent ones, and the smoothing takes 8/3 modes.
    limit = 32 / chi2.ppf(0.01 / known.LAGS, 32)
    assert widened.max() < limit < plain.max()


def test_warns_when_its_own_runs_limit_the_kernel(tmp_path):
    def warnings(target, name):
        model = pygld.reconstruct(target, tmp_path / name, **known.GIVEN | known.QUICK)
        return " ".join(model.warnings)

    # 80,000 particle-steps against 1,800,000, and against 100,000.
    assert "times as noisy as the target" in warnings(known.target(6000, 300), "precise")
    assert "noisy" not in warnings(known.target(), "rough")
