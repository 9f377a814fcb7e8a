"""Regularised linear inversion of noisy correlations, under a given penalty.

A table X [node, lag] is observed as Z = O X J^T + noise: O averages nodes into bins, and J is the
Jacobian of the recursion. Noise and penalty are each a product of a matrix in r and one in t, so
two small decompositions diagonalise the problem. The penalty is read as a Gaussian prior.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import cholesky, hankel, solve_triangular, toeplitz
from scipy.ndimage import convolve1d

from .._model.numbers import Array
from .inverse import correlation_of, jacobian
from .spectrum import phase_grid, smooth_spectrum, spectrum

# Shares of the noise's variance beyond Bartlett's formula. Pairs that enter and leave a bin widen
# its spectrum; rounding adds a white floor.
_WIDE, _WHITE = 0.03, 1e-5
DECAYS = (0, 2, 5, 12)  # rates of a pair table's prior, per tmax
_TAPER = 0.15  # the last share of the lags, over which a pair table falls to zero


def _even_covariance(power: Array, size: int) -> Array:
    """The covariance [size, size] of an even random function of time with this power spectrum."""
    r = np.fft.irfft(power)
    return np.asarray(toeplitz(r[:size]) + hankel(r[:size], r[size - 1 : 2 * size - 1]))


def matrix_root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


class TimeModel:
    """The Jacobian, the noise and the priors in time, about the reduced kernel `kernel` [lag]."""

    def __init__(self, kernel: Array) -> None:
        self.lags = lags = kernel.size
        self.kernel = kernel
        self.jacobian = jacobian(kernel)
        left = 1 - (np.arange(lags) + 0.5) / lags
        self.taper = np.sin(0.5 * np.pi * np.minimum(left / _TAPER, 1)) ** 2
        self._intervals = 4 * (lags + 1)
        self._self_spectrum = smooth_spectrum(kernel, self._intervals)

        # Bartlett: the error of a correlation has the square of the signal's spectrum.
        c = np.concatenate([[1.0], correlation_of(kernel)])
        signal = np.abs(spectrum(c * (1 - np.arange(c.size) / c.size), self._intervals))
        terms = ((1, signal**2), (_WIDE, signal), (_WHITE, np.ones_like(signal)))
        raw = _even_covariance(np.sum([w * term / term.mean() for w, term in terms], 0), c.size)
        raw /= raw.diagonal().mean()
        # Dividing a correlation by its own C(0) takes c times that value's error out of each lag.
        normalise = np.hstack([-c[1:, None], np.eye(lags)])
        self._set_noise(normalise @ raw @ normalise.T)

    def _set_noise(self, covariance: Array) -> None:
        self.noise = covariance  # per mean squared error of the raw correlation
        self.noise_root = cholesky(covariance, lower=True)
        self._white_jacobian = self.whiten(self.jacobian.T).T

    def widened(self, samples: Array) -> "TimeModel":
        """With as much noise at each frequency as `samples` [row, lag] show, in error bars.

        Skipped time origins fold the strong noise of the low frequencies up to higher ones, where
        it would pass for a wiggle of the kernel.
        """
        variances, modes = np.linalg.eigh(self.noise)  # cosines, more or less, in order
        excess = np.mean((samples @ modes) ** 2, axis=0) / variances
        excess = convolve1d(excess, [0.25, 0.5, 0.25], mode="nearest")
        wider = TimeModel(self.kernel)
        wider._set_noise(modes * variances * np.maximum(excess, 1) @ modes.T)
        return wider

    def whiten(self, rows: Array) -> Array:
        """Rows [..., lag] of correlations, with their noise made independent between lags."""
        return np.asarray(solve_triangular(self.noise_root, rows.T, lower=True).T)

    def _decompose(self, root: Array) -> "Factor":
        return diagonalised(self._white_jacobian, root)

    @cached_property
    def pair_priors(self) -> list["Factor"]:
        """Candidates: the self spectrum times a low pass, each with all the `DECAYS` in turn."""
        time = np.arange(self.lags) / self.lags
        corners = np.geomspace(min(2 * np.pi / self.lags, np.pi), np.pi, 5)
        phases = phase_grid(self._intervals)
        roots = [
            matrix_root(
                _even_covariance(self._self_spectrum**2 / (1 + (phases / w) ** 4), self.lags)
                / self.lags
            )
            for w in corners
        ]
        return [
            self._decompose((self.taper / np.cosh(rate * time))[:, None] * root)
            for root, rate in product(roots, DECAYS)
        ]

    @cached_property
    def rough_prior(self) -> "Factor":
        """White, at the peak of the self spectrum: only the data hold a table in place."""
        return self._decompose(self._self_spectrum.max() / np.sqrt(self.lags) * np.eye(self.lags))

    @cached_property
    def self_prior(self) -> "Factor":
        """A weak prior for changes to the self kernel: half of its spectrum at each frequency."""
        power = self._self_spectrum**2 + 1e-5 * np.mean(self._self_spectrum**2)
        return self._decompose(0.5 * matrix_root(_even_covariance(power, self.lags) / self.lags))


@dataclass(frozen=True, eq=False)
class Factor:
    """The modes in r or in t: a table along basis[:, i] gives the data gain[i] * seen[:, i]."""

    basis: Array
    gain: Array
    seen: Array


def diagonalised(observe: Array, root: Array) -> Factor:
    """The singular value decomposition of `observe`, for a prior of covariance root @ root.T."""
    left, singular, right = np.linalg.svd(observe @ root)
    gain, seen = np.zeros(root.shape[1]), np.zeros((observe.shape[0], root.shape[1]))
    gain[: singular.size], seen[:, : singular.size] = singular, left[:, : singular.size]
    return Factor(root @ right.T, gain, seen)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A table is space.basis @ X @ time.basis.T, where the entries of X are independent."""

    model: TimeModel
    weights: Array  # [row]: one over the error bar, or 0 for an empty bin
    space: Factor
    time: Factor

    @cached_property
    def width(self) -> Array:
        """The standard deviations of X."""
        return np.asarray(1 / np.hypot(1, np.outer(self.space.gain, self.time.gain)))

    def table(self, scaled: Array) -> Array:
        """The table [node, lag] of an X that is given in units of its standard deviations."""
        return self.space.basis @ (scaled * self.width) @ self.time.basis.T

    def unresolved(self, rng: np.random.Generator) -> Array:
        """A random table [node, lag] of what the prior allows and the smoothing would remove."""
        return self.table(self.width * rng.standard_normal(self.width.shape))

    def solve(self, observed: Array) -> Array:
        """The most probable table [node, lag], given `observed` [row, lag]."""
        white = self.weights[:, None] * self.model.whiten(observed)
        gain = np.outer(self.space.gain, self.time.gain)
        return self.table(gain * self.width * (self.space.seen.T @ white @ self.time.seen))


def self_posterior(model: TimeModel, error: float) -> Posterior:
    """How firmly a VACF with this rms error holds the self kernel, as a table of one node."""
    weights = np.array([1 / error])
    return Posterior(model, weights, diagonalised(weights[:, None], np.eye(1)), model.self_prior)
