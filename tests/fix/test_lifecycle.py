"""What happens between runs, and what the fix reports."""

import re

import numpy as np
import pytest
from gld_forms import MODELS, all_forms, cold_velocities, in_units, tight
from gld_reference import memory_matrix, sample_kernel, scattered, self_part
from gld_runs import atoms, bath_forces, bath_vector, final_state, fix, output_of, sample, system

from pygld import open_lammps

KERNEL, EDGE = MODELS["table"], 9.0
X = scattered(50, EDGE, 1.0)
V = np.random.default_rng(1).normal(size=X.shape)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "pairs", "options"),
    [(form, pairs, "") for form in MODELS for pairs in (True, False)[: 2 - (form == "conserving")]]
    + [("table", True, "window 10")],
)
def test_distant_atoms_come_and_go_without_a_trace(tmp_path, form, pairs, options):
    model = MODELS[form] if pairs else self_part(MODELS[form])
    # Deleting atom 1 renumbers others, and a new atom then takes a used ID.
    x = np.vstack([[[30.0, 30, 30]], X + 5])
    start = system(tmp_path, model, x, 40.0, mass=8) + fix(tmp_path, f"{tight(model)} {options}")
    change = "group gone id 1\ndelete_atoms group gone\ncreate_atoms 1 single 30 5 30\n"
    plain, changed = (
        final_state(tmp_path, f"{start}run 30\n{middle}run 30", "x y z vx vy vz", ranks=ranks)
        for middle, ranks in (("", 1), (change, 2))
    )
    cloud = changed[changed[:, 2] < 25]
    assert np.abs(np.sort(cloud, axis=0) - np.sort(plain[1:], axis=0)).max() < 1e-9
    assert changed[-1, 3:].all() == (form != "conserving")  # whose bath needs neighbours


@all_forms
def test_new_atom_starts_without_a_history(lmp, tmp_path, model):
    lmp.commands_string(system(tmp_path, model, X + 5, 40.0, V) + fix(tmp_path, "", 0) + "run 9")
    lmp.commands_string("group gone id 50\ndelete_atoms group gone\ncreate_atoms 1 single 30 5 30")
    lmp.command("run 5")
    assert not atoms(lmp, "v")[-1].any()


def test_atom_created_within_a_window_gets_noise_at_once(lmp, tmp_path):
    lmp.commands_string(system(tmp_path, KERNEL, X, EDGE) + fix(tmp_path, "window 10") + "run 13")
    lmp.commands_string("create_atoms 1 single 4 4 4\nrun 1")
    assert np.abs(bath_forces(lmp)[1]).min() > 0


@all_forms
@pytest.mark.slow
def test_minimize_between_runs_keeps_history_and_noise(tmp_path, model):
    start = system(tmp_path, model, X, EDGE, mass=8) + fix(tmp_path, tight(model)) + "run 20\n"
    start += "pair_style zero 1.0\npair_coeff * *\n"
    plain = final_state(tmp_path, start + "run 20")
    paused = final_state(tmp_path, start + "minimize 0 0 5 5\nrun 20", ranks=2)
    assert np.abs(plain - paused).max() < 1e-9


@all_forms
@pytest.mark.slow
def test_minimize_that_moves_atoms_between_ranks(tmp_path, model):
    start = system(tmp_path, model, X, EDGE, mass=8) + fix(tmp_path, tight(model)) + "run 20\n"
    middle = "fix pull all addforce 1 1 1\nfix_modify pull energy yes\n"
    middle += "min_style quickmin\nminimize 0 0 60 60\nunfix pull\nrun 20"
    one, two = (final_state(tmp_path, start + middle, "xu vx vy vz", ranks=n) for n in (1, 2))
    assert np.mean(one[:, 0] - X[:, 0]) > 0.5
    assert np.abs(one - two).max() < 1e-9


@all_forms
def test_unfix_clear_and_several_instances(lmp, tmp_path, model):
    start = system(tmp_path, model, X, EDGE, V, 8)
    with open_lammps() as second:
        for instance in lmp, second:
            instance.commands_string(start + fix(tmp_path))
        for instance in lmp, second, lmp, second:
            instance.command("run 10")
        expected = atoms(second, "v")
    assert np.array_equal(atoms(lmp, "v"), expected)

    lmp.commands_string("unfix bath\nrun 3" + fix(tmp_path, "", 0))
    x = atoms(lmp, "x")
    lmp.command("run 10")
    fresh = cold_velocities(model, x, expected, 8, 10, EDGE * np.eye(3))
    assert np.abs(atoms(lmp, "v") - fresh).max() < 1e-5

    lmp.commands_string("clear" + start + fix(tmp_path, seed=3) + fix(tmp_path) + "run 10\nrun 10")
    assert np.array_equal(atoms(lmp, "v"), expected)


