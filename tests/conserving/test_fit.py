"""The fit with conserved momentum, and the commands that take its folder."""

import json
import re
import shutil
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import auxiliary_md as md
import conserving_md as known
import numpy as np
import pytest
from command import main
from gld_runs import contents
from known_systems import KNOWN, edited, rows_of

import pygld

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]
FLAGS = "--momentum conserved --modes 4 --dt 0.02 --steps 3000"
PARTICLES = 216
SUSPENSION = Path(pygld.__file__).parent / "_data" / "suspension.npz"


@pytest.fixture(scope="module")
def trajectory(tmp_path_factory):
    return known.trajectory(tmp_path_factory.mktemp("md"), (PARTICLES,), 8000)


@pytest.fixture(scope="module")
def folder(trajectory, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    options = {"modes": 4, "dt": 0.02, "steps": 3000, "potential": KNOWN["liquid"].potential()}
    assert pygld.fit(trajectory, folder, momentum="conserved", **options).converged
    return folder


@pytest.fixture(scope="module")
def target(folder):
    return pygld.read_correlations(folder / "target.npz")


def again(folder, output, *flags):
    return [
        "reconstruct",
        str(folder / "target.npz"),
        "-o",
        str(output),
        *FLAGS.split(),
        "--potential",
        str(folder),
        *flags,
    ]


def without_run(folder):
    return (folder / "in.gld").read_text().replace("run ${steps}", "")


def test_a_larger_box_of_the_fitted_model_has_the_known_viscosity(folder, tmp_path):
    result = json.loads((folder / "result.json").read_text())
    row = result["comparison"][-1]
    assert (result["momentum"], result["particles"]) == ("conserved", PARTICLES)
    assert (row["quantity"], row["binding"], row["met"]) == ("viscosity", True, True)
    assert "Shear viscosity" in (folder / "report.html").read_text()

    true, error = known.sheared_viscosity(tmp_path, known.liquid(tmp_path, (512,)), 10000)
    assert error < 0.03 * true
    assert abs(row["md"] - true) < 3 * np.hypot(error, row["md_error"])
    copy = shutil.copytree(folder, tmp_path / "copy")
    script = without_run(copy).replace("system.data", "system.data\nreplicate 1 3 1")
    assert known.sheared_viscosity(copy, script, 6000)[0] == pytest.approx(true, rel=0.15)


def test_in_gld_starts_at_rest_and_keeps_a_drift(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    assert not re.search("momentum|extra/dof", without_run(copy))
    push = "velocity all set 0.5 NULL NULL sum yes units box\nrun 500"
    md.lammps(copy, f'{without_run(copy)}{push}\nprint "$(vcm(all,x)) $(vcm(all,y))" file drift')
    assert np.loadtxt(copy / "drift") == pytest.approx([0.5, 0], abs=1e-6)


def test_verify_meets_the_model_and_misses_another_viscosity(folder, tmp_path):
    assert pygld.verify(folder, steps=8000).converged
    model = pygld.read_auxiliary(folder / "memory.aux")
    g = model.channels.weights[1]
    # The potential gives most of the viscosity, so a multiple of the fitted shear might add little.
    thick = replace(model.channels, weights={1: [g[0], [1.8, 1.95, 0, 0], g[2]]})
    result = pygld.verify(
        edited(folder, tmp_path / "m", replace(model, channels=thick)), steps=8000
    )
    (row,) = rows_of(result, "viscosity")
    assert (row.verdict, result.exit_status) == ("missed", 1) and row.deviation > 0.2
    assert "delete memory.aux" in row.advice


def test_too_stiff_a_potential_is_named_and_the_mds_own_cures_it(folder, target, tmp_path):
    stiff = replace(KNOWN["liquid"], height=14).potential()
    options = {"modes": 4, "dt": 0.02, "steps": 2000, "max_iterations": 3, "report": False}
    model = pygld.reconstruct(target, tmp_path, momentum="conserved", potential=stiff, **options)
    (row,) = rows_of(model, "sound modes")
    assert row.verdict == "missed" and "its potential is too stiff" in row.advice
    assert rows_of(pygld.read_model(folder), "sound modes")[0].verdict == "met"


def test_simulate_check_and_convert(folder, target, tmp_path, capsys):
    run = pygld.simulate(folder, target, potential=folder, steps=2000)
    assert run.particles == PARTICLES
    assert np.abs(run.vacf / run.vacf[0] - target.vacf / target.vacf[0]).max() < 0.02
    assert main(["check", str(folder)]) == 0
    said = capsys.readouterr().out
    assert "a lone particle has no friction" in said and "At density 0.6 " in said
    for name in ("out.gld", "out.gle"):
        assert main(["convert", str(folder), str(tmp_path / name)]) == 2
        assert "conserves momentum" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_resumes_after_a_kill(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    last = len(list(copy.glob("iterations/???"))) - 1
    for place in sorted(copy.glob("iterations/*"))[last - 1 :]:
        shutil.rmtree(place)
    for name in ("result.json", "memory.aux"):
        (copy / name).unlink()
    with subprocess.Popen(["pygld", *again(folder, copy)], stderr=subprocess.DEVNULL) as process:
        while not (copy / f"iterations/{last - 1:03d}").exists():
            assert process.poll() is None
            time.sleep(0.001)
        process.kill()
    assert main(again(folder, copy)) == 0
    for name in ("memory.aux", "in.gld", "result.json"):
        assert (copy / name).read_bytes() == (folder / name).read_bytes(), name


def test_a_folder_keeps_its_choice_of_momentum(folder, capsys):
    before = contents(folder)
    assert main(again(folder, folder, "--momentum", "free", "--memory", "auxiliary")) == 2
    assert "momentum was conserved and is now free" in capsys.readouterr().err
    assert contents(folder) == before


def test_two_replicas_share_the_runs(folder, tmp_path):
    flags = "--max-iterations", "4"
    command = ["mpiexec", "-n", "2", "pygld", *again(folder, tmp_path, *flags)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.stderr.count("shared by 2 replica") == 1, done.stderr
    rows = json.loads((tmp_path / "result.json").read_text())["comparison"]
    assert all(row["met"] for row in rows if row["quantity"] in ("D", "viscosity"))


@pytest.mark.parametrize("memory", ["auxiliary", "table"])
def test_a_free_fit_of_a_liquid_says_where_it_holds(folder, target, tmp_path, caplog, memory):
    options = {"steps": 300, "max_iterations": 1, "particles": PARTICLES, "parts": "self"}
    with caplog.at_level("INFO", "pygld"):
        model = pygld.reconstruct(target, tmp_path, memory=memory, potential=folder, **options)
    texts = [
        (tmp_path / name).read_text().replace("\n# ", " ") for name in ("in.gld", "report.html")
    ]
    for text in (caplog.text, *texts):
        assert "box only" in text and "--momentum conserved" in text
    assert not rows_of(model, "viscosity")[0].binding


def test_a_correlation_file_without_shear_waves_is_fitted_and_says_so(folder, target, tmp_path):
    options = {"modes": 4, "steps": 1000, "max_iterations": 2, "report": False, "potential": folder}
    model = pygld.reconstruct(
        replace(target, observables={}), tmp_path, momentum="conserved", **options
    )
    assert rows_of(model, "viscosity")[0].md == pytest.approx(
        json.loads((folder / "result.json").read_text())["comparison"][-1]["md"], rel=0.1
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": "table"}, "the table model cannot conserve momentum"),
        ({"parts": "self"}, "leave --parts out"),
        ({"particles": 1000}, "D depends on the box"),
        ({"particles": 230}, "D depends on the box"),
        ({"momentum": "yes"}, "momentum must be"),
    ],
)
def test_options_that_do_not_go_with_it(target, tmp_path, options, message):
    with pytest.raises(pygld.InputError, match=message):
        pygld.reconstruct(target, tmp_path / "out", **{"momentum": "conserved"} | options)
    assert not (tmp_path / "out").exists()


def test_particles_that_lose_their_momentum_are_refused(target, tmp_path):
    def refusal(source, **options):
        with pytest.raises(pygld.InputError) as error:
            pygld.reconstruct(source, tmp_path / "out", momentum="conserved", **options)
        return str(error.value)

    assert "lose their momentum to a solvent" in refusal(SUSPENSION)
    assert "the target has none" in refusal(replace(target, currents=None))
    assert "the target has none" in refusal((target.t, target.vacf), mass=1.0)
    damped = known.trajectory(tmp_path, (PARTICLES,), 1500, extra="fix drag all langevin 1 1 0.3 5")
    assert re.search("solvent or a thermostat|to a solvent", refusal(pygld.correlate(damped)))


@pytest.mark.validation
@pytest.mark.parametrize(
    ("counts", "dimension"),
    [((150, 100), 3), ((300,), 2)],
    ids=["mixture", "2d"],
)
def test_a_mixture_and_two_dimensions(tmp_path, counts, dimension):
    soft = KNOWN["mixture" if len(counts) > 1 else "liquid"].potential()
    # So long an MD fixes the mixture's viscosity to 3%, near what the verdict asks for.
    trajectory = known.trajectory(tmp_path, counts, 24000 if dimension == 3 else 8000, dimension)
    model = pygld.fit(trajectory, tmp_path / "model", momentum="conserved", potential=soft)
    assert model.converged, model.warnings
    script = known.liquid(tmp_path, counts, dimension)
    # These runs are long enough for errors of 1%, so that the bound is left to the fit.
    true = known.sheared_viscosity(tmp_path, script, 120000)[0]
    fitted = known.sheared_viscosity(model.folder, without_run(model.folder), 120000)[0]
    assert fitted == pytest.approx(true, rel=0.15)
