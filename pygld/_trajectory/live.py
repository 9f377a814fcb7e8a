"""Frames from a running LAMMPS instance, on one rank or several."""

import numpy as np

from .._errors import InputError
from .._lammps.state import Share
from .._model.numbers import Array
from .frames import Atoms, Frames
from .particles import Particles


class LiveRun:
    """Follows one run: the same atoms in every frame, and frames `dt` apart.

    The first call of `frame` sets `particles`.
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
        """Positions and velocities [1, particle, xyz], and the mean mass of a particle.

        `shares` holds the atoms of each MPI rank.
        """
        state, axes = _join_by_id(shares), slice(len(box))
        frames = Frames(
            name="LAMMPS",
            steps=[step],
            positions=(state.positions[:, axes] + state.images[:, axes] @ box)[None],
            velocities=state.velocities[None, :, axes],
            boxes=box[None],
            unwrapped=True,
        )
        if self._step is None:
            atoms = Atoms(
                ids=state.ids,
                types=state.types.astype(str),
                molecules=state.molecules,
                masses=state.masses,
            )
            try:
                if not state.ids.all():
                    raise InputError("the atoms have no ids; use `atom_modify id yes`")
                all_atoms = np.ones(len(state.ids), dtype=bool)
                self.particles = Particles(
                    atoms, self._periodic, selected=all_atoms, by=self._by, species=self._species
                )
            except InputError as error:
                raise frames.fault(0, str(error).replace("--select", "group=")) from None
        elif not np.array_equal(state.ids, self._ids):
            raise frames.fault(0, "the set of particles must not change within a run")
        elif abs((step - self._step) * timestep - self._dt) > 1e-4 * self._dt:
            raise frames.fault(
                0,
                f"uneven frame spacing: {(step - self._step) * timestep:g} has passed since step "
                f"{self._step}, not dt = {self._dt:g}; call new_run() after a break",
            )
        self._ids, self._step = state.ids, step
        return *self.particles(frames), self.particles.mass


def _join_by_id(shares: list[Share]) -> Share:
    """The atoms of all ranks, in the order of their ids."""
    arrays = {name: np.concatenate([vars(s)[name] for s in shares]) for name in vars(shares[0])}
    order = np.argsort(arrays["ids"])
    return Share(**{name: values[order] for name, values in arrays.items()})
