"""H5MD files by their specification (https://nongnu.org/h5md), through h5py.

Each quantity is an element with its own steps, times and unit.

- Elements that are sampled at different rates are matched by step.
- Particles are followed by `id`, and rows with its fill value are skipped.
- The `box` may be fixed or sampled, 2d or 3d, in any orientation. `none` is a wall.
- `image`, `species` and `mass` are used if present. An enumeration's names become type labels.
- Units may be prefixed metres, seconds and grams, Angstrom, AKMA or daltons. A mass without a unit
  is in the model's. If lengths have a unit and times have none, the user must give the time step.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import Avogadro, angstrom, atomic_mass, pico

from .._errors import InputError
from .._model.numbers import Array
from .frames import PER_DALTON, Atoms, Integers, repeated_id
from .source import (
    FrameIndex,
    IndexedFile,
    Loader,
    RawFrames,
    changed_atoms_error,
    cut_off_notice,
    exact_decimals,
    missing_library_error,
)

MAGIC = b"\x89HDF\r\n\x1a\n"
_ELEMENTS = ("velocity", "position", "box/edges", "id", "image", "species", "mass")
# The elements that must not change within a run, and their names in an error.
_CONSTANT_ELEMENTS = {"id": "ids", "species": "species", "mass": "masses"}

Dimensions = tuple[int, int, int]  # the powers of length, time and mass
LENGTH, TIME, MASS, SPEED = (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0)

_PREFIXES = {"k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
# The size of each unit in Angstrom, picoseconds and daltons, and its dimensions.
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
# One factor of a unit, such as "ps-1" or "/ps": a slash, a symbol or number, and an exponent.
_FACTOR = re.compile(r"(/?)\s*([^\W\d]+|\d+(?:\.\d+)?)\^?([+-]?\d{1,2})?\s*")


def _as_text(value: Any) -> str:
    """An attribute as a string, whether it is stored with a fixed or a variable length."""
    value = np.ravel(value)[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _unit_size(dataset: Any, dimensions: Dimensions) -> float | None:
    """A dataset's unit, such as "nm ps-1", in Angstrom, ps and daltons. None if it has none."""
    unit = _as_text(dataset.attrs.get("unit", ""))
    if unit in ("", "1"):
        return None
    size, powers = 1.0, np.zeros(3)
    factors = _FACTOR.findall(unit)
    understood = not _FACTOR.sub("", unit) and all(
        symbol in _SYMBOLS or symbol[0].isdigit() for _, symbol, _ in factors
    )
    for slash, symbol, exponent in factors if understood else ():
        power = int(exponent or 1) * (-1 if slash else 1)
        value, symbol_powers = _SYMBOLS.get(symbol) or (float(symbol), (0, 0, 0))
        size, powers = size * value**power, powers + np.multiply(symbol_powers, power)
    if not understood or tuple(powers) != dimensions:
        raise InputError(
            f"the unit {unit!r} of {dataset.name} is not understood: write it as in "
            "'nm', 'ps' and 'nm ps-1', or remove all units from a file in reduced units"
        )
    return float(f"{size:.9g}")


class Element:
    """A quantity that is constant (a dataset) or time-dependent (a group of value, step, time)."""

    def __init__(self, item: Any) -> None:
        self._item, self.time_dependent = item, not hasattr(item, "shape")
        self.value = item["value"] if self.time_dependent else item

    def _per_sample(self, name: str) -> NDArray[Any]:
        """The "step" or "time" of each sample. The file may hold just their increment."""
        dataset = self._item[name]
        if dataset.shape:
            return np.ravel(dataset[: len(self.value)])
        return np.asarray(dataset.attrs.get("offset", 0) + dataset[()] * np.arange(len(self.value)))

    @cached_property
    def steps(self) -> Integers:
        """The steps of the complete samples. A killed writer leaves zeros for samples to come."""
        steps = self._per_sample("step").astype(np.int64)
        return np.trim_zeros(steps, "b") if steps.any() else np.arange(len(steps))

    @property
    def has_steps(self) -> bool:
        return bool(self._per_sample("step").any())

    @property
    def unfinished(self) -> bool:
        return len(self.steps) < max((len(self.value), *self._item["step"].shape[:1]))

    def times(self, physical_units: bool) -> Array | None:
        """The times of the samples. With `physical_units` they are in ps, or None if unitless."""
        if "time" not in self._item:
            return None
        unit = _unit_size(self._item["time"], TIME) if physical_units else 1.0
        times = self._per_sample("time")
        if unit is None or len(times) < len(self.steps):
            return None
        return np.multiply(times[: len(self.steps)], unit, dtype=np.float64)

    def samples(self, steps: Integers) -> Integers:
        """The sample of each of these steps, or -1. Where a step was run twice, the later one."""
        if not self.time_dependent:
            return np.zeros(len(steps), dtype=np.int64)
        shared, numbers = min(len(steps), len(self.steps)), np.arange(len(steps))
        if np.array_equal(steps[:shared], self.steps[:shared]):
            return np.where(numbers < shared, numbers, -1)
        sample_of = {step: sample for sample, step in enumerate(self.steps.tolist())}
        return np.array([sample_of.get(step, -1) for step in steps.tolist()], dtype=np.int64)

    def never_changes(self) -> bool:
        first = self.value[0] if len(self.steps) else None
        later = (self.value[sample] for sample in range(1, len(self.steps)))
        return first is not None and all(np.array_equal(first, value) for value in later)

    def at(self, samples: Integers) -> NDArray[Any]:
        """The values of some samples, as [sample, ...]."""
        if not self.time_dependent:
            return np.broadcast_to(self.value[()], (len(samples), *self.value.shape))
        wanted, index = np.unique(samples, return_inverse=True)
        stride = max(np.gcd.reduce(np.diff(wanted)), 1) if len(wanted) > 1 else 1
        strided = slice(wanted[0], wanted[-1] + 1, stride)  # much faster in HDF5 than a list
        evenly_spaced = wanted[-1] - wanted[0] == stride * (len(wanted) - 1)
        return np.asarray(self.value[strided if evenly_spaced else wanted])[index]

    @property
    def fill_value(self) -> int | None:
        """The fill value that marks a row without a particle, if the writer has set one."""
        from h5py import h5d

        defined = self.value.id.get_create_plist().fill_value_defined()
        return int(self.value.fillvalue) if defined == h5d.FILL_VALUE_USER_DEFINED else None


