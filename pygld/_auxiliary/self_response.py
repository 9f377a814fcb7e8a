"""How the VACF and the mean square displacement of one species answer to its self kernel.

A run gives C(s) = 1 / (s + K(s) + X(s)), where K is the model's self kernel and X is all else:
the conservative forces, the motion of the neighbours and the time step. X is taken to stay as it
is, so a change dK gives C / (1 + C dK).
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares

from .._model.numbers import Array, Complex
from .._observables.base import Measurement
from .._observables.deviations import correlation_lags
from .._observables.transport import diffusive_window, transport_of
from .._observables.vacf import VACF
from .basis import Laplace, Modes

_VACF_ACCURACY = 0.0015  # of C(0): nothing finer is fitted, however small the error bars
_SLOPE_ACCURACY = 0.005  # likewise for a slope of the MSD, as a share of it
_SLOPE_TRUST = 0.4  # a user compares with the MD's own slope, so it is met well within its error
_LOOSENESS = (2.0, 6.0)  # factors on the errors of the VACF and the slopes
_MOST_GAIN = 3.0
HEAT_EXCHANGE = 0.02  # the bath supplies at least this share of it, to hold the temperature
HEAT_WEIGHT = 15.0
FEW_MODES, _MANY_MODES = 8, 16  # modes: the fix works on eight at a time
MOST_MODES = 32  # the fit's cost grows with their square
_WORTH_MORE_MODES = 12.0  # the gain in chi^2 that each species must have from the larger count
_FASTEST = (0.35, 0.7, 1.4, 2.8)  # rates to choose from, in units of one over the frame spacing
_CROWDING = 1.35  # above 1, fast rates lie closer together than those of the smooth tail


class SelfTarget:
    """The VACF of one species up to tmax, and the slopes of its MSD in half octaves beyond."""

    def __init__(self, target: Measurement, species: int) -> None:
        self.t, self.dt, self._species = target.t, target.dt, species
        self.window = window = diffusive_window(target, species)
        self._transport = transport_of(target, species)
        lags = max(round(window.last_time / target.dt) + 1, target.t.size)
        self.laplace = Laplace(lags, target.dt)
        self.times = target.dt * np.arange(lags)
        octaves = max(np.log2(2 * window.last_time / target.t[-1]), 1)
        ends = window.last_time * 2 ** -np.arange(np.floor(2 * octaves) / 2, -0.1, -0.5)
        self._windows = [*pairwise(ends), (window.stop / 2, window.stop)]

        self.values, errors = self.observe(target)
        self.measured_errors = errors
        stops = np.r_[np.zeros(target.t.size), np.array(self._windows)[:, 1]]
        self.is_late = stops > 1.01 * window.stop  # the slopes after the one that defines D
        vacf, slopes = self.values[: target.t.size], self.values[target.t.size :]
        self.correlation_lags = correlation_lags(vacf)
        typical = np.sqrt(np.mean(errors[: vacf.size] ** 2))
        self.errors = np.r_[
            np.full(vacf.size, np.hypot(typical, _VACF_ACCURACY) * np.sqrt(self.correlation_lags)),
            np.hypot(_SLOPE_TRUST * errors[vacf.size :], _SLOPE_ACCURACY * np.abs(slopes)),
        ]
        self.curve = self.long_curve(self.values)
        self._transform = self.laplace.transform(self.curve)

    def observe(self, measured: Measurement) -> tuple[Array, Array]:
        """The VACF and then the slopes, over C(0), and their errors.

        A short run is taken to stay in the same ratio to the target after its last lag.
        """
        transport, wanted, rows = transport_of(measured, self._species), self._transport, []
        for window in np.array(self._windows):
            reached = window * min(transport.t[-1] / window[1], 1)
            rows.append(np.array(transport.diffusion(*reached)))
            if reached[1] < window[1]:
                rows[-1] *= wanted.diffusion(*window)[0] / wanted.diffusion(*reached)[0]
        slopes, errors = np.transpose(rows)
        vacf, vacf_error = measured.vacf[self._species], measured[VACF].error[self._species]
        return np.r_[vacf, slopes] / vacf[0], np.r_[vacf_error, np.abs(errors)] / vacf[0]

    def observe_change(self, change: Array) -> Array:
        """What a change [..., lag] of the normalised VACF does to the values of `observe`."""
        slope = cumulative_trapezoid(change, dx=self.dt, initial=0)
        spans = np.round(np.array(self._windows) / self.dt).astype(int)
        means = [slope[..., start : stop + 1].mean(axis=-1) for start, stop in spans]
        return np.concatenate([change[..., : self.t.size], np.stack(means, -1)], axis=-1)

    @cached_property
    def by_lag(self) -> Array:
        """`observe_change` as a matrix [lag, value], for a change up to tmax."""
        return self.observe_change(np.eye(self.t.size, self.times.size))

    def long_curve(self, values: Array) -> Array:
        """The normalised VACF at all `times`, from the `values` of `observe`.

        After tmax it comes from the smoother MSD.
        """
        lags = self.t.size
        middles = np.mean(self._windows[:-1], axis=1)
        later = middles > self.t[-1]
        slope = np.interp(
            self.times[lags - 1 :],
            np.r_[self.t[-1], middles[later]],
            np.r_[np.trapezoid(values[:lags], self.t), values[lags:-1][later]],
        )
        return np.r_[values[:lags], np.diff(slope) / self.dt]

    def kernel(self, s: Array) -> Array:
        """The whole kernel over the mass, 1 / C(s) - s, at real s, and kept above zero."""
        decays = np.exp(-np.outer(s, self.times))
        # Dividing by the transform of a constant cancels the error of the quadrature.
        ratio = np.trapezoid(decays * self.curve) / np.trapezoid(decays)
        return np.asarray(s * np.maximum(1 / np.clip(ratio, 1e-3, 1) - 1, 1e-3))

    def mode_sizes(self, modes: Modes) -> Array:
        """How large a coupling [mode] has to be to supply all the friction at that mode's rate."""
        return np.asarray(np.sqrt(modes.rates * self.kernel(modes.rates)))

    def heat_exchange(self, kernel: Complex) -> Array:
        """The integral of K(t) C(t) for kernels [..., s]: the rate at which they exchange heat."""
        return np.asarray(np.mean((kernel * self._transform.conj()).real, axis=-1) / self.dt)

    def whole_heat_exchange(self) -> float:
        """That of the target's whole kernel, 1 / C(s) - s."""
        return float(self.heat_exchange(1 / self._transform - self.laplace.s))


