"""Read the atoms and the box of a LAMMPS instance, on one rank or several."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.numbers import Array

_IMAGE_BITS = {4: 10, 8: 21}  # per direction, by the bytes of LAMMPS's imageint


@dataclass(frozen=True)
class Share:
    """The atoms of a group that one rank owns: [atom], and [atom, 3] for the last three."""

    ids: NDArray[np.int64]
    types: NDArray[np.int64]
    molecules: NDArray[np.int64]
    masses: Array
    positions: Array
    images: NDArray[np.int64]
    velocities: Array


def local_share(lmp: Any, group: str, by: str) -> Share:
    """Copy this rank's atoms. For molecules the solvent stays behind: it is most of a system."""
    groups = lmp.available_ids("group")
    if group not in groups:
        raise InputError(f"LAMMPS has no group {group!r}")
    if not lmp.extract_setting("box_exist") or not lmp.get_natoms():
        raise InputError("the LAMMPS instance has no atoms yet")
    molecular = lmp.extract_setting("molecule_flag") == 1
    if by == "molecule" and not molecular:
        raise InputError("by='molecule' needs an atom style with molecule ids")
    owned = lmp.extract_setting("nlocal")

    def column(name: str, *width: int) -> NDArray[Any]:
        if not owned:
            return np.empty((0, *width), dtype=np.int32)
        return np.asarray(lmp.numpy.extract_atom(name)[:owned]).reshape(owned, *width)

    members = (column("mask") >> groups.index(group)) & 1 == 1
    molecules = column("molecule") if molecular else np.zeros(owned, dtype=np.int64)
    rows = np.flatnonzero(members & (molecules != 0) if by == "molecule" else members)
    if lmp.extract_setting("rmass_flag") == 1:
        masses = column("rmass")[rows]
    else:
        masses = np.ravel(lmp.numpy.extract_atom("mass"))[column("type")[rows]]
    bits = _IMAGE_BITS[lmp.extract_setting("imageint")]
    packed = column("image")[rows, None].astype(np.int64)
    images = (packed >> bits * np.arange(3)) % (1 << bits) - (1 << bits - 1)
    ids, positions, velocities = column("id"), column("x", 3), column("v", 3)
    return Share(
        ids[rows],
        column("type")[rows],
        molecules[rows],
        masses,
        positions[rows],
        images,
        velocities[rows],
    )


def periodic_flags(lmp: Any) -> tuple[bool, ...]:
    """One flag per dimension."""
    return tuple(map(bool, lmp.extract_box()[5][: lmp.extract_setting("dimension")]))


def box_of(lmp: Any) -> Array:
    """The edge vectors as rows. Every rank must call this."""
    low, high, xy, yz, xz, *_ = lmp.extract_box()
    lx, ly, lz = np.subtract(high, low)
    dimension = lmp.extract_setting("dimension")
    return np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]])[:dimension, :dimension]


def units_of(lmp: Any) -> str:
    return str(lmp.extract_global("units"))


def clock_of(lmp: Any) -> tuple[int, float]:
    """The number of the present step, and the time step."""
    return lmp.extract_global("ntimestep"), lmp.extract_global("dt")


def communicator_of(lmp: Any) -> Any:
    """The mpi4py communicator of an instance, or None for a serial LAMMPS."""
    return lmp.get_mpi_comm()


class AtomReader:
    """Copies per-atom vectors such as "x" and "v" out of LAMMPS's memory, frame after frame."""

    def __init__(self, lmp: Any, comm: Any, names: tuple[str, ...]) -> None:
        self._lmp, self._comm, self._names = lmp, comm, ("id", *names)
        self._sizes = (0, 0)
        self._views: list[NDArray[Any]] = []
        self._seen_ids = b""
        self._order = np.zeros(0, dtype=np.intp)

    def read(self, *outputs: Array) -> None:
        """Fill one array [particle, xyz] for each name on rank 0, in the order of the atom IDs."""
        lmp = self._lmp
        # Making the views costs more than a time step. The arrays move only when nmax grows.
        sizes = (count := lmp.extract_setting("nlocal"), lmp.extract_setting("nmax"))
        if sizes != self._sizes:
            self._sizes = sizes
            self._views = [lmp.numpy.extract_atom(name)[:count] for name in self._names if count]
        columns = self._views
        if self._comm.size > 1:
            shares = self._comm.gather(columns)
            if self._comm.rank:
                return
            columns = [np.concatenate(parts) for parts in zip(*filter(None, shares), strict=True)]
        if (ids := columns[0].tobytes()) != self._seen_ids:
            self._seen_ids, self._order = ids, np.argsort(columns[0])
        for output, values in zip(outputs, columns[1:], strict=True):
            values[:, : output.shape[1]].take(self._order, axis=0, out=output, mode="clip")
