"""The coarse-grained system that is simulated: its species, its box, and where its runs start."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.configuration import Configuration, cell_of, widths
from .._model.forces import ForceField, Forces
from .._model.molecules import Molecules
from .._model.numbers import Array, Indices
from .._model.units import unit_system
from .._observables.base import Measurement
from .._observables.pairs import PAIRS
from .._observables.rdf import RDF

DEFAULT_PARTICLES = 1000  # of `System.cube`
_USUAL_PARTICLES = 500  # of `System.tiling`; whole copies of a box may hold a fifth fewer
MAX_PARTICLES = 1_000_000
_SKIN = 0.1  # of the longest cutoff
_WIDE_SKIN = 0.7  # spacings: without memory, a new list costs as much as several steps
_SAME_BOX = 0.02  # how far the edges of two boxes may differ that share their wave vectors
_MASS_TOLERANCE = 2e-3  # force fields round atomic weights differently
_DENSITY_TOLERANCE = 0.05  # a data file is one snapshot of a box that may fluctuate
_COMPOSITION_TOLERANCE = 0.02  # of a species' own share


class SystemRequest(NamedTuple):
    """What a system must hold: its forces, the longest `cutoff`, and what the user asked for."""

    forces: Forces
    cutoff: float
    particles: int | None = None
    density: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class System:
    """Particles of one or more species in a periodic box.

    `masses` and `counts` are by species, in the target's order. `box` is the edge of a cube or
    square, or the edge vectors as rows. `longest_distance` is the longest in use. `copies` counts
    the MD's boxes along each edge; where it is None, the MD's wave vectors do not exist here.
    `species_of_type` maps each atom type in LAMMPS to its species, counted from 0. `melting` is how
    often a particle must cross the distance to its neighbour to forget the first configuration.
    With `at_rest`, the total momentum of a run with memory is zero. If the target has `molecules`,
    these are the system's, and `bonds` [bond, 3] holds LAMMPS's type and the two particles.
    """

    units: str
    dimension: int
    kT: float
    species: tuple[str, ...]
    masses: tuple[float, ...]
    counts: tuple[int, ...]
    species_of_type: Mapping[int, int]
    box: float | Array
    density: float
    longest_distance: float
    copies: tuple[int, ...] | None = None
    melting: int = 6
    at_rest: bool = False
    # For runs without memory. The table goes without: a skin changes the round-off, and with that
    # what its chaotic Boltzmann inversion gives for a seed.
    wide_skin: bool = False
    is_generated: bool = True  # by pygld, and not read from the user's data file
    molecules: Molecules | None = None
    bonds: Indices = field(default_factory=lambda: np.zeros((0, 3), dtype=np.intp))

    @classmethod
    def cube(
        cls, target: Measurement, cutoff: float, density: float, particles: int | None
    ) -> "System":
        """A cube of one species, wide enough for `cutoff` and for the target's bins."""
        longest_distance = max(cutoff, target[PAIRS].cutoff, _rdf_range(target))
        particles = _fill_cube(
            density, longest_distance, target.dimension, particles, DEFAULT_PARTICLES
        )
        return replace(
            cls._in_box(target, np.eye(target.dimension), [particles], longest_distance),
            box=float((particles / density) ** (1 / target.dimension)),
            density=density,
            melting=2,
        )

    @classmethod
    def tiling(
        cls,
        target: Measurement,
        cutoff: float,
        particles: int | None = None,
        density: float | None = None,
    ) -> "System":
        """Whole copies of the MD's box: enough for `cutoff`, and for `particles` or more.

        The box is a cube with the MD's composition if the target has no box, if `particles` are
        fewer than the MD's, or if another total `density` is given.
        """
        counts, densities = np.array([n or 0 for n in target.counts]), np.array(target.densities)
        longest_distance = max(cutoff, target[PAIRS].cutoff)
        half_width = max(longest_distance, _rdf_range(target))
        if target.box is None or not counts.all() or density or (particles or np.inf) < sum(counts):
            if target.molecules is not None:
                raise InputError(
                    f"bonded beads run in whole copies of the MD's box, which has {sum(counts)}: "
                    "ask for no fewer particles and no other density, or give a data file"
                )
            density = density or float(densities.sum())
            total = _fill_cube(density, half_width, target.dimension, particles, _USUAL_PARTICLES)
            cube = (total / density) ** (1 / target.dimension) * np.eye(target.dimension)
            return cls._in_box(target, cube, share_out(total, densities), longest_distance)

        require_few_enough(particles or 0)
        # The MD's numbers bins may end at exactly half its box.
        copies = np.ceil(2 * half_width / widths(target.box) * (1 - 1e-9)).clip(1).astype(int)
        while copies.prod() * counts.sum() < (particles or 0.8 * _USUAL_PARTICLES):
            copies[np.argmin(copies * widths(target.box))] += 1
        require_few_enough(int(copies.prod() * counts.sum()))
        box = copies[:, None] * target.box
        system = cls._in_box(target, box, (copies.prod() * counts).tolist(), longest_distance)
        if target.molecules is not None:
            molecules = target.molecules.tiled(copies.tolist())
            bonds = molecules.of_order(2) + np.array([1, 0, 0])
            system = replace(system, molecules=molecules, bonds=bonds)
        return replace(system, copies=tuple(copies.tolist()))

    @classmethod
    def of(cls, force_field: ForceField, target: Measurement) -> "System":
        """The system of the user's data file, which must hold the target's species."""
        start, name = force_field.data.configuration, force_field.data.name
        species_of_type = _match_species(force_field, target)
        species = [species_of_type[atom_type] for atom_type in start.atom_types.tolist()]
        longest_distance = max(force_field.cutoff, target[PAIRS].cutoff)
        needed, width = 2 * max(target[PAIRS].cutoff, _rdf_range(target)), widths(start.cell).min()
        if width < needed * (1 - 1e-9):
            raise InputError(
                f"the box of {name} is {width:g} wide, and the target's distances need {needed:g}: "
                "give a larger data file, or measure with a smaller --rmax and --rdf-rmax"
            )
        system = cls._in_box(target, start.cell, np.bincount(species).tolist(), longest_distance)
        if target.molecules is not None:
            bonds = force_field.data.bonds
            try:
                molecules = target.molecules.found_among(np.array(species), bonds[:, 1:])
            except InputError as error:
                raise InputError(
                    f"{name}: {error}. Number the beads of a molecule in the order of the mapping"
                ) from None
            system = replace(system, molecules=molecules, bonds=bonds)
        return replace(
            system,
            is_generated=False,
            species_of_type=species_of_type,
            copies=_copies_in(start.cell, target.box),
        )

    @classmethod
    def _in_box(
        cls, target: Measurement, box: Array, counts: list[int], longest_distance: float
    ) -> "System":
        return cls(
            units=target.units,
            dimension=target.dimension,
            kT=target.kT,
            species=target.species,
            masses=target.masses,
            counts=tuple(counts),
            species_of_type={index + 1: index for index in range(len(counts))},
            box=box,
            density=float(sum(counts) / abs(np.linalg.det(box))),
            longest_distance=longest_distance,
        )

    @property
    def particles(self) -> int:
        return sum(self.counts)

    @property
    def centre_counts(self) -> list[int]:
        """The number of molecules of each kind or, without any, of particles of each species."""
        molecules = self.molecules
        return list(self.counts) if molecules is None else np.bincount(molecules.kind).tolist()

    @property
    def cell(self) -> Array:
        """The edge vectors as rows."""
        return cell_of(self.box, self.dimension)

    @property
    def densities(self) -> tuple[float, ...]:
        return tuple(self.density * count / self.particles for count in self.counts)

    @property
    def spacing(self) -> float:
        return float(self.density ** (-1 / self.dimension))

    @property
    def skin(self) -> float:
        least = _WIDE_SKIN * self.spacing * self.wide_skin
        return max(_SKIN * (self.longest_distance or self.spacing), least)

    @property
    def temperature(self) -> float:
        """That of the bath. `kT` is M <v^2>, which a fixed total momentum lowers by 1 / N."""
        moving = 1 - self.at_rest / self.particles
        return float(self.kT / unit_system(self.units).boltz / moving)

    @property
    def speeds(self) -> Array:
        """The thermal velocity of each species along one axis."""
        return np.sqrt(self.kT / (np.array(self.masses) * unit_system(self.units).mvv2e))

    @property
    def speed(self) -> float:
        """The thermal velocity of the lightest species."""
        return float(self.speeds.max())

    def species_of(self, configuration: Configuration) -> NDArray[np.int64]:
        """The species of each particle, counted from 0."""
        return np.array([self.species_of_type[t] for t in configuration.atom_types.tolist()])

    def lattice(self, rng: np.random.Generator) -> Configuration:
        """Random sites of a simple cubic lattice, which melts readily."""
        edges = np.linalg.norm(self.cell, axis=1)
        site_spacing = (edges.prod() / self.particles) ** (1 / self.dimension)
        sides = np.ceil(edges / site_spacing - 1e-9).astype(int)
        sites = np.indices(tuple(sides)).reshape(self.dimension, -1).T
        chosen = np.sort(rng.choice(len(sites), self.particles, replace=False))
        if len(self.counts) > 1:
            rng.shuffle(chosen)
        return self._at(((sites[chosen, :, None] + 0.5) * self.cell / sides[:, None]).sum(axis=1))

    def md_configuration(self) -> Configuration:
        """Copies of one frame of the MD's molecules."""
        molecules = self.molecules
        assert molecules is not None and molecules.fractions is not None
        return Configuration(molecules.fractions @ self.cell, self.box, molecules.species + 1)

    def gas(self, rng: np.random.Generator) -> Configuration:
        return self._at(rng.random((self.particles, self.dimension)) @ self.cell)

    def velocities(self, configuration: Configuration, rng: np.random.Generator) -> Array:
        """Thermal velocities [particle, xyz]."""
        speeds = self.speeds[self.species_of(configuration), None]
        return speeds * rng.standard_normal((self.particles, self.dimension))

    def _at(self, positions: Array) -> Configuration:
        types = np.repeat(np.arange(1, len(self.counts) + 1), self.counts)
        return Configuration(positions, self.box, types)


