"""The files of a finished model."""

import contextlib
import hashlib
import json
import logging
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._correlation.file import read_correlations, write_correlations
from .._errors import InputError
from .._fit.results import Model
from .._fit.settings import Settings
from .._io.files import atomic_write, write_text
from .._lammps.instance import scratch_folder
from .._lammps.model_script import SCRIPT, folder_timestep
from .._model.configuration import Configuration
from .._model.forces import Forces, Structure
from .._observables.base import Measurement
from .._report.page import write_report
from .._simulation.runs import Trial
from .._simulation.sampler import EXPORT, stream
from .._simulation.script import input_files, model_script
from .._simulation.system import System
from .folder import write_json
from .job import Job

_WRITTEN = "written.json"  # a digest of each text as it was written, which tells an edit from age

Writers = dict[str, Callable[[Path], None]]


def export(model: Model[Any], job: Job, structure: Structure) -> Model[Any]:
    """Write what is missing, damaged or out of date. Returns the model with any new warnings."""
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

    texts = model_files(
        problem.system,
        structure.potential,
        structure.configurations[0],
        Trial(kind(model.kernel), 0, model.timestep),
        problem.target,
        problem.cautions,
        problem.settings.seed,
    )
    outdated = set[str]() if same_memory else {kind.file}
    if not math.isclose(folder_timestep(folder) or 0, model.timestep):
        outdated.add(SCRIPT)
    earlier = [digest_of(path.read_bytes()) for path in folder.glob(f"iterations/*/{kind.file}")]
    doubts = tuple(_update_texts(folder, texts, outdated, earlier))

    bands = folder / "kernel.err"
    if model.kernel_error is not None and not (same_memory and _ends_with(bands, b"# end")):
        kind(model.kernel_error).write(bands)
    if not (same_memory and _opens(folder / "fresh.npz")):
        write_correlations(model.final.correlations, folder / "fresh.npz")
    if not _opens(folder / "target.npz"):
        write_correlations(model.target, folder / "target.npz")
    current, report = same_memory and same_verdict, folder / "report.html"
    is_whole = _ends_with(report, b"</html>")
    if not (current and is_whole) and (problem.settings.report or report.exists()):
        write_report(model, job.fit, job.source, report)
    if not current:
        write_json(folder / "result.json", _summary(model, problem.system, problem.settings))
    return replace(model, warnings=model.warnings + doubts)


def _ends_with(path: Path, end: bytes) -> bool:
    return path.exists() and end in path.read_bytes()[-1000:]


def _opens(path: Path) -> bool:
    with contextlib.suppress(InputError, OSError):
        read_correlations(path)
        return True
    return False


def model_files(
    system: System,
    forces: Forces,
    start: Configuration,
    trial: Trial,
    target: Measurement,
    cautions: Sequence[str],
    seed: int,
) -> Writers:
    """Those of the memory, pair.table or the force field's files, system.data and in.gld."""
    memory, velocities = trial.memory, system.velocities(start, stream(seed, EXPORT))
    if memory.conserves_momentum:
        velocities -= np.average(velocities, 0, np.array(system.masses)[system.species_of(start)])
    script = model_script(system, forces, start, trial, target, cautions)
    return {
        memory.file: memory.with_atom_types(system).write,
        **input_files(system, forces, start, velocities),
        SCRIPT: partial(write_text, text=script),
    }


def _update_texts(
    folder: Path, texts: Writers, outdated: Collection[str], earlier: Collection[str]
) -> Iterator[str]:
    """Write each file unless the user has edited it, and yield a warning for each doubtful one.

    An edited file that is out of date gets its successor beside it. Older folders have no record of
    what was written. There the `outdated` files count as such, and those with `earlier` digests as
    not edited.
    """
    try:
        written = dict(json.loads((folder / _WRITTEN).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        written = {}
    before, has_changed = dict(written), False
    for name, write in texts.items():
        with scratch_folder() as scratch:
            write(scratch / name)
            new = (scratch / name).read_bytes()
        path, successor = folder / name, folder / f"{name}.new"
        old = path.read_bytes() if path.exists() else b""
        # Whole lines may be missing on purpose.
        is_cut = new.startswith(old) and not old.endswith(b"\n")
        if is_cut or digest_of(old) in (digest_of(new), written.get(name), *earlier):
            if is_cut:
                path.unlink(missing_ok=True)
            _write_if_other(path, old, new)
            has_changed |= old != new
            written[name] = digest_of(new)
            if successor.exists() and digest_of(successor.read_bytes()) == before.get(name):
                successor.unlink()
            continue
        if written[name] != digest_of(new) if name in written else name in outdated:
            _write_if_other(successor, None, new)
            written[name], has_changed = digest_of(new), True
        if successor.exists():
            yield (
                f"{path} is out of date, but is left as it is, since you may have edited it. The "
                f"verdict is for {successor.name}: make your edits there, and rename it to {name}"
            )
        elif new.startswith(old):
            yield f"{path} lacks its last lines: unless that is meant, delete it and repeat the fit"
        elif name in written:
            logging.getLogger("pygld").info(f"{path} has your edits, which pygld verify can judge")
    if written != before and (before or has_changed):
        write_json(folder / _WRITTEN, {"format": 1, "files": written})


def _write_if_other(path: Path, old: bytes | None, new: bytes) -> None:
    if old != new or not path.exists():
        with atomic_write(path) as file:
            file.write(new)


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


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
        "tolerance": settings.tolerance,
        "final": model.final.figures(),
        "warnings": model.warnings,
    }
