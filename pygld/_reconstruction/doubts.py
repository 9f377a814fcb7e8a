"""What a user should know before trusting a model."""

import numpy as np

from .._kernel import PAIR_TABLES, Array, Kernel
from .._potential.boltzmann import ACCEPTED
from .model import Iteration
from .sampler import Structure


def doubts(structure: Structure, final: Iteration, error: Kernel) -> list[str]:
    found = [
        _indefinite(final),
        _temperature(final),
        _structure(structure, final.kernel),
        *_not_decayed(final.kernel, error),
    ]
    return [message for message in found if message]


def _indefinite(final: Iteration) -> str | None:
    if not final.indefinite_steps:
        return None
    return (
        f"the memory matrix was not positive in {final.indefinite_steps} steps of the fresh run, "
        "so its noise is wrong there: try a smaller rmax, or the parallel parts alone"
    )


def _temperature(final: Iteration) -> str | None:
    run = final.correlations
    if abs(final.temperature_ratio - 1) < 0.01 + 2 * run.vacf_err[0] / run.vacf[0]:
        return None
    return (
        f"the fresh run is at {final.temperature_ratio:.1%} of the target's temperature: dt is too "
        "long for the forces, or particles move too far within the memory time"
    )


def _structure(structure: Structure, kernel: Kernel) -> str | None:
    if structure.potential is None and kernel.r is not None:
        return (
            "the target has no g(r), so the model has no pair potential and particles can overlap"
        )
    if structure.residuals.size and structure.residuals.min() > ACCEPTED:
        return (
            f"the pair potential misses g(r) by {structure.residuals.min():.1f} error bars: check "
            "that the MD run is in equilibrium, or bring your own potential"
        )
    return None


def _not_decayed(kernel: Kernel, error: Kernel) -> list[str]:
    """A table counts as alive where it is both a good share of its peak and beyond its noise."""

    def alive(values: Array, noise: Array, peak: float, share: float) -> float:
        size = np.abs(values) * (np.abs(values) > 3 * noise)
        return float(size.max() / peak) if size.max() > share * peak else 0.0

    found, lags = [], kernel.ks.size
    end = slice(int(0.8 * lags), None)
    left = alive(kernel.ks[end].mean(), error.ks[end].mean(), np.abs(kernel.ks).max(), 0.01)
    in_time = [f"Ks at {left:.1%}"] if left else []
    in_space = []
    names = [name for name in PAIR_TABLES if getattr(kernel, name) is not None]
    peak = max((np.abs(getattr(kernel, name)).max() for name in names), default=0.0)
    for name in names:
        table, noise = getattr(kernel, name), getattr(error, name)
        label = name.replace("kp", "Kp").replace("dks", "dKs")
        if left := alive(table[:, end], noise[:, end], peak, 0.15):
            in_time.append(f"{label} at {left:.0%}")
        if left := alive(table[-1], noise[-1], peak, 0.15):
            in_space.append(f"{label} at {left:.0%}")
    if in_time:
        found.append(
            f"the kernel has not decayed at tmax = {lags * kernel.dt:g} ({', '.join(in_time)} of "
            "the peak): slower dynamics and the diffusion constant need a longer tmax"
        )
    if in_space and kernel.r is not None:
        found.append(
            f"the kernel has not decayed at rmax = {kernel.r[-1]:g} ({', '.join(in_space)} of the "
            "peak): pairs further apart are not coupled in the model"
        )
    return found
