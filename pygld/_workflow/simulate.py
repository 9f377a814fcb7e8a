"""Run a memory model, and measure it as its target was measured."""

import math
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from types import EllipsisType
from typing import Any, Self, cast

from .._auxiliary.model import AuxiliaryModel
from .._correlation.views import Measured, view_of
from .._errors import InputError, PygldWarning
from .._fit.settings import Settings
from .._io.files import StrPath
from .._lammps.force_field import load_force_field
from .._lammps.model_script import ModelScript, folder_force_field, folder_timestep
from .._model.forces import ForceField, Forces
from .._model.numbers import require_count, require_positive
from .._model.potential import Potential
from .._observables.base import Measurement
from .._observables.regime import Regime
from .._parallel import Replicas
from .._simulation.runs import Memory, Run
from .._simulation.sampler import SIMULATE, Sampler
from .._simulation.script import TABLE
from .._simulation.simulation import Runaway
from .._simulation.system import System, SystemRequest
from .._table.kernel import Kernel
from .kinds import load_memory
from .target import load_potential, load_target, require_density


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
    A free particle with the friction 8 has D = kT / 8. `like` gives the lags and the temperature.

    >>> x, v = np.random.default_rng(0).normal(size=(2, 200, 100, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=2, mass=1, rmax=0)
    >>> correlator.add_frames(x, v, box=[20, 20, 20])
    >>> model = pygld.AuxiliaryModel("lj", drift=[[2.0]], self_coupling={1: [4.0]})
    >>> run = pygld.simulate(model, correlator.result(warn=False), potential=None, steps=4000)
    >>> diffusion, error = run.transport.diffusion(5, 10)
    >>> round(1 / diffusion)
    8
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

    def prepare() -> ModelRun:
        memory = load_memory(kernel)
        if dt and memory.fixed_step and not math.isclose(dt, memory.fixed_step, rel_tol=1e-6):
            raise InputError(
                f"a tabulated kernel runs at its own step, {memory.fixed_step:g}: leave dt out"
            )
        stated = Settings(memory=memory.name, units=memory.units, dt=memory.fixed_step or dt)
        target = load_target(like, stated, type(memory))
        if data is None:
            forces = load_forces(None if potential is ... else potential, target)
        else:
            forces = load_force_field(data, force_field, target.units, target.dimension)
        run = ModelRun.of(memory, target, forces, particles, density)
        is_path = isinstance(kernel, str | os.PathLike)
        return replace(
            run, timestep=dt or (folder_timestep(Path(cast(StrPath, kernel))) if is_path else None)
        )

    given = replicas.on_root(prepare)
    memory, target, system = given.memory, given.target, given.system
    require_count("steps", steps, 4 * target.t.size)
    sampler = Sampler(replicas, system, target, seed)
    structure = sampler.structure(given.forces)
    longest = given.timestep or min(structure.timestep, memory.longest_step(system))
    try:
        run = sampler.run(memory.trial(target, system, longest, steps), structure, SIMULATE, 0)
    except Runaway as error:
        if dt or error.safe_step is None:
            raise
        shorter = memory.trial(target, system, error.safe_step / 3, steps)
        run = sampler.run(shorter, structure, SIMULATE, 0)
    if run.indefinite_steps and replicas.is_root:
        warnings.warn(not_positive(run, system), PygldWarning, stacklevel=2)
    return view_of(run.measured)


@dataclass(frozen=True, eq=False)
class ModelRun:
    """A given memory in a system like the target's. `timestep` is the user's, or the folder's."""

    memory: Memory[Any]
    target: Measurement
    regime: Regime
    forces: Forces
    system: System
    timestep: float | None = None

    @classmethod
    def of(
        cls,
        memory: Memory[Any],
        target: Measurement,
        forces: Forces,
        particles: int | None,
        density: float | None = None,
    ) -> Self:
        regime = Regime.of(target, memory.momentum)
        cutoff = max(memory.cutoff, forces.cutoff if forces else 0.0)
        if cutoff and density is None and not isinstance(forces, ForceField):
            require_density(target)
        if target.molecules is not None and forces is None:
            raise InputError("bonded beads need forces: give a model's folder as the potential")
        system = memory.system(target, regime, SystemRequest(forces, cutoff, particles, density))
        return cls(memory.with_species(system), target, regime, forces, system)


def load_forces(source: Potential | StrPath | None, target: Measurement) -> Forces:
    """A potential, its table, or a model's folder with a potential or a force field."""
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        force_field = folder_force_field(Path(source), target.units, target.dimension)
        return force_field or load_potential(source, target)
    return load_potential(source, target)


def script_forces(script: ModelScript, target: Measurement) -> Forces:
    """Those of a model's folder, unless its in.gld no longer uses them."""
    has_table = (script.folder / TABLE).exists() and any("pair_style" in s for s in script.forces)
    return load_forces(script.folder if script.has_force_field or has_table else None, target)


def not_positive(run: Run, system: System) -> str:
    return (
        f"at density {system.density:g} the memory matrix was not positive in "
        f"{run.indefinite_steps} steps (lowest eigenvalue {run.lowest_eigenvalue:.2f}): "
        "see pygld check"
    )
