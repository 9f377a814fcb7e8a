"""Open what the user names as trajectories, and sort their files into runs."""

import glob
import os
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import InputError, PygldWarning
from .dump import DumpFile
from .dump_records import is_dump
from .frames import Source
from .reader import ReaderFile, open_reader
from .timeline import Timeline


@dataclass(frozen=True)
class Input:
    """A trajectory file, and the user's AtomGroup if it came with one."""

    source: Source
    group: Any = None


def open_inputs(trajectories: Any) -> list[Input]:
    """From a path, a pattern with *, a Universe or an AtomGroup, or several of them."""
    single = isinstance(trajectories, str | os.PathLike) or hasattr(trajectories, "universe")
    inputs: list[Input] = []
    for item in (
        [trajectories] if single or not isinstance(trajectories, Iterable) else trajectories
    ):
        if hasattr(item, "universe"):
            inputs += _from_group(item)
        elif isinstance(item, str | os.PathLike):
            inputs += [Input(_open(path)) for path in _expand(os.fspath(item))]
        else:
            raise InputError(
                f"a trajectory is a path, a Universe or an AtomGroup, not {type(item).__name__}; "
                "give arrays to pygld.Correlator"
            )
    if not inputs:
        raise InputError("no trajectory was given")
    files = Counter(os.path.realpath(item.source.name) for item in inputs)
    for name, count in files.items():
        if count > 1 and Path(name).is_file():
            raise InputError(f"{name} is given twice: each trajectory must be an independent run")
    return inputs


def _expand(name: str) -> list[Path]:
    if "*" not in name or Path(name).exists():
        return [Path(name)]
    pattern = "*".join(map(glob.escape, name.split("*")))
    if not (found := sorted(glob.glob(pattern))):  # noqa: PTH207 (the pattern may be absolute)
        raise InputError(f"no file matches {name}")
    return [Path(path) for path in found]


def _open(path: Path) -> Source:
    return DumpFile(path) if is_dump(path) else open_reader(path)


def _from_group(item: Any) -> list[Input]:
    if type(item).__name__ == "UpdatingAtomGroup":
        raise InputError("the set of particles must not change: select without updating=True")
    if not hasattr(item.universe, "trajectory"):
        raise InputError("the Universe has no trajectory")
    trajectory, inputs = item.universe.trajectory, []
    for reader in getattr(trajectory, "readers", [trajectory]):
        name = reader.filename
        # MDAnalysis misreads many dumps in silence, so they are read anew from their files.
        dump = isinstance(name, str | os.PathLike) and Path(name).is_file() and is_dump(Path(name))
        if dump and type(reader).__name__ == "MemoryReader":
            raise InputError(f"{name}: give the Universe without in_memory, or the file itself")
        if trajectory.transformations and (dump or reader is not trajectory):
            message = f"{name} is read without the Universe's transformations"
            warnings.warn(message, PygldWarning, stacklevel=2)
        inputs.append(Input(DumpFile(Path(name)) if dump else ReaderFile(reader), item.atoms))
    return inputs


def join_runs(inputs: list[Input], timelines: list[Timeline]) -> list[Timeline]:
    """One timeline a run: each file is one, but dumps of a single frame are joined by step."""
    runs = [timeline for timeline in timelines if len(timeline) > 1]
    singles = {}
    for item, timeline in zip(inputs, timelines, strict=True):
        if len(timeline) == 1 and isinstance(item.source, DumpFile):
            singles[item.source.name] = timeline
        elif len(timeline) == 1:
            raise InputError(f"{item.source.name} has one frame: the run is shorter than tmax")
    for item, timeline in zip(inputs, timelines, strict=True):
        # Among files of one frame, the last of a killed run may be unfinished.
        if not len(timeline) and not singles:
            raise InputError(f"{item.source.name} holds no complete frame")
    for names in _series({name: single.pieces[0].step for name, single in singles.items()}):
        pieces = sorted((singles[name].pieces[0] for name in names), key=lambda piece: piece.step)
        if len(pieces) == 1:
            raise InputError(
                f"{pieces[0].where} {pieces[0].step}: a run of one frame is shorter than tmax"
            )
        runs.append(Timeline(DumpFile.time_resolution, pieces))
    return sorted(runs, key=lambda run: min(piece.source for piece in run.pieces))


def _series(steps: dict[str, int]) -> list[list[str]]:
    """Group files by what their names share beside the step, else all, else by their folder."""
    patterns = {
        name: [
            name[: digits.start()] + "*" + name[digits.end() :]
            for digits in re.finditer(r"\d+", name)
            if int(digits[0]) == step
        ]
        for name, step in steps.items()
    }
    votes = Counter(pattern for found in patterns.values() for pattern in found)
    keys: list[list[object]] = [[None] * len(steps), [Path(name).parent for name in steps]]
    if all(patterns.values()):
        keys.insert(0, [max(found, key=votes.__getitem__) for found in patterns.values()])
    for key in keys:
        if len(set(zip(key, steps.values(), strict=True))) == len(steps):
            groups = defaultdict(list)
            for label, name in zip(key, steps, strict=True):
                groups[label].append(name)
            return list(groups.values())
    repeated = Counter(steps.values()).most_common(1)[0][0]
    first, second, *_ = (name for name, step in steps.items() if step == repeated)
    raise InputError(
        f"{first} and {second} both hold step {repeated}: give each run a folder of its own"
    )
