"""The length, the time step and the time origins that give a run the precision that it aims at."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._model.forces import LONGER_STEP, Structure
from .._model.numbers import ball_volume
from .._observables.molecular import relaxation_span
from .._observables.transport import SLOPE_VARIANCE
from .._simulation.system import System
from .judging import Iterations, refined_substeps
from .memory import AuxiliaryMemory
from .model import AuxiliaryModel
from .updates import Updates

_PAIR_NOISE = 0.35  # of the target's error bars
_LEAST_PAIR_NOISE = {False: 0.001, True: 0.002}  # of C(0), by whether the system is dense
_SPARE_ORIGINS = 2.0  # times the time origins that this noise needs
_WORK_OF_A_FRAME, _NEIGHBOURS_PER_STEP = 14, 8


@dataclass(frozen=True, kw_only=True)
class Aim:
    """How precise a run is to be: the relative standard errors of D, the VACF and the temperature.

    `work` is its limit, in steps of one free particle. That does not depend on the machine, so a
    seed gives one result everywhere.
    """

    diffusion: float
    vacf: float
    temperature: float
    work: float
    spans: float = 0.0  # its least length, in units of the last time of the fitted MSD
    for_pairs: bool = False  # whether it is made long enough for the pair correlations
    samples: float = 1.0  # its share of the time origins and wave vectors that a pair update needs


ROUGH = Aim(diffusion=0.025, vacf=0.004, temperature=0.008, work=8e7)
FOR_PAIRS = replace(ROUGH, work=1e8, for_pairs=True)
FRESH = Aim(diffusion=0.01, vacf=0.0015, temperature=0.003, work=1.6e8, spans=4, for_pairs=True)
FINE = replace(FRESH, for_pairs=False, samples=0.2)  # no update of the tables rests on it
CHECK = replace(FINE, diffusion=0.014, vacf=0.002, temperature=0.004, work=8e7, spans=2)


class RunLengths:
    def __init__(self, updates: Updates, system: System) -> None:
        self._updates, self._system, self._dt = updates, system, updates.target.dt
        self.span = max(each.window.last_time for each in updates.centres)
        self.span = max(self.span, relaxation_span(updates.target))
        # Time origins are independent if they are so many frames apart. Closer ones add little.
        self._apart = min(each.correlation_lags for each in updates.self_targets)
        self._least_stride = int(np.clip(0.8 * self._apart, 2, 10))
        self._origins = _origins_for_pairs(updates, system)

    def stride(self, aim: Aim, frames: float) -> int:
        """Frames between the time origins of the pair correlations, which are dear to measure."""
        origins = aim.samples * min(_SPARE_ORIGINS * self._origins, frames / self._least_stride)
        longest = min(frames / origins, self._updates.target.t.size)
        return max(int(longest), self._least_stride)

    def substeps(self, model: AuxiliaryModel, done: Iterations, structure: Structure) -> int:
        """Time steps to a frame: enough for the forces, the coupling and the temperature."""
        ansatz = self._updates.ansatz
        squares = ansatz.mean_square(ansatz.couplings(model))
        of_bonds = AuxiliaryMemory(model).bond_frequencies(self._system) ** 2
        frequency = math.sqrt((np.trace(squares, axis1=1, axis2=2) + of_bonds).max())
        needed = self._dt * max(1 / (LONGER_STEP * structure.timestep), frequency)
        return refined_substeps(needed, done, self._dt)

    def frames(self, model: AuxiliaryModel, aim: Aim, substeps: int) -> int:
        system = self._system
        needed = [aim.spans * self.span / self._dt, 20 * self._updates.target.t.size]
        of_a_frame = AuxiliaryMemory(model).temperature_error(
            self._updates.target, system, self._dt
        )
        needed.append((of_a_frame / aim.temperature) ** 2)
        for target, count in zip(self._updates.centres, system.centre_counts, strict=True):
            components, stop = system.dimension * count, target.window.stop
            needed.append(SLOPE_VARIANCE * stop / self._dt / (components * aim.diffusion**2))
            needed.append(2 * target.correlation_lags / (components * aim.vacf**2))
        if aim.for_pairs and self._updates.pairs:
            needed.append(self._origins * min(self._apart, 2 * self._least_stride))
        neighbours = system.density * float(ball_volume(system.longest_distance, system.dimension))
        neighbours = min(neighbours, 100)
        work = system.particles * (
            substeps * (1 + neighbours / _NEIGHBOURS_PER_STEP) + _WORK_OF_A_FRAME
        )
        return 100 * math.ceil(min(max(needed), aim.work / work) / 100)

    def span_of(self, aim: Aim, duration: float) -> float:
        """How far a run must follow the MSD. Only the last runs are made longer for it."""
        return self.span if aim.spans else min(self.span, duration / 4)


def _origins_for_pairs(updates: Updates, system: System) -> float:
    """So many time origins give the wanted noise, if they are independent.

    Each pair in a bin then adds a product of velocities whose variance is C(0)^2.
    """
    needed = []
    for a, b in updates.pairs:
        pairs = system.counts[a] * updates.ansatz.neighbours.bin_counts(a, b).sum(axis=0)
        errors = updates.data.error[a, b, 0]  # infinite where the target says nothing
        wanted = np.maximum(_PAIR_NOISE * errors, _LEAST_PAIR_NOISE[updates.dense])
        needed.append(float(np.median(1 / (pairs * wanted**2)[np.isfinite(wanted)])))
    return max(needed, default=math.inf)
