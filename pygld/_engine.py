"""Start LAMMPS with the plugin loaded."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._errors import InputError
from ._plugin import plugin_path


@contextmanager
def open_lammps(comm: Any = None, log: str = "none") -> Iterator[Any]:
    """A silent `lammps` instance that knows `fix gld/pair`, on `comm` or on this rank alone."""
    from mpi4py import MPI  # isort: skip  (first: it loads the libmpi that liblammps needs)
    from lammps import lammps

    arguments = ["-screen", "none", "-log", log, "-nocite"]
    lmp = lammps(cmdargs=arguments, comm=MPI.COMM_SELF if comm is None else comm)
    try:
        if not lmp.has_style("fix", "gld/pair"):
            lmp.command(f'plugin load "{plugin_path()}"')
        if not lmp.has_style("fix", "gld/pair"):
            raise InputError(f"LAMMPS could not load {plugin_path()}")
        yield lmp
    finally:
        lmp.close()
