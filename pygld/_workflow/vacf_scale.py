"""From the numbers of a text VACF to times and kT/M per component, in the model's units."""

import logging
import math
from collections.abc import Callable

import numpy as np

from .._errors import InputError
from .._io.vacf_file import TextVacf
from .._model.arrays import Array
from .._model.units import METRES, SECONDS, unit_system

_SAME = 1.2  # a temperature that a short run measured may be off by this factor
_COMMON_UNITS = (("A", "ps"), ("nm", "ps"), ("A", "fs"))
# Outside these ranges, a file in real or metal units is more likely to be misread than right.
_KELVIN = (15, 5000)
_FLIGHT = (0.002, 20)  # Angstrom that a particle moves until its VACF has fallen to a half

log = logging.getLogger("pygld")


def default_units(found: TextVacf) -> str:
    """GROMACS's files are fitted in metal units, as its trajectories are."""
    return "metal" if found.program in ("gmx velacc", "xvg") and found.seconds else "lj"


def in_model_units(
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
    own_temperature = mass * c[0] / system.mass_times_variance(1.0)

    if temperature is None:
        _require_stated_scale(found, True)
        _check_own_temperature(found, own_temperature, mass, units, warn)
    else:
        ratio = own_temperature / temperature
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


def _check_own_temperature(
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
        own = METRES[system.length] / SECONDS[system.time]
        candidates += [(x, t, (own * SECONDS[t] / METRES[x]) ** 2) for x, t in _COMMON_UNITS]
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
