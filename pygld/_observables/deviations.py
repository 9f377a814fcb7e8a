"""How far a run is from the MD, with the statistical error: of a number, or of noisy curves.

The noise of a correlation is smooth in time. Bartlett's formula gives its covariance, and so the
few degrees of freedom that the many lags of a curve have.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, erfc, ndtri, stdtr

from .._model.numbers import Array

ERROR_OF_VARIANCE = 0.3  # relative: error bars come from 8 to 25 blocks


class Deviation(NamedTuple):
    """A `value` with its standard `error`, of which the run's noise gives `run_error`.

    `chance` is the probability that noise alone gives so large a value.
    """

    value: float
    error: float
    run_error: float
    chance: float

    def chance_with(self, md_samples: float, run_samples: float) -> float:
        """`chance` if the errors come from the scatter of so many independent samples.

        Few samples often scatter too little. The deviation then follows Student's t, with the
        degrees of freedom of Welch and Satterthwaite.
        """
        run_share = min(self.run_error / max(self.error, 1e-300), 1.0) ** 2
        inverse = (1 - run_share) ** 2 / max(md_samples - 1, 1) + run_share**2 / max(
            run_samples - 1, 1
        )
        return float(2 * stdtr(1 / max(inverse, 1e-9), ndtri(self.chance / 2)))


def plain_deviation(value: float, md_error: float, run_error: float, tries: float = 1) -> Deviation:
    """That of one number, or the largest of `tries` independent ones."""
    error = math.hypot(md_error, run_error)
    chance = tries * erfc(abs(value) / max(error, 1e-300) / math.sqrt(2))
    return Deviation(value, error, run_error, min(chance, 1.0))


def rms_deviation(
    difference: Array,
    md_error: Array,
    run_error: Array,
    freedom: float,
    weights: Array | None = None,
) -> Deviation:
    """The rms difference that is left when the mean square of the noise is taken off.

    Noise of the variance s^2 with n degrees of `freedom` scatters the square d^2 of that by
    sqrt((2 s^4 + 4 d^2 s^2) / n). The error of s^2 itself lowers n in the first term.
    """
    square, noise = rms(difference, weights) ** 2, rms(np.hypot(md_error, run_error), weights) ** 2
    if not noise:
        return plain_deviation(math.sqrt(square), 0.0, 0.0)
    value, fewer = math.sqrt(max(square - noise, 0)), 2 / (2 / freedom + ERROR_OF_VARIANCE**2)
    scatter = math.sqrt(2 * noise**2 / fewer + 4 * value**2 * noise / freedom)
    error = scatter / (2 * max(value, math.sqrt(scatter)))
    run_share = rms(run_error, weights) / math.sqrt(noise)
    return Deviation(value, error, run_share * error, chdtrc(fewer, fewer * square / noise))


def rms(values: Array, weights: Array | None = None) -> float:
    """Over all axes, with weights along the first."""
    return float(np.sqrt(np.average(values**2, axis=0, weights=weights).mean()))


def correlation_lags(curve: Array) -> float:
    """For how many lags the noise of an autocorrelation stays correlated.

    This is the sum of c^2 over positive and negative times, with c = C(t) / C(0).
    """
    later = curve[1:] / curve[0]
    return 1 + 2 * float(later @ later)


def degrees_of_freedom(curve: Array) -> float:
    """Those of the noise of an autocorrelation."""
    return max(curve.size / correlation_lags(curve), 1.0)


def noise_correlation(first: Array, second: Array) -> Array:
    """[lag, lag]: that of the cross-correlation of two series with these autocorrelations."""
    overlap = np.convolve(*(np.r_[curve[:0:-1], curve] for curve in (first, second)))
    lags = np.arange(first.size)
    return overlap[overlap.size // 2 + np.abs(lags[:, None] - lags)] / overlap[overlap.size // 2]
