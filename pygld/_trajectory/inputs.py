"""Open what the user gives as trajectories: paths, patterns, Universes, atom groups and beads."""

import glob
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, PygldWarning
from .._io.compressed import open_bytes, read_block
from . import h5md, hoomd, netcdf, trr
from .dump import DumpFile, is_dump, join_ranks
from .extxyz import ExtxyzFile, is_extxyz
from .frames import Atoms, Integers
from .mdanalysis import MDAnalysisFile, open_with_mdanalysis
from .particles import masses_differ
from .source import IndexedFile, Source


@dataclass(frozen=True)
class Beads:
    """The coarse-graining map from the atoms of `universe` to the user's beads."""

    universe: Any
    bead_of: Integers  # [atom], the number of its bead from 1, or 0 if it is in none
    names: tuple[str, ...] | None  # [bead], the name of its species

    def assign(self, atoms: Atoms) -> Atoms:
        """The atoms of a trajectory, with the beads in place of their molecules."""
        if len(atoms.group.universe.atoms) != len(self.bead_of):
            raise InputError(
                f"the beads are of a Universe with {len(self.bead_of)} atoms, not "
                f"{len(atoms.group.universe.atoms)}"
            )
        beads = self.bead_of[atoms.group.ix]
        if lacking := np.count_nonzero(self.bead_of) - np.count_nonzero(beads):
            raise InputError(f"the trajectory lacks {lacking} atom(s) of the beads")
        return replace(atoms, molecules=beads, bead_names=self.names, selected=None)


@dataclass(frozen=True)
class Input:
    """A trajectory file, with the user's AtomGroup and beads if it came with them."""

    source: Source
    group: Any = None
    beads: Beads | None = None


def open_inputs(
    trajectories: Any, *, beads: Any = None, by: str = "atom", needs_positions: bool = True
) -> list[Input]:
    """Open a path, a pattern with *, a Universe or an AtomGroup, or several of them.

    `beads` and `by` are as for `pygld.correlate`. Beads that are given as `trajectories` are read
    from the trajectory of their Universe.
    """
    single = isinstance(trajectories, str | os.PathLike | Mapping) or hasattr(
        trajectories, "universe"
    )
    items = [trajectories] if single or not isinstance(trajectories, Iterable) else [*trajectories]
    if beads is None and by == "atom":
        if isinstance(trajectories, Mapping):
            beads, items = trajectories, []
        elif _are_beads(items):
            beads, items = items, []
    mapping = None if beads is None else _as_beads(beads)
    if mapping is not None and by != "atom":
        raise InputError("the beads are the particles: leave out by=")
    inputs: list[Input] = []
    for item in items or ([mapping.universe] if mapping else []):
        if hasattr(item, "universe"):
            inputs += _inputs_of_group(item)
        elif isinstance(item, str | os.PathLike):
            inputs += [Input(source) for source in _open_paths(os.fspath(item))]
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
    """One input in place of the dumps of all MPI ranks of a run."""
    dumps = [item.source for item in inputs if isinstance(item.source, DumpFile)]
    joined: dict[Any, Any] = join_ranks(dumps)
    unique = {joined.get(item.source, item.source): item for item in inputs}
    return [replace(item, source=source) for source, item in unique.items()]


def _open_paths(name: str) -> list[Source]:
    """The files that a name or a pattern stands for. FILE:GROUP names a group of an H5MD file."""
    stem, _, group = name.rpartition(":")
    if stem and not Path(name).exists():
        paths = [path for path in _matching_paths(stem) if path.is_file()]
        if paths and all(_magic(path).startswith(h5md.MAGIC) for path in paths):
            return [h5md.H5mdFile(path, group) for path in paths]
    if not (paths := _matching_paths(name)):
        raise InputError(f"no file matches {name}")
    return [_open_by_content(path) or open_with_mdanalysis(path) for path in paths]


def _matching_paths(name: str) -> list[Path]:
    if "*" not in name or Path(name).exists():
        return [Path(name)]
    pattern = "*".join(map(glob.escape, name.split("*")))
    return [Path(path) for path in sorted(glob.glob(pattern))]  # noqa: PTH207 (may be absolute)


