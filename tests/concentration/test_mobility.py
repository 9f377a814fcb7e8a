"""What a neighbour does to a particle's own mobility: in the fit, the check and the report."""

import re
from dataclasses import replace
from pathlib import Path

import auxiliary_md as md
import known_model
import numpy as np
import pytest
import run_inputs as inputs

import pygld
from pygld._auxiliary.basis import Ansatz, Modes, Neighbours
from pygld._auxiliary.mobility import LoneMobility
from pygld._correlation.views import measurement_of

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
STUDY = Path(__file__).parents[2] / "examples" / "study"


def own_mobilities(model, types):
    """[part, r] over a lone particle's, from the steady state of the equations of motion."""
    (i, j), found = types, []
    for r in model.pair_coupling[types].r[:-1]:
        to_i, to_j = model.pair_coupling[i, j].at(r), model.pair_coupling[j, i].at(r)
        for c, d in (0, 1), (2, 3):
            g = model.self_coupling
            coupling = np.array([np.r_[g[i] + to_i[d], to_i[c]], np.r_[to_j[c], g[j] + to_j[d]]])
            drift = np.kron(np.eye(2), model.drift)
            whole = np.block([[np.zeros((2, 2)), -coupling], [coupling.T, drift]])
            found.append(np.linalg.solve(whole, np.eye(len(whole))[0])[0] * model.friction(i))
    return np.reshape(found, (-1, 2)).T


def test_check_names_the_excess_of_a_model_and_of_its_table(tmp_path):
    model = md.known_model(1)
    excess = own_mobilities(model, (1, 1)).max() - 1
    found = pygld.check_kernel(model)
    assert found.mobility_excess == pytest.approx(excess) and excess > 0.1
    assert f"own mobility by up to {excess:.0%}" in str(found)
    pygld.write_auxiliary(model, tmp_path / "memory.aux")
    pygld.convert(tmp_path / "memory.aux", tmp_path / "kernel.gld", dt=0.02, tmax=3)
    table = pygld.check_kernel(tmp_path / "kernel.gld", closest=3.2)
    assert table.mobility_excess == pytest.approx(excess, rel=0.03)
    assert "D will be too high above the fit's density" in str(table)
    assert "mobility" not in str(pygld.check_kernel(replace(model, pair_coupling={})))


def without_d(model):
    pairs = model.pair_coupling.items()
    bare = {key: replace(p, d_par=0 * p.d_par, d_perp=0 * p.d_perp) for key, p in pairs}
    return replace(model, pair_coupling=bare)


def test_the_priors_mean_keeps_the_mobility_of_unlike_solutes_with_a_strong_coupling():
    known, modes = md.known_model(2), Modes(md.RATES)
    like = inputs.like(40 * np.eye(3), (20, 30), md.MASSES)
    ansatz = Ansatz(target := measurement_of(like), modes, Neighbours(target, True))
    pairs = known.pair_coupling.items()
    on_nodes = {key: pygld.PairCoupling(known_model.EDGES, *p.tables[:, :-1]) for key, p in pairs}
    bare = ansatz.couplings(without_d(replace(known, pair_coupling=on_nodes)))
    mean = LoneMobility(ansatz, np.abs(bare.g), fast=1).mean(bare)
    model = ansatz.model(replace(bare, d=mean))
    for types in known.pair_coupling:
        assert own_mobilities(ansatz.model(bare), types).max() > 2
        assert own_mobilities(model, types) == pytest.approx(1, abs=0.002)


def test_the_priors_mean_stays_well_below_g_where_colloids_stick_together():
    """g and c are those of a fit of the suspension, whose c at contact nearly cancels g."""
    target = measurement_of(inputs.like(40 * np.eye(3), (20,)))
    modes = Modes(14 * (0.118 / 14) ** np.linspace(0, 1, 8) ** 1.35)
    ansatz = Ansatz(target, modes, Neighbours(target, True))
    start = ansatz.self_only(np.array([[6.16, 0.64, 0.6, 0.27, -0.17, 0.08, -0.04, 0]]))
    start.c[0, 0, 0, 0] = -0.74, 0.04, -0.77, 0.67, -0.18, -0.03, 0, 0
    sizes = np.array([[4.34, 3.97, 3.34, 2.6, 1.7, 1.1, 0.7, 0.5]])
    mean = LoneMobility(ansatz, sizes, fast=6).mean(start)
    assert np.abs(mean).max() < 0.5 * start.g.max()
    model = ansatz.model(replace(start, d=mean))
    assert own_mobilities(model, (1, 1)) == pytest.approx(1, abs=0.002)


@pytest.mark.slow
def test_a_neighbour_leaves_a_colloids_mobility_as_it_is(tmp_path):
    model = pygld.demo(tmp_path, memory="auxiliary", steps=1500, max_iterations=4)
    assert own_mobilities(without_d(model.kernel), (1, 1)).max() > 1.015
    assert own_mobilities(model.kernel, (1, 1)) == pytest.approx(1, abs=0.002)
    assert re.search(r"<h2>Mobility", (tmp_path / "report.html").read_text())


@pytest.mark.validation
@pytest.mark.parametrize("seed", [1, 2])
def test_the_colloids_model_holds_at_three_times_their_density(seed, tmp_path):
    model = pygld.demo(tmp_path / "demo", memory="auxiliary", seed=seed, report=False)
    assert model.converged
    for name in "crowded", "crowded_same_pressure":
        found = pygld.verify(model, STUDY / f"{name}.npz")
        theirs, ours = (
            c.transport.diffusion(20, 40)[0] for c in (found.target, found.correlations)
        )
        assert ours == pytest.approx(theirs, rel=0.15)
