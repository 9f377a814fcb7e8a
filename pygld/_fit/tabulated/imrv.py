"""Iterative memory reconstruction with the velocity autocorrelation (IMRV).

This is the update of Jung, Hanke and Schmid, Soft Matter 14, 9368 (2018), for each table:

    K(t) += h_n(t) [phi(C_MD) - phi(C_GLD)],    phi(C) = -alpha M^2 / kT [C(t + dt) - C(t)] / dt

The filter h_n(t) = clip(1 - t / t_cor + n / 2, 0, 1) opens by t_cor / 2 in each iteration n. A
sweep ends when it has passed the last lag.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._model.arrays import Array
from ..._model.correlations import Correlations
from ..._positivity.tables import Tables
from .linearisation import Linearisation
from .method import Iterations, correlations_of
from .newton import newton_step
from .pair_regression import PairRegression
from .projection import Estimate
from .regression import Posterior

_SWEEPS = 2


class Imrv:
    """The paper's `Method`."""

    run_share = 0.5  # its small updates average the noise of several runs

    def __init__(self, linear: Linearisation, alpha: float | None, t_cor: float | None) -> None:
        self._linear = linear
        self._alpha, self._t_cor = alpha or _stable_alpha(linear), t_cor or linear.target.dt
        self._sweep = math.ceil(2 * linear.lags * linear.target.dt / self._t_cor - 1e-9)
        self._posteriors: list[Posterior] = []  # the smoothing stays that of the first run
        self.iterations = _SWEEPS * self._sweep + 1  # one more run tests the last step

    def step(self, done: Iterations) -> Estimate:
        linear, first, last = self._linear, done[0], done[-1]
        if not self._posteriors:
            pair, residual = (
                linear.tables(first.kernel).pair,
                linear.residual(correlations_of(first)),
            )
            self._posteriors = PairRegression(linear, pair, residual).posteriors()
        n, t = (len(done) - 1) % self._sweep, np.arange(linear.lags) * linear.target.dt
        rate = self._alpha * np.clip(1 - t / self._t_cor + n / 2, 0, 1)
        stepped = imrv_step(
            linear, linear.tables(last.kernel), correlations_of(last), self._posteriors, rate
        )
        # The filter's edge leaves a kink, which may cost positivity at high frequencies. Smooth
        # tables could make up for it only by being huge, so the projection may use rough ones.
        rough = [replace(p, time=p.model.rough_prior) for p in self._posteriors]
        return linear.estimate(stepped, rough)

    def may_stop(self, done: Iterations) -> bool:
        return (len(done) - 1) % self._sweep == 0


def imrv_step(
    linear: Linearisation,
    tables: Tables,
    run: Correlations,
    posteriors: Sequence[Posterior],
    rate: Array,
) -> Tables:
    """One update of `tables`, with `rate` [lag] = alpha h_n.

    C_MD - C_GLD is smoothed first: it is replaced by the change that a Newton step would make.
    """
    smoothed = newton_step(linear, tables, run, posteriors)

    def moved(old: Array, new: Array) -> Array:
        slope = np.diff((new - old) @ linear.model.jacobian.T, prepend=0)
        return np.asarray(old - rate * linear.target.dt / 2 * slope)

    effective = moved(linear.effective(tables), linear.effective(smoothed))
    return linear.assemble(effective, moved(tables.pair, smoothed.pair))


def _stable_alpha(linear: Linearisation) -> float:
    """0.3 of a full step 1/dt, or less where the VACF decays so slowly that this overshoots."""
    response = np.diff(linear.model.jacobian[:, 1], prepend=0) / 2
    gain = np.abs(np.fft.rfft(response, 8 * linear.lags)).max()
    return float(min(0.3, 1.5 / gain) / linear.target.dt)
