"""From the runs so far to the next model: least squares on the weights and the shapes."""

import math
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from .._auxiliary.judging import Iterations
from .._auxiliary.model import AuxiliaryModel, Channels
from .._auxiliary.molecule_response import bead_response, ends_response
from .._auxiliary.self_response import SelfTarget, choose_modes, free_particle, prior_widths
from .._correlation.views import measurement_of
from .._model.configuration import widths
from .._model.forces import Structure
from .._model.numbers import Array
from .._observables.base import Measurement
from .._observables.currents import SHEAR_ROW, SOUND_ROW
from .._observables.molecular import bonded_kinds
from .._observables.rdf import RDF
from .._observables.viscosity import viscosity_of
from .._simulation.system import System
from .responses import Coupling, Flow, MoleculeCurve, Response, SelfMotion, StrainShare, Waves
from .strengths import Strengths, strength

# These were tuned on water, a Lennard-Jones liquid, a melt and a mixture of molecules. Lengths are
# in spacings of the particles. They grow for a pair that touches beyond _CONTACT. Particles that
# overlap have less order, and need more neighbours to average over.
_RANGE, _CONTACT, _NODE_SPACING = 1.6, 0.85, 0.16
_RANGE_PER_OVERLAP, _LONGEST_RANGE = 3.2, 2.25
_FIRST_FALL = (0.65, 0.95)  # from where phi and psi fall at first, to zero at _RANGE
_FIRST_SHARES = (0.7, 0.07, 0.07, 0.3)  # of a free particle's kernel, by channel and for bonds
_BOND_WIDTH = 2.0  # of the prior of their g: the molecule's inner friction may exceed its outer
_SHAPE_WIDTH, _BEND_WIDTH = 0.4, 0.1  # of the prior: a shape's change, and its second difference
# The weights against leaving the last run, near which its response holds. Moving shapes mislead the
# VACF, so in the end they are nearly held.
_TRUST, _TRUST_IN_HELD_SHAPES = 3.0, 50.0
_UNPOOLED = 2  # the first runs are too far from the result to tell its viscosity
_WAVE_AIM, _MOST_EMPHASIS = 0.75, 2.5  # the first is a share of the verdict's accuracy
_REVIVED = 0.2  # of its first weights: a channel starts each search with this at least


