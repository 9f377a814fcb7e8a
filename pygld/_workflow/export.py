"""The files of a finished model."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._correlation.file import write_correlations
from .._fit.results import Model
from .._fit.settings import Settings
from .._io.files import write_text
from .._lammps.model_script import SCRIPT
from .._model.forces import Structure
from .._observables.base import Measurement
from .._report.page import write_report
from .._simulation.runs import Trial
from .._simulation.sampler import EXPORT, stream
from .._simulation.script import input_files, model_script
from .._simulation.system import System
from .folder import write_json
from .job import Job


def export(model: Model[Any], job: Job, structure: Structure) -> None:
    """Write what is missing or out of date. A repeated command leaves the user's edits alone."""
    folder, problem, kind = model.folder, job.fit.problem, job.fit.memory
    try:
        stored = json.loads((folder / "result.json").read_bytes())
        same_memory = stored["iterations"] == len(model.iterations)
        # A new tolerance changes the verdict alone.
        same_verdict = stored["converged"] == model.converged and math.isclose(
            stored["final"]["residual"], model.final.residual, rel_tol=1e-4
        )
    except (OSError, ValueError, KeyError, TypeError):
        same_memory = same_verdict = False

    def due(name: str, current: bool = True) -> bool:
        return not (current and (folder / name).exists())

    memory = kind(model.kernel).with_atom_types(problem.system)
    if due(kind.file, same_memory):
        memory.write(folder / kind.file)
    if model.kernel_error is not None and due("kernel.err", same_memory):
        kind(model.kernel_error).write(folder / "kernel.err")
    if due("fresh.npz", same_memory):
        write_correlations(model.final.correlations, folder / "fresh.npz")
    if due("target.npz"):
        write_correlations(model.target, folder / "target.npz")
    trial, seed = Trial(memory, 0, model.timestep), problem.settings.seed
    write_model_files(
        folder, problem.system, structure, trial, problem.target, seed, problem.cautions
    )
    current = same_memory and same_verdict
    wanted = problem.settings.report or (folder / "report.html").exists()
    if due("report.html", current) and wanted:
        write_report(model, job.fit, job.source, folder / "report.html")
    if not current:
        write_json(folder / "result.json", _summary(model, problem.system, problem.settings))


def write_model_files(
    folder: Path,
    system: System,
    structure: Structure,
    trial: Trial,
    target: Measurement,
    seed: int,
    cautions: Sequence[str] = (),
) -> None:
    """Write pair.table or the force field's files, system.data and in.gld.

    A file that exists is left alone, since the user may have edited it.
    """
    forces, start = structure.potential, structure.configurations[0]
    velocities = system.velocities(start, stream(seed, EXPORT))
    if trial.memory.conserves_momentum:
        velocities -= np.average(velocities, 0, np.array(system.masses)[system.species_of(start)])
    files = input_files(system, forces, start, velocities)
    files[SCRIPT] = partial(
        write_text, text=model_script(system, forces, start, trial, target, cautions)
    )
    for name, write in files.items():
        if not (folder / name).exists():
            write(folder / name)


def _summary(model: Model[Any], system: System, settings: Settings) -> dict[str, Any]:
    return {
        "comparison": [asdict(row) for row in model.comparison],
        "converged": model.converged,
        "verdict": model.verdict,
        "memory": model.memory,
        "method": model.method,
        "momentum": settings.momentum,
        "species": {str(kind): system.species[a] for kind, a in system.species_of_type.items()},
        "iterations": len(model.iterations),
        "fit_steps": sum(iteration.steps for iteration in model.iterations),
        "fit_time": sum(it.steps * (it.timestep or model.timestep) for it in model.iterations),
        "particles": system.particles,
        "final": model.final.figures(),
        "warnings": model.warnings,
    }
