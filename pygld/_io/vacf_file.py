"""A VACF as text: plain columns, `gmx velacc` files, and LAMMPS's output of `compute vacf`."""

import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from .._model.numbers import Array, require_positive
from .._model.units import METRES, SECONDS
from .files import StrPath
from .number_table import NumberTable, read_table

_UNEVEN = 0.02  # how far a time may lie from its grid point, in steps
_NM_PER_PS = 1000.0  # m/s
_STEP = re.compile(r"(v_|md[ _])?(time[ _]?)?steps?\b|elapsed$|elaplong$")
_TIME = re.compile(r"(v_)?(t|time|lag|tau)(\b|_)")
_VACF = re.compile(r"vac|acf|cvv|c_vv")
_NO_VACF = re.compile(
    r"([cfv]_)?(thermo_)?(temp|press|e_|(pot|kin|tot)eng|volume|density|msd|diff|d\b|int(egral|\b|_))"
    r"|.*(err|std|sigma)"
)

_TIME_UNITS = "|".join(SECONDS)
_LENGTH = "m|cm|um|nm|a|bohr"
_TIME_UNIT = re.compile(rf"(?:[(\[]|[/_]\s*|\sin )({_TIME_UNITS})\b[)\]]?$")
_SQUARED_VELOCITY = re.compile(
    rf"(?<![a-z])({_LENGTH})(?:2/({_TIME_UNITS})2|2({_TIME_UNITS})-2|/({_TIME_UNITS})\)2)(?![0-9])"
)
_NAME = re.compile(r'"[^"]*"|[^\s,;|"]+(?:\s+(?:\([^)]*\)+[\^*0-9]*|\[[^]]*\]|(?:/|in) \w+))*')
_XVG_TEXT = re.compile(r'@\s*(title|xaxis\s+label|yaxis\s+label|s\d+\s+legend)\s+"(.*)"')
_REMARK = re.compile(r"^# Fix print|[\s=:][0-9.]+(\s|$)")  # such as "timestep 2 fs": no names
_LAMMPS = re.compile(r"# (Time-averaged data for|Fix print output for) fix|.*\b[cfv]_\w")


@dataclass(frozen=True, kw_only=True)
class Header:
    """`names` has one entry a column, in lower case; it is empty where the header has none.

    `program` is "gmx velacc", "xvg" for any other file with a labelled time axis, "fix print",
    "lammps" for its other output, or empty. `title` is that of an xvg file.
    """

    names: list[str]
    program: str = ""
    title: str = ""

    @property
    def from_lammps(self) -> bool:
        return self.program in ("lammps", "fix print")


@dataclass(frozen=True, eq=False, kw_only=True)
class TextVacf:
    """A VACF `c` at the times `t` = 0, dt, 2 dt, ..., and what its file says about their units.

    `seconds` is the unit of `t`, and `speed` in m/s that of the velocities, where the file states
    them. `summed` counts the Cartesian components that add up to `c`: 1 if it is per component, and
    None if the file does not tell. `momentum` says that `c` correlates M v. `program` is that of
    `Header`. `notes` say how an ambiguous file was read.
    """

    t: Array
    c: Array
    seconds: float | None = None
    speed: float | None = None
    summed: int | None = None
    momentum: bool = False
    dimension: int | None = None
    program: str = ""
    notes: tuple[str, ...] = ()


def read_vacf(path: StrPath, *, timestep: float | None = None) -> tuple[Array, Array]:
    """Read a velocity autocorrelation function from a text file.

    Parameters
    ----------
    path : path
        Columns of time and C(t), C alone, a .npy or xvg file, or the output of `compute vacf`.
    timestep : float, optional
        The MD's time step, for a file that counts steps. For C alone, the time between rows.

    Returns
    -------
    t, vacf : array, shape (lags,)
        The times 0, dt, 2 dt, ... and C(t), in the file's own units. C is per Cartesian component
        if the file shows that it holds their sum. `reconstruct` takes the path itself, and then
        converts the units as well.

    Raises
    ------
    InputError
        With the file's name and the line of the fault.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("vacf.txt").write_text("# TimeStep c_vacf[4]\\n500 3.0\\n510 1.5\\n")
    >>> [column.tolist() for column in read_vacf("vacf.txt", timestep=0.005)]
    [[0.0, 0.05], [1.0, 0.5]]
    """
    found = read_text_vacf(path, timestep)
    return found.t, found.c / (found.summed or 1)


