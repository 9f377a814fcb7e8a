"""The tabulated model as a `MemoryFit`."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._correlation.views import Correlations, species_view
from .._errors import InputError
from .._fit.interface import MemoryFit, Outcome, Problem, digest
from .._fit.results import Iteration
from .._fit.settings import METHODS, Settings
from .._fit.verdict import compare
from .._io.files import StrPath
from .._model.configuration import Configuration
from .._model.forces import Structure
from .._model.numbers import require_count
from .._observables.base import Measurement
from .._simulation.runs import Run, Trial
from . import report
from .error_bands import memory_kernel, standard_errors
from .file import read_kernel
from .kernel import Kernel
from .linearisation import Linearisation
from .memory import TableMemory, default_steps
from .methods import (
    Imrv,
    Iterations,
    Method,
    Newton,
    best_of,
    correlations_of,
    dilute_limit,
    safely_positive,
)
from .positivity import MemoryMatrix
from .projection import Diverged, project
from .residuals import NormalisedCorrelations, rms_difference
from .spectrum import self_is_positive
from .verdict import outcome

# The lowest eigenvalue of the memory matrix that a kernel must keep, over its self part. Each run
# that comes close to losing positivity widens it by a step.
_MARGIN, _MARGIN_STEP, _WIDEST_MARGIN = 0.25, 0.15, 0.85
_MANY_LAGS = 300  # the cost of a run grows with their square
_KERNEL = "dt ks r kp_par dks_par kp_perp dks_perp"  # the fields that enter its digest


class TableFit(MemoryFit[Kernel]):
    memory = TableMemory
    options = ("self_kernel", "start", "alpha", "t_cor")
    methods = METHODS
    newton_inversion = False
    memory_kernel = staticmethod(memory_kernel)
    headline = staticmethod(report.headline)
    details = staticmethod(report.details)
    sections = staticmethod(report.sections)
    convergence = staticmethod(report.convergence)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.target = target = species_view(problem.target)
        self.settings = settings = problem.settings
        self.method = settings.method
        self._self_kernel = _given_kernel(settings.self_kernel, "self_kernel", target)
        self._start = _given_kernel(settings.start, "start", target)
        require_count("steps", settings.steps, 4 * target.t.size)
        if target.t.size > _MANY_LAGS:
            logging.getLogger("pygld").warning(
                f"a table of {target.t.size - 1} lags may take minutes an iteration. --memory "
                "auxiliary fits so long a memory much faster, and its model runs faster too"
            )
        parts = settings.pair_parts
        if not np.isfinite(NormalisedCorrelations.of(target, parts).pair_error).any():
            parts = 0
        if self._self_kernel is not None and not self_is_positive(self._self_kernel.ks):
            raise InputError(
                "the spectrum of self_kernel is negative at some frequency (see pygld check); "
                "pygld reconstruct on the isolated particle's VACF gives a positive one"
            )
        if self._self_kernel is not None and not parts:
            raise InputError(
                "with self_kernel fixed and no pair correlations, there is nothing to fit"
            )
        self._linear = Linearisation(target, parts, self._self_kernel)
        self._method = self._method_in(self._linear)
        self._matrices: list[MemoryMatrix] = []
        self._steps = settings.steps or default_steps(target, problem.system)
        # For free particles the inverse is exact, and an iteration could only add noise.
        free = not (parts or problem.inverts) and problem.forces is None
        direct = settings.method == "volterra" or (free and self._start is None)
        self.most_runs = 0 if direct else settings.max_iterations or self._method.iterations

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.method != "imrv" and (wrong := settings.given("alpha", "t_cor")):
            raise InputError(f"{wrong[0]} belongs to the method imrv, not {settings.method}")
        if settings.method == "volterra" and settings.start is not None:
            raise InputError("the method volterra does not iterate, so it has no use for start")

    def record(self, target: Measurement) -> dict[str, Any]:
        return {
            "self_kernel": digest([self._self_kernel], _KERNEL),
            "start": digest([self._start], _KERNEL),
            "alpha": self.settings.alpha,
            "t_cor": self.settings.t_cor,
            "dt": target.dt,
        }

    def describe(self) -> str:
        return (
            f"{self.settings.method}: {self._linear.lags} lags of {self.target.dt:g} and "
            f"{self._linear.nodes.size} distances; GLD runs of {self._steps} steps"
        )

    def propose(self, done: Iterations, structure: Structure, runaways: int) -> Trial:
        kernel = self._next_kernel(done, structure.configurations, runaways)
        share = self._method.run_share if self.most_runs and self.settings.steps is None else 1
        return Trial(TableMemory(kernel), round(share * self._steps), kernel.dt, observables=())

    def finished(self, done: Iterations) -> bool:
        return len(done) >= self.most_runs or self._settled(done) or self._stalled(done)

    def best(self, done: Iterations) -> Iteration[Kernel]:
        return done[-1] if self._settled(done) else best_of(done)

    def retest(self, chosen: Iteration[Kernel]) -> Trial:
        return Trial(TableMemory(chosen.kernel), self._steps, chosen.kernel.dt)

    def judge(self, index: int, trial: Trial, run: Run) -> Iteration[Kernel]:
        target, seen, linear = self.target, species_view(run.measured), self._linear
        difference = linear.measured - NormalisedCorrelations.of(seen, linear.parts)
        residual, over_chance = difference.misfit(linear.model.noise, self.settings.tolerance)
        rows = compare(
            self.problem.case(run.measured, run.steps), self.problem.unfitted, trial.cure
        )
        iteration = Iteration(
            index=index,
            kernel=trial.memory.model,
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
        return replace(iteration, _summary=report.summary(iteration))

    def conclude(
        self,
        done: Iterations,
        final: Iteration[Kernel],
        structure: Structure,
        rng: np.random.Generator,
    ) -> Outcome[Kernel]:
        linear = self._self_only if self._lacks_pairs(final) else self._linear
        error = standard_errors(linear, final.kernel, correlations_of(final), final.index > 0, rng)
        cut_short = bool(done) and not (self._settled(done) or self._stalled(done))
        return outcome(self._linear, self.problem, structure, done, final, error, cut_short)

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
        if not done and self._start is not None:
            estimate = replace(estimate, tables=linear.tables(self._start))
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


def _given_kernel(
    source: Kernel | StrPath | None, name: str, target: Correlations
) -> Kernel | None:
    """The option `name`: a kernel, its file, or a model's folder."""
    if source is None:
        return None
    if not isinstance(kernel := source, Kernel):
        kernel = read_kernel(Path(kernel, TableMemory.file) if Path(kernel).is_dir() else kernel)
    if kernel.units != target.units or abs(kernel.dt / target.dt - 1) > 1e-6:
        raise InputError(
            f"{name} has dt = {kernel.dt:g} in {kernel.units} units, but the target has "
            f"dt = {target.dt:g} in {target.units} units: they must agree (see --dt)"
        )
    return kernel
