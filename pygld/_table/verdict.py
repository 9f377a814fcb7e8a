"""Whether a table fit has converged, and what to do if it has not."""

import math

import numpy as np

from .._correlation.views import measurement_of
from .._fit.interface import Outcome, Problem
from .._fit.results import Iteration
from .._fit.verdict import decided_by, with_advice
from .._model.forces import Structure
from .._observables.base import Cause, Measurement
from .._observables.pairs import PAIRS
from .._observables.transport import unsettled_diffusion
from .._observables.vacf import VACF_ROW
from .._potential.boltzmann import ACCEPTED
from .._potential.checks import rdf_misfits, structure_warnings
from .kernel import PAIR_TABLES, Kernel
from .linearisation import Linearisation
from .memory import AUXILIARY
from .methods import Iterations, correlations_of
from .residuals import NormalisedCorrelations

_CHANCE = 1.25  # two runs of a good kernel differ, so the fresh one may be this much worse
_TOLERANCES = (0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5)
_THIN_MARGIN = 0.05
_NOISY = 1.5  # a run's error bars over the target's; by default it is 0.5
# A kernel has not decayed if these exceed the given shares of the friction, the integral of Ks:
_IN_TIME = 0.1  # what its tail would add if it went on for another tmax
_IN_SPACE = 0.05  # the integral of |K| at the cutoff


def outcome(
    linear: Linearisation,
    problem: Problem,
    structure: Structure,
    done: Iterations,
    final: Iteration[Kernel],
    error: Kernel,
    cut_short: bool,
) -> Outcome[Kernel]:
    """Judge by the fresh run `final`. `cut_short` says that the method would have gone on."""
    settings, chosen = problem.settings, done[final.index] if done else None
    met = final.within_errors or bool(
        chosen and chosen.within_errors and final.residual < _CHANCE * chosen.residual
    )
    converged = met and not final.indefinite_steps
    miss = f"the fresh run misses the target by {final.residual:.2f} error bars"
    found = []
    if not converged:
        cures = ["allow more iterations (--max-iterations)"] if cut_short else []
        if not final.indefinite_steps and (wider := _passing_tolerance(linear, final)):
            cures.append(f"accept it with a wider tolerance (--tolerance {wider:g})")
        if settings.method == "volterra":
            miss += ", so the dilute limit does not hold"
            cures.append("use the method newton in a new folder")
        advice = ", or ".join([*cures, AUXILIARY])
        found.append(
            f"the fit did NOT converge: {'its kernel is not positive' if met else miss}. The best "
            f"model is kept, and the report shows where it fails; {advice}"
        )
    elif chosen and not final.within_errors:
        found.append(
            f"{miss}. The fit counts as converged, because iteration {chosen.index} met the target "
            f"with the same kernel ({chosen.residual:.2f}) and two runs differ that much by chance"
        )
    if linear.parts and final.kernel.r is None:
        found.append(
            "no table of pair memory stayed positive and stable, as is usual in a dense liquid, so "
            f"the model has self memory alone: for pair memory, {AUXILIARY}"
        )
    elif not linear.parts and linear.target.r.size and settings.parts != "self":
        found.append("no bin of the target has usable data, so the model has no pair memory")
    found += _diagnostics(problem.target, structure, final, error)
    if final.index:
        last = NormalisedCorrelations.of(correlations_of(done[final.index - 1]), linear.parts)
        found += filter(None, [_noisy_runs(linear.measured, last, settings.tolerance)])
    # `_diagnostics` speaks of the temperature and g(r), and a failed fit of its own residual.
    covered = [] if converged else [row.quantity for row in (VACF_ROW, *PAIRS.criteria)]
    causes = [Cause.SELF_MEMORY, Cause.NOT_FITTED] + [Cause.PAIR_MEMORY] * bool(settings.pair_parts)
    rows = decided_by(final.comparison, *causes)
    if missed := [row for row in rows if not (row.met or row.quantity in covered)]:
        found.append(f"in the fresh run, {with_advice(missed)}")
    if linear.target.transport is not None:
        found += unsettled_diffusion(problem.target)
    return Outcome(converged, error, found)


def _passing_tolerance(linear: Linearisation, final: Iteration[Kernel]) -> float | None:
    """A round tolerance under which the fresh run is well within the error bars."""
    difference = linear.measured - NormalisedCorrelations.of(correlations_of(final), linear.parts)
    return next((t for t in _TOLERANCES if difference.misfit(linear.model.noise, t)[1] < 0.8), None)