def read_text_vacf(source: Any, timestep: float | None) -> TextVacf:
    """The VACF of a file or an array, with all that its header tells."""
    table = read_table(source, "VACF", lone_column=True)
    if table.values.shape[1] == 1:
        if timestep is None:
            table.fail(0, "one column holds no times: give the time between rows (--timestep)")
        rows = np.c_[np.arange(len(table.values)), table.values]
        table = replace(table, values=rows, header=["# step C"])
    header = read_header(table.header, table.values.shape[1])
    if table.source.lower().endswith(".xvg") and not table.header:  # written with -xvg none
        header = Header(names=["time (ps)", *header.names[1:]], program="xvg")
    notes: list[str] = []
    column, summed, dimension = _vacf_column(table, header, notes)
    if header.from_lammps:
        table = _without_repeats(table, column[0])
    t, seconds = _times(table, header, timestep, notes)
    speed = speed_in(header.names[column[0]])
    if header.program == "gmx velacc":
        speed, summed = speed or _NM_PER_PS, 3
    return TextVacf(
        t=t,
        c=table.values[:, column].sum(axis=1),
        seconds=seconds,
        speed=speed,
        summed=summed,
        momentum=header.title.startswith("momentum"),
        dimension=dimension,
        program=header.program,
        notes=tuple(notes),
    )


def _without_repeats(table: NumberTable, column: int) -> NumberTable:
    """Each LAMMPS run starts by repeating the last row of the one before, up to round-off."""
    t, c = table.values[:, [0, column]].T
    new = np.r_[True, (np.diff(t) != 0) | (np.abs(np.diff(c)) > 1e-5 * c[0])]
    if new.sum() < 2:
        return table
    return replace(table, values=table.values[new], lines=list(compress(table.lines, new)))


def _times(
    table: NumberTable, header: Header, timestep: float | None, notes: list[str]
) -> tuple[Array, float | None]:
    """The times from 0, and their unit if the file names it."""
    first = header.names[0]
    if re.search(r"cm\\?s?-1|1/ps|ps\\s-1|frequency", first):
        table.fail(
            0, f"the first column is a frequency, {first!r}: give the VACF, not its spectrum"
        )
    named_steps = bool(_STEP.match(first)) and not seconds_in(first)
    clocks = [k for k, name in enumerate(header.names) if _TIME.match(name) and _rises(table, k)]
    column = clocks[0] if clocks and (named_steps or _NO_VACF.match(first)) else 0
    name, values = header.names[column], table.values[:, column]
    whole = bool((values == np.round(values)).all())
    is_time = not whole or column > 0 or (bool(_TIME.match(name)) and not named_steps)
    is_steps = not is_time and (named_steps or timestep is not None)
    grid = _even_grid(
        table,
        values,
        from_zero=not (is_steps or named_steps or header.from_lammps),
    )

    if timestep is not None:
        require_positive("timestep", timestep)
        if is_time:
            notes.append("the file holds times and not steps, so timestep is not used")
    elif is_steps:
        table.fail(0, "the first column counts MD steps: give the MD's time step (--timestep)")
    elif not is_time and header.program == "fix print":
        table.fail(
            0,
            "the first column of this fix print output seems to count MD steps: give the MD's "
            "time step (--timestep), or --timestep 1 if the column holds times",
        )
    if abs(values[0] - grid[1]) < _UNEVEN * grid[1]:
        notes.append(
            f"the first row, at {values[0]:g}, is taken as t = 0: if the VACF started one row "
            "earlier, add that row"
        )
    if is_steps and timestep is not None:
        return np.arange(grid.size, dtype=np.float64) * float(f"{grid[1] * timestep:.12g}"), None
    return grid, seconds_in(name)


def _rises(table: NumberTable, column: int) -> bool:
    steps = np.diff(table.values[:, column])
    return bool((steps >= 0).all() and steps.any())


def _even_grid(table: NumberTable, t: Array, *, from_zero: bool) -> Array:
    """The exact grid 0, dt, 2 dt, ... behind a column of rounded times."""
    steps = np.diff(t)
    typical = np.median(steps)
    if typical <= 0:
        table.fail(int(np.argmax(steps <= 0)) + 1, "the first column must be times that rise")
    if from_zero and abs(t[0]) > _UNEVEN * typical:
        table.fail(0, f"the times must start at t = 0, not at {t[0]:g}{table.stray}")
    elapsed = t if from_zero else t - t[0]
    grid = np.arange(len(t), dtype=np.float64) * float(f"{elapsed[-1] / (len(t) - 1):.12g}")
    for uneven in (np.r_[0, steps - typical] / 2, elapsed - grid):
        if (np.abs(uneven) > _UNEVEN * typical).any():
            row = int(np.argmax(np.abs(uneven) > _UNEVEN * typical))
            table.fail(
                row,
                f"the time column is uneven at t = {t[row]:g}; it must rise in equal steps "
                f"(here {typical:g}) and be written with enough digits",
            )
    return grid


