"""The user's data file and force field: what runs, what is copied, and what is refused."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
import run_inputs as inputs

import pygld

COEFFICIENTS = "Angle Coeffs # harmonic\n\n1 3.0 120.0\n\nDihedral Coeffs\n\n1 0.7 1 3\n"
SCRIPTS = {
    "main.ff": """units lj
atom_style full
variable tables string tables
pair_style hybrid/overlay table linear 500 &
    coul/long 3.0   # a comment with a # and a $
pair_coeff * * table ${tables}/memory.aux CG
pair_coeff 1 2 table "other tables/memory.aux" CG
pair_coeff * * coul/long
kspace_style pppm 1e-2
include parts/bonded.ff
special_bonds lj/coul 0 0 0.5
""",
    "parts/bonded.ff": "bond_style harmonic\nbond_coeff 1 50 1.1\ninclude parts/angles.ff\n",
    "parts/angles.ff": "angle_style harmonic\ndihedral_style harmonic",
}
# The same force field as a LAMMPS user would run it, with the styles before read_data.
DIRECT = """units lj
atom_style full
angle_style harmonic
dihedral_style harmonic
read_data chains.data
pair_style hybrid/overlay table linear 500 coul/long 3.0
pair_coeff * * table tables/memory.aux CG
pair_coeff 1 2 table "other tables/memory.aux" CG
pair_coeff * * coul/long
kspace_style pppm 1e-2
bond_style harmonic
bond_coeff 1 50 1.1
special_bonds lj/coul 0 0 0.5
"""
REPORT = """compute size all gyration
thermo_style custom evdwl ecoul elong ebond eangle edihed c_size
run 0
print "END $(evdwl) $(ecoul) $(elong) $(ebond) $(eangle) $(edihed) $(c_size)"
"""


def write(folder, script=inputs.FORCES, data=None):
    """Write a data file and its force field, and give the options that name them."""
    (folder / "chains.data").write_text(data or inputs.chains())
    (folder / "main.ff").write_text(script)
    return {"data": folder / "chains.data", "force_field": folder / "main.ff"}


def start_fit(folder, script=inputs.FORCES, data=None, target=None):
    """A fit loads the force field and checks it against the target before its first run."""
    files = write(folder, script, data)
    pygld.Reconstruction(target or inputs.like_chains(), mkdtemp(dir=folder), modes=1, **files)


def write_everything(source):
    for name, reach in (("tables", 2.9), ("other tables", 3.2)):
        (source / name).mkdir(parents=True)
        (source / name / "memory.aux").write_text(
            inputs.table_text(inputs.core(reach))
        )  # a taken name
    (source / "parts").mkdir()
    for name, text in SCRIPTS.items():
        (source / name).write_text(text)
    return write(source, SCRIPTS["main.ff"], inputs.chains(extra=COEFFICIENTS))


def unequilibrated(folder, target, files):
    """A model whose runs and system.data start from the very positions of the data file."""
    options = {"dt": 0.025, "modes": 1, "steps": 1, **files}
    started = Path(mkdtemp(dir=folder.parent))
    pygld.Reconstruction(target, started, **options)
    shutil.copytree(started, folder)
    rows = files["data"].read_text().partition("\nAtoms")[2].splitlines()[2:66]
    atoms = np.loadtxt(rows[::-1])  # by rising ID
    np.savez(
        folder / "structure.npz",
        format=2,
        positions=[atoms[:, 4:7] + inputs.EDGE * atoms[:, 7:]],
        types=atoms[:, 2].astype(int),
        box=inputs.EDGE * np.eye(3),
        timestep=0.025,
        **{name: np.zeros(0) for name in ("potential", "table_sizes", "rdf", "residuals")},
    )
    return inputs.unfitted(target, folder, **options)


def use_memory(folder, model):
    """Edit a model's folder as a user may: another memory, and a shorter step."""
    pygld.write_auxiliary(model, folder / "memory.aux")
    script = (folder / "in.gld").read_text()
    (folder / "in.gld").write_text(re.sub(r"\ntimestep \S+", "\ntimestep 0.005", script))


def printed(folder, script):
    (folder / "in.own").write_text(script)
    output = inputs.lmp(folder, "in.own", "-var", "steps", "0")
    return np.array(output.rpartition("\nEND")[2].splitlines()[0].split(), dtype=float)


@pytest.mark.slow
def test_moved_folder_has_every_energy_term_of_the_force_field(tmp_path):
    source = tmp_path / "données d'origine"
    files = write_everything(source)
    expected = printed(source, DIRECT + REPORT)
    unequilibrated(tmp_path / "model", inputs.like_chains(), files)
    use_memory(tmp_path / "model", inputs.memory(3, 4))
    shutil.rmtree(source)
    moved = (tmp_path / "model").rename(tmp_path / "ailleurs é")
    assert np.abs(expected).min() > 1e-4
    np.testing.assert_allclose(printed(moved, "include in.gld\n" + REPORT), expected, rtol=1e-9)
    run = pygld.simulate(moved, inputs.like_chains(), potential=moved, steps=1000)
    assert run.kT == pytest.approx(1, abs=0.2)  # about 5 independent samples of 192 velocities


