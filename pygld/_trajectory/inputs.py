"""Open what the user names as trajectories, and sort their files into runs."""

import glob
import os
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._errors import InputError, PygldWarning
from . import h5md, hoomd, netcdf, trr
from .beads import Beads, are_beads, as_beads
from .dump import DumpFile
from .dump_records import is_dump
from .extxyz import ExtxyzFile, is_extxyz
from .frames import Source
from .indexed import IndexedFile
from .rank_dumps import join_ranks
from .reader import ReaderFile, open_reader
from .streams import open_bytes, read_block
from .timeline import Timeline


@dataclass(frozen=True)
class Input:
    """A trajectory file, with the user's AtomGroup and beads if it came with them."""

    source: Source
    group: Any = None
    beads: Beads | None = None


def open_inputs(
    trajectories: Any, *, beads: Any = None, by: str = "atom", needs_positions: bool = True
) -> list[Input]:
    """From a path, a pattern with *, a Universe or an AtomGroup, or several of them.

    `beads` and `by` are as for `pygld.correlate`. The beads may also stand for their Universe.
    """
    single = isinstance(trajectories, str | os.PathLike | Mapping) or hasattr(
        trajectories, "universe"
    )
    items = [trajectories] if single or not isinstance(trajectories, Iterable) else [*trajectories]
    if beads is None and by == "atom":
        if isinstance(trajectories, Mapping):
            beads, items = trajectories, []
        elif are_beads(items):
            beads, items = items, []
    mapping = None if beads is None else as_beads(beads)
    if mapping is not None and by != "atom":
        raise InputError("the beads are the particles: leave out by=")
    inputs: list[Input] = []
    for item in items or ([mapping.universe] if mapping else []):
        if hasattr(item, "universe"):
            inputs += _from_group(item)
        elif isinstance(item, str | os.PathLike):
            inputs += [Input(source) for source in _open_all(os.fspath(item))]
        else:
            raise InputError(
                f"a trajectory is a path, a Universe or an AtomGroup, not {type(item).__name__}; "
                "give arrays to pygld.Correlator"
            )
    if not inputs:
        raise InputError("no trajectory was given")
    files = Counter(os.path.realpath(item.source.name) for item in inputs)
    for name, count in files.items():
        if count > 1 and (Path(name).is_file() or Path(name.rpartition(":")[0]).is_file()):
            raise InputError(f"{name} is given twice: each trajectory must be an independent run")
    for item in inputs:
        if isinstance(item.source, IndexedFile):
            item.source.needs_positions = needs_positions
    if mapping is not None:
        atoms = mapping.universe.atoms
        inputs = [Input(i.source, atoms if i.group is None else i.group, mapping) for i in inputs]
    return _with_ranks_joined(inputs)


def _with_ranks_joined(inputs: list[Input]) -> list[Input]:
    joined: dict[Any, Any] = join_ranks(
        [i.source for i in inputs if isinstance(i.source, DumpFile)]
    )
    unique = {joined.get(item.source, item.source): item for item in inputs}
    return [replace(item, source=source) for source, item in unique.items()]


def _open_all(name: str) -> list[Source]:
    """The files that a name or a pattern stands for. FILE:GROUP names a group of an H5MD file."""
    stem, _, group = name.rpartition(":")
    if stem and not Path(name).exists():
        paths = [path for path in _matches(stem) if path.is_file()]
        if paths and all(_start(path).startswith(h5md.MAGIC) for path in paths):
            return [h5md.H5mdFile(path, group) for path in paths]
    if not (paths := _matches(name)):
        raise InputError(f"no file matches {name}")
    return [_open(path) or open_reader(path) for path in paths]


def _matches(name: str) -> list[Path]:
    if "*" not in name or Path(name).exists():
        return [Path(name)]
    pattern = "*".join(map(glob.escape, name.split("*")))
    return [Path(path) for path in sorted(glob.glob(pattern))]  # noqa: PTH207 (may be absolute)


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(8)


def _open(path: Path) -> Source | None:
    """A file in one of the formats that pygld knows by their content."""
    with open_bytes(path) as stream:
        text = read_block(stream, 65_536)
    if re.match(rb"\xff\xfe.\0|\xfe\xff\0|[ -~\t\n]*\r[ -~]", text):
        raise InputError(
            f"{path} is in UTF-16 or has bare CR line ends: save it as plain ASCII or UTF-8 text"
        )
    if is_dump(path):
        return DumpFile(path)
    start = _start(path)
    if start.startswith(trr.MAGIC):
        return trr.TrrFile(path)
    if start.startswith(h5md.MAGIC):
        return h5md.H5mdFile(path)
    if start.startswith(netcdf.MAGIC):
        return netcdf.NetcdfFile(path)
    if start.startswith(hoomd.MAGIC):
        return hoomd.GsdFile(path)
    return ExtxyzFile(path) if is_extxyz(text) else None


def _from_group(item: Any) -> list[Input]:
    if type(item).__name__ == "UpdatingAtomGroup":
        raise InputError("the set of particles must not change: select without updating=True")
    if not hasattr(item.universe, "trajectory"):
        raise InputError("the Universe has no trajectory")
    trajectory, inputs = item.universe.trajectory, []
    for reader in getattr(trajectory, "readers", [trajectory]):
        source = _read_anew(reader, transformed=bool(trajectory.transformations))
        if trajectory.transformations and (source or reader is not trajectory):
            message = f"{reader.filename} is read without the Universe's transformations"
            warnings.warn(message, PygldWarning, stacklevel=2)
        inputs.append(Input(source or ReaderFile(reader), item.atoms))
    return inputs


def _read_anew(reader: Any, *, transformed: bool) -> Source | None:
    """The file of an MDAnalysis reader, unless only that reader gives what the user has set up."""
    name = reader.filename
    if not isinstance(name, str | os.PathLike) or not Path(name).is_file():
        return None
    if type(reader).__name__ == "MemoryReader":
        if is_dump(Path(name)):
            raise InputError(f"{name}: give the Universe without in_memory, or the file itself")
        return None
    source = _open(Path(name))
    # MDAnalysis misreads many dumps in silence, finds no velocities in GSD and XYZ files, and
    # does not follow the ids of H5MD.
    if isinstance(source, DumpFile | hoomd.GsdFile | ExtxyzFile) or (
        isinstance(source, h5md.H5mdFile) and source.has_ids
    ):
        return source
    options = getattr(reader, "_kwargs", {})
    adjusted = options.get("dt") is not None or options.get("sub") is not None
    return None if transformed or adjusted else source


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
