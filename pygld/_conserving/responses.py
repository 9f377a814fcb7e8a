"""How the VACF, the currents and the viscosity answer to a change of the bath's kernel.

A run gives C(s) = 1 / (s + K(s) + X(s)) for each velocity field of `strengths`. K is the bath's
kernel, and X is all else: the potential, the motion of the neighbours and the time step. X is taken
to stay as it is, so a change dK gives C / (1 + C dK).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._auxiliary.basis import Laplace, Modes
from .._auxiliary.molecule_response import CurveResponse
from .._auxiliary.self_response import HEAT_EXCHANGE, HEAT_WEIGHT, SelfTarget
from .._model.numbers import Array, Complex
from .._observables.base import Measurement
from .._observables.currents import CURRENTS, MODES, SHELLS, mass_current
from .._observables.viscosity import viscosity_in, viscosity_of
from .strengths import SHAPE_OF, Fields, Strengths, strength

# These were tuned on water, a Lennard-Jones liquid, a melt and a mixture of molecules.
_VACF_WEIGHT, _SLOPE_WEIGHT = 1.4, 3.0  # on those of `SelfTarget`: here they have more rivals
_SHORTEST_WAVE = 5.0  # k times the spacing: the waves up to this make up a particle's own motion
_WAVE_ACCURACY = (0.015, 0.04)  # of C(0): for the shells that the verdict judges, and the others
_WAVE_FREEDOM, _WAVE_LAGS = 10, 50  # what one curve counts as, and how many lags stand for it
_AFTER_TMAX = 0.17  # the weight of the lags that the verdict does not see
_VISCOSITY_ACCURACY, _SHELL_ACCURACY = 0.01, 0.01  # relative; the second is per (k spacing)^2
_SURE_VISCOSITY = 0.16  # so it is held to 1% if the MD fixes it to 4%, and to 4% if to 8%
_FORGETTING = 0.75  # the weight of a run's viscosity, against that of the next run
_STRAIN_WEIGHT = 40.0


class Coupling(NamedTuple):
    """The `weights` [type, channel, mode], the `shapes` [type, phi or psi, value], and the `bonds`.

    The values are those at all nodes but the last, for one type of neighbour after the other.
    """

    weights: Array
    shapes: Array
    bonds: Array  # [bond type, mode]


class Response(ABC):
    """Residuals, in units of their errors, as a function of the coupling.

    `s` are the points at which it needs the kernels of its `fields`.
    """

    def __init__(self, fields: Fields, modes: Modes, s: Complex) -> None:
        (self._forms, self._bonds), self._resolvent = fields, modes.resolvent(s)[0]
        self._credit: Complex = np.ones((3, s.size), complex)  # factors on each channel's kernel

    @abstractmethod
    def _residuals(self, kernel: Complex) -> Array:
        """[field, row] for the kernels [field, s]."""

    @abstractmethod
    def _changes(self, kernel: Complex, change: Complex) -> Array:
        """What a small `change` [..., s] of each field's kernel adds to them: [..., field, row]."""

    def _combined(self, rows: Array) -> Array:
        """From [..., field, row] to [..., residual], linearly."""
        return rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1])

    def residuals(self, coupling: Coupling) -> Array:
        return self._combined(self._residuals(self._kernel(coupling)))

    def jacobian(self, coupling: Coupling) -> Coupling:
        """The derivatives by each of its parts, with a last axis for the residuals."""
        (strengths, gradients), kernel = (
            strength(self._forms, coupling.shapes),
            self._kernel(coupling),
        )
        unit = self._changes(kernel, self._slopes(coupling.weights))
        by_weight = unit * np.moveaxis(strengths, 0, -1)[:, :, None, :, None]
        by_strength = np.einsum("tbp,tbpfr->tbfr", coupling.weights / 2, unit)
        by_channel = np.einsum("tbfr,ftbv->tbvfr", by_strength, gradients)
        by_shape = np.add.reduceat(by_channel, [SHAPE_OF.index(0), SHAPE_OF.index(1)], axis=1)
        by_bond = np.zeros((*coupling.bonds.shape, *unit.shape[-2:]))
        if self._bonds.any():
            slopes = 2 * np.einsum("tq,spq->tps", coupling.bonds, self._resolvent)
            by_bond = self._changes(kernel, slopes) * self._bonds.T[:, None, :, None]
        return Coupling(*map(self._combined, (by_weight, by_shape, by_bond)))

    def _slopes(self, weights: Array) -> Complex:
        """The gradient [type, channel, mode, s] of g (s + A)^-1 g."""
        slopes = 2 * np.tensordot(weights, self._resolvent, (2, 2)).swapaxes(2, 3)
        return np.asarray(slopes * self._credit[:, None])

    def _kernel(self, coupling: Coupling) -> Complex:
        by_channel = np.einsum(
            "tbp,tbps->tbs", coupling.weights / 2, self._slopes(coupling.weights)
        )
        by_bond = np.einsum("tp,stp->ts", coupling.bonds, coupling.bonds @ self._resolvent)
        of_channels = np.tensordot(strength(self._forms, coupling.shapes)[0], by_channel, 2)
        return np.asarray(of_channels + self._bonds @ by_bond)


