"""report.html: one self-contained page, with no script and nothing loaded from elsewhere."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, Any

from .. import __version__
from .._correlation.views import measurement_of
from .._fit.interface import MemoryFit
from .._fit.results import Model
from .._fit.verdict import CRITERIA, quantities, worst_rows
from .._io.files import StrPath, write_text
from .._model.comparison import Comparison, cells
from .._model.units import UnitSystem, unit_system
from .._observables import OBSERVABLES
from .._observables.base import Case
from .._observables.regime import knows_density
from .._plotting import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 24  # a longer comparison shows the worst row of each quantity, and folds the rest
_HEADINGS = ("", "MD", "fresh run", "difference", "accuracy", "verdict")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1000px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word; }
h2 { margin: 1.6em 0 0.2em; border-bottom: 1px solid #ddd; }
img { width: 100%; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; vertical-align: top; padding: 0.25em 0.5em; font-weight: normal;
         border-bottom: 1px solid #eee; }
.wide { overflow-x: auto; }
.comparison td { white-space: nowrap; font-variant-numeric: tabular-nums; }
.comparison tr:first-child th { font-weight: bold; border-bottom-color: #999; }
.details th { color: #555; width: 40%; }
.details td { overflow-wrap: anywhere; }
small { display: block; }
small, .note, summary { color: #555; font-size: 0.85em; }
.good { background: #e8f5ee; --edge: #009e73; }
.bad { background: #fdecea; --edge: #c62828; }
.warning { background: #fff6e0; --edge: #e69f00; }
p.good, p.bad, p.warning { padding: 0.5em 1em; margin: 0.5em 0;
                           border-left: 5px solid var(--edge); }
"""


def write_report(model: Model[Any], fit: MemoryFit[Any], source: str, path: StrPath) -> None:
    """`source` is the name of the target's file, if it had one."""
    case = replace(
        fit.problem.case(measurement_of(model.final.correlations), model.final.steps),
        rows=model.comparison,
        potential=model.potential,
        rdf_iterations=model.rdf_iterations,
    )
    name = _text(model.folder.resolve().name)
    notes = [*model.warnings, *fit.problem.cautions]
    warned = "".join(f'<p class="warning">{_sentence(note)}</p>\n' for note in notes)
    sections = "".join(
        f'<h2>{title}</h2>\n<p>{caption}</p>\n<img alt="{title}" src="{_embedded(figure)}">\n'
        for title, figure, caption in _sections(model, fit, case)
    )
    write_text(
        path,
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>pygld: {name}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>GLD model: {name}</h1>\n"
        f"{_verdict(model, fit)}{_comparison(case)}{warned}"
        f"<h2>The fit</h2>\n{_details(model, fit, source)}{sections}"
        f"<p>Written by pygld {__version__}.</p>\n</body>\n</html>\n",
    )


def _verdict(model: Model[Any], fit: MemoryFit[Any]) -> str:
    """`converged` in bold, and then what the fresh run did."""
    sentences = [
        "<b>Converged.</b>" if model.converged else "<b>Not converged.</b>",
        fit.headline(model),
    ]
    if warned := quantities(row for row in model.comparison if not (row.met or row.binding)):
        sentences.append(f"<b>It is off in {warned}</b>, which this verdict does not cover.")
    doubtful = warned or not model.final.within_errors or model.verdict == "inconclusive"
    style = "warning" if doubtful else "good"
    if not model.converged:
        sentences.append("This is the best model that was found.")
    return f'<p class="{style if model.converged else "bad"}">{" ".join(sentences)}</p>\n'


