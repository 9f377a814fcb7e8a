"""The VACF and the mean square displacement out to long times, by a multiple-tau correlator.

Level l keeps the last 32 of every 2^l-th frame, and supplies the lags 16 to 31 times 2^l; level 0
supplies 0 to 31. So memory grows with the logarithm of the length of a run. A level correlates the
exact positions, and the velocities averaged over its 2^l frames.

Ramirez, Sukumaran, Vorselaars and Likhtman, J. Chem. Phys. 133, 154103 (2010).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._model.arrays import Array
from .._model.blocks import BlockStore
from .._model.transport import Transport, TransportSums, transport_from
from .layout import Layout
from .native import Single, lagged_sums
from .neighbours import Indices

_POINTS = 32
_GROUPS = 16  # of the particles of a species, for the error bars
_FOLLOWED = 4096  # particles of a species at most; more would cost memory and gain little


@dataclass
class _Level:
    """Samples [sample, 2, column] of the displacement and of the running sum of the velocity."""

    recent: Array
    # In a piece that starts within a run, the first samples lack their past. They wait here, with
    # their frames, until the piece is joined to the one before it.
    head: Array
    head_frames: Indices


class MultiTau:
    """Correlates the frames `own` of a run. Pieces of one run are put together by `join`."""

    def __init__(self, layout: Layout, run: int, own: range) -> None:
        self._layout, self.run, self._own = layout, run, own
        self._rows, sizes = _followed(layout)
        self._bounds = np.r_[0, np.cumsum(np.concatenate(sizes))] * len(layout.periodic)
        self._levels: list[_Level] = []
        self._total = np.zeros((2, self._bounds[-1]))  # from the frame before `own` to the last
        self._previous: tuple[Array, Single, Array] | None = None

    def add(
        self, first: int, fractions: Array, velocities: Single, boxes: Array, store: BlockStore
    ) -> None:
        """Take frames from `first` on. The frame before `own`, if there is one, must be given."""
        if len(self._rows) < self._layout.particles:
            fractions, velocities = fractions[:, self._rows], velocities[:, self._rows]
        moves = self._moves(fractions, velocities, boxes)
        part = slice(max(self._own.start - first, 0), max(self._own.stop - first, 0))
        frames = np.arange(first, first + len(boxes))[part]
        if not frames.size:
            return
        samples = np.stack([moves[part], velocities[part]], axis=1).reshape(frames.size, 2, -1)
        for sample in samples:  # np.cumsum is several times slower along a first axis
            self._total += sample
            sample[:] = self._total
        store.split(self.run, range(frames[0], frames[-1] + 1))  # so that its blocks are final
        level = 0
        while frames.size:
            self._extend(level, samples, frames, store)
            level += 1
            kept = slice(int((frames[0] + 1) % (1 << level) > 0), None, 2)
            samples, frames = samples[kept], frames[kept]

    def join(self, later: "MultiTau", store: BlockStore) -> None:
        """Append the piece that follows this one, and sum the lags that reach across the joint."""
        for level, theirs in enumerate(later._levels):
            self._extend(level, theirs.head + self._total, theirs.head_frames, store)
            if len(theirs.head) == _POINTS:
                self._levels[level].recent = theirs.recent + self._total
        self._total = self._total + later._total

    def _moves(self, fractions: Array, velocities: Single, boxes: Array) -> Array:
        """The displacement [frame, particle, xyz] from the frame before, wrapped or not.

        What the box's own change carries a particle along is left out. Under a barostat it would
        grow with the distance from the origin.
        """
        layout = self._layout
        old, speeds, old_box = self._previous or (fractions[:1], velocities[:1], boxes[:1])
        self._previous = (fractions[-1:].copy(), velocities[-1:].copy(), boxes[-1:].copy())
        if not layout.has_positions:
            speeds = np.concatenate([speeds, velocities])
            return layout.dt / 2 * (speeds[:-1].astype(np.float64) + speeds[1:])
        old = np.concatenate([old, fractions[:-1]])
        steps = fractions - old
        if layout.periodic.all():
            steps -= np.rint(steps)
            return steps @ boxes
        # Along an open direction the box only encloses the particles, and carries none along.
        growth = np.diff(np.concatenate([old_box, boxes]), axis=0)
        return (steps - np.rint(steps) * layout.periodic) @ boxes + old * ~layout.periodic @ growth

    def _extend(self, number: int, samples: Array, frames: Indices, store: BlockStore) -> None:
        if number == len(self._levels):
            # At the start of a run, the running sum before the first frame is known to be 0.
            start = np.zeros((int(self._own.start == 0), *self._total.shape))
            self._levels.append(_Level(start, start[:0], np.zeros(0, dtype=np.intp)))
        level = self._levels[number]
        series = np.concatenate([level.recent, samples])
        level.recent = series[-_POINTS:].copy()
        if self._own.start and (waiting := _POINTS - len(level.head)):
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
                f"vacf {number}": products / (4**number * len(self._layout.periodic)),
                f"msd {number}": squares,
                f"origins {number}": np.clip(ends.stop - 1 - np.array(lags), 0, len(ends)) * 1.0,
                "frames": np.array(float(len(ends) if number == 0 else 0)),
            }
            store.add(self.run, int(frames[begin]), sums)


def transport_of(layout: Layout, store: BlockStore, longest: int) -> list[Transport]:
    """The result for each species, out to half of the `longest` run's frames, or to tmax."""
    run, sums = store.stacked(fold_tails=True)
    levels = range(sum(name.startswith("msd") for name in sums))
    lags = np.concatenate([np.array(_lags(level)) << level for level in levels])
    vacf, msd, origins = (
        np.concatenate([sums[f"{name} {level}"] for level in levels], axis=-1)
        for name in ("vacf", "msd", "origins")
    )
    kept = (lags <= max(longest // 2, layout.span)) & origins.any(axis=0)
    results, first = [], 0
    for sizes in _followed(layout)[1]:
        groups = slice(first, first := first + len(sizes))
        own = TransportSums(
            run=run.astype(np.float64),
            duration=sums["frames"] * layout.dt,
            sizes=sizes.astype(np.float64),
            origins=origins[:, kept],
            vacf=vacf[:, groups, kept],
            msd=msd[:, groups, kept],
        )
        results.append(transport_from(lags[kept] * layout.dt, own, len(layout.periodic)))
    return results


def _lags(level: int) -> range:
    return range(_POINTS // 2 if level else 0, _POINTS)


def _followed(layout: Layout) -> tuple[Indices, list[Indices]]:
    """The rows of the particles that are followed, and for each species the sizes of its groups."""
    rows, sizes = [], []
    for first, count in zip(layout.bounds, layout.species.counts, strict=False):
        taken = min(count, _FOLLOWED)
        # Steps of the golden ratio pick evenly, and do not fall in with the period of a molecule.
        order = np.argsort(np.arange(count) * (5**0.5 - 1) / 2 % 1)
        rows.append(first + np.sort(order[:taken]))
        groups = min(taken, _GROUPS)
        sizes.append(np.diff(np.arange(groups + 1) * taken // groups))
    return np.concatenate(rows), sizes
