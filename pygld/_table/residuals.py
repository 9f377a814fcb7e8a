"""What the fit compares between MD and GLD, and how far apart the two are."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from .._correlation.views import Correlations
from .._fit.settings import TOLERANCE
from .._model.numbers import Array

PARTS = ("par", "perp")
_USELESS = 0.25  # a bin whose error is this share of C(0) counts as empty
_BEST_ERROR = 2e-4  # no error bar is believed to be smaller
_NO_ERROR_BARS = 0.003  # taken for a VACF that has none


@dataclass(frozen=True, eq=False)
class NormalisedCorrelations:
    """Correlations over their own values at t = 0, for the lags after it.

    `pair` [2, part, bin, lag] holds the cross-correlation, which Kp controls, and the conditioned
    autocorrelation minus `vacf` [lag], which dKs controls. The errors are rms over the lags:
    `pair_error` is [part, bin], and infinite for an empty bin.
    """

    vacf: Array
    vacf_error: float
    pair: Array
    pair_error: Array

    @classmethod
    def of(cls, c: Correlations, parts: int) -> "NormalisedCorrelations":
        def stacked(name: str) -> Array:
            rows = [getattr(c, name.format(part)) for part in PARTS[:parts]]
            return np.reshape(rows, (parts, c.r.size, c.t.size)) / c.vacf[0]

        auto, cross = stacked("auto_{}"), stacked("cross_{}")
        modes = np.stack([auto + cross, auto - cross])
        # Subtracting the VACF removes the noise that all bins share. What remains has the variance
        # of the cross-correlation if neighbours come at random, and less in a liquid.
        error = np.sqrt(np.mean(stacked("cross_{}_err") ** 2, axis=-1))
        usable = (c.counts > 0) & (error < _USELESS) & (modes[..., 0] > 0).all(axis=0)
        if usable.any():
            # A bin that few pairs visit can scatter little by chance.
            typical = np.median((error * np.sqrt(c.counts))[usable])
            error = np.maximum(error, 0.5 * typical / np.sqrt(np.where(usable, c.counts, 1)))
        plus, minus = modes[..., 1:] / np.where(usable[..., None], modes[..., :1], 1)
        vacf = c.vacf[1:] / c.vacf[0]
        vacf_error = float(np.sqrt(np.mean(c.vacf_err**2)) / c.vacf[0])
        return cls(
            vacf,
            max(vacf_error, _BEST_ERROR) if 0 < vacf_error < _USELESS else _NO_ERROR_BARS,
            np.stack([(plus - minus) / 2, (plus + minus) / 2 - vacf]) * usable[..., None],
            np.where(usable, np.maximum(error, _BEST_ERROR), np.inf),
        )

    def __sub__(self, other: "NormalisedCorrelations") -> "NormalisedCorrelations":
        error = np.hypot(self.pair_error, other.pair_error)
        return NormalisedCorrelations(
            self.vacf - other.vacf,
            float(np.hypot(self.vacf_error, other.vacf_error)),
            (self.pair - other.pair) * np.isfinite(error)[..., None],
            error,
        )

    def misfit(self, noise: Array, tolerance: float = TOLERANCE) -> tuple[float, float]:
        """For a difference: the rms in error bars, and over the 99% quantile of pure noise.

        Each is the worst of the VACF, the cross-correlations and the autocorrelations. `noise` is
        the covariance between the lags, which leaves only a few degrees of freedom in each curve.
        """
        variance, per_curve = noise.diagonal().mean(), np.trace(noise) ** 2 / np.sum(noise**2)
        usable = np.isfinite(self.pair_error)
        groups = [(self.vacf[None], np.array([self.vacf_error]))]
        groups += [(rows[usable], self.pair_error[usable]) for rows in self.pair if usable.any()]
        sizes, over_chance = [], []
        for rows, errors in groups:
            ratios = np.mean(rows**2, axis=1) / (variance * errors**2 + tolerance**2)
            sizes.append(float(np.sqrt(ratios.mean())))
            # Neighbouring bins share pairs, which halves their number; 1.1 allows for the errors of
            # the error bars.
            degrees = per_curve * (errors.size + 1) / 2
            over_chance.append(sizes[-1] / (1.1 * np.sqrt(chdtri(degrees, 0.01) / degrees)))
        return max(sizes), float(max(over_chance))


def rms_difference(target: Correlations, other: Correlations, kind: str) -> float:
    """Of the "auto" or "cross" correlations as measured, over C(0), weighted by pair counts.

    Both parts count alike. It is 0 where there are no pairs.
    """
    weights = target.counts * (other.counts > 0)
    if not weights.any():
        return 0.0
    squares = [
        (getattr(target, f"{kind}_{part}") - getattr(other, f"{kind}_{part}")) ** 2
        for part in PARTS
    ]
    return float(
        np.sqrt(np.average(np.mean(squares, axis=(0, 2)), weights=weights)) / target.vacf[0]
    )
