"""How a bead's VACF and a molecule's end-to-end correlation answer to a change of their kernels.

Each belongs to a field of velocities: white noise on the beads of one species, and opposite kicks
on a molecule's ends. As in `self_response`, a change dK of that field's kernel turns its
correlation C into C / (1 + C dK).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from .._model.molecules import Molecules
from .._model.numbers import Array, Complex, Indices
from .._observables.base import Measurement
from .._observables.deviations import correlation_lags, rms
from .._observables.molecular import end_to_end, relaxation_span
from .._observables.vacf import VACF, ringing_width, smoothed
from .basis import Laplace

# Of the values at t = 0: nothing finer is fitted. They were tuned on hexane and on melts.
_BEAD_ACCURACY, _ENDS_ACCURACY = 0.003, 0.004
_VIBRATIONS = 0.3  # the weight of what the verdict smooths away: the bonds may well give it
_ENDS_TIMES, _ENDS_FREEDOM = 24, 4  # at which that curve is compared, and what they count as
_DRAWS = 8  # of a random field


@dataclass(frozen=True, eq=False)
class CurveResponse:
    """A curve that is `offset` from the MD in a run, whose field had the correlation `base` [s].

    `observe` gives what a change [..., lag] of that correlation adds to the curve. Times `weights`,
    these are residuals.
    """

    laplace: Laplace
    base: Complex
    offset: Array
    weights: Array | float
    observe: Callable[[Array], Array]

    def residuals(self, added: Complex) -> Array:
        """With the kernel `added` [s] to that of the run."""
        return self.weights * (self.offset + self._change(added))

    def changes(self, added: Complex, change: Complex) -> Array:
        """What a further small `change` [..., s] adds to them."""
        return self.weights * self.observe(self.laplace.inverse(-(self._with(added) ** 2) * change))

    def largest_change(self, added: Complex) -> float:
        return float(np.abs(self._change(added)).max())

    def _change(self, added: Complex) -> Array:
        return self.observe(self.laplace.inverse(self._with(added) - self.base))

    def _with(self, added: Complex) -> Complex:
        return np.asarray(self.base / (1 + self.base * added))


def bead_response(target: Measurement, run: Measurement, a: int) -> CurveResponse:
    """That of the VACF of the species a."""
    md, seen, width = target[VACF].normalised[a], run[VACF].normalised[a], ringing_width(target, a)
    error = np.hypot(rms(target[VACF].normalised_error[a]), _BEAD_ACCURACY)
    weight, laplace = 1 / (error * np.sqrt(correlation_lags(md))), Laplace(md.size, target.dt)

    def observe(change: Array) -> Array:
        return _VIBRATIONS * change + (1 - _VIBRATIONS) * smoothed(change, width)

    return CurveResponse(laplace, laplace.transform(seen), observe(seen - md), weight, observe)


def ends_response(target: Measurement, run: Measurement, kind: int) -> CurveResponse:
    """That of <R(t) R(0)>, whose second derivative is minus the correlation of the ends' kicks."""
    (t, wanted, error), (run_t, reached, noise) = end_to_end(target, kind), end_to_end(run, kind)
    lags = int(min(relaxation_span(target, kind), run_t[-2]) / target.dt) + 1
    seen = CubicSpline(run_t, reached)(target.dt * np.arange(lags + 1))
    bend = -np.diff(np.r_[seen[1], seen], 2)
    taken = np.unique(np.linspace(0, np.sqrt(lags - 1), _ENDS_TIMES + 1)[1:] ** 2 // 1).astype(int)
    wanted, error = (np.interp(target.dt * taken, t, each) for each in (wanted, error))
    error = np.hypot(error / 3, np.interp(target.dt * taken, run_t, noise))
    weights = np.sqrt(_ENDS_FREEDOM / taken.size) / np.hypot(error, _ENDS_ACCURACY)

    def observe(change: Array) -> Array:
        fall = change.cumsum(axis=-1).cumsum(axis=-1)[..., np.maximum(taken - 1, 0)]
        return np.asarray(-bend[0] * fall)

    laplace = Laplace(lags, target.dt)
    base, offset = laplace.transform(bend / bend[0]), seen[taken] - wanted
    return CurveResponse(laplace, base, offset, weights, observe)


def molecular_fields(molecules: Molecules, masses: Array) -> Array:
    """Random velocities [centre or ends, kind, particle, draw] along one axis.

    `masses` are by particle. Over the draws, the sum of m u^2 is 1.
    A kind with one bead has no field of its ends.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (molecules.kind.size, _DRAWS))
    kicks = np.zeros(masses.size)
    np.add.at(kicks, molecules.ends, np.array([-1, 1]) / masses[molecules.ends])
    of_kind = molecules.kind[molecules.molecule] == np.arange(len(molecules.kind_names))[:, None]
    patterns = np.array([of_kind, of_kind * kicks])
    norms = np.sqrt(_DRAWS * patterns**2 @ masses).clip(1e-300)
    return np.asarray((patterns / norms[..., None])[..., None] * signs[molecules.molecule])


def bond_strengths(bonds: Indices, fields: Array) -> Array:
    """[..., bond type]: the sum of (u_j - u_i)^2 for the `fields` [..., particle, draw].

    The rows of `bonds` hold the type and the two particles. Only the types that occur are counted.
    """
    squares = (np.diff(fields[..., bonds[:, 1:], :], axis=-2) ** 2).sum(axis=(-2, -1))
    return np.asarray(squares @ (bonds[:, :1] == np.unique(bonds[:, 0])))


def bead_bond_strengths(bonds: Indices, species: Indices, masses: Array) -> Array:
    """[species, bond type]: the same for white noise on one species, with `masses` [species]."""
    ends = (species[bonds[:, 1:], None] == np.arange(masses.size)).sum(axis=1)
    counts = ends.T @ (bonds[:, :1] == np.unique(bonds[:, 0])).astype(np.float64)
    return np.asarray(counts / (np.bincount(species) * masses)[:, None])
