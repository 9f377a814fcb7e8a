"""How far the tables of the known model's fit may scatter by chance, from a bootstrap."""

import functools
from dataclasses import replace

import numpy as np
from known_model import precise_target
from scipy.stats import chi2

from pygld._table.linearisation import Linearisation
from pygld._table.methods import dilute_limit
from pygld._table.pair_regression import PairRegression
from pygld._table.residuals import NormalisedCorrelations


@functools.cache
def _resampled_tables():
    """The change of each table with 200 bootstrap samples of the precise target."""
    c, rng = precise_target(), np.random.default_rng(2)
    linear, blocks = Linearisation(c, 2), len(c.blocks)
    estimate, changes = dilute_limit(linear), []
    for counts in rng.multinomial(blocks, np.full(blocks, 1 / blocks), 200):
        noise = NormalisedCorrelations.of(c.reweighted(counts), 2) - linear.measured
        pair = PairRegression(linear, estimate.tables.pair, noise).response(estimate.pair)
        ks = np.linalg.solve(linear.model.jacobian, noise.vacf)
        changes.append(linear.kernel(replace(estimate.tables, ks=ks, pair=pair)))
    return changes


def chance_range(*names, fits=1):
    """Where the rms over these tables of |error| / |band| lies in 399 of 400 cases.

    The errors of a table's entries are correlated. With their covariance C, the squared norm is
    close to chi-squared with (tr C)^2 / tr C^2 degrees of freedom (Satterthwaite).
    """
    samples = [[getattr(k, name).ravel() for k in _resampled_tables()] for name in names]
    covariances = [np.cov(sample, rowvar=False) for sample in samples]
    degrees = fits * len(names) / np.mean([np.sum(c**2) / np.trace(c) ** 2 for c in covariances])
    return np.sqrt(chi2.ppf([1 / 800, 799 / 800], degrees) / degrees)
