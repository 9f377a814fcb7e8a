"""Random configurations of particles that keep a closest approach."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .._errors import InputError
from .._model.arrays import Array
from .._model.configuration import Configuration
from .._model.numbers import ball_volume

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


def close_pairs(configuration: Configuration, cutoff: float) -> tuple[NDArray[np.intp], Array]:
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
    """Overlapping particles are drawn again. Where that jams, the rest are pushed apart."""
    box = (particles / density) ** (1 / dimension)
    x = rng.random((particles, dimension)) * box
    for attempt in range(2000):
        pairs = cKDTree(x, boxsize=box).query_pairs(closest, output_type="ndarray")
        if not pairs.size:
            break
        if attempt < 100:
            again = np.unique(pairs[:, 1])
            x[again] = rng.random((again.size, dimension)) * box
        else:
            delta = x[pairs[:, 0]] - x[pairs[:, 1]]
            delta -= box * np.round(delta / box)
            push = 0.5 * delta * (1.02 * closest / np.linalg.norm(delta, axis=1)[:, None] - 1)
            np.add.at(x, pairs[:, 0], push)
            np.subtract.at(x, pairs[:, 1], push)
            x = x % box % box
    return Configuration(x, box)
