"""From a run of one model to the next model."""

from dataclasses import replace

import numpy as np

from .._observables.base import Measurement
from .._observables.pairs import PAIRS
from .._observables.regime import Regime
from .basis import Ansatz, Couplings, Neighbours
from .model import AuxiliaryModel
from .pair_response import PairResponse
from .pair_solver import FALL, PairFit
from .pair_target import PairData, PairTarget
from .self_response import (
    SelfResponse,
    SelfTarget,
    choose_modes,
    fit_self,
    free_particle,
    prior_widths,
)

SelfGoal = tuple[AuxiliaryModel, tuple[float, float]]  # the best model, and its `self_gain`

_CROWDED_START = 0.7  # of a free particle's g
# A neighbour's effect on a solute's own mobility falls with this power of r. A slower fall lets in
# the noise of many distant neighbours, so it must gain this much chi^2 for each pair of species.
_VISCOUS_FALL, _WORTH_WIDE = 4.0, 15.0
_SURELY_WIDE = 2.0  # tables that cost so many times more under the narrow prior stay wide
_FEWEST_BINS = 2  # with usable data, for a pair of species to get a table


class Updates:
    """Fits `parts` (0, 1 or 2) of the pair tables with `modes` modes, or as many as it needs."""

    def __init__(self, target: Measurement, regime: Regime, parts: int, modes: int | None) -> None:
        self.target, self.dense = target, regime.dense
        self.self_targets = [SelfTarget(target, a) for a in range(len(target))]
        self.centres = self.self_targets  # those whose MSD is fitted
        self.data = PairTarget(target, regime)
        usable = np.isfinite(self.data.error[:, :, 0]).sum(axis=-1) >= _FEWEST_BINS
        wanted = target.pairs if parts and target[PAIRS].r.size else []
        self.pairs = [pair for pair in wanted if usable[pair]]
        self.empty_pairs = [pair for pair in wanted if not usable[pair]]
        chosen = choose_modes(self.self_targets, modes, regime.dense)
        self.ansatz = Ansatz(target, chosen, Neighbours(target, bool(self.pairs)))
        # In a dense liquid a neighbour takes the place of others, so d has no effect of its own.
        tables = "c" if regime.dense else "cd"
        self.of_solutes = solutes = not regime.whole_fluid and target.molecules is None
        given = self.ansatz, self.self_targets, self.pairs, tables, parts
        self._pair_fit = PairFit(*given, _VISCOUS_FALL if solutes else None)
        self._wide_fit = PairFit(*given, FALL) if solutes else None
        self._solved: tuple[AuxiliaryModel, Measurement, SelfGoal] | None = None

    def first(self, crowded: bool = False) -> AuxiliaryModel:
        """Self memory for free particles, or less if `crowded`, as collisions then add friction."""
        g = np.array([free_particle(target, self.ansatz.modes)[0] for target in self.self_targets])
        return self.ansatz.model(self.ansatz.self_only(g * (_CROWDED_START if crowded else 1)))

    def self_step(self, model: AuxiliaryModel, run: Measurement, length: float) -> AuxiliaryModel:
        """Change g alone, by this share of what the `run` of `model` asks for."""
        start, goal = map(self.ansatz.couplings, (model, self._self_goal(model, run)[0]))
        return self.ansatz.model(start.towards(goal, length))

    def pair_step(self, model: AuxiliaryModel, run: Measurement, length: float) -> AuxiliaryModel:
        """Change the pair tables by this share of what the run asks for, and g to match."""
        start, seen = self.ansatz.couplings(model), PairData(run)
        responses = self._responses(start, run)
        auto = "d" in self._pair_fit.names
        response = PairResponse(self.data, seen, self.ansatz, start, self.pairs, auto)
        goal = self._best_tables(response, [each.loosened() for each in responses], start)
        return self.ansatz.model(
            self._with_best_g(self._between(start, goal, length), responses, response)
        )

    def self_gain(self, model: AuxiliaryModel, run: Measurement) -> tuple[float, float]:
        """What a full `self_step` would change: the VACF over C(0), and the MSD's slopes.

        The second is relative. Both count only what is beyond the run's noise.
        """
        return self._self_goal(model, run)[1]

    def pair_gain(self, before: Measurement, after: Measurement) -> tuple[float, float]:
        """The share of the pairs' misfit that is gone in the later run, and its standard error."""
        return self.data.gain(PairData(before), PairData(after), self.pairs)

    def _best_tables(
        self, response: PairResponse, vacfs: list[SelfResponse], start: Couplings
    ) -> Couplings:
        """With the narrow prior of d, unless the data ask for the wide one.

        The first step is too rough to tell.
        """
        narrow, wide, given = self._pair_fit, self._wide_fit, (response, vacfs, start)
        if wide is None or not start.c.any():
            return narrow.solve(*given)
        if narrow.first_cost(*given) > _SURELY_WIDE * wide.first_cost(*given):
            return wide.solve(*given)
        goals = narrow.solve(*given), wide.solve(*given)
        gain = response.misfit(goals[0]) - response.misfit(goals[1])
        return goals[gain > _WORTH_WIDE * len(self.pairs)]

    def _self_goal(self, model: AuxiliaryModel, run: Measurement) -> SelfGoal:
        """The schedule asks for the gain, and then for the step. Both come from one solution."""
        if self._solved is None or self._solved[0] is not model or self._solved[1] is not run:
            self._solved = model, run, self._solve_self(model, run)
        return self._solved[2]

    def _solve_self(self, model: AuxiliaryModel, run: Measurement) -> SelfGoal:
        start = self.ansatz.couplings(model)
        responses = self._responses(start, run)
        goal = self._with_best_g(start, responses)
        squares = self.ansatz.mean_square(goal)
        changes = [each.change(square) for each, square in zip(responses, squares, strict=True)]
        vacf, slopes = np.max(changes, axis=0)
        return self.ansatz.model(goal), (float(vacf), float(slopes))

    def _between(self, start: Couplings, goal: Couplings, length: float) -> Couplings:
        fit = self._pair_fit
        return fit.with_mean(fit.from_mean(start).towards(fit.from_mean(goal), length))

    def _responses(self, start: Couplings, run: Measurement) -> list[SelfResponse]:
        rows = zip(self.self_targets, self.ansatz.mean_square(start), strict=True)
        return [SelfResponse(target, self.ansatz.modes, square, run) for target, square in rows]

    def _with_best_g(
        self, couplings: Couplings, responses: list[SelfResponse], pairs: PairResponse | None = None
    ) -> Couplings:
        rests, found = self.ansatz.mean_square(replace(couplings, g=0 * couplings.g)), []
        for a, response in enumerate(responses):
            offset = 0.0 if pairs is None else response.effect(pairs.vacf_change(couplings, a))
            widths = prior_widths(self.self_targets[a], self.ansatz.modes)
            found.append(fit_self(response, widths, couplings.g[a], rests[a], offset)[0])
        return self._pair_fit.with_g(couplings, np.array(found))
