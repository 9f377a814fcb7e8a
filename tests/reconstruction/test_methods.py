"""The paper's methods beside the default, and the options that shape a model."""

from dataclasses import replace

import known_model as known
import numpy as np
import pytest

import pygld
from pygld._cli import main
from pygld._fit.tabulated.problem import Fit
from pygld._fit.tabulated.residuals import rms_difference
from pygld._io.pair_table import read_potential, write_potential
from pygld._model.configuration import Configuration
from pygld._workflow.demo import TARGET

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")


def error(kernel, name):
    """Relative to the known table."""
    true = getattr(known.kernel(), name)
    return np.linalg.norm(getattr(kernel, name)[..., : known.LAGS] - true) / np.linalg.norm(true)


def test_volterra_is_the_dilute_limit_alone(tmp_path):
    model = pygld.reconstruct(known.target(6000, 300), tmp_path, method="volterra", **known.GIVEN)
    assert model.converged
    assert not model.iterations
    assert error(model.kernel, "ks") < 0.1
    assert error(model.kernel, "kp_par") < 0.5


def test_imrv_step_is_the_mapping_function_under_the_filter():
    """For a self kernel and a run without noise, where the smoothing has nothing to take away."""

    def correlations(ks):
        vacf = known.free_vacf(ks, known.DT, known.MASS, known.LAGS + 1) / known.MASS
        return replace(known.grids(), vacf=vacf, vacf_err=np.full(vacf.size, 1e-9))

    exact = known.kernel().ks
    start = pygld.Kernel(units="lj", dt=known.DT, ks=0.98 * exact)
    md, gld = correlations(exact), correlations(start.ks)
    window, alpha = np.clip(3.5 - np.arange(known.LAGS), 0, 1), 4.0
    fit = Fit(md, 0)
    step = fit.guarded(fit.imrv(start, gld, [], window, alpha), [], 0).ks - start.ks
    phi = -alpha * known.MASS**2 / md.kT * np.diff(md.vacf - gld.vacf) / known.DT
    np.testing.assert_allclose(step, window * phi, atol=0.02 * phi.max())


def test_imrv_sweeps_from_a_wrong_start_to_the_known_kernel(tmp_path):
    wrong = replace(known.kernel(0.3), ks=0.8 * known.kernel().ks)
    options = known.GIVEN | {"particles": 100, "steps": 1000}
    model = pygld.reconstruct(
        known.target(6000, 300), tmp_path, method="imrv", start=wrong, t_cor=0.2, **options
    )
    assert model.converged
    assert len(model.iterations) in (11, 21)  # whole sweeps of 2 tmax / t_cor iterations
    # After two steps the filter has not passed t = 1.5 t_cor.
    early = np.abs(model.iterations[2].kernel.kp_par - wrong.kp_par)
    assert early[:, 6:].max() < 1e-6 * early[:, :6].max()
    assert model.iterations[0].residual > 5 * model.final.residual
    assert error(model.kernel, "kp_par") < 0.5 * error(wrong, "kp_par")


def test_fixed_self_kernel_leaves_the_many_body_effect_to_the_iteration(tmp_path):
    """The paper's finding: the dilute limit lays the effect of all neighbours on one."""
    longer = np.r_[known.kernel().ks, 4000 * np.exp(-np.arange(20, 25) / 2)]
    isolated = pygld.Kernel(units="lj", dt=known.DT, ks=longer)
    model = pygld.reconstruct(
        known.target(6000, 300), tmp_path, self_kernel=isolated, **known.GIVEN
    )
    assert model.converged
    np.testing.assert_allclose(model.kernel.ks, longer, rtol=1e-14)
    assert error(model.iterations[0].kernel, "dks_par") > 1
    assert error(model.kernel, "dks_par") < 0.4


