"""The elements of an H5MD file: their steps, times and units (https://nongnu.org/h5md)."""

import re
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import Avogadro, angstrom, atomic_mass, pico

from .._errors import InputError
from .._model.arrays import Array
from .frames import Integers

Dimensions = tuple[int, int, int]  # the powers of length, time and mass
LENGTH, TIME, MASS, SPEED = (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0)

# In Angstrom, picoseconds and daltons.
_PREFIXES = {"k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_SI = {"m": (1 / angstrom, LENGTH), "s": (1 / pico, TIME), "g": (1e-3 / atomic_mass, MASS)}
_SYMBOLS: dict[str, tuple[float, Dimensions]] = {
    **{
        prefix + symbol: (10.0**power * size, dimensions)
        for prefix, power in _PREFIXES.items()
        for symbol, (size, dimensions) in _SI.items()
    },
    **dict.fromkeys(("A", "Å", "Angstrom", "angstrom"), (1.0, LENGTH)),
    **dict.fromkeys(("second", "sec"), _SI["s"]),
    **dict.fromkeys(("u", "amu", "Da"), (1.0, MASS)),
    "AKMA": (0.04888821, TIME),
    "mol": (Avogadro, (0, 0, 0)),
}
_FACTOR = re.compile(r"(/?)\s*([^\W\d]+|\d+(?:\.\d+)?)\^?([+-]?\d{1,2})?\s*")


def text(value: Any) -> str:
    """An attribute as a string, whether it is stored with a fixed or a variable length."""
    value = np.ravel(value)[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def unit_of(dataset: Any, dimensions: Dimensions) -> float | None:
    """The size of a dataset's unit, such as "nm ps-1", or None if it has none."""
    unit = text(dataset.attrs.get("unit", ""))
    if unit in ("", "1"):
        return None
    size, powers = 1.0, np.zeros(3)
    factors = _FACTOR.findall(unit)
    understood = not _FACTOR.sub("", unit) and all(
        symbol in _SYMBOLS or symbol[0].isdigit() for _, symbol, _ in factors
    )
    for slash, symbol, exponent in factors if understood else ():
        power = int(exponent or 1) * (-1 if slash else 1)
        value, own = _SYMBOLS.get(symbol) or (float(symbol), (0, 0, 0))
        size, powers = size * value**power, powers + np.multiply(own, power)
    if not understood or tuple(powers) != dimensions:
        raise InputError(
            f"the unit {unit!r} of {dataset.name} is not understood: write it as in "
            "'nm', 'ps' and 'nm ps-1', or remove all units from a file in reduced units"
        )
    return float(f"{size:.9g}")


class Element:
    """A quantity that is fixed (a dataset), or sampled (a group of value, step and time)."""

    def __init__(self, item: Any) -> None:
        self._item, self.sampled = item, not hasattr(item, "shape")
        self.value = item["value"] if self.sampled else item

    def _axis(self, name: str) -> NDArray[Any]:
        """The step or time of each sample. A scalar is their increment."""
        dataset = self._item[name]
        if dataset.shape:
            return np.ravel(dataset[: len(self.value)])
        return np.asarray(dataset.attrs.get("offset", 0) + dataset[()] * np.arange(len(self.value)))

    @cached_property
    def steps(self) -> Integers:
        """Those of the complete samples. A killed writer leaves zeros for samples to come."""
        steps = self._axis("step").astype(np.int64)
        return np.trim_zeros(steps, "b") if steps.any() else np.arange(len(steps))

    @property
    def counts_steps(self) -> bool:
        return bool(self._axis("step").any())

    @property
    def unfinished(self) -> bool:
        return len(self.steps) < max((len(self.value), *self._item["step"].shape[:1]))

    def times(self, physical: bool) -> Array | None:
        """In a `physical` file they are in ps, and count only if they have a unit."""
        if "time" not in self._item:
            return None
        unit, times = unit_of(self._item["time"], TIME) if physical else 1.0, self._axis("time")
        if unit is None or len(times) < len(self.steps):
            return None
        return np.multiply(times[: len(self.steps)], unit, dtype=np.float64)

    def rows(self, steps: Integers) -> Integers:
        """The sample of each of these steps, or -1. Where a step was run twice, the later one."""
        if not self.sampled:
            return np.zeros(len(steps), dtype=np.int64)
        shared, numbers = min(len(steps), len(self.steps)), np.arange(len(steps))
        if np.array_equal(steps[:shared], self.steps[:shared]):
            return np.where(numbers < shared, numbers, -1)
        row_of = {step: row for row, step in enumerate(self.steps.tolist())}
        return np.array([row_of.get(step, -1) for step in steps.tolist()], dtype=np.int64)

    def never_changes(self) -> bool:
        first = self.value[0] if len(self.steps) else None
        later = (self.value[row] for row in range(1, len(self.steps)))
        return first is not None and all(np.array_equal(first, value) for value in later)

    def at(self, rows: Integers) -> NDArray[Any]:
        """The values [row, ...]."""
        if not self.sampled:
            return np.broadcast_to(self.value[()], (len(rows), *self.value.shape))
        wanted, index = np.unique(rows, return_inverse=True)
        gap = max(np.gcd.reduce(np.diff(wanted)), 1) if len(wanted) > 1 else 1
        even = slice(wanted[0], wanted[-1] + 1, gap)  # much faster in HDF5 than a list
        is_even = wanted[-1] - wanted[0] == gap * (len(wanted) - 1)
        return np.asarray(self.value[even if is_even else wanted])[index]

    @property
    def placeholder(self) -> int | None:
        """The fill value that marks a row without a particle, if the writer has set one."""
        from h5py import h5d

        defined = self.value.id.get_create_plist().fill_value_defined()
        return int(self.value.fillvalue) if defined == h5d.FILL_VALUE_USER_DEFINED else None
