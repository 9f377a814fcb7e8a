"""Measure a simulation on the lags, bins and wave vectors of a target, to compare the two."""

from dataclasses import dataclass, replace

import numpy as np

from .._model.arrays import Array
from .._model.correlations import Correlations
from .._model.mixture import Measured, Mixture, as_mixture
from .._trajectory.species import Species
from .grid import Grid
from .layout import Layout
from .neighbours import Flags
from .wave_vectors import matching_wave_vectors


@dataclass(frozen=True, kw_only=True)
class Likeness:
    """The arguments of `Correlator.like`."""

    target: Measured
    rdf_every: int | None
    pairs: bool
    currents: bool
    transport: bool

    @property
    def _rdf_r(self) -> Array:
        return np.zeros(0) if self.rdf_every == 0 else self.target.rdf_r

    def layout(
        self, dt: float, span: int, stride: int, species: Species, periodic: Flags, box: Array
    ) -> Layout:
        """The target's layout, for a simulation in `box`."""
        target = self.target
        edges = np.zeros(1)
        if target.r.size and target.r_edges is not None:
            edges = np.linspace(target.r_edges[0], target.r_edges[-1], target.r.size + 1)
        currents = target.currents if self.currents and periodic.all() else None
        return Layout(
            dt=dt,
            span=span,
            grid=Grid(edges, _edges_from_zero(self._rdf_r)),
            species=species,
            periodic=periodic,
            stride=stride if self.pairs and len(edges) > 1 else None,
            rdf_stride=self.rdf_every or max(span // 2, 1),
            waves=matching_wave_vectors(currents, box) if currents else None,
            current_span=currents.t.size - 1 if currents else 0,
            transport=self.transport,
        )

    def conformed(self, measured: Measured) -> Measured:
        """A result as the target's type, with g(r) at the target's distances."""
        target, mixture = as_mixture(self.target), as_mixture(measured)
        pairs = {
            key: _rdf_at(pair, self._rdf_r)
            for key, pair in zip(target.pairs, mixture.pairs.values(), strict=True)
        }
        if isinstance(self.target, Mixture):
            return replace(target, pairs=pairs, currents=mixture.currents)
        return pairs["1", "1"]


def _edges_from_zero(centres: Array) -> Array:
    """Bins of the same width that start at 0, and end where the given ones do."""
    if centres.size < 2:
        return np.r_[0.0, 2 * centres]
    width = np.ptp(centres) / (centres.size - 1)
    return width * np.arange(round(centres[-1] / width + 0.501) + 1)


def _rdf_at(measured: Correlations, centres: Array) -> Correlations:
    ours = measured.rdf_r
    if measured.blocks is None or (
        ours.size == centres.size and np.allclose(ours, centres, atol=0)
    ):
        return measured
    sums = np.array([np.interp(centres, ours, row) for row in measured.blocks.rdf])
    blocks = replace(measured.blocks, rdf=sums)
    moved = replace(measured, rdf_r=centres, rdf=sums[0], rdf_err=None, blocks=blocks)
    return moved.reweighted(np.ones(len(blocks)))
