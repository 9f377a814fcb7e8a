import re
import shutil

import numpy as np
import pytest
from gld_runs import ROOT, output_of

pytestmark = pytest.mark.slow


def test_every_lammps_input_runs(tmp_path):
    folder = shutil.copytree(ROOT / "examples/lammps_inputs", tmp_path / "examples/lammps_inputs")
    shutil.copytree(ROOT / "benchmarks", tmp_path / "benchmarks")
    logs = {
        path.name: output_of(folder, f"include {path.name}", ranks=2)
        for path in sorted(folder.glob("in.*"))
    }
    assert not [name for name, log in logs.items() if "WARNING" in log]
    # The mean of 12,000 squares scatters by sqrt(2 / 12000).
    diffusion = float(re.search(r"\nD = (.*)", logs["in.self_memory"])[1])
    assert diffusion == pytest.approx(0.5, rel=4 * np.sqrt(2 / 12_000))
    assert "Resetting peratom fix info" in logs["in.suspension_continued"]
