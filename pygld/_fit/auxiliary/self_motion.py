"""How the VACF and the mean square displacement of one species answer to its self kernel.

A run gives C(s) = 1 / (s + K(s) + X(s)), where K is the model's self kernel and X is all else:
the conservative forces, the motion of the neighbours and the time step. X is taken to stay as it
is, so a change dK gives C / (1 + C dK).
"""

from copy import copy
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..._model.arrays import Array
from ..._model.correlations import Correlations
from ..diffusion import DiffusiveRegime, transport_of
from .laplace import Complex, Laplace
from .modes import Modes

_VACF_ACCURACY = 0.0015  # of C(0): nothing finer is fitted, however small the error bars
_SLOPE_ACCURACY = 0.005  # likewise for a slope of the MSD, as a share of it
_SLOPE_TRUST = 0.4  # a user compares with the MD's own slope, so it is met well within its error
_LOOSENESS = (2.0, 6.0)  # factors on the errors of the VACF and the slopes
_MOST_GAIN = 3.0
_HEAT_EXCHANGE = 0.02  # the bath supplies at least this share of it, to hold the temperature
_HEAT_WEIGHT = 15.0


class SelfTarget:
    """The VACF of `target` up to tmax, and the slopes of its MSD in half octaves up to `reach`."""

    def __init__(self, target: Correlations, regime: DiffusiveRegime) -> None:
        self.target, self.regime = target, regime
        lags = max(round(regime.reach / target.dt) + 1, target.t.size)
        self.laplace = Laplace(lags, target.dt)
        self.times = target.dt * np.arange(lags)
        octaves = max(np.log2(2 * regime.reach / target.t[-1]), 1)
        ends = regime.reach * 2 ** -np.arange(np.floor(2 * octaves) / 2, -0.1, -0.5)
        self._windows = [*pairwise(ends), (regime.stop / 2, regime.stop)]

        self.values, errors = self.observe(target)
        vacf, slopes = self.values[: target.t.size], self.values[target.t.size :]
        self.persistence = 1 + 2 * float(vacf[1:] @ vacf[1:])  # lags to one independent sample
        typical = np.sqrt(np.mean(errors[: vacf.size] ** 2))
        self.errors = np.r_[
            np.full(vacf.size, np.hypot(typical, _VACF_ACCURACY) * np.sqrt(self.persistence)),
            np.hypot(_SLOPE_TRUST * errors[vacf.size :], _SLOPE_ACCURACY * np.abs(slopes)),
        ]
        self.curve = self.long_curve(target)
        self._transform = self.laplace.transform(self.curve)

    def observe(self, c: Correlations) -> tuple[Array, Array]:
        """The VACF and then the slopes, over C(0), and their errors.

        A short run is taken to stay in the same ratio to the target after its last lag.
        """
        transport, wanted, rows = transport_of(c), transport_of(self.target), []
        for window in np.array(self._windows):
            reached = window * min(transport.t[-1] / window[1], 1)
            ratio = wanted.diffusion(*window)[0] / wanted.diffusion(*reached)[0]
            rows.append(ratio * np.array(transport.diffusion(*reached)))
        slopes, errors = np.transpose(rows)
        return np.r_[c.vacf, slopes] / c.vacf[0], np.r_[c.vacf_err, np.abs(errors)] / c.vacf[0]

    def observe_change(self, change: Array) -> Array:
        """What a change [..., lag] of the normalised VACF does to the values of `observe`."""
        slope = cumulative_trapezoid(change, dx=self.target.dt, initial=0)
        spans = np.round(np.array(self._windows) / self.target.dt).astype(int)
        means = [slope[..., start : stop + 1].mean(axis=-1) for start, stop in spans]
        return np.concatenate([change[..., : self.target.t.size], np.stack(means, -1)], axis=-1)

    def long_curve(self, c: Correlations) -> Array:
        """The normalised VACF up to `reach`. After tmax it comes from the smoother MSD."""
        values, lags = self.observe(c)[0], c.t.size
        middles = np.mean(self._windows[:-1], axis=1)
        later = middles > c.t[-1]
        slope = np.interp(
            self.times[lags - 1 :],
            np.r_[c.t[-1], middles[later]],
            np.r_[np.trapezoid(values[:lags], c.t), values[lags:-1][later]],
        )
        return np.r_[values[:lags], np.diff(slope) / c.dt]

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
        return np.asarray(np.mean((kernel * self._transform.conj()).real, axis=-1) / self.target.dt)

    def whole_heat_exchange(self) -> float:
        """That of the target's whole kernel, 1 / C(s) - s."""
        return float(self.heat_exchange(1 / self._transform - self.laplace.s))


