"""Mean square displacements out to long times, by a multiple-tau correlator.

The method is that of Ramirez, Sukumaran, Vorselaars and Likhtman, J. Chem. Phys. 133, 154103
(2010). Level l keeps the last 32 of every 2^l-th frame, and supplies the lags 16 to 31 times 2^l;
level 0 supplies 0 to 31. So memory grows with the logarithm of the length of a run. A level
correlates the exact positions, and the velocities averaged over its 2^l frames.
"""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._model.numbers import Array, Indices, Single
from .base import Accumulator
from .blocks import BlockStore, BlockSums
from .layout import FrameBatch
from .native import lagged_sums

_POINTS = 32


@dataclass
class _Level:
    """Samples [sample, 2, column] of the displacement and of the running sum of the velocity."""

    recent: Array
    # In a piece that starts within a run, the first samples lack their past. They wait here, with
    # their frames, until the piece is joined to the one before it.
    head: Array
    head_frames: Indices


class MultiTau(Accumulator):
    """Correlates the frames `piece` of a run. Pieces of one run are put together by `join`.

    The walkers have this `dimension`, and are summed in consecutive groups of these `sizes`.
    """

    def __init__(self, run: int, piece: range, sizes: Indices, dimension: int) -> None:
        self._run, self._piece, self._dimension = run, piece, dimension
        self._bounds = np.r_[0, np.cumsum(sizes)] * dimension
        self._levels: list[_Level] = []
        self._total = np.zeros((2, self._bounds[-1]))  # from the frame before `piece` to the last

    @abstractmethod
    def motion(self, batch: FrameBatch) -> tuple[Array, Single]:
        """The displacements from the frame before, and the velocities: [frame, walker, xyz]."""

    def add(self, batch: FrameBatch, store: BlockStore) -> None:
        first, (moves, velocities) = batch.first, self.motion(batch)
        part = slice(max(self._piece.start - first, 0), max(self._piece.stop - first, 0))
        frames = np.arange(first, first + len(batch))[part]
        if not frames.size:
            return
        samples = np.stack([moves[part], velocities[part]], axis=1).reshape(frames.size, 2, -1)
        for sample in samples:  # np.cumsum is several times slower along a first axis
            sample += self._total
            self._total = sample
        self._total = self._total.copy()
        store.split(self._run, range(frames[0], frames[-1] + 1))  # so that its blocks are final
        level = 0
        while frames.size:
            self._extend(level, samples, frames, store)
            level += 1
            kept = slice(int((frames[0] + 1) % (1 << level) > 0), None, 2)
            samples, frames = samples[kept], frames[kept]

    def join(self, later: "MultiTau", store: BlockStore) -> None:
        """Append the piece that follows this one, and sum the lags that reach across the joint."""
        for level, following in enumerate(later._levels):
            self._extend(level, following.head + self._total, following.head_frames, store)
            if len(following.head) == _POINTS:
                self._levels[level].recent = following.recent + self._total
        self._total = self._total + later._total

    def _extend(self, number: int, samples: Array, frames: Indices, store: BlockStore) -> None:
        if number == len(self._levels):
            # At the start of a run, the running sum before the first frame is known to be 0.
            start = np.zeros((int(self._piece.start == 0), *self._total.shape))
            self._levels.append(_Level(start, start[:0], np.zeros(0, dtype=np.intp)))
        level = self._levels[number]
        series = np.concatenate([level.recent, samples])
        level.recent = series[-_POINTS:].copy()
        if self._piece.start and (waiting := _POINTS - len(level.head)):
            level.head = np.concatenate([level.head, samples[:waiting]])
            level.head_frames = np.r_[level.head_frames, frames[:waiting]]
            frames = frames[waiting:]
        lags = _lags(number)
        if not frames.size or len(series) - 1 <= lags.start:
            return
        offset = len(series) - len(frames)
        blocks = frames // store.length
        cuts = np.flatnonzero(np.r_[True, np.diff(blocks) > 0, True])
        for begin, end in pairwise(cuts):
            ends = range(offset + begin, offset + end)
            products, squares = lagged_sums(series, ends, lags, self._bounds)
            sums = {
                f"vacf {number}": products / (4**number * self._dimension),
                f"msd {number}": squares,
                f"origins {number}": np.clip(ends.stop - 1 - np.array(lags), 0, len(ends)) * 1.0,
                "frames": np.array(float(len(ends) if number == 0 else 0)),
            }
            store.add(self._run, int(frames[begin]), sums)


def _lags(level: int) -> range:
    return range(_POINTS // 2 if level else 0, _POINTS)


def spacing_of(lags: Indices) -> Array:
    """The frames between the time origins of each lag."""
    return 2 ** np.floor(np.log2(np.maximum(lags / (_POINTS // 2), 1)))


def by_lag(sums: BlockSums, span: int) -> tuple[Indices, Array, Array, Array]:
    """The lags in frames, the sums vacf and msd [block, group, lag], and the origins [block, lag].

    They reach to half of the longest run, or to `span`.
    """
    levels = range(sum(name.startswith("msd") for name in sums.sums))
    lags = np.concatenate([np.array(_lags(level)) << level for level in levels])
    vacf, msd, origins = (
        np.concatenate([sums[f"{name} {level}"] for level in levels], axis=-1)
        for name in ("vacf", "msd", "origins")
    )
    longest = int(np.bincount(sums.run, sums["frames"]).max())
    kept = (lags <= max(longest // 2, span)) & origins.any(axis=0)
    return lags[kept], vacf[..., kept], msd[..., kept], origins[:, kept]
