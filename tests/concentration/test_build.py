"""`pygld build`: its systems are run in `lmp`, and read by MDAnalysis."""

import re
import shutil
import subprocess
import warnings
from dataclasses import replace

import known_model as known
import MDAnalysis
import numpy as np
import pytest
import run_inputs as inputs
from command import main
from gld_runs import ROOT, contents
from known_systems import edit_script
from MDAnalysis.lib.distances import self_distance_array

import pygld

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:::MDAnalysis")]


def atoms_of(folder, style="id type x y z"):
    return MDAnalysis.Universe(folder / "system.data", atom_style=style).atoms


def thermo_of(folder, keyword, steps=0):
    (folder / "in.test").write_text(f'include in.gld\nprint "FOUND $({keyword})"\n')
    output = inputs.lmp(folder, "in.test", "-var", "steps", str(steps))
    assert "WARNING" not in output
    return float(output.rpartition("\nFOUND")[2].split()[0])


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    target = inputs.like(20 * np.eye(3), (60, 20), (2.0, 5.0))
    return inputs.unfitted(target, tmp_path_factory.mktemp("mixture"), potential=inputs.cores())


def test_a_mixture_keeps_its_composition_and_is_in_equilibrium(mixture, tmp_path, caplog):
    with caplog.at_level("INFO", "pygld"):
        folder = pygld.build(mixture, tmp_path / "a" / "b", particles=1000, density=0.02)
    assert "2 times the MD's" in caplog.text
    atoms = atoms_of(folder)
    assert np.unique(atoms.types, return_counts=True)[1].tolist() == [750, 250]
    assert 1000 / atoms.dimensions[:3].prod() == pytest.approx(0.02, rel=1e-5)
    # The lattice has no pairs within 3.6. An ideal gas would have 400 of type A from 2 to 3.
    r = self_distance_array(atoms.select_atoms("type 1").positions, atoms.dimensions)
    assert np.sum((r > 2) & (r < 3)) > 350 and r.min() > 0.7  # at 0.7 the energy is 13 kT
    assert thermo_of(folder, "temp", 300) == pytest.approx(1, abs=4 * np.sqrt(2 / 3000))


def test_a_probe_changes_nothing_but_its_type(mixture, tmp_path):
    options = {"particles": 200, "density": 0.03}
    plain = pygld.build(mixture, tmp_path / "plain", **options)
    tagged = pygld.build(mixture, tmp_path / "tagged", probe="B", **options)
    assert atoms_of(tagged).select_atoms("type 3").masses.tolist() == [5]
    for keyword in "pe", "ke":
        assert thermo_of(tagged, keyword, 50) == pytest.approx(thermo_of(plain, keyword, 50), 1e-4)
    with pytest.raises(pygld.InputError, match="one of the species A, B, not C"):
        pygld.build(mixture, tmp_path / "other", probe="C")


def test_it_takes_the_folders_edits_and_names_what_it_leaves_out(mixture, tmp_path):
    model = shutil.copytree(mixture.folder, tmp_path / "model")
    pygld.write_auxiliary(inputs.memory(7, 9), model / "memory.aux")
    edit_script(model, timestep=0.0125, temperature=1.5, command="fix pull all addforce 1 0 0")
    with pytest.warns(pygld.PygldWarning, match="left out: fix pull all addforce 1 0 0$"):
        folder = pygld.build(model, tmp_path / "new", particles=100)
    assert (folder / "memory.aux").read_text() == (model / "memory.aux").read_text()
    assert "timestep 0.0125\nfix gld all gld 1.5 1.5 " in (folder / "in.gld").read_text()


