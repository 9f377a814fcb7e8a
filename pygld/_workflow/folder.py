"""The run folder. Every file is written atomically, and a JSON file marks each stage as done."""

import contextlib
import fcntl
import json
import math
import os
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .._correlation.file import read_correlations, write_correlations
from .._correlation.views import Measured, measurement_of
from .._errors import InputError, PygldWarning
from .._fit.interface import Problem
from .._fit.results import Iteration
from .._io.files import StrPath, atomic_write, require_writable, write_text
from .._model.configuration import Configuration
from .._model.forces import ForceField, Structure
from .._model.numbers import Array
from .._model.potential import PairPotential, Potential, by_types, from_tables
from .._observables.base import Measurement
from .._observables.pairs import PAIRS
from .._simulation.bonded import inverted_force_field
from .._simulation.runs import Memory, Run, Trial

FORMAT_VERSION = 1
_MARK = "pygld-reconstruction"
_MEASUREMENT = "measurement.json"
_SCRATCH = ".*.????????.part"  # what a kill leaves of an atomic write
_RUN_NUMBERS = ("steps", "lowest_eigenvalue", "indefinite_steps", "diffusion")
# Format 1 has no `format` entry, and holds one species in a cube. Only bonded beads need format 3.
_STRUCTURE_VERSION = 3
_UNRECORDED = {"momentum": "free"}  # the settings of folders from before there was a choice
_FREE_TO_CHANGE = ("tolerance",)  # it judges runs, and has no part in making them
# By real path, the fit of this process that has claimed a folder last.
_CLAIMED: "WeakValueDictionary[str, RunFolder]" = WeakValueDictionary()


