"""Spectra of kernels: k[0] + 2 sum_m k[m] cos(m w), at phases w = omega dt from 0 to pi."""

import numpy as np

from .._model.arrays import Array

_FINE = 32  # grid points per lag: the shortest ripple of a spectrum is sampled 64 times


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
    """A fine grid of phases, and the spectrum there less how far it can sag between two points."""
    intervals = _FINE * kernel.size
    values = spectrum(kernel, intervals)
    curvature = np.diff(np.pad(values, 1, mode="reflect"), 2)
    return phase_grid(intervals), values - np.maximum(curvature, 0) / 8


def windowed(kernel: Array) -> Array:
    """The kernel times a Hann window, since a cut at the last lag would ripple its spectrum."""
    return kernel * np.cos(0.5 * np.pi * np.arange(kernel.size) / kernel.size) ** 2


def smooth_spectrum(kernel: Array, intervals: int) -> Array:
    """The rms of the windowed spectrum over neighbouring frequencies, which is always positive."""
    power = spectrum(windowed(kernel), intervals) ** 2
    reach = max(intervals // kernel.size, 1)
    weights = np.hanning(2 * reach + 3)[1:-1]
    power = np.convolve(np.pad(power, reach, mode="reflect"), weights / weights.sum(), "valid")
    return np.asarray(np.sqrt(power + 1e-12 * power.max()))


def local_minima(values: Array) -> list[int]:
    """The indices of the local minima, the lowest first."""
    padded = np.pad(values, 1, constant_values=np.inf)
    found = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return list(found[np.argsort(values[found])].tolist())
