"""Split the user's LAMMPS data file into its sections. LAMMPS itself reads their numbers."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NoReturn

from .._errors import InputError
from .._io.text import read_lines
from .._model.units import UNIT_SYSTEMS

# How many columns of the section Atoms come before the position, for point particles.
LEADING_COLUMNS = {"atomic": 2, "charge": 3, "bond": 3, "angle": 3, "molecular": 3, "full": 4}
_BONDED = ("Bonds", "Angles", "Dihedrals", "Impropers")
# The command that each section of coefficients stands for, and the keyword of a class2 term.
_COEFFICIENTS = {
    "Pair": ("pair", ""),
    "PairIJ": ("pair", ""),
    "Bond": ("bond", ""),
    "Angle": ("angle", ""),
    "Dihedral": ("dihedral", ""),
    "Improper": ("improper", ""),
    "BondBond": ("angle", "bb"),
    "BondAngle": ("angle", "ba"),
    "UreyBradley": ("angle", "ub"),
    "MiddleBondTorsion": ("dihedral", "mbt"),
    "EndBondTorsion": ("dihedral", "ebt"),
    "AngleTorsion": ("dihedral", "at"),
    "AngleAngleTorsion": ("dihedral", "aat"),
    "BondBond13": ("dihedral", "bb13"),
    "AngleAngle": ("improper", "aa"),
}
_SECTION = re.compile(
    rf"Atoms|Velocities|Masses|{'|'.join(_BONDED)}|\w+ Type Labels"
    rf"|({'|'.join(_COEFFICIENTS)}) Coeffs"
)
# The styles of LAMMPS that a heading "Atoms #" may name. Any other word there is a mere comment.
_ATOM_STYLES = re.compile(
    f"{'|'.join(LEADING_COLUMNS)}|amoeba|apip|body|bpm/sphere|dielectric|dipole|[emt]?dpd|electron"
    "|ellipsoid|hybrid|line|oxdna|peri|rheo.*|smd|sph|sphere|spin|template|tri|wavepacket"
)
# A type label may hold a #, as in C#1. After a number or a heading it starts a comment.
_COMMENT = re.compile(
    r"(?:^|\s)(?:[-+.\d][^\s#]*|Atoms|Masses|Velocities|Coeffs|Labels|[xyz]hi|yz|types|atoms"
    rf"|(?i:{'|'.join(_BONDED)}))?(#)"
)


def split_comment(text: str) -> tuple[str, str]:
    """A line of a data file before its comment, and the comment."""
    found = _COMMENT.search(text) if "#" in text else None
    return (text[: found.start(1)], text[found.end() :].strip()) if found else (text, "")


def without_suffix(style: str) -> str:
    """The plain name of an accelerated style."""
    return re.sub(r"/(kk(/host|/device)?|omp|gpu|intel|opt)$", "", style)


def named_atom_style(comment: str) -> str | None:
    """The style that the comment of the heading Atoms names."""
    word = without_suffix(next(iter(comment.split()), ""))
    return word if _ATOM_STYLES.fullmatch(word) else None


@dataclass(frozen=True)
class Line:
    """A line of the user's input: `place` names its file and its number."""

    text: str
    place: str

    @property
    def words(self) -> list[str]:
        return self.text.partition("#")[0].split()

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.place}: {message}") from None


class DataLine(Line):
    @property
    def words(self) -> list[str]:
        return split_comment(self.text)[0].split()

    @property
    def comment(self) -> str:
        return split_comment(self.text)[1]


class Coefficients(NamedTuple):
    """The sections for one kind of style as commands, the first heading, and the style it names."""

    commands: list[Line]
    heading: Line
    style: str


