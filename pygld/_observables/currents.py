"""Collective motion: the longitudinal (sound) and transverse (shear) current correlations."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .. import _plotting as plot
from .._errors import InputError
from .._model.numbers import Array, freeze
from .._model.units import unit_system
from .._plotting import Section
from .base import Accumulator, Case, Cause, Criterion, Difference, Measurement, Observable
from .blocks import BlockStore, BlockSums
from .deviations import degrees_of_freedom, rms_deviation
from .layout import FrameBatch, Layout
from .native import particle_currents
from .pairs import PAIRS
from .wave_vectors import WaveVectors, choose_wave_vectors, matching_wave_vectors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHEAR_ROW = Criterion(
    quantity="shear modes",
    cause=Cause.PAIR_MEMORY,
    accuracy=0.07,
    reason="fitted liquids reach 0.03 to 0.06 of C(0), and without pair memory are off by 0.2",
    cure="fit into a new folder with a larger --rmax, so that the pair memory reaches further",
)
SOUND_ROW = replace(SHEAR_ROW, quantity="sound modes")
LONG_WAVES_ROW = replace(
    SHEAR_ROW,
    quantity="the motion beyond the cutoff",
    cause=Cause.NOT_FITTED,
    reason="the solvent carries these waves beyond the pair memory, so no fit sets them",
)
SHELLS = 5  # the smallest shells of wave vectors, which hold the hydrodynamic modes
_LONGEST_WAVE = 2.0  # the least product of a wave number and the cutoff
_MAX_SPAN = 1000  # frames up to the last lag
MODES = ("longitudinal", "transverse")
_CURVES = (*MODES, *(f"{name}_err" for name in MODES))
_SAME_K = 0.02  # how far the wave numbers of pooled runs may differ, as their mean boxes do
_FEWEST_BLOCKS = 4  # for their scatter to say anything of the error


@dataclass(frozen=True, eq=False, kw_only=True)
class Currents:
    r"""Time correlations of the particle currents, by shell of wave vectors and pair of species.

    For the species a and b they are, per Cartesian component along k and across it,

    .. math:: C_{ab}(k, t) = \mathrm{Re}\, \langle j_a(k, t)\, j_b^*(k, 0) \rangle , \qquad
        j_a(k) = \frac{1}{\sqrt{N_a}} \sum_{i \in a} v_i\, e^{i k \cdot x_i} .

    They are symmetric in a and b, and those with a = b start at kT / M.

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


def _pooled(parts: Sequence[Currents]) -> Currents | None:
    """Those of independent runs together; None unless all were measured on the same shells."""
    known = [(p, p.origins) for p in parts if p.origins is not None]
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


class _CurrentSums(Accumulator):
    """Sums the products of the currents in a piece of a run with those before them, by FFT."""

    def __init__(self, layout: Layout, waves: WaveVectors, run: int, piece: range) -> None:
        self._bounds, self._run, self._piece = layout.bounds, run, piece
        self._waves, self._bases, self._span = waves, waves.bases, _span(layout)
        shape = (self._span, len(layout.species), *waves.indices.shape)
        self._past = np.zeros(shape, dtype=np.complex64)  # zeros stand for times before the run

    def add(self, frames: FrameBatch, store: BlockStore) -> None:
        first, span = frames.first, self._span
        count = min(len(frames), self._piece.stop - first)
        if count <= 0:
            return
        new = particle_currents(
            frames.fractions[:count],
            frames.velocities[:count],
            self._bounds,
            self._waves.indices,
            self._bases,
        )
        series = np.concatenate([self._past, new])
        self._past = series[count:]
        for block in store.split(self._run, range(max(first, self._piece.start), first + count)):
            start, stop = block.start, block.stop
            sums = {
                "products": self._products(series[start - first : stop - first + span]),
                "origins": np.clip(stop - np.arange(span + 1.0), 0, stop - start),
                "frames": np.array(float(stop - start)),
            }
            store.add(self._run, start, sums)

    def _products(self, series: NDArray[np.complex64]) -> Array:
        """Sums [mode, shell, pair a <= b, lag] for the frames that follow the first `span`."""
        span, species = self._span, series.shape[1]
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


