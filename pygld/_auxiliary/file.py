"""The auxiliary model file. The fix reads the same grammar, rule for rule."""

import re
from array import array
from typing import Any, NoReturn

import numpy as np

from .._io.files import StrPath, write_text
from .._io.model_text import DistanceGrid, ModelText
from .._model.numbers import MAX_PAIR_ROWS, Array
from .model import (
    CHANNELS,
    MAX_MODES,
    MAX_TYPE,
    MAX_VALUE,
    AuxiliaryModel,
    Channels,
    PairCoupling,
    is_dissipative,
)

SIGNATURE = "gld-auxiliary"
NEWEST_VERSION = 2  # it adds the setting `momentum`, `Channels`, bonds, and a last line
_TITLES = {
    1: ("drift", "self", "pair"),
    2: ("drift", "self", "pair", "weights", "shape", "bond", "end"),
}
_WRONG_SIGNATURE = "a kernel file needs the fix's form 'table'"
_SETTINGS = {
    1: "'units STYLE' and 'modes NUMBER'",
    2: "'units STYLE', 'modes NUMBER' and 'momentum free' or 'momentum conserved'",
}
_PAIR_COLUMNS = "r mode c_par d_par c_perp d_perp"
_SHAPE_COLUMNS = "r phi psi"


def read_auxiliary(path: StrPath) -> AuxiliaryModel:
    """Read an auxiliary model file.

    Parameters
    ----------
    path : path
        A file that starts with ``gld-auxiliary``, such as a fit's memory.aux.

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

    It has the format version 1, unless the model conserves momentum or has bond memory.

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
    version = 2 if model.channels or model.bond_coupling else 1
    lines = [f"{SIGNATURE} {version}", f"units {model.units}", f"modes {model.modes}"]
    lines += [f"momentum {model.momentum}"] * (version > 1)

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
    if model.channels:
        for atom_type, weights in model.channels.weights.items():
            section(f"weights {atom_type}", f"g of {', '.join(CHANNELS)}", weights.tolist())
        for (i, j), table in model.channels.shapes.items():
            section(f"shape {i} {j}", _SHAPE_COLUMNS, table.tolist())
    for bond_type, g in model.bond_coupling.items():
        section(f"bond {bond_type}", "g", [g.tolist()])
    write_text(path, "\n".join([*lines, "end" if version > 1 else "# end", ""]))


class _Parser:
    """Takes a file line by line, so that nothing is stored beyond the limits."""

    def __init__(self, text: ModelText) -> None:
        self.text = text
        self.version = 0
        self.units = self.momentum = ""
        self.modes = 0
        self.drift: Array = np.empty(0)
        self.of_type, self.of_pair = "self", "pair"  # what the file calls these sections
        self.by_type: dict[int, Array] = {}
        self.by_pair: dict[tuple[int, int], Any] = {}
        self.by_bond: dict[int, Array] = {}
        self.pair_rows = 0
        self.section = "header"  # and then the first word of the last title
        self.types: tuple[int, ...] = ()  # in the title of this section
        self.title_lines: dict[tuple[str, tuple[int, ...]], int] = {}
        self.grid = DistanceGrid(text)
        self.values = array("d")

    def parse(self) -> AuxiliaryModel:
        row_readers = {"drift": self.drift_row, "pair": self.pair_row, "shape": self.shape_row}
        for words in self.text:
            if not self.version:
                self.version = self.text.require_signature(
                    words, SIGNATURE, NEWEST_VERSION, _WRONG_SIGNATURE
                )
            elif self.section == "end":
                self.text.fail("nothing but comments may follow 'end'")
            elif words[0] in _TITLES[self.version]:
                self.open_section(words)
            elif self.section == "header":
                self.setting(words)
            else:
                self.text.require_whole_row()
                row_readers.get(self.section, self.type_row)(words)
                self.text.rows += 1
        self.finish()
        if self.momentum == "conserved":
            channels = Channels(self.by_type, self.by_pair)
            return AuxiliaryModel(self.units, self.drift, {}, {}, channels, self.by_bond)
        return AuxiliaryModel(
            self.units, self.drift, self.by_type, self.by_pair, None, self.by_bond
        )

    def finish(self) -> None:
        fail, of_type = self.text.fail, self.of_type
        if self.section == "header":
            fail("the file ends before its 'drift' section; it is empty or truncated")
        if self.section != "end":
            self.close_section()
            if self.version > 1:
                fail("the file lacks its last line, 'end'; it is truncated")
        if not self.by_type:
            fail(f"the file has no '{of_type}' section; it is truncated")
        if self.momentum == "conserved" and not self.by_pair:
            fail("the file has no 'shape' section, so nothing would couple to the bath; add one")
        for (name, types), line in self.title_lines.items():
            for kind in types if name == self.of_pair else ():
                if kind not in self.by_type:
                    fail(f"type {kind} has no '{of_type}' section; add '{of_type} {kind}'", line)
        if self.version == 1:
            self.text.doubt_end()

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
        elif (
            words in (["momentum", "free"], ["momentum", "conserved"])
            and self.version > 1
            and not self.momentum
        ):
            self.momentum = words[1]
            if self.momentum == "conserved":
                self.of_type, self.of_pair = "weights", "shape"
        else:
            self.wrong_header()

    def wrong_header(self) -> NoReturn:
        self.text.fail(f"expected {_SETTINGS[self.version]}, once each, and then 'drift'")

    def open_section(self, words: list[str]) -> None:
        name, fail = words[0], self.text.fail
        if self.section == "header":
            has_momentum = self.momentum or self.version == 1
            if not (words == ["drift"] and self.units and self.modes and has_momentum):
                self.wrong_header()
        else:
            self.close_section()
            columns = {self.of_type: " TYPE", self.of_pair: " TYPE TYPE", "bond": " TYPE"}
            if name == "end":
                self.section = name
                if len(words) > 1:
                    fail("nothing but comments may follow 'end'")
                return
            if name not in columns:
                fail(
                    f"expected one 'drift' section, and then '{self.of_type}' and '{self.of_pair}'"
                )
            if len(words) != 1 + len(columns[name].split()):
                fail(f"expected '{name}{columns[name]}'")
        noun = "a bond type" if name == "bond" else "an atom type"
        types = tuple(self.whole_number(word, noun, MAX_TYPE) for word in words[1:])
        if (name, types) in self.title_lines:
            self.text.fail(f"a second section '{name} {' '.join(map(str, types))}'; keep one")
        self.section, self.types, self.title_lines[name, types] = name, types, self.text.line
        self.grid, self.values = DistanceGrid(self.text), array("d")
        self.text.open_section()

    def too_many_rows(self, most: str) -> NoReturn:
        self.text.fail(
            f"'{self.section}' has more than {most}; expected '{self.of_type}' or '{self.of_pair}'"
        )

    def drift_row(self, words: list[str]) -> None:
        if self.text.rows == self.modes:
            self.too_many_rows(f"{self.modes} rows")
        if len(words) != self.modes:
            self.text.fail(f"expected a row of A with {self.modes} numbers, found {len(words)}")
        self.append_numbers(words)

    def type_row(self, words: list[str]) -> None:
        if self.text.rows == (len(CHANNELS) if self.section == "weights" else 1):
            self.too_many_rows("three rows" if self.section == "weights" else "one row")
        if len(words) != self.modes:
            self.text.fail(f"expected g with {self.modes} numbers, found {len(words)}")
        self.append_numbers(words)

    def count_pair_row(self) -> None:
        if self.pair_rows == MAX_PAIR_ROWS:
            self.text.fail(f"more than {MAX_PAIR_ROWS} pair rows; use a coarser grid")
        self.pair_rows += 1

    def shape_row(self, words: list[str]) -> None:
        if len(words) != 3:
            self.text.fail(f"expected the 3 columns '{_SHAPE_COLUMNS}', found {len(words)}")
        self.count_pair_row()
        r = self.text.number(words[0])
        self.append_numbers(words[1:])
        if r and not self.text.rows:
            self.text.fail(f"a 'shape' section starts at r = 0, not at {r:g}")
        self.grid.add(r)

    def pair_row(self, words: list[str]) -> None:
        if len(words) != 6:
            self.text.fail(f"expected the 6 columns '{_PAIR_COLUMNS}', found {len(words)}")
        self.count_pair_row()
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
                    self.title_lines["drift", ()],
                )
        elif self.section == "self":
            self.by_type[self.types[0]] = values
        elif self.section == "bond":
            self.by_bond[self.types[0]] = values
        elif self.section == "weights":
            if rows < len(CHANNELS):
                self.text.fail(
                    f"'weights' needs a row each for drag, shear and bulk, and has {rows}"
                )
            self.by_type[self.types[0]] = values.reshape(rows, -1)
        elif self.section == "shape":
            i, j = self.types
            self.by_pair[i, j] = np.column_stack([self.grid.finish(), values.reshape(-1, 2)])
        else:
            if rows % self.modes:
                self.text.fail(
                    f"the last r has {rows % self.modes} of {self.modes} modes; "
                    "the file is truncated or its grid is ragged"
                )
            tables = values.reshape(-1, self.modes, 4).transpose(2, 0, 1)
            i, j = self.types
            self.by_pair[i, j] = PairCoupling(self.grid.finish(), *tables)
