"""How the correlations of a pair answer to its own coupling, and the algebra that waves share.

With K(s) = G (s + A)^-1 G^T, the correlation matrix of coupled velocities is C(s) = (s + K + X)^-1.
X stands for all that the formula lacks. It is taken from the run and held fixed, so a change dK
gives (1 + C dK)^-1 C.

C is [..., s, row, row], and G is [..., row, column, mode]. The rows are the two particles of a
pair, or the species in one collective mode.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from .._model.numbers import Array, Complex, Pair
from .basis import Ansatz, Couplings, Laplace
from .pair_target import PairData, PairTarget

_NOISY = 0.05  # of C(0): a bin of the run with a larger error does not show its own response


def coupling_squares(coupling: Array, g: Array) -> Array:
    """G G^T as [..., row, row, mode, mode], without the square of each row's self coupling `g`."""
    products = np.einsum("...acp,...bcq->...abpq", coupling, coupling, optimize=True)
    index = np.arange(len(g))
    products[..., index, index, :, :] -= g[:, :, None] * g[:, None, :]
    return np.asarray(products)


def kernel_matrix(products: Array, resolvent: Complex) -> Complex:
    """K(s) from the `coupling_squares` and the resolvent [s, mode, mode]."""
    return np.moveaxis(np.tensordot(products, resolvent, ((-2, -1), (1, 2))), -1, -3)


def changed_correlation(correlation: Complex, change: Complex) -> Complex:
    """C after a `change` of K."""
    if change.shape[-1] == 1:
        return np.asarray(correlation / (1 + correlation * change))
    if change.shape[-1] == 2:  # by Cramer's rule, since a solver is slow for so small a matrix
        (a, b), (c, d) = np.moveaxis(correlation, (-2, -1), (0, 1))
        (p, q), (r, s) = np.moveaxis(change, (-2, -1), (0, 1))
        det = a * d - b * c
        found = np.array([[a + det * s, b - det * q], [c - det * r, d + det * p]])
        found /= 1 + a * p + b * r + c * q + d * s + det * (p * s - q * r)
        return np.moveaxis(found, (0, 1), (-2, -1))
    matrix = np.eye(change.shape[-1]) + correlation @ change
    return np.asarray(np.linalg.solve(matrix, np.broadcast_to(correlation, matrix.shape)))


def correlation_slopes(
    correlation: Complex, coupling: Array, resolvent: Complex, of: Pair, by: Pair
) -> Complex:
    """The derivative [..., mode, s] of the entry `of` of C by the entry `by` of G."""
    (a, b), (i, j) = of, by
    mixed = correlation[..., a, i, None] * correlation[..., b, :]
    mixed += correlation[..., b, i, None] * correlation[..., a, :]
    relaxed = np.tensordot(coupling[..., j, :], -resolvent.T, 1)  # [..., row, mode, s]
    rows = range(mixed.shape[-1])
    return np.asarray(sum(mixed[..., None, :, row] * relaxed[..., row, :, :] for row in rows))


class _State(NamedTuple):
    couplings: Couplings
    coupling: Array  # G
    kernel: Complex  # the change of K from the run
    correlation: Complex


