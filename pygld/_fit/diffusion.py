"""Over which times the slope of the mean square displacement (MSD) gives the diffusion constant."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .._model.arrays import Array
from .._model.correlations import Correlations
from .._model.transport import Transport

_EARLIEST, _LATEST = 4, 16  # bounds on the end of a window, in units of tmax
_MOST_FRAMES = 4000  # up to the end of a window
_USABLE_ERROR = 0.06  # of a slope
_PLATEAU = 0.02  # slopes that differ by less are equal
_UNSETTLED = 0.1  # a larger error, or change from one octave to the next, leaves D open


@dataclass(frozen=True)
class DiffusiveRegime:
    """D is the slope from `stop` / 2 to `stop`. The data fix the slope up to the time `reach`.

    `settled` says that the slope has stopped changing by then, and is known to 10%.
    """

    stop: float
    reach: float
    settled: bool


def transport_of(c: Correlations) -> Transport:
    """The measured transport or, for a target without, that which its VACF implies."""
    if c.transport is not None:
        return c.transport
    last = c.t.size - 1
    kept = np.unique(np.r_[0, np.geomspace(1, last, 16 * last.bit_length()).round()].astype(int))
    slope = cumulative_trapezoid(c.vacf, c.t, initial=0)
    # The errors of neighbouring lags stay correlated for about the integral of the squared VACF.
    persistence = 2 * np.trapezoid(c.vacf**2, c.t) / c.vacf[0] ** 2
    slope_err = np.sqrt(persistence * cumulative_trapezoid(c.vacf_err**2, c.t, initial=0))
    msd, msd_err = 2 * c.dimension * cumulative_trapezoid([slope, slope_err / 2], c.t, initial=0)
    return Transport(
        t=c.t[kept],
        vacf=c.vacf[kept],
        vacf_err=c.vacf_err[kept],
        msd=np.maximum(msd[kept], 0),
        msd_err=msd_err[kept],
        dimension=c.dimension,
    )


def diffusive_regime(c: Correlations) -> DiffusiveRegime:
    """The first window whose slope agrees with the later ones that the data can tell."""
    transport, tmax = transport_of(c), float(c.t[-1])
    last = min(float(transport.t[-1]), max(_MOST_FRAMES * c.dt, tmax))
    if transport.sums is None:  # the tail of a given curve is all that is known of D
        stops = np.array([last])
    else:
        stops = tmax * 2 ** np.arange(np.log2(_EARLIEST), np.log2(_LATEST) + 0.1, 0.5)
        stops = stops[stops <= last] if stops[0] <= last else np.array([last])
    slopes, errors = np.transpose([transport.diffusion(stop / 2, stop) for stop in stops])
    noisy = np.flatnonzero(errors > _USABLE_ERROR * slopes)
    count = max(noisy[0], 1) if noisy.size else stops.size
    slopes, errors = slopes[:count], errors[:count]
    first = next((i for i in range(count - 1) if _levels_off(slopes[i:], errors[i:])), count - 1)
    reach = float(stops[count - 1])
    before, before_err = transport.diffusion(reach / 4, reach / 2)
    change = abs(slopes[-1] - before) - 2 * np.hypot(errors[count - 1], before_err) * (
        transport.sums is not None
    )
    settled = max(change, errors[first]) < _UNSETTLED * slopes[first]
    return DiffusiveRegime(float(stops[first]), reach, bool(settled))


def _levels_off(slopes: Array, errors: Array) -> bool:
    """Whether the first slope agrees with the weighted mean of the others.

    One late window may be off by chance. They overlap, so their mean is no more precise.
    """
    weights = 1 / np.maximum(errors[1:], 1e-6 * np.abs(slopes).max()) ** 2
    mean, error = np.average([slopes[1:], errors[1:]], axis=1, weights=weights)
    return bool(abs(slopes[0] - mean) <= max(error, _PLATEAU * abs(mean)))
