"""What an observable is, and the measurement that holds the data of all observables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from .._model.comparison import Comparison
from .._model.molecules import Molecules
from .._model.numbers import Array, Pair
from .._model.potential import Potential
from .._model.units import UnitSystem
from .._plotting import MOST_PAIRS, MOST_SPECIES, Section, panel_title
from .blocks import ENOUGH_BLOCKS, BlockStore, BlockSums
from .deviations import Deviation
from .layout import FrameBatch, Layout

if TYPE_CHECKING:
    from .regime import Regime

Data = TypeVar("Data")


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """What was measured of S species, in the MD or in a run of a model. S may be 1.

    `measurement[observable]` gives the data of that observable, whose arrays have an axis for the
    species, or two for pairs of them. Users see a measurement as `Correlations` or, if
    `is_mixture`, as a `Mixture`.
    """

    species: tuple[str, ...]
    masses: tuple[float, ...]
    densities: tuple[float, ...]
    counts: tuple[int | None, ...]  # of the particles, where they are known
    units: str
    dimension: int
    box: Array | None  # the mean box, with its edge vectors as rows
    t: Array  # the lags of the VACF and the pair correlations
    is_mixture: bool = False
    type_numbers: tuple[int, ...] | None = None  # the LAMMPS atom type of each species in the MD
    data: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.species)

    def __getitem__(self, observable: "Observable[Data]") -> Data:
        return self.data[observable.name]

    def get(self, observable: "Observable[Data]") -> Data | None:
        """The data of an observable, or None if it was not measured."""
        return self.data.get(observable.name)

    def with_data(self, observable: "Observable[Data]", data: Data | None) -> "Measurement":
        """A copy with other data for one observable. None takes it out."""
        changed = {**self.data, observable.name: data}
        return replace(self, data={name: d for name, d in changed.items() if d is not None})

    @property
    def dt(self) -> float:
        return float(f"{self.t[-1] / (self.t.size - 1):.12g}")

    @property
    def vacf(self) -> Array:
        """[species, lag]. Every measurement has it, and it sets the scale of the others."""
        return self.data["vacf"].values

    @property
    def molecules(self) -> Molecules | None:
        """The bonded molecules that the particles form, if any."""
        return self.data["bonded"].molecules if "bonded" in self.data else None

    @cached_property
    def centres(self) -> "Measurement":
        """The VACF and the transport of the molecules' centres, with their kinds as the species.

        Particles that form no molecules are their own centres.
        """
        return self.data["molecular"].centres(self) if "molecular" in self.data else self

    @property
    def kT(self) -> float:
        """The mean over all particles of M <v^2> per component."""
        by_species = self.data["vacf"].kT.tolist()
        if len(self) == 1:
            return by_species[0]
        return sum(kT * n for kT, n in zip(by_species, self.densities, strict=True)) / self.density

    @property
    def density(self) -> float:
        return sum(self.densities)

    @property
    def pairs(self) -> list[Pair]:
        """The pairs of species a <= b."""
        return list(combinations_with_replacement(range(len(self)), 2))

    def names(self, *indices: int) -> tuple[str, ...]:
        """The names of some species. A single species needs none."""
        return tuple(self.species[a] for a in indices) if len(self) > 1 else ()

    def by_species(self, values: Sequence[str]) -> str:
        """One value for each species, with its name if there are several."""
        named = zip(values, self.species, strict=True)
        return ", ".join(value + f" ({name})" * (len(self) > 1) for value, name in named)


class Cause(Enum):
    """The part of a model that decides a row of the verdict."""

    TIME_STEP = auto()
    SELF_MEMORY = auto()
    PAIR_MEMORY = auto()
    FORCES = auto()
    MOMENTUM = auto()  # a bath that conserves it
    NOT_FITTED = auto()


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """One kind of row in the verdict: the `accuracy` that it asks for, and the `reason` for that.

    `cure` is the advice after a miss, unless the memory model knows better. `unit` names that of
    the row's values, in physical units.
    """

    quantity: str
    cause: Cause
    accuracy: float
    reason: str
    cure: str = ""
    unit: Callable[[UnitSystem], str] | None = None


@dataclass(frozen=True, kw_only=True)
class Difference:
    """How far a run is from the MD in one row. `measure` and `values` are those of `Comparison`.

    `widening` joins the criterion's accuracy in quadrature. If the row cannot show what it stands
    for, whatever its error, `unmeasured` gives the reason and the cure.
    """

    criterion: Criterion
    species: tuple[str, ...] = ()
    measure: str
    deviation: Deviation
    widening: float = 0.0
    values: Mapping[str, Any] = field(default_factory=dict)
    unmeasured: str = ""

    @property
    def tolerance(self) -> float:
        return math.hypot(self.criterion.accuracy, self.widening)

    @property
    def least_excess(self) -> float:
        """By how much the deviation less its error is beyond the tolerance, or 0."""
        return max((abs(self.deviation.value) - self.deviation.error) / self.tolerance - 1, 0)

    @property
    def most_used(self) -> float:
        """The share of the tolerance that the deviation may take up, for all that is known."""
        value, error, *_ = self.deviation
        return (max(abs(value), error) + error) / self.tolerance


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """A run of `steps` beside the MD, to be judged and then drawn.

    `temperature_error` is the least relative error of the run's temperature: a weak bath lets it
    drift more slowly than the run's own error bars show. `widening` is what the user accepts beyond
    the accuracies, as a share of C(0). The other fields serve the figures.
    """

    md: Measurement
    run: Measurement
    regime: "Regime"
    steps: int
    temperature_error: float = 0.0
    widening: float = 0.0
    rows: Sequence[Comparison] = ()
    potential: Potential | None = None
    rdf_iterations: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def centres(self) -> "Case":
        """That of the molecules' centres, if the MD and the run both have molecules."""
        if self.md.centres is self.md or self.run.centres is self.run:
            return self
        return replace(self, md=self.md.centres, run=self.run.centres)

    def shown_species(self, *criteria: Criterion) -> list[int]:
        """The species for a figure: all, or those that are furthest from the MD in these rows."""
        singles = [(a,) for a in range(len(self.md))]
        return [a for (a,) in self._furthest(singles, criteria, MOST_SPECIES)]

    def shown_pairs(self, criterion: Criterion, has_data: Callable[[Pair], Any]) -> list[Pair]:
        """The pairs of species with data, or those of them that are furthest from the MD."""
        return self._furthest(list(filter(has_data, self.md.pairs)), [criterion], MOST_PAIRS)

    def shown_of(self, criterion: Criterion, names: Sequence[str]) -> list[int]:
        """Of other things that have a row each: all, or those that are furthest from the MD."""
        misses = self._misses([criterion])
        chosen = sorted(range(len(names)), key=lambda k: -misses.get((names[k],), 0.0))
        return sorted(chosen[:MOST_SPECIES])

    @property
    def species_note(self) -> str:
        """What a caption adds if `shown_species` leaves some out."""
        note = f" The {MOST_SPECIES} species furthest from the MD are shown."
        return note * (len(self.md) > MOST_SPECIES)

    @property
    def pairs_note(self) -> str:
        """What a caption adds if `shown_pairs` may leave some out."""
        note = f" Up to {MOST_PAIRS} pairs of species are shown: those furthest from the MD."
        return note * (len(self.md.pairs) > MOST_PAIRS)

    def title(self, *species: int) -> str:
        return panel_title(self.md.names(*species))

    def _furthest(self, items: list[Any], criteria: Collection[Criterion], most: int) -> list[Any]:
        misses = self._misses(criteria)
        chosen = sorted(items, key=lambda item: -misses.get(self.md.names(*item), 0.0))[:most]
        return [item for item in items if item in chosen]

    def _misses(self, criteria: Collection[Criterion]) -> dict[tuple[str, ...], float]:
        quantities, misses = {criterion.quantity for criterion in criteria}, dict[Any, float]()
        for row in self.rows:
            if row.quantity in quantities:
                miss = abs(row.deviation) / row.tolerance
                misses[row.species] = max(miss, misses.get(row.species, 0.0))
        return misses