def _vacf_column(
    table: NumberTable, header: Header, notes: list[str]
) -> tuple[list[int], int | None, int | None]:
    """The columns that add up to C, how many components that is, and the dimension."""
    names, values = header.names, table.values
    # Two columns are 't C(t)' unless LAMMPS says otherwise; more need a look at their names.
    trust_names = len(names) > 2 or header.from_lammps or _STEP.match(names[0])
    columns = [
        k
        for k in range(1, len(names))
        if not (trust_names and (_NO_VACF.match(names[k]) or _STEP.match(names[k])))
        and not (len(names) > 2 and _rises(table, k))
    ]
    columns = [k for k in columns if _VACF.search(names[k])] or columns
    for k in columns:
        if np.isnan(values[:, k]).any() and (k == columns[0] or values[0, k] > 0.1 * values[0, 1]):
            table.fail(int(np.isnan(values[:, k]).argmax()), f"column {k + 1} holds no number")
    if not columns:
        table.fail(0, f"none of the columns ({' '.join(names)}) is a VACF: write 't C(t)'")
    first = columns[0]
    if values[0, first] <= 0:
        table.fail(0, f"C(0) = {values[0, first]:g} must be positive: it is kT/M")

    # Components, their sum, and the VACFs of other particles start near the size of the first.
    alike = [k for k in columns if 0.1 < values[0, k] / values[0, first] < 10]
    for total in reversed(alike):
        parts = [k for k in alike if k != total]
        for count in (len(parts), 1) if len(parts) in (2, 3) else ():
            rest = values[:, total] * len(parts) / count - values[:, parts].sum(axis=1)
            if np.abs(rest).max() < 1e-3 * values[0, total]:
                return [total], count, len(parts)
    axes = "".join(re.sub(r".*(?:\[([123])\]|([xyz]))\W*$", r"\1\2", names[k]) for k in alike)
    unnamed = len(alike) == 3 and not axes and np.ptp(values[0, alike]) < 0.3 * values[0, first]
    if axes in ("xyz", "123", "xy", "12") or unnamed:
        return alike, len(alike), None
    if len(names) > 2 and not _VACF.search(names[first]):
        falling = [k for k in columns if values[:, k].min() < 0.5 * values[0, k]]
        if first not in falling and (falling or not names[first]) and len(values) > 4:
            table.fail(
                0,
                f"column {first + 1} does not decay as a VACF does: keep the two columns 't C(t)', "
                "or name the right one 'vacf' in a comment above the table",
            )
    if len(alike) > 1:
        notes.append(
            f"{len(alike)} columns could be the VACF, and column {first + 1} is taken: to fit "
            "another, keep only the two columns 't C(t)'"
        )
    return [first], 3 if re.fullmatch(r"[cf]_\w+\[4\]", names[first]) else None, None


def read_header(lines: list[str], columns: int) -> Header:
    """The header of a table with this many columns."""
    labels = {
        found[1].split()[0]: found[2].lower() for line in lines if (found := _XVG_TEXT.match(line))
    }
    if "xaxis" in labels:
        title = labels.get("title", "")
        velacc = re.fullmatch(r"(velocity|momentum) autocorrelation function", title)
        legends = (labels.get(f"s{column}", "") for column in range(columns - 1))
        names = [f"{legend} {labels.get('yaxis', '')}".strip() for legend in legends]
        program = "gmx velacc" if velacc else "xvg"
        return Header(names=[labels["xaxis"], *names], program=program, title=title)
    program = "lammps" if any(_LAMMPS.match(line) for line in lines) else ""
    if any(line.startswith("# Fix print output") for line in lines):
        program = "fix print"
    candidates = [_names(line) for line in reversed(lines) if not _REMARK.search(line)]
    if len(candidates) > 1 and len(candidates[0]) == len(candidates[1]) == columns:
        units = [unit.strip("()[]") for unit in candidates[0]]
        if units[0] in SECONDS:  # a row of units under the row of names
            candidates[0] = [f"{a} ({b})" for a, b in zip(candidates[1], units, strict=True)]
    for names in candidates:
        if len(names) == columns:
            return Header(names=names, program=program)
    # Free text, such as "# step, then the VACF", may still start with the first column's name.
    first = candidates[0][:1] if candidates else []
    return Header(names=[*first, *[""] * (columns - len(first))], program=program)


def _names(line: str) -> list[str]:
    text = unicodedata.normalize("NFKC", line).lower().lstrip("#%!/@ \t")
    cells = re.split(r"[,;|\t]", text)
    if len(cells) > 1 and '"' not in text:
        return [cell.strip() for cell in cells if cell.strip()]
    return [name.strip('"') for name in _NAME.findall(text)]


def seconds_in(name: str) -> float | None:
    """The unit of a column named like "t (ps)", "time/fs" or "t_ps", in seconds."""
    found = _TIME_UNIT.search(plain_unit_names(name))
    return SECONDS[found[1]] if found else None


def speed_in(name: str) -> float | None:
    """For a column named like "C (nm^2/ps^2)" or "vacf [(A/fs)^2]", that velocity in m/s."""
    found = _SQUARED_VELOCITY.search(
        re.sub(r"\\[sn]|[\^*{}$]|(?<=[2/])\s|\s(?=/)", "", plain_unit_names(name))
    )
    if not found:
        return None
    length, time = (unit for unit in found.groups() if unit)
    return METRES["A" if length == "a" else length] / SECONDS[time]


def plain_unit_names(name: str) -> str:
    """One spelling for each unit."""
    name = re.sub("\N{LATIN SMALL LETTER A WITH RING ABOVE}|ang(stroe?ms?)?", "a", name)
    return name.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
