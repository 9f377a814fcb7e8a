"""The verdict's table as HTML, for the report and for a notebook."""

from collections.abc import Sequence

from .._model.comparison import Comparison, cells
from .._model.display import html_text
from .._model.units import UnitSystem
from .verdict import CRITERIA

_HEADINGS = ("", "MD", "fresh run", "difference", "accuracy", "verdict")


def comparison_table(rows: Sequence[Comparison], system: UnitSystem, measures: bool = True) -> str:
    """With `measures`, each row says what its difference is."""
    lines = ["".join(f"<th>{heading}</th>" for heading in _HEADINGS)]
    for row in rows:
        style = (
            "good" if row.verdict == "met" else "warning" if row.met or not row.binding else "bad"
        )
        unit = CRITERIA[row.quantity].unit
        lines.append(
            f"<th>{html_text(row.name)}{f' / {unit(system)}' if unit else ''}"
            + f"<small>{html_text(row.measure)}</small>" * measures
            + f'</th><td>{"</td><td>".join(cells(row))}</td><td class="{style}">{row.verdict}'
            f"{'<small> does not bind</small>' * (not row.binding)}</td>"
        )
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f'<div class="wide"><table class="comparison">\n{body}</table></div>\n'
