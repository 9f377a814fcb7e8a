"""The choice of the modes, and the fit of a species' own coupling g."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from ..._model.arrays import Array
from .modes import Modes
from .self_motion import SelfResponse, SelfTarget

_FEW, _MANY = 8, 16  # modes: the fix works on eight at a time
_WORTH_MORE_MODES = 12.0  # the gain in chi^2 that each species must have from the larger count
_FASTEST = (0.35, 0.7, 1.4, 2.8)  # rates to choose from, in units of one over the frame spacing
_CROWDING = 1.35  # above 1, fast rates lie closer together than those of the smooth tail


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


def choose_modes(targets: Sequence[SelfTarget], count: int | None, dense: bool) -> Modes:
    """`count` modes, or as few as fit the free particles well. Their rates span the data.

    Modes that are slower than the data reach would leave D free to drift, so there are none.
    In a `dense` system the kernel must also cancel the ringing of the conservative forces, which
    the free particles do not show, so it gets the larger count.
    """
    dt = targets[0].target.dt
    slowest = min(4 / max(target.regime.reach for target in targets), 0.1 / dt)

    def best_of(size: int) -> tuple[float, Modes]:
        if size == 1:
            candidates = [np.array([rate]) for rate in np.geomspace(slowest, 2 / dt, 24)]
        else:
            places = np.linspace(0, 1, size) ** _CROWDING
            candidates = [top * (slowest / top) ** places for top in np.array(_FASTEST) / dt]
        costs = np.array([sum(free_particle(t, Modes(r))[1] for t in targets) for r in candidates])
        first = int(np.argmax(costs < costs.min() + 2 * len(targets)))
        return costs[first], Modes(candidates[first])

    if count is not None or dense:
        return best_of(count or _MANY)[1]
    (cost, few), (lower_cost, many) = best_of(_FEW), best_of(_MANY)
    return many if cost - lower_cost > _WORTH_MORE_MODES * len(targets) else few
