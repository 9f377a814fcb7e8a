"""A target from a VACF alone, as text or two arrays: its units, its temperature and its tail."""

import logging
import math
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._correlation.views import PAIR_ARRAYS, Correlations, measurement_of
from .._errors import InputError
from .._fit.settings import Settings
from .._io.files import StrPath
from .._io.radial_file import read_rdf
from .._io.vacf_file import TextVacf, read_text_vacf
from .._model.numbers import Array, ball_volume
from .._model.units import METRES, SECONDS, unit_system
from .._observables.base import Measurement
from .._observables.regime import placeholder_density

PlainVacf = StrPath | tuple[ArrayLike, ArrayLike] | Array

_NOISE_IN_D = 0.05  # a noisy tail that moves D by this share is worth a warning
_SAME = 1.2  # a temperature that a short run measured may be off by this factor
_COMMON_UNITS = (("A", "ps"), ("nm", "ps"), ("A", "fs"))
# Outside these ranges, a file in real or metal units is more likely to be misread than right.
_KELVIN = (15, 5000)
_FLIGHT = (0.002, 20)  # Angstrom that a particle moves until its VACF has fallen to a half

_MOST_IN_CORE = 8.0  # close-packed spheres have 5.9
_RDF_BINS = 300

log = logging.getLogger("pygld")
_LOUDEST_NOISE = 0.25  # of C(0)
_SIGNIFICANT = 3.5  # standard errors
_UNDECAYED = 0.05  # of C(0), at the end
_MISSING_INTEGRAL = 0.1  # of D, if the end's level held for as long again


def plain_vacf_target(
    source: PlainVacf, stated: Settings, noisy_lags: int, warn: Callable[[str], None]
) -> Measurement:
    """Particles with this VACF and any g(r) that is `stated`, but no pair correlations."""
    found, mass = _read(source, stated.timestep), stated.mass
    if mass is None:
        raise InputError("a VACF alone does not tell the particle's mass: give it (--mass)")
    for note in found.notes:
        warn(note)
    units, dimension = (
        stated.units or _default_units(found),
        stated.dimension or found.dimension or 3,
    )
    t, vacf = _in_model_units(found, mass, units, stated.temperature, warn)
    lags, noise = _useful_lags(t, vacf, noisy_lags * (stated.dt or t[1]), units, warn)
    t, vacf, nothing = t[:lags], vacf[:lags], np.zeros(0)
    rdf_r, rdf = (nothing, nothing) if stated.rdf is None else _rdf(stated, units, dimension)
    view = Correlations(
        t=t,
        vacf=vacf,
        vacf_err=np.full(t.size, noise * vacf[0]),
        r=nothing,
        counts=nothing,
        rdf_r=rdf_r,
        rdf=rdf,
        mass=float(mass),
        kT=float(mass * unit_system(units).mvv2e * vacf[0]),
        density=stated.density or placeholder_density(t, vacf, dimension),
        units=units,
        dimension=dimension,
        **dict.fromkeys(PAIR_ARRAYS, np.zeros((0, t.size))),  # type: ignore[arg-type]
    )
    return measurement_of(view)


def _read(source: PlainVacf, timestep: float | None) -> TextVacf:
    if isinstance(source, str | os.PathLike):
        try:
            return read_text_vacf(source, timestep)
        except InputError as error:
            if "--timestep" in str(error):
                raise
            raise InputError(
                f"{error}\nA target is a VACF as text, or the .npz file from pygld correlate."
            ) from None
    if len(source) != 2:
        return read_text_vacf(source, timestep)
    t, vacf = (np.asarray(row, dtype=np.float64) for row in source)
    if t.ndim != 1 or t.shape != vacf.shape or t.size < 2 or not (vacf[0] > 0 and t[-1] > 0):
        raise InputError("a VACF is two rows of one length: t rising from 0, and C with C(0) > 0")
    if not np.isfinite(vacf).all():
        raise InputError("vacf holds NaN or infinity")
    return TextVacf(t=t * (timestep or 1), c=vacf)


