import pytest
from gld_runs import cmake_build


@pytest.fixture(scope="session")
def sanitized(tmp_path_factory):
    """The folder with the core's test programs, built with AddressSanitizer and UBSan."""
    folder = tmp_path_factory.mktemp("core")
    cmake_build(folder, "-DGLD_CORE_TESTS=ON")
    return folder
