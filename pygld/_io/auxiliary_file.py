"""The auxiliary model file. The fix reads the same grammar, rule for rule."""

import re
from array import array

import numpy as np

from .._model.arrays import Array
from .._model.auxiliary import MAX_MODES, MAX_TYPE, MAX_VALUE, AuxiliaryModel, is_dissipative
from .._model.kernel import MAX_PAIR_ROWS
from .._model.pair_coupling import PairCoupling
from .files import StrPath, write_text
from .model_text import DistanceGrid, ModelText

SIGNATURE = "gld-auxiliary"
FORMAT_VERSION = 1
_TITLES = {"self": "self TYPE", "pair": "pair TYPE TYPE"}
_WRONG_SIGNATURE = "a kernel file needs the fix's form 'table'"
_WRONG_HEADER = "expected 'units STYLE' and 'modes NUMBER', once each, and then 'drift'"
_PAIR_COLUMNS = "r mode c_par d_par c_perp d_perp"


def read_auxiliary(path: StrPath) -> AuxiliaryModel:
    """Read an auxiliary model file.

    Parameters
    ----------
    path : path
        A file that starts with ``gld-auxiliary 1``, such as a fit's memory.aux.

    Returns
    -------
    AuxiliaryModel

    Raises
    ------
    InputError
        With the file's name and the line of the fault.

    Examples
    --------
    >>> write_auxiliary(AuxiliaryModel("lj", [[2.0]], {1: [4.0]}), "memory.aux")
    >>> read_auxiliary("memory.aux").friction()
    8.0
    """
    return _Parser(ModelText(path, "auxiliary file")).parse()


def write_auxiliary(model: AuxiliaryModel, path: StrPath) -> None:
    """Write an auxiliary model file atomically. Reading it back gives the same numbers.

    Parameters
    ----------
    model : AuxiliaryModel
        What ``fix gld ... auxiliary`` is to read.
    path : path
        By custom it ends in .aux.

    Examples
    --------
    >>> write_auxiliary(AuxiliaryModel("lj", [[2.0]], {1: [4.0]}), "memory.aux")
    """
    lines = [f"{SIGNATURE} {FORMAT_VERSION}", f"units {model.units}", f"modes {model.modes}"]

    def section(title: str, columns: str, rows: list[list[float]]) -> None:
        lines.extend(["", title, f"# {len(rows)} rows follow", f"# {columns}"])
        lines.extend(" ".join(map(repr, row)) for row in rows)

    section("drift", "A, row by row", model.drift.tolist())
    for atom_type, g in model.self_coupling.items():
        section(f"self {atom_type}", "g", [g.tolist()])
    for (i, j), coupling in model.pair_coupling.items():
        nodes = zip(coupling.r.tolist(), coupling.tables.transpose(1, 2, 0).tolist(), strict=True)
        rows = [[r, mode, *row] for r, block in nodes for mode, row in enumerate(block, start=1)]
        section(f"pair {i} {j}", _PAIR_COLUMNS, rows)
    write_text(path, "\n".join([*lines, "# end", ""]))


