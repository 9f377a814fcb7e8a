"""report.html and the demo."""

import base64
import io
import json
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import known_model as known
import numpy as np
import pytest
from auxiliary_samples import sample_model
from command import main
from matplotlib.image import imread

import pygld
from pygld._correlation.views import measurement_of
from pygld._fit.verdict import CRITERIA, compare
from pygld._model.forces import Structure
from pygld._model.potential import from_tables
from pygld._observables.pairs import CROSS_ROW
from pygld._observables.vacf import VACF_ROW
from pygld._report.page import _verdict, write_report
from pygld._table.verdict import _diagnostics
from pygld._workflow.job import job_for
from pygld._workflow.kinds import FITS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]
NAME = '<img src=x onerror="alert(1)"> & <b>$x_'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)
        self.images = {a["alt"]: a["src"] for tag, a in self.tags if tag == "img"}

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + " "


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    target = tmp_path_factory.mktemp("report") / f"{NAME}.npz"
    pygld.write_correlations(known.target(), target)
    return pygld.reconstruct(target, target.parent / NAME, particles=100, steps=1000)


def test_page_is_self_contained_and_names_stay_text(model):
    page = Page((model.folder / "report.html").read_text())
    assert page.text.count(NAME) == 3  # the title, the heading and the target
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert list(page.images) == [
        "Velocity autocorrelation",
        "Mean square displacement",
        "Pair correlations",
        "Residual against the error bars",
        "Self kernel",
        "Pair kernels",
        "Mobility",
        "Structure and pair potential",
        "Convergence",
    ]
    unfolded = re.sub(r"(?s)<details>.*?</details>", "", (model.folder / "report.html").read_text())
    assert list(Page(unfolded).images) == list(page.images)[:2]
    for source in page.images.values():
        data = base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)
        assert imread(io.BytesIO(data)).std() > 0.05


def test_page_opens_with_the_rows_of_result_json(model):
    html = (model.folder / "report.html").read_text()
    result = json.loads((model.folder / "result.json").read_text())
    table = html[html.index("<table") : html.index("</table>")]
    shown = re.findall(r"<tr><th>([^<]+?)(?: / [^<]+)?<small>.*>(met|missed|inconclusive)<", table)
    assert shown == [(row["quantity"], row["verdict"]) for row in result["comparison"]]
    assert {"temperature", "D", "VACF", "cross-correlation", "g(r)"} <= dict(shown).keys()
    assert ("<b>Converged." in html) == result["converged"]
    assert ("meets the target within" in html) == result["final"]["within_errors"]
    assert all(CRITERIA[name].reason[1:30] in Page(html).text for name, _ in shown)
    assert "D holds for the MD's box size" in html


MET = pygld.Comparison(quantity="D", measure="", deviation=0.0, error=0.1, tolerance=0.1, met=True)
MISSED = replace(MET, met=False)
OPEN = replace(MET, verdict="inconclusive")
WARNED = replace(MISSED, quantity="g(r)", binding=False)


@pytest.mark.parametrize(
    ("memory", "converged", "within", "rows", "style", "words"),
    [
        ("newton", True, True, [MET], "good", "Converged. A fresh GLD run meets the target"),
        ("newton", True, True, [WARNED], "warning", "error bars. It is off in g(r)"),
        (
            "newton",
            True,
            False,
            [],
            "warning",
            "Converged. A fresh GLD run misses the target by 2.53",
        ),
        ("newton", False, False, [], "bad", "Not converged. A fresh GLD run misses"),
        ("volterra", False, False, [], "bad", "not iterated. A fresh GLD run misses"),
        ("auxiliary", True, True, [MET], "good", "meets the MD in every row."),
        ("auxiliary", True, True, [OPEN], "warning", "is inconclusive in D"),
        ("auxiliary", True, True, [MET, WARNED], "warning", "can change. It is off in g(r)"),
        (
            "auxiliary",
            False,
            False,
            [MISSED],
            "bad",
            "Not converged. A fresh GLD run misses the MD in D",
        ),
    ],
)
def test_verdict_says_what_the_fresh_run_did(model, memory, converged, within, rows, style, words):
    final = replace(model.final, within_errors=within, residual=2.53, comparison=tuple(rows))
    kernel = sample_model() if memory == "auxiliary" else model.kernel
    changed = replace(model, method=memory, kernel=kernel, converged=converged, final=final)
    html = _verdict(changed, FITS[changed.memory, "free"])
    assert html.startswith(f'<p class="{style}">')
    assert words in re.sub("<[^>]*>", "", html)
    assert ("meets" in html) == (within and OPEN not in rows)


