"""The target of a fit, from whatever form the user has it in."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._correlation.file import read_correlations
from .._correlation.views import Correlations, Measured, Mixture, measurement_of
from .._errors import InputError, PygldWarning
from .._fit.settings import Settings
from .._io.compressed import open_bytes, read_block
from .._io.files import HEAD, StrPath, md_text_kind
from .._io.number_table import is_npy
from .._io.pair_table import is_pair_table, read_potentials
from .._io.radial_file import read_potential_columns
from .._model.numbers import GRID_TOLERANCE, MIN_LAGS, Array
from .._model.potential import Potential, by_types
from .._model.units import unit_system
from .._observables.base import Measurement
from .._observables.pairs import PAIRS
from .._observables.regime import knows_density
from .._observables.transport import diffusion_of
from .._observables.vacf import VACF
from .._simulation.runs import Memory
from .._simulation.script import TABLE
from .plain_vacf import PlainVacf, plain_vacf_target

Target = Measured | PlainVacf
Curve = tuple[ArrayLike, ArrayLike] | Array


def _warn(message: str) -> None:
    warnings.warn(message, PygldWarning, stacklevel=3)


def load_target(
    source: Target, stated: Settings, kind: type[Memory[Any]], warn: Callable[[str], None] = _warn
) -> Measurement:
    """The correlations to fit with this `kind` of memory, on lags that suit the step `stated.dt`.

    The settings say what a plain VACF does not; measured correlations must agree with them.
    """
    if is_plain_vacf(source):
        _refuse_trajectory(source)
        target = plain_vacf_target(cast(PlainVacf, source), stated, kind.noisy_lags, warn)
    else:
        view = source if isinstance(source, Measured) else read_correlations(cast(StrPath, source))
        target = _as_stated(measurement_of(view), stated)
    target = kind.suited(target, stated.dt)
    _require_usable(target)
    return target


def load_potential(
    source: Potential | StrPath | Curve | None, target: Measurement
) -> Potential | None:
    """A potential, its table, a model's folder, or the columns r and U."""
    if source is None:
        return None
    if isinstance(source, str | os.PathLike):
        source = Path(source, TABLE) if Path(source).is_dir() else Path(source)
        if len(target) > 1 or is_pair_table(source):
            return read_potentials(source, target.units, target.species)
    if not isinstance(source, Potential):
        source = read_potential_columns(source, target.units, target.kT)
    if source.units != target.units:
        raise InputError(f"potential is in {source.units} units, and the target in {target.units}")
    if (count := max(by_types(source))[1]) != len(target):
        raise InputError(f"potential is for {count} species, and the target has {len(target)}")
    return source


def is_plain_vacf(source: Target) -> bool:
    """Whether the target is a VACF alone, in a text file or two arrays."""
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, Correlations | Mixture)
    try:
        return not is_archive(source)
    except OSError as error:
        raise InputError(f"cannot read the target {source}: {error.strerror}") from None


def _refuse_trajectory(source: Target) -> None:
    """By its first lines, since a trajectory may not fit into memory."""
    if not (isinstance(source, str | os.PathLike) and Path(source).is_file()) or is_npy(source):
        return
    with open_bytes(Path(source)) as stream:
        head = read_block(stream, HEAD)
    if kind := "a binary file" if b"\0" * 7 in head else md_text_kind(head):
        raise InputError(
            f"{source} is {kind}. A target is a VACF as text, or the .npz file from pygld "
            "correlate: give trajectories to pygld fit"
        )


def is_archive(path: StrPath) -> bool:
    """Whether a file is meant as a correlation file."""
    with Path(path).open("rb") as stream:
        return Path(path).suffix == ".npz" or stream.read(4) == b"PK\x03\x04"


def require_density(target: Measurement) -> None:
    """Refuse to let particles interact at a density that nobody has stated."""
    if not knows_density(target):
        raise InputError(
            "a VACF alone does not tell the density, which a model with a potential or with pair "
            "memory needs: give the number of particles per volume (--density)"
        )


def _as_stated(target: Measurement, stated: Settings) -> Measurement:
    if stated.units not in (None, target.units):
        raise InputError(
            f"units is {stated.units}, but the target is in {target.units}: leave it out"
        )
    if stated.rdf is not None:
        raise InputError("--rdf goes with a plain VACF, and not with measured correlations")
    if stated.timestep is not None:
        raise InputError(
            "timestep is for a text VACF that counts MD steps: leave it out. The model's step is dt"
        )
    if stated.density is not None and not knows_density(target):
        target = replace(target, densities=(stated.density,))
    for name, given, measured, tolerance in (
        *(("mass", stated.mass, mass, 1e-6) for mass in target.masses),
        ("temperature", stated.temperature, target.kT / unit_system(target.units).boltz, 0.05),
        ("density", stated.density, target.density, 0.01),
    ):
        if given is not None and not math.isclose(given, measured, rel_tol=tolerance):
            raise InputError(f"{name} is {given:g}, but the target's is {measured:g}: leave it out")
    return target


def _require_usable(target: Measurement) -> None:
    lags = target.t.size - 1
    if lags < MIN_LAGS:
        raise InputError(
            f"the target has {lags} lags after t = 0, and a fit needs {MIN_LAGS} or more: "
            "use a longer tmax or a smaller dt"
        )
    for name, vacf in zip(target.species, target[VACF].normalised, strict=True):
        _require_decay(target.t, vacf, f" of {name}" * (len(target) > 1))
    edges = target[PAIRS].edges
    if target[PAIRS].r.size and (
        edges is None or np.ptp(np.diff(edges)) > 0.1 * GRID_TOLERANCE * np.diff(edges).mean()
    ):
        raise InputError("the target's distance bins must have one width; r_edges states it")


def _require_decay(t: Array, c: Array, whose: str) -> None:
    if (too_large := np.abs(c[1:]) >= 1).any():
        lag = int(np.argmax(too_large)) + 1
        cure = "check the columns, or use a larger dt if C is noisy or has too few digits"
        if (c[:lag] < 0.5).any():
            cure = "that is noise in its tail, so delete the rows after C has first decayed"
        raise InputError(
            f"|C(t)|{whose} reaches C(0) at t = {t[lag]:g}, which a VACF with friction "
            f"cannot: {cure}"
        )
    if c[1] <= 0:
        raise InputError(
            f"the VACF{whose} changes sign within one step of {t[1]:g}, so its decay is not "
            "resolved: use a smaller dt, or save frames more often"
        )


def understood(target: Measurement, dt: float | None) -> str:
    """The temperature, the time step and D, by which a user sees that the target was read right."""
    system, centres = unit_system(target.units), target.centres
    diffusion = [system.diffusion_text(diffusion_of(centres, a)) for a in range(len(centres))]
    return (
        f"target in {target.units} units: "
        f"temperature {system.temperature_text(target.kT / system.boltz)}, "
        f"time step {system.time_text(dt or target.dt)}, D = {centres.by_species(diffusion)} "
        "from the slope of the mean square displacement"
    )
