"""The motion of single particles out to long times: the mean square displacement (MSD) and D."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .. import _plotting as plot
from .._errors import InputError
from .._model.numbers import Array, Indices, Single, freeze
from .._model.units import unit_system
from .._plotting import Section
from .base import Accumulator, Case, Cause, Criterion, Difference, Measurement, Observable
from .blocks import BlockStore, BlockSums
from .deviations import plain_deviation
from .layout import FrameBatch, Layout
from .multi_tau import MultiTau, by_lag
from .vacf import VACF

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The slope of an MSD from T/2 to T has this relative variance, times T / (samples duration).
SLOPE_VARIANCE = 2.6
DIFFUSION_ROW = Criterion(
    quantity="D",
    cause=Cause.SELF_MEMORY,
    accuracy=0.1,
    reason="the finite box of a usual MD lowers its own D by 10% or more",
    unit=lambda u: f"({u.symbol(length=2, time=-1)})",
)
_MAX_STRETCHES = 24
_INDEPENDENT = 3  # a stretch of this many times the lag counts as an independent sample
_ENOUGH_SAMPLES = 16
_FEWEST_SAMPLES = 4
_EARLIEST = 4  # times tmax: the end of the first window that may define D
_WINDOWS = 5  # are compared, half an octave apart, from the first in which the motion is diffusive
_LEAST_POWER = 0.75  # of t in a diffusive MSD
MOST_FRAMES = 4000  # up to the end of a window
_USABLE_ERROR = 0.06  # of a slope
_PLATEAU = 0.02  # slopes that differ by less are equal
_UNSETTLED = 0.1  # a larger error, or change from one octave to the next, leaves D open
_GROUPS = 16  # of the particles of a species, for the error bars
_FOLLOWED = 4096  # particles of a species at most; more would cost memory and gain little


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
        r"""The self-diffusion coefficient from the slope of the MSD between two times.

        In d dimensions it is

        .. math:: D = \frac{\mathrm{MSD}(t_2) - \mathrm{MSD}(t_1)}{2 d\, (t_2 - t_1)} .

        Parameters
        ----------
        start, stop : float
            Times between 0 and ``t[-1]``. The MSD is interpolated linearly between its lags.

        Returns
        -------
        D, error : float
            In length^2 / time, with its standard error.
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
    spans = t + _correlation_time(t, vacf)

    def errors(values: Array, unknown: Array) -> Array:
        found = sums.standard_errors(sums.deviations(values), sums.origins, spans)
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


def pooled_transport(parts: Sequence[Transport | None]) -> Transport | None:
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
    while len(run) > _MAX_STRETCHES:
        # Join neighbouring stretches of a run, or whole runs once each is a single stretch.
        if np.diff(run).all():
            run = run // 2
        starts = np.flatnonzero((np.arange(len(run)) - np.searchsorted(run, run)) % 2 == 0)
        run, arrays = run[starts], {k: np.add.reduceat(a, starts) for k, a in arrays.items()}
    pooled = TransportSums(run=run, sizes=first.sizes, **arrays)
    return transport_from(longest.t, pooled, longest.dimension)


@dataclass(frozen=True)
class DiffusiveWindow:
    """D is the slope of the MSD from `stop` / 2 to `stop`. The data fix it up to `last_time`.

    `settled` says that the slope has stopped changing by then, and is known to 10%. A `caged` MSD
    grows more slowly than t as far as it can be followed.
    """

    stop: float
    last_time: float
    settled: bool
    caged: bool


def transport_of(measured: Measurement, a: int) -> Transport:
    """The transport of the species a: as measured, or else as its VACF implies it."""
    if (each := measured.get(TRANSPORT)) and (transport := each[a]):
        return transport
    t, vacf, error = measured.t, measured.vacf[a], measured[VACF].error[a]
    last = t.size - 1
    kept = np.unique(np.r_[0, np.geomspace(1, last, 16 * last.bit_length()).round()].astype(int))
    slope = cumulative_trapezoid(vacf, t, initial=0)
    slope_err = np.sqrt(_correlation_time(t, vacf) * cumulative_trapezoid(error**2, t, initial=0))
    twice_integrated = cumulative_trapezoid([slope, slope_err / 2], t, initial=0)
    msd, msd_err = 2 * measured.dimension * twice_integrated
    return Transport(
        t=t[kept],
        vacf=vacf[kept],
        vacf_err=error[kept],
        msd=np.maximum(msd[kept], 0),
        msd_err=msd_err[kept],
        dimension=measured.dimension,
    )


def _correlation_time(t: Array, vacf: Array) -> float:
    """For how long the noise of a VACF stays correlated: the integral of its square (Bartlett)."""
    return float(2 * np.trapezoid(vacf**2, t) / max(vacf[0] ** 2, 1e-300))


