"""What to measure in some runs: which frames, and on which lags, bins and wave vectors."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .._model.mixture import MAX_SPECIES
from .._trajectory.runs import Segment
from .._trajectory.species import MASS_TOLERANCE
from .grid import GridRequest
from .layout import Layout, frames_within, plan_layout, require_few_species
from .time_window import choose_window

log = logging.getLogger("pygld")

_SAMPLE = 20_000  # particles x frames from which the grid is chosen
_SAME_DENSITY = 0.1
_RDF_SAMPLES = 10  # frames per tmax in g(r), if tmax is chosen: in a liquid they are independent


@dataclass(frozen=True)
class Plan:
    """The layout of a measurement that takes each `every`-th frame."""

    layout: Layout
    every: int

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
        for (name, ours), (_, theirs) in zip(_traits(first), _traits(run), strict=False):
            close = isinstance(ours, float) and math.isclose(ours, theirs, rel_tol=MASS_TOLERANCE)
            if ours != theirs and not close:
                raise InputError(
                    f"{run.where}: {name} {theirs} against {ours} in {first.where}; "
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
    sample = [
        (positions, box)
        for frames, chunk, _ in longest.read(range(len(longest) - 1, -1, -step)[::-1])
        for positions, box in zip(chunk, frames.boxes, strict=True)
    ]
    total = sum(map(len, segments))
    grid = request.resolve(
        sample,
        periodic,
        species.index,
        for_fit=tmax is None,
        windows=total / (every * span),
        other_boxes=_first_boxes(segments),
    )
    pooled = compare_kinds and len(species) == 1 < len(kinds) <= MAX_SPECIES
    layout = plan_layout(
        dt=longest.dt if every == 1 else float(f"{every * longest.dt:.12g}"),
        span=span,
        stride=stride,
        grid=grid,
        species=species,
        periodic=periodic,
        box=np.mean([box for _, box in sample], axis=0),
        rdf_samples=_RDF_SAMPLES if tmax is None else 2,
        has_positions=longest.system.has_positions,
        kinds=kinds.names if pooled else (),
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
    return Plan(layout, every)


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
    boxes = [next(segment.read(range(1)))[0].boxes[0] for segment in segments]
    volumes = np.linalg.det(boxes)
    if volumes.max() > volumes.min() * (1 + _SAME_DENSITY):
        small, large = segments[int(np.argmin(volumes))], segments[int(np.argmax(volumes))]
        raise InputError(
            f"{large.where}: a box volume of {volumes.max():g} against {volumes.min():g} in "
            f"{small.where}; pooled runs must have one density"
        )
    return boxes
