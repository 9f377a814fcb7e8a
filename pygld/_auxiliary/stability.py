"""The largest stable time step of an auxiliary model, which is positive by construction.

The coupling G exchanges momentum between the velocities v and the auxiliary variables z as in a
leapfrog oscillator. So a step h is stable while h^2 times the largest eigenvalue of G G^T / M is
below 4.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from .._errors import InputError
from .._lammps.model_script import folder_masses
from .._model.configuration import Configuration
from .._model.mobility import excess_caution
from .._model.numbers import ball_volume, require_positive
from .._model.packing import (
    DENSEST_PACKING,
    pairs_in_cube,
    random_packing,
    require_fluid,
    sample_size,
)
from .._model.units import unit_system
from .._simulation.runs import CheckRequest
from .._trajectory.data_file import read_data_file
from .model import AuxiliaryModel

_PARTICLES = 500  # in a random configuration
_MAX_NEIGHBOURS = 500  # per particle


@dataclass(frozen=True, kw_only=True)
class Stability:
    """What `check_kernel` found for an auxiliary model. Printing it gives the summary.

    Attributes
    ----------
    units : str
        The model's unit style, which all numbers are in.
    friction, memory_time : dict of int to float
        By atom type: the integral of the self kernel, and the time after which that has decayed.
    diffusion : dict of int to float
        D of a free particle, by atom type. Empty if no temperature was given.
    masses : dict of int to float
        Those that `max_timestep` holds for. If none is known it is empty, and they count as 1.
    max_timestep : float
        The largest stable step at `density`, or of a particle alone if that is None.
    density : float or None
        The number density of the sample. None also for a model without pair memory.
    closest : float
        The closest approach of two particles in the sample.
    cutoff : float
        The range of the pair memory, or 0.
    positive, max_density : bool, float
        As in `Positivity`: always True and infinite.
    momentum : {"free", "conserved"}
        With conserved momentum a lone particle has no friction, memory time or D, so these are
        empty.
    bond_memory : bool
        Whether bonds have memory. `max_timestep` then holds for chains: two bonds at a particle.
    mobility_excess : float
        As in `Positivity`.
    """

    units: str
    friction: dict[int, float]
    memory_time: dict[int, float]
    diffusion: dict[int, float]
    masses: dict[int, float]
    max_timestep: float
    density: float | None
    closest: float
    cutoff: float
    positive: bool = True
    max_density: float = math.inf
    momentum: str = "free"
    bond_memory: bool = False
    mobility_excess: float = 0.0

    def __str__(self) -> str:
        system = unit_system(self.units)
        reach = f"pair memory out to r = {self.cutoff:g}" if self.cutoff else "self memory alone"
        lines = [
            f"An auxiliary model in {self.units} units, with {reach}: positive at any density."
        ]
        if self.momentum == "conserved":
            lines.append(
                "It conserves momentum, so a lone particle has no friction and no D: "
                "pygld verify measures the liquid's."
            )
        for kind, friction in self.friction.items():
            value = self.diffusion.get(kind)
            diffusion = "kT/friction" if value is None else system.diffusion_text(value)
            lines.append(
                f"Type {kind}: friction {friction:.4g}, memory time {self.memory_time[kind]:.2g}, "
                f"and D = {diffusion} for a free particle."
            )
        step = f"{self.max_timestep:.3g}" + ("" if self.masses else " sqrt(M)")
        if self.density:
            lines += [
                f"At density {self.density:.3g} the largest stable time step is about {step}.",
                f"Sampled: random particles, at least {self.closest:.4g} apart. Larger systems and "
                "long runs meet denser clusters, so stay well below it.",
            ]
        else:
            alone = " for a particle alone" if self.cutoff else ""
            lines.append(f"The largest stable time step is {step}{alone}.")
        if self.bond_memory:
            lines.append("That step allows for the memory of two bonds at each particle.")
        lines += excess_caution(self.mobility_excess)
        wanted = {
            "--temperature for D": self.friction and not self.diffusion,
            "--mass for the step": not self.masses,
            "--density for the step among neighbours": self.cutoff and not self.density,
        }
        if missing := [flag for flag, is_missing in wanted.items() if is_missing]:
            lines.append(f"Give {', '.join(missing)}.")
        return "\n".join(lines)


def check_stability(model: AuxiliaryModel, request: CheckRequest) -> Stability:
    density, temperature, masses = request.density, request.temperature, masses_for(model, request)
    weights = masses or dict.fromkeys(model.types, 1.0)
    if density is None or not model.pair_coupling:
        density, closest, step = None, 0.0, _step_of_one_particle(model, weights)
    else:
        first = min(pair.r[0] if pair.r.size > 1 else 0.0 for pair in model.pair_coupling.values())
        configuration, closest = random_fluid(model, request, density, first)
        step = largest_step(model, weights, configuration)
    types = model.types
    return Stability(
        units=model.units,
        friction={kind: model.friction(kind) for kind in types},
        memory_time={kind: model.memory_time(kind) for kind in types},
        diffusion={}
        if temperature is None
        else {k: model.diffusion(temperature, k) for k in types},
        masses=masses,
        max_timestep=step,
        density=density,
        closest=closest,
        cutoff=model.cutoff,
    )


def with_bonds(found: Stability, model: AuxiliaryModel) -> Stability:
    """The bonds of a chain add at most 4 g^2 / M to the largest eigenvalue."""
    if not model.bond_coupling:
        return found
    strongest = max(float(g @ g) for g in model.bond_coupling.values())
    added = 4 * strongest / min(found.masses.values(), default=1)
    return replace(
        found, max_timestep=_stable_step(4 / found.max_timestep**2 + added), bond_memory=True
    )


def masses_for(model: AuxiliaryModel, request: CheckRequest) -> dict[int, float]:
    """Those of all types, or of none."""
    masses = masses_of(model, request.mass, request.file)
    if masses and (unknown := set(model.types) - masses.keys()):
        raise InputError(f"the mass of type {min(unknown)} is missing: give that of each (--mass)")
    return masses


def masses_of(
    model: AuxiliaryModel, given: float | Mapping[Any, float] | None, file: Path | None
) -> dict[int, float]:
    """The masses that are given, or else those in the system.data beside the model's `file`."""
    if given is None:
        return {} if file is None else _masses_in(file.with_name("system.data"), model)
    if not isinstance(given, Mapping):
        given = dict.fromkeys(model.types, given)
    by_name = {str(atom_type): mass for atom_type, mass in given.items()}
    if unknown := by_name.keys() - set(map(str, model.types)):
        raise InputError(
            f"mass names the type {min(unknown)}, but the model's types are "
            f"{', '.join(map(str, model.types))}"
        )
    for mass in by_name.values():
        require_positive("mass", mass)
    return {int(name): float(mass) for name, mass in by_name.items()}


