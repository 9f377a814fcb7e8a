"""Curves of the distance, as papers and programs give them: g(r), and a potential U(r)."""

import logging
import re
import warnings
from typing import Any

import numpy as np

from .._errors import PygldWarning
from .._model.numbers import Array
from .._model.potential import PairPotential
from .._model.units import METRES, unit_system
from .number_table import NumberTable, read_table
from .vacf_file import plain_unit_names, read_header

log = logging.getLogger("pygld")

_LENGTH = re.compile(r"(?:[(\[]|[/_]\s*|\sin )(m|cm|um|nm|a|bohr)\b[)\]]?$")
_ENERGY = re.compile(r"(?<![a-z])(kj|kcal|ev|hartree|k_?b?\s?t)(?![a-z])")
_JOULES = {"kj": 1.66053907e-21, "kcal": 6.94769546e-21, "ev": 1.60217663e-19}  # of one particle
_JOULES |= {"hartree": 4.35974472e-18}
_NO_RDF = re.compile(r"err|std|sigma|coord|cn\b|n\(r\)|int")
_SMALLEST_PARTICLE = 1e-10  # metres
_OFF_ONE = 0.1  # how far from 1 a g(r) may end


def read_rdf(source: Any, units: str) -> tuple[Array, Array]:
    """r in the model's units, and g, from a file or from arrays."""
    table = read_table(source, "g(r)", blocks=True)
    r, names = _distances(table, units)
    others = [k for k in range(1, len(names)) if not _NO_RDF.search(names[k])]
    # Of an error bar or a coordination number, neither levels off at 1.
    tails = {k: table.values[-max(r.size // 10, 1) :, k].mean() for k in others}
    found = [k for k in others if abs(tails[k] - 1) < _OFF_ONE and not _rises(table, k, r)]
    if not found:
        table.fail(
            r.size - 1,
            f"g(r) must level off at 1, but ends at {table.values[-1, 1]:.3g}: give it "
            "normalised, and out to where it is flat",
        )
    if len(found) > 1:
        table.fail(
            0,
            f"the columns {', '.join(str(k + 1) for k in found)} could each be a g(r), and one "
            "VACF describes one species: keep the two columns 'r g(r)'",
        )
    g = table.values[:, found[0]]
    if (bad := ~(g > -1e-3)).any():
        table.fail(int(bad.argmax()), f"g(r) = {g[bad][0]:g} must be a number of 0 or more")
    if r.size < 10:
        table.fail(0, f"{r.size} rows are too few for a potential: give 10 or more")
    _require_particle_size(table, r[np.argmax(g > 0.9)], g[0] < 0.5, units)
    return r, g.clip(0)


def read_potential_columns(source: Any, units: str, kT: float) -> PairPotential:
    """From the columns r and U, and perhaps F = -dU/dr. The core goes on with a constant force."""
    table = read_table(source, "pair potential")
    (r, names), system = _distances(table, units), unit_system(units)
    named = _ENERGY.search(plain_unit_names(names[1]))
    unit, scale = named[1] if named else "kj" * table.is_votca, 1.0
    if unit and unit not in _JOULES:
        scale = kT
    elif unit and system.time:
        scale = _JOULES[unit] / system.joules
    energy = scale * table.values[:, 1]
    force = -np.gradient(energy, r, edge_order=2 if r.size > 2 else 1)
    if table.values.shape[1] > 2 and not table.is_votca:
        given = table.values[:, 2] * scale * table.values[-1, 0] / r[-1]
        if (
            table.values.shape[1] > 3
            or not np.median(np.abs(given - force)) <= 0.2 * np.abs(force).mean()
        ):
            table.fail(
                0,
                "expected the columns 'r U', or 'r U F' with F = -dU/dr, or else a keyword line "
                "and 'N COUNT', as for pair_style table",
            )
        force = given
    _require_particle_size(table, r[-1] / 2, True, units)
    r, energy, force = (each[r > 0] for each in (r, energy, force))
    core = r[0] * np.linspace(1e-3, 1, 20, endpoint=False)
    return PairPotential(
        units=units,
        r=np.r_[core, r],
        energy=np.r_[energy[0] + force[0] * (r[0] - core), energy],
        force=np.r_[np.full(core.size, force[0]), force],
    )


def _distances(table: NumberTable, units: str) -> tuple[Array, list[str]]:
    """The first column in the model's units, and the names of all columns."""
    r, system = table.values[:, 0], unit_system(units)
    if r[0] < 0 or (np.diff(r) <= 0).any():
        row = int(np.argmax(np.r_[r[0] < 0, np.diff(r) <= 0]))
        table.fail(row, "the first column must be distances of 0 or more that rise")
    if table.stray and re.match(r"[-+.]?\d", table.header[-1]):
        warnings.warn(
            f"{table.source}: the rows start at r = {r[0]:g}{table.stray}: mend it, or make it a "
            "comment",
            PygldWarning,
            stacklevel=2,
        )
    names = read_header(table.header, table.values.shape[1]).names
    named = _LENGTH.search(plain_unit_names(names[0]))
    unit = named[1] if named else "nm" * (table.is_votca or table.source.lower().endswith(".xvg"))
    if unit and system.time:
        unit = "A" if unit == "a" else unit
        log.info(f"{table.source}: distances are read in {unit}")
        r = r * METRES[unit] / METRES[system.length]
    return r, names


def _rises(table: NumberTable, column: int, r: Array) -> bool:
    """Like a coordination number, which grows with the volume to the end."""
    half, last = np.interp([0.8 * r[-1], r[-1]], r, table.values[:, column])
    return bool(last > 1.4 * half and (np.diff(table.values[:, column]) >= 0).all())


def _require_particle_size(table: NumberTable, size: float, has_core: bool, units: str) -> None:
    system = unit_system(units)
    if system.time and has_core and size * METRES[system.length] < _SMALLEST_PARTICLE:
        table.fail(
            0,
            f"the particles would be {system.text(size, length=1)} wide, which is less than an "
            "atom: name the unit in a comment above the table, such as '# r (nm) ...'",
        )