def test_parts_potential_and_start(tmp_path):
    pygld.write_correlations(known.target(), tmp_path / "target.npz")
    write_potential(known.potential(), tmp_path / "mine.table")

    flags = ["--parts", "parallel", "--potential", str(tmp_path / "mine.table"), *known.QUICK_FLAGS]
    assert (
        main(["reconstruct", str(tmp_path / "target.npz"), "-o", str(tmp_path / "a"), *flags]) == 0
    )
    kept = read_potential(tmp_path / "a/pair.table", "lj")
    np.testing.assert_array_equal(kept.force, known.potential().force)
    first = pygld.read_kernel(tmp_path / "a/kernel.gld")
    assert first.kp_par is not None
    assert first.kp_perp is None

    options = known.QUICK | {"potential": tmp_path / "a"}
    second = pygld.reconstruct(known.target(), tmp_path / "b", start=tmp_path / "a", **options)
    begun = second.iterations[0].kernel
    np.testing.assert_allclose(begun.kp_par, first.kp_par, atol=1e-9)
    assert not begun.kp_perp.any()
    assert second.kernel.kp_perp.any()

    alone = pygld.reconstruct(known.target(), tmp_path / "c", parts="self", **options)
    assert alone.kernel.r is None
    # The fits' own runs are so short that their noise is half of the pair signal.
    target, size = known.target(6000, 300), {"particles": 300, "steps": 4000}
    runs = (
        pygld.simulate(m.kernel, target, potential=m.potential, **size) for m in (alone, second)
    )
    without, with_pairs = (rms_difference(target, run, "cross") for run in runs)
    assert without > 2 * with_pairs


def test_simulate_warns_where_the_kernel_is_not_positive():
    strong = known.kernel(1.2)
    strong = replace(strong, dks_par=0 * strong.dks_par, dks_perp=0 * strong.dks_perp)
    with pytest.warns(pygld.PygldWarning, match="at density 0.06 the memory matrix was not pos"):
        run = pygld.simulate(
            strong, known.grids(), potential=known.potential(), density=0.06, particles=90, steps=90
        )
    assert run.density == pytest.approx(0.06)


def test_a_run_that_heats_up_is_repeated_with_a_wider_margin(tmp_path, caplog):
    """The guard is shown one pair alone, and so passes a kernel that fails in clusters."""
    ks = 4000.0 * np.eye(known.LAGS)[0]
    kp = -0.74 * np.tile(ks, (known.EDGES.size, 1))
    start = pygld.Kernel(units="lj", dt=known.DT, ks=ks, r=known.EDGES, kp_par=kp, dks_par=0 * kp)
    options = {"parts": "parallel", "start": start, "particles": 40, "steps": 100}
    loop = pygld.Reconstruction(known.target(), tmp_path, potential=known.potential(), **options)
    pair = Configuration(np.array([[0.0, 0, 0], [3, 0, 0]]), loop._job.system.box)
    loop._fit.schedule._matrices = loop._fit.problem.matrices([pair])
    with caplog.at_level("INFO", "pygld"):
        iteration = loop.step()
    assert "trying a wider margin" in caplog.text
    assert np.abs(iteration.kernel.kp_par).max() < 0.7 * np.abs(kp).max()


def test_a_fit_whose_runs_keep_blowing_up_ends_with_its_best_model(tmp_path):
    loop = pygld.Reconstruction(
        known.target(), tmp_path, potential=known.potential(), **known.QUICK
    )
    first = loop.step()
    loop._fit.schedule.next_kernel = lambda *_: known.kernel(-8.0)
    assert list(loop) == []
    model = loop.finish()
    np.testing.assert_array_equal(model.kernel.kp_par, first.kernel.kp_par)
    assert "iteration 1 blew up" in " ".join(model.warnings)


def test_positivity_moves_a_table_less_than_the_step_of_imrv_does(tmp_path):
    """A fixed Ks with little friction at high frequencies has no room for the filter's kink."""
    options = {"particles": 150, "steps": 400, "report": False}
    plain = pygld.reconstruct(TARGET, tmp_path / "plain", method="volterra", **options)
    options |= {"self_kernel": plain.kernel, "potential": plain.potential}
    loop = pygld.Reconstruction(TARGET, tmp_path / "imrv", method="imrv", **options)
    start, *_, last = (loop.step().kernel for _ in range(7))
    for name in ("kp_par", "dks_par"):
        change = np.abs(getattr(last, name) - getattr(start, name))
        assert change[:, 4:].max() < change[:, :4].max(), name  # the filter has passed four lags
