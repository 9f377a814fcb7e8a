"""From the sums of all runs to `Correlations` or a `Mixture`."""

from dataclasses import replace
from itertools import product

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .._model.blocks import PAIR_CORRELATIONS, Blocks
from .._model.correlations import Correlations, fields_from
from .._model.mixture import Measured, Mixture
from .current_sums import currents_of
from .diagnostics import Checks, warn_of_faults
from .layout import Layout, Tally
from .multi_tau import transport_of


def summarise(layout: Layout, tally: Tally, units: str, checks: Checks | None) -> Measured:
    """The result of a measurement. With `checks`, data that cannot support a model warn."""
    run, sums = tally.pairs.stacked(fold_tails=True)
    species, edges, rdf_edges = layout.species, layout.grid.edges, layout.grid.rdf_edges
    for name, squares in zip(species.names, sums["vacf"][..., 0].sum(axis=0), strict=True):
        if not squares:
            which = f" of species {name}" * (len(species) > 1)
            raise InputError(f"all velocities{which} are zero: the particles must move")
    samples = sums["rdf_counts"].sum()
    box = sums["box"].sum(axis=0) / samples
    longest = int(np.bincount(run, sums["frames"]).max())
    transport = transport_of(layout, tally.transport, longest) if layout.transport else None
    pairs = {}
    for a, b in product(range(len(species)), repeat=2):
        blocks = Blocks(
            run=run,
            vacf=sums["vacf"][:, a],
            vacf_counts=sums["windows"] * species.counts[a],
            rdf=sums["rdf"][:, a, b],
            rdf_counts=sums["rdf_counts"],
            **_pair_sums(layout, sums, a, b),
        )
        pairs[species.names[a], species.names[b]] = Correlations(
            t=np.arange(layout.span + 1, dtype=np.float64) * layout.dt,
            r=(edges[1:] + edges[:-1]) / 2,
            r_edges=edges,
            rdf_r=(rdf_edges[1:] + rdf_edges[:-1]) / 2,
            mass=float(species.masses[a]),
            units=units,
            dimension=len(layout.periodic),
            particles=species.counts[a],
            density=float(sums["density"][:, a].sum() / samples),
            box=box,
            transport=transport[a] if transport and a == b else None,
            **fields_from(blocks, species.masses[a], units),
        )
    numbers = tuple(number for number in species.numbers if number is not None)
    mixture = Mixture(
        species=species.names,
        pairs=pairs,
        currents=currents_of(layout, layout.waves, tally.currents, box) if layout.waves else None,
        type_numbers=numbers if len(numbers) == len(species) else None,
    )
    if checks is not None:
        warn_of_faults(mixture, layout, run, sums, tally.pairs.length, checks)
    if len(species) > 1:
        return mixture
    return replace(mixture[species.names[0]], currents=mixture.currents)


def _pair_sums(layout: Layout, sums: dict[str, Array], a: int, b: int) -> dict[str, Array]:
    """The four pair correlations [block, bin, lag] of a next to b, and their counts."""
    shape = (len(sums["frames"]), layout.bins, layout.span + 1)
    if "counts" not in sums or not sums["counts"][:, a, b].any():
        nothing = np.broadcast_to(0.0, shape)
        return {"counts": np.zeros(shape[:2]), **dict.fromkeys(PAIR_CORRELATIONS, nothing)}
    share = 0.5 if a == b else 1.0  # a like pair is summed from both of its ends
    ours, theirs = (np.moveaxis(sums["pairs"][:, i, j], 2, 0) for i, j in ((a, b), (b, a)))
    auto_par, auto = share * ours[::2]
    cross_par, cross = share / 2 * (ours[1::2] + theirs[1::2])  # C_ab = C_ba by time reversal
    counts, across = share * sums["counts"][:, a, b], len(layout.periodic) - 1
    shift = np.zeros(1)
    if "thinned" in sums:
        # Skipping origins adds noise to the autocorrelations that is common to all bins, which a
        # fit would take for pair memory. The VACF shows that noise, so it is taken out.
        every, thinned = (
            sums[name][:, a] / np.maximum(sums[windows], 1)[:, None] / layout.species.counts[a]
            for name, windows in (("vacf", "windows"), ("thinned", "thinned_windows"))
        )
        shift = counts[:, :, None] * (every - thinned)[:, None]
    return {
        "counts": counts,
        "auto_par": auto_par + shift,
        "cross_par": cross_par,
        "auto_perp": (auto - auto_par) / across + shift,
        "cross_perp": (cross - cross_par) / across,
    }