def diffusive_window(measured: Measurement, a: int) -> DiffusiveWindow:
    """The first window whose slope agrees with the later ones that the data can tell."""
    transport, tmax = transport_of(measured, a), float(measured.t[-1])
    last = min(float(transport.t[-1]), max(MOST_FRAMES * measured.dt, tmax))
    stops, caged = np.array([last]), False  # the tail of a given curve is all that is known of D
    if transport.sums is not None:
        ladder = _EARLIEST * tmax * 2 ** np.arange(0, np.log2(MOST_FRAMES), 0.5)
        ladder = ladder[ladder <= last] if ladder[0] <= last else stops
        free = next((k for k, stop in enumerate(ladder) if not _is_caged(transport, stop)), None)
        stops, caged = ladder[free or 0 :][:_WINDOWS], free is None
    slopes, errors = np.transpose([transport.diffusion(stop / 2, stop) for stop in stops])
    noisy = np.flatnonzero(errors > _USABLE_ERROR * slopes)
    count = max(noisy[0], 1) if noisy.size else stops.size
    slopes, errors = slopes[:count], errors[:count]
    first = next((i for i in range(count - 1) if _levels_off(slopes[i:], errors[i:])), count - 1)
    last_time = float(stops[count - 1])
    before, before_err = transport.diffusion(last_time / 4, last_time / 2)
    change = abs(slopes[-1] - before) - 2 * np.hypot(errors[count - 1], before_err) * (
        transport.sums is not None
    )
    settled = max(change, errors[first]) < _UNSETTLED * slopes[first]
    return DiffusiveWindow(float(stops[first]), last_time, bool(settled) and not caged, caged)


def _is_caged(transport: Transport, stop: float) -> bool:
    """Whether the MSD surely grows with a low power of t, from `stop` / 2 to `stop`."""
    slope, error = transport.diffusion(stop / 2, stop)
    rise = transport.dimension * stop * (slope + 2 * error)
    return bool(rise < (2**_LEAST_POWER - 1) * np.interp(stop / 2, transport.t, transport.msd))


def diffusion_of(measured: Measurement, a: int) -> float:
    """The D of a species: the slope of its MSD in the diffusive window."""
    stop = diffusive_window(measured, a).stop
    return transport_of(measured, a).diffusion(stop / 2, stop)[0]


def _levels_off(slopes: Array, errors: Array) -> bool:
    """Whether the first slope agrees with the weighted mean of the others.

    One late window may be off by chance. They overlap, so their mean is no more precise.
    """
    weights = 1 / np.maximum(errors[1:], 1e-6 * np.abs(slopes).max()) ** 2
    mean, error = np.average([slopes[1:], errors[1:]], axis=1, weights=weights)
    return bool(abs(slopes[0] - mean) <= max(error, _PLATEAU * abs(mean)))


class _Displacements(MultiTau):
    def __init__(self, layout: Layout, run: int, piece: range) -> None:
        self._layout, self._moves = layout, Moves(layout)
        self._rows, sizes = _followed(layout)
        super().__init__(run, piece, np.concatenate(sizes), layout.dimension)

    def motion(self, batch: FrameBatch) -> tuple[Array, Single]:
        fractions, velocities = batch.fractions, batch.velocities
        if len(self._rows) < self._layout.particles:
            fractions, velocities = fractions[:, self._rows], velocities[:, self._rows]
        return self._moves(fractions, velocities, batch.boxes), velocities


