"""From the frames of the files to runs that are ready to be read.

A `Timeline` puts frames in the order of time, and stitches a run that was resumed. `open_runs` then
finds each run's particles and its time between frames, and splits it into `Segment`s at its gaps.
"""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .dump import DUMP_LINE, DumpFile
from .frames import Atoms, Frames, Mask, System
from .inputs import Input
from .mapping import BeadMap, BeadMapping, EqualBeads, map_atoms
from .particles import Masses, Particles, has_masses
from .source import FrameHeader, Source
from .topology import merge_topology, read_topology, select_atoms, topology_of_group

log = logging.getLogger("pygld")

_TIME_TOLERANCE = 1e-4  # relative: two times between frames that differ by less are equal
_SPACING_ADVICE = "save frames at one fixed interval"


@dataclass
class Piece:
    """Frames that follow one another in one file, `spacing` steps apart."""

    source: int  # the number of the file among the inputs
    where: str  # the start of a message about it, such as "run.dump, step"
    location: int  # this, `step` and `time` are those of its first frame
    step: int
    time: float | None
    count: int = 1
    spacing: int = 0
    interval: float = 0.0  # the time between its frames
    # In a resumed run, the dropped frame of the same step: its piece's location, and its number.
    replaces: tuple[int, int] | None = None

    @property
    def last_step(self) -> int:
        return self.step + (self.count - 1) * self.spacing


