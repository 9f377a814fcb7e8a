"""The examples at a small size: their MD, `pygld fit`, and the judgement of examples/compare.py.

Each bound is the one that the full example meets, widened by three standard errors of the
difference between the short MD and the model's two runs.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.stats import f

import pygld

EXAMPLES = Path(__file__).parents[2] / "examples"
IONS = Path(__file__).with_name("ions.npz")
CHANCE = 3 * np.sqrt(1 + 1 / 2)

pytestmark = pytest.mark.slow


def shell(folder, command, statuses=(0,)):
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert done.returncode in statuses, done.stdout[-3000:] + done.stderr[-3000:]


def fit_and_compare(folder, trajectory, fit_flags, compare_flags):
    """The table of compare.py. The fit's own verdict on so little data does not count."""
    shell(folder, f"pygld fit {trajectory} {fit_flags} -o model", statuses=(0, 1))
    script = f"'{sys.executable}' '{EXAMPLES / 'compare.py'}'"
    shell(folder, f"{script} {trajectory} --model model {compare_flags}")
    red, _, blue, _ = imread(folder / "comparison.png").T
    assert (blue - red > 0.5).any(), "the figure shows no curve of the model"
    return json.loads((folder / "comparison.json").read_text())


def assert_meets(table, row, bound, ideal=0):
    assert abs(table[row]["model"] - ideal) < bound + CHANCE * table[row]["MD's error"], row


def assert_species_move_right(table, masses):
    for mass in masses:
        assert_meets(table, f"VACF, mass {mass}: largest error over C(0)", 0.02)
        assert_meets(table, f"MSD, mass {mass}: D over the MD's", 0.05, ideal=1)


def assert_cross_correlations_within_noise(table):
    """The noise of a curve is nearly one offset, so 3 bins of 3 pairs of species are 9 samples.

    Each error bar is from 8 blocks, and the model's runs add a quarter to the MD's variance.
    """
    rows = [row for name, row in table.items() if name.startswith("cross")]
    assert len(rows) == 3
    mean_square = np.mean([(row["model"] / row["MD's error"]) ** 2 for row in rows])
    assert mean_square < 1.25 * f.ppf(0.997, 9, 9 * 7)


def test_mixture(tmp_path):
    shutil.copytree(EXAMPLES / "mixture", tmp_path, dirs_exist_ok=True)
    shell(tmp_path, "lmp -in in.mixture -var large 12 -var settle 2000 -var steps 30000")
    table = fit_and_compare(
        tmp_path,
        "solutes.lammpstrj",
        "--particles 200 --steps 2500 --max-iterations 5",
        "--tmax 1.5 --diffusion 1 3 --pairs 2 5 1",
    )
    assert_species_move_right(table, (8, 25))
    assert_cross_correlations_within_noise(table)


def test_chains(tmp_path):
    shutil.copytree(EXAMPLES / "chains", tmp_path, dirs_exist_ok=True)
    shell(tmp_path, "lmp -in in.chains -var chains 10 -var settle 2000 -var steps 14000")
    table = fit_and_compare(
        tmp_path,
        "beads.lammpstrj",
        "--data chains.data --force-field chains.ff --parts self --steps 4000 --max-iterations 5",
        "--tmax 1 --diffusion 1 3 --end-to-end 5 --langevin",
    )
    assert_species_move_right(table, (2, 5))
    assert_meets(table, "end-to-end vector: largest error over C(0)", 0.02)
    for mass in (2, 5):
        assert_meets(table, f"MSD, mass {mass}: largest relative error", 0.08)
        vacf = table[f"VACF, mass {mass}: largest error over C(0)"]
        assert vacf["Langevin"] > 2 * vacf["model"]


@pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
def test_ions_from_stored_correlations(tmp_path):
    """ions.npz is `pygld correlate --rmax 0` of examples/ions, without the sums of its blocks."""
    model = pygld.reconstruct(IONS, tmp_path, particles=200, steps=6000, report=False)
    for name in ("Na", "Cl"):
        md, run = model.target[name], model.final.correlations[name]
        difference = np.interp(run.t, md.t, md.vacf) - run.vacf
        assert np.abs(difference).max() < 0.02 * md.vacf[0] + 3 * run.vacf_err.max()
        (wanted, _), (found, error) = (data.transport.diffusion(1, 4) for data in (md, run))
        assert abs(found - wanted) < 0.06 * wanted + 3 * error


@pytest.mark.validation
@pytest.mark.skipif(not shutil.which("gmx"), reason="needs GROMACS")
def test_ions_from_gromacs(tmp_path):
    shell(tmp_path, f"sh '{EXAMPLES / 'ions' / 'md.sh'}' 15000")
    trajectory = "md.trr --topology md.tpr --select 'not resname SOL'"
    table = fit_and_compare(tmp_path, trajectory, "", "--tmax 1 --diffusion 1 4")
    assert_species_move_right(table, (22.99, 35.45))


@pytest.mark.parametrize(
    ("name", "flags", "particles", "dimension"),
    [("argon", "-var cells 3", 108, 3), ("discs", "-var discs 12", 12, 2)],
)
def test_the_liquids_write_what_pygld_needs(tmp_path, name, flags, particles, dimension):
    shell(tmp_path, f"lmp -in '{EXAMPLES}/liquids/in.{name}' {flags} -var steps 3000")
    md = pygld.correlate(tmp_path / f"{name}.lammpstrj", tmax=1, rmax=0)
    assert (md.particles, md.dimension) == (particles, dimension)
    # The thermostat lets the temperature wander, by sqrt(2 / degrees of freedom) at most.
    thermal = {"argon": 94.4 * 8.617e-5, "discs": 1}[name]
    assert md.kT == pytest.approx(thermal, rel=np.sqrt(2 / (particles * dimension)))