class Moves:
    """Gives the displacements [frame, particle, xyz] from the frame before, wrapped or not.

    What the box's own change carries a particle along is left out. Under a barostat it would grow
    with the distance from the origin.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._previous: tuple[Array, Single, Array] | None = None

    def __call__(self, fractions: Array, velocities: Single, boxes: Array) -> Array:
        layout = self._layout
        old, speeds, old_box = self._previous or (fractions[:1], velocities[:1], boxes[:1])
        self._previous = (fractions[-1:].copy(), velocities[-1:].copy(), boxes[-1:].copy())
        if not layout.has_positions:
            speeds = np.concatenate([speeds, velocities])
            return layout.dt / 2 * (speeds[:-1].astype(np.float64) + speeds[1:])
        old = np.concatenate([old, fractions[:-1]])
        steps = fractions - old
        if layout.periodic.all():
            steps -= np.rint(steps)
            return steps @ boxes
        # Along an open direction the box only encloses the particles, and carries none along.
        growth = np.diff(np.concatenate([old_box, boxes]), axis=0)
        return (steps - np.rint(steps) * layout.periodic) @ boxes + old * ~layout.periodic @ growth


def _followed(layout: Layout) -> tuple[Indices, list[Indices]]:
    """The rows of the particles that are followed, and for each species the sizes of its groups."""
    rows, sizes = [], []
    for first, count in zip(layout.bounds, layout.species.counts, strict=False):
        taken = min(count, _FOLLOWED)
        # Steps of the golden ratio pick evenly, and do not fall in with the period of a molecule.
        order = np.argsort(np.arange(count) * (5**0.5 - 1) / 2 % 1)
        rows.append(first + np.sort(order[:taken]))
        groups = min(taken, _GROUPS)
        sizes.append(np.diff(np.arange(groups + 1) * taken // groups))
    return np.concatenate(rows), sizes


class SelfDiffusion(Observable[tuple[Transport | None, ...]]):
    """Its data are the `Transport` of each species. Bonded beads have their molecule's D."""

    name = "transport"
    criteria = (DIFFUSION_ROW,)

    def history(self, layout: Layout) -> int:
        return 1

    def new_store(self, layout: Layout) -> BlockStore:
        return BlockStore(layout.span, most=_MAX_STRETCHES)

    def accumulator(self, layout: Layout, run: int, piece: range) -> Accumulator:
        return _Displacements(layout, run, piece)

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> tuple[Transport, ...]:
        """Out to half of the longest run, or to tmax."""
        lags, vacf, msd, origins = by_lag(sums, layout.span)
        t, results, first = np.asarray(lags * layout.dt, dtype=np.float64), [], 0
        for sizes in _followed(layout)[1]:
            groups = slice(first, first := first + len(sizes))
            of_species = TransportSums(
                run=sums.run.astype(np.float64),
                duration=sums["frames"] * layout.dt,
                sizes=sizes.astype(np.float64),
                origins=origins,
                vacf=vacf[:, groups],
                msd=msd[:, groups],
            )
            results.append(transport_from(t, of_species, layout.dimension))
        return tuple(results)

    def pooled(
        self, parts: Sequence[tuple[Transport | None, ...]], known: Measurement
    ) -> tuple[Transport | None, ...]:
        return tuple(pooled_transport(of_species) for of_species in zip(*parts, strict=True))

    def to_fields(self, data: tuple[Transport | None, ...], a: int, b: int) -> dict[str, Any]:
        return {"transport": data[a] if a == b else None}

    def from_fields(self, views: Sequence[Sequence[Any]]) -> tuple[Transport | None, ...] | None:
        each = tuple(row[a].transport for a, row in enumerate(views))
        return each if any(each) else None

    def differences(self, case: Case) -> Iterator[Difference]:
        case = case.centres
        for a in range(len(case.md)):
            md, run, stop = _compared(case, a)
            wanted, md_error = md.diffusion(stop / 2, stop)
            reached, run_error = run.diffusion(stop / 2, stop)
            run_error = max(run_error, case.temperature_error * reached)
            if (scale := max(wanted, md_error)) <= 0:  # a given curve that does not diffuse
                continue
            measure = (
                f"relative difference of the MSD's slope from t = {stop / 2:.3g} to {stop:.3g} "
                + unit_system(case.md.units).symbol(time=1)
            )
            yield Difference(
                criterion=DIFFUSION_ROW,
                species=case.md.names(a),
                measure=measure,
                deviation=plain_deviation(
                    (reached - wanted) / scale, md_error / scale, run_error / scale
                ),
                values={
                    "md": wanted,
                    "md_error": md_error,
                    "model": reached,
                    "model_error": run_error,
                },
                unmeasured=_cut_short(case, a) or _caged(case.md, a),
            )

    def notes(self, case: Case) -> list[str]:
        case, size = case.centres, ""
        if case.md.box is not None:
            edges = (f"{edge:.4g}" for edge in np.linalg.norm(case.md.box, axis=1))
            size = " (" + " \N{MULTIPLICATION SIGN} ".join(edges)
            size += f" {unit_system(case.md.units).symbol(length=1)})"
        return [
            f"D holds for the MD's box size{size}: it has no finite-size correction, and the MD of "
            "a larger box usually diffuses faster.",
            *(
                f"T{text[1:]}."
                for text in map(partial(_cut_short, case), range(len(case.md)))
                if text
            ),
        ]

    def sections(self, case: Case) -> Iterator[Section]:
        case, caption = case.centres, "D is the slope over the shaded times."
        if any(transport_of(case.md, a).sums is None for a in range(len(case.md))):
            caption += " The target holds no displacements, so its MSD follows from its VACF."
        yield Section("Mean square displacement", _figure(case), caption + case.species_note)


TRANSPORT = SelfDiffusion()


