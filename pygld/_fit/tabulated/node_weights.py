"""How the pairs of the target are spread over the nodes of the pair tables."""

import numpy as np

from ..._model.arrays import Array
from ..._model.correlations import Correlations
from ..._model.numbers import ball_volume

_SLICES = 50  # of a bin


def _spread(target: Correlations, nodes: Array, low: float, high: float) -> Array:
    """[node]: each one's share of a particle's neighbours between two distances."""
    edges = np.linspace(low, high, _SLICES + 1)
    r = (edges[1:] + edges[:-1]) / 2
    g = np.interp(r, target.rdf_r, target.rdf, right=1.0) if target.rdf.size else 1.0
    counts = target.density * np.maximum(g, 1e-9) * np.diff(ball_volume(edges, target.dimension))
    return np.array([counts @ np.interp(r, nodes, unit) for unit in np.eye(nodes.size)])


def node_weights(target: Correlations, nodes: Array) -> tuple[Array, Array]:
    """The mean of a table over each bin, [bin, node], and over a particle's neighbours.

    The second is [part, node], and includes the share of the axes that a part acts on.
    """
    if not nodes.size:
        return np.zeros((0, 0)), np.zeros((2, 0))
    bins = np.array([_spread(target, nodes, *nodes[i : i + 2]) for i in range(nodes.size - 1)])
    neighbours = bins.sum(axis=0) + _spread(target, nodes, 0, nodes[0])
    axes = [1 / target.dimension, 1 - 1 / target.dimension]
    return bins / bins.sum(axis=1, keepdims=True), np.outer(axes, neighbours)
