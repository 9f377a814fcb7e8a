"""The plugin as a cluster builds it, and installations that do not fit together."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from gld_reference import sample_kernel, scattered
from gld_runs import cmake_build, final_state, fix, launch, system

pytestmark = pytest.mark.slow

START = "import pygld\nwith pygld.open_lammps(): pass"


def python(code, **env):
    return subprocess.run(
        [sys.executable, "-c", code], env={**os.environ, **env}, capture_output=True, text=True
    )


def test_cmake_alone_and_another_lammps_version(tmp_path):
    headers = Path(find_spec("lammps").origin).parent / "include" / "lammps"
    options = [f"-DLAMMPS_HEADER_DIR={headers}", f"-DMPI_CXX_COMPILER={shutil.which('mpicxx')}"]
    options.append("-DCMAKE_BUILD_TYPE=None")  # without optimisation, it builds in half the time
    build = tmp_path / "build"
    own = {"PYGLD_PLUGIN": str(build), "LAMMPS_PLUGIN_PATH": ""}
    script = (
        system(tmp_path, sample_kernel(), scattered(30, 7.0, 1.0), 7.0) + fix(tmp_path) + "run 9"
    )

    cmake_build(build, *options)
    assert python("import pygld; print(pygld.plugin_path())", **own).stdout.strip() == str(
        build / "gldplugin.so"
    )
    assert python(START, **own).returncode == 0
    found = final_state(tmp_path, script, ranks=2, env=own)
    assert np.abs(found - final_state(tmp_path, script)).max() < 1e-4

    cmake_build(build, *options, "-DLAMMPS_VERSION=20260101")
    result = launch(tmp_path, script, env=own)
    assert result.returncode == 1
    assert "built for LAMMPS 20260101, but this is LAMMPS 20250722" in result.stdout
    assert "InputError: LAMMPS 20250722 could not load" in python(START, **own).stderr


def test_plugin_variable_that_points_nowhere(tmp_path):
    result = python(START, PYGLD_PLUGIN=str(tmp_path / "gone.so"))
    assert "gone.so does not exist: set PYGLD_PLUGIN" in result.stderr


@pytest.mark.parametrize("both", [False, True])
def test_mpi4py_on_another_mpi_library(both):
    other = Path(sys.prefix, "other-mpi", "lib")
    if not other.is_dir():
        pytest.skip("needs the Open MPI that `make test` installs beside MPICH")
    folders = f"{other}:{sys.prefix}/lib" if both else str(other)
    result = python(START, MPI4PY_MPIABI="openmpi", LD_LIBRARY_PATH=folders)
    assert result.returncode == 1
    assert "mpi4py runs on another MPI library (Open MPI" in result.stderr


def test_starting_lmp_imports_nothing_heavy():
    code = (
        "import sys; from importlib.metadata import entry_points; "
        "entry_points(group='lammps.plugins')['pygld'].load()(); print('numpy' in sys.modules)"
    )
    assert python(code).stdout == "False\n"
