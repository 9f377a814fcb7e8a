"""Each method's course: which kernel to try next, when to stop, and which one to keep.

All of it follows from the iterations so far, so a resumed loop takes the same path.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._model.configuration import Configuration
from ..._model.kernel import Kernel
from ..._model.results import Iteration
from ..._model.settings import Settings
from ..._positivity.matrix import MemoryMatrix
from .problem import Fit
from .regression import Posterior

_MARGIN = 0.25  # of the self part, kept in the sampled configurations
_CLOSE_CALL = 0.02  # a run that sees a lower eigenvalue widens the margin
_NEWTON_RUNS = 8
_SWEEPS = 2


class Schedule:
    """`direct` says that the first kernel is the result, with no many-body iteration."""

    def __init__(self, fit: Fit, settings: Settings, direct: bool) -> None:
        self.fit, self.settings = fit, settings
        self.imrv = settings.method == "imrv"
        self._matrices: list[MemoryMatrix] = []
        self._smoothing: list[Posterior] = []  # IMRV keeps that of its first run
        self._t_cor = settings.t_cor or fit.target.dt
        # The filter's edge moves on by t_cor / 2 in an iteration. One more run tests the last step.
        self._sweep = math.ceil(2 * fit.lags * fit.target.dt / self._t_cor - 1e-9)
        default = _SWEEPS * self._sweep + 1 if self.imrv else _NEWTON_RUNS
        self.limit = 0 if direct else settings.max_iterations or default

    def next_kernel(
        self, done: Sequence[Iteration[Kernel]], samples: Sequence[Configuration], runaways: int
    ) -> Kernel:
        fit, settings = self.fit, self.settings
        if not done:
            step = fit.dilute() if settings.start is None else fit.resume_from(settings.start)
        elif self.imrv:
            n, t = (len(done) - 1) % self._sweep, np.arange(fit.lags) * fit.target.dt
            window = np.clip(1 - t / self._t_cor + n / 2, 0, 1)
            alpha = settings.alpha or fit.stable_alpha()
            self._smoothing = self._smoothing or fit.posteriors(
                done[0].kernel, done[0].correlations
            )
            step = fit.imrv(done[-1].kernel, done[-1].correlations, self._smoothing, window, alpha)
        else:
            # After a step that made things worse, go back and take half of it.
            base = self.best(done)
            run, length = (base.kernel, base.correlations), 0.5 ** (done[-1].index - base.index)
            step = fit.newton(*run, fit.posteriors(*run), length)
        close_calls = 2 * runaways + sum(not _safe(iteration) for iteration in done)
        self._matrices = self._matrices or fit.matrices(samples)
        return fit.guarded(step, self._matrices, min(_MARGIN + 0.15 * close_calls, 0.85))

    def settled(self, done: Sequence[Iteration[Kernel]]) -> bool:
        """Whether the last run is within the error bars, and the method has had its turn."""
        if len(done) < 2 or not (done[-1].within_errors and _safe(done[-1])):
            return False
        if self.imrv:
            return (len(done) - 1) % self._sweep == 0
        return done[-1].residual < 1 or done[-1].residual > 0.8 * done[-2].residual

    def finished(self, done: Sequence[Iteration[Kernel]]) -> bool:
        return len(done) >= self.limit or self.settled(done)

    def best(self, done: Sequence[Iteration[Kernel]]) -> Iteration[Kernel]:
        """The latest positive one that is, within its noise, as good as any."""
        if self.settled(done):
            return done[-1]
        positive = [iteration for iteration in done if not iteration.indefinite_steps] or done[-1:]
        least = min(iteration.residual for iteration in positive)
        return [iteration for iteration in positive if iteration.residual <= 1.1 * least][-1]


def _safe(iteration: Iteration[Kernel]) -> bool:
    return not iteration.indefinite_steps and iteration.lowest_eigenvalue > _CLOSE_CALL
