"""A run, ready to be read: its particles, its time between frames and its unbroken segments."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .dump import DumpFile
from .frames import Frames, Source, System
from .inputs import Input
from .particles import Masses, Particles
from .timeline import Piece, Timeline
from .topology import complete, from_group, read_topology, selected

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
        source, group = inputs[start.source].source, inputs[start.source].group
        system = source.system(options.units, options.dimension)
        if not system.units:
            if not runs:
                log.info(f"{source.name} names no units: taking lj (see --units)")
            system = source.system("lj", options.dimension)
        first = next(source.read(system, start.location, range(1)))
        topology = topologies(options.topology, system.units) if options.topology else None
        if group is not None:
            if topology is not None:
                raise InputError("a Universe has its own topology: give no other")
            topology = from_group(group, system.units)
        try:
            atoms = system.atoms
            if topology is not None:
                atoms = complete(atoms, topology, by_id=isinstance(source, DumpFile))
            chosen = np.ones(len(atoms.ids), dtype=bool) if atoms.chosen is None else atoms.chosen
            if options.select is not None:
                chosen = chosen & selected(atoms, options.select, first)
            particles = Particles(
                atoms,
                system.periodic,
                chosen=chosen,
                by=options.by,
                mass=options.mass,
                species=options.species,
            )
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
    return runs


def _split(
    sources: list[Source], system: System, pieces: list[Piece], spacing: int
) -> list[list[Piece]]:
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
    """Whether a resumed run is much farther from the frame before it than the frame it replaces."""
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
    interval, doubt = (value * scale for value in timeline.interval(spacing) or (0.0, np.inf))
    precise = doubt < 10 * _TIME_TOLERANCE * interval
    if timestep is not None:
        given = float(f"{timestep * spacing:.12g}")
        if abs(given - interval) <= doubt + _TIME_TOLERANCE * given:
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
        lack = "no times" if doubt == np.inf else "times too coarse to tell the frame spacing"
        raise InputError(f"{source.name} has {lack}: give {meaning} as --timestep")
    # The shortest decimal that the times allow: 0.05, not 0.05000000074.
    decimals = (float(f"{interval:.{digits}e}") for digits in range(17))
    return next(value for value in decimals if abs(value - interval) <= doubt + 1e-10 * interval)
