"""The fit of the pair tables c and d, by Levenberg-Marquardt steps on the response of a run."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from .._model.numbers import Array, Pair
from .basis import Ansatz, Couplings
from .pair_response import PairResponse, Table, WaveState
from .self_response import SelfResponse, SelfTarget, prior_widths

_System = tuple[Array, Array, Array]  # J^T J, J^T r and the unknowns, for the residuals r

_STEPS, _TRIES = 12, 5
_SIZE_STEPS = (1, 4)  # the steps before which the sizes of the priors are chosen anew
_JOINT_TABLES = 4  # tables that are solved for together; the cost of more would grow as a cube
_UNSEEN = 0.1  # a mode whose prior is scaled down by more is left out of the tables
_SMALL_GAIN = 0.02  # of chi^2
_SMOOTHNESS = 0.3  # the correlation length in r, as a share of the range of the nodes
_FALL = 1.0  # the power of r with which a table is expected to fall
_SIZES = (1e-3, 1.0)  # bounds on a table at contact, relative to `mode_sizes`
FIRST_SIZE = 0.1
_EVIDENCE_STEPS = 4


class _Group:
    """The unknowns that are solved for together: whitened tables, and then g of their species.

    `labels` tells which size each unknown's prior has; both orders of a pair share theirs.
    Each part of a table has `entries` unknowns, and each g has `modes`.
    """

    def __init__(
        self, pairs: Sequence[Pair], names: str, parts: int, entries: int, modes: int
    ) -> None:
        self.pairs, self.species = pairs, sorted({a for pair in pairs for a in pair})
        ordered = sorted({*pairs, *((b, a) for a, b in pairs)})
        self.tables: list[Table] = [(name, table) for name in names for table in ordered]
        keys = [
            (name, min(table), max(table), x) for name, table in self.tables for x in range(parts)
        ]
        labels = np.array([sorted(set(keys)).index(key) for key in keys])
        self.labels = np.r_[labels.repeat(entries), np.full(len(self.species) * modes, -1)]


class PairFit:
    """Fits the tables `names`, "c" or "cd", of `pairs`, and each species' g with them.

    `parts` is 1 for the parallel part alone.
    """

    def __init__(
        self,
        ansatz: Ansatz,
        targets: Sequence[SelfTarget],
        pairs: Sequence[Pair],
        names: str,
        parts: int,
    ) -> None:
        self._ansatz, self.names, self._parts, modes = ansatz, names, parts, ansatz.modes
        self._widths = np.array([prior_widths(target, modes) for target in targets])
        # The pair data end at tmax, and say little of modes that are slower.
        seen = np.minimum(modes.rates * targets[0].t[-1] / 4, 1) ** 2
        seen = seen[: max(np.count_nonzero(seen > _UNSEEN), 1)]
        shape = (self.names, parts, seen.size * ansatz.neighbours.nodes.size, modes.size)
        self._priors = {
            a: TablePrior(ansatz.neighbours.nodes, seen * targets[a].mode_sizes(modes)[: seen.size])
            for a in {a for pair in pairs for a in pair}
        }
        self._groups: list[_Group] = []
        for pair in pairs:
            wider = self._groups and _Group([*self._groups[-1].pairs, pair], *shape)
            if wider and len(wider.tables) <= _JOINT_TABLES:
                self._groups[-1] = wider
            else:
                self._groups.append(_Group([pair], *shape))
        # The groups move at once, so each corrects only its share of a species' own misfit.
        self._shares = {a: 1 / sum(a in g.species for g in self._groups) for a in self._priors}

    def solve(
        self, response: PairResponse, vacfs: Sequence[SelfResponse], start: Couplings
    ) -> Couplings:
        """The couplings with the least residuals. `vacfs` is the response of each species' VACF."""
        sizes = {group: np.full(group.labels.max() + 1, FIRST_SIZE) for group in self._groups}
        cost = damping = self._cost(response, vacfs, start, sizes)
        for step in range(_STEPS):
            state = response.state(start)
            systems = {g: self._linearised(response, state, vacfs, g) for g in self._groups}
            if step in _SIZE_STEPS:
                for group, (normal, gradient, white) in systems.items():
                    right = normal @ white - gradient
                    sizes[group] = most_probable_sizes(normal, right, group.labels, sizes[group])
                cost = self._cost(response, vacfs, start, sizes)
            before = cost
            for _ in range(_TRIES):
                tried = self._moved(start, systems, sizes, damping)
                if (new := self._cost(response, vacfs, tried, sizes)) < cost:
                    start, cost, damping = tried, new, damping / 4
                    break
                damping *= 5
            if cost > (1 - _SMALL_GAIN) * before and step >= _SIZE_STEPS[-1]:
                break
        return start

    def _linearised(
        self, response: PairResponse, state: WaveState, vacfs: Sequence[SelfResponse], group: _Group
    ) -> _System:
        """For the residuals of a group's pairs and species."""
        couplings = state.couplings
        rows = [
            response.jacobians(state, pair, group.tables, group.species) for pair in group.pairs
        ]
        residuals = [response.residuals(state, pair) for pair in group.pairs]
        squares = self._ansatz.mean_square(couplings)
        overlaps = {n: self._ansatz.neighbours.overlap(getattr(couplings, n)) for n in self.names}
        for a in group.species:
            slopes = 2 * vacfs[a].jacobian(squares[a])
            by_tables = [
                np.einsum("tpq,xnq->txnp", slopes, overlaps[name][table] * (table[0] == a))
                + vacfs[a].effect(response.vacf_slopes(couplings, a, name, table))
                for name, table in group.tables
            ]
            rows.append((by_tables, [slopes @ couplings.g[a] * (b == a) for b in group.species]))
            pushed = vacfs[a].effect(response.vacf_change(couplings, a))
            residuals.append((vacfs[a].residuals(squares[a]) + pushed) * self._shares[a])
        matrix = np.block([self._whitened_jacobian(group, *row) for row in rows])
        white = self._whitened_unknowns(couplings, group)
        white[group.labels < 0] *= np.repeat(
            [self._shares[a] for a in group.species], len(squares[0])
        )
        return matrix.T @ matrix, matrix.T @ np.concatenate(residuals), white

    def _whitened_jacobian(
        self, group: _Group, by_tables: list[Array], by_g: list[Array]
    ) -> list[Array]:
        tables = zip(group.tables, by_tables, strict=True)
        return [
            *(
                self._priors[a].whitened_jacobian(slopes[:, : self._parts])
                for (_, (a, _)), slopes in tables
            ),
            *(slopes * self._widths[a] for a, slopes in zip(group.species, by_g, strict=True)),
        ]

    def _whitened_unknowns(self, couplings: Couplings, group: _Group) -> Array:
        tables = [
            self._priors[table[0]].whiten(getattr(couplings, name)[table][: self._parts])
            for name, table in group.tables
        ]
        return np.r_[np.ravel(tables), (couplings.g / self._widths)[group.species].ravel()]

    def _moved(
        self,
        start: Couplings,
        systems: Mapping[_Group, _System],
        sizes: Mapping[_Group, Array],
        damping: float,
    ) -> Couplings:
        goal, modes = Couplings(*(array.copy() for array in start.arrays)), self._ansatz.modes.size
        for group, (normal, gradient, white) in systems.items():
            precision = np.r_[sizes[group], 1.0][group.labels] ** -2.0
            factor = cho_factor(normal + np.diag(precision + damping))
            step = cho_solve(factor, -gradient - precision * white)
            nodes = self._ansatz.neighbours.nodes.size
            moves = step[group.labels >= 0].reshape(len(group.tables), self._parts, nodes, -1)
            for (name, table), move in zip(group.tables, moves, strict=True):
                self._priors[table[0]].add(move, getattr(goal, name)[table][: self._parts])
            goal.g[group.species] += (
                step[group.labels < 0].reshape(-1, modes) * self._widths[group.species]
            )
        return goal

    def _cost(
        self,
        response: PairResponse,
        vacfs: Sequence[SelfResponse],
        couplings: Couplings,
        sizes: Mapping[_Group, Array],
    ) -> float:
        """chi^2 with the priors."""
        state, squares = response.state(couplings), self._ansatz.mean_square(couplings)
        terms = [
            each.residuals(squares[a]) + each.effect(response.vacf_change(couplings, a))
            for a, each in enumerate(vacfs)
        ]
        terms.append((couplings.g / self._widths).ravel())
        for group, size in sizes.items():
            terms += [response.residuals(state, pair) for pair in group.pairs]
            terms.append(
                self._whitened_unknowns(couplings, group) / np.r_[size, np.inf][group.labels]
            )
        return float(sum(values @ values for values in terms))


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

    def whitened_jacobian(self, jacobian: Array) -> Array:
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
