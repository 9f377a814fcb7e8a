"""From the atoms of molecules to bonded beads.

A `BeadMapping` gives the beads of one molecule. What it leaves open follows from the atoms: the
bonds of the beads, their angles and dihedrals, and which beads are of one type.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, count, product
from string import ascii_uppercase
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._errors import InputError
from .._model.molecules import Molecules, bond_graph, local_bonds
from .._model.numbers import Array, Indices
from .frames import Atoms, Mask

_FEW_KINDS = 4  # more kinds of molecule, as in a polydisperse melt, share their types of bead
Term = tuple[str, tuple[int, ...]]  # the name of its type, and its beads


@dataclass(frozen=True, eq=False)
class Template:
    """The first molecule of a kind: the `rows` of its atoms, and its `bonds` counted along them."""

    atoms: Atoms
    rows: Indices
    bonds: Indices

    @property
    def name(self) -> str:
        """That of its molecule type or its one residue, if the topology has any."""
        group = None if self.atoms.group is None else self.atoms.group[self.rows]
        for attribute in ("moltypes", "resnames"):
            if len(names := set(getattr(group, attribute, ()))) == 1:
                return str(names.pop())
        return ""

    def __str__(self) -> str:
        name = f" {self.name}" * bool(self.name)
        return f"the molecule{name} of atom {self.atoms.ids[self.rows[0]]}"


@dataclass(frozen=True, eq=False)
class Bead:
    """Its `atoms` count along its molecule's. `type` is empty if the mapping leaves it open."""

    name: str
    atoms: Indices
    weights: Array
    type: str = ""


@dataclass(frozen=True, eq=False)
class BeadMolecule:
    """A kind of molecule as the mapping `source` has it. `terms` are empty if it lists none."""

    source: str
    name: str
    beads: list[Bead]
    terms: list[Term] = field(default_factory=list)


class BeadMapping(ABC):
    """With `by_mass`, the weights of its beads are factors on the atoms' masses."""

    by_mass = True
    keeps_atoms = False  # each atom is a bead, with the atom's type

    def molecule_numbers(self, atoms: Atoms, selected: Mask, bonds: Indices) -> Indices:
        """[atom], with -1 for the atoms that are left out. A selection picks whole molecules."""
        if atoms.molecules is None and not bonds.size:
            raise InputError("no molecules are known: dump the column mol, or give --topology")
        numbers = atoms.molecules
        if numbers is None or not numbers.any():
            numbers = 1 + connected_components(bond_graph(bonds, selected.size))[1]
        return np.where(np.isin(numbers, numbers[selected]), numbers - 1, -1)

    @abstractmethod
    def molecules(self, kinds: Sequence[Sequence[Template]]) -> list[BeadMolecule | None]:
        """For each kind, of which it gets all molecules. None leaves a kind out."""


class EqualBeads(BeadMapping):
    """A bead of every `size` consecutive selected atoms of a molecule."""

    def __init__(self, size: int, by_mass: bool = True) -> None:
        self._size, self.by_mass, self.keeps_atoms = size, by_mass, size == 1

    def molecule_numbers(self, atoms: Atoms, selected: Mask, bonds: Indices) -> Indices:
        if self.keeps_atoms:
            within = bonds[selected[bonds].all(axis=1)]
            numbers = connected_components(bond_graph(within, selected.size))[1]
        else:
            numbers = super().molecule_numbers(atoms, selected, bonds)
        return np.where(selected, numbers, -1)

    def molecules(self, kinds: Sequence[Sequence[Template]]) -> list[BeadMolecule | None]:
        return [self._molecule(first) for first, *_ in kinds]

    def _molecule(self, template: Template) -> BeadMolecule:
        source, atoms = f"--atoms-per-bead {self._size}", np.arange(template.rows.size)
        if atoms.size % self._size:
            raise InputError(
                f"{source} does not divide the {atoms.size} atom(s) of {template}: give another "
                "number, leave such molecules out with --select, or write a --mapping"
            )
        types = template.atoms.type_names if self.keeps_atoms else None
        beads = [
            Bead("", own, np.ones(own.size), "" if types is None else types[template.rows[own[0]]])
            for own in atoms.reshape(-1, self._size)
        ]
        return BeadMolecule(source, template.name, beads)


@dataclass(frozen=True, eq=False)
class BeadMap:
    """All beads of a system, molecule by molecule.

    The atom `rows[k]` has the weight `weights[k]` in the bead `bead_of[k]`, which rises with k.
    `molecules` is None if no beads are bonded, and it has yet to learn their species.
    """

    mapping: BeadMapping
    rows: Indices
    bead_of: Indices
    weights: Array
    types: tuple[str, ...]
    molecules: Molecules | None
    summary: str


