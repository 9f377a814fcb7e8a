"""A run, ready to be read: its particles, its time between frames and its unbroken segments."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .dump import DUMP_LINE, DumpFile
from .frames import Atoms, Frames, Source, System
from .inputs import Input
from .particles import Masses, Particles
from .selection import selected
from .timeline import Piece, Timeline
from .topology import complete, from_group, read_topology

log = logging.getLogger("pygld")

_TIME_TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of these names of `pygld.correlate`."""

    timestep: float | None
    mass: Masses | None
    units: str | None
    topology: Path | None
    select: str | None
    by: str
    dimension: int | None
    species: str = "one"  # one of `RULES`, `BY_KIND` or `WHERE_MASSES_DIFFER` in species.py
    needs_positions: bool = True


@dataclass(frozen=True)
class Segment:
    """Frames at equal intervals, without a gap."""

    sources: list[Source]
    system: System
    particles: Particles
    dt: float
    pieces: list[Piece]

    def __len__(self) -> int:
        return sum(piece.count for piece in self.pieces)

    @property
    def where(self) -> str:
        return f"{self.pieces[0].where}s {self.pieces[0].step} to {self.pieces[-1].last_step}"

    def read(self, wanted: range) -> Iterator[tuple[Frames, Array, Array]]:
        """Chunks of frames, each with the positions and velocities of its particles."""
        start = 0
        for piece in self.pieces:
            low, high = (
                len(range(wanted.start, k, wanted.step)) for k in (start, start + piece.count)
            )
            if part := wanted[low:high]:
                inside = range(part.start - start, part.stop - start, part.step)
                for frames in self.sources[piece.source].read(self.system, piece.location, inside):
                    yield frames, *self.particles(frames)
            start += piece.count


def open_runs(
    inputs: list[Input], timelines: list[Timeline], options: ReadOptions
) -> list[list[Segment]]:
    """The segments of each run."""
    sources, topologies = [item.source for item in inputs], cache(read_topology)
    runs: list[list[Segment]] = []
    for timeline in timelines:
        start = timeline.pieces[0]
        item = inputs[start.source]
        source, topology = item.source, topologies(options.topology) if options.topology else None
        if item.group is not None:
            if topology is not None:
                raise InputError("a Universe has its own topology: give no other")
            topology = from_group(item.group)
        system = _system(source, topology, options, quiet=bool(runs))
        first = next(source.read(system, start.location, range(1)))
        try:
            particles = _particles(item, system, topology, first, options)
        except InputError as error:
            raise first.fault(0, str(error)) from None
        if (
            not runs
            and isinstance(options.mass, float | int)
            and particles.mass > 1.5 * options.mass
        ):
            log.warning(f"--mass is that of an atom: a molecule has the mass {particles.mass:g}")
        spacing = timeline.spacing()
        dt = _time_between_frames(source, system.units, timeline, spacing, options.timestep)
        parts = _split(sources, system, timeline.pieces, spacing)
        runs.append([Segment(sources, system, particles, dt, pieces) for pieces in parts])
    _check_velocities(runs[0][0])
    return runs


def _system(source: Source, topology: Atoms | None, options: ReadOptions, quiet: bool) -> System:
    """The units are the user's, the trajectory's, the data file's or lj, in this order."""
    system = source.system(options.units, options.dimension)
    named = None if topology is None else topology.units
    if not system.units:
        if not quiet and named:
            log.info(f"{source.name} names no units: taking {named}, as the data file says")
        elif not quiet:
            log.info(f"{source.name} names no units: taking lj (see --units)")
        return source.system(named or "lj", options.dimension)
    if named and named != system.units and isinstance(source, DumpFile) and not quiet:
        log.warning(
            f"{source.name} is read in {system.units} units, but its data file says {named}"
        )
    return system


def _particles(
    item: Input, system: System, topology: Atoms | None, first: Frames, options: ReadOptions
) -> Particles:
    atoms, is_dump = system.atoms, isinstance(item.source, DumpFile)
    if options.needs_positions and not system.has_positions:
        cure = f"write the dump with `{DUMP_LINE}`" if is_dump else "write them with the velocities"
        raise InputError(f"no full set of positions: {cure}, or give --rmax 0 for the VACF alone")
    if topology is not None:
        atoms = complete(atoms, topology, system.units, by_id=is_dump)
    if item.beads is not None:
        if options.select is not None:
            raise InputError("the beads are the particles: leave out select=")
        atoms = item.beads.assign(atoms)
    chosen = np.ones(len(atoms.ids), dtype=bool) if atoms.chosen is None else atoms.chosen
    if options.select is not None:
        chosen = chosen & selected(atoms, options.select, first if system.has_positions else None)
    return Particles(
        atoms,
        system.periodic,
        chosen=chosen,
        by=options.by,
        as_beads=item.beads is not None,
        mass=options.mass,
        species=options.species,
    )


