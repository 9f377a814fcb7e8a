"""The fix holds its temperature in the systems that LAMMPS users set up."""

import dataclasses

import numpy as np
import pytest
from gld_auxiliary import conserving_model
from gld_forms import MODELS, cold_velocities, in_units, with_options
from gld_reference import sample_kernel, scattered
from gld_runs import DT, assert_mean, atoms, final_state, fix, sample, system

import pygld

pytestmark = pytest.mark.slow

# The fluctuation-dissipation theorem of a table is exact for a geometry that stands still during
# the memory time, so these particles are cold and slow.
MASS, COLD, EDGE = 8.0, 1e-3, 14.0
X = scattered(150, EDGE, 1.0)
# A conserving bath acts only through neighbours, so every particle must have some.
WARMING = MODELS | {"conserving": conserving_model(strength=0.4, noise_rank=3, cutoff=6.0)}
all_forms = pytest.mark.parametrize("model", WARMING.values(), ids=WARMING)


def moving(model, count=150):
    """The share of the degrees of freedom that the bath acts on."""
    return 1 - (model is WARMING["conserving"]) / count


def assert_temperature(lmp, expected, group="all", frames=500):
    lmp.commands_string(f"""
        compute heat {group} temp
        compute_modify heat extra/dof 0
        fix record all ave/time 1 10 10 c_heat
        run 500
    """)
    assert_mean(
        sample(lmp, frames, 10, lambda lmp: lmp.extract_fix("record", 0, 0)), expected, 0.01
    )


@pytest.mark.parametrize(
    ("units", "mass", "time", "temperature"),
    [
        ("lj", 1, 1, COLD),
        ("real", 50, 100, 300),
        ("metal", 50, 0.1, 300),
        ("si", 1e-25, 1e-12, 300),
    ],
)
@all_forms
def test_unit_systems(lmp, tmp_path, model, units, mass, time, temperature):
    lmp.command(f"units {units}")
    variance = lmp.extract_global("boltz") * temperature / lmp.extract_global("mvv2e") / mass
    length = time * np.sqrt(variance / COLD)
    scaled = in_units(model, units, mass, time, length)
    script = system(tmp_path, scaled, X * length, EDGE * length, mass=MASS * mass, skin=length / 2)
    script += f"timestep {DT * time}"
    lmp.commands_string(script + fix(tmp_path, temperature=temperature))
    assert_temperature(lmp, temperature * moving(model))
    free = pygld.AuxiliaryModel(units, [[1.0]], {1: [1.0]})
    assert free.vacf([0.0], mass, temperature)[0] == pytest.approx(variance, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    "masses",
    [
        "set group heavy type 2\nmass 2 30",
        "fix own all property/atom rmass ghost yes\nset group all mass 8\nset group heavy mass 30",
    ],
)
@all_forms
def test_unequal_masses(lmp, tmp_path, model, masses):
    lmp.commands_string(system(tmp_path, model, X, EDGE, mass=MASS))
    lmp.commands_string(f"group heavy id 1:150:2\n{masses}")
    lmp.commands_string(fix(tmp_path, temperature=COLD))
    lmp.command("run 500")
    # A fixed momentum takes from each particle its share of the total mass.
    squares = (sample(lmp, 1600, 10) ** 2).mean(axis=2)
    assert_mean(30 * squares[:, ::2].mean(axis=1), COLD * moving(model, 95), 0.01)
    assert_mean(MASS * squares[:, 1::2].mean(axis=1), COLD * moving(model, 356), 0.01)


@all_forms
def test_subgroup_among_other_atoms(lmp, tmp_path, model):
    lmp.commands_string(system(tmp_path, model, X, EDGE, mass=MASS))
    lmp.commands_string("group some id 1:150:2" + fix(tmp_path, "", COLD, group="some"))
    assert_temperature(lmp, COLD * moving(model, 75), "some", 800)
    assert np.array_equal(atoms(lmp, "x")[1::2], X[1::2])


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_other_atoms_are_no_neighbours(tmp_path, model):
    x, v = scattered(40, 7.0, 0.8), np.random.default_rng(1).normal(size=(40, 3))
    script = system(tmp_path, model, x, 7.0, v, MASS) + "group some id 1:40:2\n"
    script += "group rest subtract all some\nfix other rest nve"
    found = final_state(tmp_path, script + fix(tmp_path, "", 0, group="some") + "run 30", ranks=2)
    expected = cold_velocities(model, x[::2], v[::2], MASS, 30, 7 * np.eye(3))
    assert np.abs(found[::2] - expected).max() < 1e-5


@with_options("window 5", models=WARMING)
def test_two_dimensions(lmp, tmp_path, model, options):
    x = scattered(150, 22.0, 1.0, dimension=2)
    lmp.commands_string(system(tmp_path, model, x, 22.0, mass=MASS, head="dimension 2"))
    lmp.commands_string(fix(tmp_path, options, COLD))
    assert_temperature(lmp, COLD * moving(model))
    assert not atoms(lmp, "x")[:, 2].any()


