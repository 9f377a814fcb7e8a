"""Up to which density a kernel stays positive, and where it fails."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.kernel import Kernel
from .._model.numbers import ball_volume
from .matrix import MemoryMatrix
from .packing import densest_fluid, random_packing, require_fluid
from .spectrum import cosines, local_minima, lower_envelope, phase_grid
from .tables import Tables

PARTICLES = 1000
_MOST_NEIGHBOURS = 200  # ends the search for particles that have no closest approach
_ROUND_OFF = 1e-3  # a semi-definite matrix may seem this negative in single precision


@dataclass(frozen=True, kw_only=True)
class Positivity:
    """What `check_kernel` found for a tabulated kernel. Printing it gives the summary.

    Attributes
    ----------
    positive : bool
        Whether the kernel can be used at the density asked for, or else at any.
    max_density : float
        The number density up to which the memory matrix stayed positive: 0 if one or two particles
        already fail, and infinite if nothing failed.
    searched_density : float
        The highest density that was tried.
    closest : float
        The closest approach of two particles in the samples.
    density : float
        The density asked for, or else that of the first failure.
    lowest : float
        The lowest eigenvalue of the memory matrix at `density`, over its self part.
    frequency : float
        The angular frequency of that eigenvalue.
    distance : float or None
        That of the pairs that lower it most. None if the self kernel is at fault.
    """

    positive: bool
    max_density: float
    searched_density: float
    closest: float
    density: float
    lowest: float
    frequency: float
    distance: float | None

    def __str__(self) -> str:
        where = f"at the angular frequency {self.frequency:.4g}"
        if self.distance is None and not self.searched_density:
            if self.positive:
                return "The self kernel is positive at every frequency, and so at any density."
            return f"Not positive at any density: the spectrum of Ks is negative {where}."
        if self.max_density == 0:
            verdict = "Not positive at any density: two particles alone can fail."
        elif math.isinf(self.max_density):
            verdict = f"Positive up to {self.searched_density:.3g}, the highest density tried."
        else:
            verdict = f"Positive up to a number density of about {self.max_density:.2g}."
        case = f"At density {self.density:.3g}" if self.density else "For two particles"
        pairs = "" if self.distance is None else f", mostly from pairs at r = {self.distance:.4g}"
        state = "positive" if self.lowest > -_ROUND_OFF else "NOT positive"
        return (
            f"{verdict}\n{case}: {state}. The lowest eigenvalue is {self.lowest:.3f} of the self "
            f"part, {where}{pairs}.\nSampled: {PARTICLES} random particles, at least "
            f"{self.closest:.4g} apart. Larger systems and long runs meet denser clusters."
        )


class _LowestMode(NamedTuple):
    density: float
    lowest: float
    phase: float
    distance: float | None

    @property
    def fails(self) -> bool:
        return self.lowest <= -_ROUND_OFF


def spectrum_minimum(ks: Array) -> tuple[float, float]:
    """The lowest value of the self spectrum over its largest, and the phase omega dt there."""
    phases, envelope = lower_envelope(ks)
    near = phases[local_minima(envelope)[:32], None] + phases[1] * np.linspace(-1, 1, 17)
    values = cosines(near.ravel(), ks.size) @ ks
    peak = max(np.abs(envelope).max(), np.finfo(float).tiny)
    return float(values.min() / peak), float(np.clip(near.flat[values.argmin()], 0, np.pi))


def self_is_positive(ks: Array) -> bool:
    """Whether the spectrum of the self kernel is nowhere negative, as its noise requires."""
    return spectrum_minimum(ks)[0] > -1e-9


def check_table(
    kernel: Kernel, density: float | None, closest: float | None, dimension: int, seed: int
) -> Positivity:
    """Find the number density up to which the memory matrix of random particles stays positive."""
    if closest is None:
        closest = 0.0 if kernel.r is None or kernel.r.size == 1 else float(kernel.r[0])

    self_positive = self_is_positive(kernel.ks)
    if not self_positive or kernel.r is None or closest >= kernel.r[-1]:
        limit, searched = math.inf if self_positive else 0.0, 0.0
        mode = _LowestMode(
            density or 0.0, 1.0 if self_positive else -1.0, spectrum_minimum(kernel.ks)[1], None
        )
    else:
        fluid = _RandomFluid(kernel, kernel.r, closest, dimension, seed)
        searched = fluid.densest
        require_fluid(density or 0.0, closest, dimension)
        limit, mode = fluid.search()
        if density is not None:
            sampled = fluid.at(density)
            mode = sampled if limit or sampled.fails else mode
            searched = max(searched, density)
            # The search sampled other configurations: keep its limit consistent with this one.
            if limit:
                limit = min(limit, density) if sampled.fails else max(limit, density)
    return Positivity(
        positive=limit > 0 and (density is None or not mode.fails),
        max_density=limit,
        searched_density=searched,
        closest=closest,
        density=mode.density,
        lowest=mode.lowest,
        frequency=mode.phase / kernel.dt,
        distance=mode.distance,
    )


class _RandomFluid:
    """The lowest mode of a kernel with pair tables, at any density."""

    def __init__(
        self, kernel: Kernel, nodes: Array, closest: float, dimension: int, seed: int
    ) -> None:
        self.nodes, self.closest, self.dimension, self.seed = nodes, closest, dimension, seed
        tables = Tables.of(kernel)
        fine, envelope = lower_envelope(tables.ks)
        self.phases = np.union1d(phase_grid(3 * tables.ks.size), fine[local_minima(envelope)[:32]])
        rows = cosines(self.phases, tables.ks.size).T
        own, pair = tables.ks @ rows, tables.pair @ rows
        # Where Ks vanishes, as in DPD, the pair tables set the scale.
        scale = np.maximum(own, 0.01 * np.abs(pair).max(axis=(0, 1, 2)))
        scale = np.maximum(scale, max(1e-9 * scale.max(), np.finfo(float).tiny))
        self.self_spectrum, self.pair_spectra = own / scale, pair / scale

        self._per_neighbour = float(1 / ball_volume(nodes[-1], dimension))
        self.densest = min(
            densest_fluid(closest, dimension), _MOST_NEIGHBOURS * self._per_neighbour
        )

    def two_particles(self) -> _LowestMode:
        """The tables are linear between the nodes, so the extremes lie on them or at contact."""
        r = np.r_[self.closest, self.nodes[self.nodes > self.closest]]
        kp, dks = np.apply_along_axis(
            lambda row: np.interp(r, self.nodes, row), 2, self.pair_spectra
        )
        values = (self.self_spectrum + dks - np.abs(kp)).min(axis=0)
        node, phase = np.unravel_index(values.argmin(), values.shape)
        return _LowestMode(0.0, float(values.min()), float(self.phases[phase]), float(r[node]))

    def at(self, density: float) -> _LowestMode:
        rng = np.random.default_rng(self.seed)
        particles = max(PARTICLES, math.ceil(density * (2.01 * self.nodes[-1]) ** self.dimension))
        packing = random_packing(particles, density, self.closest, self.dimension, rng)
        matrix = MemoryMatrix(packing, self.nodes, self.pair_spectra.shape[1])
        if not matrix.distances.size:
            return _LowestMode(density, float(self.self_spectrum.min()), 0.0, None)
        # Solve the most suspect frequency first. Others whose lower bound lies above that
        # eigenvalue cannot be the lowest, and need no Lanczos iteration.
        first = (self.self_spectrum + matrix.lowest(self.pair_spectra, -np.inf)).argmin()
        known = self.self_spectrum[first] + matrix.lowest(self.pair_spectra[..., first, None])[0]
        values = self.self_spectrum + matrix.lowest(
            self.pair_spectra, known - self.self_spectrum + _ROUND_OFF
        )
        worst = int(values.argmin())
        spectra = self.pair_spectra[..., worst, None]
        per_node = (matrix.lowest_modes(spectra) * spectra).sum(axis=(0, 1, 3))
        distance = max(float(self.nodes[per_node.argmin()]), self.closest)
        return _LowestMode(density, float(values[worst]), float(self.phases[worst]), distance)

    def search(self) -> tuple[float, _LowestMode]:
        """The highest positive density, bisected to 10%, and the negative mode just above it."""
        failure = self.two_particles()
        if failure.fails:
            return 0.0, failure
        low, high = 0.0, min(2 * self._per_neighbour, self.densest)
        while not (failure := self.at(high)).fails:
            if high == self.densest:
                return math.inf, failure
            low, high = high, min(2 * high, self.densest)
        for _ in range(12):
            if high < 1.1 * low:
                break
            middle = self.at(math.sqrt(low * high) if low else high / 2)
            if middle.fails:
                high, failure = middle.density, middle
            else:
                low = middle.density
        return low, failure
