"""The observables that are summed within tmax of a time origin, in common blocks of time.

The VACF, the pair correlations and g(r) share one history of velocities, and one set of blocks, so
that `Correlations.reweighted` can resample them together.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from .._errors import InputError
from .._model.numbers import Array, Indices
from .base import Measurement, Observable
from .blocks import BlockSums, join_blocks
from .layout import Layout
from .native import Geometry, Origins


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive time origins of one block, with the velocities within tmax of them.

    `geometry` gives the positions in some of the `frames`: in every `layout.stride`-th, and in
    every `layout.rdf_stride`-th.
    """

    layout: Layout
    frames: Indices
    origins: Origins
    species: Indices  # [particle], rising
    geometry: Callable[[Indices], Geometry]


class _InBlocks(Protocol):
    @property
    def blocks(self) -> BlockSums | None: ...


Blocked = TypeVar("Blocked", bound=_InBlocks)


class WindowObservable(Observable[Blocked]):
    """Its data keep their sums by block of time, and `estimate` turns these into means."""

    @abstractmethod
    def window_sums(self, window: Window) -> dict[str, Array]:
        """What these time origins add to the sums of their block."""

    @abstractmethod
    def estimate(self, like: Blocked, blocks: BlockSums, known: Measurement) -> Blocked:
        """Means and error bars from other blocks, on the bins of `like`."""

    def accumulator(self, layout: Layout, run: int, piece: range) -> None:
        """It needs none: the estimator calls `window_sums`."""

    def pooled(self, parts: Sequence[Blocked], known: Measurement) -> Blocked:
        return self.estimate(parts[0], join_blocks(map(required_blocks, parts)), known)


def required_blocks(data: _InBlocks) -> BlockSums:
    if data.blocks is None:
        raise InputError("these correlations hold no blocks: measure them with pygld correlate")
    return data.blocks


def stacked_field(views: Sequence[Sequence[Any]], name: str) -> Array:
    """A field of the `Correlations` [a][b] as one array [a, b, ...]."""
    return np.array([[getattr(view, name) for view in row] for row in views])


def stacked_blocks(views: Sequence[Sequence[Any]], names: Sequence[str]) -> BlockSums | None:
    """Some sums in the blocks of the `Correlations` [a][b], as [block, a, b, ...]."""
    blocks = [[view.blocks for view in row] for row in views]
    first = blocks[0][0]
    if any(b is None or not np.array_equal(b.run, first.run) for row in blocks for b in row):
        return None
    return BlockSums(first.run, {n: np.moveaxis(stacked_field(blocks, n), 2, 0) for n in names})
