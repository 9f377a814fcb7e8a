"""What a neighbour does to a particle's own mobility: in the fit, the check and the report."""

import re
from dataclasses import replace
from pathlib import Path

import auxiliary_md as md
import numpy as np
import pytest
from known_systems import KNOWN, rows_of

import pygld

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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["solute", "mixture"])
def test_with_noisy_data_a_neighbour_leaves_the_mobility_as_it_is(name, tmp_path):
    """The pair's coupling is fixed well enough that it alone would raise the mobility."""
    known = KNOWN[name]
    options = {"particles": sum(known.counts), "steps": 1000, "modes": 4, "max_iterations": 5}
    options |= {"potential": known.potential(), "dt": md.DT, "report": name == "solute"}
    model = pygld.fit(known.trajectory(tmp_path, 700), tmp_path / "fit", **known.bins, **options)
    fitted = model.iterations[-1].kernel
    without_d = {
        key: replace(pair, d_par=0 * pair.d_par, d_perp=0 * pair.d_perp)
        for key, pair in fitted.pair_coupling.items()
    }
    assert len(without_d) == len(known.counts) ** 2
    for types in without_d:
        assert own_mobilities(replace(fitted, pair_coupling=without_d), types).max() > 1.2
        assert own_mobilities(fitted, types) == pytest.approx(1, abs=0.05)
    if options["report"]:
        assert re.search(r"<h\d[^>]*>Mobility", (model.folder / "report.html").read_text())


@pytest.mark.validation
@pytest.mark.parametrize("seed", [1, 2])
def test_the_colloids_model_holds_at_three_times_their_density(seed, tmp_path):
    model = pygld.demo(tmp_path / "demo", memory="auxiliary", seed=seed, report=False)
    assert model.converged
    found = pygld.verify(model, STUDY / "crowded.npz")
    (theirs, _), (ours, _) = (
        c.transport.diffusion(20, 40) for c in (found.target, found.correlations)
    )
    assert ours == pytest.approx(theirs, rel=0.15)
    assert rows_of(pygld.verify(model, STUDY / "crowded_same_pressure.npz"), "VACF")[0].met