@dataclass
class Timeline:
    """The frames of a run, held as evenly spaced pieces so that its size stays small."""

    resolution: float  # the relative rounding error of the times
    pieces: list[Piece] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(piece.count for piece in self.pieces)

    def extend(self, source: int, where: str, headers: Iterable[FrameHeader]) -> None:
        """Add the frames of a file. If the step goes back, the frames from it on are replaced."""
        for header in headers:
            last = self.pieces[-1] if self.pieces else None
            if last and header.step > last.last_step and self._try_append(last, header):
                continue
            piece = Piece(source, where, header.location, header.step, header.time)
            if last and header.step <= last.last_step:
                self._rewind(piece)
            self.pieces.append(piece)

    def _try_append(self, piece: Piece, header: FrameHeader) -> bool:
        """Add a frame to a piece if it comes at the piece's own spacing."""
        spacing = header.step - piece.last_step
        if not header.contiguous or (piece.count > 1 and spacing != piece.spacing):
            return False
        if header.time is not None and piece.time is not None:
            elapsed = header.time - piece.time
            if piece.count > 1:
                allowed = self._rounding(piece.time, header.time) + _TIME_TOLERANCE * piece.interval
                if not abs(elapsed - piece.count * piece.interval) <= allowed:
                    raise _changed_timestep_error(piece.where, header.step)
            piece.interval = elapsed / piece.count
        piece.count, piece.spacing = piece.count + 1, spacing
        return True

    def _rounding(self, *times: float) -> float:
        """By how much a difference of these times may be off, as the file has rounded them."""
        return 3 * self.resolution * max(map(abs, times))

    def _rewind(self, resumed: Piece) -> None:
        """Drop the frames from the step on at which a run was resumed."""
        dropped = 0
        while self.pieces and (piece := self.pieces[-1]).last_step >= resumed.step:
            kept = max(math.ceil((resumed.step - piece.step) / max(piece.spacing, 1)), 0)
            if piece.step + kept * piece.spacing == resumed.step:
                resumed.replaces = (piece.location, kept)
            dropped, piece.count = dropped + piece.count - kept, kept
            if not kept:
                self.pieces.pop()
        self.notices.append(
            f"{resumed.where} {resumed.step}: the run was resumed and is stitched here; "
            f"the later frames replace {dropped} earlier one(s)"
        )

    def spacing(self) -> int:
        """The steps between frames. A multiple of it is a gap, and any other jump is refused."""
        counts: Counter[int] = Counter()
        jumps = [(later.step - piece.last_step, later) for piece, later in pairwise(self.pieces)]
        for piece in self.pieces:
            counts[piece.spacing] += piece.count - 1
        counts.update(jump for jump, _ in jumps)
        usual = min(counts, key=lambda spacing: (-counts[spacing], spacing))
        faults = [(later.step, jump, later) for jump, later in jumps if jump % usual]
        # A single frame with a gap on both sides shows a changed interval, and not lost frames.
        faults += [
            (piece.step, jump, piece)
            for (jump, piece), (following, _) in pairwise(jumps)
            if piece.count == 1 and min(jump, following) > usual
        ]
        faults += [
            (piece.step + piece.spacing, piece.spacing, piece)
            for piece in self.pieces
            if piece.count > 1 and piece.spacing != usual
        ]
        if faults:
            step, jump, piece = min(faults, key=lambda fault: fault[0])
            raise InputError(
                f"{piece.where} {step}: uneven frame spacing, a jump by {jump} where most frames "
                f"are {usual} apart; {_SPACING_ADVICE}"
            )
        return usual

    def interval(self, spacing: int) -> tuple[float, float] | None:
        """The time between frames and its uncertainty, if the frames have times."""
        # Each span is a piece to blame, a number of intervals, and the times of its two ends.
        spans = [
            (piece, piece.count - 1, piece.time, piece.time + (piece.count - 1) * piece.interval)
            for piece in self.pieces
            if piece.count > 1 and piece.time is not None
        ]
        spans += [
            (later, (later.step - piece.step) // spacing, piece.time, later.time)
            for piece, later in pairwise(self.pieces)
            if piece.source != later.source and piece.time is not None and later.time is not None
        ]
        if not spans:
            return None
        _, frames, start, end = max(spans, key=lambda span: span[1])
        interval, uncertainty = (end - start) / frames, self._rounding(start, end) / 3 / frames
        per_frame = uncertainty + _TIME_TOLERANCE * interval
        for piece, frames, start, end in spans:
            allowed = self._rounding(start, end) + frames * per_frame
            if not abs(end - start - frames * interval) <= allowed:
                raise _changed_timestep_error(piece.where, piece.step)
        return interval, uncertainty


def _changed_timestep_error(where: str, step: int) -> InputError:
    return InputError(
        f"{where} {step}: uneven frame spacing in time; keep one timestep, and {_SPACING_ADVICE}"
    )


def join_runs(inputs: list[Input], timelines: list[Timeline]) -> list[Timeline]:
    """One timeline a run: each file is one, but dumps of a single frame are joined by step."""
    runs = [timeline for timeline in timelines if len(timeline) > 1]
    singles = {}
    for item, timeline in zip(inputs, timelines, strict=True):
        if len(timeline) == 1 and isinstance(item.source, DumpFile):
            singles[item.source.name] = timeline
        elif len(timeline) == 1:
            raise InputError(f"{item.source.name} has one frame: the run is shorter than tmax")
    for item, timeline in zip(inputs, timelines, strict=True):
        # Among files of one frame, the last of a killed run may be unfinished.
        if not len(timeline) and not singles:
            raise InputError(f"{item.source.name} holds no complete frame")
    steps = {name: single.pieces[0].step for name, single in singles.items()}
    for names in _group_into_runs(steps):
        pieces = sorted((singles[name].pieces[0] for name in names), key=lambda piece: piece.step)
        if len(pieces) == 1:
            raise InputError(
                f"{pieces[0].where} {pieces[0].step}: a run of one frame is shorter than tmax"
            )
        runs.append(Timeline(DumpFile.time_resolution, pieces))
    return sorted(runs, key=lambda run: min(piece.source for piece in run.pieces))


def _group_into_runs(steps: dict[str, int]) -> list[list[str]]:
    """Group dumps of one frame, given with their `steps`, into runs in which no step repeats.

    The first of these groupings that works is taken: by the file name with a * for the step, all
    files in one run, and by folder.
    """
    patterns = {
        name: [
            name[: digits.start()] + "*" + name[digits.end() :]
            for digits in re.finditer(r"\d+", name)
            if int(digits[0]) == step
        ]
        for name, step in steps.items()
    }
    counts = Counter(pattern for found in patterns.values() for pattern in found)
    groupings: list[list[object]] = [[None] * len(steps), [Path(name).parent for name in steps]]
    if all(patterns.values()):
        groupings.insert(0, [max(found, key=counts.__getitem__) for found in patterns.values()])
    for key in groupings:
        if len(set(zip(key, steps.values(), strict=True))) == len(steps):
            groups = defaultdict(list)
            for label, name in zip(key, steps, strict=True):
                groups[label].append(name)
            return list(groups.values())
    repeated = Counter(steps.values()).most_common(1)[0][0]
    first, second, *_ = (name for name, step in steps.items() if step == repeated)
    raise InputError(
        f"{first} and {second} both hold step {repeated}: give each run a folder of its own"
    )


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
    species: str = "one"  # one of `RULES`, `BY_KIND` or `WHERE_MASSES_DIFFER` in particles.py
    needs_positions: bool = True
    mapping: BeadMapping | None = None
    bonds_if_any: bool = False  # the `mapping` serves only if the atoms have bonds
    model_atoms: ModelAtoms | None = None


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
            # How many wanted frames come before this piece's start, and before its end.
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
        parts = _split_at_breaks(sources, system, timeline.pieces, spacing)
        runs.append([Segment(sources, system, particles, dt, pieces) for pieces in parts])
    _check_velocity_units(runs[0][0])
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


def _check_velocity_units(segment: Segment) -> None:
    """Warn if the velocities are not in the units of the positions and the time.

    Between close frames, a particle moves by dt times its mean velocity. Where the two are
    proportional with another factor, the timestep or a unit is wrong.
    """
    if len(segment) < 2 or not segment.system.has_positions:
        return
    chunks = [(x, v, frames.boxes) for frames, x, v in segment.read(range(2))]
    x, v, boxes = (np.concatenate(values) for values in zip(*chunks, strict=True))
    fractional = (x[1] - x[0]) @ np.linalg.inv(boxes[0])
    displacements = (fractional - np.rint(fractional) * segment.system.periodic) @ boxes[0]
    found, expected = displacements.ravel(), segment.dt * v.mean(axis=0).ravel()
    overlap = found @ expected
    # The factor means something only if there are enough components, and the two are parallel.
    if found.size < 30 or overlap <= 0.95 * np.linalg.norm(found) * np.linalg.norm(expected):
        return
    if not 0.7 < (factor := overlap / (expected @ expected)) < 1.4:
        log.warning(
            f"{segment.where}: the particles move {factor:.3g} times as far as their velocities "
            "and the time between frames say; check --timestep and the units of the file"
        )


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

    In a file without steps, `timestep` is the time between frames, and precise times overrule it.
    """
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
