"""A small model whose kernel and potential are known, and independent references for it."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import pygld

DT, LAGS, MASS, DENSITY = 0.05, 20, 100.0, 0.01
EDGES = np.linspace(2.0, 4.5, 6)
PAIR_NAMES = ("auto_par", "cross_par", "auto_perp", "cross_perp")
# Short runs, for tests of the loop's mechanics.
QUICK = {"particles": 100, "steps": 800, "report": False}
QUICK_FLAGS = ["--particles", "100", "--steps", "800"]
# For files that use `precise_target`: one worker runs them all, and so simulates it once.
SHARES_TARGET = [
    pytest.mark.xdist_group("known model"),
    pytest.mark.filterwarnings("ignore::pygld.PygldWarning"),
]


def kernel(strength=1.0):
    """A delayed pulse between two particles, and more friction near a neighbour."""
    t, r = DT * np.arange(LAGS), EDGES[:, None]
    near = strength * np.exp(-(r - 2) / 1.2)
    pulse = np.exp(-(((t - 0.1 * r) / 0.15) ** 2)) + np.exp(-(((t + 0.1 * r) / 0.15) ** 2))
    decay = np.exp(-((t / 0.15) ** 2))
    return pygld.Kernel(
        units="lj",
        dt=DT,
        ks=4000 * np.exp(-t / 0.1),
        r=EDGES,
        kp_par=-600 * near * pulse,
        dks_par=600 * near * decay,
        kp_perp=250 * near * pulse,
        dks_perp=300 * near * decay,
    )


def potential():
    """A parabolic core out to 2.4."""
    r = np.linspace(0.01, 2.4, 240)
    return pygld.PairPotential(units="lj", r=r, energy=20 * (2.4 - r) ** 2, force=40 * (2.4 - r))


# Options for fits that test the kernel alone.
GIVEN = {"potential": potential(), "particles": 200, "steps": 2000, "report": False}


def grids(dimension=3, density=DENSITY):
    """Correlations that carry nothing but the grids and the state."""
    t, rdf_r = DT * np.arange(LAGS + 1), np.arange(0.05, 5, 0.1)
    pairs = {name + end: np.zeros((5, t.size)) for name in PAIR_NAMES for end in ("", "_err")}
    return pygld.Correlations(
        t=t,
        vacf=np.exp(-t / 0.25) / MASS,
        vacf_err=np.zeros(t.size),
        r=(EDGES[1:] + EDGES[:-1]) / 2,
        counts=np.zeros(5),
        rdf_r=rdf_r,
        rdf=np.ones(rdf_r.size),
        mass=MASS,
        kT=1.0,
        density=density,
        units="lj",
        dimension=dimension,
        **pairs,
    )


@functools.cache
def target(steps=1000, particles=100, dimension=3):
    """The correlations of the known model's own simulation."""
    like = grids(dimension, DENSITY if dimension == 3 else 0.06)
    return pygld.simulate(
        kernel(), like, potential=potential(), particles=particles, steps=steps, seed=7
    )


def precise_target():
    return target(6000, 300)


def isolated_pairs(kernel, error=2e-5, like=None):
    """The exact correlations of `kernel` at infinite dilution, with these error bars."""

    def free(ks):
        return free_vacf(ks, DT, MASS, LAGS + 1) / MASS

    arrays = {f"{name}_err": np.full((5, LAGS + 1), error) for name in PAIR_NAMES}
    for part in ("par", "perp"):
        kp, dks = (getattr(kernel, f"{name}_{part}") for name in ("kp", "dks"))
        if kp is None:
            kp = dks = np.zeros((6, LAGS))
        plus, minus = (
            np.array([free(kernel.ks + row) for row in (table[1:] + table[:-1]) / 2])
            for table in (dks + kp, dks - kp)
        )
        arrays |= {f"auto_{part}": (plus + minus) / 2, f"cross_{part}": (plus - minus) / 2}
    vacf = {"vacf": free(kernel.ks), "vacf_err": np.full(LAGS + 1, error)}
    return replace(like or grids(density=1e-7), counts=np.full(5, 1e6), **vacf, **arrays)


def relative_error(found, name):
    """Of one table of a kernel, against the known one."""
    true = getattr(kernel(), name)
    return np.linalg.norm(getattr(found, name)[..., :LAGS] - true) / np.linalg.norm(true)


def assert_within_bands(model):
    """No entry is further from the true one than chance allows in 1 of 100 such models."""
    names = ("ks", "kp_par", "dks_par", "kp_perp", "dks_perp")
    found, error, true = (
        np.vstack([getattr(k, name) for name in names])[:, : int(0.85 * LAGS)]  # before the taper
        for k in (model.kernel, model.kernel_error, kernel())
    )
    assert np.abs((found - true) / error).max() < norm.isf(0.005 / true.size)


def in_units(c, units, length, time, mass):
    """The same correlations with every length, time and mass multiplied by these factors."""
    mvv2e = {"real": 48.88821291**2, "si": 1.0}[units]
    square = (length / time) ** 2
    names = [name + end for name in ("vacf", *PAIR_NAMES) for end in ("", "_err")]
    return replace(
        c,
        units=units,
        t=c.t * time,
        mass=c.mass * mass,
        kT=c.kT * mass * square * mvv2e,
        density=c.density / length**c.dimension,
        blocks=None,
        **{name: getattr(c, name) * square for name in names},
        **{name: getattr(c, name) * length for name in ("r", "r_edges", "rdf_r", "box")},
    )


def free_vacf(ks, dt, mass, size):
    """C / C(0) from M (C[n+1] - C[n]) = -dt sum K_m (C[n-m] + C[n-m+1]) / 2, term by term."""
    k = np.r_[ks[0] / 2, ks[1:], np.zeros(size)] * dt
    c = [1.0]
    for n in range(size - 1):
        past = sum(k[m] * (c[n - m] + c[n - m + 1]) / 2 for m in range(1, n + 1))
        c.append(((mass - dt * k[0] / 2) * c[n] - dt * past) / (mass + dt * k[0] / 2))
    return np.array(c)


def dense_lowest(kernel, positions, box, phases):
    """The lowest eigenvalue of the memory matrix over Ks at each phase, built block by block."""
    count, d = positions.shape
    waves = np.cos(np.outer(np.arange(kernel.ks.size), phases)) * 2
    waves[0] = 1
    own = kernel.ks @ waves
    matrix = own[:, None, None] * np.eye(count * d)
    for i in range(count):
        for j in range(count):
            delta = positions[i] - positions[j]
            delta -= box * np.round(delta / box)
            r = np.linalg.norm(delta)
            if i == j or r >= kernel.r[-1]:
                continue
            along = np.outer(delta, delta) / r**2
            for part, shape in (("par", along), ("perp", np.eye(d) - along)):
                for name, other in (("kp", j), ("dks", i)):
                    if (table := getattr(kernel, f"{name}_{part}")) is not None:
                        values = np.array([np.interp(r, kernel.r, lag) for lag in table.T]) @ waves
                        block = (slice(d * i, d * i + d), slice(d * other, d * other + d))
                        matrix[:, block[0], block[1]] += values[:, None, None] * shape
    return np.linalg.eigvalsh(matrix)[:, 0] / own
