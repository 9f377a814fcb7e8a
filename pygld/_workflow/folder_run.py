"""The run that tests what a model's folder holds now, and the advice where it misses the MD."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._correlation.pooling import thinned
from .._correlation.views import Measured, measurement_of
from .._errors import InputError
from .._fit.settings import Settings, widening
from .._fit.verdict import compare, longer_run_decides, unfitted_rows
from .._lammps.force_field import DATA
from .._lammps.instance import scratch_folder
from .._lammps.model_script import SCRIPT, ModelScript
from .._model.comparison import Comparison
from .._model.units import unit_system
from .._observables import OBSERVABLES
from .._observables.base import Case, Cause, Measurement
from .._observables.currents import CURRENTS
from .._observables.molecular import relaxation_span
from .._observables.transport import diffusive_window
from .._observables.vacf import TEMPERATURE_ROW
from .._observables.viscosity import has_viscosity, needed_span
from .._simulation.runs import Memory, Run, Trial
from .._simulation.sampler import RUN_OVER_SPAN
from .._simulation.system import System
from .._trajectory.data_file import read_data_file
from .._trajectory.frames import Atoms
from .folder import RunFolder
from .kinds import load_memory
from .simulate import ModelRun, script_forces
from .target import load_target, understood

log = logging.getLogger("pygld")

_MELTING = 30  # transits from a lattice: the demo's pairs need that many to fill their contact well
_SAME_MASS = 0.01  # relative


class FolderRun:
    """The run that tests the model of a folder against the `other` MD, or else its `own`."""

    def __init__(
        self,
        path: Path,
        script: ModelScript,
        own: Measured,
        other: Measured | None,
        particles: int | None,
        steps: int | None,
        tolerance: float,
    ) -> None:
        folder, memory = RunFolder(path), load_memory(script.memory)
        settings = folder.settings()
        if other is not None:
            _require_same_particles(measurement_of(own), measurement_of(other))
        elif particles is None:
            particles = settings.get("particles")
        if memory.fixed_step and not math.isclose(script.timestep, memory.fixed_step, rel_tol=1e-6):
            raise InputError(
                f"{path / SCRIPT} has the timestep {script.timestep:g}, but a tabulated kernel "
                f"runs at its own: restore {memory.fixed_step:g}"
            )
        dt = memory.fixed_step or (settings.get("dt") if other is None else None)
        stated = Settings(memory=memory.name, units=memory.units, dt=dt)
        target = load_target(own if other is None else other, stated, type(memory))
        self.forces = script_forces(script, target)
        run = ModelRun.of(memory, target, self.forces, particles)
        at_rest = script.at_rest or memory.conserves_momentum
        self.system = replace(run.system, at_rest=at_rest, melting=_MELTING)
        self._regime = run.regime
        self.target = memory.condensed(target, self.system, thin=dt is None)
        if (every := round(script.timestep / self.target.dt)) > 1:
            self.target = thinned(self.target, every)
        for line in (understood(self.target, script.timestep), *run.regime.reasons):
            log.info(line)
        if target.get(CURRENTS) and not self.target.get(CURRENTS):
            log.warning(
                "the shear and sound modes are NOT judged: they need whole copies of the MD's box, "
                f"which has {sum(filter(None, target.counts))} particles (see --particles)"
            )
        if memory.conserves_momentum and self.system.particles != sum(filter(None, target.counts)):
            log.warning(
                "this model conserves momentum, so its D depends on the box as the MD's does: "
                "judge D in a run of the MD's size"
            )

        atoms = read_data_file(path / DATA)
        if other is None:  # the bath has the temperature of in.gld, whatever the number of atoms
            kT = script.temperature * unit_system(target.units).boltz
            self.system = replace(self.system, kT=kT * (1 - at_rest / atoms.ids.size))
        if not script.has_force_field:
            _require_same_masses(atoms, target, path / DATA)
        self.trial = replace(
            _trial(run.memory, self.target, self.system, script.timestep, steps), script=script
        )
        self._length_is_given, self._widening = steps is not None, widening(tolerance)
        self._unfitted = unfitted_rows(
            momentum=memory.momentum,
            pair_memory=settings.get("parts", "both") == "both",
            forces=not (settings.get("potential") or settings.get("force_field")),
        )
        self._cures = _cures(folder, self.trial, self.target, self.system, is_own=other is None)

    def judge(self, run: Run) -> tuple[Comparison, ...]:
        trial = replace(self.trial, steps=run.steps)
        drift = trial.memory.temperature_error(self.target, self.system, run.steps * trial.timestep)
        case = Case(
            md=self.target,
            run=run.measured,
            regime=self._regime,
            steps=run.steps,
            temperature_error=drift,
            widening=self._widening,
        )
        return compare(
            case,
            self._unfitted,
            lambda row, case: self._cures.get(row.cause) or trial.cure(row, case),
        )

    def long_enough(self, run: Run) -> bool:
        return self._length_is_given or not any(longer_run_decides(self.judge(run)))


def _trial(
    memory: Memory[Any], target: Measurement, system: System, timestep: float, steps: int | None
) -> Trial:
    """A run that reaches the MD's window of D, as far as the user's `steps` allow."""
    trial = memory.trial(target, system, target.dt / max(round(target.dt / timestep), 1), steps)
    if not math.isclose(trial.timestep, timestep, rel_tol=1e-3):
        log.warning(
            f"the run has the time step {trial.timestep:g}, since the {timestep:g} of {SCRIPT} "
            f"does not fit the MD's frames, which are {target.dt:g} apart"
        )
    span = max(diffusive_window(target.centres, a).stop for a in range(len(target.centres)))
    span = max(span, relaxation_span(target))
    if memory.conserves_momentum and has_viscosity(target):
        span = max(span, needed_span(target))
    if steps is not None:
        span = min(span, steps * trial.timestep / RUN_OVER_SPAN)
    return replace(trial, span=span, observables=OBSERVABLES)


def _cures(
    folder: RunFolder, trial: Trial, target: Measurement, system: System, *, is_own: bool
) -> dict[Cause, str]:
    """The advice for rows that an edit or other MD explains better than a fault of the fit."""
    assert trial.script is not None
    cures, memory = dict[Cause, str](), trial.memory
    if not is_own:
        cures = dict.fromkeys(Cause, "fit a model to this MD, since this one does not carry over")
    if (fitted := folder.fitted_memory(type(memory))) is not None:
        with scratch_folder() as scratch:
            memory.write(scratch / "now")
            memory.read(fitted).write(scratch / "fitted")
            is_edited = (scratch / "now").read_bytes() != (scratch / "fitted").read_bytes()
        if is_edited:
            cures[Cause.SELF_MEMORY] = cures[Cause.PAIR_MEMORY] = cures[Cause.MOMENTUM] = (
                f"delete {trial.script.memory.name} and repeat the fit's command, which restores "
                "the fitted memory"
            )
    if memory.fixed_step is None:
        cures[Cause.TIME_STEP] = (
            f"set the timestep in {SCRIPT} to {trial.timestep / 2:g}, "
            "and take out any fix that heats or cools"
        )
    if abs(system.kT / target.kT - 1) > TEMPERATURE_ROW.accuracy / 2:
        wanted = trial.script.temperature * target.kT / system.kT
        cures = dict.fromkeys(Cause, f"set the temperature of fix gld in {SCRIPT} to {wanted:.5g}")
    return cures


def _require_same_particles(own: Measurement, other: Measurement) -> None:
    def described(each: Measurement) -> str:
        masses = each.by_species([f"{mass:g}" for mass in each.masses])
        return f"particles of mass {masses} in {each.dimension}d and {each.units} units"

    same = (own.units, own.dimension, own.names(*range(len(own)))) == (
        other.units,
        other.dimension,
        other.names(*range(len(other))),
    )
    if not (same and np.allclose(own.masses, other.masses, rtol=_SAME_MASS, atol=0)):
        raise InputError(
            f"the model is for {described(own)}, but this MD has {described(other)}: measure the "
            "same particles (see --select, --by, --species and --units)"
        )


def _require_same_masses(atoms: Atoms, target: Measurement, path: Path) -> None:
    """A run builds its own system, so it would not see a mass that was edited."""
    assert atoms.types is not None
    for a, mass in enumerate(target.masses):
        given = np.zeros(1) if atoms.masses is None else atoms.masses[atoms.types == str(a + 1)]
        if not np.allclose(given, mass, rtol=_SAME_MASS, atol=0):
            raise InputError(
                f"{path} gives atom type {a + 1} the mass {given[0]:g}, but the memory is for the "
                f"MD's {mass:g}: restore it"
            )
