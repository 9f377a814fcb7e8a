"""What the fit concludes from its runs: the next g, the pair tables' gain and the time step."""

from dataclasses import replace

import auxiliary_md as md
import numpy as np
import pytest

import pygld
from pygld._auxiliary.judging import refined_substeps
from pygld._correlation.views import measurement_of
from pygld._observables.currents import SHELLS
from pygld._workflow.job import job_for

pytestmark = [pytest.mark.filterwarnings("ignore::pygld.PygldWarning"), pytest.mark.slow]
SYSTEM = {"particles": 120, "dt": md.DT}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    grid = {"tmax": 1.2, "rmin": 0.8, "rmax": 3.2, "dr": 0.4}
    trajectory = md.run_known_model(folder, (120,), 3000)
    return pygld.fit(trajectory, folder / "model", steps=3000, report=False, **grid, **SYSTEM)


def updates_for(target):
    return job_for(target, {"memory": "auxiliary"}).fit.updates


def test_runs_of_one_model_gain_by_chance_alone_whatever_their_lengths(model):
    def run(memory, steps, seed):
        given = {"potential": model.folder, "steps": steps, "seed": seed}
        return measurement_of(pygld.simulate(memory, model.target, **given, **SYSTEM))

    updates = updates_for(model.target)
    pairs = [
        [run(model.kernel, steps, seed + steps) for steps in (700, 2800)] for seed in range(12)
    ]
    gains, errors = np.transpose([updates.pair_gain(*pair) for pair in pairs])
    assert 0.35 < np.sqrt(np.mean((gains / errors) ** 2)) < 1.7  # chi^2 of 12, at 1 in 1,000
    without = run(replace(model.kernel, pair_coupling={}), 700, 1)
    gain, error = updates.pair_gain(without, pairs[0][1])
    assert gain > max(0.8, 3 * error)


def test_the_fits_runs_take_fewer_short_waves_and_find_the_same_currents(model):
    fresh, same_model = model.final, model.iterations[model.final.index]
    whole, thinned = (each.correlations.currents for each in (fresh, same_model))
    np.testing.assert_array_equal(whole.counts, model.target.currents.counts)
    for_pairs = model.iterations[0].correlations.currents.counts
    np.testing.assert_array_equal(for_pairs[:SHELLS], whole.counts[:SHELLS])
    assert thinned.counts.sum() < for_pairs.sum() < 0.7 * whole.counts.sum()
    np.testing.assert_allclose(thinned.k, whole.k, rtol=0.02)
    error = np.hypot(thinned.transverse_err, whole.transverse_err)
    assert np.sqrt(np.mean(((thinned.transverse - whole.transverse) / error) ** 2)) < 1.3


def test_a_step_on_g_leaves_the_fast_modes_of_d_which_would_upset_the_vacf(model):
    first, run = model.kernel, measurement_of(model.iterations[0].correlations)
    second = updates_for(model.target).self_step(first, run, 1.0)
    assert np.abs(second.self_coupling[1] / first.self_coupling[1] - 1).max() > 0.01
    before, after = (each.pair_coupling[1, 1].tables for each in (first, second))
    np.testing.assert_allclose(after[..., 0], before[..., 0], rtol=1e-9)
    assert not np.allclose(after[1, :, -1], before[1, :, -1])  # the slow ones keep the mobility


def test_several_runs_show_a_step_that_just_misses_the_temperature_where_one_cannot(model):
    def substeps(*deviations):
        row, last = model.comparison[0], model.final
        assert row.quantity == "temperature" and last.timestep == md.DT
        rows = [replace(row, deviation=deviation, error=0.003) for deviation in deviations]
        return refined_substeps(1, [replace(last, comparison=(row,)) for row in rows], md.DT)

    assert substeps(-0.01) == 1
    assert substeps(-0.01, -0.009, -0.011, -0.01) == 2
    assert substeps(-0.002, -0.006, 0.0, -0.01) == 1
