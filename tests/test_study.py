"""Each part of examples/study, by its command with --quick."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import pygld

STUDY = Path(__file__).parents[1] / "examples" / "study"
SHIPPED = Path(pygld.__file__).parent / "_data" / "suspension.npz"

pytestmark = pytest.mark.slow


def command(folder, part, *flags, ranks=1):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words = [*launcher, sys.executable, STUDY / f"{part}.py", "--quick", *flags]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True)


def results_of(folder, part, *pictures, ranks=1):
    done = command(folder, part, ranks=ranks)
    assert done.returncode == 0, done.stdout + done.stderr
    output = folder / "study-quick" / part
    for name in pictures:
        red, _, blue, _ = imread(output / f"{name}.png").T
        assert (blue - red > 0.5).any(), f"{name} shows no curve of the model"
    return json.loads((output / "results.json").read_text()), output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all parts, so that the model that they start from is fitted once."""
    return tmp_path_factory.mktemp("study")


@pytest.mark.validation
def test_colloids_on_two_ranks_meet_the_shipped_vacf_and_resume(folder):
    results, output = results_of(folder, "colloids", "colloids", ranks=2)
    ours, shipped = map(pygld.read_correlations, (output / "run1.npz", SHIPPED))
    assert (ours.particles, ours.mass, results["atoms"]) == (6, 80, 4 * 11**3)
    # Bartlett's variance, from the shipped curve: so short a run has no error bars of its own.
    shape, samples = shipped.vacf / shipped.vacf[0], 3 * ours.particles * (8 - 2.5) / ours.dt
    error = np.sqrt((2 * shape @ shape - 1) / samples)
    assert np.abs(ours.vacf / ours.vacf[0] - shape).max() < 3 * error
    assert abs(ours.kT - 1) < 3 * np.sqrt(2) * error

    written = (output / "run1.npz").stat().st_mtime_ns
    assert results_of(folder, "colloids")[0] == results
    assert (output / "run1.npz").stat().st_mtime_ns == written


@pytest.mark.validation
def test_neopentane_becomes_a_model_in_real_units(folder):
    results, output = results_of(folder, "neopentane", "neopentane")
    kernel = pygld.read_kernel(output / "model" / "kernel.gld")
    target = pygld.read_correlations(output / "target.npz")
    assert (kernel.units, kernel.dt, target.particles) == ("real", 40, 16)
    assert kernel.kp_par is not None
    assert results["mass"] == pytest.approx(12.011 + 4 * 15.035)
    # The run keeps the energy that the thermostat left, which scatters as sqrt(2 / (3 sites)).
    error = np.hypot(target.vacf_err[0] / target.vacf[0], np.sqrt(2 / (3 * 26 * 16)))
    assert abs(results["kT"] / (140 * 0.0019872) - 1) < 3 * error


def test_figures_show_that_the_dilute_limit_needs_the_many_body_runs(folder):
    results, _ = results_of(
        folder, "figures", "correlations", "kernels", "convergence", "boltzmann"
    )
    rows = {row["kernel"]: row for row in results["rows"]}
    assert rows["newton"]["auto_rms"] < rows["dilute limit"]["auto_rms"]
    assert rows["imrv"]["gld_runs"] == 2


def test_transfer_loses_its_margin_with_density(folder):
    results, _ = results_of(folder, "transfer", "transfer", "crowded")
    compressed, same = (row for row in results["crowded"] if row["model"] == "auxiliary")
    assert compressed["vacf_error"] > same["vacf_error"] > 0
    dilute, dense = results["rows"]
    assert (dilute["density"], dense["density"]) == (0.33e-4, 1e-3)
    assert dilute["run_stayed_positive"]
    assert dilute["lowest_eigenvalue"] > max(dense["lowest_eigenvalue"], 0)
    assert results["positivity_lost_at"] > dilute["density"]


def test_langevin_has_the_diffusion_constant_but_not_the_correlations(folder):
    gld, langevin = results_of(folder, "markovian", "markovian")[0]["rows"]
    # The friction is set from one noisy Langevin run, and tested in another.
    assert (
        abs(langevin["diffusion"] - gld["diffusion"]) < 3 * np.sqrt(2) * langevin["diffusion_error"]
    )
    assert langevin["vacf_rms"] > 2 * gld["vacf_rms"]
    assert langevin["cross_par_rms"] > gld["cross_par_rms"]


def test_speed_table_counts_simulated_time(folder):
    (row,) = results_of(folder, "speed")[0]["rows"]
    assert row["atoms"] == 4 * 23**3
    per_step = row["md_seconds"] / row["gld_seconds"]
    assert row["speedup"] == pytest.approx(10 * per_step)
    assert row["speedup_at_paper_timestep"] == pytest.approx(50 * per_step)


def test_the_solvent_is_the_one_that_the_theory_is_given(folder):
    rows = {row["quantity"]: row for row in results_of(folder, "solvent")[0]["rows"]}
    for name, value in {
        "shear_viscosity": 2.28,
        "bulk_viscosity": 1.02,
        "sound_speed": 5.63,
    }.items():
        assert abs(rows[name]["value"] - value) < 3 * rows[name]["error"] < value


@pytest.mark.validation
def test_theory_and_both_models_have_the_sound_peak_of_the_md(tmp_path):
    subprocess.run([sys.executable, STUDY / "hydrodynamics.py", "-o", tmp_path], check=True)
    md, *others = json.loads((tmp_path / "hydrodynamics" / "results.json").read_text())["rows"]
    assert [row["source"] for row in others] == ["theory", "table", "auxiliary"]
    shipped = pygld.read_correlations(SHIPPED)
    error = shipped.cross_par_err[3:5].mean() / shipped.vacf[0]  # the two bins around r = 9
    for row in others:
        assert abs(row["peak_at_9"] - md["peak_at_9"]) < 3 * error


@pytest.mark.validation
def test_the_fit_finds_the_sign_of_the_theorys_added_friction(tmp_path):
    """At full size: the runs of --quick are too noisy to show a sign."""
    subprocess.run([sys.executable, STUDY / "added_friction.py", "-o", tmp_path], check=True)
    results = json.loads((tmp_path / "added_friction" / "results.json").read_text())
    known, fitted, demo = results["rows"]
    assert abs(fitted["dks_at_lag"] - known["dks_at_lag"]) < 3 * fitted["error_at_lag"]
    assert min(known["integral"], fitted["integral"]) > 0 > demo["integral"]


@pytest.mark.parametrize(
    ("part", "flags", "message"),
    [
        ("colloids", ["--timestep", "0.003"], "must divide"),
        ("colloids", ["--colloids", "2"], "take more colloids"),
        ("colloids", ["--colloids", "60", "--density", "4e-3"], "colloids fit"),
        ("neopentane", ["--steps", "0"], "not a positive number"),
        ("transfer", ["--model", "nowhere"], "finished model"),
    ],
)
def test_bad_flags_get_a_message(tmp_path, part, flags, message):
    done = command(tmp_path, part, *flags)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("name", "message"), [("mine", "other files"), ("flags.json", "other flags")]
)
def test_a_folder_of_other_work_is_left_alone(tmp_path, name, message):
    output = tmp_path / "study-quick" / "neopentane"
    output.mkdir(parents=True)
    (output / name).write_text("{}")
    done = command(tmp_path, "neopentane")
    assert done.returncode == 2
    assert message in done.stderr
    assert {path.name: path.read_text() for path in output.iterdir()} == {name: "{}"}
