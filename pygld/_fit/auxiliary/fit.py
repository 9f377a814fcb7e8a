"""The auxiliary-variable model as a `MemoryFit`."""

from collections.abc import Sequence

import numpy as np

from ..._model.auxiliary import AuxiliaryModel
from ..._model.mixture import Measured, as_mixture
from ..._model.runs import Run, Structure, Trial
from ..._model.settings import PARTS, Settings
from ..._model.system import System
from ..._potential.checks import structure_warnings
from ..comparison import PAIR_MOTION, compare, listed, remarks
from ..interface import Verdict
from .pair_data import PairData
from .run_lengths import RunLengths
from .schedule import Done, Schedule, Stage, Step
from .updates import Updates


class AuxiliaryFit:
    """`inverts` says that the potential is fitted to g(r), and not given."""

    def __init__(
        self, target: Measured, settings: Settings, system: System, *, inverts: bool
    ) -> None:
        self._target, self._settings = target, settings
        self.updates = Updates(as_mixture(target), PARTS.index(settings.parts), settings.modes)
        self._schedule = Schedule(self.updates)
        self._lengths = RunLengths(self.updates, system)
        # What the fit has no means to change does not enter its verdict.
        self._advisory = [] if inverts else ["g(r)"]
        if not self.updates.pairs or settings.parts != "both":
            self._advisory += PAIR_MOTION

    def describe(self) -> str:
        ansatz = self.updates.ansatz
        rates, nodes = ansatz.modes.rates, ansatz.neighbours.nodes
        pairs = f"pair memory to r = {nodes[-1]:g}" if nodes.size else "no pair memory"
        return (
            f"auxiliary: {rates.size} modes with rates from {rates[0]:.3g} to {rates[-1]:.3g}, "
            f"{pairs}, and the MSD to t = {self._lengths.span:.3g}; GLD runs"
        )

    def propose(
        self, done: Sequence[Done], structure: Structure, runaways: int
    ) -> Trial[AuxiliaryModel]:
        step = self._schedule.next_step(done)
        assert step is not None
        model = self._model(step, 0.5**runaways, structure)
        if self._settings.dt is None:
            substeps = self._lengths.substeps(model, done, structure) * 2**runaways
        else:
            substeps = round(self._target.dt / self._settings.dt)
        return self._trial(model, step.stage, done, substeps)

    def finished(self, done: Sequence[Done]) -> bool:
        limit = self._settings.max_iterations
        return (limit is not None and len(done) >= limit) or not self._schedule.next_step(done)

    def best(self, done: Sequence[Done]) -> Done:
        return self._schedule.best(done)

    def retest(self, chosen: Done) -> Trial[AuxiliaryModel]:
        substeps = round(self._target.dt / (chosen.timestep or self._target.dt))
        return self._trial(chosen.kernel, Stage.FINISH, [chosen], substeps)

    def judge(self, index: int, trial: Trial[AuxiliaryModel], run: Run) -> Done:
        seen, tolerance = run.correlations, self._settings.tolerance
        noise = self._lengths.temperature_noise(trial.memory, run.steps * trial.timestep)
        rows = compare(
            self._target, seen, advisory=self._advisory, tolerance=tolerance, wander=noise
        )
        binding = [row for row in rows if row.binding]
        md, gld = self.updates.data, PairData(as_mixture(seen))
        usable = np.isfinite(md.error + gld.error)

        def rms(difference: np.ndarray) -> float:
            weights = usable / np.maximum(md.error, 1e-3) ** 2
            squares = np.mean(difference**2, axis=-1)
            return float(np.sqrt(np.average(squares, weights=weights))) if usable.any() else 0.0

        return Done(
            index=index,
            kernel=trial.memory,
            correlations=seen,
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
        )

    def conclude(
        self, done: Sequence[Done], final: Done, structure: Structure, rng: np.random.Generator
    ) -> Verdict[AuxiliaryModel]:
        found = remarks(self._target, [row for row in final.comparison if row.quantity != "g(r)"])
        met = all(row.met for row in final.comparison if row.quantity == "g(r)")
        found += structure_warnings(self._target, structure, final.correlations, met=met)
        if missed := [row for row in final.comparison if row.binding and not row.met]:
            found.insert(
                0,
                f"the fit did NOT converge: in the fresh run, {listed(list(map(str, missed)))}. "
                f"The best model is kept; {self._cure(done, {row.quantity for row in missed})}",
            )
        names = as_mixture(self._target).species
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
        return Verdict(final.within_errors, None, found)

    def _model(self, step: Step, caution: float, structure: Structure) -> AuxiliaryModel:
        if step.base is None:
            given = structure.potential is not None and not structure.residuals.size
            return self.updates.first(given or self.updates.ansatz.neighbours.dense)
        update = self.updates.pair_step if step.stage is Stage.PAIR else self.updates.self_step
        return update(step.base.kernel, as_mixture(step.base.correlations), caution * step.length)

    def _trial(
        self, model: AuxiliaryModel, stage: Stage, done: Sequence[Done], substeps: int
    ) -> Trial[AuxiliaryModel]:
        lengths = self._lengths
        steps = self._settings.steps or substeps * lengths.frames(model, stage, done, substeps)
        timestep = float(f"{self._target.dt / substeps:.12g}")
        return Trial(
            model,
            steps,
            timestep,
            stride=lengths.stride,
            span=lengths.span_of(stage, steps * timestep),
        )

    def _cure(self, done: Sequence[Done], missed: set[str]) -> str:
        if self._schedule.next_step(done):
            return "the fit was cut short: repeat the command with a higher --max-iterations"
        if "temperature" in missed:
            return "fit into a new folder with a smaller --dt"
        if missed == {"g(r)"}:
            return "check that the MD is in equilibrium, or fit into a new folder with --potential"
        return (
            "see the report for where it fails, and try a new folder with more --steps or --modes"
        )
