"""From timelines to runs that are ready to be read.

`open_runs` finds each run's particles and its time between frames, and splits it into `Segment`s at
its gaps.
"""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .dump import DUMP_LINE, DumpFile
from .frames import Atoms, Frames, Mask, System
from .inputs import Input
from .mapping import BeadMap, BeadMapping, EqualBeads, map_atoms
from .particles import Masses, Particles, has_masses
from .source import Source
from .timeline import TIME_TOLERANCE, Piece, Timeline
from .topology import merge_topology, read_topology, select_atoms, topology_of_group

log = logging.getLogger("pygld")

_DRIFT_FRAMES = 12
_LEAST_DRIFT = 2e-5  # of C(0): a drift that lifts the VACF by less changes D by under 0.3%

ModelAtoms = Callable[[str, int], Atoms | None]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read the runs. The fields up to `species` are the arguments of `pygld.correlate`.

    `model_atoms` gives those of the model's force field, for the MD's units and dimension. If the
    particles are atoms, they supply the masses and the bonds that the other files lack.
    """

    timestep: float | None
    mass: Masses | None
    units: str | None
    topology: Path | None
    select: str | None
    by: str
    dimension: int | None
    begin: float | None = None
    end: float | None = None
    species: str = "one"  # one of `RULES`, `BY_KIND` or `WHERE_MASSES_DIFFER` in particles.py
    needs_positions: bool = True
    mapping: BeadMapping | None = None
    bonds_if_any: bool = False  # the `mapping` serves only if the atoms have bonds
    model_atoms: ModelAtoms | None = None


@dataclass(frozen=True)
class Segment:
    """Frames at equal intervals, without a gap.

    Of the frames in its `pieces`, whose first has the time `start`, it holds the range `frames`.
    A `drift` [xyz] is taken out of what is read.
    """

    sources: list[Source]
    system: System
    particles: Particles
    dt: float
    pieces: list[Piece]
    spacing: int
    start: float
    frames: range
    first_box: Array = field(default_factory=lambda: np.zeros(0))
    drift: Array | None = None

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def where(self) -> str:
        return f"{self.pieces[0].where}s {self.step_of(0)} to {self.step_of(len(self) - 1)}"

    def step_of(self, frame: int) -> int:
        return self.pieces[0].step + self.frames[frame] * self.spacing

    def time_of(self, frame: int) -> float:
        return self.start + self.frames[frame] * self.dt

    def read(self, wanted: range) -> Iterator[tuple[Frames, Array, Array]]:
        """Chunks of frames, each with the positions and velocities of its particles."""
        done, offset = 0, self.frames.start
        for frames in self._chunks(range(wanted.start + offset, wanted.stop + offset, wanted.step)):
            positions, velocities = self.particles(frames)
            if self.drift is not None:
                velocities = velocities - self.drift
                times = self.dt * np.array(wanted[done : (done := done + len(positions))])
                # In units of the edges, so that a barostat does not scale the way behind.
                ways = np.outer(times, self.drift) @ np.linalg.inv(self.first_box)
                positions = positions - ways[:, None] @ frames.boxes * self.system.has_positions
            yield frames, positions, velocities

    def _chunks(self, wanted: range) -> Iterator[Frames]:
        start = 0
        for piece in self.pieces:
            # How many wanted frames come before this piece's start, and before its end.
            low, high = (
                len(range(wanted.start, k, wanted.step)) for k in (start, start + piece.count)
            )
            if part := wanted[low:high]:
                inside = range(part.start - start, part.stop - start, part.step)
                yield from self.sources[piece.source].read(self.system, piece.location, inside)
            start += piece.count


def open_runs(
    inputs: list[Input], timelines: list[Timeline], options: ReadOptions
) -> list[list[Segment]]:
    """The segments of each run."""
    sources, read_once = [item.source for item in inputs], cache(read_topology)
    runs: list[list[Segment]] = []
    for timeline in timelines:
        start = timeline.pieces[0]
        item = inputs[start.source]
        source, topology = item.source, None
        if options.topology:
            topology = read_once(options.topology)
        if item.group is not None:
            if topology is not None:
                raise InputError("a Universe has its own topology: give no other")
            topology = topology_of_group(item.group)
        system = _system_with_units(source, topology, options, quiet=bool(runs))
        first = next(source.read(system, start.location, range(1)))
        model = options.model_atoms and options.model_atoms(system.units, len(system.periodic))
        try:
            particles = _find_particles(item, system, topology, model, first, options)
        except InputError as error:
            raise first.fault(0, str(error)) from None
        if (
            not runs
            and isinstance(options.mass, float | int)
            and particles.mass > 1.5 * options.mass
        ):
            log.warning(f"--mass is that of an atom: a molecule has the mass {particles.mass:g}")
        if not runs and particles.summary:
            log.info(particles.summary)
        if not runs and model is None and (lost := particles.lost_bonds()):
            log.warning(
                f"{lost} bond(s) join different particles, and a model would have none of them: "
                "keep them with --bond-memory, --atoms-per-bead or --mapping"
            )
        spacing = timeline.spacing()
        dt = _time_between_frames(source, system.units, timeline, spacing, options.timestep)
        segments, scale = [], source.time_scale(system.units)
        interval = (timeline.interval(spacing) or (0.0,))[0] * scale
        for pieces in _split_at_breaks(sources, system, timeline.pieces, spacing):
            head, count = pieces[0], sum(piece.count for piece in pieces)
            time = head.step / spacing * dt
            if head.time is not None and math.isclose(interval, dt, rel_tol=0.01):
                time = head.time * scale
            segments.append(
                Segment(sources, system, particles, dt, pieces, spacing, time, range(count))
            )
        runs.append(list(map(_without_drift, _within(segments, options.begin, options.end))))
    return runs


def _system_with_units(
    source: Source, topology: Atoms | None, options: ReadOptions, quiet: bool
) -> System:
    """The units are the user's, the trajectory's, the data file's or lj, in this order."""
    system = source.system(options.units, options.dimension)
    data_units = None if topology is None else topology.units
    if not system.units:
        if not quiet and data_units:
            log.info(f"{source.name} names no units: taking {data_units}, as the data file says")
        elif not quiet:
            log.info(f"{source.name} names no units: taking lj (see --units)")
        return source.system(data_units or "lj", options.dimension)
    if data_units and data_units != system.units and isinstance(source, DumpFile) and not quiet:
        log.warning(
            f"{source.name} is read in {system.units} units, but its data file says {data_units}"
        )
    return system


