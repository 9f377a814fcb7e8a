"""The one module that talks to LAMMPS. Frames go from its memory straight to the estimator."""

import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._correlation.correlator import Correlator
from .._errors import InputError
from .._io.kernel_file import write_kernel
from .._io.pair_table import write_potential
from .._lammps import input_script
from .._lammps.instance import open_lammps
from .._model.arrays import Array
from .._model.configuration import Configuration
from .._model.correlations import Correlations
from .._model.kernel import Kernel
from .._model.potential import PairPotential
from .._model.runs import Run
from .._model.system import System, rdf_edges

STRIDE = 5  # steps between the time origins of the pair correlations
_FRAMES, _KEPT = 40, 8  # of a run that samples g(r), and those that it hands back
_SIGNS_OF_RUNAWAY = ("matrix is not positive", "Lost atoms", "moves farther")
_BUFFER = 100_000  # particles x frames that go to the estimator at once


class Runaway(InputError):
    """A run has heated up until LAMMPS stopped it, on all its ranks."""


class Engine:
    """Simulates `system` with `potential` on the ranks of `comm`. Results arrive on its rank 0."""

    def __init__(self, system: System, potential: PairPotential | None, comm: Any) -> None:
        self.system, self.potential, self.comm = system, potential, comm

    def sample(
        self, target: Correlations, start: Configuration, effort: int, rng: np.random.Generator
    ) -> tuple[Array, Array, list[Configuration]] | None:
        """g(r) and its error on the target's grid, and a few configurations, without memory."""
        system = self.system
        correlator = self._correlator(target, dt=1.0, tmax=1.0, rmax=0)
        kept = []
        x, v = np.empty((2, system.particles, system.dimension))
        with self._open(start, rng) as (lmp, _):
            transit = self._equilibrate(lmp, rng, transits=2)
            frames = _Frames(lmp, self.comm)
            for frame in range(1, _FRAMES + 1):
                lmp.command(f"run {math.ceil(3 * effort * transit / _FRAMES)} pre no post no")
                frames.fetch(x, v)
                if self.comm.rank == 0:
                    correlator.add_frame(x, v, [system.box] * system.dimension)
                    if frame % (_FRAMES // _KEPT) == 0:
                        kept.append(Configuration(x % system.box, system.box))
        if self.comm.rank:
            return None
        seen = _on_grid(correlator.result(warn=False), target)
        return seen.rdf, seen.rdf if seen.rdf_err is None else seen.rdf_err, kept

    def run(
        self,
        kernel: Kernel,
        target: Correlations,
        start: Configuration,
        steps: int,
        rng: np.random.Generator,
    ) -> Run | None:
        """Measure the correlations of `kernel` on the target's grids."""
        system, edges = self.system, target.r_edges
        bins: dict[str, float] = {"rmax": 0}
        if target.r.size and edges is not None:
            bins = {"rmin": edges[0], "rmax": edges[-1], "dr": np.ptp(edges) / target.r.size}
        tmax = kernel.dt * (target.t.size - 1)
        correlator = self._correlator(target, dt=kernel.dt, tmax=tmax, stride=STRIDE, **bins)
        batch = max(_BUFFER // system.particles, 1)
        x, v = np.empty((2, batch, system.particles, system.dimension))
        with self._open(start, rng) as (lmp, folder):
            if self.potential is not None:
                self._equilibrate(lmp, rng, transits=1)
                lmp.commands_list(["unfix move", "unfix bath"])
            write_kernel(kernel, folder / "kernel.gld")
            name = _quoted(folder / "kernel.gld")
            lmp.commands_list(input_script.integrator(system, kernel, name, _seed(rng), "gld/pair"))
            lmp.command(f"run {warm_up(kernel, target)} post no")
            frames, travelled = _Frames(lmp, self.comm), np.zeros(x.shape[1:])
            began, stepping = time.perf_counter(), 0.0
            for first in range(0, steps, batch):
                count = min(batch, steps - first)
                for frame in range(count):
                    before = time.perf_counter()
                    lmp.command("run 1 pre no post no")
                    stepping += time.perf_counter() - before
                    frames.fetch(x[frame], v[frame])
                if self.comm.rank == 0:
                    travelled += kernel.dt * v[:count].sum(axis=0)
                    correlator.add_frames(x[:count], v[:count], [system.box] * system.dimension)
            lowest, indefinite = (lmp.extract_fix("gld", 0, 1, i) for i in (1, 2))
        if self.comm.rank:
            return None
        return Run(
            correlations=_on_grid(correlator.result(warn=False), target),
            steps=steps,
            lowest_eigenvalue=float(lowest),
            indefinite_steps=round(indefinite),
            diffusion=float(np.mean(travelled**2) / (2 * steps * kernel.dt)),
            run_seconds=stepping,
            measure_seconds=time.perf_counter() - began - stepping,
        )

    def _correlator(self, target: Correlations, **settings: Any) -> Correlator:
        edges = rdf_edges(target)
        rdf = {"rdf_rmax": 0} if edges is None else {"rdf_rmax": edges[-1], "rdf_dr": edges[1]}
        return Correlator(mass=target.mass, units=target.units, **settings, **rdf)

    @contextmanager
    def _open(self, start: Configuration, rng: np.random.Generator) -> Iterator[tuple[Any, Path]]:
        system = self.system
        with tempfile.TemporaryDirectory(prefix="pygld-") as name, open_lammps(self.comm) as lmp:
            folder, table = Path(name), None
            (folder / "data").write_text(
                input_script.data_file(system, start, system.velocities(rng))
            )
            if self.potential is not None:
                write_potential(self.potential, folder / "table")
                table = _quoted(folder / "table")
            try:
                lmp.commands_list(
                    [*input_script.header(system), f"read_data {_quoted(folder / 'data')}"]
                )
                lmp.commands_list(
                    [*input_script.interactions(system, table), "thermo_style custom step"]
                )
                yield lmp, folder
            except Exception as error:
                if "ERROR" not in str(error):  # LAMMPS raises plain exceptions
                    raise
                heated = any(sign in str(error) for sign in _SIGNS_OF_RUNAWAY)
                alone = type(error).__name__ == "MPIAbortException"  # the other ranks still wait
                raise (Runaway if heated and not alone else InputError)(
                    f"LAMMPS stopped: {str(error).strip()}\nIf particles were lost or came too "
                    "close, use a smaller dt or a potential with a softer core that starts near 0."
                ) from None

    def _equilibrate(self, lmp: Any, rng: np.random.Generator, transits: int) -> int:
        """Start a Langevin run. Returns the steps in which a particle travels to its neighbour."""
        assert self.potential is not None
        system = self.system
        dt = system.sampling_step(self.potential)
        transit = min(math.ceil(system.spacing / system.speed / dt), 3000)
        bath = f"{system.temperature!r} {system.temperature!r} {transit * dt / 2!r} {_seed(rng)}"
        lmp.commands_list(
            [
                f"timestep {dt!r}",
                f"fix move all nve/limit {6 * system.speed * dt!r}",  # the start may overlap
                f"fix bath all langevin {bath}",
                *input_script.plane(system),
                f"run {transits * transit} post no",
            ]
        )
        return transit


class _Frames:
    """Copies positions and velocities out of LAMMPS's memory."""

    def __init__(self, lmp: Any, comm: Any) -> None:
        self._lmp, self._comm, self._shared = lmp, comm, comm.size > 1
        self._sizes = (0, 0)
        self._views: list[np.ndarray] = []

    def fetch(self, x: Array, v: Array) -> None:
        """Fill [particle, xyz] on rank 0, in the order of the IDs."""
        lmp, dimension = self._lmp, x.shape[1]
        # Making the views costs more than a step. The arrays move only when nmax grows.
        sizes = (count := lmp.extract_setting("nlocal"), lmp.extract_setting("nmax"))
        if sizes != self._sizes:
            names = ("id", "x", "v") if count else ()
            self._sizes, self._views = sizes, [lmp.numpy.extract_atom(n)[:count] for n in names]
        parts = self._comm.gather(self._views) if self._shared else [self._views]
        for ids, positions, velocities in filter(None, parts or []):
            rows = ids - 1
            x[rows], v[rows] = positions[:, :dimension], velocities[:, :dimension]


def warm_up(kernel: Kernel, target: Correlations) -> int:
    """Steps until the empty history is forgotten: a few memory times, and velocity relaxations."""
    friction = max(float(kernel.ks.sum() - kernel.ks[0] / 2) * kernel.dt, 1e-300)
    relaxation = min(target.mass / friction / kernel.dt, 10 * kernel.ks.size)
    return 100 * math.ceil((3 * kernel.ks.size + 5 * relaxation) / 100)


def _on_grid(measured: Correlations, target: Correlations) -> Correlations:
    """g(r) at the target's distances, for a target whose bins do not start at 0."""
    ours, theirs = measured.rdf_r, target.rdf_r
    if not ours.size or (ours.size == theirs.size and np.allclose(ours, theirs, atol=0)):
        return measured
    assert measured.blocks is not None
    sums = np.array([np.interp(theirs, ours, row) for row in measured.blocks.rdf])
    blocks = replace(measured.blocks, rdf=sums)
    moved = replace(measured, rdf_r=theirs, rdf=sums[0], rdf_err=None, blocks=blocks)
    return moved.reweighted(np.ones(len(blocks)))


def _seed(rng: np.random.Generator) -> str:
    return str(rng.integers(1, 900_000_000))


def _quoted(path: Path) -> str:
    return f'"{path}"'