class _Parser:
    """Takes a file line by line, so that nothing is stored beyond the limits."""

    def __init__(self, text: ModelText) -> None:
        self.text = text
        self.units = ""
        self.modes = 0
        self.drift: Array = np.empty(0)
        self.self_coupling: dict[int, Array] = {}
        self.pair_coupling: dict[tuple[int, int], PairCoupling] = {}
        self.pair_rows = 0
        self.section = ""  # then "header", "drift", and "self" or "pair"
        self.types: tuple[int, ...] = ()  # in the title of this section
        self.title_lines: dict[tuple[int, ...], int] = {}
        self.grid = DistanceGrid(text)
        self.values = array("d")

    def parse(self) -> AuxiliaryModel:
        row_readers = {"drift": self.drift_row, "self": self.self_row, "pair": self.pair_row}
        for words in self.text:
            if not self.section:
                self.text.require_signature(words, SIGNATURE, FORMAT_VERSION, _WRONG_SIGNATURE)
                self.section = "header"
            elif words[0] in row_readers:
                self.open_section(words)
            elif self.section == "header":
                self.setting(words)
            else:
                self.text.require_whole_row()
                row_readers[self.section](words)
                self.text.rows += 1
        if self.section not in row_readers:
            self.text.fail("the file ends before its 'drift' section; it is empty or truncated")
        self.close_section()
        if not self.self_coupling:
            self.text.fail("the file has no 'self' section; it is truncated")
        for types, line in self.title_lines.items():
            for kind in types:
                if kind not in self.self_coupling:
                    self.text.fail(f"type {kind} has no 'self' section; add 'self {kind}'", line)
        return AuxiliaryModel(self.units, self.drift, self.self_coupling, self.pair_coupling)

    def whole_number(self, word: str, name: str, largest: int) -> int:
        if not re.fullmatch("[0-9]{1,9}", word) or not 1 <= int(word) <= largest:
            self.text.fail(f"{name} must be a whole number from 1 to {largest}, not {word[:40]!a}")
        return int(word)

    def append_numbers(self, words: list[str]) -> None:
        for word in words:
            self.values.append(self.text.number(word))
            if abs(self.values[-1]) > MAX_VALUE:
                self.text.fail(f"{word[:40]!a} is beyond the limit of {MAX_VALUE:g}")

    def setting(self, words: list[str]) -> None:
        if len(words) == 2 and words[0] == "units" and not self.units:
            self.units = self.text.units(words[1])
        elif len(words) == 2 and words[0] == "modes" and not self.modes:
            self.modes = self.whole_number(words[1], "modes", MAX_MODES)
        else:
            self.text.fail(_WRONG_HEADER)

    def open_section(self, words: list[str]) -> None:
        name = words[0]
        if self.section == "header":
            if words != ["drift"] or not self.units or not self.modes:
                self.text.fail(_WRONG_HEADER)
        else:
            self.close_section()
            if name == "drift":
                self.text.fail("expected one 'drift' section, and then 'self' and 'pair'")
            if len(words) != len(_TITLES[name].split()):
                self.text.fail(f"expected '{_TITLES[name]}'")
        types = tuple(self.whole_number(word, "an atom type", MAX_TYPE) for word in words[1:])
        if types in self.title_lines:
            self.text.fail(f"a second section '{name} {' '.join(map(str, types))}'; keep one")
        self.section, self.types, self.title_lines[types] = name, types, self.text.line
        self.grid, self.values = DistanceGrid(self.text), array("d")
        self.text.open_section()

    def drift_row(self, words: list[str]) -> None:
        if self.text.rows == self.modes:
            self.text.fail(f"'drift' has more than {self.modes} rows; expected 'self' or 'pair'")
        if len(words) != self.modes:
            self.text.fail(f"expected a row of A with {self.modes} numbers, found {len(words)}")
        self.append_numbers(words)

    def self_row(self, words: list[str]) -> None:
        if self.text.rows:
            self.text.fail("'self' has more than one row; expected 'self' or 'pair'")
        if len(words) != self.modes:
            self.text.fail(f"expected g with {self.modes} numbers, found {len(words)}")
        self.append_numbers(words)

    def pair_row(self, words: list[str]) -> None:
        if len(words) != 6:
            self.text.fail(f"expected the 6 columns '{_PAIR_COLUMNS}', found {len(words)}")
        if self.pair_rows == MAX_PAIR_ROWS:
            self.text.fail(f"more than {MAX_PAIR_ROWS} pair rows; use a coarser grid")
        r, mode = map(self.text.number, words[:2])
        self.append_numbers(words[2:])
        done = self.text.rows % self.modes
        if mode != done + 1:
            self.text.fail(
                f"mode {mode:g} where {done + 1} is due; "
                f"each r needs the modes 1 to {self.modes} in order"
            )
        if done == 0:
            self.grid.add(r)
        elif r != self.grid.nodes[-1]:
            self.text.fail(f"r changes after {done} of {self.modes} modes; the grid is ragged")
        self.pair_rows += 1

    def close_section(self) -> None:
        self.text.close_section(self.section)
        rows, values = self.text.rows, np.array(self.values)
        if self.section == "drift":
            if rows < self.modes:
                self.text.fail(f"'drift' has {rows} of {self.modes} rows; the file is truncated")
            self.drift = values.reshape(rows, rows)
            if not is_dissipative(self.drift):
                self.text.fail(
                    "A + A^T is not positive semi-definite, so no noise belongs to this 'drift'; "
                    "check its signs, and write it with at least 6 digits",
                    self.title_lines[()],
                )
        elif self.section == "self":
            self.self_coupling[self.types[0]] = values
        else:
            if rows % self.modes:
                self.text.fail(
                    f"the last r has {rows % self.modes} of {self.modes} modes; "
                    "the file is truncated or its grid is ragged"
                )
            tables = values.reshape(-1, self.modes, 4).transpose(2, 0, 1)
            i, j = self.types
            self.pair_coupling[i, j] = PairCoupling(self.grid.finish(), *tables)
