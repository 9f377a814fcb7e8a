"""Numbers and arrays: their types, their limits, and the checks of their values."""

import math
from collections.abc import Collection
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError

Array = NDArray[np.float64]
Single = NDArray[np.float32]
Complex = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Pair = tuple[int, int]  # two species, counted from 0

MIN_LAGS = 4  # of a target, after t = 0

# The limits of a memory model's tables, which the fix has too.
MAX_LAGS = 20_000
MAX_NODES = 10_000
MAX_PAIR_ROWS = 5_000_000
GRID_TOLERANCE = 0.01  # how far a t or r may lie from its grid point, in grid spacings


def require_positive(name: str, value: float) -> None:
    """Refuse a setting that is not a finite, positive number."""
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value}")
    if not 1e-60 < value < 1e60:  # their squares and ratios would overflow
        raise InputError(f"{name} = {value:g} is beyond any unit style: check its exponent")


def require_count(name: str, value: int | None, least: int) -> None:
    if value is not None and not (isinstance(value, Integral) and value >= least):
        raise InputError(f"{name} must be a whole number of {least} or more, not {value}")


def require_choice(name: str, value: str, allowed: Collection[str]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}: {value}")


def whole_ratio(longer: float, shorter: float) -> int | None:
    """How many times `shorter` goes into `longer`, if that is a whole number."""
    count = round(longer / shorter)
    return count if count and abs(longer / shorter / count - 1) <= 1e-4 else None


def ball_volume(radius: Array | float, dimension: int) -> Array:
    """The volume of a sphere, or the area of a disc."""
    return (4 / 3 if dimension == 3 else 1) * np.pi * np.asarray(radius) ** dimension


def freeze(
    owner: object, name: str, shape: tuple[int, ...], *, signed: bool = True, prefix: str = ""
) -> None:
    """Replace a field by a read-only float copy, after checking it. None stays None.

    Standard errors (`*_err`), and fields that are not `signed`, must not be negative. Messages
    put `prefix` before the name.
    """
    if getattr(owner, name) is None:
        return
    values = np.array(getattr(owner, name), dtype=np.float64)
    if values.shape != shape:
        raise InputError(f"{prefix}{name} must have the shape {shape}, not {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{prefix}{name} holds NaN or infinity")
    if (name.endswith("_err") or not signed) and (values < 0).any():
        raise InputError(f"{prefix}{name} must not be negative")
    values.flags.writeable = False
    object.__setattr__(owner, name, values)


def finite_copy(name: str, values: ArrayLike) -> Array:
    """A read-only copy of a table, which must hold finite numbers."""
    try:
        copy = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if not np.isfinite(copy).all():
        raise InputError(f"{name} holds NaN or infinity: a kernel must be finite")
    copy.flags.writeable = False
    return copy


def require_uniform(r: Array) -> None:
    """Refuse distances that a file could not hold as a uniform grid."""
    uniform = np.linspace(r[0], r[-1], r.size)
    spacing = uniform[1] - uniform[0] if r.size > 1 else r[0]
    if r[0] < 0 or spacing <= 0 or np.abs(r - uniform).max() > 0.25 * GRID_TOLERANCE * spacing:
        raise InputError("r must be distances that rise in equal steps")
