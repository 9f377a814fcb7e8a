import logging

import pytest
from trajectory_runs import correlate, dump, fluid, simulate


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """An ordinary dump, and its frames from LAMMPS's memory."""
    path = tmp_path_factory.mktemp("plain") / "run.lammpstrj"
    return path, simulate(fluid() + dump(path))


@pytest.fixture
def notices(caplog):
    caplog.set_level(logging.INFO, logger="pygld")
    return caplog


@pytest.fixture(scope="session")
def metal(tmp_path_factory):
    """A run in Angstrom and ps, the units of MDAnalysis."""
    path = tmp_path_factory.mktemp("metal") / "run"
    setup = (
        fluid("triclinic").replace("* * 10", "* * 0.001").replace("langevin 2 2", "langevin 3 3")
    )
    run = simulate("units metal\n" + setup + dump(path, options="units yes"))
    return run, correlate(path)