def _masses_in(data_file: Path, model: AuxiliaryModel) -> dict[int, float]:
    if not data_file.is_file():
        return {}
    masses, source = dict(folder_masses(data_file.parent, model.units) or {}), "and its force field"
    if not masses:
        atoms, source = read_data_file(data_file), ""
        for atom_type in model.types if atoms.masses is not None else ():
            values = np.unique(np.asarray(atoms.masses)[atoms.types == str(atom_type)])
            if values.size == 1 and values[0] > 0:
                masses[atom_type] = float(values[0])
    if masses:
        logging.getLogger("pygld").info(f"the masses are those in {data_file} {source}".rstrip())
    return {atom_type: masses[atom_type] for atom_type in model.types if atom_type in masses}


def _step_of_one_particle(model: AuxiliaryModel, masses: Mapping[int, float]) -> float:
    """The largest stable step of particles without neighbours."""
    eigenvalues = (float(g @ g) / masses[atom_type] for atom_type, g in model.self_coupling.items())
    return _stable_step(max(eigenvalues))


def random_fluid(
    model: AuxiliaryModel, request: CheckRequest, density: float, usual_closest: float
) -> tuple[Configuration, float]:
    """Random particles with equal numbers of each type, and their closest approach.

    Unless the request gives that, it is `usual_closest`, or less if a fluid has no room for it.
    """
    dimension, closest, rng = (
        request.dimension,
        request.closest,
        np.random.default_rng(request.seed),
    )
    if closest is None:
        volume = 0.8 * DENSEST_PACKING[dimension] / density
        widest = float(volume / ball_volume(0.5, dimension)) ** (1 / dimension)
        closest = float(min(usual_closest, widest))
    require_fluid(density, closest, dimension)
    neighbours = float(density * ball_volume(model.cutoff, dimension))
    if neighbours > _MAX_NEIGHBOURS:
        raise InputError(
            f"at density {density:g} a particle has {neighbours:.0f} neighbours, and the check "
            f"takes up to {_MAX_NEIGHBOURS}: give a number density, in the model's units"
        )
    count = sample_size(_PARTICLES, density, model.cutoff, dimension)
    packing = random_packing(count, density, closest, dimension, rng)
    types = rng.permutation(np.resize(model.types, count))
    return Configuration(packing.positions, packing.box, types), closest


