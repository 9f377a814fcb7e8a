"""The files of a finished model."""

import json
from dataclasses import asdict
from typing import Any

from .._io.correlation_file import write_correlations
from .._io.kernel_file import write_kernel
from .._io.run_folder import write_json
from .._model.results import Model
from .._model.runs import Structure, Trial
from .job import Job
from .model_files import write_model_files


def export(model: Model[Any], job: Job, structure: Structure) -> None:
    """Write what is missing or out of date. A repeated command leaves the user's edits alone."""
    system, seed = job.system, job.settings.seed
    folder, result = model.folder, model.folder / "result.json"
    try:
        current = json.loads(result.read_bytes())["iterations"] == len(model.iterations)
    except (OSError, ValueError, KeyError, TypeError):
        current = False

    def due(name: str, changes: bool) -> bool:
        return not (folder / name).exists() or (changes and not current)

    if due("kernel.gld", True):
        write_kernel(model.kernel, folder / "kernel.gld")
    if model.kernel_error is not None and due("kernel.err", True):
        write_kernel(model.kernel_error, folder / "kernel.err")
    if due("fresh.npz", True):
        write_correlations(model.final.correlations, folder / "fresh.npz")
    if due("target.npz", False):
        write_correlations(model.target, folder / "target.npz")
    trial = Trial(model.kernel, 0, model.kernel.dt)
    write_model_files(folder, system, structure, trial, model.target, seed)
    if due("report.html", True) and (job.report or (folder / "report.html").exists()):
        from .._report.page import write_report  # matplotlib takes a second to load

        write_report(model, job.source, folder / "report.html")
    if not current:
        summary = {
            "comparison": [asdict(row) for row in model.comparison],
            "method": model.method,
            "converged": model.converged,
            "iterations": len(model.iterations),
            "fit_steps": sum(iteration.steps for iteration in model.iterations),
            "particles": system.particles,
            "final": model.final.figures(),
            "warnings": model.warnings,
        }
        write_json(result, summary)
