"""The fit of the pair tables c and d, by Gauss-Newton steps on the response of a run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve

from ..._model.arrays import Array
from .couplings import Ansatz, Couplings
from .laplace import Laplace
from .pair_data import PairData
from .pair_motion import CROSS_ACCURACY, Pair, PairResponse, WaveState
from .prior import FIRST_SIZE, TablePrior, most_probable_sizes
from .self_modes import prior_widths
from .self_motion import SelfResponse, SelfTarget

_STEPS = 6
_SIZE_STEPS = (0, 2)  # the steps before which the sizes of the priors are chosen anew
_JOINT_TABLES = 4  # tables that are solved for together; the cost of more would grow as a cube
_SMALL_GAIN = 0.005  # of chi^2


class PairFit:
    """Fits the tables of `pairs`, and each species' g with them. `parts` is 1 for parallel only."""

    def __init__(
        self, ansatz: Ansatz, targets: Sequence[SelfTarget], pairs: Sequence[Pair], parts: int
    ) -> None:
        self._ansatz, self._parts, modes = ansatz, parts, ansatz.modes
        self._widths = np.array([prior_widths(target, modes) for target in targets])
        # The pair data end at tmax, and say little of modes that are slower.
        seen = np.minimum(modes.rates * targets[0].target.t[-1] / 3, 1)
        sizes = [seen * target.mode_sizes(modes) for target in targets]
        self._priors = {
            table: TablePrior(ansatz.neighbours.nodes, sizes[table[0]]) for table in _tables(pairs)
        }
        self._groups: list[list[Pair]] = [[]]
        for pair in pairs:
            if len(_tables([*self._groups[-1], pair])) > _JOINT_TABLES:
                self._groups.append([])
            self._groups[-1].append(pair)

    def fit_c(
        self, response: PairResponse, own: Sequence[SelfResponse], start: Couplings
    ) -> Couplings:
        """The c and g with the least residuals. `own` is the response of each species' VACF."""
        sizes = [np.full(len(group) * self._parts, FIRST_SIZE) for group in self._groups]
        for step in range(_STEPS):
            state, goal = response.state(start), replace(start, g=start.g.copy(), c=start.c.copy())
            for index, group in enumerate(self._groups):
                normal, gradient, white = self._linearised(response, state, own, group)
                labels = self._labels(group)
                if step in _SIZE_STEPS:
                    right = normal @ white - gradient
                    sizes[index] = most_probable_sizes(normal, right, labels, sizes[index])
                precision = np.r_[sizes[index], 1.0][labels] ** -2.0
                gradient += precision * white * self._shares(group, labels)
                self._move(
                    goal, group, solve(normal + np.diag(precision), -gradient, assume_a="pos")
                )
            before = self._cost(response, own, start, sizes)
            for length in 0.5 ** np.arange(6):
                tried = start.towards(goal, length)
                if (gain := before - self._cost(response, own, tried, sizes)) > 0:
                    start = tried
                    break
            if gain < _SMALL_GAIN * before and step >= _SIZE_STEPS[-1]:
                break
        return start

    def fit_d(self, target: PairData, run: PairData, start: Couplings) -> Couplings:
        """The d that gives a neighbour's effect on the VACF, which is -C^2 2 g (s + A)^-1 d(r)."""
        lags, parts, d = target.vacf.shape[1], self._parts, start.d.copy()
        laplace = Laplace(lags, target.dt)
        resolvent, own = self._ansatz.modes.resolvent(laplace.s)[0], laplace.transform(target.vacf)
        for (a, b), prior in self._priors.items():
            rows = target.whitener(a, a, lags)
            slopes = (-2 * own[a] ** 2 * (resolvent @ start.g[a]).T @ laplace.projector(rows)).real
            bins = self._ansatz.neighbours.bin_means(a, b)
            errors = np.sqrt(target.error[a, b] ** 2 + run.error[a, b] ** 2 + CROSS_ACCURACY**2)
            misfit = (run.auto - target.auto)[a, b] @ rows.T / errors[..., None]
            for part in range(parts):
                matrix = np.einsum("r,rn,pt->rtnp", 1 / errors[part], bins, slopes)
                matrix = prior.by_white(matrix.reshape(-1, *matrix.shape[2:]))
                normal, white = matrix.T @ matrix, prior.whiten(d[a, b, part])
                right = normal @ white.ravel() - matrix.T @ misfit[part].ravel()
                labels = np.zeros(white.size, dtype=int)
                size = most_probable_sizes(normal, right, labels, np.array([FIRST_SIZE]))[0]
                found = solve(normal + np.eye(white.size) / size**2, right, assume_a="pos")
                d[a, b, part] = prior.table(found.reshape(white.shape))
        return replace(start, d=d)

    def _linearised(
        self,
        response: PairResponse,
        state: WaveState,
        own: Sequence[SelfResponse],
        group: Sequence[Pair],
    ) -> tuple[Array, Array, Array]:
        """J^T J, J^T r and the unknowns of a group: its whitened tables, then its species' g."""
        couplings, parts = state.couplings, self._parts
        tables, species = _tables(group), _species(group)
        blocks, residuals = [], []
        for pair in group:
            by_c = [
                self._priors[t].by_white(response.jacobian(state, pair, t)[:, :parts])
                for t in tables
            ]
            by_g = [response.self_jacobian(state, pair, a) * self._widths[a] for a in species]
            blocks.append(np.hstack(by_c + by_g))
            residuals.append(response.residuals(state, pair))
        squares = self._ansatz.mean_square(couplings)
        overlap = self._ansatz.neighbours.overlap(couplings.c)[:, :, :parts]
        for a in species:
            slopes = 2 * own[a].jacobian(squares[a])
            by_c = [
                self._priors[t].by_white(
                    np.einsum("tpq,xnq->txnp", slopes, overlap[t] * (t[0] == a))
                )
                for t in tables
            ]
            by_g = [slopes @ couplings.g[a] * self._widths[a] * (b == a) for b in species]
            blocks.append(np.hstack(by_c + by_g))
            residuals.append(own[a].residuals(squares[a]) * self._share(a))
        matrix = np.vstack(blocks)
        return (
            matrix.T @ matrix,
            matrix.T @ np.concatenate(residuals),
            self._white(couplings, group),
        )

    def _white(self, couplings: Couplings, group: Sequence[Pair]) -> Array:
        tables = [self._priors[t].whiten(couplings.c[t][: self._parts]) for t in _tables(group)]
        return np.r_[np.ravel(tables), (couplings.g / self._widths)[_species(group)].ravel()]

    def _labels(self, group: Sequence[Pair]) -> Array:
        """For each unknown, which size its prior has. Both orders of a pair share theirs."""
        pairs = np.array([group.index((min(t), max(t))) for t in _tables(group)])
        labels = (self._parts * pairs[:, None] + np.arange(self._parts)).ravel()
        modes, nodes = self._ansatz.modes.size, self._ansatz.neighbours.nodes.size
        return np.r_[labels.repeat(nodes * modes), np.full(len(_species(group)) * modes, -1)]

    def _share(self, species: int) -> float:
        """The groups move at once, so each corrects only its share of a species' own misfit."""
        return 1 / sum(species in _species(group) for group in self._groups)

    def _shares(self, group: Sequence[Pair], labels: Array) -> Array:
        shares = np.ones(labels.size)
        shares[labels < 0] = np.repeat(
            [self._share(a) for a in _species(group)], self._ansatz.modes.size
        )
        return shares

    def _move(self, goal: Couplings, group: Sequence[Pair], step: Array) -> None:
        tables, species, modes = _tables(group), _species(group), self._ansatz.modes.size
        by_table, by_species = np.split(step.reshape(-1, modes), [-len(species)])
        for table, white in zip(
            tables, by_table.reshape(len(tables), self._parts, -1, modes), strict=True
        ):
            goal.c[table][: self._parts] += self._priors[table].table(white)
        goal.g[species] += by_species * self._widths[species]

    def _cost(
        self,
        response: PairResponse,
        own: Sequence[SelfResponse],
        couplings: Couplings,
        sizes: Sequence[Array],
    ) -> float:
        """chi^2 with the priors."""
        state, squares = response.state(couplings), self._ansatz.mean_square(couplings)
        terms = [each.residuals(square) for each, square in zip(own, squares, strict=True)]
        terms.append((couplings.g / self._widths).ravel())
        for group, size in zip(self._groups, sizes, strict=True):
            terms += [response.residuals(state, pair) for pair in group]
            terms.append(self._white(couplings, group) / np.r_[size, np.inf][self._labels(group)])
        return float(sum(values @ values for values in terms))


def _tables(pairs: Sequence[Pair]) -> list[Pair]:
    """Both orders of each pair."""
    return sorted({*pairs, *((b, a) for a, b in pairs)})


def _species(pairs: Sequence[Pair]) -> list[int]:
    return sorted({a for pair in pairs for a in pair})
