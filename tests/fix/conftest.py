import pytest

from pygld._lammps.instance import open_lammps


@pytest.fixture
def lmp(tmp_path):
    with open_lammps(log=str(tmp_path / "log")) as instance:
        yield instance
