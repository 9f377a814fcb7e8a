"""The paper's system, rigid colloids in a Lennard-Jones solvent: in LAMMPS and as a continuum."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.spatial import KDTree

import pygld

LATTICE = 1.71  # of the fcc start, which gives the solvent a density of 0.8
RADIUS = 3.0  # around a tetrahedral hole, it holds 80 sites
CLOSEST = 6.6  # between centres at the start: no two colloids touch
MASS = 80.0
FRAME = 0.05  # the time between frames, which becomes the table model's step
_TRIES = 10_000

# As solvent.py measures it, at the pressure of the demo's suspension
SOLVENT = {
    "solvent_density": 0.812,
    "shear_viscosity": 2.28,
    "bulk_viscosity": 1.02,
    "sound_speed": 5.63,
}


def theory(
    like: pygld.Correlations, radius: float, **changes: float
) -> tuple[pygld.Kernel, pygld.Correlations]:
    """The hydrodynamic theory in this solvent, on the lags and bins of `like`."""
    first, second, *_, last = like.r_edges
    grids = {"dt": like.dt, "tmax": like.t[-1], "rmin": first, "rmax": last, "dr": second - first}
    state = {"mass": like.mass, "temperature": like.kT, "density": like.density}
    return pygld.hydrodynamic_theory(radius=radius, **SOLVENT, **state, **(grids | changes))


def hydrodynamic_radius(md: pygld.Correlations) -> float:
    """The radius with which the theory's VACF has the integral of the MD's."""

    def excess(radius: float) -> float:
        lone = theory(md, radius, rmax=0)[1].transport
        # The MSD's slope is the VACF's integral, without a quadrature error at the cusp.
        slope = np.interp(md.t[-1], lone.t, np.gradient(lone.msd, lone.t)) / 6
        return slope - np.trapezoid(md.vacf, md.t)

    return brentq(excess, 1, 3.2, xtol=1e-3)


@dataclass(frozen=True)
class Suspension:
    """`colloids` in a cube of `cells`^3 lattice cells."""

    colloids: int
    cells: int

    @classmethod
    def at(cls, colloids: int, density: float) -> "Suspension":
        """The box that comes nearest to the number density of the colloids."""
        system = cls(colloids, round((colloids / density) ** (1 / 3) / LATTICE))
        if system.edge < 2.5 * CLOSEST:
            raise pygld.InputError(
                f"{colloids} colloid(s) at density {density:g} give a box of {system.edge:.3g}, "
                f"and {2.5 * CLOSEST:g} is the least: take more colloids or a lower density"
            )
        return system

    @property
    def edge(self) -> float:
        return self.cells * LATTICE

    @property
    def atoms(self) -> int:
        return 4 * self.cells**3

    def centres(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """Random tetrahedral holes [colloid, xyz]. They form a cubic lattice of half the cell."""
        placed = np.empty((0, 3))
        while len(placed) < self.colloids:
            for _ in range(_TRIES):
                hole = (rng.integers(2 * self.cells, size=3) + 0.5) * LATTICE / 2
                apart = (placed - hole + self.edge / 2) % self.edge - self.edge / 2
                if (np.linalg.norm(apart, axis=1) >= CLOSEST).all():
                    placed = np.vstack([placed, hole])
                    break
            else:
                raise pygld.InputError(
                    f"only {len(placed)} of {self.colloids} colloids fit at random: "
                    "take a lower density"
                )
        return placed

    def build(self, lmp: Any, timestep: float, rng: np.random.Generator) -> None:
        """Set up the lattice at kT = 1, ready for steps at constant energy."""
        centres = self.centres(rng)
        lmp.commands_string(f"""
            units lj
            atom_style bond
            lattice fcc {4 / LATTICE**3!r}
            region box block 0 {self.cells} 0 {self.cells} 0 {self.cells}
            create_box 2 box
            create_atoms 1 box
            mass * 1
        """)
        self._mark_colloids(lmp, centres)
        lmp.commands_string(f"""
            group solvent type 1
            group colloids type 2
            pair_style lj/cut/opt 2.5
            pair_coeff 1 1 1 1
            pair_coeff * 2 1 1 {2 ** (1 / 6)!r}
            pair_modify shift yes
            neighbor 0.55 bin
            neigh_modify exclude molecule/intra colloids
            timestep {timestep!r}
            velocity all create 1 {rng.integers(1, 10**8)} dist gaussian loop geom
            fix bodies colloids rigid molecule
            fix move solvent nve
            thermo 1000
        """)

    def _mark_colloids(self, lmp: Any, centres: NDArray[np.float64]) -> None:
        """LAMMPS's spheres do not wrap around the box, so the sites are picked here."""
        owned = lmp.extract_setting("nlocal")
        x, types, molecules, images = (
            lmp.numpy.extract_atom(name)[:owned] for name in ("x", "type", "molecule", "image")
        )
        tree = KDTree(centres, boxsize=self.edge)
        distance, colloid = tree.query(x, distance_upper_bound=RADIUS)
        inside = np.flatnonzero(distance <= RADIUS)
        types[inside], molecules[inside] = 2, colloid[inside] + 1
        # A rigid body must be whole when it is unwrapped.
        shifts = np.rint((centres[colloid[inside]] - x[inside]) / self.edge).astype(int)
        images[inside] = [lmp.encode_image_flags(*shift) for shift in shifts.tolist()]
