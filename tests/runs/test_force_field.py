"""The user's data file and force field: what runs, what is copied, and what is refused."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import run_inputs as inputs

import pygld
from pygld._io.pair_table import write_potential
from pygld._lammps.force_field import load_force_field
from pygld._model.runs import Structure, Trial
from pygld._model.species_match import mass_and_density
from pygld._model.system import System
from pygld._workflow.model_files import write_model_files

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


def load(folder, script=inputs.FORCES, data=None):
    (folder / "chains.data").write_text(data or inputs.chains())
    (folder / "main.ff").write_text(script)
    return load_force_field(folder / "chains.data", folder / "main.ff", "lj")


def write_everything(source):
    for name, reach in (("tables", 2.9), ("other tables", 3.2)):
        (source / name).mkdir(parents=True)
        write_potential(inputs.core(reach), source / name / "memory.aux")  # a name that is taken
    (source / "parts").mkdir()
    for name, text in SCRIPTS.items():
        (source / name).write_text(text)
    return load(source, SCRIPTS["main.ff"], inputs.chains(extra=COEFFICIENTS))


def export(folder, force_field, model, target):
    folder.mkdir()
    system = System.of(force_field, target)
    structure = Structure(force_field, [force_field.data.configuration], np.zeros(0), np.zeros(0))
    write_model_files(folder, system, structure, Trial(model, 0, 0.005), target, 1)
    pygld.write_auxiliary(system.for_lammps(model), folder / "memory.aux")


def printed(folder, script):
    (folder / "in.own").write_text(script)
    output = inputs.lmp(folder, "in.own", "-var", "steps", "0")
    return np.array(output.rpartition("\nEND")[2].splitlines()[0].split(), dtype=float)


@pytest.mark.slow
def test_moved_folder_has_every_energy_term_of_the_force_field(tmp_path):
    source = tmp_path / "données d'origine"
    force_field = write_everything(source)
    expected = printed(source, DIRECT + REPORT)
    export(tmp_path / "model", force_field, inputs.memory(3, 4), inputs.like_chains())
    shutil.rmtree(source)
    moved = (tmp_path / "model").rename(tmp_path / "ailleurs é")
    assert np.abs(expected).min() > 1e-4
    np.testing.assert_allclose(printed(moved, "include in.gld\n" + REPORT), expected, rtol=1e-9)
    run = pygld.simulate(moved, inputs.like_chains(), potential=moved, steps=1000)
    assert run.kT == pytest.approx(1, abs=0.2)  # about 5 independent samples of 192 velocities


def test_digest_follows_the_content_of_a_nested_file_and_not_its_place(tmp_path):
    first, second = (write_everything(tmp_path / name).digest() for name in "ab")
    assert first == second
    write_potential(inputs.core(3.1), tmp_path / "b" / "other tables" / "memory.aux")
    assert (
        load_force_field(tmp_path / "b/chains.data", tmp_path / "b/main.ff", "lj").digest() != first
    )


@pytest.mark.slow
def test_bonded_neighbours_have_memory_although_their_pair_forces_are_off(tmp_path):
    """Within 1.3 a bead has only the beads that it is bonded to, and special_bonds hides them."""
    force_field, target = load(tmp_path), inputs.like_chains()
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
    for name, model in (("alone", alone), ("paired", paired)):
        export(tmp_path / name, force_field, model, target)
        forces.append(printed(tmp_path / name, script))
    inner, end = np.abs(forces[1] - forces[0])
    assert inner > 0.05
    assert end < 1e-5  # it has no neighbour of the other type


@pytest.mark.slow
def test_species_are_the_types_of_their_numbers_in_a_run(tmp_path):
    """Type 1 is not in use, and the target lists type 3 before type 2."""
    load(tmp_path, data=inputs.chains(types=(2, 3)))
    like = inputs.like_chains(("3", "2"), inputs.BEAD_MASSES[::-1])
    files = {"data": tmp_path / "chains.data", "force_field": tmp_path / "main.ff"}
    run = pygld.simulate(inputs.memory(0.5, 40, types=(2, 3)), like, steps=4000, **files)
    assert run["3"].vacf[4] / run["3"].vacf[0] < 0 < run["2"].vacf[4] / run["2"].vacf[0]
    for name in run:
        assert abs(run[name].kT - 1) < 4 * run[name].vacf_err[0] * run[name].mass


def test_model_is_renumbered_to_the_types_of_the_data_file_and_back(tmp_path):
    force_field = load(tmp_path, data=inputs.chains(types=(3, 2)))
    system = System.of(force_field, inputs.like_chains(("3", "2")))
    coupling = pygld.PairCoupling([1.0, 2.0], *np.ones((4, 2, 2)))
    model = replace(inputs.memory(7, 9), pair_coupling={(1, 2): coupling})
    written = system.for_lammps(model)
    assert {t: g[0] for t, g in written.self_coupling.items()} == {3: 7, 2: 9}
    assert list(written.pair_coupling) == [(3, 2)]
    back = system.from_lammps(written)
    assert (back.self_coupling[1][0], list(back.pair_coupling)) == (7, [(1, 2)])


def test_named_species_are_matched_by_label_or_by_mass(tmp_path):
    by_mass = System.of(load(tmp_path), inputs.like_chains(("tail", "head"), (5.0, 2.0)))
    assert by_mass.species_of_type == {1: 1, 2: 0}
    like = inputs.like_chains(("tail", "head"), (2.0, 2.0))
    alike = inputs.chains().replace("\n2 5.0\n", "\n2 2.0\n")
    with pytest.raises(pygld.InputError, match="Atom Type Labels"):
        System.of(load(tmp_path, data=alike), like)
    labelled = alike.replace("\nMasses", "\nAtom Type Labels\n\n1 head\n2 tail\n\nMasses")
    assert System.of(load(tmp_path, data=labelled), like).species_of_type == {1: 1, 2: 0}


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
        System.of(load(tmp_path), inputs.like_chains(**target))


def test_plain_vacf_takes_the_mass_that_the_force_field_leaves(tmp_path):
    with pytest.raises(pygld.InputError, match="masses 2, 5"):
        mass_and_density(load(tmp_path))
    found = mass_and_density(load(tmp_path, inputs.FORCES + "mass * 3\n"))
    assert found == pytest.approx((3, 64 / inputs.EDGE**3))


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
        load(tmp_path, inputs.FORCES + "include inner.ff\n")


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
        load(tmp_path, data=inputs.chains().replace(old, new))


def test_missing_coefficient_is_lammps_s_own_error(tmp_path):
    with pytest.raises(pygld.InputError, match=r"main.ff .*All pair coeffs are not set"):
        load(tmp_path, inputs.FORCES.replace("* *", "1 1"))


def test_atom_style_follows_from_the_columns(tmp_path):
    assert load(tmp_path, data=inputs.chains().replace(" # full", "")).data.atom_style == "full"


@pytest.mark.slow
def test_time_step_is_found_for_the_force_field_and_a_long_one_is_refused(tmp_path):
    force_field, target = load(tmp_path), inputs.like_chains()
    sampler = inputs.sampler(System.of(force_field, target), target)
    structure = sampler.structure(force_field)
    assert 0.005 < structure.timestep < 0.03  # a spring's period is 0.6
    x = structure.configurations[-1].positions[force_field.data.bonds]
    assert np.linalg.norm(x[:, 0] - x[:, 1], axis=1).max() < 1.6  # the chains stay whole
    sampler.check_timestep(structure, structure.timestep)
    with pytest.raises(pygld.InputError, match=re.escape("or less (--dt)")):
        sampler.check_timestep(structure, 0.1)


@pytest.mark.slow
def test_estimate_of_the_time_step_that_is_too_long_is_halved(tmp_path):
    force_field, target = load(tmp_path), inputs.like_chains()
    sampler = inputs.sampler(System.of(force_field, target), target)
    sampler._longest_step = lambda *_: 0.08
    assert sampler.structure(force_field).timestep in (0.04, 0.02)


def test_dpd_serves_as_a_soft_repulsion_but_not_as_a_thermostat(tmp_path):
    script = "comm_modify vel yes\npair_style dpd 1.0 3.0 1\npair_coeff * * 5 {}\n"
    assert load(tmp_path, script.format(0)).cutoff == 3
    with pytest.raises(pygld.InputError, match="depend on the velocities"):
        load(tmp_path, script.format(4.5))
