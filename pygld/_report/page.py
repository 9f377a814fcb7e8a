"""One self-contained page: no script, and nothing loaded from elsewhere."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from .. import __version__
from .._io.files import StrPath, write_text
from .._model.correlations import Correlations
from .._model.kernel import Kernel
from .._model.mixture import as_mixture
from .._model.results import Model
from . import fit_figures, kernel_figures, motion_figures, summary
from .plotting import MOST_PAIRS, MOST_SPECIES
from .summary import text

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


class _Section(NamedTuple):
    title: str
    draw: Callable[[Model[Any]], Figure]
    caption: str


def write_report(model: Model[Any], source: str, path: StrPath) -> None:
    """`source` is the name of the target's file, if it had one."""
    name = text(model.folder.resolve().name)
    notes = "".join(
        f'<p class="warning">{text(note[0].upper() + note[1:])}.</p>\n' for note in model.warnings
    )
    sections = "".join(
        f'<h2>{title}</h2>\n<p>{caption}</p>\n<img alt="{title}" src="{_embedded(draw(model))}">\n'
        for title, draw, caption in (*_motion_sections(model), *_model_sections(model))
    )
    write_text(
        path,
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>pygld: {name}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>GLD model: {name}</h1>\n"
        f"{summary.verdict(model)}{summary.comparison(model)}{notes}"
        f"<h2>The fit</h2>\n{summary.details(model, source)}{sections}"
        f"<p>Written by pygld {__version__}.</p>\n</body>\n</html>\n",
    )


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # of a species' name that the font lacks
        figure.savefig(buffer, format="png", dpi=130, facecolor="white")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _selection(model: Model[Any]) -> tuple[str, str]:
    """What a caption adds if not all species, or not all their pairs, can be shown."""
    count = len(as_mixture(model.target))
    species = f" The {MOST_SPECIES} species furthest from the MD are shown."
    pairs = f" Up to {MOST_PAIRS} pairs of species are shown: those furthest from the MD."
    return species * (count > MOST_SPECIES), pairs * (count * (count + 1) // 2 > MOST_PAIRS)


def _motion_sections(model: Model[Any]) -> Iterator[_Section]:
    target, run = as_mixture(model.target), as_mixture(model.final.correlations)
    some_species, some_pairs = _selection(model)
    yield _Section(
        "Velocity autocorrelation",
        motion_figures.vacf,
        f"The MD, and the fresh GLD run. Bars and bands are one standard error.{some_species}",
    )
    implied = any(target[name].transport is None for name in target)
    yield _Section(
        "Mean square displacement",
        motion_figures.displacement,
        "D is the slope over the shaded times."
        + " The target holds no displacements, so its MSD is the double integral of its VACF."
        * implied
        + some_species,
    )
    if target.currents is not None and run.currents is not None:
        yield _Section(
            "Current correlations",
            motion_figures.currents,
            "Of the mass current across and along the wave vector, over their value at t = 0. "
            "They show how shear and sound waves decay, which takes pair memory.",
        )
    if motion_figures.measured_pairs(model):
        yield _Section(
            "Pair correlations",
            motion_figures.pair_correlations,
            "Over C(0), parallel (∥) and perpendicular (⊥) to the line between two particles. "
            "Points are the MD, and lines the fresh run. The errors of a curve are correlated in "
            f"time, so noise looks like a smooth deviation.{some_pairs}",
        )
        yield _Section(
            "Residual against the error bars",
            motion_figures.residuals,
            "Of the parallel cross-correlation. "
            * (len(target) > 1)
            + "Noise gives patches of up to 2 or 3, each about one bin high. A patch that spans "
            "many bins is a true difference, which may still be within what the table above "
            "allows. Empty bins are grey.",
        )


def _model_sections(model: Model[Any]) -> Iterator[_Section]:
    some_species, some_pairs = _selection(model)
    if isinstance(model.kernel, Kernel):
        has_blocks = isinstance(model.target, Correlations) and model.target.blocks is not None
        origin = "resampling the blocks of the MD run" if has_blocks else "a model of the noise"
        self_caption = (
            f"Bands are one standard error at the resolution of the fit, from {origin}. They do "
            "not cover ripples finer than the target resolves, which can double the true error."
        )
        pair_caption = (
            "Bands are as for the self kernel, and include the choice of the smoothing and the "
            "misfit of the fresh run. They do not cover the fall to zero that is imposed on the "
            "last 15% of the lags. The colour scale is compressed."
        )
    else:
        self_caption = (
            "That of a particle without neighbours. Pair memory and the potential add to its "
            f"friction.{some_species}"
        )
        pair_caption = (
            "Those of two particles alone. Kp couples their velocities, and ΔKs adds to the self "
            f"kernel of each. The fit fixes the correlations, not these curves.{some_pairs}"
        )
    yield _Section("Self kernel", kernel_figures.self_kernel, self_caption)
    if kernel_figures.coupled_pairs(model):
        yield _Section("Pair kernels", kernel_figures.pair_kernels, pair_caption)
    if fit_figures.structured_pairs(model):
        fitted = "The potential is as smooth as the error bars of g(r) allow."
        yield _Section(
            "Structure and pair potential",
            fit_figures.structure,
            (fitted if len(model.rdf_iterations) else "The forces were given, not fitted.")
            + some_pairs,
        )
    if model.iterations:
        yield _Section(
            "Convergence",
            fit_figures.convergence,
            f"The star is the fresh run, with the memory of run {model.final.index}.",
        )
