"""Whether a table fit has converged, and what to do if it has not."""

from ..._model.kernel import Kernel
from ..._model.results import Iteration
from ..._model.runs import Structure
from ..._model.settings import Settings
from ..comparison import PAIR_MOTION, listed, remarks
from ..interface import Verdict
from .diagnostics import diagnostics, noisy_runs
from .linearisation import Linearisation
from .method import Iterations, correlations_of
from .residuals import NormalisedCorrelations

_CHANCE = 1.25  # two runs of a good kernel differ, so the fresh one may be this much worse
_TOLERANCES = (0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5)
_AUXILIARY = "fit with --memory auxiliary in a new folder"


def verdict(
    linear: Linearisation,
    settings: Settings,
    structure: Structure,
    done: Iterations,
    final: Iteration[Kernel],
    error: Kernel,
    cut_short: bool,
) -> Verdict[Kernel]:
    """Judge by the fresh run `final`. `cut_short` says that the method would have gone on."""
    chosen = done[final.index] if done else None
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
        advice = ", or ".join([*cures, _AUXILIARY])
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
            f"the model has self memory alone: for pair memory, {_AUXILIARY}"
        )
    elif not linear.parts and linear.target.r.size and settings.parts != "self":
        found.append("no bin of the target has usable data, so the model has no pair memory")
    found += diagnostics(linear.target, structure, final, error)
    if final.index:
        last = NormalisedCorrelations.of(correlations_of(done[final.index - 1]), linear.parts)
        found += filter(None, [noisy_runs(linear.measured, last, settings.tolerance)])
    # `diagnostics` speaks of the temperature and g(r), and a failed fit of its own residual.
    covered = ["temperature", "g(r)", *([] if converged else ["VACF", "cross-correlation"])]
    covered += PAIR_MOTION if settings.parts == "self" else ()  # the user has left these out
    if missed := [str(r) for r in final.comparison if not (r.met or r.quantity in covered)]:
        found.append(
            f"in the fresh run, {listed(missed)}. A table is fitted only to the rms of the "
            f"correlations within tmax and rmax: to meet the rest, {_AUXILIARY}"
        )
    if linear.target.transport is not None:
        found += remarks(linear.target, rows=())
    return Verdict(converged, error, found)


def _passing_tolerance(linear: Linearisation, final: Iteration[Kernel]) -> float | None:
    """A round tolerance under which the fresh run is well within the error bars."""
    difference = linear.measured - NormalisedCorrelations.of(correlations_of(final), linear.parts)
    return next((t for t in _TOLERANCES if difference.misfit(linear.model.noise, t)[1] < 0.8), None)
