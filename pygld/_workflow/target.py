"""The target of a fit, from whatever form the user has it in."""

import logging
import math
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, PygldWarning
from .._io.correlation_file import read_correlations
from .._io.files import StrPath
from .._io.vacf_file import TextVacf, read_text_vacf
from .._model.arrays import Array
from .._model.correlations import Correlations
from .._model.free_particles import free_particles, knows_density
from .._model.kernel import GRID_TOLERANCE
from .._model.mixture import Measured, Mixture, as_mixture, coarsened
from .._model.numbers import require_positive
from .._model.units import unit_system
from .vacf_scale import default_units, in_model_units
from .vacf_tail import noisy_tail, undecayed_level

Target = Measured | StrPath | tuple[ArrayLike, ArrayLike]

MIN_LAGS = 4
MAX_LAGS = 2000  # of the table fit, which decomposes matrices of lags x lags
_NOISE_IN_D = 0.05  # a noisy tail that moves D by this share is worth a warning

log = logging.getLogger("pygld")


def _warn(message: str) -> None:
    warnings.warn(message, PygldWarning, stacklevel=3)


def load_target(
    source: Target,
    mass: float | None,
    units: str | None,
    dt: float | None,
    *,
    temperature: float | None = None,
    timestep: float | None = None,
    density: float | None = None,
    dimension: int | None = None,
    auxiliary: bool = False,
    warn: Callable[[str], None] = _warn,
) -> Measured:
    """The correlations to fit, no finer than the model's step `dt`.

    `mass`, `units`, `temperature`, `timestep` (the MD's), `density` and `dimension` say what a
    plain VACF does not; measured correlations must agree with them. For an `auxiliary` model, `dt`
    may also be a whole fraction of the target's spacing, and the lags are not limited.
    """
    stated = {"mass": mass, "temperature": temperature, "timestep": timestep, "density": density}
    for name, value in (stated | {"dt": dt}).items():
        if value is not None:
            require_positive(name, value)
    if isinstance(source, str | os.PathLike) and not is_plain_vacf(source):
        source = read_correlations(source)

    if isinstance(source, Correlations | Mixture):
        target = _as_stated(source, units, **stated)
    else:
        found = _plain_vacf(source, timestep)
        if mass is None:
            raise InputError("a VACF alone does not tell the particle's mass: give it (--mass)")
        for note in found.notes:
            warn(note)
        units = units or default_units(found)
        t, vacf = in_model_units(found, mass, units, temperature, warn)
        longest = 0.0 if auxiliary else MAX_LAGS * (dt or t[1])
        lags, noise = _useful_lags(t, vacf, longest, units, warn)
        target = free_particles(
            t[:lags],
            vacf[:lags],
            error=noise * vacf[0],
            mass=mass,
            units=units,
            dimension=dimension or found.dimension or 3,
            density=density,
        )
    if isinstance(target, Mixture) and not auxiliary:
        raise InputError(
            f"the table model is for one species, and the target has {', '.join(target.species)}: "
            "use the auxiliary model (--memory auxiliary)"
        )
    if dt is not None:
        target = _at_step(target, dt, auxiliary)
    _require_usable(target, auxiliary)
    log.info(_understood(target, dt))
    return target


def is_plain_vacf(source: Target) -> bool:
    """Whether the target is a VACF alone, in a text file or two arrays."""
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, Correlations | Mixture)
    try:
        with Path(source).open("rb") as stream:
            return Path(source).suffix != ".npz" and stream.read(4) != b"PK\x03\x04"
    except OSError as error:
        raise InputError(f"cannot read the target {source}: {error.strerror}") from None


def require_density(target: Measured) -> None:
    """Refuse to let particles interact at a density that nobody has stated."""
    if not knows_density(target):
        raise InputError(
            "a VACF alone does not tell the density, which a model with a potential or with pair "
            "memory needs: give the number of particles per volume (--density)"
        )


def _as_stated(
    target: Measured,
    units: str | None,
    *,
    mass: float | None,
    temperature: float | None,
    timestep: float | None,
    density: float | None,
) -> Measured:
    if units not in (None, target.units):
        raise InputError(f"units is {units}, but the target is in {target.units}: leave it out")
    if timestep is not None:
        raise InputError(
            "timestep is for a text VACF that counts MD steps: leave it out. The model's step is dt"
        )
    if density is not None and isinstance(target, Correlations) and not knows_density(target):
        target = replace(target, density=density)
    mixture = as_mixture(target)
    for name, stated, own, tolerance in (
        *(("mass", mass, mixture[species].mass, 1e-6) for species in mixture),
        ("temperature", temperature, target.kT / unit_system(target.units).boltz, 0.05),
        ("density", density, target.density, 0.01),
    ):
        if stated is not None and not math.isclose(stated, own, rel_tol=tolerance):
            raise InputError(f"{name} is {stated:g}, but the target's is {own:g}: leave it out")
    return target


