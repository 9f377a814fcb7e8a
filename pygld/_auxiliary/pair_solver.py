"""The fit of the pair tables c and d, by Levenberg-Marquardt steps on the response of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, pinv, solve_triangular
from scipy.linalg.lapack import dtrtri

from .._model.numbers import Array, Pair
from .basis import Ansatz, Couplings
from .mobility import LoneMobility
from .pair_response import PairResponse, Table, WaveState
from .self_response import SelfResponse, SelfTarget, prior_widths

_System = tuple[Array, Array, Array]  # J^T J, J^T r and the unknowns, for the residuals r

_STEPS, _TRIES = 12, 5
_SIZE_STEPS = (1, 4)  # the steps before which the sizes of the priors are chosen anew
_SIZE_STEPS_AGAIN, _DAMPING_AGAIN = (0, 2), 100.0  # from a start that has tables
_JOINT_TABLES = 4  # tables that are solved for together; the cost of more would grow as a cube
_UNSEEN = 0.1  # a mode whose prior is scaled down by more is left out of the tables
_SMALL_GAIN = 0.02  # of chi^2
_SMOOTHNESS = 0.3  # the correlation length in r, as a share of the range of the nodes
FALL = 1.0  # the power of r with which a table is expected to fall
_SIZES = (1e-3, 1.0)  # bounds on a table at contact, relative to `mode_sizes`
FIRST_SIZE = 0.1
_EVIDENCE_STEPS = 4


class _Group:
    """The unknowns that are solved for together: whitened tables, and then g of their species.

    `labels` tells which size each unknown's prior has; both orders of a pair share theirs.
    Each part of a table has `entries` unknowns, by its name, and each g has `modes`.
    """

    def __init__(
        self, pairs: Sequence[Pair], entries: Mapping[str, int], parts: int, modes: int
    ) -> None:
        self.pairs, self.species = pairs, sorted({a for pair in pairs for a in pair})
        ordered = sorted({*pairs, *((b, a) for a, b in pairs)})
        self.tables: list[Table] = [(name, table) for name in entries for table in ordered]
        keys = [
            (name, min(table), max(table), x) for name, table in self.tables for x in range(parts)
        ]
        labels = np.array([sorted(set(keys)).index(key) for key in keys])
        labels = labels.repeat([entries[key[0]] for key in keys])
        self.labels = np.r_[labels, np.full(len(self.species) * modes, -1)]
        self.ends = np.cumsum([parts * entries[name] for name, _ in self.tables])


class PairFit:
    """Fits the tables `names`, "c" or "cd", of `pairs`, and each species' g with them.

    `parts` is 1 for the parallel part alone. With `fall_of_d`, the mean of d's prior keeps a
    solute's own mobility, and what data may add to it falls with this power of r.
    """

    def __init__(
        self,
        ansatz: Ansatz,
        targets: Sequence[SelfTarget],
        pairs: Sequence[Pair],
        names: str,
        parts: int,
        fall_of_d: float | None = None,
    ) -> None:
        self._ansatz, self.names, self._parts, modes = ansatz, names, parts, ansatz.modes
        self._widths = np.array([prior_widths(target, modes) for target in targets])
        # The pair data end at tmax, and say little of modes that are slower.
        seen = np.minimum(modes.rates * targets[0].t[-1] / 4, 1) ** 2
        count, nodes = max(int(np.sum(seen > _UNSEEN)), 1), ansatz.neighbours.nodes
        sizes, self._mobility = np.array([target.mode_sizes(modes) for target in targets]), None
        if fall_of_d and pairs:
            self._mobility = LoneMobility(ansatz, sizes, min(count, modes.size - 1))
        self._priors, entries = {}, {}
        for name, a in product(names, {a for pair in pairs for a in pair}):
            basis, fall = np.diag(seen * sizes[a])[:count], FALL
            if name == "d" and self._mobility and fall_of_d:
                basis, fall = self._mobility.basis(seen * sizes[a]), fall_of_d
            self._priors[name, a] = TablePrior(nodes, basis, fall)
            entries[name] = len(basis) * nodes.size
        shape = (entries, parts, modes.size)
        self._groups: list[_Group] = []
        for pair in pairs:
            wider = self._groups and _Group([*self._groups[-1].pairs, pair], *shape)
            if wider and len(wider.tables) <= _JOINT_TABLES:
                self._groups[-1] = wider
            else:
                self._groups.append(_Group([pair], *shape))
        # The groups move at once, so each corrects only its share of a species' own misfit.
        self._shares = {a: 1 / sum(a in g.species for g in self._groups) for _, a in self._priors}

    def from_mean(self, couplings: Couplings) -> Couplings:
        """With each table counted from the mean of its prior."""
        return replace(couplings, d=couplings.d - self._mean(couplings))

    def with_mean(self, rest: Couplings) -> Couplings:
        """The reverse of `from_mean`."""
        return replace(rest, d=rest.d + self._mean(rest))

    def with_g(self, couplings: Couplings, g: Array) -> Couplings:
        """With a slightly different g. Only the slow part of d follows, which keeps the mobility.

        The fast part of the mean is loosely determined at contact, and would upset the VACF.
        """
        moved = replace(couplings, g=g)
        if not self._mobility:
            return moved
        change = self._mobility.as_slow(self._mean(moved) - self._mean(couplings))
        return replace(moved, d=moved.d + change)

    def _mean(self, couplings: Couplings) -> Array:
        if self._mobility and couplings.c.any():
            return self._mobility.mean(couplings)
        return np.zeros_like(couplings.d)

    def solve(
        self, response: PairResponse, vacfs: Sequence[SelfResponse], start: Couplings
    ) -> Couplings:
        """The couplings with the least residuals. `vacfs` is the response of each species' VACF.

        The mean of d's prior depends on the couplings, and is held fixed during each step.
        """
        sizes, mean = self._first_sizes(), self._mean(start)
        cost = damping = self._cost(response, vacfs, start, mean, sizes)
        size_steps = _SIZE_STEPS
        if start.c.any():  # an earlier step has come near the solution
            size_steps, damping = _SIZE_STEPS_AGAIN, _DAMPING_AGAIN
        for step in range(_STEPS):
            state, rest = response.state(start), replace(start, d=start.d - mean)
            systems = {g: self._linearised(response, state, rest, vacfs, g) for g in self._groups}
            if step in size_steps:
                for group, (normal, gradient, white) in systems.items():
                    right = normal @ white - gradient
                    sizes[group] = most_probable_sizes(normal, right, group.labels, sizes[group])
            if step in size_steps or self._mobility:
                cost = self._cost(response, vacfs, start, mean, sizes)
            before = cost
            for _ in range(_TRIES):
                steps = {g: _step(systems[g], g, sizes[g], damping)[0] for g in self._groups}
                tried = self._moved(start, steps)
                if (new := self._cost(response, vacfs, tried, mean, sizes)) < cost:
                    start, cost, damping = tried, new, damping / 4
                    break
                damping *= 5
            if self._mobility:  # the data hardly see the slow part, so it follows at once
                mean, last = self._mean(start), mean
                start = replace(start, d=start.d + self._mobility.as_slow(mean - last))
            if cost > (1 - _SMALL_GAIN) * before and step >= size_steps[-1]:
                break
        return start

    def first_cost(
        self, response: PairResponse, vacfs: Sequence[SelfResponse], start: Couplings
    ) -> float:
        """chi^2 with the priors, before their sizes have been chosen."""
        return self._cost(response, vacfs, start, self._mean(start), self._first_sizes())

    def _first_sizes(self) -> dict[_Group, Array]:
        return {group: np.full(group.labels.max() + 1, FIRST_SIZE) for group in self._groups}

    def samples(
        self,
        response: PairResponse,
        vacfs: Sequence[SelfResponse],
        start: Couplings,
        count: int,
        rng: np.random.Generator,
    ) -> list[Couplings]:
        """Couplings that the data allow: draws from the posterior, linearised at `start`."""
        state, rest, draws = response.state(start), self.from_mean(start), {}
        for group, sizes in self._first_sizes().items():
            system = normal, gradient, white = self._linearised(response, state, rest, vacfs, group)
            for _ in _SIZE_STEPS:
                sizes = most_probable_sizes(normal, normal @ white - gradient, group.labels, sizes)
            best, root = _step(system, group, sizes, 0.0)
            draws[group] = best + solve_triangular(root, rng.standard_normal((best.size, count))).T
        return [self._moved(start, {g: draws[g][k] for g in draws}) for k in range(count)]

    def _linearised(
        self,
        response: PairResponse,
        state: WaveState,
        rest: Couplings,
        vacfs: Sequence[SelfResponse],
        group: _Group,
    ) -> _System:
        """For the residuals of a group's pairs and species. `rest` is counted from the mean."""
        couplings = state.couplings
        rows = [
            response.jacobians(state, pair, group.tables, group.species) for pair in group.pairs
        ]
        residuals = [response.residuals(state, pair) for pair in group.pairs]
        squares = self._ansatz.mean_square(couplings)
        overlaps = {n: self._ansatz.neighbours.overlap(getattr(couplings, n)) for n in self.names}
        for a in group.species:
            slopes = 2 * vacfs[a].jacobian(squares[a], np.eye(len(squares[a])))
            by_tables = [
                np.moveaxis(np.tensordot(slopes, overlaps[name][table], (2, 2)), 1, -1)
                * (table[0] == a)
                + vacfs[a].effect(response.vacf_slopes(couplings, a, name, table))
                for name, table in group.tables
            ]
            rows.append((by_tables, [slopes @ couplings.g[a] * (b == a) for b in group.species]))
            pushed = vacfs[a].effect(response.vacf_change(couplings, a))
            residuals.append((vacfs[a].residuals(squares[a]) + pushed) * self._shares[a])
        matrix = np.block([self._whitened_jacobian(group, *row) for row in rows])
        white = self._whitened_unknowns(rest, group)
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
                self._priors[name, a].whitened_jacobian(slopes[:, : self._parts])
                for (name, (a, _)), slopes in tables
            ),
            *(slopes * self._widths[a] for a, slopes in zip(group.species, by_g, strict=True)),
        ]

    def _whitened_unknowns(self, rest: Couplings, group: _Group) -> Array:
        tables = [
            self._priors[name, table[0]].whiten(getattr(rest, name)[table][: self._parts]).ravel()
            for name, table in group.tables
        ]
        return np.r_[*tables, (rest.g / self._widths)[group.species].ravel()]

    def _moved(self, start: Couplings, steps: Mapping[_Group, Array]) -> Couplings:
        goal = Couplings(*(array.copy() for array in start.arrays))
        nodes = self._ansatz.neighbours.nodes.size
        for group, step in steps.items():
            *moves, of_g = np.split(step, group.ends)
            for (name, table), move in zip(group.tables, moves, strict=True):
                change = self._priors[name, table[0]].table(move.reshape(self._parts, nodes, -1))
                getattr(goal, name)[table][: self._parts] += change
            widths = self._widths[group.species]
            goal.g[group.species] += of_g.reshape(widths.shape) * widths
        return goal

    def _cost(
        self,
        response: PairResponse,
        vacfs: Sequence[SelfResponse],
        couplings: Couplings,
        mean: Array,
        sizes: Mapping[_Group, Array],
    ) -> float:
        """chi^2 with the priors."""
        state, squares = response.state(couplings), self._ansatz.mean_square(couplings)
        terms = [
            each.residuals(squares[a]) + each.effect(response.vacf_change(couplings, a))
            for a, each in enumerate(vacfs)
        ]
        terms.append((couplings.g / self._widths).ravel())
        rest = replace(couplings, d=couplings.d - mean)
        for group, size in sizes.items():
            terms += [response.residuals(state, pair) for pair in group.pairs]
            terms.append(self._whitened_unknowns(rest, group) / np.r_[size, np.inf][group.labels])
        return float(sum(values @ values for values in terms))


