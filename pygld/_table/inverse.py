"""The exact relation between a free particle's kernel and its VACF under the integrator.

    M (C[n+1] - C[n]) = -dt sum_{m<=n} K_m (C[n-m] + C[n-m+1]) / 2

All is dimensionless here: the reduced kernel k[m] = K(m dt) dt^2 / 2M, and c[n] = C[n+1] / C[0],
which leaves out the 1 at t = 0. A kernel of n lags then fixes n values of c, and the reverse.
With q(z) = k[0]/2 + k[1] z + ... and d(z) = 1 - z + (1 + z) q(z), the recursion is
1 + z c(z) = (1 + q) / d.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import toeplitz
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from .._model.numbers import Array
from .spectrum import spectrum, windowed

_NEGATIVE = 0.002  # of the spectrum's peak
_ORDER = 6  # differences of this order leave only white noise


def _filtered(numerator: ArrayLike, denominator: Array, series: Array) -> Array:
    """The power series `series` times `numerator` over `denominator`."""
    from scipy.signal import lfilter  # it takes 0.2 s to load, which other fits are spared

    return np.asarray(lfilter(numerator, denominator, series))


def _denominator(kernel: Array) -> tuple[Array, Array]:
    q = kernel.copy()
    q[0] /= 2
    d = np.convolve(q, [1.0, 1.0])
    d[:2] += [1.0, -1.0]
    return q, d


def _impulse(size: int) -> Array:
    return np.eye(1, size)[0]


def correlation_of(kernel: Array) -> Array:
    """c [..., n] of the reduced kernels [..., n]."""

    def one(row: Array) -> Array:
        q, d = _denominator(row)
        return _filtered([1.0], d, _impulse(row.size) - q)

    return np.apply_along_axis(one, -1, kernel)


def kernel_of(correlation: Array) -> Array:
    """The reduced kernel [n] of c [n]."""
    full = np.concatenate([[1.0], correlation])
    kernel = _filtered([1.0], full[1:] + full[:-1], -np.diff(full))
    kernel[0] *= 2
    return kernel


def respond_like(change: Array, kernel: Array, reference: Array) -> Array:
    """J(reference) J(kernel)^-1 `change`, for changes of c and kernels [..., n].

    It is what the same change of the kernel would do to the c of `reference` [n].
    """
    common = _denominator(reference)[1]
    result = np.empty_like(change)
    for index in np.ndindex(change.shape[:-1]):
        own = _denominator(kernel[index])[1]
        result[index] = _filtered(own, common, _filtered(own, common, change[index]))
    return result


def jacobian(kernel: Array) -> Array:
    """dc[i]/dk[j], lower triangular [n, n], from dc/dq = -2 / d^2."""
    _, d = _denominator(kernel)
    response = _filtered([-2.0], d, _filtered([1.0], d, _impulse(kernel.size)))
    matrix = np.asarray(toeplitz(response, np.zeros(kernel.size)))
    matrix[:, 0] /= 2
    return matrix


def without_white_noise(c: Array) -> Array:
    """c [lag] itself, unless its inverse is clearly negative. Then smoothed by its white noise.

    Sampling noise is as smooth as the VACF itself, and the exact inverse takes it well. White noise
    comes from rounding, or from an estimator with other origins for each lag. It grows by 1/dt^2 in
    the inverse, and shows as a spectrum that is negative at high frequencies.
    """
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
