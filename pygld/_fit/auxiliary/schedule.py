"""The course of the fit: self memory, then pair memory, and last the self memory again.

A step is kept only if its run confirms it. All follows from the iterations so far.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

from ..._model.auxiliary import AuxiliaryModel
from ..._model.mixture import as_mixture
from ..._model.results import Iteration
from ..comparison import PAIR_MOTION
from .updates import Updates

Done: TypeAlias = Iteration[AuxiliaryModel]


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
    """The next run tries `length` times the change that the run `base` asks for."""

    stage: Stage
    base: Done | None
    length: float = 1.0


class Schedule:
    def __init__(self, updates: Updates) -> None:
        self._updates = updates
        self._steps: list[Step | None] = [Step(Stage.SELF, None)]  # the one before each run
        self._misfits: dict[int, float] = {}

    def next_step(self, done: Sequence[Done]) -> Step | None:
        """None once the fit is complete."""
        while len(self._steps) <= len(done):
            count = len(self._steps)
            step = self._steps[-1]
            self._steps.append(step and self._after(step, done[:count]))
        return self._steps[len(done)]

    def best(self, done: Sequence[Done]) -> Done:
        """The last finishing run, unless another of them, or self memory, is clearly better.

        The closest of several noisy runs is mostly the luckiest, so a small lead does not count.
        """
        self.next_step(done)
        steps = zip(done, self._steps, strict=False)
        finishing = [iteration for iteration, step in steps if step and step.stage is Stage.FINISH]
        if not finishing:
            return min(done, key=_distance)
        self_only = [iteration for iteration in done if not iteration.kernel.pair_coupling]
        rivals = finishing + self_only * bool(finishing[-1].kernel.pair_coupling)
        rival = min(rivals, key=_distance)
        return rival if _distance(finishing[-1]) > 1.5 * _distance(rival) + 1 else finishing[-1]

    def _after(self, step: Step, done: Sequence[Done]) -> Step | None:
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
                return Step(Stage.FINISH, last if step.base.kernel.pair_coupling else step.base)
            if spent:
                return Step(Stage.FINISH, last)
            return Step(stage, last, step.length if runs < 2 else min(step.length, _LATE_STEP))

        gain = self._updates.self_gain(last.kernel, as_mixture(last.correlations))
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
            dense = self._updates.ansatz.neighbours.dense
            if dense and all(row.met for row in last.comparison if row.quantity in PAIR_MOTION):
                return Step(Stage.FINISH, last)  # the potential alone carries the momentum
            return Step(Stage.PAIR, last, _LONG_STEP if dense else 1.0)
        return Step(stage, last)

    def _misfit(self, iteration: Done) -> float:
        if iteration.index not in self._misfits:
            misfit = self._updates.pair_misfit(as_mixture(iteration.correlations))
            self._misfits[iteration.index] = max(misfit, 1e-9)
        return self._misfits[iteration.index]


def _distance(iteration: Done) -> float:
    """The sum of the squared deviations in tolerances."""
    rows = [row for row in iteration.comparison if row.binding and row.quantity != "g(r)"]
    return sum((row.deviation / row.tolerance) ** 2 for row in rows)
