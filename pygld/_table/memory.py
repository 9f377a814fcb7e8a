"""How a tabulated kernel is stored, checked and run."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from .._correlation.pooling import thinned
from .._correlation.views import Correlations, species_view
from .._errors import InputError
from .._io.files import StrPath
from .._model.forces import ForceField
from .._model.mobility import PairFriction
from .._model.numbers import MIN_LAGS, Array, Pair, ball_volume, whole_ratio
from .._observables.base import Case, Cause, Criterion, Measurement
from .._observables.regime import Regime
from .._simulation.runs import CheckRequest, Memory, Trial
from .._simulation.system import System, SystemRequest
from .file import SIGNATURE, read_kernel, write_kernel
from .kernel import PAIR_TABLES, Kernel
from .positivity import Positivity, check_table
from .residuals import NormalisedCorrelations

AUXILIARY = "fit with --memory auxiliary in a new folder"
_MOST_LAGS = 2000  # of a fit, which decomposes matrices of lags x lags
_LONGEST_WINDOW = 10  # steps that share one geometry for their noise
_OVERSAMPLING = 4  # a run has this many times the target's data, where the budget allows
_BUDGET = (1e6, 3e7)  # particle steps of one run, at up to 64 lags


class TableMemory(Memory[Kernel]):
    name = Kernel._memory_name
    model_type = Kernel
    file = "kernel.gld"
    signature = SIGNATURE
    noisy_lags = _MOST_LAGS
    timestep_note = "The timestep must stay that of the kernel."

    @classmethod
    def read(cls, path: StrPath) -> Self:
        return cls(read_kernel(path))

    def write(self, path: StrPath) -> None:
        write_kernel(self.model, path)

    @classmethod
    def example(cls) -> Self:
        ks, r, pair = np.array([40.0, 10.0]), np.array([1.0, 1.5]), np.array([[-1, -0.5], [0, 0]])
        return cls(Kernel(units="lj", dt=0.01, ks=ks, r=r, kp_par=pair, dks_par=0 * pair))

    @property
    def units(self) -> str:
        return self.model.units

    @property
    def cutoff(self) -> float:
        return 0.0 if self.model.r is None else float(self.model.r[-1])

    @property
    def fixed_step(self) -> float:
        return self.model.dt

    def check(self, request: CheckRequest) -> Positivity:
        if request.mass is not None or request.temperature is not None:
            raise InputError("mass and temperature are for an auxiliary model: leave them out")
        return check_table(
            self.model, request.density, request.closest, request.dimension, request.seed
        )

    def pair_frictions(self) -> Mapping[Pair, PairFriction]:
        kernel = self.model
        if kernel.r is None or (alone := float(_integral(kernel.ks, kernel.dt))) <= 0:
            return {}
        tables = (getattr(kernel, name) for name in PAIR_TABLES)
        sums = [0 * kernel.r if each is None else _integral(each, kernel.dt) for each in tables]
        across, own = np.array(sums[::2]), alone + np.array(sums[1::2])
        matrix = np.moveaxis(np.array([[own, across], [across, own]]), (0, 1), (2, 3))
        return {(1, 1): PairFriction(kernel.r, matrix, alone)}

    def require_positive(self, density: float, dimension: int, closest: float) -> None:
        found = check_table(self.model, density, closest, dimension, seed=1)
        if not found.positive:
            raise InputError(
                f"the table is not positive at the density {density:.3g}, but only up to about "
                f"{found.max_density:.2g}: give a lower --density, or {AUXILIARY}"
            )

    @classmethod
    def suited(cls, target: Measurement, dt: float | None) -> Measurement:
        if target.molecules is not None:
            raise InputError("the table model has no bonds: use the auxiliary (--memory auxiliary)")
        if target.is_mixture:
            raise InputError(
                "the table model is for one species, and the target has "
                f"{', '.join(target.species)}: use the auxiliary model (--memory auxiliary)"
            )
        if dt is not None:
            if (every := whole_ratio(dt, target.dt)) is None:
                raise InputError(
                    f"dt = {dt:g} must be a multiple of the target's spacing, {target.dt:g}"
                )
            target = thinned(target, every)
            # A table holds exactly the step that the user names, and not its rounded multiple.
            target = replace(target, t=dt * np.arange(target.t.size, dtype=np.float64))
        if (lags := target.t.size - 1) > _MOST_LAGS:
            raise InputError(
                f"the target has {lags} lags after t = 0, and a table needs {MIN_LAGS} to "
                f"{_MOST_LAGS}: use a larger dt (--dt), or the auxiliary model (--memory auxiliary)"
            )
        return target

    @classmethod
    def system(cls, target: Measurement, regime: Regime, request: SystemRequest) -> System:
        if isinstance(request.forces, ForceField):
            raise InputError("a force field needs an auxiliary model, not a tabulated kernel")
        return System.cube(
            target, request.cutoff, request.density or target.density, request.particles
        )

    def fix_keywords(self, system: System) -> list[str]:
        """Steps share one geometry for their noise while pairs move by a tenth of a node."""
        r, dt = self.model.r, self.model.dt
        if r is None or r.size < 2:
            return []
        most = max(min(_LONGEST_WINDOW, self.model.ks.size // 4), 1)
        steps = int(np.clip(0.1 * (r[1] - r[0]) / (system.speed * dt), 1, most))
        return ["window", str(steps)] * (steps > 1)

    def warm_up(self, target: Measurement) -> int:
        """An empty history is forgotten in a few memory times, and velocity relaxations."""
        ks, dt = self.model.ks, self.model.dt
        friction = max(float(_integral(ks, dt)), 1e-300)
        relaxation = min(target.masses[0] / friction / dt, 10 * ks.size)
        return 100 * math.ceil((3 * ks.size + 5 * relaxation) / 100)

    def run_frames(self, target: Measurement) -> tuple[int, int]:
        return 4 * target.t.size, self.warm_up(target)

    def output_commands(self, target: Measurement) -> list[str]:
        return [
            "thermo_style custom step time temp pe f_gld[2] f_gld[3]",
            'thermo_modify colname f_gld[2] "Eigenvalue" colname f_gld[3] "Indefinite"',
            "thermo 200",
            "",
            "# The memory starts empty. Let it fill before you measure.",
            f"run {self.warm_up(target)}",
        ]

    def positivity(self, fix_output: Callable[[int], float]) -> tuple[float, int]:
        return fix_output(1), round(fix_output(2))

    def trial(
        self, target: Measurement, system: System, longest_step: float, steps: int | None
    ) -> Trial:
        return Trial(self, steps or default_steps(species_view(target), system), self.model.dt)

    def cure(self, criterion: Criterion, trial: Trial, case: Case) -> str:
        if criterion.cause is Cause.FORCES:
            return criterion.cure
        return f"{AUXILIARY}, since a table ends at tmax and has the step of the frames"


def _integral(table: Array, dt: float) -> Array:
    return np.asarray((table.sum(axis=-1) - table[..., 0] / 2) * dt)


def default_steps(target: Correlations, system: System) -> int:
    """Enough steps that a run's noise adds little to the target's."""
    measured = NormalisedCorrelations.of(target, 1)
    lags = measured.vacf.size
    # By Bartlett's formula, n samples of a correlation c have the variance sum(c^2) / n, summed
    # over positive and negative lags. So the error bars tell how many samples the target holds.
    squares = 1 + 2 * float(measured.vacf @ measured.vacf)
    samples = squares / (target.dimension * measured.vacf_error**2)
    usable = np.isfinite(measured.pair_error[0])
    if usable.any() and target.r_edges is not None:
        neighbours = target.density * np.diff(ball_volume(target.r_edges, target.dimension))
        samples = np.median(squares / (neighbours * measured.pair_error[0] ** 2)[usable])
    least, most = np.array(_BUDGET) * min(1, 64 / lags)
    steps = np.clip(_OVERSAMPLING * samples, least, most) / system.particles
    return 100 * math.ceil(max(steps, 20 * lags) / 100)
