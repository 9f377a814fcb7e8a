"""The pair potentials that reproduce g(r): run, compare, update."""

from dataclasses import dataclass

import numpy as np

from .._model.numbers import Array
from .._model.potential import Potential, by_types
from .._observables.base import Measurement
from . import boltzmann
from .boltzmann import ACCEPTED, Attempt, Sample
from .newton import NewtonSteps
from .rdf import RdfTarget
from .tables import tabulate

_MAX_STEPS, _MAX_EFFORT = 10, 16
_GOOD = 1.15  # residual at which another run could gain nothing


@dataclass(frozen=True, eq=False)
class Inversion:
    """The `potential` of the run `best`, and g(r) and the residual in error bars of every run.

    `rdf` is [run, rdf_r] for one species, and [run, species, species, rdf_r] for several.
    """

    potential: Potential
    rdf: Array
    residuals: Array
    best: int


def invert(measured: Measurement, sample: Sample, newton: bool) -> Inversion:
    """Fit potentials to g(r) by Newton steps.

    Without `newton`, a single species first tries plain Boltzmann inversion, and keeps its result
    if that meets the first peak.
    """
    target = RdfTarget(measured)
    attempts: list[Attempt] = []
    best = None
    if not newton and len(measured) == 1:
        attempts = boltzmann.iterate(measured, sample)
        best = min(attempts, key=lambda attempt: attempt.residual)
    if best is None or target.peak_miss(*target.on_bins(best.rdf, best.error), strict=False) > 2:
        best = _newton(measured, target, sample, attempts, best)
    species = len(measured)
    shape = (species, species, -1) if species > 1 else (-1,)
    return Inversion(
        potential=best.potential,
        rdf=np.array([attempt.rdf.reshape(shape) for attempt in attempts]),
        residuals=np.array([attempt.residual for attempt in attempts]),
        best=attempts.index(best),
    )


def _newton(
    measured: Measurement,
    target: RdfTarget,
    sample: Sample,
    attempts: list[Attempt],
    start: Attempt | None,
) -> Attempt:
    """Add Newton steps to `attempts`, from `start` or the HNC potential. Returns the best."""
    steps = NewtonSteps(target)
    if start is None:
        energy, effort = steps.start(), 1
    else:
        tables = by_types(start.potential).values()
        energy = np.array([np.interp(target.r, t.r, t.energy) for t in tables]) / measured.kT
        energy, effort = steps.step(energy, *target.on_bins(start.rdf, start.error)), start.effort
    offset, energies, misses, was_noisy = len(attempts), [], list[float](), False
    for step in range(_MAX_STEPS):
        potential = tabulate(measured, target, energy)
        rdf, rdf_error = sample(potential, len(attempts), effort)
        g, error = target.on_bins(rdf, rdf_error)
        # The runs grow until their noise is below the target's, and cannot hide a misfit.
        excess = target.excess_noise(g, error)
        noisy = effort < _MAX_EFFORT and excess > 1
        residual = target.residual(g, error, capped=noisy)
        attempts.append(Attempt(potential, rdf, rdf_error, residual, effort))
        if was_noisy and not noisy:
            # A short run can meet the target by lagging behind its potential, as when a mixture
            # separates slowly. So it is no rival of a long one.
            misses = [np.inf] * step
        was_noisy = noisy
        energies.append(energy)
        misses.append(max(residual, target.peak_miss(g, error), ACCEPTED if noisy else 0))
        # Later potentials rest on more runs, so the latest wins among those that noise cannot part.
        best = max(i for i, miss in enumerate(misses) if miss <= max(1.2 * min(misses), ACCEPTED))
        stalled = step - int(np.argmin(misses)) >= 3
        if stalled or misses[-1] < (_GOOD if step < 2 else ACCEPTED):
            break
        if misses[-1] > 2 * max(misses[best], ACCEPTED) and not noisy:  # too long a step
            energy = (energy + energies[best]) / 2
        else:
            energy = steps.step(energy, g, error)
        if noisy:
            effort = min(effort * (4 if excess > 3 and residual < 3 else 2), _MAX_EFFORT)
    return attempts[offset + best]