def _rdf(stated: Settings, units: str, dimension: int) -> tuple[Array, Array]:
    """As far as `correlate` would measure it. A longer g(r) would only enlarge the runs."""
    (r, g), density, system = read_rdf(stated.rdf, units), stated.density, unit_system(units)
    if density is None:
        raise InputError("g(r) does not tell the density: give particles per volume (--density)")
    core = r[np.argmax(g > 0.5)]
    spacing = (density * ball_volume(1.0, dimension)) ** (-1 / dimension)
    if (crowding := (core / spacing) ** dimension) > _MOST_IN_CORE:
        raise InputError(
            f"at the density {system.text(density, length=-dimension)}, an ideal gas would put "
            f"{crowding:.3g} particles into the core of g(r), which is "
            f"{system.text(core, length=1)} wide: check the units of r and of --density"
        )
    reach = max(4.2 * r[np.argmax(g > 0.9)], 1.5 * spacing * 4 ** (1 / dimension), r[9])
    inside = np.flatnonzero((r > 0) & (r <= reach))
    # Neighbouring rows of a very fine table are merged, which averages their noise.
    merged = math.ceil(inside.size / _RDF_BINS)
    rows = inside[inside.size % merged :].reshape(-1, merged)
    return r[rows].mean(axis=1), g[rows].mean(axis=1)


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


def _default_units(found: TextVacf) -> str:
    """GROMACS's files are fitted in metal units, as its trajectories are."""
    return "metal" if found.program in ("gmx velacc", "xvg") and found.seconds else "lj"


def _in_model_units(
    found: TextVacf, mass: float, units: str, temperature: float | None, warn: Callable[[str], None]
) -> tuple[Array, Array]:
    """t, and C per Cartesian component. A given `temperature` sets C(0) = kT/M."""
    system = unit_system(units)
    t, c = found.t, found.c / (found.summed or 1) / (mass**2 if found.momentum else 1)
    if system.time and found.seconds and found.seconds != SECONDS[system.time]:
        step = float(f"{t[1] * found.seconds / SECONDS[system.time]:.12g}")
        t = step * np.arange(t.size, dtype=np.float64)
    if system.time and found.speed:
        c = c * (found.speed / (METRES[system.length] / SECONDS[system.time])) ** 2
    elif system.time and found.seconds and temperature is None:
        _require_stated_scale(found, found.seconds == SECONDS[system.time])
    implied_temperature = mass * c[0] / system.mass_times_variance(1.0)

    if temperature is None:
        _require_stated_scale(found, True)
        _check_implied_temperature(found, implied_temperature, mass, units, warn)
    else:
        ratio = implied_temperature / temperature
        if not _is_normalised(found):
            _explain_ratio(found, ratio, units, warn)
        c = c / ratio
    if units in ("real", "metal") and not found.seconds:
        _check_time_scale(t, c, units, warn)
    return t, c


def _is_normalised(found: TextVacf) -> bool:
    return bool(np.isclose(found.c[0], [1, found.summed or 1], rtol=1e-7, atol=0).any())


def _require_stated_scale(found: TextVacf, same_time_unit: bool) -> None:
    unclear = found.program == "xvg" and not found.summed and not _is_normalised(found)
    if unclear or not same_time_unit:
        raise InputError(
            "the VACF file does not tell both the unit of C and whether it is summed over x, y "
            "and z: give the MD's temperature (--temperature)"
        )


def _check_implied_temperature(
    found: TextVacf, temperature: float, mass: float, units: str, warn: Callable[[str], None]
) -> None:
    if _is_normalised(found):
        if units != "lj" or found.program in ("gmx velacc", "xvg"):
            raise InputError(
                "the VACF is normalised to C(0) = 1, so it does not tell the temperature: "
                "give that (--temperature)"
            )
        # In reduced units kT = M = 1 is common, and then C(0) = 1 is the true value.
        (log.info if mass == 1 else warn)(
            f"C(0) is exactly 1, which makes the temperature {temperature:g}: if the VACF is "
            "normalised, give the true one (--temperature)"
        )
    elif units in ("real", "metal") and not _KELVIN[0] < temperature < _KELVIN[1]:
        system = unit_system(units)
        warn(
            f"C(0) = kT/M makes the temperature {temperature:.3g} K: if that is wrong, C is not "
            f"in ({system.length}/{system.time})^2, so give the true one (--temperature)"
        )


