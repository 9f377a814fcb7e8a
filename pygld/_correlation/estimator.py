"""The estimator: the frames of each run stream in, and every observable adds to its sums."""

import math
import os
import resource
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.configuration import Species, half_width
from .._model.molecules import Molecules
from .._model.numbers import MAX_LAGS, Array, Flags, Indices, require_positive
from .._observables import OBSERVABLES
from .._observables.base import Measurement, Observable
from .._observables.blocks import MAX_BLOCKS, BlockStore
from .._observables.bonded import BONDED
from .._observables.layout import FrameBatch, Grid, Layout
from .._observables.native import HISTORY_PADDING, Geometry, Origins, vacf_sums
from .._observables.pairs import PAIRS
from .._observables.rdf import RDF
from .._observables.windows import Window, WindowObservable
from .views import MAX_SPECIES

# The length of a block in units of tmax. Blocks of length B share the windows that cross their
# ends, which hides a part t / 3B of the variance at the lag t.
BLOCK_SPANS = 4
MAX_VALUES = 2_000_000  # pairs of species x bins x lags
IN_TRAJECTORIES = tuple(each for each in OBSERVABLES if not each.thermo)
_VALUES_IN_ALL_BLOCKS = 20_000_000
_KEPT_BYTES = 30 << 20  # just below glibc's limit
_BATCH = 200_000  # particles x frames that are worth the overhead of one pass


