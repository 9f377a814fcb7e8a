"""Trajectories as arrays, and their correlations by plain numpy. Nothing here comes from pygld.

Each correlation is returned as its means over BLOCKS stretches of time, [block, ...], whose scatter
gives the error. Boxes are orthogonal and fixed.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import MDAnalysis
import numpy as np
from scipy.spatial import KDTree

BLOCKS = 8


@dataclass(frozen=True)
class Trajectory:
    """Positions `x` and velocities `v` [frame, particle, axis], at frames `dt` apart."""

    x: np.ndarray
    v: np.ndarray
    dt: float
    box: np.ndarray
    mass: np.ndarray
    molecule: np.ndarray

    def nearest(self, vectors: np.ndarray) -> np.ndarray:
        """The shortest periodic images."""
        box = self.box.astype(vectors.dtype)
        return vectors - box * np.round(vectors / box)

    def every(self, frames: int) -> "Trajectory":
        return replace(self, x=self.x[::frames], v=self.v[::frames], dt=frames * self.dt)

    def only(self, mass: float) -> "Trajectory":
        """One species. Its mass tells it apart, in the MD and in the model alike."""
        chosen = np.isclose(self.mass, mass, rtol=1e-3)
        if not chosen.any():
            raise ValueError(f"no particle has the mass {mass:g}: is this the model of this MD?")
        own = {"mass": self.mass[chosen], "molecule": self.molecule[chosen]}
        return replace(self, x=self.x[:, chosen], v=self.v[:, chosen], **own)

    def molecules(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each molecule's atoms, and their positions with the molecule made whole."""
        for molecule in np.unique(self.molecule):
            atoms = np.flatnonzero(self.molecule == molecule)
            x = self.x[:, atoms]
            yield atoms, x[:, :1] + self.nearest(np.diff(x, axis=1, prepend=x[:, :1])).cumsum(1)

    def centres_of_mass(self) -> "Trajectory":
        x, v, mass = [], [], []
        for atoms, whole in self.molecules():
            mass.append(self.mass[atoms].sum())
            shares = (self.mass[atoms] / mass[-1]).astype(np.float32)
            x.append(shares @ whole)
            v.append(shares @ self.v[:, atoms])
        own = {"mass": np.array(mass), "molecule": np.arange(len(mass))}
        return replace(self, x=np.stack(x, axis=1), v=np.stack(v, axis=1), **own)


def read_dump(path: Path) -> Trajectory:
    """A LAMMPS dump with ids, masses, positions and velocities, and `dump_modify time yes`."""
    times, box, columns = [], [], []

    def atom_lines() -> Iterator[str]:
        with path.open() as lines:
            for line in lines:
                if line == "ITEM: TIME\n":
                    times.append(float(next(lines)))
                elif line.startswith("ITEM: NUMBER OF ATOMS"):
                    count = int(next(lines))
                elif line.startswith("ITEM: BOX"):
                    box[:] = np.ptp(np.loadtxt(itertools.islice(lines, 3)), axis=1)
                elif line.startswith("ITEM: ATOMS"):
                    columns[:] = [name.removesuffix("u") for name in line.split()[2:]]
                    yield from itertools.islice(lines, count)

    rows = np.loadtxt(atom_lines(), dtype=np.float32)
    if len(times) < 2:
        raise ValueError(f"{path} has no times: write it with dump_modify time yes")
    rows = rows.reshape(len(times), -1, len(columns))
    rows = np.take_along_axis(rows, rows[..., [columns.index("id")]].argsort(axis=1), axis=1)
    dimension = 3 if rows[..., columns.index("vz")].any() else 2
    x, v = (rows[..., columns.index(name) :][..., :dimension].copy() for name in ("x", "vx"))
    mass = rows[0, :, columns.index("mass")].astype(float)
    molecule = rows[0, :, columns.index("mol" if "mol" in columns else "id")]
    return Trajectory(x, v, times[1] - times[0], np.array(box[:dimension]), mass, molecule)


def read_universe(topology: Path, path: Path, selection: str) -> Trajectory:
    """A trajectory of GROMACS, in A, ps and g/mol."""
    universe = MDAnalysis.Universe(topology, path)
    atoms = universe.select_atoms(selection)
    frames = np.array([(atoms.positions, atoms.velocities) for _ in universe.trajectory])
    dt, box = round(universe.trajectory.dt, 6), universe.dimensions[:3].astype(float)
    return Trajectory(frames[:, 0], frames[:, 1], dt, box, atoms.masses, atoms.resindices)