def map_atoms(mapping: BeadMapping, atoms: Atoms, selected: Mask, dimension: int = 3) -> BeadMap:
    """The beads of the `selected` atoms. A mapping that does not fit them is refused."""
    bonds = np.empty((0, 2), np.intp)
    if atoms.bonds is not None:
        known, order = (
            atoms.bonds[np.isin(atoms.bonds, atoms.ids).all(axis=1)],
            np.argsort(atoms.ids),
        )
        bonds = order[np.searchsorted(atoms.ids[order], known)]
    kinds = _kinds(atoms, mapping.molecule_numbers(atoms, selected, bonds), bonds)
    found = list(zip(kinds, mapping.molecules(kinds), strict=True))
    mapped = [(kind, molecule) for kind, molecule in found if molecule]
    molecules = _completed([(kind[0], molecule) for kind, molecule in mapped], dimension)
    counts = Counter[str]()
    for (kind, _), molecule in zip(mapped, molecules, strict=True):
        counts[f"{molecule.name} as {len(molecule.beads)} bead(s)"] += len(kind)
    summary = "molecules: " + ", ".join(f"{number} of {text}" for text, number in counts.items())
    if left_out := sum(len(kind) for kind, molecule in found if not molecule):
        summary += f"; {left_out} others have no mapping, and are left out"
    summary += "; beads at the centre of mass (see --bead-weights)" * (
        mapping.by_mass and not mapping.keeps_atoms
    )
    instances = [(each.rows, k) for k, (kind, _) in enumerate(mapped) for each in kind]
    return _expanded(mapping, sorted(instances, key=lambda pair: pair[0][0]), molecules, summary)


def _kinds(atoms: Atoms, numbers: Indices, bonds: Indices) -> list[list[Template]]:
    """The molecules, grouped by their atoms' types, masses and names, and by their bonds."""
    if (numbers < 0).all():
        raise InputError("the selection holds no molecule: its atoms have mol 0")
    labels = [atoms.types, *(getattr(atoms.group, name, None) for name in ("names", "resnames"))]
    labels += [getattr(atoms.group, "moltypes", None), _mass_labels(atoms)]
    columns = [np.unique(each, return_inverse=True)[1] for each in labels if each is not None]
    traits, kinds = np.transpose([0 * numbers, *columns]), dict[Any, list[Template]]()
    for rows, pairs in local_bonds(np.unique(numbers, return_inverse=True)[1], bonds):
        if numbers[rows[0]] >= 0:
            key = traits[rows].tobytes(), pairs.tobytes()
            kinds.setdefault(key, []).append(Template(atoms, rows, pairs))
    return list(kinds.values())


def _mass_labels(atoms: Atoms) -> np.ndarray | None:
    return None if atoms.masses is None else np.char.mod("%.5g", atoms.masses)


def _completed(kinds: list[tuple[Template, BeadMolecule]], dimension: int) -> list[BeadMolecule]:
    """With a name of its own for each kind, a type for each bead, and all bonded terms.

    Beads are of one type if they have like atoms with like weights, and as many bonds.
    """
    letters = ("".join(word) for size in count(1) for word in product(ascii_uppercase, repeat=size))
    types, names, result = dict[Any, str](), dict[Any, str](), []
    for number, (template, molecule) in enumerate(kinds):
        bonds = _bonds(template, molecule)
        atoms, beads = template.atoms, list(molecule.beads)
        labels = [
            each[template.rows] for each in (atoms.types, _mass_labels(atoms)) if each is not None
        ]
        degrees = np.bincount(bonds.ravel(), minlength=len(beads))
        for k, bead in enumerate(beads):
            parts = sorted(zip(bead.weights, *(each[bead.atoms] for each in labels), strict=True))
            key = number * (len(kinds) <= _FEW_KINDS), degrees[k], *parts
            if not bead.type and key not in types:
                types[key] = _unused(bead.name or next(letters), types.values())
            beads[k] = replace(bead, type=bead.type or types[key])
        paths = _missing_angles(molecule.terms) if molecule.terms else _paths(bonds, dimension)
        words = ([beads[k].type for k in path] for path in paths)
        names_of_paths = ("-".join(min(each, each[::-1])) for each in words)
        terms = [*molecule.terms, *zip(names_of_paths, paths, strict=True)]
        shape = molecule.name, tuple(bead.type for bead in beads), tuple(terms)
        if shape not in names:
            names[shape] = _unused(molecule.name or f"M{len(names) + 1}", names.values())
        result.append(replace(molecule, name=names[shape], beads=beads, terms=terms))
    return result


