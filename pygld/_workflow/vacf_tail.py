"""The end of a VACF that has no error bars: where noise takes over, or whether it was cut short.

All functions take c = C(t) / C(0) [lag].
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array

_LOUDEST_NOISE = 0.25  # of C(0)
_SIGNIFICANT = 3.5  # standard errors
_UNDECAYED = 0.05  # of C(0), at the end
_MISSING_INTEGRAL = 0.1  # of D, if the end's level held for as long again


class NoisyTail(NamedTuple):
    """The first `lags` values hold the signal. After them there is noise of the rms `level`."""

    lags: int
    level: float


def noisy_tail(c: Array) -> NoisyTail | None:
    """Find the first lag k from which c no longer decays, but only scatters about zero.

    The signal sinks into the noise at k and is negligible at 2 k, where it is cut.
    """
    decayed = np.flatnonzero(c < 0.5)
    if not decayed.size or c.size < 16 * max(decayed[0], 2):
        return None
    for k in np.unique(np.geomspace(2 * max(decayed[0], 2), c.size // 4, 100).astype(int)):
        here, later, last = _rms(c[k : 2 * k]), _rms(c[2 * k : 8 * k]), _rms(c[-c.size // 4 :])
        steady = here <= 1.5 * later and later <= 2 * last
        if steady and 1e-9 < later < _LOUDEST_NOISE and _is_noise(c, k):
            return NoisyTail(2 * int(k) + 1, later)
    return None


def _is_noise(c: Array, start: int) -> bool:
    """Noise changes its sign at irregular times, and its running sum is a random walk."""
    gaps = np.diff(np.flatnonzero(np.diff(c[start:] > 0)))
    if gaps.size < 3 or gaps.std() < 0.1 * gaps.mean():
        return False
    # Bartlett: the sampling noise of a VACF stays correlated over (sum c)^2 / sum c^2 lags.
    signal = np.concatenate([c[1:start], c[:start]])
    correlated = max(float(signal.sum()) ** 2 / float(signal @ signal), 1.0)
    tail = c[start : 8 * start]
    count = np.arange(1, tail.size + 1)
    expected = _rms(tail) * np.sqrt(correlated * np.maximum(count, start))
    return bool((np.abs(np.cumsum(tail)) < _SIGNIFICANT * expected).all())


def undecayed_level(c: Array) -> float | None:
    """The size of c at its end, if that is so large that a part of D is missing."""
    end = c[-max(c.size // 10, 1) :]
    missing = abs(end.mean()) * c.size > _MISSING_INTEGRAL * abs(float(np.trapezoid(c)))
    return _rms(end) if _rms(end) > _UNDECAYED or (missing and _rms(end) > 0.002) else None


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
