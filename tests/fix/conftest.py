import os

import pytest

from pygld import open_lammps

# A spinning OpenMP thread holds up the one that it waits for when the cores are busy.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")


@pytest.fixture
def lmp(tmp_path):
    with open_lammps(log=str(tmp_path / "log")) as instance:
        yield instance
