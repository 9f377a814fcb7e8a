"""How far an auxiliary model's kernels may be from the true ones.

A band is the rms distance from the fitted kernel to the kernels that the MD allows. These are found
by linear response from the fresh run, so the band holds the noise, what the frames cannot resolve,
and what the fit has left over.
"""

from dataclasses import replace
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d

from .._correlation.views import measurement_of
from .._fit.memory_kernel import PAIR_LABELS, MemoryKernel
from .._fit.results import Model
from .._model.numbers import Array, Pair
from .._observables.base import Measurement
from .._observables.regime import Regime
from .basis import Ansatz, Couplings, Modes, Neighbours
from .model import AuxiliaryModel, pair_tables, propagators
from .pair_response import PairResponse
from .pair_solver import PairFit
from .pair_target import PairData, PairTarget
from .self_response import SelfResponse, SelfTarget

_FINER = 8  # points to a frame
_KNOT_RATIO = 1.25
# The prior of the true kernel's distance from the fitted one: its size over the kernel's envelope,
# its correlation length in the logarithm of time, and the size of what may differ within a frame.
_SIZE, _LENGTH, _ROUGH = 1.2, 3.0, 0.5
_PAIR_ACCURACY = 0.3  # of the envelope: the response takes pairs to be at rest, and alone
_FLOOR = 1e-4  # of C(0): what a time step and single precision leave of a VACF
_SAMPLES = 40
_DISTANCES = 31
_BANDS: "WeakKeyDictionary[Model[AuxiliaryModel], _Bands]" = WeakKeyDictionary()


def memory_kernel(model: Model[AuxiliaryModel], pair: Pair, t: Array | None) -> MemoryKernel:
    """For a particle of the first species of `pair`, with a neighbour of the second."""
    if model not in _BANDS:
        measured = map(measurement_of, (model.target, model.final.correlations))
        _BANDS[model] = _Bands(model.kernel, *measured)
    if t is None:
        t = np.linspace(0, model.target.t[-1], 4 * model.target.t.size - 3)
    return _BANDS[model].kernel(pair, t)


