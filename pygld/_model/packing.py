"""Whether a system is a liquid, and whether it has a solvent that takes up momentum."""

import numpy as np

from .arrays import Array
from .mixture import Measured, Mixture, as_mixture
from .numbers import ball_volume

_DENSE = {2: 1.8, 3: 1.5}  # by dimension: particles that an ideal gas would put in one's core
_LASTING = 0.8  # of the longest shear wave is left in a neat fluid when the VACF has halved


def is_dense(measured: Measured) -> bool:
    """Judged by the core of g(r), the hole before it first reaches 1. False without a g(r)."""
    mixture, r = as_mixture(measured), measured.rdf_r
    if r.size < 2:
        return False
    edges = np.r_[0, (r[1:] + r[:-1]) / 2, r[-1]]
    volumes, excluded = np.diff(ball_volume(edges, measured.dimension)), 0.0
    for (a, b), pair in mixture.pairs.items():
        if pair.rdf.any():
            core = float(np.cumprod(pair.rdf < 1) * (1 - pair.rdf) @ volumes)
            excluded += mixture[a].density * mixture[b].density * core
    return bool(excluded > _DENSE[measured.dimension] * mixture.density)


def mass_current_weights(mixture: Mixture) -> Array:
    """What each species' current counts in the momentum of all, up to a common factor."""
    return np.array([mixture[name].mass * np.sqrt(mixture[name].density) for name in mixture])


def keeps_momentum(measured: Measured) -> bool:
    """Whether the particles pass their momentum on to each other, and not to a solvent."""
    mixture, currents = as_mixture(measured), as_mixture(measured).currents
    if currents is None:
        return is_dense(measured)
    weights = mass_current_weights(mixture)
    vacf = weights**2 @ np.array([mixture[name].vacf for name in mixture])
    shear = np.einsum("a,b,abt->t", weights, weights, currents.transverse[0])
    halved = min(int(np.argmax(vacf < vacf[0] / 2)) or vacf.size, shear.size - 1)
    return bool(shear[halved] > _LASTING * shear[0]) or is_dense(measured)
