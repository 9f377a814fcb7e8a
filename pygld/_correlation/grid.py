"""The bins in distance: as the user gives them, or chosen from a few frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._model.configuration import close_pairs, half_width
from .._model.numbers import Array, Flags, Indices, ball_volume, require_positive
from .._observables.layout import Grid

MAX_BINS = 10_000
_BOX_MARGIN = 0.9  # a chosen range leaves room for the box to shrink
_FIT_BINS = 16  # as many as a fit of pair memory can use
_PAIRS_FOR_CONTACT = 30
_PARTICLES_FOR_HOLE = 10_000  # over all frames


@dataclass(frozen=True, kw_only=True)
class GridRequest:
    """The settings of these names. None is chosen from the data; a range of 0 is left out.

    `earlier_rmax` is what a stored measurement of the same data chose.
    """

    rmin: float | None = None
    rmax: float | None = None
    dr: float | None = None
    rdf_rmax: float | None = None
    rdf_dr: float | None = None
    earlier_rmax: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and (name.endswith("dr") or value != 0):
                require_positive(name, value)
        if self.rmin is not None and self.rmax and self.rmin >= self.rmax:
            raise InputError(f"rmin = {self.rmin:g} must be less than rmax = {self.rmax:g}")

    def resolve(
        self,
        frames: Sequence[tuple[Array, Array]],
        periodic: Flags,
        species: Indices,
        *,
        for_fit: bool = False,
        windows: float | None = None,
        other_boxes: Sequence[Array] = (),
    ) -> Grid:
        """The grid for samples of (positions [particle, xyz], box [xyz, xyz]).

        `species` [particle] counts from 0. `windows` is the length of the data in units of tmax,
        if known: more data get finer bins. The ranges that are chosen also fit in `other_boxes`.
        `for_fit` chooses fewer bins for the pairs, and a g(r) that resolves a sharp contact peak.
        """
        particles, dimension = frames[0][0].shape
        boxes = np.array([*(box for _, box in frames), *other_boxes])
        volume = float(np.abs(np.linalg.det(boxes)).mean())
        half = min(half_width(boxes, periodic).min(), np.linalg.norm(boxes, axis=2).max())
        limit = _round_down(_BOX_MARGIN * half)
        # The radius that holds n neighbours in an ideal gas is spacing * n^(1/dimension).
        spacing = (volume / particles / ball_volume(1.0, dimension)) ** (1 / dimension)
        rmin, rmax, dr = self.rmin, self.rmax, self.dr
        if rmax == 0 or (rmax is None and particles < 2):
            edges = np.zeros(1)
        else:
            near = spacing * 4 ** (1 / dimension)
            if rmin is None:
                reach = min(near * (1.5 if species.any() else 1), limit, rmax or math.inf)
                rmin, widest = _contacts(frames, periodic, species, reach)
            else:
                widest = rmin
            if rmax is None:
                far = max(spacing * 50 ** (1 / dimension), 1.5 * widest)
                core = max(widest, _soft_core(frames, periodic, widest, spacing, min(far, limit)))
                chosen = min(_round_down(min(max(2.8 * core, near), far)), limit)
                rmax = self.earlier_rmax or chosen
                if rmax <= rmin:
                    raise InputError(
                        f"the box leaves no room between rmin = {rmin:g} and half its width, "
                        f"{half:g}: give a smaller rmin, or rmax 0 for the VACF alone"
                    )
            if dr is None:
                pairs = particles / 2 * (rmax / spacing) ** dimension
                pairs /= (species.max() + 1) ** 2
                most = _FIT_BINS if for_fit else 40
                bins = (
                    round(np.clip(0.5 * (pairs * windows) ** (1 / 3), 4, most)) if windows else 14
                )
                dr = (rmax - rmin) / bins
            elif self.rmin is None:
                # A chosen rmin gives way, so that whole bins end at rmax.
                bins = min(math.ceil((rmax - rmin) / dr - 1e-6), math.floor(rmax / dr + 1e-6))
                rmin = max(rmax - max(bins, 1) * dr, 0.0)
            edges = _edges("dr", rmin, rmax, dr)
        rdf_rmax = self.rdf_rmax
        if rdf_rmax is None:
            rdf_rmax = max(min(1.5 * edges[-1], limit), edges[-1])
        if rdf_rmax == 0:
            return Grid(edges, np.zeros(1))
        rdf_bins = 150
        if for_fit and edges[0] > 0:  # the first peak of a liquid is a tenth of its distance wide
            rdf_bins = int(np.clip(round(60 * rdf_rmax / edges[0]), rdf_bins, 300))
        return Grid(edges, _edges("rdf_dr", 0.0, rdf_rmax, self.rdf_dr or rdf_rmax / rdf_bins))


def _contacts(
    frames: Sequence[tuple[Array, Array]], periodic: Flags, species: Indices, reach: float
) -> tuple[float, float]:
    """The distance below which only 1% of the near pairs lie: its range over pairs of species."""
    found = [close_pairs(positions, box, periodic, reach) for positions, box in frames]
    pairs, distances = (np.concatenate(parts) for parts in zip(*found, strict=True))
    if not distances.size:
        return 0.0, 0.0
    kinds = np.sort(species[pairs], axis=1) @ [species.max() + 1, 1]
    common = np.flatnonzero(np.bincount(kinds) >= _PAIRS_FOR_CONTACT)
    samples = [distances[kinds == kind] for kind in common] or [distances]
    contacts = [_round_down(float(np.quantile(sample, 0.01))) for sample in samples]
    return min(contacts), max(contacts)


def _soft_core(
    frames: Sequence[tuple[Array, Array]],
    periodic: Flags,
    contact: float,
    spacing: float,
    reach: float,
) -> float:
    """Where g(r) reaches 1, if most of its hole lies beyond the `contact` distance, and else 0.

    Soft particles overlap, so their closest pairs say little of how far they act.
    """
    particles, dimension = frames[0][0].shape
    frames = frames[: math.ceil(_PARTICLES_FOR_HOLE / particles)]
    distances = np.concatenate([close_pairs(x, box, periodic, reach)[1] for x, box in frames])
    r, pairs = np.linspace(0, reach, 101), len(frames) * particles / 2
    ideal = (r / spacing) ** dimension * (1 - 1 / particles)
    # Neighbours that are surely missing within r, against an ideal gas.
    missing = ideal - np.searchsorted(np.sort(distances), r) / pairs
    sure = missing - 4 * np.sqrt(ideal / pairs)
    end = int(np.argmax(np.maximum.accumulate(sure) - sure > 0.2)) or len(r)  # of the first hole
    edge = int(np.argmax(sure[:end]))
    is_soft = sure[edge] > max(0.3, 2 * np.interp(contact, r, missing))
    return float(r[edge]) if is_soft and periodic.all() else 0.0


def _edges(name: str, low: float, high: float, width: float) -> Array:
    """As many whole bins as fit between `low` and `high`."""
    bins = (high - low) / width
    if not 1 - 1e-6 <= bins <= MAX_BINS:
        raise InputError(
            f"{name} = {width:g} must give 1 to {MAX_BINS} bins between {low:g} and {high:g}"
        )
    whole = math.floor(bins + 1e-6)
    return np.linspace(low, high if bins - whole < 1e-6 else low + whole * width, whole + 1)


def _round_down(value: float) -> float:
    """To two digits, so that the precision of a file does not move the grid."""
    if value <= 0:
        return 0.0
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.floor(value / 10.0**exponent + 1e-3)}e{exponent}")
