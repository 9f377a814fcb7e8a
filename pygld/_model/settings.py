"""The options of a fit, checked and with their files read."""

from dataclasses import dataclass

from .kernel import Kernel
from .potential import Potential

MEMORIES = ("auxiliary", "table")
METHODS = ("newton", "imrv", "volterra")
PARTS = ("self", "parallel", "both")  # by their number of pair parts
TOLERANCE = 0.002  # of C(0): by default a residual this small is accepted


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `reconstruct` that decide its result. None is chosen from the data.

    `method` is one of the table's `METHODS`, or "auxiliary". `dt` is an auxiliary model's step.
    """

    method: str = "newton"
    seed: int = 1
    parts: str = "both"
    modes: int | None = None
    dt: float | None = None
    self_kernel: Kernel | None = None
    potential: Potential | None = None
    start: Kernel | None = None
    particles: int | None = None
    steps: int | None = None
    tolerance: float = TOLERANCE
    alpha: float | None = None
    t_cor: float | None = None
    max_iterations: int | None = None
