"""How much each pair and current correlation of the target counts in the fit.

A weight is one over the noise of the target and the run, together with an accuracy beyond which
the model is not expected to go. Without that, the precise curves that the model cannot meet
would draw the fit away from those that it can.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct

from ..._model.arrays import Array
from ..._model.mixture import Mixture
from ..comparison import SHELLS, first_shell
from .coupled import Pair
from .pair_data import PairData

_CURRENT_ACCURACY = 0.012  # of C(0)
_OUT_OF_RANGE = 10  # the factor on it for waves that are too long for the tables
# By whether the system is dense, where the model's own error outweighs the noise: the accuracy of
# a cross-correlation, and the share of the noise's peak that is added at every frequency.
_CROSS_ACCURACY = {False: 0.001, True: 0.005}
_FLAT_NOISE = {False: 0.05, True: 1.0}
_OF_SIGNAL = 0.05  # the accuracy of a cross-correlation also has this share of its size
_MOST_COSINES = 36


class PairTarget(PairData):
    def __init__(self, measured: Mixture, dense: bool) -> None:
        super().__init__(measured)
        self._dense = dense
        signal = np.sqrt(np.maximum(np.mean(self.cross**2, axis=-1) - self.error**2, 0))
        self._cross_error = np.sqrt(
            self.error**2 + _CROSS_ACCURACY[dense] ** 2 + (_OF_SIGNAL * signal) ** 2
        )
        # Short waves feel single neighbours, which the cross-correlations show better.
        first = first_shell(measured)
        accuracy = np.maximum(self.k / self.k[: first + SHELLS].max(initial=1e-300), 1) ** 2
        accuracy[:first] = _OUT_OF_RANGE
        self._currents_error = np.hypot(self.currents_error, _CURRENT_ACCURACY * accuracy[:, None])

    def cross_weights(self, run: PairData, pair: Pair) -> Array:
        """[part, bin, 1]."""
        return np.asarray(1 / np.hypot(self._cross_error[pair], run.error[pair]))[..., None]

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

    def misfit(self, run: PairData, pairs: Sequence[Pair]) -> float:
        """The sum over the curves of their weighted mean squared difference from the target.

        The noise of the run is taken off, so that runs of any length can be compared.
        """
        total = 0.0
        for pair in pairs:
            for difference, noise, error in (
                (run.cross[pair] - self.cross[pair], run.error[pair], self._cross_error[pair]),
                (
                    self.current_misfit(run, pair),
                    run.currents_error[pair],
                    self._currents_error[pair],
                ),
            ):
                usable = np.isfinite(noise + error)
                excess = np.mean(difference[usable] ** 2, axis=-1) - noise[usable] ** 2
                total += float(np.sum(excess / (error**2 + noise**2)[usable]))
        return total
