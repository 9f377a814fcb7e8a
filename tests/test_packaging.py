"""pygld installs, and fits a model outside the checkout, by each route that a user may take."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gld_runs import ROOT

import pygld

pytestmark = pytest.mark.validation

SMALL_MD = ["lmp", "-in", ROOT / "examples/liquids/in.argon", "-var", "cells", "3"]


def run(*command, statuses=(0,), **how):
    done = subprocess.run(command, capture_output=True, text=True, **how)
    assert done.returncode in statuses, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def sdist(folder):
    run(sys.executable, "-m", "build", "--sdist", "--outdir", folder, ROOT)
    return next(folder.glob("*.tar.gz"))


def wheel(folder):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """This has the last commit, and not the work tree."""
    return f"git+{ROOT.as_uri()}"


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    """The variables of a shell in a new virtual environment, which knows nothing of the tests'."""
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder)
    path = [entry for entry in os.get_exec_path() if not entry.startswith(sys.prefix)]
    ours = ("PYTHONPATH", "PYGLD_PLUGIN", "LAMMPS_PLUGIN_PATH")
    variables = {name: value for name, value in os.environ.items() if name not in ours}
    return variables | {
        "PATH": os.pathsep.join([f"{folder}/bin", *path]),
        "VIRTUAL_ENV": str(folder),
    }


def package_files(folder):
    """The sources and data of a package. The libraries of an editable one may lie elsewhere."""
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path for path in files if not {"__pycache__", "_lib"} & set(path.parts)}


def libraries(folder):
    return {path.name for path in folder.glob("*.so")}


@pytest.mark.parametrize("source", [wheel, sdist, git_url])
def test_installs_and_fits_a_model(source, user, tmp_path):
    outside = {"cwd": tmp_path, "env": user}
    run("pip", "uninstall", "--yes", "pygld", **outside)
    run("pip", "install", source(tmp_path / "dist"), **outside)
    package = Path(run("python", "-c", "import pygld; print(*pygld.__path__)", **outside).strip())
    assert package.is_relative_to(user["VIRTUAL_ENV"])
    assert package_files(package) == package_files(Path(pygld.__file__).parent)
    assert libraries(package / "_lib") == libraries(pygld.plugin_path().parent)
    run("pygld", "doctor", **outside)

    run(*SMALL_MD, **outside)
    fit = ["pygld", "fit", "argon.lammpstrj", "-o", "model", "--steps", "1500"]
    run(*fit, "--particles", "108", statuses=(0, 1), **outside)  # it need not converge
    model = tmp_path / "model"
    assert json.loads((model / "result.json").read_text())["final"]["vacf_rms"] < 0.05
    assert (model / "report.html").exists()
    run("mpiexec", "-n", "2", "lmp", "-in", "in.gld", "-var", "steps", "100", cwd=model, env=user)


@pytest.mark.skipif(not shutil.which("micromamba"), reason="needs micromamba, for conda-forge")
def test_installs_beside_a_serial_lammps_and_leaves_it_as_it_is(user, tmp_path):
    home = tmp_path / "conda"
    create = ["micromamba", "create", "-y", "-p", home, "-c", "conda-forge"]
    run(*create, "lammps=2025.07.22=*nompi*", "pip")
    own = [home / "bin/lmp", *home.glob("lib/python3.*/site-packages/lammps/*.py")]
    before = [path.read_bytes() for path in own]
    path = os.pathsep.join([str(home / "bin"), *user["PATH"].split(os.pathsep)[1:]])
    shell = {name: value for name, value in user.items() if name != "VIRTUAL_ENV"} | {"PATH": path}

    page = (ROOT / "docs/installation.md").read_text()
    (route,) = (code for code in page.split("```") if "--no-deps ." in code)
    small_fit = f"""
        cd {tmp_path}
        {" ".join(map(str, SMALL_MD))}
        pygld fit argon.lammpstrj -o model --steps 1500 --particles 108 || test $? = 1
        cd model && lmp -in in.gld -var steps 100
    """
    output = run("bash", "-ec", route.removeprefix("sh") + small_fit, cwd=ROOT, env=shell)
    assert "serial" in output
    assert json.loads((tmp_path / "model/result.json").read_text())["final"]["vacf_rms"] < 0.05
    assert [path.read_bytes() for path in own] == before
    assert not [*home.glob("lib/libmpi*"), *home.glob("lib/python3.*/site-packages/mpi4py")]