def _find_particles(
    item: Input,
    system: System,
    topology: Atoms | None,
    model: Atoms | None,
    first: Frames,
    options: ReadOptions,
) -> Particles:
    atoms, is_dump = system.atoms, isinstance(item.source, DumpFile)
    if options.needs_positions and not system.has_positions:
        advice = "write them with the velocities"
        if is_dump:
            advice = f"write the dump with `{DUMP_LINE}`"
        raise InputError(f"no full set of positions: {advice}, or give --rmax 0 for the VACF alone")
    if topology is not None:
        atoms = merge_topology(atoms, topology, system.units, by_id=is_dump)
    if item.beads is not None:
        if options.select is not None:
            raise InputError("the beads are the particles: leave out select=")
        atoms = item.beads.assign(atoms)
    selected = np.ones(len(atoms.ids), dtype=bool) if atoms.selected is None else atoms.selected
    if options.select is not None:
        frame = first if system.has_positions else None
        selected = selected & select_atoms(atoms, options.select, frame)
    mass, beads = options.mass, None
    by_atom = (
        options.by == "atom"
        and item.beads is None
        and (options.mapping is None or options.mapping.keeps_atoms)
    )
    lacks_masses = by_atom and mass is None and not has_masses(atoms, selected)
    if lacks_masses and model and model.types is not None and model.masses is not None:
        mass = dict(zip(model.types.tolist(), model.masses.tolist(), strict=True))
    if options.mapping is not None:
        beads = _mapped(atoms, selected, model, options, len(system.periodic), by_atom)
    return Particles(
        atoms,
        system.periodic,
        selected=selected,
        by=options.by,
        as_beads=item.beads is not None,
        beads=beads,
        mass=mass,
        species=options.species,
    )


