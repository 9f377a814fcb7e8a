"""The auxiliary-variable model of memory (Lyu and Lei, Phys. Rev. Lett. 131, 177301, 2023)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from .. import _plotting as plot
from .._errors import InputError
from .._model.display import Displayed, a_few
from .._model.numbers import (
    MAX_NODES,
    MAX_PAIR_ROWS,
    Array,
    Pair,
    finite_copy,
    require_positive,
    require_uniform,
)
from .._model.units import unit_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The fix has the same limits.
MAX_MODES = 128
MAX_TYPE = 1000
MAX_VALUE = 1e30  # of A, g, c and d: products of larger numbers could overflow
DRIFT_ROUNDING = 1e-4  # the relative error of A that five significant digits can leave
COUPLING_TABLES = ("c_par", "d_par", "c_perp", "d_perp")
CHANNELS = ("drag", "shear", "bulk")


@dataclass(frozen=True, eq=False, repr=False)
class PairCoupling(Displayed):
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
        """The four tables at any distances, with the shape ``(4, *distance.shape, modes)``."""
        position = np.interp(distance, self.r, np.arange(self.r.size))
        below = np.floor(position).astype(int)
        above = np.minimum(below + 1, self.r.size - 1)
        weight = (position - below)[..., None]
        values = (1 - weight) * self.tables[:, below] + weight * self.tables[:, above]
        return values * (np.asarray(distance) < self.cutoff)[..., None]

    def _facts(self) -> dict[str, str]:
        nodes = f"{self.r.size} from {self.r[0]:.4g} to {self.cutoff:.4g}"
        return {"nodes": nodes, "modes": str(self.c_par.shape[1])}


@dataclass(frozen=True, eq=False, repr=False)
class Channels(Displayed):
    r"""The coupling that conserves momentum: three sets of modes that see only relative motion.

    With :math:`e` the unit vector from i to j and :math:`\Delta v = v_j - v_i`, a particle gathers

    .. math:: s_i = \sum_j \phi(r)\, \Delta v , \qquad
        L_i = \sum_j \psi(r)\, (e\, \Delta v + \Delta v\, e) / 2 .

    The drag modes are driven by :math:`s_i`, the shear modes by the traceless part of :math:`L_i`,
    and the bulk modes by its trace. All arrays and mappings are read-only copies.

    Parameters
    ----------
    weights : mapping of int to array, shape (3, modes)
        By atom type, the vectors g of the drag, shear and bulk channels, in sqrt(mass)/time.
    shapes : mapping of (int, int) to array, shape (nodes, 3)
        The entry (I, J) says how a particle of type I gathers from a neighbour of type J. Its
        columns are r, phi and psi. r rises from 0 in equal steps. The shapes are linear between
        nodes and zero from the last on, and a missing entry is zero.

    Examples
    --------
    >>> shape = [[0.0, 1.0, 1.0], [1.5, 0.0, 0.0]]
    >>> channels = Channels({1: [[2.0], [3.0], [1.0]]}, {(1, 1): shape})
    >>> model = AuxiliaryModel("lj", drift=[[5.0]], self_coupling={}, channels=channels)
    >>> model.momentum, model.cutoff
    ('conserved', 1.5)
    """

    weights: Mapping[int, Array]
    shapes: Mapping[tuple[int, int], Array]

    def __post_init__(self) -> None:
        weights = _by_type("weights", self.weights)
        if len(sizes := {g.shape for g in weights.values()}) > 1 or min(sizes)[:-1] != (3,):
            raise InputError(f"all weights must be [drag, shear, bulk][mode], not {sorted(sizes)}")
        if not isinstance(self.shapes, Mapping) or not self.shapes:
            raise InputError("shapes must map a pair of types to rows of r, phi and psi")
        shapes = {}
        for pair, rows in self.shapes.items():
            name = f"shapes[{pair!r}]"
            table = shapes[_known_pair(name, pair, tuple(weights))] = finite_copy(name, rows)
            if table.shape[1:] != (3,) or not 2 <= len(table) <= MAX_NODES or table[0, 0]:
                raise InputError(f"{name} must be 2 to {MAX_NODES} rows of r, phi, psi, from r = 0")
            require_uniform(table[:, 0])
        if sum(map(len, shapes.values())) > MAX_PAIR_ROWS:
            raise InputError(f"the shapes have over {MAX_PAIR_ROWS} nodes")
        _require_bounded(*weights.values(), *(table[:, 1:] for table in shapes.values()))
        object.__setattr__(self, "weights", MappingProxyType(weights))
        object.__setattr__(self, "shapes", MappingProxyType(dict(sorted(shapes.items()))))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self.weights), dict(self.shapes))

    @property
    def cutoff(self) -> float:
        """The largest distance of a shape."""
        return max(float(table[-1, 0]) for table in self.shapes.values())

    def at(self, pair: tuple[int, int], distance: Array) -> Array:
        """phi and psi of a pair of types at any distances, as ``(2, *distance.shape)``."""
        r, *columns = self.shapes.get(pair, np.zeros((1, 3))).T
        return np.array([np.interp(distance, r, each) * (distance < r[-1]) for each in columns])

    def _facts(self) -> dict[str, str]:
        return {"types": a_few(map(str, self.weights)), "cutoff": f"{self.cutoff:.4g}"}


@dataclass(frozen=True, eq=False, repr=False)
class AuxiliaryModel(Displayed):
    r"""Self and pair memory from auxiliary variables z, which is positive at any density.

    Each particle has `modes` auxiliary vectors. With the white noise :math:`\xi`,

    .. math:: M \dot v = F + G z , \qquad \dot z = -G^T v - A z + \xi , \qquad
        \langle \xi(t)\, \xi(s)^T \rangle = k_B T\, (A + A^T)\, \delta(t - s) ,

    .. math:: (G z)_i = g \cdot z_i
        + \sum_{j \ne i} \big( c(r_{ij}) \cdot z_j + d(r_{ij}) \cdot z_i \big) .

    So the memory kernel is :math:`K(t) = G\, e^{-A t}\, G^T`. With `channels`, G is theirs instead,
    and conserves momentum. A lone particle then has no memory, so the methods that describe one
    raise `InputError`. All arrays and mappings are read-only copies.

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
    channels : Channels, optional
        In place of the two couplings above, which must then be empty.
    bond_coupling : mapping of int to array, shape (modes,), optional
        The vector g of each bond type, in sqrt(mass)/time. A bond from i to j has auxiliary vectors
        of its own, which :math:`v_j - v_i` drives. They exert :math:`g \cdot z` on j, and the
        opposite on i. The methods describe particles without bonds.

    Examples
    --------
    >>> model = AuxiliaryModel("lj", drift=[[2.0]], self_coupling={1: [4.0]})
    >>> model.self_kernel([0.0, 0.5]).round(3).tolist()
    [16.0, 5.886]
    >>> model.friction(), model.diffusion(temperature=1.0)
    (8.0, 0.125)
    """

    _memory_name: ClassVar[str] = "auxiliary"

    units: str
    drift: Array
    self_coupling: Mapping[int, Array]
    pair_coupling: Mapping[tuple[int, int], PairCoupling] = field(default_factory=dict)
    channels: Channels | None = None
    bond_coupling: Mapping[int, Array] = field(default_factory=dict)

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
        bonds = _by_type("bond_coupling", self.bond_coupling) if self.bond_coupling else {}
        if any(g.shape != (self.modes,) for g in bonds.values()):
            raise InputError(f"each g of bond_coupling must be a row of {self.modes} modes")
        object.__setattr__(self, "bond_coupling", MappingProxyType(bonds))
        tables = (coupling.tables for coupling in self.pair_coupling.values())
        _require_bounded(drift, *self.self_coupling.values(), *bonds.values(), *tables)

    def _checked_self_coupling(self) -> dict[int, Array]:
        if self.channels is None:
            checked = vectors = _by_type("self_coupling", self.self_coupling)
        elif self.self_coupling or self.pair_coupling or not isinstance(self.channels, Channels):
            raise InputError("channels must be a Channels, and the other couplings empty")
        else:
            checked, vectors = {}, {kind: g[0] for kind, g in self.channels.weights.items()}
        for atom_type, g in vectors.items():
            if g.shape != (self.modes,):
                name = f"{'self_coupling' if checked else 'each of weights'}[{atom_type}]"
                raise InputError(f"{name} must be a row of {self.modes} modes, not {g.shape}")
        return checked

    def _checked_pair_coupling(self) -> dict[tuple[int, int], PairCoupling]:
        checked = {}
        for pair, coupling in self.pair_coupling.items():
            name = f"pair_coupling[{pair!r}]"
            checked[_known_pair(name, pair, self.types)] = coupling
            if not isinstance(coupling, PairCoupling) or coupling.c_par.shape[1] != self.modes:
                raise InputError(f"{name} must be a PairCoupling of {self.modes} modes")
        if sum(coupling.c_par.size for coupling in checked.values()) > MAX_PAIR_ROWS:
            raise InputError(f"the pair couplings have over {MAX_PAIR_ROWS} nodes times modes")
        return dict(sorted(checked.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        couplings = dict(self.self_coupling), dict(self.pair_coupling)  # proxies do not pickle
        return type(self), (
            self.units,
            self.drift,
            *couplings,
            self.channels,
            dict(self.bond_coupling),
        )

    @property
    def momentum(self) -> str:
        """It is "conserved" with `channels`, and else "free"."""
        return "conserved" if self.channels else "free"

    @property
    def modes(self) -> int:
        """The number of auxiliary vectors that each particle has."""
        return len(self.drift)

    @property
    def types(self) -> tuple[int, ...]:
        """The atom types of the model, in rising order."""
        return tuple(self.channels.weights if self.channels else self.self_coupling)

    @property
    def cutoff(self) -> float:
        """The largest cutoff of a pair coupling, or 0 for self memory alone."""
        if self.channels:
            return self.channels.cutoff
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
        r"""The kernels of two particles alone, which is the dilute limit of the pair memory.

        With :math:`R = e^{-A t}`, two like particles have, along each axis,

        .. math:: K^\mathrm{p} = (g + d) R c^T + c R (g + d)^T, \qquad
            \Delta K^\mathrm{s} = (g + d) R (g + d)^T + c R c^T - g R g^T .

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
        # Unlike `pair_tables`, this holds no matrix a lag, which many modes would make huge.
        i, j = types or (self._type(None),) * 2
        g_i, g_j = self._g(i), self._g(j)
        to_i, to_j = (self._coupling_at(pair, np.asarray(r)) for pair in ((i, j), (j, i)))
        c_ij, d_ij, c_ji, d_ji = to_i[::2], to_i[1::2], to_j[::2], to_j[1::2]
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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the self kernel of each type, and return the axes.

        `Model.memory_kernel` has its band. With `channels`, it draws g exp(-A t) g of each.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        """
        curves: dict[tuple[str, ...], Array]
        curves = {(str(kind),): g for kind, g in self.self_coupling.items()}
        for kind, rows in self.channels.weights.items() if self.channels else ():
            curves |= {(str(kind), name): g for name, g in zip(CHANNELS, rows, strict=True)}
        vectors, ax = np.array(list(curves.values())), plot.axes_or_new(ax)
        fastest = np.abs(self.drift).max() or 1.0
        end = np.clip(decay_time(self.drift, vectors, vectors, 0.01), 1 / fastest, 1e4 / fastest)
        t = np.r_[0, np.geomspace(0.02 / fastest, end, 300)]
        for index, ks in enumerate(relaxation(self.drift, vectors, vectors, t)):
            colour, name = plot.style_of(index, list(curves))
            plot.self_kernel(ax, self.units, t, ks, 0 * ks, colour=colour, label=name)
        if self.channels:
            ax.set_ylabel(plot.kernel_label("g exp(-A t) g", self.units))
        plot.legend(ax)
        return ax

    def _facts(self) -> dict[str, str]:
        system = unit_system(self.units)
        facts = {"units": self.units, "modes": str(self.modes), "momentum": self.momentum}
        facts["types"] = a_few(map(str, self.types))
        if not self.channels:
            frictions = (system.text(self.friction(k), mass=1, time=-1) for k in self.types)
            facts["friction"] = a_few(frictions)
        reach = f"up to {system.text(self.cutoff, length=1)}" if self.cutoff else "none"
        return facts | {"pair memory": reach}

    def _type(self, atom_type: int | None) -> int:
        if self.channels:
            raise InputError(
                "this model conserves momentum, so a lone particle or pair has no kernel, friction "
                "or D of its own, and no kernel file or matrix of fix gle can hold it: measure the "
                "liquid in a run (simulate, verify), or fit with --momentum free"
            )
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


def _by_type(name: str, given: Mapping[int, Array]) -> dict[int, Array]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{name} must map each atom type to its g, as in {{1: g}}")
    for atom_type in given:
        if not (isinstance(atom_type, Integral) and 1 <= atom_type <= MAX_TYPE):
            raise InputError(f"an atom type is a number of 1 to {MAX_TYPE}, not {atom_type!r}")
    return {int(kind): finite_copy(f"{name}[{kind}]", given[kind]) for kind in sorted(given)}


def _known_pair(name: str, pair: tuple[int, int], types: tuple[int, ...]) -> tuple[int, int]:
    if not (isinstance(pair, tuple) and len(pair) == 2 and set(pair) <= set(types)):
        raise InputError(f"{name} must name two of the types with a g, {types}")
    return int(pair[0]), int(pair[1])


def _require_bounded(*arrays: Array) -> None:
    if any(np.abs(each).max(initial=0) > MAX_VALUE for each in arrays):
        raise InputError(f"the drift and the couplings must not exceed {MAX_VALUE:g}")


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


def pair_matrix(model: AuxiliaryModel, types: Pair, r: Array, between: np.ndarray) -> Array:
    """What a neighbour adds to G M G^T, [M, part, r, 2, 2], for matrices M that stand `between`."""
    g_i, g_j = map(model._g, types)
    to_i, to_j = (model._coupling_at(pair, r) for pair in (types, types[::-1]))
    rows = np.array([[g_i + to_i[1::2], to_i[::2]], [to_j[::2], g_j + to_j[1::2]]])
    products = np.einsum("acxrp,bcxrq->xrabpq", rows, rows)
    products[:, :, 0, 0] -= np.outer(g_i, g_i)
    products[:, :, 1, 1] -= np.outer(g_j, g_j)
    return np.tensordot(between, products, ((1, 2), (4, 5)))


def pair_tables(model: AuxiliaryModel, types: Pair, r: Array, decay: Array) -> Array:
    """The kernels [table, r, t] of `pair_kernels`, for the propagators `decay`."""
    first_row = pair_matrix(model, types, r, decay)[..., 0, ::-1]
    return first_row.transpose(1, 3, 2, 0).reshape(4, r.size, len(decay))


def propagators(drift: Array, t: Array) -> Array:
    """exp(-A t) as [t, mode, mode]."""
    units = np.eye(len(drift))
    return relaxation(drift, units[:, None], units, t).transpose(2, 0, 1)


def relaxation(drift: Array, left: Array, right: Array, times: ArrayLike) -> Array:
    """u exp(-A t) v for the vectors `left` and `right` [..., mode], as [..., *times.shape]."""
    t = np.asarray(times, dtype=np.float64)
    if not (np.isfinite(t) & (t >= 0)).all():
        raise InputError("the times must be finite, and 0 or more")
    shape = np.broadcast_shapes(left.shape, right.shape)[:-1]
    values = np.empty((*shape, t.size))
    reached, step, propagator = 0.0, 0.0, np.eye(len(drift))
    for index in np.argsort(t, axis=None):
        # Evenly spaced times share one matrix exponential.
        if abs(t.flat[index] - reached - step) > 1e-12 * t.flat[index]:
            step = t.flat[index] - reached
            propagator = expm(-step * drift)
        right = right @ propagator.T
        reached += step
        values[..., index] = (left * right).sum(axis=-1)
    return values.reshape((*shape, *t.shape))


def time_integral(drift: Array, left: Array, right: Array) -> float:
    """The integral of u exp(-A t) v over all t >= 0. It is infinite if a part never decays."""
    solution = np.linalg.lstsq(drift, right, rcond=1e-13)[0]
    constant = left @ (right - drift @ solution)
    if abs(constant) > 1e-8 * np.linalg.norm(left) * np.linalg.norm(right):
        return math.inf
    return float(left @ solution)


def decay_time(drift: Array, left: Array, right: Array, fraction: float) -> float:
    """When u exp(-A t) v and its integral from t on fall below `fraction` of their peaks for good.

    `left` and `right` are [function, mode]. The peaks are those of all the functions together.
    """
    rates = np.linalg.eigvals(drift)
    damping = rates.real[rates.real > 1e-9 * np.abs(rates).max()]
    if not damping.size:
        return math.inf if (left * right).any() else 0.0
    t = np.r_[0, np.geomspace(0.01 / np.abs(rates).max(), (40 + len(drift)) / damping.min(), 400)]
    integrated = right @ np.linalg.pinv(drift, rcond=1e-13).T
    size = np.abs(relaxation(drift, np.stack([left, left]), np.stack([right, integrated]), t))
    above = (size > fraction * size.max(axis=(1, 2), keepdims=True)).any(axis=(0, 1))
    if above[-1]:
        return math.inf
    return float(t[np.flatnonzero(above).max(initial=-1) + 1])
