"""The options of a fit, checked and with their files read."""

from dataclasses import dataclass

from .kernel import Kernel
from .potential import PairPotential

METHODS = ("newton", "imrv", "volterra")
PARTS = ("self", "parallel", "both")  # by their number of pair parts
TOLERANCE = 0.002  # of C(0): by default a residual this small is accepted


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `reconstruct` that decide its result. None is chosen from the data."""

    method: str = "newton"
    seed: int = 1
    parts: str = "both"
    self_kernel: Kernel | None = None
    potential: PairPotential | None = None
    start: Kernel | None = None
    particles: int | None = None
    steps: int | None = None
    tolerance: float = TOLERANCE
    alpha: float | None = None
    t_cor: float | None = None
    max_iterations: int | None = None
