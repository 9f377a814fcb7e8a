"""From the user's arguments to the settings, the target, the system and the fit."""

import logging
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np

from .._correlation.file import read_correlations
from .._correlation.pooling import without_blocks
from .._correlation.views import Measured, Mixture, measurement_of, view_of
from .._errors import InputError
from .._fit.interface import MemoryFit, Problem, digest
from .._fit.settings import Settings
from .._io.files import StrPath
from .._lammps.data_file import DataSections
from .._lammps.force_field import load_force_field
from .._model.forces import ForceField, Forces
from .._model.potential import Potential, by_types
from .._observables.base import Measurement
from .._observables.rdf import RDF
from .._observables.regime import Regime
from .._parallel import Replicas
from .._potential.checks import check_potential
from .._simulation.runs import Memory
from .._simulation.system import SystemRequest, mass_and_density
from .._table.kernel import Kernel
from .kinds import FITS, default_memory
from .target import (
    Curve,
    Target,
    is_plain_vacf,
    load_potential,
    load_target,
    require_density,
    understood,
)

log = logging.getLogger("pygld")

# The fields that enter the digests in run.json.
_CORRELATIONS = (
    "t vacf vacf_err r auto_par auto_par_err cross_par cross_par_err auto_perp auto_perp_err "
    "cross_perp cross_perp_err counts rdf_r rdf mass kT density dimension r_edges rdf_err box "
    "particles"
)
_POTENTIAL = "r energy force"


class Options(TypedDict, total=False):
    """The keyword arguments of `reconstruct`, `Reconstruction` and `demo`."""

    memory: Literal["table", "auxiliary"] | None
    momentum: Literal["free", "conserved"]
    method: Literal["newton", "imrv", "volterra"]
    seed: int
    mass: float | None
    units: str | None
    temperature: float | None
    density: float | None
    timestep: float | None
    dimension: int | None
    dt: float | None
    parts: Literal["both", "parallel", "self"]
    modes: int | None
    self_kernel: Kernel | StrPath | None
    potential: Potential | StrPath | Curve | None
    rdf: StrPath | Curve | None
    data: StrPath | None
    force_field: StrPath | None
    start: Kernel | StrPath | None
    particles: int | None
    steps: int | None
    tolerance: float
    max_iterations: int | None
    alpha: float | None
    t_cor: float | None
    report: bool
    ranks_per_replica: int
    comm: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """All input of a fit, read and checked.

    `record` binds the run folder to the input. `source` names the target, and `warnings` are
    about it. `faults` are the assumptions that its MD breaks.
    """

    fit: MemoryFit[Any]
    record: dict[str, Any]
    source: str
    warnings: tuple[str, ...]
    faults: Sequence[str] = ()


def replicas_for(options: Mapping[str, Any], known: Collection[str] = ()) -> Replicas:
    """The ranks that `options` name. A keyword that is neither an option nor `known` is refused."""
    if unknown := options.keys() - Options.__annotations__.keys() - set(known):
        raise TypeError(f"unknown option {', '.join(sorted(unknown))}")
    return Replicas(options.get("comm"), options.get("ranks_per_replica", 1))


def settings_from(options: Mapping[str, Any], default_memory: str) -> Settings:
    """Refuse what is wrong whatever the target, so that no work is spent before the error."""
    memory = options.get("memory") or default_memory
    given = {each.name: options[each.name] for each in fields(Settings) if each.name in options}
    settings = Settings(**(given | dict[str, Any](memory=memory)))
    for (owner, _), fit in FITS.items():
        if owner != memory and (wrong := settings.given(*fit.options)):
            raise InputError(
                f"{min(wrong)} belongs to the {owner} model: leave it out, or use --memory {owner}"
            )
    if (memory, settings.momentum) not in FITS:
        raise InputError(
            f"the {memory} model cannot conserve momentum: use --memory auxiliary, or leave "
            "--momentum out"
        )
    FITS[memory, settings.momentum].check(settings)
    return settings


def job_for(source: Target, options: Mapping[str, Any]) -> Job:
    """That of `reconstruct`, whose default memory depends on the target."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if name and not is_plain_vacf(source):
        source = read_correlations(name)
    memory = default_memory(
        species_or_bonds=isinstance(source, Mixture)
        or (isinstance(source, Measured) and measurement_of(source).molecules is not None),
        force_field=options.get("data") is not None,
        momentum=options.get("momentum", "free"),
    )
    return prepare(source, settings_from(options, memory), name)


def prepare(source: Target, settings: Settings, name: str) -> Job:
    """Read and check all input, before any run. `name` tells the report where it came from."""
    fit_type, warnings = FITS[settings.memory, settings.momentum], list[str]()
    target, force_field = _load(source, settings, fit_type.memory, warnings)
    potential = load_potential(settings.potential, target)
    if potential is not None:
        is_object = not isinstance(settings.potential, str | os.PathLike)
        check_potential(potential, "the potential" if is_object else str(settings.potential))
    forces = force_field or potential
    if forces is not None:
        require_density(target)
    elif target.molecules is not None and not target[RDF].values.any():
        raise InputError("the potential of bonded beads needs g(r): measure without --rmax 0")
    problem = problem_for(target, settings, forces)
    for line in (understood(problem.target, settings.dt), *problem.regime.reasons):
        log.info(line)
    fit = fit_type(problem)
    return Job(fit=fit, record=_record(fit, target, potential), source=name, warnings=(*warnings,))


def problem_for(target: Measurement, settings: Settings, forces: Forces) -> Problem:
    kind = FITS[settings.memory, settings.momentum].memory
    regime = Regime.of(target, settings.momentum)
    request = SystemRequest(forces, 0.0 if forces is None else forces.cutoff, settings.particles)
    system = kind.system(target, regime, request)
    return Problem(
        target=kind.condensed(target, system, thin=settings.dt is None),
        settings=settings,
        regime=regime,
        system=system,
        forces=forces,
        inverts=forces is None and bool(target[RDF].values.any()),
    )


def _load(
    source: Target, settings: Settings, kind: type[Memory[Any]], warnings: list[str]
) -> tuple[Measurement, ForceField | None]:
    """The target and the user's force field, whose data file gives what a plain VACF lacks."""
    data, script, force_field = settings.data, settings.force_field, None
    if data is not None and isinstance(source, Measured):
        force_field = load_force_field(data, script, source.units, source.dimension)
    elif data is not None:
        units = settings.units or DataSections(Path(data)).units or "lj"
        force_field = load_force_field(data, script, units, settings.dimension or 3)
        mass, density = mass_and_density(force_field)
        settings = replace(
            settings, units=units, mass=settings.mass or mass, density=settings.density or density
        )
    return load_target(source, settings, kind, warnings.append), force_field


def _record(
    fit: MemoryFit[Any], target: Measurement, potential: Potential | None
) -> dict[str, Any]:
    """The settings in run.json. Tables stand as digests of their numbers, not of their files."""
    settings, view = fit.problem.settings, view_of(without_blocks(target))
    pairs = view.pairs.values() if isinstance(view, Mixture) else [view]
    entries = {
        "target": digest(pairs, _CORRELATIONS),
        "method": fit.method,
        "momentum": settings.momentum,
        "seed": settings.seed,
        "parts": settings.parts,
        "potential": digest(by_types(potential).values() if potential else (), _POTENTIAL),
        "particles": settings.particles,
        "steps": settings.steps,
        "tolerance": settings.tolerance,
        "mass": target.masses[0],
        "units": target.units,
        **fit.record(target),
    }
    return {name: np.asarray(value).item() for name, value in entries.items()}