def _in_blocks(samples: np.ndarray) -> np.ndarray:
    return np.array([part.mean(axis=0, dtype=float) for part in np.array_split(samples, BLOCKS)])


def _over_lags(
    values: np.ndarray, lags: np.ndarray, measure: Callable[..., np.ndarray]
) -> np.ndarray:
    """The mean of measure(values at t, values at t + lag), as [block, lag]."""
    rows = values.reshape(len(values), -1)
    pairs = ((rows[: len(rows) - lag], rows[lag:]) for lag in lags)
    return np.array([_in_blocks(measure(*pair)) for pair in pairs]).T / rows.shape[1]


def autocorrelation(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Per component of `values` [frame, ...], as [block, lag]."""
    return _over_lags(values, lags, lambda early, late: np.vecdot(early, late).real)


def mean_square_displacement(run: Trajectory, lags: np.ndarray) -> np.ndarray:
    """Summed over the axes, as [block, lag]."""
    unwrapped = run.nearest(np.diff(run.x, axis=0, prepend=run.x[:1])).cumsum(axis=0)
    squares = _over_lags(unwrapped, lags, lambda early, late: np.vecdot(late - early, late - early))
    return run.box.size * squares


def end_to_end(run: Trajectory, lags: np.ndarray) -> np.ndarray:
    """The autocorrelation of the vector from a molecule's first atom to its last, [block, lag]."""
    vectors = np.stack([whole[:, -1] - whole[:, 0] for _, whole in run.molecules()], axis=1)
    return run.box.size * autocorrelation(vectors, lags)


def cross_correlation(a: Trajectory, b: Trajectory, edges: np.ndarray, last: int) -> np.ndarray:
    """<v_a(0).e v_b(t).e> for pairs whose distance at t = 0 is in a bin, as [block, bin, lag].

    e points from one to the other. Lags forwards and backwards in time both count.
    """
    origins, bins = np.arange(last, len(a.x) - last, max(last // 10, 1)), edges.size - 1
    sums, counts = np.zeros((origins.size, bins, last + 1)), np.zeros((origins.size, bins, 1))
    for index, origin in enumerate(origins):
        trees = (KDTree(run.x[origin] % a.box % a.box, boxsize=a.box) for run in (a, b))
        pairs = KDTree.sparse_distance_matrix(*trees, edges[-1], output_type="ndarray")
        pairs = pairs[(pairs["v"] > edges[0]) & (pairs["v"] < edges[-1])]
        i, j, row = pairs["i"], pairs["j"], np.digitize(pairs["v"], edges) - 1
        e = a.nearest(b.x[origin, j] - a.x[origin, i]) / pairs["v"][:, None]
        parallel = np.zeros((bins, *b.v.shape[1:]), np.float32)
        np.add.at(parallel, (row, j), (e * np.vecdot(e, a.v[origin, i])[:, None]).astype("f4"))
        products = np.tensordot(parallel, b.v[origin - last : origin + last + 1], ((1, 2), (1, 2)))
        sums[index] = (products[:, last:] + products[:, last::-1]) / 2
        counts[index, :, 0] = np.bincount(row, minlength=bins)
    # A block counts by its pairs. This form keeps the blocks' mean and scatter those of the ratio.
    sums, counts = _in_blocks(sums), _in_blocks(counts)
    mean = sums.sum(axis=0) / counts.sum(axis=0)
    return mean + (sums - counts * mean) / counts.mean(axis=0)


def current_correlations(run: Trajectory, box: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """On the five smallest shells of k in `box`, over the value at t = 0.

    The result is [block, (longitudinal, transverse), shell, lag].
    """
    integers = np.array(list(itertools.product(range(-3, 4), repeat=box.size)))
    vectors = 2 * np.pi * integers[len(integers) // 2 + 1 :] / box  # one of each k and -k
    lengths = np.linalg.norm(vectors, axis=1)
    shells = []
    for length in np.unique(lengths.round(4))[:5]:
        k = vectors[lengths.round(4) == length].astype(np.float32)
        currents = np.array([np.exp(1j * (k @ x.T)) @ v for x, v in zip(run.x, run.v, strict=True)])
        longitudinal = k * np.sum(k * currents, axis=-1, keepdims=True) / length**2
        shells.append([autocorrelation(j, lags) for j in (longitudinal, currents - longitudinal)])
    blocks = np.transpose(shells, (2, 1, 0, 3))
    return blocks / blocks[..., :1].mean(axis=0)
