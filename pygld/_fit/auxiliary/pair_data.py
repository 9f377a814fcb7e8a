"""The pair and current correlations as the fit sees them: normalised, with one error a curve."""

import numpy as np

from ..._model.arrays import Array
from ..._model.currents import MODES
from ..._model.mixture import Mixture
from ..comparison import USELESS_ERROR

PARTS = ("par", "perp")


class PairData:
    """Correlations in units of sqrt(C_a(0) C_b(0)), for the species a and b.

    `cross` and `auto` are [a, b, part, bin, lag]; `auto` is what a neighbour changes in the VACF.
    Their errors [a, b, part, bin] are rms over the lags, and infinite where a bin says nothing.
    `currents` is [a, b, shell, longitudinal or transverse, lag], with errors likewise.
    """

    def __init__(self, measured: Mixture) -> None:
        count, self.dt, self.r = len(measured), measured.dt, measured.r
        first = np.array([measured[name].vacf[0] for name in measured])
        self.vacf = np.array([measured[name].vacf for name in measured]) / first[:, None]
        scale = np.sqrt(np.outer(first, first))[..., None, None, None]
        shape = (count, count, 2, measured.r.size, measured.t.size)

        def stacked(name: str) -> Array:
            pairs = measured.pairs.values()
            return np.reshape([getattr(p, name.format(x)) for p in pairs for x in PARTS], shape)

        counts = np.reshape(
            [pair.counts for pair in measured.pairs.values()], (count, count, 1, -1)
        )
        own = first[:, None, None, None, None]
        self.cross = stacked("cross_{}") / scale
        self.auto = stacked("auto_{}") / own - self.vacf[:, None, None, None]
        self.error = _bin_errors(
            np.sqrt(np.mean((stacked("cross_{}_err") / scale) ** 2, -1)), counts
        )

        self.k = np.zeros(0)
        self.currents = np.zeros((count, count, 0, 2, measured.t.size))
        self.currents_error = np.zeros((count, count, 0, 2))
        if (currents := measured.currents) is not None:
            values, errors = (
                np.array([getattr(currents, name + end) for name in MODES]).transpose(2, 3, 1, 0, 4)
                for end in ("", "_err")
            )
            # Each species' own C(k, 0) takes the place of C(0), which removes the noise of that.
            sizes = np.sqrt(np.einsum("aakx->akx", values[..., 0]))
            self.k, self.currents = currents.k, values / (sizes * sizes[:, None])[..., None]
            self.currents_error = np.sqrt(np.mean((errors / scale) ** 2, axis=-1))


def _bin_errors(error: Array, counts: Array) -> Array:
    """A bin that few pairs visit can scatter little by chance, so errors go as 1 / sqrt(pairs)."""
    usable = (counts > 0) & (error < USELESS_ERROR)
    result = np.full(error.shape, np.inf)
    for a, b in zip(*np.nonzero(usable.any(axis=(2, 3))), strict=True):
        roots = np.sqrt(np.maximum(counts[a, b], 1e-30))
        typical = np.median((error[a, b] * roots)[usable[a, b]])
        result[a, b] = np.where(
            usable[a, b], np.maximum(error[a, b], 0.7 * typical / roots), np.inf
        )
    return result
