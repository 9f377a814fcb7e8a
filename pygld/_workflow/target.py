"""The target of a reconstruction, from whatever form the user has it in."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._io.correlation_file import read_correlations
from .._io.files import StrPath
from .._io.vacf_file import read_vacf
from .._model.arrays import Array
from .._model.blocks import PAIR_CORRELATIONS
from .._model.correlations import PAIR_ARRAYS, Correlations
from .._model.kernel import GRID_TOLERANCE
from .._model.numbers import require_positive
from .._model.units import unit_system

Target = Correlations | StrPath | tuple[ArrayLike, ArrayLike]

MIN_LAGS = 4
MAX_LAGS = 2000  # the fit decomposes matrices of lags x lags


def load_target(
    source: Target, mass: float | None, units: str | None, dt: float | None
) -> Correlations:
    """The correlations at the model's time step."""
    if isinstance(source, str | os.PathLike):
        source = read_correlations(source) if _is_archive(Path(source)) else _columns(source)
    if isinstance(source, Correlations):
        target = source
        if mass is not None and not math.isclose(mass, target.mass, rel_tol=1e-6):
            raise InputError(f"mass is {mass:g}, but the target's is {target.mass:g}: leave it out")
        if units not in (None, target.units):
            raise InputError(f"units is {units}, but the target is in {target.units}: leave it out")
    elif mass is None:
        raise InputError("a VACF alone does not tell the particle's mass: give it (--mass)")
    else:
        target = _from_vacf(*source, mass=mass, units=units or "lj")
    if dt is not None:
        target = _coarsened(target, dt)
    _require_usable(target)
    return target


def _is_archive(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return path.suffix == ".npz" or stream.read(4) == b"PK\x03\x04"
    except OSError as error:
        raise InputError(f"cannot read the target {path}: {error.strerror}") from None


def _columns(path: StrPath) -> tuple[Array, Array]:
    try:
        return read_vacf(path)
    except InputError as error:
        raise InputError(
            f"{error}\nA target is such a VACF, or the .npz file that pygld correlate writes."
        ) from None


def _from_vacf(times: ArrayLike, values: ArrayLike, *, mass: float, units: str) -> Correlations:
    require_positive("mass", mass)
    t, vacf = np.asarray(times, dtype=np.float64), np.asarray(values, dtype=np.float64)
    if t.ndim != 1 or t.shape != vacf.shape or t.size < 2 or not (vacf[0] > 0 and t[-1] > 0):
        raise InputError("a VACF is two rows of one length: t rising from 0, and C with C(0) > 0")
    nothing = np.zeros(0)
    return Correlations(
        t=t,
        vacf=vacf,
        vacf_err=np.zeros(t.size),
        r=nothing,
        counts=nothing,
        rdf_r=nothing,
        rdf=nothing,
        mass=float(mass),
        kT=float(mass * unit_system(units).mvv2e * vacf[0]),
        density=float((10 * np.sqrt(vacf[0]) * t[-1]) ** -3),  # the particles ignore each other
        units=units,
        **dict.fromkeys(PAIR_ARRAYS, np.zeros((0, t.size))),  # type: ignore[arg-type]
    )


def _coarsened(target: Correlations, dt: float) -> Correlations:
    require_positive("dt", dt)
    every = round(dt / target.dt)
    if every < 1 or abs(dt / (every * target.dt) - 1) > 1e-4:
        raise InputError(f"dt = {dt:g} must be a multiple of the target's spacing, {target.dt:g}")
    if every >= target.t.size:
        raise InputError(f"dt = {dt:g} is longer than the target, which ends at {target.t[-1]:g}")
    arrays = {
        name: getattr(target, name)[..., ::every] for name in ("vacf", "vacf_err", *PAIR_ARRAYS)
    }
    blocks = target.blocks
    if blocks is not None:
        names = ("vacf", *PAIR_CORRELATIONS)
        blocks = replace(blocks, **{name: getattr(blocks, name)[..., ::every] for name in names})
    return replace(target, t=dt * np.arange(arrays["vacf"].size), blocks=blocks, **arrays)


def _require_usable(target: Correlations) -> None:
    lags = target.t.size - 1
    if not MIN_LAGS <= lags <= MAX_LAGS:
        cure = "a longer tmax or a smaller dt" if lags < MIN_LAGS else "a larger dt (--dt)"
        raise InputError(
            f"the target has {lags} lags after t = 0, and a fit needs {MIN_LAGS} to {MAX_LAGS}: "
            f"use {cure}"
        )
    c = target.vacf[1:] / target.vacf[0]
    if np.abs(c).max() >= 1:
        raise InputError(
            f"|C(t)| reaches C(0) at t = {target.t[np.argmax(np.abs(c) >= 1) + 1]:g}, which a VACF "
            "with friction cannot: check the columns, or use a larger dt if C has too few digits"
        )
    if c[0] <= 0:
        raise InputError(
            f"the VACF changes sign within one step of {target.dt:g}, so its decay is not "
            "resolved: use a smaller dt, or save frames more often"
        )
    edges = target.r_edges
    if target.r.size and (
        edges is None or np.ptp(np.diff(edges)) > 0.1 * GRID_TOLERANCE * np.diff(edges).mean()
    ):
        raise InputError("the target's distance bins must have one width; r_edges states it")
