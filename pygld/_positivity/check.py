"""Up to which density a kernel stays positive, and where it fails."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._io.files import StrPath
from .._io.kernel_file import read_kernel
from .._model.arrays import Array
from .._model.kernel import Kernel
from .._model.numbers import ball_volume, require_positive
from .matrix import MemoryMatrix
from .packing import DENSEST_PACKING, random_packing
from .spectrum import cosines, local_minima, lower_envelope, phase_grid
from .tables import Tables

PARTICLES = 1000
_MOST_NEIGHBOURS = 200  # ends the search where no core does
_ROUND_OFF = 1e-3  # a semi-definite matrix may seem this negative in single precision


@dataclass(frozen=True, kw_only=True)
class Positivity:
    """What `check_kernel` found, in the kernel's units. Printing it gives the summary.

    `max_density` is the number density up to which the memory matrix stayed positive: 0 if one or
    two particles already fail, and infinite if nothing failed up to `searched_density`. `lowest`
    is the lowest eigenvalue over the self part at `density`, which is the one asked for, or else
    that of the first failure. It lies at the angular `frequency`, and pairs at `distance` do the
    most to lower it (None if the self kernel is at fault). `positive` says whether the kernel can
    be used at the density asked for, or else at any.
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


class _Weakest(NamedTuple):
    density: float
    lowest: float
    phase: float
    distance: float | None

    @property
    def fails(self) -> bool:
        return self.lowest <= -_ROUND_OFF


def self_dip(ks: Array) -> tuple[float, float]:
    """The lowest value of the self spectrum over its largest, and the phase there."""
    phases, envelope = lower_envelope(ks)
    near = phases[local_minima(envelope)[:32], None] + phases[1] * np.linspace(-1, 1, 17)
    values = cosines(near.ravel(), ks.size) @ ks
    peak = max(np.abs(envelope).max(), np.finfo(float).tiny)
    return float(values.min() / peak), float(np.clip(near.flat[values.argmin()], 0, np.pi))


def self_is_positive(ks: Array) -> bool:
    return self_dip(ks)[0] > -1e-9


def check_kernel(
    kernel: Kernel | StrPath,
    *,
    density: float | None = None,
    closest: float | None = None,
    dimension: int = 3,
    seed: int = 1,
) -> Positivity:
    """Find the number density up to which the memory matrix of `kernel` stays positive.

    The configurations are random, with no two particles nearer than `closest` (default: the
    kernel's first distance). With `density`, the result also gives the margin at that density.
    """
    if not isinstance(kernel, Kernel):
        kernel = read_kernel(kernel)
    if dimension not in DENSEST_PACKING:
        raise InputError(f"dimension must be 2 or 3, not {dimension}")
    if density is not None:
        require_positive("density", density)
    if closest is not None and not 0 <= closest < math.inf:
        raise InputError(f"closest must be a distance of 0 or more, not {closest}")
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}")
    if closest is None:
        closest = 0.0 if kernel.r is None or kernel.r.size == 1 else float(kernel.r[0])

    sound = self_is_positive(kernel.ks)
    if not sound or kernel.r is None or closest >= kernel.r[-1]:
        limit, searched = math.inf if sound else 0.0, 0.0
        weakest = _Weakest(density or 0.0, 1.0 if sound else -1.0, self_dip(kernel.ks)[1], None)
    else:
        sampler = _Sampler(kernel, kernel.r, closest, dimension, seed)
        searched = sampler.densest
        if density is not None and density > sampler.packed:
            raise InputError(
                f"density {density:g} is beyond a fluid of particles {closest:g} apart "
                f"({sampler.packed:.3g}); give a number density, or a smaller closest approach"
            )
        limit, weakest = sampler.search()
        if density is not None:
            sampled = sampler.at(density)
            weakest = sampled if limit or sampled.fails else weakest
            searched = max(searched, density)
            # The search saw other configurations; the answer must agree with this one.
            if limit:
                limit = min(limit, density) if sampled.fails else max(limit, density)
    return Positivity(
        positive=limit > 0 and (density is None or not weakest.fails),
        max_density=limit,
        searched_density=searched,
        closest=closest,
        density=weakest.density,
        lowest=weakest.lowest,
        frequency=weakest.phase / kernel.dt,
        distance=weakest.distance,
    )


class _Sampler:
    """The weakest mode of a kernel with pair tables, at any density."""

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
        self.own, self.pair = own / scale, pair / scale

        self._per_neighbour = float(1 / ball_volume(nodes[-1], dimension))
        core = float(ball_volume(closest / 2, dimension))
        self.packed = DENSEST_PACKING[dimension] / core if core else math.inf
        self.densest = min(self.packed, _MOST_NEIGHBOURS * self._per_neighbour)

    def two_particles(self) -> _Weakest:
        """The tables are linear between the nodes, so the extremes lie on them or at contact."""
        r = np.r_[self.closest, self.nodes[self.nodes > self.closest]]
        kp, dks = np.apply_along_axis(lambda row: np.interp(r, self.nodes, row), 2, self.pair)
        values = (self.own + dks - np.abs(kp)).min(axis=0)
        node, phase = np.unravel_index(values.argmin(), values.shape)
        return _Weakest(0.0, float(values.min()), float(self.phases[phase]), float(r[node]))

    def at(self, density: float) -> _Weakest:
        rng = np.random.default_rng(self.seed)
        particles = max(PARTICLES, math.ceil(density * (2.01 * self.nodes[-1]) ** self.dimension))
        packing = random_packing(particles, density, self.closest, self.dimension, rng)
        matrix = MemoryMatrix(packing, self.nodes, self.pair.shape[1])
        if not matrix.distances.size:
            return _Weakest(density, float(self.own.min()), 0.0, None)
        # The eigenvalue at any one frequency bounds the lowest of all, and spares the others.
        first = (self.own + matrix.lowest(self.pair, -np.inf)).argmin()
        known = self.own[first] + matrix.lowest(self.pair[..., first, None])[0]
        values = self.own + matrix.lowest(self.pair, known - self.own + _ROUND_OFF)
        worst = int(values.argmin())
        spectra = self.pair[..., worst, None]
        per_node = (matrix.lowest_modes(spectra) * spectra).sum(axis=(0, 1, 3))
        distance = max(float(self.nodes[per_node.argmin()]), self.closest)
        return _Weakest(density, float(values[worst]), float(self.phases[worst]), distance)

    def search(self) -> tuple[float, _Weakest]:
        """The limit, to 10%, and the failure just above it."""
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