class TwoParticles:
    """The residuals [curve, part, bin, row] of the species `pair`, whose run had `start`.

    The first curve is the cross-correlation. With `auto`, each particle's autocorrelation follows.
    Unlike species have C_ab - C_ba as the last: MD is reversible, so that is zero there.
    """

    def __init__(
        self,
        target: PairTarget,
        run: PairData,
        ansatz: Ansatz,
        start: Couplings,
        pair: Pair,
        laplace: Laplace,
        auto: bool,
    ) -> None:
        (a, b), self._pair = pair, pair
        self._bins = ansatz.neighbours.bin_means(a, b)
        self._counts = [ansatz.neighbours.bin_counts(*key) for key in (pair, pair[::-1])]
        self._laplace, self._vacf = laplace, laplace.transform(run.vacf[[a, b]])
        self._lags = target.vacf.shape[1]
        self._even, odd = ansatz.modes.resolvent(laplace.s)
        rows = target.whitener(pair, target.vacf.shape[1])
        self.projector = laplace.projector(rows)
        self.weights = target.cross_weights(run, pair)

        cross, first, second = (
            np.where(run.error[pair][..., None] < _NOISY, curves, 0)
            for curves in (run.cross[pair], run.auto[a, b], run.auto[b, a])
        )
        matrix = np.array([[run.vacf[a] + first, cross], [cross, run.vacf[b] + second]])
        self._base = laplace.transform(matrix).transpose(2, 3, 4, 0, 1)
        self._squares = coupling_squares(self._coupling(start), start.g[[a, b]])

        self._entries, misfits = [(0, 1)], [run.cross[pair] - target.cross[pair]]
        for side, key in enumerate(dict.fromkeys([(a, b), (b, a)]) if auto else ()):
            self._entries.append((side, side))
            misfits.append(run.auto[key] - target.auto[key])
        dilution = target.dilution(pair, np.ptp(ansatz.neighbours.nodes))
        self._misfits = np.array(misfits) * dilution @ rows.T
        # [mode, mode, row]: what the product of the two rows of G adds to (C_ba - C_ab) / 2
        both = self._vacf.prod(axis=0)[:, None] * self.projector
        self._antisymmetric = np.tensordot(odd, both, (0, 0)).real
        self._latest: _State | None = None

    def residuals(self, couplings: Couplings) -> Array:
        _, coupling, _, correlation = self._state(couplings)
        change = correlation - self._base
        curves = self._misfits + np.real(
            [change[..., e, f] @ self.projector for e, f in self._entries]
        )
        if self._pair[0] != self._pair[1]:
            products = np.einsum(
                "...cp,...cq->...pq", coupling[..., 0, :, :], coupling[..., 1, :, :]
            )
            curves = np.concatenate([curves, [np.tensordot(products, self._antisymmetric, 2)]])
        return np.asarray(self.weights * curves)

    def slopes(self, couplings: Couplings) -> Array:
        """The derivatives [i, j, curve, part, bin, row, mode] by G_ij in the same part and bin."""
        _, coupling, _, correlation = self._state(couplings)
        found = []
        for i, j in product(range(2), repeat=2):
            curves = [
                (
                    correlation_slopes(correlation, coupling, self._even, of, (i, j))
                    @ self.projector
                ).real
                for of in self._entries
            ]
            if self._pair[0] != self._pair[1]:
                curves.append(
                    np.tensordot(coupling[..., 1 - i, j, :], self._antisymmetric, (-1, 1 - i))
                )
            found.append(self.weights[..., None] * np.array(curves).mT)
        return np.reshape(found, (2, 2, *found[0].shape))

    def by_table(self, slopes: Array, name: str, table: Pair) -> Array:
        """From `slopes` to the derivative [curve, part, bin, row, part, node, mode] by c or d."""
        total = np.zeros(slopes.shape[2:])
        for place in self._places(name, table):
            total += slopes[place]
        found = np.zeros((*slopes.shape[2:-1], 2, self._bins.shape[1], slopes.shape[-1]))
        for part in range(2):
            found[:, part, :, :, part] = total[:, part, :, :, None] * self._bins[:, None, :, None]
        return found

    def by_g(self, couplings: Couplings, slopes: Array, species: int) -> Array:
        """The derivative [curve, part, bin, row, mode] by g, whose own kernel is held fixed."""
        correlation, total = self._state(couplings).correlation, np.zeros(slopes.shape[2:])
        by_self = 2 * self._even @ couplings.g[species]
        for side in np.flatnonzero(np.array(self._pair) == species):
            total += slopes[side, side]
            for curve, (e, f) in enumerate(self._entries):
                both = correlation[..., None, :, e, side] * correlation[..., None, :, f, side]
                total[curve] += (
                    self.weights[..., None] * ((both * by_self.T) @ self.projector).real.mT
                )
        return total

    def vacf_change(self, couplings: Couplings, side: int) -> Array:
        """What all such neighbours add to the VACF [lag] of the first or the second species.

        A particle pushes its neighbour, and is pushed back later. What the neighbour adds to the
        self kernel is left out here, as <G G^T> holds it.
        """
        _, _, kernel, correlation = self._state(couplings)
        change = (correlation - self._base)[..., side, side]
        change += self._vacf[side] ** 2 * kernel[..., side, side]
        total = np.tensordot(self._counts[side], change, 2)
        return self._laplace.inverse(np.asarray(total, complex))[: self._lags]

    def vacf_slopes(self, couplings: Couplings, side: int, name: str, table: Pair) -> Array:
        """The derivative [lag, part, node, mode] of `vacf_change` by c or d."""
        _, coupling, _, correlation = self._state(couplings)
        total = np.zeros((2, len(self._bins), coupling.shape[-1], self._vacf.shape[1]), complex)
        for i, j in self._places(name, table):
            total += correlation_slopes(correlation, coupling, self._even, (side, side), (i, j))
            if i == side:
                total += (
                    2 * self._vacf[side] ** 2 * np.tensordot(coupling[:, :, i, j], self._even.T, 1)
                )
        weights = self._bins.T * self._counts[side][:, None]  # [part, node, bin]
        by_node = np.array([np.tensordot(*part, 1) for part in zip(weights, total, strict=True)])
        return np.moveaxis(self._laplace.inverse(by_node)[..., : self._lags], -1, 0)

    def _places(self, name: str, table: Pair) -> list[Pair]:
        """The entries of G that hold a table."""
        sides = [side for side, key in enumerate((self._pair, self._pair[::-1])) if key == table]
        return [(side, side if name == "d" else 1 - side) for side in sides]

    def _coupling(self, couplings: Couplings) -> Array:
        """G [part, bin, 2, 2, mode]."""
        (a, b), (g, c, d) = self._pair, couplings.arrays
        matrix = np.array([[g[a] + d[a, b], c[a, b]], [c[b, a], g[b] + d[b, a]]])
        return np.asarray(self._bins @ matrix).transpose(2, 3, 0, 1, 4)

    def _state(self, couplings: Couplings) -> _State:
        """The residuals and all their derivatives ask for the same one, so the latest is kept."""
        if self._latest is None or self._latest.couplings is not couplings:
            coupling = self._coupling(couplings)
            squares = coupling_squares(coupling, couplings.g[list(self._pair)]) - self._squares
            kernel = kernel_matrix(squares, self._even)
            self._latest = _State(
                couplings, coupling, kernel, changed_correlation(self._base, kernel)
            )
        return self._latest
