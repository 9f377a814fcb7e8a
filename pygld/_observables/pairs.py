"""The velocity correlations of two particles, by their distance at the time origin.

Each is taken parallel and perpendicular to the line between the two. The cross-correlation is
<v_1(t) v_2(0)>, and the autocorrelation is <v_1(t) v_1(0)> of a particle that has such a neighbour.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _plotting as plot
from .._model.numbers import Array, Flags, Indices, Pair
from .._plotting import Section
from .base import Case, Cause, Criterion, Difference, Measurement
from .blocks import BlockSums, mean_and_error
from .deviations import degrees_of_freedom, noise_correlation, plain_deviation, rms, rms_deviation
from .layout import Layout
from .native import pair_sums, vacf_sums
from .rdf import RDF
from .transport import transport_of
from .windows import Window, WindowObservable, stacked_blocks, stacked_field

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAIR_CORRELATIONS = ("auto_par", "cross_par", "auto_perp", "cross_perp")
USELESS_ERROR = 0.15  # a bin whose error is this share of C(0) says nothing
CROSS_ROW = Criterion(
    quantity="cross-correlation",
    cause=Cause.PAIR_MEMORY,
    accuracy=0.01,
    reason="pair memory adds 0.02 to 0.05 of C(0) to its rms; a stronger correlation, such as that "
    "of bonded beads, may be off by a quarter of itself",
    cure="fit into a new folder with an --rmin beyond the bins of touching pairs, which move by "
    "their forces more than by their memory",
)
AMPLITUDE_ROW = Criterion(
    quantity="cross-correlation amplitude",
    cause=Cause.PAIR_MEMORY,
    accuracy=0.2,
    reason="it sums the bins and lags, so it shows a wrong strength of the pair memory that noise "
    "hides in each; fits come within 15%, and half of that strength is off by up to 50%",
    cure=CROSS_ROW.cure,
)
_CROSS_PARTS = ("cross_par", "cross_perp")
_OF_SIGNAL = 0.25  # of a large cross-correlation
_WEAKEST = 0.005  # of C(0): a weaker rms amplitude counts as this one
_FLAT_NOISE = 0.05  # no frequency counts as having less than this share of the noise's peak
_CONTACT = 0.9  # two particles touch where g(r) first passes this
_SHARED = 2  # neighbouring bins see the same pairs, so this many of them are one sample
_LABELS = {
    "cross_par": "cross ∥",
    "cross_perp": "cross ⊥",
    "auto_par": "auto ∥",
    "auto_perp": "auto ⊥",
}


@dataclass(frozen=True, eq=False)
class Pairs:
    """The `values` and `errors` [a, b, bin, lag] of each of the `PAIR_CORRELATIONS`.

    The bins have the centres `r`, and there may be none. `counts` [a, b, bin] are the samples: one
    for each pair and each end of a time window. The blocks hold the sums of all five.
    """

    r: Array
    edges: Array | None
    counts: Array
    values: dict[str, Array]
    errors: dict[str, Array]
    blocks: BlockSums | None = None

    @property
    def cutoff(self) -> float:
        """Where the last bin ends."""
        return 0.0 if self.edges is None else float(self.edges[-1])

    def at_lags(self, lags: slice) -> "Pairs":
        """Without the blocks."""
        values, errors = (
            {name: curves[..., lags] for name, curves in each.items()}
            for each in (self.values, self.errors)
        )
        return replace(self, values=values, errors=errors, blocks=None)


class PairCorrelations(WindowObservable[Pairs]):
    name = "pairs"
    criteria = (CROSS_ROW, AMPLITUDE_ROW)

    def window_sums(self, window: Window) -> dict[str, Array]:
        layout = window.layout
        if not layout.stride or not (chosen := window.frames % layout.stride == 0).any():
            return {}
        origins, geometry = window.origins[chosen], window.geometry(window.frames[chosen])
        pairs, counts = pair_sums(origins, geometry, layout.grid.edges)
        sums = {"pairs": pairs, "counts": counts}
        if layout.stride > 1:
            sums["strided_vacf"] = vacf_sums(origins, window.species, len(layout.species))
            sums["strided_windows"] = np.array(origins.windows)
        return sums

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> Pairs:
        edges = layout.grid.edges
        blocks = BlockSums(sums.run, _by_direction(layout, sums))
        return _estimate((edges[1:] + edges[:-1]) / 2, edges, blocks, known)

    def estimate(self, like: Pairs, blocks: BlockSums, known: Measurement) -> Pairs:
        return _estimate(like.r, like.edges, blocks, known)

    def thinned(self, data: Pairs, every: int) -> Pairs:
        blocks = data.blocks and data.blocks.thinned(PAIR_CORRELATIONS, every)
        return replace(data.at_lags(slice(None, None, every)), blocks=blocks)

    def to_fields(self, data: Pairs, a: int, b: int) -> dict[str, Any]:
        return {
            "r": data.r,
            "r_edges": data.edges,
            "counts": data.counts[a, b],
            **{name: curves[a, b] for name, curves in data.values.items()},
            **{f"{name}_err": curves[a, b] for name, curves in data.errors.items()},
            "blocks": data.blocks and data.blocks.part(a, b),
        }

    def from_fields(self, views: Sequence[Sequence[Any]]) -> Pairs:
        return Pairs(
            views[0][0].r,
            views[0][0].r_edges,
            stacked_field(views, "counts"),
            {name: stacked_field(views, name) for name in PAIR_CORRELATIONS},
            {name: stacked_field(views, f"{name}_err") for name in PAIR_CORRELATIONS},
            stacked_blocks(views, [*PAIR_CORRELATIONS, "counts"]),
        )

    def differences(self, case: Case) -> Iterator[Difference]:
        md, run = case.md[self], case.run[self]
        for pair in case.md.pairs if md.r.size and run.r.size == md.r.size else ():
            if parts := [part for name in _CROSS_PARTS if (part := _part(case, pair, name))]:
                signal = max(part.signal for part in parts)
                rows = (_rms_difference(case, pair, part, signal) for part in parts)
                yield max(rows, key=lambda row: (row.least_excess, row.most_used))
                yield _amplitude(case, pair, parts)

    def sections(self, case: Case) -> Iterator[Section]:
        pairs = case.shown_pairs(CROSS_ROW, lambda pair: _shared_bins(case, pair).size)
        if not pairs:
            return
        yield Section(
            "Pair correlations",
            _one_species_figure(case) if len(case.md) == 1 else _mixture_figure(case, pairs),
            "Over C(0), parallel (∥) and perpendicular (⊥) to the line between two particles. "
            "Points are the MD, and lines the fresh run. The errors of a curve are correlated in "
            f"time, so noise looks like a smooth deviation.{case.pairs_note}",
        )
        yield Section(
            "Residual against the error bars",
            _residual_figure(case, pairs),
            "Of the parallel cross-correlation. "
            * (len(case.md) > 1)
            + "Noise gives patches of up to 2 or 3, each about one bin high. A patch that spans "
            "many bins is a true difference, which may still be within what the table above "
            "allows. Empty bins are grey.",
        )


PAIRS = PairCorrelations()


def _by_direction(layout: Layout, sums: BlockSums) -> dict[str, Array]:
    """The four correlations [block, a, b, bin, lag] and their counts, from the compiled sums."""
    species = len(layout.species)
    if "counts" not in sums.sums:
        shape = (len(sums.run), species, species, layout.bins, layout.span + 1)
        nothing = dict.fromkeys(PAIR_CORRELATIONS, np.broadcast_to(0.0, shape))
        return {"counts": np.zeros(shape[:-1]), **nothing}
    share = (1 - np.eye(species) / 2)[..., None]  # a like pair is summed from both of its ends
    counts, ordered = share * sums["counts"], np.moveaxis(sums["pairs"], 4, 0)
    auto_par, auto = share[..., None] * ordered[::2]
    # C_ab = C_ba by time reversal.
    cross_par, cross = share[..., None] / 2 * (ordered[1::2] + ordered[1::2].swapaxes(2, 3))
    shift = np.zeros(1)
    if "strided_vacf" in sums.sums:
        # Skipping origins adds noise to the autocorrelations that is common to all bins, which a
        # fit would take for pair memory. The VACF shows that noise, so it is taken out.
        particles = np.array(layout.species.counts)[:, None]
        every, strided = (
            sums[f"{kind}vacf"] / np.maximum(sums[f"{kind}windows"], 1)[:, None, None] / particles
            for kind in ("", "strided_")
        )
        shift = counts[..., None] * (every - strided)[:, :, None, None]
    across = layout.dimension - 1
    return {
        "counts": counts,
        "auto_par": auto_par + shift,
        "cross_par": cross_par,
        "auto_perp": (auto - auto_par) / across + shift,
        "cross_perp": (cross - cross_par) / across,
    }


def _estimate(r: Array, edges: Array | None, blocks: BlockSums, known: Measurement) -> Pairs:
    """An empty bin, or one without a second block, gets C(0) as its error."""
    counts, shape = blocks["counts"], blocks["auto_par"].shape[1:]
    values, errors = ({name: np.zeros(shape) for name in PAIR_CORRELATIONS} for _ in range(2))
    for name in PAIR_CORRELATIONS:
        for a, b in np.ndindex(shape[:2]):
            values[name][a, b], error = mean_and_error(blocks[name][:, a, b], counts[:, a, b])
            errors[name][a, b] = np.nan_to_num(error, nan=known.vacf[a, 0])
    return Pairs(r, edges, counts.sum(axis=0), values, errors, blocks)


def _scale(case: Case, pair: Pair) -> float:
    """sqrt(C_a(0) C_b(0)) in the MD."""
    return float(np.sqrt(case.md.vacf[list(pair), 0].prod()))


class _Part(NamedTuple):
    """The parallel or the perpendicular cross-correlation over C(0), and its errors: [bin, lag].

    Bins have `weights` by their number of pairs. `signal` is the MD's rms, without its noise.
    """

    md: Array
    md_error: Array
    run: Array
    run_error: Array
    weights: Array
    signal: float

    def product(self, first: Array, second: Array) -> float:
        return float(self.weights @ np.mean(first * second, axis=1))


def _part(case: Case, pair: Pair, name: str) -> _Part | None:
    """None if the MD has no usable bin. A few bins that the run has hardly seen are left out."""
    md, md_error, run, run_error = (
        curves[name][pair] / _scale(case, pair)
        for each in (case.md[PAIRS], case.run[PAIRS])
        for curves in (each.values, each.errors)
    )
    weights = case.md[PAIRS].counts[pair] * (md_error.mean(axis=1) < USELESS_ERROR)
    if not weights.any():
        return None
    signal = math.sqrt(max(rms(md, weights) ** 2 - rms(md_error, weights) ** 2, 0))
    if (seen := weights * (run_error.mean(axis=1) < USELESS_ERROR)).sum() > 0.9 * weights.sum():
        weights = seen
    return _Part(md, md_error, run, run_error, weights / weights.sum(), signal)


def _rms_difference(case: Case, pair: Pair, part: _Part, signal: float) -> Difference:
    variances = part.weights * np.mean(part.md_error**2 + part.run_error**2, axis=1) + 1e-30
    bins = max(variances.sum() ** 2 / (variances @ variances) / _SHARED, 1)
    freedom = bins * min(degrees_of_freedom(case.md.vacf[a]) for a in pair)
    strong = max((_OF_SIGNAL * signal) ** 2 - CROSS_ROW.accuracy**2, 0)
    return Difference(
        criterion=CROSS_ROW,
        species=case.md.names(*pair),
        measure="rms difference over C(0)",
        deviation=rms_deviation(
            part.run - part.md, part.md_error, part.run_error, freedom, part.weights
        ),
        widening=math.sqrt(strong + case.widening**2),
    )


def _amplitude(case: Case, pair: Pair, parts: Sequence[_Part]) -> Difference:
    """By how much the run's curves are stronger than the MD's, along the shape that they share.

    That shape is their mean, weighted by precision. Its noise is then independent of that of their
    difference, so the projection of the difference on it has no bias. As in a matched filter, the
    frequencies with little noise count the most.
    """
    md_noise = sum(part.product(part.md_error, part.md_error) for part in parts)
    run_noise = sum(part.product(part.run_error, part.run_error) for part in parts)
    md_share = run_noise / (md_noise + run_noise) if md_noise else 1.0
    in_time = noise_correlation(*case.md.vacf[list(pair)])
    flat = _FLAT_NOISE * np.abs(in_time).sum(axis=0).max() * np.eye(len(in_time))
    whitener = np.linalg.inv(np.linalg.cholesky(in_time + flat))  # it looks only back in time
    noise_by_lag, cells = (
        np.sum(whitener @ in_time * whitener, axis=1),
        _before_collisions(case, pair),
    )
    excess, strength, square, variances = 0.0, 0.0, 0.0, np.zeros(2)
    for part in parts:
        shape = cells * ((md_share * part.md + (1 - md_share) * part.run) @ whitener.T) @ whitener
        excess += part.product(part.run - part.md, shape)
        own_noise = part.product(part.md_error**2, cells * noise_by_lag)
        strength += part.product(part.md, shape) - md_share * own_noise
        square += part.product(shape, shape)
        noise = np.array([part.md_error, part.run_error]) * shape * part.weights[:, None]
        variances += _SHARED * np.sum(noise @ in_time * noise, axis=(1, 2)) / len(in_time) ** 2
    scale = max(strength, _WEAKEST * math.sqrt(square), 1e-300)
    signal = max(math.hypot(*(part.signal for part in parts)), _WEAKEST)
    return Difference(
        criterion=AMPLITUDE_ROW,
        species=case.md.names(*pair),
        measure="relative difference of its strength"
        + ", before the two can collide" * (not cells.all()),
        deviation=plain_deviation(excess / scale, *np.sqrt(variances) / scale),
        widening=case.widening / signal,
    )


def _before_collisions(case: Case, pair: Pair) -> Flags:
    """[bin, lag]: where a dilute pair has not yet met, so that only its memory can correlate it.

    In a dense system the neighbours collide all the time, and all lags count.
    """
    md, r = case.md, case.md[PAIRS].r
    reached = np.flatnonzero(md[RDF].values[pair] > _CONTACT)
    gaps = r - (md[RDF].r[reached[0]] if reached.size else r[0])
    moves = (transport_of(md, a) for a in pair)
    spread = np.sqrt(sum(np.interp(md.t, each.t, each.msd) for each in moves) / md.dimension)
    apart = gaps[:, None] > 2 * spread
    return apart | (case.regime.dense or not apart[:, 1:].any())


def _shared_bins(case: Case, pair: Pair) -> Indices:
    """The bins that have pairs both in the MD and in the run."""
    md, run = case.md[PAIRS], case.run[PAIRS]
    if md.r.size != run.r.size:
        return np.zeros(0, dtype=np.intp)
    return np.flatnonzero((md.counts[pair] > 0) & (run.counts[pair] > 0))


def _shown_bins(case: Case, pair: Pair) -> Indices:
    filled = _shared_bins(case, pair)
    errors = case.md[PAIRS].errors["cross_par"][pair][filled].mean(axis=1)
    precise = filled[errors < USELESS_ERROR / 3 * _scale(case, pair)]
    return plot.spread(precise if precise.size else filled, 4)


def _curve(
    case: Case, measured: Measurement, name: str, pair: Pair, index: int
) -> tuple[Array, Array]:
    """One bin over C(0), and its error. An autocorrelation is shown without the VACF."""
    values, error = (
        each[name][pair][index] for each in (measured[PAIRS].values, measured[PAIRS].errors)
    )
    values = values - name.startswith("auto") * measured.vacf[pair[0]]
    return values / _scale(case, pair), error / _scale(case, pair)


def _one_species_figure(case: Case) -> "Figure":
    bins = _shown_bins(case, (0, 0))
    figure, axes = plot.grid(4, bins.size, 7.5, sharex="all")
    for row, (name, label) in zip(axes, _LABELS.items(), strict=True):
        for ax, index in zip(row, bins, strict=True):
            plot.zero_line(ax)
            plot.points(ax, case.md.t, *_curve(case, case.md, name, (0, 0), index))
            plot.band(ax, case.run.t, *_curve(case, case.run, name, (0, 0), index), plot.GLD, "GLD")
        shown = f"({label} {plot.MINUS} VACF)" if name.startswith("auto") else label
        row[0].set_ylabel(f"{shown} / C(0)", fontsize=9)
    for top, bottom, index in zip(axes[0], axes[-1], bins, strict=True):
        top.set_title(plot.distance_title(case.md[PAIRS].r[index], case.md.units), fontsize=10)
        bottom.set_xlabel(plot.time_label(case.md.units))
    plot.legend(axes[0, -1])
    return figure


def _mixture_figure(case: Case, pairs: list[Pair]) -> "Figure":
    """A row for each pair of species, with the parallel and the perpendicular part together."""
    figure, axes = plot.grid(len(pairs), 4, 0.5 + 2.2 * len(pairs))
    for row, pair in zip(axes, pairs, strict=True):
        bins = _shown_bins(case, pair)
        for ax, index in zip(row, bins, strict=False):
            plot.zero_line(ax)
            for name, colour in (("cross_par", plot.GLD), ("cross_perp", plot.SECOND)):
                md, run = (_curve(case, each, name, pair, index) for each in (case.md, case.run))
                plot.points(ax, case.md.t, *md, color=colour, label="")
                ax.plot(case.run.t, run[0], color=colour, linewidth=1.4, label=_LABELS[name])
            ax.set_title(plot.distance_title(case.md[PAIRS].r[index], case.md.units), fontsize=10)
            ax.set_xlabel(plot.time_label(case.md.units))
        row[0].set_ylabel(f"{case.title(*pair)}\ncross / C(0)", parse_math=False)
        for ax in row[bins.size :]:
            ax.remove()
    plot.legend(axes[0, 0])
    return figure


def _residual_figure(case: Case, pairs: list[Pair]) -> "Figure":
    """Maps in r and t: of all four correlations, or in a mixture of each pair's parallel part."""
    md, run = case.md[PAIRS], case.run[PAIRS]
    maps = [(pair, "cross_par", case.title(*pair)) for pair in pairs]
    if len(case.md) == 1:
        maps = [(pairs[0], name, label) for name, label in _LABELS.items()]
    assert md.edges is not None
    figure, (axes,) = plot.grid(1, len(maps), 2.9, sharey="all")
    for ax, (pair, name, label) in zip(axes, maps, strict=True):
        error = np.hypot(md.errors[name][pair], run.errors[name][pair])
        difference = run.values[name][pair] - md.values[name][pair]
        ratio = difference / np.maximum(error, 1e-9 * _scale(case, pair))
        filled = np.isin(np.arange(md.r.size), _shared_bins(case, pair))
        ax.set_facecolor("0.7")
        image = ax.imshow(
            np.where(filled[:, None], ratio, np.nan),
            cmap="RdBu_r",
            vmin=-4,
            vmax=4,
            extent=(0, case.md.t[-1], md.edges[0], md.edges[-1]),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        ax.locator_params("x", nbins=12 // max(len(maps), 3))
        ax.set_title(label, fontsize=10 if len(maps) < 5 else 8, parse_math=False)
        ax.set_xlabel(plot.time_label(case.md.units))
    axes[0].set_ylabel(plot.distance_label(case.md.units))
    label = f"(GLD {plot.MINUS} MD) / error bar"
    figure.colorbar(image, ax=axes, fraction=0.05, pad=0.02, label=label)
    return figure