Elements = dict[str, Element]


class H5mdFile(IndexedFile):
    """One group of particles: the one called `group`, or else the only one with velocities.

    Its elements are matched by their steps, and its particles by their ids.
    """

    def __init__(self, path: Path, group: str | None = None) -> None:
        super().__init__(path)
        if group is not None:
            self.name = f"{path}:{group}"
        self._group = group
        self._samples: dict[str, Integers] = {}  # by element, each frame's sample, or -1
        self._unit_sizes: dict[str, float] = {}
        with self._open() as (_, elements):
            self.has_ids = "id" in elements
            self._read_units(elements)

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, Elements]]:
        try:
            import h5py
        except ImportError:
            raise missing_library_error(self.name, "h5py") from None
        try:
            with h5py.File(self.path, "r", rdcc_nbytes=2**26) as file:
                group = self._particle_group(file)
                yield group, {name: Element(group[name]) for name in _ELEMENTS if name in group}
        except InputError as error:
            named = str(error).startswith(self.name)
            raise error if named else InputError(f"{self.name}: {error}") from None
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{self.name} is cut off or damaged, and HDF5 cannot read it ({error}): copy it "
                "again, or try h5clear on the file of a killed run"
            ) from None
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"{self.name} does not follow H5MD 1.1: {error}") from None

    def _particle_group(self, file: Any) -> Any:
        if "particles" not in file:
            raise InputError("this HDF5 file is no H5MD: it has no group /particles")
        groups = file["particles"]
        candidates = [name for name in groups if f"{name}/velocity/value" in groups]
        if not candidates:
            raise InputError(f"no velocities in any group of /particles; {self.velocity_advice}")
        if self._group in candidates or (self._group is None and len(candidates) == 1):
            return groups[self._group or candidates[0]]
        raise InputError(
            f"the groups with velocities are {', '.join(candidates)}: "
            f"name one, as in {self.path}:{candidates[0]}"
        )

    def _read_units(self, elements: Elements) -> None:
        dimensions = {"position": LENGTH, "box/edges": LENGTH, "velocity": SPEED}
        found = {
            name: _unit_size(elements[name].value, dimensions[name])
            for name in dimensions
            if name in elements
        }
        self.physical_units = any(found.values())
        if self.physical_units:
            length = found.get("position") or found.get("box/edges")
            if not (length and found["velocity"]):
                raise InputError(
                    f"the {'velocities' if length else 'lengths'} have no unit, but others have: "
                    "give both the attribute unit, or neither"
                )
            self._unit_sizes = {name: unit or length for name, unit in found.items()}
            if "mass" in elements and (mass := _unit_size(elements["mass"].value, MASS)):
                self._unit_sizes["mass"] = mass

    def _mass_scale(self, units: str) -> float:
        return self._unit_sizes["mass"] * PER_DALTON[units] if "mass" in self._unit_sizes else 1.0

    def _build_index(self, on_frame: Callable[[], None]) -> FrameIndex:
        with self._open() as (_, elements):
            velocity, position = elements["velocity"], elements.get("position")
            steps = velocity.steps
            self._samples = {name: element.samples(steps) for name, element in elements.items()}
            # A frame's velocities are of use only together with its box and its ids.
            has_velocities = np.ones(len(steps), dtype=bool)
            for name in {"box/edges", "id"} & elements.keys():
                if (self._samples[name] < 0).any() and elements[name].never_changes():
                    self._samples[name][:] = 0
                has_velocities &= self._samples[name] >= 0
            has_positions = np.zeros_like(has_velocities)
            if position is not None and position.time_dependent:
                has_positions = self._samples["position"] >= 0
            times = velocity.times(self.physical_units)
            if times is None and position is not None and has_positions.any():
                times = position.times(self.physical_units)
                times = None if times is None else times[self._samples["position"]]
            unfinished = any(item.time_dependent and item.unfinished for item in elements.values())
            return FrameIndex(
                has_positions=has_positions,
                has_velocities=has_velocities,
                steps=steps if velocity.has_steps else None,
                times=times,
                notices=[cut_off_notice(self.name, len(steps))] * unfinished,
            )

    def _values(self, elements: Elements, frames: Integers, *names: str) -> dict[str, NDArray[Any]]:
        """Those of the named elements that all these frames have, in the order of the ids."""
        values = {
            name: elements[name].at(self._samples[name][frames])
            for name in ("id", *names)
            if name in elements and (self._samples[name][frames] >= 0).all()
        }
        for name in _CONSTANT_ELEMENTS.keys() & values.keys():
            values[name] = values[name].reshape(len(frames), -1)  # some writers add an axis
        if "id" not in values:
            return values
        ids = values["id"].astype(np.int64)
        absent = ids == elements["id"].fill_value
        if np.ptp(absent.sum(axis=1)):
            raise changed_atoms_error(f"{self.name}, frames {frames[0]} to {frames[-1]}")
        order = np.lexsort((ids, absent))[:, : ids.shape[1] - absent[0].sum()]
        frame = np.arange(len(frames))[:, None]
        # Where the order of the ids changes, a constant element keeps that of their first sample.
        first_ids = elements["id"].at(np.zeros(1, dtype=np.int64)).reshape(-1)
        first_absent = first_ids == elements["id"].fill_value
        first_order = np.lexsort((first_ids, first_absent))[: order.shape[1]]
        return {
            name: value[frame, order if elements[name].time_dependent else first_order]
            for name, value in values.items()
        }

    def _read_atoms(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        import h5py

        with self._open() as (group, elements):
            values = self._values(elements, np.array([frame]), "velocity", "species", "mass")
            arrays = {name: value[0] for name, value in values.items()}
            count, dimension = arrays["velocity"].shape
            boundary = group["box"].attrs.get("boundary", ["periodic"] * dimension)
            periodic = tuple(_as_text(word).lower() != "none" for word in boundary)
            if dimension not in (2, 3) or len(periodic) != dimension:
                raise InputError("the box and the velocities must both have 2 or 3 dimensions")
            if any(len(value) != count for value in arrays.values()):
                raise InputError("the species, masses and velocities differ in their number")
            ids = arrays.get("id", np.arange(1, count + 1)).astype(np.int64)
            if (twice := repeated_id(ids)) is not None:
                raise InputError(f"the id {twice} stands twice")
            types, labels = None, {}
            if "species" in arrays:
                types = arrays["species"].astype(np.int64).astype(str)
                names = h5py.check_enum_dtype(elements["species"].value.dtype) or {}
                labels = {str(number): name for name, number in names.items()}
        masses = exact_decimals(arrays["mass"]) if "mass" in arrays else None
        return Atoms(ids=ids, types=types, labels=labels, masses=masses), periodic

    @contextmanager
    def _loader(self, with_positions: bool) -> Iterator[Loader]:
        def load(frames: Integers) -> RawFrames:
            values = self._values(elements, frames, *names)
            for name in first.keys() & values.keys():
                if values[name].shape[1:] != first[name].shape[1:] or (
                    (values[name] != first[name]).any()
                ):
                    where = f"{self.name}, frames {frames[0]} to {frames[-1]}"
                    raise changed_atoms_error(where, _CONSTANT_ELEMENTS[name])
            if with_positions and values["position"].shape != values["velocity"].shape:
                raise InputError("the positions and the velocities differ in their number")
            if "box/edges" in elements:
                edges = elements["box/edges"].at(self._samples["box/edges"][frames])
                is_diagonal = edges.ndim == 2
                values["box/edges"] = (
                    edges[:, None] * np.eye(edges.shape[1]) if is_diagonal else edges
                )
            for name in {"position", "velocity", "box/edges"} & values.keys():
                values[name] = np.multiply(
                    values[name], self._unit_sizes.get(name, 1), dtype=np.float64
                )
            return RawFrames(
                positions=values.get("position"),
                velocities=values["velocity"],
                boxes=values.get("box/edges"),
                images=values.get("image"),
            )

        usable = self._usable_frames
        names = ["velocity", "species", "mass"]
        if with_positions:
            has_images = "image" in self._samples and (self._samples["image"][usable] >= 0).all()
            names += ["position", "image"] if has_images else ["position"]
        with self._open() as (_, elements):
            first = self._values(elements, usable[:1], "species", "mass")
            yield load
