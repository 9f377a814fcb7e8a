"""Where the LAMMPS plugin is. Every start of `lmp` imports this module: keep it light."""

import os
from pathlib import Path

from ._errors import InputError

PLUGIN_FILE = "gldplugin.so"
OVERRIDE = "PYGLD_PLUGIN"


def _location() -> Path:
    if override := os.environ.get(OVERRIDE):
        path = Path(override).expanduser().absolute()
        return path / PLUGIN_FILE if path.is_dir() else path
    import pygld

    # An editable install has two package folders: the source, and the one that holds the build.
    candidates = [Path(folder) / "_lib" / PLUGIN_FILE for folder in pygld.__path__]
    return next((path for path in candidates if path.is_file()), candidates[0])


def plugin_path() -> Path:
    """The plugin's file, for `plugin load`: the one that PYGLD_PLUGIN names, or pygld's own."""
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
    """The entry point of the group `lammps.plugins`. It must not raise: `lmp` would not start."""
    return str(_location().parent)
