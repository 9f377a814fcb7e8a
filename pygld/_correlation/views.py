"""The public views of a `Measurement`: `Correlations` for one species, and `Mixture` for several.

Their fields are also the keys of the correlation file.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from .._model.display import Displayed, a_few
from .._model.numbers import Array, freeze
from .._model.units import unit_system
from .._observables import OBSERVABLES
from .._observables.base import Measurement
from .._observables.currents import CURRENTS, Currents
from .._observables.pairs import PAIR_CORRELATIONS, PAIRS
from .._observables.regime import knows_density
from .._observables.transport import Transport
from .._observables.vacf import plot_vacfs
from .pooling import pooled, reweighted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAIR_ARRAYS = (*PAIR_CORRELATIONS, *(f"{name}_err" for name in PAIR_CORRELATIONS))
MAX_SPECIES = 32


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Blocks(Displayed):
    """Sums over stretches of time, in the order of runs and time. A mean is a sum over its count.

    `run` [block] numbers the independent runs. `vacf` [block, t] goes with `vacf_counts` [block],
    the four pair correlations [block, r, t] with `counts` [block, r], and `rdf` [block, rdf_r]
    with `rdf_counts` [block].
    """

    run: NDArray[np.int64]
    vacf: Array
    vacf_counts: Array
    auto_par: Array
    cross_par: Array
    auto_perp: Array
    cross_perp: Array
    counts: Array
    rdf: Array
    rdf_counts: Array

    def __len__(self) -> int:
        return len(self.run)

    def sums(self) -> dict[str, Array]:
        """Every array but `run`, by name."""
        return {name: getattr(self, name) for name in vars(self) if name != "run"}

    def _facts(self) -> dict[str, str]:
        return {"blocks": str(len(self)), "runs": str(np.unique(self.run).size)}


class _Target(Displayed):
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the normalised VACF of each species with its band, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        """
        return plot_vacfs(ax, measurement_of(cast(Measured, self)))

    def _facts(self) -> dict[str, str]:
        measured = measurement_of(cast(Measured, self))
        system, r = unit_system(measured.units), measured[PAIRS].r
        particles = (
            f"{f'{count} ' * bool(count)}of mass {system.text(mass, mass=1)}"
            + f" ({name})" * measured.is_mixture
            for name, count, mass in zip(
                measured.species, measured.counts, measured.masses, strict=True
            )
        )
        facts = {"units": f"{measured.units}, {measured.dimension}d", "particles": a_few(particles)}
        facts["temperature"] = system.state_text(measured.kT)
        if knows_density(measured):
            facts["density"] = system.text(measured.density, length=-measured.dimension)
        facts["lags"] = f"{measured.t.size} up to {system.text(measured.t[-1], time=1)}"
        if r.size:
            facts["pair bins"] = f"{r.size} up to {system.text(measured[PAIRS].cutoff, length=1)}"
        return facts


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Correlations(_Target):
    r"""The velocity correlations and g(r) of one species, in the LAMMPS unit system `units`.

    With e the unit vector between two particles that are r apart at the time 0, the VACF and the
    parallel pair correlations in d dimensions are

    .. math:: C(t) = \frac{\langle v(t) \cdot v(0) \rangle}{d}, \quad
        C^\parallel_\mathrm{auto} = \langle v_1(t) \cdot e \; v_1(0) \cdot e \rangle_r , \quad
        C^\parallel_\mathrm{cross} = \langle v_1(t) \cdot e \; v_2(0) \cdot e \rangle_r .

    Correlations are per Cartesian component, in velocity^2. Each ``*_err`` is the standard error
    of the array that it names. The arrays are read-only copies.

    Attributes
    ----------
    t : ndarray, shape (lags,)
        0, dt, 2 dt, ...
    vacf, vacf_err : ndarray, shape (lags,)
        The autocorrelation of all particles.
    r : ndarray, shape (bins,)
        The centres of the bins in the distance of a pair.
    auto_par, auto_perp, auto_par_err, auto_perp_err : ndarray, shape (bins, lags)
        The autocorrelation of a particle that has a neighbour in the bin, parallel and
        perpendicular to the line that joins them.
    cross_par, cross_perp, cross_par_err, cross_perp_err : ndarray, shape (bins, lags)
        The correlation between the two.
    counts : ndarray, shape (bins,)
        The number of samples: one for each pair and each end of a time window. An empty bin has
        count 0, correlations 0 and errors ``vacf[0]``.
    rdf_r, rdf : ndarray, shape (rdf_bins,)
        The centres of the bins of g(r), and g(r).
    mass, kT, density : float
        The mass of a particle, the thermal energy, so that ``vacf[0] = kT / (mass * mvv2e)``, and
        the number density.
    units : str
        The LAMMPS unit system.
    dimension : int
        2 or 3.
    r_edges : ndarray, shape (bins + 1,), optional
        The edges of the bins; by default midway between the centres.
    rdf_err : ndarray, shape (rdf_bins,), optional
        The standard error of g(r).
    box : ndarray, shape (dimension, dimension), optional
        The mean box, with its edge vectors as rows.
    particles : int, optional
        The number of particles in it.
    blocks : Blocks, optional
        The sums per block of time. ``blocks.run`` tells the independent runs apart.
    transport : Transport, optional
        The VACF and the mean square displacement out to long times.
    currents : Currents, optional
        The longitudinal and transverse current correlations.
    observables : dict
        What else was measured, by name.

    Examples
    --------
    >>> x, v = np.random.default_rng(0).normal(size=(2, 50, 20, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=1)
    >>> correlator.add_frames(x, v, box=[6, 6, 6])
    >>> c = correlator.result(warn=False)
    >>> c.dt, c.cross_par.shape, round(c.kT, 1)
    (0.1, (14, 6), 1.0)
    """

    t: Array
    vacf: Array
    vacf_err: Array
    r: Array
    auto_par: Array
    auto_par_err: Array
    cross_par: Array
    cross_par_err: Array
    auto_perp: Array
    auto_perp_err: Array
    cross_perp: Array
    cross_perp_err: Array
    counts: Array
    rdf_r: Array
    rdf: Array
    mass: float
    kT: float
    density: float
    units: str
    dimension: int = 3
    r_edges: Array | None = None
    rdf_err: Array | None = None
    box: Array | None = None
    particles: int | None = None
    blocks: Blocks | None = None
    transport: Transport | None = None
    currents: Currents | None = None
    observables: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        mvv2e = unit_system(self.units).mvv2e
        for name in ("mass", "kT", "density"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be a positive number, not {getattr(self, name)}")
        if self.dimension not in (2, 3):
            raise InputError(f"dimension must be 2 or 3, not {self.dimension}")
        if self.particles is not None and self.particles < 1:
            raise InputError(f"particles must be 1 or more, not {self.particles}")
        self._freeze_arrays()
        lags = np.arange(self.t.size)
        if lags.size < 2 or self.dt <= 0 or np.abs(self.t / self.dt - lags).max() > 0.01:
            raise InputError("t must rise from 0 in equal steps, over two lags or more")
        for name in ("r", "r_edges", "rdf_r"):
            values = getattr(self, name)
            if values is not None and ((values < 0).any() or (np.diff(values) <= 0).any()):
                raise InputError(f"{name} must be rising distances")
        # A thermostat's nominal temperature may stand in for the measured one.
        if not 0.8 < self.vacf[0] * self.mass * mvv2e / self.kT < 1.25:
            raise InputError(
                f"mass * vacf[0] is an energy of {self.vacf[0] * self.mass * mvv2e:g} in "
                f"{self.units} units, but kT is {self.kT:g}: vacf must be per Cartesian component"
            )
        if self.blocks is not None:
            self._check_blocks(self.blocks)
        if self.currents is not None and self.currents.longitudinal.shape[1] != 1:
            raise InputError("currents must be those of one species")

    def _freeze_arrays(self) -> None:
        lags, bins, rdf_bins = np.size(self.t), np.size(self.r), np.size(self.rdf_r)
        for name in ("t", "vacf", "vacf_err"):
            self._freeze(name, (lags,))
        for name in ("r", "counts"):
            self._freeze(name, (bins,))
        for name in PAIR_ARRAYS:
            values = np.asarray(getattr(self, name), dtype=np.float64)
            if values.shape == (bins, lags) and lags:
                filler = self.vacf[0] if name.endswith("_err") else 0.0
                object.__setattr__(self, name, np.where(self.counts[:, None] > 0, values, filler))
            self._freeze(name, (bins, lags))
        if self.r_edges is None and bins > 1:
            beyond = np.r_[2 * self.r[0] - self.r[1], self.r, 2 * self.r[-1] - self.r[-2]]
            object.__setattr__(self, "r_edges", np.maximum((beyond[1:] + beyond[:-1]) / 2, 0))
        self._freeze("r_edges", (bins + 1,))
        for name in ("rdf_r", "rdf", "rdf_err"):
            self._freeze(name, (rdf_bins,))
        self._freeze("box", (self.dimension, self.dimension))

    def _freeze(self, name: str, shape: tuple[int, ...]) -> None:
        freeze(self, name, shape, signed=name not in ("counts", "rdf"))

    def _check_blocks(self, blocks: Blocks) -> None:
        if blocks.run.ndim != 1 or not len(blocks):
            raise InputError("blocks.run must be a row with the run of each block")
        for name, sums in blocks.sums().items():
            shape = (len(blocks), *np.shape(getattr(self, name, 0)))
            if sums.shape != shape or not np.isfinite(sums).all():
                raise InputError(f"blocks.{name} must be finite numbers of the shape {shape}")
            sums.flags.writeable = False

    @property
    def dt(self) -> float:
        """The time between lags."""
        return float(f"{self.t[-1] / (self.t.size - 1):.12g}")

    def reweighted(self, weights: ArrayLike) -> "Correlations":
        """The correlations with a weight for each block of time.

        Parameters
        ----------
        weights : array_like, shape (blocks,)
            0 leaves a block out. ``c.blocks.run < 4`` keeps the first four runs, and multinomial
            weights give a bootstrap sample.

        Returns
        -------
        Correlations
            `kT` and the errors are computed anew; `density` and `box` stay. `transport` and
            `currents` are not kept by block, and are None unless all weights are equal.
        """
        return species_view(reweighted(measurement_of(self), np.asarray(weights, dtype=np.float64)))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Mixture(_Target):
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
    observables : dict
        What else was measured, by name.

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
    observables: Mapping[str, Any] = field(default_factory=dict)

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


Measured = Correlations | Mixture
_View = TypeVar("_View", bound=Measured)
_MEASUREMENTS: WeakKeyDictionary[Measured, Measurement] = WeakKeyDictionary()


def measurement_of(view: Measured) -> Measurement:
    """The data behind a view, with the species as an axis."""
    if view not in _MEASUREMENTS:
        _MEASUREMENTS[view] = _stacked(view)
    return _MEASUREMENTS[view]


def _stacked(view: Measured) -> Measurement:
    if isinstance(view, Mixture):
        names, numbers = view.species, view.type_numbers
        pairs = [[view.pair(a, b) for b in view] for a in view]
    else:
        names, numbers, pairs = ("1",), None, [[view]]
    species = [row[a] for a, row in enumerate(pairs)]
    measured = Measurement(
        species=names,
        masses=tuple(each.mass for each in species),
        densities=tuple(each.density for each in species),
        counts=tuple(each.particles for each in species),
        units=view.units,
        dimension=view.dimension,
        box=view.box,
        t=view.t,
        is_mixture=isinstance(view, Mixture),
        type_numbers=numbers,
    )
    records = {**view.observables, CURRENTS.name: view.currents}
    for each in OBSERVABLES:
        data = records.get(each.name) if each.record else each.from_fields(pairs)
        measured = measured.with_data(each, data)
    return measured


def view_of(measured: Measurement) -> Measured:
    """A measurement as users see it."""
    if not measured.is_mixture:
        return species_view(measured)
    names = measured.species
    pairs = {
        (names[a], names[b]): Correlations(**_pair_fields(measured, a, b))
        for a, b in product(range(len(names)), repeat=2)
    }
    return Mixture(
        species=names,
        pairs=pairs,
        type_numbers=measured.type_numbers,
        **record_fields(measured.data),
    )


def species_view(measured: Measurement) -> Correlations:
    """That of a measurement with one species."""
    return Correlations(**_pair_fields(measured, 0, 0), **record_fields(measured.data))


def record_fields(data: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a view that hold the observables with a `record`, from their data by name."""
    names = [each.name for each in OBSERVABLES if each.record]
    records = {name: data[name] for name in names if data.get(name) is not None}
    return {"currents": records.pop(CURRENTS.name, None), "observables": records}


def _pair_fields(measured: Measurement, a: int, b: int) -> dict[str, Any]:
    found: dict[str, Any] = {
        "t": measured.t,
        "mass": measured.masses[a],
        "density": measured.densities[a],
        "particles": measured.counts[a],
        "units": measured.units,
        "dimension": measured.dimension,
        "box": measured.box,
    }
    blocks = []
    for each in OBSERVABLES:
        if (data := measured.get(each)) is not None:
            found |= each.to_fields(data, a, b)
            blocks += [found.pop("blocks")] if "blocks" in found else []
    if all(blocks):
        sums = {name: sums for part in blocks for name, sums in part.sums.items()}
        found["blocks"] = Blocks(run=blocks[0].run, **sums)
    return found


def pool_correlations(results: Iterable[_View]) -> _View:
    """One result from those of independent runs of one system.

    Parameters
    ----------
    results : iterable of Correlations, or of Mixture
        Measured on the same lags and bins.

    Returns
    -------
    Correlations or Mixture
        The means over all runs, with new error bars. It has `transport` and `currents` if all
        the results have them, on the same lags and shells.

    Examples
    --------
    >>> x, v = np.random.default_rng(0).normal(size=(2, 50, 20, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=1)
    >>> correlator.add_frames(x, v, box=[6, 6, 6])
    >>> c = correlator.result(warn=False)
    >>> pygld.pool_correlations([c, c]).blocks.run.max().item()  # the runs 0 and 1
    1
    """
    parts = list(results)
    if not parts:
        raise InputError("there are no correlations to pool")
    return cast(_View, view_of(pooled([measurement_of(part) for part in parts])))