def largest_step(
    model: AuxiliaryModel, masses: Mapping[int, float], configuration: Configuration
) -> float:
    """The largest stable step of one configuration in a periodic cube."""
    return step_of_couplings(_couplings_by_mode(model, masses, configuration))


def step_of_couplings(couplings: Sequence[sparse.csr_array]) -> float:
    """The largest stable step, from the blocks of G / sqrt(M) that act on all velocities."""
    size = couplings[0].shape[0]
    if not any(coupling.count_nonzero() for coupling in couplings):
        return math.inf
    squared = LinearOperator((size, size), lambda v: sum(g @ (g.T @ v) for g in couplings))
    start = np.random.default_rng(0).standard_normal(size)
    return _stable_step(eigsh(squared, 1, which="LA", v0=start, tol=1e-4)[0][0])


def _couplings_by_mode(
    model: AuxiliaryModel, masses: Mapping[int, float], configuration: Configuration
) -> list[sparse.csr_array]:
    """For each mode, the matrix G / sqrt(M) from all z to all velocities."""
    count, dimension = configuration.positions.shape
    types = configuration.atom_types
    pairs, delta = pairs_in_cube(configuration, model.cutoff)
    (i, j), delta = np.r_[pairs, pairs[:, ::-1]].T, np.r_[delta, delta]
    distance = np.linalg.norm(delta, axis=1)
    tables = np.zeros((4, distance.size, model.modes))
    for (type_i, type_j), coupling in model.pair_coupling.items():
        of_these_types = (types[i] == type_i) & (types[j] == type_j)
        tables[:, of_these_types] = coupling.at(distance[of_these_types])
    along = delta[:, :, None] * delta[:, None] / distance[:, None, None] ** 2
    across = np.eye(dimension) - along

    # G has the block c(r) at (i, j) and d(r) at (i, i) for each ordered pair, and g at (i, i).
    rows, columns = np.r_[i, i, :count], np.r_[j, i, :count]
    axis = np.arange(dimension)
    entries = np.broadcast_arrays(
        dimension * rows[:, None, None] + axis[:, None], dimension * columns[:, None, None] + axis
    )
    g = np.array([model.self_coupling[atom_type] for atom_type in types])
    root_mass = np.sqrt([masses[atom_type] for atom_type in types])[rows, None, None]
    matrices = []
    for mode in range(model.modes):
        c_par, d_par, c_perp, d_perp = tables[:, :, mode, None, None]
        self_block = g[:, mode, None, None] * np.eye(dimension)
        blocks = np.r_[c_par * along + c_perp * across, d_par * along + d_perp * across, self_block]
        values = (blocks / root_mass).ravel()
        matrices.append(sparse.csr_array((values, tuple(index.ravel() for index in entries))))
    return matrices


def _stable_step(eigenvalue: float) -> float:
    return 2 / math.sqrt(eigenvalue) if eigenvalue > 0 else math.inf