def _rdf_range(target: Measurement) -> float:
    return float(target[RDF].edges[-1]) if target[RDF].r.size > 1 else 0.0


def _fill_cube(
    density: float, half_width: float, dimension: int, particles: int | None, default: int
) -> int:
    """The number of particles in a cube that is wide enough."""
    needed = max(math.ceil(density * (2.01 * (1 + _SKIN) * half_width) ** dimension), 2)
    if particles is not None and particles < needed:
        raise too_few(particles, density, half_width, needed)
    particles = particles or max(default, needed)
    require_few_enough(particles)
    return particles


def too_few(particles: int, density: float, distance: float, needed: int) -> InputError:
    return InputError(
        f"{particles} particles are too few: at density {density:g}, distances up to "
        f"{distance:g} need a box with {needed} or more (--particles)"
    )


def require_few_enough(particles: int) -> None:
    if particles > MAX_PARTICLES:
        raise InputError(
            f"a run would have {particles:,} particles, and the limit is {MAX_PARTICLES:,}: ask "
            "for fewer with --particles, and shorten the cutoffs if they need so large a box"
        )


def share_out(total: int, weights: Array) -> list[int]:
    """Whole numbers of 1 or more in the proportions of `weights`, which sum to `total`."""
    counts = np.round(total * weights / weights.sum()).clip(1).astype(int)
    counts[counts.argmax()] += total - counts.sum()
    if counts.min() < 1:
        raise InputError(f"{total} particles are too few for {counts.size} species (--particles)")
    return list(counts.tolist())


