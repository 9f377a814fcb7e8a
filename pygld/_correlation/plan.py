"""What to measure in some runs: which frames, and on which lags, bins and wave vectors."""

import logging
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from .._errors import InputError
from .._model.numbers import Array
from .._observables.bonded import surveyed
from .._observables.layout import Layout
from .._trajectory.particles import MASS_TOLERANCE
from .._trajectory.runs import Segment
from .estimator import frames_within, require_few_species
from .grid import GridRequest
from .homogeneity import inhomogeneity
from .views import MAX_SPECIES

log = logging.getLogger("pygld")

_SAMPLE = 20_000  # particles x frames from which the grid is chosen
_SAME_DENSITY = 0.1
_RDF_SAMPLES = 10  # frames per tmax in g(r), if tmax is chosen: in a liquid they are independent
_FEWEST_LAGS, _MOST_LAGS = 50, 150
_RESOLVED = 0.95  # frames are skipped only while the VACF keeps this much from one to the next
_WINDOWS = 10  # the data must be this many times as long as tmax
_PILOT_FRAMES = (600, 3000)
_PILOT_SIZE = 400_000  # particles x frames
_PILOT_PARTICLES = 500  # of a species


@dataclass(frozen=True)
class Plan:
    """The layout of a measurement that takes each `every`-th frame.

    `faults` are what the frames that it was chosen from show to be wrong with the MD.
    """

    layout: Layout
    every: int
    faults: tuple[str, ...]

    def frames(self, segment: Segment) -> range:
        """The frames of a segment that are taken."""
        return range(0, len(segment), self.every)

    def segments(self, runs: list[list[Segment]]) -> list[Segment]:
        """The segments that are longer than tmax."""
        return [s for run in runs for s in run if len(s) > self.layout.span * self.every]


def require_one_system(runs: list[list[Segment]]) -> None:
    """Refuse runs that cannot be pooled."""
    first = runs[0][0]
    require_few_species(first.particles.species)
    for run, *_ in runs:
        for (name, expected), (_, found) in zip(_traits(first), _traits(run), strict=False):
            close = isinstance(expected, float) and math.isclose(
                expected, found, rel_tol=MASS_TOLERANCE
            )
            if expected != found and not close:
                raise InputError(
                    f"{run.where}: {name} {found} against {expected} in {first.where}; "
                    "pooled runs must be of one system, saved at one interval"
                )


def _traits(segment: Segment) -> list[tuple[str, Any]]:
    system, particles, species = segment.system, segment.particles, segment.particles.species
    traits = [
        ("units", system.units),
        ("periodic directions", system.periodic),
        ("positions", "given" if system.has_positions else "missing"),
        ("particles", particles.count),
        ("mass", particles.mass),
        ("time between frames", segment.dt),
        ("species", species.names if len(species) > 1 else "one"),
    ]
    if (molecules := particles.molecules) is not None:
        order = zlib.crc32(molecules.species.tobytes() + molecules.terms.tobytes())
        traits.append(("checksum of the order of the molecules", order))
    for name, count, mass in zip(species.names, species.counts, species.masses, strict=True):
        traits += [(f"particles of species {name}", count), (f"mass of species {name}", mass)]
    return traits


