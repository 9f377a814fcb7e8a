"""From the sums of all runs to `Correlations`, with a warning where they cannot support a model."""

import warnings

import numpy as np
from scipy.integrate import trapezoid

from .._errors import InputError, PygldWarning
from .._model.arrays import Array
from .._model.blocks import ENOUGH_BLOCKS, SUMS, Blocks, BlockStore
from .._model.correlations import Correlations, fields_from
from .._model.units import unit_system
from .stream import BLOCK_SPANS, Layout


def summarise(
    layout: Layout,
    store: BlockStore,
    *,
    mass: float,
    units: str,
    temperature: float | None,
    warn: bool,
) -> Correlations:
    """The result of a measurement, from the sums of all its frames."""
    run, sums = store.stacked(fold_tails=True)
    if not sums["vacf"][:, 0].any():
        raise InputError("all velocities are zero: the particles must move")
    if layout.stride > 1:
        _remove_thinning_noise(sums)
    blocks = Blocks(run=run, **{name: sums[name] for name in SUMS})
    edges, rdf_edges = layout.grid.edges, layout.grid.rdf_edges
    result = Correlations(
        t=np.arange(layout.span + 1, dtype=np.float64) * layout.dt,
        r=(edges[1:] + edges[:-1]) / 2,
        r_edges=edges,
        rdf_r=(rdf_edges[1:] + rdf_edges[:-1]) / 2,
        mass=float(mass),
        units=units,
        dimension=len(layout.periodic),
        particles=layout.particles,
        density=float(sums["density"].sum() / blocks.rdf_counts.sum()),
        box=sums["box"].sum(axis=0) / blocks.rdf_counts.sum(),
        **fields_from(blocks, mass, units),
    )
    if warn:
        runs = np.flatnonzero(np.r_[True, np.diff(run) > 0])
        frames = np.add.reduceat(sums["frames"], runs)
        drift = np.add.reduceat(sums["drift"], runs) / frames[:, None]
        for message in (
            _wrong_temperature(result, temperature),
            _drifting(result, drift, frames * layout.particles),
            _lopsided(sums["squares"].sum(axis=0)),
            _unresolved(result),
            _moving(result),
            _sparse(result),
            _short(len(blocks), store.length / layout.span),
            _walls(result, bool(layout.periodic.all())),
        ):
            if message:
                warnings.warn(message, PygldWarning, stacklevel=3)
    return result


def _remove_thinning_noise(sums: dict[str, Array]) -> None:
    """Shift the autocorrelations of each block by what the skipped origins add to its VACF.

    That noise is common to all bins, so a fit would take it for dKs. The expectation stays.
    """
    every, thinned = (
        sums[name] / np.maximum(sums[f"{name}_counts"], 1)[:, None] for name in ("vacf", "thinned")
    )
    for name in ("auto_par", "auto_perp"):
        sums[name] = sums[name] + sums["counts"][:, :, None] * (every - thinned)[:, None]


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