@pytest.mark.parametrize(
    ("how", "extra"),
    [
        ({"tilt": (3.0, -2.0, 1.0)}, ""),
        ({"head": "boundary s s s"}, ""),
        (
            {"head": "boundary p p f"},
            "change_box all z final -0.1 14.1\n"
            "fix walls all wall/harmonic zlo EDGE 0.1 1 0.5 zhi EDGE 0.1 1 0.5",
        ),
        ({"head": "package omp 2"}, "suffix omp\npair_style lj/cut 1.12\npair_coeff * * 0.001 1"),
        ({}, "suffix opt\npair_style lj/cut 1.12\npair_coeff * * 0.001 1"),
    ],
    ids=["triclinic", "shrink-wrapped", "walls", "omp", "opt"],
)
@all_forms
def test_boxes_and_suffixes(lmp, tmp_path, model, how, extra):
    lmp.commands_string(system(tmp_path, model, X, EDGE, mass=MASS, **how) + extra)
    lmp.commands_string(fix(tmp_path, temperature=COLD))
    assert_temperature(lmp, COLD * moving(model))


def dimers(folder, model, v=None):
    corners = 1.0 + 3.5 * np.indices((4, 4, 4)).reshape(3, -1).T
    x = (corners[:, None] + [[0, 0, 0], [0.8, 0.6, 0]]).reshape(-1, 3)
    script = system(folder, model, x, EDGE, v, MASS, head="atom_style bond")
    data = (folder / "k.data").read_text().replace("# atomic", "")
    head, rest = data.split("Atoms")
    atom_lines, separator, velocities = rest.partition("Velocities")
    atom_lines = "\n".join(line.replace(" 1 ", " 1 1 ", 1) for line in atom_lines.split("\n"))
    bonds = "".join(f"{i} 1 {2 * i - 1} {2 * i}\n" for i in range(1, 65))
    head = head.replace("2 atom types", "2 atom types\n64 bonds\n1 bond types")
    (folder / "k.data").write_text(
        f"{head}Atoms{atom_lines}{separator}{velocities}\nBonds\n\n{bonds}"
    )
    return x, script + "pair_style zero 1.1\npair_coeff * *\nbond_style harmonic\n"


@all_forms
def test_bonded_beads(lmp, tmp_path, model):
    lmp.commands_string(dimers(tmp_path, model)[1] + "bond_coeff 1 2 1" + fix(tmp_path, "", COLD))
    assert_temperature(lmp, COLD * moving(model))


@all_forms
def test_bonded_and_excluded_neighbours_keep_their_memory(tmp_path, model):
    v = np.random.default_rng(1).normal(size=(128, 3))
    x, script = dimers(tmp_path, model, v)
    script += "bond_coeff 1 0 1\nneigh_modify exclude type 1 1" + fix(tmp_path, "", 0) + "run 3"
    expected = cold_velocities(model, x, v, MASS, 3, EDGE * np.eye(3))
    assert np.abs(final_state(tmp_path, script) - expected).max() < 1e-5


@with_options("window 10", models=WARMING)
def test_ramp(lmp, tmp_path, model, options):
    lmp.commands_string(system(tmp_path, model, X, EDGE, mass=MASS))
    lmp.commands_string(fix(tmp_path, options, (0, COLD)))
    heat = []
    for _ in range(400):
        lmp.command("run 50 start 0 stop 20000 post no")
        heat.append(MASS * np.mean(atoms(lmp, "v") ** 2))
    ratio = np.array(heat) / (COLD * moving(model) * np.arange(1, 401) / 400)
    assert_mean(ratio[100:250], 1, 0.01)
    assert_mean(ratio[250:], 1, 0.01)


def test_non_markovian_dpd_holds_temperature_and_momentum(lmp, tmp_path):
    # No friction at lag 0 can be implicit here, so its share of a step, dt K_0 / M, is kept small.
    pair = sample_kernel(9, coupling=1.0)
    tables = {"kp_par": -pair.dks_par, "kp_perp": -pair.dks_par / 2, "dks_perp": pair.dks_par / 2}
    kernel = dataclasses.replace(pair, ks=0 * pair.ks, **tables)
    script = system(tmp_path, kernel, scattered(40, 6.1, 1.0), 6.1, mass=16)
    lmp.commands_string(script + fix(tmp_path, "indefinite error tol 0.003", COLD) + "run 500")
    v = sample(lmp, 400, 10)
    assert_mean(16 * (v**2).sum(axis=(1, 2)) / (3 * 39), COLD, 0.03)
    assert np.abs(v.mean(axis=1)).max() < 1e-4 * np.sqrt(COLD / 16)
