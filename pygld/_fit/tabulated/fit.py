"""The tabulated model as a `MemoryFit`."""

import math
from collections.abc import Sequence

import numpy as np

from ..._errors import InputError
from ..._model.correlations import Correlations
from ..._model.kernel import Kernel
from ..._model.numbers import ball_volume
from ..._model.results import Iteration
from ..._model.runs import Run, Structure, Trial
from ..._model.settings import PARTS, Settings
from ..._model.system import System
from ..interface import Verdict
from .diagnostics import diagnostics, noisy_runs
from .error_bands import standard_errors
from .problem import Fit
from .residuals import Features, rms_difference
from .schedule import Schedule

_IMRV_SHARE = 0.5  # of the default steps: its small updates average over several runs
_OVERSAMPLING = 4  # a run has this many times the target's data, where the budget allows
_BUDGET = (1e6, 3e7)  # particle steps of one run, at up to 64 lags


class TableFit:
    """`interacting` says that the particles have a pair potential."""

    def __init__(
        self, target: Correlations, settings: Settings, system: System, *, interacting: bool
    ) -> None:
        parts = PARTS.index(settings.parts)
        if not np.isfinite(Features.of(target, parts).pair_error).any():
            parts = 0
        if settings.self_kernel is not None and not parts:
            raise InputError(
                "with self_kernel fixed and no pair correlations, there is nothing to fit"
            )
        self.target, self.settings = target, settings
        self.problem = Fit(target, parts, settings.self_kernel)
        self.steps = settings.steps or default_steps(target, system)
        # For free particles the inverse is exact, and an iteration could only add noise.
        free = not (parts or interacting)
        direct = settings.method == "volterra" or (free and settings.start is None)
        self.schedule = Schedule(self.problem, settings, direct)

    def describe(self) -> str:
        return (
            f"{self.settings.method}: {self.problem.lags} lags of {self.target.dt:g} and "
            f"{self.problem.nodes.size} distances; GLD runs of {self.steps} steps"
        )

    def propose(
        self, done: Sequence[Iteration[Kernel]], structure: Structure, runaways: int
    ) -> Trial[Kernel]:
        kernel = self.schedule.next_kernel(done, structure.configurations, runaways)
        short = self.schedule.imrv and self.schedule.limit and self.settings.steps is None
        return Trial(kernel, round(_IMRV_SHARE * self.steps) if short else self.steps, kernel.dt)

    def finished(self, done: Sequence[Iteration[Kernel]]) -> bool:
        return self.schedule.finished(done)

    def best(self, done: Sequence[Iteration[Kernel]]) -> Iteration[Kernel]:
        return self.schedule.best(done)

    def retest(self, chosen: Iteration[Kernel]) -> Trial[Kernel]:
        return Trial(chosen.kernel, self.steps, chosen.kernel.dt)

    def judge(self, index: int, trial: Trial[Kernel], run: Run) -> Iteration[Kernel]:
        target, seen = self.target, run.correlations
        difference = self.problem.measured - Features.of(seen, self.problem.parts)
        residual, odds = difference.misfit(self.problem.model.noise, self.settings.tolerance)
        return Iteration(
            index=index,
            kernel=trial.memory,
            correlations=seen,
            steps=run.steps,
            residual=residual,
            within_errors=odds <= 1,
            vacf_rms=float(np.sqrt(np.mean((seen.vacf - target.vacf) ** 2)) / target.vacf[0]),
            cross_rms=rms_difference(target, seen, "cross"),
            auto_rms=rms_difference(target, seen, "auto"),
            temperature_ratio=seen.kT / target.kT,
            lowest_eigenvalue=run.lowest_eigenvalue,
            indefinite_steps=run.indefinite_steps,
            diffusion=run.diffusion,
        )

    def conclude(
        self,
        done: Sequence[Iteration[Kernel]],
        final: Iteration[Kernel],
        structure: Structure,
        rng: np.random.Generator,
    ) -> Verdict[Kernel]:
        settings, fit = self.settings, self.problem
        chosen = done[final.index] if done else None
        error = standard_errors(fit, final.kernel, final.correlations, final.index > 0, rng)
        # Two runs of a good kernel differ by chance, so the fresh one may be a little worse.
        met = final.within_errors or bool(
            chosen and chosen.within_errors and final.residual < 1.25 * chosen.residual
        )
        converged = not final.indefinite_steps and (met or settings.method == "volterra")
        found = diagnostics(self.target, structure, final, error)
        if final.index:
            last = Features.of(done[final.index - 1].correlations, fit.parts)
            found += filter(None, [noisy_runs(fit.measured, last, settings.tolerance)])
        miss = f"the fresh run misses the target by {final.residual:.2f} error bars"
        if not converged:
            cure = "allow more iterations or a wider tolerance, or " if done else ""
            found.insert(
                0,
                f"the fit did NOT converge: {miss if not met else 'its kernel is not positive'}. "
                f"The best model is kept; {cure}see the report for where it fails",
            )
        elif not met:
            found.insert(0, f"{miss}: the dilute limit does not hold; use the method newton")
        if not fit.parts and self.target.r.size and settings.parts != "self":
            found.append("no bin of the target has usable data, so the model has no pair memory")
        return Verdict(converged, error, found)


def default_steps(target: Correlations, system: System) -> int:
    """Enough steps that a run's noise adds little to the target's."""
    features = Features.of(target, 1)
    lags = features.vacf.size
    # Bartlett: n samples of a correlation have the variance sum(c^2) / n, summed over +-t.
    memory = 1 + 2 * float(features.vacf @ features.vacf)
    worth = memory / (target.dimension * features.vacf_error**2)
    usable = np.isfinite(features.pair_error[0])
    if usable.any() and target.r_edges is not None:
        neighbours = target.density * np.diff(ball_volume(target.r_edges, target.dimension))
        worth = np.median(memory / (neighbours * features.pair_error[0] ** 2)[usable])
    least, most = np.array(_BUDGET) * min(1, 64 / lags)
    steps = np.clip(_OVERSAMPLING * worth, least, most) / system.particles
    return 100 * math.ceil(max(steps, 20 * lags) / 100)
