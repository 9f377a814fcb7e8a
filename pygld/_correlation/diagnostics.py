"""Warnings for measurements that cannot support a model."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import trapezoid

from .._errors import PygldWarning
from .._model.numbers import Array
from .._model.units import unit_system
from .._observables import OBSERVABLES
from .._observables.base import Measurement
from .._observables.blocks import ENOUGH_BLOCKS, BlockSums, mean_and_error
from .._observables.layout import Layout
from .._observables.pairs import PAIRS
from .._observables.rdf import RDF
from .._observables.transport import diffusion_of, diffusive_window
from .._observables.vacf import VACF, ringing_width
from .estimator import BLOCK_SPANS, Tally


@dataclass(frozen=True)
class Checks:
    """What the result is held against."""

    temperature: float | None = None
    # Whether particles should stay in place within tmax. A tmax from the data is no memory time.
    static_pairs: bool = True


def warn_of_faults(measured: Measurement, tally: Tally, checks: Checks) -> None:
    """Give one `PygldWarning` for each kind of fault in the result of a `tally`."""
    layout, sums = tally.layout, tally.windows.stacked(fold_tails=True)
    alone = len(measured) == 1

    def first(check: Callable[..., str | None], *arguments: Any) -> str | None:
        for a, name in enumerate(measured.species):
            if message := check(measured, a, *arguments):
                return message if alone else f"species {name}: {message}"
        return None

    for message in (
        first(_wrong_temperature, checks.temperature),
        _unequal_temperatures(measured),
        first(_drifting, sums),
        _anisotropic(layout.species.masses @ sums["squares"].sum(axis=0)),
        _unlike_kinds(layout, sums),
        first(_unresolved),
        _moving(measured) if checks.static_pairs and alone else None,
        _sparse_bins(measured) if alone else _sparse_pairs(measured),
        _short(len(sums.run), tally.windows.length / layout.span),
        _walls(measured, bool(layout.periodic.all())),
        *(message for each in OBSERVABLES for message in each.warnings(measured)),
    ):
        if message:
            warnings.warn(message, PygldWarning, stacklevel=3)


def _wrong_temperature(measured: Measurement, a: int, temperature: float | None) -> str | None:
    if temperature is None:
        return None
    found = measured[VACF].kT[a] / unit_system(measured.units).boltz
    if abs(found / temperature - 1) < 0.05 + 3 * min(measured[VACF].normalised_error[a, 0], 0.1):
        return None
    return (
        f"M<v^2> gives a temperature of {found:.4g}, not {temperature:g}: check the units "
        f"({measured.units}) and the mass of a particle ({measured.masses[a]:g})"
    )


def _unequal_temperatures(measured: Measurement) -> str | None:
    """In equilibrium M<v^2> is the same for all species, so a difference points to a wrong mass."""
    energies, errors = measured[VACF].kT, measured[VACF].normalised_error[:, 0]
    cold, hot = np.argmin(energies * (1 + 3 * errors)), np.argmax(energies * (1 - 3 * errors))
    if energies[hot] * (1 - 3 * errors[hot]) < 1.1 * energies[cold] * (1 + 3 * errors[cold]):
        return None
    boltz = unit_system(measured.units).boltz
    return (
        f"M<v^2> gives species {measured.species[hot]} a temperature of "
        f"{energies[hot] / boltz:.4g} and species {measured.species[cold]} one of "
        f"{energies[cold] / boltz:.4g}: check their masses, and that no constraint ties these "
        "particles together"
    )


def _unlike_kinds(layout: Layout, sums: BlockSums) -> str | None:
    """Compare the VACFs of the atom types that were pooled because their masses are equal."""
    if "kinds" not in sums.sums:
        return None
    vacfs, errors = mean_and_error(sums["kinds"], sums["kind_counts"])
    scale = vacfs[:, 0].mean()
    margins = 3 * np.nan_to_num(errors, nan=scale)
    gaps = (vacfs - margins).max(axis=0) - (vacfs + margins).min(axis=0)
    if gaps.max() < 0.02 * scale:
        return None
    lag = int(np.argmax(gaps))
    high, low = np.argmax((vacfs - margins)[:, lag]), np.argmin((vacfs + margins)[:, lag])
    return (
        f"the types {layout.kinds[high]} and {layout.kinds[low]} have one mass and are pooled, but "
        f"they move differently: at t = {lag * layout.dt:g} their VACFs are "
        f"{vacfs[high, lag] / scale:.2f} and {vacfs[low, lag] / scale:.2f} of C(0); tell them "
        "apart with --species type (or residue), pick one with --select, or pool them on purpose "
        "with --species one"
    )


def _drifting(measured: Measurement, a: int, sums: BlockSums) -> str | None:
    vacf, runs = measured.vacf[a], np.flatnonzero(np.r_[True, np.diff(sums.run) > 0])
    samples = (measured.counts[a] or 1) * np.add.reduceat(sums["frames"], runs)
    drift = np.add.reduceat(sums["drift"][:, a], runs) / samples[:, None]  # [run, xyz]
    plateau = (drift**2).mean(axis=1) / vacf[0]
    # By chance, a mean of n samples that stay correlated for m frames has the variance C(0) m / n.
    chance = 2 * np.abs(vacf).sum() / vacf[0] / samples
    is_plain = plateau > np.maximum(0.005, 8 * chance)
    # A slow drift shows as a mean velocity that the blocks of a run agree on, and it matters if it
    # adds to D.
    stop, diffusion = diffusive_window(measured, a).stop, diffusion_of(measured, a)
    added = 0.75 * stop * plateau * vacf[0] / (diffusion or np.inf)
    means = sums["drift"][:, a] / ((measured.counts[a] or 1) * sums["frames"][:, None])
    is_steady = [
        len(own) >= 6
        and (own.mean(axis=0) ** 2).sum() > 16 * own.var(axis=0).sum() / (len(own) - 1)
        for own in np.split(means, runs[1:])
    ]
    if not (found := is_plain | (is_steady & (added > 0.03))).any():
        return None
    worst = int(np.argmax(plateau * found))
    return (
        f"the centre of mass drifts at a speed of {np.linalg.norm(drift[worst]):.3g}, which lifts "
        f"the correlations by {plateau[worst]:.1%} of C(0) and makes up "
        f"{min(added[worst], 1):.0%} of D: start the MD with zero total momentum"
    )


def _anisotropic(squares: Array) -> str | None:
    if squares.min() > 0.5 * squares.mean():
        return None
    return (
        f"motion along {'xyz'[np.argmin(squares)]} has {squares.min() / squares.sum():.0%} of the "
        "kinetic energy, so this is no equilibrium; for a 2d system give --dimension 2, or arrays "
        "of two columns"
    )


def _unresolved(measured: Measurement, a: int) -> str | None:
    vacf = measured.vacf[a]
    if vacf[1] > 0.75 * vacf[0] or ringing_width(measured, a):  # its bonds have their own check
        return None
    return (
        f"frames {measured.dt:g} apart are too far apart to resolve the VACF, which falls to "
        f"{vacf[1] / vacf[0]:.0%} of C(0) within one: save frames more often"
    )


def _moving(measured: Measurement) -> str | None:
    t, vacf, r = measured.t, measured.vacf[0], measured[PAIRS].r
    if not r.size:
        return None
    # <|x(T) - x(0)|^2> = 2 d int_0^T (T - t) C(t) dt
    moved = np.sqrt(max(2 * measured.dimension * trapezoid((t[-1] - t) * vacf, t), 0))
    if moved < 0.1 * r[-1]:
        return None
    return (
        f"particles move by {moved:.3g} within tmax = {t[-1]:g}, against pair distances of up to "
        f"{r[-1]:.3g}: pair memory assumes that a distance hardly changes within the memory time"
    )


def _sparse_bins(measured: Measurement) -> str | None:
    r, counts = measured[PAIRS].r, measured[PAIRS].counts[0, 0]
    poor = measured[PAIRS].errors["cross_par"][0, 0].mean(axis=1) > 0.05 * measured.vacf[0, 0]
    if not poor.any():
        return None
    return (
        f"{poor.sum()} of {poor.size} bins, from r = {r[poor][0]:.3g} to {r[poor][-1]:.3g}, "
        f"have too few pairs ({(counts == 0).sum()} are empty): their error exceeds 5% of C(0); "
        "raise rmin or dr, or add runs"
    )


def _sparse_pairs(measured: Measurement) -> str | None:
    """Unlike species meet at unlike distances, so only a pair with no good bin at all is named."""
    pairs, poor = measured[PAIRS], []
    for a, b in measured.pairs if pairs.r.size else ():
        errors = pairs.errors["cross_par"][a, b].mean(axis=1)
        precise = errors <= 0.05 * np.sqrt(measured.vacf[a, 0] * measured.vacf[b, 0])
        if not (precise & (pairs.counts[a, b] > 0)).any():
            poor.append("-".join(measured.names(a, b)))
    if not poor:
        return None
    return (
        f"{len(poor)} pair(s) of species ({', '.join(poor[:6])}{', ...' * (len(poor) > 6)}) meet "
        "too rarely to show pair memory: every bin is empty, or has an error above 5% of C(0); "
        "raise dr or rmax, or add runs"
    )


def _short(blocks: int, spans: float) -> str | None:
    if blocks >= ENOUGH_BLOCKS - 1 and spans >= 2:
        return None
    return (
        f"the data make only {blocks} short block(s), so the error bars are unreliable: "
        f"simulate for {BLOCK_SPANS * ENOUGH_BLOCKS} times tmax or more"
    )


def _walls(measured: Measurement, periodic: bool) -> str | None:
    if periodic or not measured[RDF].r.size:
        return None
    return (
        "the box is not periodic in every direction: g(r) and the density are those of the whole "
        "box, and not of a bulk fluid"
    )
