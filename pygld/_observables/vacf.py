"""The velocity autocorrelation function (VACF), and the temperature that its first value gives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .. import _plotting as plot
from .._errors import InputError
from .._model.numbers import Array
from .._model.units import unit_system
from .._plotting import Section
from .base import Case, Cause, Criterion, Difference, Measurement
from .blocks import BlockSums, mean_and_error
from .deviations import degrees_of_freedom, plain_deviation, rms
from .layout import Layout
from .native import vacf_sums
from .windows import Window, WindowObservable, stacked_blocks, stacked_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TEMPERATURE_ROW = Criterion(
    quantity="temperature",
    cause=Cause.TIME_STEP,
    accuracy=0.01,
    reason="1% of the temperature changes the D of a liquid by up to 7%",
    unit=lambda units: units.temperature_symbol if units.time else "(ε/kB)",
)
VACF_ROW = Criterion(
    quantity="VACF",
    cause=Cause.SELF_MEMORY,
    accuracy=0.02,
    reason="the dip and the tail that memory is there to give are 0.05 to 0.2 of C(0)",
)
_OF_A_BEAD = math.sqrt(0.03**2 - VACF_ROW.accuracy**2)  # its molecule's VACF has a row as well
_RINGING, _CALM = 0.02, 0.01  # of C(0): the swing of a VACF that rings, and that after smoothing
_RINGS = (
    "The molecules ring, and the model need not keep their vibrations. So the beads' VACF is "
    "judged after smoothing over about one period."
)


@dataclass(frozen=True, eq=False)
class Vacf:
    """<v(t) v(0)> per Cartesian component and its standard error, [species, lag].

    `kT` [species] is M <v^2>. The blocks hold `vacf` [block, species, lag], summed over
    `vacf_counts` [block, species] samples.
    """

    values: Array
    error: Array
    kT: Array
    blocks: BlockSums | None = None

    @property
    def normalised(self) -> Array:
        return self.values / self.values[:, :1]

    @property
    def normalised_error(self) -> Array:
        return self.error / self.values[:, :1]


class VelocityAutocorrelation(WindowObservable[Vacf]):
    name = "vacf"
    criteria = (TEMPERATURE_ROW, VACF_ROW)

    def window_sums(self, window: Window) -> dict[str, Array]:
        return {"vacf": vacf_sums(window.origins, window.species, len(window.layout.species))}

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> Vacf:
        for name, squares in zip(known.species, sums["vacf"][..., 0].sum(axis=0), strict=True):
            if not squares:
                which = f" of species {name}" * (len(known) > 1)
                raise InputError(f"all velocities{which} are zero: the particles must move")
        counts = np.outer(sums["windows"], layout.species.counts)
        return _estimate(BlockSums(sums.run, {"vacf": sums["vacf"], "vacf_counts": counts}), known)

    def estimate(self, like: Vacf, blocks: BlockSums, known: Measurement) -> Vacf:
        return _estimate(blocks, known)

    def thinned(self, data: Vacf, every: int) -> Vacf:
        blocks = data.blocks and data.blocks.thinned(["vacf"], every)
        return replace(
            data, values=data.values[:, ::every], error=data.error[:, ::every], blocks=blocks
        )

    def to_fields(self, data: Vacf, a: int, b: int) -> dict[str, Any]:
        fields = {"vacf": data.values[a], "vacf_err": data.error[a], "kT": float(data.kT[a])}
        return fields | {"blocks": data.blocks and data.blocks.part(a)}

    def from_fields(self, views: Sequence[Sequence[Any]]) -> Vacf:
        like_pairs = [[row[a]] for a, row in enumerate(views)]
        arrays = (stacked_field(like_pairs, name)[:, 0] for name in ("vacf", "vacf_err", "kT"))
        values, error, kT = arrays
        blocks = stacked_blocks(like_pairs, ["vacf", "vacf_counts"])
        return Vacf(values, error, kT, blocks and blocks.part(slice(None), 0))

    def differences(self, case: Case) -> Iterator[Difference]:
        md, run = case.md[self], case.run[self]
        second = unit_system(case.md.units).symbol(time=1)
        boltz, kT = unit_system(case.md.units).boltz, case.md.kT
        for a in range(len(case.md)):
            # The bath is set to the MD's mean temperature, so only the run's noise counts.
            error = max(run.normalised_error[a, 0], case.temperature_error)
            yield Difference(
                criterion=TEMPERATURE_ROW,
                species=case.md.names(a),
                measure="relative difference",
                deviation=plain_deviation(run.kT[a] / kT - 1, 0.0, error),
                values={
                    "md": kT / boltz,
                    "md_error": kT / boltz * md.normalised_error[a, 0],
                    "model": run.kT[a] / boltz,
                    "model_error": run.kT[a] / boltz * error,
                },
            )
            width = ringing_width(case.md, a)
            largest = np.abs(smoothed(run.normalised[a] - md.normalised[a], width)).max()
            errors = rms(md.normalised_error[a]), rms(run.normalised_error[a])
            yield Difference(
                criterion=VACF_ROW,
                species=case.md.names(a),
                measure="largest difference over C(0)"
                + f", smoothed over t = {width * case.md.dt:.2g} {second}" * bool(width),
                deviation=plain_deviation(largest, *errors, degrees_of_freedom(md.values[a])),
                # The largest difference is about 3 times the rms.
                widening=math.hypot(3 * case.widening, _OF_A_BEAD * bool(case.md.molecules)),
            )

    def notes(self, case: Case) -> list[str]:
        return [_RINGS] * any(ringing_width(case.md, a) for a in range(len(case.md)))

    def sections(self, case: Case) -> Iterator[Section]:
        caption = "The MD, and the fresh GLD run. Bars and bands are one standard error."
        yield Section("Velocity autocorrelation", _figure(case), caption + case.species_note)


VACF = VelocityAutocorrelation()


def ringing_width(target: Measurement, a: int) -> float:
    """The width in lags of the Gaussian that smooths the VACF of a bead that rings, or else 0."""
    curve, noise = target[VACF].normalised[a], 3 * rms(target[VACF].normalised_error[a])
    if target.molecules is None or _second_swing(curve) < max(_RINGING, 2 * noise):
        return 0.0
    width = 1.0
    while _second_swing(smoothed(curve, width)) > max(_CALM, noise):
        width *= 1.1
    return width


def _second_swing(curve: Array) -> float:
    """The second highest rise from a minimum to the next maximum. One rise is that of the cage."""
    steps = np.diff(curve)
    rises = np.bincount(np.cumsum(steps < 0), steps.clip(0), minlength=2)
    return float(np.sort(rises)[-2])


def smoothed(curves: Array, width: float) -> Array:
    """Correlations [..., lag] under a Gaussian of this `width` in lags. They are even in time."""
    if not width:
        return curves
    lags = curves.shape[-1]
    even = np.concatenate([curves[..., :0:-1], curves], axis=-1)
    return np.asarray(gaussian_filter1d(even, width, mode="constant")[..., -lags:])


def _estimate(blocks: BlockSums, known: Measurement) -> Vacf:
    each = [
        mean_and_error(blocks["vacf"][:, a, None], blocks["vacf_counts"][:, a, None])
        for a in range(len(known))
    ]
    values, error = np.concatenate(each, axis=1)
    # Without a second block nothing is known of the error: it is the size of the signal.
    error = np.where(np.isnan(error), values[:, :1], error)
    kT = np.array(known.masses) * unit_system(known.units).mvv2e * values[:, 0]
    return Vacf(values, error, kT, blocks)


def plot_vacfs(ax: "Axes | None", md: Measurement, run: Measurement | None = None) -> "Axes":
    """The first panel of the report, with all species in it."""
    ax = plot.axes_or_new(ax)
    for a in range(min(len(md), plot.MOST_SPECIES)):
        _draw(ax, md, run, a, *plot.style_of(a, [(name,) for name in md.species]))
    plot.legend(ax)
    return ax


def _draw(
    ax: "Axes",
    md: Measurement,
    run: Measurement | None,
    a: int,
    colour: str = plot.GLD,
    name: str = "",
) -> None:
    plot.time_axis(ax, md.units, md.t, md.vacf[a])
    plot.zero_line(ax)
    curve = md.t, md[VACF].normalised[a], md[VACF].normalised_error[a]
    if run is None:
        plot.band(ax, *curve, colour if name else plot.MD, name)
    else:
        plot.points(ax, *curve, 51, color=colour if name else plot.MD, label=f"MD {name}".strip())
        ours = run[VACF].normalised[a], run[VACF].normalised_error[a]
        plot.band(ax, run.t, *ours, colour, f"GLD {name}".strip())
    ax.set_ylabel("C(t) / C(0)")


def _figure(case: Case) -> "Figure":
    md, run, t = case.md[VACF], case.run[VACF], case.md.t

    def curves(ax: "Axes", a: int) -> None:
        _draw(ax, case.md, case.run, a)

    def difference(ax: "Axes", a: int) -> None:
        plot.time_axis(ax, case.md.units, t, md.values[a])
        error = np.hypot(md.normalised_error[a], run.normalised_error[a])
        ax.fill_between(t, -error, error, color="0.85")
        gap, width = run.normalised[a] - md.normalised[a], ringing_width(case.md, a)
        ax.plot(t, gap, color=plot.GLD)
        if width:
            ax.plot(t, smoothed(gap, width), color=plot.SECOND, label="smoothed, as it is judged")
            plot.legend(ax)
        ax.set_ylabel(f"(GLD {plot.MINUS} MD) / C(0)")

    shown = case.shown_species(VACF_ROW)
    return plot.panels(shown, [case.title(a) for a in shown], [curves, difference])
