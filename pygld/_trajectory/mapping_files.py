"""The two formats of a mapping: VOTCA's XML files, and a GROMACS index file."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NoReturn
from xml.etree import ElementTree
from xml.parsers.expat import ErrorString

import numpy as np

from .._errors import InputError
from .._io.files import StrPath
from .._io.text import parse_number, read_lines
from .._model.molecules import TERMS
from .mapping import Bead, BeadMapping, BeadMolecule, Template, Term


def read_mapping(paths: Sequence[StrPath], by_mass: bool | None) -> BeadMapping:
    """Either format, by its content. `by_mass` is None if the user has not chosen the weights."""
    texts = {str(path): "\n".join(read_lines(path, "mapping")) for path in paths}
    others = [name for name, text in texts.items() if not text.lstrip().startswith("<")]
    if others and len(texts) > 1:
        raise InputError(
            f"mapping {others[0]} is no XML file: give one index file, or an XML file for each "
            "kind of molecule"
        )
    if others:
        return IndexMapping(others[0], texts[others[0]], by_mass is not False)
    if by_mass is not None:
        raise InputError("an XML mapping has its own weights: leave --bead-weights out")
    return XmlMapping([_XmlFile(name, text) for name, text in texts.items()])


def _require_word(name: str, place: str) -> str:
    if not re.fullmatch(r"[^\s#]+", name):
        raise InputError(f"{place}: a name must be one word without #, not {name!r}")
    return name


class IndexMapping(BeadMapping):
    """Each group is a bead of one molecule, and so of all its kind.

    An atom that a group lists twice has twice the weight.
    """

    def __init__(self, name: str, text: str, by_mass: bool) -> None:
        self._source, self.by_mass = f"mapping {name}", by_mass
        self._groups: list[tuple[str, str, list[int]]] = []  # the name, its place, and the atoms
        for number, line in enumerate(text.split("\n"), 1):
            line, place = re.split("[;#]", line)[0].strip(), f"{self._source}, line {number}"
            if title := re.match(r"\[(.*?)\]", line):
                name, line = _require_word("_".join(title[1].split()), place), line[title.end() :]
                self._groups.append((name, place, []))
            for word in line.split():
                if not (self._groups and re.fullmatch("[0-9]{1,15}", word)):
                    raise InputError(
                        f"{place}: expected '[ BEAD ]' and then the numbers of its atoms, not "
                        f"{word[:40]!a}"
                    )
                self._groups[-1][2].append(int(word))
        if not self._groups:
            raise InputError(f"{self._source} is empty: give an XML file or an index file")
        for name, place, atoms in self._groups:
            if not atoms:
                raise InputError(f"{place}: the bead {name} has no atom: list some, or delete it")

    def molecules(self, kinds: Sequence[Sequence[Template]]) -> list[BeadMolecule | None]:
        name, place, (first, *_) = self._groups[0]
        holders = (
            (kind, each) for kind in kinds for each in kind if first in each.atoms.ids[each.rows]
        )
        if (holder := next(holders, None)) is None:
            raise InputError(
                f"{place}: the bead {name} has the atom {first}, which is in no selected molecule: "
                "number the atoms as the topology does, from 1"
            )
        (mapped, template), beads = holder, []
        ids = template.atoms.ids[template.rows].tolist()
        for name, place, numbers in self._groups:
            if outside := [number for number in numbers if number not in ids]:
                raise InputError(
                    f"{place}: the bead {name} has the atom {outside[0]}, which is not among the "
                    f"{len(ids)} of {template}: each group must be a bead of that one molecule, so "
                    "correct it, or delete groups such as System"
                )
            atoms, repeats = np.unique([ids.index(n) for n in numbers], return_counts=True)
            beads.append(Bead(name, atoms, repeats.astype(np.float64)))
        for name, place, numbers in self._groups if len(beads) > 1 else ():
            if len(set(numbers)) == len(ids):
                raise InputError(f"{place}: the group {name} is the whole molecule: delete it")
        molecule = BeadMolecule(self._source, template.name, beads)
        return [molecule if kind is mapped else None for kind in kinds]


class XmlMapping(BeadMapping):
    """A file maps the molecules whose name in the topology is its `ident`."""

    by_mass = False

    def __init__(self, files: list["_XmlFile"]) -> None:
        self._files = files

    def molecules(self, kinds: Sequence[Sequence[Template]]) -> list[BeadMolecule | None]:
        found: list[BeadMolecule | None] = [None] * len(kinds)
        for file in self._files:
            if not hasattr(group := kinds[0][0].atoms.group, "resnames") or not hasattr(
                group, "names"
            ):
                file.fail(
                    "it names atoms and residues, and the topology does not: give a --topology "
                    "such as a .tpr or .psf, or map with an index file or --atoms-per-bead"
                )
            if not (matches := [k for k, kind in enumerate(kinds) if file.is_for(kind[0])]):
                names = ", ".join(dict.fromkeys(kind[0].name or "?" for kind in kinds))
                file.fail(f"its ident is {file.ident}, but the molecules are {names}: correct it")
            for k in matches:
                if other := found[k]:
                    file.fail(f"{other.source} maps {kinds[k][0]} too: give one of the two")
                found[k] = file.molecule(kinds[k][0])
        return found


class _XmlFile:
    def __init__(self, name: str, text: str) -> None:
        self._source = f"mapping {name}"
        # The text is decoded, whatever its declaration says. Blank lines may stand before that.
        text = re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text)
        try:
            self._root = root = ElementTree.fromstring(text)
        except ElementTree.ParseError as error:
            raise InputError(
                f"{self._source}, line {error.position[0]}: this is no valid XML "
                f"({ErrorString(error.code)}): mend it, or copy the file again"
            ) from None
        if root.tag != "cg_molecule":
            self.fail(f"expected <cg_molecule>, not <{root.tag}>: give the file of the mapping")
        self.ident = self._text(root, "ident", "<cg_molecule>")
        self._beads = [self._bead(each) for each in root.iterfind("topology/cg_beads/cg_bead")]
        names = [name for name, *_ in self._beads]
        if not names:
            self.fail("it has no <cg_bead> within <topology> and <cg_beads>: add the beads")
        if twice := [name for name in names if names.count(name) > 1]:
            self.fail(f"two beads have the name {twice[0]}: rename one")
        self._terms = [
            term
            for each in root.iterfind("topology/cg_bonded/*")
            for term in self._listed(each, names)
        ]
        if len({min(beads, beads[::-1]) for _, beads in self._terms}) < len(self._terms):
            self.fail("<cg_bonded> lists a bond, an angle or a dihedral twice: keep one")

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self._source}: {message}")

    def is_for(self, template: Template) -> bool:
        """Without molecule types, a molecule is known by the residues that the file names."""
        if hasattr(template.atoms.group, "moltypes"):
            return template.name == self.ident
        named = {atom.rpartition(":")[0] for _, _, atoms, _ in self._beads for atom in atoms}
        return named <= {atom.rpartition(":")[0] for atom in _atom_names(template)}

    def molecule(self, template: Template) -> BeadMolecule:
        known, beads = _atom_names(template), []
        for name, bead_type, atoms, weights in self._beads:
            for atom in atoms:
                if known.count(atom) != 1:
                    near = ", ".join(get_close_matches(atom, known, 3, 0))
                    self.fail(
                        f"the bead {name} has the atom {atom}, and {template} has "
                        f"{known.count(atom)} of that name: write RESIDUE_NUMBER:RESIDUE:ATOM as "
                        f"the topology has it, such as {near}"
                    )
            rows, used = np.array([known.index(atom) for atom in atoms]), np.flatnonzero(weights)
            totals = np.bincount(rows[used], np.array(weights)[used]).astype(np.float64)
            beads.append(Bead(name, np.flatnonzero(totals), totals[totals > 0], bead_type))
        name = "_".join((self._root.findtext("name") or "").split()) or self.ident
        return BeadMolecule(self._source, name, beads, self._terms)

    def _text(self, element: ElementTree.Element, tag: str, owner: str) -> str:
        if not (text := (element.findtext(tag) or "").strip()):
            self.fail(f"{owner} has no <{tag}>: add it")
        return text

    def _bead(self, element: ElementTree.Element) -> tuple[str, str, list[str], list[float]]:
        name = self._text(element, "name", "a <cg_bead>")
        bead_type, chosen, atoms = (
            self._text(element, tag, f"the bead {name}") for tag in ("type", "mapping", "beads")
        )
        maps = [
            m for m in self._root.iterfind("maps/map") if self._text(m, "name", "a <map>") == chosen
        ]
        if len(maps) != 1:
            self.fail(f"the bead {name} needs one <map> named {chosen}, and there are {len(maps)}")
        words = self._text(maps[0], "weights", f"the map {chosen}").split()
        weights = [
            value for word in words if (value := parse_number(word)) is not None and value >= 0
        ]
        if len(weights) < len(words) or not any(weights):
            self.fail(
                f"the weights of the map {chosen} must be numbers of 0 or more, and not all 0"
            )
        if len(weights) != len(atoms.split()):
            self.fail(
                f"the bead {name} has {len(atoms.split())} atoms, but its map {chosen} has "
                f"{len(weights)} weights: give one for each atom"
            )
        return name, _require_word(bead_type, self._source), atoms.split(), weights

    def _listed(self, element: ElementTree.Element, names: list[str]) -> list[Term]:
        orders = {tag: order for order, tag in TERMS.items()}
        if element.tag not in orders:
            self.fail(f"<cg_bonded> may hold <bond>, <angle> and <dihedral>, not <{element.tag}>")
        name, order = self._text(element, "name", f"a <{element.tag}>"), orders[element.tag]
        owner, name = (
            f"the {element.tag} {name}",
            _require_word("_".join(name.split()), self._source),
        )
        words = self._text(element, "beads", owner).split()
        if unknown := [word for word in words if word not in names]:
            self.fail(f"{owner} has the bead {unknown[0]}, but the beads are {', '.join(names)}")
        groups = [
            tuple(map(names.index, words[k : k + order])) for k in range(0, len(words), order)
        ]
        if any(len(set(group)) < order for group in groups):
            self.fail(f"{owner} must list its beads in groups of {order} different ones")
        return [(name, group) for group in groups]


def _atom_names(template: Template) -> list[str]:
    """As VOTCA spells them. Residues count from 1 in each molecule."""
    group = template.atoms.group[template.rows]
    numbers = np.unique(group.resindices, return_inverse=True)[1] + 1
    return [
        ":".join(map(str, row)) for row in zip(numbers, group.resnames, group.names, strict=True)
    ]
