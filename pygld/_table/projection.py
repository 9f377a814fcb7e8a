"""Move a fitted kernel into the positive ones, at the least cost to the fit.

For any mode x and frequency, x^T A x >= margin * Ks is linear in the tables. The lowest modes of
sampled configurations supply these constraints (cutting planes), and the nearest point that meets
them, in units of the fit's own uncertainty, is a non-negative least-squares problem.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .._model.numbers import Array
from .positivity import MemoryMatrix
from .regression import Posterior
from .spectrum import Tables, cosines, local_minima, lower_envelope, phase_grid, smooth_spectrum

_SELF_FLOOR = 0.1  # Ks keeps this share of its smoothed spectrum
_ACCEPT = 0.75  # cuts aim at the margin, and this share of it is enough
_RUNAWAY = 10  # a Ks of this many times the effective kernel has diverged
_DENSE = 2  # coupled pairs per velocity component: 12 neighbours in three dimensions
_ROUNDS = 8  # searches for the lowest modes
_PASSES = 30  # over the frequencies, with the modes known so far
_MODES = 16  # frequencies that give new modes in a round


class Diverged(ArithmeticError):
    """No positive kernel lies near the estimate."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Fitted `tables` that may not be positive, and the posteriors that say how far they may move.

    The effective kernel is Ks plus the `mean_effect` of the pair tables, whose slope in dKs is
    `neighbours` [part, node]. Without a posterior for it, Ks stays as it is.
    """

    tables: Tables
    effective: Posterior | None
    pair: Sequence[Posterior]  # of Kp and dKs, or empty
    neighbours: Array
    mean_effect: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class _Cut:
    """A constraint on the spectra at `phase`: own * Ks + sum(weights * pair) >= bound."""

    phase: float
    own: float
    weights: Array
    bound: float


def project(estimate: Estimate, matrices: Sequence[MemoryMatrix], margin: float) -> Tables:
    """The nearest positive tables that keep most of `margin` in each of the `matrices`.

    Raises `Diverged` if the search runs away, which takes pair tables and a free Ks.
    """
    fitted, planes = estimate.tables, _CuttingPlanes(estimate, margin)
    if matrices:  # two particles alone, at every node: a sample may lack a rare distance
        nodes = np.eye(fitted.pair[0, ..., 0].size).reshape(-1, *fitted.pair.shape[1:3])
        planes.modes += [np.stack([sign * node, node]) for node in nodes for sign in (1, -1)]
    tables = planes.satisfy(fitted)
    if not matrices:
        return tables
    # With many neighbours, cutting off one collective mode can make others worse without end.
    may_diverge = (
        estimate.effective is not None and matrices[0].distances.size > _DENSE * matrices[0].size
    )
    history = []
    for remaining in reversed(range(_ROUNDS)):
        worst, modes = _lowest_modes(matrices, planes.relative_spectra(tables), margin)
        if worst >= _ACCEPT * margin:
            return tables
        history.append(worst)
        if may_diverge and worst < min(history[0], -1):
            raise Diverged
        if remaining:
            planes.modes += modes
            tables = planes.satisfy(tables)
    # The pair part is linear in the tables, so one factor gives what the cuts have left open.
    factor = (1 - _ACCEPT * margin) / (1 - worst)
    return Tables(tables.ks, factor * tables.pair)


def _lowest_modes(
    matrices: Sequence[MemoryMatrix], relative: Array, margin: float
) -> tuple[float, list[Array]]:
    """The lowest eigenvalue over Ks, and the modes that are below the margin.

    The first matrix is solved at all frequencies. The others supply rare clusters, and take
    turns at the frequencies where the first is weakest.
    """
    values = 1 + matrices[0].lowest(relative, min(margin + 0.3, 0.9) - 1)
    weakest = [i for i in local_minima(values)[:_MODES] if values[i] < margin + 0.4]
    worst, modes = float(values.min()), []
    for index, matrix in enumerate(matrices if weakest else []):
        turn = [weakest[(2 * index + i) % len(weakest)] for i in (0, 1)]
        chosen = sorted({weakest[0], *turn}) if index else weakest
        weights = np.moveaxis(matrix.lowest_modes(relative[..., chosen]), -1, 0)
        quotients = 1 + np.tensordot(weights, relative, 3).min(axis=1)
        modes += list(weights[quotients < margin + 0.1])
        worst = min(worst, float(quotients.min()))
    return worst, modes


class _CuttingPlanes:
    """The constraints found so far, and the nearest tables that meet them."""

    def __init__(self, estimate: Estimate, margin: float) -> None:
        fitted = estimate.tables
        self.fitted, self.estimate, self.margin = fitted, estimate, margin
        self.modes: list[Array] = []
        self._cuts: list[_Cut] = []
        self._nonlinear = np.zeros_like(fitted.ks)  # the mean effect beyond its linear part
        self._fine, _ = lower_envelope(fitted.ks)
        reference = fitted.ks if estimate.effective is None else estimate.effective.model.kernel
        self._reference = smooth_spectrum(reference, self._fine.size - 1)

    def _spectra(self, tables: Tables, phases: Array) -> tuple[Array, Array]:
        rows = cosines(phases, tables.ks.size).T
        return tables.ks @ rows, tables.pair @ rows[: tables.pair.shape[-1]]

    def _phases(self, tables: Tables, per_lag: int) -> Array:
        """An even grid, and the deep minima of Ks between its points."""
        depth = lower_envelope(tables.ks)[1] / self._reference
        dips = [i for i in local_minima(depth) if depth[i] < 0.5]
        return np.union1d(phase_grid(per_lag * tables.pair.shape[-1]), self._fine[dips])

    def relative_spectra(self, tables: Tables) -> Array:
        own, pair = self._spectra(tables, self._phases(tables, 3))
        return np.asarray(pair / np.maximum(own, self._reference.min() * 1e-3))

    def _violated(self, tables: Tables) -> list[_Cut]:
        cuts = []
        if self.estimate.effective is not None:
            depth = lower_envelope(tables.ks)[1] / self._reference
            nothing = np.zeros(tables.pair.shape[:-1])
            cuts += [
                _Cut(self._fine[i], 1.0, nothing, _SELF_FLOOR * self._reference[i])
                for i in local_minima(depth)
                if depth[i] < _ACCEPT * _SELF_FLOOR
            ]
        if self.modes:
            phases = self._phases(tables, 12)  # a known mode is cheap to test
            own, pair = self._spectra(tables, phases)
            slack = np.tensordot(self.modes, pair, 3) + (1 - 0.95 * self.margin) * own
            slack /= np.interp(phases, self._fine, self._reference)
            worst = slack.min(axis=0)
            cuts += [
                _Cut(phases[i], 1 - self.margin, self.modes[slack[:, i].argmin()], 0.0)
                for i in local_minima(worst)
                if worst[i] < 0
            ]
        return cuts

    def satisfy(self, tables: Tables) -> Tables:
        for _ in range(_PASSES):
            cuts = self._violated(tables)
            if not cuts:
                return tables
            self._cuts += cuts
            tables = self._nearest()
        # White friction lifts the whole spectrum by what the cuts have left open.
        if self.estimate.effective is None:
            return tables
        deficit = max(0.0, -float(np.min(lower_envelope(tables.ks)[1] - 0.01 * self._reference)))
        return Tables(tables.ks + deficit * np.eye(1, tables.ks.size)[0], tables.pair)

    def _nearest(self) -> Tables:
        estimate, cuts = self.estimate, self._cuts
        phases, own, bound = np.array([(c.phase, c.own, c.bound) for c in cuts]).T
        weights = np.array([cut.weights for cut in cuts])
        ks, pair = self._spectra(Tables(self.fitted.ks + self._nonlinear, self.fitted.pair), phases)
        shortfall = bound - own * ks - np.einsum("ckpn,kpnc->c", weights, pair)

        groups = []  # each a posterior, and the weights [cut, node] of its table in the cuts
        if estimate.effective is not None:
            groups.append((estimate.effective, own[:, None]))
            weights[:, 1] -= own[:, None, None] * estimate.neighbours
        groups += [(p, weights[:, k].reshape(len(cuts), -1)) for k, p in enumerate(estimate.pair)]
        rows = cosines(phases, self.fitted.pair.shape[-1])
        gradients = [
            (w @ p.space.basis)[:, :, None] * (rows @ p.time.basis)[:, None, :] * p.width
            for p, w in groups
        ]
        flat = np.hstack([gradient.reshape(len(cuts), -1) for gradient in gradients])
        multipliers = _least_distance(flat, shortfall)
        self._cuts = [cut for cut, force in zip(cuts, multipliers, strict=True) if force > 0]
        moves = [
            posterior.table(np.tensordot(multipliers, gradient, 1))
            for (posterior, _), gradient in zip(groups, gradients, strict=True)
        ]
        pair_move = np.reshape(moves[len(moves) - len(estimate.pair) :], self.fitted.pair.shape)
        ks, pair = self.fitted.ks, self.fitted.pair + pair_move
        if estimate.effective is not None:
            effect = estimate.mean_effect(pair) - estimate.mean_effect(self.fitted.pair)
            self._nonlinear = np.tensordot(estimate.neighbours, pair_move[1], 2) - effect
            ks = ks + moves[0][0] - effect
            # The mean effect is nonlinear. With dozens of neighbours, each correction for it can
            # call for a larger one.
            if (
                estimate.pair
                and not np.abs(ks).max() < _RUNAWAY * np.abs(estimate.effective.model.kernel).max()
            ):
                raise Diverged
        return Tables(ks, pair)


def _least_distance(gradients: Array, shortfall: Array) -> Array:
    """The multipliers u >= 0 for which x = G^T u is the shortest x with G x >= shortfall."""
    gram = gradients @ gradients.T
    norms = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    lower = np.linalg.cholesky(gram / np.outer(norms, norms) + 1e-10 * np.eye(norms.size))
    # The dual problem, min u^T (G G^T) u / 2 - shortfall^T u, as a least-squares problem.
    right = np.linalg.solve(lower, shortfall / norms)
    return np.asarray(nnls(lower.T, right, maxiter=50 * norms.size)[0] / norms)
