"""Objects that show and draw themselves, folders that open as models, and loops that close."""

import json
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import conserving_md
import known_model as known
import numpy as np
import pytest
import run_inputs as inputs
from gld_runs import contents
from known_systems import KNOWN
from matplotlib.figure import Figure

import pygld

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]
MARKUP = "<b>$x_"
FREE = {"mass": 1.0, "memory": "auxiliary", "modes": 2, "particles": 50, "steps": 300}
T = np.linspace(0, 6, 61)
VACF = T, np.exp(-2 * T) * (np.cos(T) + 2 * np.sin(T))


@pytest.fixture(scope="module", params=["table", "mixture"])
def model(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    if request.param == "table":
        return pygld.reconstruct(known.target(), folder, tolerance=0.01, **known.QUICK)
    system, options = KNOWN["mixture"], {"steps": 400, "modes": 2, "max_iterations": 4}
    options |= {"potential": system.potential(), "particles": 300, "report": False}
    return pygld.fit(system.trajectory(folder, 400), folder / "model", **system.bins, **options)


def same(a, b):
    """Equal in every field, down to the arrays."""
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b, equal_nan=True)
    if hasattr(a, "keys"):
        return list(a) == list(b) and all(same(a[key], b[key]) for key in a)
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(same, a, b))
    if hasattr(a, "__dataclass_fields__"):
        return all(same(getattr(a, name), getattr(b, name)) for name in a.__dataclass_fields__)
    return a == b or a == pytest.approx(b, rel=1e-9, nan_ok=True)


def test_read_model_gives_what_the_fit_returned_whatever_was_edited(model, tmp_path):
    folder = shutil.copytree(model.folder, tmp_path / "moved")
    for name in "memory.aux", "kernel.gld", "pair.table":
        (folder / name).write_text("edited")
    before, opened = contents(folder), pygld.read_model(folder)
    assert contents(folder) == before and opened.folder == folder
    for name in model.__dataclass_fields__.keys() - {"folder"}:
        assert same(getattr(opened, name), getattr(model, name)), name
    assert same(pickle.loads(pickle.dumps(opened)).memory_kernel(1), model.memory_kernel(1))


def test_read_model_names_what_is_wrong(model, tmp_path):
    with pytest.raises(pygld.InputError, match="holds no finished fit"):
        pygld.read_model(tmp_path)
    folder = shutil.copytree(model.folder, tmp_path / "model")
    shutil.rmtree(folder / "iterations/000")
    with pytest.raises(pygld.InputError, match="000 is missing"):
        pygld.read_model(folder)
    (folder / "result.json").write_text(json.dumps({"final": 1}))
    with pytest.raises(pygld.InputError, match=r"result\.json is damaged"):
        pygld.read_model(folder)


def curves(ax):
    return [line.get_xydata() for line in ax.lines if len(line.get_xdata()) > 2]


def test_each_part_of_a_model_is_short_and_draws_its_own_numbers(model):
    kernel, first = model.memory_kernel(1), model.target
    first = first["1"] if isinstance(first, pygld.Mixture) else first
    for part in model, model.target, model.kernel, model.potential, kernel:
        assert len(repr(part)) < 300 and "<table" in part._repr_html_()
        ax = Figure().subplots()
        assert part.plot(ax) is ax and curves(ax)
        assert ax.get_xlabel() in ("t / τ", "r / \N{GREEK SMALL LETTER SIGMA}")
    ax = model.target.plot(Figure().subplots())
    assert curves(ax)[0][:, 1] == pytest.approx(first.vacf / first.vacf[0]) and ax.collections
    ax = kernel.plot(Figure().subplots())
    assert curves(ax)[0][:, 1] == pytest.approx(kernel.ks) and ax.get_ylabel() == "Ks(t) / (m/τ²)"
    assert ax.collections[0].get_datalim(ax.transData).y1 == pytest.approx(
        (kernel.ks + kernel.ks_err).max()
    )
    labels = model.plot(Figure().subplots()).get_legend_handles_labels()[1]
    assert {label.split()[0] for label in labels} == {"MD", "GLD"}
    assert all(row.quantity in model._repr_html_() for row in model.comparison)


def test_names_stay_text_and_units_are_those_of_the_style():
    mixture = inputs.like(12 * np.eye(3), (30, 30), (2.0, 5.0), ("A", MARKUP))
    for part in mixture, inputs.cores(("A", MARKUP)):
        assert MARKUP in repr(part) and MARKUP not in part._repr_html_()
        part.plot(Figure().subplots()).figure.draw_without_rendering()
    conserving = replace(conserving_md.known_model(1), units="real")
    ax = conserving.plot(Figure().subplots())
    assert (len(curves(ax)), ax.get_xlabel()) == (3, "t / fs") and "Å" in repr(conserving)


def test_a_new_loop_takes_the_folder_over_and_another_process_is_refused(tmp_path):
    np.savetxt(tmp_path / "vacf", np.transpose(VACF))
    given = tmp_path / "vacf", tmp_path / "model"
    code = f"import pygld, sys; pygld.Reconstruction(*sys.argv[1:], **{FREE})"

    def other_process():
        return subprocess.run([sys.executable, "-c", code, *given], capture_output=True, text=True)

    old = pygld.Reconstruction(*given, **FREE)
    with pytest.raises(pygld.InputError, match="other settings"):
        pygld.Reconstruction(*given, **FREE, seed=2)
    assert old.step().index == 0
    with pygld.Reconstruction(*given, **FREE) as new:
        assert new.step().index == 1
        for call in old.step, old.finish:
            with pytest.raises(pygld.InputError, match="a newer reconstruction has taken"):
                call()
        old.close()
        assert "another reconstruction is at work" in other_process().stderr
    assert other_process().returncode == 0
    with pytest.raises(pygld.InputError, match="is closed"):
        new.step()


def test_imrv_tells_how_many_runs_may_remain(tmp_path):
    options = known.GIVEN | known.QUICK | {"method": "imrv", "t_cor": 1.0, "steps": 100}
    with pygld.Reconstruction(known.target(), tmp_path, **options) as loop:
        counts = [loop.remaining, *(loop.remaining for _ in loop)]
    # The filter opens by t_cor / 2 a run, so 20 lags of 0.05 take two. One run tests two sweeps.
    assert counts in ([5, 4, 3, 0], [5, 4, 3, 2, 1, 0])


def test_import_brings_no_plotting_and_no_notebook():
    code = "import pygld, sys; pygld.Model; print(*{'matplotlib', 'IPython'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()
