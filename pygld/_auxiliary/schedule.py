"""The course of the fit: which update comes next, and how precise its run must be.

Self memory comes first, then pair memory, and last the self memory again. An update is kept only if
its run confirms it. All follows from the iterations so far.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from .._correlation.views import measurement_of
from .._fit.results import Iteration
from .._fit.verdict import decided_by
from .._observables.base import Cause
from .judging import Iterations, distance, last_unless_beaten
from .model import AuxiliaryModel
from .run_lengths import CHECK, FINE, FOR_PAIRS, ROUGH, Aim
from .updates import Updates


class Stage(Enum):
    SELF = auto()
    PAIR = auto()
    FINISH = auto()


_MOST_RUNS = {Stage.SELF: 4, Stage.PAIR: 8, Stage.FINISH: 5}
# A stage on g ends when the next step would change the VACF and the MSD's slopes by less.
_ROUGHLY = (0.02, 0.08)  # before pair memory, which will undo it
_NEARLY = (0.01, 0.04)  # for the first stage, where no pair memory follows
_SETTLED = (0.004, 0.01)
_CHECKED = (0.004, 0.03)  # among solutes a step does as predicted, and a lesser miss is noise
_LONG_STEP = 0.8  # of a full step, where the response is uncertain or the run is noisy
_LATE_STEP = 0.6  # from the third step of a stage on, which averages over the noise of the runs
_PAIR_GAIN = 0.1  # the share of the misfit that a step must remove for the stage to go on
_SOLUTE_GAIN = 0.3  # the same among solutes, where one more step is safe, and always follows
_PAIR_LOSS = 0.05  # the share that it may add without being worse
_BY_CHANCE = 2.0  # standard errors of that share
_SHORTEST_STEP = 0.3


@dataclass(frozen=True)
class Step:
    """The next run tries `length` times the change that the run `base` asks for, with this `aim`.

    With `pairs_too`, a finishing step also moves the pair tables.
    """

    stage: Stage
    base: Iteration[AuxiliaryModel] | None
    length: float = 1.0
    aim: Aim = FINE
    pairs_too: bool = False


class Schedule:
    def __init__(self, updates: Updates) -> None:
        self._updates = updates
        self._steps: list[Step | None] = [Step(Stage.SELF, None, aim=ROUGH)]  # before each run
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
        """The step that follows `done`.

        A resumed fit may have `later` iterations already. It keeps their course, which another
        release may have set.
        """
        runs = sum(earlier is not None and earlier.stage == step.stage for earlier in self._steps)
        if step.stage is Stage.SELF:
            return self._after_self_step(step, done[-1], later, runs)
        if step.stage is Stage.FINISH:
            return self._after_finishing_step(step, done, runs)
        if later and not _has_new_tables([*done, later[0]]):
            return Step(Stage.FINISH, done[-1])
        return self._after_pair_step(step, done[-1], runs)

    def _after_self_step(
        self, step: Step, last: Iteration[AuxiliaryModel], later: Iterations, runs: int
    ) -> Step:
        spent, dense = runs >= _MOST_RUNS[Stage.SELF], self._updates.dense
        if not self._updates.pairs:
            is_over = spent or self._is_settled(last, _NEARLY)
            return Step(Stage.FINISH, last) if is_over else Step(Stage.SELF, last, aim=ROUGH)
        # Any run shows a gross misfit of the pairs. A slight one needs a long run if they are few.
        rows = decided_by(last.comparison, Cause.PAIR_MEMORY)
        is_gross = not all(row.met for row in rows)
        is_ready = is_gross or (runs > 1 if dense else step.aim.for_pairs)
        is_needed = not dense or any(abs(row.deviation) + row.error > row.tolerance for row in rows)
        if later:
            is_needed = bool(later[0].kernel.pair_coupling)
            is_ready = is_needed or (dense and runs > 1)
        if not (spent or (is_ready and self._is_settled(last, _ROUGHLY))):
            return Step(Stage.SELF, last, aim=ROUGH if is_gross else FOR_PAIRS)
        if not is_needed:  # in a dense system the potential alone may carry the momentum
            return Step(Stage.FINISH, last)
        # Among solutes, two more steps will follow one that gains much.
        aim = ROUGH if is_gross and self._updates.of_solutes else FOR_PAIRS
        return Step(Stage.PAIR, last, _LONG_STEP if dense else 1.0, aim)

    def _after_pair_step(self, step: Step, last: Iteration[AuxiliaryModel], runs: int) -> Step:
        base, spent = step.base, runs >= _MOST_RUNS[Stage.PAIR]
        assert base is not None
        gain, error = self._updates.pair_gain(
            *(measurement_of(each.correlations) for each in (base, last))
        )
        is_first, chance = not base.kernel.pair_coupling, _BY_CHANCE * error
        if gain < -max(_PAIR_LOSS, chance):
            if spent or step.length / 2 < _SHORTEST_STEP:
                return Step(Stage.FINISH, base)
            return Step(Stage.PAIR, base, step.length / 2, FOR_PAIRS)
        # Pair memory makes each time step dearer, so it must gain. A rough run may hide that.
        if is_first and gain + chance * (step.aim is ROUGH) < _PAIR_GAIN:
            return Step(Stage.FINISH, base)
        solutes = self._updates.of_solutes
        if not is_first and gain < max(_SOLUTE_GAIN if solutes else _PAIR_GAIN, chance):
            return Step(Stage.FINISH, last, pairs_too=solutes)
        if spent:
            return Step(Stage.FINISH, last)
        length = step.length if runs < 2 else min(step.length, _LATE_STEP)
        return Step(Stage.PAIR, last, length, FOR_PAIRS)

    def _after_finishing_step(self, step: Step, done: Iterations, runs: int) -> Step | None:
        last = done[-1]
        # New tables raise D by a few percent, which the run's noise must not excuse.
        if step.pairs_too and _has_new_tables(done):
            return Step(Stage.FINISH, last, aim=CHECK)
        bounds = _CHECKED if step.aim is CHECK else _SETTLED
        if runs >= _MOST_RUNS[Stage.FINISH] or self._is_settled(last, bounds):
            return None
        return Step(Stage.FINISH, last, _LONG_STEP if runs < 2 else _LATE_STEP)

    def _is_settled(self, last: Iteration[AuxiliaryModel], bounds: tuple[float, float]) -> bool:
        gain = self._updates.self_gain(last.kernel, measurement_of(last.correlations))
        return all(value < bound for value, bound in zip(gain, bounds, strict=True))


def _has_new_tables(done: Iterations) -> bool:
    """Whether the last run is the first with its tables c. In a stored fit it need not be."""
    *earlier, last = ([pair.c_par for pair in each.kernel.pair_coupling.values()] for each in done)
    return not any(len(c) == len(last) and np.allclose(c, last, atol=0) for c in earlier)
