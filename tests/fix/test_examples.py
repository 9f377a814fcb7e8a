import re
import shutil

import numpy as np
import pytest
from gld_runs import ROOT, output_of

pytestmark = pytest.mark.slow
VISCOSITY = 0.736  # mPa s, of the MD that the water was fitted to


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("inputs")
    shutil.copytree(ROOT / "benchmarks", root / "benchmarks")
    return shutil.copytree(ROOT / "examples/lammps_inputs", root / "examples/lammps_inputs")


@pytest.fixture(scope="module")
def logs(folder):
    """The flows take one rank, since they are long and another test runs beside them."""
    return {
        path.name: output_of(
            folder, f"include {path.name}", ranks=1 + ("water" not in path.read_text().lower())
        )
        for path in sorted(folder.glob("in.*"))
    }


def printed(log):
    return [float(word) for word in re.findall(r"[\d.]+", re.search(r"\nviscosity = (.*)", log)[1])]


def test_every_lammps_input_runs(logs):
    assert not [name for name, log in logs.items() if "WARNING" in log]
    # The mean of 12,000 squares scatters by sqrt(2 / 12000).
    diffusion = float(re.search(r"\nD = (.*)", logs["in.self_memory"])[1])
    assert diffusion == pytest.approx(0.5, rel=4 * np.sqrt(2 / 12_000))
    assert "Resetting peratom fix info" in logs["in.suspension_continued"]


def test_sheared_water_has_a_straight_profile_and_the_viscosity_of_its_md(folder, logs):
    viscosity, temperature = printed(logs["in.shear"])
    assert viscosity == pytest.approx(VISCOSITY, rel=0.1)  # the run's own error is 2.5%
    assert temperature == pytest.approx(296.3, rel=0.01)
    _, y, _, speed = np.loadtxt(folder / "shear.profile", skiprows=4).T
    # A layer's mean speed has an error of 0.15 A/ps, and the box spans 9.9.
    assert np.abs(speed - 0.2 * 16 * 3.09523 * y).max() < 0.6


def test_driven_water_has_a_parabola_that_ends_at_the_walls(folder, logs):
    _, z, _, speed = np.loadtxt(folder / "poiseuille.profile", skiprows=4).T
    z, height = z * 20 * 3.09523, 20 * 3.09523
    inside = (z > 12) & (z < height - 3)
    parabola = np.polyfit(z[inside], speed[inside], 2)
    assert np.abs(np.polyval(parabola, z) - speed)[inside].max() < 0.1 * speed[inside].max()
    assert sorted(np.roots(parabola)) == pytest.approx([9.3, height], abs=3)  # one molecule
    # In 30 ps the mean speed has an error of 4%.
    from_curvature = 160.2 * 0.001 / 3.09523**3 / (-2 * parabola[0])
    assert [from_curvature, *printed(logs["in.poiseuille"])] == pytest.approx(
        [VISCOSITY] * 2, rel=0.15
    )
