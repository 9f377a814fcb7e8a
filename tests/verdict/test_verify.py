"""`pygld verify`: both models, edited folders, other MD, MPI, bad input, and the pressure."""

import re
import subprocess
from pathlib import Path

import auxiliary_md as md
import numpy as np
import pytest
import released_fits
from command import main
from gld_runs import contents, output_of
from known_systems import (
    KNOWN,
    edited,
    rows_of,
)

import pygld

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
SOLUTE = KNOWN["solute"]


def test_the_command_prints_the_table_and_changes_no_file(right_folder, tmp_path, capsys):
    output = "dump 1 all atom 10 out.dump\nfix 2 all ave/time 1 1 1 c_thermo_temp file out.txt"
    folder = edited(right_folder("solute"), tmp_path / "model", command=output)
    before = contents(folder)
    assert main(["verify", str(folder), "--steps", "200"]) == 3
    out = capsys.readouterr().out
    assert re.search(r"(?m)^temperature +(0\.9|1\.0)\d+ ± .* 1\.0% +inconclusive$", out)
    assert "verdict: inconclusive" in out and "--steps" in out
    assert contents(folder) == before


def test_a_box_without_the_mds_waves_is_said_to_lack_their_rows(right_folder, caplog):
    result = pygld.verify(right_folder("solute"), steps=200, particles=100)
    assert "shear modes" not in {row.quantity for row in result.comparison}
    assert "shear and sound modes are NOT judged" in caplog.text


def test_a_seed_gives_one_result(right_folder):
    first, again, other = (
        pygld.verify(right_folder("solute"), steps=200, seed=s) for s in (4, 4, 5)
    )
    assert first.comparison == again.comparison != other.comparison


@pytest.mark.parametrize(
    ("edit", "quantity"),
    [
        ({"command": "fix more all langevin 1 1 1 5"}, "D"),
        ({"command": "pair_style soft 2.5\npair_coeff * * 8"}, "g(r)"),
        ({"temperature": "${T}"}, "temperature"),
    ],
)
def test_edits_of_in_gld_are_run(right_folder, tmp_path, edit, quantity):
    folder = edited(right_folder("solute"), tmp_path / "model", **edit)
    (folder / "in.gld").write_text("variable T index 1.2\n" + (folder / "in.gld").read_text())
    assert not rows_of(pygld.verify(folder, steps=2000), quantity)[0].met


@pytest.mark.parametrize(("written", "taken"), [(0.01, 0.01), (0.08, 0.08), (0.015, 0.04 / 3)])
def test_the_run_has_the_time_step_of_in_gld_or_says_that_it_cannot(
    right_folder, tmp_path, caplog, written, taken
):
    folder = edited(right_folder("solute"), tmp_path / "model", timestep=written)
    assert pygld.verify(folder, steps=200).timestep == pytest.approx(taken)
    assert ("does not fit the MD's frames" in caplog.text) == (written != taken)


def test_other_md_gives_the_density_and_the_temperature(right_folder, tmp_path):
    """The known model holds at any density, so it meets its own run under other conditions."""
    trajectory = SOLUTE.trajectory(tmp_path, 2000, density=0.09, temperature=1.4)
    result = pygld.verify(right_folder("solute"), trajectory, steps=6000, particles=200)
    assert result.converged, str(result)
    assert result.correlations.density == pytest.approx(0.09)
    assert result.correlations.kT == pytest.approx(1.4, rel=0.03)  # five errors of both
    np.testing.assert_allclose(result.target.r_edges[[0, -1]], [0.8, 3.2])  # the fit's bins
    pygld.write_correlations(result.target, tmp_path / "other.npz")
    again = pygld.verify(right_folder("solute"), tmp_path / "other.npz", steps=6000, particles=200)
    assert again.comparison == result.comparison


def test_two_replicas_print_one_table(right_folder):
    command = ["mpiexec", "-n", "2", "pygld", "verify", right_folder("solute"), "--steps", "400"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.count("verdict: inconclusive")) == (3, 1), done.stderr


