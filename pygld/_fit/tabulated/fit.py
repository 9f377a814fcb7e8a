"""The tabulated model as a `MemoryFit`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..._model.configuration import Configuration
from ..._model.correlations import Correlations
from ..._model.kernel import Kernel
from ..._model.numbers import ball_volume
from ..._model.results import Iteration
from ..._model.runs import Run, Structure, Trial
from ..._model.settings import PARTS, Settings
from ..._model.system import System
from ..._positivity.matrix import MemoryMatrix
from ..comparison import compare
from ..interface import Verdict
from .error_bands import standard_errors
from .imrv import Imrv
from .linearisation import Linearisation
from .method import Iterations, Method, best_of, correlations_of, safely_positive
from .newton import Newton
from .projection import Diverged, project
from .residuals import NormalisedCorrelations, rms_difference
from .verdict import verdict
from .volterra import dilute_limit

# The lowest eigenvalue of the memory matrix that a kernel must keep, over its self part. Each run
# that comes close to losing positivity widens it by a step.
_MARGIN, _MARGIN_STEP, _WIDEST_MARGIN = 0.25, 0.15, 0.85
_OVERSAMPLING = 4  # a run has this many times the target's data, where the budget allows
_BUDGET = (1e6, 3e7)  # particle steps of one run, at up to 64 lags


class TableFit:
    """`interacting` says that the particles have a pair potential."""

    def __init__(
        self, target: Correlations, settings: Settings, system: System, *, interacting: bool
    ) -> None:
        parts = PARTS.index(settings.parts)
        if not np.isfinite(NormalisedCorrelations.of(target, parts).pair_error).any():
            parts = 0
        if settings.self_kernel is not None and not parts:
            raise InputError(
                "with self_kernel fixed and no pair correlations, there is nothing to fit"
            )
        self.target, self.settings = target, settings
        self._linear = Linearisation(target, parts, settings.self_kernel)
        self._method = self._method_in(self._linear)
        self._matrices: list[MemoryMatrix] = []
        self._steps = settings.steps or default_steps(target, system)
        # For free particles the inverse is exact, and an iteration could only add noise.
        exact = not (parts or interacting) and settings.start is None
        direct = settings.method == "volterra" or exact
        self._limit = 0 if direct else settings.max_iterations or self._method.iterations

    def describe(self) -> str:
        return (
            f"{self.settings.method}: {self._linear.lags} lags of {self.target.dt:g} and "
            f"{self._linear.nodes.size} distances; GLD runs of {self._steps} steps"
        )

    def propose(self, done: Iterations, structure: Structure, runaways: int) -> Trial[Kernel]:
        kernel = self._next_kernel(done, structure.configurations, runaways)
        share = self._method.run_share if self._limit and self.settings.steps is None else 1
        return Trial(kernel, round(share * self._steps), kernel.dt)

    def finished(self, done: Iterations) -> bool:
        return len(done) >= self._limit or self._settled(done) or self._stalled(done)

    def best(self, done: Iterations) -> Iteration[Kernel]:
        return done[-1] if self._settled(done) else best_of(done)

    def retest(self, chosen: Iteration[Kernel]) -> Trial[Kernel]:
        return Trial(chosen.kernel, self._steps, chosen.kernel.dt)

    def judge(self, index: int, trial: Trial[Kernel], run: Run) -> Iteration[Kernel]:
        target, seen, linear = self.target, correlations_of(run), self._linear
        difference = linear.measured - NormalisedCorrelations.of(seen, linear.parts)
        residual, over_chance = difference.misfit(linear.model.noise, self.settings.tolerance)
        rows = compare(target, seen, tolerance=self.settings.tolerance)
        return Iteration(
            index=index,
            kernel=trial.memory,
            correlations=seen,
            steps=run.steps,
            residual=residual,
            within_errors=over_chance <= 1,
            vacf_rms=float(np.sqrt(np.mean((seen.vacf - target.vacf) ** 2)) / target.vacf[0]),
            cross_rms=rms_difference(target, seen, "cross"),
            auto_rms=rms_difference(target, seen, "auto"),
            temperature_ratio=seen.kT / target.kT,
            lowest_eigenvalue=run.lowest_eigenvalue,
            indefinite_steps=run.indefinite_steps,
            diffusion=run.diffusion,
            timestep=trial.timestep,
            comparison=tuple(replace(row, binding=False) for row in rows),
        )

    def conclude(
        self,
        done: Iterations,
        final: Iteration[Kernel],
        structure: Structure,
        rng: np.random.Generator,
    ) -> Verdict[Kernel]:
        linear = self._self_only if self._lacks_pairs(final) else self._linear
        error = standard_errors(linear, final.kernel, correlations_of(final), final.index > 0, rng)
        cut_short = bool(done) and not (self._settled(done) or self._stalled(done))
        return verdict(self._linear, self.settings, structure, done, final, error, cut_short)

    def _next_kernel(
        self, done: Iterations, samples: Sequence[Configuration], runaways: int
    ) -> Kernel:
        """A positive kernel. Where pair memory cannot be kept stable, it is given up for good."""
        linear = self._linear
        near_misses = 2 * runaways + sum(not safely_positive(iteration) for iteration in done)
        margin = min(_MARGIN + _MARGIN_STEP * near_misses, _WIDEST_MARGIN)
        if linear.parts and not self._matrices:
            built = [MemoryMatrix(sample, linear.nodes, linear.parts) for sample in samples]
            self._matrices = [matrix for matrix in built if matrix.distances.size]
        if not linear.parts or linear.fixed_ks is not None:
            return self._projected(linear, self._method, done, margin)
        if margin < _WIDEST_MARGIN and not any(map(self._lacks_pairs, done)):
            with suppress(Diverged):
                return self._projected(linear, self._method, done, margin)
        return self._projected(self._self_only, self._method_in(self._self_only), done, margin)

    def _projected(
        self, linear: Linearisation, method: Method, done: Iterations, margin: float
    ) -> Kernel:
        estimate = method.step(done) if done else dilute_limit(linear)
        if not done and self.settings.start is not None:
            estimate = replace(estimate, tables=linear.tables(self.settings.start))
        return linear.kernel(project(estimate, self._matrices if linear.parts else [], margin))

    def _method_in(self, linear: Linearisation) -> Method:
        if self.settings.method == "imrv":
            return Imrv(linear, self.settings.alpha, self.settings.t_cor)
        return Newton(linear)

    @cached_property
    def _self_only(self) -> Linearisation:
        return Linearisation(self.target, 0)

    def _lacks_pairs(self, iteration: Iteration[Kernel]) -> bool:
        return bool(self._linear.parts) and iteration.kernel.r is None

    def _settled(self, done: Iterations) -> bool:
        if len(done) < 2 or not (done[-1].within_errors and safely_positive(done[-1])):
            return False
        return self._method.may_stop(done)

    def _stalled(self, done: Iterations) -> bool:
        """Self memory cannot meet the pair correlations, so it ends once the VACF gains little."""
        if len(done) < 2 or not self._lacks_pairs(done[-2]):
            return False
        return done[-1].vacf_rms > 0.9 * done[-2].vacf_rms and self._method.may_stop(done)


def default_steps(target: Correlations, system: System) -> int:
    """Enough steps that a run's noise adds little to the target's."""
    measured = NormalisedCorrelations.of(target, 1)
    lags = measured.vacf.size
    # By Bartlett's formula, n samples of a correlation c have the variance sum(c^2) / n, summed
    # over positive and negative lags. So the error bars tell how many samples the target holds.
    squares = 1 + 2 * float(measured.vacf @ measured.vacf)
    samples = squares / (target.dimension * measured.vacf_error**2)
    usable = np.isfinite(measured.pair_error[0])
    if usable.any() and target.r_edges is not None:
        neighbours = target.density * np.diff(ball_volume(target.r_edges, target.dimension))
        samples = np.median(squares / (neighbours * measured.pair_error[0] ** 2)[usable])
    least, most = np.array(_BUDGET) * min(1, 64 / lags)
    steps = np.clip(_OVERSAMPLING * samples, least, most) / system.particles
    return 100 * math.ceil(max(steps, 20 * lags) / 100)
