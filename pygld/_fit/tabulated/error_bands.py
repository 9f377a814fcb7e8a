"""The standard errors of a fitted kernel."""

from dataclasses import replace

import numpy as np

from ..._model.arrays import Array
from ..._model.correlations import Correlations
from ..._model.kernel import Kernel
from ..._positivity.tables import Tables
from .problem import Fit
from .regression import TimeModel
from .residuals import Features

_RESAMPLES = 60
_FEWEST_BLOCKS = 5


def standard_errors(
    fit: Fit, kernel: Kernel, fresh: Correlations, iterated: bool, rng: np.random.Generator
) -> Kernel:
    """How far `kernel` may be from the true one. `fresh` is a run of it that the fit has not seen.

    The variances of three sources add up: the noise of the target, what the smoothing removes, and
    the distance from the best fit to this target. The Newton step that `fresh` asks for shows that
    distance, whether it comes from stopping early, from positivity or from the noise of the fit's
    last run. An `iterated` kernel is taken to have at least that noise.
    """
    tables, seen = Tables.of(kernel, fit.scale), Features.of(fresh, fit.parts)
    pair = tables.pair[..., : fit.lags]
    tables = replace(tables, pair=pair)
    evidences = fit.evidence(kernel, fresh)
    posteriors = [evidence.best for evidence in evidences]
    doubts = [evidence.doubts(rng) for evidence in evidences]
    pair_noise = posteriors[0].model if posteriors else fit.model

    def noise(c: Correlations, features: Features) -> Features:
        if c.blocks is None or (blocks := len(c.blocks)) < _FEWEST_BLOCKS:
            return _modelled_noise(features, fit.model, pair_noise, rng)
        counts = rng.multinomial(blocks, np.full(blocks, 1 / blocks))
        return Features.of(c.reweighted(counts), fit.parts) - features

    from_target, from_run = [], []
    for _ in range(_RESAMPLES):
        unseen = np.reshape([next(doubt) for doubt in doubts], pair.shape)
        from_target.append(fit.shifted(pair + unseen, posteriors, noise(fit.target, fit.measured)))
        from_run.append(fit.shifted(pair, posteriors, noise(fresh, seen)))
    best, _ = fit.newton(kernel, fresh, posteriors)

    def error(name: str) -> Array:
        target, run = (
            np.var([getattr(sample, name) for sample in samples], axis=0, ddof=1)
            for samples in (from_target, from_run)
        )
        step = getattr(best, name) - getattr(tables, name)
        return np.asarray(np.sqrt(target + np.maximum(step**2 - run, run * iterated)))

    return fit.kernel(Tables(error("ks"), error("pair")))


def _modelled_noise(
    features: Features, vacf: TimeModel, pair: TimeModel, rng: np.random.Generator
) -> Features:
    errors = np.nan_to_num(features.pair_error, posinf=0.0)[..., None]
    return replace(
        features,
        vacf=features.vacf_error * rng.standard_normal(vacf.lags) @ vacf.noise_root.T,
        pair=errors * rng.standard_normal(features.pair.shape) @ pair.noise_root.T,
    )
