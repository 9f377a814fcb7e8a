"""The settings of a fit: one frozen object, checked once, that the folder records."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io.files import StrPath
from .._model.numbers import require_choice, require_count, require_positive

MEMORIES = ("table", "auxiliary")
MOMENTA = ("free", "conserved")
METHODS = ("newton", "imrv", "volterra")
PARTS = ("self", "parallel", "both")  # by their number of pair parts
TOLERANCE = 0.002  # of C(0): by default a residual this small is accepted


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `reconstruct`, which documents them. None is chosen from the data.

    Making it refuses what is wrong for any target and any memory model.
    """

    memory: str
    momentum: str = "free"
    method: str = "newton"
    seed: int = 1
    mass: float | None = None
    units: str | None = None
    temperature: float | None = None
    density: float | None = None
    timestep: float | None = None
    dimension: int | None = None
    dt: float | None = None
    parts: str = "both"
    modes: int | None = None
    self_kernel: Any = None
    potential: Any = None
    rdf: Any = None
    data: StrPath | None = None
    force_field: StrPath | None = None
    start: Any = None
    particles: int | None = None
    steps: int | None = None
    tolerance: float = TOLERANCE
    max_iterations: int | None = None
    alpha: float | None = None
    t_cor: float | None = None
    report: bool = True

    def __post_init__(self) -> None:
        require_choice("memory", self.memory, MEMORIES)
        require_choice("momentum", self.momentum, MOMENTA)
        require_choice("method", self.method, METHODS)
        require_choice("parts", self.parts, PARTS)
        if (self.data is None) != (self.force_field is None):
            raise InputError("--data and --force-field go together: give both, or neither")
        if self.data is not None and (wrong := self.given("particles", "potential")):
            raise InputError(
                f"--data and --force-field give the whole system: leave {wrong[0]} out"
            )
        for name in ("data", "force_field", "potential", "rdf", "start", "self_kernel"):
            if isinstance(path := getattr(self, name), str | os.PathLike) and not (
                Path(path).is_file()
                or (Path(path).is_dir() and name not in ("data", "force_field", "rdf"))
            ):
                raise InputError(f"cannot read {path}: there is no such file")
        numbers = (
            "tolerance",
            "dt",
            "mass",
            "temperature",
            "timestep",
            "density",
            "alpha",
            "t_cor",
        )
        for name in self.given(*numbers):
            require_positive(name, getattr(self, name))
        least = {"max_iterations": 1, "seed": 0, "particles": 2, "modes": 1, "steps": 1}
        for name, value in least.items():
            require_count(name, getattr(self, name), value)
        if self.dimension not in (None, 2, 3):
            raise InputError(f"dimension must be 2 or 3, not {self.dimension}")

    def given(self, *names: str) -> list[str]:
        """Those of these options that have a value."""
        return [name for name in names if getattr(self, name) is not None]

    @property
    def pair_parts(self) -> int:
        """0 for no pair memory, 1 for the parallel part, and 2 for both."""
        return PARTS.index(self.parts)


def widening(tolerance: float) -> float:
    """What a `tolerance` above the default adds to the accuracies of the verdict."""
    return math.sqrt(max(tolerance**2 - TOLERANCE**2, 0))