class Updates:
    """Fits `modes` modes, or 16, on the configurations of `structure`."""

    def __init__(self, target: Measurement, system: System, modes: int | None) -> None:
        self.target, self._system = target, system
        centres = target.centres
        self.self_targets = [SelfTarget(centres, k) for k in range(len(centres))]
        self.bead_targets = [SelfTarget(target, a) for a in range(len(target))]
        self._centre_of = np.arange(len(target))  # [species]: the centres that its particles move
        if (molecules := target.molecules) is not None:
            self._centre_of[molecules.species] = molecules.kind[molecules.molecule]
        beads = self.bead_targets * bool(molecules)  # they move faster than their centres
        self.modes = choose_modes(self.self_targets + beads, modes, dense=True)
        self.viscosity = viscosity_of(target)

        spacing, rdf = system.spacing, target[RDF]
        contact = rdf.r[np.argmax(rdf.values > 0.5, axis=-1)] / spacing
        shifts = np.maximum(contact - _CONTACT, 0)  # [species, species]
        overlap = max(_CONTACT - np.diagonal(contact) @ target.densities / target.density, 0)
        wanted = min(_RANGE + _RANGE_PER_OVERLAP * overlap, _LONGEST_RANGE) + shifts.max()
        reach = min(wanted, widths(system.cell).min() / 2 / spacing)
        self.nodes = np.linspace(0, reach * spacing, math.ceil(reach / _NODE_SPACING) + 1)
        # In a box that is too narrow for the range, the shapes shrink with it.
        r = self.nodes[:-1] / self.nodes[-1] * wanted - shifts[..., None]
        falls = [np.clip((_RANGE - r) / (_RANGE - start), 0, 1) for start in _FIRST_FALL]
        self._first_shapes = np.stack([x * x * (3 - 2 * x) for x in falls], axis=1).reshape(
            len(target), 2, -1
        )
        self._strengths: Strengths | None = None

    def first(self, structure: Structure) -> AuxiliaryModel:
        return self._model(self._first_coupling(structure))

    def step(
        self, done: Iterations, structure: Structure, length: float, *, hold_shapes: bool
    ) -> AuxiliaryModel:
        """Go this share of the way that the last run asks for.

        The viscosity is the noisiest figure, so it is pooled from several runs.
        """
        pooled = done[_UNPOOLED:] or done[-1:]
        tried = [(self._coupling(it.kernel), measurement_of(it.correlations)) for it in pooled]
        (start, run), strengths, modes = tried[-1], self._strengths_in(structure), self.modes
        responses = [
            Waves(self.target, strengths, modes, start, run, _emphasis(done)),
            Flow(self.target, strengths, modes, tried),
        ]
        for k, target in enumerate(self.self_targets):
            responses.append(SelfMotion(target, strengths, k, modes, start, run))
        for a, target in enumerate(self.bead_targets):
            responses.append(StrainShare(target, strengths.noise.take([a]), modes))
            if self.target.molecules is not None:
                curve = bead_response(self.target, run, a)
                responses.append(MoleculeCurve(curve, strengths.noise.take([a]), modes, start))
        for k in bonded_kinds(self.target):
            curve = ends_response(self.target, run, k)
            responses.append(MoleculeCurve(curve, strengths.ends.take([k]), modes, start))
        goal = self._solve(responses, start, structure, hold_shapes)
        return self._model(
            Coupling(*(a + length * (b - a) for a, b in zip(start, goal, strict=True)))
        )

    def _solve(
        self, responses: list[Response], start: Coupling, structure: Structure, hold_shapes: bool
    ) -> Coupling:
        """The unknowns x are the weights and g of the bonds over their widths, and the shapes."""
        first, widths = self._first_coupling(structure), self._widths(structure)
        count = widths.weights.size + widths.bonds.size

        def unknowns(coupling: Coupling) -> Array:
            scaled = coupling.weights / widths.weights, coupling.bonds / widths.bonds
            return np.concatenate([each.ravel() for each in (*scaled, coupling.shapes)])

        def coupling(x: Array) -> Coupling:
            weights, bonds, shapes = np.split(x, [widths.weights.size, count])
            return Coupling(
                weights.reshape(widths.weights.shape) * widths.weights,
                shapes.reshape(start.shapes.shape),
                bonds.reshape(widths.bonds.shape) * widths.bonds,
            )

        free = self.nodes.size - 1
        bend = np.diff(np.eye(free + 1), 2, axis=0)[:, :-1]
        of_a_shape = np.vstack([bend / _BEND_WIDTH, np.eye(free) / _SHAPE_WIDTH])
        prior = block_diag(np.eye(count), *[of_a_shape] * (start.shapes.size // free))
        trust = np.full(prior.shape[1], _TRUST)
        trust[count:] = _TRUST_IN_HELD_SHAPES if hold_shapes else _TRUST
        linear = np.vstack([prior, np.diag(trust)])
        centres = np.r_[
            prior @ unknowns(first._replace(weights=0 * first.weights, bonds=0 * first.bonds)),
            trust * unknowns(start),
        ]

        def residuals(x: Array) -> Array:
            return np.concatenate(
                [*(each.residuals(coupling(x)) for each in responses), linear @ x - centres]
            )

        def jacobian(x: Array) -> Array:
            parts = (each.jacobian(coupling(x)) for each in responses)
            columns = [
                np.vstack(
                    [
                        each.reshape(-1, g.shape[-1])
                        for each in (
                            g * widths.weights[..., None],
                            bonds * widths.bonds[..., None],
                            shapes,
                        )
                    ]
                )
                for g, shapes, bonds in parts
            ]
            return np.vstack([np.hstack(columns).T, linear])

        # The kernel is quadratic in the weights, so a channel at zero would never move.
        def revived(now: Array, at_first: Array) -> Array:
            is_idle = np.linalg.norm(now, axis=-1) < _REVIVED * np.linalg.norm(at_first, axis=-1)
            return np.where(is_idle[..., None], _REVIVED * at_first, now)

        begin = Coupling(
            revived(start.weights, first.weights), start.shapes, revived(start.bonds, first.bonds)
        )
        result = least_squares(
            residuals, unknowns(begin), jacobian, method="lm", x_scale=1.0, ftol=1e-3, max_nfev=60
        )
        return coupling(result.x)

    def _first_coupling(self, structure: Structure) -> Coupling:
        g = np.array([free_particle(target, self.modes)[0] for target in self.self_targets])
        return self._shared_out(g, np.sqrt(_FIRST_SHARES), structure)

    def _widths(self, structure: Structure) -> Coupling:
        """Those of the prior of the weights and the bonds."""
        sizes = np.array([prior_widths(each, self.modes) for each in self.self_targets])
        return self._shared_out(sizes, np.array([1, 1, 1, _BOND_WIDTH]), structure)

    def _shared_out(self, g: Array, shares: Array, structure: Structure) -> Coupling:
        """Each channel gives the centres the kernel of free particles with `g`, times share^2.

        The last share is that of the bonds, which give it to their beads.
        """
        strengths, fades = self._strengths_in(structure), self._weight_fades()
        of_centres = strength(strengths.centres.forms, self._first_shapes)[0].sum(axis=1)
        weights = g[:, None] * (shares[:3] * of_centres**-0.5)[..., None] * fades
        beads = strengths.noise.bonds.argmax(axis=0)
        bonds = (
            g[self._centre_of[beads]]
            * shares[3]
            * strengths.noise.bonds.sum(axis=1)[beads, None] ** -0.5
        )
        return Coupling(weights[self._centre_of], self._first_shapes, bonds * fades[1])

    def _weight_fades(self) -> Array:
        """[channel, mode]: stress that outlives the window of the viscosity would go unmeasured."""
        fade = np.minimum(self.modes.rates * self.viscosity.stops.min() / 6, 1) ** 2
        return np.array([np.ones(fade.size), fade, fade])

    def _strengths_in(self, structure: Structure) -> Strengths:
        if self._strengths is None:
            configurations = structure.configurations
            self._strengths = Strengths.of(self.target, self._system, configurations, self.nodes)
        return self._strengths

    def _model(self, coupling: Coupling) -> AuxiliaryModel:
        count = len(self.target)
        values = np.pad(coupling.shapes.reshape(count, 2, count, -1), [(0, 0)] * 3 + [(0, 1)])
        shapes = {
            (a + 1, b + 1): np.c_[self.nodes, values[a, :, b].T]
            for a, b in product(range(count), repeat=2)
        }
        channels = Channels(dict(enumerate(coupling.weights, 1)), shapes)
        bonds = dict(zip(np.unique(self._system.bonds[:, 0]).tolist(), coupling.bonds, strict=True))
        return AuxiliaryModel(self.target.units, self.modes.drift, {}, {}, channels, bonds)

    def _coupling(self, model: AuxiliaryModel) -> Coupling:
        """The reverse of `_model`."""
        channels, types = model.channels, model.types
        assert channels is not None
        shapes = [np.hstack([channels.at((a, b), self.nodes[:-1]) for b in types]) for a in types]
        bonds = np.reshape(list(model.bond_coupling.values()), (-1, model.modes))
        return Coupling(np.array(list(channels.weights.values())), np.array(shapes), bonds)


def _emphasis(done: Iterations) -> Array:
    """Of sound and of shear, which compete. It grows with each run that leaves one far off."""
    emphasis = np.ones(2)
    for iteration in done[1:]:
        used = {row.quantity: row.deviation / row.tolerance for row in iteration.comparison}
        excess = np.array([used[row.quantity] for row in (SOUND_ROW, SHEAR_ROW)]) / _WAVE_AIM
        emphasis = np.clip(emphasis * np.sqrt(np.maximum(excess, 0.7)), 1, _MOST_EMPHASIS)
    return emphasis
