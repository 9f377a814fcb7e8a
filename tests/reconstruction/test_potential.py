"""Pair potentials from g(r): the integral equation, noisy data, and liquids run in LAMMPS."""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import known_model as known
import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import chi2

import pygld
from pygld._correlation.views import measurement_of
from pygld._io.pair_table import write_potential
from pygld._model.forces import Structure
from pygld._parallel import Replicas
from pygld._potential import boltzmann, inversion
from pygld._potential.boltzmann import ACCEPTED
from pygld._potential.checks import structure_warnings
from pygld._potential.ornstein_zernike import OrnsteinZernike
from pygld._potential.rdf import ACCURACY
from pygld._simulation.sampler import Sampler
from pygld._simulation.system import System

BOTH_METHODS = pytest.mark.parametrize("newton", [False, True])


@pytest.mark.parametrize("dimension", [2, 3])
def test_direct_correlation_of_a_mixture_comes_back_from_a_cut_off_h(dimension):
    """Gaussian c_ab have exact transforms. Their h comes from a fine quadrature over k."""
    densities, r, k = np.array([0.3, 0.1]), np.arange(0.02, 8, 0.04), np.arange(0.002, 30, 0.004)
    height, width = np.array([[-5.0, -3], [-3, -4]]), np.array([[0.7, 0.8], [0.8, 0.9]])
    c_k = (
        height
        * (np.pi * width**2) ** (dimension / 2)
        * np.exp(-((k[:, None, None] * width) ** 2) / 4)
    )
    h_k = np.linalg.solve(np.eye(2) - c_k * densities, c_k)
    kr = np.outer(r, k)
    waves = k * j0(kr) / (2 * np.pi) if dimension == 2 else k**2 * np.sin(kr) / kr / (2 * np.pi**2)
    a, b = np.triu_indices(2)
    h = 0.004 * (waves @ h_k[:, a, b]).T
    equation = OrnsteinZernike(r, densities, dimension)
    c = equation.direct_correlation(h * (r < 3), np.where(r < 3, 0, np.inf) + 0 * h)
    exact = height[a, b, None] * np.exp(-((r / width[a, b, None]) ** 2))
    # The midpoint rule in r is accurate to the square of the bin over the width.
    np.testing.assert_allclose(c, exact, atol=5 * (0.04 / 0.7) ** 2)
    np.testing.assert_allclose(c + equation.indirect_correlation(c), h, atol=0.002)


def dilute_gas(potential, iteration, effort):
    """At vanishing density g = exp(-U / kT), so no run is needed."""
    r = known.grids().rdf_r

    def rdf(table):
        return np.exp(-np.interp(r, table.r, table.energy))

    if isinstance(potential, pygld.PairPotential):
        return rdf(potential), 0 * r
    g = np.array([[rdf(potential[a, b]) for b in potential.species] for a in potential.species])
    return g, 0 * g


def invert(target, sample, newton):
    return inversion.invert(measurement_of(target), sample, newton)


def counted(ideal, seed, error_bars=True):
    """The known g(r) with counting noise. An ideal gas would have `ideal` r^2 counts in a bin."""
    like = known.grids(density=1e-6)
    expected = ideal * like.rdf_r**2
    counts = np.random.default_rng(seed).poisson(dilute_gas(known.potential(), 0, 1)[0] * expected)
    errors = np.sqrt(counts) / expected if error_bars else None
    return replace(like, rdf=counts / expected, rdf_err=errors)


@BOTH_METHODS
@pytest.mark.parametrize("error_bars", [True, False])
def test_noisy_rdf_gives_a_smooth_potential_with_a_safe_core(error_bars, newton):
    target = counted(4, 4, error_bars)
    found = invert(target, dilute_gas, newton).potential
    r = target.rdf_r[target.rdf_r > 2.6]  # the true potential is zero there
    fitted, error = np.interp(r, found.r, found.energy), 1 / (2 * r)
    # Unsmoothed noise would come out as small as this once in 1000 times.
    assert np.sum((fitted / error) ** 2) < chi2.ppf(0.001, r.size)
    # A single jump of one error bar between two bins would make this sum 1.
    assert np.sum((np.diff(fitted) / np.hypot(error[1:], error[:-1])) ** 2) < 1
    assert (found.force[found.r < 2.1] > 0).all()
    assert np.interp(1.5, found.r, found.energy) > 8
    assert found.energy[0] > 90
    assert found.energy[-1] == pytest.approx(0, abs=1e-12) == found.force[-1]
    slope = -np.gradient(found.energy, found.r)
    np.testing.assert_allclose(found.force[1:-1], slope[1:-1], atol=0.01 * found.force.max())


@pytest.mark.parametrize("seed", range(5))
def test_a_handful_of_pairs_digs_no_well(seed):
    """About 90 counts in all: a bin with two of them has a raw well of more than kT."""
    found = invert(counted(0.25, seed), dilute_gas, newton=True).potential
    assert found.energy.min() > -0.5
    assert np.interp(1.5, found.r, found.energy) > 3


