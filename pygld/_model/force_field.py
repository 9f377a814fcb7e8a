"""The user's own coarse-grained system and its conservative forces."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

from .configuration import Configuration


@dataclass(frozen=True)
class Command:
    """A LAMMPS command, and the `place` where the user wrote it: a file and a line."""

    text: str
    place: str


@dataclass(frozen=True, eq=False, kw_only=True)
class DataFile:
    """A LAMMPS data file, with what is needed to write it again with other coordinates.

    `head` is its text without the sections Atoms and Velocities, and `bonded` holds the sections
    that must follow them. `atoms` holds each atom's columns before its position. Atoms are in the
    order of their IDs. `masses` and `labels` are by atom type, and `origin` is the box's corner.
    """

    name: str
    atom_style: str
    head: str
    atoms: tuple[str, ...]
    bonded: str
    masses: Mapping[int, float]
    labels: Mapping[int, str]
    origin: tuple[float, ...]
    configuration: Configuration


@dataclass(frozen=True, eq=False, kw_only=True)
class ForceField:
    """A data file and the commands that give its forces, with no tie to the user's folders.

    `preamble` must come before `read_data`, and `commands` after it. `files` holds, by their names
    in a model's folder, the scripts and all files that they name; `script` is the first of them.
    `masses` are by atom type, once all commands have run. `cutoff` is that of the pair style.
    """

    units: str
    data: DataFile
    preamble: tuple[Command, ...]
    commands: tuple[Command, ...]
    script: str
    files: Mapping[str, bytes]
    masses: Mapping[int, float]
    cutoff: float

    def digest(self) -> str:
        """Changes with the atoms, the commands and the files that they read, for run.json."""
        data = self.data
        texts = [data.head.partition("\n")[2], *data.atoms, data.bonded]
        texts += [command.text for command in (*self.preamble, *self.commands)]
        named = {
            word.strip("\"'") for text in texts[-len(self.commands) :] for word in text.split()
        }
        digest = hashlib.sha256("\n".join(texts).encode())
        digest.update(data.configuration.positions.astype("<f8").tobytes())
        for name in sorted(named & self.files.keys()):
            digest.update(self.files[name])
        return "sha256:" + digest.hexdigest()[:16]
