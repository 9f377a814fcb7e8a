"""Simulations on all replicas: the equilibrium structure, and GLD runs pooled from replicas."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._correlation.pooling import pooled
from .._errors import InputError
from .._model.configuration import Configuration
from .._model.forces import ForceField, Forces, Structure
from .._model.numbers import Array
from .._model.potential import Potential
from .._observables.base import Measurement
from .._parallel import Replicas
from .._potential.inversion import invert
from .._potential.molecular import invert_molecules
from .bonded import inverted_force_field
from .engine import Engine, Sample, run_layout
from .runs import Run, Trial
from .simulation import Runaway
from .system import System

T = TypeVar("T")

# Each use of random numbers has its own stream, so that none depends on what ran before it.
STRUCTURE, ITERATION, FINAL, ERRORS, EXPORT, SIMULATE, TIMESTEP, VERIFY = range(8)
RUN_OVER_SPAN = 2.2  # the lags of the mean square displacement end a little before half of a run
_LIBRARY = 16_000  # particles in all the configurations that are kept
_SEGMENT = 8  # the shortest piece of a run that is split, in units of its longest correlation
_TEMPERATURE_SAMPLES = 60_000  # velocity components, for an error bar of 0.8%
_HALVINGS = 2  # of a force field's time step, before it is refused
_WORST_TEMPERATURE = 0.03  # a time step whose error is surely larger than this is refused
_SAMPLING_STEP = 2.0  # times the step that holds the temperature: it widens a bond by under 1%
_STEP_RUNS = (0, 3)  # of an inversion, before which that step is found anew


def stream(seed: int, use: int, index: int = 0, replica: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, use, index, replica])


class Sampler:
    """Every rank of `replicas` calls each method, and gets the same result."""

    def __init__(self, replicas: Replicas, system: System, target: Measurement, seed: int) -> None:
        self.replicas, self.system, self.target, self.seed = replicas, system, target, seed
        self._library = int(np.clip(_LIBRARY // system.particles, 1, 16))

    def structure(self, forces: Forces) -> Structure:
        """Equilibrate with given forces, or with none."""
        rng, timestep = stream(self.seed, STRUCTURE), math.inf
        if forces is None:
            configurations = [self.system.gas(rng) for _ in range(self._library)]
        elif isinstance(forces, ForceField):
            start = forces.data.configuration
            timestep = self._longest_step(forces, start)
            configurations = self._sample(forces, start, timestep=timestep).configurations
        else:
            configurations = self._sample(forces, self.system.lattice(rng)).configurations
            timestep = self._longest_step(forces, configurations[-1])
        kept = configurations[-self._library :]
        structure = Structure(forces, kept, np.zeros((0, 0)), np.zeros(0), timestep)
        if isinstance(forces, ForceField):
            # The step was estimated for smooth forces, which these need not be.
            for _ in range(_HALVINGS):
                if self._timestep_fault(structure, structure.timestep) is None:
                    return structure
                structure = replace(structure, timestep=structure.timestep / 2)
            if fault := self._timestep_fault(structure, structure.timestep):
                raise InputError(f"{fault}\nCheck the force field's units, and its cutoffs")
        return structure

    def inverted_structure(self, newton: bool = False) -> Structure:
        """Fit the potential to the target's g(r). `newton` is passed on to the inversion."""
        if self.system.molecules is not None:
            return self._inverted_molecules()
        history = [[self.system.lattice(stream(self.seed, STRUCTURE))]]

        def sample(potential: Potential, iteration: int, effort: int) -> tuple[Array, Array]:
            found = self._sample(potential, history[-1][-1], iteration, effort)
            history.append(found.configurations)
            return found.rdf, found.rdf_error

        inversion = invert(self.target, sample, newton)
        self.replicas.notice(
            f"pair potential: g(r) is met to {inversion.residuals[inversion.best]:.2f} error bars "
            f"after {inversion.residuals.size} Boltzmann iteration(s)"
        )
        # The best two potentials differ little, and together they show more of the rare clusters.
        others = [i for i in np.argsort(inversion.residuals) if i != inversion.best]
        near = [c for i in (inversion.best, *others[:1]) for c in history[i + 1][::-1]]
        timestep = self._longest_step(inversion.potential, near[0])
        return Structure(
            inversion.potential, near[: self._library], inversion.rdf, inversion.residuals, timestep
        )

    def _inverted_molecules(self) -> Structure:
        system, target = self.system, self.target
        history, tried, steps = [[system.md_configuration()]], list[ForceField](), list[float]()

        def sample(
            potential: Potential, bonded: Array, base: int, counter: Callable[[Array], Array]
        ) -> Array:
            forces = inverted_force_field(target, system, potential, bonded)
            run, start = len(tried), history[base + 1][-1]
            if run in _STEP_RUNS:
                steps.append(_SAMPLING_STEP * self._longest_step(forces, start))
            rng = stream(self.seed, STRUCTURE, run + 1)
            counts, kept = self._once(
                forces, lambda engine: engine.count(start, counter, rng), steps[-1]
            )
            tried.append(forces)
            history.append(kept)
            return counts

        found = invert_molecules(
            target, run_layout(system, target, history[0][0], target.dt, 1, None), sample
        )
        forces, kept = tried[found.best], history[found.best + 1][::-1][: self._library]
        timestep = self._longest_step(forces, kept[0])
        self.replicas.notice(
            f"pair and bonded potentials: g(r) is met to {found.residuals[found.best]:.2f} error "
            f"bars, and the bonded distributions to {found.gaps[found.best]:.3f}, after "
            f"{len(tried)} run(s); the stiffest of them allows a time step of {timestep:.2g}"
        )
        rdf = found.rdf[:, 0, 0] if len(target) == 1 else found.rdf
        return Structure(forces, kept, rdf, found.residuals, timestep)

    def check_timestep(self, structure: Structure, timestep: float) -> None:
        """Refuse a time step at which the forces alone blow up, or miss the temperature."""
        if fault := self._timestep_fault(structure, timestep):
            shorter = min(structure.timestep, timestep / 2)
            raise InputError(f"{fault}\nUse a step of {shorter:.2g} or less (--dt)")

    def run(self, trial: Trial, structure: Structure, use: int, index: int) -> Run:
        """Run `trial`, shared among the replicas."""
        pieces, frames = self._pieces(trial)
        forces, starts = structure.potential, structure.configurations

        def work(replica: int, comm: Any) -> Run | Runaway | None:
            engine = Engine(self.system, forces, comm, structure.timestep)
            rng, runs = stream(self.seed, use, index, replica), []
            for first in (rng.integers(len(starts)) + np.arange(pieces)) % len(starts):
                start = self.system.gas(rng) if forces is None else starts[first]
                try:
                    runs.append(engine.run(trial, self.target, start, frames, rng))
                except Runaway as error:  # the loop can go on, so the other replicas must finish
                    return error
            return None if comm.rank else pooled_runs([run for run in runs if run])

        results: list[Run | Runaway] = self.replicas.on_replicas(work)
        for result in results:
            if isinstance(result, Runaway):
                raise result
        return pooled_runs([result for result in results if isinstance(result, Run)])

    def run_until(
        self,
        trial: Trial,
        structure: Structure,
        use: int,
        index: int,
        enough: Callable[[Run], bool],
    ) -> Run:
        """Run `trial`, and double the length, twice at most, until rank 0 finds it `enough`."""
        run = self.run(trial, structure, use, index)
        for doubling in (1, 2):
            if self.replicas.on_root(partial(enough, run)):
                break
            self.replicas.notice(f"{run.steps} steps leave the verdict open: running as many again")
            more = self.run(
                replace(trial, steps=run.steps), structure, use, index + (doubling << 20)
            )
            run = pooled_runs([run, more])
        return run

    def _timestep_fault(self, structure: Structure, timestep: float) -> str | None:
        start, rng = structure.configurations[0], stream(self.seed, TIMESTEP, 1)
        frames = int(np.clip(_TEMPERATURE_SAMPLES // start.positions.size, 8, 200))
        try:
            ratio = self._once(
                structure.potential,
                lambda engine: engine.temperatures(start, timestep, frames, rng),
            ).mean()
        except Runaway as error:
            reason = str(error).splitlines()[0]
            return f"the forces alone blow up at the time step {timestep:g}. {reason}"
        # The error bar is that of a stable run, as a heating run's own would excuse it. About
        # every second frame is independent.
        error_bar = math.sqrt(2 / (start.positions.size * frames / 2))
        if abs(ratio - 1) < _WORST_TEMPERATURE + 3 * error_bar:
            return None
        return (
            f"at the time step {timestep:g} the forces alone give {ratio:.3g} times the MD's "
            "temperature."
        )

    def _pieces(self, trial: Trial) -> tuple[int, int]:
        """Into how many pieces each replica splits its share of a run, and the frames of each.

        In a dilute system neighbours hardly change, so each piece has its own configuration.
        """
        target = self.target
        span = math.ceil(trial.span / target.dt)
        share = math.ceil(trial.steps / trial.steps_per_frame(target) / self.replicas.count)
        shortest, start_cost = trial.memory.run_frames(target)
        share = max(share, shortest, math.ceil(RUN_OVER_SPAN * span))
        pieces = int(np.clip(share // (_SEGMENT * max(start_cost, span)), 1, 16))
        return pieces, math.ceil(share / pieces)

    def _sample(
        self,
        forces: Forces,
        start: Configuration,
        iteration: int = 0,
        effort: int = 1,
        timestep: float = math.inf,
    ) -> Sample:
        rng = stream(self.seed, STRUCTURE, iteration + 1)
        transits = 2 if iteration else self.system.melting
        return self._once(
            forces,
            lambda engine: engine.sample(self.target, start, transits, effort, rng),
            timestep,
        )

    def _longest_step(self, forces: Forces, start: Configuration) -> float:
        rng = stream(self.seed, TIMESTEP)
        return self._once(forces, lambda engine: engine.longest_step(start, rng))

    def _once(
        self, forces: Forces, work: Callable[[Engine], T | None], timestep: float = math.inf
    ) -> T:
        """Short runs are left to the first replica, so that no result depends on their number."""

        def first_only(replica: int, comm: Any) -> T | None:
            return None if replica else work(Engine(self.system, forces, comm, timestep))

        return self.replicas.on_replicas(first_only)[0]


def pooled_runs(runs: list[Run]) -> Run:
    return Run(
        measured=pooled([run.measured for run in runs]),
        steps=sum(run.steps for run in runs),
        lowest_eigenvalue=min(run.lowest_eigenvalue for run in runs),
        indefinite_steps=sum(run.indefinite_steps for run in runs),
        diffusion=float(np.mean([run.diffusion for run in runs])),
        run_seconds=sum(run.run_seconds for run in runs),
        measure_seconds=sum(run.measure_seconds for run in runs),
    )
