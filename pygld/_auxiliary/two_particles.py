"""How the correlations of a pair answer to its own coupling, and the algebra that waves share.

With K(s) = G (s + A)^-1 G^T, the correlation matrix of coupled velocities is C(s) = (s + K + X)^-1.
X stands for all that the formula lacks. It is taken from the run and held fixed, so a change dK
gives (1 + C dK)^-1 C.

C is [..., s, row, row], and G is [..., row, column, mode]. The rows are the two particles of a
pair, or the species in one collective mode.
"""

from itertools import product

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
    matrix = np.eye(change.shape[-1]) + correlation @ change
    return np.asarray(np.linalg.solve(matrix, np.broadcast_to(correlation, matrix.shape)))


def correlation_slopes(
    correlation: Complex, coupling: Array, resolvent: Complex, of: Pair, by: Pair
) -> Complex:
    """The derivative [..., mode, s] of the entry `of` of C by the entry `by` of G."""
    (a, b), (i, j) = of, by
    left, right = (correlation[..., row, :] @ coupling[..., j, :] for row in (a, b))
    mixed = correlation[..., a, i, None] * right + correlation[..., b, i, None] * left
    return np.asarray(-np.einsum("...sq,sqp->...ps", mixed, resolvent, optimize=True))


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
        self._even, self._odd = ansatz.modes.resolvent(laplace.s)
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
        self._misfits = np.array(misfits) @ rows.T

    def residuals(self, couplings: Couplings) -> Array:
        coupling, correlation = self._state(couplings)
        change = correlation - self._base
        curves = self._misfits + np.real(
            [change[..., e, f] @ self.projector for e, f in self._entries]
        )
        if self._pair[0] != self._pair[1]:
            products = np.einsum(
                "...cp,...cq->...pq", coupling[..., 0, :, :], coupling[..., 1, :, :]
            )
            curves = np.concatenate(
                [curves, [np.tensordot(products, self._antisymmetric_part(), 2)]]
            )
        return np.asarray(self.weights * curves)

    def slopes(self, couplings: Couplings) -> Array:
        """The derivatives [i, j, curve, part, bin, row, mode] by G_ij in the same part and bin."""
        coupling, correlation = self._state(couplings)
        antisymmetric, found = self._antisymmetric_part(), []
        for i, j in product(range(2), repeat=2):
            curves = [
                (
                    correlation_slopes(correlation, coupling, self._even, of, (i, j))
                    @ self.projector
                ).real
                for of in self._entries
            ]
            if self._pair[0] != self._pair[1]:
                curves.append(np.tensordot(coupling[..., 1 - i, j, :], antisymmetric, (-1, 1 - i)))
            found.append(self.weights[..., None] * np.array(curves).mT)
        return np.reshape(found, (2, 2, *found[0].shape))

    def by_table(self, slopes: Array, name: str, table: Pair) -> Array:
        """From `slopes` to the derivative [curve, part, bin, row, part, node, mode] by c or d."""
        total = np.zeros(slopes.shape[2:])
        for place in self._places(name, table):
            total += slopes[place]
        return np.asarray(np.einsum("cyrtp,yx,rn->cyrtxnp", total, np.eye(2), self._bins))

    def by_g(self, couplings: Couplings, slopes: Array, species: int) -> Array:
        """The derivative [curve, part, bin, row, mode] by g, whose own kernel is held fixed."""
        correlation, total = self._state(couplings)[1], np.zeros(slopes.shape[2:])
        by_self = 2 * self._even @ couplings.g[species]
        for side in np.flatnonzero(np.array(self._pair) == species):
            total += slopes[side, side]
            for curve, (e, f) in enumerate(self._entries):
                both = correlation[..., None, :, e, side] * correlation[..., None, :, f, side]
                total[curve] += self.weights[..., None] * (both * self.projector.T @ by_self).real
        return total

    def vacf_change(self, couplings: Couplings, side: int) -> Array:
        """What all such neighbours add to the VACF [lag] of the first or the second species.

        A particle pushes its neighbour, and is pushed back later. What the neighbour adds to the
        self kernel is left out here, as <G G^T> holds it.
        """
        coupling, correlation = self._state(couplings)
        squares = coupling_squares(coupling, couplings.g[list(self._pair)]) - self._squares
        change = (
            correlation
            - self._base
            + self._vacf[side, :, None, None] ** 2 * kernel_matrix(squares, self._even)
        )
        total = np.tensordot(self._counts[side], change[..., side, side], 2)
        return self._laplace.inverse(np.asarray(total, complex))[: self._lags]

    def vacf_slopes(self, couplings: Couplings, side: int, name: str, table: Pair) -> Array:
        """The derivative [lag, part, node, mode] of `vacf_change` by c or d."""
        coupling, correlation = self._state(couplings)
        total = np.zeros((2, len(self._bins), coupling.shape[-1], self._vacf.shape[1]), complex)
        for i, j in self._places(name, table):
            total += correlation_slopes(correlation, coupling, self._even, (side, side), (i, j))
            if i == side:
                total += (
                    2 * self._vacf[side] ** 2 * np.tensordot(coupling[:, :, i, j], self._even.T, 1)
                )
        by_node = np.einsum(
            "xr,rn,xrps->xnps", self._counts[side], self._bins, total, optimize=True
        )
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

    def _state(self, couplings: Couplings) -> tuple[Array, np.ndarray]:
        coupling = self._coupling(couplings)
        change = coupling_squares(coupling, couplings.g[list(self._pair)]) - self._squares
        return coupling, changed_correlation(self._base, kernel_matrix(change, self._even))

    def _antisymmetric_part(self) -> Array:
        """[mode, mode, row]: what the product of the two rows of G adds to (C_ba - C_ab) / 2."""
        return np.tensordot(
            self._odd, self._vacf.prod(axis=0)[:, None] * self.projector, (0, 0)
        ).real
