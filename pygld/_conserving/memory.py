"""How a model that conserves momentum is checked and run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from .._auxiliary.memory import AuxiliaryMemory
from .._auxiliary.model import Channels
from .._auxiliary.stability import Stability, with_bonds
from .._model.forces import ForceField
from .._model.numbers import Array, ball_volume
from .._observables.base import Case, Cause, Criterion, Measurement
from .._observables.bonded import all_pairs_rdf
from .._observables.currents import SOUND_ROW, sound_speed_ratio
from .._observables.rdf import RDF
from .._observables.regime import Regime
from .._observables.vacf import VACF_ROW
from .._observables.viscosity import has_viscosity, needed_span
from .._simulation.runs import CheckRequest, Trial
from .._simulation.system import System, SystemRequest
from .stability import check_stability
from .strengths import SHAPE_OF, input_blocks

_FAST_SOUND = 1.1  # times the MD's speed; fits that meet the sound modes reach 1.07
_SLICES = 200  # of the distances from 0 to the cutoff
_MEMORY_PHASE = 0.5  # radians that a particle's oscillation against its modes may turn in a step


class ConservingMemory(AuxiliaryMemory):
    momentum = "conserved"

    @property
    def channels(self) -> Channels:
        assert self.model.channels is not None
        return self.model.channels

    def check(self, request: CheckRequest) -> Stability:
        return with_bonds(check_stability(self.model, request), self.model)

    @classmethod
    def system(cls, target: Measurement, regime: Regime, request: SystemRequest) -> System:
        """D depends on the size of the box, as in MD. So by default it is the MD's own."""
        is_open = request.particles is request.density is None
        if is_open and all(target.counts) and not isinstance(request.forces, ForceField):
            request = request._replace(particles=sum(filter(None, target.counts)))
        return replace(super().system(target, regime, request), at_rest=True)

    def trial(
        self, target: Measurement, system: System, longest_step: float, steps: int | None
    ) -> Trial:
        trial = super().trial(target, system, longest_step, steps)
        span = needed_span(target) if has_viscosity(target) else 0.0
        return replace(trial, span=max(trial.span, min(span, trial.steps * trial.timestep / 4)))

    def longest_step(self, system: System) -> float:
        squares = [np.trace(self._mean_square(system, a)) / m for a, m in enumerate(system.masses)]
        fastest = max(squares + self.bond_frequencies(system) ** 2)
        return _MEMORY_PHASE / math.sqrt(fastest) if fastest else math.inf

    def cure(self, criterion: Criterion, trial: Trial, case: Case) -> str:
        if criterion in (SOUND_ROW, VACF_ROW) and sound_speed_ratio(case) > _FAST_SOUND:
            return (
                "the model's sound is too fast, so its potential is too stiff, which memory cannot "
                "undo. g(r) hardly shows an attraction: fit into a new folder with a --potential "
                "that has it, such as the MD's own"
            )
        if criterion.cause in (Cause.PAIR_MEMORY, Cause.MOMENTUM):
            return (
                f"fit into a new folder with --steps {4 * trial.steps}, since the noise of its "
                "runs may have set the weights"
            )
        return super().cure(criterion, trial, case)

    def strengths(self, fluid: Measurement | System, a: int) -> Array:
        """M [type, channel] of a particle of the species a that moves among neighbours at random.

        They have the densities of the `fluid`, and its g(r) if it has one.
        """
        channels, dimension = self.channels, fluid.dimension
        edges = np.linspace(0, channels.cutoff, _SLICES + 1)
        r, volumes = (edges[1:] + edges[:-1]) / 2, np.diff(ball_volume(edges, dimension))
        # What the square of its shape adds to each channel, as a mean over directions.
        blocks = input_blocks(np.eye(dimension)[:1])
        shares = np.array([np.sum(each**2) for each in blocks]) / dimension
        strengths, coherent = np.zeros((len(fluid.densities), 3)), 0.0
        for b, density in enumerate(fluid.densities):
            counts = density * volumes
            if isinstance(fluid, Measurement) and (rdf := all_pairs_rdf(fluid)[a, b]).any():
                counts *= np.interp(r, fluid[RDF].r, rdf, right=1.0)
            gathered, given = channels.at((a + 1, b + 1), r), channels.at((b + 1, a + 1), r)
            strengths[a, 1:] += shares[1:] * (gathered[1] ** 2 @ counts)
            strengths[b] += shares * (given**2 @ counts)[SHAPE_OF]
            coherent += gathered[0] @ counts
        strengths[a, 0] += coherent**2
        return strengths

    def _mean_square(self, target: Measurement | System, a: int) -> Array:
        weights = np.array(list(self.channels.weights.values()))
        return np.asarray(np.einsum("tb,tbp,tbq->pq", self.strengths(target, a), weights, weights))

    def _renumbered(self, old_of_new: Mapping[int, int]) -> Self:
        weights, shapes, types = self.channels.weights, self.channels.shapes, old_of_new.items()
        channels = Channels(
            {new: weights[old] for new, old in types},
            {(i, j): shapes[a, b] for i, a in types for j, b in types if (a, b) in shapes},
        )
        return type(self)(replace(self.model, channels=channels))
