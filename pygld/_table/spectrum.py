"""The tables of a kernel as arrays, and their spectra.

The spectrum of a table k is k[0] + 2 sum_m k[m] cos(m w), at phases w = omega dt from 0 to pi.
"""

from dataclasses import dataclass

import numpy as np

from .._model.numbers import Array
from .kernel import PAIR_TABLES, Kernel

_POINTS_PER_LAG = 32  # of a fine grid, which samples a spectrum's shortest period 64 times


@dataclass(frozen=True, eq=False)
class Tables:
    """A kernel as `ks` [lag] and `pair` [kp or dks, direction, node, lag], for arithmetic on all.

    The directions are none, parallel alone, or parallel and perpendicular. `ks` may have more lags
    than `pair` if the user holds it fixed.
    """

    ks: Array
    pair: Array

    @classmethod
    def of(cls, kernel: Kernel, scale: float = 1.0) -> "Tables":
        """The tables of `kernel` on its own grid, times `scale`."""
        tables = [getattr(kernel, name) for name in PAIR_TABLES]
        given = [table for table in tables if table is not None]
        nodes = 0 if kernel.r is None else kernel.r.size
        pair = np.array(given).reshape(len(given) // 2, 2, nodes, kernel.ks.size).swapaxes(0, 1)
        return cls(scale * kernel.ks, scale * pair)

    def kernel(self, units: str, dt: float, nodes: Array, scale: float) -> Kernel:
        """The reverse of `of`."""
        directions = self.pair.shape[1]
        padding = [(0, 0)] * 3 + [(0, self.ks.size - self.pair.shape[-1])]
        tables = np.pad(self.pair / scale, padding).swapaxes(0, 1)
        named = dict(zip(PAIR_TABLES, (t for direction in tables for t in direction), strict=False))
        return Kernel(
            units=units, dt=dt, ks=self.ks / scale, r=nodes if directions else None, **named
        )


def cosines(phases: Array, lags: int) -> Array:
    """The rows [phase, lag] that turn a table into its spectrum."""
    rows = 2 * np.cos(np.outer(phases, np.arange(lags)))
    rows[:, 0] = 1
    return rows


def phase_grid(intervals: int) -> Array:
    """Equal steps from 0 to pi, with both ends."""
    return np.linspace(0, np.pi, intervals + 1)


def spectrum(table: Array, intervals: int) -> Array:
    """The spectra of `table` [..., lag] on `phase_grid(intervals)`."""
    return 2 * np.fft.rfft(table, 2 * intervals).real - table[..., :1]


def lower_envelope(kernel: Array) -> tuple[Array, Array]:
    """A fine grid of phases, and a lower bound of the spectrum around each of them.

    Between two grid points, a parabola dips below its chord by 1/8 of its second difference.
    """
    intervals = _POINTS_PER_LAG * kernel.size
    values = spectrum(kernel, intervals)
    curvature = np.diff(np.pad(values, 1, mode="reflect"), 2)
    return phase_grid(intervals), values - np.maximum(curvature, 0) / 8


def windowed(kernel: Array) -> Array:
    """The kernel times a Hann window, since a cut at the last lag would ripple its spectrum."""
    return kernel * np.cos(0.5 * np.pi * np.arange(kernel.size) / kernel.size) ** 2


def smooth_spectrum(kernel: Array, intervals: int) -> Array:
    """The rms of the windowed spectrum over neighbouring frequencies, which is always positive."""
    power = spectrum(windowed(kernel), intervals) ** 2
    half_width = max(intervals // kernel.size, 1)
    weights = np.hanning(2 * half_width + 3)[1:-1]
    power = np.convolve(np.pad(power, half_width, mode="reflect"), weights / weights.sum(), "valid")
    return np.asarray(np.sqrt(power + 1e-12 * power.max()))


def local_minima(values: Array) -> list[int]:
    """The indices of the local minima, the lowest first."""
    padded = np.pad(values, 1, constant_values=np.inf)
    found = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return list(found[np.argsort(values[found])].tolist())


def spectrum_minimum(ks: Array) -> tuple[float, float]:
    """The lowest value of the self spectrum over its largest, and the phase omega dt there."""
    phases, envelope = lower_envelope(ks)
    near = phases[local_minima(envelope)[:32], None] + phases[1] * np.linspace(-1, 1, 17)
    values = cosines(near.ravel(), ks.size) @ ks
    peak = max(np.abs(envelope).max(), np.finfo(float).tiny)
    return float(values.min() / peak), float(np.clip(near.flat[values.argmin()], 0, np.pi))


def self_is_positive(ks: Array) -> bool:
    """Whether the spectrum of the self kernel is nowhere negative, as its noise requires."""
    return spectrum_minimum(ks)[0] > -1e-9