class Correlations(Response):
    """For the normalised `curves` [field, lag] of a run with the coupling `start`."""

    def __init__(
        self, fields: Fields, modes: Modes, laplace: Laplace, start: Coupling, curves: Array
    ) -> None:
        super().__init__(fields, modes, laplace.s)
        self._laplace, self._base = laplace, laplace.transform(curves)
        self._in_run = self._kernel(start)

    def _curve_change(self, kernel: Complex) -> Array:
        return self._laplace.inverse(self._transform(kernel) - self._base)

    def _curve_slope(self, kernel: Complex, change: Complex) -> Array:
        return self._laplace.inverse(-(self._transform(kernel) ** 2) * change[..., None, :])

    def _transform(self, kernel: Complex) -> Complex:
        return np.asarray(self._base / (1 + self._base * (kernel - self._in_run)))


class SelfMotion(Correlations):
    """The VACF of the species a of `Measurement.centres`, and the slopes of their MSD."""

    def __init__(
        self,
        target: SelfTarget,
        strengths: Strengths,
        a: int,
        modes: Modes,
        start: Coupling,
        run: Measurement,
    ) -> None:
        laplace, centres = target.laplace, run.centres
        seen, noise = target.observe(centres)
        curve = target.long_curve(seen)
        super().__init__(strengths.centres.take([a]), modes, laplace, start, curve[None])
        self._target, s = target, laplace.s
        slope_errors = np.hypot(target.errors, noise)[run.t.size :] / _SLOPE_WEIGHT
        errors = np.r_[target.errors[: run.t.size] / _VACF_WEIGHT, slope_errors]
        self._offset, self._weights = seen - target.values, 1 / errors
        self._least_exchange = HEAT_EXCHANGE * abs(target.whole_heat_exchange())

        self._credit = _wave_credit(laplace, strengths, start, run)
        # The waves end too early to show that a liquid does not yield to slow compression at all.
        brief = s * target.t[-1] / 2
        self._credit[2] *= brief / (1 + brief)
        # More friction also slows the relaxation of the structure, the more so the larger X is.
        ratio = (1 / self._base[0, 0] - s[0]).real / self._kernel(start)[0, 0].real
        gain = np.clip(0.75 * np.sqrt(abs(ratio)), 0.8, 2)
        self._credit *= 1 + (gain - 1) / (1 + s * target.window.last_time / 20)
        self._in_run = self._kernel(start)

    def _residuals(self, kernel: Complex) -> Array:
        """The last keeps the bath strong enough to be a thermostat."""
        change = self._target.observe_change(self._curve_change(kernel))
        lack = np.minimum(self._exchange(kernel) - 1, 0)
        return np.c_[self._weights * (self._offset + change), HEAT_WEIGHT * lack]

    def _changes(self, kernel: Complex, change: Complex) -> Array:
        rows = self._weights * self._target.observe_change(self._curve_slope(kernel, change))
        heat = HEAT_WEIGHT * (self._exchange(kernel) < 1) * self._exchange(change[..., None, :])
        return np.concatenate([rows, heat[..., None]], axis=-1)

    def _exchange(self, kernel: Complex) -> Array:
        return self._target.heat_exchange(kernel) / self._least_exchange