def _check_velocities(segment: Segment) -> None:
    """Warn if the velocities are not in the units of the positions and the time.

    Between close frames, a particle moves by dt times its mean velocity. Where the two are
    proportional with another factor, the timestep or a unit is wrong.
    """
    if len(segment) < 2 or not segment.system.has_positions:
        return
    chunks = [(x, v, frames.boxes) for frames, x, v in segment.read(range(2))]
    x, v, boxes = (np.concatenate(values) for values in zip(*chunks, strict=True))
    moves = (x[1] - x[0]) @ np.linalg.inv(boxes[0])
    moves = ((moves - np.rint(moves) * segment.system.periodic) @ boxes[0]).ravel()
    expected = segment.dt * v.mean(axis=0).ravel()
    overlap = moves @ expected
    if moves.size < 30 or overlap <= 0.95 * np.linalg.norm(moves) * np.linalg.norm(expected):
        return
    if not 0.7 < (factor := overlap / (expected @ expected)) < 1.4:
        log.warning(
            f"{segment.where}: the particles move {factor:.3g} times as far as their velocities "
            "and the time between frames say; check --timestep and the units of the file"
        )


def _split(
    sources: list[Source], system: System, pieces: list[Piece], spacing: int
) -> list[list[Piece]]:
    """Group the pieces of a run into segments, which end at each gap and at each fresh start."""
    parts = [[pieces[0]]]
    for piece in pieces[1:]:
        before = parts[-1][-1]
        if piece.step - before.last_step > spacing:
            fault = f"a gap after {before.last_step}"
        elif _jumps(sources[piece.source], system, before, piece):
            fault = "the resumed run starts from other velocities"
        else:
            parts[-1].append(piece)
            continue
        log.warning(f"{piece.where} {piece.step}: {fault}; no correlation spans this break")
        parts.append([piece])
    return parts


def _jumps(source: Source, system: System, before: Piece, piece: Piece) -> bool:
    """Whether a resumed run starts from new velocities.

    It does if they differ from those of the frame before by much more than the replaced ones did.
    """
    if piece.replaces is None:
        return False
    previous, old, new = (
        next(source.read(system, location, range(number, number + 1))).velocities
        for location, number in (
            (before.location, before.count - 1),
            piece.replaces,
            (piece.location, 0),
        )
    )
    return bool(np.linalg.norm(new - previous) > 2 * np.linalg.norm(old - previous))


def _time_between_frames(
    source: Source, units: str, timeline: Timeline, spacing: int, timestep: float | None
) -> float:
    scale = source.time_scale(units)
    interval, uncertainty = (value * scale for value in timeline.interval(spacing) or (0.0, np.inf))
    precise = uncertainty < 10 * _TIME_TOLERANCE * interval
    if timestep is not None:
        given = float(f"{timestep * spacing:.12g}")
        if abs(given - interval) <= uncertainty + _TIME_TOLERANCE * given:
            if source.counter == "frame":
                log.info(f"{source.name} counts no steps: its frames are taken as {given:g} apart")
            return given
        if source.counter == "step" or not precise:
            raise InputError(
                f"{source.name}: by its times the frames are {interval:g} apart, but by "
                f"--timestep {timestep:g} they are {given:g} apart ({units} units); check "
                "--timestep and --units"
            )
        log.info(f"{source.name} has times but no steps: --timestep is not used")
    elif not precise:
        meaning = "the MD step" if source.counter == "step" else "the time between frames"
        lack = "no times" if uncertainty == np.inf else "times too coarse to tell the frame spacing"
        raise InputError(f"{source.name} has {lack}: give {meaning} as --timestep")
    # The shortest decimal that the times allow: 0.05, not 0.05000000074.
    decimals = (float(f"{interval:.{digits}e}") for digits in range(17))
    return next(
        value for value in decimals if abs(value - interval) <= uncertainty + 1e-10 * interval
    )
