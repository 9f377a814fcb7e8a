"""The memory matrix of a tabulated kernel, and the density up to which it stays positive.

A pair couples the sum and the difference of its two velocities, along each axis of its own frame,
with dKs + Kp and dKs - Kp. So the matrix is Ks + B^T diag(dKs +- Kp) B, where the sparse B holds
the geometry and is the same at every frequency.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._model.configuration import Configuration
from .._model.mobility import excess_caution
from .._model.numbers import Array, ball_volume
from .._model.packing import (
    densest_fluid,
    pairs_in_cube,
    random_packing,
    require_fluid,
    sample_size,
)
from .kernel import Kernel
from .spectrum import (
    Tables,
    cosines,
    local_minima,
    lower_envelope,
    phase_grid,
    self_is_positive,
    spectrum_minimum,
)

_PARTICLES = 1000  # in a random configuration
_MAX_NEIGHBOURS = 200  # per particle: this ends the search in density if nothing else does
_ROUND_OFF = 1e-3  # a semi-definite matrix may seem this negative in single precision
_LANCZOS_STEPS = 24
_BATCH = 16  # frequencies at a time, so that the vectors stay in the cache


class MemoryMatrix:
    """The pair part of the memory matrix, for any tables on the distances `nodes`.

    Its methods take the spectra of the tables, as [kp or dks, direction, node, frequency]. There
    are two `directions`, parallel and perpendicular, or one if there are no perpendicular tables.
    """

    def __init__(self, configuration: Configuration, nodes: Array, directions: int) -> None:
        count, dimension = configuration.positions.shape
        pairs, delta = pairs_in_cube(configuration, nodes[-1])
        self.distances = np.linalg.norm(delta, axis=1)
        self.size = count * dimension
        self._direction_of_axis = np.minimum(np.arange(dimension if directions == 2 else 1), 1)
        self._directions = directions
        # The weights [pair, node] that interpolate a table to the distance of each pair.
        self._interpolation = np.stack(
            [np.interp(self.distances, nodes, unit) for unit in np.eye(nodes.size)], axis=1
        ).astype(np.float32)

        self._neighbours_per_node = np.zeros((count, nodes.size))
        np.add.at(self._neighbours_per_node, pairs, self._interpolation[:, None])

        # The first right singular vector of a row is its direction; the others complete the frame.
        axes = np.linalg.svd(delta[:, None, :])[2][:, : self._direction_of_axis.size].transpose(
            1, 0, 2
        )
        entries = np.stack([np.concatenate([axes, sign * axes], axis=-1) for sign in (1, -1)])
        columns = (pairs[:, :, None] * dimension + np.arange(dimension)).reshape(-1, 2 * dimension)
        rows = entries.size // (2 * dimension)  # ordered [sign, axis, pair]
        self._b = sparse.csr_array(
            (
                (entries.ravel() / np.sqrt(2)).astype(np.float32),
                np.broadcast_to(columns, entries.shape).ravel(),
                np.arange(rows + 1) * 2 * dimension,
            ),
            shape=(rows, self.size),
        )
        self._bt = self._b.T.tocsr()

    def lowest(self, spectra: Array, threshold: Array | float = np.inf) -> Array:
        """The lowest eigenvalue [frequency] of the pair part, the matrix without Ks.

        Where Gershgorin's lower bound is above `threshold`, it is returned to save time.
        """
        kp, dks = spectra
        values = (self._neighbours_per_node @ (dks - np.abs(kp)).min(axis=0)).min(axis=0)
        if (below := values <= threshold).any():
            batches = _batches(spectra[..., below])
            values[below] = np.concatenate([self._lanczos(batch)[0] for batch in batches])
        return np.asarray(values)

    def lowest_modes(self, spectra: Array) -> Array:
        """For the lowest mode x of each frequency, the weights w with x^T A x = sum(w * spectra).

        A is the pair part. The weights have the shape of `spectra`, and depend only on x, so they
        also give x^T A x for other tables.
        """
        weights = []
        for batch in _batches(spectra):
            _, coefficients, basis = self._lanczos(batch)
            mode = np.einsum("fs,sif->if", coefficients.astype(np.float32), basis)
            mode /= np.maximum(np.linalg.norm(mode, axis=0), 1e-20)
            shape = (2, self._direction_of_axis.size, self.distances.size, mode.shape[1])
            per_axis = self._interpolation.T @ ((self._b @ mode) ** 2).reshape(shape)
            plus, minus = np.add.reduceat(per_axis, np.arange(self._directions), axis=1)
            weights.append(np.stack([plus - minus, plus + minus]))
        return np.concatenate(weights, axis=-1).astype(np.float64)

    def _lanczos(self, spectra: Array) -> tuple[Array, Array, np.ndarray]:
        """The lowest Ritz values [f], their vectors [f, step] and the basis [step, size, f]."""
        kp, dks = spectra[:, self._direction_of_axis].astype(np.float32)
        count = spectra.shape[-1]
        diagonal = (self._interpolation @ np.stack([dks + kp, dks - kp])).reshape(-1, count)
        steps = _LANCZOS_STEPS
        basis = np.empty((steps, self.size, count), np.float32)
        tridiagonal = np.zeros((count, steps, steps))
        start = np.random.default_rng(0).standard_normal((self.size, 1))
        basis[0] = start / np.linalg.norm(start)
        for step in range(steps):
            projected = self._b @ basis[step]
            projected *= diagonal
            residual = self._bt @ projected
            if step:
                residual -= tridiagonal[:, step, step - 1].astype(np.float32) * basis[step - 1]
            alpha = np.einsum("if,if->f", residual, basis[step])
            tridiagonal[:, step, step] = alpha
            if step + 1 < steps:
                residual -= alpha * basis[step]
                beta = np.sqrt(np.einsum("if,if->f", residual, residual))
                tridiagonal[:, step + 1, step] = beta
                basis[step + 1] = residual / np.maximum(beta, 1e-20)
        values, vectors = np.linalg.eigh(tridiagonal)
        return values[:, 0], vectors[:, :, 0], basis


def _batches(spectra: Array) -> list[Array]:
    return [spectra[..., i : i + _BATCH] for i in range(0, spectra.shape[-1], _BATCH)]


@dataclass(frozen=True, kw_only=True)
class Positivity:
    r"""What `check_kernel` found for a tabulated kernel. Printing it gives the summary.

    Noise that obeys the fluctuation-dissipation theorem exists only if the memory matrix has no
    negative eigenvalue at any angular frequency :math:`\omega`. Its blocks for the particles
    :math:`i` and :math:`j` at the distance :math:`r_{ij}` are

    .. math::

        \hat{\mathsf K}_{ii} = \hat K^\mathrm{s}(\omega) \, \mathsf 1
            + \sum_{j \ne i} \Delta \hat{\mathsf K}^\mathrm{s}(r_{ij}, \omega), \qquad
        \hat{\mathsf K}_{ij} = \hat{\mathsf K}^\mathrm{p}(r_{ij}, \omega).

    A pair table acts as :math:`K_\parallel \mathbf e \mathbf e^T + K_\perp (\mathsf 1 - \mathbf e
    \mathbf e^T)`, with the unit vector :math:`\mathbf e` along the pair. The spectrum of a table
    with the lags :math:`m \Delta t` is

    .. math:: \hat K(\omega) = K(0) + 2 \sum_{m \ge 1} K(m \Delta t) \cos(m \omega \Delta t).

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
        The lowest eigenvalue of the memory matrix at `density`, over :math:`\hat K^\mathrm{s}` at
        its frequency, or over 1% of the largest pair spectrum there if that is more.
    frequency : float
        The angular frequency of that eigenvalue.
    distance : float or None
        The distance of the pairs that lower it most. None if the self kernel is at fault.
    mobility_excess : float
        The largest share by which one neighbour raises a particle's own mobility.
    """

    positive: bool
    max_density: float
    searched_density: float
    closest: float
    density: float
    lowest: float
    frequency: float
    distance: float | None
    mobility_excess: float = 0.0

    def __str__(self) -> str:
        return "\n".join([self._summary(), *excess_caution(self.mobility_excess)])

    def _summary(self) -> str:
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
            f"part, {where}{pairs}.\nSampled: {_PARTICLES} random particles, at least "
            f"{self.closest:.4g} apart. Larger systems and long runs meet denser clusters."
        )


class _LowestMode(NamedTuple):
    """The lowest eigenvalue over all frequencies, with fields as in `Positivity`."""

    density: float
    lowest: float
    phase: float  # omega dt
    distance: float | None

    @property
    def fails(self) -> bool:
        return self.lowest <= -_ROUND_OFF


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
    """Finds the lowest mode of a kernel with pair tables, in random packings of any density."""

    def __init__(
        self, kernel: Kernel, nodes: Array, closest: float, dimension: int, seed: int
    ) -> None:
        self.nodes, self.closest, self.dimension, self.seed = nodes, closest, dimension, seed
        tables = Tables.of(kernel)
        fine, envelope = lower_envelope(tables.ks)
        self.phases = np.union1d(phase_grid(3 * tables.ks.size), fine[local_minima(envelope)[:32]])
        rows = cosines(self.phases, tables.ks.size).T
        self_part, pair = tables.ks @ rows, tables.pair @ rows
        # Where Ks vanishes, as in DPD, the pair tables set the scale.
        scale = np.maximum(self_part, 0.01 * np.abs(pair).max(axis=(0, 1, 2)))
        scale = np.maximum(scale, max(1e-9 * scale.max(), np.finfo(float).tiny))
        self.self_spectrum, self.pair_spectra = self_part / scale, pair / scale

        self._one_neighbour_density = float(1 / ball_volume(nodes[-1], dimension))
        self.densest = min(
            densest_fluid(closest, dimension), _MAX_NEIGHBOURS * self._one_neighbour_density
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
        particles = sample_size(_PARTICLES, density, self.nodes[-1], self.dimension)
        packing = random_packing(particles, density, self.closest, self.dimension, rng)
        matrix = MemoryMatrix(packing, self.nodes, self.pair_spectra.shape[1])
        if not matrix.distances.size:
            return _LowestMode(density, float(self.self_spectrum.min()), 0.0, None)
        # Solve the frequency with the lowest bound first. Others whose bound lies above its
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
        low, high = 0.0, min(2 * self._one_neighbour_density, self.densest)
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
