"""Whatever LAMMPS runs, a model runs with the same energy, or the line is refused."""

import gzip
import re
import warnings

import numpy as np
import pytest
import run_inputs as inputs
from command import main

import pygld
from pygld._lammps.force_field import load_force_field

SOFT = "pair_style soft 2.5\npair_coeff * * 5\n"
BONDS = "bond_style harmonic\nbond_coeff 1 50 1.1\nangle_style zero\nangle_coeff *\n"
BONDS += "dihedral_style zero\ndihedral_coeff *\n"
COEFFS = "Pair Coeffs # {}\n\n1 1 2.0\n2 1 2.0\n"
ENERGY = 'run 0\nprint "END $(pe:%.12g)"\n'
LONG = "height_of_the_repulsion_" * 12


def write(folder, script, data=None, name="chains.data"):
    (folder / name).write_bytes(
        (gzip.compress if "gz" in name else bytes)((data or inputs.chains()).encode())
    )
    (folder / "main.ff").write_text(script)
    (folder / "soft.ff").write_text(SOFT)
    (folder / "charges.txt").write_text("1\n3 0.25\n")
    return {"data": folder / name, "force_field": folder / "main.ff"}


def energy(folder, script):
    (folder / "in.own").write_text(script + ENERGY)
    output = inputs.lmp(folder, "in.own", "-var", "steps", "0")
    return float(output.rpartition("\nEND")[2].split()[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "extra"),
    [
        (SOFT.replace("2.5", "2") + "pair_style soft 2.5\n", COEFFS.format("soft")),
        ("pair_style zero 2\npair_coeff * *\n", COEFFS.format("soft").replace(" 2.0", "")),
        (SOFT + "neigh_modify once yes\nneighbor 0.3 multi\ncomm_modify mode multi\n", ""),
        ('variable f string soft\ninclude "${f}.ff"\n', ""),
        (f'pair_style lepton 2\npair_coeff * * """{LONG}*(2-r)^2;\n {LONG}=5"""\n', ""),
    ],
    ids=["restyled", "other style", "lists", "quoted", "long word"],
)
def test_the_model_has_the_energy_of_plain_lammps(tmp_path, monkeypatch, script, extra):
    monkeypatch.setenv("LAMMPS_POTENTIALS", ".")
    monkeypatch.chdir(tmp_path)
    files = write(tmp_path, script + BONDS, inputs.chains(extra=extra))
    inputs.unfitted(inputs.like_chains(), tmp_path / "model", **files)
    model = energy(tmp_path / "model", "include in.gld\nrun 200\nwrite_dump all atom ../end\n")
    plain = "atom_style full\npair_style soft 1\nread_data chains.data\ncomm_modify cutoff 4\n"
    plain += "read_dump end 200 x y z\ninclude main.ff\nneighbor 2 bin\ncomm_modify mode single\n"
    assert model == pytest.approx(energy(tmp_path, plain), rel=1e-3)  # the dump has six digits
    # The working folder holds other files of the same names.
    pygld.simulate("model", inputs.like_chains(), potential="model", steps=300)


@pytest.mark.parametrize(
    ("heading", "name"),
    [("full/kk", "a.data"), ("id mol type q x y z", "a.data"), ("full", "a.data.gz")],
)
def test_data_files_that_lammps_reads(tmp_path, heading, name):
    expected = load_force_field(*write(tmp_path, SOFT + BONDS).values(), "lj")
    data = inputs.chains().replace("# full", f"# {heading}")
    found = load_force_field(*write(tmp_path, SOFT + BONDS, data, name).values(), "lj")
    assert found.digest() == expected.digest()


def test_bonds_may_be_longer_than_the_pair_cutoff(tmp_path):
    script = SOFT.replace("2.5", "0.3") + BONDS + "bond_style fene\nbond_coeff 1 2 2.5 0 0\n"
    assert load_force_field(*write(tmp_path, script).values(), "lj").cutoff == 0.3


