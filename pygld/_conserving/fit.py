"""The model that conserves momentum as a `MemoryFit`: a few rough runs, and then fine ones."""

import math
from dataclasses import replace

import numpy as np

from .._auxiliary.judging import Iterations, JudgedFit, last_unless_beaten, refined_substeps
from .._auxiliary.model import AuxiliaryModel
from .._errors import InputError
from .._fit.interface import Problem
from .._fit.results import Iteration
from .._fit.settings import Settings
from .._fit.verdict import decided_by
from .._model.forces import LONGER_STEP, Structure
from .._observables.base import Cause
from .._observables.currents import CURRENTS
from .._observables.molecular import relaxation_span
from .._observables.rdf import RDF
from .._observables.transport import SLOPE_VARIANCE
from .._observables.viscosity import has_viscosity, loses_momentum, needed_span, viscosity_of
from .._simulation.runs import Trial
from . import report
from .memory import ConservingMemory
from .updates import Updates

_ROUGH_RUNS, _FINE_RUNS = 4, (3, 7)  # of the fine ones, the fewest and the most
_STEPS = (1.0,) * _ROUGH_RUNS + (0.8, 0.8, 0.8, 0.6, 0.5, 0.4, 0.35)  # late ones average the noise
_SETTLED = 0.35  # of their accuracy: the fit ends when the VACF, D and the viscosity are so close
# By whether a run is fine: the relative errors of D, the viscosity and the temperature that it aims
# at, and its most work in steps of one particle. The measuring of a frame counts as a step.
_AIMS = {False: (0.025, 0.06, 0.008), True: (0.01, 0.025, 0.003)}
_WORK = {False: 5e6, True: 2e7}


class ConservingFit(JudgedFit):
    memory = ConservingMemory
    details = staticmethod(report.details)
    sections = staticmethod(report.sections)

    def __init__(self, problem: Problem) -> None:
        _require_whole_fluid(problem)
        super().__init__(problem, pair_memory=True, most_runs=_ROUGH_RUNS + _FINE_RUNS[1])
        self._updates = Updates(problem.target, problem.system, problem.settings.modes)
        windows = [each.window for each in self._updates.self_targets]
        self._diffusive = max(window.stop for window in windows)
        self._least_span = max(
            needed_span(problem.target), relaxation_span(problem.target), self._diffusive
        )
        self._span = max(self._least_span, *(window.last_time for window in windows))

    @classmethod
    def check(cls, settings: Settings) -> None:
        super().check(settings)
        if settings.parts != "both":
            raise InputError(
                "memory that conserves momentum acts between pairs alone: leave --parts out"
            )

    def describe(self) -> str:
        rates = self._updates.modes.rates
        return (
            f"auxiliary, with conserved momentum: {rates.size} modes with rates from "
            f"{rates[0]:.3g} to {rates[-1]:.3g}, and a range of {self._updates.nodes[-1]:.3g}; "
            "GLD runs"
        )

    def propose(self, done: Iterations, structure: Structure, runaways: int) -> Trial:
        fine = len(done) >= _ROUGH_RUNS
        if done:
            length = _STEPS[len(done)] * 0.5**runaways
            model = self._updates.step(done, structure, length, hold_shapes=fine)
        else:
            model = self._updates.first(structure)
        memory, dt = ConservingMemory(model), self.problem.target.dt
        if self.chosen_step is None:
            step = min(LONGER_STEP * structure.timestep, memory.longest_step(self.problem.system))
            substeps = refined_substeps(dt / step, done, dt) * 2**runaways
        else:
            substeps = round(dt / self.chosen_step)
        trial = self._trial(memory, substeps, fine=fine)
        # Nothing is fitted to the pair correlations, which are dear to measure.
        return replace(trial, stride=self.problem.target.t.size)

    def best(self, done: Iterations) -> Iteration[AuxiliaryModel]:
        return last_unless_beaten(done[-1], done[_ROUGH_RUNS:] or done)

    def retest(self, chosen: Iteration[AuxiliaryModel]) -> Trial:
        dt = self.problem.target.dt
        return self._trial(
            ConservingMemory(chosen.kernel), round(dt / (chosen.timestep or dt)), fine=True
        )

    def _is_complete(self, done: Iterations) -> bool:
        fewest, most = _FINE_RUNS
        if not fewest <= len(done) - _ROUGH_RUNS < most:
            return len(done) - _ROUGH_RUNS >= most
        rows = [row for row in done[-1].comparison if row.binding]
        held = decided_by(rows, Cause.SELF_MEMORY, Cause.MOMENTUM)
        others = decided_by(rows, Cause.TIME_STEP, Cause.PAIR_MEMORY)
        return all(
            abs(row.deviation) - row.error <= _SETTLED * row.tolerance for row in held
        ) and all(abs(row.deviation) <= max(0.9 * row.tolerance, 2 * row.error) for row in others)

    def _trial(self, memory: ConservingMemory, substeps: int, *, fine: bool) -> Trial:
        target, system, viscosity = (
            self.problem.target,
            self.problem.system,
            self._updates.viscosity,
        )
        diffusion, flow, temperature = _AIMS[fine]
        # The durations at which the relative errors would be 1.
        unit_times = np.array(
            [
                SLOPE_VARIANCE * self._diffusive / (system.dimension * min(system.centre_counts)),
                viscosity.unit_time,
                memory.temperature_error(target, system, target.dt) ** 2 * target.dt,
            ]
        )
        aims = [diffusion, max(flow, viscosity.error / 2), temperature]
        needed = max((unit_times / np.square(aims)).max() / target.dt, 20 * target.t.size)
        frames = min(needed, _WORK[fine] / (system.particles * (substeps + 1)))
        steps = self.problem.settings.steps or substeps * 100 * math.ceil(frames / 100)
        timestep = float(f"{target.dt / substeps:.12g}")
        span = min(self._span, max(steps * timestep / 4, self._least_span * fine))
        return Trial(memory, steps, timestep, stride=max(target.t.size // 8, 2), span=span)


def _require_whole_fluid(problem: Problem) -> None:
    target, system, cure = problem.target, problem.system, "leave --momentum conserved out"
    if target.box is not None and all(target.counts) and system.copies != (1,) * target.dimension:
        raise InputError(
            "with conserved momentum D depends on the box, so the fit runs in the MD's own, with "
            f"{sum(filter(None, target.counts))} particles: leave --particles out, and give a data "
            "file of that box or a potential that ends within half of it"
        )
    if target.get(CURRENTS) is None or not target[RDF].r.size:
        raise InputError(
            "conserved momentum is fitted to the currents and g(r), and the target has none: "
            f"measure a periodic trajectory with positions and without --rmax 0, or {cure}"
        )
    if not has_viscosity(target):
        raise InputError(
            f"the particles lose their momentum to a solvent ({problem.regime.reasons[1]}): {cure}"
        )
    if reason := loses_momentum(viscosity_of(target)):
        raise InputError(f"{reason}: run the MD without friction, or {cure}")