def _mapped(
    atoms: Atoms,
    selected: Mask,
    model: Atoms | None,
    options: ReadOptions,
    dimension: int,
    by_atom: bool,
) -> BeadMap | None:
    mapping = options.mapping
    assert mapping is not None
    if by_atom and atoms.bonds is None and model is not None and model.bonds is not None:
        if model.ids.size != selected.sum():
            raise InputError(
                f"the data file has {model.ids.size} atoms, so its bonds are not those of the MD's "
                f"{selected.sum()}: give the MD's own data file as --topology"
            )
        atoms = replace(atoms, bonds=atoms.ids[selected][np.searchsorted(model.ids, model.bonds)])
    if options.bonds_if_any and not (by_atom and atoms.bonds is not None):
        return None
    beads = map_atoms(mapping, atoms, selected, dimension)
    if beads.molecules is None and options.bonds_if_any:
        return None
    if beads.molecules is None and mapping.keeps_atoms:
        raise InputError(
            "no bonds join the selected atoms: give a --topology with their bonds, or leave "
            "--bond-memory and --atoms-per-bead out"
        )
    return beads


def check_mapping(inputs: list[Input], options: ReadOptions) -> None:
    """Try the mapping on the topology alone, so that its faults show before any frame is read."""
    if options.mapping is None or options.mapping.keeps_atoms:
        return
    if inputs[0].group is not None:
        atoms = topology_of_group(inputs[0].group)
    elif options.topology is not None:
        atoms = read_topology(options.topology)
    else:
        return
    selected = np.ones(len(atoms.ids), dtype=bool) if atoms.selected is None else atoms.selected
    try:
        if options.select is not None:
            selected = selected & select_atoms(atoms, options.select, None)
    except InputError:  # it needs positions, or columns of the trajectory
        return
    # A dump may hold only those molecules of the topology that divide into equal beads.
    if not (isinstance(options.mapping, EqualBeads) and isinstance(inputs[0].source, DumpFile)):
        map_atoms(options.mapping, atoms, selected)


def _within(segments: list[Segment], begin: float | None, end: float | None) -> list[Segment]:
    """The frames of a run from the time `begin` to `end`."""
    first, last = segments[0].time_of(0), segments[-1].time_of(len(segments[-1]) - 1)
    kept = []
    for segment in segments:
        low = 0 if begin is None else math.ceil((begin - segment.start) / segment.dt - 1e-3)
        high = None if end is None else math.floor((end - segment.start) / segment.dt + 1.001)
        frames = segment.frames[max(low, 0) : high and max(high, 0)]
        kept += [replace(segment, frames=frames)] * bool(frames)
    covers = f"{segments[0].where}: the run covers the times {first:g} to {last:g}"
    if not kept:
        raise InputError(f"{covers}, so --begin and --end leave no frame of it")
    if begin and begin < first:
        log.warning(f"{covers}, so --begin {begin:g} leaves nothing out")
    return kept


