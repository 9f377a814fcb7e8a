"""What to know about a memory model before it runs at another density."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._auxiliary.model import AuxiliaryModel
from .._auxiliary.stability import Stability
from .._errors import InputError
from .._io.files import StrPath
from .._model.mobility import mobility_excess
from .._model.numbers import require_count, require_positive
from .._model.packing import DENSEST_PACKING
from .._simulation.runs import CheckRequest
from .._table.kernel import Kernel
from .._table.positivity import Positivity
from .kinds import load_memory, memory_path


def check_kernel(
    kernel: Kernel | AuxiliaryModel | StrPath,
    *,
    density: float | None = None,
    closest: float | None = None,
    dimension: int = 3,
    seed: int = 1,
    mass: float | Mapping[Any, float] | None = None,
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
    memory = load_memory(kernel)
    if dimension not in DENSEST_PACKING:
        raise InputError(f"dimension must be 2 or 3, not {dimension}")
    if density is not None:
        require_positive("density", density)
    if closest is not None and not 0 <= closest < math.inf:
        raise InputError(f"closest must be a distance of 0 or more, not {closest}")
    require_count("seed", seed, 0)
    request = CheckRequest(
        file=memory_path(kernel) if isinstance(kernel, str | os.PathLike) else None,
        density=density,
        closest=closest,
        dimension=dimension,
        seed=seed,
        mass=mass,
        temperature=temperature,
    )
    excess = mobility_excess(memory.pair_frictions().values())
    found: Positivity | Stability = replace(memory.check(request), mobility_excess=excess)
    return found
