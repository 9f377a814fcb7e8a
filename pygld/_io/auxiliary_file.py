"""The auxiliary model file. The fix reads the same grammar, rule for rule."""

import re
from array import array

import numpy as np

from .._model.arrays import Array
from .._model.auxiliary import MAX_MODES, MAX_TYPE, AuxiliaryModel, is_dissipative
from .._model.kernel import MAX_PAIR_ROWS
from .._model.pair_coupling import PairCoupling
from .files import StrPath, write_text
from .model_text import DistanceGrid, ModelText

SIGNATURE = "gld-auxiliary"
FORMAT_VERSION = 1
_TYPES_IN_HEADING = {"drift": 0, "self": 1, "pair": 2}
_PAIR_COLUMNS = "r mode c_par d_par c_perp d_perp"


def read_auxiliary(path: StrPath) -> AuxiliaryModel:
    """Read an auxiliary model file. A fault raises `InputError` with the file's name and line."""
    return _Parser(ModelText(path, "model file")).parse()


def write_auxiliary(model: AuxiliaryModel, path: StrPath) -> None:
    """Write an auxiliary model file atomically. Reading it back gives the same numbers."""
    lines = [f"{SIGNATURE} {FORMAT_VERSION}", f"units {model.units}", f"modes {model.modes}"]

    def section(heading: str, columns: str, rows: list[list[float]]) -> None:
        lines.extend(["", heading, f"# {len(rows)} rows follow", f"# {columns}"])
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
        self.drift: Array | None = None
        self.self_coupling: dict[int, Array] = {}
        self.pair_coupling: dict[tuple[int, int], PairCoupling] = {}
        self.pair_rows = 0
        # A section is known by the atom types in its heading: () is 'drift', (I,) is 'self I'.
        self.heading_lines: dict[tuple[int, ...], int] = {}
        self.section: tuple[int, ...] | None = None
        self.grid = DistanceGrid(text)
        self.values = array("d")

    def parse(self) -> AuxiliaryModel:
        for count, words in enumerate(self.text):
            if count == 0:
                self.signature(words)
            elif words[0] in _TYPES_IN_HEADING:
                self.close_section()
                self.open_section(words)
            elif self.section is None:
                self.setting(words)
            else:
                self.text.require_whole_row()
                (self.pair_row if len(self.section) == 2 else self.row_of_modes)(words)
                self.text.rows += 1
        self.close_section()
        if self.drift is None or not self.self_coupling:
            missing = "drift" if self.drift is None else "self"
            self.text.fail(f"the file has no '{missing}' section; it is empty or truncated")
        for types, line in self.heading_lines.items():
            for atom_type in types:
                if atom_type not in self.self_coupling:
                    self.text.fail(f"type {atom_type} has no 'self' section; add one", line)
        return AuxiliaryModel(self.units, self.drift, self.self_coupling, self.pair_coupling)

    def signature(self, words: list[str]) -> None:
        if words[0] != SIGNATURE or len(words) != 2:
            self.text.fail("expected 'gld-auxiliary 1'; this is no auxiliary model")
        self.text.require_version(words[1], FORMAT_VERSION)

    def whole_number(self, word: str, name: str, largest: int) -> int:
        if not re.fullmatch("[0-9]{1,9}", word) or not 1 <= int(word) <= largest:
            self.text.fail(f"{name} must be a whole number from 1 to {largest}, not {word[:40]!a}")
        return int(word)

    def setting(self, words: list[str]) -> None:
        if len(words) == 2 and words[0] == "units" and not self.units:
            self.units = self.text.units(words[1])
        elif len(words) == 2 and words[0] == "modes" and not self.modes:
            self.modes = self.whole_number(words[1], "modes", MAX_MODES)
        else:
            self.text.fail("expected 'units STYLE' and 'modes NUMBER', once each, and then 'drift'")

    def open_section(self, words: list[str]) -> None:
        if len(words) != 1 + _TYPES_IN_HEADING[words[0]]:
            self.text.fail("expected 'drift', 'self TYPE' or 'pair TYPE TYPE' alone on its line")
        if not self.units or not self.modes:
            self.text.fail("'units' and 'modes' must stand before the first section")
        types = tuple(self.whole_number(word, "an atom type", MAX_TYPE) for word in words[1:])
        if types in self.heading_lines:
            self.text.fail(f"this section repeats that of line {self.heading_lines[types]}")
        self.section, self.heading_lines[types] = types, self.text.line
        self.grid, self.values = DistanceGrid(self.text), array("d")
        self.text.open_section()

    def row_of_modes(self, words: list[str]) -> None:
        if self.section and self.text.rows:
            self.text.fail("a 'self' section has one row; expected the next section")
        if self.text.rows == self.modes:
            self.text.fail(f"'drift' has more rows than the {self.modes} modes")
        if len(words) != self.modes:
            self.text.fail(f"expected {self.modes} numbers, one for each mode, found {len(words)}")
        self.values.extend(map(self.text.number, words))

    def pair_row(self, words: list[str]) -> None:
        if len(words) != 6:
            self.text.fail(f"expected the 6 columns '{_PAIR_COLUMNS}', found {len(words)}")
        if self.pair_rows == MAX_PAIR_ROWS:
            self.text.fail(f"more than {MAX_PAIR_ROWS} pair rows; use a coarser grid")
        r, mode, *values = map(self.text.number, words)
        done = self.text.rows % self.modes
        if mode != done + 1:
            self.text.fail(
                f"mode {mode:g} where {done + 1} is due; "
                f"each r has the modes 1 to {self.modes} in order"
            )
        if done == 0:
            self.grid.add(r)
        elif r != self.grid.nodes[-1]:
            self.text.fail(f"r changes after {done} of {self.modes} modes; the grid is ragged")
        self.values.extend(values)
        self.pair_rows += 1

    def close_section(self) -> None:
        if self.section is None:
            return
        self.text.close_section(list(_TYPES_IN_HEADING)[len(self.section)])
        rows, values = self.text.rows, np.array(self.values)
        if len(self.section) == 0:
            if rows < self.modes:
                self.text.fail(f"'drift' has {rows} of {self.modes} rows; the file is truncated")
            self.drift = values.reshape(rows, rows)
            if not is_dissipative(self.drift):
                self.text.fail(
                    "the drift matrix A lets modes grow: A + A^T must be positive semi-definite; "
                    "check its signs, and write it with 6 digits or more",
                    self.heading_lines[()],
                )
        elif len(self.section) == 1:
            self.self_coupling[self.section[0]] = values
        else:
            if rows % self.modes:
                self.text.fail(
                    f"the last r has {rows % self.modes} of {self.modes} modes; "
                    "the file is truncated or its grid is ragged"
                )
            tables = values.reshape(-1, self.modes, 4).transpose(2, 0, 1)
            i, j = self.section
            self.pair_coupling[i, j] = PairCoupling(self.grid.finish(), *tables)
