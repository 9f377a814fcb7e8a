"""Newton steps on the pair potentials, with the Jacobian of the hypernetted-chain (HNC) closure.

In units of kT the closure reads u = -ln g + h - c. It gives the first potential, and the change
of u that a small change x of ln g asks for: du = -A x, with A x = x - d(h - c). This is the inverse
HNC iteration of Delbary, Hanke and Ivanizki, Inverse Probl. Sci. Eng. 28, 1166 (2020).

Each run thus gives an estimate z of the potential. The estimates are averaged by their accuracy, so
that a noisy run, or one that has not crossed a barrier often enough, cannot dig a false well.

The noise of g(r) is filtered out by Gaussian process regression. With the covariance N of ln g
and a prior covariance K of smooth potentials, the mean z becomes K (K + A N A^T)^-1 z. For each
pair of species, the marginal likelihood chooses the smoothness and the cutoff in K.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular

from .._model.numbers import Array
from .ornstein_zernike import OrnsteinZernike, solve_symmetric
from .rdf import ACCURACY, PairRdf, RdfTarget

_BEST_START = 0.05  # the least error of the HNC potential
_NONLINEAR = 0.5  # the error of a step, over the change of ln g that it asks for
_UNMEASURED = 0.05  # how far ln g may change in a bin beyond the measured range
_CUTOFFS = np.array(
    [0.08, 0.12, 0.17, 0.23, 0.3, 0.38, 0.47, 0.57, 0.7, 0.85, 1.0]
)  # shares of the range outside the core
_GAPS = (0.02, 0.1, 0.5)  # see _prior; in units of the core's radius
_PRICE_OF_RANGE = 0.2  # of log likelihood a bin; down to half of it where bins share their noise


class NewtonSteps:
    """Potentials are arrays [pair, r] in units of kT, on the target's bins outside each core."""

    def __init__(self, target: RdfTarget) -> None:
        self._target, self._bins = target, target.r.size
        # The equations reach twice as far as the data. There the potential is zero and g is free.
        r = (np.arange(2 * self._bins) + 0.5) * 2 * target.r[0]
        self._oz = OrnsteinZernike(r, target.densities, target.dimension)
        pairs = target.pairs
        self._g = np.array([pair.g for pair in pairs])
        self._floor = np.array([pair.floor for pair in pairs])
        self._fitted = np.array([pair.known & (np.arange(r.size) >= pair.first) for pair in pairs])
        variance = np.array(
            [pair.variance(pair.g) + (0 if pair.known else np.inf) for pair in pairs]
        )
        self._c = self._oz.direct_correlation(
            self._padded(self._g - 1), self._padded(variance, np.inf)
        )
        self._inverse_s = self._oz.inverse_structure_factor(self._c)
        self._g_everywhere = self._fitted * self._padded(self._g, 1)
        indirect = self._oz.indirect_correlation(self._c)
        self._estimate = indirect - self._padded(
            np.log((self._g + self._floor) / (1 + self._floor))
        )
        self._estimate[:, self._bins :] = 0
        # The closure leaves out the bridge function, which is of the order (h - c)^2 / 2.
        bridge = np.abs(indirect[self._fitted]).max(initial=0) ** 2 / 2
        self._weight = max(bridge, _BEST_START) ** -2

    def start(self) -> Array:
        """The HNC potential of the target."""
        return self._filtered(self._estimate, self._g, 0 * self._g)

    def step(self, energy: Array, g: Array, error: Array) -> Array:
        """The next potential, after a run with `energy` has given `g` with its `error`."""
        direct = np.log((self._g + self._floor) / (g + self._floor))
        change = self._fitted * self._padded(self._g - g)
        estimate = self._padded(energy - direct) + self._oz.indirect_change(self._inverse_s, change)
        variances = [
            (error[p, pair.peak] / pair.g[pair.peak]) ** 2
            + _NONLINEAR**2 * np.average(direct[p] ** 2, weights=pair.g**2)
            for p, pair in enumerate(self._target.pairs)
            if pair.known
        ]
        weight = 1 / max(*variances, (ACCURACY / 2) ** 2)
        self._weight += weight
        share = weight / self._weight
        self._estimate += share * (estimate - self._estimate)
        return self._filtered(self._estimate, g, np.sqrt(share) * error)

    def _filtered(self, estimate: Array, g: Array, error: Array) -> Array:
        """K (K + A N A^T)^-1 `estimate`. Pairs of species without data take no part."""
        fitted, oz, bins = self._fitted, self._oz, self._bins
        noises, priors, factors = {}, {}, {}
        for p, pair in enumerate(self._target.pairs):
            if not pair.known:
                continue
            outside = slice(pair.first, None)
            variance = _log_variance(pair, g[p], error[p])
            noise = block_diag(pair.covariance(variance), _UNMEASURED**2 * np.eye(bins))
            own = (
                np.eye(2 * bins)
                - oz.own_indirect_change(self._inverse_s, p) * self._g_everywhere[p]
            )
            noises[p], own = noise[outside, outside], own[outside, outside]
            own_noise = own @ noises[p] @ own.T
            priors[p] = _likeliest_prior(pair, estimate[p, outside], own_noise)
            factors[p] = cho_factor(priors[p] + own_noise)

        def by_pair(apply: Callable[[int, Array], Array], x: Array) -> Array:
            result = np.zeros(x.shape)
            for p in priors:
                result[p, fitted[p]] = apply(p, x[p, fitted[p]])
            return result

        def total_covariance(x: Array) -> Array:
            y = x - self._g_everywhere * oz.weights * oz.indirect_change(
                self._inverse_s, x / oz.weights
            )
            y = by_pair(lambda p, v: noises[p] @ v, y)
            y = y - oz.indirect_change(self._inverse_s, self._g_everywhere * y)
            return fitted * y + by_pair(lambda p, v: priors[p] @ v, x)

        solution = solve_symmetric(
            total_covariance,
            fitted * estimate,
            lambda x: by_pair(lambda p, v: cho_solve(factors[p], v), x),
        )
        return by_pair(lambda p, v: priors[p] @ v, solution)[:, :bins]

    def _padded(self, values: Array, beyond: float = 0.0) -> Array:
        return np.pad(values, [(0, 0), (0, self._bins)], constant_values=beyond)


