"""The dilute limit: each bin is an isolated pair, inverted through its Volterra equation."""

import numpy as np

from ..._model.arrays import Array
from .inverse import correlation_of
from .linearisation import Linearisation, sum_and_difference
from .pair_regression import PairRegression
from .projection import Estimate
from .residuals import NormalisedCorrelations

_GAUSS_NEWTON_STEPS = 6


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
