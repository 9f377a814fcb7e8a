"""What is known of d before any data: a free neighbour hardly changes a solute's own mobility.

In a viscous solvent that change falls as 1 / r^4. But a table c alone raises the mobility, by its
square. That is far below the noise of the data for one neighbour, and adds up over many.
"""

import numpy as np

from .._model.mobility import PairFriction
from .._model.numbers import Array, Complex, Pair
from .basis import Ansatz, Couplings
from .model import AuxiliaryModel, pair_matrix

_STEPS = 8  # of the Gauss-Newton method
_FREQUENCIES = 24
_STEADY = 100.0  # the weight of zero frequency, which sets D
_RIDGE = 0.05  # it leaves out what g hardly couples to
_DISTANCES = 60


class LoneMobility:
    """The mean of d's prior, which gives each of a pair the lone particle's mobility.

    With the kernels over the masses, the first has the mobility 1 / (s + K11 - K12^2 / (s + K22)),
    and a lone particle has 1 / (s + K). They are matched at all frequencies, by least squares.

    `sizes` [species, mode] are those of a coupling. Data may move the first `fast` modes freely.
    """

    def __init__(self, ansatz: Ansatz, sizes: Array, fast: int) -> None:
        modes, self._neighbours, self._fast = ansatz.modes, ansatz.neighbours, fast
        self._s = 1j * np.r_[0, np.geomspace(modes.rates[-1] / 3, 3 * modes.rates[0], _FREQUENCIES)]
        self._resolvent, self._sizes = modes.resolvent(self._s)[0], sizes
        # At s = 0, R is w w^T: a coupling then acts only through its product with w.
        self._w = np.linalg.solve(modes.drift, modes.noise) / np.sqrt(2)
        self._slow = (np.arange(modes.size) >= fast) / self._w / (modes.size - fast)

    def basis(self, sizes: Array) -> Array:
        """[coordinate, mode] for modes of these `sizes`. Only the last changes D."""
        fast = np.eye(self._fast, sizes.size) - np.outer(self._w[: self._fast], self._slow)
        last = np.abs(self._w * sizes)[self._fast :].max() * self._slow
        return np.vstack([sizes[: self._fast, None] * fast, last])

    def mean(self, couplings: Couplings) -> Array:
        """For the g and the c of these couplings."""
        c, c_other, s = couplings.c, couplings.c.swapaxes(0, 1), self._s
        sizes = self._sizes[:, None, None, None]
        # A strong coupling is near d = -c, which is friction against the relative velocity.
        strength = (c @ self._w / (couplings.g @ self._w)[:, None, None, None])[..., None]
        d = start = c * strength / np.sqrt(strength**2 + 0.5)
        # No d near there keeps the mobility at all frequencies, so a firmer ridge stops the search.
        ridge, of_c = _RIDGE**2 + strength**4, self._kernel(c, c)
        for _ in range(_STEPS):
            g = (couplings.g - self._neighbours.mean(d))[:, None, None, None]
            u, alone = g + d, s + self._kernel(g, g)
            own, across = s + self._kernel(u, u) + of_c, self._kernel(u, c_other)
            across = across + across.swapaxes(0, 1)
            ratio = across / own.swapaxes(0, 1)
            weights = np.where(s == 0, _STEADY, 1) / np.abs(alone)
            misfit = weights * (own - ratio * across - alone)
            # The neighbour's d moves too, and does the share ratio^2 of what the own one does.
            gain = 2 * weights * (1 + np.abs(ratio * ratio.swapaxes(0, 1)))
            moved = self._times_resolvent(u) - ratio[..., None, :] * self._times_resolvent(c_other)
            rows = gain[..., None, :] * sizes[..., None] * moved
            normal = (rows @ rows.conj().mT).real + ridge[..., None] * np.eye(self._w.size)
            gradient = np.vecdot(rows, misfit[..., None, :]).real + ridge * (d - start) / sizes
            d = d - sizes * np.linalg.solve(normal, gradient[..., None])[..., 0]
        fast = d * (self._slow == 0)
        return np.asarray(fast + self.as_slow(d - fast))

    def as_slow(self, table: Array) -> Array:
        """The table in the slow modes that does at zero frequency what `table` does."""
        return np.asarray((table @ self._w)[..., None] * self._slow)

    def _times_resolvent(self, coupling: Array) -> Complex:
        """From [..., mode] to [..., mode, s]."""
        return np.tensordot(coupling, self._resolvent.T, 1)

    def _kernel(self, left: Array, right: Array) -> Complex:
        """From two couplings [..., mode] to their kernel [..., s]."""
        return np.asarray((left[..., None] * self._times_resolvent(right)).sum(axis=-2))


def pair_frictions(model: AuxiliaryModel) -> dict[Pair, PairFriction]:
    """By the types of the particle and its neighbour."""
    inverse, found = np.linalg.pinv(model.drift), {}
    for (i, j), coupling in model.pair_coupling.items():
        r = np.linspace(coupling.r[0], np.nextafter(coupling.cutoff, 0), _DISTANCES)
        own = [float(g @ inverse @ g) for g in (model.self_coupling[i], model.self_coupling[j])]
        matrix = np.diag(own) + pair_matrix(model, (i, j), r, inverse[None])[0]
        found[i, j] = PairFriction(r, matrix, own[0])
    return found
