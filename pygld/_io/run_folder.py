"""The run folder. Every file is written atomically, and a JSON file marks each stage as done."""

import contextlib
import fcntl
import json
import os
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._model.auxiliary import AuxiliaryModel
from .._model.force_field import ForceField
from .._model.kernel import Kernel
from .._model.mixture import Measured
from .._model.results import Iteration
from .._model.runs import Forces, Run, Structure, Trial
from .._model.system import System
from .auxiliary_file import read_auxiliary, write_auxiliary
from .correlation_file import read_correlations, write_correlations
from .files import StrPath, write_text
from .kernel_file import read_kernel, write_kernel
from .run_record import FREE_TO_CHANGE
from .structure_file import read_structure, write_structure

FORMAT_VERSION = 1
_MARK = "pygld-reconstruction"
MEMORY_FILES: dict[type, str] = {Kernel: "kernel.gld", AuxiliaryModel: "memory.aux"}
_MEASUREMENT = "measurement.json"
_SCRATCH = ".*.????????.part"  # what a kill leaves of an atomic write
_RUN_NUMBERS = ("steps", "lowest_eigenvalue", "indefinite_steps", "diffusion")


class RunFolder:
    """The folder of a fit, which only rank 0 reads and writes."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).absolute()
        self._lock: int | None = None

    def claim(self, settings: dict[str, Any]) -> bool:
        """Start a new folder, or take up one with the same settings. True if it is taken up."""
        self._is_ours()
        self.path.mkdir(parents=True, exist_ok=True)
        self.lock()
        try:
            return self._claim(settings)
        except BaseException:
            self.release()
            raise

    def _claim(self, settings: dict[str, Any]) -> bool:
        record = self.path / "run.json"
        if found := self._is_ours():
            self._require_same(record, settings)
        for leftover in (*self.path.glob(_SCRATCH), *self.path.glob(f"iterations/*/{_SCRATCH}")):
            leftover.unlink()
        if not found:
            write_json(record, {_MARK: FORMAT_VERSION, "settings": settings})
        return found

    def _is_ours(self) -> bool:
        """True for a run folder, and False for a new or empty one. Any other is refused."""
        if not self.path.exists():
            return False
        if not self.path.is_dir():
            raise InputError(f"{self.path} is a file: the output must be a folder")
        if (self.path / "run.json").exists():
            return True
        if any(not entry.match(".run.json.*.part") for entry in self.path.iterdir()):
            raise self._foreign()
        return False

    def lock(self) -> None:
        """The system frees the lock when this process ends, however it ends."""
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

    def _require_same(self, record: Path, settings: dict[str, Any]) -> None:
        try:
            stored = json.loads(record.read_bytes())
            version, old = stored[_MARK], dict(stored["settings"])
        except (ValueError, KeyError, TypeError):
            raise self._foreign() from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has the format {version}, and this release knows {FORMAT_VERSION}: "
                "update pygld, or give a new folder"
            )
        changes = [
            f"{name} differs"
            if str(value).startswith("sha256:") or str(old.get(name)).startswith("sha256:")
            else f"{name} was {_spoken(old.get(name))} and is now {_spoken(value)}"
            for name, value in settings.items()
            if old.get(name) != value and name not in FREE_TO_CHANGE
        ]
        if changes:
            kept = self.path / "target.npz"
            own = (
                f". Its own target is {kept}"
                if "target differs" in changes and kept.exists()
                else ""
            )
            raise InputError(
                f"{self.path} holds a reconstruction with other settings ({'; '.join(changes)}), "
                f"and is left as it is: repeat its settings to resume it, or give a new folder{own}"
            )

    def save_measurement(self, origin: str | None, target: Measured) -> None:
        """Keep the correlations of the trajectories that have the fingerprint `origin`."""
        if not (self.path / _MEASUREMENT).exists():
            write_correlations(target, self.path / "target.npz")
            write_json(self.path / _MEASUREMENT, {"trajectories": origin})

    def load_measurement(self, origin: str | None) -> Measured | None:
        """What `save_measurement` kept, if it is from the same trajectories.

        A folder that cannot be claimed is refused here, before a long measurement.
        """
        if not self._is_ours():
            return None
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if (
                origin
                and json.loads((self.path / _MEASUREMENT).read_bytes())["trajectories"] == origin
            ):
                return read_correlations(self.path / "target.npz")
        return None

    def save_structure(self, structure: Structure) -> None:
        write_structure(structure, self.path / "structure.npz")

    def load_structure(self, system: System, forces: Forces) -> Structure | None:
        if not (path := self.path / "structure.npz").exists():
            return None
        force_field = forces if isinstance(forces, ForceField) else None
        return read_structure(path, system.units, system.species, force_field)

    def save_run(self, name: str, iteration: Iteration[Any]) -> None:
        place = self.path / "iterations" / name
        place.mkdir(parents=True, exist_ok=True)
        write_memory(iteration.kernel, place)
        write_correlations(iteration.correlations, place / "correlations.npz")
        write_json(place / "done.json", iteration.figures())

    def load_run(self, name: str) -> tuple[int, Trial[Any], Run] | None:
        """The index of the iteration whose memory was run, the trial and its result."""
        place = self.path / "iterations" / name
        if not (place / "done.json").exists():
            return None
        auxiliary = place / MEMORY_FILES[AuxiliaryModel]
        memory = (
            read_auxiliary(auxiliary) if auxiliary.exists() else read_kernel(place / "kernel.gld")
        )
        try:
            figures = json.loads((place / "done.json").read_bytes())
            index, numbers = int(figures["index"]), {key: figures[key] for key in _RUN_NUMBERS}
            timestep = memory.dt if isinstance(memory, Kernel) else float(figures["timestep"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{place / 'done.json'} is damaged: delete it, and its stage will be run again"
            ) from None
        run = Run(correlations=read_correlations(place / "correlations.npz"), **numbers)
        return index, Trial(memory, run.steps, timestep), run


def write_memory(memory: Kernel | AuxiliaryModel, folder: Path) -> None:
    path = folder / MEMORY_FILES[type(memory)]
    if isinstance(memory, Kernel):
        write_kernel(memory, path)
    else:
        write_auxiliary(memory, path)


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def _spoken(value: Any) -> str:
    return "not given" if value is None else str(value)
