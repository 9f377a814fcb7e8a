"""The files with which LAMMPS runs a model from its folder, besides the memory itself."""

from functools import partial
from pathlib import Path

from .._io.files import write_text
from .._lammps.input_script import AnyTrial, input_files, model_script
from .._model.mixture import Measured
from .._model.runs import Structure
from .._model.system import System
from .._simulation.engine import warm_up
from .._simulation.sampler import EXPORT, stream


def write_model_files(
    folder: Path, system: System, structure: Structure, trial: AnyTrial, target: Measured, seed: int
) -> None:
    """Write pair.table or the force field's files, system.data and in.gld.

    A file that exists is left alone, since the user may have edited it.
    """
    forces, start = structure.potential, structure.configurations[0]
    files = input_files(system, forces, start, system.velocities(start, stream(seed, EXPORT)))
    script = model_script(system, forces, start, trial, warm_up(trial, target))
    files["in.gld"] = partial(write_text, text=script)
    for name, write in files.items():
        if not (folder / name).exists():
            write(folder / name)
