"""report.html: one self-contained page, with no script and nothing loaded from elsewhere."""

import base64
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .. import __version__
from .._correlation.views import measurement_of
from .._fit.interface import MemoryFit
from .._fit.results import Model
from .._fit.verdict import CRITERIA, quantities, worst_rows
from .._fit.verdict_html import comparison_table
from .._io.files import StrPath, write_text
from .._model.display import html_table, html_text
from .._model.units import unit_system
from .._observables import OBSERVABLES
from .._observables.base import Case
from .._observables.regime import knows_density
from .._plotting import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 24  # a longer comparison shows the worst row of each quantity, and folds the rest
_OPEN_FIGURES = 2  # the others are folded
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1000px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word; }
h2 { margin: 1.6em 0 0.2em; border-bottom: 1px solid #ddd; }
summary { cursor: pointer; }
summary:has(h2) { font-size: 1em; padding: 0.3em 0; border-bottom: 1px solid #ddd; }
summary h2 { display: inline; border: none; font-size: 1.15em; color: #222; }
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
    name = html_text(model.folder.resolve().name)
    notes = [*model.warnings, *fit.problem.cautions]
    warned = "".join(f'<p class="warning">{_sentence(note)}</p>\n' for note in notes)
    sections = [
        (title, f'<p>{caption}</p>\n<img alt="{title}" src="{_embedded(figure)}">\n')
        for title, figure, caption in _sections(model, fit, case)
    ]
    sections.insert(_OPEN_FIGURES, ("The fit", _details(model, fit, source)))
    body = "".join(f"<h2>{title}</h2>\n{content}" for title, content in sections[:_OPEN_FIGURES])
    body += "".join(
        f"<details><summary><h2>{title}</h2></summary>\n{content}</details>\n"
        for title, content in sections[_OPEN_FIGURES:]
    )
    write_text(
        path,
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>pygld: {name}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>GLD model: {name}</h1>\n"
        f"{_verdict(model, fit)}{_comparison(case)}{warned}{body}"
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
    page = comparison_table(rows, system)
    if len(rows) > _MOST_ROWS:
        page = (
            f"{comparison_table(worst_rows(rows), system)}<details><summary>These are the "
            f"worst rows of each quantity. Of all {len(rows)}, "
            f"{sum(row.verdict == 'met' for row in rows)} are met."
            f"</summary>\n{page}</details>\n"
        )
    notes = [
        "± is one standard error. A row is met only if its error is small enough to show that, and "
        "an rms difference has its noise taken off."
    ]
    notes += [note for each in OBSERVABLES for note in each.notes(case)]
    reasons = "".join(
        f"<li><b>{html_text(row.quantity)}.</b> {_sentence(CRITERIA[row.quantity].reason)}</li>\n"
        for row in worst_rows(rows)
    )
    return (
        f'{page}<p class="note">{" ".join(notes)}</p>\n'
        f"<details><summary>Why these accuracies</summary>"
        f'<ul class="note">\n{reasons}</ul></details>\n'
    )


def _details(model: Model[Any], fit: MemoryFit[Any], source: str) -> str:
    """What was fitted, and how."""
    target, final = fit.problem.target, model.final
    system = unit_system(target.units)
    state = f"{target.units} units, {target.dimension}d, "
    state += f"temperature {system.state_text(target.kT)}"
    if knows_density(target):
        state += f", density {system.text(target.density, length=-target.dimension)}"
    spent = sum(iteration.steps for iteration in model.iterations)
    rows = [
        ("Target", source or "passed from Python"),
        ("System", state),
        *zip(("Dense or dilute", "Fluid or solutes"), fit.problem.regime.reasons, strict=True),
        ("Mass", target.by_species([system.text(mass, mass=1) for mass in target.masses])),
        ("Time step", system.text(model.timestep, time=1)),
        ("Method", f"{model.method}: {len(model.iterations)} GLD runs, {spent} steps in all"),
        (
            "Fresh run, unseen by the fit",
            f"{final.steps} steps of {final.correlations.particles} particles",
        ),
        *fit.details(model),
    ]
    return html_table(rows)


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


def _sentence(message: str) -> str:
    return html_text(f"{message[0].upper()}{message[1:]}.")
