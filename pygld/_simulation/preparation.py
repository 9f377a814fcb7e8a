"""An equilibrated system of another size and density, for a model that has been fitted."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._errors import InputError
from .._model.configuration import Configuration, widths
from .._model.forces import LONGER_STEP, ForceField, Forces
from .._model.regrouping import in_box, regrouped
from .._observables.base import Measurement
from .engine import Engine
from .runs import Trial
from .script import box_lines
from .simulation import Runaway
from .system import System, require_few_enough, share_out, too_few

_SQUEEZE = 0.02  # of the edges, in each transit: it lets molecules make room for each other
_ROUNDS = (20, 20, 40, 80)  # transits; each round is compared with the one before
_DRIFT = 0.02  # of kT a particle: an energy that changes by less has settled
_TRIED_STEPS = 200  # of the model, after its warm-up


@dataclass(frozen=True, eq=False)
class Prepared:
    """A system with its forces, and a configuration. All ranks call each method."""

    system: System
    forces: Forces
    start: Configuration

    @classmethod
    def like(
        cls,
        fitted: System,
        forces: Forces,
        particles: int,
        density: float,
        rng: np.random.Generator,
    ) -> Self:
        """With the composition of `fitted`. A force field's particles may start further apart."""
        require_few_enough(particles)
        if isinstance(forces, ForceField):
            data = regrouped(forces.data, particles, 1 / density, rng)
            forces, start = replace(forces, data=data), data.configuration
            species = fitted.species_of(start)
            counts, cell = np.bincount(species).tolist(), start.cell
        else:
            counts = share_out(particles, np.array(fitted.counts))
            cell = np.eye(fitted.dimension)
        cell = cell * (sum(counts) / density / abs(np.linalg.det(cell))) ** (1 / fitted.dimension)
        if (width := widths(cell).min()) < 2 * fitted.longest_distance:
            needed = math.ceil(sum(counts) * (2.01 * fitted.longest_distance / width) ** len(cell))
            raise too_few(sum(counts), density, fitted.longest_distance, needed)
        changes: dict[str, Any] = {"copies": None, "molecules": None, "is_generated": True}
        system = replace(fitted, counts=tuple(counts), box=cell, density=density, **changes)
        if not isinstance(forces, ForceField):
            start = system.gas(rng) if forces is None else system.lattice(rng)
        return cls(system, forces, start)._at(start)

    def equilibrated(
        self, timestep: float, duration: float, comm: Any, rng: np.random.Generator
    ) -> tuple[Self, bool]:
        """Compress, and run for `duration` or more. Also tells whether the energy has settled."""
        if self.forces is None:
            return self, True
        state, goal = self, self.system.cell
        excess = math.log(widths(self.start.cell)[0] / widths(goal)[0])
        for stages in range(math.ceil(excess / _SQUEEZE - 1e-6), 0, -1):
            cell = goal * math.exp(min((stages - 1) * _SQUEEZE, excess))
            positions = state.start.positions @ np.linalg.inv(state.start.cell) @ cell
            state = state._at(replace(state.start, positions=positions, box=cell))
            state = state._relaxed(timestep, 1, comm, rng)[0]
        transit = self.system.spacing / self.system.speeds.min()
        first = max(_ROUNDS[0], math.ceil(duration / transit))
        state, before = state._relaxed(timestep, first, comm, rng)
        for transits in _ROUNDS[1:]:
            state, now = state._relaxed(timestep, transits, comm, rng)
            halves = before[before.size // 2 :], now[now.size // 2 :]
            # About every second value is independent.
            noise = halves[1].std(ddof=1) * math.sqrt(sum(2 / each.size for each in halves))
            if abs(halves[0].mean() - halves[1].mean()) < max(_DRIFT, 3 * noise):
                return state, True
            before = now
        return state, False

    def tested_step(
        self, trial: Trial, target: Measurement, fitted: System, comm: Any, rng: np.random.Generator
    ) -> float:
        """That of `trial`, or less if the crowding needs it. The model has run at this step."""
        memory, step = trial.memory, trial.timestep
        engine = Engine(self.system, self.forces, comm, step)
        if memory.fixed_step is None and self.system.density > 1.01 * fitted.density:
            now, then = (memory.longest_step(each) for each in (self.system, fitted))
            limit = step * now / then if now < then else step
            if self.forces is not None:
                limit = min(limit, LONGER_STEP * engine.longest_step(self.start, rng))
            step /= math.ceil(step / limit - 1e-6)
        trial = replace(trial, steps=memory.warm_up(target) + _TRIED_STEPS, timestep=step)
        try:
            indefinite = engine.try_memory(trial, self.start, rng)
        except Runaway as error:
            if error.safe_step is None:
                raise
            step /= math.ceil(3 * step / error.safe_step)
            indefinite = engine.try_memory(replace(trial, timestep=step), self.start, rng)
        if indefinite:
            raise InputError(
                f"at the density {self.system.density:.3g} the table was not positive in a first "
                "run: give a lower --density, or fit with --memory auxiliary"
            )
        return step

    def with_probe(self, species: int) -> Self:
        """The first particle of this species gets one more atom type."""
        types, probe = self.start.atom_types.copy(), max(self.system.species_of_type) + 1
        types[np.argmax(self.system.species_of(self.start) == species)] = probe
        system = replace(
            self.system, species_of_type={**self.system.species_of_type, probe: species}
        )
        return replace(self, system=system, start=replace(self.start, types=types))

    def _relaxed(
        self, timestep: float, transits: int, comm: Any, rng: np.random.Generator
    ) -> tuple[Self, np.ndarray]:
        end, energies = Engine(self.system, self.forces, comm, timestep).relax(
            self.start, transits, rng
        )
        return self._at(end), energies

    def _at(self, start: Configuration) -> Self:
        forces = self.forces
        if isinstance(forces, ForceField):
            bounds = box_lines(start.cell, self.system.spacing)
            forces = replace(forces, data=in_box(forces.data, bounds, start))
        return replace(self, forces=forces, start=start)
