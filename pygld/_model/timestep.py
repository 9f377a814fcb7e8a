"""How long a time step the conservative forces allow."""

import math

import numpy as np
from numpy.typing import NDArray

from .arrays import Array
from .potential import Potential, by_types
from .system import System

TEMPERATURE_ERROR = 0.003


def sampling_step(system: System, potential: Potential) -> float:
    """The longest step that samples `potential` well. g(r) needs no true dynamics."""
    return 1 / max(_collision_rate(system, potential), system.speed / (0.005 * system.spacing))


def collision_step(system: System, potential: Potential) -> float:
    """The step in which a pair turns by half a radian, in the stiffest part that it can reach."""
    rate = _collision_rate(system, potential)
    return 1 / rate if rate else math.inf


def _collision_rate(system: System, potential: Potential) -> float:
    rates = []
    for (i, j), table in by_types(potential).items():
        reached = table.energy < 10 * system.kT
        curvature = np.abs(np.gradient(table.force, table.r))[reached].max(initial=0)
        speed = float(system.speeds[[i - 1, j - 1]].max())
        rates.append(speed * math.sqrt(2 * curvature / system.kT) / 0.5)
    return max(rates)


def step_from_forces(system: System, forces: Array, species: NDArray[np.int64]) -> float:
    """The longest step that holds the temperature, from forces [frame, particle, xyz].

    Velocity Verlet shows a harmonic oscillator too cold by (w h)^2 / 4, and in equilibrium the mean
    of w^2 is <F^2> / (M kT) per component. Collisions in a dilute system are too rare to count in
    that mean, so in addition the largest force must do less work than kT over a thermal step.
    """
    rates = np.abs(forces) * (system.speeds[species, None] / system.kT)
    frequency = max(np.sqrt(np.mean(rates[:, species == index] ** 2)) for index in set(species))
    fastest = max(frequency / math.sqrt(4 * TEMPERATURE_ERROR), rates.max())
    return float(1 / fastest) if fastest else math.inf
