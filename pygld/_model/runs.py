"""What a run of a coarse-grained model starts from, and what it gives."""

import math
from dataclasses import dataclass
from typing import Generic

from .arrays import Array
from .configuration import Configuration
from .force_field import ForceField
from .mixture import Measured
from .potential import Potential
from .results import MemoryT

Forces = Potential | ForceField | None  # the conservative forces of a model
STRIDE = 5


@dataclass(frozen=True, eq=False)
class Trial(Generic[MemoryT]):
    """A run to be made: `steps` of `timestep` in all, however many replicas share them.

    Frames are taken at the target's spacing, which is a whole number of time steps. Every
    `stride`-th frame is a time origin of the pair correlations. The mean square displacement
    reaches the time `span` at least: a run that is too short for this is made longer.
    """

    memory: MemoryT
    steps: int
    timestep: float
    stride: int = STRIDE
    span: float = 0.0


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One GLD run, or several replicas. The steps and the seconds are summed over them.

    `lowest_eigenvalue` and `indefinite_steps` describe the memory matrix of a tabulated kernel.
    """

    correlations: Measured
    steps: int
    diffusion: float
    lowest_eigenvalue: float = 1.0
    indefinite_steps: int = 0
    run_seconds: float = 0.0
    measure_seconds: float = 0.0