def _diagnostics(
    target: Measurement, structure: Structure, final: Iteration, error: Kernel
) -> list[str]:
    forces = structure_warnings(target, structure, measurement_of(final.correlations))
    found = [
        _indefinite(final),
        _temperature(final),
        *forces,
        None if forces else _pair_memory_and_structure(target, structure, final),
        *_not_decayed(final.kernel, error),
    ]
    return [message for message in found if message]


def _indefinite(final: Iteration) -> str | None:
    if not final.indefinite_steps:
        if final.kernel.r is None or final.lowest_eigenvalue > _THIN_MARGIN:
            return None
        return (
            f"the fresh run's lowest eigenvalue was only {final.lowest_eigenvalue:.3f} of the self "
            "part: a longer or larger run will have indefinite steps, which the fix counts"
        )
    return (
        f"the memory matrix was not positive in {final.indefinite_steps} steps of the fresh run, "
        "so its noise is wrong there: in a new folder, try a smaller rmax or --parts parallel"
    )


def _temperature(final: Iteration) -> str | None:
    run = correlations_of(final)
    if abs(final.temperature_ratio - 1) < 0.01 + 2 * run.vacf_err[0] / run.vacf[0]:
        return None
    return (
        f"the fresh run is at {final.temperature_ratio:.1%} of the target's temperature: dt is too "
        "long for the forces, or particles move too far within the memory time"
    )


def _noisy_runs(
    target: NormalisedCorrelations, last: NormalisedCorrelations, tolerance: float
) -> str | None:
    """`last` is the run that made the kernel. The fit smooths away what its noise would hide."""
    usable = np.isfinite(target.pair_error + last.pair_error)
    run, md = (f.pair_error[usable] if usable.any() else f.vacf_error for f in (last, target))
    ratio = float(np.median(run / np.hypot(md, tolerance)))
    if ratio < _NOISY:
        return None
    return (
        f"the fit's GLD runs were {ratio:.1f} times as noisy as the target, so the kernel is "
        f"coarser and weaker than the data allow: fit again in a new folder, with "
        f"{math.ceil(4 * ratio**2)} times the steps"
    )


def _pair_memory_and_structure(
    target: Measurement, structure: Structure, final: Iteration
) -> str | None:
    if final.kernel.r is None:
        return None
    if structure.potential is None:
        return (
            "the target has no g(r), so the model has no pair potential and particles can overlap"
        )
    # A run shows its own g(r), and not that of its start, once the neighbours have changed.
    travelled = math.sqrt(2 * final.diffusion * final.steps * target.dt)
    mixed = travelled > 0.5 * target.density ** (-1 / target.dimension)
    misfit = max(rdf_misfits(target, measurement_of(final.correlations)).values(), default=0)
    if not (mixed and structure.residuals.size and misfit > ACCEPTED):
        return None
    return (
        f"the fresh run misses g(r) by {misfit:.1f} error bars, although the potential alone meets "
        "it: pairs move too far within the memory time. Where structure matters more than pair "
        "memory, fit with --parts self or --memory auxiliary in a new folder"
    )


def _not_decayed(kernel: Kernel, error: Kernel) -> list[str]:
    """Judged by the friction that is cut off, as a share of Ks's, where it is beyond the noise."""
    lags = kernel.ks.size
    friction = abs(kernel.ks.sum() - kernel.ks[0] / 2)
    end = slice(int(0.8 * lags), None)
    in_time, in_space = [], []
    for name in ("ks", *PAIR_TABLES):
        if getattr(kernel, name) is None:
            continue
        table, noise = np.atleast_2d(getattr(kernel, name), getattr(error, name))
        label = name.replace("k", "K")
        level = np.abs(table[:, end].mean(axis=1))
        significant = level > 3 * noise[:, end].mean(axis=1)
        if (lags * level[significant] > _IN_TIME * friction).any():
            in_time.append(label)
        last = np.abs(table[-1])
        if name != "ks" and last[last > 3 * noise[-1]].sum() > _IN_SPACE * friction:
            in_space.append(label)
    found = []
    if in_time:
        found.append(
            f"the kernel has not decayed at tmax = {lags * kernel.dt:g} ({', '.join(in_time)}): "
            "for slower dynamics and the diffusion constant, correlate to a longer tmax"
        )
    if in_space and kernel.r is not None:
        found.append(
            f"the kernel has not decayed at rmax = {kernel.r[-1]:g} ({', '.join(in_space)}): "
            "pairs further apart are not coupled in the model"
        )
    return found
