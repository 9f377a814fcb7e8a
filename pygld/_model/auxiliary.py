"""The auxiliary-variable model of memory (Lyu and Lei, Phys. Rev. Lett. 131, 177301, 2023)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from types import MappingProxyType
from typing import Any

import numpy as np

from .._errors import InputError
from .arrays import Array
from .kernel import MAX_NODES, MAX_PAIR_ROWS, finite_copy, require_uniform
from .units import unit_system

# The fix has the same limits.
MAX_MODES = 128
MAX_TYPE = 1000
DRIFT_ROUNDING = 1e-4  # the relative error of A that five significant digits can leave

COUPLING_TABLES = ("c_par", "d_par", "c_perp", "d_perp")


@dataclass(frozen=True, eq=False)
class PairCoupling:
    """How a neighbour at the distance r couples a particle's velocity to auxiliary variables.

    The tables are linear between nodes, constant below the first and zero from the last on.
    All arrays are read-only copies.

    Parameters
    ----------
    r : array, shape (nodes,)
        Distances that rise in equal steps. The last is the cutoff.
    c_par, d_par, c_perp, d_perp : array, shape (nodes, modes)
        In sqrt(mass)/time. `c` multiplies the neighbour's auxiliary variables and `d` the
        particle's own, parallel and perpendicular to the line between the two.

    Examples
    --------
    >>> zero = [[0.0], [0.0]]
    >>> PairCoupling([1.0, 2.0], [[-4.0], [0.0]], zero, zero, zero).at(1.25).ravel().tolist()
    [-3.0, 0.0, 0.0, 0.0]
    """

    r: Array
    c_par: Array
    d_par: Array
    c_perp: Array
    d_perp: Array

    def __post_init__(self) -> None:
        for name in ("r", *COUPLING_TABLES):
            object.__setattr__(self, name, finite_copy(name, getattr(self, name)))
        if self.r.ndim != 1 or not 1 <= self.r.size <= MAX_NODES:
            raise InputError(f"r must be a row of 1 to {MAX_NODES} nodes, not {self.r.shape}")
        require_uniform(self.r)
        shapes = [getattr(self, name).shape for name in COUPLING_TABLES]
        if len(set(shapes)) > 1 or shapes[0][:-1] != self.r.shape:
            raise InputError(
                f"{', '.join(COUPLING_TABLES)} must all be [node, mode] with {self.r.size} nodes, "
                f"not {', '.join(map(str, shapes))}"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.r, *self.tables)  # through the constructor, to stay read-only

    @property
    def cutoff(self) -> float:
        """The distance from which the coupling is zero."""
        return float(self.r[-1])

    @property
    def tables(self) -> Array:
        """`c_par`, `d_par`, `c_perp` and `d_perp` as one array of shape (4, nodes, modes)."""
        return np.stack([getattr(self, name) for name in COUPLING_TABLES])

    def at(self, distance: Array | float) -> Array:
        """The four tables at any distances, with the shape (4, *distance.shape, modes)."""
        position = np.interp(distance, self.r, np.arange(self.r.size))
        below = np.floor(position).astype(int)
        above = np.minimum(below + 1, self.r.size - 1)
        weight = (position - below)[..., None]
        values = (1 - weight) * self.tables[:, below] + weight * self.tables[:, above]
        return values * (np.asarray(distance) < self.cutoff)[..., None]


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
    >>> model.modes, model.types
    (1, (1,))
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

    def _checked_self_coupling(self) -> dict[int, Array]:
        if not isinstance(self.self_coupling, Mapping) or not self.self_coupling:
            raise InputError("self_coupling must map each atom type to its g, as in {1: g}")
        checked = {}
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


def is_dissipative(drift: Array) -> bool:
    """Whether A + A^T is positive semi-definite, up to a relative rounding of each entry of A.

    With w_i the sum of |A| over row i and column i, rounding moves the eigenvalues of
    (A + A^T)_ij / sqrt(w_i w_j) by no more than its own size. So slow modes are judged on their own
    scale, however fast the others are.
    """
    scaled = drift / (np.abs(drift).max() or 1.0)
    root = np.sqrt(np.abs(scaled).sum(axis=0) + np.abs(scaled).sum(axis=1))
    root[root == 0] = 1.0
    return bool(np.linalg.eigvalsh((scaled + scaled.T) / root / root[:, None])[0] > -DRIFT_ROUNDING)
