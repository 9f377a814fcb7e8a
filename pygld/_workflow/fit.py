"""From trajectories to a model in one call."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from .._correlation.correlate import correlate
from .._errors import InputError
from .._io.files import StrPath
from .._io.run_folder import RunFolder
from .._model.mixture import Measured
from .._model.results import Iteration, Model
from .._parallel import Replicas
from .._trajectory.data_file import read_data_file
from .._trajectory.masses import UNKNOWN_MASS
from .._trajectory.species import BY_KIND
from .fingerprint import fingerprint
from .loop import Reconstruction
from .settings import Options, check_options

_MEASURING = inspect.signature(correlate).parameters.keys() - {
    "trajectories",
    "output",
    "comm",
    "_model_step",
}


def fit(
    trajectories: Any,
    output: StrPath,
    *,
    callback: Callable[[Iteration[Any]], object] | None = None,
    **options: Any,
) -> Model[Any]:
    """Measure MD trajectories, and fit a coarse-grained model with memory to them.

    The memory time, the bins, the modes, the time step and the lengths of the runs are chosen from
    the data. The same call resumes an interrupted fit, without reading its files again. Under MPI,
    all ranks call it and get the same result.

    Parameters
    ----------
    trajectories : path, Universe, AtomGroup, or a list of these
        The MD runs, with positions and velocities, as for `correlate`.
    output : path
        A new or empty folder. It gets ``memory.aux``, the potential, ``in.gld`` and the report.
    callback : callable, optional
        Called on every rank with each new `Iteration`, once that is saved.
    **options
        The keywords of `correlate` and of `reconstruct`; one that both have is that of
        `correlate`. Here `memory` is "auxiliary" by default, and particles are told apart by atom
        type, or with ``by="molecule"`` by residue name or composition.

    Returns
    -------
    Model
        With `converged` false, and a warning, if a fresh run misses the MD.

    Examples
    --------
    >>> import pygld
    >>> model = pygld.fit("md.trr", "model", topology="md.tpr", by="molecule")  # doctest: +SKIP
    >>> print(*model.comparison, sep="\\n")  # doctest: +SKIP
    """
    if unknown := options.keys() - _MEASURING - Options.__annotations__.keys():
        raise TypeError(f"unknown option {', '.join(sorted(unknown))}")
    measuring = {name: options.pop(name) for name in _MEASURING & options.keys()}
    measuring["species"] = measuring.get("species") or BY_KIND
    measuring["_model_step"] = options.get("dt")
    options["memory"] = options.get("memory") or "auxiliary"
    fitting = cast(Options, options)
    check_options(fitting, options["memory"])

    replicas = Replicas(options.get("comm"), options.get("ranks_per_replica", 1))
    folder = RunFolder(output)
    origin = replicas.on_root(lambda: fingerprint(trajectories, measuring))
    target = replicas.on_root(lambda: folder.load_measurement(origin))
    if target is None:
        target = _measure(trajectories, measuring, options.get("data"), replicas)
    loop = Reconstruction(target, output, **fitting)
    loop._job = replace(loop._job, source="the trajectories, whose correlations are in target.npz")
    replicas.on_root(lambda: folder.save_measurement(origin, target))
    return loop._complete(callback)


def _measure(
    trajectories: Any, options: dict[str, Any], data: StrPath | None, replicas: Replicas
) -> Measured:
    """The user's `data` file supplies the units, and the masses of a dump that has none."""
    measure = partial(correlate, trajectories, comm=replicas.comm, **options)
    if data is None:
        return measure()
    beads = replicas.on_root(lambda: read_data_file(Path(data)))
    measure = partial(measure, units=options.get("units") or beads.units)
    try:
        return measure()
    except InputError as error:
        same_types = options.get("by", "atom") == "atom" and options.get("mass") is None
        if UNKNOWN_MASS not in str(error) or not same_types:
            raise
        if beads.types is None or beads.masses is None:
            raise
    return measure(mass=dict(zip(beads.types.tolist(), beads.masses.tolist(), strict=True)))
