"""What the iterative methods share. They decide from the iterations so far alone."""

from collections.abc import Sequence
from typing import Protocol

from ..._model.correlations import Correlations
from ..._model.kernel import Kernel
from ..._model.results import Iteration
from ..._model.runs import Run
from .projection import Estimate

Iterations = Sequence[Iteration[Kernel]]
_LOW_EIGENVALUE = 0.02  # of the self part: a run that sees less is about to lose positivity


class Method(Protocol):
    """`iterations` is the default limit, and `run_share` the length of a run over the default."""

    iterations: int
    run_share: float

    def step(self, done: Iterations) -> Estimate:
        """The tables to run next."""

    def may_stop(self, done: Iterations) -> bool:
        """Whether to stop after a run that is within the error bars."""


def correlations_of(run: Iteration[Kernel] | Run) -> Correlations:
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
