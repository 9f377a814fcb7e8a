"""The files of a finished model."""

import json
from dataclasses import fields
from typing import Any

from .._correlation.file import write_correlations
from .._files import write_text
from .._kernel_file import write_kernel
from .._potential.table import write_potential
from . import deck
from .engine import warm_up
from .folder import write_json
from .model import Iteration, Model
from .sampler import EXPORT, Structure, stream
from .system import System


def figures(iteration: Iteration) -> dict[str, Any]:
    """The plain numbers of an iteration."""
    return {field.name: getattr(iteration, field.name) for field in fields(iteration) if field.repr}


def export(
    model: Model, system: System, structure: Structure, seed: int, source: str | None
) -> None:
    """Write what is missing or out of date. A repeated command leaves the user's edits alone.

    `source` names the target in the report. With None, no report is begun.
    """
    folder, result = model.folder, model.folder / "result.json"
    try:
        current = json.loads(result.read_bytes())["iterations"] == len(model.iterations)
    except (OSError, ValueError, KeyError, TypeError):
        current = False

    def due(name: str, changes: bool) -> bool:
        return not (folder / name).exists() or (changes and not current)

    if due("kernel.gld", True):
        write_kernel(model.kernel, folder / "kernel.gld")
    if due("kernel.err", True):
        write_kernel(model.kernel_error, folder / "kernel.err")
    if due("fresh.npz", True):
        write_correlations(model.final.correlations, folder / "fresh.npz")
    if due("target.npz", False):
        write_correlations(model.target, folder / "target.npz")
    if model.potential is not None and due("pair.table", False):
        write_potential(model.potential, folder / "pair.table")
    if due("system.data", False):
        velocities = system.velocities(stream(seed, EXPORT))
        write_text(
            folder / "system.data", deck.data_file(system, structure.configurations[0], velocities)
        )
    if due("in.gld", False):
        steps = warm_up(model.kernel, model.target)
        script = deck.input_script(system, model.kernel, steps, model.potential is not None)
        write_text(folder / "in.gld", script)
    if due("report.html", True) and (source is not None or (folder / "report.html").exists()):
        from .._report.page import write_report  # matplotlib takes a second to load

        write_report(model, source or "", folder / "report.html")
    if not current:
        summary = {
            "method": model.method,
            "converged": model.converged,
            "iterations": len(model.iterations),
            "fit_steps": sum(iteration.steps for iteration in model.iterations),
            "particles": system.particles,
            "final": figures(model.final),
            "warnings": model.warnings,
        }
        write_json(result, summary)
