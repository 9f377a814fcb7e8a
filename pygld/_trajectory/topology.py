"""Topologies: the types, masses and molecules of a trajectory's atoms, and selections by them."""

import os
import re
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.numbers import Array
from .data_file import is_data_file, read_data_file
from .dump import is_dump
from .frames import PER_DALTON, Atoms, Frames, Mask, fragments
from .mdanalysis import mdanalysis_errors


def read_topology(path: Path) -> Atoms:
    """A LAMMPS data file, or any topology that MDAnalysis reads. Nothing is guessed."""
    if is_data_file(path):
        return read_data_file(path)
    import MDAnalysis

    if is_dump(path):
        raise InputError(
            f"{path} is empty or a dump; a topology is a LAMMPS data file, a .tpr, .psf, ..."
        )
    with mdanalysis_errors(str(path)):
        universe = MDAnalysis.Universe(str(path), to_guess=())
    return _from_universe(universe, getattr(universe.atoms, "masses", None))


def topology_of_group(group: Any) -> Atoms:
    """The atoms of the user's Universe, with those of `group` selected."""
    universe = group.universe
    name = universe.filename
    path = Path(name) if isinstance(name, str | os.PathLike) and Path(name).is_file() else None
    masses = getattr(universe.atoms, "masses", None)
    if path and is_dump(path):
        # For a dump without these columns, MDAnalysis makes up masses of 1 and one molecule.
        if masses is not None and (masses == 1).all():
            masses = None
        atoms = Atoms(ids=universe.atoms.ids, masses=masses, group=universe.atoms)
    elif path and is_data_file(path):
        atoms = replace(read_data_file(path), group=universe.atoms)
        if masses is not None and (masses > 0).all() and not _masses_are_guessed(universe, None):
            atoms = replace(atoms, masses=masses)
    else:
        if masses is not None and path and _masses_are_guessed(universe, path):
            masses = None
        atoms = _from_universe(universe, masses)
    return replace(atoms, selected=np.isin(universe.atoms.ix, group.ix))


def _masses_are_guessed(universe: Any, path: Path | None) -> bool:
    """Whether the masses equal MDAnalysis's guess, and the file `path`, if given, has none."""
    import MDAnalysis
    from MDAnalysis.guesser import DefaultGuesser

    try:
        with mdanalysis_errors(""):
            guess = DefaultGuesser(universe).guess_masses()
    except InputError:
        return False
    if not np.array_equal(guess, universe.atoms.masses, equal_nan=True):
        return False
    with mdanalysis_errors(str(path)):
        return not (path and hasattr(MDAnalysis.Universe(str(path), to_guess=()).atoms, "masses"))


def _from_universe(universe: Any, masses: Array | None) -> Atoms:
    """Molecules are those that the topology numbers, else bonded fragments, else residues."""
    group = universe.atoms
    bonds = group.bonds.indices + 1 if len(getattr(group, "bonds", ())) else None
    if hasattr(group, "molnums"):
        molecules = group.molnums + 1
    elif bonds is not None:
        molecules = group.fragindices + 1
        if hasattr(group, "record_types") and len(universe.residues) > 1:
            # A PDB file lists no bonds of standard residues, such as water.
            rows = np.arange(len(group))
            first = np.unique(group.resindices, return_index=True)[1][group.resindices]
            unlisted = np.c_[rows, first][~np.isin(rows, bonds - 1)]
            molecules = fragments(len(group), np.r_[bonds - 1, unlisted])
    else:
        molecules = group.resindices + 1 if len(universe.residues) > 1 else None
    types = getattr(group, "types", getattr(group, "names", None))  # a .gro file has only names
    return Atoms(
        ids=group.ix + 1,
        types=None if types is None else types.astype(str),
        molecules=molecules,
        masses=masses,
        mass_units="metal",
        bonds=bonds,
        group=group,
    )


