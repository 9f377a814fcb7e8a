"""A GLD run against the MD, quantity by quantity.

Each tolerance is a fixed accuracy, or what the error bars allow where that is more.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._model.arrays import Array
from .._model.comparison import Comparison
from .._model.correlations import Correlations
from .._model.currents import MODES
from .._model.mixture import Measured, Mixture, as_mixture
from .._model.packing import keeps_momentum, mass_current_weights
from .._model.settings import TOLERANCE
from .._model.units import unit_system
from .diffusion import diffusive_regime, transport_of

PAIR_MOTION = ("cross-correlation", "shear modes", "sound modes")
LONG_WAVES = "the motion beyond the cutoff"
_LONGEST_WAVE = 2.0  # the least product of a wave number and the cutoff
SHELLS = 5  # the smallest shells of wave vectors, which hold the hydrodynamic modes
USELESS_ERROR = 0.15  # a bin whose error is this share of C(0) says nothing
_TEMPERATURE, _DIFFUSION, _VACF, _CROSS, _CURRENTS, _RDF = 0.01, 0.05, 0.02, 0.01, 0.07, 0.03
_OF_SIGNAL = 0.25  # of a large cross-correlation, such as that of bonded beads
_PEAK = 1.1  # a g(r) that is nowhere surely above this has no peak
_CHANCE = 1.5  # an rms difference may be this many times the rms error bar


def compare(
    target: Measured,
    run: Measured,
    *,
    advisory: Collection[str] = (),
    tolerance: float = TOLERANCE,
    wander: float = 0.0,
) -> tuple[Comparison, ...]:
    """The rows that both have data for. Those of the `advisory` quantities are not binding.

    `tolerance` widens those of the VACF and the cross-correlation, if it is above its default.
    `wander` is the least relative error of the run's temperature, and so of its D.
    """
    md, gld = as_mixture(target), as_mixture(run)
    extra = np.sqrt(max(tolerance**2 - TOLERANCE**2, 0))
    rows: list[Comparison] = []

    def add(found: Comparison | None, *names: str) -> None:
        if found is not None:
            species = names if len(md) > 1 else ()
            rows.append(
                replace(
                    found, species=species, binding=found.quantity not in (*advisory, LONG_WAVES)
                )
            )

    pairs = list(combinations_with_replacement(md.species, 2))
    for a in md:
        add(_temperature(md[a], gld[a], md.kT, wander), a)
    for a in md:
        add(_diffusion(md[a], gld[a], wander), a)
    for a in md:
        add(_vacf(md[a], gld[a], extra), a)
    for a, b in pairs:
        add(_cross(md, gld, a, b, extra), a, b)
    for row in _currents(md, gld):
        add(row)
    for a, b in pairs:
        add(_structure(md.pair(a, b), gld.pair(a, b)), a, b)
    return tuple(rows)


def remarks(target: Measured, rows: Sequence[Comparison]) -> list[str]:
    """Warnings for the missed rows that do not enter the verdict, and for a D that is left open."""
    md = as_mixture(target)
    found = []
    if missed := [str(row) for row in rows if not (row.met or row.binding)]:
        found.append(f"in the fresh run, {listed(missed)}")
    for name in md:
        if not (regime := diffusive_regime(md[name])).settled:
            found.append(
                f"the MD is too short to fix D{f' of {name}' * (len(md) > 1)}: the slope of the "
                f"mean square displacement has not settled to 10% by t = {regime.reach:g}, where "
                "the data end. The model follows it that far; for the long-time D, simulate longer"
            )
    return found


def listed(items: Sequence[str], most: int = 6) -> str:
    more = f"; and {len(items) - most} more" if len(items) > most else ""
    return "; ".join(items[:most]) + more


def _row(
    quantity: str, measure: str, deviation: Any, error: Any, tolerance: Any, **values: Any
) -> Comparison:
    numbers: dict[str, Any] = {name: float(value) for name, value in values.items()}
    return Comparison(
        quantity=quantity,
        measure=measure,
        deviation=float(deviation),
        error=float(error),
        tolerance=float(tolerance),
        met=bool(abs(deviation) <= tolerance),
        **numbers,
    )


def _temperature(md: Correlations, gld: Correlations, kT: float, wander: float) -> Comparison:
    """The model is set to the mean temperature of all species, so only its own noise counts."""
    boltz, error = unit_system(md.units).boltz, max(gld.vacf_err[0] / gld.vacf[0], wander)
    return _row(
        "temperature",
        "relative difference",
        gld.kT / kT - 1,
        error,
        max(_TEMPERATURE, 3 * error),
        md=kT / boltz,
        md_error=kT / boltz * md.vacf_err[0] / md.vacf[0],
        model=gld.kT / boltz,
        model_error=gld.kT / boltz * error,
    )


def _diffusion(md: Correlations, gld: Correlations, wander: float) -> Comparison | None:
    ours = transport_of(gld)
    stop = min(diffusive_regime(md).stop, float(ours.t[-1]))
    wanted, wanted_err = transport_of(md).diffusion(stop / 2, stop)
    reached, reached_err = ours.diffusion(stop / 2, stop)
    reached_err = max(reached_err, wander * reached)
    if wanted <= wanted_err:  # the MD shows no diffusion at these times
        return None
    return _row(
        "D",
        f"relative difference of the MSD's slope from t = {stop / 2:.3g} to {stop:.3g}",
        reached / wanted - 1,
        np.hypot(wanted_err, reached_err) / wanted,
        # The model was set by a run as noisy as this one, so chance acts twice.
        max(_DIFFUSION, wanted_err / wanted, 4 * reached_err / wanted),
        md=wanted,
        md_error=wanted_err,
        model=reached,
        model_error=reached_err,
    )


def _vacf(md: Correlations, gld: Correlations, extra: float) -> Comparison:
    difference = np.abs(gld.vacf / gld.vacf[0] - md.vacf / md.vacf[0]).max()
    error = _rms(np.hypot(md.vacf_err / md.vacf[0], gld.vacf_err / gld.vacf[0]))
    tolerance = np.hypot(max(_VACF, 3 * error), 3 * extra)
    return _row("VACF", "largest difference over C(0)", difference, error, tolerance)


def _cross(md: Mixture, gld: Mixture, a: str, b: str, extra: float) -> Comparison | None:
    """The worse of the parallel and the perpendicular part. Bins count by their number of pairs."""
    theirs, ours = md.pair(a, b), gld.pair(a, b)
    if not theirs.r.size or ours.r.size != theirs.r.size:
        return None
    scale, rows = np.sqrt(md[a].vacf[0] * md[b].vacf[0]), []
    for name in ("cross_par", "cross_perp"):
        errors = np.hypot(getattr(theirs, f"{name}_err"), getattr(ours, f"{name}_err")) / scale
        weights = theirs.counts * (ours.counts > 0) * (errors.mean(axis=1) < USELESS_ERROR)
        if weights.any():
            difference = _rms((getattr(ours, name) - getattr(theirs, name)) / scale, weights)
            error, signal = _rms(errors, weights), _rms(getattr(theirs, name) / scale, weights)
            tolerance = np.hypot(max(_CROSS, _CHANCE * error, _OF_SIGNAL * signal), extra)
            measure = "rms difference over C(0)"
            rows.append(_row("cross-correlation", measure, difference, error, tolerance))
    return max(rows, key=lambda row: row.deviation / row.tolerance, default=None)


def first_shell(target: Mixture) -> int:
    """The longest wave that pair memory within the target's bins can carry.

    A neat fluid hands momentum on from neighbour to neighbour, so it has waves of any length. In a
    solvent they travel on their own, and only those within the range of the tables are modelled.
    """
    if target.currents is None or target.r_edges is None or keeps_momentum(target):
        return 0
    k = target.currents.k
    return min(int(np.count_nonzero(k * target.r_edges[-1] < _LONGEST_WAVE)), k.size - 1)


def _currents(md: Mixture, gld: Mixture) -> Iterator[Comparison]:
    """Those of the mass current of all species together, up to tmax."""
    if md.currents is None or gld.currents is None:
        return
    lags, first = min(md.t.size, md.currents.t.size, gld.currents.t.size), first_shell(md)
    weights = mass_current_weights(md)
    scale = weights**2 @ [md[name].vacf[0] for name in md]
    products = np.outer(weights, weights)[..., None] / scale
    unlike_twice = 2 - np.eye(len(md))[..., None]  # C_ab and C_ba are one measurement
    within = slice(first, first + SHELLS)
    kinds = [("shear modes", MODES[1:], within), ("sound modes", MODES[:1], within)]
    for quantity, names, shells in kinds + [(LONG_WAVES, MODES, slice(first))] * bool(first):
        theirs, ours, theirs_err, ours_err = (
            products * np.vstack([getattr(c, name + end)[shells, ..., :lags] for name in names])
            for end in ("", "_err")
            for c in (md.currents, gld.currents)
        )
        error = _rms(np.sqrt((unlike_twice * (theirs_err**2 + ours_err**2)).sum(axis=(1, 2))))
        k = md.currents.k[shells]
        yield _row(
            quantity,
            f"rms difference of the {' and '.join(names)} current correlation over C(0), "
            f"in the {k.size} shell(s) from k = {k[0]:.3g} to {k[-1]:.3g}",
            _rms((ours - theirs).sum(axis=(1, 2))),
            error,
            max(_CURRENTS, _CHANCE * error),
        )


def _structure(md: Correlations, gld: Correlations) -> Comparison | None:
    """The rms difference outside the core, or that of the first peak where this is the worse."""
    if not md.rdf.any() or gld.rdf.size != md.rdf.size:
        return None
    md_err, gld_err = (np.zeros(c.rdf.size) if c.rdf_err is None else c.rdf_err for c in (md, gld))
    errors, outside = np.hypot(md_err, gld_err), np.maximum(md.rdf, gld.rdf) > 0.1
    weights = outside * md.rdf_r ** (md.dimension - 1)
    error = _rms(errors, weights)
    difference = _rms(gld.rdf - md.rdf, weights)
    overall = _row("g(r)", "rms difference", difference, error, np.hypot(_RDF, 2 * error))
    # The highest single bin is high partly by chance, so the peak is the mean of its three bins.
    surely = np.convolve(md.rdf - 3 * md_err, np.ones(3) / 3, "same")
    if surely.max() < _PEAK:
        return overall
    top = slice(max(int(np.argmax(surely)) - 1, 0), int(np.argmax(surely)) + 2)
    values = {"md": md.rdf[top].mean(), "md_error": md_err[top].mean()}
    values |= {"model": gld.rdf[top].mean(), "model_error": gld_err[top].mean()}
    error = errors[top].mean() / values["md"]
    peak = _row(
        "g(r)",
        "relative difference at the first peak",
        abs(values["model"] / values["md"] - 1),
        error,
        np.hypot(_RDF, 3 * error),
        **values,
    )
    if peak.deviation / peak.tolerance > overall.deviation / overall.tolerance:
        return peak
    return replace(
        overall, md=peak.md, md_error=peak.md_error, model=peak.model, model_error=peak.model_error
    )


def _rms(values: Array, weights: Array | None = None) -> float:
    """Over all axes, with weights along the first."""
    return float(np.sqrt(np.average(values**2, axis=0, weights=weights).mean()))
