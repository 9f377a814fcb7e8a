"""The atoms and frames that every format is read into, and the conversion of their units."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import atomic_mass
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._errors import InputError
from .._model.numbers import Array
from .._model.units import METRES, SECONDS, UNIT_SYSTEMS

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

# One Angstrom, picosecond and dalton (the units of MDAnalysis) in each unit style but lj.
_PHYSICAL = {name: system for name, system in UNIT_SYSTEMS.items() if name != "lj"}
_KILOGRAMS = {"si": 1.0, "cgs": 1e-3, "micro": 1e-15, "nano": 1e-21}  # the others use daltons
PER_ANGSTROM = {name: METRES["A"] / METRES[system.length] for name, system in _PHYSICAL.items()}
PER_PICOSECOND = {name: SECONDS["ps"] / SECONDS[system.time] for name, system in _PHYSICAL.items()}
PER_DALTON = {name: atomic_mass / _KILOGRAMS.get(name, atomic_mass) for name in _PHYSICAL}


@dataclass(frozen=True, kw_only=True)
class Atoms:
    """Per-atom properties, as arrays [atom] in the order of the ids. None stands for unknown."""

    ids: Integers
    types: NDArray[np.str_] | None = None
    labels: dict[str, str] = field(default_factory=dict)  # LAMMPS type labels, by type number
    molecules: Integers | None = None  # molecule ids, with 0 for an atom in no molecule
    masses: Array | None = None
    bonds: Integers | None = None  # [bond, 2] of ids
    group: Any = None  # the same atoms as an MDAnalysis AtomGroup, for selections by name
    selected: Mask | None = None  # the atoms of the AtomGroup that the user gave
    bead_names: tuple[str, ...] | None = None  # [bead], where `molecules` numbers the user's beads
    units: str | None = None  # the unit style that a data file names
    mass_units: str | None = None  # the unit style of a topology's masses

    @property
    def type_names(self) -> NDArray[np.str_] | None:
        """The types, with the label in place of the number where there is one."""
        if self.types is None or not self.labels:
            return self.types
        types, index = np.unique(self.types, return_inverse=True)
        return np.array([self.labels.get(name, name) for name in types.tolist()])[index]

    @property
    def type_numbers(self) -> dict[str, int]:
        """The LAMMPS number of each numbered type, by its entry in `type_names`."""
        types = [] if self.types is None else np.unique(self.types).tolist()
        return {self.labels.get(name, name): int(name) for name in types if name.isdecimal()}


@dataclass(frozen=True, kw_only=True)
class System:
    """The atoms, unit style and boundaries, which all frames of a run share."""

    atoms: Atoms
    units: str
    periodic: tuple[bool, ...]  # one flag per dimension
    has_positions: bool = True  # if not, the positions of its frames are zeros


@dataclass(frozen=True, kw_only=True)
class Frames:
    """Positions and velocities [frame, atom, xyz], and boxes [frame, edge, xyz], from one file."""

    name: str
    steps: list[int]
    positions: Array
    velocities: Array
    boxes: Array
    unwrapped: bool = False
    counter: str = "step"  # what `steps` count: "frame" in a file without MD steps

    def fault(self, frame: int, message: str) -> InputError:
        """An error that names the file and the step of one of these frames."""
        return InputError(f"{self.name}, {self.counter} {self.steps[frame]}: {message}")

    def __post_init__(self) -> None:
        for quantity, values in (("a position", self.positions), ("a velocity", self.velocities)):
            if not np.isfinite(values).all():
                frame = int(np.argmin(np.isfinite(values).all(axis=(1, 2))))
                raise self.fault(frame, f"{quantity} is NaN or infinite; the run has blown up")
        with np.errstate(invalid="ignore"):
            volumes = np.linalg.det(self.boxes)
        valid = np.isfinite(volumes) & (volumes > 0)
        if not valid.all():
            raise self.fault(int(np.argmin(valid)), "the box is NaN or has no volume")


def repeated_id(ids: Integers) -> int | None:
    """The first of some sorted ids that occurs twice, or None."""
    repeats = ids[1:][np.diff(ids) == 0]
    return int(repeats[0]) if repeats.size else None


def fragments(count: int, links: Integers) -> Integers:
    """For each of `count` atoms its molecule, from 1. `links` [link, 2] count the atoms from 0."""
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64) + 1
