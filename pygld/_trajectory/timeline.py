"""The order of a run's frames in time: resumed runs, gaps, and the time between frames."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from .._errors import InputError
from .frames import Stamp

_EVEN = "save frames at one fixed interval"


@dataclass
class Piece:
    """Frames that follow one another in one file, `spacing` steps apart."""

    source: int
    where: str  # such as "run.dump, step"
    location: int
    step: int
    time: float | None
    count: int = 1
    spacing: int = 0
    interval: float = 0.0  # the time between its frames
    replaces: tuple[int, int] | None = None  # location and number of the frame of the same step

    @property
    def last_step(self) -> int:
        return self.step + (self.count - 1) * self.spacing


@dataclass
class Timeline:
    """The frames of a run as pieces, so that its size does not grow with their number."""

    resolution: float  # of the times, relative
    pieces: list[Piece] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(piece.count for piece in self.pieces)

    def extend(self, source: int, where: str, stamps: Iterable[Stamp]) -> None:
        """Take the frames of a file. A step that does not rise replaces all from that step on."""
        for stamp in stamps:
            last = self.pieces[-1] if self.pieces else None
            if last and stamp.step > last.last_step and self._continues(last, stamp):
                continue
            piece = Piece(source, where, stamp.location, stamp.step, stamp.time)
            if last and stamp.step <= last.last_step:
                self._rewind(piece)
            self.pieces.append(piece)

    def _continues(self, piece: Piece, stamp: Stamp) -> bool:
        """Add a frame to a piece if it comes at the piece's own spacing."""
        spacing = stamp.step - piece.last_step
        if not stamp.follows or (piece.count > 1 and spacing != piece.spacing):
            return False
        if stamp.time is not None and piece.time is not None:
            elapsed = stamp.time - piece.time
            if piece.count > 1:
                rounding = self._rounding(piece.time, stamp.time)
                if (
                    not abs(elapsed - piece.count * piece.interval)
                    <= rounding + 1e-4 * piece.interval
                ):
                    raise _changed_timestep(piece.where, stamp.step)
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
        """The steps between frames. Longer jumps by whole frames are gaps; all else is refused."""
        votes: Counter[int] = Counter()
        jumps = [(later.step - piece.last_step, later) for piece, later in pairwise(self.pieces)]
        for piece in self.pieces:
            votes[piece.spacing] += piece.count - 1
        votes.update(jump for jump, _ in jumps)
        usual = min(votes, key=lambda spacing: (-votes[spacing], spacing))
        faults = [(later.step, jump, later) for jump, later in jumps if jump % usual]
        # A frame with a gap on both sides is no accident: the interval has changed.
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
                f"are {usual} apart; {_EVEN}"
            )
        return usual

    def interval(self, spacing: int) -> tuple[float, float] | None:
        """The time between frames and its uncertainty, if the frames have times."""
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
        for piece, frames, start, end in spans:
            allowed = self._rounding(start, end) + frames * (uncertainty + 1e-4 * interval)
            if not abs(end - start - frames * interval) <= allowed:
                raise _changed_timestep(piece.where, piece.step)
        return interval, uncertainty


def _changed_timestep(where: str, step: int) -> InputError:
    return InputError(
        f"{where} {step}: uneven frame spacing in time; keep one timestep, and {_EVEN}"
    )
