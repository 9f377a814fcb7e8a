"""How an auxiliary model is stored, checked and run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from .._correlation.pooling import thinned
from .._errors import InputError
from .._io.files import StrPath
from .._model.forces import ForceField, Forces
from .._model.mobility import PairFriction
from .._model.numbers import Array, Pair, ball_volume, whole_ratio
from .._observables.base import Case, Cause, Criterion, Measurement
from .._observables.bonded import all_pairs_rdf
from .._observables.currents import CURRENTS
from .._observables.molecular import relaxation_span
from .._observables.pairs import PAIRS
from .._observables.rdf import RDF
from .._observables.regime import Regime
from .._observables.transport import TRANSPORT, diffusive_window, transport_of
from .._observables.vacf import VACF, VACF_ROW, Vacf
from .._simulation.runs import CheckRequest, Memory, Trial
from .._simulation.system import System, SystemRequest
from .file import SIGNATURE, read_auxiliary, write_auxiliary
from .mobility import pair_frictions
from .model import AuxiliaryModel, PairCoupling
from .molecule_response import bead_bond_strengths
from .self_response import FEW_MODES, MOST_MODES, SelfTarget
from .stability import Stability, check_stability, with_bonds

_SLICES = 600  # of the distances from 0 to the cutoff
_WARM_UP = 50  # steps; the auxiliary variables start in equilibrium
_SAMPLES = 4e6  # particles x frames in a run of `simulate`, unless its steps are given
_MEMORY_PHASE = 0.3  # radians that the fastest oscillation of the self memory may turn in a step
_MOST_SUBSTEPS = 10_000  # time steps to a frame
_LAGS = (50, 300)  # the fewest and the most of a plain VACF that are fitted one by one
_DECAYED = 0.02  # of C(0)
_FINE_ENOUGH = 0.012  # of C(0): by so little may the VACF fall from one lag to the next


class AuxiliaryMemory(Memory[AuxiliaryModel]):
    name = AuxiliaryModel._memory_name
    model_type = AuxiliaryModel
    file = "memory.aux"
    signature = SIGNATURE
    noisy_lags = 0
    timestep_note = "The model holds at any timestep that resolves the forces and the memory."

    @classmethod
    def holds(cls, model: object) -> bool:
        return isinstance(model, AuxiliaryModel) and model.momentum == cls.momentum

    @classmethod
    def read(cls, path: StrPath) -> Self:
        return cls(read_auxiliary(path))

    def write(self, path: StrPath) -> None:
        write_auxiliary(self.model, path)

    @classmethod
    def example(cls) -> Self:
        c = np.array([[-0.2, -0.1], [0, 0]])
        pair = PairCoupling(np.array([1.0, 1.5]), c, 0 * c, 0 * c, 0 * c)
        return cls(AuxiliaryModel("lj", 5 * np.eye(2), {1: np.array([4.0, 1.0])}, {(1, 1): pair}))

    @property
    def units(self) -> str:
        return self.model.units

    @property
    def cutoff(self) -> float:
        return self.model.cutoff

    def check(self, request: CheckRequest) -> Stability:
        return with_bonds(check_stability(self.model, request), self.model)

    def pair_frictions(self) -> Mapping[Pair, PairFriction]:
        return pair_frictions(self.model)

    @classmethod
    def suited(cls, target: Measurement, dt: float | None) -> Measurement:
        if dt is not None and target.dt > _MOST_SUBSTEPS * dt:
            raise InputError(
                f"dt = {dt:g} is over {_MOST_SUBSTEPS} times shorter than the target's spacing, "
                f"{target.dt:g}, so a run would never end: check its unit, or leave it out"
            )
        if dt is None or (whole_ratio(target.dt, dt) or 0) > 1:
            return target
        if (every := whole_ratio(dt, target.dt)) is None:
            raise InputError(
                f"dt = {dt:g} must be a multiple or a whole fraction of the target's spacing, "
                f"{target.dt:g}"
            )
        return thinned(target, every)

    @classmethod
    def condensed(cls, target: Measurement, system: System, *, thin: bool) -> Measurement:
        """A short VACF, and the MSD out to long times."""
        if thin and (every := _useful_spacing(target)) > 1:
            target = thinned(target, every)
        if system.copies is None:  # the MD's wave vectors do not exist in the model's box
            target = target.with_data(CURRENTS, None)
        return with_transport(target)

    @classmethod
    def system(cls, target: Measurement, regime: Regime, request: SystemRequest) -> System:
        if isinstance(request.forces, ForceField):
            atoms = len(request.forces.data.atoms)
            if request.density is not None or request.particles not in (None, atoms):
                raise InputError(
                    "the data file gives the density and the particles: leave both out"
                )
            system = System.of(request.forces, target)
        elif request.forces is not None and target.molecules is not None:
            raise InputError(
                "bonded beads need bonded forces as well as a pair potential: give --data and "
                "--force-field, or let a fit find them all"
            )
        else:
            system = System.tiling(target, request.cutoff, request.particles, request.density)
        return replace(system, at_rest=regime.whole_fluid, wide_skin=True)

    def with_atom_types(self, system: System) -> Self:
        return self._renumbered({t: a + 1 for t, a in system.species_of_type.items()})

    def with_species(self, system: System) -> Self:
        types, needed = self.model.types, system.species_of_type.keys()
        if not needed <= set(types) or (system.is_generated and len(types) > len(needed)):
            raise InputError(
                f"the model has the atom types {list(types)}, and like has {len(system.species)} "
                f"species, for the types {sorted(needed)}: use a model of the same species"
            )
        return self._renumbered({a + 1: t for t, a in system.species_of_type.items()})

    def neighbour_list(
        self, system: System, forces: Forces, timestep: float
    ) -> tuple[float, float]:
        # The cheapest skin: a step's pairs grow as skin/cutoff, and its rebuilds as speed h/skin.
        cutoff = max(self.cutoff, 0.0 if forces is None else forces.cutoff)
        return cutoff, max(4.5 * math.sqrt(system.speed * timestep * cutoff), 0.2 * system.spacing)

    def warm_up(self, target: Measurement) -> int:
        return _WARM_UP

    def run_frames(self, target: Measurement) -> tuple[int, int]:
        return 2 * target.t.size, 2 * target.t.size

    def output_commands(self, target: Measurement) -> list[str]:
        return ["thermo_style custom step time temp pe press", "thermo 200"]

    def trial(
        self, target: Measurement, system: System, longest_step: float, steps: int | None
    ) -> Trial:
        per_frame = max(math.ceil(target.dt / longest_step - 1e-3), 1)
        frames = max(math.ceil(_SAMPLES / system.particles), 20 * target.t.size)
        steps, timestep = steps or frames * per_frame, target.dt / per_frame
        # The run is not cut into pieces that are too short for the target's MSD.
        last_time = max(
            diffusive_window(target.centres, a).last_time for a in range(len(target.centres))
        )
        last_time = max(last_time, relaxation_span(target))
        return Trial(self, steps, timestep, span=min(last_time, steps * timestep / 4))

    def longest_step(self, system: System) -> float:
        """A particle and its auxiliary variables oscillate with the frequency |g| / sqrt(M)."""
        couplings = np.linalg.norm(list(self.model.self_coupling.values()), axis=1)
        frequency = float(
            np.hypot(couplings / np.sqrt(system.masses), self.bond_frequencies(system)).max()
        )
        return _MEMORY_PHASE / frequency if frequency else math.inf

    def bond_frequencies(self, system: System) -> Array:
        """[species]: the root of what the bonds add to a bead's kernel at t = 0, over its mass."""
        squares = np.trace(self._bond_squares(system), axis1=1, axis2=2)
        return np.asarray(np.sqrt(squares / system.masses))

    def _bond_squares(self, system: System) -> Array:
        """What the bonds add to <G G^T>, [species, mode, mode]."""
        model, count = self.model, len(system.species)
        if system.molecules is None:
            return np.zeros((count, *model.drift.shape))
        types, none = np.unique(system.bonds[:, 0]).tolist(), np.zeros(model.modes)
        g = np.array([model.bond_coupling.get(bond_type, none) for bond_type in types])
        counts = bead_bond_strengths(system.bonds, system.molecules.species, np.ones(count))
        return np.asarray(np.einsum("at,tp,tq->apq", counts, g, g))

    def temperature_error(self, target: Measurement, system: System, duration: float) -> float:
        """The energy forgets its past at the rate of its exchange with the bath: int K(t) C(t)."""
        rates = []
        for a, mass in enumerate(target.masses):
            motion = SelfTarget(target, a)
            shifted = motion.laplace.s[:, None, None] * np.eye(self.model.modes) + self.model.drift
            square = self._mean_square(target, a) + self._bond_squares(system)[a]
            kernel = np.tensordot(np.linalg.inv(shifted), square, 2).astype(complex)
            rates.append(motion.heat_exchange(kernel / mass))
        rate = abs(np.average(rates, weights=target.densities))
        return math.sqrt(2 / (system.dimension * system.particles * max(rate * duration, 1e-9)))

    def cure(self, criterion: Criterion, trial: Trial, case: Case) -> str:
        modes, refit = self.model.modes, "fit into a new folder with"
        if criterion.cause is Cause.TIME_STEP:
            return f"{refit} --dt {trial.timestep / 2:g}, since the time step is too long"
        if criterion.cause is not Cause.SELF_MEMORY:
            return criterion.cure
        if modes < FEW_MODES or (criterion is VACF_ROW and modes < MOST_MODES):
            more = min(max(2 * modes, FEW_MODES), MOST_MODES)
            return f"{refit} --modes {more}, so that the kernel can take the shape that it needs"
        return f"{refit} --steps {4 * trial.steps}, since the noise of its runs has set the kernel"

    def _mean_square(self, target: Measurement, a: int) -> Array:
        """<G G^T> of a particle of the species a among the target's neighbours, [mode, mode]."""
        model, rdf, parallel = self.model, all_pairs_rdf(target), 1 / target.dimension
        g, square = model.self_coupling[a + 1], np.zeros(model.drift.shape)
        for b, density in enumerate(target.densities):
            if (pair := model.pair_coupling.get((a + 1, b + 1))) is None:
                continue
            edges = np.linspace(0, pair.cutoff, _SLICES + 1)
            r, counts = (edges[1:] + edges[:-1]) / 2, np.diff(ball_volume(edges, target.dimension))
            if rdf[a, b].any():
                counts *= np.interp(r, target[RDF].r, rdf[a, b], right=1.0)
            tables = pair.at(r)  # c and d parallel, and then perpendicular
            weights = np.outer(np.repeat([parallel, 1 - parallel], 2), density * counts)
            g = g + np.tensordot(weights[1::2], tables[1::2], 2)
            square += np.tensordot(weights[..., None] * tables, tables, ((0, 1), (0, 1)))
        return square + np.outer(g, g)

    def _renumbered(self, old_of_new: Mapping[int, int]) -> Self:
        model, types = self.model, old_of_new.items()
        pairs = {
            (i, j): model.pair_coupling[a, b]
            for i, a in types
            for j, b in types
            if (a, b) in model.pair_coupling
        }
        self_coupling = {new: model.self_coupling[old] for new, old in types}
        return type(self)(replace(model, self_coupling=self_coupling, pair_coupling=pairs))


def with_transport(target: Measurement) -> Measurement:
    """Give a single species without an MSD the one that its VACF implies.

    A long VACF without pair correlations is then cut where it has decayed: the MSD holds its tail.
    """
    if target.is_mixture or target.get(TRANSPORT) is not None:
        return target
    target = target.with_data(TRANSPORT, (transport_of(target, 0),))
    if target[PAIRS].r.size:
        return target
    vacf = target[VACF]
    alive = np.flatnonzero(np.abs(vacf.values[0]) > _DECAYED * vacf.values[0, 0])[-1]
    lags = slice(int(np.clip(2 * alive, *_LAGS)) + 1)
    cut = Vacf(vacf.values[:, lags], vacf.error[:, lags], vacf.kT)
    target = replace(target, t=target.t[lags]).with_data(VACF, cut)
    return target.with_data(PAIRS, target[PAIRS].at_lags(lags))


def _useful_spacing(target: Measurement) -> int:
    """How many lags can be merged into one without losing the shape of any VACF."""
    fine = np.cumprod(target[VACF].normalised.min(axis=0) >= 1 - _FINE_ENOUGH).sum() - 1
    return int(max(min(fine, (target.t.size - 1) // _LAGS[0]), 1))
