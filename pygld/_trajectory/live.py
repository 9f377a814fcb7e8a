"""Frames from a running LAMMPS instance, on one rank or several."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.arrays import Array
from .frames import Atoms, Frames, Integers
from .particles import Particles

_IMAGE_BITS = {4: 10, 8: 21}  # per direction, by the bytes of LAMMPS's imageint


@dataclass(frozen=True)
class Share:
    """The atoms of a group that one rank owns: [atom], and [atom, 3] for the last three."""

    ids: Integers
    types: Integers
    molecules: Integers
    masses: Array
    positions: Array
    images: Integers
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


class LiveRun:
    """Follows one run: the same atoms in every frame, and frames `dt` apart.

    `particles` is there from the first frame on.
    """

    def __init__(
        self, periodic: tuple[bool, ...], by: str, dt: float, species: str = "one"
    ) -> None:
        self._periodic, self._by, self._dt, self._species = periodic, by, dt, species
        self._ids = np.empty(0, dtype=np.int64)
        self._step: int | None = None

    def frame(
        self, shares: list[Share], box: Array, step: int, timestep: float
    ) -> tuple[Array, Array, float]:
        """Positions and velocities [1, particle, xyz], and the mean mass of a particle."""
        whole = {name: np.concatenate([vars(s)[name] for s in shares]) for name in vars(shares[0])}
        order = np.argsort(whole["ids"])
        share, axes = Share(**{name: whole[name][order] for name in whole}), slice(len(box))
        frames = Frames(
            name="LAMMPS",
            steps=[step],
            positions=(share.positions[:, axes] + share.images[:, axes] @ box)[None],
            velocities=share.velocities[None, :, axes],
            boxes=box[None],
            unwrapped=True,
        )
        if self._step is None:
            atoms = Atoms(
                ids=share.ids,
                types=share.types.astype(str),
                molecules=share.molecules,
                masses=share.masses,
            )
            try:
                if not share.ids.all():
                    raise InputError("the atoms have no ids; use `atom_modify id yes`")
                everyone = np.ones(len(order), dtype=bool)
                self.particles = Particles(
                    atoms, self._periodic, chosen=everyone, by=self._by, species=self._species
                )
            except InputError as error:
                raise frames.fault(0, str(error).replace("--select", "group=")) from None
        elif not np.array_equal(share.ids, self._ids):
            raise frames.fault(0, "the set of particles must not change within a run")
        elif abs((step - self._step) * timestep - self._dt) > 1e-4 * self._dt:
            raise frames.fault(
                0,
                f"uneven frame spacing: {(step - self._step) * timestep:g} has passed since step "
                f"{self._step}, not dt = {self._dt:g}; call new_run() after a break",
            )
        self._ids, self._step = share.ids, step
        return *self.particles(frames), self.particles.mass
