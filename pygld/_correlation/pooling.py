"""New measurements from old ones: pooled, reweighted, or at fewer lags."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .._observables import OBSERVABLES
from .._observables.base import Measurement
from .._observables.pairs import PAIRS
from .._observables.rdf import RDF
from .._observables.vacf import VACF
from .._observables.windows import WindowObservable, required_blocks

_POOLED_DENSITY = 0.05  # how far the densities of pooled runs may differ


def pooled(parts: Sequence[Measurement]) -> Measurement:
    """Independent runs of one system as one. An observable that one of them lacks is left out."""
    first = parts[0]
    for part in parts:
        if (part.species, part.is_mixture) != (first.species, first.is_mixture):
            raise InputError("cannot pool correlations that differ in their species")
        for (name, expected), found in zip(
            _traits(first).items(), _traits(part).values(), strict=True
        ):
            tolerance = _POOLED_DENSITY if name == "density" else 1e-6
            if not np.array_equal(expected, found) and not (
                isinstance(expected, np.ndarray)
                and expected.shape == found.shape
                and np.allclose(expected, found, rtol=tolerance, atol=0)
            ):
                raise InputError(
                    f"cannot pool correlations that differ in {name}: they must come from one "
                    "system, measured with the same settings"
                )
    weights = [required_blocks(part[VACF])["vacf_counts"][:, 0].sum() for part in parts]
    densities = np.average([part.densities for part in parts], axis=0, weights=weights)
    boxes = [part.box for part in parts if part.box is not None]
    box = np.average(boxes, axis=0, weights=weights) if len(boxes) == len(parts) else None
    result = replace(first, densities=tuple(densities.tolist()), box=box, data={})
    for each in OBSERVABLES:
        if all(part.get(each) is not None for part in parts):
            result = result.with_data(each, each.pooled([part[each] for part in parts], result))
    return result


def reweighted(measured: Measurement, weights: Array) -> Measurement:
    """With a weight for each block of time. What is not kept by block needs equal weights."""
    blocks = required_blocks(measured[VACF])
    if weights.shape != blocks.run.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"weights must be {len(blocks.run)} numbers of 0 or more, one a block")
    if not weights @ blocks["vacf_counts"][:, 0] > 0:
        raise InputError("the weights leave no data: give some block a positive weight")
    for each in OBSERVABLES:
        if isinstance(each, WindowObservable):
            sums = required_blocks(measured[each]).weighted(weights)
            measured = measured.with_data(each, each.estimate(measured[each], sums, measured))
        elif np.ptp(weights):
            measured = measured.with_data(each, None)
    return measured


def thinned(measured: Measurement, every: int) -> Measurement:
    """At every `every`-th lag."""
    if not 1 <= every < measured.t.size:
        raise InputError(
            f"dt = {every * measured.dt:g} is longer than the target, which ends at "
            f"{measured.t[-1]:g}"
        )
    lags = np.arange(measured.t[::every].size, dtype=np.float64)
    result = replace(measured, t=float(f"{every * measured.dt:.12g}") * lags)
    for each in OBSERVABLES:
        if (data := measured.get(each)) is not None:
            result = result.with_data(each, each.thinned(data, every))
    return result


def without_blocks(measured: Measurement) -> Measurement:
    """The means and error bars alone, which take far less room."""
    for each in OBSERVABLES:
        if isinstance(each, WindowObservable):
            measured = measured.with_data(each, replace(measured[each], blocks=None))
    return measured


def _traits(measured: Measurement) -> dict[str, Any]:
    """What pooled runs must share, by its name in `Correlations`."""
    return {
        "units": measured.units,
        "dimension": measured.dimension,
        "particles": measured.counts,
        "mass": np.array(measured.masses),
        "t": measured.t,
        "r": measured[PAIRS].r,
        "rdf_r": measured[RDF].r,
        "density": np.array(measured.densities),
    }
