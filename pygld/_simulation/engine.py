"""Single runs of a system. Frames go from LAMMPS's memory straight to the estimator."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._correlation.correlator import Correlator
from .._lammps.input_script import AnyTrial
from .._lammps.simulation import Simulation, open_simulation
from .._model.arrays import Array
from .._model.configuration import Configuration
from .._model.correlations import Correlations
from .._model.force_field import ForceField
from .._model.kernel import Kernel
from .._model.mixture import Measured, as_mixture
from .._model.runs import Forces, Run
from .._model.system import System
from .._model.timestep import collision_step, sampling_step, step_from_forces

_FRAMES, _KEPT = 40, 8  # of a run that samples g(r), and those that it hands back
_BUFFER = 100_000  # particles x frames that go to the estimator at once
_LONGEST_TRANSIT = 3000  # steps
_FORCE_SAMPLES, _FORCE_SPACING = 20_000, 25  # forces that set the time step, and steps between them
_AUXILIARY_WARM_UP = 50  # steps; the auxiliary variables start in equilibrium


@dataclass(frozen=True, eq=False)
class Sample:
    """g(r) and its error [species, species, rdf_r] on the target's grid, and configurations."""

    rdf: Array
    rdf_error: Array
    configurations: list[Configuration]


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
        target: Measured,
        start: Configuration,
        transits: int,
        effort: int,
        rng: np.random.Generator,
    ) -> Sample | None:
        """Sample the structure without memory, after `transits` to reach equilibrium."""
        correlator = self._correlator(target, start, None)
        frames, kept = _FRAMES * (1 if self.system.copies is None else effort), []
        with self._open(start, rng) as simulation:
            transit = self._equilibrate(simulation, transits, rng)
            every = math.ceil(3 * effort * transit / frames)
            for _ in range(_KEPT):
                for x, v in self._batches(simulation, frames // _KEPT, every):
                    correlator.add_frames(x, v, start.cell)
                kept.append(simulation.configuration())
        if self.comm.rank:
            return None
        seen = as_mixture(correlator.result(warn=False))
        pairs = [[seen.pair(a, b) for b in seen] for a in seen]
        return Sample(
            np.array([[pair.rdf for pair in row] for row in pairs]),
            np.array([[p.rdf if p.rdf_err is None else p.rdf_err for p in row] for row in pairs]),
            [configuration for configuration in kept if configuration],
        )

    def run(
        self,
        trial: AnyTrial,
        target: Measured,
        start: Configuration,
        frames: int,
        whole: bool,
        rng: np.random.Generator,
    ) -> Run | None:
        """Measure `frames` frames of `trial`, with the transport and the currents if `whole`."""
        correlator = self._correlator(target, start, trial, whole)
        every = steps_per_frame(trial, target)
        travelled = np.zeros_like(start.positions)
        with self._open(start, rng, trial) as simulation:
            if self.forces is not None:
                self._equilibrate(simulation, 1, rng)
            simulation.use_memory(trial, rng)
            simulation.advance(warm_up(trial, target))
            began = time.perf_counter()
            for x, v in self._batches(simulation, frames, every):
                travelled += every * trial.timestep * v.sum(axis=0)
                correlator.add_frames(x, v, start.cell)
            lowest, indefinite = (
                simulation.positivity() if isinstance(trial.memory, Kernel) else (1.0, 0)
            )
        if self.comm.rank:
            return None
        return Run(
            correlations=correlator.result(warn=False),
            steps=frames * every,
            lowest_eigenvalue=lowest,
            indefinite_steps=indefinite,
            diffusion=float(np.mean(travelled**2) / (2 * frames * every * trial.timestep)),
            run_seconds=simulation.seconds,
            measure_seconds=time.perf_counter() - began - simulation.seconds,
        )

    def longest_step(self, start: Configuration, rng: np.random.Generator) -> float:
        """The longest time step that the forces allow, from their size along a Langevin run.

        The run starts cautiously, and takes the step that its forces so far allow.
        """
        assert self.forces is not None
        system, species = self.system, self.system.species_of(start)
        crossing = system.spacing / system.speed
        limit = 0.05 * crossing
        if not isinstance(self.forces, ForceField):
            limit = min(limit, collision_step(system, self.forces))
        step, samples = min(limit, 0.001 * crossing), []
        rounds = int(np.clip(_FORCE_SAMPLES // system.particles, 10, 40))
        with self._open(start, rng) as simulation:
            for count in range(1, rounds + 1):
                simulation.use_langevin(step, _FORCE_SPACING * step, rng, limited=True)
                simulation.advance(_FORCE_SPACING)
                samples.append(simulation.conservative_forces())
                latest = np.array(samples[count // 2 :])  # the start may be far from equilibrium
                step = min(limit, 2 * step, step_from_forces(system, latest, species))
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
            return np.array([np.mean((frame / speeds) ** 2) for _, v in batches for frame in v])

    def _open(
        self, start: Configuration, rng: np.random.Generator, trial: AnyTrial | None = None
    ) -> AbstractContextManager[Simulation]:
        velocities = self.system.velocities(start, rng)
        return open_simulation(self.system, self.forces, start, velocities, self.comm, trial)

    def _equilibrate(self, simulation: Simulation, transits: int, rng: np.random.Generator) -> int:
        """Start a Langevin run. Returns the steps of a transit: the flight to the next particle."""
        assert self.forces is not None
        system, step = self.system, self.timestep
        if not isinstance(self.forces, ForceField):
            step = sampling_step(system, self.forces)
        transit = min(math.ceil(system.spacing / system.speeds.min() / step), _LONGEST_TRANSIT)
        simulation.use_langevin(step, transit * step / 2, rng, limited=True)
        simulation.advance(transits * transit)
        return transit

    def _batches(
        self, simulation: Simulation, frames: int, every: int
    ) -> Iterator[tuple[Array, Array]]:
        """Positions and velocities [frame, particle, xyz], in one buffer and on rank 0 alone."""
        size = min(max(_BUFFER // self.system.particles, 1), frames)
        x, v = np.empty((2, size, self.system.particles, self.system.dimension))
        for first in range(0, frames, size):
            batch = x[: frames - first], v[: frames - first]
            simulation.record(*batch, every)
            if self.comm.rank == 0:
                yield batch

    def _correlator(
        self, target: Measured, start: Configuration, trial: AnyTrial | None, whole: bool = True
    ) -> Correlator:
        """The estimator of a `trial`, or without one that of g(r) alone."""
        species = self.system.species_of(start)
        if trial is None:
            return Correlator.like(
                target, species, tmax=target.dt, pairs=False, currents=False, transport=False
            )
        dt = steps_per_frame(trial, target) * trial.timestep
        return Correlator.like(
            target, species, dt=dt, stride=trial.stride, currents=whole, transport=whole
        )


def steps_per_frame(trial: AnyTrial, target: Measured) -> int:
    return max(round(target.dt / trial.timestep), 1)


def warm_up(trial: AnyTrial, target: Measured) -> int:
    """Steps until an empty history is forgotten: a few memory times, and velocity relaxations."""
    kernel = trial.memory
    if not isinstance(kernel, Kernel):
        return _AUXILIARY_WARM_UP
    assert isinstance(target, Correlations)
    friction = max(float(kernel.ks.sum() - kernel.ks[0] / 2) * kernel.dt, 1e-300)
    relaxation = min(target.mass / friction / kernel.dt, 10 * kernel.ks.size)
    return 100 * math.ceil((3 * kernel.ks.size + 5 * relaxation) / 100)
