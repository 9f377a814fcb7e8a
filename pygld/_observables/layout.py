"""What an observable is told of a measurement: its lags, bins and species, and its frames."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._model.configuration import Species
from .._model.molecules import Molecules
from .._model.numbers import Array, Flags, Indices, Single

if TYPE_CHECKING:
    from .base import Measurement


@dataclass(frozen=True)
class Grid:
    """Uniform bin edges of the pair correlations and of g(r). A single edge means no bins."""

    edges: Array
    rdf_edges: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """What all runs of one measurement share."""

    dt: float  # the time between frames
    span: int  # frames from t = 0 to tmax
    grid: Grid
    species: Species
    units: str
    periodic: Flags  # [xyz]
    box: Array  # a typical one, with its edge vectors as rows
    stride: int | None  # frames between the time origins of pairs; None for no pair correlations
    rdf_stride: int  # frames between the samples of g(r)
    has_positions: bool = True
    kinds: tuple[str, ...] = ()  # the atom types that one species pools, to compare their VACFs
    like: "Measurement | None" = None  # the target with which the result will be compared
    molecules: Molecules | None = None  # if bonds join the particles
    term_ranges: Array | None = None  # [type, 2]: those of the bins of their bonded terms

    @cached_property
    def sorted_molecules(self) -> Molecules:
        """With the particles in the order of a `FrameBatch`."""
        assert self.molecules is not None
        return self.molecules.sorted_by_species()

    @property
    def particles(self) -> int:
        return len(self.species.index)

    @property
    def dimension(self) -> int:
        return len(self.periodic)

    @property
    def bins(self) -> int:
        return len(self.grid.edges) - 1

    @property
    def bounds(self) -> Indices:
        """Where each species starts among the sorted particles, and where the last ends."""
        return np.r_[0, np.cumsum(self.species.counts)]


@dataclass(frozen=True, eq=False)
class FrameBatch:
    """Consecutive frames of a run from the frame `first` on, with particles sorted by species."""

    first: int
    fractions: Array  # positions [frame, particle, xyz], in units of the box's edges
    velocities: Single
    boxes: Array  # [frame, edge, xyz]
    thermo: Mapping[str, Array] = field(default_factory=dict)  # [frame], by LAMMPS's keyword

    def __len__(self) -> int:
        return len(self.boxes)
