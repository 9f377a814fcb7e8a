"""What all runs of one measurement share: its lags, bins, species and wave vectors."""

import math
import os
import resource
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .._model.blocks import MAX_BLOCKS, BlockStore
from .._model.kernel import MAX_LAGS
from .._model.mixture import MAX_SPECIES
from .._model.numbers import require_positive
from .._model.transport import MAX_STRETCHES
from .._trajectory.species import Species
from .grid import Grid
from .neighbours import Flags, Indices, half_width
from .wave_vectors import WaveVectors, choose_wave_vectors

# The length of a block in units of tmax. Blocks of length B share the windows that cross their
# ends, which hides a part t / 3B of the variance at the lag t.
BLOCK_SPANS = 4
MAX_VALUES = 2_000_000  # pairs of species x bins x lags
_VALUES_IN_ALL_BLOCKS = 20_000_000
_MAX_CURRENT_SPAN = 1000
_CURRENT_BLOCKS = 16
_BATCH = 200_000  # particles x frames that are worth the overhead of one pass


@dataclass
class Tally:
    """The sums of a measurement by block of time: within tmax, to long times, and of currents."""

    pairs: BlockStore
    transport: BlockStore
    currents: BlockStore

    def absorb(self, other: "Tally") -> None:
        """Add all that another tally of the same layout holds."""
        for name, store in vars(self).items():
            store.absorb(getattr(other, name))


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The plan of a measurement. Making it refuses one that is too large."""

    dt: float
    span: int  # frames from t = 0 to tmax
    grid: Grid
    species: Species
    periodic: Flags  # [xyz]
    stride: int | None  # frames between the time origins of pairs; None for no pair correlations
    rdf_stride: int  # frames between the samples of g(r)
    waves: WaveVectors | None = None
    current_span: int = 0  # frames from t = 0 to the currents' last lag
    transport: bool = True
    has_positions: bool = True
    kinds: tuple[str, ...] = ()  # the atom types that one species pools, to compare their VACFs

    def __post_init__(self) -> None:
        species, lags = len(self.species), self.span + 1
        require_few_species(self.species)
        if self._values > MAX_VALUES:
            pairs = f"{species}^2 pairs of species x " * (species > 1)
            raise InputError(
                f"{pairs}{self.bins} bins x {lags} lags are more than the limit of {MAX_VALUES:,} "
                "values: raise --dr, or lower --tmax or --rmax"
            )
        frames = self.span + self.batch
        kept = frames / min(self.stride or frames, self.rdf_stride)
        needed = self.particles * len(self.periodic) * (4 * (frames + self.span) + 16 * kept)
        if needed > (memory := _memory()):
            raise InputError(
                f"{self.particles} particles x {lags} lags need {needed / 1e9:.1f} GB of memory, "
                f"and there are {memory / 1e9:.1f} GB: lower --tmax, raise --stride, or --select "
                "fewer particles"
            )

    @property
    def particles(self) -> int:
        return len(self.species.index)

    @property
    def bins(self) -> int:
        return len(self.grid.edges) - 1

    @property
    def bounds(self) -> Indices:
        """Where each species starts among the sorted particles, and where the last ends."""
        return np.r_[0, np.cumsum(self.species.counts)]

    @property
    def chunk(self) -> int:
        """The number of frames that are taken in together."""
        return int(np.clip(_BATCH // self.particles, 1, 256))

    @property
    def batch(self) -> int:
        """The number of time origins that are summed together."""
        return max(min(_BATCH // self.particles, 1024), self.span // 2, 1)

    @property
    def _values(self) -> int:
        rdf_bins = len(self.grid.rdf_edges) - 1
        return len(self.species) ** 2 * max(self.bins * (self.span + 1), rdf_bins)

    def new_tally(self) -> Tally:
        """Empty sums. With many species or bins they are kept in fewer, longer blocks."""
        by_species = max(MAX_BLOCKS // len(self.species) ** 2, 16)
        most = min(MAX_BLOCKS, by_species, _VALUES_IN_ALL_BLOCKS // max(self._values, 1))
        return Tally(
            pairs=BlockStore(self.span, BLOCK_SPANS * self.span, most),
            transport=BlockStore(self.span, most=MAX_STRETCHES),
            currents=BlockStore(max(self.current_span, 1), most=_CURRENT_BLOCKS),
        )

    def box_fault(self, boxes: Array) -> tuple[int, str] | None:
        """The first of boxes [frame, xyz, xyz] in which a pair could be in range twice, and why."""
        half = half_width(boxes, self.periodic)
        for name, edges in (("rmax", self.grid.edges), ("rdf_rmax", self.grid.rdf_edges)):
            if (small := edges[-1] > half * (1 + 1e-9)).any():
                return int(np.argmax(small)), (
                    f"{name} = {edges[-1]:g} is beyond half the box, {half[small][0]:g}: "
                    f"give a smaller {name}, or simulate a larger box"
                )
        return None


def plan_layout(
    *,
    dt: float,
    span: int,
    stride: int,
    grid: Grid,
    species: Species,
    periodic: Flags,
    box: Array,
    rdf_samples: int = 2,
    has_positions: bool = True,
    kinds: tuple[str, ...] = (),
) -> Layout:
    """The layout of a new measurement, with currents where it has pairs and a periodic box.

    g(r) gets `rdf_samples` frames per tmax.
    """
    waves = None
    if len(grid.edges) > 1 and periodic.all():
        waves = choose_wave_vectors(box, len(species.index), grid.edges[0])
    return Layout(
        dt=dt,
        span=span,
        grid=grid,
        species=species,
        periodic=periodic,
        stride=stride if len(grid.edges) > 1 else None,
        rdf_stride=max(span // rdf_samples, 1),
        waves=waves,
        current_span=0 if waves is None else min(2 * span, _MAX_CURRENT_SPAN),
        has_positions=has_positions,
        kinds=kinds,
    )


def frames_within(tmax: float, dt: float) -> int:
    """How many frames follow t = 0 up to tmax."""
    require_positive("tmax", tmax)
    require_positive("dt", dt)
    if not 1 <= tmax / dt + 1e-3 < MAX_LAGS:
        raise InputError(
            f"tmax = {tmax:g} must be 1 to {MAX_LAGS - 1} times the time between frames, {dt:g}: "
            "check tmax, the timestep and their units"
        )
    return math.floor(tmax / dt + 1e-3)


def require_stride(stride: int) -> None:
    """Refuse a stride that is not a positive whole number."""
    if not isinstance(stride, int | np.integer) or stride < 1:
        raise InputError(f"stride must be a whole number of 1 or more, not {stride}")


def require_few_species(species: Species) -> None:
    """Refuse more species than the limit."""
    if len(species) > MAX_SPECIES:
        raise InputError(
            f"the particles are of {len(species)} species, and the limit is {MAX_SPECIES}: pick "
            "some with --select, or group them otherwise with --species or --by"
        )


def _memory() -> float:
    """The bytes that this process can have at most."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    # Of a limit on the address space, Python and its libraries take a good part.
    return physical if limit == resource.RLIM_INFINITY else min(physical, 0.6 * limit)
