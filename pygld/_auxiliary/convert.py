"""An auxiliary model in other formats: its dilute limit as a table, and the matrix of `fix gle`."""

import logging
import math
import warnings
from pathlib import Path

import numpy as np

from .._errors import InputError, PygldWarning
from .._io.files import StrPath, write_text
from .._model.numbers import MAX_LAGS, MAX_PAIR_ROWS, Array, require_positive
from .._table.file import write_kernel
from .._table.kernel import PAIR_TABLES, Kernel
from .._table.spectrum import lower_envelope, self_is_positive
from .model import AuxiliaryModel, PairCoupling, decay_time

log = logging.getLogger("pygld")
_DECAYED = 1e-3  # of the largest kernel, and of the friction
_FRICTION_ERROR = 0.01  # that the default step allows
_INTERVALS = 24  # in r, at least


def write_matrices(model: AuxiliaryModel, paths: dict[int, Path], masses: dict[int, float]) -> None:
    if any(coupling.tables.any() for coupling in model.pair_coupling.values()):
        raise InputError(
            "fix gle has no pair memory, and without that this model's friction would be wrong: "
            "fit self memory alone (--parts self), and convert that"
        )
    for kind in paths:
        if kind not in masses:
            raise InputError(
                f"the matrix of fix gle depends on the mass of type {kind}: give it (--mass)"
            )
    for kind, path in paths.items():
        _write_gle_matrix(model, kind, masses[kind], path)
        log.info(
            f"for atom type {kind} of mass {masses[kind]:g}, in place of fix gld: "
            f"fix ID GROUP gle {model.modes} Tstart Tstop SEED {path}"
        )


def write_tables(
    model: AuxiliaryModel, paths: dict[int, Path], dt: float | None, tmax: float | None
) -> None:
    kernels = {kind: _dilute_kernel(model, kind, dt, tmax) for kind in paths}
    if any(i != j and i in paths for i, j in model.pair_coupling):
        warnings.warn(
            "a kernel file holds one atom type, so the memory between unlike types is left out",
            PygldWarning,
            stacklevel=3,
        )
    for kind, kernel in kernels.items():
        exact, tabulated = model.friction(kind), kernel.dt * (kernel.ks.sum() - kernel.ks[0] / 2)
        if not math.isclose(tabulated, exact, rel_tol=0.02):
            warnings.warn(
                f"the table of type {kind} has the friction {tabulated:.4g}, and the model has "
                f"{exact:.4g}: use a smaller dt or a longer tmax",
                PygldWarning,
                stacklevel=3,
            )
        write_kernel(kernel, paths[kind])
        log.info(
            f"{paths[kind]} is for units {kernel.units} and timestep {kernel.dt:g}, with "
            f"{kernel.ks.size} lags"
        )


def _dilute_kernel(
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


def _write_gle_matrix(model: AuxiliaryModel, atom_type: int, mass: float, path: StrPath) -> None:
    """Write the self memory of one atom type. LAMMPS checks the units in the first line."""
    matrix = model.extended_drift(mass, atom_type)
    # fix gle takes an unpivoted Cholesky factor, which fails if rounding left A + A^T indefinite.
    values, vectors = np.linalg.eigh(model.drift + model.drift.T)
    if values[0] < -1e-14 * values[-1]:
        matrix[1:, 1:] -= (vectors * values.clip(max=0)) @ vectors.T / 2
    lines = [
        f"# UNITS: {model.units} drift matrix of fix gle, for type {atom_type} of mass {mass:g}",
        f"# fix ID GROUP gle {model.modes} Tstart Tstop SEED FILE",
        *(" ".join(f"{value + 0.0!r}" for value in row) for row in matrix.tolist()),
    ]
    write_text(path, "\n".join([*lines, ""]))
