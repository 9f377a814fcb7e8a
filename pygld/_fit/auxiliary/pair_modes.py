"""The fit of the pair tables c and d, by Levenberg-Marquardt steps on the response of a run."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..._model.arrays import Array
from .coupled import Pair
from .couplings import Ansatz, Couplings
from .pair_motion import PairResponse, Table, WaveState
from .prior import FIRST_SIZE, TablePrior, most_probable_sizes
from .self_modes import prior_widths
from .self_motion import SelfResponse, SelfTarget

_System = tuple[Array, Array, Array]  # J^T J, J^T r and the unknowns, for the residuals r

_STEPS, _TRIES = 12, 5
_SIZE_STEPS = (1, 4)  # the steps before which the sizes of the priors are chosen anew
_JOINT_TABLES = 4  # tables that are solved for together; the cost of more would grow as a cube
_UNSEEN = 0.1  # a mode whose prior is scaled down by more is left out of the tables
_SMALL_GAIN = 0.02  # of chi^2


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
    """Fits the tables of `pairs`, and each species' g with them. `parts` is 1 for parallel only."""

    def __init__(
        self, ansatz: Ansatz, targets: Sequence[SelfTarget], pairs: Sequence[Pair], parts: int
    ) -> None:
        self._ansatz, self._parts, modes = ansatz, parts, ansatz.modes
        # In a dense liquid a neighbour takes the place of others, so d has no effect of its own.
        self.names = "c" if ansatz.neighbours.dense else "cd"
        self._widths = np.array([prior_widths(target, modes) for target in targets])
        # The pair data end at tmax, and say little of modes that are slower.
        seen = np.minimum(modes.rates * targets[0].target.t[-1] / 4, 1) ** 2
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
        self, response: PairResponse, own: Sequence[SelfResponse], start: Couplings
    ) -> Couplings:
        """The couplings with the least residuals. `own` is the response of each species' VACF."""
        sizes = {group: np.full(group.labels.max() + 1, FIRST_SIZE) for group in self._groups}
        cost = damping = self._cost(response, own, start, sizes)
        for step in range(_STEPS):
            state = response.state(start)
            systems = {g: self._linearised(response, state, own, g) for g in self._groups}
            if step in _SIZE_STEPS:
                for group, (normal, gradient, white) in systems.items():
                    right = normal @ white - gradient
                    sizes[group] = most_probable_sizes(normal, right, group.labels, sizes[group])
                cost = self._cost(response, own, start, sizes)
            before = cost
            for _ in range(_TRIES):
                tried = self._moved(start, systems, sizes, damping)
                if (new := self._cost(response, own, tried, sizes)) < cost:
                    start, cost, damping = tried, new, damping / 4
                    break
                damping *= 5
            if cost > (1 - _SMALL_GAIN) * before and step >= _SIZE_STEPS[-1]:
                break
        return start

    def _linearised(
        self, response: PairResponse, state: WaveState, own: Sequence[SelfResponse], group: _Group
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
            slopes = 2 * own[a].jacobian(squares[a])
            by_tables = [
                np.einsum("tpq,xnq->txnp", slopes, overlaps[name][table] * (table[0] == a))
                + own[a].effect(response.vacf_slopes(couplings, a, name, table))
                for name, table in group.tables
            ]
            rows.append((by_tables, [slopes @ couplings.g[a] * (b == a) for b in group.species]))
            pushed = own[a].effect(response.vacf_change(couplings, a))
            residuals.append((own[a].residuals(squares[a]) + pushed) * self._shares[a])
        matrix = np.block([self._by_white(group, *row) for row in rows])
        white = self._white(couplings, group)
        white[group.labels < 0] *= np.repeat(
            [self._shares[a] for a in group.species], len(squares[0])
        )
        return matrix.T @ matrix, matrix.T @ np.concatenate(residuals), white

    def _by_white(self, group: _Group, by_tables: list[Array], by_g: list[Array]) -> list[Array]:
        tables = zip(group.tables, by_tables, strict=True)
        return [
            *(self._priors[a].by_white(slopes[:, : self._parts]) for (_, (a, _)), slopes in tables),
            *(slopes * self._widths[a] for a, slopes in zip(group.species, by_g, strict=True)),
        ]

    def _white(self, couplings: Couplings, group: _Group) -> Array:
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
        own: Sequence[SelfResponse],
        couplings: Couplings,
        sizes: Mapping[_Group, Array],
    ) -> float:
        """chi^2 with the priors."""
        state, squares = response.state(couplings), self._ansatz.mean_square(couplings)
        terms = [
            each.residuals(squares[a]) + each.effect(response.vacf_change(couplings, a))
            for a, each in enumerate(own)
        ]
        terms.append((couplings.g / self._widths).ravel())
        for group, size in sizes.items():
            terms += [response.residuals(state, pair) for pair in group.pairs]
            terms.append(self._white(couplings, group) / np.r_[size, np.inf][group.labels])
        return float(sum(values @ values for values in terms))
