"""`build`: a fitted model in a system of another size and concentration."""

import contextlib
import json
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._correlation.views import measurement_of
from .._errors import InputError, PygldWarning
from .._fit.interface import OWN_BOX_ONLY
from .._fit.results import Model
from .._io.files import StrPath, require_writable
from .._lammps.force_field import DATA
from .._lammps.model_script import SCRIPT, ModelScript, read_model_script
from .._model.forces import ForceField
from .._model.mobility import excess_caution, mobility_excess
from .._model.numbers import require_count, require_positive
from .._model.units import unit_system
from .._observables.molecular import relaxation_span
from .._observables.rdf import RDF
from .._observables.regime import knows_density
from .._parallel import Replicas
from .._simulation.preparation import Prepared
from .._simulation.runs import Trial
from .._simulation.sampler import STRUCTURE, stream
from .._simulation.script import TABLE, setup
from .._trajectory.data_file import read_data_file
from .export import digest_of, model_files
from .folder import RunFolder, write_json
from .kinds import load_memory
from .simulate import ModelRun, script_forces

_RECORD = "build.json"
_BY_ID = re.compile(
    rb"(?m)^[ \t]*(set\s+(atom|mol)\s+(?!\*\s)|group\s+\S+\s+(id|molecule)\b"
    rb"|variable\s+\S+\s+(atomfile|atom\s[^#\n]*\b(id|mol))\b)"
)
_SAME = 0.02  # relative: a density that differs by less is the MD's
_TESTED = 3.2  # times the MD's concentration


def build(
    model: Model[Any] | StrPath,
    output: StrPath,
    *,
    particles: int | None = None,
    density: float | None = None,
    probe: bool | str | int = False,
    seed: int = 1,
    comm: Any = None,
) -> Path:
    """Write an equilibrated system of any size and concentration for a model, with its in.gld.

    It has the MD's composition, the memory and the forces that the model's folder holds now, and
    the temperature and the time step of its in.gld. The step is shortened if crowding needs it.
    Under MPI, all ranks call it and share the runs.

    Parameters
    ----------
    model : Model or path
        A finished fit, or its folder.
    output : path
        The new folder. An earlier build there is replaced, unless it has been edited.
    particles : int, optional
        Of all species. Beads are rounded to whole molecules. The default is the number in the
        model's folder.
    density : float, optional
        Particles per volume, in the model's units. The default is the MD's.
    probe : bool, str or int, optional
        Give one particle, of the first species or of the one named, an atom type of its own. That
        type comes last, and has the mass, the potential and the memory of the species.
    seed : int, optional
        Of all random numbers.
    comm : mpi4py communicator, optional
        The default is all ranks.

    Returns
    -------
    Path
        The new folder.

    Raises
    ------
    InputError
        If a table is not positive at that density, or the box is too small for the cutoffs.

    Warns
    -----
    PygldWarning
        If the model is not known to hold there.

    Examples
    --------
    >>> t = np.linspace(0, 6, 61)
    >>> vacf = np.exp(-2 * t) * (np.cos(t) + 2 * np.sin(t))
    >>> model = pygld.reconstruct((t, vacf), "small", mass=1.0, steps=300, report=False)
    >>> folder = pygld.build(model, "large", particles=2000)
    >>> sorted(path.name for path in folder.iterdir())
    ['build.json', 'in.gld', 'kernel.gld', 'system.data']
    """
    require_count("particles", particles, 2)
    require_count("seed", seed, 0)
    if density is not None:
        require_positive("density", density)
    source, folder = Path(model.folder if isinstance(model, Model) else model), Path(output)
    ranks = Replicas(comm)
    ranks = Replicas(ranks.comm, ranks.size)
    job = ranks.on_root(lambda: _Build(source, folder, particles, density, probe, seed))
    ranks.notice(job.conditions())
    if ranks.is_root:
        for text in job.cautions:
            warnings.warn(text, PygldWarning, stacklevel=2)
    state, timestep, settled = ranks.on_replicas(lambda _, group: job.equilibrate(group))[0]
    if not settled and ranks.is_root:
        warnings.warn(
            "the potential energy is still drifting, so the system may be freezing or separating "
            "at this density: run in.gld until it has settled, and look at the result",
            PygldWarning,
            stacklevel=2,
        )
    ranks.on_root(lambda: job.write(state, timestep))
    ranks.notice(f"wrote {folder}, with the time step {timestep:g}: run lmp -in {SCRIPT} there")
    return folder


