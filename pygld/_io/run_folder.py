"""The run folder. Every file is written atomically, and a JSON file marks each stage as done."""

import contextlib
import fcntl
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.configuration import Configuration
from .._model.kernel import Kernel
from .._model.potential import PairPotential
from .._model.results import Iteration
from .._model.runs import Run, Structure, Trial
from .correlation_file import read_correlations, write_correlations
from .files import StrPath, atomic_write, write_text
from .kernel_file import read_kernel, write_kernel

FORMAT_VERSION = 1
_MARK = "pygld-reconstruction"
_SCRATCH = ".*.????????.part"  # what a kill leaves of an atomic write
_RUN_NUMBERS = ("steps", "lowest_eigenvalue", "indefinite_steps", "diffusion")


class RunFolder:
    """Only one rank uses it."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).absolute()
        self._lock: int | None = None

    def claim(self, settings: dict[str, Any]) -> bool:
        """Start a new folder, or take up one with the same settings. True if it is taken up."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file: the output must be a folder")
        self.path.mkdir(parents=True, exist_ok=True)
        self.lock()
        try:
            return self._claim(settings)
        except BaseException:
            self.release()
            raise

    def _claim(self, settings: dict[str, Any]) -> bool:
        record = self.path / "run.json"
        found = record.exists()
        if found:
            self._require_same(record, settings)
        elif any(not entry.match(".run.json.*.part") for entry in self.path.iterdir()):
            raise self._foreign()
        for leftover in (*self.path.glob(_SCRATCH), *self.path.glob(f"iterations/*/{_SCRATCH}")):
            leftover.unlink()
        if not found:
            write_json(record, {_MARK: FORMAT_VERSION, "settings": settings})
        return found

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
            if old.get(name) != value
        ]
        if changes:
            raise InputError(
                f"{self.path} holds a reconstruction with other settings ({'; '.join(changes)}), "
                "and is left as it is: repeat its settings to resume it, or give a new folder"
            )

    def save_structure(self, structure: Structure) -> None:
        potential = structure.potential
        table = [] if potential is None else [potential.r, potential.energy, potential.force]
        with atomic_write(self.path / "structure.npz") as file:
            np.savez(
                file,
                potential=np.array(table),
                positions=np.array([c.positions for c in structure.configurations]),
                box=structure.configurations[0].box,
                rdf=structure.rdf,
                residuals=structure.residuals,
            )

    def load_structure(self, units: str) -> Structure | None:
        path = self.path / "structure.npz"
        if not path.exists():
            return None
        try:
            with np.load(path) as saved:
                columns = dict(zip(("r", "energy", "force"), saved["potential"], strict=False))
                return Structure(
                    PairPotential(units=units, **columns) if columns else None,
                    [Configuration(x, float(saved["box"])) for x in saved["positions"]],
                    saved["rdf"],
                    saved["residuals"],
                )
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise _damaged(path) from None

    def save_run(self, name: str, iteration: Iteration[Kernel]) -> None:
        place = self.path / "iterations" / name
        place.mkdir(parents=True, exist_ok=True)
        write_kernel(iteration.kernel, place / "kernel.gld")
        write_correlations(iteration.correlations, place / "correlations.npz")
        write_json(place / "done.json", iteration.figures())

    def load_run(self, name: str) -> tuple[Trial[Kernel], Run] | None:
        place = self.path / "iterations" / name
        if not (place / "done.json").exists():
            return None
        try:
            figures = json.loads((place / "done.json").read_bytes())
            numbers = {key: figures[key] for key in _RUN_NUMBERS}
        except (ValueError, KeyError, TypeError):
            raise _damaged(place / "done.json") from None
        run = Run(correlations=read_correlations(place / "correlations.npz"), **numbers)
        kernel = read_kernel(place / "kernel.gld")
        return Trial(kernel, run.steps, kernel.dt), run


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def _spoken(value: Any) -> str:
    return "not given" if value is None else str(value)


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged: delete it, and its stage will be run again")
