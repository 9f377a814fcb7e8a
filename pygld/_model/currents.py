"""Collective motion: the longitudinal (sound) and transverse (shear) current correlations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError
from .arrays import Array
from .frozen import freeze

MODES = ("longitudinal", "transverse")
_CURVES = (*MODES, *(f"{name}_err" for name in MODES))
_SAME_K = 0.02  # how far the wave numbers of pooled runs may differ, as their mean boxes do


@dataclass(frozen=True, eq=False, kw_only=True)
class Currents:
    """Time correlations of the particle currents, by shell of wave vectors and pair of species.

    The current of the species a is ``j_a(k) = sum(v exp(i k.x)) / sqrt(N_a)``, summed over its
    particles. The correlations are ``Re <j_a(k, t) conj(j_b(k, 0))>`` per Cartesian component,
    along k and across it. They are symmetric in a and b, and those with a = b start at kT / M.

    Attributes
    ----------
    k : ndarray, shape (shells,)
        The mean wave number of each shell, in 1 / length.
    counts : ndarray, shape (shells,)
        The number of wave vectors in each shell. Of k and -k, which say the same, one counts.
    vectors : ndarray, shape (counts.sum(), dimension)
        The wave vectors in the mean box, shell after shell.
    t : ndarray, shape (lags,)
        0, dt, 2 dt, ...
    longitudinal, transverse : ndarray, shape (shells, species, species, lags)
        The correlations, in velocity^2.
    longitudinal_err, transverse_err : ndarray, shape (shells, species, species, lags)
        Their standard errors.
    origins : ndarray, shape (lags,), or None
        The number of time origins behind each lag, by which runs are weighted when pooled.

    Examples
    --------
    >>> x, v = np.random.default_rng(0).normal(size=(2, 50, 20, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=1)
    >>> correlator.add_frames(x, v, box=[6, 6, 6])
    >>> currents = correlator.result(warn=False).currents
    >>> currents.counts[:3].tolist(), currents.transverse[0, 0, 0].shape
    ([3.0, 6.0, 4.0], (11,))
    """

    k: Array
    counts: Array
    vectors: Array
    t: Array
    longitudinal: Array
    longitudinal_err: Array
    transverse: Array
    transverse_err: Array
    origins: Array | None = None

    def __post_init__(self) -> None:
        shells, lags = np.size(self.k), np.size(self.t)
        for name, size in (("k", shells), ("counts", shells), ("t", lags), ("origins", lags)):
            freeze(self, name, (size,), signed=False, prefix="currents.")
        if not shells or not self.counts.all() or (self.counts % 1).any():
            raise InputError("currents.counts must be one or more wave vectors for each shell")
        if lags < 2 or self.t[0] != 0 or (np.diff(self.t) <= 0).any():
            raise InputError("currents.t must rise from 0, over two lags or more")
        dimension = 2 if np.shape(self.vectors)[1:] == (2,) else 3
        freeze(self, "vectors", (int(self.counts.sum()), dimension), prefix="currents.")
        species = np.shape(self.longitudinal)[1] if np.ndim(self.longitudinal) == 4 else 1
        for name in _CURVES:
            freeze(self, name, (shells, species, species, lags), prefix="currents.")

    def _thinned(self, every: int) -> "Currents | None":
        """At each `every`-th lag; None if that leaves only t = 0."""
        if every >= self.t.size:
            return None
        arrays = {name: getattr(self, name) for name in ("t", "origins", *_CURVES)}
        return replace(self, **{k: a[..., ::every] for k, a in arrays.items() if a is not None})


def pool_currents(parts: Sequence[Currents | None]) -> Currents | None:
    """Those of independent runs together; None unless all were measured on the same shells."""
    known = [(p, p.origins) for p in parts if p is not None and p.origins is not None]
    if len(known) < len(parts):
        return None
    longest = max((part for part, _ in known), key=lambda part: part.t.size)
    origins = np.zeros(longest.t.size)
    totals = {name: np.zeros(longest.longitudinal.shape) for name in _CURVES}
    for part, weights in known:
        if not (
            np.array_equal(part.counts, longest.counts)
            and np.allclose(part.k, longest.k, rtol=_SAME_K, atol=0)
        ):
            return None
        origins[: weights.size] += weights
        for name in MODES:
            totals[name][..., : weights.size] += weights * getattr(part, name)
            error = weights * getattr(part, f"{name}_err")
            totals[f"{name}_err"][..., : weights.size] += error**2
    for name in MODES:
        totals[name] /= origins
        totals[f"{name}_err"] = np.sqrt(totals[f"{name}_err"]) / origins
    return replace(longest, origins=origins, **totals)
