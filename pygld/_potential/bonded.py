"""The potentials of bonds, angles and dihedrals. Energies are [type, bin], in units of kT."""

import numpy as np
from scipy.interpolate import CubicSpline

from .._model.numbers import Array
from .._observables.base import Measurement
from .._observables.bonded import BONDED, Bonded

# In bins, at the peak. A distribution is some ten bins wide, and a rough table heats the molecules.
_SMOOTHING = 2.0
_POINTS = 1000


def first_energies(target: Measurement) -> Array:
    """Those of each term alone, whose distribution is J exp(-u).

    The Jacobian J is r^2 for a bond, sin(theta) for an angle and 1 for a dihedral. In two
    dimensions it is r for a bond, and 1 for an angle.
    """
    md, energies = target[BONDED], []
    for term_type, (x, order) in enumerate(zip(md.x, md.molecules.orders, strict=True)):
        jacobian = (x if order == 2 else np.sin(x)) ** (target.dimension + 1 - order)
        energies.append(_likeliest(md.shares[term_type], jacobian, roughness(md, term_type)))
    return np.array(energies)


def roughness(md: Bonded, term_type: int) -> Array:
    """The quadratic form [bin, bin] of the second differences of u, for one term.

    A dihedral is periodic. Otherwise u is even about r = 0, and about 0 and 180 degrees.
    """
    order, unit = md.molecules.orders[term_type], np.eye(md.x.shape[1])
    before = unit[-1:] if order == 4 else unit[: int(md.ranges[term_type, 0] == 0)]
    after = {2: unit[:0], 3: unit[-1:], 4: unit[:1]}[order]
    bend = np.diff(np.r_[before, unit, after], 2, axis=0)
    return np.asarray(md.shares[term_type].max() * _SMOOTHING**4 * bend.T @ bend)


def _likeliest(shares: Array, measure: Array, penalty: Array) -> Array:
    """The u of greatest Poisson likelihood for the means `measure` exp(-u), less its roughness.

    Empty bins push u up, so it rises in a straight line beyond the data.
    """
    u = np.log(measure / (shares + 1e-3 * shares.max()))
    u = np.linalg.solve(np.diag(shares) + penalty, shares * u)
    u = np.maximum(u, np.log(measure / shares.max()))
    for _ in range(100):
        expected = measure * np.exp(-u)
        change = np.linalg.solve(np.diag(expected) + penalty, expected - shares - penalty @ u)
        u += change
        if np.abs(change).max() < 1e-6:
            break
    return np.asarray(u - u.min())


def bonded_tables(target: Measurement, energies: Array) -> list[Array]:
    """By type, rows of a length or an angle in degrees, the energy, and minus its slope."""
    md, tables = target[BONDED], []
    for x, u, order, (low, high) in zip(
        md.x, energies, md.molecules.orders, md.ranges, strict=True
    ):
        if order == 4:
            grid = np.linspace(-np.pi, np.pi, 361)
            values = CubicSpline(np.r_[x, x[0] + 2 * np.pi], np.r_[u, u[0]], bc_type="periodic")(
                grid
            )
        elif order == 3:
            grid = np.linspace(0, np.pi, 361)
            values = CubicSpline(np.r_[-x[::-1], x, np.pi + x], np.r_[u[::-1], u, u[::-1]])(grid)
        else:
            # LAMMPS stops at a bond outside its table, so walls reach far beyond the data.
            grid = np.linspace(0, 2 * high, _POINTS)
            spline, inside = CubicSpline(x, u, bc_type="natural"), grid.clip(x[0], x[-1])
            beyond = grid - inside
            values = spline(inside) + spline(inside, 1) * beyond + (10 * beyond / (high - low)) ** 2
        grid = grid if order == 2 else np.degrees(grid).round(6)
        force = -np.gradient(values, grid)
        if order > 2:
            force[[0, -1]] = (order == 4) * (force[0] + force[-1]) / 2
        rows = np.c_[grid, target.kT * values, target.kT * force]
        tables.append(rows[:-1] if order == 4 else rows)
    return tables
