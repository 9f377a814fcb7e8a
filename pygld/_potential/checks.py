"""Whether a potential is sound, and whether it gives the target's structure."""

import numpy as np

from .._errors import InputError
from .._model.forces import ForceField, Structure
from .._model.numbers import Pair
from .._model.potential import PairPotential, Potential, by_types
from .._observables.base import Measurement
from .._observables.rdf import RDF
from .boltzmann import ACCEPTED
from .rdf import EMPTY, RdfTarget

_GIVEN = 2.0  # error bars by which a given potential may miss g(r); its run is short and noisy
_SAME_SCALE = 1.3  # a coarse table's force may differ by this factor from its slope


def check_potential(potential: Potential, name: str = "the potential") -> None:
    """Refuse a potential whose force has the sign of +dU/dr. `name` says where it came from."""
    for (i, j), table in by_types(potential).items():
        if _force_over_slope(table) < 0:
            which = "" if table is potential else f" between the types {i} and {j}"
            raise InputError(
                f"the force of {name}{which} has the wrong sign: it must be -dU/dr, which is "
                "positive where the energy falls with distance"
            )


def structure_warnings(
    target: Measurement, structure: Structure, run: Measurement, *, met: bool = False
) -> list[str]:
    """What is doubtful about the conservative forces in `structure`, which `run` has used.

    `met` says that the run has met g(r), which outweighs a residual of the inversion.
    """
    forces, found = structure.potential, []
    if forces is None:
        return []
    if structure.residuals.size:
        return _inversion_warnings(target, 0.0 if met else float(structure.residuals.min()))
    for table in [] if isinstance(forces, ForceField) else by_types(forces).values():
        if not 1 / _SAME_SCALE < (ratio := _force_over_slope(table)) < _SAME_SCALE:
            found.append(
                f"the force of the given potential is {ratio:.3g} times -dU/dr, and LAMMPS moves "
                "the particles by the force alone: check the units of both columns"
            )
            break
    if misses := {pair: miss for pair, miss in rdf_misfits(target, run).items() if miss > _GIVEN}:
        kind = "force field" if isinstance(forces, ForceField) else "potential"
        found.append(
            f"the given {kind} misses g(r){_of(target, [*misses])} by {max(misses.values()):.1f} "
            f"error bars: check that its lengths and energies are in {target.units} "
            "units, and that it is meant for this temperature and density"
        )
    return found


def rdf_misfits(target: Measurement, run: Measurement) -> dict[Pair, float]:
    """The rms difference of two g(r) in their error bars, for each pair of species with data."""
    if target[RDF].r.size < 2 or run[RDF].r.size != target[RDF].r.size:
        return {}
    wanted, reached = RdfTarget(target), RdfTarget(run)
    misfits = {}
    for pair, md, gld in zip(wanted.indices, wanted.pairs, reached.pairs, strict=True):
        if md.known and gld.g.any():
            squares = (gld.g - md.g) ** 2 / (md.variance(gld.g) + gld.deviation**2)
            misfits[pair] = float(np.sqrt(squares[np.maximum(md.g, gld.g) > EMPTY].mean()))
    return misfits


def _inversion_warnings(target: Measurement, residual: float) -> list[str]:
    wanted, found = RdfTarget(target), []
    if residual > ACCEPTED:
        found.append(
            f"the pair potential misses g(r) by {residual:.1f} error bars: check that the MD run "
            "is in equilibrium, or bring your own potential"
        )
    if unknown := [
        n for n, pair in zip(wanted.indices, wanted.pairs, strict=True) if not pair.known
    ]:
        found.append(
            f"the MD has too few pairs for a g(r){_of(target, unknown)}, so the potential there "
            "is a guess: a soft repulsion"
        )
    return found


def _of(target: Measurement, pairs: list[Pair]) -> str:
    if len(target) == 1:
        return ""
    more = f" and {len(pairs) - 6} more" if len(pairs) > 6 else ""
    return " of " + ", ".join("-".join(target.names(*pair)) for pair in pairs[:6]) + more


def _force_over_slope(table: PairPotential) -> float:
    """The median ratio of the force to -dU/dr. It is 1 if the energy column is constant."""
    slope = -np.diff(table.energy) / np.diff(table.r)
    force = (table.force[1:] + table.force[:-1]) / 2
    if not slope.any():
        return 1.0
    steep = np.abs(slope) >= np.median(np.abs(slope[slope != 0]))  # rounding swamps a flat tail
    return float(np.median(force[steep] / slope[steep]))
