"""The radial distribution function g(r) of each pair of species.

It leaves out the pairs that a bond, an angle or a dihedral joins.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _plotting as plot
from .._model.numbers import Array, Pair, ball_volume
from .._model.potential import by_types
from .._plotting import Section
from .base import Case, Cause, Criterion, Difference, Measurement
from .blocks import ENOUGH_BLOCKS, BlockSums, mean_and_error
from .deviations import plain_deviation, rms_deviation
from .layout import Layout
from .native import Geometry, distance_histogram
from .windows import Window, WindowObservable, stacked_blocks, stacked_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RDF_ROW = Criterion(
    quantity="g(r)",
    cause=Cause.FORCES,
    accuracy=0.03,
    reason="in a dense system the structure sets the dynamics, and 0.03 is what a pair potential "
    "reaches; in a dilute one it sets little, and 0.1 is 0.1 kT in the potential of mean force",
    cure="check that the MD is in equilibrium, or fit into a new folder with --potential",
)
_DILUTE = math.sqrt(0.1**2 - RDF_ROW.accuracy**2)  # widens the accuracy to 0.1
_FREEDOM = 10  # of the noise of g(r), which is correlated over about a particle's size
_PEAK = 1.1  # a g(r) that is nowhere surely above this has no peak
_FEW_RUNS = 4  # the scatter of fewer runs says too little of the error


@dataclass(frozen=True, eq=False)
class Rdf:
    """g(r) and its standard error [a, b, r], at the centres `r` of its bins. There may be none.

    The blocks hold `rdf` [block, a, b, r], summed over `rdf_counts` [block, a, b] frames.
    """

    r: Array
    values: Array
    error: Array | None = None
    blocks: BlockSums | None = None

    @property
    def edges(self) -> Array:
        """Those of bins of the same width that start at 0, and end where these do."""
        if self.r.size < 2:
            return np.r_[0.0, 2 * self.r]
        width = np.ptp(self.r) / (self.r.size - 1)
        return width * np.arange(round(self.r[-1] / width + 0.501) + 1)

    @property
    def error_or_zero(self) -> Array:
        return np.zeros(self.values.shape) if self.error is None else self.error


class RadialDistribution(WindowObservable[Rdf]):
    name = "rdf"
    criteria = (RDF_ROW,)
    is_static = True

    def window_sums(self, window: Window) -> dict[str, Array]:
        # A Boltzmann inversion is chaotic, so its result for a seed depends on the last bit of
        # g(r), and with that on the order of these operations and of the blocks' additions.
        layout = window.layout
        frames = window.frames[window.frames % layout.rdf_stride == 0]
        if not frames.size:
            return {}
        edges, counts = layout.grid.rdf_edges, np.array(layout.species.counts)
        found = np.zeros((len(counts), len(counts), len(edges) - 1))
        for frame in frames[:, None] if found.size else ():
            geometry = window.geometry(frame)
            found += pair_counts(layout, geometry) * abs(np.linalg.det(geometry.boxes[0]))
        return {"rdf": normalised_rdf(layout, found)}

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> Rdf:
        edges, values = layout.grid.rdf_edges, sums["rdf"]
        r = (edges[1:] + edges[:-1]) / 2
        if layout.like is not None and r.size:  # the target's bins need not start at 0
            wanted = layout.like[self].r
            if wanted.size != r.size or not np.allclose(r, wanted, atol=0):
                values = np.apply_along_axis(lambda g: np.interp(wanted, r, g), -1, values)
                r = wanted
        counts = np.broadcast_to(sums["samples"][:, None, None], values.shape[:3])
        return _estimate(r, BlockSums(sums.run, {"rdf": values, "rdf_counts": counts}))

    def estimate(self, like: Rdf, blocks: BlockSums, known: Measurement) -> Rdf:
        return _estimate(like.r, blocks)

    def to_fields(self, data: Rdf, a: int, b: int) -> dict[str, Any]:
        return {
            "rdf_r": data.r,
            "rdf": data.values[a, b],
            "rdf_err": None if data.error is None else data.error[a, b],
            "blocks": data.blocks and data.blocks.part(a, b),
        }

    def from_fields(self, views: Sequence[Sequence[Any]]) -> Rdf:
        has_errors = all(view.rdf_err is not None for row in views for view in row)
        return Rdf(
            views[0][0].rdf_r,
            stacked_field(views, "rdf"),
            stacked_field(views, "rdf_err") if has_errors else None,
            stacked_blocks(views, ["rdf", "rdf_counts"]),
        )

    def differences(self, case: Case) -> Iterator[Difference]:
        md, run = case.md[self], case.run[self]
        for pair in case.md.pairs if run.r.size == md.r.size else ():
            if md.values[pair].any():
                yield _difference(case, pair)

    def notes(self, case: Case) -> list[str]:
        has_peak = any(row.quantity == RDF_ROW.quantity and row.md for row in case.rows)
        return ["The values of g(r) are those of its first peak."] * has_peak

    def sections(self, case: Case) -> Iterator[Section]:
        values = case.md[self].values
        pairs = case.shown_pairs(RDF_ROW, lambda pair: values[pair].any() or case.potential)
        if pairs:
            caption = "The forces were given, not fitted."
            if len(case.rdf_iterations):
                caption = "The potential is as smooth as the error bars of g(r) allow."
            figure = _figure(case, pairs)
            yield Section("Structure and pair potential", figure, caption + case.pairs_note)


RDF = RadialDistribution()


def pair_counts(layout: Layout, geometry: Geometry) -> Array:
    """The ordered pairs [a, b, r] of one frame that g(r) counts."""
    counts = distance_histogram(geometry, layout.grid.rdf_edges).astype(np.float64)
    if layout.molecules is None:
        return counts
    joined = joined_pairs(layout, geometry.fractions, geometry.boxes, np.ones(1))
    return np.maximum(counts - joined, 0)  # should round-off move a pair to the next bin


def joined_pairs(layout: Layout, fractions: Array, boxes: Array, weights: Array) -> Array:
    """The ordered pairs [a, b, r] that a bonded term joins, in frames with these `weights`."""
    molecules, edges, count = layout.sorted_molecules, layout.grid.rdf_edges, len(layout.species)
    steps = np.diff(fractions[:, molecules.joined], axis=2)[:, :, 0]
    distances = np.linalg.norm((steps - np.rint(steps) * layout.periodic) @ boxes, axis=-1)
    bins = edges.size * (molecules.species[molecules.joined] @ [count, 1])
    bins = bins + np.searchsorted(edges, distances, "right") - 1
    once = np.bincount(bins.ravel(), weights.repeat(bins.shape[1]), count**2 * edges.size)
    once = once.reshape(count, count, -1)[..., :-1]
    return np.asarray(once + once.swapaxes(0, 1))


def normalised_rdf(layout: Layout, found: Array) -> Array:
    """g(r) from the ordered pairs [a, b, r] of a frame, times its volume."""
    counts, shells = (
        np.array(layout.species.counts),
        ball_volume(layout.grid.rdf_edges, layout.dimension),
    )
    pairs = np.maximum(np.outer(counts, counts) - np.diag(counts), 1)
    return np.asarray(found / np.diff(shells) / pairs[..., None])


def _estimate(r: Array, blocks: BlockSums) -> Rdf:
    # Positions stay correlated for far longer than a block, so g(r) is also compared between
    # whole runs or, if they are few, between long stretches.
    starts = np.flatnonzero(np.r_[True, np.diff(blocks.run) != 0])
    if len(starts) < _FEW_RUNS:
        starts = np.unique(np.arange(ENOUGH_BLOCKS) * len(blocks.run) // ENOUGH_BLOCKS)
    values, error = np.zeros((2, *blocks["rdf"].shape[1:]))
    for a, b in np.ndindex(values.shape[:2]):
        sums = blocks["rdf"][:, a, b, None], blocks["rdf_counts"][:, a, b, None]
        values[a, b], by_block = mean_and_error(*sums)
        by_stretch = mean_and_error(*(np.add.reduceat(each, starts) for each in sums))[1]
        error[a, b] = np.nan_to_num(np.fmax(by_block, by_stretch), nan=1.0)
    return Rdf(r, values, error, blocks)


def _difference(case: Case, pair: Pair) -> Difference:
    """The rms difference outside the core, or that of the first peak if this is further beyond."""
    r = case.md[RDF].r
    md, run = (measured[RDF].values[pair] for measured in (case.md, case.run))
    md_error, run_error = (measured[RDF].error_or_zero[pair] for measured in (case.md, case.run))
    weights = (np.maximum(md, run) > 0.1) * r ** (case.md.dimension - 1)
    overall = Difference(
        criterion=RDF_ROW,
        species=case.md.names(*pair),
        measure="rms difference",
        deviation=rms_deviation(run - md, md_error, run_error, _FREEDOM, weights),
        widening=0.0 if case.regime.dense else _DILUTE,
    )
    # The highest single bin is high partly by chance, so the peak is the mean of its three bins.
    surely = np.convolve(md - 3 * md_error, np.ones(3) / 3, "same")
    if surely.max() < _PEAK:
        return overall
    top = slice(max(int(np.argmax(surely)) - 1, 0), int(np.argmax(surely)) + 2)
    curves = {"md": md, "md_error": md_error, "model": run, "model_error": run_error}
    values = {name: curve[top].mean() for name, curve in curves.items()}
    overall = replace(overall, values=values)
    relative = (curve[top].mean() / values["md"] for curve in (run - md, md_error, run_error))
    peak = replace(
        overall,
        measure="relative difference at the first peak",
        deviation=plain_deviation(*relative),
    )
    significant = abs(peak.deviation.value) > 3 * peak.deviation.error
    return peak if significant and peak.least_excess > overall.least_excess else overall


def _figure(case: Case, pairs: list[Pair]) -> "Figure":
    md, run, label = case.md[RDF], case.run[RDF], plot.distance_label(case.md.units)

    def rdf(ax: "Axes", pair: Pair) -> None:
        plot.points(ax, md.r, md.values[pair], None if md.error is None else md.error[pair], 200)
        if len(case.md) == 1 and len(case.rdf_iterations) > 1:
            first = case.rdf_iterations[0].ravel()
            ax.plot(md.r, first, color="#56b4e9", linewidth=1, label="first Boltzmann iteration")
        ax.plot(run.r, run.values[pair], color=plot.GLD, label="GLD")
        ax.set(xlabel=label, ylabel="g(r)")

    def energy(ax: "Axes", pair: Pair) -> None:
        assert case.potential is not None
        table = by_types(case.potential)[pair[0] + 1, pair[1] + 1]
        plot.pair_potential(ax, table.units, table.r, table.energy / case.md.kT, 6)
        ax.set_ylabel("U(r) / kT")

    draws = [rdf] * bool(md.r.size) + [energy] * (case.potential is not None)
    return plot.panels(pairs, [case.title(*pair) for pair in pairs], draws)
