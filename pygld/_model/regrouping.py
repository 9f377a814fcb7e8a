"""A data file with another number of its molecules, in another box."""

import re
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._errors import InputError
from .configuration import Configuration, widths
from .forces import DataFile
from .molecules import bond_graph, members_of, tree_parents, whole_fractions
from .numbers import Indices

_TERMS = ("Bonds", "Angles", "Dihedrals", "Impropers")
_WITH_MOLECULE_ID = ("bond", "angle", "molecular", "full")
_COUNT = re.compile(r"\s*\d+\s+(atoms|bonds|angles|dihedrals|impropers)\b")
_BOX = re.compile(r"[-+.\deE\s]+([xyz]lo\s+[xyz]hi|xy\s+xz\s+yz)\b")


def regrouped(data: DataFile, particles: int, volume: float, rng: np.random.Generator) -> DataFile:
    """About `particles` atoms, as whole molecules in the same proportions.

    They are drawn from as many copies of the box as hold them and cover `volume` per particle. So
    nothing overlaps, and the caller only has to compress. `in_box` then writes the box.
    """
    start, terms = data.configuration, _terms(data)
    molecule = connected_components(bond_graph(data.bonds[:, 1:], len(data.atoms)))[1]
    members = members_of(molecule)
    kinds: dict[tuple[int, ...], list[int]] = {}
    for index, inside in enumerate(members):
        kinds.setdefault(tuple(start.atom_types[inside].tolist()), []).append(index)
    wanted = [round(len(each) * particles / len(data.atoms)) for each in kinds.values()]
    if not all(wanted):
        raise InputError(f"{particles} particles lack one of the kinds of molecule (--particles)")

    needed = max(count / len(each) for count, each in zip(wanted, kinds.values(), strict=True))
    needed = max(needed, particles * volume / abs(np.linalg.det(start.cell)))
    copies = np.ones(len(start.cell), dtype=int)
    while copies.prod() < needed * (1 - 1e-9):
        copies[np.argmin(copies * widths(start.cell))] += 1
    shifts = np.indices(copies.tolist()).reshape(copies.size, -1).T @ start.cell
    chosen = np.zeros((len(shifts), len(members)), dtype=bool)
    for count, each in zip(wanted, kinds.values(), strict=True):
        drawn = rng.choice(len(shifts) * len(each), count, replace=False)
        chosen[drawn // len(each), np.array(each)[drawn % len(each)]] = True

    copy, atom = np.nonzero(chosen[:, molecule])
    new = np.full((len(shifts), molecule.size), -1)
    new[copy, atom] = np.arange(atom.size)
    numbers = np.cumsum(chosen).reshape(chosen.shape)[copy, molecule[atom]]
    columns = [text.split()[1:] for text in data.atoms]
    has_id = data.atom_style in _WITH_MOLECULE_ID
    atoms = tuple(
        " ".join([str(index), *[str(number)] * has_id, *columns[old][has_id:]])
        for index, (number, old) in enumerate(zip(numbers.tolist(), atom.tolist(), strict=True), 1)
    )
    counts, sections = [f"{len(atoms)} atoms"], []
    for name, (types, ends) in terms.items():
        kept = np.nonzero(new[:, ends[:, 0]] >= 0)
        rows = zip(types[kept[1]], (new[:, ends][kept] + 1).tolist(), strict=True)
        lines = [" ".join(map(str, [n, kind, *ids])) for n, (kind, ids) in enumerate(rows, 1)]
        counts.append(f"{len(lines)} {name.lower()}")
        sections += [name, "", *lines, ""]
    kept = np.nonzero(new[:, data.bonds[:, 1]] >= 0)
    title, *rest = (line for line in data.head.split("\n") if not _COUNT.match(line))
    spread = Configuration(
        _whole(data)[atom] + shifts[copy], copies[:, None] * start.cell, start.atom_types[atom]
    )
    return replace(
        data,
        head="\n".join([title, "", *counts, *rest]),
        atoms=atoms,
        bonded="\n".join(sections),
        bonds=np.c_[data.bonds[kept[1], 0], new[:, data.bonds[:, 1:]][kept]],
        configuration=spread,
    )


def in_box(data: DataFile, bounds: list[str], configuration: Configuration) -> DataFile:
    """With these lines for the box in its head, and this configuration."""
    title, *rest = (line for line in data.head.split("\n") if not _BOX.match(line))
    return replace(data, head="\n".join([title, "", *bounds, *rest]), configuration=configuration)


def _terms(data: DataFile) -> dict[str, tuple[np.ndarray, Indices]]:
    """By section, the types as they are written, and the atoms [term, atom] counted from 0."""
    ids, found = [int(text.split()[0]) for text in data.atoms], dict[str, list[list[str]]]()
    for words in filter(None, map(str.split, data.bonded.splitlines())):
        if (name := words[0].partition("#")[0]) in _TERMS:
            rows = found[name] = []
            size = min(_TERMS.index(name) + 2, 4)
        else:
            rows.append([words[1], *(word.partition("#")[0] for word in words[2 : 2 + size])])
    tables = {name: np.array(rows) for name, rows in found.items()}
    return {n: (t[:, 0], np.searchsorted(ids, t[:, 1:].astype(int))) for n, t in tables.items()}


def _whole(data: DataFile) -> np.ndarray:
    """Positions with no bond cut by the box, whatever the file's image flags were."""
    cell, (i, j) = data.configuration.cell, data.bonds[:, 1:].T
    fractions = data.configuration.positions @ np.linalg.inv(cell)
    fractions = whole_fractions(fractions, tree_parents(data.bonds[:, 1:], len(fractions)))
    if np.rint(fractions[i] - fractions[j]).any():
        raise InputError(
            f"{data.name} has a molecule that is bonded to its own periodic image, as in a "
            "network: make a larger system with LAMMPS's command replicate"
        )
    return np.asarray(fractions @ cell)
