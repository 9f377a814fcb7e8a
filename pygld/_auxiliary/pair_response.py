"""How the pair correlations and the collective modes answer to the couplings.

Each current correlation is a matrix over the species, with the coupling G(k) of that wave. The
correlations of a pair answer to its own coupling, and in a dense system also to that of the chains
of neighbours between the two. That part is summed over the collective modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from .._model.numbers import Array, Complex, Pair, ball_volume
from .basis import Ansatz, Couplings, Laplace
from .pair_target import PairData, PairTarget
from .two_particles import (
    TwoParticles,
    changed_correlation,
    correlation_slopes,
    coupling_squares,
    kernel_matrix,
)

Table = tuple[str, Pair]  # "c" or "d", and the ordered pair of species

_WAVE_NUMBERS = 32
_COLLECTIVE_MODES = 0.5  # per particle: up to this k, the run's shells show the collective motion


@dataclass(frozen=True, eq=False)
class WaveState:
    """What the residuals and their derivatives share. k runs over the shells and then a grid."""

    couplings: Couplings
    waves: Array  # G(k), [k, longitudinal or transverse, a, b, mode]
    currents: Complex  # C(k, s), [k, longitudinal or transverse, s, a, b]


class PairResponse:
    """The residuals of the `pairs` of species as a function of the couplings, `start` in `run`.

    A pair (a, b) has a <= b, and stands for both orders. With `auto`, the residuals include what a
    neighbour changes in the VACF.
    """

    def __init__(
        self,
        target: PairTarget,
        run: PairData,
        ansatz: Ansatz,
        start: Couplings,
        pairs: Sequence[Pair],
        auto: bool,
    ) -> None:
        self._ansatz, self._start, neighbours = ansatz, start, ansatz.neighbours
        self._shells = target.k.size
        lags = min(target.currents.shape[-1], run.currents.shape[-1])
        laplace = Laplace(max(target.vacf.shape[1], lags), target.dt)
        self._lags = target.vacf.shape[1]
        self._resolvent = ansatz.modes.resolvent(laplace.s)[0]
        self._vacf = laplace.transform(target.vacf)  # [a, s]

        highest = 0.5 * np.pi / (neighbours.nodes[1] - neighbours.nodes[0])
        grid = (np.arange(_WAVE_NUMBERS) + 0.5) * highest / _WAVE_NUMBERS
        self._to_waves = neighbours.to_waves(np.r_[target.k, grid])
        fading = np.minimum(2 * np.cos(0.5 * np.pi * grid / highest), 1)
        self._from_waves = neighbours.from_waves(grid, target.r) * fading[:, None]
        self._kernel = self._wave_kernel(start, self._waves(start))
        measured = laplace.transform(run.currents).transpose(2, 3, 4, 0, 1)
        self._base = self._base_currents(measured, run.k, grid)

        self._particles, self._projectors, self._misfits, self._weights = {}, {}, {}, {}
        for pair in pairs:
            self._particles[pair] = TwoParticles(target, run, ansatz, start, pair, laplace, auto)
            rows = target.whitener(pair, lags)
            self._projectors[pair] = laplace.projector(rows)
            self._misfits[pair] = target.current_misfit(run, pair) @ rows.T
            self._weights[pair] = target.current_weights(run, pair)

    def state(self, couplings: Couplings) -> WaveState:
        waves = self._waves(couplings)
        change = self._wave_kernel(couplings, waves) - self._kernel
        return WaveState(couplings, waves, changed_correlation(self._base, change))

    def residuals(self, state: WaveState, pair: Pair) -> Array:
        """Those of the two particles and then those of the currents, over their errors."""
        (a, b), particles, shells = pair, self._particles[pair], self._shells
        change = state.currents[..., a, b] - self._base[..., a, b]
        direct = self._direct(state.couplings, pair) - self._direct(self._start, pair)
        chains = change[shells:] + np.tensordot(self._to_waves[a, b, shells:], direct, 2)
        curves = particles.residuals(state.couplings)
        curves[0] += particles.weights * self._to_bins(pair, (chains @ particles.projector).real)
        currents = self._misfits[pair] + (change[:shells] @ self._projectors[pair]).real
        return np.r_[curves.ravel(), (self._weights[pair] * currents).ravel()]

    def misfit(self, couplings: Couplings) -> float:
        """chi^2 of all pairs."""
        state = self.state(couplings)
        return sum(float(np.sum(self.residuals(state, pair) ** 2)) for pair in self._particles)

    def jacobians(
        self, state: WaveState, pair: Pair, tables: Sequence[Table], species: Sequence[int]
    ) -> tuple[list[Array], list[Array]]:
        """Derivatives [residual, part, node, mode] by tables, and [residual, mode] by g.

        The effect of g through chains of neighbours is small, and is left out.
        """
        particles, shells, couplings = self._particles[pair], self._shells, state.couplings
        slopes, projector = particles.slopes(couplings), self._projectors[pair]
        by_tables, by_g = [], []
        for name, table in tables:
            curves = particles.by_table(slopes, name, table)
            overlap = self._ansatz.neighbours.overlap(getattr(couplings, name))[table]
            currents = np.einsum(
                "kytpq,xnq->kytxnp",
                self._self_slopes(state, pair, table[0]),
                2 * overlap,
                optimize=True,
            )
            if name == "c":
                waves = correlation_slopes(
                    state.currents, state.waves, self._resolvent, pair, table
                )
                to_waves = self._to_waves[table][:, :, None, :, :, None]
                currents += (waves[:shells] @ projector).real.mT[..., None, None, :] * to_waves[
                    :shells
                ]
                chains = (
                    waves[shells:] + self._direct_slopes(couplings, pair, table)
                ) @ particles.projector
                in_bins = self._to_bins(
                    pair, chains.real.mT[..., None, None, :] * to_waves[shells:]
                )
                curves[0] += particles.weights[..., None, None, None] * in_bins
            by_tables.append(self._joined(pair, curves, currents))
        for a in species:
            waves = correlation_slopes(
                state.currents[:shells], state.waves[:shells], self._resolvent, pair, (a, a)
            )
            by_g.append(
                self._joined(
                    pair, particles.by_g(couplings, slopes, a), (waves @ projector).real.mT
                )
            )
        return by_tables, by_g

    def vacf_change(self, couplings: Couplings, species: int) -> Array:
        """What the motion of all neighbours adds to the VACF [lag] of a species."""
        total = np.zeros(self._lags)
        for pair, particles in self._particles.items():
            if species in pair:
                total += particles.vacf_change(couplings, pair.index(species))
        return total

    def vacf_slopes(self, couplings: Couplings, species: int, name: str, table: Pair) -> Array:
        """The derivative [lag, part, node, mode] of `vacf_change` by c or d."""
        pair = (min(table), max(table))
        if species not in pair:
            return np.zeros((self._lags, *couplings.c.shape[2:]))
        return self._particles[pair].vacf_slopes(couplings, pair.index(species), name, table)

    def _waves(self, couplings: Couplings) -> Array:
        waves = np.einsum("abkyxn,abxnp->kyabp", self._to_waves, couplings.c)
        return np.asarray(waves + np.eye(len(couplings.g))[..., None] * couplings.g)

    def _wave_kernel(self, couplings: Couplings, waves: Array) -> Complex:
        """K(k, s). On the grid it lacks the self kernel, as the fit holds the VACF in place."""
        squares, index = coupling_squares(waves, couplings.g), np.arange(len(couplings.g))
        squares[: self._shells, :, index, index] += self._ansatz.mean_square(couplings)
        return kernel_matrix(squares, self._resolvent)

    def _base_currents(self, measured: Complex, shells: Array, grid: Array) -> Complex:
        """C(k, s) of the run: as measured on the shells, and an estimate on the grid.

        The estimate lacks the collective effect of the conservative forces. At small k, where that
        matters and the shells are precise, it gives way to them.
        """
        alone = self._vacf.T[:, :, None] * np.eye(len(self._vacf))
        estimate = changed_correlation(alone, self._kernel[self._shells :])
        if shells.size > 1:
            neighbours = self._ansatz.neighbours
            modes = (
                ball_volume(grid / (2 * np.pi), neighbours.dimension) / neighbours.densities.sum()
            )
            share = np.clip(2 - modes / _COLLECTIVE_MODES, 0, 1) * (grid < shells[-1])
            between = make_interp_spline(shells, measured, k=1)(np.clip(grid, *shells[[0, -1]]))
            estimate += share[:, None, None, None, None] * (between - estimate)
        return np.concatenate([measured, estimate])

    def _direct(self, couplings: Couplings, pair: Pair) -> Complex:
        """C_a K_ab(r) C_b as [part, node, s]: the chain of one link, which `TwoParticles` has."""
        (a, b), g, c = pair, couplings.g, couplings.c
        kernel = c[b, a] @ (self._resolvent @ g[a]).T + c[a, b] @ (self._resolvent @ g[b]).T
        return np.asarray(self._vacf[a] * self._vacf[b] * kernel)

    def _direct_slopes(self, couplings: Couplings, pair: Pair, table: Pair) -> Complex:
        """The derivative [mode, s] of `_direct` by c in the same part and node."""
        (a, b), g = pair, couplings.g
        partner = (table == (b, a)) * g[a] + (table == (a, b)) * g[b]
        return np.asarray(self._vacf[a] * self._vacf[b] * (self._resolvent @ partner).T)

    def _self_slopes(self, state: WaveState, pair: Pair, species: int) -> Array:
        """The derivative of the shells' rows by <G G^T> of a species, [k, l/t, row, mode, mode]."""
        currents = state.currents[: self._shells]
        product = -currents[..., pair[0], species] * currents[..., pair[1], species]
        return np.tensordot(product[:, :, None] * self._projectors[pair].T, self._resolvent, 1).real

    def _to_bins(self, pair: Pair, values: Array) -> Array:
        """From [k, longitudinal or transverse, ...] on the grid to [part, bin, ...]."""
        density = np.sqrt(self._ansatz.neighbours.densities[list(pair)].prod())
        return np.asarray(np.tensordot(self._from_waves / density, values, 2))

    def _joined(self, pair: Pair, curves: Array, currents: Array) -> Array:
        """Derivatives in the order of `residuals`. Those of the currents get their weights here."""
        shape = (-1, *currents.shape[3:])
        weighted = (currents.T * self._weights[pair].T).T
        return np.concatenate([curves.reshape(shape), weighted.reshape(shape)])