class MoleculeCurve(Response):
    """A bead's VACF or an end-to-end correlation, whose one field is in `fields`."""

    def __init__(self, curve: CurveResponse, fields: Fields, modes: Modes, start: Coupling) -> None:
        super().__init__(fields, modes, curve.laplace.s)
        # As for D, the bulk channel does little for slow motion.
        brief = curve.laplace.s * 4 / modes.rates[modes.size // 3]
        self._credit[2] *= brief / (1 + brief)
        self._curve, self._in_run = curve, self._kernel(start)

    def _residuals(self, kernel: Complex) -> Array:
        return self._curve.residuals(kernel - self._in_run)

    def _changes(self, kernel: Complex, change: Complex) -> Array:
        return self._curve.changes(kernel - self._in_run, change[..., None, :])


def _wave_credit(
    laplace: Laplace, strengths: Strengths, start: Coupling, run: Measurement
) -> Complex:
    """How much each channel's kernel counts in a particle's own motion, [channel, s].

    That motion is a sum of waves, and each answers with its own C(s)^2. So the bulk channel, which
    acts on sound alone, does little for D.
    """
    k, dimension = run[CURRENTS].k, run.dimension
    shortest = _SHORTEST_WAVE * run.density ** (1 / dimension)
    volumes = np.diff(np.minimum(np.r_[0, (k[1:] + k[:-1]) / 2, np.inf], shortest) ** dimension)
    counts = np.r_[volumes, (dimension - 1) * volumes]
    curves = np.concatenate([mass_current(run, run, mode)[0] for mode in MODES])
    waves = laplace.transform(curves / curves[:, :1])
    driven = counts * strength(strengths.waves.forms, start.shapes)[0].sum(axis=1).T
    mean_square = driven @ waves**2 / driven.sum(axis=1, keepdims=True)
    return np.asarray(mean_square / np.average(waves, axis=0, weights=counts) ** 2)


class Waves(Correlations):
    """The sound and the shear modes of all shells. `emphasis` is a factor on the weight of each."""

    def __init__(
        self,
        target: Measurement,
        strengths: Strengths,
        modes: Modes,
        start: Coupling,
        run: Measurement,
        emphasis: Array,
    ) -> None:
        lags = min(target[CURRENTS].t.size, run[CURRENTS].t.size)
        md, seen = (
            np.concatenate([mass_current(target, each, mode)[0, :, :lags] for mode in MODES])
            for each in (target, run)
        )
        super().__init__(
            strengths.waves, modes, Laplace(lags, target.dt), start, seen / seen[:, :1]
        )
        self._offset = seen / seen[:, :1] - md / md[:, :1]
        self._kept = slice(None, None, max(lags // _WAVE_LAGS, 1))
        is_judged = np.tile(np.arange(target[CURRENTS].k.size) < SHELLS, len(MODES))[:, None]
        # The verdict weighs its shells alike, however noisy, and so does the fit.
        judged = np.repeat(emphasis, target[CURRENTS].k.size)[:, None] / _WAVE_ACCURACY[0]
        by_shell = np.where(is_judged, judged, 1 / _WAVE_ACCURACY[1])
        by_lag = np.where(np.arange(lags) < target.t.size, 1, _AFTER_TMAX)
        self._weights = by_shell * by_lag * np.sqrt(_WAVE_FREEDOM * self._kept.step / lags)

    def _residuals(self, kernel: Complex) -> Array:
        return (self._weights * (self._offset + self._curve_change(kernel)))[:, self._kept]

    def _changes(self, kernel: Complex, change: Complex) -> Array:
        return (self._weights * self._curve_slope(kernel, change))[..., self._kept]


class Flow(Response):
    """The viscosity eta(k) of each shell, relative to the MD's curve, and its limit for k -> 0.

    That limit is held twice: as the verdict extrapolates it, and as a flow will find it. For the
    second the bath's share is known exactly, and only X is extrapolated.
    """

    def __init__(
        self,
        target: Measurement,
        strengths: Strengths,
        modes: Modes,
        runs: Sequence[tuple[Coupling, Measurement]],
    ) -> None:
        md = viscosity_of(target)
        k, shear = np.r_[md.k, 0], strengths.waves.take(slice(target[CURRENTS].k.size, None))
        parts = zip(shear.take(slice(md.k.size)), strengths.flow, strict=True)
        squares = np.r_[md.k, strengths.flow_k] ** 2
        fields = Fields(*((np.concatenate(part).T / squares).T for part in parts))
        super().__init__(fields, modes, np.zeros(1, complex))
        curve, line = md.at(k), replace(md, bend=0.0)
        self._scale = (np.dot(target.masses, target.densities) / curve)[:, None]

        rests, weights = [], []
        for age, (coupling, run) in enumerate(reversed(runs)):
            seen = viscosity_in(run, md.stops)
            total = seen.by_shell / curve[:-1] / (1 + seen.errors**2)  # less a reciprocal's bias
            rests.append(total - (self._scale * self._kernel(coupling).real)[:-1, 0])
            weights.append(_FORGETTING**age / seen.errors**2)
        rest, precision = np.average(rests, axis=0, weights=weights, returned=True)
        # A bend of the MD's curve may be the bath's or that of X. Only the runs can tell.
        unbent = curve / line.at(k)
        x = rest * unbent[:-1]
        at_zero = replace(line, errors=precision**-0.5).bent(x).weights(0.0) @ x / unbent[-1]
        self._rest = np.r_[rest, at_zero][:, None] - 1

        errors = np.hypot(precision**-0.5, _SHELL_ACCURACY * (md.k * md.spacing) ** 2)
        unit = np.eye(k.size)
        limits = np.array([line.weights(0.0) @ unit[:-1], unit[-1]])
        # What a short MD leaves open gives way to the other curves.
        accuracy = max(_VISCOSITY_ACCURACY, md.error**2 / _SURE_VISCOSITY)
        self._rows = np.r_[unit[:-1] / errors[:, None], limits / accuracy]

    def _residuals(self, kernel: Complex) -> Array:
        return np.asarray(self._rest + self._scale * kernel.real)

    def _changes(self, kernel: Complex, change: Complex) -> Array:
        return np.asarray(self._scale * change.real[..., None, :])

    def _combined(self, rows: Array) -> Array:
        return rows[..., 0] @ self._rows.T


class StrainShare(Response):
    """The share of the shear and the bulk channel in a particle's own kernel, which is kept small.

    Particles can dodge a strain that is gathered from few neighbours. So where these channels are
    strong they do far less than their kernels say, and the fit would raise them without end.
    """

    def __init__(self, target: SelfTarget, noise: Fields, modes: Modes) -> None:
        s = np.geomspace(1 / target.t[-1], 4 / (target.correlation_lags * target.dt), 5)
        super().__init__(noise._replace(bonds=0 * noise.bonds), modes, s.astype(complex))
        self._credit[0] = 0
        self._weights = _STRAIN_WEIGHT / target.kernel(s)

    def _residuals(self, kernel: Complex) -> Array:
        return self._weights * kernel.real

    def _changes(self, kernel: Complex, change: Complex) -> Array:
        return self._weights * change.real[..., None, :]
