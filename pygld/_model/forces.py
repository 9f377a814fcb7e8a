"""The conservative forces of a model: a force field, or a pair potential."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .configuration import Configuration, nearest_image
from .numbers import Array
from .potential import Potential

_BOND_STRETCH = 2.0  # how much longer than the longest at the start a bond may become
_TABLE_STRETCH = 1.3  # the same for a start in the equilibrium of tables that pygld has inverted

# A fit starts with at most this many times the time step of its `Structure`, and shortens it if the
# temperature is off.
LONGER_STEP = 1.3


@dataclass(frozen=True, eq=False, kw_only=True)
class DataFile:
    """A LAMMPS data file, with what is needed to write it again with other coordinates.

    `head` is its text up to the section Atoms, and `bonded` holds the sections that must follow
    that. `atoms` holds each atom's columns before its position. Atoms are in the order of their
    IDs, and `bonds` [bond, 3] holds the type and two rows in that order.
    `labels` are by atom type.
    """

    name: str
    atom_style: str
    head: str
    atoms: tuple[str, ...]
    bonded: str
    bonds: NDArray[np.int64]
    labels: Mapping[int, str]
    configuration: Configuration

    def bonded_range(self, start: Configuration, stretch: float = _BOND_STRETCH) -> float:
        """How far ghost atoms must reach: over one bond, or two for dihedrals and impropers."""
        bonds = nearest_image(np.diff(start.positions[self.bonds[:, 1:]], axis=1)[:, 0], start.cell)
        four_body = "Dihedrals" in self.bonded or "Impropers" in self.bonded
        return float(np.linalg.norm(bonds, axis=1).max(initial=0) * (stretch + four_body))


@dataclass(frozen=True, eq=False, kw_only=True)
class ForceField:
    """A data file and the commands that give its forces, with no tie to the user's folders.

    `files` holds, by their names in a model's folder, the scripts and all files that they name.
    `script` is the one to include after `read_data`. `masses` are by atom type, once the script has
    run, and `cutoff` is that of the pair style. One that pygld has inverted for bonded beads keeps
    the pair `potential` and the `bonded_energies` that its tables are made of.
    """

    units: str
    data: DataFile
    script: str
    files: Mapping[str, bytes]
    masses: Mapping[int, float]
    cutoff: float
    potential: Potential | None = None
    bonded_energies: Array | None = None

    def bonded_range(self, start: Configuration) -> float:
        stretch = _BOND_STRETCH if self.potential is None else _TABLE_STRETCH
        return self.data.bonded_range(start, stretch)

    def digest(self) -> str:
        """For run.json: it changes with the atoms and the files, but not with where they lie."""
        data = self.data
        text = "\n".join([data.head.partition("\n")[2], *data.atoms, data.bonded])
        digest = hashlib.sha256(
            text.encode() + data.configuration.positions.astype("<f8").tobytes()
        )
        for content in self.files.values():
            digest.update(content)
        return "sha256:" + digest.hexdigest()[:16]


Forces = Potential | ForceField | None


@dataclass(frozen=True, eq=False)
class Structure:
    """The conservative forces, and configurations in their equilibrium.

    `rdf` and `residuals` trace the Boltzmann inversion, and are empty without one. `rdf` is
    [iteration, rdf_r] for one species, and else [iteration, species, species, rdf_r]. `timestep`
    is the longest step at which these forces hold the temperature and the structure.
    """

    potential: Forces
    configurations: list[Configuration]
    rdf: Array
    residuals: Array
    timestep: float = math.inf

    @property
    def pair_potential(self) -> Potential | None:
        """None for the user's own force field."""
        forces = self.potential
        return forces.potential if isinstance(forces, ForceField) else forces
