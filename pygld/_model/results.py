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
    """One memory model that a fit has tried, and how its GLD run compares with the target.

    Attributes
    ----------
    index : int
        Counts from 0. That of a fresh run is the iteration whose memory it tests.
    kernel : Kernel or AuxiliaryModel
        The memory. An auxiliary model's types are the target's species, counted from 1.
    correlations : Correlations or Mixture
        What the run measured, on the target's grids.
    steps : int
        The length of the run, summed over the replicas.
    residual : float
        For a table, the rms difference in error bars, for the worst of the VACF, the cross- and
        the autocorrelations. For an auxiliary model, the largest deviation over its tolerance.
    within_errors : bool
        For a table, that chance can explain the residual. For an auxiliary model, that every
        binding row of `comparison` is met.
    vacf_rms, cross_rms, auto_rms : float
        Rms differences over C(0). In the last two, bins count by their pairs or their precision.
    temperature_ratio : float
        The run's temperature over the target's.
    lowest_eigenvalue : float
        That of a table's memory matrix over its self part. It is 1 for an auxiliary model.
    indefinite_steps : int
        The steps in which that matrix was not positive.
    diffusion : float
        D from the displacements at the end of the run, or of its pieces.
    timestep : float
        That of the run.
    comparison : tuple of Comparison
        The MD against the run, one row a quantity.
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
    """A finished fit, as it stands in its folder.

    Attributes
    ----------
    folder : Path
        Holds the files with which LAMMPS runs the model.
    method : str
        "auxiliary", or the method that fitted a table.
    converged : bool
        The verdict. For an auxiliary model, the fresh run met every binding row of `comparison`.
    kernel : Kernel or AuxiliaryModel
        The memory.
    kernel_error : Kernel or None
        For a table, one standard error of each entry at the resolution of the fit. It leaves out
        ripples that are finer than the target resolves.
    potential : PairPotential, PairPotentials or None
        None also with the user's own force field.
    target : Correlations or Mixture
        On the time grid of the fit.
    iterations : tuple of Iteration
        The runs of the fit.
    final : Iteration
        A fresh run, which had no part in the fit or in the choice among `iterations`.
    rdf_iterations : ndarray
        g(r) during the Boltzmann inversion: (iterations, rdf_r) for one species, and else
        (iterations, species, species, rdf_r).
    warnings : tuple of str
        All that a user should know before trusting the model.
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
