"""Frames from a running LAMMPS instance, on one rank or several."""

import numpy as np

from .._errors import InputError
from .._lammps.state import Share
from .._model.arrays import Array
from .frames import Atoms, Frames
from .particles import Particles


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
