"""Regularised Newton steps: the residual of a many-body run, with the dilute limit's Jacobian."""

from collections.abc import Sequence

from ..._model.correlations import Correlations
from ..._positivity.tables import Tables
from .inverse import kernel_of
from .linearisation import Linearisation
from .method import Iterations, best_of, correlations_of
from .pair_regression import PairRegression
from .projection import Estimate
from .regression import Posterior, self_posterior
from .residuals import NormalisedCorrelations


class Newton:
    """The default `Method`."""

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
