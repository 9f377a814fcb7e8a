"""Plain iterative Boltzmann inversion of one species' noisy g(r), with energies in units of kT."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .._errors import InputError
from .._model.numbers import Array
from .._model.potential import PairPotential, Potential
from .._observables.base import Measurement
from .._observables.rdf import RDF
from .rdf import ACCURACY, EMPTY
from .tables import spline_with_core, stiffest_core

ACCEPTED = 1.5  # residual, in error bars; the smoothing alone takes 1
_MAX_EFFORT = 8
_MAX_ITERATIONS = 30
_TAPER = 0.2  # the last share of the range, over which the potential falls to zero

# sample(potential, iteration, effort) gives g(r) and its error, from a run of length `effort`.
Sample = Callable[[Potential, int, int], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Attempt:
    """A potential, the g(r) of its run, and their rms `residual` from the target in error bars."""

    potential: Potential
    rdf: Array
    error: Array
    residual: float
    effort: int


def iterate(target: Measurement, sample: Sample) -> list[Attempt]:
    """Add ln(g / g_target) to the potential until a run meets the target, or stops improving."""
    fit = _Smoother(target)
    energy = fit.smooth(-fit.log_g)
    attempts: list[Attempt] = []
    effort = 1
    for iteration in range(_MAX_ITERATIONS):
        potential = fit.table(energy)
        rdf, error = (values.ravel() for values in sample(potential, iteration, effort))
        seen = np.maximum(rdf[fit.first :], EMPTY / 4)
        mismatch = np.where(fit.filled, np.log(seen) - fit.log_g, 0)
        # The runs grow until their noise is below the target's, and cannot hide a misfit.
        noise = (error[fit.first :] / seen / fit.error) ** 2
        variance = fit.error**2 * (1 + np.minimum(noise, 1 if effort < _MAX_EFFORT else np.inf))
        residual = float(np.sqrt(np.mean((mismatch**2 / variance)[fit.filled])))
        attempts.append(Attempt(potential, rdf, error, residual, effort))
        effort = min(effort * (2 if np.median(noise) > 0.5 else 1), _MAX_EFFORT)
        residuals = [attempt.residual for attempt in attempts]
        best = int(np.argmin(residuals))
        stalled = iteration - best >= (1 if residuals[best] < ACCEPTED else 5)
        if stalled or (iteration and residuals[best] < 1.2):
            break
        # A dense fluid answers a change of U more strongly than exp(-U) does.
        relaxation = 0.7 ** sum(np.diff(residuals) > 0)
        energy = fit.smooth(energy + relaxation * np.clip(mismatch, -1, 1))
    return attempts


def _rdf_error(target: Measurement) -> Array:
    """Counting noise goes as sqrt(g / shell volume); the data give its scale."""
    rdf = target[RDF]
    g, outer = rdf.values[0, 0], slice(rdf.r.size // 2, None)
    error = None if rdf.error is None else rdf.error[0, 0]
    shape = np.sqrt(np.maximum(g, EMPTY) / np.maximum(rdf.r, 1e-300) ** (target.dimension - 1))
    if error is not None and np.median(error[outer]) < 1:
        return np.maximum(error, shape * np.median((error / shape)[outer]))
    # Neighbouring bins see the same slow pairs, so the scatter is taken between bins further apart.
    gap = min(3, (g.size - 1) // 4)
    bend = (g[2 * gap :] - 2 * g[gap:-gap] + g[: -2 * gap]) / shape[gap:-gap]
    return shape * np.sqrt(np.mean(bend[bend.size // 2 :] ** 2) / 6)


class _Smoother:
    """Penalised least squares on the bins outside the core, as smooth as the error bars allow."""

    def __init__(self, target: Measurement) -> None:
        self.target = target
        g = target[RDF].values[0, 0]
        self.first = int(np.argmax(g > EMPTY))
        self.r, g = target[RDF].r[self.first :], g[self.first :]
        self.filled = g > 0
        if np.count_nonzero(g > EMPTY) < 5:
            raise InputError(
                "g(r) has fewer than 5 filled bins, too few for a pair potential: measure it to a "
                "larger distance or in finer bins, or bring your own potential"
            )
        self.width = self.r[1] - self.r[0]
        g = np.where(self.filled, g, 1)
        self.log_g = np.log(g)
        self.error = np.hypot(_rdf_error(target)[self.first :] / g, ACCURACY)
        self._weights = self.filled / self.error**2

        # A potential varies fastest at contact. Curvature is measured in the logarithm of the gap.
        u = np.log(self.r - self.r[0] + max(2 * self.width, 0.05 * self.r[0]))
        slopes = np.diff(np.eye(u.size), axis=0) / np.diff(u)[:, None]
        bend = np.diff(slopes, axis=0) / np.sqrt(u[2:] - u[:-2])[:, None]
        self._penalty = bend.T @ bend * (self._weights.sum() / np.sum(bend**2))

        def excess(log_stiffness: float) -> float:
            self._stiffness = np.exp(log_stiffness)
            misfit = self._weights * (self.smooth(self.log_g) - self.log_g) ** 2
            return float(misfit.sum() / self.filled.sum() - 0.8)

        if excess(16) > 0:  # smooth until the misfit reaches the noise: the discrepancy principle
            excess(brentq(excess, -25, 16, xtol=0.01))

    def smooth(self, values: Array) -> Array:
        matrix = np.diag(self._weights) + self._stiffness * self._penalty
        return np.linalg.solve(matrix, self._weights * values)

    def table(self, energy: Array) -> PairPotential:
        """The potential, tapered to zero at the end of the range."""
        r, width = self.r, self.width
        taper = np.sin(0.5 * np.pi * np.minimum((r[-1] - r) / (r[-1] - r[0]) / _TAPER, 1)) ** 2

        def core(push: float) -> float:
            if r[0] <= width:
                return 0.0
            # The next bin inwards is empty, and the centre must be out of reach.
            wall = 2 * (-np.log(EMPTY / 2) - energy[0] - push * width) / width**2
            floor = 2 * (100 - energy[0] - push * r[0]) / r[0] ** 2
            stiffest = stiffest_core(self.target, self.target.masses[0] / 2)
            return float(max(min(max(wall, push**2 / 8), stiffest), floor, 0))

        return spline_with_core(self.target, r, energy * taper, core)