def _comparison(case: Case) -> str:
    """The table of the MD against the fresh run, with what its numbers mean."""
    rows, system = case.rows, unit_system(case.md.units)
    page = _table(rows, system)
    if len(rows) > _MOST_ROWS:
        page = (
            f"{_table(worst_rows(rows), system)}<details><summary>These are the worst rows of "
            f"each quantity. Of all {len(rows)}, "
            f"{sum(row.verdict == 'met' for row in rows)} are met."
            f"</summary>\n{page}</details>\n"
        )
    notes = [
        "± is one standard error. A row is met only if its error is small enough to show that, and "
        "an rms difference has its noise taken off."
    ]
    notes += [note for each in OBSERVABLES for note in each.notes(case)]
    reasons = "".join(
        f"<li><b>{_text(row.quantity)}.</b> {_sentence(CRITERIA[row.quantity].reason)}</li>\n"
        for row in worst_rows(rows)
    )
    return (
        f'{page}<p class="note">{" ".join(notes)}</p>\n'
        f"<details><summary>Why these accuracies</summary>"
        f'<ul class="note">\n{reasons}</ul></details>\n'
    )


def _table(rows: Sequence[Comparison], system: UnitSystem) -> str:
    lines = ["".join(f"<th>{heading}</th>" for heading in _HEADINGS)]
    for row in rows:
        style = (
            "good" if row.verdict == "met" else "warning" if row.met or not row.binding else "bad"
        )
        unit = CRITERIA[row.quantity].unit
        per = f" / {unit(system).replace('A', 'Å')}" if unit and system.time else ""
        lines.append(
            f"<th>{_text(row.name)}{per}<small>{_text(row.measure)}</small>"
            f'</th><td>{"</td><td>".join(cells(row))}</td><td class="{style}">{row.verdict}'
            f"{'<small>does not bind</small>' * (not row.binding)}</td>"
        )
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f'<div class="wide"><table class="comparison">\n{body}</table></div>\n'


def _details(model: Model[Any], fit: MemoryFit[Any], source: str) -> str:
    """What was fitted, and how."""
    target, final = fit.problem.target, model.final
    system = unit_system(target.units)
    state = f"{target.units} units, {target.dimension}d, "
    state += f"temperature {system.temperature_text(target.kT / system.boltz)}"
    state += f", density {target.density:.3g}" if knows_density(target) else ""
    spent = sum(iteration.steps for iteration in model.iterations)
    rows = [
        ("Target", source or "passed from Python"),
        ("System", state),
        *zip(("Dense or dilute", "Fluid or solutes"), fit.problem.regime.reasons, strict=True),
        ("Mass", target.by_species([f"{mass:g}" for mass in target.masses])),
        ("Time step", system.time_text(model.timestep)),
        ("Method", f"{model.method}: {len(model.iterations)} GLD runs, {spent} steps in all"),
        (
            "Fresh run, unseen by the fit",
            f"{final.steps} steps of {final.correlations.particles} particles",
        ),
        *fit.details(model),
    ]
    body = "".join(
        f"<tr><th>{_text(name)}</th><td>{_text(value)}</td></tr>\n" for name, value in rows
    )
    return f'<table class="details">\n{body}</table>\n'


def _sections(model: Model[Any], fit: MemoryFit[Any], case: Case) -> Iterator[Section]:
    """The dynamics, the memory that gives them, the structure, and the course of the fit."""
    yield from (s for each in OBSERVABLES if not each.is_static for s in each.sections(case))
    yield from fit.sections(model, case)
    yield from (s for each in OBSERVABLES if each.is_static for s in each.sections(case))
    if model.iterations:
        caption = f"The star is the fresh run, with the memory of run {model.final.index}."
        yield Section("Convergence", fit.convergence(model), caption)


def _embedded(figure: "Figure") -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # of a species' name that the font lacks
        figure.savefig(buffer, format="png", dpi=130, facecolor="white")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _text(value: str) -> str:
    """As HTML. The name of a file or a species may hold markup, or bytes that are no UTF-8."""
    return escape(value.encode(errors="replace").decode())


def _sentence(message: str) -> str:
    return _text(f"{message[0].upper()}{message[1:]}.")
