"""Whether a system is a liquid, in which each particle is caged by its neighbours."""

import numpy as np

from .mixture import Measured, as_mixture
from .numbers import ball_volume

_DENSE = {2: 1.8, 3: 1.5}  # by dimension: particles that an ideal gas would put in one's core


def is_dense(measured: Measured) -> bool:
    """Judged by the core of g(r), the hole before it first reaches 1. False without a g(r)."""
    mixture, r = as_mixture(measured), measured.rdf_r
    if r.size < 2:
        return False
    edges = np.r_[0, (r[1:] + r[:-1]) / 2, r[-1]]
    volumes, excluded = np.diff(ball_volume(edges, measured.dimension)), 0.0
    for (a, b), pair in mixture.pairs.items():
        if pair.rdf.any():
            core = np.cumprod(pair.rdf < 1) * (1 - pair.rdf) @ volumes
            excluded += mixture[a].density * mixture[b].density * core
    return bool(excluded > _DENSE[measured.dimension] * mixture.density)
