"""The coarse-grained system that is simulated: its species, its box, and where its runs start."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .arrays import Array
from .auxiliary import AuxiliaryModel
from .configuration import Configuration, cell_of, widths
from .correlations import Correlations
from .force_field import ForceField
from .kernel import Kernel
from .mixture import Measured, as_mixture
from .species_match import match_species
from .units import unit_system

DEFAULT_PARTICLES = 1000  # in the cube of a tabulated kernel
_USUAL_PARTICLES = 500  # with auxiliary variables; whole copies of a box may hold a fifth fewer
MAX_PARTICLES = 1_000_000
_LONGEST_WINDOW = 10
_SKIN = 0.1  # of the longest cutoff
_SAME_BOX = 0.02  # how far the edges of two boxes may differ that share their wave vectors


@dataclass(frozen=True, eq=False, kw_only=True)
class System:
    """Particles of one or more species in a periodic box.

    `masses` and `counts` are by species, in the target's order. `box` is the edge of a cube or
    square, or the edge vectors as rows. `reach` is the longest distance in use. `copies` counts the
    MD's boxes along each edge; where it is None, the MD's wave vectors do not exist in this box.
    `species_of_type` maps each atom type in LAMMPS to its species, counted from 0. `melting` is how
    often a particle must cross the distance to its neighbour to forget the first configuration.
    With `at_rest`, runs with memory hold the total momentum at zero.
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
    reach: float
    copies: tuple[int, ...] | None = None
    melting: int = 6
    at_rest: bool = False

    @classmethod
    def like(
        cls, target: Correlations, cutoff: float, density: float, particles: int | None
    ) -> "System":
        """A cube for a tabulated kernel, wide enough for `cutoff` and for the target's bins."""
        reach = max(cutoff, _pair_range(target), _rdf_range(target))
        particles = _fill_cube(density, reach, target.dimension, particles, DEFAULT_PARTICLES)
        return replace(
            cls._in_box(target, np.eye(target.dimension), [particles], reach),
            box=float((particles / density) ** (1 / target.dimension)),
            density=density,
            melting=2,
        )

    @classmethod
    def tiling(
        cls,
        target: Measured,
        cutoff: float,
        particles: int | None = None,
        density: float | None = None,
    ) -> "System":
        """Whole copies of the MD's box: enough for `cutoff`, and for `particles` or more.

        The box is a cube with the MD's composition if the target has no box, if `particles` are
        fewer than the MD's, or if another total `density` is given.
        """
        mixture = as_mixture(target)
        parts = [mixture[name] for name in mixture.species]
        counts = np.array([part.particles or 0 for part in parts])
        densities = np.array([part.density for part in parts])
        reach = max(cutoff, _pair_range(target))
        half_width = max(reach, _rdf_range(target))
        if (
            mixture.box is None
            or not counts.all()
            or density
            or (particles or np.inf) < sum(counts)
        ):
            density = density or float(densities.sum())
            total = _fill_cube(density, half_width, target.dimension, particles, _USUAL_PARTICLES)
            cube = (total / density) ** (1 / target.dimension) * np.eye(target.dimension)
            return cls._in_box(target, cube, _share_out(total, densities), reach)

        _require_few_enough(particles or 0)
        # The MD's own bins may end at exactly half its box.
        copies = np.ceil(2 * half_width / widths(mixture.box) * (1 - 1e-9)).clip(1).astype(int)
        while copies.prod() * counts.sum() < (particles or 0.8 * _USUAL_PARTICLES):
            copies[np.argmin(copies * widths(mixture.box))] += 1
        _require_few_enough(int(copies.prod() * counts.sum()))
        box = copies[:, None] * mixture.box
        system = cls._in_box(target, box, (copies.prod() * counts).tolist(), reach)
        return replace(system, copies=tuple(copies.tolist()))

    @classmethod
    def of(cls, force_field: ForceField, target: Measured) -> "System":
        """The system of the user's data file, which must hold the target's species."""
        start, name = force_field.data.configuration, force_field.data.name
        species_of_type = match_species(force_field, target)
        species = [species_of_type[atom_type] for atom_type in start.atom_types.tolist()]
        reach = max(force_field.cutoff, _pair_range(target))
        needed, width = 2 * max(_pair_range(target), _rdf_range(target)), widths(start.cell).min()
        if width < needed * (1 - 1e-9):
            raise InputError(
                f"the box of {name} is {width:g} wide, and the target's distances need {needed:g}: "
                "give a larger data file, or measure with a smaller --rmax and --rdf-rmax"
            )
        system = cls._in_box(target, start.cell, np.bincount(species).tolist(), reach)
        return replace(
            system, species_of_type=species_of_type, copies=_copies_in(start.cell, target.box)
        )

    @classmethod
    def _in_box(cls, target: Measured, box: Array, counts: list[int], reach: float) -> "System":
        mixture = as_mixture(target)
        return cls(
            units=target.units,
            dimension=target.dimension,
            kT=target.kT,
            species=tuple(mixture.species),
            masses=tuple(mixture[name].mass for name in mixture.species),
            counts=tuple(counts),
            species_of_type={index + 1: index for index in range(len(counts))},
            box=box,
            density=float(sum(counts) / abs(np.linalg.det(box))),
            reach=reach,
        )

    @property
    def particles(self) -> int:
        return sum(self.counts)

    @property
    def cell(self) -> Array:
        """The edge vectors as rows."""
        return cell_of(self.box, self.dimension)

    @property
    def spacing(self) -> float:
        return float(self.density ** (-1 / self.dimension))

    @property
    def skin(self) -> float:
        return _SKIN * (self.reach or self.spacing)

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

    def for_lammps(self, model: AuxiliaryModel) -> AuxiliaryModel:
        """A model whose types are the species 1, 2, ..., renumbered to LAMMPS's atom types."""
        return _renumbered(model, {t: index + 1 for t, index in self.species_of_type.items()})

    def from_lammps(self, model: AuxiliaryModel) -> AuxiliaryModel:
        """The inverse of `for_lammps`."""
        if missing := sorted(self.species_of_type.keys() - model.self_coupling.keys()):
            raise InputError(
                f"the model has the atom types {list(model.types)}, and this system also needs "
                f"{missing}: use a model of the same species"
            )
        return _renumbered(model, {index + 1: t for t, index in self.species_of_type.items()})

    def window(self, kernel: Kernel) -> int:
        """How many steps can share one geometry for their noise, as pairs hardly move."""
        if kernel.r is None or kernel.r.size < 2:
            return 1
        steps = 0.1 * (kernel.r[1] - kernel.r[0]) / (self.speed * kernel.dt)
        return int(np.clip(steps, 1, max(min(_LONGEST_WINDOW, kernel.ks.size // 4), 1)))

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

    def gas(self, rng: np.random.Generator) -> Configuration:
        return self._at(rng.random((self.particles, self.dimension)) @ self.cell)

    def velocities(self, configuration: Configuration, rng: np.random.Generator) -> Array:
        """Thermal velocities [particle, xyz]."""
        speeds = self.speeds[self.species_of(configuration), None]
        return speeds * rng.standard_normal((self.particles, self.dimension))

    def _at(self, positions: Array) -> Configuration:
        types = np.repeat(np.arange(1, len(self.counts) + 1), self.counts)
        return Configuration(positions, self.box, types)


def _rdf_range(target: Measured) -> float:
    """Where the last bin of g(r) ends, in bins of the target's width that start at 0."""
    if target.rdf_r.size < 2:
        return 0.0
    width = np.ptp(target.rdf_r) / (target.rdf_r.size - 1)
    return float(width * round(target.rdf_r[-1] / width + 0.501))


def _pair_range(target: Measured) -> float:
    return 0.0 if target.r_edges is None else float(target.r_edges[-1])


def _fill_cube(
    density: float, half_width: float, dimension: int, particles: int | None, default: int
) -> int:
    """The number of particles in a cube that is wide enough."""
    needed = max(math.ceil(density * (2.01 * (1 + _SKIN) * half_width) ** dimension), 2)
    if particles is not None and particles < needed:
        raise InputError(
            f"{particles} particles are too few: at density {density:g}, distances up to "
            f"{half_width:g} need a box with {needed} or more (--particles)"
        )
    particles = particles or max(default, needed)
    _require_few_enough(particles)
    return particles


def _require_few_enough(particles: int) -> None:
    if particles > MAX_PARTICLES:
        raise InputError(
            f"a run would have {particles:,} particles, and the limit is {MAX_PARTICLES:,}: ask "
            "for fewer with --particles, and shorten the cutoffs if they need so large a box"
        )


def _share_out(total: int, weights: Array) -> list[int]:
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


def _renumbered(model: AuxiliaryModel, old_of_new: Mapping[int, int]) -> AuxiliaryModel:
    types = old_of_new.items()
    return replace(
        model,
        self_coupling={new: model.self_coupling[old] for new, old in types},
        pair_coupling={
            (i, j): model.pair_coupling[a, b]
            for i, a in types
            for j, b in types
            if (a, b) in model.pair_coupling
        },
    )
