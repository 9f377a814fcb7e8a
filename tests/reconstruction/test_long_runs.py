"""The loop left alone: kills, changed settings, MPI, failures, and the step-by-step API."""

import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import known_model as known
import numpy as np
import pytest
from command import main
from gld_runs import contents

import pygld

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]
MPI = ["mpiexec", "-n", "2"]


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    path = tmp_path_factory.mktemp("target") / "target.npz"
    pygld.write_correlations(known.target(), path)
    return path


@pytest.fixture(scope="module")
def unbroken(target, tmp_path_factory):
    seen = []
    folder = tmp_path_factory.mktemp("unbroken")
    model = pygld.reconstruct(target, folder, seed=3, callback=seen.append, **known.QUICK)
    assert [iteration.index for iteration in seen] == list(range(len(model.iterations)))
    return model


def arguments(target, folder, *flags):
    return [
        "reconstruct",
        str(target),
        "-o",
        str(folder),
        "--seed",
        "3",
        *known.QUICK_FLAGS,
        *flags,
    ]


def launch(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def test_resumes_after_kills_with_the_same_kernel(target, unbroken, tmp_path):
    folder = tmp_path / "out"
    # In the Boltzmann inversion, in the first run, and while the second is being saved.
    for sign in ("run.json", "structure.npz", "iterations/001"):
        with subprocess.Popen(
            ["pygld", *arguments(target, folder)], stderr=subprocess.DEVNULL
        ) as p:
            while not (folder / sign).exists():
                assert p.poll() is None
                time.sleep(0.001)
            p.kill()
        assert not (folder / "result.json").exists()
    first = (folder / "iterations/000/done.json").stat().st_mtime_ns
    assert main(arguments(target, folder)) == 0
    assert (folder / "iterations/000/done.json").stat().st_mtime_ns == first
    for name in ("kernel.gld", "kernel.err", "pair.table", "system.data", "result.json"):
        assert (folder / name).read_bytes() == (unbroken.folder / name).read_bytes(), name
    assert not list(folder.rglob("*.part"))


def test_step_by_step_gives_the_same_model(target, unbroken, tmp_path):
    loop = pygld.Reconstruction(target, tmp_path, seed=3, **known.QUICK)
    assert loop.step().index == 0
    early = loop.finish()
    assert len(early.iterations) == 1
    assert next(iter(loop)).index == 1
    list(loop)
    assert loop.step() is None
    model = loop.finish()
    assert not np.array_equal(early.kernel.kp_par, model.kernel.kp_par)
    assert (tmp_path / "kernel.gld").read_bytes() == (unbroken.folder / "kernel.gld").read_bytes()


def test_a_finished_folder_is_only_read(target, unbroken):
    with (unbroken.folder / "in.gld").open("a") as script:
        script.write("# my own line\n")
    before = contents(unbroken.folder)
    again = pygld.reconstruct(target, unbroken.folder, seed=3, callback=pytest.fail, **known.QUICK)
    assert again.final.residual == unbroken.final.residual
    assert contents(unbroken.folder) == before


def test_changed_settings_are_refused(target, unbroken, capsys):
    before = contents(unbroken.folder)
    assert main(arguments(target, unbroken.folder, "--seed", "4", "--parts", "parallel")) == 2
    assert "seed was 3 and is now 4; parts was both and is now parallel" in capsys.readouterr().err
    other = replace(known.target(), cross_par=0.9 * known.target().cross_par)
    with pytest.raises(pygld.InputError, match="target differs"):
        pygld.reconstruct(other, unbroken.folder, seed=3, **known.QUICK)
    assert contents(unbroken.folder) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("kernel.gld", "mine", "not from a pygld reconstruction"),
        ("run.json", '{"epochs": 3}', "not from a pygld reconstruction"),
        ("run.json", '{"pygld-reconstruction": 2, "settings": {}}', "has the format 2"),
    ],
)
def test_a_folder_that_is_not_ours_is_left_alone(target, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(pygld.InputError, match=message):
        pygld.reconstruct(target, tmp_path)
    assert contents(tmp_path) == {Path(name): text.encode()}


def test_a_fit_that_cannot_converge_says_so_and_keeps_its_best_model(tmp_path):
    """No positive kernel lets a correlation grow while the VACF dies."""
    true = known.target()
    impossible = replace(
        true, cross_par=-0.5 * true.vacf[0] * true.t[None].repeat(5, 0), blocks=None
    )
    pygld.write_correlations(impossible, tmp_path / "target.npz")
    folder = tmp_path / "out"
    done = launch("pygld", *arguments(tmp_path / "target.npz", folder, "--max-iterations", "2"))
    assert done.returncode == 1, done.stderr
    assert "did NOT converge" in done.stderr
    assert "Not converged" in (folder / "report.html").read_text()
    result = json.loads((folder / "result.json").read_text())
    assert result["converged"] is False
    runs = [json.loads((folder / f"iterations/00{i}/done.json").read_text()) for i in range(2)]
    positive = [run["residual"] for run in runs if not run["indefinite_steps"]]
    best = result["final"]["index"]
    assert runs[best]["residual"] <= 1.1 * min(positive)
    kept = folder / f"iterations/00{best}/kernel.gld"
    assert (folder / "kernel.gld").read_bytes() == kept.read_bytes()


@pytest.mark.parametrize(("ranks_per_replica", "replicas"), [("1", 2), ("2", 1)])
def test_two_ranks_pool_replicas_or_share_a_system(
    target, unbroken, tmp_path, ranks_per_replica, replicas
):
    done = launch(
        *MPI, "pygld", *arguments(target, tmp_path, "--ranks-per-replica", ranks_per_replica)
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(f"shared by {replicas} replica") == 1
    # The same number of samples, whether from one run or from two of half the length.
    fresh, serial = pygld.read_correlations(tmp_path / "fresh.npz"), unbroken.final.correlations
    assert json.loads((tmp_path / "result.json").read_text())["final"]["steps"] == 800
    # A run keeps its 175 or so pairs, so two runs differ by sqrt(2 / 175) = 11% or less.
    assert fresh.counts.sum() == pytest.approx(serial.counts.sum(), rel=0.3)
    assert (np.abs(fresh.vacf - serial.vacf) < 5 * np.hypot(fresh.vacf_err, serial.vacf_err)).all()
    difference = pygld.read_kernel(tmp_path / "kernel.gld").kp_par - unbroken.kernel.kp_par
    assert 0 < np.linalg.norm(difference) < 2 * np.linalg.norm(unbroken.kernel_error.kp_par)


def test_replicas_are_independent(target):
    script = f"""
import pygld
run = pygld.simulate(pygld.Kernel(units="lj", dt=0.05, ks=[400.0]), {str(target)!r},
                     potential=None, particles=50, steps=400)
first, second = (run.reweighted(run.blocks.run == i).vacf[0] for i in (0, 1))
assert 1e-6 < abs(first / second - 1) < 0.3
"""
    done = launch(*MPI, sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr


def test_bad_input_ends_every_rank(tmp_path):
    done = launch(*MPI, "pygld", "reconstruct", str(tmp_path / "no.npz"), "-o", str(tmp_path / "x"))
    assert done.returncode == 2
    assert "no.npz: No such file" in done.stderr


def test_a_callback_that_fails_on_one_rank_raises_on_all(target, tmp_path):
    script = f"""
import pygld
from mpi4py import MPI
def callback(iteration):
    if MPI.COMM_WORLD.rank == 1:
        raise KeyError("only here")
try:
    pygld.reconstruct({str(target)!r}, {str(tmp_path)!r}, callback=callback, **{known.QUICK})
except KeyError as error:
    print("caught", error)
"""
    done = launch(*MPI, sys.executable, "-c", script)
    assert done.stdout.count("only here") == 2, done.stderr


@pytest.mark.parametrize("ranks_per_replica", [1, 2])
def test_a_failure_in_the_midst_of_a_run_ends_all_ranks(target, ranks_per_replica):
    """Rank 1 cannot write its scratch files, while rank 0 runs for hours or waits inside LAMMPS."""
    script = f"""
import tempfile, pygld
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    tempfile.tempdir = {str(target.parent / "gone")!r}
pygld.simulate(pygld.Kernel(units="lj", dt=0.05, ks=[400.0]), {str(target)!r}, potential=None,
               particles=50, steps=10**9, ranks_per_replica={ranks_per_replica})
"""
    done = launch(*MPI, sys.executable, "-c", script)
    assert done.returncode != 0
    assert "error on MPI rank 1" in done.stderr
    assert "gone" in done.stderr
