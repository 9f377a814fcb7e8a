"""The grid of the tables, and the dilute-limit response of the correlations to them.

Tables are in the reduced units of `inverse`. The effective kernel is the one that gives a free
particle the overall VACF: Ks plus the mean effect of all neighbours.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from .._correlation.views import Correlations
from .._model.numbers import Array, ball_volume
from .inverse import correlation_of, kernel_of, without_white_noise
from .kernel import Kernel
from .projection import Estimate, project
from .regression import Posterior, TimeModel, self_posterior
from .residuals import NormalisedCorrelations
from .spectrum import Tables, smooth_spectrum

_WHITE_FLOOR = 0.005  # of the peak of the self spectrum
_SLICES = 50  # of a bin


class Linearisation:
    """For `parts` = 0, 1 (parallel) or 2 pair parts, with nodes at the target's bin edges.

    `measured` is the normalised target, and `wanted` the same without white noise. `fixed_ks` is
    the Ks of `self_kernel`, which the fit then leaves as it is.
    """

    def __init__(self, target: Correlations, parts: int, self_kernel: Kernel | None = None) -> None:
        self.target, self.parts = target, parts
        self.measured = NormalisedCorrelations.of(target, parts)
        self.wanted = replace(self.measured, vacf=without_white_noise(self.measured.vacf))
        self.scale = target.dt**2 / (2 * target.mass)
        self.lags = target.t.size - 1
        self.nodes = np.zeros(0)
        if parts and target.r_edges is not None:
            self.nodes = np.linspace(target.r_edges[0], target.r_edges[-1], target.r_edges.size)
        self.bin_mean, neighbours = node_weights(target, self.nodes)
        self.neighbours = neighbours[:parts]
        self.fixed_ks = None if self_kernel is None else self._padded(self.scale * self_kernel.ks)
        # Noise can make the VACF's exact inverse indefinite. Its Jacobian would grow without bound,
        # so the response is taken about the nearest positive kernel.
        exact = Tables(kernel_of(self.wanted.vacf), np.zeros((2, 0, 0, self.lags)))
        posterior = self_posterior(TimeModel(exact.ks), self.wanted.vacf_error)
        estimate = Estimate(exact, posterior, [], np.zeros((0, 0)), lambda _: np.zeros(self.lags))
        self.model = TimeModel(self._with_white_friction(project(estimate, [], 0).ks))

    def residual(self, run: Correlations) -> NormalisedCorrelations:
        """The target minus a run."""
        return self.wanted - NormalisedCorrelations.of(run, self.parts)

    def mean_effect(self, pair: Array) -> Array:
        """What the neighbours add to the effective kernel, each as if it were alone.

        For weak pairs this is the mean of dKs; a strong pair adds less than its dKs.
        """
        if not self.parts:
            return np.zeros(self.lags)
        base = self.model.kernel
        excess = correlation_of(base + sum_and_difference(pair)).mean(axis=0) - correlation_of(base)
        change = np.tensordot(self.neighbours, excess, 2)
        return self.model.taper * solve_triangular(self.model.jacobian, change, lower=True)

    def effective(self, tables: Tables) -> Array:
        """The effective kernel of `tables`."""
        return tables.ks[: self.lags] + self.mean_effect(tables.pair)

    def assemble(self, effective: Array, pair: Array) -> Tables:
        """The tables with this effective kernel, or with the fixed Ks."""
        if self.fixed_ks is not None:
            return Tables(self.fixed_ks, pair)
        return Tables(self._with_white_friction(effective) - self.mean_effect(pair), pair)

    def estimate(self, tables: Tables, posteriors: Sequence[Posterior]) -> Estimate:
        """`tables` with their uncertainty. `posteriors` are those of Kp and dKs."""
        # The VACF sets D, so it counts fourfold: for positivity, the pair tables give way first.
        error = self.wanted.vacf_error / 4
        own = self_posterior(self.model, error) if self.fixed_ks is None else None
        return Estimate(tables, own, posteriors, self.neighbours, self.mean_effect)

    def tables(self, kernel: Kernel) -> Tables:
        """Any kernel with the target's dt, on these nodes and lags. Missing tables are zero."""
        given = Tables.of(kernel, self.scale)
        pair = np.zeros((2, self.parts, self.nodes.size, self.lags))
        parts = min(self.parts, given.pair.shape[1])
        if parts and kernel.r is not None:
            hats = [np.interp(self.nodes, kernel.r, unit) for unit in np.eye(kernel.r.size)]
            inside = self.nodes <= kernel.r[-1] * (1 + 1e-9)
            lagged = self._padded(given.pair[:, :parts])[..., : self.lags]
            pair[:, :parts] = (np.transpose(hats) * inside[:, None]) @ lagged
        ks = self._padded(given.ks)[: self.lags] if self.fixed_ks is None else self.fixed_ks
        return Tables(ks, pair)

    def kernel(self, tables: Tables) -> Kernel:
        """In the target's units."""
        return tables.kernel(self.target.units, self.target.dt, self.nodes, self.scale)

    def _with_white_friction(self, kernel: Array) -> Array:
        """Fill the spectrum a little where a short dt leaves it empty.

        Pair tables would have to vanish there more exactly than any fit can make them.
        """
        size = smooth_spectrum(kernel, 4 * kernel.size)
        white = max(_WHITE_FLOOR * size.max() - size.min(), 0) if self.parts else 0
        return kernel + white * np.eye(1, kernel.size)[0]

    def _padded(self, table: Array) -> Array:
        missing = max(self.lags - table.shape[-1], 0)
        return np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, missing)])


def sum_and_difference(pair: Array) -> Array:
    """From (Kp, dKs) to dKs + Kp and dKs - Kp, which act on v1 + v2 and v1 - v2 of a pair."""
    return np.stack([pair[1] + pair[0], pair[1] - pair[0]])


def _spread(target: Correlations, nodes: Array, low: float, high: float) -> Array:
    """[node]: each one's share of a particle's neighbours between two distances."""
    edges = np.linspace(low, high, _SLICES + 1)
    r = (edges[1:] + edges[:-1]) / 2
    g = np.interp(r, target.rdf_r, target.rdf, right=1.0) if target.rdf.size else 1.0
    counts = target.density * np.maximum(g, 1e-9) * np.diff(ball_volume(edges, target.dimension))
    return np.array([counts @ np.interp(r, nodes, unit) for unit in np.eye(nodes.size)])


def node_weights(target: Correlations, nodes: Array) -> tuple[Array, Array]:
    """The mean of a table over each bin, [bin, node], and over a particle's neighbours.

    The second is [part, node], and includes the share of the axes that a part acts on.
    """
    if not nodes.size:
        return np.zeros((0, 0)), np.zeros((2, 0))
    bins = np.array([_spread(target, nodes, *nodes[i : i + 2]) for i in range(nodes.size - 1)])
    neighbours = bins.sum(axis=0) + _spread(target, nodes, 0, nodes[0])
    axes = [1 / target.dimension, 1 - 1 / target.dimension]
    return bins / bins.sum(axis=1, keepdims=True), np.outer(axes, neighbours)
