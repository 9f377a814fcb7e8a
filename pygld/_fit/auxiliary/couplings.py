"""The unknowns of the fit, and their translation to and from an `AuxiliaryModel`."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._model.arrays import Array
from ..._model.auxiliary import AuxiliaryModel, PairCoupling
from ..._model.mixture import Mixture
from .modes import Modes
from .neighbours import Neighbours


@dataclass(frozen=True, eq=False)
class Couplings:
    """g [species, mode], and c and d [species, neighbour's species, part, node, mode].

    The parts are parallel and perpendicular. All are per square root of the first species' mass.
    Here g includes the mean of d over a particle's neighbours, which acts in the same way.
    """

    g: Array
    c: Array
    d: Array

    def towards(self, other: "Couplings", share: float) -> "Couplings":
        return Couplings(
            *(a + share * (b - a) for a, b in zip(self.arrays, other.arrays, strict=True))
        )

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.g, self.c, self.d


class Ansatz:
    """The modes and the nodes on which the couplings of `target`'s species are fitted."""

    def __init__(self, target: Mixture, modes: Modes, neighbours: Neighbours) -> None:
        self.modes, self.neighbours, self._units = modes, neighbours, target.units
        self._root_mass = np.sqrt([target[name].mass for name in target])

    def self_only(self, g: Array) -> Couplings:
        shape = (len(g), len(g), 2, self.neighbours.nodes.size, self.modes.size)
        return Couplings(g, np.zeros(shape), np.zeros(shape))

    def mean_square(self, couplings: Couplings) -> Array:
        """<G G^T> of one particle, [species, mode, mode]. Its product with (s + A)^-1 is Ks(s).

        Neighbours are taken to lie at random, so that each adds the square of its own tables.
        """
        total = couplings.g[:, :, None] * couplings.g[:, None, :]
        for table in (couplings.c, couplings.d):
            total = total + (table.mT @ self.neighbours.overlap(table)).sum(axis=(1, 2))
        return np.asarray(total)

    def model(self, couplings: Couplings) -> AuxiliaryModel:
        g = (couplings.g - self.neighbours.mean(couplings.d)) * self._root_mass[:, None]
        pairs = {}
        for a, b in product(range(len(g)), repeat=2):
            c, d = (self._root_mass[a] * table[a, b] for table in (couplings.c, couplings.d))
            if c.any() or d.any():
                pairs[a + 1, b + 1] = PairCoupling(self.neighbours.nodes, c[0], d[0], c[1], d[1])
        return AuxiliaryModel(self._units, self.modes.drift, dict(enumerate(g, 1)), pairs)

    def couplings(self, model: AuxiliaryModel) -> Couplings:
        """The reverse of `model`."""
        g = np.array([model.self_coupling[kind] for kind in model.types]) / self._root_mass[:, None]
        _, c, d = self.self_only(g).arrays
        for (i, j), pair in model.pair_coupling.items():
            c[i - 1, j - 1] = np.stack([pair.c_par, pair.c_perp]) / self._root_mass[i - 1]
            d[i - 1, j - 1] = np.stack([pair.d_par, pair.d_perp]) / self._root_mass[i - 1]
        return Couplings(g + self.neighbours.mean(d), c, d)