def make_plan(
    runs: list[list[Segment]],
    request: GridRequest,
    tmax: float | None,
    stride: int,
    *,
    compare_kinds: bool,
    model_step: float | None = None,
) -> Plan:
    """Choose what the user left open. `compare_kinds` watches for unlike types in one species.

    Frames are thinned only to a multiple or a whole fraction of `model_step`.
    """
    if tmax is None:
        chosen, span = choose_window(runs)
        frames = max(round((model_step or 0) / runs[0][0].dt), 1)
        every = max(n for n in range(1, chosen + 1) if not (n % frames and frames % n))
        span = span * chosen // every
    else:
        every, span = 1, frames_within(tmax, runs[0][0].dt)
    segments = _long_enough(runs, every * span)
    longest = max(segments, key=len)
    species, kinds = longest.particles.species, longest.particles.kinds
    periodic = np.array(longest.system.periodic)
    # From the end backwards: the first frame of a run is often a lattice.
    step = math.ceil(len(longest) / min(max(_SAMPLE // len(species.index), 2), 32))
    chunks = list(longest.read(range(len(longest) - 1, -1, -step)[::-1]))
    sample = [pair for frames, x, _ in chunks for pair in zip(x, frames.boxes, strict=True)]
    faults = longest.particles.faults([frames for frames, *_ in chunks])
    if longest.system.has_positions and periodic.all():
        late, size = sample[len(sample) // 2 :], longest.particles.largest_molecule
        faults += filter(None, [inhomogeneity(late, kinds, size)])
    total = sum(map(len, segments))
    grid = request.resolve(
        sample,
        periodic,
        species.index,
        for_fit=tmax is None,
        windows=total / (every * span),
        other_boxes=_first_boxes(segments),
    )
    molecules, term_ranges, boxes = (
        longest.particles.molecules,
        None,
        np.array([box for _, box in sample]),
    )
    if molecules is not None:
        if not (longest.system.has_positions and periodic.all()):
            raise InputError(f"{longest.where}: bonded beads need positions in a periodic box")
        fractions = np.array([positions for positions, _ in sample]) @ np.linalg.inv(boxes)
        molecules, term_ranges = surveyed(molecules, fractions, boxes)
    pooled = compare_kinds and len(species) == 1 < len(kinds) <= MAX_SPECIES
    layout = Layout(
        dt=longest.dt if every == 1 else float(f"{every * longest.dt:.12g}"),
        span=span,
        stride=stride if len(grid.edges) > 1 else None,
        units=longest.system.units,
        grid=grid,
        species=species,
        periodic=periodic,
        box=boxes.mean(axis=0),
        rdf_stride=max(span // (_RDF_SAMPLES if tmax is None else 2), 1),
        has_positions=longest.system.has_positions,
        kinds=kinds.names if pooled else (),
        molecules=molecules,
        term_ranges=term_ranges,
    )
    particles = " and ".join(
        f"{count} particles {f'{name} ' * (len(species) > 1)}of mass {mass:g}"
        for name, count, mass in zip(species.names, species.counts, species.masses, strict=True)
    )
    log.info(
        f"{len(segments)} run(s) with {total} frames, {longest.dt:g} apart; {particles} in "
        f"{len(periodic)}d; {longest.system.units} units"
    )
    if tmax is None:
        thinned = f", taking one frame in {every}" * (every > 1)
        log.info(f"tmax {span * layout.dt:g} from the VACF: {span} lags of {layout.dt:g}{thinned}")
    if len(edges := grid.edges) > 1:
        log.info(f"rmin {edges[0]:g}, rmax {edges[-1]:g}, dr {edges[1] - edges[0]:g}")
    return Plan(layout, every, tuple(f"{longest.where}: {fault}" for fault in faults))


def _long_enough(runs: list[list[Segment]], span: int) -> list[Segment]:
    """The segments with more than `span` frames. Each run must have one."""
    segments = []
    for run in runs:
        longest = max(run, key=len)
        if len(longest) <= span:
            raise InputError(
                f"{longest.where}: the run is shorter than tmax = {span * longest.dt:g}, with "
                f"{(len(longest) - 1) * longest.dt:g} in one piece; lower tmax or simulate longer"
            )
        for segment in run:
            if len(segment) > span:
                segments.append(segment)
            else:
                log.warning(f"{segment.where}: shorter than tmax, and left out")
    return segments


def _first_boxes(segments: list[Segment]) -> list[Array]:
    """The box at the start of each segment, once they are known to have one density."""
    boxes = [segment.first_box for segment in segments]
    volumes = np.linalg.det(boxes)
    if volumes.max() > volumes.min() * (1 + _SAME_DENSITY):
        small, large = segments[int(np.argmin(volumes))], segments[int(np.argmax(volumes))]
        raise InputError(
            f"{large.where}: a box volume of {volumes.max():g} against {volumes.min():g} in "
            f"{small.where}; pooled runs must have one density"
        )
    return boxes


def choose_window(runs: list[list[Segment]]) -> tuple[int, int]:
    """The number of frames from one lag to the next, and the number of lags after t = 0."""
    longest = [max(run, key=len) for run in runs]
    shortest, pilot = min(longest, key=len), max(longest, key=len)
    if len(shortest) < 3:
        raise InputError(f"{shortest.where}: too few frames to choose tmax; simulate longer")
    total = sum(len(segment) for run in runs for segment in run)
    available = max(min(total // _WINDOWS, (len(shortest) - 1) // 2), 1)
    resolution, duration = _time_scales(pilot)
    duration = min(duration, available)
    every = 1
    if duration > _MOST_LAGS:
        every = max(min(resolution, round(duration / 100)), 1)
    lags = 10 * math.ceil(duration / every / 10 - 0.25)
    return every, min(int(np.clip(lags, _FEWEST_LAGS, _MOST_LAGS)), available // every)


def _time_scales(segment: Segment) -> tuple[int, float]:
    """In frames: the spacing that resolves the VACF of every species, and the longest duration."""
    frames = int(np.clip(_PILOT_SIZE // segment.particles.count, *_PILOT_FRAMES))
    step, resolution = 1, None
    while True:
        # From the end of the run, which is the best equilibrated.
        wanted = range(len(segment) - 1, -1, -step)[:frames][::-1]
        vacfs, noise = _pilot(segment, wanted)
        if resolution is None and (fallen := (vacfs < _RESOLVED).any(axis=0)).any():
            resolution = step * (int(np.argmax(fallen)) - 1)
        duration = max(map(_duration, vacfs, noise))
        if duration < vacfs.shape[1] or wanted.start < step:
            return len(segment) if resolution is None else resolution, step * duration
        step = min(8 * step, math.ceil(len(segment) / frames))


def _duration(vacf: Array, noise: float) -> float:
    """The lags that hold the structure of a normalised VACF, with room for the sound peak.

    The sound that a particle sends out crosses the bins in several decay times of its velocity.
    In a liquid, the lags must also hold the negative part from the cage of neighbours.
    """
    if not (decayed := vacf < 1 / np.e).any():
        return math.inf
    k = int(np.argmax(decayed))
    decay = k - (1 / np.e - vacf[k]) / (vacf[k - 1] - vacf[k])
    near = vacf[: math.ceil(30 * decay)]  # further out there is only a smooth tail, and noise
    large = np.flatnonzero(np.abs(near) > max(0.1, 4 * noise))
    negative = np.flatnonzero(near < -max(0.02, 4 * noise))
    return float(max(6.5 * decay, 3 * large.max(initial=0), 2 * negative.max(initial=0)))


def _pilot(segment: Segment, wanted: range) -> tuple[Array, Array]:
    """Normalised VACFs [species, lag] over a third of the frames, and their noise [species]."""
    species = segment.particles.species
    members = [np.flatnonzero(species.index == a) for a in range(len(species))]
    members = [rows[:: math.ceil(len(rows) / _PILOT_PARTICLES)] for rows in members]
    chunks = [[v[:, rows].astype(np.float32) for rows in members] for *_, v in segment.read(wanted)]
    lags, vacfs, noise = max(len(wanted) // 3, 2), [], []
    for parts in zip(*chunks, strict=True):
        series = np.concatenate(parts).reshape(len(wanted), -1)
        size = fft.next_fast_len(len(series) + lags, real=True)
        power = (np.abs(fft.rfft(series, size, axis=0)) ** 2).sum(axis=1, dtype=np.float64)
        sums = fft.irfft(power, size)[:lags] / (len(series) - np.arange(lags))
        vacf = sums / sums[0] if sums[0] else np.eye(lags)[0]  # particles at rest are refused later
        vacfs.append(vacf)
        noise.append(np.sqrt(2 * (vacf**2).sum() / series.size))
    return np.array(vacfs), np.array(noise)
