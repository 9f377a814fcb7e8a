"""Warnings for measurements that cannot support a model."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.integrate import trapezoid

from .._errors import PygldWarning
from .._model.arrays import Array
from .._model.blocks import ENOUGH_BLOCKS, mean_and_error
from .._model.correlations import Correlations
from .._model.mixture import Mixture
from .._model.units import unit_system
from .layout import BLOCK_SPANS, Layout
from .neighbours import Indices


@dataclass(frozen=True)
class Checks:
    """What the result is held against."""

    temperature: float | None = None
    # Whether particles should stay in place within tmax. A tmax from the data is no memory time.
    static_pairs: bool = True


def warn_of_faults(
    mixture: Mixture,
    layout: Layout,
    run: Indices,
    sums: dict[str, Array],
    block_length: int,
    checks: Checks,
) -> None:
    """Give one `PygldWarning` for each kind of fault. `sums` are those of the blocks of time."""
    runs = np.flatnonzero(np.r_[True, np.diff(run) > 0])
    samples = np.outer(layout.species.counts, np.add.reduceat(sums["frames"], runs))
    drifts = np.add.reduceat(sums["drift"], runs).transpose(1, 0, 2) / samples[..., None]
    each = [mixture[name] for name in mixture]

    def first(messages: Iterable[str | None]) -> str | None:
        for name, message in zip(mixture, messages, strict=True):
            if message:
                return f"species {name}: {message}" if len(mixture) > 1 else message
        return None

    for message in (
        first(_wrong_temperature(c, checks.temperature) for c in each),
        _unequal_temperatures(mixture),
        first(_drifting(c, drifts[a], samples[a]) for a, c in enumerate(each)),
        _lopsided(layout.species.masses @ sums["squares"].sum(axis=0)),
        _unlike_kinds(layout, sums),
        first(map(_unresolved, each)),
        first(map(_moving, each)) if checks.static_pairs and len(mixture) == 1 else None,
        _sparse(each[0]) if len(mixture) == 1 else _sparse_pairs(mixture),
        _short(len(run), block_length / layout.span),
        _walls(each[0], bool(layout.periodic.all())),
    ):
        if message:
            warnings.warn(message, PygldWarning, stacklevel=4)


def _wrong_temperature(c: Correlations, temperature: float | None) -> str | None:
    if temperature is None:
        return None
    measured = c.kT / unit_system(c.units).boltz
    if abs(measured / temperature - 1) < 0.05 + 3 * min(c.vacf_err[0] / c.vacf[0], 0.1):
        return None
    return (
        f"M<v^2> gives a temperature of {measured:.4g}, not {temperature:g}: check the units "
        f"({c.units}) and the mass of a particle ({c.mass:g})"
    )


def _unequal_temperatures(mixture: Mixture) -> str | None:
    """In equilibrium M<v^2> is the same for all species, so a difference points to a wrong mass."""
    energies = np.array([mixture[name].kT for name in mixture])
    errors = np.array([mixture[name].vacf_err[0] / mixture[name].vacf[0] for name in mixture])
    cold, hot = np.argmin(energies * (1 + 3 * errors)), np.argmax(energies * (1 - 3 * errors))
    if energies[hot] * (1 - 3 * errors[hot]) < 1.1 * energies[cold] * (1 + 3 * errors[cold]):
        return None
    boltz = unit_system(mixture.units).boltz
    return (
        f"M<v^2> gives species {mixture.species[hot]} a temperature of {energies[hot] / boltz:.4g} "
        f"and species {mixture.species[cold]} one of {energies[cold] / boltz:.4g}: check their "
        "masses, and that no constraint ties these particles together"
    )


def _unlike_kinds(layout: Layout, sums: dict[str, Array]) -> str | None:
    """Compare the VACFs of the atom types that were pooled because their masses are equal."""
    if "kinds" not in sums:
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


def _drifting(c: Correlations, drift: Array, samples: Array) -> str | None:
    """`drift` [run, xyz] is the mean of `samples` [run] velocities."""
    plateau = (drift**2).mean(axis=1) / c.vacf[0]
    # By chance, a mean of n samples that stay correlated for m frames has the variance C(0) m / n.
    chance = 2 * np.abs(c.vacf).sum() / c.vacf[0] / samples
    worst = int(np.argmax(plateau - 8 * chance))
    if plateau[worst] < max(0.005, 8 * chance[worst]):
        return None
    return (
        f"the centre of mass drifts at a speed of {np.linalg.norm(drift[worst]):.3g}, which lifts "
        f"the correlations by {plateau[worst]:.1%} of C(0): start the MD with zero total momentum"
    )


def _lopsided(squares: Array) -> str | None:
    if squares.min() > 0.5 * squares.mean():
        return None
    return (
        f"motion along {'xyz'[np.argmin(squares)]} has {squares.min() / squares.sum():.0%} of the "
        "kinetic energy, so this is no equilibrium; for a 2d system give --dimension 2, or arrays "
        "of two columns"
    )


def _unresolved(c: Correlations) -> str | None:
    if c.vacf[1] > 0.75 * c.vacf[0]:
        return None
    return (
        f"frames {c.dt:g} apart are too far apart to resolve the VACF, which falls to "
        f"{c.vacf[1] / c.vacf[0]:.0%} of C(0) within one: save frames more often"
    )


def _moving(c: Correlations) -> str | None:
    if not c.r.size:
        return None
    # <|x(T) - x(0)|^2> = 2 d int_0^T (T - t) C(t) dt
    moved = np.sqrt(max(2 * c.dimension * trapezoid((c.t[-1] - c.t) * c.vacf, c.t), 0))
    if moved < 0.1 * c.r[-1]:
        return None
    return (
        f"particles move by {moved:.3g} within tmax = {c.t[-1]:g}, against pair distances of up to "
        f"{c.r[-1]:.3g}: pair memory assumes that a distance hardly changes within the memory time"
    )


def _sparse(c: Correlations) -> str | None:
    poor = c.cross_par_err.mean(axis=1) > 0.05 * c.vacf[0]
    if not poor.any():
        return None
    return (
        f"{poor.sum()} of {poor.size} bins, from r = {c.r[poor][0]:.3g} to {c.r[poor][-1]:.3g}, "
        f"have too few pairs ({(c.counts == 0).sum()} are empty): their error exceeds 5% of C(0); "
        "raise rmin or dr, or add runs"
    )


def _sparse_pairs(mixture: Mixture) -> str | None:
    """Unlike species meet at unlike distances, so only a pair with no good bin at all is named."""
    poor = []
    for a, b in combinations_with_replacement(mixture, 2):
        pair, scale = mixture.pair(a, b), np.sqrt(mixture[a].vacf[0] * mixture[b].vacf[0])
        good = (pair.counts > 0) & (pair.cross_par_err.mean(axis=1) <= 0.05 * scale)
        if pair.r.size and not good.any():
            poor.append(f"{a}-{b}")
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


def _walls(c: Correlations, periodic: bool) -> str | None:
    if periodic or not c.rdf.size:
        return None
    return (
        "the box is not periodic in every direction: g(r) and the density are those of the whole "
        "box, and not of a bulk fluid"
    )
