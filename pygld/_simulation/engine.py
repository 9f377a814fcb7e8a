"""Single runs of a system. Frames go from LAMMPS's memory straight to the estimator."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._correlation.estimator import RunStream, Tally, layout_like, require_finite
from .._model.configuration import Configuration
from .._model.forces import ForceField, Forces
from .._model.numbers import Array
from .._model.potential import Potential, by_types
from .._observables.base import Measurement, Observable
from .._observables.layout import Layout
from .._observables.rdf import RDF
from .runs import Run, Trial
from .simulation import Simulation, open_simulation
from .system import System

_FRAMES, _KEPT = 40, 8  # of a run that samples g(r), and those that it hands back
_COUNTED, _COUNTS_PER_TRANSIT, _SETTLING = 400, 10, 6  # frames of `count`, and transits before
_BUFFER = 100_000  # particles x frames that go to the estimator at once
_LONGEST_TRANSIT = 3000  # steps
_FORCE_SAMPLES, _FORCE_SPACING = 20_000, 25  # forces that set the time step, and steps between them
_TEMPERATURE_ERROR = 0.003  # that the forces may cause at the longest time step


@dataclass(frozen=True, eq=False)
class Sample:
    """g(r) and its error [species, species, rdf_r] on the target's grid, and configurations."""

    rdf: Array
    rdf_error: Array
    configurations: list[Configuration]