class RunFolder:
    """The folder of a fit, which only rank 0 reads and writes."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).absolute()
        self.target = self.path / "target.npz"
        self._lock: int | None = None
        self._taken_over = False

    def claim(self, settings: dict[str, Any]) -> bool:
        """Start a new folder, or take up one with the same settings. True if it is taken up.

        An earlier fit of this process has to give it up, as when a notebook's cell is run again.
        """
        if self.is_fit():  # before the earlier fit gives it up, and again under the lock
            self._require_same(settings)
        self.path.mkdir(parents=True, exist_ok=True)
        if earlier := _CLAIMED.get(key := os.path.realpath(self.path)):
            earlier.release()
            earlier._taken_over = True
        _CLAIMED[key] = self
        self.lock()
        try:
            return self._claim(settings)
        except BaseException:
            self.release()
            raise

    def _claim(self, settings: dict[str, Any]) -> bool:
        record = self.path / "run.json"
        if found := self.is_fit():
            self._require_same(settings)
        for leftover in (*self.path.glob(_SCRATCH), *self.path.glob(f"iterations/*/{_SCRATCH}")):
            leftover.unlink()
        if not found:
            write_json(record, {_MARK: FORMAT_VERSION, "settings": settings})
        return found

    def is_fit(self) -> bool:
        """True for a run folder, and False for a new or empty one. Any other is refused."""
        if not os.path.lexists(self.path):
            require_writable(self.path)
            return False
        if not self.path.is_dir():
            raise InputError(f"{self.path} is a file: the output must be a folder")
        if (self.path / "run.json").exists():
            self._settings_to_resume()
            return True
        if any(not entry.match(".run.json.*.part") for entry in self.path.iterdir()):
            raise self._foreign()
        return False

    def require_own(self) -> None:
        if self._taken_over:
            raise InputError(f"a newer reconstruction has taken {self.path} over: go on with that")

    def lock(self) -> None:
        """The system frees the lock when this process ends, however it ends."""
        self.require_own()
        if self._lock is not None:
            return
        self._lock = os.open(self.path, os.O_RDONLY)
        with contextlib.suppress(OSError):  # some cluster file systems have no locks
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            except BlockingIOError:
                self.release()
            raise InputError(
                f"another reconstruction is at work in {self.path}: wait, or give a new folder"
            )

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    __del__ = release

    def _foreign(self) -> InputError:
        return InputError(
            f"{self.path} holds files that are not from a pygld reconstruction, and is left as it "
            "is: give a new or empty folder"
        )

    def _settings_to_resume(self) -> dict[str, Any]:
        record = self.path / "run.json"
        try:
            stored = json.loads(record.read_bytes())
            version, settings = stored[_MARK], _UNRECORDED | dict(stored["settings"])
        except (ValueError, KeyError, TypeError):
            if not any((self.path / name).exists() for name in (_MEASUREMENT, "structure.npz")):
                raise self._foreign() from None
            raise InputError(
                f"{record} is damaged, so the folder's settings are unknown: restore it from a "
                "copy, or give a new folder"
            ) from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has the format {version}, and this release knows {FORMAT_VERSION}: "
                "update pygld, or give a new folder"
            )
        return settings

    def _require_same(self, settings: dict[str, Any]) -> None:
        old = self._settings_to_resume()
        changes = [
            f"{name} differs"
            if str(value).startswith("sha256:") or str(old.get(name)).startswith("sha256:")
            else f"{name} was {_spoken(old.get(name))} and is now {_spoken(value)}"
            for name, value in settings.items()
            if old.get(name) != value and name not in _FREE_TO_CHANGE
        ]
        if changes:
            hint = (
                f". Its own target is {self.target}"
                if "target differs" in changes and self.target.exists()
                else ""
            )
            raise InputError(
                f"{self.path} holds a reconstruction with other settings ({'; '.join(changes)}), "
                f"and is left as it is: repeat its settings to resume it, or give a new folder"
                + hint
            )

    def save_measurement(
        self, origin: str | None, target: Measured, options: Mapping[str, Any], faults: list[str]
    ) -> None:
        """Keep the correlations of the trajectories that have the fingerprint `origin`.

        `options` are those of their measurement that would serve other MD of the same system. The
        files of their mapping are copied. `faults` are the assumptions that the MD breaks.
        """
        if self.load_measurement(origin) is None:
            if files := options.get("mapping"):
                names = [f"mapping-{k}{Path(file).suffix}" for k, file in enumerate(files, 1)]
                for name, file in zip(names, files, strict=True):
                    with atomic_write(self.path / name) as copy:
                        copy.write(Path(file).read_bytes())
                options = {**options, "mapping": names}
            write_correlations(target, self.target)
            write_json(
                self.path / _MEASUREMENT,
                {"trajectories": origin, "options": options, "faults": faults},
            )

    def load_measurement(self, origin: str | None) -> Measured | None:
        """What `save_measurement` kept, if it is from the same trajectories.

        A folder that cannot be claimed is refused here, before a long measurement.
        """
        if not self.is_fit():
            return None
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if (
                origin
                and json.loads((self.path / _MEASUREMENT).read_bytes())["trajectories"] == origin
            ):
                return read_correlations(self.target)
        return None

    def faults(self) -> list[str]:
        """Those of `save_measurement`, for a folder that `load_measurement` has read."""
        return list(json.loads((self.path / _MEASUREMENT).read_bytes()).get("faults", ()))

    def earlier_rmax(self) -> float | None:
        """Where the pair correlations of this folder end, so that it keeps its grid."""
        for path in (self.target, *self.path.glob("iterations/000/correlations.npz")):
            with contextlib.suppress(InputError, OSError):
                return measurement_of(read_correlations(path))[PAIRS].cutoff or None
        return None

    def measuring_options(self) -> dict[str, Any]:
        """The `options` of `save_measurement`. A folder need not have any."""
        options = self._stored(_MEASUREMENT, "options")
        if "mapping" in options:
            options["mapping"] = [str(self.path / name) for name in options["mapping"]]
        return options

    def read_target(self) -> Measured:
        if not (self.target.exists() or (self.path / "run.json").exists()):
            raise InputError(f"{self.path} holds no target.npz: name the folder of the fit itself")
        return read_correlations(self.target)

    def settings(self) -> dict[str, Any]:
        """Those that the folder was claimed with, as far as it has them."""
        return self._stored("run.json", "settings")

    def _stored(self, name: str, key: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / name).read_bytes()).get(key, {}))
        except FileNotFoundError:
            return {}
        except (ValueError, TypeError, AttributeError):
            raise InputError(f"{self.path / name} is damaged: restore it, or delete it") from None

    def figures(self, name: str) -> dict[str, Any]:
        """Those that `save_run` has stored."""
        return dict(json.loads((self.path / "iterations" / name / "done.json").read_bytes()))

    def stored_potential(self, target: Measurement) -> Potential | None:
        path = self.path / "structure.npz"
        return (
            read_structure(path, target.units, target.species).pair_potential
            if path.exists()
            else None
        )

    def fitted_memory(self, kind: type[Memory[Any]]) -> Path | None:
        """The file of the memory that the last fresh run had, by species."""
        return max(self.path.glob(f"iterations/*-fresh/{kind.file}"), default=None)

    def save_structure(self, structure: Structure) -> None:
        write_structure(structure, self.path / "structure.npz")

    def load_structure(self, problem: Problem) -> Structure | None:
        if not (path := self.path / "structure.npz").exists():
            return None
        force_field, system = (
            problem.forces if isinstance(problem.forces, ForceField) else None,
            problem.system,
        )
        bonded = partial(inverted_force_field, problem.target, system)
        return read_structure(path, system.units, system.species, force_field, bonded)

    def save_run(self, name: str, memory: Memory[Any], iteration: Iteration[Any]) -> None:
        self.lock()
        place = self.path / "iterations" / name
        place.mkdir(parents=True, exist_ok=True)
        memory.write(place / memory.file)
        write_correlations(iteration.correlations, place / "correlations.npz")
        write_json(place / "done.json", iteration.figures())

    def load_run(self, name: str, kind: type[Memory[Any]]) -> tuple[int, Trial, Run] | None:
        """The index of the iteration whose memory was run, the trial and its result."""
        place = self.path / "iterations" / name
        if not (place / "done.json").exists():
            return None
        cure = f"delete {place / 'done.json'}, and that run is repeated"
        try:
            with warnings.catch_warnings(action="error", category=PygldWarning):
                memory = kind.read(place / kind.file)
            measured = measurement_of(read_correlations(place / "correlations.npz"))
        except (InputError, PygldWarning) as error:
            raise InputError(f"a saved run is damaged, so {cure} ({error})") from None
        try:
            figures = json.loads((place / "done.json").read_bytes())
            index, numbers = int(figures["index"]), {key: figures[key] for key in _RUN_NUMBERS}
            timestep = memory.fixed_step or float(figures["timestep"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{place / 'done.json'} is damaged: delete it, and its stage will be run again"
            ) from None
        run = Run(measured=measured, **numbers)
        return index, Trial(memory, run.steps, timestep), run


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, default=np.generic.item) + "\n")


def _spoken(value: Any) -> str:
    return "not given" if value is None else str(value)


def write_structure(structure: Structure, path: Path) -> None:
    """The user's force field is not stored: the folder is bound to it by its digest."""
    forces, first = structure.potential, structure.configurations[0]
    tables = by_types(structure.pair_potential).values() if structure.pair_potential else ()
    bonded: dict[str, Any] = {}
    if isinstance(forces, ForceField) and forces.bonded_energies is not None:
        bonded["bonded_energies"] = forces.bonded_energies
    columns = [np.array([table.r, table.energy, table.force]) for table in tables]
    with atomic_write(path) as file:
        np.savez(
            file,
            format=_STRUCTURE_VERSION if bonded else 2,
            potential=np.hstack(columns) if columns else np.zeros(0),
            table_sizes=np.array([table.r.size for table in tables], dtype=int),
            positions=np.array([c.positions for c in structure.configurations]),
            types=first.atom_types,
            box=first.box,
            rdf=structure.rdf,
            residuals=structure.residuals,
            timestep=structure.timestep,
            **bonded,
        )


