"""From trajectories to a model in one call."""

import hashlib
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cache, partial
from glob import glob
from pathlib import Path
from typing import Any

import numpy as np

from .._correlation.correlate import MEASURE_OPTIONS, MeasureOptions, measure
from .._correlation.views import Measured, view_of
from .._errors import InputError
from .._fit.results import Iteration, Model
from .._io.files import StrPath
from .._lammps.data_file import DataSections
from .._lammps.force_field import load_force_field
from .._model.forces import ForceField
from .._parallel import Communicator, Replicas
from .._trajectory.frames import Atoms
from .._trajectory.particles import BY_KIND
from .folder import RunFolder
from .job import prepare, replicas_for, settings_from
from .loop import Loop

_OF_ONE_RUN = ("topology", "begin", "end", "timestep", "temperature", "beads", "progress")
_ENDS = 1 << 16  # bytes that are read at each end of a file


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
    >>> from lammps import lammps
    >>> with lammps(cmdargs=["-screen", "none", "-log", "none"]) as lmp:
    ...     lmp.commands_string('''
    ...         region box block 0 20 0 20 0 20
    ...         create_box 1 box
    ...         create_atoms 1 random 100 1 NULL
    ...         mass 1 2
    ...         fix bath all gld 1 1 1 1 pprony 2.0 0.3
    ...         timestep 0.05
    ...         run 200
    ...         dump out all custom 2 md.lammpstrj id mass x y z vx vy vz
    ...         run 4000''')
    >>> model = pygld.fit("md.lammpstrj", "model", timestep=0.05, rmax=0, particles=100, steps=2000)
    >>> model.converged, round(model.kernel.friction())
    (True, 2)
    """
    replicas, folder = replicas_for(options, MEASURE_OPTIONS), RunFolder(output)
    measuring = {name: options.pop(name) for name in MEASURE_OPTIONS & options.keys()}
    measuring["species"] = measuring.get("species") or BY_KIND
    settings = settings_from(options, "auxiliary")
    if settings.rdf is not None:
        raise InputError("trajectories have their own g(r): leave rdf out")

    # The model's step enters the fingerprint, as it limits how the frames are thinned.
    origin = replicas.on_root(
        lambda: _fingerprint(trajectories, measuring | {"_model_step": settings.dt})
    )
    target = replicas.on_root(lambda: folder.load_measurement(origin))
    faults: list[str] = []
    if target is not None:
        faults = replicas.on_root(folder.faults)
    else:
        reading, forces = MeasureOptions(**measuring), None
        if (data := settings.data) is not None:
            units = reading.units or replicas.on_root(lambda: DataSections(Path(data)).units)
            reading = replace(reading, units=units)
            forces = partial(load_force_field, data, settings.force_field)
        target = measure_for_model(
            trajectories,
            reading,
            replicas,
            forces,
            settings.dt,
            bonds_if_any=settings.momentum == "conserved",
            earlier_rmax=replicas.on_root(folder.earlier_rmax),
            faults=faults,
        )
    source = "the trajectories, whose correlations are in target.npz"
    loop = Loop(replicas, lambda: replace(prepare(target, settings, source), faults=faults), output)
    replicas.on_root(lambda: folder.save_measurement(origin, target, _reusable(measuring), faults))
    return loop.complete(callback)


def measure_for_model(
    trajectories: Any,
    options: MeasureOptions,
    replicas: Replicas,
    forces: Callable[[str, int], ForceField | None] | None,
    step: float | None,
    **how: Any,
) -> Measured:
    """For a model with the time `step`. `how` are further keywords of `measure`.

    `forces` loads its force field in the MD's units and dimension, which supplies masses and bonds.
    """

    @cache
    def model_atoms(units: str, dimension: int) -> Atoms | None:
        with warnings.catch_warnings(action="ignore"):  # they come when the model is set up
            force_field = forces(units, dimension) if forces else None
        return _atoms_of(force_field) if force_field else None

    return view_of(
        measure(
            trajectories,
            options,
            Communicator(replicas.comm),
            model_atoms=model_atoms,
            model_step=step,
            **how,
        )
    )


def _atoms_of(force_field: ForceField) -> Atoms:
    types, bonds = force_field.data.configuration.atom_types, force_field.data.bonds[:, 1:]
    return Atoms(
        ids=np.arange(types.size),
        types=types.astype(str),
        masses=np.array([force_field.masses[atom_type] for atom_type in types.tolist()]),
        bonds=bonds if bonds.size else None,
    )


def _reusable(measuring: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not at their default, and hold for other MD of the same particles."""
    defaults = asdict(MeasureOptions())
    options = {name: value for name, value in measuring.items() if name not in _OF_ONE_RUN}
    if isinstance(masses := options.get("mass"), Mapping):
        options["mass"] = {str(kind): mass for kind, mass in masses.items()}
    options["mapping"] = MeasureOptions(**measuring).mapping_files or None
    return {name: value for name, value in options.items() if value not in (None, defaults[name])}


def _fingerprint(trajectories: Any, options: Mapping[str, Any]) -> str | None:
    """A digest of the options and of the files' ends. None unless all input is readable files."""
    sources = list(trajectories) if isinstance(trajectories, list | tuple) else [trajectories]
    plain = {name: value for name, value in options.items() if value is not None}
    sources += [plain.pop("topology")] if "topology" in plain else []
    files = plain.pop("mapping", [])
    sources += [files] if isinstance(files, str | os.PathLike) else files
    plain.pop("progress", None)
    if not plain.get("bond_memory"):  # as folders from before this option have it
        plain.pop("bond_memory", None)
    if "beads" in plain or not all(isinstance(source, str | os.PathLike) for source in sources):
        return None
    digest = hashlib.sha256(repr(sorted(plain.items())).encode())
    try:
        for source in map(os.fspath, sources):
            matches = [] if Path(source).exists() else sorted(glob(source))  # noqa: PTH207
            for path in map(Path, matches or [source]):
                with path.open("rb") as stream:
                    size = path.stat().st_size
                    digest.update(b"%d" % size + stream.read(_ENDS))
                    stream.seek(max(size - _ENDS, 0))
                    digest.update(stream.read())
    except OSError:
        return None
    return "sha256:" + digest.hexdigest()[:16]