def unsettled_diffusion(target: Measurement) -> list[str]:
    """A warning for each species whose D the MD leaves open."""
    target = target.centres
    found = []
    for a, name in enumerate(target.species):
        window, whose = diffusive_window(target, a), f" of {name}" * (len(target) > 1)
        if window.settled or window.caged:  # the latter is in the verdict
            continue
        end, slope = (
            float(transport_of(target, a).t[-1]),
            "the slope of the mean square displacement",
        )
        unsettled = f"{slope} has not settled to 10% by t = {window.last_time:g}"
        if _ends_by_frames(target, window.last_time, end):
            found.append(
                f"D{whose} is not the long-time one: {unsettled}, and a fit follows {MOST_FRAMES} "
                f"frames at most. The data reach t = {end:g}; to use them, give a larger --dt"
            )
        else:
            limit = (
                "where the data end"
                if window.last_time > end / 1.5
                else "beyond which it is not used"
            )
            found.append(
                f"the MD is too short to fix D{whose}: {unsettled}, {limit}. The model follows it "
                "that far; for the long-time D, simulate longer"
            )
    return found


def _ends_by_frames(target: Measurement, reached: float, end: float) -> bool:
    return end / 1.5 > MOST_FRAMES * target.dt < 1.5 * reached


def _caged(target: Measurement, a: int) -> str:
    """Why no D is known, if the particles do not diffuse yet."""
    if not diffusive_window(target, a).caged:
        return ""
    end = float(transport_of(target, a).t[-1])
    cure = f"measure MD that is {20 * end:.3g} long or more"
    if _ends_by_frames(target, end, end):
        end, cure = (
            MOST_FRAMES * target.dt,
            f"a fit follows {MOST_FRAMES} frames, so give a larger --dt",
        )
    return f"the motion is not diffusive by t = {end:.3g}, so the slope is no D yet; {cure}"


def _compared(case: Case, a: int) -> tuple[Transport, Transport, float]:
    """The MD's and the run's, and where the MD's window of D ends, or else the run's MSD."""
    md, run = transport_of(case.md, a), transport_of(case.run, a)
    return md, run, min(diffusive_window(case.md, a).stop, float(run.t[-1]))


def _cut_short(case: Case, a: int) -> str:
    """Why the row has another D of the MD than the log, if it has."""
    if _compared(case, a)[2] == (stop := diffusive_window(case.md, a).stop):
        return ""
    return (
        f"the run is too short for the MD's D, {diffusion_of(case.md, a):.3g} from t = "
        f"{stop / 2:.3g} to {stop:.3g}, so both slopes are earlier ones (pygld verify without "
        "--steps runs long enough)"
    )


def _figure(case: Case) -> "Figure":
    units = case.md.units

    def prepare(ax: "Axes", a: int) -> tuple[Transport, Transport, float]:
        """Shade the times that define D. Both curves end where the shorter does."""
        md, run, stop = _compared(case, a)
        ax.set_xscale("log")
        ax.axvspan(stop / 2, stop, color="0.92", linewidth=0)
        ax.set_xlabel(plot.time_label(case.md.units))
        return md, run, min(md.t[-1], run.t[-1], 8 * stop)

    def msd(ax: "Axes", a: int, over_time: bool = False) -> None:
        md, run, end = prepare(ax, a)
        for transport in (md, run):
            shown = (transport.t > 0) & (transport.t <= end) & (transport.msd > 0)
            t = transport.t[shown]
            scale = 2 * transport.dimension * t if over_time else 1
            curve = t, transport.msd[shown] / scale, transport.msd_err[shown] / scale
            if t.size and transport is md:
                plot.points(ax, *curve)
            elif t.size:
                plot.band(ax, *curve, plot.GLD, "GLD")
        if over_time:
            ax.set_ylabel(plot.label(f"MSD / {2 * md.dimension} t", units, length=2, time=-1))
        else:
            ax.set(yscale="log", ylabel=plot.label("MSD", units, length=2))
        ax.minorticks_off()

    def slope(ax: "Axes", a: int) -> None:
        md, run, end = prepare(ax, a)
        stops = np.geomspace(min(2 * case.md.dt, end), end, 24)
        plot.points(ax, stops, *np.transpose([md.diffusion(t / 2, t) for t in stops]))
        values, errors = np.transpose([run.diffusion(t / 2, t) for t in stops])
        plot.band(ax, stops, values, errors, plot.GLD)
        ax.set_ylabel(plot.label("D from t/2 to t", units, length=2, time=-1))
        ax.set_ylim(min(ax.get_ylim()[0], 0), None)
        ax.minorticks_off()

    shown = case.shown_species(DIFFUSION_ROW)
    titles = [case.title(a) for a in shown]
    return plot.panels(shown, titles, [msd, slope], lambda ax, a: msd(ax, a, True))
