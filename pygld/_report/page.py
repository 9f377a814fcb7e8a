"""One self-contained page: no script, and nothing loaded from elsewhere."""

import base64
import io
from collections.abc import Callable
from html import escape

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import trapezoid

from .. import __version__
from .._io.files import StrPath, write_text
from .._model.correlations import Correlations
from .._model.results import Model
from . import figures

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1000px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h2 { margin: 1.6em 0 0.2em; border-bottom: 1px solid #ddd; }
img { width: 100%; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; vertical-align: top; padding: 0.25em 1em 0.25em 0;
         border-bottom: 1px solid #eee; }
th { font-weight: normal; color: #555; width: 40%; }
.good, .bad, .doubt { padding: 0.5em 1em; margin: 0.5em 0; border-left: 5px solid; }
.good { background: #e8f5ee; border-color: #009e73; }
.bad { background: #fdecea; border-color: #c62828; }
.doubt { background: #fff6e0; border-color: #e69f00; }
"""


def write_report(model: Model, source: str, path: StrPath) -> None:
    """`source` is the name of the target's file, if it had one."""
    sections = "".join(
        f'<h2>{title}</h2>\n<p>{text}</p>\n<img alt="{title}" src="{_embedded(draw(model))}">\n'
        for title, text, draw in _sections(model)
    )
    rows = "".join(
        f"<tr><th>{_text(name)}</th><td>{_text(value)}</td></tr>\n"
        for name, value in _summary(model, source)
    )
    doubts = "".join(
        f'<p class="doubt">{_text(w[0].upper() + w[1:])}.</p>\n' for w in model.warnings
    )
    write_text(
        path,
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>pygld: {_text(model.folder.name)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>GLD model: {_text(model.folder.name)}</h1>\n{_verdict(model)}\n{doubts}"
        f"<table>\n{rows}</table>\n{sections}<p>Written by pygld {__version__}.</p>\n"
        "</body>\n</html>\n",
    )


def _text(value: str) -> str:
    """A file's name may hold markup, or bytes that are no UTF-8."""
    return escape(value.encode(errors="replace").decode())


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, facecolor="white")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _verdict(model: Model) -> str:
    if not model.converged:
        return '<p class="bad"><b>Not converged.</b> This is the best model that was found.</p>'
    if model.method == "volterra":
        style, met = ("good", "meets") if model.final.within_errors else ("bad", "does not meet")
        return (
            f'<p class="{style}"><b>Dilute limit, not iterated.</b> A fresh GLD run {met} the '
            "target within the error bars.</p>"
        )
    return (
        '<p class="good"><b>Converged.</b> A fresh GLD run meets the target within the error bars.'
        "</p>"
    )


def _green_kubo(c: Correlations) -> str:
    """With the error from the blocks, or else its upper bound: all lags wrong the same way."""
    value, error = trapezoid(c.vacf, c.t), trapezoid(c.vacf_err, c.t)
    if c.blocks is not None and len(c.blocks) > 4:
        counts = c.blocks.vacf_counts
        deviations = trapezoid(c.blocks.vacf, c.t) - counts * value
        error = np.sqrt(np.sum(deviations**2) / (1 - 1 / counts.size)) / counts.sum()
    return f"{value:.4g} ± {error:.2g}" if error else f"{value:.4g}"


def _summary(model: Model, source: str) -> list[tuple[str, str]]:
    target, kernel, final = model.target, model.kernel, model.final
    grid = f"{kernel.ks.size} lags of {kernel.dt:g}"
    system = f"{target.units} units, {target.dimension}d, mass {target.mass:g}, kT {target.kT:.4g}"
    differences = f"VACF {final.vacf_rms:.4f}"
    if target.r.size or target.rdf.size:
        system += f", density {target.density:.3g}"
    if final.cross_rms:
        differences += f", cross {final.cross_rms:.4f}, auto {final.auto_rms:.4f}"
    margin = "Ks is positive at every frequency"
    if kernel.r is not None:
        grid += f"; {kernel.r.size} distances from {kernel.r[0]:.4g} to {kernel.r[-1]:.4g}"
        margin = (
            f"lowest eigenvalue {final.lowest_eigenvalue:.2f} of the self part; "
            f"{final.indefinite_steps} indefinite steps"
        )
    spread = np.sqrt(2 / (target.dimension * (final.correlations.particles or 1)))
    spent = sum(iteration.steps for iteration in model.iterations)
    return [
        ("Target", source or "passed from Python"),
        ("System", system),
        ("Kernel", grid),
        ("Method", f"{model.method}: {len(model.iterations)} GLD runs, {spent} steps in all"),
        (
            "Fresh run, unseen by the fit",
            f"{final.steps} steps of {final.correlations.particles} particles",
        ),
        ("Residual", f"{final.residual:.2f} error bars (rms)"),
        ("Difference from MD, rms over C(0)", differences),
        ("Temperature", f"{final.temperature_ratio:.2%} of the target's"),
        ("Positivity margin", margin),
        (
            f"Diffusion constant, VACF integrated to t = {target.t[-1]:g}",
            f"MD {_green_kubo(target)}; GLD {_green_kubo(final.correlations)}",
        ),
        (
            "Diffusion constant, from the displacements",
            f"GLD {final.diffusion:.4g} ± {spread * final.diffusion:.2g}",
        ),
    ]


def _sections(model: Model) -> list[tuple[str, str, Callable[[Model], Figure]]]:
    has_pairs = bool(figures.shared_bins(model).size)
    bands = (
        "Bands are one standard error, from resampling the blocks of the MD run."
        if model.target.blocks is not None
        else "Bands are one standard error, from a model of the noise: the target has no blocks."
    )
    sections = [
        (
            True,
            "Velocity autocorrelation",
            "The target, and the fresh GLD run. Bars and bands are one standard error.",
            figures.vacf,
        ),
        (
            has_pairs,
            "Pair correlations",
            "Over C(0), parallel (∥) and perpendicular (⊥) to the line between two particles. The "
            "errors of a curve are correlated in time, so noise looks like a smooth deviation.",
            figures.pair_correlations,
        ),
        (
            has_pairs,
            "Residual against the error bars",
            "Noise gives patches of up to 2 or 3, each about one bin high. A patch that spans many "
            "bins is a fault of the model. Empty bins are grey.",
            figures.residuals,
        ),
        (True, "Self kernel", bands, figures.self_kernel),
        (
            model.kernel.r is not None,
            "Pair kernels",
            f"{bands} They include the choice of the smoothing and the misfit of the fresh run, "
            "but not ripples finer than the data resolve, nor the fall to zero that is imposed on "
            "the last 15% of the lags. The colour scale is compressed.",
            figures.pair_kernels,
        ),
        (
            model.potential is not None,
            "Structure and pair potential",
            "The potential is as smooth as the error bars of g(r) allow."
            if len(model.rdf_iterations)
            else "The potential was given, not fitted.",
            figures.structure,
        ),
        (
            bool(model.iterations),
            "Convergence",
            f"The star is the fresh run, with the kernel of run {model.final.index}.",
            figures.convergence,
        ),
    ]
    return [(title, text, draw) for shown, title, text, draw in sections if shown]
