"""The exact relation between a free particle's kernel and its VACF under the integrator.

    M (C[n+1] - C[n]) = -dt sum_{m<=n} K_m (C[n-m] + C[n-m+1]) / 2

All is dimensionless here: the reduced kernel k[m] = K(m dt) dt^2 / 2M, and c[n] = C[n+1] / C[0],
which leaves out the 1 at t = 0. A kernel of n lags then fixes n values of c, and the reverse.
With q(z) = k[0]/2 + k[1] z + ... and d(z) = 1 - z + (1 + z) q(z), the recursion is
1 + z c(z) = (1 + q) / d.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from ..._model.arrays import Array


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
        return np.asarray(lfilter([1.0], d, _impulse(row.size) - q))

    return np.apply_along_axis(one, -1, kernel)


def kernel_of(correlation: Array) -> Array:
    """The reduced kernel [n] of c [n]."""
    full = np.concatenate([[1.0], correlation])
    kernel = np.asarray(lfilter([1.0], full[1:] + full[:-1], -np.diff(full)))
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
        result[index] = lfilter(own, common, lfilter(own, common, change[index]))
    return result


def jacobian(kernel: Array) -> Array:
    """dc[i]/dk[j], lower triangular [n, n], from dc/dq = -2 / d^2."""
    _, d = _denominator(kernel)
    response = lfilter([-2.0], d, lfilter([1.0], d, _impulse(kernel.size)))
    matrix = np.asarray(toeplitz(response, np.zeros(kernel.size)))
    matrix[:, 0] /= 2
    return matrix