def _step(system: _System, group: _Group, sizes: Array, damping: float) -> tuple[Array, Array]:
    """The damped step, and the upper Cholesky factor of its matrix."""
    (normal, gradient, white), precision = system, np.r_[sizes, 1.0][group.labels] ** -2.0
    factor = cho_factor(normal + np.diag(precision + damping))
    return cho_solve(factor, -gradient - precision * white), factor[0]


class TablePrior:
    """A table [..., node, mode] is smooth in r, and sums the rows of `basis` with random weights.

    It falls as 1 / r^`fall`. In the coordinates of `whiten`, the prior has unit variance.
    """

    def __init__(self, nodes: Array, basis: Array, fall: float) -> None:
        # Tables change fastest at contact, so distances are stretched there.
        place = ((nodes - nodes[0]) / np.ptp(nodes) + 0.03) ** 0.6
        x = np.sqrt(5) * np.abs(place[:, None] - place) / _SMOOTHNESS
        matern = (1 + x + x**2 / 3) * np.exp(-x) + 1e-3 * np.eye(nodes.size)
        radius = np.maximum(nodes / max(nodes[0], 0.25 * nodes[-1]), 1)
        self._root = radius[:, None] ** -fall * np.linalg.cholesky(matern)
        self._basis = basis
        self._inverses = solve_triangular(self._root, np.eye(nodes.size), lower=True), pinv(basis)

    def whiten(self, table: Array) -> Array:
        return np.asarray(self._inverses[0] @ table @ self._inverses[1])

    def table(self, white: Array) -> Array:
        """The reverse of `whiten`."""
        return np.asarray(self._root @ white @ self._basis)

    def whitened_jacobian(self, jacobian: Array) -> Array:
        """From derivatives [residual, ..., node, mode] by a table to those by its whitening."""
        by_basis = np.tensordot(jacobian, self._basis.T, 1)
        return np.asarray(self._root.T @ by_basis).reshape(len(jacobian), -1)


def most_probable_sizes(normal: Array, right: Array, labels: Array, sizes: Array) -> Array:
    """The prior's size for each table that makes the data most probable (MacKay's iteration).

    The least-squares problem is `normal` x = `right`. `labels` gives each unknown's table, or -1
    for one whose prior has the fixed size 1.
    """
    for _ in range(_EVIDENCE_STEPS):
        precision = np.r_[sizes, 1.0][labels] ** -2.0
        # The covariance is root root^T.
        root = dtrtri(cholesky(normal + np.diag(precision)))[0]
        determined = 1 - precision * np.vecdot(root, root)  # by the data, and not by the prior
        squares, counts = (
            np.bincount(labels + 1, values)[1:]
            for values in ((root @ (right @ root)) ** 2, determined)
        )
        sizes = np.clip(np.sqrt(squares / np.maximum(counts, 1e-12)), *_SIZES)
    return sizes
