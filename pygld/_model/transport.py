"""The motion of single particles out to long times: the VACF, the MSD and self-diffusion."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from .._errors import InputError
from .arrays import Array
from .frozen import freeze

MAX_STRETCHES = 24
_INDEPENDENT = 3  # a stretch of this many times the lag counts as an independent sample
_ENOUGH_SAMPLES = 16
_FEWEST_SAMPLES = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class TransportSums:
    """Sums over time origins, by stretch of time and by group of particles.

    `vacf` and `msd` are [stretch, group, lag], and are sums over `origins` [stretch, lag] times
    `sizes` [group] terms. `run` [stretch] numbers the independent runs, and `duration` [stretch]
    is the time that a stretch covers.
    """

    run: Array
    duration: Array
    sizes: Array
    origins: Array
    vacf: Array
    msd: Array

    def __post_init__(self) -> None:
        shape = np.shape(self.msd)
        if len(shape) != 3 or not all(shape):
            raise InputError("transport.sums.msd must be [stretch, group, lag]")
        stretches, groups, lags = shape
        for name, expected in (
            ("run", (stretches,)),
            ("duration", (stretches,)),
            ("sizes", (groups,)),
            ("origins", (stretches, lags)),
            ("vacf", shape),
            ("msd", shape),
        ):
            freeze(self, name, expected, signed=name == "vacf", prefix="transport.sums.")
        if not (self.sizes.all() and self.origins.sum(axis=0).all()):
            raise InputError("transport.sums must have data for each group and each lag")

    def mean(self, sums: Array) -> Array:
        """The mean [lag] of `vacf` or `msd`."""
        return sums.sum(axis=(0, 1)) / (self.origins.sum(axis=0) * self.sizes.sum())

    def deviations(self, sums: Array) -> Array:
        """What each stretch and group adds to the error of the mean, [stretch, group, lag]."""
        counts = self.origins[:, None] * self.sizes[:, None]
        return (sums - counts * self.mean(sums)) / counts.sum(axis=(0, 1))

    def standard_errors(self, deviations: Array, origins: Array, times: Array) -> Array:
        """The errors of some results that each span one of `times`; NaN where they are unknown.

        `deviations` is [stretch, group, result], and `origins` [stretch, result]. Neighbouring
        particles move together, so long stretches of all particles are the safest samples. If
        these are few they are also split into groups of particles, and the larger error counts.
        """
        counts = origins[:, None] * self.sizes[:, None]
        terms, variances = np.array([deviations, counts / counts.sum(axis=(0, 1))]), []
        cuts = self._independent_stretches(_INDEPENDENT * times)
        for starts, results in groupby(range(len(times)), cuts.__getitem__):
            stretches = np.add.reduceat(terms[..., list(results)], starts, axis=1)
            variance = _variance(stretches, -(-_ENOUGH_SAMPLES // len(starts)))
            if len(starts) >= _FEWEST_SAMPLES:
                variance = np.fmax(variance, _variance(stretches, 1))
            variances.append(variance)
        return np.sqrt(np.concatenate(variances))

    def _independent_stretches(self, lengths: Array) -> list[list[int]]:
        """For each length, where to cut so that a piece is a whole run or at least that long."""
        cut, elapsed = np.ones((len(self.run), len(lengths)), dtype=bool), np.zeros(len(lengths))
        for k, run in enumerate(self.run):
            if k and run == self.run[k - 1]:
                left = self.duration[k:][self.run[k:] == run].sum()
                cut[k] = np.minimum(elapsed, left) >= lengths
            elapsed = elapsed * ~cut[k] + self.duration[k]
        return [np.flatnonzero(column).tolist() for column in cut.T]


def _variance(terms: Array, parts: int) -> Array:
    """The variance of a mean, from deviations and shares [2, stretch, group, result].

    The samples are the stretches, each with its groups joined into at most `parts`.
    """
    groups = terms.shape[2]
    samples = np.add.reduceat(terms, np.unique(np.arange(parts) * groups // parts), axis=2)
    # Samples with the shares p scatter about their own mean by Var(mean) (1 - sum p^2).
    scatter, squared_shares = (samples**2).sum(axis=(1, 2))
    return scatter / np.where(squared_shares < 1 - 1e-9, 1 - squared_shares, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Transport:
    """The VACF and the mean square displacement of one species, out to long times.

    Attributes
    ----------
    t : ndarray, shape (lags,)
        0, dt, 2 dt, ... and then 16 lags an octave, up to half the longest run.
    vacf, vacf_err : ndarray, shape (lags,)
        The velocity autocorrelation per Cartesian component, and its standard error. Where the
        lags are further apart than the frames, velocities are averaged over that distance.
    msd, msd_err : ndarray, shape (lags,)
        The mean square displacement, summed over the dimensions, and its standard error.
    dimension : int
        2 or 3.
    sums : TransportSums or None
        The samples behind the error bars.

    Examples
    --------
    >>> t = np.arange(11.0)
    >>> zeros = np.zeros(11)
    >>> walk = Transport(t=t, vacf=zeros, vacf_err=zeros, msd=3 * t, msd_err=zeros)
    >>> walk.diffusion(2, 8)
    (0.5, 0.0)
    """

    t: Array
    vacf: Array
    vacf_err: Array
    msd: Array
    msd_err: Array
    dimension: int = 3
    sums: TransportSums | None = None

    def __post_init__(self) -> None:
        for name in ("t", "vacf", "vacf_err", "msd", "msd_err"):
            freeze(self, name, (np.size(self.t),), prefix="transport.")
        if self.t.size < 2 or self.t[0] != 0 or (np.diff(self.t) <= 0).any():
            raise InputError("transport.t must rise from 0, over two lags or more")
        if self.dimension not in (2, 3):
            raise InputError(f"transport.dimension must be 2 or 3, not {self.dimension}")
        if self.sums is not None and self.sums.msd.shape[2] != self.t.size:
            raise InputError(f"transport.sums must have {self.t.size} lags")

    def diffusion(self, start: float, stop: float) -> tuple[float, float]:
        """The self-diffusion coefficient from the slope of the MSD between two times.

        Parameters
        ----------
        start, stop : float
            Times between 0 and ``t[-1]``. The MSD is interpolated linearly between its lags.

        Returns
        -------
        D, error : float
            ``(msd(stop) - msd(start)) / (2 * dimension * (stop - start))`` in length^2 / time,
            and its standard error.
        """
        if not 0 <= start < stop <= self.t[-1] * (1 + 1e-9):
            raise InputError(
                f"the MSD reaches from 0 to {self.t[-1]:g}, so it has no slope from {start:g} to "
                f"{stop:g}: choose times in that range, or simulate longer"
            )
        lags = np.arange(self.t.size)
        early, late = (
            np.maximum(1 - np.abs(lags - np.interp(time, self.t, lags)), 0)
            for time in (start, stop)
        )
        weights = (late - early) / (2 * self.dimension * (stop - start))
        value = float(weights @ self.msd)
        if self.sums is None:  # the covariance is unknown: take the two ends as independent
            error = np.hypot(early @ self.msd_err, late @ self.msd_err)
            return value, float(error / (2 * self.dimension * (stop - start)))
        deviations = self.sums.deviations(self.sums.msd) @ weights[:, None]
        origins = self.sums.origins[:, np.flatnonzero(late)[-1:]]
        (error,) = self.sums.standard_errors(deviations, origins, np.array([stop]))
        return value, float(np.nan_to_num(error, nan=abs(value)))


def transport_from(t: Array, sums: TransportSums, dimension: int) -> Transport:
    """Means and standard errors. An error that a single sample leaves open is the signal's size."""
    vacf, msd = sums.mean(sums.vacf), sums.mean(sums.msd)
    # Products of velocities stay correlated for about the integral of the squared VACF.
    persistence = 2 * np.trapezoid(vacf**2, t) / max(vacf[0] ** 2, 1e-300)

    def errors(values: Array, unknown: Array) -> Array:
        found = sums.standard_errors(sums.deviations(values), sums.origins, t + persistence)
        return np.where(np.isnan(found), unknown, found)

    return Transport(
        t=t,
        vacf=vacf,
        vacf_err=errors(sums.vacf, vacf[:1]),
        msd=msd,
        msd_err=errors(sums.msd, msd),
        dimension=dimension,
        sums=sums,
    )


