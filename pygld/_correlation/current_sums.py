"""The time correlations of the particle currents, by fast Fourier transforms of blocks of time."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._model.arrays import Array
from .._model.blocks import BlockStore
from .._model.currents import Currents
from .layout import Layout
from .native import Single, particle_currents
from .wave_vectors import WaveVectors

_FEWEST_BLOCKS = 4  # for their scatter to say anything of the error


class CurrentSums:
    """Sums the products of the currents in the frames `own` of a run with those before them."""

    def __init__(self, layout: Layout, waves: WaveVectors, run: int, own: range) -> None:
        self._layout, self._waves, self._run, self._own = layout, waves, run, own
        self._bases = waves.bases
        shape = (layout.current_span, len(layout.species), *waves.indices.shape)
        self._past = np.zeros(shape, dtype=np.complex64)  # zeros stand for times before the run

    def add(self, first: int, fractions: Array, velocities: Single, store: BlockStore) -> None:
        """Take frames from `first` on, starting `current_span` frames before `own` or at 0."""
        layout, span = self._layout, self._layout.current_span
        count = min(len(fractions), self._own.stop - first)
        if count <= 0:
            return
        new = particle_currents(
            fractions[:count], velocities[:count], layout.bounds, self._waves.indices, self._bases
        )
        series = np.concatenate([self._past, new])
        self._past = series[count:]
        for block in store.split(self._run, range(max(first, self._own.start), first + count)):
            start, stop = block.start, block.stop
            sums = {
                "products": self._products(series[start - first : stop - first + span]),
                "origins": np.clip(stop - np.arange(span + 1.0), 0, stop - start),
                "frames": np.array(float(stop - start)),
            }
            store.add(self._run, start, sums)

    def _products(self, series: NDArray[np.complex64]) -> Array:
        """Sums [mode, shell, pair a <= b, lag] for the frames that follow the first `span`."""
        span, species = self._layout.current_span, series.shape[1]
        size, (a, b) = fft.next_fast_len(len(series)), np.triu_indices(species)
        spectra = np.empty((2, len(self._waves.counts), len(a), size), dtype=np.complex128)
        for shell, (low, high) in enumerate(pairwise(self._waves.bounds)):
            window = series[:, :, low:high].transpose(0, 1, 3, 2)
            earlier = fft.fft(window, size, axis=0).conj()
            later = fft.fft(window[span:], size, axis=0)
            for mode, components in enumerate((slice(0, 1), slice(1, None))):
                x, y = (v[:, :, components].reshape(size, species, -1) for v in (later, earlier))
                cross = x @ y.mT
                spectra[mode, shell] = (cross[:, a, b] + cross[:, b, a]).T / 2
        # `later` starts `span` frames after `earlier`, which shifts the lags by that much.
        return fft.ifft(spectra).real[..., np.arange(-span, 1)]


def currents_of(layout: Layout, waves: WaveVectors, store: BlockStore, box: Array) -> Currents:
    """The result, with the wave vectors of the mean `box`."""
    sums = store.stacked(fold_tails=True)[1]
    lags = np.count_nonzero(sums["origins"].sum(axis=0))
    counts = sums["origins"][:, :lags]
    origins = counts.sum(axis=0)
    a, b = np.triu_indices(len(layout.species))
    particles = np.array(layout.species.counts, dtype=np.float64)
    series = np.outer([1, len(box) - 1], waves.counts)[..., None, None]  # [mode, shell]
    blocks = sums["products"][..., :lags] / (series * np.sqrt(particles[a] * particles[b])[:, None])
    mean = blocks.sum(axis=0) / origins
    pair = np.empty((len(particles),) * 2, dtype=np.intp)
    pair[a, b] = pair[b, a] = np.arange(len(a))

    variance = _gaussian_variance(mean, pair[a, a], pair[b, b]) / (2 * series * origins)
    if len(blocks) >= _FEWEST_BLOCKS:
        # The scatter of the blocks also sees modes that outlive the last lag.
        scatter = sum((block - n * mean) ** 2 for block, n in zip(blocks, counts, strict=True))
        freedom = np.maximum(origins**2 - (counts**2).sum(axis=0), 1)
        variance = np.maximum(variance, scatter / freedom)
    (longitudinal, transverse), errors = mean[:, :, pair], np.sqrt(variance)[:, :, pair]
    vectors = waves.vectors(box)
    return Currents(
        k=np.add.reduceat(np.linalg.norm(vectors, axis=1), waves.bounds[:-1]) / waves.counts,
        counts=waves.counts.astype(np.float64),
        vectors=vectors,
        t=np.arange(lags, dtype=np.float64) * layout.dt,
        longitudinal=longitudinal,
        longitudinal_err=errors[0],
        transverse=transverse,
        transverse_err=errors[1],
        origins=origins,
    )


def _gaussian_variance(mean: Array, first: NDArray[np.intp], second: NDArray[np.intp]) -> Array:
    """Bartlett's variance of a correlation of real Gaussian series, times the number of origins.

    For the mean of C_ab and C_ba at the lag m it is (R(0) + R(2m)) / 2, where R(n) is the sum over
    all u of C_aa(u) C_bb(u + n) + C_ab(u) C_ab(u + n). `mean` is [..., pair, lag], and `first` and
    `second` are the like pairs aa and bb of each pair ab.
    """
    lags = mean.shape[-1]
    size = fft.next_fast_len(4 * lags, real=True)
    spectrum = 2 * fft.rfft(mean, size).real - mean[..., :1]
    overlap = fft.irfft(spectrum[..., first, :] * spectrum[..., second, :] + spectrum**2, size)
    return np.maximum(overlap[..., :1] + overlap[..., : 2 * lags : 2], 0) / 2
