"""`read_model`: the `Model` that a fit returned, from its folder."""

import json
from dataclasses import replace
from typing import Any

from .._correlation.views import measurement_of, view_of
from .._errors import InputError
from .._fit.interface import MemoryFit
from .._fit.results import Iteration, Model
from .._fit.settings import Settings
from .._io.files import StrPath
from .._lammps.model_script import folder_force_field
from .._model.comparison import Comparison
from .._model.forces import Forces
from .folder import RunFolder
from .job import problem_for
from .kinds import FITS

_SETTINGS = ("momentum", "seed", "parts", "particles", "steps", "tolerance")


def read_model(folder: StrPath) -> Model[Any]:
    """Open the folder of a finished fit, of this release or an earlier one. No file is changed.

    Parameters
    ----------
    folder : path
        The output of `fit`, `reconstruct` or `demo`.

    Returns
    -------
    Model
        As the fit returned it. Later edits of the memory or of in.gld are not in it: `verify`
        judges those.

    Raises
    ------
    InputError
        If the fit is not finished, or a file is damaged.

    Examples
    --------
    >>> t = np.linspace(0, 6, 61)
    >>> vacf = np.exp(-2 * t) * (np.cos(t) + 2 * np.sin(t))
    >>> _ = pygld.reconstruct((t, vacf), "free", mass=1.0, steps=300, report=False)
    >>> model = pygld.read_model("free")
    >>> model.memory, model.converged
    ('table', True)
    """
    place = RunFolder(folder)
    path = place.path / "result.json"
    if not (place.is_fit() and path.is_file()):
        raise InputError(
            f"{folder} holds no finished fit: name the output of pygld fit or reconstruct, or "
            "repeat that command to finish it"
        )
    try:
        result = json.loads(path.read_bytes())
        count, converged, warnings = (
            result[key] for key in ("iterations", "converged", "warnings")
        )
        figures, rows = dict(result["final"]), result.get("comparison")
        figures |= {"comparison": tuple(Comparison(**row) for row in rows)} if rows else {}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged: delete it, and repeat the fit's command") from None
    fit = _fit_of(place, result.get("tolerance"))
    done = [_iteration(place, fit, f"{index:03d}") for index in range(count)]
    final = replace(_iteration(place, fit, f"{count:03d}-fresh"), **figures)
    if (structure := place.load_structure(fit.problem)) is None:
        raise InputError(f"{place.path / 'structure.npz'} is missing: repeat the fit's command")
    bands = place.path / "kernel.err"
    return Model(
        folder=place.path,
        method=fit.method,
        converged=converged,
        kernel=final.kernel,
        kernel_error=fit.memory.read(bands).model if bands.exists() else None,
        potential=structure.pair_potential,
        target=view_of(fit.problem.target),
        iterations=tuple(done),
        final=final,
        rdf_iterations=structure.rdf,
        warnings=tuple(warnings),
        _kernel_of=fit.memory_kernel,
    )


def _fit_of(place: RunFolder, tolerance: float | None) -> MemoryFit[Any]:
    """One that judges runs as the folder's own did."""
    stored = place.settings()
    fit_type = next(
        kind
        for (_, momentum), kind in FITS.items()
        if stored["method"] in kind.methods and momentum == stored.get("momentum", "free")
    )
    given = {name: stored[name] for name in (*_SETTINGS, "dt", "modes") if name in stored}
    given |= {"tolerance": tolerance} if tolerance else {}
    given |= {"method": stored["method"]} if len(fit_type.methods) > 1 else {}
    settings = Settings(memory=fit_type.memory.name, **given)
    target = fit_type.memory.suited(measurement_of(place.read_target()), settings.dt)
    forces: Forces = None
    if stored.get("force_field"):
        forces = folder_force_field(place.path, target.units, target.dimension)
    elif stored.get("potential"):
        forces = place.stored_potential(target)
    return fit_type(problem_for(target, settings, forces))


def _iteration(place: RunFolder, fit: MemoryFit[Any], name: str) -> Iteration[Any]:
    if (saved := place.load_run(name, fit.memory)) is None:
        raise InputError(f"{place.path / 'iterations' / name} is missing: repeat the fit's command")
    return replace(fit.judge(*saved), **place.figures(name))