class Tally:
    """The sums of all runs by block of time, for those of the `observables` that apply.

    The window observables are always measured, and share the store `windows`. Each of the others
    has its own in `stores`. Making a tally refuses a measurement that is too large.
    """

    def __init__(
        self, layout: Layout, observables: Iterable[Observable[Any]] = IN_TRAJECTORIES
    ) -> None:
        _require_small_enough(layout)
        self.layout = layout
        self.others = [
            each
            for each in observables
            if not isinstance(each, WindowObservable) and each.applies(layout)
        ]
        self.stores = {each.name: each.new_store(layout) for each in self.others}
        # With many species or bins, the sums are kept in fewer, longer blocks.
        by_species = max(MAX_BLOCKS // len(layout.species) ** 2, 16)
        most = min(MAX_BLOCKS, by_species, _VALUES_IN_ALL_BLOCKS // max(_values(layout), 1))
        self.windows = BlockStore(layout.span, BLOCK_SPANS * layout.span, most)

    def absorb(self, other: "Tally") -> None:
        """Add all that another tally of the same layout holds."""
        self.windows.absorb(other.windows)
        for name, store in self.stores.items():
            store.absorb(other.stores[name])

    def needed_frames(self, piece: range) -> range:
        """The frames that the sums of a `piece` depend on, if its run goes on beyond it."""
        span = self.layout.span
        history = max([span, *(each.history(self.layout) for each in self.others)])
        return range(max(piece.start - history, 0), piece.stop + span)

    def result(self) -> Measurement:
        """The means and error bars of all observables."""
        layout, species, like = self.layout, self.layout.species, self.layout.like
        sums = self.windows.stacked(fold_tails=True)
        samples = sums["samples"].sum()
        is_mixture = len(species) > 1 if like is None else like.is_mixture
        numbers = tuple(number for number in species.numbers if number is not None)
        numbered = numbers if is_mixture and len(numbers) == len(species) else None
        measured = Measurement(
            species=species.names if is_mixture else ("1",),
            masses=tuple(map(float, species.masses)),
            densities=tuple(float(column.sum() / samples) for column in sums["density"].T),
            counts=species.counts,
            units=layout.units,
            dimension=layout.dimension,
            box=sums["box"].sum(axis=0) / samples,
            t=np.arange(layout.span + 1, dtype=np.float64) * layout.dt,
            is_mixture=is_mixture,
            type_numbers=numbered if like is None else like.type_numbers,
        )
        for each in (*_WINDOWED, *self.others):
            store = self.stores.get(each.name)
            its_sums = sums if store is None else store.stacked(fold_tails=True)
            measured = measured.with_data(each, each.result(layout, its_sums, measured))
        return measured


_WINDOWED = [each for each in OBSERVABLES if isinstance(each, WindowObservable)]


class RunStream:
    """Takes the frames of a run in order, and adds their sums to `tally`.

    `species` [particle] and `kinds` [particle] count along the layout's names. To share a run, a
    stream sums only the frames of its `piece`. It must then get the tally's `needed_frames`, and
    the `accumulators` of the run's streams must be joined.
    """

    def __init__(
        self,
        tally: Tally,
        run: int,
        species: Indices,
        kinds: Indices | None = None,
        piece: range = range(2**62),
    ) -> None:
        # glibc hands freed memory back to the system, and each batch would fault its pages in anew.
        # Once it has seen a block of this size freed, it keeps smaller ones.
        np.empty(_KEPT_BYTES, dtype=np.uint8)
        self._tally, layout, order = tally, tally.layout, np.argsort(species, kind="stable")
        self._order = order if (np.diff(species) < 0).any() else slice(None)
        self.end = tally.needed_frames(piece).start  # the next frame
        frames = int(np.clip(_BATCH // layout.particles, 1, 256))
        shape = (frames, layout.particles, layout.dimension)
        self._positions, self._velocities = np.empty(shape), np.empty(shape, dtype=np.float32)
        self._boxes, self._waiting = np.empty((frames, layout.dimension, layout.dimension)), 0
        self._thermo = {key: np.empty(frames) for each in tally.others for key in each.thermo}
        sorted_kinds = kinds[order] if kinds is not None and layout.kinds else None
        self._windows = _WindowSums(layout, run, species[order], sorted_kinds, piece, self.end)
        self.accumulators = {
            each.name: accumulator
            for each in tally.others
            if (accumulator := each.accumulator(layout, run, piece))
        }

    def add(
        self,
        positions: Array,
        velocities: Array,
        boxes: Array,
        thermo: Mapping[str, Array] | None = None,
    ) -> None:
        """Take frames: [frame, particle, xyz] twice, [frame, xyz, xyz], and [frame] by keyword."""
        done = 0
        while count := min(len(boxes) - done, len(self._boxes) - self._waiting):
            source, rows = slice(done, done + count), slice(self._waiting, self._waiting + count)
            self._positions[rows] = positions[source, self._order]
            self._velocities[rows] = velocities[source, self._order]
            self._boxes[rows] = boxes[source]
            for key, values in (thermo or {}).items():
                self._thermo[key][rows] = values[source]
            done, self._waiting, self.end = source.stop, rows.stop, self.end + count
            if self._waiting == len(self._boxes):
                self._flush()

    def finish(self) -> None:
        """End the run, and add all that is still due to the tally."""
        self._flush()
        self._windows.sum_rest(self._tally.windows)

    def preview(self) -> Tally:
        """What the tally would hold if the run ended here."""
        self._flush()
        tally = Tally(self._tally.layout, self._tally.others)
        tally.absorb(self._tally)
        self._windows.sum_rest(tally.windows)
        return tally

    def _flush(self) -> None:
        if not (count := self._waiting):
            return
        self._waiting, boxes = 0, self._boxes[:count]
        frames = FrameBatch(
            self.end - count,
            self._positions[:count] @ np.linalg.inv(boxes),
            self._velocities[:count],
            boxes,
            {key: values[:count] for key, values in self._thermo.items()},
        )
        self._windows.add(frames, self._tally.windows)
        for name, accumulator in self.accumulators.items():
            accumulator.add(frames, self._tally.stores[name])


class _WindowSums:
    """Keeps the frames within tmax of the time origins that are due, for the window observables."""

    def __init__(
        self,
        layout: Layout,
        run: int,
        species: Indices,
        kinds: Indices | None,
        piece: range,
        first: int,
    ) -> None:
        self._layout, self._run, self._piece = layout, run, piece
        self._species, self._kinds = species, kinds
        self._capacity = 2 * layout.span + _origins_at_once(layout)
        shape = (layout.particles, layout.dimension, self._capacity + HISTORY_PADDING)
        self._history = np.zeros(shape, dtype=np.float32)
        self._geometry: dict[int, tuple[Array, Array]] = {}  # of the origins that are still due
        self._due = piece.start  # the first origin that is not summed yet
        self._first = self._end = first  # the history's first frame, and the next one to come

    def add(self, frames: FrameBatch, store: BlockStore) -> None:
        layout, done = self._layout, 0
        for k, frame in enumerate(range(self._end, self._end + len(frames))):
            if frame in self._piece and (
                frame % layout.rdf_stride == 0 or (layout.stride and frame % layout.stride == 0)
            ):
                self._geometry[frame] = frames.fractions[k].copy(), frames.boxes[k].copy()
        while done < len(frames):
            row = self._end - self._first
            count = min(len(frames) - done, self._capacity - row)
            new = frames.velocities[done : done + count]
            self._history[..., row : row + count] = new.transpose(1, 2, 0)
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
        layout, start, stop = self._layout, self._due, min(stop, self._piece.stop)
        while start < stop:
            frames = np.arange(start, min((start // store.length + 1) * store.length, stop))
            forward, backward = frames + layout.span < self._end, frames >= layout.span
            origins = Origins(
                self._history, layout.span + 1, frames - self._first, forward, backward
            )
            window = Window(layout, frames, origins, self._species, self._stack)
            sums = self._system_sums(frames, origins)
            for each in _WINDOWED:
                sums |= each.window_sums(window)
            store.add(self._run, start, sums)
            start += len(frames)

    def _system_sums(self, frames: Indices, origins: Origins) -> dict[str, Array]:
        """The counts, the box and the densities, and what the checks of the data need."""
        layout, starts = self._layout, self._layout.bounds[:-1]
        velocities = self._history[..., origins.frames[0] : origins.frames[-1] + 1]
        squares = np.einsum("pxf,pxf->px", velocities, velocities)
        sums = {
            "windows": np.array(origins.windows),
            "frames": np.array(float(len(frames))),
            "drift": np.add.reduceat(np.einsum("pxf->px", velocities), starts, dtype=np.float64),
            "squares": np.add.reduceat(squares, starts, dtype=np.float64),
        }
        if self._kinds is not None:
            sums["kinds"] = vacf_sums(origins, self._kinds, len(layout.kinds))
            sums["kind_counts"] = origins.windows * np.bincount(self._kinds)
        if sampled := frames[frames % layout.rdf_stride == 0].tolist():
            boxes = np.array([self._geometry[frame][1] for frame in sampled])
            counts, volumes = np.array(layout.species.counts), np.abs(np.linalg.det(boxes))
            sums["samples"], sums["box"] = np.array(float(len(sampled))), boxes.sum(axis=0)
            sums["density"] = (counts[:, None] / volumes).sum(axis=1)
        return sums

    def _stack(self, frames: Indices) -> Geometry:
        fractions, boxes = zip(*(self._geometry[frame] for frame in frames.tolist()), strict=True)
        return Geometry(np.array(fractions), np.array(boxes), self._layout.periodic, self._species)


def layout_like(
    target: Measurement,
    species: Indices,
    box: Array,
    periodic: Flags,
    *,
    dt: float,
    span: int,
    stride: int | None,
    rdf_every: int | None = None,
    molecules: Molecules | None = None,
) -> Layout:
    """The target's bins and wave vectors, for particles of these `species` [particle] in `box`.

    A `stride` of None measures no pairs, and an `rdf_every` of 0 no g(r). `molecules` are those of
    the particles, with the target's kinds and terms. The target's own particles need none.
    """
    if molecules is None and target.molecules and np.array_equal(target.molecules.species, species):
        molecules = target.molecules
    pairs, edges = target[PAIRS], np.zeros(1)
    if pairs.r.size and pairs.edges is not None:
        edges = np.linspace(pairs.edges[0], pairs.edges[-1], pairs.r.size + 1)
    return Layout(
        dt=dt,
        span=span,
        grid=Grid(edges, np.zeros(1) if rdf_every == 0 else target[RDF].edges),
        species=Species(target.species, target.masses, (None,) * len(target), species),
        units=target.units,
        periodic=periodic,
        box=box,
        stride=stride if len(edges) > 1 else None,
        rdf_stride=rdf_every or max(span // 2, 1),
        like=target,
        molecules=molecules,
        term_ranges=None if molecules is None else target[BONDED].ranges,
    )


def box_fault(layout: Layout, boxes: Array) -> tuple[int, str] | None:
    """The first of boxes [frame, xyz, xyz] in which a pair could be in range twice, and why."""
    half = half_width(boxes, layout.periodic)
    for name, edges in (("rmax", layout.grid.edges), ("rdf_rmax", layout.grid.rdf_edges)):
        if (small := edges[-1] > half * (1 + 1e-9)).any():
            return int(np.argmax(small)), (
                f"{name} = {edges[-1]:g} is beyond half the box, {half[small][0]:g}: "
                f"give a smaller {name}, or simulate a larger box"
            )
    return None


def require_finite(positions: Array, velocities: Array) -> None:
    if not (np.isfinite(positions).all() and np.isfinite(velocities).all()):
        raise InputError("a position or velocity is NaN or infinite; the run has blown up")


def _origins_at_once(layout: Layout) -> int:
    return max(min(_BATCH // layout.particles, 1024), layout.span // 2, 1)


def _values(layout: Layout) -> int:
    """The size of the largest sum in a block."""
    rdf_bins = len(layout.grid.rdf_edges) - 1
    return len(layout.species) ** 2 * max(layout.bins * (layout.span + 1), rdf_bins)


def _require_small_enough(layout: Layout) -> None:
    species, lags = len(layout.species), layout.span + 1
    require_few_species(layout.species)
    if _values(layout) > MAX_VALUES:
        pairs = f"{species}^2 pairs of species x " * (species > 1)
        raise InputError(
            f"{pairs}{layout.bins} bins x {lags} lags are more than the limit of {MAX_VALUES:,} "
            "values: raise --dr, or lower --tmax or --rmax"
        )
    frames = layout.span + _origins_at_once(layout)
    kept = frames / min(layout.stride or frames, layout.rdf_stride)
    needed = layout.particles * layout.dimension * (4 * (frames + layout.span) + 16 * kept)
    if needed > (memory := _memory()):
        raise InputError(
            f"{layout.particles} particles x {lags} lags need {needed / 1e9:.1f} GB of memory, "
            f"and there are {memory / 1e9:.1f} GB: lower --tmax, raise --stride, or --select "
            "fewer particles"
        )


def require_few_species(species: Species) -> None:
    """Refuse more species than the limit."""
    if len(species) > MAX_SPECIES:
        raise InputError(
            f"the particles are of {len(species)} species, and the limit is {MAX_SPECIES}: pick "
            "some with --select, or group them otherwise with --species or --by"
        )


def _memory() -> float:
    """The bytes that this process can have at most."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    # Of a limit on the address space, Python and its libraries take a good part.
    return physical if limit == resource.RLIM_INFINITY else min(physical, 0.6 * limit)


def frames_within(tmax: float, dt: float) -> int:
    """How many frames follow t = 0 up to tmax."""
    require_positive("tmax", tmax)
    require_positive("dt", dt)
    if not 1 <= tmax / dt + 1e-3 < MAX_LAGS:
        raise InputError(
            f"tmax = {tmax:g} must be 1 to {MAX_LAGS - 1} times the time between frames, {dt:g}: "
            "check tmax, the timestep and their units"
        )
    return math.floor(tmax / dt + 1e-3)


def require_stride(stride: int) -> None:
    """Refuse a stride that is not a positive whole number."""
    if not isinstance(stride, int | np.integer) or not 1 <= stride < 2**62:
        raise InputError(f"stride must be a whole number of 1 or more, below 2^62, not {stride}")
