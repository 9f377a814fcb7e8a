"""The compiled inner loops of `native/`, called through ctypes. Its comments give the sums."""

import ctypes
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.configuration import widths
from .._model.numbers import Array, Flags, Indices, Single

HISTORY_PADDING = 64  # entries at the end of each row of a history, which vector loads may touch


@dataclass(frozen=True)
class Origins:
    """Time origins in a history of velocities [particle, xyz, frame]."""

    history: Single
    lags: int  # including t = 0
    frames: Indices  # [origin], along the last axis of the history
    forward: Flags  # [origin]: whether a whole window follows it
    backward: Flags  # [origin]: whether one precedes it

    def __getitem__(self, part: Flags) -> "Origins":
        return Origins(
            self.history, self.lags, self.frames[part], self.forward[part], self.backward[part]
        )

    @property
    def windows(self) -> float:
        """The number of time windows that start or end at these origins."""
        return float(self.forward.sum() + self.backward.sum())


@dataclass(frozen=True)
class Geometry:
    """Where the particles are in some frames."""

    fractions: Array  # [frame, particle, xyz], in units of the box's edges
    boxes: Array  # [frame, edge, xyz]
    periodic: Flags
    species: Indices  # [particle], rising


def pair_sums(origins: Origins, geometry: Geometry, edges: Array) -> tuple[Array, Array]:
    """Sums [a, b, bin, 4, lag] over ordered pairs of species, and their counts [a, b, bin].

    The four are the auto- and cross-correlation along the pair's axis, and both summed over xyz.
    """
    shape = (*[geometry.species[-1] + 1] * 2, len(edges) - 1)
    sums, counts = np.zeros((*shape, 4, origins.lags)), np.zeros(shape)
    bins = (float(edges[0]), float(edges[1] - edges[0]), len(edges) - 1)
    _call("pair_sums", _history(origins), _geometry(geometry), *bins, sums, counts)
    return sums, counts


def distance_histogram(geometry: Geometry, edges: Array) -> Indices:
    """The number of ordered pairs [a, b, bin], in bins that start at 0."""
    once = np.zeros((*[geometry.species[-1] + 1] * 2, len(edges) - 1), dtype=np.int64)
    _call("distance_histogram", _geometry(geometry), float(edges[1]), len(edges) - 1, once)
    return once + once.transpose(1, 0, 2)


def vacf_sums(origins: Origins, labels: Indices, count: int) -> Array:
    """Sums [label, lag] per Cartesian component, for particles with labels below `count`."""
    sums = np.zeros((count, origins.lags))
    _call("vacf_sums", _history(origins), _as(labels, np.int64), sums)
    return sums / origins.history.shape[1]


def lagged_sums(series: Array, samples: range, lags: range, bounds: Indices) -> tuple[Array, Array]:
    """Sums [group, lag] of velocity products and of squared displacements that end at `samples`.

    `series` [sample, 2, column] holds positions and running sums of velocities, and its first
    sample serves only as the start of the latter. The groups of columns lie between `bounds`.
    """
    products, squares = np.zeros((2, len(bounds) - 1, len(lags)))
    ranges = (samples.start, samples.stop, lags.start, len(lags))
    groups = (_as(bounds, np.int64), len(bounds) - 1)
    _call("lagged_sums", _as(series, np.float64), *ranges, *groups, products, squares)
    return products, squares


def particle_currents(
    fractions: Array, velocities: Single, bounds: Indices, indices: Indices, bases: Array
) -> NDArray[np.complex64]:
    """Sums of v exp(i k.x), [frame, species, wave, component], for species between `bounds`.

    `indices` [wave, edge] counts wavelengths, and `bases` is [wave, component, xyz].
    """
    frames, _, dimension = fractions.shape
    currents = np.zeros((frames, len(bounds) - 1, len(indices), dimension), dtype=np.complex64)
    particles = (_as(fractions, np.float64), _as(velocities, np.float32), frames, dimension)
    species = (_as(bounds, np.int64), len(bounds) - 1)
    waves = (_as(indices, np.int64), _as(bases, np.float32), len(indices))
    _call("particle_currents", *particles, *species, *waves, currents)
    return currents


@cache
def library() -> ctypes.CDLL:
    """The fastest build that this processor can run."""
    return load(builds()[-1])


def builds() -> list[str]:
    """Those that this processor can run, from the slowest to the fastest."""
    return ["portable", "avx2", "avx512"][: load("portable").widest_build() + 1]


def load(instruction_set: str) -> ctypes.CDLL:
    """One of the `builds`."""
    # Imported from a clone, the package has no build of its own: the installed one has.
    packages = [Path(__file__).parents[1], *(Path(folder, "pygld") for folder in sys.path)]
    paths = [package / "_lib" / f"correlation_{instruction_set}.so" for package in packages]
    path = next((path for path in paths if path.is_file()), paths[0])
    try:
        return ctypes.CDLL(str(path.absolute()))
    except OSError as error:
        raise InputError(
            f"cannot load {path} ({error}): install pygld again with pip, which compiles it"
        ) from None


def _as(values: Any, dtype: type) -> NDArray[Any]:
    return np.ascontiguousarray(values, dtype=dtype)


def _history(origins: Origins) -> tuple[Any, ...]:
    """The members of `struct History`."""
    history, sides = origins.history, (origins.forward, origins.backward)
    return (
        *(*history.shape, origins.lags, _as(history, np.float32)),
        *(len(origins.frames), _as(origins.frames, np.int64), *(_as(s, np.uint8) for s in sides)),
    )


def _geometry(geometry: Geometry) -> tuple[Any, ...]:
    """The members of `struct Geometry`."""
    cells = (geometry.fractions, geometry.boxes, widths(geometry.boxes))
    return (
        *(*geometry.fractions.shape, geometry.species[-1] + 1, _as(geometry.species, np.int64)),
        *(*(_as(values, np.float64) for values in cells), _as(geometry.periodic, np.uint8)),
    )


def _call(name: str, *arguments: Any) -> None:
    if getattr(library(), name)(*map(_to_c, arguments)):
        raise MemoryError(f"no memory is left for {name}")


def _to_c(value: Any) -> Any:
    """An array as a pointer, a tuple as a pointer to a struct, and a number as its 64-bit type."""
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, tuple):
        members = [_to_c(member) for member in value]
        return ctypes.byref(_struct(tuple(map(type, members)))(*members))
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)


@cache
def _struct(types: tuple[type, ...]) -> type[ctypes.Structure]:
    members = [(f"member{k}", kind) for k, kind in enumerate(types)]
    return type("Struct", (ctypes.Structure,), {"_fields_": members})