class DataSections:
    """`sections` holds the lines of each section that are not blank, its heading first."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.title, *rest = (
            DataLine(text, f"data file {path}, line {number}")
            for number, text in enumerate(read_lines(path, "data file") or [""], 1)
        )
        self._header: list[DataLine] = []
        self.sections: dict[str, list[DataLine]] = {}
        current = self._header
        for line in rest:
            if _SECTION.fullmatch(name := " ".join(line.words)):
                if name in self.sections:
                    line.fail(f"the section {name} appears twice")
                current = self.sections[name] = []
            elif current is self._header and "avec" in line.words:
                line.fail("a general triclinic box is not supported: write it with xy xz yz")
            if line.words:
                current.append(line)
        if len(self.sections.get("Atoms", ())) < 3:
            raise InputError(f"{path} is no LAMMPS data file with a section Atoms of two or more")

    @property
    def units(self) -> str | None:
        """Those that `write_data` has noted in the title."""
        found = re.search(r"\bunits\s*=\s*(\w+)", self.title.text)
        return found[1] if found and found[1] in UNIT_SYSTEMS else None

    def head(self) -> str:
        """The header, the type labels and the masses."""
        labels = [name for name in self.sections if name.endswith("Labels")]
        header = "".join(f"{line.text}\n" for line in self._header)
        return f"{self.title.text}\n\n{header}\n{self.text([*labels, 'Masses'])}"

    def bonded(self) -> str:
        return self.text(list(_BONDED))

    def text(self, names: list[str]) -> str:
        blocks = [[line.text for line in self.sections[n]] for n in names if n in self.sections]
        return "\n".join("\n".join([heading, "", *rows, ""]) for heading, *rows in blocks)

    def atom_style(self, stated: str | None) -> str:
        """The style after 'Atoms #', or else the `stated` one, or else what the columns show."""
        heading, *atoms = self.sections["Atoms"]
        columns = len(atoms[0].words)
        leading = columns - (6 if columns > 7 else 3)  # without the position and the image flags
        style = named_atom_style(heading.comment) or stated
        if {style, stated} <= {"bond", "angle", "molecular"}:  # these have the same columns
            style = stated
        if style is None:
            # Three columns are "id type q" or "id molecule type", and types are whole and positive.
            typed = all(re.fullmatch(r"[1-9]\d*", "".join(line.words[2:3])) for line in atoms)
            style = {2: "atomic", 3: "molecular" if typed else "charge", 4: "full"}.get(leading)
            if style is None or (leading == 3 and typed and not self.bonded()):
                heading.fail("the columns do not tell the atom style: write it as 'Atoms # STYLE'")
        if style not in LEADING_COLUMNS:
            heading.fail(
                f"the atom style {style} is not supported, as a model has point particles with "
                f"one mass a type: use one of {', '.join(LEADING_COLUMNS)}"
            )
        expected = LEADING_COLUMNS[style] + 3
        for line in atoms:
            if len(line.words) not in (expected, expected + 3) or not line.words[0].isdecimal():
                line.fail(
                    f"an atom of the style {style} has {expected} columns, its ID first, and "
                    "then perhaps three image flags"
                )
        return style

    def atoms(self, style: str) -> tuple[str, ...]:
        """Each atom's columns before its position, in the order of the IDs."""
        rows = sorted((line.words for line in self.sections["Atoms"][1:]), key=lambda w: int(w[0]))
        return tuple(" ".join(words[: LEADING_COLUMNS[style]]) for words in rows)

    def labels(self) -> dict[int, str]:
        """The names of atom types: their labels, or else the comments after their masses."""
        masses, labels = (self.sections.get(n, [])[1:] for n in ("Masses", "Atom Type Labels"))
        named = [(line.words[0], line.comment) for line in masses]
        named += [(line.words[0], line.words[-1]) for line in labels]
        return {int(number): name for number, name in named if number.isdecimal() and name}

    def coefficients(self) -> dict[str, Coefficients]:
        """The sections of coefficients, by the style command that they must follow.

        LAMMPS can read these sections only if the styles come before `read_data`, and a force
        field's script comes after it.
        """
        found: dict[str, Coefficients] = {}
        for section, (kind, keyword) in _COEFFICIENTS.items():
            heading, *rows = self.sections.get(f"{section} Coeffs", [self.title])
            style = without_suffix(next(iter(heading.comment.split()), ""))
            for line in rows:
                words = [f'"{word}"' if "#" in word else word for word in line.words]
                if section == "Pair":
                    words.insert(0, words[0])
                elif keyword:  # under a hybrid style it follows the name of the sub-style
                    words.insert(1 + "".join(words[1:2])[:1].isalpha(), keyword)
                entry = found.setdefault(f"{kind}_style", Coefficients([], heading, style))
                entry.commands.append(Line(" ".join([f"{kind}_coeff", *words]), line.place))
        return found
