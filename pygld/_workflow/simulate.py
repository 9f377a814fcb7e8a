"""Run a memory model, and measure it as its target was measured."""

import math
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from types import EllipsisType
from typing import Any

import numpy as np

from .._errors import InputError, PygldWarning
from .._fit.diffusion import diffusive_regime
from .._fit.tabulated.fit import default_steps
from .._io.files import StrPath
from .._io.memory_file import read_memory
from .._io.pair_table import read_potentials
from .._lammps.force_field import folder_force_field, folder_timestep, load_force_field
from .._lammps.input_script import TABLE
from .._model.auxiliary import AuxiliaryModel
from .._model.correlations import Correlations
from .._model.force_field import ForceField
from .._model.kernel import Kernel
from .._model.mixture import Measured, as_mixture
from .._model.numbers import require_count, require_positive
from .._model.packing import keeps_momentum
from .._model.potential import PairPotential, PairPotentials, Potential
from .._model.runs import Forces, Run, Structure, Trial
from .._model.system import System
from .._parallel import Replicas
from .._simulation.sampler import SIMULATE, Runaway, Sampler
from .target import load_target, require_density

_SAMPLES = 4e6  # particles x frames in a run with auxiliary variables, unless `steps` is given
_MEMORY_PHASE = 0.3  # radians that the fastest oscillation of the self memory may turn in a step


def simulate(
    kernel: Kernel | AuxiliaryModel | StrPath,
    like: Measured | StrPath,
    *,
    potential: Potential | StrPath | EllipsisType | None = ...,
    density: float | None = None,
    particles: int | None = None,
    steps: int | None = None,
    seed: int = 1,
    ranks_per_replica: int = 1,
    comm: Any = None,
    dt: float | None = None,
    data: StrPath | None = None,
    force_field: StrPath | None = None,
) -> Measured:
    """Run a memory model in LAMMPS, and measure its correlations on the grids of `like`.

    Parameters
    ----------
    kernel : Kernel, AuxiliaryModel, or path
        The memory, its file, or a model's folder.
    like : Correlations, Mixture, or path
        Gives the species, their masses, the temperature, and the lags, bins and wave vectors.
    potential : PairPotential, PairPotentials, path, or None
        The conservative forces: a potential, its table, or a model's folder, whose potential or
        force field is used. None runs without any. It must be given, unless `force_field` is.
    density : float, optional
        Particles of all species per volume. The default is that of `like`.
    particles : int, optional
        How many to simulate. An auxiliary model takes whole copies of the box of `like`, with this
        number or more, unless it is below the number in that box or `density` is given.
    steps : int, optional
        Time steps of all replicas together.
    seed : int, optional
        Of all random numbers.
    ranks_per_replica : int, optional
        MPI ranks that share one system. By default each rank runs its own.
    comm : mpi4py communicator, optional
        The default is all ranks.
    dt : float, optional
        The time step of an auxiliary model: a multiple or a whole fraction of the spacing of
        `like`. The default is the longest such fraction within the step of the model's folder, or
        without a folder within what the forces and the memory allow.
    data, force_field : path, optional
        For an auxiliary model: a LAMMPS data file, and the commands that give its forces.

    Returns
    -------
    Correlations or Mixture
        As `like` is.

    Raises
    ------
    InputError
        If the input does not fit together, or the run is unstable.

    Warns
    -----
    PygldWarning
        If the memory matrix of a tabulated kernel was not positive.

    Examples
    --------
    >>> import pygld
    >>> run = pygld.simulate("model", "model/target.npz", potential="model")  # doctest: +SKIP
    >>> diffusion, error = run.transport.diffusion(20, 40)  # doctest: +SKIP
    """
    if (data is None) != (force_field is None):
        raise InputError("data and force_field belong together: give both, or neither")
    if potential is ... and force_field is None:
        raise TypeError("simulate() needs the argument 'potential'; None runs without one")
    if force_field is not None and potential not in (..., None):
        raise InputError("a force field replaces the potential: give one of the two")
    require_count("seed", seed, 0)
    require_count("particles", particles, 2)
    if density is not None:
        require_positive("density", density)
    replicas = Replicas(comm, ranks_per_replica)

    def prepare() -> _Input:
        memory = kernel if isinstance(kernel, Kernel | AuxiliaryModel) else read_memory(kernel)
        target = _load_like(like, memory, dt)
        if data is None:
            forces = _load_forces(None if potential is ... else potential, target)
        else:
            forces = load_force_field(data, force_field, target.units, target.dimension)
        system = _system(memory, target, forces, density, particles)
        system = replace(
            system, at_rest=isinstance(memory, AuxiliaryModel) and keeps_momentum(target)
        )
        step = folder_timestep(Path(kernel)) if isinstance(kernel, str | os.PathLike) else None
        return _Input(memory, target, forces, system, step)

    given = replicas.on_root(prepare)
    memory, target, system = given.memory, given.target, given.system
    require_count("steps", steps, 4 * target.t.size)
    sampler = Sampler(replicas, system, target, seed)
    structure = sampler.structure(given.forces)
    if isinstance(memory, AuxiliaryModel):
        model = system.from_lammps(memory)
        longest = dt or given.timestep or min(structure.timestep, _memory_step(model, system))
        try:
            return _run_auxiliary(sampler, structure, model, longest, steps).correlations
        except Runaway as error:
            if dt or error.safe_step is None:
                raise
            return _run_auxiliary(
                sampler, structure, model, error.safe_step / 3, steps
            ).correlations

    assert isinstance(target, Correlations)
    trial = Trial(memory, steps or default_steps(target, system), memory.dt)
    run = sampler.run(trial, structure, SIMULATE, 0)
    if run.indefinite_steps and replicas.is_root:
        warnings.warn(
            f"at density {system.density:g} the memory matrix was not positive in "
            f"{run.indefinite_steps} steps (lowest eigenvalue {run.lowest_eigenvalue:.2f}): "
            "see pygld check",
            PygldWarning,
            stacklevel=2,
        )
    return run.correlations


