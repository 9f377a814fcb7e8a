"""From correlations to a model: in one call, step by step, or for the demo's suspension."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, Unpack

from .._fit.results import Iteration, Model
from .._io.files import StrPath
from .job import Options, job_for, replicas_for
from .loop import Loop
from .target import Target

TARGET = Path(__file__).parents[1] / "_data" / "suspension.npz"


def reconstruct(
    target: Target,
    output: StrPath,
    *,
    callback: Callable[[Iteration[Any]], object] | None = None,
    **options: Unpack[Options],
) -> Model[Any]:
    """Fit a model with memory to correlations, and write it to a folder.

    The same call resumes an interrupted fit. Under MPI, all ranks call it and get the same result.
    All values are in the target's units, and an option that is left out is chosen from the data.

    Parameters
    ----------
    target : Correlations, Mixture, path, or arrays
        The result of `correlate` or its file, or a plain VACF: a text or .npy file, (t, C), or C
        alone with `timestep`.
    output : path
        A new or empty folder, or that of the same fit.
    callback : callable, optional
        Called on every rank with each new `Iteration`, once that is saved.
    **options
        ``memory``
            "table", or "auxiliary", which is the default for several species or a force field.
        ``momentum``
            "free" (default), or "conserved" for an auxiliary model of a whole fluid that keeps its
            viscosity in any box and can flow.
        ``parts``
            "both" (default), "parallel", or "self" for no pair memory.
        ``dt``
            The model's step: a multiple of the target's spacing or, for an auxiliary model, a
            whole fraction of it.
        ``potential``
            A potential, its table, a model's folder, or r and U as arrays or columns. It is used in
            place of inverting g(r).
        ``rdf``
            Beside a plain VACF and its `density`: g(r), as a file or as (r, g), for the potential.
        ``mass``, ``units``, ``temperature``, ``timestep``, ``density``, ``dimension``
            What a plain VACF does not tell. Only the mass is always needed.
        ``modes``, ``data``, ``force_field``
            For an auxiliary model: the number of modes, and the user's own LAMMPS data file with
            the file of its styles and coefficients.
        ``method``
            For a table: "newton" (default), "imrv" (the paper's), or "volterra" (the dilute limit).
        ``self_kernel``, ``start``
            For a table: a kernel, its file or a model's folder, to hold Ks at or to start from.
        ``alpha``, ``t_cor``
            For imrv: the relaxation rate (default up to 0.3/dt) and the filter's width (dt).
        ``seed``, ``particles``, ``steps``
            The seed of all random numbers (default 1), and the size of each GLD run.
        ``tolerance``, ``max_iterations``
            A share of C(0) that joins the error bars in quadrature (default 0.002), and the most
            runs before the fresh one. A later call on the same folder may change both.
        ``report``
            False leaves out report.html; a later call can add it.
        ``ranks_per_replica``, ``comm``
            The MPI ranks that share one system (default 1), and an mpi4py communicator (all ranks).

    Returns
    -------
    Model
        A fit that does not converge warns, and returns its best model with `converged` false.

    Examples
    --------
    >>> import numpy as np, pygld
    >>> t = np.linspace(0, 6, 61)
    >>> vacf = np.exp(-2 * t) * (np.cos(t) + 2 * np.sin(t))  # K(t) = 5 exp(-4 t)
    >>> model = pygld.reconstruct((t, vacf), "free", mass=1.0, steps=300, report=False)
    >>> ks = model.kernel.ks
    >>> round(float(np.trapezoid(ks, model.kernel.t)), 2)  # the friction, 5 / 4
    1.25
    """
    return _loop(target, output, options).complete(callback)


class Reconstruction:
    """The loop of `reconstruct`, one GLD run at a time.

    Creating it checks the input and claims the folder, or takes up the `iterations` saved there.
    Iterating over it calls `step` until the method is done, and `finish` writes the model. Under
    MPI, every rank makes the same calls and gets the same results.

    It holds the folder until `close`, or the end of its ``with`` block. A new one in the same
    process takes the folder over, and another process is refused.

    Parameters
    ----------
    target, output, **options
        As for `reconstruct`.

    Examples
    --------
    >>> t = np.linspace(0, 6, 61)
    >>> vacf = np.exp(-2 * t) * (np.cos(t) + 2 * np.sin(t))
    >>> small = {"mass": 1.0, "particles": 100, "steps": 500, "max_iterations": 2, "report": False}
    >>> with pygld.Reconstruction((t, vacf), "steps", memory="auxiliary", **small) as loop:
    ...     print([(iteration.index, loop.remaining) for iteration in loop])
    ...     model = loop.finish()
    [(0, 1), (1, 0)]
    >>> model.memory
    'auxiliary'
    """

    def __init__(self, target: Target, output: StrPath, **options: Unpack[Options]) -> None:
        self._loop = _loop(target, output, options)

    @property
    def iterations(self) -> tuple[Iteration[Any], ...]:
        """The iterations so far, with those of earlier calls on this folder."""
        return tuple(self._loop.done)

    def __iter__(self) -> Iterator[Iteration[Any]]:
        return iter(self._loop)

    @property
    def remaining(self) -> int:
        """The most runs that may come before the fresh one. The method may need fewer."""
        return self._loop.remaining

    def close(self) -> None:
        """Give up the folder. All runs so far are saved, so a new one resumes from them."""
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def step(self) -> Iteration[Any] | None:
        """Update the memory, run it and save both. None once the method has nothing left to do."""
        return self._loop.step()

    def finish(self) -> Model[Any]:
        """Test the best memory so far in a fresh run, and write the model and its report."""
        return self._loop.finish()


def demo(
    output: StrPath = "pygld-demo",
    *,
    callback: Callable[[Iteration], object] | None = None,
    **options: Unpack[Options],
) -> Model:
    """Fit a model to the correlations of 32 colloids in a Lennard-Jones solvent.

    Parameters
    ----------
    output, callback, **options
        As for `reconstruct`. The correlations come with pygld, and go to the folder's target.npz.

    Returns
    -------
    Model

    Examples
    --------
    >>> import pygld
    >>> model = pygld.demo(memory="auxiliary", report=False)
    >>> model.converged, round(model.kernel.cutoff)
    (True, 15)
    """
    return reconstruct(TARGET, output, callback=callback, **options)


def _loop(target: Target, output: StrPath, options: Mapping[str, Any]) -> Loop:
    return Loop(replicas_for(options), lambda: job_for(target, options), output)