def _unused(name: str, taken: Any) -> str:
    return next(new for n in count(1) if (new := name + f"_{n}" * (n > 1)) not in taken)


def _bonds(template: Template, molecule: BeadMolecule) -> Indices:
    """Those that the mapping lists, or else those of beads that share an atom or a bond."""
    beads = molecule.beads
    if molecule.terms:
        bonds = np.array([pair for _, pair in molecule.terms if len(pair) == 2]).reshape(-1, 2)
    else:
        holds = np.zeros((len(beads), template.rows.size))
        for k, bead in enumerate(beads):
            holds[k, bead.atoms] = 1
        touches = holds @ (holds.T + bond_graph(template.bonds, template.rows.size) @ holds.T)
        bonds = np.argwhere(np.triu(touches, 1))
    parts = connected_components(bond_graph(bonds, len(beads)))[1]
    if parts.any():
        cure = "list the bonds of the beads, or put the atoms between them into a bead"
        if template.atoms.bonds is None and not molecule.terms:
            cure = "give a --topology with the bonds of the atoms"
        first, other = (beads[k].name or k + 1 for k in (0, int(np.argmax(parts > 0))))
        raise InputError(
            f"{molecule.source}: no bonds join the beads {first} and {other} of {template}, so it "
            f"would fall apart: {cure}"
        )
    return bonds.astype(np.intp)


def _missing_angles(terms: list[Term]) -> list[tuple[int, ...]]:
    """Those of the listed dihedrals. They keep its beads from lying on a line."""
    needed = {part for _, beads in terms if len(beads) == 4 for part in (beads[:3], beads[1:])}
    listed = {each for _, beads in terms for each in (beads, beads[::-1])}
    return sorted({min(angle, angle[::-1]) for angle in needed - listed})


def _paths(bonds: Indices, dimension: int) -> list[tuple[int, ...]]:
    """The bonds, and the angles and dihedrals along them whose ends no ring brings closer."""
    partners: list[set[int]] = [set() for _ in range(bonds.max(initial=0) + 1)]
    for i, j in bonds.tolist():
        partners[i].add(j)
        partners[j].add(i)
    paths: list[tuple[int, ...]] = list(map(tuple, bonds.tolist()))
    for j, around in enumerate(partners):
        paths += [(i, j, k) for i, k in combinations(sorted(around), 2) if k not in partners[i]]
    for j, k in bonds.tolist() if dimension == 3 else ():
        for i, m in product(sorted(partners[j] - {k}), sorted(partners[k] - {j})):
            if i != m and m not in partners[i] and not partners[i] & partners[m]:
                paths.append((i, j, k, m))
    return paths


def _expanded(
    mapping: BeadMapping,
    instances: list[tuple[Indices, int]],
    kinds: list[BeadMolecule],
    summary: str,
) -> BeadMap:
    """From the rows of each molecule's atoms, and the number of its kind."""
    listed = dict.fromkeys((len(beads), name) for kind in kinds for name, beads in kind.terms)
    term_types, names = sorted(listed, key=lambda key: key[0]), [kind.name for kind in kinds]
    local = [
        np.array(
            [[term_types.index((len(b), name)), *b, *[-1] * (4 - len(b))] for name, b in kind.terms]
        ).reshape(-1, 5)
        for kind in kinds
    ]
    beads = [(rows, bead) for rows, k in instances for bead in kinds[k].beads]
    sizes, molecules = [len(kinds[k].beads) for _, k in instances], None
    if term_types:
        terms = [
            local[k] + first * (local[k] >= 0) * [0, 1, 1, 1, 1]
            for (_, k), first in zip(instances, np.cumsum([0, *sizes]), strict=False)
        ]
        kind_names = tuple(dict.fromkeys(names))
        molecules = Molecules(
            species=np.zeros(len(beads), dtype=np.intp),
            molecule=np.repeat(np.arange(len(sizes)), sizes),
            kind=np.array([kind_names.index(names[k]) for _, k in instances]),
            kind_names=kind_names,
            terms=np.vstack(terms),
            term_names=tuple(name for _, name in term_types),
        )
    return BeadMap(
        mapping=mapping,
        rows=np.concatenate([rows[bead.atoms] for rows, bead in beads]),
        bead_of=np.repeat(np.arange(len(beads)), [bead.atoms.size for _, bead in beads]),
        weights=np.concatenate([bead.weights for _, bead in beads]),
        types=tuple(bead.type for _, bead in beads),
        molecules=molecules,
        summary=summary,
    )
