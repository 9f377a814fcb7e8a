"""The auxiliary modes: the matrix A, which the fit chooses once and then holds fixed."""

import numpy as np

from ..._model.arrays import Array
from .laplace import Complex


class Modes:
    """Orthonormal modes with these decay `rates`, from the fastest to the slowest.

    With b = sqrt(2 rates), A is diag(rates) plus the strictly lower triangle of b b^T. Then
    A + A^T = b b^T, so one random number drives all modes, and the functions exp(-A t) b are
    orthonormal, so the fit is well conditioned.
    """

    def __init__(self, rates: Array) -> None:
        self.rates, self.size = rates, rates.size
        self.noise = np.sqrt(2 * rates)
        self.drift = np.diag(rates) + np.tril(np.outer(self.noise, self.noise), -1)

    def resolvent(self, s: Complex) -> tuple[Complex, Complex]:
        """The symmetric and the antisymmetric part [s, mode, mode] of (s + A)^-1."""
        full = np.linalg.inv(s[:, None, None] * np.eye(self.size) + self.drift)
        return np.asarray((full + full.mT) / 2, complex), np.asarray((full - full.mT) / 2, complex)

    def exponential(self, strength: float, rate: float) -> Array:
        """The coupling g whose kernel is closest to strength * exp(-rate t)."""
        shape = np.linalg.solve(rate * np.eye(self.size) + self.drift, self.noise)
        return np.asarray(np.sqrt(2 * rate * strength) * shape)
