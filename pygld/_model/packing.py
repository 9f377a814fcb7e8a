"""Random configurations of hard spheres, in which a memory model is checked."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .._errors import InputError
from .configuration import Configuration
from .numbers import Array, ball_volume

DENSEST_PACKING = {2: 0.65, 3: 0.45}  # volume fractions just below freezing


def densest_fluid(closest: float, dimension: int) -> float:
    """The number density at which hard spheres of the diameter `closest` are about to freeze."""
    volume = float(ball_volume(closest / 2, dimension))
    return DENSEST_PACKING[dimension] / volume if volume else math.inf


def require_fluid(density: float, closest: float, dimension: int) -> None:
    if density > (limit := densest_fluid(closest, dimension)):
        raise InputError(
            f"density {density:g} is beyond a fluid of particles {closest:g} apart "
            f"({limit:.3g}); give a number density, or a smaller closest approach"
        )


def sample_size(at_least: int, density: float, cutoff: float, dimension: int) -> int:
    """A number of particles whose cube is over twice `cutoff` wide, as the minimum image needs."""
    return max(at_least, math.ceil(density * (2.01 * cutoff) ** dimension))


def pairs_in_cube(configuration: Configuration, cutoff: float) -> tuple[NDArray[np.intp], Array]:
    """The sorted pairs [pair, 2] within `cutoff` in a cube, and their minimum-image vectors."""
    box = configuration.box
    x = configuration.positions % box % box  # twice, since -1e-17 % box rounds to box
    pairs = cKDTree(x, boxsize=box).query_pairs(cutoff, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    delta = x[pairs[:, 0]] - x[pairs[:, 1]]
    return pairs, delta - box * np.round(delta / box)


def random_packing(
    particles: int, density: float, closest: float, dimension: int, rng: np.random.Generator
) -> Configuration:
    """Random particles in a periodic cube, at least `closest` apart.

    Overlapping particles are drawn again. If overlaps remain after 100 rounds, as at high density,
    they are pushed apart instead.
    """
    box = (particles / density) ** (1 / dimension)
    x = rng.random((particles, dimension)) * box
    for attempt in range(2000):
        pairs = cKDTree(x, boxsize=box).query_pairs(closest, output_type="ndarray")
        if not pairs.size:
            break
        if attempt < 100:
            redrawn = np.unique(pairs[:, 1])
            x[redrawn] = rng.random((redrawn.size, dimension)) * box
        else:
            delta = x[pairs[:, 0]] - x[pairs[:, 1]]
            delta -= box * np.round(delta / box)
            push = 0.5 * delta * (1.02 * closest / np.linalg.norm(delta, axis=1)[:, None] - 1)
            np.add.at(x, pairs[:, 0], push)
            np.subtract.at(x, pairs[:, 1], push)
            x = x % box % box
    return Configuration(x, box)
