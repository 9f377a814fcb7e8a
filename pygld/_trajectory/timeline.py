"""The frames of the files in the order of time. A run that was resumed is stitched."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from .._errors import InputError
from .dump import DumpFile
from .inputs import Input
from .source import FrameHeader

TIME_TOLERANCE = 1e-4  # relative: two times between frames that differ by less are equal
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
                allowed = self._rounding(piece.time, header.time) + TIME_TOLERANCE * piece.interval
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
        per_frame = uncertainty + TIME_TOLERANCE * interval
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
            raise InputError(
                f"{item.source.name} has one frame: the run is shorter than tmax. Only dumps may "
                "have a file for each frame; join the frames of another format, in order, into one"
            )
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
