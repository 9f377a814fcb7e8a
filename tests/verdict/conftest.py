from functools import cache

import pytest
from known_systems import KNOWN


@pytest.fixture(scope="session")
def right_folder(tmp_path_factory):
    """By name, the folder of a known system with its right model. Tests edit only copies."""
    return cache(lambda name: KNOWN[name].folder(tmp_path_factory.mktemp(name)))
