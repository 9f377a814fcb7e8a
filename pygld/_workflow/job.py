"""From the user's arguments to the target, the system and the fit that the loop works with."""

import os
from dataclasses import dataclass
from typing import Any

from .._fit.interface import MemoryFit
from .._fit.tabulated.fit import TableFit
from .._model.correlations import Correlations
from .._model.settings import Settings
from .._model.system import System
from .settings import Options, read_settings
from .target import Target, load_target


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """`inverts` says that the potential comes from g(r). `source` names the target's file."""

    target: Correlations
    settings: Settings
    system: System
    fit: MemoryFit[Any]
    inverts: bool
    source: str
    report: bool


def prepare(source: Target, options: Options) -> Job:
    """Read and check all input, before any run."""
    target = load_target(source, options.get("mass"), options.get("units"), options.get("dt"))
    settings = read_settings(options, target)
    cutoff = 0.0 if settings.potential is None else settings.potential.r[-1]
    system = System.like(target, cutoff, target.density, settings.particles)
    inverts = settings.potential is None and bool(target.rdf.any())
    return Job(
        target=target,
        settings=settings,
        system=system,
        fit=TableFit(target, settings, system, interacting=inverts or bool(settings.potential)),
        inverts=inverts,
        source=os.fspath(source) if isinstance(source, str | os.PathLike) else "",
        report=options.get("report", True),
    )
