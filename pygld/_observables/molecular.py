"""The motion of whole molecules: their centre of mass, and their end-to-end vector R.

Both are walkers of the multiple-tau correlator. That of R has R itself in place of a velocity.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from .. import _plotting as plot
from .._model.molecules import Molecules
from .._model.numbers import Array, Indices, Single, freeze
from .._model.units import unit_system
from .._plotting import Section
from .base import Accumulator, Case, Cause, Criterion, Difference, Measurement, Observable
from .blocks import BlockStore, BlockSums
from .bonded import BONDED
from .deviations import degrees_of_freedom, plain_deviation, rms
from .layout import FrameBatch, Layout
from .multi_tau import MultiTau, by_lag
from .transport import (
    MOST_FRAMES,
    TRANSPORT,
    Moves,
    TransportSums,
    pooled_transport,
    transport_from,
)
from .vacf import VACF, VACF_ROW, Vacf

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOLECULE_ROW = replace(VACF_ROW, quantity="molecule's VACF")
ENDS_ROW = Criterion(
    quantity="end-to-end correlation",
    cause=Cause.SELF_MEMORY,
    accuracy=0.03,
    reason="that is 8% of the time in which a molecule turns, or a chain relaxes",
)
_GROUPS = 8  # of the molecules of a kind, for the error bars
_RELAXED = 0.15  # the end-to-end correlation is followed down to this


@dataclass(frozen=True, eq=False, kw_only=True)
class MolecularMotion(TransportSums):
    """Sums at the lags `t`. `walker` [group] is twice the kind of molecule, plus 1 for its R."""

    t: Array
    walker: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        freeze(self, "t", self.msd.shape[2:], signed=False, prefix="molecular.")
        freeze(self, "walker", self.sizes.shape, signed=False, prefix="molecular.")

    def of(self, kind: int, *, ends: bool) -> TransportSums:
        groups = self.walker == 2 * kind + ends
        sums = {
            "sizes": self.sizes[groups],
            "vacf": self.vacf[:, groups],
            "msd": self.msd[:, groups],
        }
        return TransportSums(run=self.run, duration=self.duration, origins=self.origins, **sums)

    def centres(self, beads: Measurement) -> Measurement:
        """`Measurement.centres`, of the measurement that holds these sums."""
        molecules = beads[BONDED].molecules
        counts = np.bincount(molecules.kind)
        transports = [
            transport_from(self.t, self.of(kind, ends=False), beads.dimension)
            for kind in range(counts.size)
        ]
        vacf = np.array([np.interp(beads.t, self.t, each.vacf) for each in transports])
        error = np.array([np.interp(beads.t, self.t, each.vacf_err) for each in transports])
        bead_masses = np.array(beads.masses)[molecules.species]
        masses = np.bincount(molecules.kind[molecules.molecule], bead_masses) / counts
        kT = masses * unit_system(beads.units).mvv2e * vacf[:, 0]
        return replace(
            beads,
            species=molecules.kind_names,
            masses=tuple(masses),
            densities=tuple(counts * beads.density / molecules.species.size),
            counts=tuple(counts.tolist()),
            data={VACF.name: Vacf(vacf, error, kT), TRANSPORT.name: tuple(transports)},
        )


def _groups(molecules: Molecules) -> tuple[Indices, Indices]:
    """The sizes and the walkers of all groups: those of the centres, and then those of R."""
    counts, kinds = np.bincount(molecules.kind), np.arange(len(molecules.kind_names))
    sizes = [np.diff(np.arange(min(n, _GROUPS) + 1) * n // min(n, _GROUPS)) for n in counts]
    walkers = np.repeat(2 * kinds, [len(each) for each in sizes])
    return np.tile(np.concatenate(sizes), 2), np.r_[walkers, walkers + 1]


class _Walkers(MultiTau):
    def __init__(self, layout: Layout, run: int, piece: range) -> None:
        self._molecules = molecules = layout.sorted_molecules
        by_kind, masses = (
            np.argsort(molecules.kind, kind="stable"),
            np.array(layout.species.masses)[molecules.species],
        )
        shares = masses / np.bincount(molecules.molecule, masses)[molecules.molecule]
        self._mean = csr_array((shares, (molecules.molecule, np.arange(shares.size))))[by_kind]
        self._ends, self._moves = molecules.ends[by_kind], Moves(layout)
        super().__init__(run, piece, _groups(molecules)[0], layout.dimension)

    def motion(self, batch: FrameBatch) -> tuple[Array, Single]:
        def centres(values: np.ndarray) -> Array:
            flat = self._mean @ values.swapaxes(0, 1).reshape(values.shape[1], -1)
            return np.asarray(flat.reshape(len(flat), len(batch), -1).swapaxes(0, 1))

        moves = centres(self._moves(batch.fractions, batch.velocities, batch.boxes))
        ends = np.diff(self._molecules.whole(batch.fractions)[:, self._ends], axis=2)[:, :, 0]
        velocities = np.hstack([centres(batch.velocities), ends @ batch.boxes])
        return np.hstack([moves, 0 * moves]), velocities.astype(np.float32)


def bonded_kinds(measured: Measurement) -> list[int]:
    """The kinds of molecule that have more than one bead."""
    molecules = measured.molecules
    return [] if molecules is None else np.flatnonzero(molecules.sizes > 1).tolist()


def end_to_end(measured: Measurement, kind: int) -> tuple[Array, Array, Array]:
    """The times, <R(t) R(0)> / <R^2>, and its standard error."""
    t, sums = measured[MOLECULAR].t, measured[MOLECULAR].of(kind, ends=True)
    mean, deviations = sums.mean(sums.vacf), sums.deviations(sums.vacf)
    curve = mean / mean[0]
    spans = t + np.trapezoid(curve**2, t)
    errors = sums.standard_errors(deviations - curve * deviations[..., :1], sums.origins, spans)
    return t, curve, np.nan_to_num(errors / mean[0], nan=1.0)


def relaxation_span(target: Measurement, kind: int | None = None) -> float:
    """How far the end-to-end correlation of a kind, or of the slowest, is fitted and judged."""
    if kind is None:
        return max((relaxation_span(target, each) for each in bonded_kinds(target)), default=0.0)
    t, curve, _ = end_to_end(target, kind)
    relaxed = t[curve < _RELAXED].min(initial=np.inf)
    return float(max(min(relaxed, t[-1] / 2, MOST_FRAMES * target.dt), target.t[-1]))


class MoleculeMotion(Observable[MolecularMotion]):
    name = "molecular"
    record = MolecularMotion
    criteria = (MOLECULE_ROW, ENDS_ROW)

    def applies(self, layout: Layout) -> bool:
        return layout.molecules is not None

    def history(self, layout: Layout) -> int:
        return 1

    def new_store(self, layout: Layout) -> BlockStore:
        return TRANSPORT.new_store(layout)

    def accumulator(self, layout: Layout, run: int, piece: range) -> Accumulator:
        return _Walkers(layout, run, piece)

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> MolecularMotion:
        lags, vacf, msd, origins = by_lag(sums, layout.span)
        sizes, walkers = _groups(layout.sorted_molecules)
        return MolecularMotion(
            t=np.asarray(lags * layout.dt, dtype=np.float64),
            walker=walkers.astype(np.float64),
            run=sums.run.astype(np.float64),
            duration=sums["frames"] * layout.dt,
            sizes=sizes.astype(np.float64),
            origins=origins,
            vacf=vacf,
            msd=msd,
        )

    def pooled(self, parts: Sequence[MolecularMotion], known: Measurement) -> MolecularMotion:
        both = pooled_transport([transport_from(part.t, part, known.dimension) for part in parts])
        assert both is not None  # runs with the same molecules have the same groups
        sums = {each.name: getattr(both.sums, each.name) for each in fields(TransportSums)}
        return MolecularMotion(t=both.t, walker=parts[0].walker, **sums)

    def differences(self, case: Case) -> Iterator[Difference]:
        if not (case.md.get(self) and case.run.get(self)):
            return
        centres = case.md.centres
        md, run = centres[VACF], case.run.centres[VACF]
        for kind in bonded_kinds(case.md):
            largest = np.abs(run.normalised[kind] - md.normalised[kind]).max()
            errors = rms(md.normalised_error[kind]), rms(run.normalised_error[kind])
            yield Difference(
                criterion=MOLECULE_ROW,
                species=centres.names(kind),
                measure="largest difference over C(0), for the centre of mass",
                deviation=plain_deviation(largest, *errors, degrees_of_freedom(md.values[kind])),
                widening=3 * case.widening,
            )
            yield _ends_difference(case, kind, centres.names(kind))

    def sections(self, case: Case) -> Iterator[Section]:
        if not (case.md.get(self) and case.run.get(self)):
            return
        md, run = case.md.centres, case.run.centres

        def vacf(ax: "Axes", kind: int) -> None:
            plot.time_axis(ax, md.units, md.t, md.vacf[kind])
            plot.zero_line(ax)
            plot.points(ax, md.t, md[VACF].normalised[kind], md[VACF].normalised_error[kind], 51)
            ax.plot(run.t, run[VACF].normalised[kind], color=plot.GLD, label="GLD")
            ax.set_ylabel("C(t) / C(0) of the centre")

        def ends(ax: "Axes", kind: int) -> None:
            last = 1.5 * relaxation_span(case.md, kind)
            wanted, reached = (np.array(end_to_end(each, kind)) for each in (case.md, case.run))
            plot.points(ax, *wanted[:, wanted[0] <= last])
            t, curve, error = reached[:, reached[0] <= last]
            plot.band(ax, t, curve, error, plot.GLD, "GLD")
            ax.set(xlabel=plot.time_label(md.units), ylabel="<R(t) R(0)> / <R²>", ylim=(0, 1.02))

        shown = [k for k in case.shown_of(ENDS_ROW, md.species) if k in bonded_kinds(case.md)]
        titles = [plot.panel_title(md.names(kind)) for kind in shown]
        caption = "The velocity of the centre of mass, and the vector R between the furthest beads."
        yield Section(
            "Motion of molecules", plot.panels(shown, titles, [vacf, ends], ends), caption
        )


MOLECULAR = MoleculeMotion()


def _ends_difference(case: Case, kind: int, names: tuple[str, ...]) -> Difference:
    (t, wanted, md_error), (run_t, *run) = end_to_end(case.md, kind), end_to_end(case.run, kind)
    span = relaxation_span(case.md, kind)
    kept = t <= min(span, run_t[-1])
    reached, run_error = (np.interp(t[kept], run_t, each) for each in run)
    gaps, errors = np.abs(reached - wanted[kept]), (md_error[kept].max(), run_error.max())
    short = "the run is too short for the molecules to turn: let pygld verify choose its length"
    return Difference(
        criterion=ENDS_ROW,
        species=names,
        measure=f"largest difference up to t = {t[kept][-1]:.3g} "
        + unit_system(case.md.units).symbol(time=1),
        deviation=plain_deviation(gaps.max(), *errors, 2),
        unmeasured=short * bool(run_t[-1] < 0.9 * span),
    )
