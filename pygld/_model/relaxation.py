"""Functions of time of the form u exp(-A t) v, as kernels and VACFs of auxiliary models are."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from .._errors import InputError
from .arrays import Array


def relaxation(drift: Array, left: Array, right: Array, times: ArrayLike) -> Array:
    """u exp(-A t) v for the vectors `left` and `right` [..., mode], as [..., *times.shape]."""
    t = np.asarray(times, dtype=np.float64)
    if not (np.isfinite(t) & (t >= 0)).all():
        raise InputError("the times must be finite, and 0 or more")
    values = np.empty((*left.shape[:-1], t.size))
    reached, step, propagator = 0.0, 0.0, np.eye(len(drift))
    for index in np.argsort(t, axis=None):
        # Evenly spaced times share one matrix exponential.
        if abs(t.flat[index] - reached - step) > 1e-12 * t.flat[index]:
            step = t.flat[index] - reached
            propagator = expm(-step * drift)
        right = right @ propagator.T
        reached += step
        values[..., index] = (left * right).sum(axis=-1)
    return values.reshape((*left.shape[:-1], *t.shape))


def time_integral(drift: Array, left: Array, right: Array) -> float:
    """The integral of u exp(-A t) v over all t >= 0. It is infinite if a part never decays."""
    solution = np.linalg.lstsq(drift, right, rcond=1e-13)[0]
    constant = left @ (right - drift @ solution)
    if abs(constant) > 1e-8 * np.linalg.norm(left) * np.linalg.norm(right):
        return math.inf
    return float(left @ solution)


def decay_time(drift: Array, left: Array, right: Array, fraction: float) -> float:
    """When u exp(-A t) v and its integral from t on fall below `fraction` of their peaks for good.

    `left` and `right` are [function, mode]. The peaks are those of all the functions together.
    """
    rates = np.linalg.eigvals(drift)
    damping = rates.real[rates.real > 1e-9 * np.abs(rates).max()]
    if not damping.size:
        return math.inf if (left * right).any() else 0.0
    t = np.r_[0, np.geomspace(0.01 / np.abs(rates).max(), (40 + len(drift)) / damping.min(), 400)]
    integrated = right @ np.linalg.pinv(drift, rcond=1e-13).T
    size = np.abs(relaxation(drift, np.stack([left, left]), np.stack([right, integrated]), t))
    above = (size > fraction * size.max(axis=(1, 2), keepdims=True)).any(axis=(0, 1))
    if above[-1]:
        return math.inf
    return float(t[np.flatnonzero(above).max(initial=-1) + 1])
