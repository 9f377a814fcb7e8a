"""The files of a finished model."""

import json
import math
from dataclasses import asdict
from typing import Any

from .._io.correlation_file import write_correlations
from .._io.kernel_file import write_kernel
from .._io.run_folder import MEMORY_FILES, write_json, write_memory
from .._model.auxiliary import AuxiliaryModel
from .._model.mixture import as_mixture
from .._model.results import Model
from .._model.runs import Structure, Trial
from .job import Job
from .model_files import write_model_files


def export(model: Model[Any], job: Job, structure: Structure) -> None:
    """Write what is missing or out of date. A repeated command leaves the user's edits alone."""
    folder, memory, result = model.folder, model.kernel, model.folder / "result.json"
    try:
        stored = json.loads(result.read_bytes())
        same_memory = stored["iterations"] == len(model.iterations)
        # A new tolerance changes the verdict alone.
        same_verdict = stored["converged"] == model.converged and math.isclose(
            stored["final"]["residual"], model.final.residual, rel_tol=1e-4
        )
    except (OSError, ValueError, KeyError, TypeError):
        same_memory = same_verdict = False

    def due(name: str, current: bool = True) -> bool:
        return not (current and (folder / name).exists())

    if isinstance(memory, AuxiliaryModel):
        memory = job.system.for_lammps(memory)
    if due(MEMORY_FILES[type(memory)], same_memory):
        write_memory(memory, folder)
    if model.kernel_error is not None and due("kernel.err", same_memory):
        write_kernel(model.kernel_error, folder / "kernel.err")
    if due("fresh.npz", same_memory):
        write_correlations(model.final.correlations, folder / "fresh.npz")
    if due("target.npz"):
        write_correlations(model.target, folder / "target.npz")
    trial = Trial(memory, 0, model.timestep)
    write_model_files(folder, job.system, structure, trial, model.target, job.settings.seed)
    current = same_memory and same_verdict
    if due("report.html", current) and (job.report or (folder / "report.html").exists()):
        from .._report.page import write_report  # matplotlib takes a second to load

        write_report(model, job.source, folder / "report.html")
    if not current:
        write_json(result, _summary(model, job))


def _summary(model: Model[Any], job: Job) -> dict[str, Any]:
    species = as_mixture(model.target).species
    return {
        "comparison": [asdict(row) for row in model.comparison],
        "converged": model.converged,
        "memory": model.memory,
        "method": model.method,
        "species": {str(kind): species[i] for kind, i in job.system.species_of_type.items()},
        "iterations": len(model.iterations),
        "fit_steps": sum(iteration.steps for iteration in model.iterations),
        "fit_time": sum(it.steps * (it.timestep or model.timestep) for it in model.iterations),
        "particles": job.system.particles,
        "final": model.final.figures(),
        "warnings": model.warnings,
    }
