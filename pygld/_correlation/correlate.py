"""From trajectories to correlations: plan the reading, share it among ranks, and sum it up."""

import logging
import math
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .._errors import InputError
from .._io.correlation_file import write_correlations
from .._io.files import StrPath
from .._model.blocks import BlockStore
from .._model.correlations import Correlations
from .._model.numbers import require_positive
from .._model.units import unit_system
from .._parallel import Communicator
from .._trajectory.inputs import Input, join_runs, open_inputs
from .._trajectory.particles import MASS_TOLERANCE, Masses
from .._trajectory.runs import ReadOptions, Segment, open_runs
from .._trajectory.timeline import Timeline
from .correlator import frames_within, require_stride
from .grid import GridRequest
from .stream import Layout, RunStream
from .summary import summarise

log = logging.getLogger("pygld")

_SAMPLE = 20_000  # particles x frames from which the grid is chosen
_PATIENCE = 2  # seconds before a progress bar appears
_SAME_DENSITY = 0.1


def correlate(
    trajectories: Any,
    *,
    tmax: float,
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
    dimension: int | None = None,
    temperature: float | None = None,
    output: StrPath | None = None,
    progress: bool = True,
    comm: Any = None,
) -> Correlations:
    """Measure the velocity correlations and g(r) of MD runs, and write them to `output` if given.

    `trajectories` is a path (* is a wildcard), an MDAnalysis Universe or AtomGroup, or a list of
    these, each an independent run; dumps of one frame are joined by step. `timestep` is the MD
    step, for files without times. All numbers are in the LAMMPS unit system `units`: by default
    the one that a dump names, else lj, and metal for files in physical units.

    Particles are the atoms that `select` picks, or with `by="molecule"` their centres of mass.
    `mass` is that of an atom, or a dict by atom type; `topology` is a file with masses and
    molecules. The grid, `stride` and `temperature` are as for `Correlator`. With an mpi4py `comm`,
    all its ranks call this function, share the frames and get the same result.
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
    )

    communicator = Communicator(comm)
    show = progress and communicator.rank == 0
    with communicator.root_logs_only():
        inputs = communicator.each(lambda: open_inputs(trajectories))
        if output is not None:
            communicator.on_root(lambda: _check_output(Path(output), inputs))
        shares = communicator.gather(lambda: _scan(inputs, communicator, show))
        timelines = [
            shares[k % communicator.size][k // communicator.size] for k in range(len(inputs))
        ]
        segments = communicator.each(lambda: _plan(inputs, timelines, options, tmax))
        layout = communicator.on_root(lambda: _lay_out(segments, request, tmax, stride))
        stores = communicator.gather(
            lambda: _measure(segments, layout, communicator, show), everywhere=False
        )
        return communicator.on_root(
            lambda: _conclude(segments[0], layout, stores, temperature, output)
        )


def _conclude(
    segment: Segment,
    layout: Layout,
    stores: list[BlockStore],
    temperature: float | None,
    output: StrPath | None,
) -> Correlations:
    total, units = layout.new_store(), segment.system.units
    for store in stores:
        total.absorb(store)
    result = summarise(
        layout, total, mass=segment.particles.mass, units=units, temperature=temperature, warn=True
    )
    log.info(f"temperature {result.kT / unit_system(units).boltz:.4g} from M<v^2>")
    if output is not None:
        write_correlations(result, output)
        log.info(f"wrote {output}")
    return result


def _check_output(output: Path, inputs: list[Input]) -> None:
    """Before hours of reading, not after."""
    if output.is_dir() or not os.access(output.resolve().parent, os.W_OK):
        raise InputError(f"cannot write {output}: name a file in a folder that exists")
    if any(output.resolve() == Path(item.source.name).resolve() for item in inputs):
        raise InputError(f"{output} is a trajectory: give the result another name")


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


def _plan(
    inputs: list[Input], timelines: list[Timeline], options: ReadOptions, tmax: float
) -> list[Segment]:
    """The segments that are long enough, once all runs are known to be of one system."""
    for timeline in timelines:
        for notice in timeline.notices:
            log.warning(notice)
    runs = open_runs(inputs, join_runs(inputs, timelines), options)
    first, segments = runs[0][0], []
    for run in runs:
        for name, ours, theirs in zip(_TRAITS, _traits(first), _traits(run[0]), strict=True):
            close = isinstance(ours, float) and math.isclose(ours, theirs, rel_tol=MASS_TOLERANCE)
            if ours != theirs and not close:
                raise InputError(
                    f"{run[0].where}: {name} {theirs} against {ours} in {first.where}; "
                    "pooled runs must be of one system, saved at one interval"
                )
        span = frames_within(tmax, first.dt)
        longest = max(run, key=len)
        if len(longest) <= span:
            raise InputError(
                f"{longest.where}: the run is shorter than tmax = {tmax:g}, with "
                f"{(len(longest) - 1) * first.dt:g} in one piece; lower tmax or simulate longer"
            )
        for segment in run:
            if len(segment) > span:
                segments.append(segment)
            else:
                log.warning(f"{segment.where}: shorter than tmax, and left out")
    return segments


_TRAITS = ("units", "periodic directions", "particles", "mass", "time between frames")


def _traits(segment: Segment) -> tuple[Any, ...]:
    system, particles = segment.system, segment.particles
    return system.units, system.periodic, particles.count, particles.mass, segment.dt


def _lay_out(segments: list[Segment], request: GridRequest, tmax: float, stride: int) -> Layout:
    longest = max(segments, key=len)
    particles, periodic = longest.particles.count, np.array(longest.system.periodic)
    # From the end backwards: the first frame of a run is often a lattice.
    every = math.ceil(len(longest) / min(max(_SAMPLE // particles, 2), 32))
    wanted = range(len(longest) - 1, -1, -every)[::-1]
    sample = [
        (positions, box)
        for frames, chunk, _ in longest.read(wanted)
        for positions, box in zip(chunk, frames.boxes, strict=True)
    ]
    boxes = [next(segment.read(range(1)))[0].boxes[0] for segment in segments]
    volumes = np.linalg.det(boxes)
    if volumes.max() > volumes.min() * (1 + _SAME_DENSITY):
        small, large = segments[int(np.argmin(volumes))], segments[int(np.argmax(volumes))]
        raise InputError(
            f"{large.where}: a box volume of {volumes.max():g} against {volumes.min():g} in "
            f"{small.where}; pooled runs must have one density"
        )
    span, total = frames_within(tmax, longest.dt), sum(map(len, segments))
    grid = request.resolve(sample, periodic, windows=total / span, other_boxes=boxes)
    layout = Layout(
        dt=longest.dt, span=span, stride=stride, grid=grid, particles=particles, periodic=periodic
    )
    log.info(
        f"{len(segments)} run(s) with {total} frames, {layout.dt:g} apart; {particles} particles "
        f"of mass {longest.particles.mass:g} in {len(periodic)}d; {longest.system.units} units"
    )
    if len(edges := grid.edges) > 1:
        log.info(f"rmin {edges[0]:g}, rmax {edges[-1]:g}, dr {edges[1] - edges[0]:g}")
    return layout


def _measure(
    segments: list[Segment], layout: Layout, communicator: Communicator, show: bool
) -> BlockStore:
    """Sum up this rank's equal share of all time origins."""
    total, store, start = sum(map(len, segments)), layout.new_store(), 0
    low, high = (
        total * rank // communicator.size for rank in (communicator.rank, communicator.rank + 1)
    )
    shares = []
    for run, segment in enumerate(segments):
        if own := range(len(segment))[max(low - start, 0) : max(high - start, 0)]:
            needed = range(len(segment))[max(own.start - layout.span, 0) : own.stop + layout.span]
            shares.append((run, own, needed))
        start += len(segment)
    with _progress("correlating", sum(len(needed) for *_, needed in shares), show) as bar:
        for run, own, needed in shares:
            stream = RunStream(layout, store, run, own)
            for frames, positions, velocities in segments[run].read(needed):
                communicator.poll()
                if fault := layout.box_fault(frames.boxes):
                    raise frames.fault(*fault)
                stream.add(positions, velocities, frames.boxes)
                bar.update(len(positions))
            stream.finish(store)
    return store
