"""The example notebook, in a real kernel."""

import base64
import io
from pathlib import Path

import nbclient
import nbformat
import pytest
from matplotlib.image import imread

NOTEBOOK = Path(__file__).parents[2] / "examples/notebook/memory_kernel.ipynb"


def pictures(book):
    outputs = (output for cell in book.cells for output in cell.get("outputs", ()))
    found = [each.data["image/png"] for each in outputs if "image/png" in each.get("data", ())]
    return [imread(io.BytesIO(base64.b64decode(text))) for text in found]


@pytest.mark.slow
def test_it_runs_draws_what_the_docs_show_and_its_loop_can_be_run_again(tmp_path):
    book = nbformat.read(NOTEBOOK, as_version=4)
    stored = pictures(book)
    (loop,) = (cell for cell in book.cells if "pygld.Reconstruction" in cell.source)
    book.cells.append(nbformat.v4.new_code_cell(loop.source))
    nbclient.execute(book, cwd=tmp_path, timeout=300)
    drawn = pictures(book)
    assert len(drawn) == len(stored) + 1 == 4
    for picture in *stored, *drawn:
        red, _, blue, _ = picture.T
        assert (red - blue > 0.5).any(), "it has a curve of the model"
    assert any("fitting: " in output.get("text", "") for output in loop.outputs)
    assert "<table" in loop.outputs[-1].data["text/html"]