def replaced(name, old, new):
    def edit(folder):
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new))

    return edit


@pytest.mark.parametrize(
    ("edit", "flags", "message"),
    [
        (lambda folder: (folder / "in.gld").unlink(), "", "holds no in.gld"),
        (lambda folder: (folder / "memory.aux").unlink(), "", "cannot read auxiliary file"),
        (lambda folder: (folder / "run.json").write_text("{"), "", "run.json is damaged"),
        (
            replaced("in.gld", "thermo 200", "minimize 0 0 1 1"),
            "",
            r"line \d+: .* follow .* minimize",
        ),
        (
            replaced("in.gld", "timestep 0.02", "timestep $(2*dt)"),
            "",
            r"line \d+: write a positive",
        ),
        (replaced("in.gld", "fix gld all", "# fix gld all"), "", "one fix gld"),
        (replaced("in.gld", "thermo 200", "fix 2 all nothing"), "", "LAMMPS stopped"),
        (replaced("system.data", "\n1 1.0\n", "\n1 2.0\n"), "", "atom type 1 the mass 2"),
        (None, "--steps 0", "steps must be"),
        (None, "--rmax 3", "rmax is for trajectories"),
        (None, "absent.dump", "absent.dump"),
        (None, "{mixture}/target.npz", "the model is for particles of mass 1 in 3d"),
    ],
)
def test_bad_input_is_named(right_folder, tmp_path, capsys, edit, flags, message):
    folder = edited(right_folder("solute"), tmp_path / "model")
    if edit:
        edit(folder)
    assert (
        main(["verify", str(folder), *flags.format(mixture=right_folder("mixture")).split()]) == 2
    )
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.slow
@pytest.mark.parametrize("name", released_fits.NAMES)
def test_released_folders_are_verified(name, tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "release-b585733" / "fits.tar.xz"
    result = pygld.verify(released_fits.unpack(stored, tmp_path) / name, steps=1000)
    assert all(row.met for row in rows_of(result, "temperature"))
    assert rows_of(result, "g(r)")[0].binding == (name != "chains")  # a force field is given


@pytest.mark.slow
def test_a_data_file_gives_a_dump_its_masses_and_a_force_field_is_verified(tmp_path):
    data, script, dump = (tmp_path / name for name in ("chains.data", "chains.ff", "md.dump"))
    data.write_text(released_fits.chains_data())
    script.write_text(released_fits.CHAINS_FORCE_FIELD)
    pygld.write_auxiliary(md.known_model(2), tmp_path / "known.aux")
    md.lammps(tmp_path, released_fits.CHAINS_MD.replace("type mass", "type"))
    small = {"tmax": 0.96, "rmax": 0, "steps": 300, "max_iterations": 1, "report": False}
    model = pygld.fit(dump, tmp_path / "model", data=data, force_field=script, **small)
    assert model.target.mass == 2.5
    known = pygld.AuxiliaryModel("lj", md.known_model(2).drift, {2: [12.0, 0.0]})
    result = pygld.verify(edited(model.folder, tmp_path / "stiff", known), dump, steps=600)
    assert result.target.mass == 2.5 and not rows_of(result, "VACF")[0].met


def test_the_pressure_is_that_of_in_gld_which_warns_of_it(right_folder):
    folder = right_folder("liquid")
    script = "variable steps index 0\ninclude in.gld\nrun 500\n"
    script += "fix mean all ave/time 2 2000 4500 c_thermo_press\nrun 4000\nprint 'MEAN $(f_mean)'"
    expected = float(output_of(folder, script).rpartition("\nMEAN")[2].split()[0])
    (row,) = rows_of(pygld.verify(folder, steps=4000), "pressure")
    assert abs(row.model - expected) < 4 * np.sqrt(2) * row.model_error < 0.01 * expected
    assert not row.binding and row.md is None
    assert "# The model's pressure is not the MD's" in (folder / "in.gld").read_text()
    assert pygld.read_correlations(folder / "fresh.npz").observables["pressure"].frames.sum() > 0
