"""The bath that conserves momentum: its invariances, its virial, and flows."""

import numpy as np
import pytest
from gld_auxiliary import conserving_model, in_units, integrate, link_blocks, separations
from gld_reference import scattered
from gld_runs import (
    DT,
    atoms,
    bath_forces,
    final_state,
    fix,
    mean_and_error,
    output_of,
    sample,
    system,
)

import pygld

MODEL, EDGE = conserving_model(noise_rank=2), 8.0
X = scattered(60, EDGE, 0.8)
V = np.random.default_rng(2).normal(size=X.shape) / 2
TYPES = 1 + np.arange(len(X)) % 2
MASS = np.where(TYPES == 1, 8.0, 3.0)
SOFT = "pair_style soft 1.5\npair_coeff * * 3\n"
ORDER = [0, 1, 2, 0, 0, 1, 1, 2, 2], [0, 1, 2, 1, 2, 2, 0, 0, 1]  # xx yy zz xy xz yz yx zx zy
ONE_AND_TWO_RANKS = pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])


def start(folder, v=V, options="precision double", temperature=1.0, x=X, model=MODEL, **how):
    script = system(folder, model, x, EDGE, v, mass=8, types=TYPES, **how)
    return script + "mass 2 3" + fix(folder, options, temperature)


@ONE_AND_TWO_RANKS
@pytest.mark.parametrize(("precision", "rounding"), [("double", 1e-12), ("mixed", 1e-4)])
def test_total_momentum_is_constant(tmp_path, ranks, precision, rounding):
    script = start(tmp_path, V + 0.3, f"precision {precision}") + SOFT + "run 500"
    v = final_state(tmp_path, script, ranks=ranks)
    assert np.abs(v - V - 0.3).mean() > 0.3
    assert np.abs(MASS @ (v - V - 0.3)).max() < rounding


@ONE_AND_TWO_RANKS
def test_boosted_system_has_the_same_relative_trajectory(tmp_path, ranks):
    boost, steps = np.array([3.0, -1.0, 0.4]), 100
    at_rest, moving = (
        final_state(
            tmp_path, f"{start(tmp_path, v)}{SOFT}run {steps}", "xu yu zu vx vy vz", ranks=n
        )
        for v, n in ((V, 1), (V + boost, ranks))
    )
    assert np.abs(moving - at_rest - np.r_[boost * steps * DT, boost]).max() < 1e-9


def test_added_force_accelerates_the_liquid_as_a_whole(lmp, tmp_path):
    lmp.commands_string(start(tmp_path) + "group one id 1\nfix push one addforce 2 0 -1\nrun 100")
    assert MASS @ (atoms(lmp, "v") - V) == pytest.approx(100 * DT * np.array([2, 0, -1]), abs=1e-10)


def test_two_dimensions_against_the_dense_step(lmp, tmp_path):
    x, v = scattered(60, EDGE, 0.5, dimension=2), V * [1, 1, 0]
    lmp.commands_string(start(tmp_path, v, temperature=0, x=x, head="dimension 2") + "run 10")
    expected = integrate(MODEL, x, v, MASS, [DT] * 10, EDGE * np.eye(3), types=TYPES)[1]
    assert np.abs(atoms(lmp, "v") - expected).max() < 1e-12


def first_step(model, cell, rate):
    """From modes at zero, the bath's forces [atom, xyz] and virial [atom, 9] in a deforming box.

    `cell` and its `rate` of change have the edges as rows.
    """
    x = X / EDGE @ cell
    apart = separations(x, cell)
    images = (apart - separations(x, None)) @ np.linalg.inv(cell)
    links, driven = list(link_blocks(model, x, TYPES, cell)), np.zeros((len(x), 13, model.modes))
    for i, j, block in links:
        driven[i] += block @ (V[j] + images[i, j] @ rate - V[i])
    y = -DT * driven @ np.linalg.inv(np.eye(model.modes) + DT / 2 * model.drift).T
    forces, virial = np.zeros(x.shape), np.zeros((len(x), 9))
    for i, j, block in links:
        force = np.tensordot(y[i], block, 2)
        forces[j] += force
        forces[i] -= force
        virial[i] += np.outer(force, apart[i, j])[ORDER]
    return forces, virial


@ONE_AND_TWO_RANKS
@pytest.mark.parametrize(("precision", "rounding"), [("double", 1e-10), ("mixed", 1e-4)])
def test_forces_and_virial_in_a_deforming_box(tmp_path, ranks, precision, rounding):
    cell = np.array([[EDGE, 0, 0], [1.0, EDGE, 0], [-0.5, 0.8, EDGE]])
    rate = np.array([[0.3, 0, 0], [2.0, -0.4, 0], [-1.0, 1.5, 0.2]])
    script = start(tmp_path, V, f"precision {precision}", 0, X / EDGE @ cell, tilt=(1.0, -0.5, 0.8))
    script += """
        fix flow all deform 1 x vel 0.3 y vel -0.4 z vel 0.2 xy vel 2 xz vel -1 yz vel 1.5 &
            remap v units box
        compute six all stress/atom NULL fix
        compute nine all centroid/stress/atom NULL fix
        compute whole all pressure NULL fix
        dump out all custom 1 out.dump f_bath[1] f_bath[2] f_bath[3] c_six[*] c_nine[*]
        dump_modify out sort id header no delay 1 format float %.17g
        thermo_style custom step c_whole[*]
        run 1
        print "$(c_whole[1]*vol) $(c_whole[4]*vol) $(c_whole[5]*vol) $(c_whole[6]*vol)" file whole
    """
    output_of(tmp_path, script, ranks=ranks)
    forces, virial = first_step(MODEL, cell, rate)
    assert np.abs(forces - first_step(MODEL, cell, 0 * rate)[0]).max() > 1
    expected = np.hstack([forces, -virial[:, :6], -virial])
    assert np.abs(np.loadtxt(tmp_path / "out.dump") - expected).max() < rounding
    total = virial.sum(axis=0)
    assert abs(total[3] - total[6]) > 1, "the order of the indices must count"
    assert np.loadtxt(tmp_path / "whole") == pytest.approx(total[[0, 3, 4, 5]], abs=10 * rounding)


