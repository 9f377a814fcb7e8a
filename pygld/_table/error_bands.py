"""The standard errors of a fitted kernel, at the resolution of the fit."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .._correlation.views import Correlations
from .._errors import InputError
from .._fit.memory_kernel import MemoryKernel
from .._fit.results import Model
from .._model.numbers import Array, Pair
from .inverse import kernel_of
from .kernel import PAIR_TABLES, Kernel
from .linearisation import Linearisation
from .methods import newton_step
from .pair_regression import PairRegression
from .regression import TimeModel
from .residuals import NormalisedCorrelations
from .spectrum import Tables

_RESAMPLES = 60
_FEWEST_BLOCKS = 5


def memory_kernel(model: Model[Kernel], pair: Pair, t: Array | None) -> MemoryKernel:
    """A table is linear between its lags, and zero after them.

    The error of its integral is the upper bound, as if all lags were wrong the same way.
    """
    kernel, error = model.kernel, model.kernel_error
    if error is None:
        raise InputError(f"{model.folder / 'kernel.err'} is missing: repeat the fit's command")
    times, fields = kernel.t if t is None else t, dict[str, Any]()
    for end, each in ("", kernel), ("_err", error):
        integral = cumulative_trapezoid(each.ks, dx=each.dt, initial=0)
        fields[f"integral{end}"] = np.interp(times, kernel.t, integral)
        for name in ("ks", *PAIR_TABLES):
            if (table := getattr(each, name)) is not None:
                at_times = partial(np.interp, times, kernel.t, right=0)
                fields[name + end] = np.apply_along_axis(at_times, -1, table)
    return MemoryKernel(units=kernel.units, t=times, r=kernel.r, **fields)


def standard_errors(
    linear: Linearisation,
    kernel: Kernel,
    fresh: Correlations,
    iterated: bool,
    rng: np.random.Generator,
) -> Kernel:
    """How far `kernel` may be from the true one, but for ripples that the target cannot resolve.

    The variances of three sources add up: the noise of the target, what the smoothing removes, and
    the distance from the best fit to this target. That distance is the Newton step which the
    `fresh` run asks for, whether it comes from stopping early, from positivity or from the noise of
    the fit's last run. An `iterated` kernel is taken to have at least that noise.
    """
    tables, seen = linear.tables(kernel), NormalisedCorrelations.of(fresh, linear.parts)
    evidences = PairRegression(linear, tables.pair, linear.wanted - seen).evidence()
    posteriors = [evidence.best for evidence in evidences]
    smoothing_errors = [evidence.smoothing_errors(rng) for evidence in evidences]
    pair_noise = posteriors[0].model if posteriors else linear.model

    def refitted(pair: Array, c: Correlations, normalised: NormalisedCorrelations) -> Tables:
        """The tables in place of `pair`, if the data change by one draw of the noise of `c`."""
        if c.blocks is None or (blocks := len(c.blocks)) < _FEWEST_BLOCKS:
            noise = _modelled_noise(normalised, linear.model, pair_noise, rng)
        else:
            counts = rng.multinomial(blocks, np.full(blocks, 1 / blocks))
            noise = NormalisedCorrelations.of(c.reweighted(counts), linear.parts) - normalised
        change = PairRegression(linear, pair, noise).response(posteriors)
        return linear.assemble(kernel_of(linear.wanted.vacf + noise.vacf), pair + change)

    from_target, from_run = [], []
    for _ in range(_RESAMPLES):
        removed = np.reshape([next(errors) for errors in smoothing_errors], tables.pair.shape)
        from_target.append(refitted(tables.pair + removed, linear.target, linear.measured))
        from_run.append(refitted(tables.pair, fresh, seen))
    best = newton_step(linear, tables, fresh, posteriors)

    def error(name: str) -> Array:
        target, run = (
            np.var([getattr(sample, name) for sample in samples], axis=0, ddof=1)
            for samples in (from_target, from_run)
        )
        step = getattr(best, name) - getattr(tables, name)
        return np.asarray(np.sqrt(target + np.maximum(step**2 - run, run * iterated)))

    return linear.kernel(Tables(error("ks"), error("pair")))


def _modelled_noise(
    c: NormalisedCorrelations, vacf: TimeModel, pair: TimeModel, rng: np.random.Generator
) -> NormalisedCorrelations:
    errors = np.nan_to_num(c.pair_error, posinf=0.0)[..., None]
    return replace(
        c,
        vacf=c.vacf_error * rng.standard_normal(vacf.lags) @ vacf.noise_root.T,
        pair=errors * rng.standard_normal(c.pair.shape) @ pair.noise_root.T,
    )
