"""The kernel tables of `fix gle/pair`, the code that came with the paper."""

from typing import NoReturn

import numpy as np

from .._errors import InputError
from .._io.files import StrPath
from .._io.text import parse_number, read_lines
from .._model.numbers import GRID_TOLERANCE, Array
from .kernel import Kernel

_KEYS = ("dStart", "dStep", "dStop", "tStart", "tStep", "tStop")
_GRID_LINE = "dStart a dStep b dStop c tStart 0 tStep dt tStop T"


def read_gle_pair_table(path: StrPath, *, units: str = "lj") -> Kernel:
    """Read a table of `fix gle/pair` as a kernel.

    Its values hold from d to d + dStep. They become the values at the centres of these bins, with
    straight lines in between, so that the range and the integral over r stay what they were.

    Parameters
    ----------
    path : path
        The table.
    units : str
        The LAMMPS unit style of its numbers, which the table does not name.

    Returns
    -------
    Kernel
        With the table's pair memory as the parallel parts.

    Examples
    --------
    >>> from pathlib import Path
    >>> grid = "dStart 6 dStep 1 dStop 6 tStart 0 tStep 0.1 tStop 0"
    >>> _ = Path("table.txt").write_text(f"COLLOID\\n{grid}\\n6 0 100\\n6 0 -8 2\\n")
    >>> read_gle_pair_table("table.txt").r.tolist()
    [6.5, 7.0]
    """
    table = _Table(path)
    d_start, d_step, distances, dt, lags = table.grid()
    ks = [table.row("d t Ks", None, lag, dt)[0] for lag in range(lags)]
    pair = np.array(
        [
            [
                table.row("d t Kp dKs", (d_start + k * d_step, d_step), lag, dt)
                for lag in range(lags)
            ]
            for k in range(distances)
        ]
    )
    table.end()
    r = d_start + d_step / 2 * np.arange(1, 2 * distances + 1)
    kp, dks = _at_centres_and_edges(pair).transpose(2, 0, 1)
    return Kernel(units=units, dt=dt, ks=np.array(ks), r=r, kp_par=kp, dks_par=dks)


def _at_centres_and_edges(values: Array) -> Array:
    """From [bin, ...] to [2 bins, ...]: each bin's centre, and then its upper edge."""
    nodes = values.repeat(2, axis=0)
    nodes[1:-1:2] = (values[:-1] + values[1:]) / 2
    return nodes


class _Table:
    """The lines of the file, taken one by one."""

    def __init__(self, path: StrPath) -> None:
        self._path, self._line = path, 1
        lines = enumerate(read_lines(path, "table"), start=1)
        split = ((number, line.partition("#")[0].split()) for number, line in lines)
        self._rows = ((number, words) for number, words in split if words)

    def _fail(self, message: str) -> NoReturn:
        raise InputError(f"table {self._path}, line {self._line}: {message}")

    def _words(self, wanted: str) -> list[str]:
        self._line, words = next(self._rows, (self._line, []))
        if not words:
            self._fail(f"the file ends before {wanted}; it is truncated")
        return words

    def _number(self, word: str) -> float:
        value = parse_number(word)
        if value is None:
            self._fail(f"{word[:40]!r} is not a finite number with a decimal point")
        return value

    def grid(self) -> tuple[float, float, int, float, int]:
        """dStart, dStep, the number of distances, tStep and the number of lags."""
        words = self._words("its keyword line")
        if words[0].lower() == "gld-kernel":
            self._fail("this is a kernel file already; for fix gle, fit an auxiliary model")
        while "dstep" not in map(str.lower, words):
            words = self._words(f"the line '{_GRID_LINE}'")
        given = dict(zip(map(str.lower, words[::2]), words[1::2], strict=False))
        if len(words) != 2 * len(_KEYS) or given.keys() != set(map(str.lower, _KEYS)):
            self._fail(f"expected '{_GRID_LINE}' after the keyword line")
        d_start, d_step, d_stop, t_start, dt, t_stop = (
            self._number(given[k.lower()]) for k in _KEYS
        )
        if t_start != 0 or d_start < 0:
            self._fail("tStart must be 0, and dStart 0 or more")
        return (
            d_start,
            d_step,
            self._count("d", d_stop - d_start, d_step),
            dt,
            self._count("t", t_stop, dt),
        )

    def _count(self, axis: str, extent: float, step: float) -> int:
        steps = extent / step if step > 0 else -1
        if not 0 <= steps < 1e9 or abs(steps - round(steps)) > GRID_TOLERANCE:
            self._fail(f"{axis}Stop must lie a whole number of positive steps after {axis}Start")
        return round(steps) + 1

    def row(
        self, layout: str, bin_: tuple[float, float] | None, lag: int, dt: float
    ) -> list[float]:
        """The values of the next row, which must be that of a bin (start, width) and a lag."""
        wanted = f"a row '{layout}' for {f'd = {bin_[0]:g}, ' if bin_ else ''}t = {lag * dt:g}"
        words = self._words(wanted)
        if len(words) != len(layout.split()):
            self._fail(f"expected {wanted}, found {len(words)} columns; tStop and dStop count too")
        d, t, *values = map(self._number, words)
        wrong_distance = bin_ is not None and abs(d - bin_[0]) > GRID_TOLERANCE * bin_[1]
        if wrong_distance or abs(t - lag * dt) > GRID_TOLERANCE * dt:
            self._fail(f"expected {wanted}, found d = {d:g}, t = {t:g}")
        return values

    def end(self) -> None:
        self._line, words = next(self._rows, (self._line, []))
        if words:
            self._fail("the file goes on after dStop and tStop; it must hold one table")
