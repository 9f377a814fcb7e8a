"""The time step and the length of each run, from the precision that its stage needs."""

import math
from collections.abc import Sequence

import numpy as np

from ..._model.auxiliary import AuxiliaryModel
from ..._model.mixture import as_mixture
from ..._model.numbers import ball_volume
from ..._model.runs import Structure
from ..._model.system import System
from .pair_data import PairData
from .schedule import Done, Stage
from .updates import Updates

# The relative standard errors of D, the VACF and the temperature that a run aims at.
_ROUGH, _FINE = (0.025, 0.004, 0.008), (0.01, 0.0015, 0.003)
_PAIR_NOISE = 0.35  # of the target's error bars
_LEAST_PAIR_NOISE = 0.001  # of C(0)
# The most work of a run, in steps of one free particle. It does not depend on the machine, so
# that a seed gives one result everywhere.
_WORK = {Stage.SELF: 8e7, Stage.PAIR: 1e8, Stage.FINISH: 1.6e8}
_WORK_OF_A_FRAME, _NEIGHBOURS_PER_STEP = 14, 8
_TEMPERATURE = 0.006  # a run that misses it by more gets a shorter step
_MOST_REFINEMENT = 4


class RunLengths:
    def __init__(self, updates: Updates, system: System) -> None:
        self._updates, self._system, self._dt = updates, system, updates.target.dt
        self.span = max(own.regime.reach for own in updates.own)
        # Time origins that are closer than this say the same.
        self.stride = int(np.clip(min(own.persistence for own in updates.own) / 2, 2, 10))

    def substeps(self, model: AuxiliaryModel, done: Sequence[Done], structure: Structure) -> int:
        """Time steps to a frame: enough for the forces, the coupling and the temperature."""
        ansatz = self._updates.ansatz
        squares = ansatz.mean_square(ansatz.couplings(model))
        frequency = math.sqrt(np.trace(squares, axis1=1, axis2=2).max())
        count = max(math.ceil(self._dt * max(1 / structure.timestep, frequency) - 0.05), 1)
        if not done:
            return count
        first, last = (round(self._dt / (it.timestep or self._dt)) for it in (done[0], done[-1]))
        rows = [row for row in done[-1].comparison if row.quantity == "temperature"]
        excess = max(abs(row.deviation) - 3 * row.error for row in rows) / _TEMPERATURE
        if excess > 1:  # the error of the temperature grows with the square of the step
            last = min(
                math.ceil(last * math.sqrt(1.5 * excess)), 2 * last, _MOST_REFINEMENT * first
            )
        return max(count, last)

    def frames(
        self, model: AuxiliaryModel, stage: Stage, done: Sequence[Done], substeps: int
    ) -> int:
        system = self._system
        diffusion, vacf, temperature = _FINE if stage is Stage.FINISH else _ROUGH
        needed = [
            4 * self.span / self._dt * (stage is Stage.FINISH),
            20 * self._updates.target.t.size,
        ]
        needed.append((self.temperature_noise(model, self._dt) / temperature) ** 2)
        for own, count in zip(self._updates.own, system.counts, strict=True):
            samples = system.dimension * count
            # A slope from T/2 to T has the relative variance 2.6 T / (samples * duration).
            needed.append(2.6 * own.regime.stop / self._dt / (samples * diffusion**2))
            needed.append(2 * own.persistence / (samples * vacf**2))
        if done and self._updates.pairs:
            needed.append(self._frames_for_pairs(done[-1]))
        neighbours = system.density * float(ball_volume(system.reach, system.dimension))
        neighbours = min(neighbours, 100)
        work = system.particles * (
            substeps * (1 + neighbours / _NEIGHBOURS_PER_STEP) + _WORK_OF_A_FRAME
        )
        return 100 * math.ceil(min(max(needed), _WORK[stage] / work) / 100)

    def span_of(self, stage: Stage, duration: float) -> float:
        """How far a run must follow the MSD. Only the last runs are made longer for it."""
        return self.span if stage is Stage.FINISH else min(self.span, duration / 4)

    def temperature_noise(self, model: AuxiliaryModel, duration: float) -> float:
        """The relative error of a run's mean temperature, as the bath lets the energy wander.

        With a weak bath that is too slow for a run's own error bars to show.
        """
        freedom = self._system.dimension * self._system.particles
        return math.sqrt(2 / (freedom * abs(self._updates.heat_exchange(model)) * duration))

    def _frames_for_pairs(self, last: Done) -> float:
        """From the error bars of the last run, for the pair of species that needs the most."""
        md, gld = self._updates.data, PairData(as_mixture(last.correlations))
        ratios = []
        for pair in self._updates.pairs:
            usable = np.isfinite(md.error[pair])
            wanted = np.maximum(_PAIR_NOISE * md.error[pair][usable], _LEAST_PAIR_NOISE)
            ratios.append(min(np.median(gld.error[pair][usable] / wanted), 10))
        return float(last.steps * (last.timestep or self._dt) / self._dt * max(ratios) ** 2)