class _Bands:
    def __init__(self, memory: AuxiliaryModel, target: Measurement, run: Measurement) -> None:
        self._memory, self._target, self._run = memory, target, run
        self._selves = [SelfTarget(target, a) for a in range(len(target))]

    def kernel(self, pair: Pair, t: Array) -> MemoryKernel:
        memory, a, types = self._memory, pair[0], (pair[0] + 1, pair[1] + 1)
        ks, mass = memory.self_kernel(t, a + 1), self._target.masses[a]
        decay = propagators(memory.drift, t)
        both = np.array([decay, np.linalg.pinv(memory.drift) @ (np.eye(memory.modes) - decay)])

        knots, own, unresolved = _self_errors(self._selves[a], self._run, memory, a, mass)
        errors = np.array([np.interp(t, knots, each) for each in own])
        errors[0, t > knots[-1]] = np.abs(ks[t > knots[-1]])
        # The VACF fixes the kernel among neighbours. Their share of it has an error too.
        if shares := [np.tensordot(both, mass * square[a], 2) for square, _ in self._samples]:
            errors = np.hypot(errors, _rms_from_first(shares))
        g = memory.self_coupling[a + 1]
        found = MemoryKernel(
            units=memory.units,
            t=t,
            ks=ks,
            ks_err=errors[0],
            integral=both[1] @ g @ g,
            integral_err=errors[1],
        )
        if types not in memory.pair_coupling:
            return found
        nodes = memory.pair_coupling[types].r
        r = np.linspace(nodes[0], np.nextafter(nodes[-1], 0), _DISTANCES)
        tables = pair_tables(memory, types, r, decay)
        errors = np.full(tables.shape, np.nan)
        if self._samples:
            errors = _rms_from_first([pair_tables(m, types, r, decay) for _, m in self._samples])
            later = np.abs(pair_tables(memory, types, r, propagators(memory.drift, knots)))
            later = np.maximum.accumulate(later[..., ::-1], axis=-1)[..., ::-1]
            nearby = maximum_filter1d(later, 1 + 2 * _DISTANCES // max(nodes.size - 1, 1), axis=1)
            envelope = np.apply_along_axis(partial(np.interp, t, knots), -1, nearby)
            share = np.hypot(_PAIR_ACCURACY, np.interp(t, knots, unresolved))
            errors = np.hypot(errors, share * envelope)
        fields = dict(zip(PAIR_LABELS, tables, strict=True))
        fields |= {f"{name}_err": error for name, error in zip(PAIR_LABELS, errors, strict=True)}
        return replace(found, r=r, **fields)

    @cached_property
    def _samples(self) -> list[tuple[Array, AuxiliaryModel]]:
        """The fitted model, and then others that the data allow. None, if it is not of a fit.

        Each comes with what its neighbours add to <G G^T>, [species, mode, mode].
        """
        memory, target = self._memory, self._target
        if not memory.pair_coupling or memory.drift.diagonal().min() <= 0:
            return []
        ansatz = Ansatz(target, Modes(memory.drift.diagonal()), Neighbours(target, True))
        nodes, tables = ansatz.neighbours.nodes, memory.pair_coupling.values()
        if not np.allclose(ansatz.modes.drift, memory.drift, atol=0) or not all(
            each.r.size == nodes.size and np.allclose(each.r, nodes, atol=0) for each in tables
        ):
            return []
        regime, start = Regime.of(target), ansatz.couplings(memory)
        pairs = [(i - 1, j - 1) for i, j in memory.pair_coupling if i <= j]
        parts = 1 + any(each.c_perp.any() for each in tables)
        # The band does not rest on the prior for a solute's mobility.
        fit = PairFit(ansatz, self._selves, pairs, "c" if regime.dense else "cd", parts)
        data = PairTarget(target, regime), PairData(self._run)
        response = PairResponse(*data, ansatz, start, pairs, not regime.dense)
        vacfs = [
            SelfResponse(each, ansatz.modes, square, self._run).loosened()
            for each, square in zip(self._selves, ansatz.mean_square(start), strict=True)
        ]

        def added(couplings: Couplings) -> Array:
            lone = couplings.g - ansatz.neighbours.mean(couplings.d)
            return ansatz.mean_square(couplings) - lone[:, :, None] * lone[:, None, :]

        drawn = fit.samples(response, vacfs, start, _SAMPLES, np.random.default_rng(0))
        return [(added(each), ansatz.model(each)) for each in (start, *drawn)]


def _rms_from_first(values: list[Array]) -> Array:
    return np.asarray(np.sqrt(np.mean((np.array(values[1:]) - values[0]) ** 2, axis=0)))


def _self_errors(
    target: SelfTarget, run: Measurement, memory: AuxiliaryModel, a: int, mass: float
) -> tuple[Array, Array, Array]:
    """Times, the errors [kernel or integral, time] there, and the share that no frame resolves.

    The true kernel differs from the fitted one by a function that is linear between these times.
    """
    dt, end = target.dt, target.times[-1]
    count = int(np.log(max(end / (2 * dt), 2)) / np.log(_KNOT_RATIO)) + 1
    knots = np.r_[dt * np.array([0, 0.25, 0.5, 1, 1.5]), np.geomspace(2 * dt, end, count)]
    fine = np.linspace(0, end, _FINER * (target.times.size - 1) + 1)
    hats = np.array([np.interp(fine, knots, unit) for unit in np.eye(knots.size)])
    vacf = CubicSpline(target.times, target.curve, bc_type=((1, 0), "natural"))(fine)
    step = fine[1]
    response = -_convolved(hats, _convolved(vacf[None], vacf, step)[0], step)[:, ::_FINER]
    jacobian = target.observe_change(response).T[1:]

    ks = np.abs(memory.self_kernel(knots, a + 1)) / mass
    rates = 1 / (knots + dt)
    size = np.maximum(np.maximum.accumulate(ks[::-1])[::-1], 0.1 * rates * target.kernel(rates))
    x = np.sqrt(3) * np.abs(np.subtract.outer(*[np.log(knots + dt / 4)] * 2)) / _LENGTH
    prior = np.outer(size, size) * _SIZE**2 * (1 + x) * np.exp(-x)
    prior += np.diag((_ROUGH * size * (1 - knots / dt).clip(0)) ** 2)

    seen, run_error = target.observe(run)
    noise = _noise(target.values[: target.t.size], np.hypot(target.measured_errors, run_error))
    gain = np.linalg.solve(jacobian @ prior @ jacobian.T + noise, jacobian @ prior).T
    shift, covariance = gain @ (target.values - seen)[1:], prior - gain @ jacobian @ prior
    errors = []
    for rows in np.eye(knots.size), cumulative_trapezoid(np.eye(knots.size), knots, initial=0).T:
        variance = np.einsum("ij,jk,ik->i", rows, covariance, rows).clip(0)
        # What the fit has left over changes its sign often, and the band should not pinch there.
        errors.append(mass * np.hypot(np.sqrt(variance), maximum_filter1d(np.abs(rows @ shift), 3)))
    return knots, np.array(errors), errors[0] / (mass * size[0]) * (knots < 2 * dt)


def _convolved(curves: Array, other: Array, step: float) -> Array:
    """The integral of curves(t - s) other(s) from s = 0 to t, by the trapezoid rule."""
    size = next_fast_len(2 * other.size, real=True)  # scipy.signal would take 0.2 s to import
    sums = irfft(rfft(curves, size) * rfft(other, size), size)[:, : other.size]
    return np.asarray(step * (sums - (curves[:, :1] * other + curves * other[0]) / 2))


def _noise(vacf: Array, errors: Array) -> Array:
    """The covariance of a normalised `vacf` after t = 0 (Bartlett), and then of the slopes."""
    lags, padded = np.arange(1, vacf.size)[:, None], np.pad(vacf, (0, 3 * vacf.size))
    k = np.arange(1, 2 * vacf.size)
    terms = padded[k + lags] + padded[np.abs(k - lags)] - 2 * padded[lags] * padded[k]
    # Long after its decay, a VACF has the variance sum(C^2) / samples.
    per_sample = np.mean(errors[vacf.size // 2 : vacf.size] ** 2) / (2 * vacf @ vacf - 1)
    covariance = np.diag(np.r_[np.full(lags.size, _FLOOR**2), errors[vacf.size :] ** 2])
    covariance[: lags.size, : lags.size] += terms @ terms.T * per_sample
    return covariance
