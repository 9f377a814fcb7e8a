"""The examples in the docstrings, which the API reference shows."""

import doctest
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import pygld

PACKAGE = Path(pygld.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
@pytest.mark.parametrize("name", MODULES)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pygld": pygld}
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(import_module(name), extraglobs=names, optionflags=flags)
    assert not result.failed
