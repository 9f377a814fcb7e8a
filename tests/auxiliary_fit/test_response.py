"""The mathematics of the auxiliary fit, against matrix exponentials and sums over particles."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import pygld
from pygld._auxiliary.basis import Ansatz, Couplings, Laplace, Modes, Neighbours
from pygld._auxiliary.memory import with_transport
from pygld._auxiliary.pair_response import PairResponse
from pygld._auxiliary.pair_target import PairTarget
from pygld._auxiliary.two_particles import changed_correlation
from pygld._auxiliary.updates import Updates
from pygld._correlation.views import measurement_of
from pygld._observables.regime import Regime
from pygld._observables.transport import _levels_off

T = 0.02 * np.arange(101)
EDGES = np.linspace(1.0, 3.0, 9)
MODES = Modes(np.array([12.0, 5.0, 2.0]))
DILUTE = Regime(dense=False, whole_fluid=False, reasons=("", ""))
G = np.array([[5.0, 1.0, -0.4], [3.0, -0.5, 0.3]])


def exact(coupling, drift, times=T):
    """<u(t) u(0)^T> for du/dt = G z and dz/dt = -G^T u - A z."""
    count = len(coupling)
    drift = np.kron(np.eye(coupling.shape[1] // len(drift)), drift)
    whole = np.block([[np.zeros((count, count)), coupling], [-coupling.T, -drift]])
    return np.array([expm(whole * t)[:count, :count] for t in times])


def correlations(vacf, density=1e-4, dimension=3, times=T, bins=8):
    names = [f"{kind}_{part}" for kind in ("auto", "cross") for part in ("par", "perp")]
    shape = (bins, times.size)
    return pygld.Correlations(
        t=times,
        vacf=vacf,
        vacf_err=0 * vacf,
        r=(EDGES[1:] + EDGES[:-1])[:bins] / 2,
        counts=np.ones(bins),
        rdf_r=np.zeros(0),
        rdf=np.zeros(0),
        mass=1.0,
        kT=1.0,
        density=density,
        units="lj",
        dimension=dimension,
        **{name: np.zeros(shape) + name.startswith("auto") * vacf for name in names},
        **{f"{name}_err": np.zeros(shape) for name in names},
    )


def uncoupled_mixture(density, dimension=3):
    vacfs = [exact(g[None], MODES.drift)[:, 0, 0] for g in G]
    own = [correlations(vacf, density, dimension) for vacf in vacfs]
    curves = np.tile(np.eye(2)[..., None] * vacfs, (3, 1, 1, 1))
    currents = pygld.Currents(
        k=[0.4, 0.8, 1.5],
        counts=[1, 1, 1],
        vectors=np.ones((3, dimension)),
        t=T,
        longitudinal=curves,
        transverse=curves,
        longitudinal_err=0 * curves,
        transverse_err=0 * curves,
    )
    pairs = {("AB"[a], "AB"[b]): own[a] for a, b in product(range(2), repeat=2)}
    return measurement_of(pygld.Mixture(species=("A", "B"), pairs=pairs, currents=currents))


def response_of(target, start=None):
    ansatz, data = Ansatz(target, MODES, Neighbours(target, True)), PairTarget(target, DILUTE)
    start = start or ansatz.self_only(G)
    pairs = [(0, 0), (0, 1), (1, 1)]
    return PairResponse(data, data, ansatz, start, pairs, True), start, data


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_change_of_the_kernel_adds_to_the_inverse_of_the_correlation(size):
    correlation, change = np.random.default_rng(size).normal(size=(2, 5, size, size, 2)) @ [1, 1j]
    expected = np.linalg.inv(np.linalg.inv(correlation[0]) + change)
    np.testing.assert_allclose(changed_correlation(correlation[0], change), expected, rtol=1e-9)


def test_the_projector_is_the_inverse_transform():
    rng, laplace = np.random.default_rng(1), Laplace(T.size, T[1])
    curve, rows = rng.normal(size=T.size) * (T > 0), rng.normal(size=(4, T.size))
    transform = laplace.transform(curve)
    np.testing.assert_allclose(laplace.inverse(transform), curve, atol=1e-12)
    np.testing.assert_allclose((transform @ laplace.projector(rows)).real, rows @ curve)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_wave_sums_the_tables_over_random_neighbours(dimension):
    neighbours = Neighbours(measurement_of(correlations(np.exp(-T), 0.3, dimension)), True)
    rng = np.random.default_rng(2)
    table = rng.normal(size=(2, EDGES.size))
    x = rng.uniform(-3, 3, (400_000, dimension))
    r = np.linalg.norm(x, axis=1)
    par, perp = (np.interp(r, EDGES, part, right=0) for part in table)
    found = np.tensordot(neighbours.to_waves(np.array([1.3]))[0, 0, 0], table, 2)
    for axis in (0, 1):  # k is along x
        along = (x[:, axis] / r) ** 2
        terms = 0.3 * 6**dimension * np.cos(1.3 * x[:, 0]) * (par * along + perp * (1 - along))
        assert abs(found[axis] - terms.mean()) < 4 * terms.std() / np.sqrt(terms.size)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_way_back_from_waves_gives_the_tables(dimension):
    neighbours = Neighbours(measurement_of(correlations(np.exp(-T), 1.0, dimension)), True)
    table = np.array([[0, 0.3, 1, 2, 2.5, 2, 1, 0.3, 0], [0, 0, 0, -0.5, -1, -1, -0.5, 0, 0]])
    k, r = (np.arange(600) + 0.5) * 0.1, (EDGES[1:] + EDGES[:-1]) / 2
    waves = np.tensordot(neighbours.to_waves(k)[0, 0], table, 2)
    back = np.tensordot(neighbours.from_waves(k, r), waves, 2)
    np.testing.assert_allclose(back, (table[:, 1:] + table[:, :-1]) / 2, atol=0.02)


def test_an_isolated_pair_answers_as_its_matrix_exponential_does():
    response, start, data = response_of(uncoupled_mixture(1e-7))
    forward, backward, near = np.array([[0.1, -0.12, 0.05], [-0.08, 0.05, 0.08], [0.3, 0.1, -0.1]])
    c, d = 0 * start.c, 0 * start.d
    c[0, 1, 0], c[1, 0, 0], d[0, 1, 0] = forward, backward, near
    whole = exact(np.block([[G[0] + near, forward], [backward, G[1]]]), MODES.drift)
    rows = data.whitener((0, 1), T.size)
    found = response.residuals(response.state(replace(start, c=c, d=d)), (0, 1))
    cross, auto, _, odd = 0.001 * found[: 4 * 2 * 8 * len(rows)].reshape(4, -1)[:, : len(rows)]
    for part, curve, accuracy in (
        (cross, (whole[:, 0, 1] + whole[:, 1, 0]) / 2, 0.02),
        (auto, whole[:, 0, 0] - data.vacf[0], 0.05),
        (odd, (whole[:, 1, 0] - whole[:, 0, 1]) / 2, 0.15),  # to first order in the tables
    ):
        assert np.linalg.norm(part - rows @ curve) < accuracy * np.linalg.norm(rows @ curve)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_jacobian_of_a_dense_mixture_is_that_of_its_residuals(dimension):
    rng = np.random.default_rng(3)
    shape = (2, 2, 2, EDGES.size, 3)
    start = Couplings(G, *0.05 * rng.normal(size=(2, *shape)))
    response, _, _ = response_of(uncoupled_mixture(0.2, dimension), start)
    here = replace(start, c=start.c + 0.02 * rng.normal(size=shape))
    tables = [("c", (0, 0)), ("c", (0, 1)), ("c", (1, 0)), ("c", (1, 1)), ("d", (0, 1))]
    for pair in [(0, 0), (0, 1)]:
        jacobians, _ = response.jacobians(response.state(here), pair, tables, [])
        for (name, table), jacobian in zip(tables, jacobians, strict=True):
            step = np.zeros(shape)
            step[table] = 1e-6 * rng.normal(size=shape[2:])
            moved = [replace(here, **{name: getattr(here, name) + s * step}) for s in (1, -1)]
            after, before = (response.residuals(response.state(m), pair) for m in moved)
            slope = np.tensordot(jacobian, step[table], 3)
            np.testing.assert_allclose(slope, (after - before) / 2, atol=1e-5 * np.abs(slope).max())
            after, before = (response.vacf_change(m, pair[0]) for m in moved)
            slope = np.tensordot(response.vacf_slopes(here, pair[0], name, table), step[table], 3)
            np.testing.assert_allclose(slope, (after - before) / 2, atol=1e-12)


def test_self_modes_recover_a_kernel_that_is_not_among_them():
    """An oscillating kernel with a slow tail, which geometric rates can only approximate."""
    drift = np.array([[8.0, 6.0, 0], [-6.0, 2.0, 0], [0, 0, 0.8]])
    g, times = np.array([[5.0, 1.0, 0.8]]), 0.02 * np.arange(600)
    true = exact(g, drift, times)[:, 0, 0]
    target = with_transport(measurement_of(correlations(true, times=times, bins=0)))
    model = Updates(target, DILUTE, 0, None).first()
    found = exact(model.self_coupling[1][None], model.drift, times)[:, 0, 0]
    assert np.abs(found - true).max() < 0.005
    assert np.trapezoid(found) == pytest.approx(np.trapezoid(true), rel=0.01)


def test_couplings_survive_the_way_through_a_model():
    target, rng = uncoupled_mixture(0.1), np.random.default_rng(4)
    ansatz = Ansatz(target, MODES, Neighbours(target, True))
    start = Couplings(G, *rng.normal(size=(2, 2, 2, 2, EDGES.size, 3)))
    for found, expected in zip(
        ansatz.couplings(ansatz.model(start)).arrays, start.arrays, strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_one_late_slope_does_not_hide_a_plateau_and_a_rising_slope_has_none():
    errors = np.array([0.0017, 0.0014, 0.0012, 0.002, 0.0024])
    assert _levels_off(np.array([0.0866, 0.0866, 0.0866, 0.089, 0.0919]), errors)
    assert not _levels_off(np.array([0.080, 0.083, 0.086, 0.089, 0.092]), errors)
