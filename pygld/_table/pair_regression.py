"""The regression of the pair tables, and the choice of their prior by its evidence.

The evidence of a prior is the probability that it gives the data. In r, the prior has a Matern 5/2
covariance and an amplitude that falls as a power of r. A second term reaches only the first few
nodes, where particles may touch. Each term has its own size in the parallel and in the
perpendicular part. In t, the prior is one of `TimeModel.pair_priors`.

The parameters in r are: ln of the length in nodes, the power, and ln of the sizes.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import cycle, islice

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize, minimize_scalar

from .._model.numbers import Array
from .inverse import respond_like
from .linearisation import Linearisation, sum_and_difference
from .regression import DECAYS, Factor, Posterior, TimeModel, diagonalised, matrix_root
from .residuals import NormalisedCorrelations

_MOVES = 12  # Metropolis moves between two priors that are used
_BURN_IN = 10  # priors that a walk passes before it has forgotten a poor start


class Evidence:
    """For the data Z = `observed` [row, lag] with `weights` [row]; O = `observe` [row, node]."""

    def __init__(
        self, model: TimeModel, nodes: Array, observe: Array, weights: Array, observed: Array
    ) -> None:
        self._model, self._weights, self._observed = model, weights, observed
        self._parts = observe.shape[1] // nodes.size
        self._weighted = weights[:, None] * observe
        self._white = weights[:, None] * model.whiten(observed)
        spacing = nodes[1] - nodes[0]
        self._gap = np.abs(nodes[:, None] - nodes) / spacing
        self._radius = np.maximum(nodes, spacing) / max(nodes[0], spacing)
        fall = np.exp(-self._gap[0])
        self._contact = np.outer(fall, fall) * self._matern(1.5)
        length = (np.log(1.5), np.log(2 * nodes.size))
        self._bounds = np.array([length, (0, 6), *[(-8, 6)] * (2 * self._parts)])

    @cached_property
    def best(self) -> Posterior:
        return self._posterior(*self._optimum)

    def smoothing_errors(self, rng: np.random.Generator) -> Iterator[Array]:
        """Random tables [node, lag] by which the truth may differ from `best`, beyond the noise.

        Each is what another likely prior would make of the data, plus what it would smooth away. A
        prior that decays to zero would claim no error there, so every second one has no decay in t
        or in r.
        """
        priors, (parameters, time) = self._model.pair_priors, self._optimum
        undamped, no_decay = priors[:: len(DECAYS)], self._bounds.copy()
        no_decay[1] = 0
        start = np.clip(parameters, *no_decay.T), undamped[priors.index(time) // len(DECAYS)]
        walks = (
            self._walk(parameters, time, priors, self._bounds, rng),
            islice(self._walk(*start, undamped, no_decay, rng), _BURN_IN, None),
        )
        fitted = self.best.solve(self._observed)
        for walk in cycle(walks):
            posterior = self._posterior(*next(walk))
            yield posterior.solve(self._observed) - fitted + posterior.unresolved(rng)

    def _walk(
        self,
        parameters: Array,
        time: Factor,
        priors: list[Factor],
        bounds: Array,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Array, Factor]]:
        """A Metropolis walk, which visits each prior in proportion to its evidence."""
        cost = self._cost(parameters, time)
        while True:
            for _ in range(_MOVES):
                tried, other = parameters.copy(), time
                index = rng.integers(tried.size + 2)
                if index < tried.size:
                    tried[index] += rng.choice([0.4, 2.0]) * rng.standard_normal()
                else:
                    other = priors[rng.integers(len(priors))]
                    tried[2:] += 0.5 * rng.standard_normal()
                if ((bounds[:, 0] <= tried) & (tried <= bounds[:, 1])).all():
                    new = self._cost(tried, other)
                    if new - cost < 2 * rng.exponential():
                        parameters, time, cost = tried, other, new
            yield parameters, time

    @cached_property
    def _optimum(self) -> tuple[Array, Factor]:
        parameters = np.r_[np.log(max(self._radius.size / 4, 1.5)), 2.0, [0.0, 1.0] * self._parts]
        for _ in range(2):
            parameters, time = self._best_in_time(parameters)
            parameters = minimize(
                self._cost,
                np.clip(parameters, *self._bounds.T),
                args=(time,),
                bounds=self._bounds,
                options={"eps": 1e-5, "ftol": 1e-7},
            ).x
        return parameters, time

    def _best_in_time(self, parameters: Array) -> tuple[Array, Factor]:
        values, data = self._rotated(parameters)
        priors = self._model.pair_priors
        fits = [
            minimize_scalar(
                lambda shift, seen, time: _deviance(values * np.exp(2 * shift), seen, time),
                bounds=(-6, 6),
                args=(data @ time.seen, time),
                options={"xatol": 0.02},
            )
            for time in priors
        ]
        best = int(np.argmin([fit.fun for fit in fits]))
        return parameters + np.r_[0, 0, [fits[best].x] * (2 * self._parts)], priors[best]

    def _posterior(self, parameters: Array, time: Factor) -> Posterior:
        space = diagonalised(self._weighted, matrix_root(self._covariance(parameters)))
        return Posterior(self._model, self._weights, space, time)

    def _cost(self, parameters: Array, time: Factor) -> float:
        values, data = self._rotated(parameters)
        return _deviance(values, data @ time.seen, time)

    def _rotated(self, parameters: Array) -> tuple[Array, Array]:
        seen = self._weighted @ self._covariance(parameters) @ self._weighted.T
        values, vectors = np.linalg.eigh(seen)
        return np.maximum(values, 0), vectors.T @ self._white

    def _covariance(self, parameters: Array) -> Array:
        log_length, power = parameters[:2]
        far = self._matern(np.exp(log_length)) * np.outer(self._radius, self._radius) ** -power
        sizes = np.exp(2 * parameters[2:]).reshape(self._parts, 2)
        return np.asarray(block_diag(*(a * far + b * self._contact for a, b in sizes)))

    def _matern(self, length: float) -> Array:
        x = np.sqrt(5) * self._gap / length
        return np.asarray((1 + x + x**2 / 3) * np.exp(-x))


def _deviance(values: Array, data: Array, time: Factor) -> float:
    """-2 ln of the evidence, up to a constant."""
    variance = 1 + np.outer(values, time.gain**2)
    return float(np.sum(np.log(variance) + data**2 / variance))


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