def mixture_model(model, names):
    """The fitted model's data under many names. The last species moves too slowly, and alone."""

    def mixture(one, last):
        pairs = {(a, b): last if a == names[-1] else one for a in names for b in names}
        waves = np.ones((2, len(names), len(names), 1)) * one.vacf / len(names)
        curves = {"longitudinal": waves, "transverse": waves}
        curves |= {f"{mode}_err": 0.01 * np.abs(waves) for mode in curves}
        currents = pygld.Currents(k=[1, 2], counts=[1, 1], vectors=np.eye(2, 3), t=one.t, **curves)
        return pygld.Mixture(species=names, pairs=pairs, currents=currents)

    md = model.target
    target = mixture(md, md)
    run = mixture(
        md, replace(md, vacf=md.vacf * np.exp(-md.t), cross_par=0 * md.cross_par, transport=None)
    )
    fit = job_for(target, {}).fit
    case = replace(fit.problem.case(measurement_of(run), 100), md=measurement_of(target))
    rows = compare(case, {}, lambda criterion, _: str(criterion))
    final = replace(model.final, correlations=run, comparison=rows)
    tables = [model.potential] * (len(names) * (len(names) + 1) // 2)
    return fit, replace(
        model,
        kernel=sample_model(types=range(1, len(names) + 1)),
        kernel_error=None,
        target=target,
        potential=from_tables(names, tables),
        final=final,
        iterations=(final,),
    )


@pytest.mark.parametrize("count", [2, 17])
def test_species_go_by_their_names_on_a_page_of_bounded_size(model, tmp_path, count):
    names = (*(f"S{k}" for k in range(count - 1)), "<b>$\\x$ 水")
    fit, mixed = mixture_model(model, names)
    write_report(mixed, fit, "", tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    page, first_table = Page(html), Page(html[: html.index("</table>")])
    assert f"VACF ({names[-1]})" in first_table.text  # with many species, only the worst rows
    assert sum(tag == "tr" for tag, _ in first_table.tags) <= 18  # all rows of two species
    assert all(row.name in page.text for row in mixed.comparison)
    assert {"Current correlations", "Self kernel", "Pair kernels"} <= page.images.keys()
    assert len(html) < 3e6
    case = replace(
        fit.problem.case(measurement_of(mixed.final.correlations), 100), rows=mixed.comparison
    )
    assert count - 1 in case.shown_species(VACF_ROW)
    assert (count - 1,) * 2 in case.shown_pairs(CROSS_ROW, lambda pair: True)


def test_last_comparison_is_a_fresh_run(model):
    fitted = model.iterations[model.final.index]
    np.testing.assert_array_equal(fitted.kernel.kp_par, model.kernel.kp_par)
    assert not np.isclose(fitted.correlations.vacf, model.final.correlations.vacf, 1e-9, 0).any()
    text = Page((model.folder / "report.html").read_text()).text
    assert f"{model.final.residual:.2f} error bars" in text
    assert f"lowest eigenvalue {model.final.lowest_eigenvalue:.2f}" in text


def test_diffusion_constant_is_that_of_the_friction(tmp_path):
    ks = known.kernel().ks
    vacf = known.free_vacf(ks, known.DT, known.MASS, 41) / known.MASS
    pygld.reconstruct((known.DT * np.arange(41), vacf), tmp_path, mass=known.MASS, steps=4000)
    text = Page((tmp_path / "report.html").read_text()).text
    runs = re.findall(r"GLD (\S+) ± (\S+)", text)
    assert len(runs) == 2
    for value, error in runs:
        assert abs(float(value) - 1 / np.trapezoid(ks, dx=known.DT)) < 3 * float(error)
        assert float(error) < 0.03 * float(value)


def test_warns_of_a_thin_margin_and_a_kernel_that_has_not_decayed(model):
    def found(kernel, lowest=0.5):
        small = replace(
            kernel, **{n: 0 * v + 1 for n, v in vars(kernel).items() if np.ndim(v) == 2}
        )
        final = replace(model.final, kernel=kernel, temperature_ratio=1.0, lowest_eigenvalue=lowest)
        final = replace(final, correlations=model.target)
        structure = Structure(model.potential, [], np.zeros((0, 0)), np.zeros(0))
        return " ".join(
            _diagnostics(
                measurement_of(model.target),
                structure,
                final,
                replace(small, ks=np.ones(known.LAGS)),
            )
        )

    short = known.kernel(0.3)
    assert found(short) == ""
    assert "only 0.004 of the self part" in found(short, 0.004)
    assert "not decayed at tmax = 1 (Ks)" in found(replace(short, ks=short.ks + 100))
    wide = replace(short, kp_par=short.kp_par[[0] * 6] * 2)
    assert "not decayed at rmax = 4.5 (Kp_par)" in found(wide)


def test_warns_when_a_run_that_has_mixed_leaves_the_structure_of_its_potential(model):
    def found(factor, diffusion):
        run = replace(model.target, rdf=factor * model.target.rdf)
        final = replace(model.final, correlations=run, diffusion=diffusion)
        structure = Structure(model.potential, [], model.rdf_iterations, np.ones(1))
        return "misses g(r)" in " ".join(
            _diagnostics(measurement_of(model.target), structure, final, model.kernel_error)
        )

    assert found(0.5, 1.0)
    assert not found(1.0, 1.0)
    assert not found(0.5, 1e-3)  # particles travel 0.3, and their spacing is 4.6


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_shows_the_same_page(model, tmp_path):
    command = ["chromium", "--headless", "--no-sandbox", f"--user-data-dir={tmp_path}"]
    command += ["--disable-background-networking", "--dump-dom"]
    uri = (model.folder / "report.html").as_uri()
    page = Page(subprocess.run([*command, uri], capture_output=True, text=True, timeout=120).stdout)
    assert page.text.count(NAME) == 3
    assert len(page.images) == 9


def test_demo(tmp_path):
    assert main(["demo", "-o", str(tmp_path)]) == 0
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["iterations"] + 1 <= 5
    assert result["final"]["cross_rms"] < 0.008
    assert result["final"]["temperature_ratio"] == pytest.approx(1, abs=0.01)
    assert result["final"]["indefinite_steps"] == 0
    html = (tmp_path / "report.html").read_text()
    assert "has not decayed at tmax" in html
    assert re.search(r"<b>Converged\..*It is off in D", html)
    assert 'alt="Current correlations"' in html
