"""The distributions of the bonds, angles and dihedrals in molecules of several beads."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _plotting as plot
from .._errors import InputError
from .._model.molecules import TERMS, Molecules
from .._model.numbers import Array, Indices, freeze
from .._model.units import unit_system
from .._plotting import Section
from .base import Accumulator, Case, Cause, Criterion, Difference, Measurement, Observable
from .blocks import BlockStore, BlockSums, mean_and_error
from .deviations import plain_deviation
from .layout import FrameBatch, Layout
from .rdf import RDF, joined_pairs, normalised_rdf

if TYPE_CHECKING:
    from matplotlib.axes import Axes

log = logging.getLogger("pygld")

BONDED_ROW = Criterion(
    quantity="bonded distribution",
    cause=Cause.FORCES,
    accuracy=0.04,
    reason="that gap is a shift of the distribution by a tenth of its width",
    cure="check that the MD is in equilibrium, or fit with --data and --force-field",
)
_BINS = 180
_SAMPLES = 4  # for each of g(r)
_STRAIGHT, _RARELY = math.radians(15), 1e-3  # a dihedral is singular if its angles come so close
_FRAMES_PER_PERIOD = 5  # that resolve the vibration of a bond
_TIED = 0.1  # a correlation of two beads' velocities that no model can follow


@dataclass(frozen=True, eq=False)
class Bonded:
    """The `molecules`, and the histograms `counts` [block, type, bin] of their bonded terms.

    The bins of a type are uniform over its `ranges` [type, 2], in lengths or radians, and the first
    and the last hold all beyond. `joined` [a, b, r] is the g(r) of the pairs that g(r) leaves out.
    `velocity_correlation` [bond type] is that of a bond's two beads at one time.
    """

    molecules: Molecules
    ranges: Array
    counts: Array
    joined: Array
    velocity_correlation: Array

    def __post_init__(self) -> None:
        types, species = self.molecules.orders.size, self.molecules.species.max() + 1
        for name, shape in {
            "ranges": (types, 2),
            "counts": (len(self.counts), types, _BINS),
            "joined": (species, species, np.shape(self.joined)[-1]),
            "velocity_correlation": (np.count_nonzero(self.molecules.orders == 2),),
        }.items():
            freeze(self, name, shape, signed=name not in ("counts", "joined"), prefix="bonded.")
        if not (self.counts.sum(axis=(0, 2)).all() and (np.diff(self.ranges) > 0).all()):
            raise InputError("bonded.counts and ranges must have data for each type of term")

    @property
    def x(self) -> Array:
        """The centres [type, bin] of the bins."""
        return self.ranges[:, :1] + np.diff(self.ranges) * (np.arange(_BINS) + 0.5) / _BINS

    @property
    def shares(self) -> Array:
        """The probability [type, bin] of each bin."""
        counts = self.counts.sum(axis=0)
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def cumulative(self, term_type: int) -> tuple[Array, Array]:
        """The cumulative sum [bin] of one distribution, and its standard error."""
        sums = self.counts[:, term_type, None].cumsum(axis=-1)
        (mean,), (error,) = mean_and_error(sums, sums[..., -1])
        return mean, np.nan_to_num(error, nan=1.0)


def surveyed(molecules: Molecules, fractions: Array, boxes: Array) -> tuple[Molecules, Array]:
    """From some frames: the molecules as they will be measured, and the ranges of their bins."""
    values, types = molecules.values(fractions, boxes), molecules.terms[:, 0]
    ranges = []
    for term_type, order in enumerate(molecules.orders):
        low, high = np.quantile(values[:, types == term_type], [0, 1])
        if order == 2 and high - low < 1e-3 * high:
            raise InputError(
                f"the {molecules.label(term_type)} is rigid, and a model has no constraints: map "
                "both its ends to one bead"
            )
        room = (high - low) / 2
        ranges.append(
            {2: (max(low - room, 0), high + room), 3: (0, np.pi), 4: (-np.pi, np.pi)}[order]
        )
    singular = [
        t
        for t in np.flatnonzero(molecules.orders == 4).tolist()
        if _is_singular(molecules, t, fractions, boxes)
    ]
    for term_type in singular:
        log.info(
            f"the {molecules.label(term_type)} is left out: three of its beads can lie on a line, "
            "where its force is infinite"
        )
    kept = replace(molecules.without(singular), fractions=molecules.whole(fractions[-1]))
    return kept, np.delete(ranges, singular, axis=0)


def _is_singular(molecules: Molecules, term_type: int, fractions: Array, boxes: Array) -> bool:
    steps = np.diff(fractions[:, molecules.terms[molecules.terms[:, 0] == term_type, 1:]], axis=2)
    arms = (steps - np.rint(steps)) @ boxes[:, None]
    arms /= np.linalg.norm(arms, axis=-1, keepdims=True)
    cosines = np.vecdot(arms[:, :, 1:], arms[:, :, :-1])
    return bool(np.mean(np.abs(cosines) > math.cos(_STRAIGHT)) > _RARELY)


def term_counts(layout: Layout, fractions: Array, boxes: Array) -> Indices:
    """The histograms [type, bin] of some frames."""
    molecules, ranges = layout.sorted_molecules, layout.term_ranges
    assert ranges is not None
    types = molecules.terms[:, 0]
    places = (molecules.values(fractions, boxes) - ranges[types, 0]) / np.diff(ranges)[types, 0]
    bins = _BINS * types + (_BINS * places).astype(int).clip(0, _BINS - 1)
    return np.bincount(bins.ravel(), minlength=len(ranges) * _BINS).reshape(-1, _BINS)


class _Histograms(Accumulator):
    def __init__(self, layout: Layout, run: int, piece: range) -> None:
        self._layout, self._run, self._piece = layout, run, piece

    def add(self, frames: FrameBatch, store: BlockStore) -> None:
        every, piece = max(self._layout.rdf_stride // _SAMPLES, 1), self._piece
        own = range(max(frames.first, piece.start), min(frames.first + len(frames), piece.stop))
        for block in store.split(self._run, own):
            sums = {"frames": np.array(len(block))}
            if (taken := np.array(block[-block.start % every :: every], dtype=np.intp)).size:
                sums |= self._sums(frames, taken - frames.first)
            store.add(self._run, block.start, sums)

    def _sums(self, frames: FrameBatch, taken: Indices) -> dict[str, Array]:
        fractions, boxes = frames.fractions[taken], frames.boxes[taken]
        bond_types, i, j = self._layout.sorted_molecules.of_order(2).T
        v_i, v_j = (frames.velocities[taken[:, None], end].astype(np.float64) for end in (i, j))
        products = [(a * b).sum(axis=(0, 2)) for a, b in ((v_i, v_j), (v_i, v_i), (v_j, v_j))]
        volumes = np.abs(np.linalg.det(boxes))
        return {
            "counts": term_counts(self._layout, fractions, boxes),
            "joined": joined_pairs(self._layout, fractions, boxes, volumes),
            "products": np.bincount(bond_types, products[0]),
            "norms": np.bincount(bond_types, np.sqrt(products[1] * products[2])),
            "samples": np.array(taken.size),
        }


class BondedDistributions(Observable[Bonded]):
    name = "bonded"
    record = Bonded
    criteria = (BONDED_ROW,)
    is_static = True

    def applies(self, layout: Layout) -> bool:
        return layout.molecules is not None

    def accumulator(self, layout: Layout, run: int, piece: range) -> Accumulator:
        return _Histograms(layout, run, piece)

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> Bonded:
        assert layout.molecules is not None and layout.term_ranges is not None
        total = {name: values.sum(axis=0) for name, values in sums.sums.items()}
        return Bonded(
            layout.molecules,
            layout.term_ranges,
            sums["counts"],
            normalised_rdf(layout, total["joined"]) / total["samples"],
            total["products"] / total["norms"],
        )

    def pooled(self, parts: Sequence[Bonded], known: Measurement) -> Bonded:
        """Runs that were measured apart have other bins, and are put on those of the first."""
        first, weights = parts[0], [part.counts.sum() for part in parts]
        if not all(np.array_equal(part.molecules.terms, first.molecules.terms) for part in parts):
            raise InputError("cannot pool correlations that differ in their molecules")
        means: dict[str, Any] = {
            name: np.average([getattr(part, name) for part in parts], axis=0, weights=weights)
            for name in ("joined", "velocity_correlation")
        }
        counts = np.concatenate([_on_bins(part, first.ranges) for part in parts])
        return replace(first, counts=counts, **means)

    def summary(self, measured: Measurement) -> list[str]:
        if (molecules := measured.molecules) is None:
            return []
        terms = ", ".join(map(molecules.label, range(molecules.orders.size)))
        period = unit_system(measured.units).time_text(float(f"{bond_periods(measured).min():.2g}"))
        return [f"bonded terms: {terms}; the stiffest bond vibrates with a period of {period}"]

    def warnings(self, measured: Measurement) -> list[str]:
        if (bonded := measured.get(self)) is None:
            return []
        periods, tied, found = bond_periods(measured), bonded.velocity_correlation, []
        stiffest, closest = int(periods.argmin()), int(np.abs(tied).argmax())
        if measured.dt > periods[stiffest] / _FRAMES_PER_PERIOD:
            now, period, needed = (
                unit_system(measured.units).time_text(float(f"{t:.2g}"))
                for t in (measured.dt, periods.min(), periods.min() / (2 * _FRAMES_PER_PERIOD))
            )
            found.append(
                f"frames {now} apart cannot resolve the {bonded.molecules.label(stiffest)}, which "
                f"vibrates with a period of {period}: save frames every {needed}"
            )
        samples = measured.dimension * bonded.counts[:, closest].sum()
        if abs(tied[closest]) > _TIED + 4 / math.sqrt(samples):
            found.append(
                f"the two beads of the {bonded.molecules.label(closest)} have velocities with a "
                f"correlation of {tied[closest]:.2f}, since they share an atom or a constraint. A "
                "model's beads have none, so it cannot meet both their VACF and the molecule's: "
                "give each atom and each constraint to one bead"
            )
        return found

    def differences(self, case: Case) -> Iterator[Difference]:
        md, run = case.md.get(self), case.run.get(self)
        for term_type in range(len(md.ranges)) if md and run else ():
            assert md and run
            (wanted, md_error), (reached, error) = (
                md.cumulative(term_type),
                run.cumulative(term_type),
            )
            yield Difference(
                criterion=BONDED_ROW,
                species=(md.molecules.label(term_type),),
                measure="largest gap of the cumulative sums",
                deviation=plain_deviation(
                    np.abs(reached - wanted).max(), md_error.max(), error.max(), 3
                ),
            )

    def sections(self, case: Case) -> Iterator[Section]:
        md, run = case.md.get(self), case.run.get(self)
        if not (md and run):
            return

        def draw(ax: "Axes", term_type: int) -> None:
            is_bond = md.molecules.orders[term_type] == 2
            x = md.x[term_type] if is_bond else np.degrees(md.x[term_type])
            wanted, reached = (each.shares[term_type] / (x[1] - x[0]) for each in (md, run))
            seen = np.flatnonzero(np.maximum(wanted, reached) > 1e-3 * wanted.max())
            shown = slice(seen[0], seen[-1] + 1)
            plot.points(ax, x[shown], wanted[shown], None, 60)
            ax.plot(x[shown], reached[shown], color=plot.GLD, label="GLD")
            ax.set_xlabel(plot.distance_label(case.md.units) if is_bond else "degrees")
            per = unit_system(case.md.units).symbol(length=1) if is_bond else "degree"
            ax.set_ylabel(f"probability per {per}")

        shown = case.shown_of(BONDED_ROW, list(map(md.molecules.label, range(len(md.ranges)))))
        names, orders = md.molecules.term_names, md.molecules.orders
        titles = [f"{TERMS[orders[t]]} {plot.panel_title([names[t]])}" for t in shown]
        caption = "Bonds, angles and dihedrals. Pairs that one of them joins are not in g(r)."
        yield Section("Bonded distributions", plot.side_by_side(shown, titles, draw), caption)


BONDED = BondedDistributions()


def _on_bins(bonded: Bonded, ranges: Array) -> Array:
    """Its counts on the bins of other ranges."""
    if np.array_equal(bonded.ranges, ranges):
        return bonded.counts
    sums = np.pad(bonded.counts.cumsum(axis=-1), [(0, 0), (0, 0), (1, 0)])
    for block, term_type in np.ndindex(sums.shape[:2]):
        old, new = (
            np.linspace(low, high, _BINS + 1)
            for low, high in (bonded.ranges[term_type], ranges[term_type])
        )
        sums[block, term_type, 1:-1] = np.interp(new[1:-1], old, sums[block, term_type])
    return np.diff(sums)


def bond_periods(measured: Measurement) -> Array:
    """[bond type]: that of a spring which gives the bond its variance."""
    bonded = measured[BONDED]
    types, *ends = bonded.molecules.of_order(2).T
    squares = measured.vacf[bonded.molecules.species[ends], 0].sum(axis=0)  # of the relative speed
    x, shares = (each[: types.max() + 1] for each in (bonded.x, bonded.shares))
    variances = np.vecdot(shares, (x - np.vecdot(shares, x)[:, None]) ** 2)
    return np.asarray(
        2 * np.pi * np.sqrt(variances * np.bincount(types) / np.bincount(types, squares))
    )


def all_pairs_rdf(measured: Measurement) -> Array:
    """g(r) [a, b, r] with the pairs that a bonded term joins. The bath acts on those too."""
    bonded = measured.get(BONDED)
    return measured[RDF].values + (0 if bonded is None else bonded.joined)
