"""Runs that blow up. The fit proposes no such kernel by itself, so the tests reach into it."""

import known_model as known
import numpy as np
import pytest

import pygld
from pygld._model.configuration import Configuration
from pygld._table.positivity import MemoryMatrix

pytestmark = [pytest.mark.slow, *known.SHARES_TARGET]


def test_a_run_that_heats_up_is_repeated_with_a_wider_margin(tmp_path, caplog):
    """The projection is shown one pair alone, and so passes a kernel that fails in clusters."""
    ks = 4000.0 * np.eye(known.LAGS)[0]
    kp = -0.74 * np.tile(ks, (known.EDGES.size, 1))
    start = pygld.Kernel(units="lj", dt=known.DT, ks=ks, r=known.EDGES, kp_par=kp, dks_par=0 * kp)
    options = {"parts": "parallel", "start": start, "particles": 40, "steps": 100}
    loop = pygld.Reconstruction(known.target(), tmp_path, potential=known.potential(), **options)
    pair = Configuration(np.array([[0.0, 0, 0], [3, 0, 0]]), loop._loop._fit.problem.system.box)
    loop._loop._fit._matrices = [MemoryMatrix(pair, known.EDGES, 1)]
    with caplog.at_level("INFO", "pygld"):
        iteration = loop.step()
    assert "trying a wider margin" in caplog.text
    assert np.abs(iteration.kernel.kp_par).max() < 0.7 * np.abs(kp).max()


def test_a_fit_whose_runs_keep_blowing_up_ends_with_its_best_model(tmp_path):
    loop = pygld.Reconstruction(
        known.target(), tmp_path, potential=known.potential(), **known.QUICK
    )
    first = loop.step()
    loop._loop._fit._next_kernel = lambda *_: known.kernel(-8.0)
    assert list(loop) == []
    model = loop.finish()
    np.testing.assert_array_equal(model.kernel.kp_par, first.kernel.kp_par)
    assert "iteration 1 blew up" in " ".join(model.warnings)