def _estimate(layout: Layout, waves: WaveVectors, sums: BlockSums, box: Array) -> Currents:
    """The result, with the wave vectors of the mean `box`."""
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
    return Currents(
        k=waves.wave_numbers(box),
        counts=waves.counts.astype(np.float64),
        vectors=waves.vectors(box),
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


class CurrentCorrelations(Observable[Currents]):
    name = "currents"
    record = Currents
    criteria = (SHEAR_ROW, SOUND_ROW, LONG_WAVES_ROW)

    def applies(self, layout: Layout) -> bool:
        wanted = layout.bins if layout.like is None else layout.like.get(self)
        return bool(wanted and layout.periodic.all())

    def history(self, layout: Layout) -> int:
        return _span(layout)

    def new_store(self, layout: Layout) -> BlockStore:
        return BlockStore(_span(layout), most=16)

    def accumulator(self, layout: Layout, run: int, piece: range) -> Accumulator:
        return _CurrentSums(layout, self._waves(layout), run, piece)

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> Currents:
        assert known.box is not None
        return _estimate(layout, self._waves(layout), sums, known.box)

    def _waves(self, layout: Layout) -> WaveVectors:
        return wave_vectors_of(layout)

    def pooled(self, parts: Sequence[Currents], known: Measurement) -> Currents | None:
        return _pooled(parts)

    def thinned(self, data: Currents, every: int) -> Currents | None:
        if every >= data.t.size:  # only t = 0 would be left
            return None
        arrays = {name: getattr(data, name) for name in ("t", "origins", *_CURVES)}
        return replace(data, **{k: a[..., ::every] for k, a in arrays.items() if a is not None})

    def differences(self, case: Case) -> Iterator[Difference]:
        if not (case.md.get(self) and case.run.get(self)):
            return
        first = first_shell(case.md, case.regime.whole_fluid)
        within = slice(first, first + SHELLS)
        kinds = [(SHEAR_ROW, MODES[1:], within), (SOUND_ROW, MODES[:1], within)]
        for criterion, modes, shells in kinds + [(LONG_WAVES_ROW, MODES, slice(first))] * bool(
            first
        ):
            (md, md_error), (run, run_error) = (
                np.concatenate([_mass_current(case, each, mode)[:, shells] for mode in modes], 1)
                for each in (case.md, case.run)
            )
            md_error = _at_least_as_shown(md, md_error)
            k, freedom = case.md[self].k[shells], sum(map(degrees_of_freedom, md))
            yield Difference(
                criterion=criterion,
                measure=f"rms difference of the {' and '.join(modes)} current correlation over "
                f"C(0), in the {k.size} shell(s) from k = {k[0]:.3g} to {k[-1]:.3g} "
                + unit_system(case.md.units).symbol(length=-1).removeprefix("1"),
                deviation=rms_deviation(run - md, md_error, run_error, freedom),
            )

    def sections(self, case: Case) -> Iterator[Section]:
        if case.md.get(self) and case.run.get(self):
            yield Section(
                "Current correlations",
                _figure(case),
                "Of the mass current across and along the wave vector, over their value at t = 0. "
                "They show how shear and sound waves decay, which takes pair memory.",
            )


class FittedCurrents(CurrentCorrelations):
    """For the runs of a fit, which take this `share` of a full shell's wave vectors at most.

    Beyond the judged shells the fit weighs waves as 1 / k^2, and their share falls likewise.
    """

    def __init__(self, share: float) -> None:
        self._share = share

    def _waves(self, layout: Layout) -> WaveVectors:
        assert layout.like is not None
        k = layout.like[self].k
        judged = k[: first_shell(layout.like, whole_fluid=False) + SHELLS].max()
        return wave_vectors_of(layout).thinned(self._share * np.minimum(judged / k, 1) ** 2)


CURRENTS = CurrentCorrelations()


@lru_cache(maxsize=1)  # all runs of a measurement ask for them
def wave_vectors_of(layout: Layout) -> WaveVectors:
    if layout.like is None:
        return choose_wave_vectors(layout.box, layout.particles, layout.grid.edges[0])
    target = layout.like[CURRENTS]
    return matching_wave_vectors(target.vectors, target.counts, target.k, layout.box)


def _span(layout: Layout) -> int:
    """Frames from t = 0 to the last lag."""
    if layout.like is None:
        return min(2 * layout.span, _MAX_SPAN)
    return layout.like[CURRENTS].t.size - 1


def mass_current_weights(measured: Measurement) -> Array:
    """What each species' current counts in the momentum of all, up to a common factor."""
    return np.array(measured.masses) * np.sqrt(measured.densities)


def first_shell(target: Measurement, whole_fluid: bool) -> int:
    """The longest wave that pair memory within the target's bins can carry.

    A whole fluid hands momentum on from neighbour to neighbour, so it has waves of any length. In a
    solvent they travel on their own, and only those within the range of the tables are modelled.
    """
    currents, pairs = target.get(CURRENTS), target[PAIRS]
    if currents is None or pairs.edges is None or whole_fluid:
        return 0
    too_long = int(np.count_nonzero(currents.k * pairs.cutoff < _LONGEST_WAVE))
    return min(too_long, currents.k.size - 1)


def mass_current(md: Measurement, measured: Measurement, mode: str) -> Array:
    """The correlation of the momentum over the MD's C(0), and its error: [2, shell, lag]."""
    weights = mass_current_weights(md)
    products = np.outer(weights, weights) / (weights**2 @ md.vacf[:, 0])
    unlike_twice = 2 - np.eye(len(weights))  # C_ab and C_ba are one measurement
    values, errors = (getattr(measured[CURRENTS], mode + end) for end in ("", "_err"))
    variance = np.einsum("ab,kabt->kt", unlike_twice * products**2, errors**2)
    return np.array([np.einsum("ab,kabt->kt", products, values), np.sqrt(variance)])


def sound_speed_ratio(case: Case) -> float:
    """The run's over the MD's, by when the longest wave first turns round. NaN if one does not."""
    turns = []
    for each in case.md, case.run:
        if each.get(CURRENTS) is None:
            return math.nan
        wave, t = mass_current(case.md, each, "longitudinal")[0, 0], each[CURRENTS].t
        n = int(np.argmax(wave < 0))
        turns.append(np.interp(0, wave[[n, n - 1]], t[[n, n - 1]]) if n else math.nan)
    return float(turns[0] / turns[1])


def _at_least_as_shown(waves: Array, errors: Array) -> Array:
    """The errors [shell, lag], raised where a wave's start shows that they are too small.

    By equipartition each wave starts at 1. A slow one in a short MD may be far from that, more than
    its few blocks reveal, and its whole curve is then scaled by chance.
    """
    start = waves[:, :1]
    excess = np.abs(start - 1) * (np.abs(start - 1) > 2 * errors[:, :1])
    return np.maximum(errors, excess * np.abs(waves / start))


def _mass_current(case: Case, measured: Measurement, mode: str) -> Array:
    """Up to tmax."""
    lags = min(case.md.t.size, case.md[CURRENTS].t.size, case.run[CURRENTS].t.size)
    return mass_current(case.md, measured, mode)[..., :lags]


def _figure(case: Case) -> "Figure":
    k = case.md[CURRENTS].k[:SHELLS]
    figure, axes = plot.grid(2, k.size, 4.6, sharex="all", sharey="row")
    for row, mode, label in zip(axes, MODES[::-1], ("shear", "sound"), strict=True):
        md, run = (_mass_current(case, each, mode) for each in (case.md, case.run))
        t = case.md[CURRENTS].t[: md.shape[-1]]
        for shell, ax in enumerate(row):
            plot.zero_line(ax)
            plot.points(ax, t, md[0, shell], md[1, shell])
            plot.band(ax, t, run[0, shell], run[1, shell], plot.GLD, "GLD")
        row[0].set_ylabel(f"{label} mode / C(0)")
    for top, bottom, wave_number in zip(*axes, k, strict=True):
        per_length = unit_system(case.md.units).symbol(length=-1).removeprefix("1")
        top.set_title(f"k = {wave_number:.3g} {per_length}", fontsize=10)
        bottom.set_xlabel(plot.time_label(case.md.units))
    plot.legend(axes[0, -1])
    return figure