def merge_topology(atoms: Atoms, topology: Atoms, units: str, *, by_id: bool) -> Atoms:
    """Join what a trajectory and its topology say, with the masses in `units`.

    A dump is matched `by_id`: it may hold a part of the atoms, and its columns take precedence.
    Other formats hold all atoms of the topology, in its order, and the topology takes precedence.
    """
    rows = np.arange(len(atoms.ids))
    if by_id:
        rows = np.searchsorted(topology.ids, atoms.ids).clip(max=len(topology.ids) - 1)
        if (unknown := topology.ids[rows] != atoms.ids).any():
            raise InputError(f"the atom id {atoms.ids[unknown][0]} is not in the topology")
    elif len(topology.ids) != len(atoms.ids):
        raise InputError(f"it has {len(atoms.ids)} atoms, but the topology {len(topology.ids)}")
    added = {
        name: getattr(topology, name)[rows]
        for name in ("types", "molecules", "masses", "group", "selected")
        if getattr(topology, name) is not None and not (by_id and getattr(atoms, name) is not None)
    }
    if "masses" in added and topology.mass_units in PER_DALTON and units in PER_DALTON:
        added["masses"] = added["masses"] * (PER_DALTON[units] / PER_DALTON[topology.mass_units])
    if topology.labels and atoms.types is not None and "types" not in added:
        numbers = {label: number for number, label in topology.labels.items()}
        added["types"] = np.array([numbers.get(name, name) for name in atoms.types.tolist()])
    bonds = topology.bonds
    if bonds is None and atoms.bonds is not None:
        bonds = topology.ids[np.searchsorted(atoms.ids, atoms.bonds)]
    labels = topology.labels if "types" in added and not by_id else topology.labels | atoms.labels
    return replace(atoms, ids=topology.ids[rows], bonds=bonds, labels=labels, **added)


def select_atoms(atoms: Atoms, text: str, first: Frames | None) -> Mask:
    """The atoms that an MDAnalysis selection picks in the `first` frame (None if no positions)."""
    import MDAnalysis

    numbered = _with_type_numbers(text, atoms)
    with mdanalysis_errors("the atoms"):
        group = _scratch_group(atoms)
        if first is not None:
            _load_first_frame(group, first)
        try:
            return np.isin(group.ix, group.select_atoms(numbered).ix)
        except (MDAnalysis.SelectionError, AttributeError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot select {text!r}: {error}. A dump knows id, and type, resid (its mol) and "
                "mass where it has these columns; names need --topology"
            ) from None


def _with_type_numbers(text: str, atoms: Atoms) -> str:
    """Turn `type C` into `type C 1`. Refuse a label where types have none, and the reverse."""
    from MDAnalysis.core.selection import is_keyword

    if atoms.types is None:
        return text
    type_names = {*np.unique(atoms.types).tolist(), *atoms.labels.values()}
    words, after_type_keyword = re.findall(r"[()]|[^\s()]+", text), False
    for k, word in enumerate(words):
        if is_keyword(word):
            after_type_keyword = word == "type"
        elif after_type_keyword:
            if word.isalnum() and all(name.isdecimal() != word.isdecimal() for name in type_names):
                raise InputError(
                    f"cannot select {text!r}: the types are {', '.join(sorted(type_names))}, not "
                    f"{word}; a data file as --topology links type labels to numbers"
                )
            numbers = [number for number, name in atoms.labels.items() if fnmatchcase(name, word)]
            words[k] = " ".join([word, *numbers])
    return " ".join(words)


def _scratch_group(atoms: Atoms) -> Any:
    """The atoms in a new Universe, so that loading a frame does not change the user's."""
    import MDAnalysis

    if atoms.group is not None:
        universe = MDAnalysis.Universe(atoms.group.universe._topology.copy(), to_guess=())
        group = universe.atoms[atoms.group.ix]
        if atoms.types is not None:
            if not hasattr(group, "types"):
                universe.add_TopologyAttr("types")
            group.types = atoms.types.astype(object)
        return group
    molecules = np.zeros_like(atoms.ids) if atoms.molecules is None else atoms.molecules
    resids, residue_of = np.unique(molecules, return_inverse=True)
    universe = MDAnalysis.Universe.empty(
        len(atoms.ids), len(resids), atom_resindex=residue_of, residue_segindex=0 * resids
    )
    attributes = {
        "ids": atoms.ids,
        "types": None if atoms.types is None else atoms.types.astype(object),
        "masses": atoms.masses,
        "resids": None if atoms.molecules is None else resids,
    }
    for name, values in attributes.items():
        if values is not None:
            universe.add_TopologyAttr(name, values)
    return universe.atoms


def _load_first_frame(group: Any, frames: Frames) -> None:
    """Give a group the positions and the box of the first of some frames."""
    from MDAnalysis.lib.mdamath import triclinic_box

    axes = slice(frames.positions.shape[2])
    positions, box = np.zeros((len(group.universe.atoms), 3)), np.eye(3) * frames.boxes.max()
    positions[group.ix, axes], box[axes, axes] = frames.positions[0], frames.boxes[0]
    group.universe.load_new(positions[None], order="fac", dimensions=triclinic_box(*box))
