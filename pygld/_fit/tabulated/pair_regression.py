"""The two linear regressions, for Kp and for dKs, that a residual of the correlations poses."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._model.arrays import Array
from .evidence import Evidence
from .inverse import respond_like
from .linearisation import Linearisation, sum_and_difference
from .regression import Posterior
from .residuals import NormalisedCorrelations


class PairRegression:
    """About the tables `pair` [kp or dks, part, node, lag], which leave `residual` unexplained."""

    def __init__(
        self, linear: Linearisation, pair: Array, residual: NormalisedCorrelations
    ) -> None:
        self._linear, self._pair, self._residual = linear, pair, residual

    def evidence(self) -> list[Evidence]:
        """What the data say about the priors of Kp and dKs."""
        linear, residual = self._linear, self._residual
        if not linear.parts:
            return []
        # The signal is smooth in r, so what differs between two bins shows the noise's spectrum.
        usable = np.isfinite(residual.pair_error)
        rows, errors = residual.pair[:, usable], residual.pair_error[usable]
        noise = np.diff(rows, axis=1) / np.hypot(errors[1:], errors[:-1])[:, None]
        model = linear.model.widened(noise.reshape(-1, linear.lags)) if noise.size else linear.model
        return [Evidence(model, linear.nodes, *system) for system in self._systems()]

    def posteriors(self) -> list[Posterior]:
        """The smoothing of Kp and dKs that the data support best."""
        return [evidence.best for evidence in self.evidence()]

    def solve(self, posteriors: Sequence[Posterior]) -> Array:
        """The most probable pair tables."""
        return self._solved(posteriors, [data for _, _, data in self._systems()])

    def response(self, posteriors: Sequence[Posterior]) -> Array:
        """The change of the solution that the residual alone causes."""
        return self._solved(posteriors, self._rows())

    def _solved(self, posteriors: Sequence[Posterior], data: Sequence[Array]) -> Array:
        tables = [posterior.solve(rows) for posterior, rows in zip(posteriors, data, strict=True)]
        return np.reshape(tables, self._pair.shape)

    def _rows(self) -> list[Array]:
        """For Kp and dKs: the residual as rows [row, lag]."""
        linear, residual = self._linear, self._residual
        if not linear.parts:
            return []
        # Each bin has its own Jacobian. Its residual is translated to the one that all bins share.
        base = linear.model.kernel
        own = base + sum_and_difference(linear.bin_mean @ self._pair)
        plus, minus = respond_like(sum_and_difference(residual.pair) + residual.vacf, own, base)
        cross, auto = np.reshape([plus - minus, plus + minus], (2, -1, linear.lags)) / 2
        if linear.fixed_ks is None:
            return [cross, auto - residual.vacf]
        return [cross, np.vstack([auto - residual.vacf, residual.vacf])]

    def _systems(self) -> Iterator[tuple[Array, Array, Array]]:
        """For Kp and dKs: O, the weights, and the data Z = O X J^T + residual of `regression`."""
        linear = self._linear
        for kind, rows in enumerate(self._rows()):
            observe = np.asarray(np.kron(np.eye(linear.parts), linear.bin_mean), dtype=np.float64)
            weights = 1 / self._residual.pair_error.ravel()
            if kind and linear.fixed_ks is not None:  # only dKs is left to meet the overall VACF
                observe = np.vstack([observe, linear.neighbours.ravel()])
                weights = np.r_[weights, 1 / self._residual.vacf_error]
            reached = observe @ self._pair[kind].reshape(-1, linear.lags) @ linear.model.jacobian.T
            yield observe, weights, rows + reached
