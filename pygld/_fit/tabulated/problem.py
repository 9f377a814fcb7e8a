"""The updates of the kernel. Nothing here knows how a simulation is run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from ..._model.arrays import Array
from ..._model.configuration import Configuration
from ..._model.correlations import Correlations
from ..._model.kernel import Kernel
from ..._positivity.matrix import MemoryMatrix
from ..._positivity.spectrum import smooth_spectrum
from ..._positivity.tables import Tables
from .denoise import without_white_noise
from .evidence import Evidence
from .inverse import correlation_of, kernel_of, respond_like
from .node_weights import node_weights
from .projection import Freedom, project
from .regression import Posterior, TimeModel, self_posterior
from .residuals import Features

_GAUSS_NEWTON_STEPS = 6
_WHITE_FLOOR = 0.005  # of the peak of the self spectrum


class Fit:
    """Fits `parts` (0, 1 or 2) pair tables, whose nodes are the edges of the target's bins.

    With `fixed`, Ks stays that kernel's.
    """

    def __init__(self, target: Correlations, parts: int, fixed: Kernel | None = None) -> None:
        self.target, self.parts = target, parts
        self.measured = Features.of(target, parts)
        self.features = replace(self.measured, vacf=without_white_noise(self.measured.vacf))
        self.scale = target.dt**2 / (2 * target.mass)
        self.lags = target.t.size - 1
        self.nodes = np.zeros(0)
        if parts and target.r_edges is not None:
            self.nodes = np.linspace(target.r_edges[0], target.r_edges[-1], target.r_edges.size)
        self._bin_mean, neighbours = node_weights(target, self.nodes)
        self.neighbours = neighbours[:parts]
        self._fixed = None if fixed is None else _padded(self.scale * fixed.ks, self.lags)
        # Noise in the VACF can give its inverse a growing response, which has no use as a Jacobian.
        exact = Tables(kernel_of(self.features.vacf), np.zeros((2, 0, 0, self.lags)))
        rough = self_posterior(TimeModel(exact.ks), self.features.vacf_error)
        freedom = Freedom(rough, [], np.zeros((0, 0)), lambda _: np.zeros(self.lags))
        self.model = TimeModel(self._lifted(project(exact, freedom, [], 0).ks))

    def dilute(self) -> tuple[Tables, Freedom]:
        """Each bin as an isolated pair, whose sum and difference of velocities move freely."""
        effective = self.model.kernel if self._fixed is None else self._fixed[: self.lags]
        alone = correlation_of(effective)
        # With a fixed Ks, all that the VACF differs from it is laid on the one neighbour.
        wanted = self.features.pair.copy()
        if self._fixed is not None:
            wanted[1] += self.features.vacf - alone

        def residual(pair: Array) -> Features:
            plus, minus = correlation_of(effective + _modes(self._bin_mean @ pair))
            reached = np.stack([(plus - minus) / 2, (plus + minus) / 2 - alone])
            return Features(0 * alone, np.inf, wanted - reached, self.features.pair_error)

        pair, posteriors = np.zeros((2, self.parts, self.nodes.size, self.lags)), []
        for step in range(_GAUSS_NEWTON_STEPS if self.parts else 0):
            left = residual(pair)
            if step in (0, _GAUSS_NEWTON_STEPS // 2):
                posteriors = [evidence.best for evidence in self._evidence(pair, left)]
            change = self._solve(posteriors, pair, left) - pair
            bound = 1.1 * left.misfit(self.model.noise)[0]
            for length in (1, 0.5, 0.25):
                if residual(pair + length * change).misfit(self.model.noise)[0] < bound:
                    pair = pair + length * change
                    break
        return self._assemble(effective, pair), self._freedom(posteriors)

    def evidence(self, kernel: Kernel, measured: Correlations) -> list[Evidence]:
        """What the target and a run with `kernel` say about the priors of Kp and dKs."""
        pair = Tables.of(kernel, self.scale).pair[..., : self.lags]
        return self._evidence(pair, self.features - Features.of(measured, self.parts))

    def posteriors(self, kernel: Kernel, measured: Correlations) -> list[Posterior]:
        """The regularisation of Kp and dKs that they support best."""
        return [evidence.best for evidence in self.evidence(kernel, measured)]

    def newton(
        self,
        kernel: Kernel,
        measured: Correlations,
        posteriors: Sequence[Posterior],
        relaxation: float = 1.0,
    ) -> tuple[Tables, Freedom]:
        """The regularised step that removes the residual of a many-body run with `kernel`."""
        tables, seen = Tables.of(kernel, self.scale), Features.of(measured, self.parts)
        old = self._effective(tables)
        pair, left = tables.pair[..., : self.lags], self.features - seen
        # The exact inverses differ by the step; the filter drops frequencies that hold only noise.
        change = self.model.jacobian @ (kernel_of(self.features.vacf) - kernel_of(seen.vacf))
        step = self_posterior(self.model, seen.vacf_error).solve(change[None])[0]
        pair = pair + relaxation * (self._solve(posteriors, pair, left) - pair)
        return self._assemble(old + relaxation * step, pair), self._freedom(posteriors)

    def imrv(
        self,
        kernel: Kernel,
        measured: Correlations,
        posteriors: Sequence[Posterior],
        window: Array,
        alpha: float,
    ) -> tuple[Tables, Freedom]:
        """The paper's step, K += h (phi(Y_MD) - phi(Y_GLD)), with the filter h = `window` [lag].

        phi(Y) = -alpha M^2 / kT (Y(t + dt) - Y(t)) / dt. The residual Y_MD - Y_GLD is smoothed
        first: it is replaced by the part that the default's regression takes for signal.
        """
        tables = Tables.of(kernel, self.scale)
        smoothed, _ = self.newton(kernel, measured, posteriors)
        # The filter's edge leaves a kink, which may cost positivity at high frequencies. Smooth
        # tables could make up for it only by being huge.
        freedom = self._freedom([replace(p, time=p.model.rough_prior) for p in posteriors])

        def moved(old: Array, new: Array) -> Array:
            slope = np.diff((new - old) @ self.model.jacobian.T, prepend=0)
            return np.asarray(old - window * alpha * self.target.dt / 2 * slope)

        effective = moved(self._effective(tables), self._effective(smoothed))
        return self._assemble(
            effective, moved(tables.pair[..., : self.lags], smoothed.pair)
        ), freedom

    def stable_alpha(self) -> float:
        """0.3 of a full step 1/dt, or less where the VACF decays so slowly that this overshoots."""
        response = np.diff(self.model.jacobian[:, 1], prepend=0) / 2
        gain = np.abs(np.fft.rfft(response, 8 * self.lags)).max()
        return float(min(0.3, 1.5 / gain) / self.target.dt)

    def resume_from(self, kernel: Kernel) -> tuple[Tables, Freedom]:
        """An earlier kernel with the same dt, on this fit's grid."""
        given = Tables.of(kernel, self.scale)
        tables, freedom = self.dilute()
        pair = np.zeros_like(tables.pair)
        parts = min(self.parts, given.pair.shape[1])
        if parts and kernel.r is not None:
            hats = [np.interp(self.nodes, kernel.r, unit) for unit in np.eye(kernel.r.size)]
            inside = self.nodes <= kernel.r[-1] * (1 + 1e-9)
            lagged = _padded(given.pair[:, :parts], self.lags)[..., : self.lags]
            pair[:, :parts] = (np.transpose(hats) * inside[:, None]) @ lagged
        ks = _padded(given.ks, self.lags)[: self.lags] if self._fixed is None else self._fixed
        return Tables(ks, pair), freedom

    def matrices(self, samples: Sequence[Configuration]) -> list[MemoryMatrix]:
        """The memory matrices on this fit's grid, of those configurations that have pairs."""
        built = [MemoryMatrix(sample, self.nodes, self.parts) for sample in samples if self.parts]
        return [matrix for matrix in built if matrix.distances.size]

    def guarded(
        self, step: tuple[Tables, Freedom], matrices: Sequence[MemoryMatrix], margin: float
    ) -> Kernel:
        """The nearest kernel that keeps `margin` of its self part in all these matrices."""
        return self.kernel(project(*step, matrices, margin))

    def shifted(self, pair: Array, posteriors: Sequence[Posterior], shift: Features) -> Tables:
        """The tables that the fit gives in place of `pair`, if its data change by `shift`."""
        rows = zip(posteriors, self._residuals(pair, shift), strict=True)
        change = np.reshape([p.solve(data) for p, data in rows], pair.shape)
        return self._assemble(kernel_of(self.features.vacf + shift.vacf), pair + change)

    def kernel(self, tables: Tables) -> Kernel:
        """In the target's units."""
        return tables.kernel(self.target.units, self.target.dt, self.nodes, self.scale)

    def _mean_effect(self, pair: Array) -> Array:
        """What the neighbours add to the kernel of the overall VACF, each as if it were alone.

        For weak pairs this is the mean of dKs; a strong pair adds less than its dKs.
        """
        if not self.parts:
            return np.zeros(self.lags)
        base = self.model.kernel
        excess = correlation_of(base + _modes(pair)).mean(axis=0) - correlation_of(base)
        change = np.tensordot(self.neighbours, excess, 2)
        return self.model.taper * solve_triangular(self.model.jacobian, change, lower=True)

    def _effective(self, tables: Tables) -> Array:
        return tables.ks[: self.lags] + self._mean_effect(tables.pair[..., : self.lags])

    def _assemble(self, effective: Array, pair: Array) -> Tables:
        if self._fixed is not None:
            return Tables(self._fixed, pair)
        return Tables(self._lifted(effective) - self._mean_effect(pair), pair)

    def _lifted(self, kernel: Array) -> Array:
        """With a little white friction where a short dt leaves the spectrum empty.

        Pair tables would have to vanish there more exactly than any fit can make them.
        """
        size = smooth_spectrum(kernel, 4 * kernel.size)
        white = max(_WHITE_FLOOR * size.max() - size.min(), 0) if self.parts else 0
        return kernel + white * np.eye(1, kernel.size)[0]

    def _freedom(self, posteriors: Sequence[Posterior]) -> Freedom:
        # The VACF holds the diffusion constant: the pair tables give way first.
        error = self.features.vacf_error / 4
        own = self_posterior(self.model, error) if self._fixed is None else None
        return Freedom(own, posteriors, self.neighbours, self._mean_effect)

    def _residuals(self, pair: Array, left: Features) -> list[Array]:
        """For Kp and dKs: the residual `left` as rows [row, lag] of their regression."""
        if not self.parts:
            return []
        # Each bin has its own Jacobian. Its residual is translated to the one that all bins share.
        base, modes = self.model.kernel, _modes(left.pair) + left.vacf
        plus, minus = respond_like(modes, base + _modes(self._bin_mean @ pair), base)
        cross, auto = np.reshape([plus - minus, plus + minus], (2, -1, self.lags)) / 2
        if self._fixed is None:
            return [cross, auto - left.vacf]
        return [cross, np.vstack([auto - left.vacf, left.vacf])]

    def _problems(self, pair: Array, left: Features) -> list[tuple[Array, Array, Array]]:
        """For Kp and dKs: O, the weights, and the data Z = O X J^T + the residual `left`."""
        problems: list[tuple[Array, Array, Array]] = []
        for kind, rows in enumerate(self._residuals(pair, left)):
            observe = np.asarray(np.kron(np.eye(self.parts), self._bin_mean), dtype=np.float64)
            weights = 1 / left.pair_error.ravel()
            if kind and self._fixed is not None:  # only dKs is left to meet the overall VACF
                observe = np.vstack([observe, self.neighbours.ravel()])
                weights = np.r_[weights, 1 / left.vacf_error]
            reached = observe @ pair[kind].reshape(-1, self.lags) @ self.model.jacobian.T
            problems.append((observe, weights, rows + reached))
        return problems

    def _evidence(self, pair: Array, left: Features) -> list[Evidence]:
        if not self.parts:
            return []
        # The signal is smooth in r, so what differs between two bins shows the noise's spectrum.
        usable = np.isfinite(left.pair_error)
        rows, errors = left.pair[:, usable], left.pair_error[usable]
        noise = np.diff(rows, axis=1) / np.hypot(errors[1:], errors[:-1])[:, None]
        model = self.model.widened(noise.reshape(-1, self.lags)) if noise.size else self.model
        return [Evidence(model, self.nodes, *problem) for problem in self._problems(pair, left)]

    def _solve(self, posteriors: Sequence[Posterior], pair: Array, left: Features) -> Array:
        problems = zip(posteriors, self._problems(pair, left), strict=True)
        return np.reshape([p.solve(data) for p, (_, _, data) in problems], pair.shape)


def _modes(pair: Array) -> Array:
    """From (Kp, dKs) to what acts on the sum and on the difference of two velocities."""
    return np.stack([pair[1] + pair[0], pair[1] - pair[0]])


def _padded(table: Array, lags: int) -> Array:
    return np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, max(lags - table.shape[-1], 0))])
