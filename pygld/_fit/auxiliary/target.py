"""A target in the form that the fit needs: a short VACF, and the MSD out to long times."""

from dataclasses import replace

import numpy as np

from ..._model.correlations import PAIR_ARRAYS, Correlations
from ..._model.mixture import Measured, Mixture
from ..diffusion import transport_of

_LAGS = (50, 300)  # of a plain VACF that are fitted one by one
_DECAYED = 0.02  # of C(0)
_FINE_ENOUGH = 0.012  # of C(0): by so little may the VACF fall from one lag to the next


def with_transport(measured: Measured) -> Measured:
    """Give a target without an MSD the one that its VACF implies.

    A long VACF without pair correlations is then cut where it has decayed: the MSD holds its tail.
    """
    if isinstance(measured, Mixture) or measured.transport is not None:
        return measured
    target = replace(measured, transport=transport_of(measured))
    if target.r.size:
        return target
    alive = np.flatnonzero(np.abs(target.vacf) > _DECAYED * target.vacf[0])[-1]
    return _cut(target, int(np.clip(2 * alive, *_LAGS)) + 1)


def without_currents(measured: Measured) -> Measured:
    return replace(measured, currents=None)


def useful_spacing(measured: Mixture) -> int:
    """How many lags can be merged into one without losing the shape of any VACF."""
    curves = np.array([measured[name].vacf / measured[name].vacf[0] for name in measured])
    fine = np.cumprod(curves.min(axis=0) >= 1 - _FINE_ENOUGH).sum() - 1
    return int(max(min(fine, (measured.t.size - 1) // _LAGS[0]), 1))


def _cut(target: Correlations, lags: int) -> Correlations:
    names = ("t", "vacf", "vacf_err", *PAIR_ARRAYS)
    return replace(
        target, blocks=None, **{name: getattr(target, name)[..., :lags] for name in names}
    )