def _log_variance(pair: PairRdf, g: Array, error: Array) -> Array:
    """Of ln(g / g_target). Smoothing would flatten a sharp peak, so a clear one is held fast."""
    level = (pair.g + g) / 2 + pair.floor
    variance = pair.variance(g) / level**2
    if pair.clear_peak:
        variance[pair.peak] = (ACCURACY / 2) ** 2
    return variance + (error / level) ** 2


def _likeliest_prior(pair: PairRdf, estimate: Array, noise: Array) -> Array:
    """The K that best explains `estimate`, whose covariance is K + `noise`. Range has a price."""
    r = pair.r[pair.first :]
    whiten = solve_triangular(np.linalg.cholesky(noise), np.eye(estimate.size), lower=True)
    precision, projected = whiten.T @ whiten, whiten.T @ (whiten @ estimate)
    price = _PRICE_OF_RANGE * (1 + pair.white) / 2
    amplitudes = np.geomspace(1e-3, 1e5, 50)
    best, chosen = -np.inf, np.zeros((0, 0))
    for size in np.unique(np.clip(np.round(_CUTOFFS * r.size).astype(int), 3, r.size - 1)):
        for gap in _GAPS:
            root = _prior_root(r[: size + 1], max(gap * r[0], r[1] - r[0]))
            values, vectors = np.linalg.eigh(root.T @ precision[:size, :size] @ root)
            signal = amplitudes[:, None] * np.maximum(values, 0)
            gain = amplitudes[:, None] * (vectors.T @ root.T @ projected[:size]) ** 2 / (1 + signal)
            likelihood = 0.5 * (gain - np.log1p(signal)).sum(axis=1) - price * size
            if likelihood.max() > best:
                best, chosen = likelihood.max(), amplitudes[likelihood.argmax()] * root @ root.T
    return np.pad(chosen, (0, estimate.size - len(chosen)))


def _prior_root(r: Array, gap: float) -> Array:
    """R [r, r] such that R R^T is the covariance of a curve with random curvature.

    The curve ends flat at zero at the last distance, which is left out. A potential varies fastest
    at contact, so the curvature is measured in ln(r - r[0] + gap).
    """
    s = np.log(r - r[0] + gap)
    middles = (s[1:] + s[:-1]) / 2
    return np.maximum(middles - s[:-1, None], 0) * np.sqrt(np.diff(s))
