"""The auxiliary-variable model with a medium at rest, as a `MemoryFit`."""

from .._correlation.estimator import IN_TRAJECTORIES
from .._correlation.views import measurement_of
from .._fit.interface import Problem
from .._fit.results import Iteration
from .._fit.verdict import listed
from .._model.forces import Structure
from .._observables.currents import CURRENTS, FittedCurrents
from .._simulation.runs import Trial
from . import report
from .judging import Iterations, JudgedFit
from .memory import AuxiliaryMemory
from .model import AuxiliaryModel
from .molecule_updates import MoleculeUpdates
from .run_lengths import FRESH, Aim, RunLengths
from .schedule import Schedule, Stage, Step
from .updates import Updates


class AuxiliaryFit(JudgedFit):
    memory = AuxiliaryMemory
    details = staticmethod(report.details)
    sections = staticmethod(report.sections)

    def __init__(self, problem: Problem) -> None:
        settings = problem.settings
        given = problem.target, problem.regime, settings.pair_parts, settings.modes
        self.updates = (
            MoleculeUpdates(*given, problem.system) if problem.target.molecules else Updates(*given)
        )
        self._schedule = Schedule(self.updates)
        has_pairs = bool(self.updates.pairs) and settings.parts == "both"
        super().__init__(problem, pair_memory=has_pairs, most_runs=self._schedule.most_runs)
        self._lengths = RunLengths(self.updates, problem.system)

    def describe(self) -> str:
        ansatz = self.updates.ansatz
        rates, nodes = ansatz.modes.rates, ansatz.neighbours.nodes
        pairs = f"pair memory to r = {nodes[-1]:g}" if nodes.size else "no pair memory"
        return (
            f"auxiliary: {rates.size} modes with rates from {rates[0]:.3g} to {rates[-1]:.3g}, "
            f"{pairs}, and the MSD to t = {self._lengths.span:.3g}; GLD runs"
        )

    def propose(self, done: Iterations, structure: Structure, runaways: int) -> Trial:
        step = self._schedule.next_step(done)
        assert step is not None
        model = self._model(step, 0.5**runaways, structure)
        if self._settings.dt is None:
            substeps = self._lengths.substeps(model, done, structure) * 2**runaways
        else:
            substeps = round(self._target.dt / self._settings.dt)
        return self._trial(model, step.aim, substeps)

    def best(self, done: Iterations) -> Iteration[AuxiliaryModel]:
        return self._schedule.best(done)

    def retest(self, chosen: Iteration[AuxiliaryModel]) -> Trial:
        substeps = round(self._target.dt / (chosen.timestep or self._target.dt))
        return self._trial(chosen.kernel, FRESH, substeps)

    def _is_complete(self, done: Iterations) -> bool:
        return not self._schedule.next_step(done)

    def _remarks(
        self, done: Iterations, final: Iteration[AuxiliaryModel], structure: Structure
    ) -> list[str]:
        found = []
        names = self._target.species
        if empty := [f"{names[a]} with {names[b]}" for a, b in self.updates.empty_pairs]:
            which = f" of {listed(empty)}" * (len(names) > 1)
            found.append(f"the MD has too few pairs{which}, so their pair memory stays zero")
        if not final.kernel.pair_coupling and any(it.kernel.pair_coupling for it in done):
            found.append(
                "pair memory brought no run closer to the MD, so the model has self memory alone"
            )
        if structure.potential is None and final.kernel.pair_coupling:
            found.append(
                "the target has no g(r), so the model has no potential and particles can overlap"
            )
        return found

    def _model(self, step: Step, caution: float, structure: Structure) -> AuxiliaryModel:
        if step.base is None:
            given = structure.potential is not None and not structure.residuals.size
            return self.updates.first(given or self.updates.dense)
        moves_pairs = step.stage is Stage.PAIR or step.pairs_too
        update = self.updates.pair_step if moves_pairs else self.updates.self_step
        return update(
            step.base.kernel, measurement_of(step.base.correlations), caution * step.length
        )

    def _trial(self, model: AuxiliaryModel, aim: Aim, substeps: int) -> Trial:
        lengths, currents = self._lengths, FittedCurrents(aim.samples)
        steps = self._settings.steps or substeps * lengths.frames(model, aim, substeps)
        timestep = float(f"{self._target.dt / substeps:.12g}")
        return Trial(
            AuxiliaryMemory(model),
            steps,
            timestep,
            stride=lengths.stride(aim, steps / substeps),
            span=lengths.span_of(aim, steps * timestep),
            observables=tuple(currents if each is CURRENTS else each for each in IN_TRAJECTORIES),
        )
