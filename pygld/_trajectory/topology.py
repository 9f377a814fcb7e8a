"""What a topology file or a Universe adds to the atoms of a trajectory, and selections."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.arrays import Array
from .data_file import is_data_file, read_data_file
from .dump_records import is_dump
from .frames import Atoms, Frames, Integers
from .physical_units import PER_DALTON
from .reader import mdanalysis


def read_topology(path: Path, units: str) -> Atoms:
    """A LAMMPS data file, or any topology that MDAnalysis reads. Nothing is guessed."""
    if is_data_file(path):
        return read_data_file(path)
    import MDAnalysis

    if is_dump(path):
        raise InputError(
            f"{path} is empty or a dump; a topology is a LAMMPS data file, a .tpr, .psf, ..."
        )
    with mdanalysis(str(path)):
        universe = MDAnalysis.Universe(str(path), to_guess=())
    return _from_universe(universe, getattr(universe.atoms, "masses", None), units)


def from_group(group: Any, units: str) -> Atoms:
    """The atoms of the user's Universe, with those of `group` chosen."""
    universe = group.universe
    name = universe.filename
    path = Path(name) if isinstance(name, str | os.PathLike) and Path(name).is_file() else None
    masses = getattr(universe.atoms, "masses", None)
    if path and is_dump(path):
        # For a dump without these columns, MDAnalysis makes up masses of 1 and one molecule.
        own = masses is not None and (masses != 1).any()
        atoms = Atoms(ids=universe.atoms.ids, masses=masses if own else None, group=universe.atoms)
    elif path and is_data_file(path):
        atoms = replace(read_data_file(path), group=universe.atoms)
        if masses is not None and (masses > 0).all() and not _guessed(universe, None):
            atoms = replace(atoms, masses=masses)
    else:
        if masses is not None and path and _guessed(universe, path):
            masses = None
        atoms = _from_universe(universe, masses, units)
    return replace(atoms, chosen=np.isin(universe.atoms.ix, group.ix))


def _guessed(universe: Any, path: Path | None) -> bool:
    """A Universe does not record it: its masses are the guess, and its file has none."""
    import MDAnalysis
    from MDAnalysis.guesser import DefaultGuesser

    try:
        with mdanalysis(""):
            guess = DefaultGuesser(universe).guess_masses()
    except InputError:
        return False
    if not np.array_equal(guess, universe.atoms.masses, equal_nan=True):
        return False
    with mdanalysis(str(path)):
        return not (path and hasattr(MDAnalysis.Universe(str(path), to_guess=()).atoms, "masses"))


def _from_universe(universe: Any, masses: Array | None, units: str) -> Atoms:
    group = universe.atoms
    bonds = group.bonds.indices + 1 if len(getattr(group, "bonds", ())) else None
    if hasattr(group, "molnums"):
        molecules = group.molnums + 1
    elif bonds is not None:
        molecules = group.fragindices + 1
    else:
        molecules = group.resindices + 1 if len(universe.residues) > 1 else None
    return Atoms(
        ids=group.ix + 1,
        types=group.types.astype(str) if hasattr(group, "types") else None,
        molecules=molecules,
        masses=None if masses is None else masses * PER_DALTON.get(units, 1.0),
        bonds=bonds,
        group=group,
    )


def complete(atoms: Atoms, topology: Atoms, *, by_id: bool) -> Atoms:
    """Fill in what a trajectory does not say. A dump may hold a part of the topology's atoms."""
    rows = np.arange(len(atoms.ids))
    if by_id:
        rows = np.searchsorted(topology.ids, atoms.ids).clip(max=len(topology.ids) - 1)
        if (unknown := topology.ids[rows] != atoms.ids).any():
            raise InputError(f"the atom id {atoms.ids[unknown][0]} is not in the topology")
    elif len(topology.ids) != len(atoms.ids):
        raise InputError(f"it has {len(atoms.ids)} atoms, but the topology {len(topology.ids)}")
    known = {
        name: getattr(topology, name)[rows]
        for name in ("types", "molecules", "masses", "group", "chosen")
        if getattr(atoms, name) is None and getattr(topology, name) is not None
    }
    return replace(
        atoms, ids=topology.ids[rows], bonds=topology.bonds, labels=topology.labels, **known
    )


def selected(atoms: Atoms, text: str, first: Frames) -> NDArray[np.bool_]:
    """The atoms that a selection in the language of MDAnalysis picks in the first frame."""
    import MDAnalysis
    from MDAnalysis.lib.mdamath import triclinic_box

    dimension = first.positions.shape[2]
    with mdanalysis("the atoms"):
        if atoms.group is None:
            group = _bare_universe(atoms).atoms
        else:
            # A copy of the topology, so that the user's Universe stays at its frame.
            group = MDAnalysis.Universe(atoms.group.universe._topology.copy(), to_guess=()).atoms
            group = group[atoms.group.ix]
        positions, box = np.zeros((len(group.universe.atoms), 3)), np.eye(3) * first.boxes.max()
        positions[group.ix, :dimension], box[:dimension, :dimension] = (
            first.positions[0],
            first.boxes[0],
        )
        group.universe.load_new(positions[None], order="fac", dimensions=triclinic_box(*box))
        try:
            return np.isin(group.ix, group.select_atoms(text).ix)
        except (MDAnalysis.SelectionError, AttributeError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot select {text!r}: {error}. A dump knows id, and type, resid (its mol) and "
                "mass where it has these columns; names need --topology"
            ) from None


def _bare_universe(atoms: Atoms) -> Any:
    import MDAnalysis

    molecules: Integers = np.zeros_like(atoms.ids) if atoms.molecules is None else atoms.molecules
    resids, residue_of = np.unique(molecules, return_inverse=True)
    universe = MDAnalysis.Universe.empty(
        len(atoms.ids), len(resids), atom_resindex=residue_of, residue_segindex=0 * resids
    )
    attributes = {"ids": atoms.ids, "types": atoms.types, "masses": atoms.masses}
    for name, values in {
        **attributes,
        "resids": None if atoms.molecules is None else resids,
    }.items():
        if values is not None:
            universe.add_TopologyAttr(name, values.astype(object) if name == "types" else values)
    return universe
