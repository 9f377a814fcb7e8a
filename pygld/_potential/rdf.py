"""The target's g(r) by pair of species on uniform bins, and a model of its noise."""

import math
from dataclasses import dataclass

import numpy as np

from .._model.numbers import Array, ball_volume
from .._observables.base import Measurement
from .._observables.rdf import RDF

EMPTY = 0.02  # the core is where g(r) stays below this
ACCURACY = 0.01  # of ln g: nothing finer is fitted, however long the MD run
_PEAK = 0.015  # of its height: the aim for the first peak, which leaves room for a run's noise
_CLEAR = 0.05  # the largest relative error of a peak that is met as it stands
_MAX_BINS = 200  # finer bins are merged, since the cost grows as their cube
_ENOUGH_SAMPLES = 30  # independent pair distances; fewer say nothing of a potential


@dataclass(frozen=True, eq=False)
class PairRdf:
    """g(r) of two species, with its standard `error`, at the centres `r` of bins that start at 0.

    `quantum` is what one independent sample adds to a bin, so that counting noise has the variance
    quantum * g. `white` is the share of the variance that is independent from bin to bin. `offset`
    is the shift of ln g that the finite number of particles may cause.
    """

    r: Array
    g: Array
    error: Array
    quantum: Array
    white: float
    offset: float

    @property
    def known(self) -> bool:
        """Whether the data suffice for a potential."""
        samples = np.sum(self.g / self.quantum)
        return bool(samples >= _ENOUGH_SAMPLES and np.count_nonzero(self.g > EMPTY) >= 5)

    @property
    def first(self) -> int:
        """The first bin outside the core."""
        return int(np.argmax(self.g > EMPTY))

    @property
    def floor(self) -> Array:
        """Added to g under a logarithm. An empty bin says only that g is below one sample."""
        return EMPTY / 4 + self.quantum / 2

    @property
    def deviation(self) -> Array:
        """The error of g, and no less than counting noise."""
        return np.sqrt(np.maximum(self.error**2, self.quantum * self.g))

    @property
    def peak(self) -> int:
        """The bin of the main peak, which no spike of noise can stand in for."""
        return int(np.argmax(self.g - 2 * self.deviation))

    @property
    def clear_peak(self) -> bool:
        """Whether g(r) has a peak that is measured well enough to be met as it stands."""
        height = self.g[self.peak]
        return bool(height > 1.3 and self.deviation[self.peak] < _CLEAR * height)

    def variance(self, other: Array) -> Array:
        """Of the target's g, where another estimate is `other`. A bin can be low by chance."""
        mean = (self.g + other) / 2 + self.floor
        return np.maximum(self.error**2, self.quantum * mean) + (ACCURACY * mean) ** 2

    def covariance(self, variance: Array) -> Array:
        """[r, r] of ln g. Pairs linger, so a part of the noise is common to neighbouring bins."""
        reach = 0.1 * max(self.r[self.first], 0.2 * self.r[-1])
        common = np.exp(-0.5 * (np.subtract.outer(self.r, self.r) / reach) ** 2)
        deviation = np.sqrt(np.maximum(variance - ACCURACY**2, 0) * (1 - self.white))
        lingering = np.outer(deviation, deviation) * common
        return lingering + np.diag(variance - deviation**2) + self.offset**2


