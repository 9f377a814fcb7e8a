"""The measured correlations: the target of a reconstruction."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .arrays import Array
from .blocks import PAIR_CORRELATIONS, Blocks, estimate, join_blocks
from .units import unit_system

PAIR_ARRAYS = (*PAIR_CORRELATIONS, *(f"{name}_err" for name in PAIR_CORRELATIONS))
_POOLED_DENSITY = 0.05  # how far the densities of pooled runs may differ


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlations:
    """Velocity correlations per Cartesian component and g(r), in the LAMMPS unit system `units`.

    `vacf` [t] is the autocorrelation of all particles at the lags `t` = 0, dt, ...; `kT` is an
    energy, so that `vacf[0] = kT / (mass * mvv2e)`. The four pair correlations are [r, t]: `auto_*`
    of a particle that has a neighbour in the bin with centre `r`, `cross_*` between the two,
    parallel and perpendicular to the line that joins them. `*_err` are standard errors. `counts`
    [r] is the number of samples: one for each pair and each end of a time window. An empty bin has
    count 0, correlations 0 and errors `vacf[0]`. `rdf` is g(r) at the bin centres `rdf_r`.

    The other fields are optional: `r_edges` [r + 1] (by default midway between the centres),
    `rdf_err`, the mean `box` [dimension, dimension] with its edge vectors as rows, the number of
    `particles` in it, and the sums per block of time in `blocks`, whose `run` [block] tells the
    independent runs apart. The arrays are read-only copies.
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
        if getattr(self, name) is None:
            return
        values = np.array(getattr(self, name), dtype=np.float64)
        if values.shape != shape:
            raise InputError(f"{name} must have the shape {shape}, not {values.shape}")
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinity")
        if (name.endswith("_err") or name in ("counts", "rdf")) and (values < 0).any():
            raise InputError(f"{name} must not be negative")
        values.flags.writeable = False
        object.__setattr__(self, name, values)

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
        """The correlations with each block weighted by `weights` [block]; 0 leaves it out.

        `c.reweighted(c.blocks.run < 4)` is the first four runs; multinomial weights give a
        bootstrap sample. `kT` and the errors are computed anew; `density` and `box` stay.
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
        return replace(self, **fields_from(chosen, self.mass, self.units))

    def _need_blocks(self) -> Blocks:
        if self.blocks is None:
            raise InputError("these correlations hold no blocks: measure them with pygld correlate")
        return self.blocks


def fields_from(blocks: Blocks, mass: float, units: str) -> dict[str, Any]:
    """The fields of `Correlations` that follow from its blocks."""
    means = estimate(blocks)
    kT = float(mass * unit_system(units).mvv2e * means["vacf"][0])
    return {**means, "kT": kT, "blocks": blocks}


def pool_correlations(results: Iterable[Correlations]) -> Correlations:
    """One result from those of independent runs of one system, measured on the same grids."""
    parts = list(results)
    if not parts:
        raise InputError("there are no correlations to pool")
    first = parts[0]
    for part in parts[1:]:
        for name in ("units", "dimension", "particles", "mass", "t", "r", "rdf_r", "density"):
            ours, theirs = getattr(first, name), getattr(part, name)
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
        first,
        density=float(np.average([part.density for part in parts], weights=weights)),
        box=np.average(boxes, axis=0, weights=weights) if len(boxes) == len(parts) else None,
        **fields_from(join_blocks(blocks), first.mass, first.units),
    )
