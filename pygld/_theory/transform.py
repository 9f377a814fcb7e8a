"""From a response function on the frequency axis to time, over many decades of both.

A causal function with the Laplace transform F(s) is f(t) = 2/pi int_0^inf Re F(i w) cos(w t) dw.
Re F is a polynomial on each of a row of panels in w, and each polynomial times the cosine is
integrated exactly (Filon's method). So the frequencies resolve F alone, however long t is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import Legendre, legvander
from scipy.special import spherical_jn

from .._model.numbers import Array

_NODES = 10  # frequencies on a panel
_GROWTH = 2.0  # the ratio of a panel's two edges, before it is split
_TOLERANCE = 1e-5  # the error of one panel, over the whole integral of |Re F|
_MAX_PANELS = 400

# Gauss-Lobatto nodes include both edges. A jump between panels would swamp a long-time tail.
_LOBATTO_NODES = np.r_[-1, Legendre.basis(_NODES - 1).deriv().roots(), 1]
_DEGREES = np.arange(_NODES)
_TO_LEGENDRE = np.linalg.inv(legvander(_LOBATTO_NODES, _NODES - 1)).T  # [node, degree]


@dataclass(frozen=True)
class Spectrum:
    """Real functions of frequency, as `values` [panel, node, ...] on `panels` [panel, 2 edges].

    The first panel starts at 0, and is so narrow that cos(w t) hardly changes across it.
    """

    panels: Array
    values: Array

    @classmethod
    def sample(
        cls, function: Callable[[Array], Array], lowest: float, highest: float, resolution: float
    ) -> "Spectrum":
        """Tabulate `function`, which maps frequencies [w] to values [w, ...], up to `highest`.

        A panel is halved until a polynomial fits on it: a delayed sound wave makes the spectrum
        oscillate. The error at frequencies above `resolution` has less weight.
        """
        count = int(np.ceil(np.log(highest / lowest) / np.log(_GROWTH)))
        edges = np.r_[0, lowest * _GROWTH ** np.arange(count + 1)]

        def tabulate(panels: Array) -> Array:
            values = function(_nodes(panels).ravel())
            return values.reshape(len(panels), _NODES, *values.shape[1:])

        panels = np.stack([edges[:-1], edges[1:]], axis=1)
        values = tabulate(panels)
        while len(panels) < _MAX_PANELS:
            unresolved = _unresolved(panels, values, resolution)
            if not unresolved.any():
                break
            low, high = panels[unresolved].T
            middle = (low + high) / 2
            halves = np.stack([np.r_[low, middle], np.r_[middle, high]], axis=1)
            panels = np.concatenate([panels[~unresolved], halves])
            values = np.concatenate([values[~unresolved], tabulate(halves)])
        return cls(panels, values)

    def in_time(self, t: Array) -> Array:
        """f(t), as [..., t]."""
        return np.tensordot(self.values, self._cosine_weights(t), ((0, 1), (0, 1)))

    def integrated_twice(self, t: Array) -> Array:
        """The integral of (t - u) f(u) from u = 0 to t, as [..., t]. It exists for a singular f."""
        w = _nodes(self.panels)[..., None]
        at_zero = self._cosine_weights(np.zeros(1))
        weights = (at_zero - self._cosine_weights(t)) / w**2
        # Where w t is small, 1 - cos(w t) would drown in round-off, and plain quadrature serves.
        low_frequency = self.panels[:, 1, None, None] * t.max() < 1
        weights = np.where(low_frequency, at_zero * 2 * (np.sin(w * t / 2) / w) ** 2, weights)
        return np.tensordot(self.values, weights, ((0, 1), (0, 1)))

    def _cosine_weights(self, t: Array) -> Array:
        """[panel, node, t], from int_-1^1 P_n(x) exp(i k x) dx = 2 i^n j_n(k)."""
        centre, half = self.panels.mean(axis=1)[:, None, None], np.diff(self.panels)[..., None] / 2
        degree = _DEGREES[:, None]
        moments = spherical_jn(degree, half * t) * np.cos(centre * t + degree * np.pi / 2)
        return 4 / np.pi * half * (_TO_LEGENDRE @ moments)


def _nodes(panels: Array) -> Array:
    """The frequencies [panel, node]. One just above 0 stands in for 0 itself."""
    nodes = panels.mean(axis=1)[:, None] + np.diff(panels) / 2 * _LOBATTO_NODES
    return np.maximum(nodes, 1e-3 * panels[:, 1:])


def _unresolved(panels: Array, values: Array, resolution: float) -> np.ndarray:
    """The panels on which the two highest Legendre terms still matter for some function."""
    weights = np.diff(panels) / (1 + (panels[:, :1] / resolution) ** 2)
    flat = values.reshape(len(panels), _NODES, -1)
    errors = weights * np.abs(_TO_LEGENDRE.T[-2:] @ flat).sum(axis=1)
    totals = np.sum(weights * np.abs(flat).mean(axis=1), axis=0)
    unresolved = (errors > _TOLERANCE * totals).any(axis=1)
    unresolved[0] = False
    return unresolved
