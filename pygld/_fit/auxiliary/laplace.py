"""Laplace transforms of sampled correlations, in which a memory equation becomes algebra."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from ..._model.arrays import Array

Complex = NDArray[np.complex128]

_DAMPING = 3.0  # the real part of s, times the last time


class Laplace:
    """The trapezoid rule on `lags` times that are `dt` apart, by FFT.

    The points `s` are those of the bilinear transform, so C(s) = 1 / (s + K(s)) holds for the
    samples as it does for the curves. Sums and products of transforms are causal: what a
    correlation does after its last lag has no effect on the result before it.
    """

    def __init__(self, lags: int, dt: float) -> None:
        self.lags, self.dt = lags, dt
        self._size = 2 * next_fast_len(lags, real=True)
        self._decay = np.exp(-_DAMPING * np.arange(lags) / lags)
        delay = np.exp(-_DAMPING / lags - 2j * np.pi * np.fft.rfftfreq(self._size))
        self.s: Complex = 2 / dt * (1 - delay) / (1 + delay)

    def transform(self, curves: Array) -> Complex:
        """From [..., lag] to [..., s]. Curves with fewer lags are taken to be zero after them."""
        damped = curves[..., : self.lags] * self._decay[: curves.shape[-1]]
        return np.asarray(self.dt * (rfft(damped, self._size) - curves[..., :1] / 2))

    def inverse(self, change: Complex) -> Array:
        """From [..., s] to [..., lag], for a change of a correlation that leaves C(0) as it is."""
        curves = irfft(change, self._size)[..., : self.lags] / (self.dt * self._decay)
        curves[..., 0] = 0
        return np.asarray(curves)

    def projector(self, rows: Array) -> Complex:
        """The matrix [s, row] with Re(change @ matrix) = inverse(change) @ rows.T."""
        weights = rows / (self.dt * self._decay[: rows.shape[1]])
        weights[:, 0] = 0
        matrix = rfft(weights, self._size).conj() * (2 / self._size)
        matrix[:, [0, -1]] /= 2
        return np.asarray(matrix.T)