class RdfTarget:
    """The `pairs` of species a <= b with their `indices`, on the bins `r`."""

    def __init__(self, measured: Measurement) -> None:
        self.dimension, self.densities = measured.dimension, np.array(measured.densities)
        self.indices, rdf = measured.pairs, measured[RDF]
        given = rdf.r
        given_edges = np.interp(np.arange(given.size + 1) - 0.5, np.arange(given.size), given)
        given_edges[[0, -1]] = 2 * given[[0, -1]] - given_edges[[1, -2]]
        bins = round(given_edges[-1] / np.mean(np.diff(given)))
        edges = np.linspace(0, given_edges[-1], bins // math.ceil(bins / _MAX_BINS) + 1)
        self.r = (edges[1:] + edges[:-1]) / 2
        # The share of each new bin's volume that each given bin covers.
        new, old = (
            ball_volume(1.0, self.dimension) * np.maximum(e, 0) ** self.dimension
            for e in (edges, given_edges)
        )
        overlap = np.minimum.outer(new[1:], old[1:]) - np.maximum.outer(new[:-1], old[:-1])
        self._shares = np.maximum(overlap, 0) / np.diff(new)[:, None]
        self.pairs = []
        for a, b in self.indices:
            counts = [measured.counts[i] or math.inf for i in (a, b)]
            g = self._shares @ rdf.values[a, b]
            error = None if rdf.error is None else self._merged_error(rdf.error[a, b])
            self.pairs.append(self._with_noise(g, error, 0.5 / math.sqrt(math.prod(counts))))

    def on_bins(self, rdf: Array, error: Array) -> tuple[Array, Array]:
        """g and its error [pair, r], from those [species, species, rdf_r] of a run."""
        shape = (self.densities.size, self.densities.size, -1)
        a, b = np.transpose(self.indices)
        return rdf.reshape(shape)[a, b] @ self._shares.T, self._merged_error(
            error.reshape(shape)[a, b]
        )

    def residual(self, g: Array, error: Array, capped: bool = False) -> float:
        """The rms miss of a run outside the cores, in error bars, for the worst pair of species.

        If `capped`, the run's noise counts for no more than the target's.
        """
        worst = 0.0
        for pair, run, run_error in self._known(g, error):
            variance = pair.variance(run)
            variance = variance + np.minimum(run_error**2, variance if capped else np.inf)
            worst = max(worst, float(np.mean(((run - pair.g) ** 2 / variance)[pair.first :])))
        return math.sqrt(worst)

    def peak_miss(self, g: Array, error: Array, strict: bool = True) -> float:
        """The worst miss of a first peak, in units of 1.5% or of the noise if that is larger.

        If `strict`, the noise of a clear peak is the run's alone.
        """
        worst = 0.0
        for pair, run, run_error in self._known(g, error):
            peak = pair.peak
            of_target = 0 if strict and pair.clear_peak else pair.deviation[peak]
            allowed = max(_PEAK * pair.g[peak], 1.3 * math.hypot(of_target, run_error[peak]))
            worst = max(worst, abs(run[peak] - pair.g[peak]) / allowed)
        return float(worst)

    def excess_noise(self, g: Array, error: Array) -> float:
        """By what factor a run should be longer: to half the target's noise, and to show a peak."""
        factors = [0.0]
        for pair, run, run_error in self._known(g, error):
            factors.append(float(4 * np.median((run_error**2 / pair.variance(run))[pair.first :])))
            if pair.clear_peak:
                factors.append((1.3 * run_error[pair.peak] / (_PEAK * pair.g[pair.peak])) ** 2)
        return max(factors)

    def _known(self, g: Array, error: Array) -> list[tuple[PairRdf, Array, Array]]:
        return [entry for entry in zip(self.pairs, g, error, strict=True) if entry[0].known]

    def _merged_error(self, error: Array) -> Array:
        return np.sqrt(error**2 @ (self._shares**2).T)

    def _with_noise(self, g: Array, error: Array | None, offset: float) -> PairRdf:
        shell = self.r ** (self.dimension - 1)
        outer = slice(g.size // 2, None)
        if g.size < 10 or not g[outer].any():
            return PairRdf(self.r, 0 * g, 0 * g, np.ones(g.size), 1.0, offset)
        # Third differences remove the smooth g(r), and have 20 times the independent variance.
        scatter = np.mean(np.diff(g[outer], 3) ** 2) / 20
        if error is None or np.median(error[outer]) >= 0.99:  # 1 stands for unknown
            error, variance = 0 * g, 2 * scatter
        else:
            variance = max(float(np.mean(error[outer] ** 2)), 1e-12)
        quantum = max(variance, 1e-12) / np.mean((g / shell)[outer]) / shell
        white = float(np.clip(scatter / max(variance, 1e-12), 0.1, 1))
        return PairRdf(self.r, g, error, quantum, white, offset)
