"""From energies on the bins of g(r), in units of kT, to tables that LAMMPS can run."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from .._model.numbers import Array
from .._model.potential import PairPotential, Potential, from_tables
from .._model.units import unit_system
from .._observables.base import Measurement
from .rdf import PairRdf, RdfTarget

_POINTS = 2000
_SOFT = 0.07  # how deep a thermal pair enters the softest core, over its radius; U(0) is 100 kT
# Particles pass through each other if their g(r) is not empty up to this share of their size.
# So few pairs come that close that their g(r) is noise.
_CENTRE = 0.25


def spline_with_core(
    target: Measurement, r: Array, energy: Array, core: Callable[[float], float] | None
) -> PairPotential:
    """A spline that ends flat, around a core that rises as a parabola below r[0].

    `core` gives the parabola's curvature from the force at r[0]. Without one, particles may meet:
    the table then starts next to r = 0, and its force vanishes there, since LAMMPS interpolates
    the force over r.
    """
    spline = CubicSpline(r, energy, bc_type=("natural", "clamped"))
    grid = np.linspace(r[-1] / _POINTS if core else 1e-7 * r[-1], r[-1], _POINTS)
    depth, push = np.maximum(r[0] - grid, 0), -float(spline(r[0], 1))
    curvature = core(push) if core else -push / r[0]
    values = spline(np.maximum(grid, r[0])) + push * depth + curvature * depth**2 / 2
    # LAMMPS warns of a force that is not between the two secants, as a tangent can be.
    force = np.r_[-np.gradient(values, grid)[:-1], 0]
    if core is None:
        force[0] = push * grid[0] / r[0]
    return PairPotential(
        units=target.units, r=grid, energy=target.kT * values, force=target.kT * force
    )


def stiffest_core(target: Measurement, reduced_mass: float) -> float:
    """The curvature, over kT, on which a pair oscillates by half a radian between two frames."""
    return reduced_mass * unit_system(target.units).mvv2e / (4 * target.kT * target.dt**2)


def tabulate(measured: Measurement, target: RdfTarget, energies: Array) -> Potential:
    """The tables of `energies` [pair, r]. A pair without data gets a soft repulsion."""
    masses, spacing = measured.masses, measured.density ** (-1 / measured.dimension)
    pairs = dict(zip(target.indices, target.pairs, strict=True))
    contacts = {index: _contact(pair) for index, pair in pairs.items() if pair.known}
    smallest = min(contacts.values(), default=min(0.3 * spacing, 0.25 * target.r[-1]))
    tables = []
    for ((a, b), pair), energy in zip(pairs.items(), energies, strict=True):
        if pair.known:
            size = max(contacts[a, b], 0.2 * pair.r[-1])
            stiffest = stiffest_core(measured, 1 / (1 / masses[a] + 1 / masses[b]))
            tables.append(_fitted(measured, pair, energy, size, stiffest))
        else:
            contact = (contacts.get((a, a), smallest) + contacts.get((b, b), smallest)) / 2
            tables.append(_repulsion(measured, min([contact, *pair.r[pair.g > 0][:1]])))
    return from_tables(measured.species, tables)


def _contact(pair: PairRdf) -> float:
    """Where g(r) first reaches half of its level."""
    return float(pair.r[np.argmax(pair.g >= 0.5 * min(pair.g.max(), 1))])


def _fitted(
    measured: Measurement, pair: PairRdf, energy: Array, size: float, stiffest: float
) -> PairPotential:
    overlap = pair.r[pair.first] < _CENTRE * _contact(pair) or pair.first == 0
    first = int(np.searchsorted(pair.r, _CENTRE * size)) if overlap else pair.first
    cutoff = max(np.flatnonzero(energy).max(initial=0) + 1, first + 2)
    r, energy = pair.r[first : cutoff + 1], energy[first : cutoff + 1]
    softest = (_SOFT * size) ** -2

    def core(push: float) -> float:
        # The core holds the inner half of the first bin's pairs, and what an empty bin could hide.
        edge = max(pair.g[pair.first], np.exp(-energy[0]))
        depth = (r[1] - r[0]) * (0.5 + 2 * pair.floor[pair.first] / edge)
        needed = np.pi / 2 * max(1 / depth - push, 0) ** 2
        # An attractive force at the edge must turn round before it digs a well of kT / 2.
        return max(min(max(needed, push**2 / 16), stiffest), softest, min(push, 0) ** 2)

    return spline_with_core(measured, r, energy, None if overlap else core)


def _repulsion(measured: Measurement, contact: float) -> PairPotential:
    """A parabola that is kT high at `contact`."""
    cutoff = contact * (1 + np.sqrt(2) * _SOFT)
    r = cutoff * np.array([1 - 1e-6, 1])
    return spline_with_core(measured, r, 0 * r, lambda _: (_SOFT * contact) ** -2)