def _explain_ratio(found: TextVacf, ratio: float, units: str, warn: Callable[[str], None]) -> None:
    """Tell why C(0) is `ratio` times kT/M. Another unit of time would make the model wrong."""
    system = unit_system(units)
    candidates = [(system.length, system.time, 1.0)]
    if system.time and not found.speed:
        unit_speed = METRES[system.length] / SECONDS[system.time]
        candidates += [(x, t, (unit_speed * SECONDS[t] / METRES[x]) ** 2) for x, t in _COMMON_UNITS]
    for length, time, factor in candidates:
        for components in (1, 3, 2, 2 / 3):  # 2/3: the sum of a 2d run was taken for that of 3d
            if abs(math.log(ratio / (factor * components))) > math.log(_SAME):
                continue
            if time != system.time and not found.seconds and found.program in ("", "xvg"):
                raise InputError(
                    f"C(0) fits ({length}/{time})^2, so the times seem to be in {time}, but "
                    f"{units} units count {system.time}: name their unit in a comment above the "
                    f"table, such as '# t ({time}) C'"
                )
            if components > 1 and not found.summed:
                log.info(f"C is taken as the sum of {components} Cartesian components")
            if components == 1 or not found.summed or components == 2 / 3:
                return
    warn(
        f"C(0) is {ratio:.3g} times kT/M, and is rescaled to the given temperature: check the "
        "mass, the temperature and the units"
    )


def _check_time_scale(t: Array, c: Array, units: str, warn: Callable[[str], None]) -> None:
    half_time = t[np.argmax(c < c[0] / 2)] or t[-1]
    if not _FLIGHT[0] < math.sqrt(c[0]) * half_time < _FLIGHT[1]:
        system = unit_system(units)
        warn(
            f"the VACF takes {system.time_text(half_time)} to decay, which is unusual: its first "
            f"column is read as {system.time}. For MD steps give --timestep, and for another unit "
            "name it in a comment above the table, such as '# t (ps) C'"
        )


class NoisyTail(NamedTuple):
    """The first `lags` values hold the signal. After them there is noise of the rms `level`."""

    lags: int
    level: float


def noisy_tail(c: Array) -> NoisyTail | None:
    """Find the first lag k from which c = C / C(0) no longer decays, but scatters about zero.

    The signal sinks into the noise at k and is negligible at 2 k, where it is cut.
    """
    decayed = np.flatnonzero(c < 0.5)
    if not decayed.size or c.size < 16 * max(decayed[0], 2):
        return None
    for k in np.unique(np.geomspace(2 * max(decayed[0], 2), c.size // 4, 100).astype(int)):
        here, later, last = _rms(c[k : 2 * k]), _rms(c[2 * k : 8 * k]), _rms(c[-c.size // 4 :])
        steady = here <= 1.5 * later and later <= 2 * last
        if steady and 1e-9 < later < _LOUDEST_NOISE and _is_noise(c, k):
            return NoisyTail(2 * int(k) + 1, later)
    return None


def _is_noise(c: Array, start: int) -> bool:
    """Noise changes its sign at irregular times, and its running sum is a random walk."""
    gaps = np.diff(np.flatnonzero(np.diff(c[start:] > 0)))
    if gaps.size < 3 or gaps.std() < 0.1 * gaps.mean():
        return False
    # Bartlett: the sampling noise of a VACF stays correlated over (sum c)^2 / sum c^2 lags.
    signal = np.concatenate([c[1:start], c[:start]])
    correlated = max(float(signal.sum()) ** 2 / float(signal @ signal), 1.0)
    tail = c[start : 8 * start]
    count = np.arange(1, tail.size + 1)
    expected = _rms(tail) * np.sqrt(correlated * np.maximum(count, start))
    return bool((np.abs(np.cumsum(tail)) < _SIGNIFICANT * expected).all())


def undecayed_level(c: Array) -> float | None:
    """The size of c at its end, if that is so large that a part of D is missing."""
    end = c[-max(c.size // 10, 1) :]
    missing = abs(end.mean()) * c.size > _MISSING_INTEGRAL * abs(float(np.trapezoid(c)))
    return _rms(end) if _rms(end) > _UNDECAYED or (missing and _rms(end) > 0.002) else None


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
