"""The methods that estimate the next tables, from the iterations so far alone.

In the dilute limit, each bin is an isolated pair, and is inverted through its Volterra equation.
`Newton` and `Imrv` start there.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._correlation.views import Correlations
from .._fit.results import Iteration
from .._model.numbers import Array
from .inverse import correlation_of, kernel_of
from .kernel import Kernel
from .linearisation import Linearisation, sum_and_difference
from .pair_regression import PairRegression
from .projection import Estimate
from .regression import Posterior, self_posterior
from .residuals import NormalisedCorrelations
from .spectrum import Tables

Iterations = Sequence[Iteration[Kernel]]
_LOW_EIGENVALUE = 0.02  # of the self part: a run that sees less is about to lose positivity
_GAUSS_NEWTON_STEPS = 6
_SWEEPS = 2


class Method(Protocol):
    """`iterations` is the default limit, and `run_share` the length of a run over the default."""

    iterations: int
    run_share: float

    def step(self, done: Iterations) -> Estimate:
        """The tables to run next."""

    def may_stop(self, done: Iterations) -> bool:
        """Whether to stop after a run that is within the error bars."""


def correlations_of(run: Iteration[Kernel]) -> Correlations:
    """A table has one species, and so its runs are no mixtures."""
    assert isinstance(run.correlations, Correlations)
    return run.correlations


def safely_positive(iteration: Iteration[Kernel]) -> bool:
    """Whether the memory matrix kept a margin throughout the run."""
    return not iteration.indefinite_steps and iteration.lowest_eigenvalue > _LOW_EIGENVALUE


def best_of(done: Iterations) -> Iteration[Kernel]:
    """The latest positive iteration that is, within its noise, as good as any."""
    positive = [iteration for iteration in done if not iteration.indefinite_steps] or done[-1:]
    least = min(iteration.residual for iteration in positive)
    return [iteration for iteration in positive if iteration.residual <= 1.1 * least][-1]


def dilute_limit(linear: Linearisation) -> Estimate:
    """The tables under which v1 + v2 and v1 - v2 of each pair move like free particles."""
    model, fixed = linear.model, linear.fixed_ks
    effective = model.kernel if fixed is None else fixed[: linear.lags]
    alone = correlation_of(effective)
    wanted = linear.wanted.pair.copy()
    if fixed is not None:  # the one neighbour must then explain all that Ks misses of the VACF
        wanted[1] += linear.wanted.vacf - alone

    def residual(pair: Array) -> NormalisedCorrelations:
        plus, minus = correlation_of(effective + sum_and_difference(linear.bin_mean @ pair))
        reached = np.stack([(plus - minus) / 2, (plus + minus) / 2 - alone])
        return NormalisedCorrelations(0 * alone, np.inf, wanted - reached, linear.wanted.pair_error)

    def misfit(pair: Array) -> float:
        return residual(pair).misfit(model.noise)[0]

    pair, posteriors = np.zeros((2, linear.parts, linear.nodes.size, linear.lags)), []
    for step in range(_GAUSS_NEWTON_STEPS if linear.parts else 0):
        regression = PairRegression(linear, pair, residual(pair))
        if step in (0, _GAUSS_NEWTON_STEPS // 2):
            posteriors = regression.posteriors()
        change, bound = regression.solve(posteriors) - pair, 1.1 * misfit(pair)
        trials = (pair + length * change for length in (1, 0.5, 0.25))
        pair = next((trial for trial in trials if misfit(trial) < bound), pair)
    return linear.estimate(linear.assemble(effective, pair), posteriors)


class Newton:
    """Regularised Newton steps: a many-body run's residual, with the dilute limit's Jacobian."""

    iterations, run_share = 8, 1.0

    def __init__(self, linear: Linearisation) -> None:
        self._linear = linear

    def step(self, done: Iterations) -> Estimate:
        # After a step that made things worse, go back and take half of it.
        linear, base = self._linear, best_of(done)
        tables, length = linear.tables(base.kernel), 0.5 ** (done[-1].index - base.index)
        residual = linear.residual(correlations_of(base))
        posteriors = PairRegression(linear, tables.pair, residual).posteriors()
        stepped = newton_step(linear, tables, correlations_of(base), posteriors, length)
        return linear.estimate(stepped, posteriors)

    def may_stop(self, done: Iterations) -> bool:
        return done[-1].residual < 1 or done[-1].residual > 0.8 * done[-2].residual


def newton_step(
    linear: Linearisation,
    tables: Tables,
    run: Correlations,
    posteriors: Sequence[Posterior],
    length: float = 1.0,
) -> Tables:
    """The tables that remove the share `length` of the residual of a `run` with `tables`."""
    seen = NormalisedCorrelations.of(run, linear.parts)
    # The effective kernel moves by the difference of the exact inverses of the two VACFs, without
    # the frequencies at which that is only the run's noise.
    change = linear.model.jacobian @ (kernel_of(linear.wanted.vacf) - kernel_of(seen.vacf))
    step = self_posterior(linear.model, seen.vacf_error).solve(change[None])[0]
    pair = PairRegression(linear, tables.pair, linear.wanted - seen).solve(posteriors)
    return linear.assemble(
        linear.effective(tables) + length * step, tables.pair + length * (pair - tables.pair)
    )


class Imrv:
    """Iterative memory reconstruction with the velocity autocorrelation (IMRV).

    This is the update of Jung, Hanke and Schmid, Soft Matter 14, 9368 (2018), for each table:

        K(t) += h_n(t) [phi(C_MD) - phi(C_GLD)],    phi(C) = -alpha M^2 / kT [C(t + dt) - C(t)] / dt

    The filter h_n(t) = clip(1 - t / t_cor + n / 2, 0, 1) opens by t_cor / 2 in each iteration n. A
    sweep ends when it has passed the last lag.
    """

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
