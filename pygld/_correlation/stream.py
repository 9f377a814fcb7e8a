"""One run as a stream: keep the frames that a time window needs, and sum up the rest."""

import numpy as np

from .._model.arrays import Array
from .._model.blocks import BlockStore
from .._model.numbers import ball_volume
from .current_sums import CurrentSums
from .layout import Layout, Tally
from .multi_tau import MultiTau
from .native import (
    HISTORY_PADDING,
    Geometry,
    Origins,
    Single,
    distance_histogram,
    pair_sums,
    vacf_sums,
)
from .neighbours import Indices


class RunStream:
    """Takes the frames of a run in order, and adds their sums to `tally`.

    `species` [particle] and `kinds` [particle] count along the layout's names. To share a run, a
    stream sums only the frames `own`. It must then get those that `needed_frames` names, and the
    `multi_tau` of the run's streams must be joined.
    """

    def __init__(
        self,
        layout: Layout,
        tally: Tally,
        run: int,
        species: Indices,
        kinds: Indices | None = None,
        own: range = range(2**62),
    ) -> None:
        self._tally, order = tally, np.argsort(species, kind="stable")
        self._order = order if (np.diff(species) < 0).any() else slice(None)
        self.end = needed_frames(layout, own).start  # the next frame
        shape = (layout.chunk, layout.particles, len(layout.periodic))
        self._positions, self._velocities = np.empty(shape), np.empty(shape, dtype=np.float32)
        self._boxes, self._waiting = np.empty((shape[0], shape[2], shape[2])), 0
        sorted_kinds = kinds[order] if kinds is not None and layout.kinds else None
        self._windows = _Windows(layout, run, species[order], sorted_kinds, own, self.end)
        self.multi_tau = MultiTau(layout, run, own) if layout.transport else None
        self._currents = CurrentSums(layout, layout.waves, run, own) if layout.waves else None

    def add(self, positions: Array, velocities: Array, boxes: Array) -> None:
        """Take frames: [frame, particle, xyz] twice, and [frame, xyz, xyz]."""
        done = 0
        while count := min(len(boxes) - done, len(self._boxes) - self._waiting):
            source, rows = slice(done, done + count), slice(self._waiting, self._waiting + count)
            self._positions[rows] = positions[source, self._order]
            self._velocities[rows] = velocities[source, self._order]
            self._boxes[rows] = boxes[source]
            done, self._waiting, self.end = source.stop, rows.stop, self.end + count
            if self._waiting == len(self._boxes):
                self._flush()

    def finish(self) -> None:
        """End the run, and add all that is still due to the tally."""
        self._flush()
        self._windows.sum_rest(self._tally.pairs)

    def preview(self, into: Tally) -> None:
        """Fill an empty tally with what this one would hold if the run ended here."""
        self._flush()
        into.absorb(self._tally)
        self._windows.sum_rest(into.pairs)

    def _flush(self) -> None:
        if not (count := self._waiting):
            return
        first, self._waiting, tally = self.end - count, 0, self._tally
        velocities, boxes = self._velocities[:count], self._boxes[:count]
        fractions = self._positions[:count] @ np.linalg.inv(boxes)
        self._windows.add(fractions, velocities, boxes, tally.pairs)
        if self.multi_tau:
            self.multi_tau.add(first, fractions, velocities, boxes, tally.transport)
        if self._currents:
            self._currents.add(first, fractions, velocities, tally.currents)


def needed_frames(layout: Layout, own: range) -> range:
    """The frames that the sums of the frames `own` depend on, if the run goes on beyond them."""
    return range(max(own.start - max(layout.span, layout.current_span), 0), own.stop + layout.span)