@pytest.mark.parametrize(
    ("script", "extra", "text"),
    [
        (
            SOFT + "bond_style zero\nbond_coeff *\ndihedral_style zero\ndihedral_coeff *",
            "",
            "no angle_style",
        ),
        ("pair_style soft 2\n" + BONDS, COEFFS.format("lj/cut"), "for pair_style lj/cut, not soft"),
    ],
)
def test_doubtful_styles_get_a_warning(tmp_path, script, extra, text):
    with pytest.warns(pygld.PygldWarning, match=text) as caught:
        load_force_field(*write(tmp_path, script, inputs.chains(extra=extra)).values(), "lj")
    assert len(caught) == 1


def test_coefficients_of_another_style_give_way_to_the_force_fields(tmp_path):
    (tmp_path / "core.table").write_text(inputs.table_text(inputs.core(2.0)))
    data, style = (
        inputs.chains(extra=COEFFS.format("lj/cut")),
        BONDS + "pair_style table linear 99\n",
    )
    files = write(tmp_path, style + "pair_coeff * * core.table CG", data)
    assert load_force_field(*files.values(), "lj").cutoff == 2
    with pytest.raises(pygld.InputError, match=r"line \d+: the section is for pair_style lj/cut"):
        load_force_field(*write(tmp_path, style, data).values(), "lj")


@pytest.mark.parametrize(
    ("script", "text"),
    [
        ("set group all type/fraction 2 0.5 77\n" + SOFT, "line 1: its result depends on the pos"),
        ("variable up atom z>4\ngroup up variable up\n" + SOFT, "line 2: its result depends"),
        ("set group all type/ratio 2 0.5 77\n" + SOFT, "line 1: .* the order of the atoms"),
        ("pair_style dpd 1 0.9 5\npair_coeff * * 10 20\ncomm_modify vel yes\n", "DPD thermostat"),
        ('print """never closed\n' + SOFT, "line 1: its triple quote"),
    ],
)
def test_refusals(tmp_path, script, text):
    with pytest.raises(pygld.InputError, match=text):
        load_force_field(*write(tmp_path, script + BONDS).values(), "lj")


@pytest.mark.slow
def test_masses_and_charges_are_those_after_the_force_field(tmp_path, capsys):
    """The data file's masses are 1, and the MD's dump has none."""
    x = 2 * np.indices((3, 3, 3)).reshape(3, -1).T
    atoms = "".join(f"{i} 1 0 {a} {b} {c}\n" for i, (a, b, c) in enumerate(x, 1))
    box = "".join(f"0 6 {axis}lo {axis}hi\n" for axis in "xyz")
    data = f"gas\n\n27 atoms\n1 atom types\n{box}\nMasses\n\n1 1\n\nAtoms # charge\n\n{atoms}"
    script = "mass * 2\nvariable q atomfile charges.txt\nset group all charge v_q\n" + SOFT
    files = write(tmp_path, script, data)
    (tmp_path / "in.md").write_text(
        "atom_style charge\natom_modify map yes\nread_data chains.data\ninclude main.ff\n"
        "fix 1 all nve\nfix 2 all langevin 1 1 0.3 1\nrun 500\n"
        "dump 1 all custom 5 md.dump id type x y z vx vy vz\ndump_modify 1 time yes\nrun 4000"
    )
    inputs.lmp(tmp_path, "in.md")
    small = {"rmax": 0, "modes": 1, "steps": 100, "max_iterations": 1, "report": False}
    with warnings.catch_warnings(action="ignore"):
        model = pygld.fit(tmp_path / "md.dump", tmp_path / "model", **small, **files)
    assert model.target.mass == 2
    inputs.lmp(model.folder, "in.gld", "-var", "steps", "10")
    assert pygld.check_kernel(model.folder / "memory.aux").masses == {1: 2}
    assert main(["convert", str(model.folder), str(tmp_path / "bath.gle")]) == 0
    assert re.search("type 1 of mass 2", (tmp_path / "bath.gle").read_text())


def test_single_ions_beside_molecules_are_matched_by_their_mass(tmp_path):
    target = inputs.like_chains(names=("1(1)+2(1)", "3"))
    pygld.Reconstruction(target, tmp_path / "model", modes=1, **write(tmp_path, SOFT + BONDS))
    with pytest.raises(pygld.InputError, match="are its types 1, 3"):
        numbered = inputs.like_chains(names=("1", "3"))
        pygld.Reconstruction(numbered, tmp_path / "other", **write(tmp_path, SOFT + BONDS))
