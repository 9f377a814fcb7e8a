"""The largest stable time step of an auxiliary model, which is positive by construction.

The step exchanges momentum between v and z like a leapfrog oscillator. So it is stable while
h^2 times the largest eigenvalue of G G^T / M is below 4.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from .._errors import InputError
from .._model.auxiliary import AuxiliaryModel
from .._model.configuration import Configuration
from .._model.numbers import ball_volume
from .packing import close_pairs, random_packing

PARTICLES = 500
_MOST_NEIGHBOURS = 500


def step_of_one_particle(model: AuxiliaryModel, masses: Mapping[int, float]) -> float:
    """The largest stable step of particles without neighbours."""
    return _step(max(float(g @ g) / masses[kind] for kind, g in model.self_coupling.items()))


def step_at_density(
    model: AuxiliaryModel,
    masses: Mapping[int, float],
    density: float,
    closest: float,
    dimension: int,
    rng: np.random.Generator,
) -> float:
    """The largest stable step of random particles, with equal numbers of each type."""
    neighbours = float(density * ball_volume(model.cutoff, dimension))
    if neighbours > _MOST_NEIGHBOURS:
        raise InputError(
            f"at density {density:g} a particle has {neighbours:.0f} neighbours, and the check "
            f"takes up to {_MOST_NEIGHBOURS}: give a number density, in the model's units"
        )
    count = max(PARTICLES, math.ceil(density * (2.01 * model.cutoff) ** dimension))
    packing = random_packing(count, density, closest, dimension, rng)
    types = rng.permutation(np.resize(model.types, count))
    return largest_step(model, masses, Configuration(packing.positions, packing.box, types))


def largest_step(
    model: AuxiliaryModel, masses: Mapping[int, float], configuration: Configuration
) -> float:
    """The largest stable step of one configuration in a periodic cube."""
    couplings = _couplings_by_mode(model, masses, configuration)
    size = configuration.positions.size
    if not any(coupling.count_nonzero() for coupling in couplings):
        return math.inf
    squared = LinearOperator((size, size), lambda v: sum(g @ (g.T @ v) for g in couplings))
    start = np.random.default_rng(0).standard_normal(size)
    return _step(eigsh(squared, 1, which="LA", v0=start, tol=1e-4)[0][0])


def _couplings_by_mode(
    model: AuxiliaryModel, masses: Mapping[int, float], configuration: Configuration
) -> list[sparse.csr_array]:
    """For each mode, the matrix G / sqrt(M) from all z to all velocities."""
    count, dimension = configuration.positions.shape
    types = configuration.atom_types
    pairs, delta = close_pairs(configuration, model.cutoff)
    (i, j), delta = np.r_[pairs, pairs[:, ::-1]].T, np.r_[delta, delta]
    distance = np.linalg.norm(delta, axis=1)
    tables = np.zeros((4, distance.size, model.modes))
    for (own, other), coupling in model.pair_coupling.items():
        chosen = (types[i] == own) & (types[j] == other)
        tables[:, chosen] = coupling.at(distance[chosen])
    along = delta[:, :, None] * delta[:, None] / distance[:, None, None] ** 2
    across = np.eye(dimension) - along

    # One block for c of each pair, one for its d, and one for g of each particle.
    rows, columns = np.r_[i, i, :count], np.r_[j, i, :count]
    axis = np.arange(dimension)
    entries = np.broadcast_arrays(
        dimension * rows[:, None, None] + axis[:, None], dimension * columns[:, None, None] + axis
    )
    g = np.array([model.self_coupling[kind] for kind in types])
    root_mass = np.sqrt([masses[kind] for kind in types])[rows, None, None]
    matrices = []
    for mode in range(model.modes):
        c_par, d_par, c_perp, d_perp = tables[:, :, mode, None, None]
        own_block = g[:, mode, None, None] * np.eye(dimension)
        blocks = np.r_[c_par * along + c_perp * across, d_par * along + d_perp * across, own_block]
        values = (blocks / root_mass).ravel()
        matrices.append(sparse.csr_array((values, tuple(index.ravel() for index in entries))))
    return matrices


def _step(eigenvalue: float) -> float:
    return 2 / math.sqrt(eigenvalue) if eigenvalue > 0 else math.inf
