"""The choice of the modes, and the fit of a species' own coupling g."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from ..._model.arrays import Array
from .modes import Modes
from .self_motion import SelfResponse, SelfTarget

_COUNTS = (8, 12, 16)  # of modes: whole vectors, or halves, for the fix's inner loops
_WORTH_MORE_MODES = 8.0  # the gain in chi^2 for each species that four more modes must bring
_WIDEST_RATIO = 2.6  # between neighbouring rates


def prior_widths(target: SelfTarget, modes: Modes) -> Array:
    """How large g may be, [mode]. Modes slower than the VACF add only a tail, and are held back."""
    slowness = np.minimum(modes.rates * target.target.t[-1] / 8, 1)
    return np.asarray(target.mode_sizes(modes) * np.maximum(slowness, 0.1))


def fit_self(
    response: SelfResponse, widths: Array, g: Array, rest: Array, offset: Array | float = 0.0
) -> tuple[Array, float]:
    """The best g from this start, and its chi^2.

    The pair tables add `rest` to <G G^T>, and `offset` to the residuals.
    """

    def residuals(x: Array) -> Array:
        return np.r_[response.residuals(rest + np.outer(x * widths, x * widths)) + offset, x]

    def jacobian(x: Array) -> Array:
        rows = 2 * response.jacobian(rest + np.outer(x * widths, x * widths)) @ (x * widths)
        return np.vstack([rows * widths, np.eye(x.size)])

    result = least_squares(residuals, g / widths, jacobian, ftol=1e-4, max_nfev=60)
    return result.x * widths, 2 * float(result.cost)


def free_particle(target: SelfTarget, modes: Modes) -> tuple[Array, float]:
    """The g with which a particle meets the target when no other force acts, and its chi^2."""
    falls = np.flatnonzero(target.curve < 0.5)
    rate = 1 / target.times[falls[0] if falls.size else -1]
    g = modes.exponential(3 * rate * float(target.kernel(np.array([rate]))[0]), 2 * rate)
    response = SelfResponse(target, modes, np.outer(g, g))
    return fit_self(response, prior_widths(target, modes), g, np.zeros((g.size, g.size)))


def choose_modes(targets: Sequence[SelfTarget], count: int | None) -> Modes:
    """Geometric rates that span the data: the fewest, and the narrowest span, that fit it well.

    Modes that are slower than the data reach would leave D free to drift, so there are none.
    """
    dt = targets[0].target.dt
    slowest = min(4 / max(target.regime.reach for target in targets), 0.1 / dt)

    def best_of(size: int) -> tuple[float, Modes]:
        if size == 1:
            candidates = [np.array([rate]) for rate in np.geomspace(slowest, 2 / dt, 24)]
        else:
            candidates = [np.geomspace(top / dt, slowest, size) for top in (0.35, 0.7, 1.4, 2.8)]
        costs = [sum(free_particle(t, Modes(rates))[1] for t in targets) for rates in candidates]
        first = int(np.argmax(costs < min(costs) + 2 * np.float64(len(targets))))
        return costs[first], Modes(candidates[first])

    if count is not None:
        return best_of(count)[1]
    cost, modes = best_of(_COUNTS[0])
    for size in _COUNTS[1:]:
        new_cost, more = best_of(size)
        sparse = modes.rates[0] / modes.rates[1] > _WIDEST_RATIO
        if not (sparse or cost - new_cost > _WORTH_MORE_MODES * len(targets)):
            break
        cost, modes = new_cost, more
    return modes