class _Build:
    """Checks all that it can before any run."""

    def __init__(
        self,
        source: Path,
        folder: Path,
        particles: int | None,
        density: float | None,
        probe: bool | str | int,
        seed: int,
    ) -> None:
        self._folder, self._seed, self._script = folder, seed, read_model_script(source)
        target = measurement_of(RunFolder(source).read_target())
        memory, forces = load_memory(self._script.memory), script_forces(self._script, target)
        if isinstance(forces, ForceField):
            _require_no_ids(source, forces)
        self._fit = fit = ModelRun.of(memory, target, forces, None)
        reach = max(memory.cutoff, forces.cutoff if forces else 0.0)
        self._fitted = replace(fit.system, longest_distance=reach)
        if particles is None:  # at a higher density, the cutoffs need more
            crowding = max((density or 0) / fit.system.density, 1)
            particles = math.ceil(read_data_file(source / DATA).ids.size * crowding)
        state = Prepared.like(
            self._fitted, forces, particles, density or fit.system.density, stream(seed, STRUCTURE)
        )
        at_rest = self._script.at_rest or memory.conserves_momentum
        kT = self._script.temperature * unit_system(target.units).boltz
        moving = 1 - at_rest / state.system.particles
        self._state = replace(state, system=replace(state.system, at_rest=at_rest, kT=kT * moving))
        self._ratio = state.system.density / fit.system.density
        self._probe = None if probe is False else self._probe_species(probe)
        self._trial = Trial(fit.memory, 0, self._script.timestep)
        files = forces.files if isinstance(forces, ForceField) else [TABLE]
        _require_free(folder, [SCRIPT, DATA, memory.file, *files])
        if self._ratio > 1 + _SAME:
            rdf = target[RDF]
            reached = rdf.r[rdf.values.max(axis=(0, 1)) > 0.5] if rdf.r.size > 1 else rdf.r[:0]
            memory.require_positive(
                state.system.density, target.dimension, float(reached[0]) if reached.size else 0.0
            )
        self.cautions = list(self._cautions())

    def conditions(self) -> str:
        """How far they are from the fit's."""
        system, target = self._state.system, self._fit.target
        edges = np.linalg.norm(system.cell, axis=1)
        text = f"{system.particles} particles in a box of {' x '.join(f'{x:.4g}' for x in edges)}"
        if target.box is not None:
            size = abs(np.linalg.det(system.cell) / np.linalg.det(target.box)) ** (1 / edges.size)
            text += f", {size:.3g} times as long as the MD's"
        text += f". The density is {system.density:.4g}"
        return text + f", {self._ratio:.3g} times the MD's" * knows_density(target)

    def equilibrate(self, comm: Any) -> tuple[Prepared, float, bool] | None:
        target, rng = self._fit.target, stream(self._seed, STRUCTURE, 1)
        duration = 3 * relaxation_span(target)
        state, settled = self._state.equilibrated(self._trial.timestep, duration, comm, rng)
        timestep = state.tested_step(self._trial, target, self._fitted, comm, rng)
        return None if comm.rank else (state, timestep, settled)

    def write(self, state: Prepared, timestep: float) -> None:
        notes = [self.conditions(), *self.cautions]
        if self._probe is not None:
            state = state.with_probe(self._probe)
            notes.append(f"the probe has the atom type {max(state.system.species_of_type)}")
        trial, target = replace(self._trial, timestep=timestep), self._fit.target
        files = model_files(
            state.system, state.forces, state.start, trial, target, notes, self._seed
        )
        self._folder.mkdir(parents=True, exist_ok=True)
        record = {"format": 1, "particles": state.system.particles, "density": state.system.density}
        digests = _recorded(self._folder)
        for name, write in files.items():
            write(self._folder / name)
            digests[name] = digest_of((self._folder / name).read_bytes())
            write_json(self._folder / _RECORD, record | {"files": digests})

    def _probe_species(self, probe: bool | str | int) -> int:
        names = self._fit.target.species
        if isinstance(self._fit.forces, ForceField):
            raise InputError(
                "the atom types of a force field are kept as they are: leave out --probe, and tag "
                f"the probe in {SCRIPT}, as by 'group probe id 1' or 'group probe molecule 1'"
            )
        if probe is not True and str(probe) not in names:
            raise InputError(
                f"the probe must be one of the species {', '.join(names)}, not {probe}"
            )
        return 0 if probe is True else names.index(str(probe))

    def _cautions(self) -> Iterator[str]:
        fit, ratio = self._fit, self._ratio
        is_other = abs(ratio - 1) > _SAME and knows_density(fit.target)
        if fit.regime.whole_fluid:
            if is_other:
                yield (
                    f"the density is {ratio:.3g} times the MD's, but the potential and the memory "
                    "of a whole fluid hold for its own: fit to MD at this density"
                )
            if not fit.memory.conserves_momentum:
                yield OWN_BOX_ONLY
        elif is_other:
            excess = mobility_excess(fit.memory.pair_frictions().values())
            yield from (text[0].lower() + text[1:-1] for text in excess_caution(excess))
            if ratio > _TESTED:
                yield (
                    f"the concentration is {ratio:.3g} times the MD's, and models have been tested "
                    "up to 3 times: check this one against a short MD there, with pygld verify"
                )
        written = setup(self._state.system, self._state.forces, self._state.start, self._trial)
        if lost := [line for line in _own_commands(self._script) if line not in written]:
            yield f"the model's {SCRIPT} has your commands, which are left out: {'; '.join(lost)}"


def _require_no_ids(source: Path, forces: ForceField) -> None:
    for name, content in forces.files.items():
        if found := _BY_ID.search(content):
            number = content.count(b"\n", 0, found.start()) + 1
            raise InputError(
                f"{source / name}, line {number}: it names atoms by their IDs, which a new system "
                "does not keep: name them by type"
            )


def _own_commands(script: ModelScript) -> list[str]:
    commands = (
        " ".join(line.partition("#")[0].split()) for line in (*script.forces, *script.fixes)
    )
    return [line for line in commands if not line.startswith("variable")]


def _recorded(folder: Path) -> dict[str, str]:
    """The digests of the files that an earlier build has written."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads((folder / _RECORD).read_bytes())["files"])
    return {}


def _require_free(folder: Path, names: list[str]) -> None:
    require_writable(folder)
    recorded = _recorded(folder)
    for path in (folder / name for name in names):
        if path.exists() and digest_of(path.read_bytes()) != recorded.get(path.name):
            raise InputError(
                f"{path} is not as pygld build wrote it, and is left as it is: name another "
                "folder (-o)"
            )