def pool_transport(parts: Sequence[Transport | None]) -> Transport | None:
    """That of independent runs together; None unless all have sums on the same lags."""
    known = [(part, part.sums) for part in parts if part is not None and part.sums is not None]
    if len(known) < len(parts):
        return None
    longest, first = max(known, key=lambda pair: pair[0].t.size)
    for part, sums in known:
        same_lags = np.allclose(part.t, longest.t[: part.t.size], rtol=1e-6, atol=0)
        if not (same_lags and np.array_equal(sums.sizes, first.sizes)):
            return None

    def joined(name: str) -> Array:
        arrays = [getattr(sums, name) for _, sums in known]
        padding = [[(0, 0)] * (a.ndim - 1) + [(0, longest.t.size - a.shape[-1])] for a in arrays]
        return np.concatenate([np.pad(a, pad) for a, pad in zip(arrays, padding, strict=True)])

    run = np.cumsum(np.concatenate([np.r_[1, np.diff(s.run) != 0] for _, s in known])) - 1
    arrays = {name: joined(name) for name in ("origins", "vacf", "msd")}
    arrays["duration"] = np.concatenate([sums.duration for _, sums in known])
    while len(run) > MAX_STRETCHES:
        # Join neighbouring stretches of a run, or whole runs once each is a single stretch.
        if np.diff(run).all():
            run = run // 2
        starts = np.flatnonzero((np.arange(len(run)) - np.searchsorted(run, run)) % 2 == 0)
        run, arrays = run[starts], {k: np.add.reduceat(a, starts) for k, a in arrays.items()}
    pooled = TransportSums(run=run, sizes=first.sizes, **arrays)
    return transport_from(longest.t, pooled, longest.dimension)
