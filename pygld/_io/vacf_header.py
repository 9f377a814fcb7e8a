"""What the header of a VACF file says: the names of its columns, their units, and its program."""

import re
import unicodedata
from dataclasses import dataclass

from .._model.units import METRES, SECONDS

_TIME = "|".join(SECONDS)
_LENGTH = "m|cm|um|nm|a|bohr"
_TIME_UNIT = re.compile(rf"(?:[(\[]|[/_]\s*|\sin )({_TIME})\b[)\]]?$")
_SQUARED_VELOCITY = re.compile(
    rf"(?<![a-z])({_LENGTH})(?:2/({_TIME})2|2({_TIME})-2|/({_TIME})\)2)(?![0-9])"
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
    found = _TIME_UNIT.search(_plain(name))
    return SECONDS[found[1]] if found else None


def speed_in(name: str) -> float | None:
    """For a column named like "C (nm^2/ps^2)" or "vacf [(A/fs)^2]", that velocity in m/s."""
    found = _SQUARED_VELOCITY.search(
        re.sub(r"\\[sn]|[\^*{}$]|(?<=[2/])\s|\s(?=/)", "", _plain(name))
    )
    if not found:
        return None
    length, time = (unit for unit in found.groups() if unit)
    return METRES["A" if length == "a" else length] / SECONDS[time]


def _plain(name: str) -> str:
    """One spelling for each unit."""
    name = re.sub("\N{LATIN SMALL LETTER A WITH RING ABOVE}|ang(stroe?ms?)?", "a", name)
    return name.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
