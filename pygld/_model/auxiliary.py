"""The auxiliary-variable model of memory (Lyu and Lei, Phys. Rev. Lett. 131, 177301, 2023)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .arrays import Array
from .kernel import MAX_PAIR_ROWS, finite_copy
from .numbers import require_positive
from .pair_coupling import PairCoupling
from .relaxation import decay_time, relaxation, time_integral
from .units import unit_system

# The fix has the same limits.
MAX_MODES = 128
MAX_TYPE = 1000
MAX_VALUE = 1e30  # of A, g, c and d: products of larger numbers could overflow
DRIFT_ROUNDING = 1e-4  # the relative error of A that five significant digits can leave


@dataclass(frozen=True, eq=False)
class AuxiliaryModel:
    """Self and pair memory from auxiliary variables z, which is positive at any density.

    The equations are M dv/dt = F + G z and dz/dt = -G^T v - A z + noise, so the memory kernel is
    K(t) = G exp(-A t) G^T. All arrays and mappings are read-only copies.

    Parameters
    ----------
    units : str
        The LAMMPS unit style of all numbers.
    drift : array, shape (modes, modes)
        The matrix A, in 1/time. A + A^T must be positive semi-definite.
    self_coupling : mapping of int to array, shape (modes,)
        The vector g of each atom type, in sqrt(mass)/time. Types count from 1.
    pair_coupling : mapping of (int, int) to PairCoupling, optional
        The entry (I, J) gives the force on an atom of type I from a neighbour of type J.
        A missing entry is zero.

    Examples
    --------
    >>> model = AuxiliaryModel("lj", drift=[[2.0]], self_coupling={1: [4.0]})
    >>> model.self_kernel([0.0, 0.5]).round(3).tolist()
    [16.0, 5.886]
    >>> model.friction(), model.diffusion(temperature=1.0)
    (8.0, 0.125)
    """

    units: str
    drift: Array
    self_coupling: Mapping[int, Array]
    pair_coupling: Mapping[tuple[int, int], PairCoupling] = field(default_factory=dict)

    def __post_init__(self) -> None:
        unit_system(self.units)
        drift = finite_copy("drift", self.drift)
        if drift.ndim != 2 or drift.shape[0] != drift.shape[1] or not 1 <= len(drift) <= MAX_MODES:
            raise InputError(
                f"drift must be a square matrix of 1 to {MAX_MODES} modes, not {drift.shape}"
            )
        if not is_dissipative(drift):
            raise InputError("drift + drift^T must be positive semi-definite, or modes would grow")
        object.__setattr__(self, "drift", drift)
        object.__setattr__(self, "self_coupling", MappingProxyType(self._checked_self_coupling()))
        object.__setattr__(self, "pair_coupling", MappingProxyType(self._checked_pair_coupling()))
        tables = (coupling.tables for coupling in self.pair_coupling.values())
        if any(np.abs(a).max() > MAX_VALUE for a in (drift, *self.self_coupling.values(), *tables)):
            raise InputError(f"the drift and the couplings must not exceed {MAX_VALUE:g}")

    def _checked_self_coupling(self) -> dict[int, Array]:
        if not isinstance(self.self_coupling, Mapping) or not self.self_coupling:
            raise InputError("self_coupling must map each atom type to its g, as in {1: g}")
        checked: dict[int, Array] = {}
        for atom_type, values in self.self_coupling.items():
            if not (isinstance(atom_type, Integral) and 1 <= atom_type <= MAX_TYPE):
                raise InputError(f"an atom type is a number of 1 to {MAX_TYPE}, not {atom_type!r}")
            name = f"self_coupling[{atom_type}]"
            g = checked[int(atom_type)] = finite_copy(name, values)
            if g.shape != (self.modes,):
                raise InputError(f"{name} must be a row of {self.modes} modes, not {g.shape}")
        return dict(sorted(checked.items()))

    def _checked_pair_coupling(self) -> dict[tuple[int, int], PairCoupling]:
        checked = {}
        for pair, coupling in self.pair_coupling.items():
            name = f"pair_coupling[{pair!r}]"
            if not (isinstance(pair, tuple) and len(pair) == 2 and set(pair) <= set(self.types)):
                raise InputError(f"{name} must name two of the types with a g, {self.types}")
            if not isinstance(coupling, PairCoupling) or coupling.c_par.shape[1] != self.modes:
                raise InputError(f"{name} must be a PairCoupling of {self.modes} modes")
            checked[int(pair[0]), int(pair[1])] = coupling
        if sum(coupling.c_par.size for coupling in checked.values()) > MAX_PAIR_ROWS:
            raise InputError(f"the pair couplings have over {MAX_PAIR_ROWS} nodes times modes")
        return dict(sorted(checked.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        couplings = dict(self.self_coupling), dict(self.pair_coupling)  # proxies do not pickle
        return type(self), (self.units, self.drift, *couplings)

    @property
    def modes(self) -> int:
        """The number of auxiliary vectors that each particle has."""
        return len(self.drift)

    @property
    def types(self) -> tuple[int, ...]:
        """The atom types of the model, in rising order."""
        return tuple(self.self_coupling)

    @property
    def cutoff(self) -> float:
        """The largest cutoff of a pair coupling, or 0 for self memory alone."""
        return max((coupling.cutoff for coupling in self.pair_coupling.values()), default=0.0)

    def self_kernel(self, t: ArrayLike, atom_type: int | None = None) -> Array:
        """The memory kernel Ks(t) = g exp(-A t) g of a particle without neighbours.

        Parameters
        ----------
        t : array
            Times of 0 or more.
        atom_type : int, optional
            Needed if the model has several.

        Returns
        -------
        array, shape of `t`
            In mass/time^2.
        """
        g = self._g(atom_type)
        return relaxation(self.drift, g, g, t)

    def pair_kernels(
        self, r: ArrayLike, t: ArrayLike, types: tuple[int, int] | None = None
    ) -> Array:
        """The kernels of two particles alone, which is the dilute limit of the pair memory.

        Parameters
        ----------
        r, t : array, shapes (distances,) and (times,)
            Distances and times.
        types : (int, int), optional
            The types of the particle and of its neighbour. Needed if the model has several.

        Returns
        -------
        array, shape (4, distances, times)
            Kp_par, dKs_par, Kp_perp and dKs_perp in mass/time^2, as in `Kernel`. Kp gives the force
            on the particle from its neighbour's velocity, and dKs adds to its self kernel.
        """
        i, j = types or (self._type(None),) * 2
        g_i, g_j = self._g(i), self._g(j)
        ours, theirs = (self._coupling_at(pair, np.asarray(r)) for pair in ((i, j), (j, i)))
        c_ij, d_ij, c_ji, d_ji = ours[::2], ours[1::2], theirs[::2], theirs[1::2]
        # Along one axis, the rows of G are (g_i + d_ij, c_ij) and (c_ji, g_j + d_ji).
        terms = [
            [(g_i + d_ij, c_ji), (c_ij, g_j + d_ji)],
            [(g_i + d_ij, d_ij), (d_ij, g_i + 0 * d_ij), (c_ij, c_ij)],
        ]
        kp, dks = (sum(relaxation(self.drift, u, v, t) for u, v in term) for term in terms)
        return np.stack([kp, dks], axis=1).reshape(4, *np.shape(r), *np.shape(t))

    def friction(self, atom_type: int | None = None) -> float:
        """The integral of the self kernel over time, in mass/time."""
        g = self._g(atom_type)
        return max(time_integral(self.drift, g, g), 0.0)

    def memory_time(self, atom_type: int | None = None) -> float:
        """The time after which the self kernel and its remaining integral stay below 1%."""
        g = self._g(atom_type)[None]
        return decay_time(self.drift, g, g, 0.01)

    def diffusion(self, temperature: float, atom_type: int | None = None) -> float:
        """D = kT / friction of a free particle, in length^2/time. Neighbours change it.

        `temperature` is as LAMMPS takes it: in kelvin, or kT for lj units.
        """
        friction = self.friction(atom_type)
        return self._thermal_energy(temperature) / friction if friction else math.inf

    def vacf(
        self, t: ArrayLike, mass: float, temperature: float, atom_type: int | None = None
    ) -> Array:
        """The velocity autocorrelation of a free particle, per Cartesian component.

        Parameters
        ----------
        t : array
            Times of 0 or more.
        mass : float
            That of the particle.
        temperature : float
            As LAMMPS takes it: in kelvin, or kT for lj units.
        atom_type : int, optional
            Needed if the model has several.

        Returns
        -------
        array, shape of `t`
            In (length/time)^2. It starts at kT/M, and its integral is D.
        """
        drift = self.extended_drift(mass, atom_type)
        velocity = np.eye(self.modes + 1)[0]
        return self._thermal_energy(temperature) / mass * relaxation(drift, velocity, velocity, t)

    def extended_drift(self, mass: float, atom_type: int | None = None) -> Array:
        """The drift matrix of (sqrt(M) v, z) for a free particle, which `fix gle` takes.

        Its shape is (modes + 1, modes + 1), and its unit is 1/time.
        """
        require_positive("mass", mass)
        g = self._g(atom_type)[None] / math.sqrt(mass)
        return np.block([[np.zeros((1, 1)), -g], [g.T, self.drift]])

    def _type(self, atom_type: int | None) -> int:
        if atom_type is None and len(self.types) == 1:
            return self.types[0]
        if atom_type not in self.types:
            listed = ", ".join(map(str, self.types))
            raise InputError(f"name one of the model's atom types ({listed}), not {atom_type}")
        return atom_type

    def _g(self, atom_type: int | None) -> Array:
        return self.self_coupling[self._type(atom_type)]

    def _coupling_at(self, pair: tuple[int, int], r: Array) -> Array:
        coupling = self.pair_coupling.get(pair)
        return coupling.at(r) if coupling else np.zeros((4, *r.shape, self.modes))

    def _thermal_energy(self, temperature: float) -> float:
        require_positive("temperature", temperature)
        return unit_system(self.units).mass_times_variance(temperature)


def is_dissipative(drift: Array) -> bool:
    """Whether A + A^T is positive semi-definite, up to a relative rounding of each entry of A.

    With w_i the sum of |A| over row i and column i, rounding moves the eigenvalues of
    (A + A^T)_ij / sqrt(w_i w_j) by no more than its own size. So slow modes are judged on their own
    scale, however fast the others are.
    """
    scaled = drift / (np.abs(drift).max() or 1.0)
    if scaled.diagonal().min() < -1e-12:  # rounding changes no sign
        return False
    root = np.sqrt(np.abs(scaled).sum(axis=0) + np.abs(scaled).sum(axis=1))
    root[root == 0] = 1.0
    return bool(np.linalg.eigvalsh((scaled + scaled.T) / root / root[:, None])[0] > -DRIFT_ROUNDING)
