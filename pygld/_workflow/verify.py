"""`verify`: a model's folder against its own MD or another, and the verdict that it prints."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, cast

from .._correlation.correlate import MEASURE_OPTIONS, MeasureOptions
from .._correlation.file import read_correlations
from .._correlation.views import Measured, Mixture, measurement_of, view_of
from .._errors import InputError, PygldWarning
from .._fit.results import Model
from .._fit.settings import TOLERANCE
from .._fit.verdict import with_advice
from .._io.files import StrPath
from .._lammps.model_script import ModelScript, folder_force_field, read_model_script
from .._model.comparison import Comparison, cells, overall_verdict
from .._model.numbers import require_count, require_positive
from .._parallel import Replicas
from .._simulation.sampler import VERIFY, Sampler
from .._trajectory.particles import BY_KIND
from .fit import measure_for_model
from .folder import RunFolder
from .folder_run import FolderRun
from .simulate import not_positive
from .target import is_archive

_HEADINGS = ("", "MD", "model", "difference", "accuracy", "verdict")


@dataclass(frozen=True, eq=False, kw_only=True)
class Verification:
    """What `verify` found. Printing it gives the verdict's table, and the advice.

    Attributes
    ----------
    comparison : tuple of Comparison
        The MD against the run, one row a quantity.
    target, correlations : Correlations or Mixture
        What was measured in the MD and in the run, on the same grids.
    steps : int
        The length of the run, summed over the replicas.
    timestep : float
        That of the run.
    """

    comparison: tuple[Comparison, ...] = field(repr=False)
    target: Measured = field(repr=False)
    correlations: Measured = field(repr=False)
    steps: int
    timestep: float

    @property
    def verdict(self) -> str:
        """The worst of the binding rows: "met", "inconclusive" or "missed"."""
        return overall_verdict(self.comparison)

    @property
    def converged(self) -> bool:
        """Whether no binding row is missed."""
        return self.verdict != "missed"

    @property
    def exit_status(self) -> int:
        """That of the command: 0 for met, 1 for missed, and 3 for inconclusive."""
        return {"met": 0, "missed": 1, "inconclusive": 3}[self.verdict]

    def __str__(self) -> str:
        table = [_HEADINGS]
        table += [
            (row.name, *cells(row), row.verdict + " (does not bind)" * (not row.binding))
            for row in self.comparison
        ]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        lines += ["", f"verdict: {self.verdict}, after {self.steps} steps of {self.timestep:g}"]
        for verdict in ("missed", "inconclusive"):
            rows = [
                row
                for row in self.comparison
                if row.verdict == verdict and (row.binding or not row.met)
            ]
            lines += [f"{verdict}: {with_advice(rows)}"] * bool(rows)
        return "\n".join(lines)


def verify(
    model: Model[Any] | StrPath,
    md: Any = None,
    *,
    steps: int | None = None,
    particles: int | None = None,
    seed: int = 1,
    tolerance: float = TOLERANCE,
    ranks_per_replica: int = 1,
    comm: Any = None,
    **options: Any,
) -> Verification:
    """Run the model that is in a folder now, and judge it against MD. No file is changed.

    The run has the folder's memory and forces, and the time step and the fixes of its in.gld, with
    all edits. Under MPI, all ranks call it and get the same result.

    Parameters
    ----------
    model : Model or path
        A finished fit of either memory model, or its folder.
    md : Correlations, Mixture, path, Universe, AtomGroup or list, optional
        Other MD, as a correlation file or as trajectories. The run then has its density and its
        temperature. The default is the folder's target, with the temperature of in.gld.
    steps : int, optional
        Time steps of all replicas together. By default the run is long enough for D, and up to
        four times as long if its noise leaves the verdict open.
    particles : int, optional
        As for `simulate`.
    seed : int, optional
        Of all random numbers. No seed repeats a run of the fit.
    tolerance : float, optional
        As for `reconstruct`: it widens the rows of the VACF and the cross-correlation.
    ranks_per_replica, comm
        As for `simulate`.
    **options
        The keywords of `correlate`, for trajectories. Those that `fit` was given are the defaults,
        but for `topology`, `timestep` and `temperature`.

    Returns
    -------
    Verification

    Examples
    --------
    >>> t = np.linspace(0, 6, 61)
    >>> vacf = np.exp(-2 * t) * (np.cos(t) + 2 * np.sin(t))
    >>> model = pygld.reconstruct((t, vacf), "free", mass=1.0, steps=300, report=False)
    >>> pygld.verify("free").verdict
    'met'
    >>> ks = model.kernel.ks
    >>> pygld.write_kernel(pygld.Kernel(units="lj", dt=0.1, ks=1.5 * ks), "free/kernel.gld")
    >>> [row.quantity for row in pygld.verify("free").comparison if not row.met]
    ['D', 'VACF']
    """
    if unknown := options.keys() - MEASURE_OPTIONS:
        raise TypeError(f"unknown option {', '.join(sorted(unknown))}")
    for name, value, least in (("steps", steps, 1), ("particles", particles, 2), ("seed", seed, 0)):
        require_count(name, value, least)
    require_positive("tolerance", tolerance)
    folder = RunFolder(model.folder if isinstance(model, Model) else model)
    replicas = Replicas(comm, ranks_per_replica)
    script = replicas.on_root(lambda: read_model_script(folder.path))
    own = replicas.on_root(folder.read_target)
    other = _other_md(md, options, folder, script, own, replicas)
    test = replicas.on_root(
        lambda: FolderRun(folder.path, script, own, other, particles, steps, tolerance)
    )
    sampler = Sampler(replicas, test.system, test.target, seed)
    run = sampler.run_until(test.trial, sampler.structure(test.forces), VERIFY, 0, test.long_enough)
    if run.indefinite_steps and replicas.is_root:
        warnings.warn(not_positive(run, test.system), PygldWarning, stacklevel=2)
    return Verification(
        comparison=replicas.on_root(lambda: test.judge(run)),
        target=view_of(test.target),
        correlations=view_of(run.measured),
        steps=run.steps,
        timestep=test.trial.timestep,
    )


def _other_md(
    md: Any,
    options: Mapping[str, Any],
    folder: RunFolder,
    script: ModelScript,
    own: Measured,
    replicas: Replicas,
) -> Measured | None:
    """Its correlations, or None for the folder's own target."""
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(md, list | tuple) and len(md) == 1:
        (md,) = md
    is_path = isinstance(md, str | os.PathLike)
    is_file = is_path and replicas.on_root(lambda: Path(md).is_file() and is_archive(md))
    if md is None or is_file or isinstance(md, Measured):
        if unused := sorted(given.keys() - {"progress"}):
            raise InputError(f"{unused[0]} is for trajectories, and none is given: leave it out")
        if not is_file:
            return cast(Measured | None, md)
        is_own = replicas.on_root(lambda: Path(md).resolve() == folder.target.resolve())
        return None if is_own else replicas.on_root(lambda: read_correlations(md))
    stored = replicas.on_root(folder.measuring_options)
    if reused := {name: value for name, value in stored.items() if name not in given}:
        replicas.notice(
            "measuring as the fit did, with " + ", ".join(f"{k} {v}" for k, v in reused.items())
        )
    defaults: dict[str, Any] = {
        "units": own.units,
        "species": BY_KIND if isinstance(own, Mixture) else None,
    }
    has_beads = (given | stored).keys() & {"mapping", "atoms_per_bead"}
    defaults["bond_memory"] = bool(measurement_of(own).molecules and not has_beads)
    measuring = MeasureOptions(**defaults | stored | given)
    forces = partial(folder_force_field, folder.path)
    return measure_for_model(md, measuring, replicas, forces, script.timestep)