@dataclass(frozen=True, eq=False)
class _Input:
    """What rank 0 has read. `timestep` is that of the model's folder."""

    memory: Kernel | AuxiliaryModel
    target: Measured
    forces: Forces
    system: System
    timestep: float | None


def _run_auxiliary(
    sampler: Sampler, structure: Structure, model: AuxiliaryModel, longest: float, steps: int | None
) -> Run:
    target = sampler.target
    per_frame = max(math.ceil(target.dt / longest - 1e-3), 1)
    frames = max(math.ceil(_SAMPLES / sampler.system.particles), 20 * target.t.size)
    steps, timestep = steps or frames * per_frame, target.dt / per_frame
    # The run is not cut into pieces that are too short for the target's mean square displacement.
    mixture = as_mixture(target)
    reach = max(diffusive_regime(mixture[name]).reach for name in mixture)
    trial = Trial(model, steps, timestep, span=min(reach, steps * timestep / 4))
    return sampler.run(trial, structure, SIMULATE, 0)


def _memory_step(model: AuxiliaryModel, system: System) -> float:
    """A particle and its auxiliary variables oscillate with the frequency |g| / sqrt(M)."""
    couplings = np.linalg.norm(list(model.self_coupling.values()), axis=1)
    frequency = float((couplings / np.sqrt(system.masses)).max())
    return _MEMORY_PHASE / frequency if frequency else math.inf


def _load_like(
    like: Measured | StrPath, memory: Kernel | AuxiliaryModel, dt: float | None
) -> Measured:
    if isinstance(memory, AuxiliaryModel):
        return load_target(like, None, memory.units, dt, auxiliary=True)
    if dt is not None and not math.isclose(dt, memory.dt, rel_tol=1e-6):
        raise InputError(f"a tabulated kernel runs at its own step, {memory.dt:g}: leave dt out")
    return load_target(like, None, memory.units, memory.dt)


def _load_forces(source: Potential | StrPath | None, target: Measured) -> Forces:
    species = as_mixture(target).species
    if source is None:
        return None
    if isinstance(source, PairPotential | PairPotentials):
        if source.units != target.units:
            raise InputError(
                f"potential is in {source.units} units, and the target in {target.units}"
            )
        own = source.species if isinstance(source, PairPotentials) else ("1",)
        if len(own) != len(species):
            raise InputError(f"potential is for {len(own)} species, and like has {len(species)}")
        return PairPotentials(species, source) if isinstance(source, PairPotentials) else source
    if not Path(source).is_dir():
        return read_potentials(source, target.units, species)
    own_forces = folder_force_field(Path(source), target.units, target.dimension)
    return own_forces or read_potentials(Path(source, TABLE), target.units, species)


def _system(
    memory: Kernel | AuxiliaryModel,
    target: Measured,
    forces: Forces,
    density: float | None,
    particles: int | None,
) -> System:
    if isinstance(forces, ForceField):
        if isinstance(memory, Kernel):
            raise InputError("a force field needs an auxiliary model, not a tabulated kernel")
        if density is not None or particles not in (None, len(forces.data.atoms)):
            raise InputError("the data file gives the density and the particles: leave both out")
        return System.of(forces, target)
    if isinstance(memory, Kernel):
        cutoff = 0.0 if memory.r is None else float(memory.r[-1])
    else:
        cutoff = memory.cutoff
    cutoff = max(cutoff, 0.0 if forces is None else forces.cutoff)
    if cutoff and density is None:
        require_density(target)
    if isinstance(memory, Kernel):
        assert isinstance(target, Correlations)
        return System.like(target, cutoff, density or target.density, particles)
    species = as_mixture(target).species
    if memory.types != tuple(range(1, len(species) + 1)):
        raise InputError(
            f"the model has the atom types {list(memory.types)}, and like has {len(species)} "
            "species: they must be the types 1, 2, ..., one for each"
        )
    return System.tiling(target, cutoff, particles, density)
