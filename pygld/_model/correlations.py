"""The measured correlations: the target of a reconstruction."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .arrays import Array
from .blocks import PAIR_CORRELATIONS, Blocks, estimate, join_blocks
from .currents import Currents, pool_currents
from .frozen import freeze
from .transport import Transport, pool_transport
from .units import unit_system

PAIR_ARRAYS = (*PAIR_CORRELATIONS, *(f"{name}_err" for name in PAIR_CORRELATIONS))
_POOLED_DENSITY = 0.05  # how far the densities of pooled runs may differ


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlations:
    """The velocity correlations and g(r) of one species, in the LAMMPS unit system `units`.

    Correlations are per Cartesian component, in velocity^2. Each ``*_err`` is the standard error
    of the array that it names. The arrays are read-only copies.

    Attributes
    ----------
    t : ndarray, shape (lags,)
        0, dt, 2 dt, ...
    vacf, vacf_err : ndarray, shape (lags,)
        The autocorrelation of all particles.
    r : ndarray, shape (bins,)
        The centres of the bins in the distance of a pair.
    auto_par, auto_perp, auto_par_err, auto_perp_err : ndarray, shape (bins, lags)
        The autocorrelation of a particle that has a neighbour in the bin, parallel and
        perpendicular to the line that joins them.
    cross_par, cross_perp, cross_par_err, cross_perp_err : ndarray, shape (bins, lags)
        The correlation between the two.
    counts : ndarray, shape (bins,)
        The number of samples: one for each pair and each end of a time window. An empty bin has
        count 0, correlations 0 and errors ``vacf[0]``.
    rdf_r, rdf : ndarray, shape (rdf_bins,)
        The centres of the bins of g(r), and g(r).
    mass, kT, density : float
        The mass of a particle, the thermal energy, so that ``vacf[0] = kT / (mass * mvv2e)``, and
        the number density.
    units : str
        The LAMMPS unit system.
    dimension : int
        2 or 3.
    r_edges : ndarray, shape (bins + 1,), optional
        The edges of the bins; by default midway between the centres.
    rdf_err : ndarray, shape (rdf_bins,), optional
        The standard error of g(r).
    box : ndarray, shape (dimension, dimension), optional
        The mean box, with its edge vectors as rows.
    particles : int, optional
        The number of particles in it.
    blocks : Blocks, optional
        The sums per block of time. ``blocks.run`` tells the independent runs apart.
    transport : Transport, optional
        The VACF and the mean square displacement out to long times.
    currents : Currents, optional
        The longitudinal and transverse current correlations.

    Examples
    --------
    >>> x, v = np.random.default_rng(0).normal(size=(2, 50, 20, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=1)
    >>> correlator.add_frames(x, v, box=[6, 6, 6])
    >>> c = correlator.result(warn=False)
    >>> c.dt, c.cross_par.shape, round(c.kT, 1)
    (0.1, (14, 6), 1.0)
    """

    t: Array
    vacf: Array
    vacf_err: Array
    r: Array
    auto_par: Array
    auto_par_err: Array
    cross_par: Array
    cross_par_err: Array
    auto_perp: Array
    auto_perp_err: Array
    cross_perp: Array
    cross_perp_err: Array
    counts: Array
    rdf_r: Array
    rdf: Array
    mass: float
    kT: float
    density: float
    units: str
    dimension: int = 3
    r_edges: Array | None = None
    rdf_err: Array | None = None
    box: Array | None = None
    particles: int | None = None
    blocks: Blocks | None = None
    transport: Transport | None = None
    currents: Currents | None = None

    def __post_init__(self) -> None:
        mvv2e = unit_system(self.units).mvv2e
        for name in ("mass", "kT", "density"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be a positive number, not {getattr(self, name)}")
        if self.dimension not in (2, 3):
            raise InputError(f"dimension must be 2 or 3, not {self.dimension}")
        if self.particles is not None and self.particles < 1:
            raise InputError(f"particles must be 1 or more, not {self.particles}")
        self._freeze_arrays()
        lags = np.arange(self.t.size)
        if lags.size < 2 or self.dt <= 0 or np.abs(self.t / self.dt - lags).max() > 0.01:
            raise InputError("t must rise from 0 in equal steps, over two lags or more")
        for name in ("r", "r_edges", "rdf_r"):
            values = getattr(self, name)
            if values is not None and ((values < 0).any() or (np.diff(values) <= 0).any()):
                raise InputError(f"{name} must be rising distances")
        # A thermostat's nominal temperature may stand in for the measured one.
        if not 0.8 < self.vacf[0] * self.mass * mvv2e / self.kT < 1.25:
            raise InputError(
                f"mass * vacf[0] is an energy of {self.vacf[0] * self.mass * mvv2e:g} in "
                f"{self.units} units, but kT is {self.kT:g}: vacf must be per Cartesian component"
            )
        if self.blocks is not None:
            self._check_blocks(self.blocks)
        if self.currents is not None and self.currents.longitudinal.shape[1] != 1:
            raise InputError("currents must be those of one species")

    def _freeze_arrays(self) -> None:
        lags, bins, rdf_bins = np.size(self.t), np.size(self.r), np.size(self.rdf_r)
        for name in ("t", "vacf", "vacf_err"):
            self._freeze(name, (lags,))
        for name in ("r", "counts"):
            self._freeze(name, (bins,))
        for name in PAIR_ARRAYS:
            values = np.asarray(getattr(self, name), dtype=np.float64)
            if values.shape == (bins, lags) and lags:
                filler = self.vacf[0] if name.endswith("_err") else 0.0
                object.__setattr__(self, name, np.where(self.counts[:, None] > 0, values, filler))
            self._freeze(name, (bins, lags))
        if self.r_edges is None and bins > 1:
            beyond = np.r_[2 * self.r[0] - self.r[1], self.r, 2 * self.r[-1] - self.r[-2]]
            object.__setattr__(self, "r_edges", np.maximum((beyond[1:] + beyond[:-1]) / 2, 0))
        self._freeze("r_edges", (bins + 1,))
        for name in ("rdf_r", "rdf", "rdf_err"):
            self._freeze(name, (rdf_bins,))
        self._freeze("box", (self.dimension, self.dimension))

    def _freeze(self, name: str, shape: tuple[int, ...]) -> None:
        freeze(self, name, shape, signed=name not in ("counts", "rdf"))

    def _check_blocks(self, blocks: Blocks) -> None:
        if blocks.run.ndim != 1 or not len(blocks):
            raise InputError("blocks.run must be a row with the run of each block")
        for name, sums in blocks.sums().items():
            shape = (len(blocks), *np.shape(getattr(self, name, 0)))
            if sums.shape != shape or not np.isfinite(sums).all():
                raise InputError(f"blocks.{name} must be finite numbers of the shape {shape}")
            sums.flags.writeable = False

    @property
    def dt(self) -> float:
        """The time between lags."""
        return float(f"{self.t[-1] / (self.t.size - 1):.12g}")

    def reweighted(self, weights: ArrayLike) -> "Correlations":
        """The correlations with a weight for each block of time.

        Parameters
        ----------
        weights : array_like, shape (blocks,)
            0 leaves a block out. ``c.blocks.run < 4`` keeps the first four runs, and multinomial
            weights give a bootstrap sample.

        Returns
        -------
        Correlations
            `kT` and the errors are computed anew; `density` and `box` stay. `transport` and
            `currents` are not kept by block, and are None unless all weights are equal.
        """
        blocks = self._need_blocks()
        weights = np.asarray(weights, dtype=np.float64)
        if weights.shape != (len(blocks),) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError(f"weights must be {len(blocks)} numbers of 0 or more, one a block")
        if not weights @ blocks.vacf_counts > 0:
            raise InputError("the weights leave no data: give some block a positive weight")
        kept = weights > 0
        sums = {name: (sums[kept].T * weights[kept]).T for name, sums in blocks.sums().items()}
        chosen = Blocks(run=blocks.run[kept], **sums)
        changes = fields_from(chosen, self.mass, self.units)
        if np.ptp(weights):
            changes |= {"transport": None, "currents": None}
        return replace(self, **changes)

    def _need_blocks(self) -> Blocks:
        if self.blocks is None:
            raise InputError("these correlations hold no blocks: measure them with pygld correlate")
        return self.blocks

    def _pooled(self, parts: Sequence["Correlations"]) -> "Correlations":
        for part in parts:
            for name in ("units", "dimension", "particles", "mass", "t", "r", "rdf_r", "density"):
                ours, theirs = getattr(self, name), getattr(part, name)
                tolerance = _POOLED_DENSITY if name == "density" else 1e-6
                if not np.array_equal(ours, theirs) and not (
                    isinstance(ours, float | np.ndarray)
                    and np.shape(ours) == np.shape(theirs)
                    and np.allclose(ours, theirs, rtol=tolerance, atol=0)
                ):
                    raise InputError(
                        f"cannot pool correlations that differ in {name}: they must come from one "
                        "system, measured with the same settings"
                    )
        blocks = [part._need_blocks() for part in parts]
        weights = [part.vacf_counts.sum() for part in blocks]
        boxes = [part.box for part in parts if part.box is not None]
        return replace(
            self,
            density=float(np.average([part.density for part in parts], weights=weights)),
            box=np.average(boxes, axis=0, weights=weights) if len(boxes) == len(parts) else None,
            transport=pool_transport([part.transport for part in parts]),
            currents=pool_currents([part.currents for part in parts]),
            **fields_from(join_blocks(blocks), self.mass, self.units),
        )

    def _thinned(self, every: int) -> "Correlations":
        names = ("vacf", "vacf_err", *PAIR_ARRAYS)
        arrays = {name: getattr(self, name)[..., ::every] for name in names}
        blocks = self.blocks
        if blocks is not None:
            sums = {k: getattr(blocks, k)[..., ::every] for k in ("vacf", *PAIR_CORRELATIONS)}
            blocks = replace(blocks, **sums)
        return replace(
            self,
            t=float(f"{every * self.dt:.12g}") * np.arange(arrays["vacf"].size),
            blocks=blocks,
            currents=self.currents and self.currents._thinned(every),
            **arrays,
        )


def fields_from(blocks: Blocks, mass: float, units: str) -> dict[str, Any]:
    """The fields of `Correlations` that follow from its blocks."""
    means = estimate(blocks)
    kT = float(mass * unit_system(units).mvv2e * means["vacf"][0])
    return {**means, "kT": kT, "blocks": blocks}


class _Poolable(Protocol):
    def _pooled(self, parts: Sequence[Any]) -> Self: ...


_Result = TypeVar("_Result", bound=_Poolable)


def pool_correlations(results: Iterable[_Result]) -> _Result:
    """One result from those of independent runs of one system.

    Parameters
    ----------
    results : iterable of Correlations, or of Mixture
        Measured on the same lags and bins.

    Returns
    -------
    Correlations or Mixture
        The means over all runs, with new error bars. It has `transport` and `currents` if all
        the results have them, on the same lags and shells.

    Examples
    --------
    >>> x, v = np.random.default_rng(0).normal(size=(2, 50, 20, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=1)
    >>> correlator.add_frames(x, v, box=[6, 6, 6])
    >>> c = correlator.result(warn=False)
    >>> pygld.pool_correlations([c, c]).blocks.run.max().item()  # the runs 0 and 1
    1
    """
    parts = list(results)
    if not parts:
        raise InputError("there are no correlations to pool")
    if any(type(part) is not type(parts[0]) for part in parts):
        raise InputError("cannot pool correlations that differ in their species")
    return parts[0]._pooled(parts)