@pytest.mark.parametrize("empty_bins", [0, 1])
def test_soft_particles_can_pass_through_each_other(tmp_path, empty_bins):
    r = np.arange(0.01, 5, 0.02)
    expected = 3000 * r**2
    counts = np.random.default_rng(1).poisson(expected * np.exp(-2 * np.exp(-(r**2))))
    counts[0] = 1 - empty_bins
    errors = np.sqrt(counts) / expected
    target = replace(known.grids(density=1e-6), rdf_r=r, rdf=counts / expected, rdf_err=errors)
    found = invert(target, lambda u, *_: (np.exp(-np.interp(r, u.r, u.energy)), 0 * r), True)
    write_potential(found.potential, tmp_path / "pair.table")
    with pygld.open_lammps() as lmp:
        lmp.commands_string(f"""
            region box block -9 9 -9 9 -9 9
            create_box 1 box
            mass 1 1
            create_atoms 1 single 0 0 0
            create_atoms 1 single 1 0 0
            pair_style table linear 4000
            pair_coeff 1 1 {tmp_path}/pair.table CG
            compute largest all reduce max fx
            thermo_style custom c_largest
        """)
        for distance in (1e-4, 0.01, 0.03, 0.1):
            lmp.commands_string(f"set atom 2 x {distance}\nrun 0 post no")
            # The true force is 4 r near the centre, and 1.7 at most.
            assert lmp.extract_compute("largest", 0, 0) < 20 * distance


def test_the_range_ends_where_the_potential_does():
    assert 2.3 < invert(counted(1000, 1), dilute_gas, newton=True).potential.cutoff < 3


@pytest.mark.parametrize("bins", [slice(10, None), "fine"])
def test_bins_may_start_late_or_be_very_fine(bins):
    r = np.arange(0.002, 5, 0.004) if bins == "fine" else known.grids().rdf_r[bins]

    def sample(table, *_):
        return np.exp(-np.interp(r, table.r, table.energy)), 0 * r

    exact = sample(known.potential())[0]
    target = replace(known.grids(density=1e-6), rdf_r=r, rdf=exact, rdf_err=0.005 * exact)
    assert np.abs(sample(invert(target, sample, True).potential)[0] - exact).max() < 3 * ACCURACY


def test_a_pair_without_data_gets_a_soft_repulsion_and_a_note():
    common, empty = (
        counted(100, 1),
        replace(counted(100, 1), rdf=np.zeros(50), rdf_err=np.zeros(50)),
    )
    pairs = dict.fromkeys(product("AB", repeat=2), common) | {("B", "B"): empty}
    target = pygld.Mixture(species=("A", "B"), pairs=pairs)
    found = invert(target, dilute_gas, newton=True)
    guess = found.potential["B", "B"]
    assert (guess.force >= 0).all()
    assert np.interp(2.25, guess.r, guess.energy) == pytest.approx(1, abs=0.1)  # A's contact
    structure = Structure(found.potential, [], found.rdf, found.residuals)
    (note,) = structure_warnings(measurement_of(target), structure, measurement_of(target))
    assert "too few pairs for a g(r) of B-B" in note


def test_a_short_run_that_meets_the_target_by_chance_is_no_rival_of_a_long_one():
    target, efforts = counted(1000, 1), []

    def sample(_potential, _iteration, effort):
        efforts.append(effort)
        if len(efforts) == 1:
            return target.rdf, 10 * target.rdf_err
        return 1.05 * target.rdf, 0 * target.rdf

    found = invert(target, sample, newton=True)
    assert found.residuals[0] < found.residuals[1:].min()
    assert efforts[found.best] > efforts[0]


@pytest.mark.slow
def test_sixteen_species():
    names = tuple("ABCDEFGHIJKLMNOP")
    pairs = {(a, b): counted(100, ord(a) * ord(b)) for a, b in product(names, names)}
    assert (
        invert(pygld.Mixture(species=names, pairs=pairs), dilute_gas, True).residuals.min()
        < ACCEPTED
    )


def lennard_jones(sigma=1.0, epsilon=1.0):
    r = np.linspace(0.01, 2, 1000) * sigma
    x = (sigma / np.maximum(r, 0.7 * sigma)) ** 6
    energy, force = 4 * epsilon * (x * x - x), 24 * epsilon * (2 * x * x - x) / r
    return pygld.PairPotential(units="lj", r=r, energy=energy - energy[-1], force=force)


def fluid(counts, density, dimension, rdf_r):
    """A target without data, for particles of unit mass."""
    box = (sum(counts) / density) ** (1 / dimension)
    like = known.grids(dimension)
    like = replace(like, mass=1.0, vacf=100 * like.vacf, rdf_r=rdf_r, rdf=np.ones(rdf_r.size))
    nothing = {
        name + end: np.zeros((0, like.t.size)) for name in known.PAIR_NAMES for end in ("", "_err")
    }
    like = replace(
        like,
        r=np.zeros(0),
        r_edges=None,
        counts=np.zeros(0),
        box=box * np.eye(dimension),
        **nothing,
    )
    species = [replace(like, particles=n, density=n / box**dimension) for n in counts]
    if len(counts) == 1:
        return species[0]
    return pygld.Mixture(
        species=("A", "B"), pairs={(a, b): species[a == "B"] for a, b in product("AB", "AB")}
    )


