"""The methods and the options that shape a model, with runs in LAMMPS."""

import json
import re
from dataclasses import replace

import known_model as known
import numpy as np
import pytest
import run_inputs as inputs
from command import main

import pygld

pytestmark = [pytest.mark.slow, *known.SHARES_TARGET]


@pytest.mark.validation
def test_imrv_sweeps_from_a_wrong_start_to_the_known_kernel(tmp_path):
    wrong = replace(known.kernel(0.3), ks=0.8 * known.kernel().ks)
    options = known.GIVEN | {"particles": 100, "steps": 1000}
    model = pygld.reconstruct(
        known.precise_target(), tmp_path, method="imrv", start=wrong, t_cor=0.2, **options
    )
    assert model.converged
    assert len(model.iterations) in (11, 21)  # whole sweeps of 2 tmax / t_cor iterations
    # After two steps the filter has not passed t = 1.5 t_cor.
    early = np.abs(model.iterations[2].kernel.kp_par - wrong.kp_par)
    assert early[:, 6:].max() < 1e-6 * early[:, :6].max()
    assert model.iterations[0].residual > 5 * model.final.residual
    assert known.relative_error(model.kernel, "kp_par") < 0.5 * known.relative_error(
        wrong, "kp_par"
    )


def test_fixed_self_kernel_leaves_the_many_body_effect_to_the_iteration(tmp_path):
    """The paper's finding: the dilute limit lays the effect of all neighbours on one."""
    longer = np.r_[known.kernel().ks, 4000 * np.exp(-np.arange(20, 25) / 2)]
    isolated = pygld.Kernel(units="lj", dt=known.DT, ks=longer)
    model = pygld.reconstruct(known.precise_target(), tmp_path, self_kernel=isolated, **known.GIVEN)
    assert model.converged
    np.testing.assert_allclose(model.kernel.ks, longer, rtol=1e-14)
    assert known.relative_error(model.iterations[0].kernel, "dks_par") > 1
    assert known.relative_error(model.kernel, "dks_par") < 0.4


def cross_misfit(target, run):
    """The rms difference of the cross-correlations, in which bins count by their pairs."""
    differences = [run.cross_par - target.cross_par, run.cross_perp - target.cross_perp]
    return np.sqrt(np.average(np.mean(np.square(differences), axis=(0, 2)), weights=target.counts))


def test_parts_potential_and_start(tmp_path):
    pygld.write_correlations(known.target(), tmp_path / "target.npz")
    (tmp_path / "mine.table").write_text(inputs.table_text(known.potential()))

    flags = ["--parts", "parallel", "--potential", str(tmp_path / "mine.table"), *known.QUICK_FLAGS]
    assert (
        main(["reconstruct", str(tmp_path / "target.npz"), "-o", str(tmp_path / "a"), *flags]) == 0
    )
    kept = np.loadtxt(tmp_path / "a/pair.table", skiprows=5)
    np.testing.assert_array_equal(kept[:, 3], known.potential().force)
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
    target = known.precise_target()
    run = pygld.simulate(
        second.kernel, target, potential=second.potential, particles=300, steps=4000
    )
    without_pairs = replace(
        target, cross_par=0 * target.cross_par, cross_perp=0 * target.cross_perp
    )
    assert cross_misfit(target, without_pairs) > 2 * cross_misfit(target, run)


def test_the_advice_on_a_miss_works_on_the_same_folder(tmp_path):
    wrong = replace(known.kernel(), ks=0.7 * known.kernel().ks)
    options = known.QUICK | {"potential": known.potential(), "parts": "self", "start": wrong}
    missed = pygld.reconstruct(known.target(), tmp_path, max_iterations=1, **options)
    assert missed.exit_status == 1
    advice = re.search(r"--max-iterations.*--tolerance (\S+)\)", missed.warnings[0])
    for change in ({"max_iterations": 1, "tolerance": float(advice[1])}, {"max_iterations": 5}):
        model = pygld.reconstruct(known.target(), tmp_path, **options, **change)
        assert model.exit_status == 0
        assert json.loads((tmp_path / "result.json").read_text())["converged"]


def test_simulate_warns_where_the_kernel_is_not_positive():
    strong = known.kernel(1.2)
    strong = replace(strong, dks_par=0 * strong.dks_par, dks_perp=0 * strong.dks_perp)
    with pytest.warns(pygld.PygldWarning, match="at density 0.06 the memory matrix was not pos"):
        run = pygld.simulate(
            strong, known.grids(), potential=known.potential(), density=0.06, particles=90, steps=90
        )
    assert run.density == pytest.approx(0.06)


def test_positivity_moves_a_table_less_than_the_step_of_imrv_does(tmp_path):
    """A fixed Ks with little friction at high frequencies has no room for the filter's kink."""
    options = {"particles": 150, "steps": 400, "report": False}
    plain = pygld.demo(tmp_path / "plain", method="volterra", **options)
    options |= {"self_kernel": plain.kernel, "potential": plain.potential}
    loop = pygld.Reconstruction(plain.target, tmp_path / "imrv", method="imrv", **options)
    start, *_, last = (loop.step().kernel for _ in range(7))
    for name in ("kp_par", "dks_par"):
        change = np.abs(getattr(last, name) - getattr(start, name))
        assert change[:, 4:].max() < change[:, :4].max(), name  # the filter has passed four lags


def test_a_dense_liquid_ends_with_self_memory_and_points_to_the_auxiliary_model(tmp_path):
    """Soft spheres with 35 neighbours each, whose correlations come from their forces alone."""
    t, r = 0.01 * np.arange(31), np.linspace(0.5, 1.15, 200)
    spheres = pygld.PairPotential(
        units="lj", r=r, energy=150 * (1.15 - r) ** 2, force=300 * (1.15 - r)
    )
    like = replace(
        known.grids(density=0.85),
        t=t,
        vacf=np.exp(-t / 0.1),
        vacf_err=0 * t,
        mass=1.0,
        r=np.linspace(1.0, 2.0, 6),
        r_edges=None,
        counts=np.zeros(6),
        rdf_r=np.arange(0.025, 2.1, 0.05),
        rdf=np.ones(42),
        **{name + end: np.zeros((6, 31)) for name in known.PAIR_NAMES for end in ("", "_err")},
    )
    bath = pygld.Kernel(units="lj", dt=0.01, ks=[100.0])
    liquid = pygld.simulate(bath, like, potential=spheres, particles=125, steps=3000)
    options = {"potential": spheres, "particles": 125, "steps": 600, "report": False}
    model = pygld.reconstruct(liquid, tmp_path, **options)
    assert model.kernel.r is None
    assert "self memory alone: for pair memory, fit with --memory auxiliary" in " ".join(
        model.warnings
    )
    # No kernel can hold more than the whole mean square force, which the VACF's curvature gives.
    assert 0 < model.kernel.ks[0] < 4 * (1 - liquid.vacf[1] / liquid.vacf[0]) / 0.01**2
    run = model.final.correlations
    assert abs(run.kT / liquid.kT - 1) < 3 * run.vacf_err[0] / run.vacf[0] + 0.01
    assert model.final.vacf_rms < model.iterations[0].vacf_rms / 3
