"""What kind of system the MD shows: dense or dilute, and a whole fluid or solutes in a solvent."""

import math
from dataclasses import dataclass

import numpy as np

from .._model.numbers import Array, ball_volume
from .base import Measurement
from .currents import CURRENTS, mass_current_weights
from .rdf import RDF

# By dimension: how many particles an ideal gas would put into the core of one. Liquids have 2 to 4,
# and the solutes of the examples less than 1.
_DENSE = {2: 1.8, 3: 1.5}
_LASTING = 0.8  # of the longest shear wave is left in a whole fluid when the VACF has halved
_LASTING_AT_ZERO = 0.9  # likewise of an endless wave, as the two longest imply it


@dataclass(frozen=True)
class Regime:
    """Two decisions that steer a fit and its verdict, with the reason for each.

    In a `dense` system a new neighbour takes the place of another. In a `whole_fluid` the particles
    pass their momentum on to each other, and not to a solvent.
    """

    dense: bool
    whole_fluid: bool
    reasons: tuple[str, str]

    @classmethod
    def of(cls, target: Measurement, momentum: str = "free") -> "Regime":
        """In a small box even the longest wave is short. So for conserved `momentum` it is enough
        that the two longest lead to an endless one that lasts.
        """
        crowding, limit = _particles_in_core(target), _DENSE[target.dimension]
        dense = crowding is not None and crowding > limit
        density = "the target has no g(r)"
        if crowding is not None:
            density = (
                f"an ideal gas would put {crowding:.2g} particles into the core of one, and "
                f"above {limit:g} counts as dense"
            )
        lasting = _lasting_shear(target)
        if dense:
            whole_fluid, why = True, "dense particles leave no room for a solvent"
        elif lasting is None:
            whole_fluid, why = False, "they are dilute, and the target has no currents"
        else:
            left, limit, wave = lasting[0], _LASTING, "the longest"
            if momentum == "conserved" and left <= limit:
                left, limit, wave = lasting[1], _LASTING_AT_ZERO, "an endless"
            whole_fluid, why = (
                left > limit,
                (
                    f"{left:.0%} of {wave} shear wave is left when the VACF has halved, and "
                    f"a whole fluid keeps over {limit:.0%}"
                ),
            )
        reasons = (
            f"the system is {'dense' if dense else 'dilute'}: {density}",
            f"the particles are {'a whole fluid' if whole_fluid else 'solutes'}: {why}",
        )
        return cls(dense, whole_fluid, reasons)


def _particles_in_core(target: Measurement) -> float | None:
    """The core is the hole in g(r) before it first reaches 1."""
    rdf = target[RDF]
    if rdf.r.size < 2:
        return None
    edges = np.r_[0, (rdf.r[1:] + rdf.r[:-1]) / 2, rdf.r[-1]]
    holes = np.cumprod(rdf.values < 1, axis=-1) * (1 - rdf.values)
    cores = holes @ np.diff(ball_volume(edges, target.dimension)) * rdf.values.any(axis=-1)
    return float(target.densities @ cores @ target.densities / target.density)


def _lasting_shear(target: Measurement) -> tuple[float, float] | None:
    """What is left of the longest shear wave when the VACF has halved, and of one with k -> 0."""
    if (currents := target.get(CURRENTS)) is None:
        return None
    weights = mass_current_weights(target)
    vacf = weights**2 @ target.vacf
    shear = np.einsum("a,b,kabt->kt", weights, weights, currents.transverse[:2])
    halved = min(int(np.argmax(vacf < vacf[0] / 2)) or vacf.size, shear.shape[1] - 1)
    left, squares = np.maximum(shear[:, halved] / shear[:, 0], 1e-3), currents.k[:2] ** 2
    # The logarithm falls with k^2.
    endless = left[0] * (left[0] / left[-1]) ** (squares[0] / (np.ptp(squares) or np.inf))
    return float(left[0]), float(min(endless, 1))


def placeholder_density(t: Array, vacf: Array, dimension: int) -> float:
    """For a VACF that came without a density: a run needs a box even for free particles.

    It spaces them by ten times their free flight over the length of the VACF.
    """
    return float((10 * np.sqrt(vacf[0]) * t[-1]) ** -dimension)


def knows_density(target: Measurement) -> bool:
    """False if the density is the `placeholder_density`, also once the target is stored or thinned.

    Thinning shortens the VACF by less than one step.
    """
    if target.is_mixture or target[RDF].r.size or target.box is not None:
        return True
    flight_time = target.density ** (-1 / target.dimension) / (10 * math.sqrt(target.vacf[0, 0]))
    return not -1e-3 < (flight_time - target.t[-1]) / target.dt < 1