class _Batch(NamedTuple):
    """The arguments of `RunStream.add`."""

    positions: Array
    velocities: Array
    boxes: Array
    thermo: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Engine:
    """Simulates `system` with `forces` on the ranks of `comm`. Results arrive on its rank 0.

    A force field needs the `timestep` at which to sample it. A table's follows from its shape.
    """

    system: System
    forces: Forces
    comm: Any
    timestep: float = math.inf

    def sample(
        self,
        target: Measurement,
        start: Configuration,
        transits: int,
        effort: int,
        rng: np.random.Generator,
    ) -> Sample | None:
        """Sample the structure without memory, after `transits` to reach equilibrium."""
        tally, stream = self._estimator(target, start, target.dt, 1, None, ())
        frames, kept = _FRAMES * (1 if self.system.copies is None else effort), []
        with self._open(start, rng) as simulation:
            transit = self._equilibrate(simulation, transits, rng)
            every = math.ceil(3 * effort * transit / frames)
            for _ in range(_KEPT):
                for batch in self._batches(simulation, frames // _KEPT, every):
                    stream.add(*batch)
                kept.append(simulation.configuration())
        if self.comm.rank:
            return None
        stream.finish()
        rdf = tally.result()[RDF]
        return Sample(rdf.values, rdf.error_or_zero, [each for each in kept if each])

    def count(
        self, start: Configuration, counter: Callable[[Array], Array], rng: np.random.Generator
    ) -> tuple[Array, list[Configuration]] | None:
        """What `counter` makes of the positions of many frames without memory, and some of them."""
        counts, kept = [], []
        with self._open(start, rng) as simulation:
            every = math.ceil(self._equilibrate(simulation, _SETTLING, rng) / _COUNTS_PER_TRANSIT)
            for _ in range(_KEPT):
                batches = self._batches(simulation, _COUNTED // _KEPT, every)
                counts += [counter(batch.positions) for batch in batches]
                kept.append(simulation.configuration())
        return None if self.comm.rank else (np.concatenate(counts), [each for each in kept if each])

    def run(
        self,
        trial: Trial,
        target: Measurement,
        start: Configuration,
        frames: int,
        rng: np.random.Generator,
    ) -> Run | None:
        """Measure `frames` frames of `trial`."""
        every, travelled = trial.steps_per_frame(target), np.zeros_like(start.positions)
        tally, stream = self._estimator(
            target,
            start,
            every * trial.timestep,
            target.t.size - 1,
            trial.stride,
            trial.observables,
        )
        thermo = [keyword for each in tally.others for keyword in each.thermo]
        with self._open(start, rng, trial, thermo) as simulation:
            if self.forces is not None:
                self._equilibrate(simulation, 1, rng)
            simulation.use_memory(trial, rng)
            simulation.advance(trial.memory.warm_up(target))
            began = time.perf_counter()
            for batch in self._batches(simulation, frames, every, thermo):
                travelled += every * trial.timestep * batch.velocities.sum(axis=0)
                stream.add(*batch)
            lowest, indefinite = trial.memory.positivity(simulation.fix_output)
        if self.comm.rank:
            return None
        stream.finish()
        return Run(
            measured=tally.result(),
            steps=frames * every,
            lowest_eigenvalue=lowest,
            indefinite_steps=indefinite,
            diffusion=float(np.mean(travelled**2) / (2 * frames * every * trial.timestep)),
            run_seconds=simulation.seconds,
            measure_seconds=time.perf_counter() - began - simulation.seconds,
        )

    def relax(
        self, start: Configuration, transits: int, rng: np.random.Generator
    ) -> tuple[Configuration, Array]:
        """The end of a run without memory, and its potential energy after each transit.

        The energy is per particle, in units of kT. All ranks get both.
        """
        with self._open(start, rng, thermo=["pe"]) as simulation:
            transit = self._equilibrate(simulation, 0, rng)
            energies = [simulation.energy_after(transit) for _ in range(transits)]
            end = self.comm.bcast(simulation.configuration())
        return end, np.array(energies) / (self.system.particles * self.system.kT)

    def try_memory(self, trial: Trial, start: Configuration, rng: np.random.Generator) -> int:
        """Run the steps of `trial`. Returns in how many the memory matrix was not positive."""
        with self._open(start, rng, trial) as simulation:
            simulation.use_memory(trial, rng)
            simulation.advance(trial.steps)
            return trial.memory.positivity(simulation.fix_output)[1]

    def longest_step(self, start: Configuration, rng: np.random.Generator) -> float:
        """The longest time step that the forces allow, from their size along a Langevin run.

        The run starts cautiously, and takes the step that its forces so far allow.
        """
        assert self.forces is not None
        system, species = self.system, self.system.species_of(start)
        crossing = system.spacing / system.speed
        limit = 0.05 * crossing
        if not isinstance(self.forces, ForceField):
            limit = min(limit, _collision_step(system, self.forces))
        step, samples = min(limit, 0.001 * crossing), []
        rounds = int(np.clip(_FORCE_SAMPLES // system.particles, 10, 40))
        with self._open(start, rng) as simulation:
            for count in range(1, rounds + 1):
                simulation.use_langevin(step, _FORCE_SPACING * step, rng, limited=True)
                simulation.advance(_FORCE_SPACING)
                samples.append(simulation.conservative_forces())
                latest = np.array(samples[count // 2 :])  # the start may be far from equilibrium
                step = min(limit, 2 * step, _step_from_forces(system, latest, species))
        return step

    def temperatures(
        self, start: Configuration, timestep: float, frames: int, rng: np.random.Generator
    ) -> Array:
        """The temperature over the target's in nearly independent frames of a Langevin run."""
        speeds, every = self.system.speeds[self.system.species_of(start), None], 50
        with self._open(start, rng) as simulation:
            simulation.use_langevin(timestep, 2 * every * timestep, rng, limited=False)
            simulation.advance(4 * every)
            batches = self._batches(simulation, frames, every)
            return np.array(
                [np.mean((v / speeds) ** 2) for batch in batches for v in batch.velocities]
            )

    def _open(
        self,
        start: Configuration,
        rng: np.random.Generator,
        trial: Trial | None = None,
        thermo: Sequence[str] = (),
    ) -> AbstractContextManager[Simulation]:
        velocities = self.system.velocities(start, rng)
        return open_simulation(
            self.system, self.forces, start, velocities, self.comm, trial, thermo
        )

    def _equilibrate(self, simulation: Simulation, transits: int, rng: np.random.Generator) -> int:
        """Start a Langevin run. Returns the steps of a transit: the flight to the next particle."""
        assert self.forces is not None
        system, step = self.system, self.timestep
        if not isinstance(self.forces, ForceField):
            step = _sampling_step(system, self.forces)
        transit = min(math.ceil(system.spacing / system.speeds.min() / step), _LONGEST_TRANSIT)
        simulation.use_langevin(step, transit * step / 2, rng, limited=True)
        simulation.advance(transits * transit)
        return transit

    def _batches(
        self, simulation: Simulation, frames: int, every: int, thermo: Sequence[str] = ()
    ) -> Iterator[_Batch]:
        """The next frames, in one buffer and on rank 0 alone."""
        size = min(max(_BUFFER // self.system.particles, 1), frames)
        x, v = np.empty((2, size, self.system.particles, self.system.dimension))
        for first in range(0, frames, size):
            count = min(size, frames - first)
            values = {keyword: np.empty(count) for keyword in thermo}
            simulation.record(x[:count], v[:count], values, every)
            if self.comm.rank == 0:
                require_finite(x[:count], v[:count])
                yield _Batch(x[:count], v[:count], simulation.box[None].repeat(count, 0), values)

    def _estimator(
        self,
        target: Measurement,
        start: Configuration,
        dt: float,
        span: int,
        stride: int | None,
        observables: Sequence[Observable[Any]],
    ) -> tuple[Tally, RunStream]:
        tally = Tally(run_layout(self.system, target, start, dt, span, stride), observables)
        return tally, RunStream(tally, 0, tally.layout.species.index)


def run_layout(
    system: System,
    target: Measurement,
    start: Configuration,
    dt: float,
    span: int,
    stride: int | None,
) -> Layout:
    species, periodic = system.species_of(start), np.full(target.dimension, True)
    return layout_like(
        target,
        species,
        start.cell,
        periodic,
        dt=dt,
        span=span,
        stride=stride,
        molecules=system.molecules,
    )


def _sampling_step(system: System, potential: Potential) -> float:
    """The longest step that samples `potential` well. g(r) needs no true dynamics."""
    return 1 / max(_collision_rate(system, potential), system.speed / (0.005 * system.spacing))


def _collision_step(system: System, potential: Potential) -> float:
    """The step in which a pair turns by half a radian, in the stiffest part that it can reach."""
    rate = _collision_rate(system, potential)
    return 1 / rate if rate else math.inf


def _collision_rate(system: System, potential: Potential) -> float:
    rates = []
    for (i, j), table in by_types(potential).items():
        reached = table.energy < 10 * system.kT
        curvature = np.abs(np.gradient(table.force, table.r))[reached].max(initial=0)
        speed = float(system.speeds[[i - 1, j - 1]].max())
        rates.append(speed * math.sqrt(2 * curvature / system.kT) / 0.5)
    return max(rates)


def _step_from_forces(system: System, forces: Array, species: NDArray[np.int64]) -> float:
    """The longest step that holds the temperature, from forces [frame, particle, xyz].

    Velocity Verlet shows a harmonic oscillator too cold by (w h)^2 / 4, and in equilibrium the mean
    of w^2 is <F^2> / (M kT) per component. Collisions in a dilute system are too rare to count in
    that mean, so in addition the largest force must do less work than kT over a thermal step.
    """
    rates = np.abs(forces) * (system.speeds[species, None] / system.kT)
    frequency = max(np.sqrt(np.mean(rates[:, species == index] ** 2)) for index in set(species))
    fastest = max(frequency / math.sqrt(4 * _TEMPERATURE_ERROR), rates.max())
    return float(1 / fastest) if fastest else math.inf
