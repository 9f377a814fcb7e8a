"""The force field of bonded beads whose tables pygld has inverted, as LAMMPS's files."""

import numpy as np

from .._io.pair_table import TABLE_STYLE, keywords, potential_text
from .._io.text import as_comment
from .._model.forces import DataFile, ForceField
from .._model.molecules import TERMS, Molecules
from .._model.numbers import Array
from .._model.potential import Potential
from .._observables.base import Measurement
from .._potential.bonded import bonded_tables
from .script import TABLE, data_head
from .system import System

FORCES, BONDED_TABLE = "forces.in", "bonded.table"
_INTERPOLATION = {2: "linear 4000", 3: "linear 2000", 4: "spline 720"}


def inverted_force_field(
    target: Measurement, system: System, potential: Potential, energies: Array
) -> ForceField:
    """From the pair `potential`, and the bonded `energies` [type, bin] in units of kT."""
    molecules = system.molecules
    assert molecules is not None
    commands = [
        "# The forces that pygld has fitted to the MD's structure",
        f"pair_style {TABLE_STYLE}",
    ]
    commands += [
        f"pair_coeff {i} {j} {TABLE} {name}" for (i, j), name in keywords(potential).items()
    ]
    lines = [f"# UNITS: {system.units} columns: index, length or degrees, energy, force"]
    for term_type, rows in enumerate(bonded_tables(target, energies)):
        order, number = molecules.orders[term_type], _numbers(molecules)[term_type]
        term, keyword = TERMS[order], f"{TERMS[order].upper()}_{number}"
        commands += [f"{term}_style table {_INTERPOLATION[order]}"] * bool(number == 1)
        commands.append(f"{term}_coeff {number} {BONDED_TABLE} {keyword}")
        lines += ["", as_comment(molecules.label(term_type)), keyword, f"N {len(rows)}", ""]
        lines += [" ".join([str(i), *map(repr, row)]) for i, row in enumerate(rows.tolist(), 1)]
    commands += [
        "# Pairs that a bond, an angle or a dihedral joins have no pair potential.",
        "special_bonds lj/coul 0 0 0 angle yes dihedral yes",
    ]
    texts = {FORCES: "\n".join([*commands, ""]), BONDED_TABLE: "\n".join([*lines, ""])}
    return ForceField(
        units=system.units,
        data=_data_file(system, molecules),
        script=FORCES,
        files={
            name: text.encode()
            for name, text in {**texts, TABLE: potential_text(potential)}.items()
        },
        masses=dict(enumerate(system.masses, 1)),
        cutoff=potential.cutoff,
        potential=potential,
        bonded_energies=energies,
    )


def _numbers(molecules: Molecules) -> np.ndarray:
    """LAMMPS counts the types of bonds, of angles and of dihedrals from 1 each."""
    return (
        np.arange(molecules.orders.size) - np.searchsorted(molecules.orders, molecules.orders) + 1
    )


def _data_file(system: System, molecules: Molecules) -> DataFile:
    counts, sections = [], []
    for order in np.unique(molecules.orders):
        terms, name = molecules.of_order(order), TERMS[order]
        counts += [f"{len(terms)} {name}s", f"{np.sum(molecules.orders == order)} {name} types"]
        rows = np.c_[np.arange(len(terms)) + 1, _numbers(molecules)[terms[:, 0]], terms[:, 1:] + 1]
        sections += [
            f"{name.capitalize()}s",
            "",
            *(" ".join(map(str, row)) for row in rows.tolist()),
            "",
        ]
    atoms = np.c_[np.arange(molecules.species.size), molecules.molecule, molecules.species] + 1
    return DataFile(
        name="the model's system",
        atom_style="molecular",
        head=data_head(system, counts),
        atoms=tuple(" ".join(map(str, row)) for row in atoms.tolist()),
        bonded="\n".join(sections),
        bonds=system.bonds,
        labels=dict(enumerate(system.species, 1)),
        configuration=system.md_configuration(),
    )
