"""The report's text above the figures: the verdict, the comparison with the MD, and the fit."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from .._model.auxiliary import AuxiliaryModel
from .._model.comparison import Comparison
from .._model.correlations import Correlations
from .._model.free_particles import knows_density
from .._model.kernel import Kernel
from .._model.mixture import as_mixture
from .._model.results import Model
from .._model.units import unit_system

_MOST_ROWS = 24  # a longer comparison shows the worst row of each quantity, and folds the rest
_HEADINGS = ("", "MD", "fresh run", "difference", "allowed", "")


def text(value: str) -> str:
    """As HTML. The name of a file or a species may hold markup, or bytes that are no UTF-8."""
    return escape(value.encode(errors="replace").decode())


def verdict(model: Model[Any]) -> str:
    """`converged` in bold, and then what the fresh run did, which `within_errors` tells."""
    final = model.final
    missed = [row for row in model.comparison if not row.met]
    warned = _quantities(row for row in missed if not row.binding)
    if isinstance(model.kernel, AuxiliaryModel):
        failed = _quantities(row for row in missed if row.binding)
        every = "every row that the fit can change" if warned else "every row"
        outcome = f"misses the MD in {failed}" if failed else f"meets the MD in {every}"
    elif final.within_errors:
        outcome = "meets the target within the error bars"
    else:
        outcome = f"misses the target by {final.residual:.2f} error bars"
    sentences = [f"A fresh GLD run {outcome}."]
    if model.converged and not final.within_errors:
        sentences.append("The fit's own run of this kernel met it, and two runs differ by chance.")
    if final.indefinite_steps:
        sentences.append(f"Its memory matrix was not positive in {final.indefinite_steps} steps.")
    if warned:
        sentences.append(f"<b>It is off in {warned}</b>, which this verdict does not cover.")
    if not model.converged:
        sentences.append("This is the best model that was found.")
    heading = "Converged." if model.converged else "Not converged."
    heading += " Dilute limit, not iterated." * (model.method == "volterra")
    style = (
        "bad" if not model.converged else "warning" if warned or not final.within_errors else "good"
    )
    return f'<p class="{style}"><b>{heading}</b> {" ".join(sentences)}</p>\n'


def _quantities(rows: Iterable[Comparison]) -> str:
    *first, last = dict.fromkeys(row.quantity for row in rows) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def comparison(model: Model[Any]) -> str:
    """The table of the MD against the fresh run, with what its numbers mean."""
    rows = model.comparison
    if not rows:
        return ""
    groups: dict[str, list[Comparison]] = {}
    for row in rows:
        groups.setdefault(row.quantity, []).append(row)
    page = _table(rows, model)
    if len(rows) > _MOST_ROWS:
        worst = [
            max(g, key=lambda row: abs(row.deviation) / row.tolerance) for g in groups.values()
        ]
        page = (
            f"{_table(worst, model)}<details><summary>These are the worst rows of each quantity. "
            f"Of all {len(rows)}, {sum(row.met for row in rows)} are met.</summary>\n"
            f"{page}</details>\n"
        )
    notes = ["± is one standard error; beside a difference, it is what chance alone gives."]
    notes += ["The values of g(r) are those of its first peak."] * ("g(r)" in groups)
    if "D" in groups:
        box = model.target.box
        edges = (
            ""
            if box is None
            else " \N{MULTIPLICATION SIGN} ".join(f"{x:.4g}" for x in np.linalg.norm(box, axis=1))
        )
        notes.append(
            f"D holds for the MD's box size{f' ({edges})' if edges else ''}: it has no finite-size "
            "correction, and the MD of a larger box usually diffuses faster."
        )
    return f'{page}<p class="note">{" ".join(notes)}</p>\n'


def _table(rows: Sequence[Comparison], model: Model[Any]) -> str:
    system = unit_system(model.target.units)
    length = system.length.replace("A", "Å")
    units = {"temperature": " / K", "D": f" / ({length}²/{system.time})"} if system.time else {}
    lines = ["".join(f"<th>{heading}</th>" for heading in _HEADINGS)]
    for row in rows:
        if row.quantity in ("temperature", "D"):
            difference = f"{row.deviation:+.1%} ± {row.error:.1%}", f"{row.tolerance:.1%}"
        else:
            difference = f"{row.deviation:.4f} ± {row.error:.4f}", f"{row.tolerance:.4f}"
        cells = _value(row.md, row.md_error), _value(row.model, row.model_error), *difference
        style, word = ("good", "met") if row.met else ("bad" if row.binding else "warning", "off")
        lines.append(
            f"<th>{text(row.name)}{units.get(row.quantity, '')}<small>{text(row.measure)}</small>"
            f'</th><td>{"</td><td>".join(cells)}</td><td class="{style}">{word}</td>'
        )
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f'<div class="wide"><table class="comparison">\n{body}</table></div>\n'


def _value(value: float | None, error: float | None) -> str:
    """To the second digit of the error."""
    if value is None:
        return ""
    if not (error and value and math.isfinite(value + error)):
        return f"{value:.4g}"
    exponent = math.floor(math.log10(abs(value)))
    unit = 1.0 if -3 <= exponent <= 4 else 10.0**exponent
    decimals = min(max(1 - math.floor(math.log10(error / unit)), 0), 6)
    numbers = f"{value / unit:.{decimals}f} ± {error / unit:.{decimals}f}"
    return numbers if unit == 1 else f"({numbers})e{exponent}"


def details(model: Model[Any], source: str) -> str:
    """What was fitted, and how."""
    target, final = as_mixture(model.target), model.final
    system = unit_system(target.units)
    state = f"{target.units} units, {target.dimension}d, "
    state += f"temperature {system.temperature_text(target.kT / system.boltz)}"
    state += f", density {target.density:.3g}" if knows_density(model.target) else ""
    spent = sum(iteration.steps for iteration in model.iterations)
    rows = [
        ("Target", source or "passed from Python"),
        ("System", state),
        ("Mass", _by_species(model, [f"{target[name].mass:g}" for name in target])),
        ("Time step", system.time_text(final.timestep or target.dt)),
        ("Method", f"{model.method}: {len(model.iterations)} GLD runs, {spent} steps in all"),
        (
            "Fresh run, unseen by the fit",
            f"{final.steps} steps of {final.correlations.particles} particles",
        ),
        *(_table_details if isinstance(model.kernel, Kernel) else _auxiliary_details)(model),
    ]
    body = "".join(
        f"<tr><th>{text(name)}</th><td>{text(value)}</td></tr>\n" for name, value in rows
    )
    return f'<table class="details">\n{body}</table>\n'


def _by_species(model: Model[Any], values: list[str]) -> str:
    names = as_mixture(model.target).species
    if len(names) == 1:
        return values[0]
    return ", ".join(f"{value} ({name})" for name, value in zip(names, values, strict=True))


def _auxiliary_details(model: Model[AuxiliaryModel]) -> list[tuple[str, str]]:
    memory = model.kernel
    friction = [f"{memory.friction(kind):.4g}" for kind in memory.types]
    memory_time = [f"{memory.memory_time(kind):.2g}" for kind in memory.types]
    reach = f"pair memory out to r = {memory.cutoff:.4g}" if memory.cutoff else "self memory alone"
    return [
        ("Memory", f"{memory.modes} auxiliary modes, {reach}; positive at any density"),
        ("Friction of a particle alone", _by_species(model, friction)),
        ("Its memory time", _by_species(model, memory_time)),
    ]


def _table_details(model: Model[Kernel]) -> list[tuple[str, str]]:
    kernel, final, target, run = model.kernel, model.final, model.target, model.final.correlations
    assert isinstance(target, Correlations) and isinstance(run, Correlations)
    grid = f"a table with {kernel.ks.size} lags of {kernel.dt:g}"
    differences = f"VACF {final.vacf_rms:.4f}"
    if final.cross_rms:
        differences += f", cross {final.cross_rms:.4f}, auto {final.auto_rms:.4f}"
    margin = "Ks is positive at every frequency"
    if kernel.r is not None:
        grid += f", and {kernel.r.size} distances from {kernel.r[0]:.4g} to {kernel.r[-1]:.4g}"
        margin = (
            f"lowest eigenvalue {final.lowest_eigenvalue:.2f} of the self part; "
            f"{final.indefinite_steps} indefinite steps"
        )
    relative_error = np.sqrt(2 / (target.dimension * (run.particles or 1)))
    return [
        ("Memory", grid),
        ("Residual", f"{final.residual:.2f} error bars (rms)"),
        ("Difference from MD, rms over C(0)", differences),
        ("Positivity margin", margin),
        (
            f"Integral of the VACF to t = {target.t[-1]:g}",
            f"MD {_green_kubo(target)}; GLD {_green_kubo(run)}",
        ),
        (
            "D from the displacements of the whole run",
            f"GLD {final.diffusion:.4g} ± {relative_error * final.diffusion:.2g}",
        ),
    ]


def _green_kubo(c: Correlations) -> str:
    """With the error from the blocks, or else its upper bound: all lags wrong the same way."""
    value, error = np.trapezoid(c.vacf, c.t), np.trapezoid(c.vacf_err, c.t)
    if c.blocks is not None and len(c.blocks) > 4:
        counts = c.blocks.vacf_counts
        deviations = np.trapezoid(c.blocks.vacf, c.t) - counts * value
        error = np.sqrt(np.sum(deviations**2) / (1 - 1 / counts.size)) / counts.sum()
    return f"{value:.4g} ± {error:.2g}" if error else f"{value:.4g}"
