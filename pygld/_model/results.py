"""What a reconstruction hands back."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Generic, TypeVar

from .arrays import Array
from .comparison import Comparison
from .kernel import Kernel
from .mixture import Measured
from .potential import Potential

MemoryT = TypeVar("MemoryT")  # the type of a memory model


@dataclass(frozen=True, eq=False, kw_only=True)
class Iteration(Generic[MemoryT]):
    """A `kernel`, and how the `correlations` of a GLD run of `steps` steps compare with the target.

    `residual` is the rms difference in error bars, for the worst of the VACF, the cross- and the
    autocorrelations; `within_errors` says that chance can explain it. `vacf_rms`, `cross_rms` and
    `auto_rms` are the plain differences over C(0), the last two weighted by pair counts.
    `temperature_ratio` is the run's over the target's. `lowest_eigenvalue` (over the self part) and
    `indefinite_steps` are what `fix gld` saw of the memory matrix. `diffusion` is the diffusion
    constant from the mean squared displacement at the end of the run, or of its pieces.
    """

    index: int
    kernel: MemoryT = field(repr=False)
    correlations: Measured = field(repr=False)
    steps: int
    residual: float
    within_errors: bool
    vacf_rms: float
    cross_rms: float
    auto_rms: float
    temperature_ratio: float
    lowest_eigenvalue: float
    indefinite_steps: int
    diffusion: float
    timestep: float | None = None
    comparison: tuple[Comparison, ...] = field(default=(), repr=False)

    def figures(self) -> dict[str, Any]:
        """The plain numbers, by name."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.repr}

    def summary(self) -> str:
        """The main figures in one line."""
        if not isinstance(self.kernel, Kernel):
            worst: dict[str, Comparison] = {}
            for row in sorted(self.comparison, key=lambda row: abs(row.deviation) / row.tolerance):
                worst[row.quantity] = row
            order = dict.fromkeys(row.quantity for row in self.comparison)
            return "off by " + ", ".join(worst[quantity].brief() for quantity in order)
        text = f"residual {self.residual:.2f} error bars, VACF {self.vacf_rms:.4f}"
        if self.cross_rms:
            text += f", cross {self.cross_rms:.4f}, auto {self.auto_rms:.4f}"
        text += f" of C(0); temperature {self.temperature_ratio - 1:+.1%}"
        if self.kernel.r is not None:
            text += f"; lowest eigenvalue {self.lowest_eigenvalue:.2f}"
        return text


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Generic[MemoryT]):
    """A finished reconstruction, as it stands in `folder`.

    `kernel_error` holds the standard error of each entry of `kernel`. `final` is a fresh run that
    had no part in the fit or in choosing the kernel among `iterations`. `target` is on the model's
    time grid. `rdf_iterations` [iteration, rdf_r] is g(r) during the Boltzmann inversion.
    `warnings` lists all that a user should know before trusting the model.
    """

    folder: Path
    method: str
    converged: bool
    kernel: MemoryT = field(repr=False)
    kernel_error: MemoryT | None = field(repr=False)
    potential: Potential | None = field(repr=False)
    target: Measured = field(repr=False)
    iterations: tuple[Iteration[MemoryT], ...] = field(repr=False)
    final: Iteration[MemoryT]
    rdf_iterations: Array = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def memory(self) -> str:
        """The memory model: "table" or "auxiliary"."""
        return "table" if isinstance(self.kernel, Kernel) else "auxiliary"

    @property
    def timestep(self) -> float:
        """The time step with which the model was fitted and tested."""
        return self.final.timestep or self.target.dt

    @property
    def comparison(self) -> tuple[Comparison, ...]:
        """The MD against the fresh run, one row a quantity."""
        return self.final.comparison

    @property
    def exit_status(self) -> int:
        """That of the command: 1 if the fit did not converge.

        The method volterra does not iterate, so it fails only if its kernel is not positive.
        """
        if self.method == "volterra":
            return int(self.final.indefinite_steps > 0)
        return int(not self.converged)
