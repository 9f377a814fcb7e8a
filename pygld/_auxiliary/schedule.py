"""The course of the fit, and the length and the time step of each run.

Self memory comes first, then pair memory, and last the self memory again. An update is kept only if
its run confirms it. All follows from the iterations so far.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from .._correlation.views import measurement_of
from .._fit.results import Iteration
from .._fit.verdict import decided_by
from .._model.forces import LONGER_STEP, Structure
from .._model.numbers import Array, Pair, ball_volume
from .._observables.base import Cause
from .._observables.molecular import relaxation_span
from .._observables.transport import SLOPE_VARIANCE
from .._simulation.system import System
from .judging import Iterations, distance, last_unless_beaten, refined_substeps
from .memory import AuxiliaryMemory
from .model import AuxiliaryModel
from .pair_target import PairData
from .updates import Updates


class Stage(Enum):
    SELF = auto()
    PAIR = auto()
    FINISH = auto()


_MOST_RUNS = {Stage.SELF: 4, Stage.PAIR: 8, Stage.FINISH: 5}
# A stage on g ends when the next step would change the VACF and the MSD's slopes by less.
_SETTLED = {Stage.SELF: (0.02, 0.08), Stage.FINISH: (0.004, 0.01)}
_NEARLY = (0.01, 0.04)  # for the first stage, where no pair memory follows that would undo it
_LONG_STEP = 0.8  # of a full step, where the response is uncertain or the run is noisy
_LATE_STEP = 0.6  # from the third step of a stage on, which averages over the noise of the runs
_PAIR_GAIN = 0.1  # the share of the misfit that a step must remove for the stage to go on
_BY_CHANCE = 1.05  # a misfit may rise by this factor without being worse
_SHORTEST_STEP = 0.3


@dataclass(frozen=True)
class Step:
    """The next run tries `length` times the change that the run `base` asks for.

    With `pairs_too`, a finishing step also moves the pair tables.
    """

    stage: Stage
    base: Iteration[AuxiliaryModel] | None
    length: float = 1.0
    pairs_too: bool = False


class Schedule:
    def __init__(self, updates: Updates) -> None:
        self._updates = updates
        self._steps: list[Step | None] = [Step(Stage.SELF, None)]  # the one before each run
        self._misfits: dict[int, float] = {}
        self.most_runs = sum(_MOST_RUNS.values()) - _MOST_RUNS[Stage.PAIR] * (not updates.pairs)

    def next_step(self, done: Iterations) -> Step | None:
        """None once the fit is complete."""
        while len(self._steps) <= len(done):
            count = len(self._steps)
            step = self._steps[-1]
            self._steps.append(step and self._after(step, done[:count], done[count:]))
        return self._steps[len(done)]

    def best(self, done: Iterations) -> Iteration[AuxiliaryModel]:
        """The last finishing run, unless another of them, or self memory, is clearly better.

        The closest of several noisy runs is mostly the luckiest, so a small lead does not count.
        """
        self.next_step(done)
        steps = zip(done, self._steps, strict=False)
        finishing = [iteration for iteration, step in steps if step and step.stage is Stage.FINISH]
        if not finishing:
            return min(done, key=distance)
        self_only = [iteration for iteration in done if not iteration.kernel.pair_coupling]
        rivals = finishing + self_only * bool(finishing[-1].kernel.pair_coupling)
        return last_unless_beaten(finishing[-1], rivals)

    def _after(self, step: Step, done: Iterations, later: Iterations) -> Step | None:
        """The step that follows `done`. A resumed fit may have `later` iterations already."""
        stage, last = step.stage, done[-1]
        runs = sum(earlier is not None and earlier.stage == stage for earlier in self._steps)
        spent = runs >= _MOST_RUNS[stage]
        if stage is Stage.PAIR:
            assert step.base is not None
            before, after = self._misfit(step.base), self._misfit(last)
            if after > _BY_CHANCE * before:
                retry = not spent and step.length / 2 >= _SHORTEST_STEP
                return (
                    Step(stage, step.base, step.length / 2)
                    if retry
                    else Step(Stage.FINISH, step.base)
                )
            if after > (1 - _PAIR_GAIN) * before:
                # Pair memory makes each time step dearer, so it must gain something to be kept.
                if not step.base.kernel.pair_coupling:
                    return Step(Stage.FINISH, step.base)
                # Noise can hide a small gain, and among solutes one more step is safe.
                return Step(Stage.FINISH, last, pairs_too=self._updates.of_solutes)
            if spent:
                return Step(Stage.FINISH, last)
            return Step(stage, last, step.length if runs < 2 else min(step.length, _LATE_STEP))

        gain = self._updates.self_gain(last.kernel, measurement_of(last.correlations))
        bounds = _SETTLED[stage] if self._updates.pairs or stage is Stage.FINISH else _NEARLY
        settled = all(value < bound for value, bound in zip(gain, bounds, strict=True))
        if stage is Stage.FINISH:
            return (
                None
                if settled or spent
                else Step(stage, last, _LONG_STEP if runs < 2 else _LATE_STEP)
            )
        if not self._updates.pairs:
            return Step(Stage.FINISH if settled or spent else stage, last)
        if spent or (settled and runs > 1):  # the first run is too short to show the pairs
            dense = self._updates.dense
            if dense and not _needs_pair_memory(last, later):
                return Step(Stage.FINISH, last)
            return Step(Stage.PAIR, last, _LONG_STEP if dense else 1.0)
        return Step(stage, last)

    def _misfit(self, iteration: Iteration[AuxiliaryModel]) -> float:
        if iteration.index not in self._misfits:
            misfit = self._updates.pair_misfit(measurement_of(iteration.correlations))
            self._misfits[iteration.index] = max(misfit, 1e-9)
        return self._misfits[iteration.index]


def _needs_pair_memory(last: Iteration[AuxiliaryModel], later: Iterations) -> bool:
    """In a dense system the potential alone may carry the momentum.

    A stored fit has decided this, perhaps by the verdict of another release, and keeps its course.
    """
    if later:
        return bool(later[0].kernel.pair_coupling)
    rows = decided_by(last.comparison, Cause.PAIR_MEMORY)
    return any(abs(row.deviation) + row.error > row.tolerance for row in rows)


# The relative standard errors of D, the VACF and the temperature that a run aims at.
_ROUGH, _FINE = (0.025, 0.004, 0.008), (0.01, 0.0015, 0.003)
_PAIR_NOISE = 0.35  # of the target's error bars
_LEAST_PAIR_NOISE = {False: 0.001, True: 0.002}  # of C(0), by whether the system is dense
_SPARE_ORIGINS = 2.0  # times the time origins that this noise needs
# The most work of a run, in steps of one free particle. It does not depend on the machine, so
# that a seed gives one result everywhere.
_WORK = {Stage.SELF: 8e7, Stage.PAIR: 1e8, Stage.FINISH: 1.6e8}
_WORK_OF_A_FRAME, _NEIGHBOURS_PER_STEP = 14, 8


class RunLengths:
    def __init__(self, updates: Updates, system: System) -> None:
        self._updates, self._system, self._dt = updates, system, updates.target.dt
        self.span = max(each.window.last_time for each in updates.centres)
        self.span = max(self.span, relaxation_span(updates.target))
        # Time origins that are closer than this say the same.
        lags = min(each.correlation_lags for each in updates.self_targets)
        self._least_stride = int(np.clip(lags / 2, 2, 10))
        self._origins = _origins_for_pairs(updates, system)

    def stride(self, frames: float) -> int:
        """Frames between the time origins of the pair correlations, which are dear to measure."""
        longest = min(frames / self._origins, self._updates.target.t.size)
        return max(int(longest), self._least_stride)

    def substeps(self, model: AuxiliaryModel, done: Iterations, structure: Structure) -> int:
        """Time steps to a frame: enough for the forces, the coupling and the temperature."""
        ansatz = self._updates.ansatz
        squares = ansatz.mean_square(ansatz.couplings(model))
        of_bonds = AuxiliaryMemory(model).bond_frequencies(self._system) ** 2
        frequency = math.sqrt((np.trace(squares, axis1=1, axis2=2) + of_bonds).max())
        needed = self._dt * max(1 / (LONGER_STEP * structure.timestep), frequency)
        return refined_substeps(needed, done, self._dt)

    def frames(self, model: AuxiliaryModel, stage: Stage, done: Iterations, substeps: int) -> int:
        system = self._system
        diffusion, vacf, temperature = _FINE if stage is Stage.FINISH else _ROUGH
        needed = [
            4 * self.span / self._dt * (stage is Stage.FINISH),
            20 * self._updates.target.t.size,
        ]
        of_a_frame = AuxiliaryMemory(model).temperature_error(
            self._updates.target, system, self._dt
        )
        needed.append((of_a_frame / temperature) ** 2)
        for target, count in zip(self._updates.centres, system.centre_counts, strict=True):
            samples = system.dimension * count
            needed.append(SLOPE_VARIANCE * target.window.stop / self._dt / (samples * diffusion**2))
            needed.append(2 * target.correlation_lags / (samples * vacf**2))
        if done and self._updates.pairs:
            needed.append(self._frames_for_pairs(done[-1]))
        neighbours = system.density * float(ball_volume(system.longest_distance, system.dimension))
        neighbours = min(neighbours, 100)
        work = system.particles * (
            substeps * (1 + neighbours / _NEIGHBOURS_PER_STEP) + _WORK_OF_A_FRAME
        )
        return 100 * math.ceil(min(max(needed), _WORK[stage] / work) / 100)

    def span_of(self, stage: Stage, duration: float) -> float:
        """How far a run must follow the MSD. Only the last runs are made longer for it."""
        return self.span if stage is Stage.FINISH else min(self.span, duration / 4)

    def _frames_for_pairs(self, last: Iteration[AuxiliaryModel]) -> float:
        """From the error bars of the last run, for the pair of species that needs the most."""
        md, gld = self._updates.data, PairData(measurement_of(last.correlations))
        ratios = []
        for pair in self._updates.pairs:
            usable = np.isfinite(md.error[pair])
            wanted = _wanted_pair_noise(self._updates, pair)[usable]
            ratios.append(min(np.median(gld.error[pair][usable] / wanted), 10))
        return float(last.steps * (last.timestep or self._dt) / self._dt * max(ratios) ** 2)


def _wanted_pair_noise(updates: Updates, pair: Pair) -> Array:
    """[part, bin]; infinite where the target says nothing."""
    return np.maximum(_PAIR_NOISE * updates.data.error[pair], _LEAST_PAIR_NOISE[updates.dense])


def _origins_for_pairs(updates: Updates, system: System) -> float:
    """So many time origins give the wanted noise with a margin, if they are independent.

    Each pair in a bin then adds a product of velocities whose variance is C(0)^2.
    """
    needed = []
    for a, b in updates.pairs:
        pairs = system.counts[a] * updates.ansatz.neighbours.bin_counts(a, b).sum(axis=0)
        wanted = _wanted_pair_noise(updates, (a, b))[0]
        needed.append(float(np.median(1 / (pairs * wanted**2)[np.isfinite(wanted)])))
    return _SPARE_ORIGINS * max(needed, default=math.inf)
