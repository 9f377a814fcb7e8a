"""Bad input ends with its cause, on every rank; an indefinite matrix follows its keyword."""

import dataclasses
import re
import warnings

import numpy as np
import pytest
from gld_auxiliary import conserving_model, sample_model
from gld_forms import MODELS, all_forms
from gld_reference import sample_kernel, scattered
from gld_runs import (
    BENCHMARK_KERNEL,
    atoms,
    bath_vector,
    error_of,
    fix,
    model_file,
    output_of,
    system,
)

import pygld

KERNEL, EDGE = MODELS["table"], 9.0
X = scattered(30, EDGE, 1.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("1 1 7 table", "Expected: fix ID group gld Tstart Tstop seed table FILE"),
        ("1 1 7 tabel FILE", "Expected: fix ID"),
        ("-1 1 7 table FILE", "temperatures must be 0 or more"),
        ("1 1 0 table FILE", "seed must be a positive integer"),
        ("1 1 7 table nowhere.gld", "cannot read kernel file nowhere.gld: No such file"),
        ("1 1 7 table FILE tol", "keyword tol needs a value"),
        ("1 1 7 table FILE tol 0", "tol must lie between 0 and 1"),
        ("1 1 7 table FILE window 0", "window must be 1 to 1000"),
        ("1 1 7 table FILE noise fast", "noise must be polynomial or lanczos, not fast"),
        ("1 1 7 table FILE precision single", "must be mixed or double"),
        ("1 1 7 table FILE indefinite ignore", "must be warn or error"),
        ("1 1 7 table FILE colour red", "Unknown fix gld keyword colour"),
    ],
)
def test_bad_arguments(lmp, tmp_path, arguments, message):
    lmp.commands_string(system(tmp_path, KERNEL, X, EDGE))
    with pytest.raises(Exception, match=re.escape(message)):
        lmp.command("fix bath all gld " + arguments.replace("FILE", str(tmp_path / "k.gld")))
    lmp.commands_string(fix(tmp_path) + "run 1")
    assert atoms(lmp, "v").all()


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("timestep 0.01", r"timestep is 0.01, but kernel file .*k.gld has dt 0.05"),
        ("run 1\ntimestep 0.1", "timestep is 0.1, but"),
        ("fix adapt all dt/reset 2 NULL NULL 0.001", "timestep cannot differ or change"),
        ("velocity all set 100 0 0", "farther than the kernel's cutoff in one step"),
    ],
)
def test_what_a_table_cannot_run(lmp, tmp_path, commands, message):
    with pytest.raises(Exception, match=message):
        lmp.commands_string(
            system(tmp_path, KERNEL, X, EDGE) + fix(tmp_path) + commands + "\nrun 50"
        )


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        (
            "change_box all y final 0 5.9 remap",
            "cutoff 3 of .* beyond half the box, .* 5.9 wide in y",
        ),
        ("change_box all triclinic x final 0 6.2 xy final 3 remap", "5.88.* wide in x"),
        ("fix press all deform 1 z final 0 5 remap x", "beyond half the box"),
        ("run_style respa 2 2", "does not support run_style respa"),
        ("neighbor 0.4 multi\ncomm_modify mode multi", "comm_modify mode multi"),
    ],
)
@all_forms
def test_unsupported_systems(lmp, tmp_path, model, commands, message):
    with pytest.raises(Exception, match=message):
        lmp.commands_string(
            system(tmp_path, model, X, EDGE) + fix(tmp_path) + commands + "\nrun 50"
        )


@pytest.mark.parametrize("options", ["tol 1e-3", "noise lanczos", "window 5", "indefinite warn"])
def test_auxiliary_form_refuses_the_keywords_of_the_table_form(lmp, tmp_path, options):
    lmp.commands_string(system(tmp_path, MODELS["auxiliary"], X, EDGE))
    with pytest.raises(Exception, match=f"keyword {options.split()[0]} for the auxiliary form"):
        lmp.commands_string(fix(tmp_path, options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "section"), [(sample_model, "self"), (conserving_model, "weights")]
)
def test_type_without_its_section_is_refused_only_in_the_group(tmp_path, make, section):
    script = system(tmp_path, make(types=1), X, EDGE, types=[2] + 29 * [1])
    assert f"no section '{section} 2'" in error_of(
        tmp_path, script + fix(tmp_path) + "run 1", ranks=2
    )
    output_of(tmp_path, script + "group known type 1" + fix(tmp_path, group="known") + "run 1")


@all_forms
def test_dynamic_group(lmp, tmp_path, model):
    lmp.commands_string(system(tmp_path, model, X, EDGE))
    lmp.commands_string("region low block INF 4 INF INF INF INF\ngroup some dynamic all region low")
    with pytest.raises(Exception, match="gld does not allow use with a dynamic group"):
        lmp.commands_string(fix(tmp_path, group="some") + "run 1")


@pytest.mark.slow
@all_forms
@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("units real", "is in units real, but the run uses units lj"),
        ("units furlong", r"k\.\w+, line \d: unknown units 'furlong'"),
    ],
)
def test_file_faults_reach_all_ranks(tmp_path, model, new, message):
    script = system(tmp_path, model, X, EDGE) + fix(tmp_path) + "run 1"
    path = model_file(tmp_path)[1]
    path.write_text(path.read_text().replace("units lj", new))
    assert re.search(message, error_of(tmp_path, script, ranks=2))