def sampler(target, seed):
    data = measurement_of(target)
    return Sampler(Replicas(), System.tiling(data, 0, target.particles), data, seed)


def measured(like, potential, seed, effort=8):
    """`like` with the g(r) of a run with `potential`."""
    runs = sampler(like, seed)
    start = runs.structure(potential).configurations[-1]
    seen = runs._sample(potential, start, 1, effort)
    if not isinstance(like, pygld.Mixture):
        return replace(like, rdf=seen.rdf.ravel(), rdf_err=seen.rdf_error.ravel())
    pairs = zip(like.pairs.items(), np.vstack(seen.rdf), np.vstack(seen.rdf_error), strict=True)
    return replace(like, pairs={key: replace(c, rdf=g, rdf_err=e) for (key, c), g, e in pairs})


def assert_meets_peak(target, run):
    """To 3%, give or take two error bars of the difference."""
    peak = target.rdf.argmax()
    error = np.hypot(run.rdf_err[peak], target.rdf_err[peak])
    assert abs(run.rdf[peak] - target.rdf[peak]) < 0.03 * target.rdf[peak] + 2 * error


@pytest.mark.slow
@pytest.mark.parametrize("newton", [pytest.param(False, marks=pytest.mark.validation), True])
def test_removes_the_layering_that_the_potential_of_mean_force_holds(newton):
    like = fluid([250], 0.05, 3, known.grids().rdf_r)
    target = measured(like, known.potential(), 1)
    found = sampler(target, 3).inverted_structure(newton)
    r, g, g_err = (values[22:40] for values in (target.rdf_r, target.rdf, target.rdf_err))
    exact, fitted = (np.interp(r, u.r, u.energy) for u in (known.potential(), found.potential))
    # An error of ln g is one of U / kT. The inversion's run may be as noisy as the target.
    error = np.sqrt(2) * np.hypot(g_err / g, ACCURACY)
    # The density all but fixes the pairs in this range, so g(r) cannot tell a constant in U.
    miss, start = (np.std((u - exact) / error) for u in (fitted, -np.log(g)))
    assert found.residuals.min() < ACCEPTED
    # Plain inversion stops at g(r), which hardly feels a smooth error of U. It must still come
    # closer than noise in both potentials could take it.
    assert miss < (ACCEPTED if newton else start - 2 * ACCEPTED)
    assert start > 2 * ACCEPTED


@pytest.mark.slow
def test_a_dense_liquid_takes_a_few_runs():
    like = fluid([256], 0.84, 3, np.arange(0.015, 3, 0.03))
    target = measured(like, lennard_jones(epsilon=1.3), 1)
    found = sampler(target, 2).inverted_structure(newton=True)
    assert found.residuals.size <= 6
    assert found.potential.cutoff < 2.5
    assert_meets_peak(target, measured(like, found.potential, 3))
    true_step = sampler(target, 2).structure(lennard_jones(epsilon=1.3)).timestep
    assert found.timestep > 0.8 * true_step


@pytest.mark.slow
def test_a_dense_mixture_in_two_dimensions():
    like = fluid([200, 100], 0.52, 2, np.arange(0.02, 5, 0.04))
    sizes = {"A": 1.0, "B": 1.4}
    pairs = list(combinations_with_replacement("AB", 2))
    tables = {(a, b): lennard_jones((sizes[a] + sizes[b]) / 2, 0.7) for a, b in pairs}
    target = measured(like, pygld.PairPotentials("AB", tables), 1, effort=16)
    found = sampler(target, 2).inverted_structure(newton=True)
    run = measured(like, found.potential, 3, effort=16)
    for pair in pairs:
        assert_meets_peak(target.pair(*pair), run.pair(*pair))


def test_plain_inversion_hands_a_flattened_peak_on_to_newton_steps():
    r = known.grids().rdf_r
    spike = dilute_gas(known.potential(), 0, 1)[0] * (1 + 1.5 * np.exp(-(((r - 2.45) / 0.1) ** 2)))
    noise = 0.02 * np.sqrt(spike)
    rdf = spike + noise * np.random.default_rng(1).standard_normal(r.size)
    target = replace(known.grids(density=1e-6), rdf=np.maximum(rdf, 0), rdf_err=noise)
    plain = min(
        boltzmann.iterate(measurement_of(target), dilute_gas), key=lambda attempt: attempt.residual
    )
    found = invert(target, dilute_gas, newton=False)
    assert plain.rdf[24] < 0.96 * rdf[24]
    assert found.rdf[found.best, 24] == pytest.approx(rdf[24], rel=0.03)
