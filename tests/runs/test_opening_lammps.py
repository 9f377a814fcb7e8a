"""The ways to open LAMMPS from Python, and `pygld doctor`."""

import os
import shutil
import subprocess
import sys

import pytest

import pygld

pytestmark = pytest.mark.slow


def python(*arguments, launcher=(), **env):
    command = [*launcher, sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)


def doctor(**env):
    result = python("-m", "pygld", "doctor", **env)
    assert "Traceback" not in result.stderr
    return result.returncode, {line[:20].strip(): line[21:] for line in result.stdout.splitlines()}


def test_plain_lammps_opens_with_the_plugin():
    code = (
        "import pygld; from lammps import lammps; "
        "print(lammps(cmdargs=['-screen', 'none', '-log', 'none']).has_style('fix', 'gld/pair'))"
    )
    assert python("-c", code, LD_LIBRARY_PATH="").stdout == "True\n"


def test_open_lammps_shares_one_simulation_among_all_ranks():
    code = "import pygld\nwith pygld.open_lammps() as lmp: print(lmp.extract_setting('world_size'))"
    assert "".join(python("-c", code, launcher=("mpiexec", "-n", "2")).stdout.split()) == "22"


def test_plugin_loads_from_a_folder_that_lammps_cannot_spell(tmp_path):
    (folder := tmp_path / "à: b").mkdir()
    shutil.copy(pygld.plugin_path(), folder / "own.so")
    code = "import pygld; print(pygld.open_lammps().has_style('fix', 'gld/pair'))"
    result = python("-c", code, PYGLD_PLUGIN=str(folder / "own.so"), LAMMPS_PLUGIN_PATH="")
    assert result.stdout == "True\n"


def test_doctor_names_what_is_in_use():
    status, found = doctor(PYGLD_SIMD="portable")
    assert status == 0
    assert found["plugin"] == str(pygld.plugin_path())
    assert found["vector instructions"] == "portable"
    assert found["table model"] == found["auxiliary model"] == "ten steps ran"
    assert found["mpiexec"].endswith("on 2 ranks")


def test_doctor_names_the_cure_for_a_plugin_that_does_not_load(tmp_path):
    (tmp_path / "gldplugin.so").write_text("no library")
    status, found = doctor(PYGLD_PLUGIN=str(tmp_path), LAMMPS_PLUGIN_PATH="")
    assert status == 1
    assert "FAULT" in found["plugin"]
    assert "Set PYGLD_PLUGIN" in found["plugin"]


def test_doctor_finds_an_mpiexec_that_starts_unconnected_copies(tmp_path):
    (tmp_path / "mpiexec").write_text('#!/bin/sh\nshift 2\n"$@"\n"$@"\n')
    (tmp_path / "mpiexec").chmod(0o755)
    status, found = doctor(PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert status == 1
    assert "do not know of each other: put the mpiexec of" in found["mpiexec"]
