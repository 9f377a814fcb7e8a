"""One run as a stream: keep the frames that a time window needs, and sum up the rest."""

from dataclasses import dataclass

import numpy as np

from .blocks import PAIR_CORRELATIONS, Array, BlockStore
from .grid import Grid, ball_volume
from .neighbours import Flags, Indices, distances, half_width
from .pair_sums import Origins, pair_sums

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
        return BlockStore(self.span)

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
                fractions = (positions[chosen] @ np.linalg.inv(cells)).transpose(0, 2, 1)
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
            fractions, boxes = zip(*(self._geometry[k] for k in frames[chosen]), strict=True)
            origins = Origins(
                frames[chosen] - self._first,
                np.ascontiguousarray(fractions),
                np.array(boxes),
                forward[chosen],
                backward[chosen],
            )
            pairs, counts = pair_sums(
                self._history, origins, layout.periodic, layout.grid.edges, lags
            )
        rows = self._history[frames[0] - self._first : frames[-1] - self._first + 1]
        return {
            **dict(zip(PAIR_CORRELATIONS, pairs, strict=True)),
            "counts": counts,
            "vacf": self._vacf_sum(frames - self._first, forward, backward),
            "vacf_counts": np.array(layout.particles * float(forward.sum() + backward.sum())),
            "frames": np.array(float(len(frames))),
            "drift": rows.mean(axis=2).sum(axis=0, dtype=np.float64),
            **self._structure(frames[frames % layout.rdf_stride == 0]),
        }

    def _vacf_sum(self, rows: Indices, forward: Flags, backward: Flags) -> Array:
        """From every origin, whatever the stride: the diagonals of a Gram matrix of frames."""
        span, dimension = self._layout.span, len(self._layout.periodic)
        flat = self._history[: self.end - self._first].reshape(self.end - self._first, -1)
        lags, total = np.arange(span + 1), np.zeros(span + 1)
        for start in range(0, len(rows), 64):
            part = slice(start, start + 64)
            low = max(rows[part][0] - span, 0)
            near, own = flat[low : rows[part][-1] + span + 1], rows[part] - low
            gram = np.zeros((len(own), len(near)))
            for column in range(0, flat.shape[1], 1024):
                values = near[:, column : column + 1024].astype(np.float64)
                gram += values[own[0] : own[-1] + 1] @ values.T
            for side, sign in ((forward, 1), (backward, -1)):
                origin = np.flatnonzero(side[part])[:, None]
                total += gram[origin, own[origin] + sign * lags].sum(axis=0)
        return total / dimension

    def _structure(self, frames: Indices) -> dict[str, Array]:
        """Sums of g(r), the box and the density over some frames."""
        layout = self._layout
        edges, dimension = layout.grid.rdf_edges, len(layout.periodic)
        shells = np.diff(ball_volume(edges, dimension))
        rdf, boxes, density = np.zeros(len(shells)), np.zeros((dimension, dimension)), 0.0
        pairs = max(layout.particles * (layout.particles - 1) / 2, 1)
        for frame in frames:
            fractions, box = self._geometry[frame]
            volume = abs(np.linalg.det(box))
            boxes, density = boxes + box, density + layout.particles / volume
            if len(shells):
                lengths = distances(fractions, box, layout.periodic, edges[-1])
                found = np.bincount((lengths / edges[1]).astype(np.intp), minlength=len(shells))
                rdf += found[: len(shells)] * (volume / pairs) / shells
        return {
            "rdf": rdf,
            "rdf_counts": np.array(float(len(frames))),
            "box": boxes,
            "density": np.array(density),
        }
