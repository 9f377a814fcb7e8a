"""What CMake says to a LAMMPS that is too old. `make test-lammps-2024` tests the oldest one."""

import subprocess

import pytest
from gld_runs import ROOT


@pytest.mark.slow
def test_cmake_names_the_supported_releases(tmp_path):
    (tmp_path / "fix.h").touch()
    (tmp_path / "version.h").write_text('#define LAMMPS_VERSION "2 Aug 2023"\n')
    options = [f"-DLAMMPS_HEADER_DIR={tmp_path}", "-DBUILD_MPI=OFF"]
    result = subprocess.run(
        ["cmake", "-S", ROOT, "-B", tmp_path / "build", *options], capture_output=True, text=True
    )
    assert result.returncode != 0
    message = " ".join(result.stderr.split())
    assert "20230802 is too old. The plugin supports LAMMPS 29 Aug 2024 and 22 Jul 2025" in message
