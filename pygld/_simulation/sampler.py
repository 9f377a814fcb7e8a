"""Simulations on all replicas: the pair potential, and GLD runs pooled from replicas."""

import math
from typing import Any

import numpy as np

from .._model.arrays import Array
from .._model.configuration import Configuration
from .._model.correlations import Correlations, pool_correlations
from .._model.kernel import Kernel
from .._model.potential import PairPotential
from .._model.runs import Run, Structure, Trial
from .._model.system import System
from .._parallel import Replicas
from .._potential.boltzmann import invert
from .engine import Engine, Runaway, warm_up

# Each use of random numbers has its own stream, so that none depends on what ran before it.
STRUCTURE, ITERATION, FINAL, ERRORS, EXPORT, SIMULATE = range(6)
_LIBRARY = 16_000  # particles in all the configurations that are kept
_SEGMENT = 8  # the shortest piece of a run that is split, in units of its warm-up


def stream(seed: int, use: int, index: int = 0, replica: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, use, index, replica])


class Sampler:
    """Every rank of `replicas` calls each method, and gets the same result."""

    def __init__(self, replicas: Replicas, system: System, target: Correlations, seed: int) -> None:
        self.replicas, self.system, self.target, self.seed = replicas, system, target, seed
        self._library = int(np.clip(_LIBRARY // system.particles, 1, 16))

    def structure(self, potential: PairPotential | None) -> Structure:
        """Equilibrate with a given potential, or with none."""
        rng = stream(self.seed, STRUCTURE)
        if potential is None:
            configurations = [self.system.gas(rng) for _ in range(self._library)]
        else:
            configurations = self._sample(potential, self.system.lattice(rng))[2]
        return Structure(potential, configurations[-self._library :], np.zeros((0, 0)), np.zeros(0))

    def inverted_structure(self) -> Structure:
        """Fit the potential to the target's g(r)."""
        history = [[self.system.lattice(stream(self.seed, STRUCTURE))]]

        def sample(potential: PairPotential, iteration: int, effort: int) -> tuple[Array, Array]:
            rdf, error, configurations = self._sample(potential, history[-1][-1], iteration, effort)
            history.append(configurations)
            return rdf, error

        inversion = invert(self.target, sample)
        best = int(inversion.residuals.argmin())
        self.replicas.notice(
            f"pair potential: g(r) is met to {inversion.residuals[best]:.2f} error bars "
            f"after {inversion.residuals.size} Boltzmann iteration(s)"
        )
        # The last few potentials differ little, and together they show more of the rare clusters.
        near = [c for i in np.argsort(inversion.residuals)[:2] for c in history[i + 1][::-1]]
        return Structure(
            inversion.potential, near[: self._library], inversion.rdf, inversion.residuals
        )

    def run(self, trial: Trial[Kernel], structure: Structure, use: int, index: int) -> Run:
        """Run `trial`, shared among the replicas."""
        kernel, steps = trial.memory, trial.steps
        share = max(math.ceil(steps / self.replicas.count), 4 * self.target.t.size)
        # Neighbours hardly change within a run, so a long one is split among fresh configurations.
        segments = int(np.clip(share // (_SEGMENT * warm_up(kernel, self.target)), 1, 16))
        length, starts = math.ceil(share / segments), structure.configurations

        def work(replica: int, comm: Any) -> Run | Runaway | None:
            engine = Engine(self.system, structure.potential, comm)
            rng, runs = stream(self.seed, use, index, replica), []
            for first in (rng.integers(len(starts)) + np.arange(segments)) % len(starts):
                start = self.system.gas(rng) if structure.potential is None else starts[first]
                try:
                    runs.append(engine.run(kernel, self.target, start, length, rng))
                except Runaway as error:  # the loop can go on, so the other replicas must finish
                    return error
            return None if comm.rank else _pooled([run for run in runs if run])

        results: list[Run | Runaway] = self.replicas.on_replicas(work)
        for result in results:
            if isinstance(result, Runaway):
                raise result
        return _pooled([result for result in results if isinstance(result, Run)])

    def _sample(
        self, potential: PairPotential, start: Configuration, iteration: int = 0, effort: int = 1
    ) -> tuple[Array, Array, list[Configuration]]:
        def work(replica: int, comm: Any) -> tuple[Array, Array, list[Configuration]] | None:
            if replica:  # these runs are short, and so the potential does not depend on the ranks
                return None
            rng = stream(self.seed, STRUCTURE, iteration + 1)
            return Engine(self.system, potential, comm).sample(self.target, start, effort, rng)

        return self.replicas.on_replicas(work)[0]


def _pooled(runs: list[Run]) -> Run:
    return Run(
        correlations=pool_correlations(run.correlations for run in runs),
        steps=sum(run.steps for run in runs),
        lowest_eigenvalue=min(run.lowest_eigenvalue for run in runs),
        indefinite_steps=sum(run.indefinite_steps for run in runs),
        diffusion=float(np.mean([run.diffusion for run in runs])),
        run_seconds=sum(run.run_seconds for run in runs),
        measure_seconds=sum(run.measure_seconds for run in runs),
    )