class SelfResponse:
    """The residuals of one species as a function of <G G^T>, which is `start` in the `run`.

    Without a run, the particle is free.
    """

    def __init__(
        self, target: SelfTarget, modes: Modes, start: Array, run: Measurement | None = None
    ) -> None:
        self._target, self._start, laplace = target, start, target.laplace
        self._resolvent = modes.resolvent(laplace.s)[0].reshape(laplace.s.size, -1).T
        self._heat = target.heat_exchange(self._resolvent)
        self._heat /= HEAT_EXCHANGE * abs(target.whole_heat_exchange())
        kernel, errors = start.ravel() @ self._resolvent, target.errors.copy()
        self._gain: Complex | float = 1.0
        self._noise = np.zeros(errors.size)
        if run is None:
            self._base = 1 / (laplace.s + kernel)
            curve = laplace.inverse(self._base)
            curve[0] = 1
            seen = target.observe_change(curve)
        else:
            seen, self._noise = target.observe(run)
            self._base = laplace.transform(target.long_curve(seen))
            errors[run.t.size :] = np.hypot(errors, self._noise)[run.t.size :]
            # More friction also slows the relaxation of the structure, and so raises X at low
            # frequencies. There X is taken to grow in proportion to K.
            ratio = (1 / self._base[0] - laplace.s[0]).real / kernel[0].real
            memory = 1 + laplace.s * target.window.last_time / 20
            self._gain = 1 + (np.clip(ratio, 1, _MOST_GAIN) - 1) / memory
        self._offset, self._weights = seen - target.values, 1 / errors

    def residuals(self, mean_square: Array) -> Array:
        """In units of their errors. The last keeps the bath strong enough to be a thermostat."""
        misfit = self._weights * (self._offset + self._predicted_change(mean_square))
        return np.r_[misfit, HEAT_WEIGHT * min(float(self._heat @ mean_square.ravel()) - 1, 0)]

    def jacobian(self, mean_square: Array, vectors: Array) -> Array:
        """The derivative [residual, mode, mode] times `vectors` [mode, ...]."""
        modes, target = len(mean_square), self._target
        resolvent = np.tensordot(self._resolvent.reshape(modes, modes, -1), vectors, (1, 0))
        slope = -(self._correlation(mean_square) ** 2) * self._gain
        rows = target.observe_change(target.laplace.inverse(slope * np.moveaxis(resolvent, 1, -1)))
        weak = self._heat @ mean_square.ravel() < 1
        heat = HEAT_WEIGHT * weak * self._heat.reshape(modes, modes) @ vectors
        return np.concatenate([np.moveaxis(self._weights * rows, -1, 0), [heat]])

    def loosened(self) -> "SelfResponse":
        """With less weight, for a step whose effect on the VACF is known only roughly."""
        loose, lags = copy(self), self._target.t.size
        loose._weights = self._weights / np.where(np.arange(self._weights.size) < lags, *_LOOSENESS)
        return loose

    def effect(self, change: Array) -> Array:
        """What a further `change` [lag, ...] of the VACF up to tmax adds to the residuals."""
        rows = self._weights * self._target.by_lag
        return np.tensordot(np.pad(rows, [(0, 0), (0, 1)]), change, (0, 0))

    def change(self, mean_square: Array) -> tuple[float, float]:
        """The largest change from the run beyond its noise: in the VACF, and in a slope.

        A late slope must also change by more than the MD's error.
        """
        target, lags = self._target, self._target.t.size
        noise = np.hypot(1.5 * self._noise, target.is_late * target.measured_errors)
        size = np.abs(self._predicted_change(mean_square)) - noise
        slopes = size[lags:] / np.abs(target.values[lags:]).clip(1e-300)
        return float(size[:lags].max()), float(slopes.max())

    def _predicted_change(self, mean_square: Array) -> Array:
        change = self._target.laplace.inverse(self._correlation(mean_square) - self._base)
        return self._target.observe_change(change)

    def _correlation(self, mean_square: Array) -> Complex:
        change = self._gain * ((mean_square - self._start).ravel() @ self._resolvent)
        return np.asarray(self._base / (1 + self._base * change))


