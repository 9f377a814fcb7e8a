"""The shear viscosity of a whole fluid, from the lifetime of its shear waves.

A trajectory holds no stress, but it holds the transverse momentum current j(k, t). The integral
tau(k) of its normalised autocorrelation gives eta(k) = rho / (k^2 tau). As for D, that integral is
the slope of a mean square displacement: here that of the time integral of j. The viscosity is the
limit k -> 0 of a line through ln eta(k) over k^2, which bends as far as the data demand.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .. import _plotting as plot
from .._errors import InputError
from .._model.numbers import Array, Single, freeze
from .._model.units import UnitSystem, unit_system
from .._plotting import Section
from .base import Accumulator, Case, Cause, Criterion, Difference, Measurement, Observable
from .blocks import BlockSums
from .currents import CURRENTS, mass_current, wave_vectors_of
from .deviations import plain_deviation
from .layout import FrameBatch, Layout
from .multi_tau import MultiTau, by_lag, spacing_of
from .native import particle_currents
from .regime import Regime
from .transport import SLOPE_VARIANCE, transport_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _unit(system: UnitSystem) -> str:
    return "(mPa s)" if system.time else f"({system.symbol(mass=1, length=-1, time=-1)})"


VISCOSITY_ROW = Criterion(
    quantity="viscosity",
    cause=Cause.MOMENTUM,
    accuracy=0.1,
    reason="a usual MD fixes it to 3 to 5%, and its limit for long waves adds as much",
    cure="fit into a new folder with --momentum conserved",
    unit=_unit,
)
# In water, a Lennard-Jones liquid and two melts, ln eta(k) is straight up to this k times the
# particles' spacing a, within _CURVATURE (k a)^2.
_SHORTEST_WAVE, _CURVATURE = 4.0, 0.003
_CHANCE_BEND = 2.0  # in variances: by Akaike's criterion, a smaller bend is not worth its noise
_FEWEST_SHELLS = 4
_CAGE = 0.5  # stress has mostly relaxed when the particles' MSD reaches this share of a^2
_LIFETIMES = 8  # by then an exponential wave has given all but 0.5% of its integral
_PLATEAU = 0.02  # a window that is twice as long may raise the viscosity by so much
_USABLE = 0.1  # a window with a larger relative error cannot show that it does


@dataclass(frozen=True, eq=False)
class ShearWaves:
    """The mean square displacement [shell, lag] of the time integral of the transverse current.

    The current has the variance 1, so half the slope of `msd` is a time. `series` [shell] counts
    the independent currents with the wave number `k`, and `duration` [lag] is the time that their
    origins cover.
    """

    k: Array
    series: Array
    t: Array
    duration: Array
    msd: Array

    def __post_init__(self) -> None:
        shells, lags = np.size(self.k), np.size(self.t)
        shapes = {"k": (shells,), "series": (shells,), "t": (lags,), "duration": (lags,)}
        for name, shape in shapes.items():
            freeze(self, name, shape, signed=False, prefix="viscosity.")
        freeze(self, "msd", (shells, lags), prefix="viscosity.")
        if shells < 2 or not (self.k.all() and self.series.all() and self.duration.all()):
            raise InputError("viscosity.k, series and duration must be above 0, for two shells")
        if lags < 2 or self.t[0] != 0 or (np.diff(self.t) <= 0).any():
            raise InputError("viscosity.t must rise from 0, over two lags or more")

    def lifetimes(self, stops: Array) -> tuple[Array, Array]:
        """tau [shell] from the slope in the second half of `stops`, and its relative error."""
        stops = np.minimum(stops, self.t[-1])
        early, late = np.transpose(
            [np.interp([T / 2, T], self.t, msd) for T, msd in zip(stops, self.msd, strict=True)]
        )
        samples = self.series * np.interp(stops, self.t, self.duration) / stops
        # A wave that rings has a part that does not diffuse, which adds to the noise alone.
        noise = np.sqrt(SLOPE_VARIANCE / samples) * np.maximum(late - early, late / 2)
        rise = np.maximum(late - early, np.minimum(noise, late / 2))
        return rise / stops, noise / rise


@dataclass(frozen=True, eq=False)
class Viscosity:
    """eta(k) in mass / (length time) at the wave numbers `k`, and its relative `errors`.

    `stops` [shell] are the ends of the windows of time, `series` are those of `ShearWaves`,
    and `spacing` is that of the particles. With `bend` = 0 the curve through ln eta(k) over k^2 is
    the best straight line, and with 1 it is the best parabola.
    """

    k: Array
    by_shell: Array
    errors: Array
    stops: Array
    series: Array
    spacing: float
    bend: float = 0.0

    def weights(self, k: Array | float) -> Array:
        """Those [..., shell] that give the curve's ln eta at `k` from the shells' ln eta."""
        trust = 1 / np.hypot(self.errors, _CURVATURE * (self.k * self.spacing) ** 2)
        known, wanted = (np.power.outer(each * self.spacing, [0, 2, 4]) for each in (self.k, k))
        line, parabola = (
            wanted[..., :terms] @ np.linalg.pinv(known[:, :terms] * trust[:, None]) * trust
            for terms in (2, 3)
        )
        return np.asarray(line + self.bend * (parabola - line))

    def at(self, k: Array) -> Array:
        return np.exp(self.weights(k) @ np.log(self.by_shell))

    def bent(self, values: Array | None = None) -> "Viscosity":
        """With none of the parabola's correction to the line if it may be chance, and else most.

        The share rises steeply, since what a real bend does not get is a bias. Other `values`
        [shell] with the same errors may stand for ln eta.
        """
        weights = replace(self, bend=1.0).weights(0.0) - replace(self, bend=0.0).weights(0.0)
        found = (weights @ (np.log(self.by_shell) if values is None else values)) ** 2
        chance = _CHANCE_BEND * np.sum((weights * self.errors) ** 2)
        return replace(self, bend=float(1 - (chance / found) ** 2) if found > chance else 0.0)

    @property
    def value(self) -> float:
        return math.exp(self.weights(0.0) @ np.log(self.by_shell))

    @property
    def error(self) -> float:
        """The relative standard error of `value`."""
        return float(np.linalg.norm(self.weights(0.0) * self.errors))

    @property
    def unit_time(self) -> float:
        """A long run has the relative error sqrt(`unit_time` / its duration)."""
        return float(self.weights(0.0) ** 2 @ (SLOPE_VARIANCE * self.stops / self.series))

    def excess_damping(self) -> float:
        """How many times faster the longest wave surely decays than the shorter ones imply."""
        others = replace(self, k=self.k[1:], errors=self.errors[1:], bend=0.0)
        weights = np.r_[1, -others.weights(self.k[0])]
        return math.exp(weights @ np.log(self.by_shell) - 3 * np.linalg.norm(weights * self.errors))


def viscosity_of(measured: Measurement) -> Viscosity:
    """With the windows and the bend that the measurement itself asks for."""
    return viscosity_in(measured, _windows(measured)).bent()


def viscosity_in(measured: Measurement, stops: Array) -> Viscosity:
    """From windows that end at `stops` [shell]."""
    waves = _waves_of(measured)
    lifetimes, errors = waves.lifetimes(stops)
    by_shell = np.dot(measured.masses, measured.densities) / (waves.k**2 * lifetimes)
    spacing = measured.density ** (-1 / measured.dimension)
    return Viscosity(waves.k, by_shell, errors, stops, waves.series, spacing)


def has_viscosity(measured: Measurement) -> bool:
    currents = measured.get(CURRENTS)
    if currents is None or currents.k.size < _FEWEST_SHELLS:
        return False
    return Regime.of(measured, "conserved").whole_fluid


def _windows(measured: Measurement) -> Array:
    """Where each shell's window ends: after the wave has died out, and the stress has relaxed.

    They may lie beyond the data.
    """
    waves = _waves_of(measured)
    stops = np.full(waves.k.size, _cage_time(measured))
    for _ in range(3):
        stops = np.maximum(stops, _LIFETIMES * waves.lifetimes(stops)[0])
    # Slow stress, as in a polymer, shows as a viscosity that still rises.
    while 2 * stops.min() <= waves.t[-1]:
        later = np.maximum(stops, 2 * stops.min())
        before, after = viscosity_in(measured, stops), viscosity_in(measured, later)
        rise = before.weights(0.0) @ np.log(after.by_shell / before.by_shell)
        if rise < max(_PLATEAU, before.error) or after.error > _USABLE:
            break
        stops = later
    return stops


def _cage_time(measured: Measurement) -> float:
    """When the slowest species has moved among its neighbours. Its MSD may have to be continued."""
    wanted, times = _CAGE * measured.density ** (-2 / measured.dimension), []
    for a in range(len(measured)):
        transport = transport_of(measured, a)
        msd = np.maximum.accumulate(transport.msd)
        times.append(
            np.interp(wanted, msd, transport.t) * max(wanted / (msd[-1] + 1e-6 * wanted), 1)
        )
    return float(max(times))


def _shells(k: Array, particles_per_volume: float, dimension: int) -> int:
    reached = k * particles_per_volume ** (-1 / dimension) <= _SHORTEST_WAVE
    return max(int(reached.sum()), _FEWEST_SHELLS)


def _waves_of(measured: Measurement) -> ShearWaves:
    """As measured, or as far as the current correlations of an older file reach."""
    if waves := measured.get(VISCOSITY):
        return waves
    currents, dimension = measured[CURRENTS], measured.dimension
    shells, t = slice(_shells(currents.k, measured.density, dimension)), currents.t
    integral = cumulative_trapezoid(mass_current(measured, measured, "transverse")[0], t, initial=0)
    return ShearWaves(
        k=currents.k[shells],
        series=2 * (dimension - 1) * currents.counts[shells],
        t=t,
        duration=t[1] * (np.ones(t.size) if currents.origins is None else currents.origins),
        msd=2 * cumulative_trapezoid(integral, t, initial=0)[shells],
    )


def _layout_shells(layout: Layout) -> int:
    if layout.like is not None:
        return _waves_of(layout.like).k.size
    waves, density = wave_vectors_of(layout), layout.particles / abs(np.linalg.det(layout.box))
    return _shells(waves.wave_numbers(layout.box), density, layout.dimension)


class _CurrentIntegrals(MultiTau):
    """Each wave is a walker, whose velocity is its transverse momentum current."""

    def __init__(self, layout: Layout, run: int, piece: range) -> None:
        waves, shells = wave_vectors_of(layout), _layout_shells(layout)
        self._layout, count = layout, waves.bounds[shells]
        self._indices, self._bases = waves.indices[:count], waves.bases[:count]
        super().__init__(run, piece, waves.counts[:shells], 2 * (layout.dimension - 1))

    def motion(self, batch: FrameBatch) -> tuple[Array, Single]:
        layout = self._layout
        currents = particle_currents(
            batch.fractions, batch.velocities, layout.bounds, self._indices, self._bases
        )
        # Over the mean mass, since the masses of some unit styles are too small for their squares.
        masses = np.array(layout.species.masses) / np.mean(layout.species.masses)
        across = np.einsum("a,fawx->fwx", masses.astype(np.float32), currents[..., 1:], order="C")
        current = across.view(np.float32)
        return layout.dt * current.astype(np.float64), current


class ShearViscosity(Observable[ShearWaves]):
    name = "viscosity"
    record = ShearWaves
    criteria = (VISCOSITY_ROW,)

    def applies(self, layout: Layout) -> bool:
        if not CURRENTS.applies(layout):
            return False
        return layout.like is None or has_viscosity(layout.like)

    def accumulator(self, layout: Layout, run: int, piece: range) -> Accumulator:
        return _CurrentIntegrals(layout, run, piece)

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> ShearWaves:
        lags, _, msd, origins = by_lag(sums, layout.span)
        shells, origins = msd.shape[1], origins.sum(axis=0)
        series = 2 * (layout.dimension - 1) * wave_vectors_of(layout).counts[:shells].astype(float)
        masses = np.array(known.masses) / np.mean(known.masses)
        variance = (masses**2 * layout.species.counts) @ known.vacf[:, 0] / 2  # of a real part
        return ShearWaves(
            k=known[CURRENTS].k[:shells],
            series=series,
            t=np.asarray(lags * layout.dt, dtype=np.float64),
            duration=origins * layout.dt * spacing_of(lags),
            msd=msd.sum(axis=0) / (origins * series[:, None] * variance),
        )

    def pooled(self, parts: Sequence[ShearWaves], known: Measurement) -> ShearWaves | None:
        longest = max(parts, key=lambda part: part.t.size)
        duration, msd = np.zeros(longest.t.size), np.zeros(longest.msd.shape)
        for part in parts:
            if known.get(CURRENTS) is None or part.k.size != longest.k.size:
                return None
            duration[: part.t.size] += part.duration
            msd[:, : part.t.size] += part.duration * part.msd
        return replace(longest, duration=duration, msd=msd / duration)

    def summary(self, measured: Measurement) -> list[str]:
        if not has_viscosity(measured):
            return []
        found = viscosity_of(measured)
        value = unit_system(measured.units).viscosity_text(found.value, found.value * found.error)
        caution = loses_momentum(found) or _too_short(measured, found)
        return [
            f"shear viscosity {value} from the decay of shear waves{'; ' * bool(caution)}{caution}"
        ]

    def differences(self, case: Case) -> Iterator[Difference]:
        if not (case.run.get(self) and has_viscosity(case.md)):
            return
        md, run, quotient = _compared(case)
        value, ratio = unit_system(case.md.units).viscosity_unit * md.value, quotient.value
        md_error, run_error = (
            ratio * float(np.linalg.norm(quotient.weights(0.0) * each.errors)) for each in (md, run)
        )
        unmeasured = _too_short(case.md, viscosity_of(case.md))
        if not unmeasured and _reach(case.run, viscosity_of(case.md)) < 1:
            unmeasured = "the run is too short for the stress to relax: let pygld verify choose it"
        yield Difference(
            criterion=VISCOSITY_ROW,
            measure="relative difference of the shear viscosity, in the limit of long waves",
            deviation=plain_deviation(ratio - 1, md_error, run_error),
            values={
                "md": value,
                "md_error": value * md.error,
                "model": value * ratio,
                "model_error": value * run_error,
            },
            unmeasured=unmeasured,
        )

    def sections(self, case: Case) -> Iterator[Section]:
        if case.run.get(self) and has_viscosity(case.md):
            caption = "From the lifetime of shear waves. The curves lead to the viscosity at k = 0."
            yield Section("Shear viscosity", _figure(case), caption)


VISCOSITY = ShearViscosity()


def loses_momentum(found: Viscosity) -> str:
    """What shows that the particles do not keep their momentum, if anything does."""
    if found.excess_damping() < 1.3:
        return ""
    return (
        f"the longest shear wave decays over {found.excess_damping():.1f} times as fast as a "
        "viscosity explains, so a solvent or a thermostat takes the particles' momentum"
    )


def needed_span(target: Measurement) -> float:
    """How far a run must follow the shear waves, to be compared with the target."""
    found = viscosity_of(target)
    return float(min(_needed_stop(found), _waves_of(target).t[-1]))


def _needed_stop(found: Viscosity) -> float:
    """The longest window that counts. In a large box the longest waves are too slow to matter."""
    weights = np.abs(found.weights(0.0))
    return float(found.stops[weights >= 0.1 * weights.max()].max())


def _reach(measured: Measurement, found: Viscosity) -> float:
    return float(_waves_of(measured).t[-1] / _needed_stop(found) * (1 + 1e-9))


def _too_short(md: Measurement, found: Viscosity) -> str:
    """Why the MD leaves its viscosity open, and how long it would have to be."""
    waves, wanted = _waves_of(md), VISCOSITY_ROW.accuracy / 4
    if _reach(md, found) >= 1 and found.error <= 2 * wanted:
        return ""
    if md.get(VISCOSITY) is None:
        return "the correlation file holds no long shear waves: make it again with pygld correlate"
    # With errors as small as those of that MD, the curve has other weights.
    precise = replace(found, errors=found.errors * min(wanted / found.error, 1))
    needed = max(precise.unit_time / wanted**2, 10 * _needed_stop(found), 2 * waves.duration[0])
    now, then = (
        unit_system(md.units).time_text(float(f"{t:.2g}")) for t in (waves.duration[0], needed)
    )
    return f"the MD is too short to fix the viscosity: it lasts {now}, and must last {then}"


def _compared(case: Case) -> tuple[Viscosity, Viscosity, Viscosity]:
    """The MD's, the run's and their quotient, in the MD's windows as far as both reach.

    A bend that the two share cancels in the quotient, and so adds no noise to it.
    """
    last = min(_waves_of(each).t[-1] for each in (case.md, case.run))
    stops = np.minimum(_windows(case.md), last)
    md, run = viscosity_in(case.md, stops), viscosity_in(case.run, stops)
    errors = np.hypot(md.errors, run.errors)
    return md.bent(), run, replace(md, by_shell=run.by_shell / md.by_shell, errors=errors).bent()


def _figure(case: Case) -> "Figure":
    system = unit_system(case.md.units)
    figure, ((ax,),) = plot.grid(1, 1, 3.2)
    md, run, quotient = _compared(case)
    k, unit = np.linspace(0, md.k[-1], 50), system.viscosity_unit
    for found, factor, color, label in (
        (md, 1, plot.MD, "MD"),
        (run, quotient.at(k), plot.GLD, "GLD"),
    ):
        values = unit * found.by_shell
        ax.errorbar(found.k, values, values * found.errors, fmt="o", color=color, label=label)
        ax.plot(k, unit * md.at(k) * factor, color=color)
    ax.set(xlabel=plot.label("k", case.md.units, length=-1), ylabel=f"η(k) / {_unit(system)}")
    ax.set(xlim=(0, None), ylim=(0, None))
    plot.legend(ax)
    return figure
