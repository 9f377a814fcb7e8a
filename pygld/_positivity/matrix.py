"""The memory matrix of one configuration, and its lowest eigenvalue at many frequencies at once.

A pair couples the sum and the difference of its two velocities, along each axis of its own frame,
with dKs + Kp and dKs - Kp. So the matrix is Ks + B^T diag(dKs +- Kp) B, where the sparse B holds
the geometry and is the same at every frequency.
"""

import numpy as np
from scipy import sparse

from .._model.arrays import Array
from .._model.configuration import Configuration
from .packing import close_pairs

_LANCZOS_STEPS = 24
_BATCH = 16  # frequencies at a time, so that the vectors stay in the cache


class MemoryMatrix:
    """The pair part of the memory matrix, for any tables on the distances `nodes`.

    Its methods take the spectra of the tables, as [kp or dks, parallel or perpendicular, node,
    frequency]. `parts` is 2, or 1 if there are no perpendicular tables.
    """

    def __init__(self, configuration: Configuration, nodes: Array, parts: int) -> None:
        count, dimension = configuration.positions.shape
        pairs, delta = close_pairs(configuration, nodes[-1])
        self.distances = np.linalg.norm(delta, axis=1)
        self.size = count * dimension
        self._part_of_axis = np.minimum(np.arange(dimension if parts == 2 else 1), 1)
        self._parts = parts
        # The weights [pair, node] that interpolate a table to the distance of each pair.
        self._interpolation = np.stack(
            [np.interp(self.distances, nodes, unit) for unit in np.eye(nodes.size)], axis=1
        ).astype(np.float32)

        self._neighbours_per_node = np.zeros((count, nodes.size))
        np.add.at(self._neighbours_per_node, pairs, self._interpolation[:, None])

        # The first right singular vector of a row is its direction; the others complete the frame.
        axes = np.linalg.svd(delta[:, None, :])[2][:, : self._part_of_axis.size].transpose(1, 0, 2)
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

    def lowest(self, spectra: Array, enough: Array | float = np.inf) -> Array:
        """The lowest eigenvalue [frequency] of the pair part, the matrix without Ks.

        Where a cheap lower bound (Gershgorin's) is above `enough`, it stands for the eigenvalue.
        """
        values = (self._neighbours_per_node @ (spectra[1] - np.abs(spectra[0])).min(axis=0)).min(
            axis=0
        )
        if (unsettled := values <= enough).any():
            batches = _batches(spectra[..., unsettled])
            values[unsettled] = np.concatenate([self._lanczos(batch)[0] for batch in batches])
        return np.asarray(values)

    def lowest_modes(self, spectra: Array) -> Array:
        """For the lowest mode x of each frequency, the weights w with x^T A x = sum(w * spectra).

        They have the shape of `spectra`, and hold for any other tables and frequency as well.
        """
        weights = []
        for batch in _batches(spectra):
            _, coefficients, basis = self._lanczos(batch)
            mode = np.einsum("fs,sif->if", coefficients.astype(np.float32), basis)
            mode /= np.maximum(np.linalg.norm(mode, axis=0), 1e-20)
            shape = (2, self._part_of_axis.size, self.distances.size, mode.shape[1])
            per_axis = self._interpolation.T @ ((self._b @ mode) ** 2).reshape(shape)
            plus, minus = np.add.reduceat(per_axis, np.arange(self._parts), axis=1)
            weights.append(np.stack([plus - minus, plus + minus]))
        return np.concatenate(weights, axis=-1).astype(np.float64)

    def _lanczos(self, spectra: Array) -> tuple[Array, Array, np.ndarray]:
        """The lowest Ritz values [f], their vectors [f, step] and the basis [step, size, f]."""
        kp, dks = spectra[:, self._part_of_axis].astype(np.float32)
        count = spectra.shape[-1]
        diagonal = (self._interpolation @ np.stack([dks + kp, dks - kp])).reshape(-1, count)
        steps = _LANCZOS_STEPS
        basis = np.empty((steps, self.size, count), np.float32)
        tridiagonal = np.zeros((count, steps, steps))
        start = np.random.default_rng(0).standard_normal((self.size, 1))
        basis[0] = start / np.linalg.norm(start)
        for step in range(steps):
            image = self._b @ basis[step]
            image *= diagonal
            rest = self._bt @ image
            if step:
                rest -= tridiagonal[:, step, step - 1].astype(np.float32) * basis[step - 1]
            alpha = np.einsum("if,if->f", rest, basis[step])
            tridiagonal[:, step, step] = alpha
            if step + 1 < steps:
                rest -= alpha * basis[step]
                beta = np.sqrt(np.einsum("if,if->f", rest, rest))
                tridiagonal[:, step + 1, step] = beta
                basis[step + 1] = rest / np.maximum(beta, 1e-20)
        values, vectors = np.linalg.eigh(tridiagonal)
        return values[:, 0], vectors[:, :, 0], basis


def _batches(spectra: Array) -> list[Array]:
    return [spectra[..., i : i + _BATCH] for i in range(0, spectra.shape[-1], _BATCH)]
