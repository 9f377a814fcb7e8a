"""How the cross-correlations and the collective modes answer to the couplings.

Each current correlation is a matrix over the species, with C(k, s)^-1 = s + K(k, s) + X(k, s) and
K = G(k) (s + A)^-1 G(k)^T. As for the VACF, X is taken from a run and held fixed.

The cross-correlation of a pair changes by -C_a dK_ab(r) C_b through its own coupling. That is all
in a dilute system. In a dense one it also changes through chains of neighbours, and this part is
summed over the collective modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from ..._model.arrays import Array
from ..._model.numbers import ball_volume
from .couplings import Ansatz, Couplings
from .laplace import Complex, Laplace
from .pair_data import PairData

Pair = tuple[int, int]

CROSS_ACCURACY = 0.002  # of C(0): nothing finer is fitted, however small the error bars
CURRENT_ACCURACY = 0.012
_WAVE_NUMBERS = 32
_COLLECTIVE_MODES = 0.5  # per particle: up to this k, the run's shells show the collective motion


@dataclass(frozen=True, eq=False)
class WaveState:
    """What the residuals and their derivatives share. k runs over the shells and then the grid."""

    couplings: Couplings
    waves: Array  # G(k), [k, longitudinal or transverse, a, b, mode]
    currents: Complex  # C(k, s), [k, longitudinal or transverse, s, a, b]


class PairResponse:
    """The residuals of the `pairs` of species as a function of the couplings, `start` in `run`.

    `r` is the centres of the bins. A pair (a, b) has a <= b, and stands for both orders.
    """

    def __init__(
        self,
        target: PairData,
        run: PairData,
        r: Array,
        ansatz: Ansatz,
        start: Couplings,
        pairs: Sequence[Pair],
    ) -> None:
        self._ansatz, self._start, neighbours = ansatz, start, ansatz.neighbours
        self._shells = shells = min(target.k.size, run.k.size)
        lags = target.vacf.shape[1]
        longest = min(target.currents.shape[-1], run.currents.shape[-1])
        laplace = Laplace(max(lags, longest), target.dt)
        self._even, self._odd = ansatz.modes.resolvent(laplace.s)
        self._own = laplace.transform(_padded(target.vacf, laplace.lags))  # [a, s]

        highest = 0.5 * np.pi / (neighbours.nodes[1] - neighbours.nodes[0])
        grid = (np.arange(_WAVE_NUMBERS) + 0.5) * highest / _WAVE_NUMBERS
        self._to_waves = neighbours.to_waves(np.r_[target.k[:shells], grid])
        fading = np.minimum(2 * np.cos(0.5 * np.pi * grid / highest), 1)
        self._from_waves = neighbours.from_waves(grid, r) * fading[:, None]
        self._kernel = self._wave_kernel(start, self._waves(start))
        measured = laplace.transform(_padded(run.currents[:, :, :shells], laplace.lags))
        self._base = self._base_currents(measured.transpose(2, 3, 4, 0, 1), run.k[:shells], grid)

        self._rows = {}
        for a, b in pairs:
            in_r, in_k = target.whitener(a, b, lags), target.whitener(a, b, longest)
            self._rows[a, b] = _Rows(
                bins=neighbours.bin_means(a, b),
                in_r=laplace.projector(_padded(in_r, laplace.lags)),
                in_k=laplace.projector(_padded(in_k, laplace.lags)),
                cross=(run.cross - target.cross)[a, b] @ in_r.T,
                cross_weights=_weights(target.error[a, b], run.error[a, b], CROSS_ACCURACY),
                currents=(
                    run.currents[a, b, :shells, :, :longest]
                    - target.currents[a, b, :shells, :, :longest]
                )
                @ in_k.T,
                current_weights=_weights(
                    target.currents_error[a, b, :shells],
                    run.currents_error[a, b, :shells],
                    CURRENT_ACCURACY,
                ),
            )

    def state(self, couplings: Couplings) -> WaveState:
        waves = self._waves(couplings)
        change = self._wave_kernel(couplings, waves) - self._kernel
        return WaveState(couplings, waves, _dressed(self._base, change))

    def residuals(self, state: WaveState, pair: Pair) -> Array:
        """Cross-correlations, currents, and for unlike species C_ab - C_ba, over their errors."""
        (a, b), rows, shells = pair, self._rows[pair], self._shells
        both = self._own[a] * self._own[b]
        direct = _direct(state.couplings, a, b, self._even) - _direct(self._start, a, b, self._even)
        change = state.currents[..., a, b] - self._base[..., a, b]
        chains = change[shells:] + both * np.tensordot(self._to_waves[a, b, shells:], direct, 2)
        cross = self._to_distances(pair, (chains @ rows.in_r).real)
        cross -= rows.bins @ (both * direct @ rows.in_r).real
        found = [
            rows.cross_weights * (rows.cross + cross),
            rows.current_weights * (rows.currents + (change[:shells] @ rows.in_k).real),
        ]
        if a != b:  # MD is reversible, so it has C_ab = C_ba
            lopsided = both * _direct(state.couplings, a, b, self._odd) @ rows.in_r
            found.append(rows.cross_weights * (rows.bins @ lopsided.real))
        return np.concatenate([values.ravel() for values in found])

    def jacobian(self, state: WaveState, pair: Pair, table: Pair) -> Array:
        """[residual, part, node, mode]: the derivative by c of the ordered pair `table`."""
        (a, b), (i, j), rows, shells = pair, table, self._rows[pair], self._shells
        slopes, to_waves = self._wave_slopes(state, pair, table), self._to_waves[i, j]
        own = self._direct_slopes(state, pair, table, self._even)
        chains = (slopes[shells:] @ rows.in_r).real + own  # [k, l/t, mode, row]
        cross = self._to_distances(pair, np.einsum("kypt,kyxn->kytxnp", chains, to_waves[shells:]))
        cross -= _by_part(rows.bins, own)
        currents = np.einsum(
            "kypt,kyxn->kytxnp", (slopes[:shells] @ rows.in_k).real, to_waves[:shells]
        )
        overlap = self._ansatz.neighbours.overlap(state.couplings.c)[i, j]
        currents += np.einsum(
            "kytpq,xnq->kytxnp", self._self_slopes(state, pair, i), 2 * overlap, optimize=True
        )
        odd = [_by_part(rows.bins, self._direct_slopes(state, pair, table, self._odd))] * (a != b)
        return self._weighted(pair, cross, currents, *odd)

    def self_jacobian(self, state: WaveState, pair: Pair, species: int) -> Array:
        """[residual, mode]: the derivative by g. Its effect through chains of pairs is left out."""
        (a, b), rows, c = pair, self._rows[pair], state.couplings.c
        both = self._own[a] * self._own[b]

        def direct(resolvent: Complex) -> Array:
            matrix = np.tensordot(both * rows.in_r.T, resolvent, 1).real  # [row, mode, mode]
            by_a = np.einsum("tpq,xnq->xntp", matrix, c[b, a] * (species == a))
            by_b = np.einsum("tqp,xnq->xntp", matrix, c[a, b] * (species == b))
            return np.asarray(np.einsum("rn,xntp->xrtp", rows.bins, by_a + by_b))

        slopes = self._wave_slopes(state, pair, (species, species), slice(self._shells))
        odd = [direct(self._odd)] * (a != b)
        return self._weighted(pair, -direct(self._even), (slopes @ rows.in_k).real.mT, *odd)

    def _waves(self, couplings: Couplings) -> Array:
        waves = np.einsum("abkyxn,abxnp->kyabp", self._to_waves, couplings.c)
        return np.asarray(waves + np.eye(len(couplings.g))[..., None] * couplings.g)

    def _wave_kernel(self, couplings: Couplings, waves: Array) -> Complex:
        """K(k, s). On the grid it lacks the self kernel, as the fit holds the VACF in place."""
        squares = np.einsum("kyacp,kybcq->kyabpq", waves, waves, optimize=True)
        index = np.arange(len(couplings.g))
        squares[:, :, index, index] -= couplings.g[:, :, None] * couplings.g[:, None, :]
        squares[: self._shells, :, index, index] += self._ansatz.mean_square(couplings)
        return np.moveaxis(np.tensordot(squares, self._even, ((4, 5), (1, 2))), -1, 2)

    def _base_currents(self, measured: Complex, shells: Array, grid: Array) -> Complex:
        """C(k, s) of the run: as measured on the shells, and an estimate on the grid.

        The estimate lacks the collective effect of the conservative forces. At small k, where that
        matters and the shells are precise, it gives way to them.
        """
        alone = self._own.T[:, :, None] * np.eye(len(self._own))
        estimate = _dressed(alone, self._kernel[self._shells :])
        if shells.size > 1:
            neighbours = self._ansatz.neighbours
            modes = (
                ball_volume(grid / (2 * np.pi), neighbours.dimension) / neighbours.densities.sum()
            )
            share = np.clip(2 - modes / _COLLECTIVE_MODES, 0, 1) * (grid < shells[-1])
            between = make_interp_spline(shells, measured, k=1)(np.clip(grid, *shells[[0, -1]]))
            estimate += share[:, None, None, None, None] * (between - estimate)
        return np.concatenate([measured, estimate])

    def _wave_slopes(
        self, state: WaveState, pair: Pair, table: Pair, k: slice = slice(None)
    ) -> Complex:
        """dC_ab(k, s) / dG_ij(k), as [k, longitudinal or transverse, mode, s]."""
        (a, b), (i, j) = pair, table
        currents, waves = state.currents[k], state.waves[k, :, :, j]
        left, right = currents[..., a, :] @ waves, currents[..., b, :] @ waves
        mixed = currents[..., a, i, None] * right + currents[..., b, i, None] * left
        return np.asarray(-np.einsum("kysq,sqp->kyps", mixed, self._even, optimize=True))

    def _self_slopes(self, state: WaveState, pair: Pair, species: int) -> Array:
        """The derivative of the shells' rows by <G G^T> of a species, [k, l/t, row, mode, mode]."""
        currents = state.currents[: self._shells]
        product = -currents[..., pair[0], species] * currents[..., pair[1], species]
        return np.tensordot(product[:, :, None] * self._rows[pair].in_k.T, self._even, 1).real

    def _direct_slopes(
        self, state: WaveState, pair: Pair, table: Pair, resolvent: Complex
    ) -> Array:
        """The derivative [mode, row] of C_a K_ab C_b by the table at the same distance."""
        (a, b), g = pair, state.couplings.g
        slopes = (table == (b, a)) * g[a] @ resolvent + resolvent @ g[b] * (table == (a, b))
        return np.asarray((slopes.T * self._own[a] * self._own[b] @ self._rows[pair].in_r).real)

    def _to_distances(self, pair: Pair, values: Array) -> Array:
        """From [k, longitudinal or transverse, ...] on the grid to [part, bin, ...]."""
        density = np.sqrt(self._ansatz.neighbours.densities[list(pair)].prod())
        return np.asarray(np.tensordot(self._from_waves / density, values, 2))

    def _weighted(self, pair: Pair, cross: Array, currents: Array, *odd: Array) -> Array:
        rows = self._rows[pair]
        weights = (rows.cross_weights, rows.current_weights, rows.cross_weights)
        return np.concatenate(
            [
                (values.T * w.T).T.reshape(-1, *values.shape[3:])
                for values, w in zip((cross, currents, *odd), weights, strict=False)
            ]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rows:
    """One pair's residuals in the run, and how a change of a transform turns into such rows."""

    bins: Array  # [bin, node]
    in_r: Complex  # [s, row], for cross-correlations
    in_k: Complex  # [s, row], for currents
    cross: Array  # [part, bin, row]
    cross_weights: Array
    currents: Array  # [shell, longitudinal or transverse, row]
    current_weights: Array


def _direct(couplings: Couplings, a: int, b: int, resolvent: Complex) -> Complex:
    """K_ab(r, s) of a pair on its own, [part, node, s]."""
    g, c = couplings.g, couplings.c
    return np.asarray(c[b, a] @ (g[a] @ resolvent).T + c[a, b] @ (resolvent @ g[b]).T)


def _dressed(correlation: Complex, kernel: Complex) -> Complex:
    """(C^-1 + K)^-1 for matrices over the species, without inverting a noisy C."""
    if kernel.shape[-1] == 1:
        return np.asarray(correlation / (1 + correlation * kernel))
    matrix = np.eye(kernel.shape[-1]) + correlation @ kernel
    return np.asarray(np.linalg.solve(matrix, np.broadcast_to(correlation, matrix.shape)))


def _by_part(bins: Array, slopes: Array) -> Array:
    """[part, bin, row, part, node, mode] for an effect [mode, row] that each part has on itself."""
    return np.asarray(np.einsum("yx,rn,pt->yrtxnp", np.eye(2), bins, slopes))


def _weights(target: Array, run: Array, accuracy: float) -> Array:
    return np.asarray(1 / np.sqrt(target**2 + run**2 + accuracy**2))[..., None]


def _padded(curves: Array, lags: int) -> Array:
    """Cut or filled with zeros to `lags`."""
    kept = curves[..., :lags]
    return np.pad(kept, [(0, 0)] * (kept.ndim - 1) + [(0, lags - kept.shape[-1])])
