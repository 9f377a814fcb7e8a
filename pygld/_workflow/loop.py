"""The reconstruction, step by step. It knows a memory model only as a `MemoryFit`."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from threadpoolctl import threadpool_limits

from .._errors import PygldWarning
from .._io.files import StrPath
from .._io.run_folder import RunFolder
from .._model.correlations import Correlations
from .._model.force_field import ForceField
from .._model.results import Iteration, Model
from .._model.runs import Structure, Trial
from .._parallel import Replicas
from .._simulation.sampler import ERRORS, FINAL, ITERATION, Runaway, Sampler, stream
from .export import export
from .job import prepare
from .settings import Options
from .target import Target

_RETRIES = 2  # of a run that blows up
# The matrices are small, and one thread gives the same bits on any number of cores.
_one_thread = partial(threadpool_limits, limits=1, user_api="blas")


class Reconstruction:
    """The loop of `reconstruct`, one GLD run at a time.

    Creating it checks the input and claims the folder, or takes up the `iterations` saved there.
    Iterating over it calls `step` until the method is done, and `finish` writes the model. Under
    MPI, every rank makes the same calls and gets the same results.

    Parameters
    ----------
    target, output, **options
        As for `reconstruct`.

    Examples
    --------
    >>> import pygld
    >>> loop = pygld.Reconstruction("target.npz", "model", memory="auxiliary")  # doctest: +SKIP
    >>> for iteration in loop:  # doctest: +SKIP
    ...     print(iteration.summary())
    >>> model = loop.finish()  # doctest: +SKIP
    """

    def __init__(self, target: Target, output: StrPath, **options: Unpack[Options]) -> None:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"unknown option {', '.join(sorted(unknown))}")
        self._replicas = Replicas(options.get("comm"), options.get("ranks_per_replica", 1))
        with _one_thread():
            self._job = job = self._replicas.on_root(lambda: prepare(target, options))
        self._fit = job.fit
        self._sampler = Sampler(self._replicas, job.system, job.target, job.settings.seed)
        self._diverged = False
        self._folder = RunFolder(output)
        self._structure, self._done = self._replicas.on_root(self._resume)

    @property
    def iterations(self) -> tuple[Iteration[Any], ...]:
        """The iterations so far, with those of earlier calls on this folder."""
        return tuple(self._done)

    def __iter__(self) -> Iterator[Iteration[Any]]:
        return iter(self.step, None)

    def step(self) -> Iteration[Any] | None:
        """Update the memory, run it and save both. None once the method has nothing left to do."""
        with _one_thread():
            if self._diverged or self._replicas.on_root(lambda: self._fit.finished(self._done)):
                return None
        index = len(self._done)
        try:
            with _one_thread():
                iteration = self._run_next(f"{index:03d}", ITERATION, index)
        except Runaway:
            if not self._done:
                raise
            self._diverged = True
            return None
        self._done.append(iteration)
        self._replicas.notice(f"iteration {index}: {iteration.summary()}")
        return iteration

    def finish(self) -> Model[Any]:
        """Test the best memory so far in a fresh run, and write the model and its report."""
        replicas = self._replicas
        with _one_thread():
            final = self._fresh_run()
            replicas.notice(f"fresh run: {final.summary()}")
            structure = self._equilibrium()
            model = replicas.on_root(lambda: self._conclude(structure, final))
        if replicas.is_root:
            for message in model.warnings:
                warnings.warn(message, PygldWarning, stacklevel=2)
        outcome = "the model" if model.converged else "the best model found"
        replicas.notice(f"{outcome} is in {model.folder}: see report.html, and run in.gld")
        return model

    def _complete(self, callback: Callable[[Iteration[Any]], object] | None) -> Model[Any]:
        try:
            for iteration in self:
                if callback is not None:
                    self._replicas.each(partial(callback, iteration))
            return self.finish()
        finally:
            self._folder.release()

    def _resume(self) -> tuple[Structure | None, list[Iteration[Any]]]:
        job = self._job
        resumed = self._folder.claim(job.record)
        done: list[Iteration[Any]] = []
        while saved := self._folder.load_run(f"{len(done):03d}"):
            done.append(self._fit.judge(*saved))
        if resumed:
            self._replicas.notice(f"resuming {self._folder.path} after {len(done)} iteration(s)")
        self._replicas.notice(
            f"{self._fit.describe()} with {job.system.particles} particles, "
            f"shared by {self._replicas.count} replica(s)"
        )
        return self._folder.load_structure(job.system, job.forces), done

    def _equilibrium(self) -> Structure:
        """The potential, and configurations to start from. They are found once, and saved."""
        if self._structure is None:
            job, sampler = self._job, self._sampler
            if job.inverts:
                found = sampler.inverted_structure(newton=job.settings.method == "auxiliary")
            else:
                found = sampler.structure(job.forces)
            if job.settings.dt is not None and found.potential is not None:
                sampler.check_timestep(found, job.settings.dt)
            self._replicas.on_root(lambda: self._folder.save_structure(found))
            self._structure = found
        return self._structure

    def _fresh_run(self) -> Iteration[Any]:
        done = self._done
        # Named by the iterations before it, so that it is not mistaken for that of a longer fit.
        name = f"{len(done):03d}-fresh"
        if saved := self._replicas.on_root(lambda: self._folder.load_run(name)):
            return self._fit.judge(*saved)
        if not done:
            return self._run_next(name, FINAL, 0)
        index = self._replicas.on_root(lambda: self._fit.best(done).index)
        return self._run(name, self._fit.retest(done[index]), FINAL, index)

    def _run_next(self, name: str, use: int, index: int, runaways: int = 0) -> Iteration[Any]:
        structure = self._equilibrium()
        trial = self._replicas.on_root(lambda: self._fit.propose(self._done, structure, runaways))
        try:
            return self._run(name, trial, use, index)
        except Runaway:
            if runaways == _RETRIES:
                raise
        self._replicas.notice("the run blew up: trying a wider margin of safety")
        return self._run_next(name, use, index, runaways + 1)

    def _run(self, name: str, trial: Trial[Any], use: int, index: int) -> Iteration[Any]:
        self._replicas.on_root(self._folder.lock)
        run = self._sampler.run(trial, self._equilibrium(), use, index)
        if use != FINAL and isinstance(
            run.correlations, Correlations
        ):  # only the error bands need blocks
            run = replace(run, correlations=replace(run.correlations, blocks=None))

        def save() -> Iteration[Any]:
            iteration = self._fit.judge(index, trial, run)
            self._folder.save_run(name, iteration)
            return iteration

        return self._replicas.on_root(save)

    def _conclude(self, structure: Structure, final: Iteration[Any]) -> Model[Any]:
        job = self._job
        rng = stream(job.settings.seed, ERRORS)
        verdict = self._fit.conclude(self._done, final, structure, rng)
        messages = [*verdict.warnings, *job.warnings]
        if self._diverged:
            messages.append(
                f"iteration {len(self._done)} blew up even with a wide margin of safety, and "
                "the fit stopped there: fit into a new folder with more --steps, a smaller --dt, "
                "or for imrv a smaller --alpha"
            )
        model = Model(
            folder=self._folder.path,
            method=job.settings.method,
            converged=verdict.converged,
            kernel=final.kernel,
            kernel_error=verdict.error,
            potential=None if isinstance(structure.potential, ForceField) else structure.potential,
            target=job.target,
            iterations=self.iterations,
            final=final,
            rdf_iterations=structure.rdf,
            warnings=tuple(messages),
        )
        self._folder.lock()
        export(model, job, structure)
        self._folder.release()
        return model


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
    target : Correlations, Mixture, path, or tuple of two arrays
        The result of `correlate` or its file, or a plain VACF as a text file or as (t, C).
    output : path
        A new or empty folder, or that of the same fit.
    callback : callable, optional
        Called on every rank with each new `Iteration`, once that is saved.
    **options
        ``memory``
            "table", or "auxiliary", which is the default for several species or a force field.
        ``parts``
            "both" (default), "parallel", or "self" for no pair memory.
        ``dt``
            The model's step: a multiple of the target's spacing or, for an auxiliary model, a
            whole fraction of it.
        ``potential``
            A potential, its table file or a model's folder, to use in place of inverting g(r).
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
    return Reconstruction(target, output, **options)._complete(callback)
