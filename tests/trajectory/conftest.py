import logging

import pytest
from trajectory_runs import dump, fluid, simulate


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """An ordinary dump, and its frames from LAMMPS's memory."""
    path = tmp_path_factory.mktemp("plain") / "run.lammpstrj"
    return path, simulate(fluid() + dump(path))


@pytest.fixture
def notices(caplog):
    caplog.set_level(logging.INFO, logger="pygld")
    return caplog
