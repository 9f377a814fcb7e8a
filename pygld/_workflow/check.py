"""What to know about a memory model before it runs at another density."""

import math
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._io.files import StrPath
from .._io.memory_file import memory_path, read_memory
from .._model.auxiliary import AuxiliaryModel
from .._model.kernel import Kernel
from .._model.numbers import ball_volume, require_count, require_positive
from .._model.units import unit_system
from .._positivity.check import Positivity, check_table
from .._positivity.packing import DENSEST_PACKING, require_fluid
from .._positivity.stability import step_at_density, step_of_one_particle
from .masses import Masses, masses_of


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

    def __str__(self) -> str:
        system = unit_system(self.units)
        reach = f"pair memory out to r = {self.cutoff:g}" if self.cutoff else "self memory alone"
        lines = [
            f"An auxiliary model in {self.units} units, with {reach}: positive at any density."
        ]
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
        wanted = {
            "--temperature for D": not self.diffusion,
            "--mass for the step": not self.masses,
            "--density for the step among neighbours": self.cutoff and not self.density,
        }
        if missing := [flag for flag, is_missing in wanted.items() if is_missing]:
            lines.append(f"Give {', '.join(missing)}.")
        return "\n".join(lines)


def check_kernel(
    kernel: Kernel | AuxiliaryModel | StrPath,
    *,
    density: float | None = None,
    closest: float | None = None,
    dimension: int = 3,
    seed: int = 1,
    mass: Masses | None = None,
    temperature: float | None = None,
) -> Positivity | Stability:
    """Find out whether a memory model can be used at a density, from random configurations.

    A tabulated kernel is positive only up to some density. An auxiliary model always is, but its
    largest stable time step falls with the density.

    Parameters
    ----------
    kernel : Kernel, AuxiliaryModel or path
        The model, its file, or the folder of a fit.
    density : float, optional
        A number density, in the model's units.
    closest : float, optional
        The closest approach of two particles. The default is the first distance of the tables.
    dimension : int
        2 or 3.
    seed : int
        Of the random configurations.
    mass : float or mapping of int to float, optional
        For an auxiliary model: of all atom types, or by type. The default is that in the
        system.data beside the file.
    temperature : float, optional
        For an auxiliary model's D: in kelvin, or kT for lj units.

    Returns
    -------
    Positivity or Stability
        For a tabulated kernel and for an auxiliary model. Both have `positive` and `max_density`.

    Examples
    --------
    >>> check_kernel(Kernel(units="lj", dt=0.1, ks=[1.0, 0.9])).positive
    False
    >>> model = AuxiliaryModel("lj", drift=[[2.0]], self_coupling={1: [4.0]})
    >>> print(check_kernel(model, mass=4.0, temperature=1.0))
    An auxiliary model in lj units, with self memory alone: positive at any density.
    Type 1: friction 8, memory time 2.3, and D = 0.125 for a free particle.
    The largest stable time step is 1.
    """
    file = None
    if not isinstance(kernel, Kernel | AuxiliaryModel):
        kernel = read_memory(file := memory_path(kernel))
    if dimension not in DENSEST_PACKING:
        raise InputError(f"dimension must be 2 or 3, not {dimension}")
    if density is not None:
        require_positive("density", density)
    if closest is not None and not 0 <= closest < math.inf:
        raise InputError(f"closest must be a distance of 0 or more, not {closest}")
    require_count("seed", seed, 0)
    if isinstance(kernel, Kernel):
        if mass is not None or temperature is not None:
            raise InputError("mass and temperature are for an auxiliary model: leave them out")
        return check_table(kernel, density, closest, dimension, seed)

    masses = masses_of(kernel, mass, file)
    if masses and (unknown := set(kernel.types) - masses.keys()):
        raise InputError(f"the mass of type {min(unknown)} is missing: give that of each (--mass)")
    weights = masses or dict.fromkeys(kernel.types, 1.0)
    if density is None or not kernel.pair_coupling:
        density, closest, step = None, 0.0, step_of_one_particle(kernel, weights)
    else:
        if closest is None:
            closest = _default_closest(kernel, density, dimension)
        require_fluid(density, closest, dimension)
        rng = np.random.default_rng(seed)
        step = step_at_density(kernel, weights, density, closest, dimension, rng)
    types = kernel.types
    return Stability(
        units=kernel.units,
        friction={kind: kernel.friction(kind) for kind in types},
        memory_time={kind: kernel.memory_time(kind) for kind in types},
        diffusion={}
        if temperature is None
        else {k: kernel.diffusion(temperature, k) for k in types},
        masses=masses,
        max_timestep=step,
        density=density,
        closest=closest,
        cutoff=kernel.cutoff,
    )


def _default_closest(model: AuxiliaryModel, density: float, dimension: int) -> float:
    """The first distance of the tables, or less if a fluid of this density has no room for it."""
    first = min(pair.r[0] if pair.r.size > 1 else 0.0 for pair in model.pair_coupling.values())
    volume_fraction = 0.8 * DENSEST_PACKING[dimension]
    widest = (volume_fraction / density / ball_volume(0.5, dimension)) ** (1 / dimension)
    return float(min(first, widest))