class _Windows:
    """The sums within tmax of each time origin: the VACF, the pair correlations and g(r)."""

    def __init__(
        self,
        layout: Layout,
        run: int,
        species: Indices,
        kinds: Indices | None,
        own: range,
        first: int,
    ) -> None:
        self._layout, self._run, self._own = layout, run, own
        self._species, self._kinds = species, kinds
        self._capacity = 2 * layout.span + layout.batch
        shape = (layout.particles, len(layout.periodic), self._capacity + HISTORY_PADDING)
        self._history = np.zeros(shape, dtype=np.float32)
        self._geometry: dict[int, tuple[Array, Array]] = {}  # of the origins that are still due
        self._due = own.start  # the first origin that is not summed yet
        self._first = self._end = first  # the history's first frame, and the next one to come

    def add(self, fractions: Array, velocities: Single, boxes: Array, store: BlockStore) -> None:
        layout, done = self._layout, 0
        for k, frame in enumerate(range(self._end, self._end + len(boxes))):
            if frame in self._own and (
                frame % layout.rdf_stride == 0 or (layout.stride and frame % layout.stride == 0)
            ):
                self._geometry[frame] = fractions[k].copy(), boxes[k].copy()
        while done < len(boxes):
            row = self._end - self._first
            count = min(len(boxes) - done, self._capacity - row)
            self._history[..., row : row + count] = velocities[done : done + count].transpose(
                1, 2, 0
            )
            self._end, done = self._end + count, done + count
            if row + count == self._capacity:
                self._advance(self._end - layout.span, store)

    def sum_rest(self, store: BlockStore) -> None:
        """Add the origins that are still due to a store, as if the run ended here."""
        self._sum_until(self._end, store)

    def _advance(self, stop: int, store: BlockStore) -> None:
        self._sum_until(stop, store)
        self._geometry = {frame: kept for frame, kept in self._geometry.items() if frame >= stop}
        kept = 2 * self._layout.span
        for first in range(0, len(self._history), 256):  # in parts, as numpy copies what overlaps
            rows = self._history[first : first + 256]
            rows[..., :kept] = rows[..., self._capacity - kept : self._capacity]
        self._due, self._first = max(stop, self._due), self._end - kept

    def _sum_until(self, stop: int, store: BlockStore) -> None:
        start, stop = self._due, min(stop, self._own.stop)
        while start < stop:
            until = min((start // store.length + 1) * store.length, stop)
            store.add(self._run, start, self._sums(np.arange(start, until)))
            start = until

    def _sums(self, frames: Indices) -> dict[str, Array]:
        layout, rows = self._layout, frames - self._first
        forward, backward = frames + layout.span < self._end, frames >= layout.span
        origins = Origins(self._history, layout.span + 1, rows, forward, backward)
        velocities, starts = self._history[..., rows[0] : rows[-1] + 1], layout.bounds[:-1]
        squares = np.einsum("pxf,pxf->px", velocities, velocities)
        sums = {
            "vacf": vacf_sums(origins, self._species, len(starts)),
            "windows": np.array(origins.windows),
            "frames": np.array(float(len(frames))),
            "drift": np.add.reduceat(np.einsum("pxf->px", velocities), starts, dtype=np.float64),
            "squares": np.add.reduceat(squares, starts, dtype=np.float64),
        }
        if self._kinds is not None:
            sums["kinds"] = vacf_sums(origins, self._kinds, len(layout.kinds))
            sums["kind_counts"] = origins.windows * np.bincount(self._kinds)
        if layout.stride and (chosen := frames % layout.stride == 0).any():
            geometry = self._stack(frames[chosen])
            sums["pairs"], sums["counts"] = pair_sums(origins[chosen], geometry, layout.grid.edges)
            if layout.stride > 1:
                sums["thinned"] = vacf_sums(origins[chosen], self._species, len(starts))
                sums["thinned_windows"] = np.array(origins[chosen].windows)
        if (sampled := frames[frames % layout.rdf_stride == 0]).size:
            sums |= self._structure(sampled)
        return sums

    def _stack(self, frames: Indices) -> Geometry:
        fractions, boxes = zip(*(self._geometry[frame] for frame in frames.tolist()), strict=True)
        return Geometry(np.array(fractions), np.array(boxes), self._layout.periodic, self._species)

    def _structure(self, frames: Indices) -> dict[str, Array]:
        """Sums over some frames of g(r) [a, b, bin], of the box and of the densities.

        A Boltzmann inversion is chaotic, so its result for a seed depends on the last bit of g(r),
        and with that on the order of these operations and of the blocks' additions.
        """
        edges, counts = self._layout.grid.rdf_edges, np.array(self._layout.species.counts)
        boxes = np.array([self._geometry[frame][1] for frame in frames.tolist()])
        volumes = np.abs(np.linalg.det(boxes))
        found = np.zeros((len(counts), len(counts), len(edges) - 1))
        for k, volume in enumerate(volumes if found.size else ()):
            found += distance_histogram(self._stack(frames[k : k + 1]), edges) * volume
        pairs = np.maximum(np.outer(counts, counts) - np.diag(counts), 1)
        return {
            "rdf": found / np.diff(ball_volume(edges, boxes.shape[1])) / pairs[..., None],
            "rdf_counts": np.array(float(len(frames))),
            "box": boxes.sum(axis=0),
            "density": (counts[:, None] / volumes).sum(axis=1),
        }
