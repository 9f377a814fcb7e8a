import os
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
VALIDATION_TIMEOUT = 3600  # seconds; pyproject.toml has the limit for all other tests
# Session fixtures that are too costly to make in each of pytest-xdist's workers, or in make quick.
SHARED_FIXTURES = ("sanitized", "right_folder")

# lmp, mpiexec and pygld of this interpreter's environment, also when it is not activated.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A waiting MPICH rank polls for its whole time slice, and so holds up the rank that it waits for
# when there are more processes than cores. These make it sleep after 100 idle polls.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "100")


@pytest.hookimpl(tryfirst=True)  # pytest-xdist reads the groups in the same hook
def pytest_collection_modifyitems(items):
    """Send all tests of a file to one worker, so that a model which they share is fitted once."""
    for item in items:
        is_long = item.get_closest_marker("validation")  # then both workers are worth a fixture
        shared = [name for name in SHARED_FIXTURES if name in item.fixturenames and not is_long]
        if not item.get_closest_marker("xdist_group"):
            group = shared[0] if shared else str(item.path.relative_to(TESTS))
            item.add_marker(pytest.mark.xdist_group(group))
        if shared:
            item.add_marker(pytest.mark.slow)
        if is_long:
            item.add_marker(pytest.mark.timeout(VALIDATION_TIMEOUT))
