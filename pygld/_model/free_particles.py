"""The target that a VACF alone makes: free particles, whose density is not known."""

import math

import numpy as np

from .arrays import Array
from .correlations import PAIR_ARRAYS, Correlations
from .mixture import Measured
from .units import unit_system


def free_particles(
    t: Array,
    vacf: Array,
    *,
    error: float,
    mass: float,
    units: str,
    dimension: int,
    density: float | None,
) -> Correlations:
    """Correlations with this VACF, and with no pairs and no g(r).

    A run needs a box even if the particles ignore each other. Without a `density` they get a very
    wide one, which `knows_density` recognises.
    """
    nothing = np.zeros(0)
    return Correlations(
        t=t,
        vacf=vacf,
        vacf_err=np.full(t.size, error),
        r=nothing,
        counts=nothing,
        rdf_r=nothing,
        rdf=nothing,
        mass=float(mass),
        kT=float(mass * unit_system(units).mvv2e * vacf[0]),
        density=density or float((10 * np.sqrt(vacf[0]) * t[-1]) ** -dimension),
        units=units,
        dimension=dimension,
        **dict.fromkeys(PAIR_ARRAYS, np.zeros((0, t.size))),  # type: ignore[arg-type]
    )


def knows_density(target: Measured) -> bool:
    """False for a VACF that came without a density, also once it is stored or coarsened.

    The mark is the density itself: it spaces the particles by ten times their free flight over
    the length of the VACF. Coarsening shortens that length by less than one step.
    """
    if not isinstance(target, Correlations) or target.rdf_r.size or target.box is not None:
        return True
    flight_time = target.density ** (-1 / target.dimension) / (10 * math.sqrt(target.vacf[0]))
    return not -1e-3 < (flight_time - target.t[-1]) / target.dt < 1
