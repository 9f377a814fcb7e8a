"""The pair and bonded potentials of molecules, fitted together by inverse Monte Carlo.

The energies u are in units of kT, on the bins of g(r) and of the bonded distributions. If a frame
has the counts n in these bins, a change du shifts their mean by -Cov(n, n) du (Lyubartsev and
Laaksonen, Phys. Rev. E 52, 3730, 1995). Each run measures that covariance, and so how each table
shifts the others. Integral equations, which serve simple liquids, fail for molecules.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._model.molecules import Molecules
from .._model.numbers import Array, ball_volume
from .._model.potential import Potential
from .._observables.base import Measurement
from .._observables.bonded import BONDED, term_counts
from .._observables.layout import Layout
from .._observables.native import Geometry
from .._observables.rdf import pair_counts
from .bonded import first_energies, roughness
from .rdf import RdfTarget
from .tables import tabulate

# These were tuned on hexane and on bead-spring melts. Lengths are in sizes of a bead: their
# spacing or, in a solution, so many times the distance at which they touch.
_SIZE = 1.5
_RANGE = 2.25
_SMOOTHING = (0.025, 0.06)  # the length at contact, and what it gains with the distance from there
_SHRINKAGE = 0.15  # the share of the covariance that is that of independent counts
_MOST_RUNS, _PATIENCE = 16, 5  # it also ends after so many runs without gain
_GOOD = (1.3, 0.012)  # the residual of g(r) in error bars, and the gap of the bonded distributions
_BLOCKS = 8
# A solution collapses after too long a step. So a step changes a molecule's energy by this rms at
# most, and one whose run is so many times further off than the last is taken back.
_LONGEST_STEP, _WORSE = 0.4, 1.5

# sample(potential, bonded energies, base, count) gives count(positions) for the frames of a run. It
# goes on from the run number `base`, or from the MD if that is -1.
Sample = Callable[[Potential, Array, int, Callable[[Array], Array]], Array]


@dataclass(frozen=True, eq=False)
class MolecularInversion:
    """g(r) [run, species, species, rdf_r], its residual and the bonded `gaps` of every run."""

    rdf: Array
    residuals: Array
    gaps: Array

    @property
    def misses(self) -> Array:
        return np.maximum(self.residuals / _GOOD[0], self.gaps / _GOOD[1])

    @property
    def best(self) -> int:
        """Later runs rest on more data, so the latest wins among those that noise cannot part."""
        return int(np.flatnonzero(self.misses <= 1.4 * self.misses.min())[-1])


@dataclass(frozen=True, eq=False)
class _Counter:
    """Gives the counts [frame, bin] of all ordered pairs of species, and then of all terms."""

    layout: Layout

    def __call__(self, positions: Array) -> Array:
        layout, species = self.layout, self.layout.species.index
        order, box = np.argsort(species, kind="stable"), layout.box[None]
        rows = []
        for fractions in positions[:, None, order] @ np.linalg.inv(layout.box):
            pairs = pair_counts(layout, Geometry(fractions, box, layout.periodic, species[order]))
            rows.append(np.r_[pairs.ravel(), term_counts(layout, fractions, box).ravel()])
        return np.array(rows, dtype=np.float64)


def invert_molecules(measured: Measurement, layout: Layout, sample: Sample) -> MolecularInversion:
    """For runs of the system that `layout` describes."""
    target, md, molecules = RdfTarget(measured), measured[BONDED], layout.molecules
    assert molecules is not None
    a, b = np.transpose(target.indices)
    sizes, volume = np.array(layout.species.counts), abs(np.linalg.det(layout.box))
    ordered = (np.outer(sizes, sizes) - np.diag(sizes)).clip(1)[..., None] / volume
    given_shells, shells = (
        np.diff(ball_volume(edges, measured.dimension))
        for edges in (layout.grid.rdf_edges, 2 * target.r[0] * np.arange(target.r.size + 1))
    )
    ideal = ordered[a, b] / (1 + (a == b))[:, None] * shells  # [pair, r]: the counts for g = 1
    terms = np.bincount(molecules.terms[:, 0])[:, None]
    tables = [*_pair_tables(measured, target, ideal), *_bonded_tables(measured, molecules)]

    rdfs, residuals, gaps = [], [], []
    base, share, steps = -1, 0.0, [0 * table.energy for table in tables]
    for run in range(_MOST_RUNS):
        energies = [table.energy + share * step for table, step in zip(tables, steps, strict=True)]
        potential = tabulate(measured, target, np.array(energies[: a.size]))
        counts = sample(potential, np.array(energies[a.size :]), base, _Counter(layout))
        pairs, bonded = np.split(counts, [sizes.size**2 * given_shells.size], axis=1)
        rdf = pairs.reshape(len(counts), sizes.size, sizes.size, -1) / (ordered * given_shells)
        bonded = bonded.reshape(len(counts), *md.shares.shape)
        by_block = np.array([each.mean(axis=0) for each in np.array_split(rdf, _BLOCKS)])
        rdfs.append(rdf.mean(axis=0))
        error = by_block.std(axis=0, ddof=1) / np.sqrt(_BLOCKS)
        residuals.append(target.residual(*target.on_bins(rdfs[-1], error)))
        gaps.append(np.abs(np.cumsum(bonded.mean(axis=0) / terms - md.shares, axis=1)).max())
        found = MolecularInversion(np.array(rdfs), np.array(residuals), np.array(gaps))
        if found.misses[-1] < 1 or run - found.misses.argmin() >= _PATIENCE:
            break
        if run and found.misses[-1] > _WORSE * found.misses[base] + 1:
            share /= 2
            continue
        for table, energy in zip(tables, energies, strict=True):
            table.energy = energy
        on_bins = np.array([target.on_bins(each, each)[0] for each in rdf]) * ideal
        frames = [*on_bins.swapaxes(0, 1), *bonded.swapaxes(0, 1)]
        base, (steps, variance) = run, _newton_step(tables, frames)
        longest = _LONGEST_STEP * np.sqrt(molecules.kind.size / max(variance, 1e-300))
        setbacks = np.count_nonzero(np.diff(found.misses) > 0)  # signs that noise has taken over
        share = min(1 / (1 + setbacks), longest)
    return found


@dataclass(eq=False)
class _Table:
    """The `energy` is fitted in the bins `free`, which should have the counts `wanted` in a frame.

    `penalty` is the quadratic form of its roughness there.
    """

    energy: Array
    free: slice
    wanted: Array
    penalty: Array


def _newton_step(tables: list[_Table], frames: list[Array]) -> tuple[list[Array], float]:
    """From each table's counts [frame, bin]: its change, and the variance of all that energy.

    The covariance has the low rank of the frames, so Woodbury's identity solves table by table. A
    bin that is far off is damped by its miss, so that it moves by about kT at most.
    """
    solved, scatters = [], []
    for table, counts in zip(tables, frames, strict=True):
        counts = counts[:, table.free]
        mean = counts.mean(axis=0)
        scatters.append((counts - mean).T * np.sqrt((1 - _SHRINKAGE) / len(counts)))
        damping = _SHRINKAGE * (mean + table.wanted) / 2 + np.abs(mean - table.wanted)
        pull = mean - table.wanted - table.penalty @ table.energy[table.free]
        solved.append(np.linalg.solve(np.diag(damping) + table.penalty, np.c_[pull, scatters[-1]]))
    products = np.sum([s.T @ each for s, each in zip(scatters, solved, strict=True)], axis=0)
    shared = np.linalg.solve(np.eye(len(products)) + products[:, 1:], products[:, 0])
    steps = [0 * table.energy for table in tables]
    for table, step, each in zip(tables, steps, solved, strict=True):
        step[table.free] = each[:, 0] - each[:, 1:] @ shared
    return steps, float(np.var(np.hstack(frames) @ np.concatenate(steps)))


def _pair_tables(measured: Measurement, target: RdfTarget, ideal: Array) -> list[_Table]:
    """They start from -ln g, and end flat at zero. One without data has no free bins."""
    r, tables = target.r, []
    spacing = measured.density ** (-1 / measured.dimension)
    for pair, counts in zip(target.pairs, ideal, strict=True):
        size = min(spacing, _SIZE * max(r[np.argmax(pair.g > 0.5 * pair.g.max())], spacing / 3))
        last = np.searchsorted(r, _RANGE * max(size, 1.2 * r[pair.first])).clip(max=r.size - 1)
        free = slice(pair.first, max(int(last), pair.first + 1) if pair.known else pair.first)
        level, energy = ((pair.g + pair.floor) * counts)[free], np.zeros(r.size)
        lengths = _SMOOTHING[0] * size + _SMOOTHING[1] * (r[free] - r[pair.first])
        bend = np.diff(np.eye(level.size + 2, level.size), 2, axis=0)
        penalty = bend.T @ (bend * (level * np.maximum(lengths / (r[1] - r[0]), 1) ** 4)[:, None])
        direct = -np.log((pair.g + pair.floor) / (1 + pair.floor))[free]
        energy[free] = np.linalg.solve(np.diag(level) + penalty, level * direct)
        tables.append(_Table(energy, free, (pair.g * counts)[free], penalty))
    return tables


def _bonded_tables(measured: Measurement, molecules: Molecules) -> list[_Table]:
    md, counts = measured[BONDED], np.bincount(molecules.terms[:, 0])
    return [
        _Table(energy, slice(None), counts[t] * md.shares[t], counts[t] * roughness(md, t))
        for t, energy in enumerate(first_energies(measured))
    ]