@pytest.mark.parametrize("units", ["lj", "real"])
def test_virial_of_a_droplet_is_the_sum_of_force_times_position(lmp, tmp_path, units):
    script = system(tmp_path, in_units(MODEL, units, 1, 1, 1), X + 6, 20.0, V, 8, types=TYPES)
    lmp.commands_string(script + fix(tmp_path, "precision double"))
    lmp.commands_string("compute whole all pressure NULL fix\nthermo_style custom step c_whole[*]")

    def virial():
        return lmp.numpy.extract_compute("whole", 0, 1) * 20.0**3 / lmp.extract_global("nktv2p")

    lmp.command("run 9")
    x = atoms(lmp, "x")
    lmp.command("run 1")
    expected = (bath_forces(lmp)[0].T @ x)[ORDER][:6]
    assert virial() == pytest.approx(expected, rel=1e-8)
    lmp.command("run 0")
    assert virial() == pytest.approx(expected, rel=1e-8)
    for without in (
        "fix_modify bath virial no\nrun 1",
        "fix_modify bath virial yes\nrun 1\nminimize 0 0 0 0",
    ):
        lmp.commands_string(without)
        assert not virial().any()


@pytest.mark.slow
def test_shear_flow_and_its_stress_are_the_same_on_any_ranks_and_after_a_restart(tmp_path):
    flow = """
        fix flow all deform 1 xy erate 0.2 remap v
        compute own all stress/atom NULL fix
        compute sum all reduce sum c_own[4]
        thermo_style custom step c_sum
    """
    script = start(tmp_path, tilt=(0, 0, 0), head="atom_modify sort 3 1.0\nprocessors 1 * 1")
    columns = "vx vy vz c_own[4]"
    whole = final_state(tmp_path, script + flow + "run 40\nwrite_restart one\nrun 60", columns)
    assert (
        np.abs(final_state(tmp_path, script + flow + "run 100", columns, ranks=2) - whole).max()
        < 1e-7
    )
    rest = (
        "read_restart one\nneighbor 0.4 bin" + fix(tmp_path, "precision double") + flow + "run 60"
    )
    assert np.abs(final_state(tmp_path, rest, columns, ranks=2) - whole).max() < 1e-7


def test_shear_without_remap_v_is_warned_of(lmp, tmp_path):
    lmp.commands_string(start(tmp_path, tilt=(0, 0, 0)) + "fix flow all deform 1 xy erate 0.1")
    lmp.commands_string("run 1\nlog none")
    assert "without 'remap v' the bath sees no shear flow" in (tmp_path / "log").read_text()


@pytest.mark.slow
def test_shear_and_a_cosine_force_give_one_viscosity(lmp, tmp_path):
    """The box is long, so that the wave's viscosity is within 2% of that of a uniform shear."""
    shape = np.array([[0, 1, 1], [0.75, 1, 1], [1.5, 0, 0]])
    channels = pygld.Channels({1: [[1.0], [3.0], [1.0]]}, {(1, 1): shape})
    pygld.write_auxiliary(pygld.AuxiliaryModel("lj", [[6.0]], {}, {}, channels), tmp_path / "k.aux")
    liquid = f"""
        clear
        atom_modify map yes
        lattice sc 1
        region box prism 0 5 0 30 0 5 0 0 0
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        pair_style soft 1.1
        pair_coeff * * 5
        neighbor 0.6 bin
        neigh_modify delay 0
        timestep 0.02
        {fix(tmp_path)}
    """
    sheared = f"""
        velocity all ramp vx 0 6 y 0 30
        fix flow all deform 1 xy erate 0.2 remap v
        compute heat all temp/deform
        compute stress all pressure heat
        run 500
        fix mean all ave/time 2 100 200 c_stress[4] c_heat file {tmp_path / "shear"}
        run 6000
    """
    lmp.commands_string(liquid + sheared)
    (_, stress, heat), (_, stress_error, _) = mean_and_error(np.loadtxt(tmp_path / "shear"), 10)
    assert heat == pytest.approx(1, abs=0.03)

    k, force = 2 * np.pi / 30, 0.2
    pushed = f"variable f atom {force}*cos({k}*y)\nfix push all addforce v_f 0 0\n"
    lmp.commands_string(liquid + pushed + "fix still all momentum 100 linear 1 0 0\nrun 1000")

    def wave(lmp):
        return 2 * np.mean(atoms(lmp, "v")[:, 0] * np.cos(k * atoms(lmp, "x")[:, 1]))

    speed, speed_error = mean_and_error(sample(lmp, 160, 50, wave), 10)
    ratio = (force / (k**2 * speed)) / (-stress / 0.2)
    error = np.hypot(stress_error / stress, speed_error / speed)
    assert error < 0.03
    assert abs(ratio - 1) < 0.02 + 3 * error, (ratio, error)