class Accumulator(ABC):
    """Sums one observable over a run, or over the piece of a run that one MPI rank reads."""

    @abstractmethod
    def add(self, frames: FrameBatch, store: BlockStore) -> None:
        """Take the next frames, and add to `store` what those in its own piece contribute."""

    def join(self, later: Any, store: BlockStore) -> None:  # noqa: B027
        """Add what reaches across the joint to the accumulator of the next piece."""


class Observable(ABC, Generic[Data]):
    """One measured quantity: how it is accumulated, stored, judged and drawn.

    An observable never changes. Its data are a frozen dataclass. Wherever a method takes `known`,
    that holds the system and the data of the observables before this one in `OBSERVABLES`.
    """

    name: ClassVar[str]

    # Accumulated

    thermo: ClassVar[tuple[str, ...]] = ()  # LAMMPS's thermo keywords that each frame must bring

    def applies(self, layout: Layout) -> bool:
        """Whether these frames can show it."""
        return True

    def history(self, layout: Layout) -> int:
        """How many frames before its own piece an accumulator must see."""
        return 0

    def new_store(self, layout: Layout) -> BlockStore:
        """Empty sums, by blocks of time whose scatter gives the error bars."""
        return BlockStore(layout.span, most=2 * ENOUGH_BLOCKS)

    @abstractmethod
    def accumulator(self, layout: Layout, run: int, piece: range) -> Accumulator | None:
        """For the frames `piece` of the run with this number."""

    @abstractmethod
    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> Data:
        """Means and error bars, from the sums of all runs."""

    @abstractmethod
    def pooled(self, parts: Sequence[Data], known: Measurement) -> Data | None:
        """The data of independent runs together, or None if they do not fit together."""

    def thinned(self, data: Data, every: int) -> Data | None:
        """The data of a measurement that keeps every `every`-th lag."""
        return data

    def summary(self, measured: Measurement) -> list[str]:
        """What `correlate` prints of it."""
        return []

    def warnings(self, measured: Measurement) -> list[str]:
        """What `correlate` warns of in it."""
        return []

    # Stored

    # If set, the data are of this dataclass, and a correlation file holds each of its arrays under
    # the key <name>_<field>. Without it, `to_fields` and `from_fields` say where they go.
    record: ClassVar[type | None] = None

    def to_fields(self, data: Data, a: int, b: int) -> dict[str, Any]:
        """The fields of the `Correlations` of the species a with neighbours b."""
        return {}

    def from_fields(self, views: Sequence[Sequence[Any]]) -> Data | None:
        """The reverse of `to_fields`, from the `Correlations` [a][b] of all pairs."""
        return None

    # Judged

    criteria: ClassVar[tuple[Criterion, ...]] = ()
    script_note: ClassVar[str] = ""  # a caution that in.gld carries as a comment

    @abstractmethod
    def differences(self, case: Case) -> Iterator[Difference]:
        """Its rows of the verdict, as far as the MD and the run have data for them."""

    # Drawn

    is_static: ClassVar[bool] = False  # a property of the equilibrium, which memory cannot change

    def notes(self, case: Case) -> list[str]:
        """Sentences that explain its rows, below the verdict's table."""
        return []

    def sections(self, case: Case) -> Iterator[Section]:
        """Its figures in the report."""
        return iter(())
