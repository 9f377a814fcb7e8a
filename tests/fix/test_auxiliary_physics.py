"""The auxiliary form with noise, against the matrix exponential and the Boltzmann distribution."""

from dataclasses import replace

import numpy as np
import pytest
from gld_auxiliary import conserving_model, exact_correlation, sample_model
from gld_reference import scattered, self_part
from gld_runs import assert_mean, atoms, fix, mean_and_error, output_of, sample, system
from scipy import stats
from scipy.spatial import cKDTree

pytestmark = pytest.mark.slow

CLUSTER, TYPES, MASS = np.array([[0, 0, 0], [1.2, 0.2, 0], [0.4, 1.0, 0.5]]), [1, 2, 2], [8.0, 3, 3]
COPIES, COLD = 125, 1e-10  # so cold that a cluster keeps its shape
DT, EVERY, LAGS, FRAMES = 0.01, 12, 10, 1000  # the step's own error, (dt omega)^2, is 0.2%


def cluster_velocities(folder, model, ranks):
    """V sqrt(M / kT) as [copy, component, frame]. On two ranks, 25 clusters lie on the border."""
    corners = 6.0 * np.indices((5, 5, 5)).reshape(3, -1).T + 2.5
    x = (corners[:, None] + CLUSTER).reshape(-1, 3)
    script = system(folder, model, x, 30.0, mass=8, types=TYPES * COPIES) + fix(folder, "", COLD)
    script += f"""
        mass 2 3
        timestep {DT}
        run {100 * EVERY}
        dump frames all custom {EVERY} v.txt id vx vy vz
        dump_modify frames sort id header no
        run {(FRAMES - 1) * EVERY}
    """
    output_of(folder, script, ranks=ranks)
    v = np.loadtxt(folder / "v.txt")[:, 1:].reshape(FRAMES, COPIES, 9)
    return (v * np.sqrt(np.repeat(MASS, 3) / COLD)).transpose(1, 2, 0)


def matches(series, model, at_rest=False):
    """No entry of <V(t) V(0)^T> beyond what 1 in 1000 samples show, and a normal scatter."""
    exact = exact_correlation(model, CLUSTER, TYPES, MASS, DT * EVERY * np.arange(LAGS))
    if at_rest:  # the centre of mass does not move
        root_mass = np.kron(np.sqrt(MASS)[:, None], np.eye(3))
        exact -= root_mass @ root_mass.T / sum(MASS)
    count = FRAMES - LAGS
    origins = series[..., :count].transpose(0, 2, 1)
    found = np.array([series[..., lag : lag + count] @ origins for lag in range(LAGS)]) / count
    error = stats.sem(found, axis=1)
    assert error.max() < 0.02
    z = (found.mean(axis=1) - exact) / error
    return np.abs(z).max() < stats.t.isf(5e-4 / z.size, COPIES - 1) and np.mean(z**2) < 1.5


@pytest.mark.parametrize(("ranks", "noise_rank"), [(1, 1), (2, 1), (1, 11)])
def test_cluster_matches_the_matrix_exponential(tmp_path, ranks, noise_rank):
    model = sample_model(11, 0.4, noise_rank=noise_rank)
    assert np.linalg.matrix_rank(model.drift + model.drift.T, 1e-9) == noise_rank
    assert np.abs(np.linalg.eigvals(model.drift).imag).max() > 1
    series = cluster_velocities(tmp_path, model, ranks)
    assert matches(series, model)
    swapped = {(j, i): pair for (i, j), pair in model.pair_coupling.items()}
    assert not matches(series, type(model)("lj", model.drift, model.self_coupling, swapped))


@pytest.mark.parametrize("ranks", [1, 2])
def test_conserving_cluster_matches_the_matrix_exponential(tmp_path, ranks):
    model = conserving_model(7, strength=3)
    series = cluster_velocities(tmp_path, model, ranks)
    assert matches(series, model, at_rest=True)
    for channel in range(3):
        factors = 1 - 0.5 * (np.arange(3) == channel)[:, None]
        weights = {kind: g * factors for kind, g in model.channels.weights.items()}
        weaker = replace(model, channels=replace(model.channels, weights=weights))
        assert not matches(series, weaker, at_rest=True)


@pytest.mark.parametrize("model", [sample_model(), self_part(sample_model())], ids=["pair", "self"])
def test_modes_start_in_equilibrium(lmp, tmp_path, model):
    rng = np.random.default_rng(1)
    x, v = 60 * rng.random((20000, 3)), rng.normal(size=(20000, 3)) * np.sqrt(2 / 4)
    lmp.commands_string(system(tmp_path, model, x, 60.0, v, 4) + fix(tmp_path, temperature=2))
    for frame in sample(lmp, 8, 2):  # modes that start at zero halve the temperature
        assert_mean(4 * frame.ravel() ** 2, 2, 0.01)


def structure(lmp, edge, frames):
    """For each frame: g(r) in six bins out to 3, and the temperatures of the two types."""
    bins, types = np.linspace(0, 3, 7), atoms(lmp, "type")
    bins[1] = 0.75
    ideal = len(types) * (len(types) - 1) * np.diff(4 / 3 * np.pi * bins**3) / edge**3

    def read(lmp):
        tree = cKDTree(atoms(lmp, "x") % edge, boxsize=edge)
        squares = atoms(lmp, "v") ** 2
        heat = [mass * squares[types == i].mean() for i, mass in ((1, 1.0), (2, 2.5))]
        return [*np.diff(tree.count_neighbors(tree, bins)) / ideal, *heat]

    lmp.command("run 500")
    return sample(lmp, frames, 25, read)


def gas(folder, density, count=400, model=None):
    """Particles that cross the range of their strong pair memory within its decay time."""
    edge = (count / density) ** (1 / 3)
    model, types = model or sample_model(coupling=0.3), 1 + np.arange(count) % 2
    script = system(folder, model, scattered(count, edge, 0), edge, types=types, skin=1)
    return edge, script + "mass 2 2.5\ntimestep 0.01\n"


@pytest.mark.parametrize(
    ("density", "frames", "model"),
    [(0.05, 1500, None), (0.5, 400, None), (0.2, 700, conserving_model(strength=0.6))],
    ids=["dilute", "ten times as dense", "conserving"],
)
def test_fast_ideal_gas_stays_ideal(lmp, tmp_path, density, frames, model):
    edge, script = gas(tmp_path, density, model=model)
    lmp.commands_string(script + fix(tmp_path, temperature=4))
    mean, error = mean_and_error(structure(lmp, edge, frames) / [1, 1, 1, 1, 1, 1, 4, 4])
    assert error.max() < 0.012
    assert (np.abs(mean - 1) < 0.01 + 3 * error).all(), (mean, error)


def test_structure_with_a_potential_is_that_of_a_langevin_run(lmp, tmp_path):
    edge, script = gas(tmp_path, 0.2)
    results = []
    for bath in fix(tmp_path), "fix move all nve\nfix bath all langevin 1 1 1 5":
        lmp.commands_string(f"clear{script}pair_style soft 1.6\npair_coeff * * 2.0\n{bath}")
        results.append(mean_and_error(structure(lmp, edge, 600)))
    (ours, our_error), (theirs, their_error) = results
    assert theirs[0] < 0.3
    assert our_error.max() < 0.008
    assert (np.abs(ours - theirs) < 4 * np.hypot(our_error, their_error)).all(), results
