"""What the method assumes of each run from frame to frame, and of the runs among each other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from .._model.numbers import Array
from .._model.units import unit_system
from .._trajectory.runs import Segment

_BLOCKS = 16  # of a run, whose later half is the standard for the earlier
_LEAST_CHANGE = {"temperature": 0.03, "volume": 0.05}  # a smaller one does a model no harm
_SIGNATURE = 4  # numbers that identify a frame
_MOST_SIGNATURES = 100_000  # of a run
_DIGITS = 1e-5  # the relative rounding error of a position in a text file
# A frame's row: with masses m, the sum of m v^2 and the volume; then, for the step from the frame
# before, sums over m of these products of the move u = dx / dt, the mean velocity w and its change.
_ENERGY, _VOLUME, _UU, _UW, _WW, _CHANGE, _ROUNDING = range(7)


@dataclass
class RunRecord:
    """A few numbers for each frame of a run, and the motion of each particle."""

    rows: list[Array] = field(default_factory=list)
    squares: Array = field(default_factory=lambda: np.zeros((2, 1, 1)))  # of moves, of kicks

    def join(self, later: "RunRecord") -> None:
        self.rows += later.rows
        self.squares = self.squares + later.squares


class Recorder:
    """Fills the `record` of the frames `piece`, which are `dt` apart, from the frame `first` on."""

    def __init__(self, segment: Segment, dt: float, piece: range, first: int) -> None:
        species = segment.particles.species
        self._masses = np.array(species.masses)[species.index]
        self._periodic, self._dt = np.array(segment.system.periodic), dt
        self._piece, self._next = piece, first
        self._has_positions = int(segment.system.has_positions)
        size = len(self._masses) * len(self._periodic)
        self._projection = np.random.default_rng(0).standard_normal((size, _SIGNATURE))
        self._last: list[Array] | None = None
        self.record = RunRecord()

    def add(self, positions: Array, velocities: Array, boxes: Array) -> None:
        new = [positions @ np.linalg.inv(boxes), velocities, positions]
        fractions, v, x = (
            np.concatenate([before, now])
            for before, now in zip(self._last or [each[:1] for each in new], new, strict=True)
        )
        self._last = [each[-1:] for each in new]
        own = slice(*(max(k - self._next, 0) for k in (self._piece.start, self._piece.stop)))
        self._next += len(boxes)
        steps = np.diff(fractions, axis=0)
        moves = (steps - np.rint(steps)) @ boxes
        if not self._periodic.all():  # along an open direction the box carries nothing along
            moves = np.where(self._periodic, moves, np.diff(x, axis=0))
        u, w, change = moves[own] / self._dt, (v[1:] + v[:-1])[own] / 2, np.diff(v, axis=0)[own]
        if not len(u):
            return
        v = velocities[own]
        pairs = (v, v), (u, u), (u, w), (w, w), (change, change)
        products, masses = [a * b for a, b in pairs], self._masses.repeat(v.shape[-1])
        energy, *sums = (each.reshape(len(v), -1) @ masses for each in products)
        rounding = (_DIGITS * np.abs(positions[-1]).max() / self._dt) ** 2 * self._masses.sum()
        columns = [energy, np.abs(np.linalg.det(boxes[own])), *sums, np.full(len(u), rounding)]
        signature = v.reshape(len(v), -1) @ self._projection
        squares = np.array([products[k].sum(axis=0) for k in (self._has_positions, 4)])
        self.record.join(RunRecord([np.c_[np.transpose(columns), signature]], squares))


def run_faults(segments: Sequence[Segment], records: Sequence[RunRecord], every: int) -> list[str]:
    """One message for each kind of fault. The records are of each `every`-th frame."""
    runs = [_Run(*pair, every) for pair in zip(segments, records, strict=True)]
    kinds = [
        (run.frozen() or run.inconsistent() for run in runs),
        (run.unsteady() for run in runs),
        _unlike_temperatures(runs),
        _copies(runs),
    ]
    return [message for kind in kinds if (message := next(filter(None, kind), None))]


class _Run:
    def __init__(self, segment: Segment, record: RunRecord, every: int) -> None:
        self.segment, self._every, self._squares = segment, every, record.squares
        self.rows = np.concatenate(record.rows)
        self._freedom = segment.particles.count * len(segment.system.periodic)
        units = unit_system(segment.system.units)
        self.temperature = self.rows[:, _ENERGY] * units.mvv2e / units.boltz / self._freedom
        self.canonical = math.sqrt(2 / self._freedom)  # the relative scatter of the temperature

    def frozen(self) -> str | None:
        squares = self._squares.sum(axis=-1)
        still = (squares <= 1e-8 * squares.mean(axis=1, keepdims=True)).all(axis=0)
        if not still.any() or still.all():
            return None
        return (
            f"{self.segment.where}: {still.sum()} of {still.size} particles never move, which "
            "falsifies the temperature and D: leave them out with "
            f"--select '{self.segment.particles.selection_without(still)}'"
        )

    def inconsistent(self) -> str | None:
        """Between two frames a particle moves by dt times its mean velocity.

        That misses by a quarter of the squared change of the velocity at most, which is when the
        two frames have nothing in common.
        """
        if not self.segment.system.has_positions or len(self.rows) < 2:
            return None
        steps, energy = self.rows[1:], self.rows[:, _ENERGY].mean()
        uu, uw, ww, change, rounding = steps[:, _UU : _ROUNDING + 1].T
        if uw.sum() > 0.95 * math.sqrt(uu.sum() * ww.sum()):
            factor, allowed = uw.sum() / ww.sum(), min(0.05 + 0.3 * change.mean() / energy, 0.35)
            if abs(factor - 1) > allowed + 2 / math.sqrt(len(steps) * self._freedom):
                return (
                    f"{self.segment.where}: the particles move {factor:.3g} times as far as their "
                    "velocities and the time between frames say; check --timestep and the units "
                    "of the file"
                )
        excess = (uu - 2 * uw + ww - change / 2 - 3 * rounding) / (energy or 1) - 0.25
        jumps = np.flatnonzero(excess > 100 / self._freedom)
        if np.median(excess) > 100 / self._freedom / len(steps):
            when = "throughout; write the frames as the MD made them, not centred or fitted"
        elif jumps.size:
            when = (
                f"in {jumps.size} jump(s), the first at t = {self._time(jumps[0] + 1):g}; use a "
                "stretch without one (--begin, --end), and no renumbering, replica exchange or "
                "Monte Carlo moves"
            )
        else:
            return None
        return f"{self.segment.where}: the positions do not follow from the velocities {when}"

    def unsteady(self) -> str | None:
        if len(self.rows) < 2 * _BLOCKS or not self.temperature.any():
            return None
        for name, series, scatter in (
            ("temperature", self.temperature, self.canonical),
            ("volume", self.rows[:, _VOLUME], 0.0),
        ):
            blocks = np.array([block.mean() for block in np.array_split(series, _BLOCKS)])
            level, noise, hidden = _level(series, scatter)
            counts = np.arange(1, _BLOCKS // 2 + 1)
            early = np.cumsum(blocks[: _BLOCKS // 2]) / counts
            errors = np.sqrt(noise**2 * (1 / counts + 2 / _BLOCKS) + 2 * hidden**2)
            if (np.abs(early / level - 1) < _LEAST_CHANGE[name] + 4 * errors).all():
                continue
            off = np.abs(blocks / level - 1) > _LEAST_CHANGE[name] / 2 + noise
            settled = min(int(np.argmin(off)) + 1, _BLOCKS // 2)  # with a block to spare
            begin = self._time(len(series) * settled // _BLOCKS)
            cure = f"leave out its start with --begin {begin:g}"
            late = blocks[_BLOCKS // 2 :] / level
            if abs(late[-2:].mean() - late[:2].mean()) > _LEAST_CHANGE[name] + 2 * noise:
                cure = "it does not settle: equilibrate for longer, and check the time step"
            return (
                f"{self.segment.where}: the run is not in equilibrium, as its {name} goes from "
                f"{blocks[0]:.3g} at the start to {level:.3g} in the second half; {cure}"
            )
        return None

    def _time(self, row: int) -> float:
        return self.segment.time_of(row * self._every)


def _level(series: Array, scatter: float) -> tuple[float, float, float]:
    """The mean of the later half, and two relative errors that leave out its trend.

    The first is that of one block, widened as Student's t is for so few. The second is what the
    half has not shown of the `scatter` that equilibrium allows, and may yet show slowly.
    """
    late = series[len(series) // 2 :]
    t = np.linspace(-1, 1, len(late))
    rest = late / late.mean() - np.polynomial.Polynomial.fit(t, late / late.mean(), 1)(t)
    blocks = [block.mean() for block in np.array_split(rest, _BLOCKS // 2)]
    hidden = math.sqrt(max(scatter**2 - 1.5 * rest.var(), 0))
    return float(late.mean()), 2 * float(np.std(blocks, ddof=2)), hidden


def _unlike_temperatures(runs: Sequence[_Run]) -> Iterator[str]:
    runs = [run for run in runs if len(run.rows) >= 2 * _BLOCKS and run.temperature.any()]
    if len(runs) < 2:
        return
    levels, noise, hidden = np.transpose([_level(run.temperature, run.canonical) for run in runs])
    variances = noise**2 * 2 / _BLOCKS + hidden**2
    excess = np.log(levels[:, None] / levels) - 4 * np.sqrt(variances[:, None] + variances)
    hot, cold = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[hot, cold] > _LEAST_CHANGE["temperature"]:
        yield (
            f"{runs[hot].segment.where} has the temperature {levels[hot]:.3g}, and "
            f"{runs[cold].segment.where} has {levels[cold]:.3g}: pool only runs of one state"
        )


def _copies(runs: Sequence[_Run]) -> Iterator[str]:
    """Independent runs share no frame, and a run shares one with its continuation."""
    signatures = [run.rows[:_MOST_SIGNATURES, -_SIGNATURE:] for run in runs]
    owner = np.repeat(np.arange(len(runs)), list(map(len, signatures)))
    points = np.concatenate(signatures)
    if len(runs) < 2 or not points.std(axis=0).all():
        return
    distances, nearest = cKDTree(points / points.std(axis=0)).query(points / points.std(axis=0), 3)
    own, other = np.broadcast_arrays(owner[:, None], owner[nearest])
    same = (distances < 2e-3) & (own != other)
    pairs, counts = np.unique(np.c_[own[same], other[same]], axis=0, return_counts=True)
    for (a, b), count in zip(pairs.tolist(), counts.tolist(), strict=True):
        if count > max(2, 0.1 * len(signatures[a])):
            yield (
                f"{runs[a].segment.where} and {runs[b].segment.where} hold the same frames, so the "
                "error bars are too small: leave one out, or simulate with another seed"
            )
