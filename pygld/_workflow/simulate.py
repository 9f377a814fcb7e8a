"""Run a kernel, and measure it as its target was measured."""

import warnings
from typing import Any

from .._errors import PygldWarning
from .._fit.tabulated.fit import default_steps
from .._io.files import StrPath
from .._model.correlations import Correlations
from .._model.kernel import Kernel
from .._model.numbers import require_count, require_positive
from .._model.potential import PairPotential
from .._model.runs import Trial
from .._model.system import System
from .._parallel import Replicas
from .._simulation.sampler import SIMULATE, Sampler
from .settings import load_kernel, load_potential
from .target import load_target


def simulate(
    kernel: Kernel | StrPath,
    like: Correlations | StrPath,
    *,
    potential: PairPotential | StrPath | None,
    density: float | None = None,
    particles: int | None = None,
    steps: int | None = None,
    seed: int = 1,
    ranks_per_replica: int = 1,
    comm: Any = None,
) -> Correlations:
    """The correlations of a GLD run with the mass, the temperature and the grids of `like`.

    `kernel` and `potential` may be files or a model's folder; `potential=None` runs without one.
    `density` defaults to that of `like`. The other options are those of `reconstruct`. A memory
    matrix that is not positive gives a `PygldWarning`, or an `InputError` if the run heats up.
    """
    replicas = Replicas(comm, ranks_per_replica)

    def prepare() -> tuple[Kernel, Correlations, PairPotential | None]:
        memory = load_kernel(kernel)
        target = load_target(like, None, memory.units, memory.dt)
        return memory, target, load_potential(potential, target)

    memory, target, forces = replicas.on_root(prepare)
    density = target.density if density is None else density
    require_positive("density", density)
    require_count("seed", seed, 0)
    require_count("particles", particles, 2)
    require_count("steps", steps, 4 * target.t.size)
    cutoffs = [float(item.r[-1]) for item in (memory, forces) if item and item.r is not None]
    system = System.like(target, max(cutoffs, default=0.0), density, particles)
    sampler = Sampler(replicas, system, target, seed)
    steps = steps or default_steps(target, system)
    run = sampler.run(Trial(memory, steps, memory.dt), sampler.structure(forces), SIMULATE, 0)
    if run.indefinite_steps and replicas.is_root:
        warnings.warn(
            f"at density {density:g} the memory matrix was not positive in {run.indefinite_steps} "
            f"steps (lowest eigenvalue {run.lowest_eigenvalue:.2f}): see pygld check",
            PygldWarning,
            stacklevel=2,
        )
    return run.correlations
