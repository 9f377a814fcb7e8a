"""The Ornstein-Zernike equation of a mixture, in two or three dimensions.

A function of distance is an array [pair, r] over the pairs of species a <= b. In Fourier space it
is a matrix [k, a, b], scaled by sqrt(rho_a rho_b). With h = g - 1 and the direct correlation
function c, the structure factor is S = 1 + h = (1 - c)^-1.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import j0, j1, jn_zeros

from .._model.numbers import Array

_SLACK = 10.0  # lets h yield by about its error bars, where noise would make S negative
_LOWEST_S = 0.03  # that of a liquid at its triple point; less is taken for noise


class OrnsteinZernike:
    """Transforms on uniform bins with the centres `r`, for species of the given `densities`."""

    def __init__(self, r: Array, densities: Array, dimension: int) -> None:
        width, length = r[1] - r[0], 2 * (r[-1] + r[0])
        if dimension == 3:  # a sine series on 0 < r < length
            k = np.pi * np.arange(1, 2 * r.size) / length
            waves, shells = np.sinc(np.outer(k, r) / np.pi), 4 * np.pi * r**2 * width
            self._k_weights = k**2 / (2 * np.pi * length)
        else:  # a Fourier-Bessel series
            k = jn_zeros(0, 2 * r.size - 1) / length
            waves, shells = j0(np.outer(k, r)), 2 * np.pi * r * width
            self._k_weights = 1 / (np.pi * (length * j1(k * length)) ** 2)
        self._forward, self._backward = waves * shells, waves.T * self._k_weights
        self._a, self._b = np.triu_indices(densities.size)
        self._scale = np.sqrt(densities[self._a] * densities[self._b])[:, None]
        self._unit = np.eye(densities.size)
        # Pairs per volume in each bin of an ideal gas. The operators are symmetric in this measure.
        self.weights = np.where(self._a == self._b, 1, 2)[:, None] * self._scale**2 * shells

    def direct_correlation(self, h: Array, variance: Array) -> Array:
        """The c that reproduces h wherever its `variance` is finite, and vanishes elsewhere.

        Cutting h off instead would leave S(k) of a dense liquid wrong or negative at small k.
        This c minimises a convex function whose term -ln det(1 - c) keeps S positive.
        """
        measured = np.isfinite(variance)
        stiffness = 1 + _SLACK * np.where(measured, variance, 0) * self.weights
        root = np.sqrt(self.weights)

        def objective(c: Array) -> float:
            values = np.linalg.eigvalsh(self._to_k(c))
            if values.max() >= 1:
                return np.inf
            # The terms up to second order in c are summed over r, where they converge faster.
            beyond = -np.log1p(-values) - values - values**2 / 2
            quadratic = np.sum(self.weights * c * (stiffness * c / 2 - h))
            return float(self._k_weights @ beyond.sum(axis=1) + quadratic)

        c = np.zeros(h.shape)
        for _ in range(50):  # Newton's method, with a backtracking line search
            c_k = self._to_k(c)
            s = np.asarray(np.linalg.inv(self._unit - c_k), dtype=np.float64)
            gradient = measured * (self._to_r(s - self._unit - c_k) + stiffness * c - h)

            def hessian(x: Array, s: Array = s) -> Array:
                x_k = self._to_k(measured * x / root)
                return measured * root * self._to_r(s @ x_k @ s - x_k) + stiffness * x

            step = -solve_symmetric(hessian, root * gradient, lambda x: x / stiffness) / root
            before, descent = objective(c), np.sum(self.weights * gradient * step)
            lengths = 0.5 ** np.arange(30)
            c = c + step * next(
                (t for t in lengths if objective(c + t * step) <= before + t * descent / 4), 0
            )
            if np.abs(step).max() < 1e-3:
                break
        return c

    def indirect_correlation(self, c: Array) -> Array:
        """h - c, the part of the correlation that other particles mediate."""
        c_k = self._to_k(c)
        return self._to_r(np.linalg.inv(self._unit - c_k) - self._unit - c_k)

    def inverse_structure_factor(self, c: Array) -> Array:
        """S^-1 [k, a, b]."""
        values, vectors = np.linalg.eigh(self._unit - self._to_k(c))
        return (vectors * np.minimum(values, 1 / _LOWEST_S)[:, None]) @ vectors.swapaxes(1, 2)

    def indirect_change(self, inverse_s: Array, dh: Array) -> Array:
        """The change of h - c with a small change of h. In Fourier space, dc = S^-1 dh S^-1."""
        dh_k = self._to_k(dh)
        return self._to_r(dh_k - inverse_s @ dh_k @ inverse_s)

    def own_indirect_change(self, inverse_s: Array, pair: int) -> Array:
        """The block [r, r] of `indirect_change` that links one pair of species to itself."""
        a, b = self._a[pair], self._b[pair]
        gain = inverse_s[:, a, a] * inverse_s[:, b, b] + (a != b) * inverse_s[:, a, b] ** 2
        return (self._backward * (1 - gain)) @ self._forward

    def _to_k(self, values: Array) -> Array:
        matrix = np.empty((len(self._forward), *self._unit.shape))
        matrix[:, self._a, self._b] = matrix[:, self._b, self._a] = (
            self._forward @ (self._scale * values).T
        )
        return matrix

    def _to_r(self, matrix: Array) -> Array:
        return (self._backward @ matrix[:, self._a, self._b]).T / self._scale


def solve_symmetric(
    product: Callable[[Array], Array], right: Array, precondition: Callable[[Array], Array]
) -> Array:
    """Solve product(x) = right by conjugate gradients, with no matrix over all pairs of species."""

    def operator(function: Callable[[Array], Array]) -> LinearOperator:
        return LinearOperator(
            (right.size, right.size),
            lambda x: function(x.reshape(right.shape)).ravel(),
            dtype=float,
        )

    solution, _ = cg(
        operator(product), right.ravel(), rtol=1e-6, maxiter=500, M=operator(precondition)
    )
    return np.asarray(solution).reshape(right.shape)
