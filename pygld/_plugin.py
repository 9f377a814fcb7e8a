"""Where the LAMMPS plugin is. Every start of `lmp` imports this module: keep it light."""

import contextlib
import ctypes
import os
import sys
from pathlib import Path

from ._errors import InputError

PLUGIN_FILE = "gldplugin.so"
OVERRIDE = "PYGLD_PLUGIN"
_MPI_LIBRARY = "libmpi.so.12"


def _location() -> Path:
    if override := os.environ.get(OVERRIDE):
        path = Path(override).expanduser().absolute()
        return path / PLUGIN_FILE if path.is_dir() else path
    # Imported from a clone, the package has no build of its own: the installed one has.
    packages = [Path(__file__).parent, *(Path(folder, "pygld") for folder in sys.path)]
    candidates = [package.absolute() / "_lib" / PLUGIN_FILE for package in packages]
    return next((path for path in candidates if path.is_file()), candidates[0])


def plugin_path() -> Path:
    """Find the plugin's file, for LAMMPS's ``plugin load``.

    Returns
    -------
    pathlib.Path
        The file that the environment variable ``PYGLD_PLUGIN`` names, or else pygld's own.

    Raises
    ------
    InputError
        If that file does not exist.

    Examples
    --------
    >>> pygld.plugin_path().name
    'gldplugin.so'
    """
    path = _location()
    if not path.is_file():
        cure = (
            f"set {OVERRIDE} to your {PLUGIN_FILE}, or unset it"
            if os.environ.get(OVERRIDE)
            else "install pygld again with pip, which compiles it"
        )
        raise InputError(f"the LAMMPS plugin {path} does not exist: {cure}")
    return path


def plugin_folder() -> str:
    """The entry point of the group `lammps.plugins`, which the wheel's `import lammps` calls.

    It must not raise: `lmp` would not start.
    """
    _load_mpi()
    return str(_location().parent)


def _load_mpi() -> None:
    """Load the MPI library that the wheel's liblammps needs, so that a plain `lammps()` works.

    The wheel adds the library's folder to LD_LIBRARY_PATH, but too late for the running process.
    """
    folders = filter(None, os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep))
    for library in (_MPI_LIBRARY, *(str(Path(folder, _MPI_LIBRARY)) for folder in folders)):
        with contextlib.suppress(OSError):
            ctypes.CDLL(library)
            return
