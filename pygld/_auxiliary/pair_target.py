"""The pair and current correlations that the fit compares, and how much each of them counts.

A weight is one over the noise of the target and the run, together with an accuracy beyond which
the model is not expected to go. Without that, the precise curves that the model cannot meet
would draw the fit away from those that it can.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.fft import dct

from .._model.numbers import Array, Pair
from .._observables.base import Measurement
from .._observables.currents import CURRENTS, MODES, SHELLS, first_shell
from .._observables.deviations import ERROR_OF_VARIANCE, correlation_lags
from .._observables.pairs import PAIRS, USELESS_ERROR
from .._observables.regime import Regime
from .._observables.transport import transport_of
from .._observables.vacf import VACF

_CURRENT_ACCURACY = 0.012  # of C(0)
_OUT_OF_RANGE = 10  # the factor on it for waves that are too long for the tables
# By whether the system is dense, where the model's own error outweighs the noise: the accuracy of
# a cross-correlation, and the share of the noise's peak that is added at every frequency.
_CROSS_ACCURACY = {False: 0.001, True: 0.005}
_FLAT_NOISE = {False: 0.05, True: 1.0}
_OF_SIGNAL = 0.05  # the accuracy of a cross-correlation also has this share of its size
_MOST_COSINES = 36
_MOST_DILUTION = 2.0  # with more, a step that is not diluted after all would overshoot and grow


class PairData:
    """Correlations in units of sqrt(C_a(0) C_b(0)), for the species a and b.

    `cross` and `auto` are [a, b, part, bin, lag]; `auto` is what a neighbour changes in the VACF.
    Their errors [a, b, part, bin] are rms over the lags, and infinite where a bin says nothing.
    `currents` is [a, b, shell, longitudinal or transverse, lag], with errors likewise.
    """

    def __init__(self, measured: Measurement) -> None:
        count, pairs, first = len(measured), measured[PAIRS], measured.vacf[:, 0]
        self.dt, self.r, self.vacf = measured.dt, pairs.r, measured[VACF].normalised
        scale = np.sqrt(np.outer(first, first))[..., None, None, None]

        def both_parts(curves: Mapping[str, Array], kind: str) -> Array:
            return np.stack([curves[f"{kind}_par"], curves[f"{kind}_perp"]], axis=2)

        self.cross = both_parts(pairs.values, "cross") / scale
        self.auto = both_parts(pairs.values, "auto") / first[:, None, None, None, None]
        self.auto -= self.vacf[:, None, None, None]
        errors = np.sqrt(np.mean((both_parts(pairs.errors, "cross") / scale) ** 2, axis=-1))
        self.error = _bin_errors(errors, pairs.counts[:, :, None])

        self.k = np.zeros(0)
        self.currents = np.zeros((count, count, 0, 2, measured.t.size))
        self.currents_error = np.zeros((count, count, 0, 2))
        if (currents := measured.get(CURRENTS)) is not None:
            values, errors = (
                np.array([getattr(currents, name + end) for name in MODES]).transpose(2, 3, 1, 0, 4)
                for end in ("", "_err")
            )
            # Each species' own C(k, 0) takes the place of C(0), which removes the noise of that.
            sizes = np.sqrt(np.einsum("aakx->akx", values[..., 0]))
            self.k, self.currents = currents.k, values / (sizes * sizes[:, None])[..., None]
            self.currents_error = np.sqrt(np.mean((errors / scale) ** 2, axis=-1))


class PairTarget(PairData):
    def __init__(self, measured: Measurement, regime: Regime) -> None:
        super().__init__(measured)
        self._dense = dense = regime.dense
        signal = np.sqrt(np.maximum(np.mean(self.cross**2, axis=-1) - self.error**2, 0))
        self._cross_error = np.sqrt(
            self.error**2 + _CROSS_ACCURACY[dense] ** 2 + (_OF_SIGNAL * signal) ** 2
        )
        motions = (transport_of(measured, a) for a in range(len(measured)))
        self._msd = np.array([np.interp(measured.t, each.t, each.msd) for each in motions])
        # Short waves feel single neighbours, which the cross-correlations show better.
        first = first_shell(measured, regime.whole_fluid)
        accuracy = np.maximum(self.k / self.k[: first + SHELLS].max(initial=1e-300), 1) ** 2
        accuracy[:first] = _OUT_OF_RANGE
        self._currents_error = np.hypot(self.currents_error, _CURRENT_ACCURACY * accuracy[:, None])

    def cross_weights(self, run: PairData, pair: Pair) -> Array:
        """[part, bin, 1]."""
        return np.asarray(1 / np.hypot(self._cross_error[pair], run.error[pair]))[..., None]

    def dilution(self, pair: Pair, reach: float) -> Array:
        """[lag]: by this factor a change of the tables does less than it would for a pair at rest.

        The pair leaves its bin, and meets the tables at other distances within their `reach`.
        """
        return np.asarray(
            np.clip(1 + self._msd[list(pair)].sum(axis=0) / reach**2, 1, _MOST_DILUTION)
        )

    def current_weights(self, run: PairData, pair: Pair) -> Array:
        """[shell, longitudinal or transverse, 1]."""
        errors = np.hypot(self._currents_error[pair], run.currents_error[pair])
        return np.asarray(1 / errors)[..., None]

    def current_misfit(self, run: PairData, pair: Pair) -> Array:
        """[shell, longitudinal or transverse, lag], as far as both reach."""
        lags = min(self.currents.shape[-1], run.currents.shape[-1])
        return np.asarray(run.currents[pair][..., :lags] - self.currents[pair][..., :lags])

    def whitener(self, pair: Pair, lags: int) -> Array:
        """Cosines [row, lag], scaled so that the noise of a curve with unit error is 1 in each.

        The noise of a correlation between a and b has the product of their spectra (Bartlett).
        """
        window = np.cos(np.linspace(0, np.pi / 2, self.vacf.shape[1])) ** 2
        curves = np.zeros((2, max(lags, window.size)))
        curves[:, : window.size] = self.vacf[list(pair)] * window
        power = np.abs(dct(curves[:, :lags], 1)).prod(axis=0)
        power /= power.mean()
        count = int(np.clip(1.5 * np.flatnonzero(power > 2e-3 * power.max())[-1], 6, _MOST_COSINES))
        cosines = dct(np.eye(lags), 1, norm="ortho", axis=0)[:count]
        noise = power[:count] + _FLAT_NOISE[self._dense] * power.max()
        return np.asarray(cosines / np.sqrt(noise)[:, None])

    def gain(self, before: PairData, after: PairData, pairs: Sequence[Pair]) -> tuple[float, float]:
        """The share of the misfit `before` that is gone `after`, and its standard error.

        A misfit is the sum over the curves of their weighted mean squared difference from the
        target. The noise of each run is taken off, so that runs of any length can be compared.
        """
        misfits, noises, variance, runs = np.zeros(2), np.zeros(2), 0.0, (before, after)
        for pair in pairs:
            lags = np.mean([correlation_lags(self.vacf[a]) for a in pair])
            cross = [(run.cross[pair] - self.cross[pair], run.error[pair]) for run in runs]
            currents = [(self.current_misfit(run, pair), run.currents_error[pair]) for run in runs]
            for curves, error in (cross, self._cross_error), (currents, self._currents_error):
                usable = np.isfinite(error[pair] + curves[0][1] + curves[1][1])
                noise = np.array([each[usable] ** 2 for _, each in curves])  # [run, curve]
                excess = [np.mean(each[usable] ** 2, axis=-1) for each, _ in curves] - noise
                weights = 1 / (error[pair][usable] ** 2 + noise.max(axis=0))
                misfits += excess @ weights
                noises += noise @ weights
                scatter = (2 * noise**2 + 4 * noise * excess.clip(0)) @ weights**2
                variance += scatter.sum() * min(lags / curves[0][0].shape[-1], 1)
        # Error bars may be off as a whole, which matters if one run is much the shorter.
        variance += (ERROR_OF_VARIANCE * np.ptp(noises)) ** 2
        first, second = misfits.clip(1e-9)
        return float(1 - second / first), float(np.sqrt(variance) / first)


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