def test_no_file_of_the_user_is_lost(mixture, tmp_path, capsys):
    command = ["build", str(mixture.folder), "--particles", "100", "-o"]
    assert main([*command, str(tmp_path)]) == 0
    first = contents(tmp_path)
    assert main(["verify", str(tmp_path)]) == 2
    assert "name the folder of the fit itself" in capsys.readouterr().err
    assert main([*command, str(tmp_path), "--seed", "2"]) == 0
    assert contents(tmp_path) != first
    edit_script(tmp_path, timestep=0.001)
    for folder in tmp_path, mixture.folder:
        before = contents(folder)
        assert main([*command, str(folder)]) == 2
        assert "in.gld is not as pygld build wrote it" in capsys.readouterr().err
        assert contents(folder) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 4, "density": 0.05}, r"need a box with \d+ or more"),
        ({"particles": 10**7}, "the limit is 1,000,000"),
        ({"density": -1.0}, "density"),
    ],
)
def test_bad_input_is_refused_before_any_file_is_written(mixture, tmp_path, options, message):
    with pytest.raises(pygld.InputError, match=message):
        pygld.build(mixture, tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()


def test_two_ranks_share_the_runs(mixture, tmp_path):
    command = ["mpiexec", "-n", "2", "pygld", "build", mixture.folder, "-o", tmp_path]
    done = subprocess.run([*command, "--particles", "200"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("wrote")) == (0, 1), done.stderr
    assert thermo_of(tmp_path, "atoms", 10) == 200


@pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
def test_a_table_is_refused_where_it_is_not_positive(tmp_path):
    target = known.isolated_pairs(known.kernel(), like=known.grids())
    model = pygld.reconstruct(
        target, tmp_path / "model", method="volterra", **known.GIVEN | known.QUICK
    )
    strong = known.kernel(1.5)
    kernel = replace(strong, dks_par=0 * strong.dks_par, dks_perp=0 * strong.dks_perp)
    pygld.write_kernel(kernel, model.folder / "kernel.gld")
    limit = pygld.check_kernel(kernel, closest=2).max_density
    assert 0.002 < limit < 0.04
    assert thermo_of(pygld.build(model, tmp_path / "dilute", density=limit / 4), "f_gld[3]") == 0
    with pytest.raises(pygld.InputError, match="not positive"):
        pygld.build(model, tmp_path / "dense", density=2 * limit)
    assert not (tmp_path / "dense").exists()


def chains_model(folder, forces=inputs.FORCES):
    (folder / "chains.data").write_text(inputs.chains())
    (folder / "chains.ff").write_text(
        forces + "angle_style zero\nangle_coeff *\ndihedral_style zero\ndihedral_coeff *\n"
    )
    files = {"data": folder / "chains.data", "force_field": folder / "chains.ff"}
    return inputs.unfitted(inputs.like_chains(), folder / "model", **files)


@pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
@pytest.mark.parametrize(("particles", "density"), [(402, 0.4), (40, 0.01)])
def test_molecules_stay_whole_and_as_they_were(tmp_path, particles, density):
    folder = pygld.build(
        chains_model(tmp_path), tmp_path / "new", particles=particles, density=density
    )
    atoms = atoms_of(folder, "id resid type charge x y z")
    count = particles // 4
    assert len(atoms) / atoms.dimensions[:3].prod() == pytest.approx(density, rel=1e-5)
    assert [len(terms) for terms in (atoms.bonds, atoms.angles, atoms.dihedrals)] == [
        n * count for n in (3, 2, 1)
    ]
    assert [each.resids.tolist() for each in atoms.fragments] == [[n + 1] * 4 for n in range(count)]
    assert atoms.charges.tolist() == [0.5, 0.5, -0.5, -0.5] * count
    # A spring of 50 (r - 1.1)^2 has the width 0.1. LAMMPS warns of wrong image flags.
    lengths = atoms.bonds.values(pbc=True)
    assert lengths.mean() == pytest.approx(1.11, abs=0.01 + 0.4 / np.sqrt(lengths.size))
    assert thermo_of(folder, "temp", 100) == pytest.approx(1, abs=4 * np.sqrt(2 / 3 / particles))


def test_what_a_force_field_cannot_follow_is_refused(tmp_path):
    model = chains_model(tmp_path, "set atom 3 charge 0.5\n" + inputs.FORCES)
    with pytest.raises(pygld.InputError, match=r"chains\.ff, line 1: it names atoms by their IDs"):
        pygld.build(model, tmp_path / "new")
    (model.folder / "chains.ff").write_text((tmp_path / "chains.ff").read_text().partition("\n")[2])
    with pytest.raises(pygld.InputError, match="group probe id 1"):
        pygld.build(model, tmp_path / "new", probe=True)


@pytest.mark.validation
def test_the_examples_probe_has_the_mobility_of_einsteins_relation(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        model = pygld.demo(tmp_path / "demo", memory="auxiliary", report=False)
    folder = pygld.build(model, tmp_path / "large", particles=10_000, probe=True)
    flags = ["-var", "probes", "200", "-var", "force", "2", "-var", "pulled", "8000"]
    output = inputs.lmp(folder, ROOT / "examples/probe/in.probe", *flags)
    numbers = re.search(r"\nmobility (\S+) \+- (\S+), D/kT (\S+)", output).groups()
    mobility, error, einstein = map(float, numbers)
    print(numbers)
    assert error < 0.035 * einstein
    assert mobility == pytest.approx(einstein, abs=3 * error)
    theirs, md_error = model.target.transport.diffusion(20, 40)
    assert einstein == pytest.approx(theirs, abs=3 * md_error)
