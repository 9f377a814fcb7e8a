"""What a run of a coarse-grained model starts from, and what it gives."""

from dataclasses import dataclass
from typing import Generic

from .arrays import Array
from .configuration import Configuration
from .correlations import Correlations
from .potential import PairPotential
from .results import MemoryT


@dataclass(frozen=True, eq=False)
class Trial(Generic[MemoryT]):
    """A run to be made: `steps` of `timestep` in all, however many replicas share them."""

    memory: MemoryT
    steps: int
    timestep: float


@dataclass(frozen=True, eq=False)
class Structure:
    """The potential and configurations in its equilibrium.

    `rdf` [iteration, rdf_r] and `residuals` trace the Boltzmann inversion, and are empty without.
    """

    potential: PairPotential | None
    configurations: list[Configuration]
    rdf: Array
    residuals: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One GLD run, or several replicas. The seconds are summed over them."""

    correlations: Correlations
    steps: int
    lowest_eigenvalue: float
    indefinite_steps: int
    diffusion: float
    run_seconds: float = 0.0
    measure_seconds: float = 0.0
