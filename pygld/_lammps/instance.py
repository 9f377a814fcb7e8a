"""Start LAMMPS with the plugin loaded, and give it files whatever their folder is called."""

import contextlib
import ctypes
import errno
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io.files import StrPath
from .._parallel import OneProcess, mpi, world
from .._plugin import OVERRIDE, plugin_path
from .data_file import Line


def open_lammps(
    comm: Any = None,
    log: StrPath = "none",
    *,
    screen: bool = False,
    variables: Mapping[str, object] | None = None,
) -> Any:
    """Start a LAMMPS instance in which `fix gld` is pygld's.

    Parameters
    ----------
    comm : mpi4py communicator, optional
        The ranks that share the simulation. The default is all ranks.
    log : str or path, optional
        LAMMPS's log file. By default there is none.
    screen : bool, optional
        Whether LAMMPS prints its output.
    variables : mapping, optional
        Values of index variables, as ``-var NAME VALUE`` gives them to ``lmp``.

    Returns
    -------
    lammps.lammps
        The instance. Close it with its method ``close``, or use it in a ``with`` block.

    Raises
    ------
    InputError
        If LAMMPS, mpi4py and the plugin do not fit together. The message names the cure.

    Examples
    --------
    >>> with open_lammps(variables={"edge": 5}) as lmp:
    ...     lmp.command("region box block 0 ${edge} 0 ${edge} 0 ${edge}")
    ...     lmp.command("create_box 1 box")
    ...     lmp.get_thermo("vol")
    125.0
    """
    comm = world() if comm is None else comm
    if not _lammps_shares_mpi():
        if comm.size > 1:
            raise InputError("this LAMMPS is serial: run on one rank, or build it with MPI")
        comm = None
    path = plugin_path()
    flags = ["-log", os.fspath(log), "-nocite", *([] if screen else ["-screen", "none"])]
    for name, value in (variables or {}).items():
        flags += ["-var", name, str(value)]
    lmp = _lammps_class()(cmdargs=flags, comm=comm)
    if not _has_plugin(lmp) and lmp.has_package("PLUGIN"):
        with scratch_folder() as folder:
            link = folder / f"{folder.name}.so"  # the loader takes a name that it knows as loaded
            link.symlink_to(path)
            run_in(folder, lmp, [f"plugin load ./{link.name}"])
    if not _has_plugin(lmp):
        version = lmp.version()
        lmp.close()
        raise InputError(
            f"LAMMPS {version} could not load {path}: it needs its PLUGIN package, and "
            f"a plugin built against its own headers and MPI. Set {OVERRIDE} to such a build"
        )
    return lmp


def open_alone() -> Any:
    """An instance on this rank alone."""
    return open_lammps(world("COMM_SELF"))


def describe_mpi() -> str:
    """The MPI library that mpi4py uses."""
    if isinstance(world(), OneProcess) and not _lammps_shares_mpi():
        return "none, which one process does not need"
    return " ".join(mpi().Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


def is_serial() -> bool:
    """Whether LAMMPS was built without MPI."""
    return not _lammps_shares_mpi()


def describe_lammps() -> str:
    module, kind = _lammps_module(), "serial" if is_serial() else "on that MPI"
    return f"{module.__version__}, {kind}, {Path(module.__file__).parent}"


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="pygld-") as name:
            yield Path(name).absolute()
    except OSError as error:
        place = tempfile.gettempdir()
        scratch = str(Path(place, "pygld-"))
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if not (is_full and str(error.filename or scratch).startswith(scratch)):
            raise
        raise InputError(
            f"cannot write a scratch file in {place}: {error.strerror}; make room there, or set "
            "TMPDIR to another folder"
        ) from None


def run_in(folder: Path, lmp: Any, commands: Iterable[str]) -> None:
    """Run commands that name files in `folder` without a path.

    LAMMPS drops the bytes of a command that are not ASCII, so it cannot be given every path.
    """
    with contextlib.chdir(folder):
        for command in commands:
            lmp.command(command)


def run_line(folder: Path, lmp: Any, line: Line) -> None:
    """As `run_in`. An error of LAMMPS names the line's place."""
    try:
        run_in(folder, lmp, [line.text])
    except Exception as error:
        if not is_lammps_error(error):
            raise
        line.fail(f"LAMMPS stopped: {error_text(error)}")


def is_lammps_error(error: Exception) -> bool:
    """LAMMPS raises exceptions of no class of its own."""
    return not isinstance(error, InputError) and "ERROR" in error_text(error)


def error_text(error: Exception) -> str:
    """LAMMPS's message. Its Python module fails on one that quotes half of a UTF-8 character."""
    if isinstance(error, UnicodeDecodeError):
        return error.object.decode(errors="replace").strip()
    return str(error).strip().strip("'")


def _lammps_module() -> Any:
    world()  # first, so that mpi4py chooses the MPI library
    try:
        import lammps
    except ImportError as error:
        raise InputError(
            f"LAMMPS's Python module does not load ({error}): install pygld again with pip, or "
            "for your own LAMMPS build its target install-python"
        ) from None
    return lammps


@cache
def _lammps_class() -> Any:
    module = _lammps_module()
    if module.__version__ != 20240829:
        return module.lammps

    def whole_error(lmp: Any) -> Exception:
        """This release cuts its messages at 100 bytes, which is before they name the cure."""
        text = ctypes.create_string_buffer(4096)
        on_one_rank = lmp.lib.lammps_get_last_error_message(lmp.lmp, text, len(text)) == 2
        kind = module.MPIAbortException if on_one_rank else Exception
        return kind(text.value.decode(errors="replace").strip())

    return type("lammps", (module.lammps,), {"_lammps_exception": property(whole_error)})


def _has_plugin(lmp: Any) -> bool:
    # `has_style` answers from a list that it keeps, and would miss a later `plugin load`.
    return bool(lmp.lib.lammps_has_style(lmp.lmp, b"fix", b"gld/pair"))


@cache
def _lammps_shares_mpi() -> bool:
    """True if LAMMPS calls mpi4py's MPI, False if it is serial. Any other MPI would crash."""

    def problem() -> str:
        mpi()  # which may fail to load at all
        return (
            f"mpi4py runs on another MPI library ({describe_mpi()}) than LAMMPS. Install mpi4py "
            "for LAMMPS's MPI, and check MPI4PY_MPIABI, MPI4PY_LIBMPI and LD_LIBRARY_PATH"
        )

    bundled = Path(_lammps_module().__file__).with_name("liblammps.so")
    try:
        library = ctypes.CDLL(str(bundled) if bundled.exists() else bundled.name)
    except OSError as error:
        cause = problem() if "libmpi" in str(error) else "the LAMMPS library does not load"
        raise InputError(f"{cause}: {error}") from None
    if not library.lammps_config_has_mpi_support():
        return False
    # A library's handle finds a symbol among its own dependencies.
    addresses = {
        ctypes.cast(handle.MPI_Comm_size, ctypes.c_void_p).value
        for handle in (library, ctypes.CDLL(mpi().__file__))
    }
    if len(addresses) > 1:
        raise InputError(problem())
    return True
