"""Random configurations of particles that keep a closest approach."""

import numpy as np
from scipy.spatial import cKDTree

from .._model.configuration import Configuration

DENSEST_PACKING = {2: 0.65, 3: 0.45}  # volume fractions just below freezing


def random_packing(
    particles: int, density: float, closest: float, dimension: int, rng: np.random.Generator
) -> Configuration:
    """Overlapping particles are drawn again. Where that jams, the rest are pushed apart."""
    box = (particles / density) ** (1 / dimension)
    x = rng.random((particles, dimension)) * box
    for sweep in range(2000):
        pairs = cKDTree(x, boxsize=box).query_pairs(closest, output_type="ndarray")
        if not pairs.size:
            break
        if sweep < 100:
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