def test_folder_is_bound_to_the_content_of_a_nested_file_and_not_its_place(tmp_path):
    first, second = (write_everything(tmp_path / name) for name in "ab")
    pygld.Reconstruction(inputs.like_chains(), tmp_path / "first", modes=1, **first)
    for name in ("moved", "changed"):
        shutil.copytree(tmp_path / "first", tmp_path / name)
    pygld.Reconstruction(inputs.like_chains(), tmp_path / "moved", modes=1, **second)
    (tmp_path / "b/other tables/memory.aux").write_text(inputs.table_text(inputs.core(3.1)))
    with pytest.raises(pygld.InputError, match="force_field differs"):
        pygld.Reconstruction(inputs.like_chains(), tmp_path / "changed", modes=1, **second)


@pytest.mark.slow
def test_bonded_neighbours_have_memory_although_their_pair_forces_are_off(tmp_path):
    """Within 1.3 a bead has only the beads that it is bonded to, and special_bonds hides them."""
    folder = unequilibrated(tmp_path / "model", inputs.like_chains(), write(tmp_path)).folder
    c, zero = np.full((2, 2), -1.0), np.zeros((2, 2))
    coupling = pygld.PairCoupling([1.0, 1.3], c, zero, c, zero)
    alone = inputs.memory(3, 4)
    paired = replace(alone, pair_coupling={(1, 2): coupling, (2, 1): coupling})
    script = """include in.gld
        group inner id 4
        group end id 3
        compute inner inner reduce sum f_gld[1]
        compute end end reduce sum f_gld[1]
        thermo_style custom c_inner c_end
        run 1
        print "END $(c_inner) $(c_end)"
        """
    forces = []
    for model in (alone, paired):
        use_memory(folder, model)
        forces.append(printed(folder, script))
    inner, end = np.abs(forces[1] - forces[0])
    assert inner > 0.05
    assert end < 1e-5  # it has no neighbour of the other type


@pytest.mark.slow
def test_species_are_the_types_of_their_numbers_in_a_run(tmp_path):
    """Type 1 is not in use, and the target lists type 3 before type 2."""
    files = write(tmp_path, data=inputs.chains(types=(2, 3)))
    like = inputs.like_chains(("3", "2"), inputs.BEAD_MASSES[::-1])
    run = pygld.simulate(inputs.memory(0.5, 40, types=(2, 3)), like, steps=4000, **files)
    assert run["3"].vacf[4] / run["3"].vacf[0] < 0 < run["2"].vacf[4] / run["2"].vacf[0]
    for name in run:
        assert abs(run[name].kT - 1) < 4 * run[name].vacf_err[0] * run[name].mass


def test_model_is_written_with_the_types_of_the_data_file(tmp_path):
    files = write(tmp_path, data=inputs.chains(types=(3, 2)))
    model = unequilibrated(tmp_path / "model", inputs.like_chains(("3", "2")), files)
    written = pygld.read_auxiliary(model.folder / "memory.aux").self_coupling
    first, second = (model.kernel.self_coupling[species][0] for species in (1, 2))
    assert first != second
    assert {atom_type: g[0] for atom_type, g in written.items()} == {3: first, 2: second}


def test_named_species_are_matched_by_label_or_by_mass(tmp_path):
    def species(name, target, data=None):
        unequilibrated(tmp_path / name, target, write(tmp_path, data=data))
        return json.loads((tmp_path / name / "result.json").read_text())["species"]

    unlike = inputs.like_chains(("tail", "head"), (5.0, 2.0))
    assert species("by mass", unlike) == {"1": "head", "2": "tail"}
    like = inputs.like_chains(("tail", "head"), (2.0, 2.0))
    alike = inputs.chains().replace("\n2 5.0\n", "\n2 2.0\n")
    with pytest.raises(pygld.InputError, match="Atom Type Labels"):
        start_fit(tmp_path, data=alike, target=like)
    labelled = alike.replace("\nMasses", "\nAtom Type Labels\n\n1 head\n2 tail\n\nMasses")
    assert species("by label", like, labelled) == {"1": "head", "2": "tail"}


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"masses": (2.0, 4.0)}, "type 2 has the mass 5 in .*species 2 has 4"),
        ({"names": ("1", "3")}, "has atoms of the types 1, 2, but the MD's species 1, 3"),
        ({"counts": (40, 24)}, "has 32, 32 particles .* would give 40, 24"),
        ({"edge": 13.0}, "number density 0.03704, but the target has 0.02913"),
    ],
)
def test_data_file_of_another_system_is_refused(tmp_path, target, message):
    with pytest.raises(pygld.InputError, match=message):
        start_fit(tmp_path, target=inputs.like_chains(**target))


