"""The kinds of memory model, and which of them an option, an object or a file stands for."""

from pathlib import Path
from typing import Any

from .._auxiliary.fit import AuxiliaryFit
from .._conserving.fit import ConservingFit
from .._errors import InputError
from .._fit.interface import MemoryFit
from .._io.files import StrPath
from .._io.text import first_word
from .._simulation.runs import Memory
from .._table.fit import TableFit

# By the options `memory` and `momentum`.
FITS: dict[tuple[str, str], type[MemoryFit[Any]]] = {
    (fit.memory.name, fit.memory.momentum): fit for fit in (AuxiliaryFit, ConservingFit, TableFit)
}
KINDS = tuple(fit.memory for fit in FITS.values())


def default_memory(*, species_or_bonds: bool, force_field: bool, momentum: str) -> str:
    """That of `reconstruct`: the table, wherever it can serve."""
    serves = not (species_or_bonds or force_field) and momentum == TableFit.memory.momentum
    return (TableFit if serves else AuxiliaryFit).memory.name


def memory_path(path: StrPath) -> Path:
    """The file itself, or the memory model in a fit's folder."""
    if not Path(path).is_dir():
        return Path(path)
    for kind in KINDS:
        if (Path(path) / kind.file).exists():
            return Path(path) / kind.file
    names = " and no ".join(dict.fromkeys(kind.file for kind in KINDS))
    raise InputError(f"{path} holds no {names}: name a finished fit, or a file")


def kind_of_file(path: Path) -> type[Memory[Any]]:
    """By the file's signature, or by its suffix if that is damaged. The default is the table."""
    signature = first_word(path)
    found = [kind for kind in KINDS if kind.signature == signature]
    found += [kind for kind in KINDS if Path(kind.file).suffix == path.suffix]
    return found[0] if found else TableFit.memory


def load_memory(source: Any) -> Memory[Any]:
    """A `Kernel` or an `AuxiliaryModel`, its file, or a fit's folder."""
    if not any(kind.holds(source) for kind in KINDS):
        file = memory_path(source)
        source = kind_of_file(file).read(file).model
    return next(kind(source) for kind in KINDS if kind.holds(source))
