"""Files in released formats. They are never written again: each later release must open them."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gld_reference import integrate
from gld_runs import atoms, contents, fix

import pygld

STORED = Path(__file__).with_name("stored")
RUN_SETTINGS = {"seed": 3, "particles": 40, "steps": 800, "report": False}


@pytest.fixture
def folder(tmp_path):
    """A model of the known kernel, finished after one iteration."""
    return shutil.copytree(STORED / "format1-run", tmp_path / "run")


def test_format_1_restart_continues_with_its_history():
    """Step 10 of a run at T = 0 with `window 4` and mass 8, from the x and v in start.txt."""
    kernel = pygld.read_kernel(STORED / "format1.gld")
    x, v = np.hsplit(np.loadtxt(STORED / "start.txt"), 2)
    with pygld.open_lammps() as lmp:
        lmp.command(f"read_restart {STORED}/format1.restart")
        lmp.commands_string(fix(STORED, "window 4", 0, name="format1") + "run 10")
        reached = atoms(lmp, "v")
    assert np.abs(reached - integrate(kernel, x, v, 8, 20, 6.5 * np.eye(3))[1]).max() < 1e-5


def test_format_1_correlations_open_with_every_array():
    path = STORED / "format1-run" / "target.npz"
    found = pygld.read_correlations(path)
    with np.load(path) as archive:
        for key in archive.keys() - {"format"}:
            owner = found.blocks if key.startswith("block_") else found
            np.testing.assert_array_equal(getattr(owner, key.removeprefix("block_")), archive[key])
    again = found.reweighted(np.ones(len(found.blocks)))
    np.testing.assert_allclose(again.cross_par, found.cross_par, atol=1e-15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
def test_format_1_folder_gives_its_model_and_stays_as_it_is(folder):
    opened = pygld.read_model(folder)
    model = pygld.reconstruct(folder / "target.npz", folder, max_iterations=1, **RUN_SETTINGS)
    np.testing.assert_array_equal(opened.kernel.kp_par, model.kernel.kp_par)
    assert opened.final.residual == pytest.approx(model.final.residual) and opened.converged
    assert contents(folder) == contents(STORED / "format1-run")
    for name, value in json.loads((folder / "result.json").read_text())["final"].items():
        assert getattr(model.final, name) == pytest.approx(value, rel=1e-6), name
    stored = pygld.read_kernel(folder / "kernel.gld")
    np.testing.assert_array_equal(model.kernel.kp_par, stored.kp_par)
    command = ["lmp", "-in", "in.gld", "-var", "steps", "10", "-log", "none"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
def test_format_1_folder_goes_on_with_more_iterations(folder):
    model = pygld.reconstruct(folder / "target.npz", folder, max_iterations=2, **RUN_SETTINGS)
    assert [iteration.index for iteration in model.iterations] == [0, 1]
    now, before = contents(folder), contents(STORED / "format1-run")
    rewritten = {str(path) for path in before if now[path] != before[path]}
    assert {"result.json"} <= rewritten <= {"result.json", "kernel.gld", "kernel.err", "fresh.npz"}
