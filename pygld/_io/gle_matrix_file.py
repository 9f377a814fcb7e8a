"""The drift matrix that LAMMPS's own `fix gle` reads."""

import numpy as np

from .._model.auxiliary import AuxiliaryModel
from .files import StrPath, write_text


def write_gle_matrix(model: AuxiliaryModel, atom_type: int, mass: float, path: StrPath) -> None:
    """Write the self memory of one atom type. LAMMPS checks the units in the first line."""
    matrix = model.extended_drift(mass, atom_type)
    # fix gle takes an unpivoted Cholesky factor, which fails if rounding left A + A^T indefinite.
    values, vectors = np.linalg.eigh(model.drift + model.drift.T)
    if values[0] < -1e-14 * values[-1]:
        matrix[1:, 1:] -= (vectors * values.clip(max=0)) @ vectors.T / 2
    lines = [
        f"# UNITS: {model.units} drift matrix of fix gle, for type {atom_type} of mass {mass:g}",
        f"# fix ID GROUP gle {model.modes} Tstart Tstop SEED FILE",
        *(" ".join(f"{value + 0.0!r}" for value in row) for row in matrix.tolist()),
    ]
    write_text(path, "\n".join([*lines, ""]))
