"""What a user should know before trusting a model."""

import math

import numpy as np

from ..._model.correlations import Correlations
from ..._model.kernel import PAIR_TABLES, Kernel
from ..._model.results import Iteration
from ..._model.runs import Structure
from ..._potential.boltzmann import ACCEPTED
from ..._potential.checks import rdf_misfits, structure_warnings
from .method import correlations_of
from .residuals import NormalisedCorrelations

_THIN_MARGIN = 0.05
_NOISY = 1.5  # a run's error bars over the target's; by default it is 0.5
# A kernel has not decayed if these exceed the given shares of the friction, the integral of Ks:
_IN_TIME = 0.1  # what its tail would add if it went on for another tmax
_IN_SPACE = 0.05  # the integral of |K| at the cutoff


def diagnostics(
    target: Correlations, structure: Structure, final: Iteration, error: Kernel
) -> list[str]:
    forces = structure_warnings(target, structure, correlations_of(final))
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


def noisy_runs(
    target: NormalisedCorrelations, last: NormalisedCorrelations, tolerance: float
) -> str | None:
    """`last` is the run that made the kernel. The fit smooths away what its noise would hide."""
    usable = np.isfinite(target.pair_error + last.pair_error)
    ours, theirs = (f.pair_error[usable] if usable.any() else f.vacf_error for f in (last, target))
    ratio = float(np.median(ours / np.hypot(theirs, tolerance)))
    if ratio < _NOISY:
        return None
    return (
        f"the fit's GLD runs were {ratio:.1f} times as noisy as the target, so the kernel is "
        f"coarser and weaker than the data allow: fit again in a new folder, with "
        f"{math.ceil(4 * ratio**2)} times the steps"
    )


def _pair_memory_and_structure(
    target: Correlations, structure: Structure, final: Iteration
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
    misfit = max(rdf_misfits(target, correlations_of(final)).values(), default=0)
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
