"""The Gaussian prior of a pair table, whose size the data choose."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from ..._model.arrays import Array

_SMOOTHNESS = 0.3  # the correlation length in r, as a share of the range of the nodes
_FALL = 1.0  # the power of r with which a table is expected to fall
_SIZES = (1e-3, 1.0)  # bounds on a table at contact, relative to `mode_sizes`
FIRST_SIZE = 0.1
_EVIDENCE_STEPS = 4


class TablePrior:
    """A table [..., node, mode] is smooth in r, with independent modes of sizes `mode_sizes`.

    Further, slower modes are zero. In the coordinates of `whiten`, the prior has unit variance.
    """

    def __init__(self, nodes: Array, mode_sizes: Array) -> None:
        # Tables change fastest at contact, so distances are stretched there.
        place = ((nodes - nodes[0]) / np.ptp(nodes) + 0.03) ** 0.6
        x = np.sqrt(5) * np.abs(place[:, None] - place) / _SMOOTHNESS
        matern = (1 + x + x**2 / 3) * np.exp(-x) + 1e-3 * np.eye(nodes.size)
        radius = np.maximum(nodes / max(nodes[0], 0.25 * nodes[-1]), 1)
        self._root = radius[:, None] ** -_FALL * np.linalg.cholesky(matern)
        self._mode_sizes, self._modes = mode_sizes, slice(mode_sizes.size)

    def add(self, white: Array, table: Array) -> None:
        """Add to `table` a change that is given in whitened coordinates."""
        table[..., self._modes] += self._root @ white * self._mode_sizes

    def whiten(self, table: Array) -> Array:
        inverse = solve_triangular(self._root, np.eye(len(self._root)), lower=True)
        return np.asarray(inverse @ table[..., self._modes] / self._mode_sizes)

    def by_white(self, jacobian: Array) -> Array:
        """From derivatives [residual, ..., node, mode] by a table to those by its whitening."""
        kept = jacobian[..., self._modes]
        return np.asarray(self._root.T @ kept * self._mode_sizes).reshape(len(jacobian), -1)


def most_probable_sizes(normal: Array, right: Array, labels: Array, sizes: Array) -> Array:
    """The prior's size for each table that makes the data most probable (MacKay's iteration).

    The least-squares problem is `normal` x = `right`. `labels` gives each unknown's table, or -1
    for one whose prior has the fixed size 1.
    """
    for _ in range(_EVIDENCE_STEPS):
        precision = np.r_[sizes, 1.0][labels] ** -2.0
        covariance = cho_solve(cho_factor(normal + np.diag(precision)), np.eye(right.size))
        determined = 1 - precision * covariance.diagonal()  # by the data, and not by the prior
        squares, counts = (
            np.bincount(labels + 1, values)[1:]
            for values in ((covariance @ right) ** 2, determined)
        )
        sizes = np.clip(np.sqrt(squares / np.maximum(counts, 1e-12)), *_SIZES)
    return sizes