def _without_drift(segment: Segment) -> Segment:
    """Follow a whole fluid in its centre of mass frame, if that moves.

    Its total momentum stays, while that of solutes changes as much as chance makes it.
    """
    wanted = range(0, len(segment), math.ceil(len(segment) / _DRIFT_FRAMES))
    try:
        chunks = [(frames.boxes, v) for frames, _, v in segment.read(wanted)]
    except InputError:  # the pass over all frames names the first that is at fault
        return replace(segment, first_box=next(segment.read(range(1)))[0].boxes[0])
    boxes, v = (np.concatenate(each) for each in zip(*chunks, strict=True))
    segment = replace(segment, first_box=boxes[0])
    species = segment.particles.species
    weights = np.array(species.masses)[species.index]
    weights /= weights.sum()
    centre = weights @ v
    drift, scatter = centre.mean(axis=0), centre.var(axis=0).sum()
    thermal = v.var(axis=0).sum(axis=1)
    is_conserved = len(v) >= 4 and scatter < 0.05 * weights**2 @ thermal
    if not (is_conserved and drift @ drift > 9 * scatter + _LEAST_DRIFT * weights @ thermal):
        return segment
    log.info(
        f"{segment.where}: the whole fluid drifts at a speed of {np.linalg.norm(drift):.3g}, "
        "which is taken out of its velocities and positions"
    )
    return replace(segment, drift=drift)


def _split_at_breaks(
    sources: list[Source], system: System, pieces: list[Piece], spacing: int
) -> list[list[Piece]]:
    """Group the pieces of a run into segments, which end at each gap and where velocities jump."""
    parts = [[pieces[0]]]
    for piece in pieces[1:]:
        before = parts[-1][-1]
        if piece.step - before.last_step > spacing:
            fault = f"a gap after {before.last_step}"
        elif _velocities_jump(sources[piece.source], system, before, piece):
            fault = "the resumed run starts from other velocities"
        else:
            parts[-1].append(piece)
            continue
        log.warning(f"{piece.where} {piece.step}: {fault}; no correlation spans this break")
        parts.append([piece])
    return parts


def _velocities_jump(source: Source, system: System, before: Piece, piece: Piece) -> bool:
    """Whether a resumed run starts from new velocities.

    It does if |v_new - v_previous| > 2 |v_old - v_previous|, where v_old are the velocities of the
    replaced frame of the same step, and v_previous those of the frame before it.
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
    """From the user's `timestep` or from the times in the file. With both, they must agree.

    In a file without steps, `timestep` is the time between frames, and precise times overrule it,
    unless they only count the frames.
    """
    scale = source.time_scale(units)
    interval, uncertainty = (value * scale for value in timeline.interval(spacing) or (0.0, np.inf))
    precise = uncertainty < 10 * TIME_TOLERANCE * interval
    if timestep is not None:
        given = float(f"{timestep * spacing:.12g}")
        if abs(given - interval) <= uncertainty + TIME_TOLERANCE * given:
            if source.counter == "frame":
                log.info(f"{source.name} counts no steps: its frames are taken as {given:g} apart")
            return given
        if source.counter == "frame" and math.isclose(interval, scale, rel_tol=1e-6):
            log.warning(
                f"{source.name} has the times 0, 1, 2, ... that writers use for want of true "
                f"ones: its frames are taken as {given:g} apart"
            )
            return given
        if source.counter == "step" or not precise:
            raise InputError(
                f"{source.name}: by its times the frames are {interval:g} apart, but by "
                f"--timestep {timestep:g} they are {given:g} apart ({units} units); check "
                "--timestep and --units"
            )
        log.warning(
            f"{source.name} has times but no steps: --timestep is not used, and the frames are "
            f"{interval:g} apart"
        )
    elif not precise:
        meaning = "the MD step" if source.counter == "step" else "the time between frames"
        lack = "no times" if uncertainty == np.inf else "times too coarse to tell the frame spacing"
        raise InputError(f"{source.name} has {lack}: give {meaning} as --timestep")
    # The shortest decimal that the times allow: 0.05, not 0.05000000074.
    decimals = (float(f"{interval:.{digits}e}") for digits in range(17))
    return next(
        value for value in decimals if abs(value - interval) <= uncertainty + 1e-10 * interval
    )
