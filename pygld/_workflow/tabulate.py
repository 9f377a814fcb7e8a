"""The kernels of an auxiliary model in the dilute limit, as a table."""

import math

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .._model.auxiliary import AuxiliaryModel
from .._model.kernel import MAX_LAGS, MAX_PAIR_ROWS, PAIR_TABLES, Kernel
from .._model.numbers import require_positive
from .._model.pair_coupling import PairCoupling
from .._model.relaxation import decay_time
from .._positivity.check import self_is_positive
from .._positivity.spectrum import lower_envelope

_DECAYED = 1e-3  # of the largest kernel, and of the friction
_FRICTION_ERROR = 0.01  # that the default step allows
_INTERVALS = 24  # in r, at least


def dilute_kernel(
    model: AuxiliaryModel, atom_type: int, dt: float | None, tmax: float | None
) -> Kernel:
    """The self kernel of one type, and the pair kernels of two such particles alone."""
    coupling = model.pair_coupling.get((atom_type, atom_type))
    r = None if coupling is None else _nodes(coupling)
    tmax = _memory_time(model, atom_type, coupling) if tmax is None else tmax
    require_positive("tmax", tmax)
    most = min(MAX_LAGS, MAX_PAIR_ROWS // (1 if r is None else r.size))
    dt = _round_step(model, atom_type, tmax / (most - 1)) if dt is None else dt
    require_positive("dt", dt)
    if tmax / dt > most - 1:
        raise InputError(
            f"the memory lasts until t = {tmax:.3g}, and a table holds {most} lags of dt = {dt:g}: "
            "give a larger step (--dt), or cut the memory short (--tmax)"
        )
    t = dt * np.arange(math.ceil(tmax / dt - 1e-9) + 1)
    ks = model.self_kernel(t, atom_type)
    if not self_is_positive(ks):
        # The cut at tmax puts a ripple on the spectrum, and fix gld needs it positive.
        ks[0] -= 1.01 * lower_envelope(ks)[1].min()
    if r is None:
        return Kernel(units=model.units, dt=dt, ks=ks)
    just_inside = np.minimum(r, np.nextafter(r[-1], 0))
    tables = model.pair_kernels(just_inside, t, (atom_type, atom_type))
    return Kernel(
        units=model.units, dt=dt, ks=ks, r=r, **dict(zip(PAIR_TABLES, tables, strict=True))
    )


def _nodes(coupling: PairCoupling) -> Array:
    """The coupling's nodes, with more between few: a kernel is quadratic where that is linear."""
    intervals = coupling.r.size - 1
    finer = intervals * math.ceil(_INTERVALS / intervals) if intervals else 0
    return np.linspace(coupling.r[0], coupling.r[-1], finer + 1)


def _memory_time(model: AuxiliaryModel, atom_type: int, coupling: PairCoupling | None) -> float:
    left = right = model.self_coupling[atom_type][None]
    if coupling is not None:
        pair = coupling.tables.reshape(-1, model.modes)[:: 1 + coupling.r.size // 50]
        g = np.broadcast_to(left, pair.shape)
        left, right = np.r_[left, g, pair, pair], np.r_[right, pair, g, pair]
    time = decay_time(model.drift, left, right, _DECAYED)
    if not 0 < time < math.inf:
        raise InputError("the model's kernels do not decay: say where to cut them (--tmax)")
    return time


def _round_step(model: AuxiliaryModel, atom_type: int, shortest: float) -> float:
    """1, 2 or 5 times a power of ten, which resolves the fastest mode and keeps the friction."""
    g, rate = model.self_coupling[atom_type], np.abs(np.linalg.eigvals(model.drift)).max()
    step = 0.5 / rate if rate else math.inf
    # A table sums its kernel by the trapezoidal rule, which errs by dt^2 |K'(0)| / 12.
    if (slope := float(g @ model.drift @ g)) > 0:
        step = min(step, math.sqrt(12 * _FRICTION_ERROR * model.friction(atom_type) / slope))
    step = min(max(step, 2.5 * shortest), 1000 * shortest)  # rounding down takes up to 2.5
    digits, _, exponent = f"{step:.6e}".partition("e")
    return float(f"{max(digit for digit in '125' if digit <= digits[0])}e{exponent}")
