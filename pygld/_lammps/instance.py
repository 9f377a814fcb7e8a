"""Start LAMMPS with the plugin loaded."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._plugin import OVERRIDE, plugin_path


@contextmanager
def open_lammps(comm: Any = None, log: str = "none") -> Iterator[Any]:
    """A silent `lammps` instance that knows `fix gld/pair`, on `comm` or on this rank alone."""
    from mpi4py import MPI  # isort: skip  (first: it loads the libmpi that liblammps needs)
    from lammps import lammps

    comm = MPI.COMM_SELF if comm is None else comm
    if not _lammps_shares_mpi():
        if comm.size > 1:
            raise InputError("this LAMMPS is serial: run on one rank, or build it with MPI")
        comm = None
    path = plugin_path()
    lmp = lammps(cmdargs=["-screen", "none", "-log", log, "-nocite"], comm=comm)
    try:
        if not _has_plugin(lmp) and lmp.has_package("PLUGIN"):
            lmp.command(f'plugin load "{path}"')
        if not _has_plugin(lmp):
            raise InputError(
                f"LAMMPS {lmp.version()} could not load {path}: it needs its PLUGIN package, and "
                f"a plugin built against its own headers and MPI. Set {OVERRIDE} to such a build"
            )
        yield lmp
    finally:
        lmp.close()


def _has_plugin(lmp: Any) -> bool:
    # `has_style` answers from a list that it keeps, and would miss a later `plugin load`.
    return bool(lmp.lib.lammps_has_style(lmp.lmp, b"fix", b"gld/pair"))


@cache
def _lammps_shares_mpi() -> bool:
    """True if LAMMPS calls mpi4py's MPI, False if it is serial. Any other MPI would crash."""
    from mpi4py import MPI  # isort: skip
    import lammps

    own = MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0]
    problem = (
        f"mpi4py runs on another MPI library ({' '.join(own.split())}) than LAMMPS. Install mpi4py "
        "for LAMMPS's MPI, and check MPI4PY_MPIABI, MPI4PY_LIBMPI and LD_LIBRARY_PATH"
    )
    bundled = Path(lammps.__file__).with_name("liblammps.so")
    try:
        library = ctypes.CDLL(str(bundled) if bundled.exists() else bundled.name)
    except OSError as error:
        cause = problem if "libmpi" in str(error) else "the LAMMPS library does not load"
        raise InputError(f"{cause}: {error}") from None
    if not library.lammps_config_has_mpi_support():
        return False
    # A library's handle finds a symbol among its own dependencies.
    addresses = {
        ctypes.cast(handle.MPI_Comm_size, ctypes.c_void_p).value
        for handle in (library, ctypes.CDLL(MPI.__file__))
    }
    if len(addresses) > 1:
        raise InputError(problem)
    return True
