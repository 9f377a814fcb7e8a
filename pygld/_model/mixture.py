"""The measured correlations of several species, and one view of one species or many."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np

from .._errors import InputError
from .arrays import Array
from .correlations import Correlations, pool_correlations
from .currents import Currents, pool_currents

MAX_SPECIES = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture:
    """The correlations of several species, on one grid of lags and bins.

    ``mixture[a]`` gives the `Correlations` of the species named `a`: its VACF, its transport, the
    correlations of its like pairs, and its own mass, density and number of particles.
    ``mixture.pair(a, b)`` gives those of `a` with neighbours `b`. Iteration gives the names.

    Attributes
    ----------
    species : tuple of str
        The names, in the order of a model's atom types 1, 2, ...
    pairs : dict of (str, str) to Correlations
        What `pair` returns, for every ordered pair of names.
    currents : Currents or None
        The current correlations, with the species in this order.
    type_numbers : tuple of int, or None
        The LAMMPS atom type of each species in the MD, if each had one.

    Examples
    --------
    >>> x, v = np.random.default_rng(0).normal(size=(2, 50, 20, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=1, species=["A", "B"] * 10)
    >>> correlator.add_frames(x, v, box=[6, 6, 6])
    >>> mixture = correlator.result(warn=False)
    >>> mixture["A"].particles, mixture.pair("A", "B").cross_par.shape
    (10, (14, 6))
    """

    species: tuple[str, ...]
    pairs: Mapping[tuple[str, str], Correlations]
    currents: Currents | None = None
    type_numbers: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        names = tuple(self.species)
        if not 1 <= len(names) <= MAX_SPECIES or len(set(names)) < len(names):
            raise InputError(f"species must be 1 to {MAX_SPECIES} different names, not {names}")
        if set(self.pairs) != set(product(names, names)):
            raise InputError(f"pairs must hold each ordered pair of {', '.join(names)}")
        object.__setattr__(self, "species", names)
        object.__setattr__(self, "pairs", {key: self.pairs[key] for key in product(names, names)})
        for (a, b), pair in self.pairs.items():
            for name in ("units", "dimension", "t", "r", "rdf_r"):
                if not np.array_equal(getattr(pair, name), getattr(self._first, name)):
                    raise InputError(f"the pair {a}, {b} differs from the others in {name}")
        if self.currents is not None and self.currents.longitudinal.shape[1] != len(names):
            raise InputError(f"currents must be those of {len(names)} species")
        if self.type_numbers is not None and len(self.type_numbers) != len(names):
            raise InputError(f"type_numbers must be {len(names)} numbers, one a species")

    def __getitem__(self, name: str | int) -> Correlations:
        return self.pair(name, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.species)

    def __len__(self) -> int:
        return len(self.species)

    def pair(self, a: str | int, b: str | int) -> Correlations:
        """The correlations of particles of the species `a` that have a neighbour of `b`.

        Parameters
        ----------
        a, b : str or int
            Names of species. A number stands for the name that it spells, as 2 for "2".

        Returns
        -------
        Correlations
            `cross_*`, `counts` and `rdf` are those of the pair, and the same for (b, a). `auto_*`
            are those of `a` next to `b`. The VACF, mass, density and number are those of `a`.
            A pair that never met has counts of 0.
        """
        for name in (a, b):
            if str(name) not in self.species:
                raise InputError(f"there is no species {name!r}, only {', '.join(self.species)}")
        return self.pairs[str(a), str(b)]

    @property
    def _first(self) -> Correlations:
        return self[self.species[0]]

    @property
    def t(self) -> Array:
        """The lags of the VACFs and the pair correlations."""
        return self._first.t

    @property
    def dt(self) -> float:
        """The time between lags."""
        return self._first.dt

    @property
    def units(self) -> str:
        """The LAMMPS unit system."""
        return self._first.units

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return self._first.dimension

    @property
    def box(self) -> Array | None:
        """The mean box, with its edge vectors as rows."""
        return self._first.box

    @property
    def r(self) -> Array:
        """The centres of the bins of the pair correlations."""
        return self._first.r

    @property
    def r_edges(self) -> Array | None:
        """The edges of those bins."""
        return self._first.r_edges

    @property
    def rdf_r(self) -> Array:
        """The centres of the bins of g(r)."""
        return self._first.rdf_r

    @property
    def density(self) -> float:
        """The number density of all species together."""
        return sum(self[name].density for name in self)

    @property
    def particles(self) -> int | None:
        """The number of particles of all species together."""
        counts = [self[name].particles or 0 for name in self]
        return sum(counts) if all(counts) else None

    @property
    def kT(self) -> float:
        """The thermal energy: the mean over all particles of M <v^2> per component."""
        if len(self) == 1:
            return self._first.kT
        return sum(self[name].kT * self[name].density for name in self) / self.density

    def _pooled(self, parts: Sequence["Mixture"]) -> "Mixture":
        if any(part.species != self.species for part in parts):
            raise InputError("cannot pool correlations that differ in their species")
        pairs = {key: pool_correlations(part.pairs[key] for part in parts) for key in self.pairs}
        return replace(self, pairs=pairs, currents=pool_currents([p.currents for p in parts]))

    def _thinned(self, every: int) -> "Mixture":
        pairs = {key: pair._thinned(every) for key, pair in self.pairs.items()}
        return replace(self, pairs=pairs, currents=self.currents and self.currents._thinned(every))


Measured = Correlations | Mixture
_Same = TypeVar("_Same", bound=Measured)


def as_mixture(measured: Measured) -> Mixture:
    """A mixture as it is, and a single species as a mixture of one, named "1"."""
    if isinstance(measured, Mixture):
        return measured
    return Mixture(species=("1",), pairs={("1", "1"): measured}, currents=measured.currents)


def coarsened(measured: _Same, every: int) -> _Same:
    """The correlations and currents at each `every`-th lag. The transport keeps its own lags."""
    if not 1 <= every < measured.t.size:
        raise InputError(
            f"dt = {every * measured.dt:g} is longer than the target, which ends at "
            f"{measured.t[-1]:g}"
        )
    return measured._thinned(every)  # type: ignore[return-value]
