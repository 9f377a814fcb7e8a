"""From one file format of a memory model to another."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from .._auxiliary.convert import write_matrices, write_tables
from .._auxiliary.file import read_auxiliary
from .._auxiliary.memory import AuxiliaryMemory
from .._auxiliary.stability import masses_of
from .._errors import InputError
from .._io.files import GLE_MATRIX, MODEL, StrPath, require_output
from .._table.file import write_kernel
from .._table.gle_pair_table import read_gle_pair_table
from .kinds import kind_of_file, memory_path

log = logging.getLogger("pygld")


def convert(
    source: StrPath,
    output: StrPath,
    *,
    to: Literal["table", "gle"] | None = None,
    units: str = "lj",
    dt: float | None = None,
    tmax: float | None = None,
    mass: float | Mapping[Any, float] | None = None,
    atom_type: int | None = None,
) -> list[Path]:
    """Write an auxiliary model, or a table of `fix gle/pair`, in another format.

    Parameters
    ----------
    source : path
        An auxiliary model file, the folder of its fit, or a table of `fix gle/pair`.
    output : path
        A model with several atom types gives one file a type: out.1.gle, out.2.gle, ...
    to : {"table", "gle"}, optional
        A kernel file, or the matrix of LAMMPS's own `fix gle`, which holds self memory alone.
        The default is "gle" if the output ends in .gle, and otherwise "table".
    units : str
        The unit style of a table of `fix gle/pair`, which names none.
    dt, tmax : float, optional
        The time step and the longest lag of a kernel file from an auxiliary model. The defaults
        resolve its fastest mode and reach until its kernels have decayed.
    mass : float or mapping of int to float, optional
        For `fix gle`: of all atom types, or by type. The default is that in the system.data beside
        the source.
    atom_type : int, optional
        Write this type alone, to `output` itself.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> model = pygld.AuxiliaryModel("lj", drift=[[2.0]], self_coupling={1: [4.0]})
    >>> pygld.write_auxiliary(model, "memory.aux")
    >>> [matrix] = convert("memory.aux", "bath.gle", mass=4.0)
    >>> np.loadtxt(matrix).tolist()
    [[0.0, -2.0], [2.0, 2.0]]
    """
    file, output = memory_path(source), Path(output)
    to = to or ("gle" if output.suffix.lower() == ".gle" else "table")
    if to not in ("table", "gle"):
        raise InputError(f"to must be table or gle, not {to!r}")
    if kind_of_file(file) is not AuxiliaryMemory:
        require_output(output, MODEL, [file])
        kernel = read_gle_pair_table(file, units=units)
        if to == "gle" or output.suffix == ".aux":
            raise InputError("a table of fix gle/pair converts to a kernel file alone (.gld)")
        _refuse("a table of fix gle/pair", dt=dt, tmax=tmax, mass=mass, type=atom_type)
        write_kernel(kernel, output)
        log.info(f"{output} is for units {kernel.units} and timestep {kernel.dt:g}")
        return [output]

    model = read_auxiliary(file)
    if units not in ("lj", model.units):
        raise InputError(f"units is {units}, but {file} is in {model.units}: leave it out")
    if model.bond_coupling:
        raise InputError(
            f"{file} has memory on its bonds, which no kernel file or matrix of fix gle can hold: "
            "delete its 'bond' sections in a copy, to convert the rest"
        )
    if atom_type is not None or len(model.types) == 1:
        paths = {model._type(atom_type): output}
    else:
        paths = {kind: output.with_suffix(f".{kind}{output.suffix}") for kind in model.types}
    for path in paths.values():
        require_output(path, GLE_MATRIX if to == "gle" else MODEL, [file])
    if output.suffix == ".aux":
        raise InputError(f"{file} is an auxiliary model already: name a .gld or a .gle file")
    if to == "gle":
        _refuse("a matrix of fix gle", dt=dt, tmax=tmax)
        write_matrices(model, paths, masses_of(model, mass, file))
    else:
        _refuse("a kernel file (for fix gle, give --to gle)", mass=mass)
        write_tables(model, paths, dt, tmax)
    return list(paths.values())


def _refuse(case: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} has no meaning for {case}: leave it out")
