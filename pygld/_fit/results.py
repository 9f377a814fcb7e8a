"""What a reconstruction hands back."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Generic

from .._correlation.views import Measured
from .._model.comparison import Comparison, overall_verdict
from .._model.numbers import Array
from .._model.potential import Potential
from .._simulation.runs import MemoryT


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
        For a table, that chance can explain the residual. For an auxiliary model, that no
        binding row of `comparison` is missed.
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
    _summary: str = field(default="", repr=False)

    def figures(self) -> dict[str, Any]:
        """The plain numbers, by name."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.repr}

    def summary(self) -> str:
        """The main figures in one line."""
        return self._summary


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
        For an auxiliary model, the fresh run missed no binding row of `comparison`. For a table, it
        met the target within the error bars.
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
        return self.kernel._memory_name  # type: ignore[attr-defined]

    @property
    def timestep(self) -> float:
        """The time step with which the model was fitted and tested."""
        return self.final.timestep or self.target.dt

    @property
    def comparison(self) -> tuple[Comparison, ...]:
        """The MD against the fresh run, one row a quantity."""
        return self.final.comparison

    @property
    def verdict(self) -> str:
        """It is "missed" unless the fit converged, and else "met" or "inconclusive"."""
        return overall_verdict(self.comparison) if self.converged else "missed"

    @property
    def exit_status(self) -> int:
        """That of the command: 1 if the fit did not converge.

        The method volterra does not iterate, so it fails only if its kernel is not positive.
        """
        if self.method == "volterra":
            return int(self.final.indefinite_steps > 0)
        return int(not self.converged)