def _copies_in(cell: Array, md_box: Array | None) -> tuple[int, ...] | None:
    """How many of the MD's boxes lie along each edge of `cell`, if these are whole numbers."""
    if md_box is None:
        return None
    ratio = cell @ np.linalg.inv(md_box)
    copies = np.round(np.diag(ratio)).clip(1)
    fits = np.abs(ratio / copies[:, None] - np.eye(len(cell))).max() < _SAME_BOX
    return tuple(copies.astype(int).tolist()) if fits else None


def _match_species(force_field: ForceField, target: Measurement) -> dict[int, int]:
    """The species of each atom type that has atoms, counted from 0 in the target's order.

    A target of one species covers all types. Otherwise the types are matched by their labels if
    all can be. Or else a species is the type of the same number, label or mass, in this order.
    """
    data, names, masses = force_field.data, list(target.species), target.masses
    types = np.unique(data.configuration.atom_types).tolist()
    if len(names) == 1:
        species_of_type = dict.fromkeys(types, 0)
    else:
        pairs = zip(names, masses, strict=True)
        numbers = [t for name in names for t in types if data.labels.get(t, str(t)) == name]
        if sorted(numbers) != types:
            numbered = [int(name) for name in names if name.isdecimal()]
            numbers = list(target.type_numbers or numbered)
            if len(numbers) < len(names):  # beside molecules, the MD's type numbers mean little
                numbers = [_type_of(force_field, types, *pair) for pair in pairs]
        if sorted(numbers) != types:
            raise InputError(
                f"{data.name} has atoms of the types {_listed(types)}, but the MD's species "
                f"{_listed(names)} are its types {_listed(numbers)}: the data file must hold the "
                "fitted particles and no others, with one type for each species"
            )
        species_of_type = {atom_type: numbers.index(atom_type) for atom_type in types}
    for atom_type, index in species_of_type.items():
        mass = force_field.masses[atom_type]
        if not math.isclose(mass, masses[index], rel_tol=_MASS_TOLERANCE):
            raise InputError(
                f"atom type {atom_type} has the mass {mass:g} in {data.name} and its force field, "
                f"but the MD's species {names[index]} has {masses[index]:g}: the data file must "
                "hold the fitted particles and no others, with the MD's masses"
            )
    _require_same_densities(force_field, target, species_of_type)
    return species_of_type


