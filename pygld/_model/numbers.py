"""Checks of numeric settings, and the one geometric formula that all parts need."""

import math
from numbers import Integral

import numpy as np

from .._errors import InputError
from .arrays import Array


def require_positive(name: str, value: float) -> None:
    """Refuse a setting that is not a finite, positive number."""
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value}")


def require_count(name: str, value: int | None, least: int) -> None:
    if value is not None and not (isinstance(value, Integral) and value >= least):
        raise InputError(f"{name} must be a whole number of {least} or more, not {value}")


def ball_volume(radius: Array | float, dimension: int) -> Array:
    """The volume of a sphere, or the area of a disc."""
    return (4 / 3 if dimension == 3 else 1) * np.pi * np.asarray(radius) ** dimension
