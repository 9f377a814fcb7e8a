"""The methods and the verdict of the table fit, without LAMMPS.

At infinite dilution the correlations of a kernel follow from an exact recursion, which takes the
place of a run here.
"""

import re
from dataclasses import replace

import known_model as known
import numpy as np
import pytest

import pygld
from pygld._correlation.views import measurement_of
from pygld._model.forces import Structure
from pygld._simulation.runs import Run
from pygld._table.linearisation import Linearisation
from pygld._table.methods import dilute_limit, imrv_step
from pygld._workflow.job import job_for

TARGET = known.isolated_pairs(known.kernel())
STRUCTURE = Structure(known.potential(), [], np.zeros((0, 0)), np.zeros(0))
SELF = pygld.Kernel(units="lj", dt=known.DT, ks=known.kernel().ks)
# Stands for all that the dilute limit lacks, such as the conservative forces.
EXTRA = 600 * np.exp(-((SELF.t / 0.2) ** 2))


def table_fit(**options):
    return job_for(TARGET, {"potential": known.potential(), **options}).fit


def run(fit, trial, index, extra=0, error=2e-5, **figures):
    seen = known.isolated_pairs(
        replace(trial.memory.model, ks=trial.memory.model.ks + extra), error
    )
    return fit.judge(
        index, trial, Run(measured=measurement_of(seen), steps=1, diffusion=0, **figures)
    )


def iterate(fit, extra=0, **figures):
    done = []
    while not fit.finished(done):
        done.append(run(fit, fit.propose(done, STRUCTURE, 0), len(done), extra, **figures))
    return done


def conclude(fit, done, final):
    verdict = fit.conclude(done, final, STRUCTURE, np.random.default_rng(1))
    return verdict.converged, " ".join(verdict.warnings)


def assert_meets_target(kernel, extra=0):
    """Within the error bars, which are 0.002 of C(0)."""
    reached = known.isolated_pairs(replace(kernel, ks=kernel.ks + extra))
    for name in ("vacf", *known.PAIR_NAMES):
        assert np.sqrt(np.mean((getattr(reached, name) - getattr(TARGET, name)) ** 2)) < 2e-5, name


def test_volterra_inverts_isolated_pairs():
    linear = Linearisation(TARGET, 2)
    assert_meets_target(linear.kernel(dilute_limit(linear).tables))


@pytest.mark.slow
def test_newton_removes_what_the_dilute_limit_lacks():
    done = iterate(table_fit(), EXTRA)
    assert [iteration.within_errors for iteration in done] == [False, True]
    assert_meets_target(done[-1].kernel, EXTRA)


def test_newton_goes_back_and_halves_a_step_that_made_things_worse():
    fit = table_fit(parts="self")
    first = run(fit, fit.propose([], STRUCTURE, 0), 0, EXTRA)
    full = fit.propose([first], STRUCTURE, 0)
    half = fit.propose([first, run(fit, full, 1, 3 * EXTRA)], STRUCTURE, 0)
    np.testing.assert_allclose(
        half.memory.model.ks, (first.kernel.ks + full.memory.model.ks) / 2, atol=1e-6
    )


def test_imrv_step_is_the_mapping_function_under_the_filter():
    """For a self kernel and a run without noise, where the smoothing has nothing to take away."""
    start = replace(SELF, ks=0.98 * SELF.ks)
    md, gld = (known.isolated_pairs(kernel, 1e-9) for kernel in (SELF, start))
    window, alpha = np.clip(3.5 - np.arange(known.LAGS), 0, 1), 4.0
    linear = Linearisation(md, 0)
    stepped = linear.kernel(imrv_step(linear, linear.tables(start), gld, [], alpha * window))
    phi = -alpha * known.MASS**2 / md.kT * np.diff(md.vacf - gld.vacf) / known.DT
    np.testing.assert_allclose(stepped.ks - start.ks, window * phi, atol=0.02 * phi.max())


@pytest.mark.slow
def test_imrv_opens_its_filter_lag_by_lag_and_stops_after_whole_sweeps():
    wrong = replace(known.kernel(0.3), ks=0.8 * SELF.ks)
    done = iterate(table_fit(method="imrv", start=wrong, t_cor=0.1))
    assert len(done) in (21, 41)  # a sweep has 2 tmax / t_cor iterations
    early = np.abs(done[2].kernel.kp_par - wrong.kp_par)  # the filter has not passed 1.5 t_cor
    assert early[:, 3:].max() < 1e-6 * early[:, :3].max()
    assert done[-1].within_errors
    assert not done[0].within_errors