def _plain_vacf(source: StrPath | tuple[ArrayLike, ArrayLike], timestep: float | None) -> TextVacf:
    if isinstance(source, str | os.PathLike):
        try:
            return read_text_vacf(source, timestep)
        except InputError as error:
            if "--timestep" in str(error):
                raise
            raise InputError(
                f"{error}\nA target is a VACF as text, or the .npz file from pygld correlate."
            ) from None
    t, vacf = (np.asarray(row, dtype=np.float64) for row in source)
    if t.ndim != 1 or t.shape != vacf.shape or t.size < 2 or not (vacf[0] > 0 and t[-1] > 0):
        raise InputError("a VACF is two rows of one length: t rising from 0, and C with C(0) > 0")
    if not np.isfinite(vacf).all():
        raise InputError("vacf holds NaN or infinity")
    return TextVacf(t=t * (timestep or 1), c=vacf)


def _useful_lags(
    t: Array, vacf: Array, longest: float, units: str, warn: Callable[[str], None]
) -> tuple[int, float]:
    """How many lags of a plain VACF to fit, and its noise over C(0) if the tail shows that.

    A VACF that ends within the time `longest` keeps a noisy tail that does no harm.
    """
    c, time_text = vacf / vacf[0], unit_system(units).time_text
    tail = noisy_tail(c)
    if tail is None:
        if level := undecayed_level(c):
            warn(
                f"the VACF has not decayed at its end, or is noisy there: it is still {level:.2g} "
                f"of C(0) at t = {time_text(t[-1])}. The friction and D depend on what follows, so "
                "give a longer VACF from a longer run"
            )
        return t.size, 0.0
    change = np.trapezoid(c) / np.trapezoid(c[: tail.lags]) - 1
    harmful = abs(change) > _NOISE_IN_D or np.abs(c[tail.lags :]).max() > 0.5
    if not harmful and t[-1] <= longest:
        return t.size, 0.0
    (warn if harmful else log.info)(
        f"the tail of the VACF is noise of {tail.level:.2g} of C(0), which would change D by "
        f"{change:+.0%}: it is dropped after t = {time_text(t[tail.lags - 1])}"
    )
    return tail


def _at_step(target: Measured, dt: float, auxiliary: bool) -> Measured:
    ratio = max(dt / target.dt, target.dt / dt)
    finer = dt < target.dt and round(ratio) > 1
    if abs(ratio / round(ratio) - 1) > 1e-4 or (finer and not auxiliary):
        allowed = "a multiple or a whole fraction" if auxiliary else "a multiple"
        raise InputError(f"dt = {dt:g} must be {allowed} of the target's spacing, {target.dt:g}")
    if finer:
        return target
    target = coarsened(target, round(ratio))
    # A table holds exactly the step that the user names, and not its rounded multiple.
    if isinstance(target, Correlations) and not auxiliary:
        return replace(target, t=dt * np.arange(target.t.size, dtype=np.float64))
    return target


def _require_usable(target: Measured, auxiliary: bool) -> None:
    lags = target.t.size - 1
    if lags < MIN_LAGS:
        raise InputError(
            f"the target has {lags} lags after t = 0, and a fit needs {MIN_LAGS} or more: "
            "use a longer tmax or a smaller dt"
        )
    if lags > MAX_LAGS and not auxiliary:
        raise InputError(
            f"the target has {lags} lags after t = 0, and a table needs {MIN_LAGS} to {MAX_LAGS}: "
            "use a larger dt (--dt), or the auxiliary model (--memory auxiliary)"
        )
    mixture = as_mixture(target)
    for species in mixture:
        whose = f" of {species}" if len(mixture) > 1 else ""
        _require_decay(target.t, mixture[species].vacf / mixture[species].vacf[0], whose)
    edges = target.r_edges
    if target.r.size and (
        edges is None or np.ptp(np.diff(edges)) > 0.1 * GRID_TOLERANCE * np.diff(edges).mean()
    ):
        raise InputError("the target's distance bins must have one width; r_edges states it")


def _require_decay(t: Array, c: Array, whose: str) -> None:
    if (too_large := np.abs(c[1:]) >= 1).any():
        lag = int(np.argmax(too_large)) + 1
        cure = "check the columns, or use a larger dt if C is noisy or has too few digits"
        if (c[:lag] < 0.5).any():
            cure = "that is noise in its tail, so delete the rows after C has first decayed"
        raise InputError(
            f"|C(t)|{whose} reaches C(0) at t = {t[lag]:g}, which a VACF with friction "
            f"cannot: {cure}"
        )
    if c[1] <= 0:
        raise InputError(
            f"the VACF{whose} changes sign within one step of {t[1]:g}, so its decay is not "
            "resolved: use a smaller dt, or save frames more often"
        )


def _understood(target: Measured, dt: float | None) -> str:
    """The temperature, the time step and D, by which a user sees that the target was read right."""
    system, mixture = unit_system(target.units), as_mixture(target)
    integrals = [
        system.diffusion_text(float(np.trapezoid(mixture[species].vacf, target.t)))
        + (f" ({species})" if len(mixture) > 1 else "")
        for species in mixture
    ]
    return (
        f"target in {target.units} units: "
        f"temperature {system.temperature_text(target.kT / system.boltz)}, "
        f"time step {system.time_text(dt or target.dt)}, D = {', '.join(integrals)} "
        f"by the integral of the VACF up to {system.time_text(target.t[-1])}"
    )
