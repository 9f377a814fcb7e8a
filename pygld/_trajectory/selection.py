"""Pick atoms by a text in the selection language of MDAnalysis."""

import re
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from .._errors import InputError
from .frames import Atoms, Flags, Frames
from .reader import mdanalysis


def selected(atoms: Atoms, text: str, first: Frames | None) -> Flags:
    """The atoms that `text` picks in the `first` frame, which is None if it has no positions."""
    import MDAnalysis

    numbered = _with_type_numbers(text, atoms)
    with mdanalysis("the atoms"):
        group = _own_group(atoms)
        if first is not None:
            _place(group, first)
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
    known = {*np.unique(atoms.types).tolist(), *atoms.labels.values()}
    words, in_types = re.findall(r"[()]|[^\s()]+", text), False
    for k, word in enumerate(words):
        if is_keyword(word):
            in_types = word == "type"
        elif in_types:
            if word.isalnum() and all(name.isdecimal() != word.isdecimal() for name in known):
                raise InputError(
                    f"cannot select {text!r}: the types are {', '.join(sorted(known))}, not "
                    f"{word}; a data file as --topology links type labels to numbers"
                )
            numbers = [number for number, name in atoms.labels.items() if fnmatchcase(name, word)]
            words[k] = " ".join([word, *numbers])
    return " ".join(words)


def _own_group(atoms: Atoms) -> Any:
    """The atoms in a Universe of their own, so that the user's stays at its frame."""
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


def _place(group: Any, frames: Frames) -> None:
    """Give a group the positions and the box of the first of some frames."""
    from MDAnalysis.lib.mdamath import triclinic_box

    axes = slice(frames.positions.shape[2])
    positions, box = np.zeros((len(group.universe.atoms), 3)), np.eye(3) * frames.boxes.max()
    positions[group.ix, axes], box[axes, axes] = frames.positions[0], frames.boxes[0]
    group.universe.load_new(positions[None], order="fac", dimensions=triclinic_box(*box))