@pytest.mark.slow
def test_pair_memory_that_keeps_blowing_up_is_given_up_for_good():
    fit = table_fit()
    assert fit.propose([], STRUCTURE, 1).memory.model.r is not None
    done = [run(fit, fit.propose([], STRUCTURE, 2), 0, EXTRA)]
    while not fit.finished(done):
        done.append(run(fit, fit.propose(done, STRUCTURE, 0), len(done), EXTRA))
    assert all(iteration.kernel.r is None for iteration in done)
    assert done[-1].vacf_rms < 0.002 < done[0].vacf_rms
    converged, warnings = conclude(fit, done, fit.best(done))
    assert not converged
    assert "self memory alone: for pair memory, fit with --memory auxiliary" in warnings


def test_a_dilute_limit_that_misses_has_not_converged():
    fit = table_fit(method="volterra", parts="self")
    trial = fit.propose([], STRUCTURE, 0)
    assert conclude(fit, [], run(fit, trial, 0))[0]
    converged, warnings = conclude(fit, [], run(fit, trial, 0, EXTRA))
    assert not converged
    assert "does not hold" in warnings
    assert "newton in a new folder" in warnings
    assert "--max-iterations" not in warnings


def test_a_fresh_run_that_just_misses_is_said_to():
    fit = table_fit(parts="self", max_iterations=1)
    trial = fit.propose([], STRUCTURE, 0)
    runs = [run(fit, trial, 0, 0.01 * 1.1**n * EXTRA) for n in range(40)]
    inside = sum(iteration.within_errors for iteration in runs)
    chosen, just_outside, far_outside = runs[inside - 1], runs[inside], runs[inside + 3]
    assert "misses" not in conclude(fit, [chosen], chosen)[1]
    converged, warnings = conclude(fit, [chosen], just_outside)
    assert converged
    assert f"the fresh run misses the target by {just_outside.residual:.2f} error bars" in warnings
    assert not conclude(fit, [chosen], far_outside)[0]


def test_each_piece_of_advice_works():
    fit = table_fit(parts="self", max_iterations=1)
    done = iterate(fit, EXTRA)
    converged, warnings = conclude(fit, done, done[0])
    assert not converged
    assert "--max-iterations" in warnings
    assert iterate(table_fit(parts="self", max_iterations=8), EXTRA)[-1].within_errors
    wider = table_fit(parts="self", tolerance=float(re.search(r"--tolerance (\S+)\)", warnings)[1]))
    assert run(wider, fit.retest(done[0]), 0, EXTRA).within_errors


def test_more_iterations_are_not_advised_where_the_method_has_stopped_by_itself():
    fit = table_fit(parts="self")
    done = iterate(fit)
    converged, warnings = conclude(fit, done, run(fit, fit.retest(done[-1]), 1, EXTRA))
    assert not converged
    assert "--max-iterations" not in warnings


def test_a_kernel_that_is_not_positive_is_not_excused_by_a_tolerance():
    fit = table_fit(parts="self", max_iterations=1)
    done = iterate(fit, indefinite_steps=3)
    converged, warnings = conclude(fit, done, done[0])
    assert not converged
    assert "its kernel is not positive" in warnings
    assert "--tolerance" not in warnings


def test_a_missed_diffusion_constant_only_warns():
    fit = table_fit(parts="self", tolerance=0.05)
    done = iterate(fit)
    final = run(fit, fit.retest(done[-1]), 1, EXTRA)
    assert not any(row.binding for row in final.comparison)
    converged, warnings = conclude(fit, done, final)
    assert converged
    assert re.search("D is off by -.*--memory auxiliary", warnings)


@pytest.mark.parametrize(("error", "warns"), [(1e-4, True), (1e-5, False)])
def test_warns_when_its_own_runs_limit_the_kernel(error, warns):
    fit = table_fit(parts="self")
    done = iterate(fit, error=error)
    assert ("times as noisy as the target" in conclude(fit, done, done[-1])[1]) == warns
