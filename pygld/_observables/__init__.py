"""The quantities that are measured in the MD and in each run of a model: one file each.

The estimator, the correlation file, the verdict and the report all loop over `OBSERVABLES`.
"""

from importlib import import_module
from typing import Any

from .base import Observable

# Each file holds its observable under its own name in capitals.
_FILES = (
    "vacf",
    "transport",
    "currents",
    "pairs",
    "rdf",
    "pressure",
    "viscosity",
    "bonded",
    "molecular",
)

OBSERVABLES: tuple[Observable[Any], ...] = tuple(
    getattr(import_module(f".{name}", __name__), name.upper()) for name in _FILES
)
