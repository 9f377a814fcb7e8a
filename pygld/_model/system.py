"""The coarse-grained system that is simulated: its size, its start, and how long it runs."""

import math
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .arrays import Array
from .configuration import Configuration, cell_of
from .correlations import Correlations
from .kernel import Kernel
from .potential import PairPotential
from .units import unit_system

DEFAULT_PARTICLES = 1000
_LONGEST_WINDOW = 10
_SKIN = 0.1  # of the longest cutoff


@dataclass(frozen=True, eq=False, kw_only=True)
class System:
    """Particles of one or more species in a periodic box.

    `masses` and `counts` are by species, in the target's order. `box` is the edge of a cube or
    square, or the edge vectors as rows. `reach` is the longest distance in use.
    """

    units: str
    dimension: int
    kT: float
    species: tuple[str, ...]
    masses: tuple[float, ...]
    counts: tuple[int, ...]
    box: float | Array
    density: float
    reach: float

    @classmethod
    def like(
        cls, target: Correlations, cutoff: float, density: float, particles: int | None
    ) -> "System":
        """The target's particles, and enough of them that the box is wide enough for `cutoff`."""
        ranges = [
            cutoff,
            *(edges[-1] for edges in (target.r_edges, rdf_edges(target)) if edges is not None),
        ]
        reach = float(max(ranges))
        needed = max(math.ceil(density * (2.01 * (1 + _SKIN) * reach) ** target.dimension), 2)
        if particles is not None and particles < needed:
            raise InputError(
                f"{particles} particles are too few: at density {density:g}, distances up to "
                f"{reach:g} need a box with {needed} or more"
            )
        particles = particles or max(DEFAULT_PARTICLES, needed)
        return cls(
            units=target.units,
            dimension=target.dimension,
            kT=target.kT,
            species=("1",),
            masses=(target.mass,),
            counts=(particles,),
            box=float((particles / density) ** (1 / target.dimension)),
            density=density,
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
        return self.kT / unit_system(self.units).boltz

    @property
    def speed(self) -> float:
        """The thermal velocity of the lightest species along one axis."""
        return math.sqrt(self.kT / (min(self.masses) * unit_system(self.units).mvv2e))

    def window(self, kernel: Kernel) -> int:
        """How many steps can share one geometry for their noise, as pairs hardly move."""
        if kernel.r is None or kernel.r.size < 2:
            return 1
        steps = 0.1 * (kernel.r[1] - kernel.r[0]) / (self.speed * kernel.dt)
        return int(np.clip(steps, 1, max(min(_LONGEST_WINDOW, kernel.ks.size // 4), 1)))

    def lattice(self, rng: np.random.Generator) -> Configuration:
        """Random sites of a simple cubic lattice, which melts readily."""
        side = math.ceil(self.particles ** (1 / self.dimension) - 1e-9)
        sites = np.indices((side,) * self.dimension).reshape(self.dimension, -1).T
        chosen = np.sort(rng.choice(len(sites), self.particles, replace=False))
        return Configuration((sites[chosen] + 0.5) * self.box / side, self.box)

    def gas(self, rng: np.random.Generator) -> Configuration:
        return Configuration(rng.random((self.particles, self.dimension)) * self.box, self.box)

    def velocities(self, rng: np.random.Generator) -> Array:
        return self.speed * rng.standard_normal((self.particles, self.dimension))

    def sampling_step(self, potential: PairPotential) -> float:
        """The longest step that samples `potential` well. g(r) needs no true dynamics."""
        reached = potential.energy < 10 * self.kT
        curvature = np.abs(np.gradient(potential.force, potential.r))[reached].max(initial=0)
        frequency = self.speed * math.sqrt(2 * curvature / self.kT)
        return 1 / max(frequency / 0.5, self.speed / (0.005 * self.spacing))


def rdf_edges(target: Correlations) -> Array | None:
    """Bins from 0 with the width and the range of the target's g(r)."""
    if target.rdf_r.size < 2:
        return None
    width = np.ptp(target.rdf_r) / (target.rdf_r.size - 1)
    return width * np.arange(round(target.rdf_r[-1] / width + 0.501) + 1)
