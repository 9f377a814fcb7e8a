"""A memory model of either kind, told apart by the first words of its file."""

from pathlib import Path

from .._errors import InputError
from .._model.auxiliary import AuxiliaryModel
from .._model.kernel import Kernel
from . import auxiliary_file, kernel_file
from .files import StrPath
from .text import first_word


def memory_path(path: StrPath) -> Path:
    """The file itself, or the memory model in a fit's folder."""
    if not Path(path).is_dir():
        return Path(path)
    for name in ("memory.aux", "kernel.gld"):
        if (Path(path) / name).exists():
            return Path(path) / name
    raise InputError(
        f"{path} holds no memory.aux and no kernel.gld: name a finished fit, or a file"
    )


def holds_auxiliary(path: Path) -> bool:
    """By the file's signature, or by its suffix if that is damaged."""
    signature = first_word(path)
    if signature == kernel_file.SIGNATURE:
        return False
    return signature == auxiliary_file.SIGNATURE or path.suffix == ".aux"


def read_memory(path: StrPath) -> Kernel | AuxiliaryModel:
    """Read a kernel file, an auxiliary model file, or the one in a fit's folder."""
    file = memory_path(path)
    return (auxiliary_file.read_auxiliary if holds_auxiliary(file) else kernel_file.read_kernel)(
        file
    )
