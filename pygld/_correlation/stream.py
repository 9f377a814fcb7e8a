"""One run as a stream: keep the frames that a time window needs, and sum up the rest."""

from dataclasses import dataclass

import numpy as np

from .._model.arrays import Array
from .._model.blocks import PAIR_CORRELATIONS, BlockStore
from .._model.numbers import ball_volume
from .grid import Grid
from .neighbours import Flags, Indices, NeighbourList, distances, half_width
from .pair_sums import Origins, pair_sums

# The length of a block in units of tmax. Blocks of length B share the windows that cross their
# ends, which hides a part t / 3B of the variance at the lag t.
BLOCK_SPANS = 4
_BATCH = 200_000  # particles x frames that are worth the overhead of one pass


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What all runs of one measurement share."""

    dt: float
    span: int  # frames from t = 0 to tmax
    stride: int
    grid: Grid
    particles: int
    periodic: Flags  # [xyz]

    @property
    def rdf_stride(self) -> int:
        """Particles move little within tmax, so g(r) gains nothing from every frame."""
        return max(self.span // 2, 1)

    def new_store(self) -> BlockStore:
        return BlockStore(self.span, BLOCK_SPANS * self.span)

    def box_fault(self, boxes: Array) -> tuple[int, str] | None:
        """The first of boxes [frame, xyz, xyz] in which a pair could be in range twice, and why."""
        half = half_width(boxes, self.periodic)
        for name, edges in (("rmax", self.grid.edges), ("rdf_rmax", self.grid.rdf_edges)):
            if (small := edges[-1] > half * (1 + 1e-9)).any():
                return int(np.argmax(small)), (
                    f"{name} = {edges[-1]:g} is beyond half the box, {half[small][0]:g}: "
                    f"give a smaller {name}, or simulate a larger box"
                )
        return None


class RunStream:
    """Takes the frames of a run in order, and adds the sums of each time origin to `store`.

    To share a run, a stream takes only the origins in `own`. It must then get the frames from
    `self.end` on, up to `span` frames beyond `own` or the end of the run.
    """

    def __init__(
        self, layout: Layout, store: BlockStore, run: int, own: range = range(2**62)
    ) -> None:
        self._layout, self._store, self._run, self._own = layout, store, run, own
        batch = max(min(_BATCH // layout.particles, 1024), layout.span // 2, 1)
        shape = (2 * layout.span + batch, len(layout.periodic), layout.particles)
        self._history = np.empty(shape, dtype=np.float32)
        self._geometry: dict[int, tuple[Array, Array]] = {}  # of the origins that are still due
        grid, periodic = layout.grid, layout.periodic
        self._neighbours = NeighbourList(grid.edges[-1], periodic, ordered=True)
        self._rdf_neighbours = NeighbourList(grid.rdf_edges[-1], periodic, ordered=False)
        self._due = own.start  # the first origin that is not summed yet
        self._first = max(own.start - layout.span, 0)  # the frame in row 0 of the history
        self.end = self._first  # the next frame

    def add(self, positions: Array, velocities: Array, boxes: Array) -> None:
        """Take frames: [frame, particle, xyz] twice, and [frame, xyz, xyz]."""
        layout, done = self._layout, 0
        while done < len(boxes):
            row = self.end - self._first
            count = min(len(boxes) - done, len(self._history) - row)
            self._history[row : row + count] = velocities[done : done + count].transpose(0, 2, 1)
            wanted = [
                frame
                for frame in range(self.end, self.end + count)
                if frame in self._own and self._needs_geometry(frame)
            ]
            if wanted:
                chosen = np.array(wanted) + (done - self.end)
                cells = boxes[chosen]
                fractions = np.linalg.inv(cells).mT @ positions[chosen].mT
                self._geometry.update(zip(wanted, zip(fractions, cells, strict=True), strict=True))
            self.end, done = self.end + count, done + count
            if row + count == len(self._history):
                self._advance(self.end - layout.span)

    def finish(self, store: BlockStore) -> None:
        """Add the origins that are still due to a store, as if the run ended here."""
        self._sum_until(self.end, store)

    def _needs_geometry(self, frame: int) -> bool:
        layout = self._layout
        return frame % layout.rdf_stride == 0 or (
            frame % layout.stride == 0 and len(layout.grid.edges) > 1
        )

    def _advance(self, stop: int) -> None:
        self._sum_until(stop, self._store)
        self._geometry = {frame: kept for frame, kept in self._geometry.items() if frame >= stop}
        kept = 2 * self._layout.span
        self._history[:kept] = self._history[-kept:]
        self._due, self._first = stop, self.end - kept

    def _sum_until(self, stop: int, store: BlockStore) -> None:
        start, stop = self._due, min(stop, self._own.stop)
        while start < stop:
            until = min((start // store.length + 1) * store.length, stop)
            store.add(self._run, start, self._sums(np.arange(start, until)))
            start = until

    def _sums(self, frames: Indices) -> dict[str, Array]:
        layout = self._layout
        bins, lags = len(layout.grid.edges) - 1, layout.span + 1
        pairs, counts = np.zeros((4, bins, lags)), np.zeros(bins)
        forward, backward = frames + layout.span < self.end, frames >= layout.span
        chosen = frames % layout.stride == 0
        if bins and chosen.any():
            origins = Origins(
                frames[chosen] - self._first,
                *self._stack(frames[chosen]),
                forward[chosen],
                backward[chosen],
            )
            pairs, counts = pair_sums(
                self._history, origins, self._neighbours, layout.grid.edges, lags
            )
        rows = self._history[frames[0] - self._first : frames[-1] - self._first + 1]
        vacfs = self._vacf_per_origin(frames - self._first, forward, backward)
        windows = layout.particles * (forward.astype(np.float64) + backward)
        return {
            **dict(zip(PAIR_CORRELATIONS, pairs, strict=True)),
            "counts": counts,
            "vacf": vacfs.sum(axis=0),
            "vacf_counts": np.array(windows.sum()),
            "thinned": vacfs[chosen].sum(axis=0),
            "thinned_counts": np.array(windows[chosen].sum()),
            "frames": np.array(float(len(frames))),
            "drift": np.einsum("fxp->fx", rows).sum(axis=0, dtype=np.float64) / layout.particles,
            "squares": np.einsum("fxp,fxp->fx", rows, rows).sum(axis=0, dtype=np.float64),
            **self._structure(frames[frames % layout.rdf_stride == 0]),
        }

    def _vacf_per_origin(self, rows: Indices, forward: Flags, backward: Flags) -> Array:
        """Sums [origin, t], whatever the stride: the diagonals of a Gram matrix of frames."""
        span, dimension = self._layout.span, len(self._layout.periodic)
        flat = self._history[: self.end - self._first].reshape(self.end - self._first, -1)
        lags, total = np.arange(span + 1), np.zeros((len(rows), span + 1))
        for start in range(0, len(rows), 64):
            part = slice(start, start + 64)
            low = max(rows[part][0] - span, 0)
            near, own = flat[low : rows[part][-1] + span + 1], rows[part] - low
            gram = np.zeros((len(own), len(near)))
            for column in range(0, flat.shape[1], 1024):
                values = near[:, column : column + 1024]
                gram += values[own[0] : own[-1] + 1] @ values.T
            for side, sign in ((forward, 1), (backward, -1)):
                origin = np.flatnonzero(side[part])[:, None]
                total[start + origin[:, 0]] += gram[origin, own[origin] + sign * lags]
        return total / dimension

    def _stack(self, frames: Indices) -> tuple[Array, Array]:
        """Fractional positions [frame, xyz, particle] and boxes."""
        dimension, count = len(self._layout.periodic), len(frames)
        kept = [self._geometry[frame] for frame in frames.tolist()]
        return (
            np.reshape([x for x, _ in kept], (count, dimension, self._layout.particles)),
            np.reshape([box for _, box in kept], (count, dimension, dimension)),
        )

    def _structure(self, frames: Indices) -> dict[str, Array]:
        """Sums of g(r), the box and the density over some frames."""
        layout, (fractions, boxes) = self._layout, self._stack(frames)
        edges, volumes = layout.grid.rdf_edges, np.abs(np.linalg.det(boxes))
        shells = np.diff(ball_volume(edges, len(layout.periodic)))
        rdf = np.zeros(len(shells))
        for stretch, pairs in self._rdf_neighbours.stretches(fractions, boxes) if rdf.size else ():
            for k in range(stretch.start, stretch.stop):
                lengths = distances(fractions[k], boxes[k], layout.periodic, pairs, edges[-1])
                found = np.bincount((lengths / edges[1]).astype(np.intp), minlength=rdf.size)
                rdf += found[: rdf.size] * volumes[k]
        return {
            "rdf": rdf / shells / max(layout.particles * (layout.particles - 1) / 2, 1),
            "rdf_counts": np.array(float(len(frames))),
            "box": boxes.sum(axis=0),
            "density": (layout.particles / volumes).sum(),
        }
