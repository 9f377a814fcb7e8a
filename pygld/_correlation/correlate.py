"""From trajectories to correlations: plan the reading, share it among ranks, and sum it up."""

import logging
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._errors import InputError
from .._io.correlation_file import write_correlations
from .._io.file_kinds import CORRELATIONS
from .._io.files import StrPath, require_output
from .._model.mixture import Measured
from .._model.numbers import require_positive
from .._model.units import unit_system
from .._parallel import Communicator
from .._trajectory.inputs import Input, join_runs, open_inputs
from .._trajectory.masses import Masses
from .._trajectory.runs import ReadOptions, Segment, open_runs
from .._trajectory.species import WHERE_MASSES_DIFFER, require_rule
from .._trajectory.timeline import Timeline
from .diagnostics import Checks
from .grid import GridRequest
from .layout import Tally, require_stride
from .multi_tau import MultiTau
from .plan import Plan, make_plan, require_one_system
from .stream import RunStream, needed_frames
from .summary import summarise

log = logging.getLogger("pygld")

_PATIENCE = 2  # seconds before a progress bar appears

Share = tuple[Tally, list[MultiTau]]  # one rank's sums, and its pieces of the runs that it shares


def correlate(
    trajectories: Any,
    *,
    tmax: float | None = None,
    timestep: float | None = None,
    rmin: float | None = None,
    rmax: float | None = None,
    dr: float | None = None,
    rdf_rmax: float | None = None,
    rdf_dr: float | None = None,
    stride: int = 1,
    mass: Masses | None = None,
    units: str | None = None,
    topology: StrPath | None = None,
    select: str | None = None,
    by: str = "atom",
    species: str | None = None,
    beads: Any = None,
    dimension: int | None = None,
    temperature: float | None = None,
    output: StrPath | None = None,
    progress: bool = True,
    comm: Any = None,
    _model_step: float | None = None,
) -> Measured:
    """Measure the velocity correlations, g(r), transport and currents of MD runs.

    Parameters
    ----------
    trajectories : path, Universe, AtomGroup, or a list of these
        Each is an independent run. In a path, * is a wildcard. Dumps of one frame are joined by
        their steps.
    tmax : float, optional
        The longest lag of the VACF and the pair correlations. By default it is chosen from the
        VACF, and frames that are far denser than the VACF needs are skipped.
    timestep : float, optional
        The MD step, for files without times.
    rmin, rmax, dr : float, optional
        The bins of the pair correlations. ``rmax=0`` measures none, and no currents. What is left
        out is chosen from the data.
    rdf_rmax, rdf_dr : float, optional
        The bins of g(r), which start at 0.
    stride : int
        Frames between the time origins of the pair correlations.
    mass : float or dict, optional
        The mass of an atom, or the masses by atom type.
    units : str, optional
        The LAMMPS unit system of all numbers. By default it is the one that a dump names, else
        lj, and metal for files in physical units.
    topology : path, optional
        A file with masses and molecules.
    select : str, optional
        The atoms that count, in MDAnalysis's selection language.
    by : {"atom", "molecule"}
        Whether particles are atoms, or the centres of mass of molecules.
    species : {"type", "residue", "one"}, optional
        What tells particles apart. By default they are one species if their masses are equal, and
        otherwise go by atom type or, for molecules, by residue name or composition.
    beads : list of AtomGroup, or a dict of such lists by species name, optional
        The centre of mass of each group is one particle. The groups are of one Universe, and apply
        to every run. They may also be given as `trajectories`.
    dimension : {2, 3}, optional
        By default as the file shows it.
    temperature : float, optional
        Serves only to check the result.
    output : path, optional
        A correlation file to write.
    progress : bool
        Whether long work shows a progress bar.
    comm : mpi4py.MPI.Comm, optional
        All its ranks call this function, share the frames and get the same result.

    Returns
    -------
    Correlations or Mixture
        The first for one species, the second for several.

    Examples
    --------
    >>> from lammps import lammps
    >>> with lammps(cmdargs=["-screen", "none", "-log", "none"]) as lmp:
    ...     lmp.commands_string('''
    ...         region box block 0 9 0 9 0 9
    ...         create_box 1 box
    ...         create_atoms 1 random 50 1 NULL
    ...         mass 1 2
    ...         fix move all nve
    ...         fix bath all langevin 1 1 0.2 1
    ...         dump out all custom 4 gas.lammpstrj id mass x y z vx vy vz
    ...         run 1600''')
    >>> gas = pygld.correlate("gas.lammpstrj", timestep=0.005, rmax=0)
    >>> diffusion, error = gas.transport.diffusion(1, 2)
    >>> round(diffusion, 1)  # kT / M times the damping time
    0.1
    """
    for name, value in (("tmax", tmax), ("timestep", timestep), ("temperature", temperature)):
        if value is not None:
            require_positive(name, value)
    if isinstance(mass, Mapping):
        for kind, value in mass.items():
            if not 0 <= value < math.inf:
                raise InputError(f"the mass of type {kind} must be 0 or more, not {value}")
    elif mass is not None:
        require_positive("mass", mass)
    if dimension not in (None, 2, 3):
        raise InputError(f"dimension must be 2 or 3, not {dimension}")
    require_stride(stride)
    require_rule(species or WHERE_MASSES_DIFFER)
    unit_system(units or "lj")
    request = GridRequest(rmin=rmin, rmax=rmax, dr=dr, rdf_rmax=rdf_rmax, rdf_dr=rdf_dr)
    options = ReadOptions(
        timestep=timestep,
        mass=mass,
        units=units,
        topology=None if topology is None else Path(topology),
        select=select,
        by=by,
        dimension=dimension,
        species=species or WHERE_MASSES_DIFFER,
        needs_positions=rmax != 0 or bool(rdf_rmax),
    )

    communicator = Communicator(comm)
    show = progress and communicator.rank == 0
    with communicator.root_logs_only():
        inputs = communicator.each(
            lambda: open_inputs(
                trajectories, beads=beads, by=by, needs_positions=options.needs_positions
            )
        )
        if output is not None:
            sources = [*(item.source.name for item in inputs), topology]
            communicator.on_root(lambda: require_output(output, CORRELATIONS, sources))
        shares = communicator.gather(lambda: _scan(inputs, communicator, show))
        timelines = [
            shares[k % communicator.size][k // communicator.size] for k in range(len(inputs))
        ]
        runs = communicator.each(lambda: _open(inputs, timelines, options))
        plan = communicator.on_root(
            lambda: make_plan(
                runs, request, tmax, stride, compare_kinds=species is None, model_step=_model_step
            )
        )
        segments = plan.segments(runs)
        parts = communicator.gather(
            lambda: _measure(segments, plan, communicator, show), everywhere=False
        )
        checks = Checks(temperature, static_pairs=tmax is not None)
        return communicator.on_root(
            lambda: _conclude(plan, parts, segments[0].system.units, checks, output)
        )


def _conclude(
    plan: Plan, shares: list[Share], units: str, checks: Checks, output: StrPath | None
) -> Measured:
    total = plan.layout.new_tally()
    beginnings: dict[int, MultiTau] = {}
    for tally, pieces in shares:
        total.absorb(tally)
        for piece in pieces:
            if (beginning := beginnings.setdefault(piece.run, piece)) is not piece:
                beginning.join(piece, total.transport)
    result = summarise(plan.layout, total, units, checks)
    log.info(f"temperature {result.kT / unit_system(units).boltz:.4g} from M<v^2>")
    if output is not None:
        write_correlations(result, output)
        log.info(f"wrote {output}")
    return result


def _progress(task: str, total: int | None, show: bool) -> Any:
    """A bar that appears only if the work takes a while, and that spares a log file."""
    pause = 0.2 if sys.stderr.isatty() else 10
    return tqdm(
        desc=task, total=total, unit=" frames", delay=_PATIENCE, mininterval=pause, disable=not show
    )


def _scan(inputs: list[Input], communicator: Communicator, show: bool) -> list[Timeline]:
    """This rank's share of the files, in a pass of its own: later frames can replace earlier."""

    def tick() -> None:
        communicator.poll()
        bar.update()

    timelines = []
    with _progress("indexing", None, show) as bar:
        for index in range(communicator.rank, len(inputs), communicator.size):
            source = inputs[index].source
            timeline = Timeline(source.time_resolution)
            stamps = source.scan(timeline.notices, tick)
            timeline.extend(index, f"{source.name}, {source.counter}", stamps)
            if not len(timeline) and not timeline.notices:
                timeline.notices.append(f"{source.name} is empty and is dropped")
            timelines.append(timeline)
    return timelines


def _open(
    inputs: list[Input], timelines: list[Timeline], options: ReadOptions
) -> list[list[Segment]]:
    for timeline in timelines:
        for notice in timeline.notices:
            log.warning(notice)
    runs = open_runs(inputs, join_runs(inputs, timelines), options)
    require_one_system(runs)
    return runs


def _measure(segments: list[Segment], plan: Plan, communicator: Communicator, show: bool) -> Share:
    """Sum up this rank's equal share of all frames."""
    layout, frames_of = plan.layout, [plan.frames(segment) for segment in segments]
    total, start = sum(map(len, frames_of)), 0
    low, high = (
        total * rank // communicator.size for rank in (communicator.rank, communicator.rank + 1)
    )
    tasks = []
    for run, frames in enumerate(frames_of):
        if own := range(len(frames))[max(low - start, 0) : max(high - start, 0)]:
            needed = needed_frames(layout, own)
            tasks.append((run, own, frames[needed.start : needed.stop]))
        start += len(frames)
    tally, pieces = layout.new_tally(), []
    with _progress("correlating", sum(len(wanted) for *_, wanted in tasks), show) as bar:
        for run, own, wanted in tasks:
            particles = segments[run].particles
            kinds = particles.kinds.index if particles.kinds.names == layout.kinds else None
            stream = RunStream(layout, tally, run, particles.species.index, kinds, own)
            for chunk, positions, velocities in segments[run].read(wanted):
                communicator.poll()
                if fault := layout.box_fault(chunk.boxes):
                    raise chunk.fault(*fault)
                stream.add(positions, velocities, chunk.boxes)
                bar.update(len(positions))
            stream.finish()
            if stream.multi_tau and len(own) < len(frames_of[run]):
                pieces.append(stream.multi_tau)
    return tally, pieces
