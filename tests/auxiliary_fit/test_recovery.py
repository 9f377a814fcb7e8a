"""`pygld fit` on the trajectory of a known model, and on a dense liquid."""

import json
import warnings

import auxiliary_md as md
import numpy as np
import pytest
from command import main
from scipy.stats import chi2

import pygld

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]


def assert_moves_as_the_md(folder, scratch, trajectory, spacing, window, frames):
    """In a run of in.gld, measured without pygld: within 4 standard errors, and 0.01 of C(0)."""
    runs = md.read(trajectory), md.run_model(folder, scratch, frames, spacing)
    for kind in np.unique(runs[0][0]):
        (theirs, a), (ours, b) = (md.vacf(v[:, types == kind], 40) for types, _, v in runs)
        assert (np.abs(ours - theirs) <= np.hypot(4 * np.hypot(a, b), 0.01)).all()
        (theirs, a), (ours, b) = (
            md.diffusion(x[:, t == kind], *window, spacing) for t, x, _ in runs
        )
        assert abs(ours - theirs) < 4 * np.hypot(a, b)


def cross_in_error_bars(target, run, name="cross_par"):
    errors = np.hypot(getattr(target, f"{name}_err"), getattr(run, f"{name}_err"))
    # All bins of an autocorrelation share the VACF and its noise, which is tested on its own.
    ours, theirs = (getattr(c, name) - c.vacf * name.startswith("auto") for c in (run, target))
    return np.sqrt(np.mean(((ours - theirs) / errors) ** 2))


@pytest.mark.parametrize(
    ("counts", "frames", "options"),
    [
        ((150,), 3000, {"steps": 16000, "particles": 150, "dt": md.DT, "max_iterations": 6}),
        pytest.param((180, 120), 6000, {"particles": 300}, marks=pytest.mark.validation),
    ],
)
def test_a_known_model_is_recovered(tmp_path, counts, frames, options):
    trajectory = md.run_known_model(tmp_path, counts, frames)
    bins = {"rmin": 0.8, "rmax": 3.2, "dr": 0.4, "tmax": 2.0}
    model = pygld.fit(trajectory, tmp_path / "model", report=False, **bins, **options)
    assert model.converged, model.warnings
    self_only = [it for it in model.iterations if not it.kernel.pair_coupling][-1]
    as_fresh = {"steps": model.final.steps, "dt": model.timestep, "particles": options["particles"]}
    alone = pygld.simulate(self_only.kernel, model.target, potential=model.folder, **as_fresh)
    measured = [model.target, model.final.correlations, alone]
    for pair in [("1", "1"), ("1", "2"), ("2", "2")][: 2 * len(counts) - 1]:
        target, fresh, plain = (c.pair(*pair) if len(counts) > 1 else c for c in measured)
        assert cross_in_error_bars(target, plain) > 3  # so the test can see pair memory
        # The noise stays correlated for the sum of the squared VACF over +-t (Bartlett).
        persistence = 2 * np.sum((target.vacf / target.vacf[0]) ** 2) - 1
        freedom = target.cross_par.size / persistence
        bound = np.sqrt(chi2.isf(0.001, freedom) / freedom)
        for name in ("cross_par", "cross_perp", "auto_par"):
            assert cross_in_error_bars(target, fresh, name) < bound, (pair, name)
    assert_moves_as_the_md(model.folder, tmp_path, trajectory, md.DT, (100, 200), frames)


def test_one_command_fits_a_dense_liquid(tmp_path):
    trajectory, folder = md.run_liquid(tmp_path, 2000), tmp_path / "model"
    flags = ["--particles", "256", "--steps", "6000", "--modes", "8", "--max-iterations", "5"]
    status = main(["fit", str(trajectory), "-o", str(folder), *flags])
    result = json.loads((folder / "result.json").read_text())
    quantities = ["temperature", "D", "VACF", "cross-correlation", "shear modes", "sound modes"]
    assert [row["quantity"] for row in result["comparison"]] == [
        *quantities,
        "g(r)",
        "cross-correlation amplitude",
        "pressure",
        "viscosity",
    ]
    assert all(row["met"] for row in result["comparison"]), result["warnings"]
    assert (status, result["converged"], result["final"]["within_errors"]) == (0, True, True)
    assert (folder / "report.html").exists() and not (folder / "kernel.gld").exists()
    assert_moves_as_the_md(folder, tmp_path, trajectory, 0.02, (100, 200), 2000)


@pytest.mark.validation
def test_a_liquid_split_at_random_gives_the_model_of_one_type(tmp_path):
    trajectory = md.run_liquid(tmp_path, 4000, split=True)
    with warnings.catch_warnings(action="ignore"):
        one = pygld.fit(trajectory, tmp_path / "one", species="one", report=False, particles=256)
        two = pygld.fit(trajectory, tmp_path / "two", report=False, particles=256)
    assert one.converged and two.converged
    whole, halves = one.final.correlations, two.final.correlations
    for name in halves:
        (theirs, a), (ours, b) = (c.transport.diffusion(2, 4) for c in (whole, halves[name]))
        # Each half follows its own sample of the MD, which differs from the whole by chance.
        assert abs(ours - theirs) < 3 * np.hypot(
            np.hypot(a, b), two.target[name].transport.diffusion(2, 4)[1]
        )
        difference = halves[name].vacf / halves[name].vacf[0] - whole.vacf / whole.vacf[0]
        assert np.abs(difference).max() < 0.02
    for pair in halves.pairs.values():
        difference = (pair.cross_par - whole.cross_par) / whole.vacf[0]
        assert np.sqrt(np.average(np.mean(difference**2, axis=1), weights=whole.counts)) < 0.01
