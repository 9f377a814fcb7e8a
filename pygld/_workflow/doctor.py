"""Find out whether MPI, LAMMPS and the plugin fit together, by running ten steps of each model."""

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._lammps.instance import (
    describe_lammps,
    describe_mpi,
    error_text,
    is_lammps_error,
    is_serial,
    open_alone,
    run_in,
    scratch_folder,
)
from .._plugin import plugin_path
from .._simulation.runs import Memory
from .kinds import KINDS

_PATIENCE = 60  # seconds for a program that needs one


@dataclass(frozen=True)
class Finding:
    """What is in use for `subject`, or else, if it is not `fine`, the fault and its cure."""

    subject: str
    text: str
    fine: bool = True


def examine() -> Iterator[Finding]:
    """The findings one by one, so that those before a crash in a library are seen."""
    environment = dict(os.environ)  # the shell's, before `import lammps` adds its paths
    yield Finding("Python", f"{platform.python_version()}, {sys.executable}")
    parts = {"MPI": describe_mpi, "LAMMPS": describe_lammps, "plugin": _describe_plugin}
    for subject, describe in parts.items():
        yield (finding := _attempt(subject, describe))
        if not finding.fine:
            return
    with scratch_folder() as folder:
        for kind in reversed([kind for kind in KINDS if kind.momentum == "free"]):
            kind.example().write(folder / kind.file)
            yield _attempt(f"{kind.name} model", partial(_run_here, folder, kind))
        log = "".join(path.read_text(errors="replace") for path in folder.glob("log.*"))
        if found := re.search(r"\b(avx512|avx2|portable)\b", log):
            yield Finding("vector instructions", found[1])
        yield _attempt("lmp", partial(_run_program, folder, environment, 1))
        if not is_serial():
            yield _attempt("mpiexec", partial(_run_program, folder, environment, 2))


def _attempt(subject: str, describe: Callable[[], str]) -> Finding:
    try:
        return Finding(subject, describe())
    except InputError as error:
        return Finding(subject, str(error), fine=False)


def _describe_plugin() -> str:
    open_alone().close()
    return str(plugin_path())


def _script(kind: type[Memory[Any]]) -> list[str]:
    """125 particles that start at rest, so that all their motion comes from the bath."""
    return [
        *("lattice sc 0.6", "region box block 0 5 0 5 0 5", "create_box 1 box"),
        *("create_atoms 1 box", "mass 1 1", "timestep 0.01"),
        f"fix gld all gld 1 1 1 {kind.name} {kind.file}",
        "run 10",
    ]


def _run_here(folder: Path, kind: type[Memory[Any]]) -> str:
    with open_alone() as lmp:
        try:
            run_in(folder, lmp, [f"log log.{kind.name}", *_script(kind)])
        except Exception as error:
            if not is_lammps_error(error):
                raise
            raise InputError(
                f"{error_text(error)}\nIf this names no cure, the plugin is from another release "
                "of pygld: build it again"
            ) from None
        temperature = lmp.get_thermo("temp")
    if not 0 < temperature < 1.5:
        raise InputError(f"ten steps gave the temperature {temperature:g}: build the plugin again")
    return "ten steps ran"


def _run_program(folder: Path, environment: dict[str, str], ranks: int) -> str:
    """Run the `lmp` that in.gld would get, on one rank or under `mpiexec`."""
    # If the environment is not activated, the user's commands will come from it once it is.
    path = None if shutil.which("lmp") else str(Path(sys.executable).parent)
    lmp, mpiexec = (shutil.which(name, path=path) for name in ("lmp", "mpiexec"))
    if lmp is None or (ranks > 1 and mpiexec is None):
        return "not found, so not tried"
    launch = [str(mpiexec), "-n", str(ranks), lmp] if ranks > 1 else [lmp]
    (folder / "in.test").write_text("\n".join([*_script(KINDS[0]), ""]))
    try:
        result = subprocess.run(
            [*launch, "-in", "in.test", "-log", "none"],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE,
        )
        output, status = result.stdout + result.stderr, result.returncode
    except (subprocess.TimeoutExpired, OSError) as error:
        output, status = str(error), 1
    if status == 0 and f"on {ranks} procs for 10 steps" in output:
        return f"{launch[0]} ran ten steps" + (f" on {ranks} ranks" if ranks > 1 else "")
    said = [line for line in output.splitlines() if re.search("ERROR|pygld:", line)]
    reason = (said or output.strip().splitlines()[-1:] or ["no output"])[0]
    if ranks == 1:
        raise InputError(
            f"{lmp} cannot run fix gld ({reason}): put this environment's lmp first on PATH, or "
            "build the plugin for that LAMMPS and set LAMMPS_PLUGIN_PATH to its folder"
        )
    fault = "starts copies that do not know of each other" if status == 0 else f"failed ({reason})"
    raise InputError(f"{mpiexec} {fault}: put the mpiexec of {lmp}'s own MPI first on PATH")