class SelfResponse:
    """The residuals of one species as a function of <G G^T>, which is `start` in the `run`.

    Without a run, the particle is free.
    """

    def __init__(
        self, target: SelfTarget, modes: Modes, start: Array, run: Correlations | None = None
    ) -> None:
        self._target, self._start, laplace = target, start, target.laplace
        self._resolvent = modes.resolvent(laplace.s)[0].reshape(laplace.s.size, -1).T
        self._heat = target.heat_exchange(self._resolvent)
        self._heat /= _HEAT_EXCHANGE * abs(target.whole_heat_exchange())
        kernel, errors = start.ravel() @ self._resolvent, target.errors.copy()
        self._gain: Complex | float = 1.0
        self._noise = np.zeros(errors.size)
        if run is None:
            self._base = 1 / (laplace.s + kernel)
            curve = laplace.inverse(self._base)
            curve[0] = 1
            seen = target.observe_change(curve)
        else:
            self._base = laplace.transform(target.long_curve(run))
            seen, self._noise = target.observe(run)
            errors[run.t.size :] = np.hypot(errors, self._noise)[run.t.size :]
            # More friction also slows the relaxation of the structure, and so raises X at low
            # frequencies. There X is taken to grow in proportion to K.
            ratio = (1 / self._base[0] - laplace.s[0]).real / kernel[0].real
            memory = 1 + laplace.s * target.regime.reach / 20
            self._gain = 1 + (np.clip(ratio, 1, _MOST_GAIN) - 1) / memory
        self._offset, self._weights = seen - target.values, 1 / errors

    def residuals(self, mean_square: Array) -> Array:
        """In units of their errors. The last keeps the bath strong enough to be a thermostat."""
        misfit = self._weights * (self._offset + self._predicted_change(mean_square))
        return np.r_[misfit, _HEAT_WEIGHT * min(float(self._heat @ mean_square.ravel()) - 1, 0)]

    def jacobian(self, mean_square: Array) -> Array:
        """[residual, mode, mode]."""
        slope = -(self._correlation(mean_square) ** 2) * self._gain
        rows = self._target.observe_change(self._target.laplace.inverse(slope * self._resolvent))
        weak = self._heat @ mean_square.ravel() < 1
        matrix = np.vstack([(self._weights * rows).T, _HEAT_WEIGHT * weak * self._heat])
        return matrix.reshape(-1, *mean_square.shape)

    def loosened(self) -> "SelfResponse":
        """With less weight, for a step whose effect on the VACF is known only roughly."""
        loose, lags = copy(self), self._target.target.t.size
        loose._weights = self._weights / np.where(np.arange(self._weights.size) < lags, *_LOOSENESS)
        return loose

    def effect(self, change: Array) -> Array:
        """What a further `change` [lag, ...] of the VACF up to tmax adds to the residuals."""
        lags = len(change)
        rows = self._weights * self._target.observe_change(np.eye(lags, self._target.times.size))
        return np.tensordot(np.pad(rows, [(0, 0), (0, 1)]), change, (0, 0))

    def change(self, mean_square: Array) -> tuple[float, float]:
        """The largest change from the run in the VACF, and in a slope beyond the run's noise."""
        size, lags = np.abs(self._predicted_change(mean_square)), self._target.target.t.size
        slopes = ((size - 1.5 * self._noise) / np.abs(self._target.values).clip(1e-300))[lags:]
        return float(size[:lags].max()), float(slopes.max())

    def _predicted_change(self, mean_square: Array) -> Array:
        change = self._target.laplace.inverse(self._correlation(mean_square) - self._base)
        return self._target.observe_change(change)

    def _correlation(self, mean_square: Array) -> Complex:
        change = self._gain * ((mean_square - self._start).ravel() @ self._resolvent)
        return np.asarray(self._base / (1 + self._base * change))
