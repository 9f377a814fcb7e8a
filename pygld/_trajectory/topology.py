"""What a topology file or a Universe adds to the atoms of a trajectory."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .data_file import is_data_file, read_data_file
from .dump_records import is_dump
from .frames import Atoms
from .physical_units import PER_DALTON
from .reader import mdanalysis


def read_topology(path: Path) -> Atoms:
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
    return _from_universe(universe, getattr(universe.atoms, "masses", None))


def from_group(group: Any) -> Atoms:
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
        atoms = _from_universe(universe, masses)
    return replace(atoms, chosen=np.isin(universe.atoms.ix, group.ix))


def _guessed(universe: Any, path: Path | None) -> bool:
    """Whether MDAnalysis has guessed the masses: they equal its guess, and the file has none."""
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


def _from_universe(universe: Any, masses: Array | None) -> Atoms:
    group = universe.atoms
    bonds = group.bonds.indices + 1 if len(getattr(group, "bonds", ())) else None
    if hasattr(group, "molnums"):
        molecules = group.molnums + 1
    elif bonds is not None:
        molecules = group.fragindices + 1
    else:
        molecules = group.resindices + 1 if len(universe.residues) > 1 else None
    types = getattr(group, "types", getattr(group, "names", None))  # a .gro file has only names
    return Atoms(
        ids=group.ix + 1,
        types=None if types is None else types.astype(str),
        molecules=molecules,
        masses=masses,
        mass_unit="metal",
        bonds=bonds,
        group=group,
    )


def complete(atoms: Atoms, topology: Atoms, units: str, *, by_id: bool) -> Atoms:
    """Join what a trajectory and its topology say, with the masses in `units`.

    A dump is matched `by_id`: it may hold a part of the atoms, and its columns come first. In
    other formats the atoms are those of the topology, in its order, and the topology comes first.
    """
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
        if getattr(topology, name) is not None and not (by_id and getattr(atoms, name) is not None)
    }
    if "masses" in known and topology.mass_unit in PER_DALTON and units in PER_DALTON:
        known["masses"] = known["masses"] * (PER_DALTON[units] / PER_DALTON[topology.mass_unit])
    if topology.labels and atoms.types is not None and "types" not in known:
        numbers = {label: number for number, label in topology.labels.items()}
        known["types"] = np.array([numbers.get(name, name) for name in atoms.types.tolist()])
    bonds = topology.bonds
    if bonds is None and atoms.bonds is not None:
        bonds = topology.ids[np.searchsorted(atoms.ids, atoms.bonds)]
    labels = topology.labels if "types" in known and not by_id else topology.labels | atoms.labels
    return replace(atoms, ids=topology.ids[rows], bonds=bonds, labels=labels, **known)
