"""From a run to the next model, for bonded beads in a medium at rest.

The pair tables are fitted as for other particles. The beads' g and the bonds' g are fitted together
to the motion of the molecules' centres, the beads' VACFs and the end-to-end correlations.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from .._model.configuration import Configuration, links
from .._model.numbers import Array
from .._observables.base import Measurement
from .._observables.molecular import bonded_kinds
from .._observables.regime import Regime
from .._simulation.system import System
from .basis import Couplings
from .model import AuxiliaryModel
from .molecule_response import (
    bead_bond_strengths,
    bead_response,
    bond_strengths,
    ends_response,
    molecular_fields,
)
from .self_response import SelfResponse, SelfTarget, prior_widths
from .updates import SelfGoal, Updates

_FIRST_BOND = 0.3  # of its beads' g. At zero it would never move, since the kernel is its square
_PAIR_STEP = 0.55  # the tables of all neighbours along a chain add up, so a full step overshoots
_ALIKE = 4.0  # the weight against differences between the types of bond, which few data can tell
_TRUST = 3.0  # the weight against leaving the last run, near which its response holds


class MoleculeUpdates(Updates):
    """Its fields are the centres of each kind, the ends of each, and then each species' noise."""

    def __init__(
        self, target: Measurement, regime: Regime, parts: int, modes: int | None, system: System
    ) -> None:
        super().__init__(target, regime, parts, modes)
        centres, masses, molecules = target.centres, np.array(target.masses), system.molecules
        assert molecules is not None
        self.centres = [SelfTarget(centres, k) for k in range(len(centres))]
        self._bond_types = np.unique(system.bonds[:, 0]).tolist()
        fields = np.concatenate(molecular_fields(molecules, masses[molecules.species]))
        of_beads = bead_bond_strengths(system.bonds, molecules.species, masses)
        self._bond_strengths = np.r_[bond_strengths(system.bonds, fields), of_beads]
        self._shares, self._overlaps = self._bead_strengths()
        self._beads = of_beads.argmax(axis=0)  # [bond type]: a species at its ends
        self._bond_unit = of_beads.sum(axis=1)[self._beads, None] ** -0.5
        widths = np.array([prior_widths(each, self.ansatz.modes) for each in self.self_targets])
        self._widths = np.r_[widths, widths[self._beads] * self._bond_unit]

    def first(self, crowded: bool = False) -> AuxiliaryModel:
        start = self.ansatz.couplings(super().first(crowded=True))
        return self._model(
            start, np.r_[start.g, _FIRST_BOND * start.g[self._beads] * self._bond_unit]
        )

    def self_step(self, model: AuxiliaryModel, run: Measurement, length: float) -> AuxiliaryModel:
        start, now = self.ansatz.couplings(model), self._vectors(model)
        goal = self._vectors(self._self_goal(model, run)[0])
        return self._model(start, now + length * (goal - now))

    def pair_step(self, model: AuxiliaryModel, run: Measurement, length: float) -> AuxiliaryModel:
        tables = self.ansatz.couplings(super().pair_step(model, run, _PAIR_STEP * length))
        return self._model(tables, self._solve(model, tables, run)[0])

    def _solve_self(self, model: AuxiliaryModel, run: Measurement) -> SelfGoal:
        tables = self.ansatz.couplings(model)
        vectors, gain = self._solve(model, tables, run)
        return self._model(tables, vectors), gain

    def _solve(
        self, model: AuxiliaryModel, tables: Couplings, run: Measurement
    ) -> tuple[Array, tuple[float, float]]:
        """The best vectors beside these `tables`, and what they change as `self_gain` has it."""
        now, modes, kinds = self._vectors(model), self.ansatz.modes, len(self.centres)
        in_run, seen = self._squares(self.ansatz.couplings(model), now)[0], run.centres
        centres = [
            SelfResponse(each, modes, in_run[k], seen) for k, each in enumerate(self.centres)
        ]
        curves = {kinds + k: ends_response(self.target, run, k) for k in bonded_kinds(self.target)}
        curves |= {2 * kinds + a: bead_response(self.target, run, a) for a in range(len(run))}
        resolvents = {
            f: modes.resolvent(c.laplace.s)[0].transpose(1, 2, 0) for f, c in curves.items()
        }

        is_bond = np.arange(len(now)) >= len(self.target)
        apart = np.kron((np.eye(len(now)) - is_bond / is_bond.sum())[is_bond], np.eye(modes.size))
        prior = np.vstack([np.eye(now.size), _ALIKE * apart])

        def added(squares: Array, field: int) -> np.ndarray:
            return np.tensordot(squares[field] - in_run[field], resolvents[field], 2)

        def residuals(x: Array) -> Array:
            squares = self._squares(tables, x.reshape(now.shape) * self._widths)[0]
            rows = [each.residuals(squares[k]) for k, each in enumerate(centres)]
            rows += [curve.residuals(added(squares, f)) for f, curve in curves.items()]
            return np.concatenate([*rows, prior @ x, _TRUST * (x - (now / self._widths).ravel())])

        def jacobian(x: Array) -> Array:
            squares, halves = self._squares(tables, x.reshape(now.shape) * self._widths)
            rows = [
                (2 * each.jacobian(squares[k], halves[k].T)).T for k, each in enumerate(centres)
            ]
            rows += [
                curve.changes(
                    added(squares, f), 2 * np.einsum("pqs,vq->vps", resolvents[f], halves[f])
                )
                for f, curve in curves.items()
            ]
            scaled = (np.concatenate(rows, axis=-1) * self._widths[..., None]).reshape(x.size, -1)
            return np.vstack([scaled.T, prior, _TRUST * np.eye(x.size)])

        found = least_squares(
            residuals, (now / self._widths).ravel(), jacobian, method="lm", ftol=1e-4, max_nfev=60
        )
        best = found.x.reshape(now.shape) * self._widths
        squares = self._squares(tables, best)[0]
        changes = [each.change(squares[k]) for k, each in enumerate(centres)]
        changes += [(curve.largest_change(added(squares, f)), 0.0) for f, curve in curves.items()]
        vacf, slopes = np.max(changes, axis=0)
        return best, (float(vacf), float(slopes))

    def _squares(self, tables: Couplings, vectors: Array) -> tuple[Array, Array]:
        """<G G^T> [field, mode, mode], and h [field, vector, mode] with d<G G^T> = h dv + dv h.

        Within a molecule, the beads of a field move together, and their tables c add to g.
        """
        rest = self.ansatz.mean_square(replace(tables, g=0 * tables.g))
        mean_c = np.einsum("x,baxnp->banp", self.ansatz.neighbours.directions, tables.c)
        coherent = np.einsum("fban,banp->fap", self._overlaps, mean_c)
        total = vectors + np.pad(coherent, [(0, 0), (0, len(self._bond_types)), (0, 0)])
        halves = np.c_[self._shares, self._bond_strengths][..., None] * total
        return halves.mT @ total + np.tensordot(self._shares, rest, 1), halves

    def _bead_strengths(self) -> tuple[Array, Array]:
        """The share [field, a] of a species, and the weights [field, b, a, node] of c in its g."""
        target, molecules, nodes = self.target, self.target.molecules, self.ansatz.neighbours.nodes
        assert molecules is not None and molecules.fractions is not None and target.box is not None
        masses, count = np.array(target.masses)[molecules.species], len(target)
        fields = np.concatenate(molecular_fields(molecules, masses)) * np.sqrt(masses)[:, None]
        is_species = np.eye(count)[molecules.species]
        shares = (fields**2).sum(axis=-1) @ is_species
        overlaps = np.zeros((len(fields) + count, count, count, nodes.size))
        if nodes.size:
            i, j, r = links(Configuration(molecules.fractions @ target.box, target.box), nodes[-1])
            within = molecules.molecule[i] == molecules.molecule[j]
            i, j, r = i[within], j[within], np.linalg.norm(r[within], axis=1)
            hats = np.array([np.interp(r, nodes, unit) for unit in np.eye(nodes.size)])
            terms = np.vecdot(fields[:, i], fields[:, j]), is_species[j], is_species[i], hats
            overlaps[: len(fields)] = np.einsum("fl,lb,la,nl->fban", *terms, optimize=True)
        shares = np.r_[shares, np.eye(count)]
        return shares, overlaps / shares.clip(1e-300)[:, None, :, None]

    def _vectors(self, model: AuxiliaryModel) -> Array:
        """g [vector, mode] of the species and then of the bonds."""
        return np.vstack([self.ansatz.couplings(model).g, *model.bond_coupling.values()])

    def _model(self, tables: Couplings, vectors: Array) -> AuxiliaryModel:
        g, bonds = np.split(vectors, [len(self.target)])
        model = self.ansatz.model(replace(tables, g=g))
        return replace(model, bond_coupling=dict(zip(self._bond_types, bonds, strict=True)))
