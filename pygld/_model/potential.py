"""The conservative pair potential, of one species or by pair of species."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from .. import _plotting as plot
from .._errors import InputError
from .display import Displayed, a_few
from .numbers import Array
from .units import unit_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PairPotential(Displayed):
    """A tabulated pair potential. The arrays are read-only copies.

    Parameters
    ----------
    units : str
        The LAMMPS unit system of all numbers.
    r : ndarray, shape (n,)
        Rising distances above 0. The last one is the cutoff.
    energy, force : ndarray, shape (n,)
        U and -dU/dr at these distances.

    Examples
    --------
    >>> soft = PairPotential(units="lj", r=[0.5, 1.5], energy=[1, 0], force=[2, 0])
    >>> soft.cutoff
    1.5
    """

    units: str
    r: Array
    energy: Array
    force: Array

    def __post_init__(self) -> None:
        unit_system(self.units)
        for name in ("r", "energy", "force"):
            values = np.array(getattr(self, name), dtype=np.float64)
            if values.ndim != 1 or values.size < 2 or values.shape != np.shape(self.r):
                raise InputError("r, energy and force must be rows of one length, 2 or more")
            if not np.isfinite(values).all():
                raise InputError(f"{name} holds NaN or infinity: a potential must be finite")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if self.r[0] <= 0 or (np.diff(self.r) <= 0).any():
            raise InputError("the distances of a potential must be above 0 and rise")

    @property
    def cutoff(self) -> float:
        """The last distance of the table."""
        return float(self.r[-1])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw U(r), and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        """
        return _plot(ax, {("",): self})

    def _facts(self) -> dict[str, str]:
        system = unit_system(self.units)
        return {
            "units": self.units,
            "rows": f"{self.r.size} up to {system.text(self.cutoff, length=1)}",
            "lowest energy": f"{self.energy.min():.4g} {system.energy}",
        }


class PairPotentials(Displayed, Mapping[tuple[str, str], PairPotential]):
    """The pair potentials of a mixture: `potentials[a, b]` acts between the species a and b.

    Parameters
    ----------
    species : sequence of str
        The names, in the order of the model's atom types 1, 2, ...
    tables : mapping of (str, str) to PairPotential
        One table for each pair of species, in either order.

    Examples
    --------
    >>> soft = PairPotential(units="lj", r=[0.5, 1.5], energy=[1, 0], force=[2, 0])
    >>> pairs = [("A", "A"), ("A", "B"), ("B", "B")]
    >>> PairPotentials(["A", "B"], dict.fromkeys(pairs, soft))["B", "A"].cutoff
    1.5
    """

    def __init__(
        self, species: Sequence[str], tables: Mapping[tuple[str, str], PairPotential]
    ) -> None:
        self.species = tuple(species)
        self._tables = {}
        for a, b in combinations_with_replacement(self.species, 2):
            found = {tables[pair] for pair in ((a, b), (b, a)) if pair in tables}
            if len(found) != 1:
                raise InputError(f"the species {a} and {b} need one potential, not {len(found)}")
            self._tables[a, b] = found.pop()
        if len({table.units for table in self._tables.values()}) != 1:
            raise InputError("the potentials of a mixture must be in one system of units")

    def __getitem__(self, pair: tuple[str, str]) -> PairPotential:
        return self._tables[pair if pair in self._tables else (pair[1], pair[0])]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    @property
    def units(self) -> str:
        """The LAMMPS unit system of all tables."""
        return next(iter(self.values())).units

    @property
    def cutoff(self) -> float:
        """The longest cutoff of any pair."""
        return max(table.cutoff for table in self.values())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw U(r) of each pair of species, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        """
        return _plot(ax, dict(self.items()))

    def _facts(self) -> dict[str, str]:
        cutoff = unit_system(self.units).text(self.cutoff, length=1)
        return {"units": self.units, "species": a_few(self.species), "cutoff": cutoff}


def _plot(ax: "Axes | None", tables: Mapping[tuple[str, ...], PairPotential]) -> "Axes":
    ax = plot.axes_or_new(ax)
    for index, table in enumerate(tables.values()):
        # A steep core would flatten all else, so the outer half sets the scale.
        outer = np.abs(table.energy[table.r >= table.cutoff / 2]).max()
        top = 6 * max(-table.energy.min(), min(outer, np.abs(table.energy).max() / 6)) or 1.0
        colour, name = plot.style_of(index, list(tables))
        plot.pair_potential(ax, table.units, table.r, table.energy, top, color=colour, label=name)
        ax.set_ylabel(f"U(r) / ({unit_system(table.units).energy})")
    plot.legend(ax)
    return ax


Potential = PairPotential | PairPotentials


def by_types(potential: Potential) -> dict[tuple[int, int], PairPotential]:
    """The table of each pair of atom types I <= J, counted from 1."""
    if isinstance(potential, PairPotential):
        return {(1, 1): potential}
    types = range(1, len(potential.species) + 1)
    return dict(zip(combinations_with_replacement(types, 2), potential.values(), strict=True))


def from_tables(species: Sequence[str], tables: Sequence[PairPotential]) -> Potential:
    """The inverse of `by_types`, for tables in its order. One species has a plain table."""
    if len(tables) == 1:
        return tables[0]
    pairs = combinations_with_replacement(species, 2)
    return PairPotentials(species, dict(zip(pairs, tables, strict=True)))
