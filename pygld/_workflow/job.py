"""From the user's arguments to the target, the system and the fit that the loop works with."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._fit.auxiliary.fit import AuxiliaryFit
from .._fit.auxiliary.target import useful_spacing, with_transport, without_currents
from .._fit.interface import MemoryFit
from .._fit.tabulated.fit import TableFit
from .._io.correlation_file import read_correlations
from .._io.run_record import record
from .._lammps.force_field import load_force_field
from .._model.correlations import Correlations
from .._model.force_field import ForceField
from .._model.mixture import Measured, Mixture, as_mixture, coarsened
from .._model.packing import keeps_momentum
from .._model.runs import Forces
from .._model.settings import Settings
from .._model.species_match import mass_and_density
from .._model.system import System
from .._trajectory.data_file import read_data_file
from .settings import Options, check_options, read_settings
from .target import Target, is_plain_vacf, load_target, require_density


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """All input of a fit, read and checked.

    `forces` are the user's; with `inverts`, the potential comes from g(r) instead. `record` binds
    the run folder to the input. `source` names the target's file, and `warnings` are about it.
    """

    target: Measured
    settings: Settings
    system: System
    forces: Forces
    inverts: bool
    fit: MemoryFit[Any]
    record: dict[str, Any]
    source: str
    warnings: tuple[str, ...]
    report: bool


def prepare(source: Target, options: Options) -> Job:
    """Read and check all input, before any run."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if name and not is_plain_vacf(source):
        source = read_correlations(name)
    needs_auxiliary = isinstance(source, Mixture) or options.get("data") is not None
    memory = options.get("memory") or ("auxiliary" if needs_auxiliary else "table")
    check_options(options, memory)
    warnings: list[str] = []
    target, force_field = _load(source, options, memory == "auxiliary", warnings)
    settings = read_settings(options, memory, target)
    bound_to = record(settings, target, force_field)

    forces = force_field or settings.potential
    inverts = forces is None and any(pair.rdf.any() for pair in as_mixture(target).pairs.values())
    if forces is not None:
        require_density(target)
    cutoff = 0.0 if settings.potential is None else settings.potential.cutoff
    fit: MemoryFit[Any]
    if memory == "table":
        assert isinstance(target, Correlations)
        system = System.like(target, cutoff, target.density, settings.particles)
        fit = TableFit(target, settings, system, interacting=inverts or forces is not None)
    else:
        if force_field is None:
            system = System.tiling(target, cutoff, settings.particles)
        else:
            system = System.of(force_field, target)
        system = replace(system, at_rest=keeps_momentum(target))
        target = _auxiliary_target(target, settings, system)
        fit = AuxiliaryFit(target, settings, system, inverts=inverts)
    return Job(
        target=target,
        settings=settings,
        system=system,
        forces=forces,
        inverts=inverts,
        fit=fit,
        record=bound_to,
        source=name,
        warnings=tuple(warnings),
        report=options.get("report", True),
    )


def _load(
    source: Target, options: Options, auxiliary: bool, warnings: list[str]
) -> tuple[Measured, ForceField | None]:
    """The target and the user's force field, whose data file gives what a plain VACF lacks."""
    data, script = options.get("data"), options.get("force_field")
    mass, units, density = options.get("mass"), options.get("units"), options.get("density")
    force_field, dimension = None, options.get("dimension")
    if data is not None and isinstance(source, Correlations | Mixture):
        force_field = load_force_field(data, script, source.units, source.dimension)
    elif data is not None:
        units = units or read_data_file(Path(data)).units or "lj"
        force_field = load_force_field(data, script, units, dimension or 3)
        own_mass, own_density = mass_and_density(force_field)
        mass, density = mass or own_mass, density or own_density
    target = load_target(
        source,
        mass,
        units,
        options.get("dt"),
        temperature=options.get("temperature"),
        timestep=options.get("timestep"),
        density=density,
        dimension=dimension,
        auxiliary=auxiliary,
        warn=warnings.append,
    )
    return target, force_field


def _auxiliary_target(target: Measured, settings: Settings, system: System) -> Measured:
    if settings.dt is None and (every := useful_spacing(as_mixture(target))) > 1:
        target = coarsened(target, every)
    if system.copies is None:  # the MD's wave vectors do not exist in the model's box
        target = without_currents(target)
    return with_transport(target)