def mass_and_density(force_field: ForceField) -> tuple[float, float]:
    """What a plain VACF does not tell: the one mass of all atoms, and their number density."""
    start = force_field.data.configuration
    masses = sorted({force_field.masses[atom_type] for atom_type in start.atom_types.tolist()})
    if not math.isclose(masses[0], masses[-1], rel_tol=_MASS_TOLERANCE):
        raise InputError(
            f"{force_field.data.name} has atoms of the masses {_listed(masses)}, and one VACF "
            "describes one species: fit to a trajectory, which gives a VACF for each"
        )
    return masses[0], float(len(start.positions) / abs(np.linalg.det(start.cell)))


def _type_of(force_field: ForceField, types: list[int], name: str, mass: float) -> int:
    data = force_field.data
    labelled = [t for t in types if data.labels.get(t) == name]
    as_heavy = [t for t in types if abs(force_field.masses[t] / mass - 1) < _MASS_TOLERANCE]
    if name.isdecimal() and (int(name) in as_heavy or len(labelled or as_heavy) != 1):
        return int(name)
    if len(found := labelled or as_heavy) != 1:
        raise InputError(
            f"{data.name} has {len(found)} atom types with the label {name} or with its mass "
            f"{mass:g}, and the MD's species {name} needs one: name the type in the section "
            f"'Atom Type Labels', or with '# {name}' after its mass"
        )
    return found[0]


def _require_same_densities(
    force_field: ForceField, target: Measurement, species_of_type: dict[int, int]
) -> None:
    data, densities = force_field.data, np.array(target.densities)
    counts = np.bincount([species_of_type[t] for t in data.configuration.atom_types.tolist()])
    expected = counts.sum() * densities / densities.sum()
    if (np.abs(counts - expected) > np.maximum(_COMPOSITION_TOLERANCE * expected, 0.5)).any():
        raise InputError(
            f"{data.name} has {_listed(counts.tolist())} particles of the species "
            f"{_listed(list(target.species))}, but the MD's composition would give "
            f"{_listed(expected.round(1).tolist())}: give the data file of the MD's system"
        )
    density = counts.sum() / abs(np.linalg.det(data.configuration.cell))
    if abs(density / densities.sum() - 1) > _DENSITY_TOLERANCE:
        raise InputError(
            f"{data.name} has the number density {density:.4g}, but the target has "
            f"{densities.sum():.4g}: check the box, its unit of length, and the number of atoms"
        )


def _listed(items: list[int] | list[float] | list[str]) -> str:
    return ", ".join(item if isinstance(item, str) else f"{item:g}" for item in items)