def read_structure(
    path: Path,
    units: str,
    species: Sequence[str] = ("1",),
    force_field: ForceField | None = None,
    with_bonded: Callable[[Potential, Array], ForceField] | None = None,
) -> Structure:
    """`with_bonded` makes the force field of bonded beads from its stored tables."""
    try:
        with np.load(path) as archive:
            saved = dict(archive)
        if (version := int(saved.get("format", 1))) <= _STRUCTURE_VERSION:
            box = saved["box"] if saved["box"].ndim else float(saved["box"])
            potential = _potential(saved, units, species)
            if version > 2 and with_bonded and potential:
                force_field = with_bonded(potential, saved["bonded_energies"])
            return Structure(
                force_field or potential,
                [Configuration(x, box, saved.get("types")) for x in saved["positions"]],
                saved["rdf"],
                saved["residuals"],
                float(saved.get("timestep", math.inf)),
            )
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged: delete it, and its stage will be run again") from None
    raise InputError(
        f"{path} has the format {version}, and this release knows up to {_STRUCTURE_VERSION}: "
        "update pygld"
    )


def _potential(saved: Mapping[str, Any], units: str, species: Sequence[str]) -> Potential | None:
    columns = saved["potential"]
    if not columns.size:
        return None
    ends = np.cumsum(saved.get("table_sizes", [columns.shape[-1]]))
    tables = [
        PairPotential(units=units, r=r, energy=energy, force=force)
        for r, energy, force in np.split(columns, ends[:-1], axis=1)
    ]
    return from_tables(species, tables)
