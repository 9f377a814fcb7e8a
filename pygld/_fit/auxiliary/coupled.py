"""The correlation matrix of coupled velocities, as the coupling G moves away from that of a run.

With K(s) = G (s + A)^-1 G^T, the matrix is C(s) = (s + K + X)^-1. X stands for all that the formula
lacks. It is taken from the run and held fixed, so a change dK gives (1 + C dK)^-1 C.

C is [..., s, row, row], and G is [..., row, column, mode]. The rows are the two particles of a
pair, or the species in one collective mode.
"""

import numpy as np

from ..._model.arrays import Array
from .laplace import Complex

Pair = tuple[int, int]


def squares(coupling: Array, own: Array) -> Array:
    """G G^T as [..., row, row, mode, mode], without the square of each row's `own` g."""
    products = np.einsum("...acp,...bcq->...abpq", coupling, coupling, optimize=True)
    index = np.arange(len(own))
    products[..., index, index, :, :] -= own[:, :, None] * own[:, None, :]
    return np.asarray(products)


def kernel(products: Array, resolvent: Complex) -> Complex:
    """K(s) from the `squares` of G and the resolvent [s, mode, mode]."""
    return np.moveaxis(np.tensordot(products, resolvent, ((-2, -1), (1, 2))), -1, -3)


def changed(correlation: Complex, change: Complex) -> Complex:
    """C after a `change` of K."""
    if change.shape[-1] == 1:
        return np.asarray(correlation / (1 + correlation * change))
    matrix = np.eye(change.shape[-1]) + correlation @ change
    return np.asarray(np.linalg.solve(matrix, np.broadcast_to(correlation, matrix.shape)))


def slopes(
    correlation: Complex, coupling: Array, resolvent: Complex, of: Pair, by: Pair
) -> Complex:
    """The derivative [..., mode, s] of the entry `of` of C by the entry `by` of G."""
    (a, b), (i, j) = of, by
    left, right = (correlation[..., row, :] @ coupling[..., j, :] for row in (a, b))
    mixed = correlation[..., a, i, None] * right + correlation[..., b, i, None] * left
    return np.asarray(-np.einsum("...sq,sqp->...ps", mixed, resolvent, optimize=True))
