"""The loop of a fit: update, run, judge and save. It knows a memory model only as a `MemoryFit`."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from .._correlation.pooling import without_blocks
from .._correlation.views import view_of
from .._errors import InputError, PygldWarning
from .._fit.results import Iteration, Model
from .._fit.verdict import longer_run_decides
from .._io.files import StrPath
from .._model.forces import Structure
from .._observables import OBSERVABLES
from .._parallel import Replicas
from .._progress import in_notebook, progress_bar
from .._simulation.runs import Run, Trial
from .._simulation.sampler import ERRORS, FINAL, ITERATION, Sampler, stream
from .._simulation.simulation import Runaway
from .export import export
from .folder import RunFolder
from .job import Job

_RETRIES = 2  # of a run that blows up
# The matrices are small, and one thread gives the same bits on any number of cores.
_one_thread = partial(threadpool_limits, limits=1, user_api="blas")


class Loop:
    """Runs a `job` in the folder `output`. Every rank of `replicas` makes the same calls."""

    def __init__(self, replicas: Replicas, prepare: Callable[[], Job], output: StrPath) -> None:
        with _one_thread():
            self._job = replicas.on_root(prepare)
        self._replicas, self._fit, problem = replicas, self._job.fit, self._job.fit.problem
        self._sampler = Sampler(replicas, problem.system, problem.target, problem.settings.seed)
        self._diverged = self._closed = False
        self._folder = RunFolder(output)
        self._structure, self.done = replicas.on_root(self._resume)

    @property
    def remaining(self) -> int:
        """The most runs that may come before the fresh one."""
        with _one_thread():
            if self._diverged or self._replicas.on_root(lambda: self._fit.finished(self.done)):
                return 0
        return self._fit.most_runs - len(self.done)

    def __iter__(self) -> Iterator[Iteration[Any]]:
        """Where the log shows each run, a bar would only be in its way."""
        is_watched = in_notebook() or sys.stderr.isatty()
        is_quiet = not logging.getLogger("pygld").isEnabledFor(logging.INFO)
        show, done = is_watched and is_quiet and self._replicas.is_root, len(self.done)
        with progress_bar("fitting", "runs", max(self._fit.most_runs, done), show, done) as bar:
            for iteration in iter(self.step, None):
                bar.update()
                yield iteration
            bar.total = bar.n  # it may need fewer

    def close(self) -> None:
        self._closed = True
        self._folder.release()

    def _require_folder(self) -> None:
        if self._closed:
            raise InputError("this reconstruction is closed: make a new one, which resumes it")
        self._replicas.on_root(self._folder.require_own)

    def step(self) -> Iteration[Any] | None:
        self._require_folder()
        if not self.remaining:
            return None
        index = len(self.done)
        try:
            with _one_thread():
                iteration = self._run_next(f"{index:03d}", ITERATION, index)
        except Runaway:
            if not self.done:
                raise
            self._diverged = True
            return None
        self.done.append(iteration)
        self._replicas.notice(f"iteration {index}: {iteration.summary()}")
        return iteration

    def finish(self) -> Model[Any]:
        replicas = self._replicas
        self._require_folder()
        with _one_thread():
            final = self._fresh_run()
            replicas.notice(f"fresh run: {final.summary()}")
            structure = self._equilibrium()
            model = replicas.on_root(lambda: self._conclude(structure, final))
        if replicas.is_root:
            for message in model.warnings:
                warnings.warn(message, PygldWarning, stacklevel=3)
        for caution in self._fit.problem.cautions:
            replicas.notice(caution)
        outcome = "the model" if model.converged else "the best model found"
        replicas.notice(f"{outcome} is in {model.folder}: see report.html, and run in.gld")
        return model

    def complete(self, callback: Callable[[Iteration[Any]], object] | None) -> Model[Any]:
        try:
            for iteration in self:
                if callback is not None:
                    self._replicas.each(partial(callback, iteration))
            return self.finish()
        finally:
            self.close()

    def _resume(self) -> tuple[Structure | None, list[Iteration[Any]]]:
        problem = self._fit.problem
        resumed = self._folder.claim(self._job.record)
        done: list[Iteration[Any]] = []
        while saved := self._folder.load_run(f"{len(done):03d}", self._fit.memory):
            done.append(self._fit.judge(*saved))
        if resumed:
            self._replicas.notice(f"resuming {self._folder.path} after {len(done)} iteration(s)")
        self._replicas.notice(
            f"{self._fit.describe()} with {problem.system.particles} particles, "
            f"shared by {self._replicas.count} replica(s); {self._fit.most_runs} runs at most"
        )
        return self._folder.load_structure(problem), done

    def _equilibrium(self) -> Structure:
        """The potential, and configurations to start from. They are found once, and saved."""
        if self._structure is None:
            problem, sampler = self._fit.problem, self._sampler
            if problem.inverts:
                found = sampler.inverted_structure(newton=self._fit.newton_inversion)
            else:
                found = sampler.structure(problem.forces)
            if self._fit.chosen_step is not None and found.potential is not None:
                sampler.check_timestep(found, self._fit.chosen_step)
            self._replicas.on_root(lambda: self._folder.save_structure(found))
            self._structure = found
        return self._structure

    def _fresh_run(self) -> Iteration[Any]:
        done = self.done
        # Named by the iterations before it, so that it is not mistaken for that of a longer fit.
        name = f"{len(done):03d}-fresh"
        if saved := self._replicas.on_root(lambda: self._folder.load_run(name, self._fit.memory)):
            return self._fit.judge(*saved)
        if not done:
            return self._run_next(name, FINAL, 0)
        index = self._replicas.on_root(lambda: self._fit.best(done).index)
        return self._run(name, self._fit.retest(done[index]), FINAL, index)

    def _run_next(self, name: str, use: int, index: int, runaways: int = 0) -> Iteration[Any]:
        structure = self._equilibrium()
        trial = self._replicas.on_root(lambda: self._fit.propose(self.done, structure, runaways))
        try:
            return self._run(name, trial, use, index)
        except Runaway:
            if runaways == _RETRIES:
                raise
        self._replicas.notice("the run blew up: trying a wider margin of safety")
        return self._run_next(name, use, index, runaways + 1)

    def _run(self, name: str, trial: Trial, use: int, index: int) -> Iteration[Any]:
        self._replicas.on_root(self._folder.lock)
        if use == FINAL:  # it measures also what the fit has no use for
            trial = replace(trial, observables=OBSERVABLES)
            run = self._sampler.run_until(
                trial, self._equilibrium(), use, index, partial(self._long_enough, trial)
            )
        else:
            run = self._sampler.run(trial, self._equilibrium(), use, index)
            # Only the error bands need blocks. A mixture's iterations offer them, and keep them.
            if not run.measured.is_mixture:
                run = replace(run, measured=without_blocks(run.measured))

        def save() -> Iteration[Any]:
            iteration = self._fit.judge(index, trial, run)
            self._folder.save_run(name, trial.memory, iteration)
            return iteration

        return self._replicas.on_root(save)

    def _long_enough(self, trial: Trial, run: Run) -> bool:
        """A fresh run goes on if its own noise is all that keeps the verdict from being met."""
        if self._fit.problem.settings.steps is not None:
            return True
        causes = longer_run_decides(self._fit.judge(0, trial, run).comparison)
        return not (causes and all(causes))

    def _conclude(self, structure: Structure, final: Iteration[Any]) -> Model[Any]:
        job, problem = self._job, self._fit.problem
        rng = stream(problem.settings.seed, ERRORS)
        outcome = self._fit.conclude(self.done, final, structure, rng)
        messages = [*outcome.warnings, *job.warnings]
        messages += [
            f"whatever the verdict advises, mend the MD first: {fault}" for fault in job.faults
        ]
        if self._diverged:
            messages.append(
                f"iteration {len(self.done)} blew up even with a wide margin of safety, and "
                "the fit stopped there: fit into a new folder with more --steps, a smaller --dt, "
                "or for imrv a smaller --alpha"
            )
        model = Model(
            folder=self._folder.path,
            method=self._fit.method,
            converged=outcome.converged,
            kernel=final.kernel,
            kernel_error=outcome.error,
            potential=structure.pair_potential,
            target=view_of(problem.target),
            iterations=tuple(self.done),
            final=final,
            rdf_iterations=structure.rdf,
            warnings=tuple(messages),
            _kernel_of=self._fit.memory_kernel,
        )
        self._folder.lock()
        model = export(model, job, structure)
        self._folder.release()
        return model