def prior_widths(target: SelfTarget, modes: Modes) -> Array:
    """How large g may be, [mode]. Modes slower than the VACF add only a tail, and are held back."""
    slowness = np.minimum(modes.rates * target.t[-1] / 8, 1)
    return np.asarray(target.mode_sizes(modes) * np.maximum(slowness, 0.1))


def fit_self(
    response: SelfResponse, widths: Array, g: Array, rest: Array, offset: Array | float = 0.0
) -> tuple[Array, float]:
    """The best g from this start, and its chi^2.

    The pair tables add `rest` to <G G^T>, and `offset` to the residuals.
    """

    def residuals(x: Array) -> Array:
        return np.r_[response.residuals(rest + np.outer(x * widths, x * widths)) + offset, x]

    def jacobian(x: Array) -> Array:
        rows = 2 * response.jacobian(rest + np.outer(x * widths, x * widths), x * widths)
        return np.vstack([rows * widths, np.eye(x.size)])

    result = least_squares(residuals, g / widths, jacobian, ftol=1e-4, max_nfev=60)
    return result.x * widths, 2 * float(result.cost)


def free_particle(target: SelfTarget, modes: Modes) -> tuple[Array, float]:
    """The g with which a particle meets the target when no other force acts, and its chi^2."""
    falls = np.flatnonzero(target.curve < 0.5)
    rate = 1 / target.times[falls[0] if falls.size else -1]
    g = modes.exponential(3 * rate * float(target.kernel(np.array([rate]))[0]), 2 * rate)
    response = SelfResponse(target, modes, np.outer(g, g))
    return fit_self(response, prior_widths(target, modes), g, np.zeros((g.size, g.size)))


def choose_modes(targets: Sequence[SelfTarget], count: int | None, dense: bool) -> Modes:
    """`count` modes, or as few as fit the free particles well. Their rates span the data.

    Modes that are slower than the data reach would leave D free to drift, so there are none.
    In a `dense` system the kernel must also cancel the ringing of the conservative forces, which
    the free particles do not show, so it gets the larger count.
    """
    dt = targets[0].dt
    slowest = min(4 / max(target.window.last_time for target in targets), 0.1 / dt)

    def best_of(size: int) -> tuple[float, Modes]:
        if size == 1:
            candidates = [np.array([rate]) for rate in np.geomspace(slowest, 2 / dt, 24)]
        else:
            places = np.linspace(0, 1, size) ** _CROWDING
            candidates = [top * (slowest / top) ** places for top in np.array(_FASTEST) / dt]
        costs = np.array([sum(free_particle(t, Modes(r))[1] for t in targets) for r in candidates])
        first = int(np.argmax(costs < costs.min() + 2 * len(targets)))
        return costs[first], Modes(candidates[first])

    if count is not None or dense:
        return best_of(count or _MANY_MODES)[1]
    (cost, few), (lower_cost, many) = best_of(FEW_MODES), best_of(_MANY_MODES)
    return many if cost - lower_cost > _WORTH_MORE_MODES * len(targets) else few
