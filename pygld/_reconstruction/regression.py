"""Regularised linear inversion of noisy correlations, with the penalties taken from the data.

A table X [node, lag] is observed as Z = O X J^T + noise: O averages nodes into bins, and J is the
Jacobian of the recursion. Noise and penalty are each a product of a matrix in r and one in t, so
two small decompositions diagonalise the problem. The penalty is read as a Gaussian prior, whose
few parameters maximise the probability of Z (the evidence).
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import block_diag, cholesky, hankel, solve_triangular, toeplitz
from scipy.optimize import minimize, minimize_scalar

from .._kernel import Array
from .._positivity.spectrum import phase_grid, smooth_spectrum, spectrum
from .inverse import correlation_of, jacobian

# Shares of the noise's variance beyond Bartlett's formula. Pairs that enter and leave a bin, and
# time origins that are skipped, widen its spectrum; rounding adds a white floor.
WIDENINGS, _WHITE = (0.03, 0.1, 0.3, 1.0, 3.0), 1e-5
_TAPER = 0.15  # the last share of the lags, over which a pair table falls to zero


def _even_covariance(power: Array, size: int) -> Array:
    """The covariance [size, size] of an even random function of time with this power spectrum."""
    r = np.fft.irfft(power)
    return np.asarray(toeplitz(r[:size]) + hankel(r[:size], r[size - 1 : 2 * size - 1]))


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


class TimeModel:
    """The Jacobian, the noise and the priors in time, about the reduced kernel `kernel` [lag]."""

    def __init__(self, kernel: Array, widened: float = WIDENINGS[0]) -> None:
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
        terms = ((1, signal**2), (widened, signal), (_WHITE, np.ones_like(signal)))
        raw = _even_covariance(np.sum([w * term / term.mean() for w, term in terms], 0), c.size)
        raw /= raw.diagonal().mean()
        # Dividing a correlation by its own C(0) takes c times that value's error out of each lag.
        normalise = np.hstack([-c[1:, None], np.eye(lags)])
        self.noise = normalise @ raw @ normalise.T  # per mean squared error of the raw correlation
        self.noise_root = cholesky(self.noise, lower=True)
        self._white_jacobian = self.whiten(self.jacobian.T).T

    def whiten(self, rows: Array) -> Array:
        """Rows [..., lag] of correlations, with their noise made independent between lags."""
        return np.asarray(solve_triangular(self.noise_root, rows.T, lower=True).T)

    def surprise(self, rows: Array) -> float:
        """-ln of the probability that `rows` [row, lag] are this noise, each of its own size."""
        sizes = np.sum(self.whiten(rows) ** 2, axis=1) + np.finfo(float).tiny
        volume = np.log(self.noise_root.diagonal()).sum()
        return float(np.sum(self.lags / 2 * np.log(sizes) + volume))

    def _decompose(self, root: Array) -> "Factor":
        return _factor(self._white_jacobian, root)

    @cached_property
    def pair_priors(self) -> list["Factor"]:
        """Candidates: the self spectrum times a low pass, under an envelope that decays in t."""
        time = np.arange(self.lags) / self.lags
        corners = np.geomspace(min(2 * np.pi / self.lags, np.pi), np.pi, 5)
        phases = phase_grid(self._intervals)
        roots = [
            _root(
                _even_covariance(self._self_spectrum**2 / (1 + (phases / w) ** 4), self.lags)
                / self.lags
            )
            for w in corners
        ]
        return [
            self._decompose((self.taper / np.cosh(rate * time))[:, None] * root)
            for root, rate in product(roots, (0, 2, 5, 12))
        ]

    @cached_property
    def self_prior(self) -> "Factor":
        """For changes to the self kernel: weak, about half of its spectrum at each frequency."""
        power = self._self_spectrum**2 + 1e-5 * np.mean(self._self_spectrum**2)
        return self._decompose(0.5 * _root(_even_covariance(power, self.lags) / self.lags))


@dataclass(frozen=True, eq=False)
class Factor:
    """One side, r or t, diagonalised: column i of `basis` is seen as gain[i] * seen[:, i]."""

    basis: Array
    gain: Array
    seen: Array


def _factor(observe: Array, root: Array) -> Factor:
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

    def unseen(self, rng: np.random.Generator) -> Array:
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
    return Posterior(model, weights, _factor(weights[:, None], np.eye(1)), model.self_prior)


def pair_posterior(
    model: TimeModel, nodes: Array, observe: Array, weights: Array, observed: Array
) -> Posterior:
    """Choose the prior by its evidence. `observe` is O, [row, (part, node)].

    In r, the prior has a Matern 5/2 covariance and an amplitude that falls as a power of r. A
    second term reaches only the first few nodes, where particles may touch. Each term has its own
    size in the parallel and in the perpendicular part.
    """
    parts = observe.shape[1] // nodes.size
    weighted = weights[:, None] * observe
    white = weights[:, None] * model.whiten(observed)
    spacing, gap = nodes[1] - nodes[0], np.abs(nodes[:, None] - nodes)
    radius = np.maximum(nodes, spacing) / max(nodes[0], spacing)

    def matern(length: float) -> Array:
        x = np.sqrt(5) * gap / length
        return np.asarray((1 + x + x**2 / 3) * np.exp(-x))

    fall = np.exp(-(nodes - nodes[0]) / spacing)
    contact = np.outer(fall, fall) * matern(1.5 * spacing)

    def covariance(parameters: Array) -> Array:
        log_length, power = parameters[:2]
        far = matern(spacing * np.exp(log_length)) * np.outer(radius, radius) ** -power
        sizes = np.exp(2 * parameters[2:]).reshape(parts, 2)
        return np.asarray(block_diag(*(a * far + b * contact for a, b in sizes)))

    def rotated(parameters: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(weighted @ covariance(parameters) @ weighted.T)
        return np.maximum(values, 0), vectors.T @ white

    def surprise(values: Array, data: Array, time: Factor) -> float:
        variance = 1 + np.outer(values, time.gain**2)
        return float(np.sum(np.log(variance) + data**2 / variance))

    def best_in_space(start: Array, time: Factor) -> Array:
        def cost(parameters: Array) -> float:
            values, data = rotated(parameters)
            return surprise(values, data @ time.seen, time)

        bounds = [(np.log(1.5), np.log(2 * nodes.size)), (0, 6), *[(-8, 6)] * (2 * parts)]
        start = np.clip(start, *np.transpose(bounds))
        options = {"eps": 1e-5, "ftol": 1e-7}
        return np.asarray(minimize(cost, start, bounds=bounds, options=options).x)

    def best_in_time(parameters: Array) -> tuple[Array, Factor]:
        values, data = rotated(parameters)
        fits = [
            minimize_scalar(
                lambda shift, seen, time: surprise(values * np.exp(2 * shift), seen, time),
                bounds=(-6, 6),
                args=(data @ time.seen, time),
                options={"xatol": 0.02},
            )
            for time in model.pair_priors
        ]
        best = int(np.argmin([fit.fun for fit in fits]))
        return parameters + np.r_[0, 0, [fits[best].x] * (2 * parts)], model.pair_priors[best]

    parameters = np.r_[np.log(max(nodes.size / 4, 1.5)), 2.0, [0.0, 1.0] * parts]
    for _ in range(2):
        parameters, time = best_in_time(parameters)
        parameters = best_in_space(parameters, time)
    return Posterior(model, weights, _factor(weighted, _root(covariance(parameters))), time)
