"""What a reconstruction hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
from numpy.typing import ArrayLike

from .._correlation.views import Measured, measurement_of
from .._errors import InputError
from .._model.comparison import Comparison, overall_verdict
from .._model.display import Displayed, html_text
from .._model.numbers import Array, Pair
from .._model.potential import Potential
from .._model.units import unit_system
from .._observables.vacf import plot_vacfs
from .._simulation.runs import MemoryT
from .memory_kernel import MemoryKernel
from .verdict import worst_rows
from .verdict_html import comparison_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(Displayed, Generic[MemoryT]):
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
    kernel: MemoryT
    kernel_error: MemoryT | None
    potential: Potential | None
    target: Measured
    iterations: tuple[Iteration[MemoryT], ...]
    final: Iteration[MemoryT]
    rdf_iterations: Array
    warnings: tuple[str, ...]
    _kernel_of: "Callable[[Model[Any], Pair, Array | None], MemoryKernel] | None" = None

    def memory_kernel(
        self,
        species: str | int | None = None,
        neighbour: str | int | None = None,
        *,
        t: ArrayLike | None = None,
    ) -> MemoryKernel:
        """K(t), its running integral and the pair kernels as arrays, with their error bands.

        Parameters
        ----------
        species, neighbour : str or int, optional
            The names of a species of a mixture, and of its neighbour's. The default neighbour is
            of the same species.
        t : array, optional
            Times of 0 or more. By default they reach the target's last lag.

        Returns
        -------
        MemoryKernel

        Raises
        ------
        InputError
            If the model conserves momentum, since a lone particle then has no kernel.
        """
        names = measurement_of(self.target).species
        species = names[0] if species is None and len(names) == 1 else species
        chosen = [str(species), str(species if neighbour is None else neighbour)]
        if not set(chosen) <= set(names):
            raise InputError(f"name one of the model's species: {', '.join(names)}")
        times = None if t is None else np.ravel(t).astype(np.float64)
        if times is not None and not (times.size and (np.isfinite(times) & (times >= 0)).all()):
            raise InputError("t must be finite times of 0 or more")
        if self._kernel_of is None:
            raise InputError("error bands need the Model of a fit, or that of read_model")
        return self._kernel_of(self, (names.index(chosen[0]), names.index(chosen[1])), times)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the VACFs of the MD and of the fresh run, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        """
        return plot_vacfs(ax, measurement_of(self.target), measurement_of(self.final.correlations))

    def _facts(self) -> dict[str, str]:
        return {
            "folder": self.folder.name,
            "memory": self.memory + f" ({self.method})" * (self.method != self.memory),
            "verdict": self.verdict,
            "runs": str(len(self.iterations)),
            "time step": unit_system(self.target.units).text(self.timestep, time=1),
            "warnings": str(len(self.warnings)),
        }

    def _repr_html_(self) -> str:
        rows = comparison_table(worst_rows(self.comparison), unit_system(self.target.units), False)
        warnings = "".join(f"<p><b>Warning:</b> {html_text(text)}.</p>\n" for text in self.warnings)
        return super()._repr_html_() + rows + warnings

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
