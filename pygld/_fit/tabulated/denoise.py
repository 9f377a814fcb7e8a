"""White noise on a VACF: from rounding, or from an estimator with other origins for each lag.

Sampling noise is as smooth as the VACF itself, and the exact inverse takes it well. White noise
grows by 1/dt^2 in the inverse, and shows as a spectrum that is negative at high frequencies.
"""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from ..._model.arrays import Array
from ..._positivity.spectrum import spectrum, windowed
from .inverse import kernel_of

_NEGATIVE = 0.002  # of the spectrum's peak
_ORDER = 6  # differences of this order leave only white noise


def without_white_noise(c: Array) -> Array:
    """c [lag] itself, unless its inverse is clearly negative. Then smoothed by its white noise."""
    values = spectrum(windowed(kernel_of(c)), 4 * c.size)
    if values.min() > -_NEGATIVE * values.max() or c.size < 3 * _ORDER:
        return c
    variance = np.mean(np.diff(c[c.size // 4 :], _ORDER) ** 2) / math.comb(2 * _ORDER, _ORDER)
    even = np.r_[c[::-1], 1.0, c]
    third = sparse.diags_array(
        [-1.0, 3.0, -3.0, 1.0], offsets=range(4), shape=(even.size - 3, even.size)
    )

    def smoothed(log_stiffness: float) -> Array:
        matrix = sparse.eye_array(even.size) + np.exp(log_stiffness) * third.T @ third
        return np.asarray(spsolve(matrix.tocsc(), even))

    def excess(log_stiffness: float) -> float:  # the discrepancy principle
        return float(np.mean((smoothed(log_stiffness) - even) ** 2) - variance)

    if excess(-20) > 0:
        return c
    result = smoothed(20 if excess(20) < 0 else brentq(excess, -20, 20, xtol=0.01))
    return np.asarray(result[c.size + 1 :] / result[c.size])