@pytest.mark.slow
def test_prony_form_is_that_of_lammps(tmp_path):
    script = system(tmp_path, KERNEL, X, EDGE, V) + "fix a all gld 1 1 1 5 pprony 2 0.5\nrun 20"
    nothing = {"PYGLD_PLUGIN": str(tmp_path), "LAMMPS_PLUGIN_PATH": ""}
    assert "gld/pair" not in output_of(tmp_path, "plugin list", env=nothing)
    assert "gld/pair" in output_of(tmp_path, "plugin list")
    stock = final_state(tmp_path, script, env=nothing)
    assert np.array_equal(final_state(tmp_path, "clear" + script), stock)
    assert np.abs(stock - V).max() > 0.5


def test_per_atom_forces_are_the_friction_and_explain_the_step(lmp, tmp_path):
    lmp.commands_string(system(tmp_path, KERNEL, X, EDGE, V, 8) + fix(tmp_path) + "run 1")
    friction, random = bath_forces(lmp)
    v = atoms(lmp, "v")
    assert 8 * (v - V) / KERNEL.dt == pytest.approx(friction + random, abs=1e-11)
    instant = memory_matrix(KERNEL, X, EDGE * np.eye(3))[0] @ V.ravel()
    implicit = KERNEL.ks[0] * KERNEL.dt / 2 * (v - V).ravel() / 2
    assert friction.ravel() == pytest.approx(-instant - implicit, abs=1e-5)


@pytest.mark.parametrize("units", ["lj", "metal"])
@all_forms
@pytest.mark.slow
def test_econserve_stays_flat(lmp, tmp_path, model, units):
    lmp.commands_string(system(tmp_path, in_units(model, units, 1, 1, 1), X, EDGE, mass=8))
    energy = lmp.extract_global("mvv2e")
    lmp.commands_string(f"pair_style soft 2.0\npair_coeff * * {3 * energy}")
    lmp.commands_string(fix(tmp_path, temperature=energy / lmp.extract_global("boltz")))
    lmp.commands_string("thermo_style custom step etotal ecouple econserve\nthermo 50")
    names = "etotal", "econserve"
    total, conserved = sample(lmp, 100, 50, lambda lmp: [*map(lmp.get_thermo, names)]).T
    assert np.ptp(conserved) < 0.005 * np.ptp(total)


@pytest.mark.slow
def test_vector_and_memory_usage(lmp, tmp_path):
    x = scattered(2000, 40.0, 0.0)
    script = system(tmp_path, sample_kernel(100, 0.05), x, 40.0)
    megabytes = re.compile(r"memory allocation \(min/avg/max\) = ([\d.]+)")
    without, with_fix = (
        float(megabytes.findall(output_of(tmp_path, script + extra + "run 1\nrun 0"))[-1])
        for extra in ("", fix(tmp_path))
    )
    history_and_noise = 2000 * 3 * (112 + 2 * 112) * 4 / 2**20
    assert history_and_noise < with_fix - without < 2 * history_and_noise

    lmp.commands_string(script + fix(tmp_path, "noise lanczos") + "run 2")
    products, lowest, indefinite, *traffic = bath_vector(lmp)
    assert 1 <= products <= 4
    assert 0.5 < lowest < 1
    assert [indefinite, *traffic] == [0, 0, 0, 0]


@all_forms
@pytest.mark.slow
def test_bath_energy_and_counts_survive_a_restart_on_two_ranks(tmp_path, model):
    report = 'thermo_style custom step f_bath f_bath[*]\nrun {}\nprint "= $(f_bath) $(f_bath[2])"\n'
    start = system(tmp_path, model, X, EDGE, mass=8) + fix(tmp_path, tight(model))
    whole = output_of(tmp_path, start + "run 20\nwrite_restart one\n" + report.format(20))
    rest = output_of(
        tmp_path, "read_restart one" + fix(tmp_path, tight(model)) + report.format(20), ranks=2
    )
    first, second = (
        np.array(re.search(r"\n= (.*)", log)[1].split(), float) for log in (whole, rest)
    )
    assert first[0] < -10
    assert second == pytest.approx(first, rel=1e-8)
