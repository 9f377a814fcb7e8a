"""The kernel file. The fix reads the same grammar, rule for rule."""

from array import array

import numpy as np

from .._io.files import StrPath, write_text
from .._io.model_text import DistanceGrid, ModelText
from .._model.numbers import GRID_TOLERANCE, MAX_LAGS, MAX_PAIR_ROWS
from .kernel import PAIR_TABLES, Kernel

SIGNATURE = "gld-kernel"
FORMAT_VERSION = 1
_WRONG_SIGNATURE = "for a table of fix gle/pair use 'pygld convert'"
_LAYOUT = {"self": "t Ks", "pair": "r t Kp_par dKs_par [Kp_perp dKs_perp]"}


def read_kernel(path: StrPath) -> Kernel:
    """Read a kernel file.

    Parameters
    ----------
    path : path
        A file that starts with ``gld-kernel 1``.

    Returns
    -------
    Kernel

    Raises
    ------
    InputError
        With the file's name and the line of the fault.

    Examples
    --------
    >>> write_kernel(Kernel(units="lj", dt=0.1, ks=[4.0, 1.0]), "kernel.gld")
    >>> read_kernel("kernel.gld").ks.tolist()
    [4.0, 1.0]
    """
    return _Parser(ModelText(path, "kernel file")).parse()


def write_kernel(kernel: Kernel, path: StrPath) -> None:
    """Write a kernel file atomically. Reading it back gives the same numbers, bit for bit.

    Parameters
    ----------
    kernel : Kernel
        What ``fix gld ... table`` is to read.
    path : path
        By custom it ends in .gld.

    Examples
    --------
    >>> write_kernel(Kernel(units="lj", dt=0.1, ks=[4.0, 1.0]), "kernel.gld")
    """
    times = [f"{t:.12g}" for t in kernel.t]
    lines = [f"{SIGNATURE} {FORMAT_VERSION}", f"units {kernel.units}", f"dt {float(kernel.dt)!r}"]
    lines += ["", "self", f"# {len(times)} rows follow", "# t Ks"]
    lines += [f"{t} {value!r}" for t, value in zip(times, kernel.ks.tolist(), strict=True)]
    if kernel.r is not None:
        names = PAIR_TABLES if kernel.kp_perp is not None else PAIR_TABLES[:2]
        tables = np.stack([getattr(kernel, name) for name in names], axis=-1).tolist()
        lines += ["", "pair", f"# {kernel.r.size * len(times)} rows follow"]
        lines += ["# r t Kp_par dKs_par" + " Kp_perp dKs_perp" * (len(names) == 4)]
        for r, block in zip(kernel.r.tolist(), tables, strict=True):
            for t, row in zip(times, block, strict=True):
                lines.append(" ".join([repr(r), t, *map(repr, row)]))
    write_text(path, "\n".join([*lines, "# end", ""]))


class _Parser:
    """Takes a file line by line, so that nothing is stored beyond the limits."""

    def __init__(self, text: ModelText) -> None:
        self.text = text
        self.section = ""  # then "header", "self" and "pair"
        self.units = ""
        self.dt = 0.0
        self.ks: list[float] = []
        self.grid = DistanceGrid(text)
        self.values = array("d")
        self.columns = 0

    def parse(self) -> Kernel:
        for words in self.text:
            if not self.section:
                self.text.require_signature(words, SIGNATURE, FORMAT_VERSION, _WRONG_SIGNATURE)
                self.section = "header"
            elif words[0] in _LAYOUT:
                self.open_section(words)
            elif self.section == "header":
                self.setting(words)
            else:
                self.text.require_whole_row()
                (self.self_row if self.section == "self" else self.pair_row)(words)
                self.text.rows += 1
        if self.section not in _LAYOUT:
            self.text.fail("the file ends before its 'self' section; it is empty or truncated")
        self.close_section()
        if self.section == "self":
            self.text.doubt_end()
            return Kernel(units=self.units, dt=self.dt, ks=np.array(self.ks))
        r = self.grid.finish()
        tables = np.array(self.values).reshape(r.size, len(self.ks), -1).transpose(2, 0, 1)
        pair = dict(zip(PAIR_TABLES, tables, strict=False))
        return Kernel(units=self.units, dt=self.dt, ks=np.array(self.ks), r=r, **pair)

    def setting(self, words: list[str]) -> None:
        if len(words) == 2 and words[0] == "units" and not self.units:
            self.units = self.text.units(words[1])
        elif len(words) == 2 and words[0] == "dt" and not self.dt:
            self.dt = self.text.number(words[1])
            if self.dt <= 0:
                self.text.fail("dt must be positive")
        else:
            self.text.fail("expected 'units STYLE' and 'dt NUMBER', once each, and then 'self'")

    def open_section(self, words: list[str]) -> None:
        if len(words) > 1:
            self.text.fail(f"kernels per atom type are not supported; write '{words[0]}' alone")
        if (self.section, words[0]) not in (("header", "self"), ("self", "pair")):
            self.text.fail("expected one 'self' section and then at most one 'pair' section")
        if not self.units or not self.dt:
            self.text.fail("'units' and 'dt' must stand before 'self'")
        if self.section == "self":
            self.close_section()
        self.section = words[0]
        self.text.open_section()

    def close_section(self) -> None:
        self.text.close_section(self.section)
        if self.text.rows % len(self.ks):
            self.text.fail(
                f"the last r has {self.text.rows % len(self.ks)} of {len(self.ks)} lags; "
                "the file is truncated or its grid is ragged"
            )

    def check_time(self, t: float, lag: int) -> None:
        if abs(t - lag * self.dt) > GRID_TOLERANCE * self.dt:
            self.text.fail(
                f"t = {t:g} where {lag * self.dt:g} is due; "
                "t must rise from 0 in steps of dt, over the same lags for 'self' and every r"
            )

    def self_row(self, words: list[str]) -> None:
        if len(words) != 2:
            self.text.fail(f"expected the 2 columns '{_LAYOUT['self']}', found {len(words)}")
        if self.text.rows == MAX_LAGS:
            self.text.fail(f"more than {MAX_LAGS} lags; use a larger dt or a shorter memory")
        t, value = map(self.text.number, words)
        self.check_time(t, self.text.rows)
        self.ks.append(value)

    def pair_row(self, words: list[str]) -> None:
        if len(words) not in ((self.columns,) if self.text.rows else (4, 6)):
            self.text.fail(f"expected the same columns '{_LAYOUT['pair']}' in each row")
        if self.text.rows == MAX_PAIR_ROWS:
            self.text.fail(f"more than {MAX_PAIR_ROWS} pair rows; use a coarser grid")
        self.columns = len(words)
        r, t, *values = map(self.text.number, words)
        lag = self.text.rows % len(self.ks)
        self.check_time(t, lag)
        if lag == 0:
            self.grid.add(r)
        elif r != self.grid.nodes[-1]:
            self.text.fail(f"r changes after {lag} of {len(self.ks)} lags; the grid is ragged")
        self.values.extend(values)