def crowded(folder):
    kernel = pygld.read_kernel(BENCHMARK_KERNEL)
    return system(folder, kernel, scattered(125, 50.0, 6.7), 50.0, mass=80, skin=2) + (
        "pair_style lj/expand 1.122462\npair_coeff * * 1 1 5.6\nneigh_modify binsize 15"
    )


@pytest.mark.slow
def test_indefinite_warns_once_counts_and_stays_finite(lmp, tmp_path):
    lmp.commands_string(crowded(tmp_path) + fix(tmp_path) + "run 1000\nrun 1000\nlog none")
    assert (tmp_path / "log").read_text().count("memory matrix is not positive") == 1
    _, lowest, steps, *_ = bath_vector(lmp)
    assert lowest < -0.05
    assert 100 < steps <= 2000
    assert 0.7 < 80 * np.mean(atoms(lmp, "v") ** 2) < 1.3


@pytest.mark.slow
def test_indefinite_error_stops_all_ranks(tmp_path):
    script = crowded(tmp_path) + fix(tmp_path, "indefinite error") + "run 2000"
    assert "not positive (lowest relative eigenvalue -" in error_of(tmp_path, script, ranks=2)


@pytest.mark.parametrize("temperature", [0, 1e-6])
@pytest.mark.parametrize("part", ["self", "pair"])
@pytest.mark.slow
def test_runaway_ends_with_an_error(tmp_path, temperature, part):
    kernel = sample_kernel(13, coupling=2.0)
    if part == "self":
        kernel = pygld.Kernel(units="lj", dt=0.05, ks=np.array([40.0, -10, -30]))
    v = 1e-3 * np.random.default_rng(1).normal(size=X.shape)
    script = system(tmp_path, kernel, X, EDGE, v) + fix(tmp_path, "", temperature) + "run 5000"
    assert "velocities run away" in error_of(tmp_path, script)


def test_overlapping_atoms_and_a_kernel_of_zeros(lmp, tmp_path):
    x, v = np.ones((2, 3)), np.array([[1.0, 0, 0], [0, 1, 0]])
    tables = ("ks", "kp_par", "dks_par", "kp_perp", "dks_perp")
    empty = dataclasses.replace(KERNEL, **{name: 0 * getattr(KERNEL, name) for name in tables})
    for kernel in KERNEL, empty:
        lmp.commands_string(
            "clear" + system(tmp_path, kernel, x, EDGE, v) + fix(tmp_path) + "run 9"
        )
        assert np.isfinite(atoms(lmp, "v")).all()
    assert np.array_equal(atoms(lmp, "v"), v)


@pytest.mark.slow
def test_spectrum_that_touches_zero_gets_a_finer_filter(tmp_path):
    def frequencies(ks):
        kernel = pygld.Kernel(units="lj", dt=0.05, ks=ks)
        log = output_of(tmp_path, system(tmp_path, kernel, X, EDGE) + fix(tmp_path) + "run 1")
        assert "WARNING: Fix gld" not in log
        return int(re.search(r"(\d+) noise frequencies", log)[1])

    assert frequencies(np.exp(-np.arange(14.0))) == 16
    assert frequencies(14 - np.arange(14.0)) > 16


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "arrival",
    [
        "fix add all deposit 1 2 20 7 region all",
        "variable two atom 2\nfix add all set 20 0 atom 1 type v_two",
    ],
)
def test_a_light_type_that_appears_in_a_run_is_checked_at_once(lmp, tmp_path, arrival, ranks):
    if not lmp.has_style("fix", re.search(r"fix add all (\w+)", arrival)[1]):
        pytest.skip("this LAMMPS lacks the fix")
    model = pygld.AuxiliaryModel("lj", [[2.0]], {1: [40.0], 2: [40.0]})
    script = system(tmp_path, model, X, EDGE, mass=80) + "mass 2 0.1\ntimestep 0.02\n"
    script += f"region all block 1 8 1 8 1 8\n{arrival}{fix(tmp_path)}run 300"
    message = error_of(tmp_path, script, ranks=ranks)
    assert int(re.search(r"on step (\d+)", message)[1]) <= 21
    assert f"largest safe timestep is {0.99 * 2 * 0.1**0.5 / 40:.4g}" in message


@pytest.mark.parametrize("form", ["table", "auxiliary"])
def test_a_file_that_is_cut_between_sections_gets_a_warning(tmp_path, form):
    script = system(tmp_path, MODELS[form], X, EDGE, mass=8) + fix(tmp_path) + "run 0"
    path = model_file(tmp_path)[1]
    read = pygld.read_kernel if form == "table" else pygld.read_auxiliary
    cut = path.read_text().partition("\npair")[0]
    path.write_text(cut)
    assert "lacks its last line, '# end'" in output_of(tmp_path, script)
    with pytest.warns(pygld.PygldWarning, match=f"{path.name} lacks its last line"):
        read(path)
    for meant in cut + "# end", re.sub("#.*", "", cut):
        path.write_text(meant)
        assert "truncated" not in output_of(tmp_path, script)
        with warnings.catch_warnings(action="error"):
            model = read(path)
        assert model.r is None if form == "table" else not model.cutoff