def _magic(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(8)


def _open_by_content(path: Path) -> Source | None:
    """Open a file with the reader that its first bytes call for. None if there is none here."""
    with open_bytes(path) as stream:
        text = read_block(stream, 65_536)
    if re.match(rb"\xff\xfe.\0|\xfe\xff\0|[ -~\t\n]*\r[ -~]", text):
        raise InputError(
            f"{path} is in UTF-16 or has bare CR line ends: save it as plain ASCII or UTF-8 text"
        )
    if is_dump(path):
        return DumpFile(path)
    start = _magic(path)
    netcdf.refuse_newer_container(path, text)
    if start.startswith(trr.MAGIC):
        return trr.TrrFile(path)
    if start.startswith(h5md.MAGIC):
        return h5md.H5mdFile(path)
    if start.startswith(netcdf.MAGIC):
        return netcdf.NetcdfFile(path)
    if start.startswith(hoomd.MAGIC):
        return hoomd.GsdFile(path)
    return ExtxyzFile(path) if is_extxyz(text) else None


def _inputs_of_group(item: Any) -> list[Input]:
    if type(item).__name__ == "UpdatingAtomGroup":
        raise InputError("the set of particles must not change: select without updating=True")
    if not hasattr(item.universe, "trajectory"):
        raise InputError("the Universe has no trajectory")
    trajectory, inputs = item.universe.trajectory, []
    for reader in getattr(trajectory, "readers", [trajectory]):
        source = _reopen(reader, transformed=bool(trajectory.transformations))
        if trajectory.transformations and (source or reader is not trajectory):
            message = f"{reader.filename} is read without the Universe's transformations"
            warnings.warn(message, PygldWarning, stacklevel=2)
        inputs.append(Input(source or MDAnalysisFile(reader), item.atoms))
    return inputs


def _reopen(reader: Any, *, transformed: bool) -> Source | None:
    """Open the file of an MDAnalysis reader with a reader of this package.

    None if the MDAnalysis reader has to serve: for frames in memory, other formats, and the user's
    transformations or options. A file that MDAnalysis would misread is reopened even with these.
    """
    name = reader.filename
    if not isinstance(name, str | os.PathLike) or not Path(name).is_file():
        return None
    if type(reader).__name__ == "MemoryReader":
        if is_dump(Path(name)):
            raise InputError(f"{name}: give the Universe without in_memory, or the file itself")
        return None
    source = _open_by_content(Path(name))
    if isinstance(source, DumpFile | hoomd.GsdFile | ExtxyzFile) or (
        isinstance(source, h5md.H5mdFile) and source.has_ids
    ):
        return source
    options = getattr(reader, "_kwargs", {})
    adjusted = options.get("dt") is not None or options.get("sub") is not None
    return None if transformed or adjusted else source


def _as_beads(beads: Any) -> Beads:
    """From a list of atom groups, or a dict of such lists by the name of their species."""
    names = None
    if isinstance(beads, Mapping):
        by_species = {str(name): _atom_groups(groups) for name, groups in beads.items()}
        for name in by_species:
            if not re.fullmatch(r"[^\s#]+", name):
                raise InputError(f"the name of a species must be one word without #, not {name!r}")
        groups = [group for members in by_species.values() for group in members]
        names = tuple(name for name, members in by_species.items() for _ in members)
    else:
        groups = _atom_groups(beads)
    if not groups:
        raise InputError("beads is empty")
    universe = groups[0].universe
    bead_of = np.zeros(len(universe.atoms), dtype=np.int64)
    for number, group in enumerate(groups, 1):
        if group.universe is not universe:
            raise InputError("all beads must be of one Universe; they then apply to every run")
        if type(group).__name__ == "UpdatingAtomGroup":
            raise InputError("the atoms of a bead must not change: select without updating=True")
        if not len(rows := group.atoms.ix):
            raise InputError(f"bead {number} of {len(groups)} holds no atom")
        if (other := bead_of[rows].max()) > 0:
            raise InputError(
                f"the beads {other} and {number} share an atom, so that their velocities are "
                "not independent: give each atom to one bead"
            )
        bead_of[rows] = number
    return Beads(universe, bead_of, names)


def _atom_groups(groups: Any) -> list[Any]:
    if type(groups).__name__ == "AtomGroup":
        raise InputError(
            "beads takes a list of atom groups, one for each bead, not a single one: "
            "see AtomGroup.split"
        )
    found = list(groups) if isinstance(groups, Iterable) else []
    if not found or not all(hasattr(group, "atoms") for group in found):
        raise InputError("beads must be a list of atom groups, or a dict of such lists by species")
    return found


def _are_beads(items: list[Any]) -> bool:
    """Whether a list that is given in place of trajectories is one of beads.

    Different atom groups of one Universe are beads, unless they could be independent runs side by
    side: the Universe is in memory, the groups are of one size, and all atoms have one mass.
    """
    if len(items) < 2 or not all(type(item).__name__ in ("AtomGroup", "Residue") for item in items):
        return False
    universe, groups = items[0].universe, [item.atoms for item in items]
    if any(group.universe is not universe for group in groups) or groups[0] == groups[1]:
        return False
    name = getattr(getattr(universe, "trajectory", None), "filename", None)
    if (name and Path(str(name)).is_file()) or len({len(group) for group in groups}) > 1:
        return True
    if hasattr(universe.atoms, "masses") and masses_differ(np.ravel([g.masses for g in groups])):
        return True
    warnings.warn(
        f"the {len(groups)} atom groups count as independent runs of single atoms; if each is "
        "one bead, give the Universe, and the groups as beads=",
        PygldWarning,
        stacklevel=2,
    )
    return False
