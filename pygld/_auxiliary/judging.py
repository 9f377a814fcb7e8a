"""What all fits of auxiliary variables share: their record, and how they judge a run and end."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._correlation.views import measurement_of, view_of
from .._errors import InputError
from .._fit.interface import MemoryFit, Outcome, Problem, digest
from .._fit.results import Iteration
from .._fit.settings import Settings
from .._fit.verdict import compare, decided_by, unfitted_rows, with_advice
from .._model.comparison import Comparison, overall_verdict
from .._model.forces import ForceField, Structure
from .._observables.base import Cause, Measurement
from .._observables.bonded import BONDED
from .._observables.currents import CURRENTS
from .._observables.transport import TRANSPORT, unsettled_diffusion
from .._potential.checks import structure_warnings
from .._simulation.runs import Run, Trial
from . import report
from .error_bands import memory_kernel
from .memory import AuxiliaryMemory
from .model import AuxiliaryModel
from .pair_target import PairData
from .self_response import MOST_MODES

Iterations = Sequence[Iteration[AuxiliaryModel]]
_TEMPERATURE = 0.006  # a time step that surely misses it by more is shortened
_MOST_REFINEMENT = 4


class JudgedFit(MemoryFit[AuxiliaryModel]):
    """A fit that has converged if its fresh run misses no binding row of the verdict."""

    method = AuxiliaryMemory.name
    methods = (method,)
    memory_kernel = staticmethod(memory_kernel)
    options = ("modes", "data", "force_field")
    newton_inversion = True
    headline = staticmethod(report.headline)
    convergence = staticmethod(report.convergence)

    def __init__(self, problem: Problem, *, pair_memory: bool, most_runs: int) -> None:
        super().__init__(problem)
        self.most_runs = min(most_runs, problem.settings.max_iterations or most_runs)
        self._target, self._settings = problem.target, problem.settings
        self.chosen_step = self._settings.dt
        self._md = PairData(self._target)
        self._unfitted = unfitted_rows(
            pair_memory=pair_memory, forces=problem.inverts, momentum=self.memory.momentum
        )

    @abstractmethod
    def _is_complete(self, done: Iterations) -> bool:
        """Whether another run would be of no use."""

    def _remarks(
        self, done: Iterations, final: Iteration[AuxiliaryModel], structure: Structure
    ) -> list[str]:
        """Its own warnings."""
        return []

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.method != "newton":
            raise InputError(
                f"the method {settings.method} fits a table: leave it out, or use --memory table"
            )
        if (settings.modes or 0) > MOST_MODES:
            raise InputError(f"the fit takes up to {MOST_MODES} modes: give fewer (--modes)")

    def record(self, target: Measurement) -> dict[str, Any]:
        forces = self.problem.forces
        return {
            "dt": self._settings.dt,
            "modes": self._settings.modes,
            "species": ", ".join(target.species),
            "transport": digest(target.get(TRANSPORT) or (), "t msd"),
            "currents": digest([target.get(CURRENTS)], "k longitudinal transverse"),
            "molecules": digest([target.get(BONDED)], "counts"),
            "force_field": forces.digest() if isinstance(forces, ForceField) else None,
        }

    def finished(self, done: Iterations) -> bool:
        return len(done) >= self.most_runs or self._is_complete(done)

    def judge(self, index: int, trial: Trial, run: Run) -> Iteration[AuxiliaryModel]:
        seen, model = run.measured, trial.memory.model
        noise = trial.memory.temperature_error(
            self._target, self.problem.system, run.steps * trial.timestep
        )
        case = self.problem.case(seen, run.steps, noise)
        rows = compare(case, self._unfitted, replace(trial, steps=run.steps).cure)
        binding = [row for row in rows if row.binding]
        md, gld = self._md, PairData(seen)
        usable = np.isfinite(md.error + gld.error)

        def rms(difference: np.ndarray) -> float:
            weights = usable / np.maximum(md.error, 1e-3) ** 2
            squares = np.mean(difference**2, axis=-1)
            return float(np.sqrt(np.average(squares, weights=weights))) if usable.any() else 0.0

        return Iteration(
            index=index,
            kernel=model,
            correlations=view_of(seen),
            steps=run.steps,
            residual=max(abs(row.deviation) / row.tolerance for row in binding),
            within_errors=all(row.met for row in binding),
            vacf_rms=float(np.sqrt(np.mean((gld.vacf - md.vacf) ** 2))),
            cross_rms=rms(gld.cross - md.cross),
            auto_rms=rms(gld.auto - md.auto),
            temperature_ratio=seen.kT / self._target.kT,
            lowest_eigenvalue=run.lowest_eigenvalue,
            indefinite_steps=run.indefinite_steps,
            diffusion=run.diffusion,
            timestep=trial.timestep,
            comparison=rows,
            _summary=report.summary(rows),
        )

    def conclude(
        self,
        done: Iterations,
        final: Iteration[AuxiliaryModel],
        structure: Structure,
        rng: np.random.Generator,
    ) -> Outcome[AuxiliaryModel]:
        structural = decided_by(final.comparison, Cause.FORCES)
        off = [row for row in final.comparison if not (row.met or row.binding or row in structural)]
        found = [f"in the fresh run, {with_advice(off)}"] * bool(off) + unsettled_diffusion(
            self._target
        )
        run, met = measurement_of(final.correlations), all(row.met for row in structural)
        found += structure_warnings(self._target, structure, run, met=met)
        found[:0] = self._failures(done, [row for row in final.comparison if row.binding])
        return Outcome(final.within_errors, None, found + self._remarks(done, final, structure))

    def _failures(self, done: Iterations, rows: Sequence[Comparison]) -> list[str]:
        """The warning for a verdict that is missed or inconclusive."""
        verdict = overall_verdict(rows)
        rows = [row for row in rows if row.verdict == verdict]
        if verdict == "inconclusive":
            return [f"the verdict is inconclusive: in the fresh run, {with_advice(rows)}"]
        if verdict == "missed" and not self._is_complete(done):
            cure = "repeat the command with a higher --max-iterations, since the fit was cut short"
            rows = [replace(row, advice=cure) for row in rows]
        failure = f"the fit did NOT converge: in the fresh run, {with_advice(rows)}"
        return [f"{failure}. The best model is kept"] * (verdict == "missed")


def refined_substeps(needed: float, done: Iterations, dt: float) -> int:
    """Time steps to a frame `dt`: those `needed`, or more if the temperature was off."""
    count = max(math.ceil(needed - 0.05), 1)
    if not done:
        return count
    first, last = (round(dt / (it.timestep or dt)) for it in (done[0], done[-1]))
    # One run is too noisy to tell a step that just misses, so all at that step are averaged.
    runs = [it.comparison for it in done if it.timestep == done[-1].timestep]
    deviations, errors = np.transpose(
        [[(row.deviation, row.error) for row in decided_by(rows, Cause.TIME_STEP)] for rows in runs]
    )
    weights = np.maximum(errors, 1e-9) ** -2  # [species, run]
    means, totals = np.average(deviations, axis=1, weights=weights, returned=True)
    excess = np.max(np.abs(means) - 2 * totals**-0.5) / _TEMPERATURE
    if excess > 1:  # the error of the temperature grows with the square of the step
        last = min(math.ceil(last * math.sqrt(1.5 * excess)), 2 * last, _MOST_REFINEMENT * first)
    return max(count, last)


def last_unless_beaten(
    last: Iteration[AuxiliaryModel], rivals: Iterations
) -> Iteration[AuxiliaryModel]:
    """The `last`, unless one of its `rivals` is clearly better, and so not just luckier."""
    rival = min(rivals, key=distance)
    return rival if distance(last) > 1.5 * distance(rival) + 1 else last


def distance(iteration: Iteration[AuxiliaryModel]) -> float:
    """The sum of the squared deviations, each in its tolerance or in three errors of the run."""
    causes = Cause.TIME_STEP, Cause.SELF_MEMORY, Cause.PAIR_MEMORY, Cause.MOMENTUM
    rows = decided_by(iteration.comparison, *causes)
    return sum(
        (row.deviation / max(row.tolerance, 3 * row.run_error)) ** 2 for row in rows if row.binding
    )
