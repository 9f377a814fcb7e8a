"""From a run of one model to the next model."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..._model.auxiliary import AuxiliaryModel
from ..._model.mixture import Mixture
from ..._model.packing import is_dense
from ..diffusion import diffusive_regime
from .couplings import Ansatz, Couplings
from .neighbours import Neighbours
from .pair_data import PairData
from .pair_modes import PairFit
from .pair_motion import PairResponse
from .pair_target import PairTarget
from .self_modes import choose_modes, fit_self, free_particle, prior_widths
from .self_motion import SelfResponse, SelfTarget

_CROWDED_START = 0.7  # of a free particle's g
_FEWEST_BINS = 2  # with usable data, for a pair of species to get a table


class Updates:
    """Fits `parts` (0, 1 or 2) of the pair tables with `modes` modes, or as many as it needs."""

    def __init__(self, target: Mixture, parts: int, modes: int | None) -> None:
        self.target = target
        self.own = [SelfTarget(target[name], diffusive_regime(target[name])) for name in target]
        self.data = PairTarget(target, is_dense(target))
        usable = np.isfinite(self.data.error[:, :, 0]).sum(axis=-1) >= _FEWEST_BINS
        everyone = list(combinations_with_replacement(range(len(target)), 2))
        wanted = everyone if parts and target.r.size else []
        self.pairs = [pair for pair in wanted if usable[pair]]
        self.empty_pairs = [pair for pair in wanted if not usable[pair]]
        neighbours = Neighbours(target, bool(self.pairs))
        self.ansatz = Ansatz(target, choose_modes(self.own, modes, neighbours.dense), neighbours)
        self._pair_fit = PairFit(self.ansatz, self.own, self.pairs, parts)

    def first(self, crowded: bool = False) -> AuxiliaryModel:
        """Self memory for free particles, or less if `crowded`, as collisions then add friction."""
        g = np.array([free_particle(target, self.ansatz.modes)[0] for target in self.own])
        return self.ansatz.model(self.ansatz.self_only(g * (_CROWDED_START if crowded else 1)))

    def self_step(self, model: AuxiliaryModel, run: Mixture, length: float) -> AuxiliaryModel:
        """Change g alone, by this share of what the `run` of `model` asks for."""
        start = self.ansatz.couplings(model)
        goal = self._with_best_g(start, self._responses(start, run))
        return self.ansatz.model(start.towards(goal, length))

    def pair_step(self, model: AuxiliaryModel, run: Mixture, length: float) -> AuxiliaryModel:
        """Change the pair tables by this share of what the run asks for, and g to match."""
        start, seen = self.ansatz.couplings(model), PairData(run)
        own = self._responses(start, run)
        auto = "d" in self._pair_fit.names
        response = PairResponse(self.data, seen, self.ansatz, start, self.pairs, auto)
        goal = self._pair_fit.solve(response, [each.loosened() for each in own], start)
        return self.ansatz.model(self._with_best_g(start.towards(goal, length), own, response))

    def self_gain(self, model: AuxiliaryModel, run: Mixture) -> tuple[float, float]:
        """What a full `self_step` would change: the VACF over C(0), and the MSD's slopes.

        The second is relative, and counts only what is beyond the run's noise.
        """
        start = self.ansatz.couplings(model)
        responses = self._responses(start, run)
        squares = self.ansatz.mean_square(self._with_best_g(start, responses))
        changes = [each.change(square) for each, square in zip(responses, squares, strict=True)]
        vacf, slopes = np.max(changes, axis=0)
        return float(vacf), float(slopes)

    def heat_exchange(self, model: AuxiliaryModel) -> float:
        """The mean rate at which a particle exchanges heat with the bath."""
        squares, rates = self.ansatz.mean_square(self.ansatz.couplings(model)), []
        for own, square in zip(self.own, squares, strict=True):
            resolvent = self.ansatz.modes.resolvent(own.laplace.s)[0]
            rates.append(own.heat_exchange(np.tensordot(resolvent, square, 2)))
        return float(np.average(rates, weights=self.ansatz.neighbours.densities))

    def pair_misfit(self, run: Mixture) -> float:
        return self.data.misfit(PairData(run), self.pairs)

    def _responses(self, start: Couplings, run: Mixture) -> list[SelfResponse]:
        rows = zip(self.own, self.ansatz.mean_square(start), run, strict=True)
        return [
            SelfResponse(own, self.ansatz.modes, square, run[name]) for own, square, name in rows
        ]

    def _with_best_g(
        self, couplings: Couplings, own: list[SelfResponse], pairs: PairResponse | None = None
    ) -> Couplings:
        rests, found = self.ansatz.mean_square(replace(couplings, g=0 * couplings.g)), []
        for a, response in enumerate(own):
            offset = 0.0 if pairs is None else response.effect(pairs.vacf_change(couplings, a))
            widths = prior_widths(self.own[a], self.ansatz.modes)
            found.append(fit_self(response, widths, couplings.g[a], rests[a], offset)[0])
        return replace(couplings, g=np.array(found))
