"""Sums over blocks of time, and the means and error bars that follow from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._model.numbers import Array

MAX_BLOCKS = 100
ENOUGH_BLOCKS = 8
_RUN_BITS = 40  # a block's key is (run << _RUN_BITS) + its index in the run
_FEW_DEGREES = 4  # a variance with fewer degrees of freedom borrows from the other bins


@dataclass(frozen=True, eq=False)
class BlockSums:
    """Named sums [block, ...] in the order of runs and time. `run` [block] numbers the runs."""

    run: NDArray[np.int64]
    sums: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.sums[name]

    def part(self, *index: int | slice) -> "BlockSums":
        """Those of one species or pair of species."""
        where = (slice(None), *index)
        return BlockSums(self.run, {name: sums[where] for name, sums in self.sums.items()})

    def thinned(self, names: Iterable[str], every: int) -> "BlockSums":
        """With every `every`-th lag of the named sums."""
        return BlockSums(self.run, {**self.sums, **{n: self[n][..., ::every] for n in names}})

    def weighted(self, weights: Array) -> "BlockSums":
        """Each block times its weight. Those of weight 0 are left out."""
        kept = weights > 0
        sums = {name: (sums[kept].T * weights[kept]).T for name, sums in self.sums.items()}
        return BlockSums(self.run[kept], sums)


class BlockStore:
    """Named sums per block of `length` frames.

    The length doubles when there are more than `most` blocks, and up to `wanted` once there are
    enough. The final blocks depend only on which frames were added, not on their order or on how
    they were shared among stores. Beyond `most` runs, neighbouring runs share a block. A sum that
    a block never got is zero.
    """

    def __init__(self, length: int = 1, wanted: int = 1, most: int = MAX_BLOCKS) -> None:
        self._base, self._wanted, self._most = length, wanted, most
        self._level = 0
        self._sums: dict[int, dict[str, Array]] = {}

    def __len__(self) -> int:
        return len(self._sums)

    @property
    def length(self) -> int:
        return self._base << self._level

    def add(self, run: int, frame: int, sums: dict[str, Array]) -> None:
        """Add to the block that holds a frame of a run."""
        self._add(((run << _RUN_BITS) + frame // self._base) >> self._level, sums)
        while len(self) > self._most or (
            self.length < self._wanted and len({key >> 1 for key in self._sums}) >= ENOUGH_BLOCKS
        ):
            self._double()

    def split(self, run: int, frames: range) -> list[range]:
        """Open the blocks that hold some frames of a run, and cut the frames at their ends."""
        start = frames.start
        while start < frames.stop:
            self.add(run, start, {})
            start = (start // self.length + 1) * self.length
        inner = range((frames.start // self.length + 1) * self.length, frames.stop, self.length)
        return [range(*ends) for ends in pairwise([frames.start, *inner, frames.stop]) if frames]

    def absorb(self, other: "BlockStore") -> None:
        """Add all that another store with the same first length holds."""
        while self._level < other._level:
            self._double()
        for key, sums in other._sums.items():
            run, index = divmod(key << other._level, 1 << _RUN_BITS)
            self.add(run, index * self._base, sums)

    def stacked(self, *, fold_tails: bool = False) -> BlockSums:
        """With `fold_tails`, the short last block of a run joins the one before it."""
        keys = sorted(self._sums)
        run = np.array([key << self._level >> _RUN_BITS for key in keys], dtype=np.int64)
        blocks = [self._sums[key] for key in keys]
        first = np.ones(len(run), dtype=bool)
        if fold_tails:
            frames = np.array([block["frames"] for block in blocks])
            first[1:] = (np.diff(run) > 0) | (2 * frames[1:] >= self.length)
        sums: dict[str, Array] = {}
        for row, block in zip(np.cumsum(first) - 1, blocks, strict=True):
            for name, values in block.items():
                if name not in sums:
                    sums[name] = np.zeros((first.sum(), *np.shape(values)))
                sums[name][row] += values
        return BlockSums(run[first], sums)

    def _add(self, key: int, sums: dict[str, Array]) -> None:
        # Arrays are never changed in place, so stores may share them.
        old = self._sums.get(key, {})
        self._sums[key] = old | {k: old[k] + new if k in old else new for k, new in sums.items()}

    def _double(self) -> None:
        fine, self._sums = self._sums, {}
        self._level += 1
        for key in list(fine):
            self._add(key >> 1, fine.pop(key))


def join_blocks(parts: Iterable[BlockSums]) -> BlockSums:
    """The blocks of independent measurements as one set, with the runs numbered anew."""
    store, run = BlockStore(), -1
    for part in parts:
        for label in np.unique(part.run):
            run += 1
            for index, block in enumerate(np.flatnonzero(part.run == label)):
                store.add(run, index, {name: sums[block] for name, sums in part.sums.items()})
    return store.stacked()


def mean_and_error(sums: Array, counts: Array) -> tuple[Array, Array]:
    """Means [bin, t] of sums [block, bin, t] over counts [block, bin]; errors, NaN if unknown."""
    total = counts.sum(axis=0)
    filled = total > 0
    mean, error = np.zeros(sums.shape[1:]), np.full(sums.shape[1:], np.nan)
    sums, counts, total = sums[:, filled], counts[:, filled], total[filled, None]
    mean[filled] = sums.sum(axis=0) / total
    # For blocks whose variance grows with their count n_b, with shares p_b = n_b / n:
    # E[sum_b (S_b - n_b mean)^2] = n^2 Var(mean) (1 - sum_b p_b^2).
    scatter = ((sums - counts[..., None] * mean[filled]) ** 2).sum(axis=0) / total**2
    effective = total**2 / (counts**2).sum(axis=0)[:, None]
    degrees = np.maximum(effective - 1, 0)
    if degrees.sum() > 1e-6:
        # A bin seen in few blocks can scatter little by chance. It takes the missing degrees of
        # freedom from all bins together, with Var(mean) ~ 1 / n.
        typical = (scatter * effective * total).sum(axis=0) / degrees.sum() / total
        borrowed = np.maximum(_FEW_DEGREES - degrees, 0)
        error[filled] = np.sqrt((scatter * effective + borrowed * typical) / (degrees + borrowed))
    return mean, error