def test_plain_vacf_takes_the_mass_that_the_force_field_leaves(tmp_path):
    t = 0.05 * np.arange(21)
    vacf = t, np.exp(-t / 0.15) / 3
    with pytest.raises(pygld.InputError, match="masses 2, 5"):
        start_fit(tmp_path, target=vacf)
    files = write(tmp_path, inputs.FORCES + "mass * 3\n")
    found = unequilibrated(tmp_path / "model", vacf, files).target
    assert (found.mass, found.density) == pytest.approx((3, 64 / inputs.EDGE**3))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fix 1 all nve", "the command fix has no place in a force field"),
        ("run 100", "the command run has no place"),
        ("timestep 0.01", "the command timestep has no place"),
        ("units real", "the runs of this fit need 'units lj'"),
        ("boundary p p f", "the runs of this fit need 'boundary p p p'"),
        ("variable steps equal 5", "in.gld has a variable steps"),
        ("pair_coeff 1 1 &\n 1 oné", "LAMMPS stopped: .*Expected floating point"),
        ("angle_style nonsense", "LAMMPS stopped: .*Unrecognized angle style"),
        ("bond_coeff 1 ${nothing} 1", "LAMMPS stopped: .*nothing"),
        ("include gone.ff", "cannot find the file gone.ff"),
        ("include main.ff", ".*includes itself"),
    ],
)
def test_fault_in_a_force_field_is_named_with_its_file_and_line(tmp_path, line, message):
    (tmp_path / "inner.ff").write_text(f"# Two lines\n\n{line}\n")
    with pytest.raises(pygld.InputError, match=f"inner.ff, line 3: {message}"):
        start_fit(tmp_path, inputs.FORCES + "include inner.ff\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Atoms # full", "Atoms # sphere", r"chains.data, line \d+: the atom style sphere is not"),
        ("Atoms # full", "Atoms # bond", r"chains.data, line \d+: an atom of the style bond has 6"),
        ("Chains", "write_data, units = real", "line 1: it is in real units"),
        ("64 atoms", "65 atoms", "chains.data: LAMMPS stopped"),
        ("\nBonds", "\nAngle Coeffs\n\n1 1 90\n\nBonds", r"line \d+: .*has no angle_style"),
        ("Atoms # full", "Velocities", "no LAMMPS data file"),
    ],
)
def test_fault_in_a_data_file_is_named(tmp_path, old, new, message):
    with pytest.raises(pygld.InputError, match=message):
        start_fit(tmp_path, data=inputs.chains().replace(old, new))


def test_missing_coefficient_is_lammps_s_own_error(tmp_path):
    with pytest.raises(pygld.InputError, match=r"main.ff .*All pair coeffs are not set"):
        start_fit(tmp_path, inputs.FORCES.replace("* *", "1 1"))


def test_atom_style_follows_from_the_columns(tmp_path):
    files = write(tmp_path, data=inputs.chains().replace(" # full", ""))
    unequilibrated(tmp_path / "model", inputs.like_chains(), files)
    assert "\natom_style full\n" in (tmp_path / "model" / "in.gld").read_text()


@pytest.mark.slow
def test_time_step_is_found_for_the_force_field_and_a_long_one_is_refused(tmp_path):
    files, target = write(tmp_path), inputs.like_chains()
    inputs.unfitted(target, tmp_path / "found", **files)
    with np.load(tmp_path / "found" / "structure.npz") as structure:
        step, x = float(structure["timestep"]), structure["positions"][-1]
    assert 0.005 < step < 0.03  # a spring's period is 0.6
    bonds = np.diff(x.reshape(inputs.CHAINS, 4, 3), axis=1)
    assert np.linalg.norm(bonds, axis=2).max() < 1.6  # the chains stay whole
    pairs = {types: replace(c, t=c.t * step / c.dt) for types, c in target.pairs.items()}
    given = inputs.unfitted(replace(target, pairs=pairs), tmp_path / "given", dt=step, **files)
    assert given.timestep == pytest.approx(step)
    with pytest.raises(pygld.InputError, match=re.escape("or less (--dt)")):
        inputs.unfitted(target, tmp_path / "long", dt=0.1, **files)


def test_dpd_serves_as_a_soft_repulsion_but_not_as_a_thermostat(tmp_path):
    script = "comm_modify vel yes\npair_style dpd 1.0 3.0 1\npair_coeff * * 5 {}\n"
    start_fit(tmp_path, script.format(0))
    with pytest.raises(pygld.InputError, match="depend on the velocities"):
        start_fit(tmp_path, script.format(4.5))
