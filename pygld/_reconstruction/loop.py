"""The reconstruction, step by step."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from .._correlation.data import Correlations
from .._errors import InputError, PygldWarning
from .._files import StrPath
from .._kernel import Kernel
from .bands import standard_errors
from .doubts import doubts, noisy_runs
from .engine import Run, Runaway
from .export import export, figures
from .features import Features, rms_difference
from .fit import Fit
from .folder import Folder
from .model import Iteration, Model
from .sampler import ERRORS, FINAL, ITERATION, Sampler, Structure, stream
from .schedule import Schedule
from .settings import PARTS, Options, Settings
from .system import System, default_steps
from .target import Target, load_target
from .team import Team

_IMRV_SHARE = 0.5  # of the default steps: its small updates average over several runs
# The matrices are small, and one thread gives the same bits on any number of cores.
_one_thread = partial(threadpool_limits, limits=1, user_api="blas")


class Reconstruction:
    """The loop of `reconstruct`, one GLD run at a time. It takes the same arguments.

    Creating it checks the input and claims the folder, or takes up the `iterations` saved there.
    Iterating over it calls `step` until the method is done, and `finish` writes the model. Under
    MPI, every rank makes the same calls and gets the same results.
    """

    def __init__(self, target: Target, output: StrPath, **options: Unpack[Options]) -> None:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"unknown option {', '.join(sorted(unknown))}")
        self._team = team = Team(options.get("comm"), options.get("ranks_per_replica", 1))
        self._report = options.get("report", True)
        self._source = os.fspath(target) if isinstance(target, str | os.PathLike) else ""
        with _one_thread():
            self._target, self._settings, self._fit = team.on_root(
                lambda: _prepare(target, options)
            )
        settings, data = self._settings, self._target
        self._inverts = settings.potential is None and bool(data.rdf.any())
        cutoff = 0.0 if settings.potential is None else settings.potential.r[-1]
        self._system = System.like(data, cutoff, data.density, settings.particles)
        self._steps = settings.steps or default_steps(data, self._system)
        self._sampler = Sampler(team, self._system, data, settings.seed)
        # For free particles the inverse is exact, and an iteration could only add noise.
        free = not (self._fit.parts or self._inverts or settings.potential)
        direct = settings.method == "volterra" or (free and settings.start is None)
        self._schedule = Schedule(self._fit, settings, options.get("max_iterations"), direct)

        self._diverged = False
        self._folder = Folder(output)
        self._structure, self._done = team.on_root(self._take_up)

    @property
    def iterations(self) -> tuple[Iteration, ...]:
        """The iterations so far, with those of earlier calls on this folder."""
        return tuple(self._done)

    def __iter__(self) -> Iterator[Iteration]:
        return iter(self.step, None)

    def step(self) -> Iteration | None:
        """Update the kernel, run it and save both. None once the method has nothing left to do."""
        if self._diverged or self._schedule.finished(self._done):
            return None
        index, steps = len(self._done), self._steps
        if self._schedule.imrv and self._settings.steps is None:
            steps = round(_IMRV_SHARE * steps)
        try:
            with _one_thread():
                iteration = self._try_next(f"{index:03d}", steps, ITERATION, index)
        except Runaway:
            if not self._done:
                raise
            self._diverged = True
            return None
        self._done.append(iteration)
        self._team.notice(f"iteration {index}: {_summary(iteration)}")
        return iteration

    def finish(self) -> Model:
        """Test the best kernel so far in a fresh run, and write the model and its report."""
        team, done = self._team, self._done
        # Named by the iterations before it, so that it is not mistaken for that of a longer fit.
        name = f"{len(done):03d}-fresh"
        with _one_thread():
            chosen = self._schedule.best(done) if done else None
            index = chosen.index if chosen else 0
            if saved := team.on_root(lambda: self._folder.load_run(name)):
                final = self._judge(index, *saved)
            elif chosen:
                final = self._run(name, chosen.kernel, self._steps, FINAL, index)
            else:
                final = self._try_next(name, self._steps, FINAL, index)
            team.notice(f"fresh run: {_summary(final)}")
            structure = self._equilibrium()
            model = team.on_root(lambda: self._conclude(structure, chosen, final))
        if team.is_root:
            for message in model.warnings:
                warnings.warn(message, PygldWarning, stacklevel=2)
        outcome = "the model" if model.converged else "the best model found"
        team.notice(f"{outcome} is in {model.folder}: see report.html, and run in.gld")
        return model

    def _take_up(self) -> tuple[Structure | None, list[Iteration]]:
        resumed = self._folder.claim(self._settings.record(self._target))
        done: list[Iteration] = []
        while saved := self._folder.load_run(f"{len(done):03d}"):
            done.append(self._judge(len(done), *saved))
        if resumed:
            self._team.notice(f"resuming {self._folder.path} after {len(done)} iteration(s)")
        self._team.notice(
            f"{self._settings.method}: {self._fit.lags} lags of {self._target.dt:g} and "
            f"{self._fit.nodes.size} distances; GLD runs of {self._steps} steps with "
            f"{self._system.particles} particles, shared by {self._team.replicas} replica(s)"
        )
        return self._folder.load_structure(self._target.units), done

    def _equilibrium(self) -> Structure:
        if self._structure is None:
            sampler, given = self._sampler, self._settings.potential
            found = sampler.inverted_structure() if self._inverts else sampler.structure(given)
            self._team.on_root(lambda: self._folder.save_structure(found))
            self._structure = found
        return self._structure

    def _try_next(
        self, name: str, steps: int, use: int, index: int, runaways: int = 0
    ) -> Iteration:
        samples = self._equilibrium().configurations
        kernel = self._team.on_root(
            lambda: self._schedule.next_kernel(self._done, samples, runaways)
        )
        try:
            return self._run(name, kernel, steps, use, index)
        except Runaway:
            if runaways == 2:
                raise
        self._team.notice("the run blew up: trying a wider margin of positivity")
        return self._try_next(name, steps, use, index, runaways + 1)

    def _run(self, name: str, kernel: Kernel, steps: int, use: int, index: int) -> Iteration:
        self._team.on_root(self._folder.lock)
        run = self._sampler.run(kernel, self._equilibrium(), steps, use, index)
        if use != FINAL:  # only the error bands need blocks
            run = replace(run, correlations=replace(run.correlations, blocks=None))

        def save() -> Iteration:
            iteration = self._judge(index, kernel, run)
            self._folder.save_run(name, kernel, run, figures(iteration))
            return iteration

        return self._team.on_root(save)

    def _judge(self, index: int, kernel: Kernel, run: Run) -> Iteration:
        target, seen = self._target, run.correlations
        difference = self._fit.measured - Features.of(seen, self._fit.parts)
        residual, odds = difference.misfit(self._fit.model.noise, self._settings.tolerance)
        return Iteration(
            index=index,
            kernel=kernel,
            correlations=seen,
            steps=run.steps,
            residual=residual,
            within_errors=odds <= 1,
            vacf_rms=float(np.sqrt(np.mean((seen.vacf - target.vacf) ** 2)) / target.vacf[0]),
            cross_rms=rms_difference(target, seen, "cross"),
            auto_rms=rms_difference(target, seen, "auto"),
            temperature_ratio=seen.kT / target.kT,
            lowest_eigenvalue=run.lowest_eigenvalue,
            indefinite_steps=run.indefinite_steps,
            diffusion=run.diffusion,
        )

    def _conclude(self, structure: Structure, chosen: Iteration | None, final: Iteration) -> Model:
        settings, fit = self._settings, self._fit
        rng = stream(settings.seed, ERRORS)
        error = standard_errors(fit, final.kernel, final.correlations, final.index > 0, rng)
        # Two runs of a good kernel differ by chance, so the fresh one may be a little worse.
        met = final.within_errors or bool(
            chosen and chosen.within_errors and final.residual < 1.25 * chosen.residual
        )
        converged = not final.indefinite_steps and (met or settings.method == "volterra")
        found = doubts(self._target, structure, final, error)
        if final.index:
            last = Features.of(self._done[final.index - 1].correlations, fit.parts)
            found += filter(None, [noisy_runs(fit.measured, last, settings.tolerance)])
        miss = f"the fresh run misses the target by {final.residual:.2f} error bars"
        if not converged:
            cure = "allow more iterations or a wider tolerance, or " if self._done else ""
            found.insert(
                0,
                f"the fit did NOT converge: {miss if not met else 'its kernel is not positive'}. "
                f"The best model is kept; {cure}see the report for where it fails",
            )
        elif not met:
            found.insert(0, f"{miss}: the dilute limit does not hold; use the method newton")
        if self._diverged:
            found.append(
                f"iteration {len(self._done)} blew up even with a wide margin of positivity, and "
                "the fit stopped there: use longer runs, or for imrv a smaller alpha"
            )
        if not fit.parts and self._target.r.size and settings.parts != "self":
            found.append("no bin of the target has usable data, so the model has no pair memory")
        model = Model(
            folder=self._folder.path,
            method=settings.method,
            converged=converged,
            kernel=final.kernel,
            kernel_error=error,
            potential=structure.potential,
            target=self._target,
            iterations=self.iterations,
            final=final,
            rdf_iterations=structure.rdf,
            warnings=tuple(found),
        )
        self._folder.lock()
        export(
            model, self._system, structure, settings.seed, self._source if self._report else None
        )
        self._folder.release()
        return model


def reconstruct(
    target: Target,
    output: StrPath,
    *,
    callback: Callable[[Iteration], object] | None = None,
    **options: Unpack[Options],
) -> Model:
    """Fit a model to `target`, and write it to the folder `output`. The same call resumes it.

    `target` is `Correlations` or their file, or a VACF with `mass` (and `units`, default lj): a
    file of two columns, or a tuple (t, C). `callback` is called on every rank with each new
    iteration, once that is saved. A fit that does not converge warns, and returns its best model
    with `converged` false. The options, in the target's units:

    method             "newton" (default), "imrv" (the paper's), or "volterra" (the dilute limit)
    seed               of all random numbers (default 1)
    dt                 the model's step, a multiple of the target's spacing
    parts              "both" (default), "parallel", or "self" for no pair memory
    self_kernel        hold Ks at that of this kernel, kernel file or model folder
    potential          use this potential, table file or model folder, and do not invert g(r)
    start              iterate from this kernel, kernel file or model folder
    particles, steps   of each GLD run (default: from the target's range and error bars)
    tolerance          joins the error bars in quadrature, as a share of C(0) (default 0.002)
    max_iterations     default 8, or two sweeps of imrv; a later call may raise it
    alpha, t_cor       imrv's relaxation rate (default up to 0.3/dt) and filter width (default dt)
    report             False leaves out report.html; a later call can add it
    ranks_per_replica  MPI ranks that share one system (default 1: each runs its own)
    comm               an mpi4py communicator (default: all ranks)
    """
    loop = Reconstruction(target, output, **options)
    try:
        for iteration in loop:
            if callback is not None:
                loop._team.each(partial(callback, iteration))
        return loop.finish()
    finally:
        loop._folder.release()


def _prepare(source: Target, options: Options) -> tuple[Correlations, Settings, Fit]:
    target = load_target(source, options.get("mass"), options.get("units"), options.get("dt"))
    settings = Settings.of(options, target)
    parts = PARTS.index(settings.parts)
    if not np.isfinite(Features.of(target, parts).pair_error).any():
        parts = 0
    if settings.self_kernel is not None and not parts:
        raise InputError("with self_kernel fixed and no pair correlations, there is nothing to fit")
    return target, settings, Fit(target, parts, settings.self_kernel)


def _summary(iteration: Iteration) -> str:
    text = f"residual {iteration.residual:.2f} error bars, VACF {iteration.vacf_rms:.4f}"
    if iteration.cross_rms:
        text += f", cross {iteration.cross_rms:.4f}, auto {iteration.auto_rms:.4f}"
    text += f" of C(0); temperature {iteration.temperature_ratio - 1:+.1%}"
    if iteration.kernel.r is not None:
        text += f"; lowest eigenvalue {iteration.lowest_eigenvalue:.2f}"
    return text
