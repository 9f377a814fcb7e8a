"""MD that breaks an assumption of the method is named, with a cure that works. Good MD is not."""

import re
import shutil
import warnings

import numpy as np
import pytest
from trajectory_runs import start

import pygld

FLUID = """
    atom_style bond
    lattice sc {density}
    region box block 0 {cells} 0 {cells} 0 {length}
    create_box 2 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 2
    region filled block INF INF INF INF -0.1 {cells}
    create_atoms 1 region filled
    mass * 1
    pair_style lj/cut {cutoff}
    pair_coeff * * 1 1
    neigh_modify every 1 delay 0 check yes
    group moving type 1
    {before}
    velocity moving create {temperature} {seed}
    fix move moving nve
    fix bath moving langevin {temperature} {temperature} 0.5 {seed} zero yes
    run 600
    reset_timestep 0
    {then}
    dump out all custom {every} {path} id mol type {mass} xu yu zu vx vy vz
    dump_modify out time yes units yes sort id
    run {steps} {how}
"""
USUAL = {"density": 0.5, "cells": 4, "cutoff": 1.122462, "temperature": 1, "seed": 1, "every": 4}
USUAL |= {"steps": 3200, "before": "", "then": "", "how": "", "mass": "mass"}
DIMERS = """
    variable odd atom id%2
    variable pair atom floor((id+1)/2)
    group odd variable odd
    set group odd type 2
    set group all mol v_pair
    mass 1 3
    bond_style harmonic
    bond_coeff 1 100 1.1
    comm_modify cutoff 2.4
""" + "".join(f"create_bonds single/bond 1 {k} {k + 1}\n" for k in range(1, 64, 2))
NVE = "unfix bath\n"
# What the length of the data and the bins may rightly get.
OTHER = "short block|too few pairs|particles move by|too far apart|meet too rarely"


def md(path, **changes):
    settings = USUAL | changes
    with start() as lmp:
        lmp.commands_string(FLUID.format(path=path, **{"length": settings["cells"]} | settings))
    return path


def measured(runs, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        target = pygld.correlate(runs, **{"rmax": 0} | options)
    return target, [str(w.message) for w in caught if not re.search(OTHER, str(w.message))]


def edited(source, path, change):
    """`change` acts on the rows [frame, atom, column] in place."""
    lines = source.read_text().splitlines()
    places = [k for k, line in enumerate(lines) if re.fullmatch(r"[-\d.e]+( \S+){9} ?", line)]
    rows = np.array([lines[k].split() for k in places], dtype=float).reshape(-1, 64, 10)
    change(rows)
    for k, row in zip(places, rows.reshape(-1, 10).tolist(), strict=True):
        lines[k] = " ".join(f"{value:.8g}" for value in row)
    path.write_text("\n".join([*lines, ""]))
    return path


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return md(tmp_path_factory.mktemp("md") / "clean.dump")


def good_runs(seed):
    """Small, short or coarse, and under each kind of thermostat and barostat."""
    thermostats = (
        "",
        NVE,
        NVE + "fix t all temp/csvr 1 1 20 1",
        NVE + "fix t all temp/berendsen 1 1 1",
    )
    for then in (*thermostats, NVE + "unfix move\nfix p all npt temp 1 1 1 iso 1.7 1.7 5"):
        for cells, steps, every in (2, 2000, 4), (3, 160, 2), (4, 1600, 40), (4, 1200, 3):
            yield {"then": then, "cells": cells, "steps": steps, "every": every, "seed": seed}


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param([1], marks=pytest.mark.slow),
        pytest.param(range(2, 22), marks=pytest.mark.validation),
    ],
)
def test_good_md_gets_no_warning(tmp_path, seeds):
    """Of 400 runs, chance may take two."""
    cases = [case for seed in seeds for case in good_runs(seed)]
    found = [(case, measured(md(tmp_path / "a.dump", **case))[1]) for case in cases]
    alarms = [each for each in found if each[1]]
    assert len(alarms) <= len(cases) // 200, alarms


@pytest.mark.parametrize(
    ("then", "what"),
    [
        ("velocity all scale 5\nfix bath all langevin 1 1 1.5 1 zero yes", "temperature"),
        ("fix p all press/berendsen iso 5 5 1", "volume"),
    ],
)
def test_a_start_out_of_equilibrium_is_left_out_as_advised(tmp_path, then, what):
    run = md(tmp_path / "a.dump", then=then)
    _, (message,) = measured(run)
    assert f"not in equilibrium, as its {what}" in message
    target, messages = measured(run, begin=float(re.search(r"--begin (\S+)", message)[1]))
    assert not messages
    assert target.vacf[0] == pytest.approx(1, abs=4 * target.vacf_err[0] + 1 / 64)


def test_a_run_that_heats_to_its_end_has_no_start_to_leave_out(tmp_path):
    run = md(tmp_path / "a.dump", then="fix bath all langevin 1 3 0.1 1 zero yes")
    assert "it does not settle" in measured(run)[1][0]


def test_begin_and_end_count_by_the_clock_of_the_file(tmp_path, clean):
    head, *frames = clean.read_text().split("ITEM: TIME\n")
    (tmp_path / "part.dump").write_text("ITEM: TIME\n".join([head, *frames[100:401]]))
    first = float(frames[100].split()[0])
    whole, part = (
        measured(run, tmax=0.4, rmax=2, **times)[0]
        for run, times in (
            (clean, {"begin": first, "end": first + 6}),
            (tmp_path / "part.dump", {}),
        )
    )
    np.testing.assert_array_equal(whole.vacf, part.vacf)
    np.testing.assert_array_equal(whole.cross_par, part.cross_par)
    with pytest.raises(pygld.InputError, match=r"covers the times .* leave no frame"):
        measured(clean, begin=100)
    with pytest.raises(pygld.InputError, match="must come before end"):
        measured(clean, begin=2, end=1)


def test_runs_must_be_independent_and_of_one_state(tmp_path, clean):
    assert not measured([clean, md(tmp_path / "other.dump", seed=2)])[1]
    (message,) = measured([clean, md(tmp_path / "warm.dump", temperature=1.3, seed=3)])[1]
    assert re.search(r"warm.dump.* temperature 1\.[23].*clean.dump.* has (1|0\.9)", message)
    for again in shutil.copy(clean, tmp_path / "b.dump"), md(tmp_path / "c.dump", steps=1000):
        (message,) = measured([clean, again])[1]
        assert "hold the same frames" in message


@pytest.mark.parametrize("velocities", ["", "velocity all create 1 1"])
def test_atoms_that_are_held_are_left_out_as_advised(tmp_path, velocities):
    run = md(tmp_path / "a.dump", before=f"group moving clear\ngroup moving id 17:64\n{velocities}")
    message = measured(run)[1][0]
    assert "16 of 64 particles never move" in message
    target, messages = measured(run, select=re.search("--select '(.*)'", message)[1])
    assert not messages
    assert target.particles == 48


def centre(rows):
    rows[..., 4:7] -= rows[:, :1, 4:7]


def swap_two(rows):
    rows[300:, [0, 40], 4:] = rows[300:, [40, 0], 4:]


def stretch(rows):
    rows[..., 7:] *= 1.2


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (centre, "do not follow from the velocities throughout"),
        (swap_two, r"do not follow from the velocities in 1 jump\(s\)"),
        (stretch, r"move 0\.8\d* times as far"),
    ],
)
def test_displacements_must_follow_from_the_velocities(tmp_path, clean, change, text):
    (message,) = measured(edited(clean, tmp_path / "a.dump", change))[1]
    assert re.search(text, message)


def test_the_drift_of_a_whole_fluid_is_taken_out_and_that_of_a_solute_is_named(tmp_path, clean):
    def boost(rows, speed):
        rows[..., 4] += speed * 0.02 * np.arange(len(rows))[:, None]
        rows[..., 7] += speed

    run = edited(clean, tmp_path / "a.dump", lambda rows: boost(rows, 0.15))
    (at_rest, _), (moving, messages) = (measured(each, rmax=2) for each in (clean, run))
    assert not messages
    np.testing.assert_allclose(moving.transport.msd, at_rest.transport.msd, rtol=1e-4)
    np.testing.assert_allclose(moving.currents.transverse, at_rest.currents.transverse, atol=1e-4)
    assert not measured(clean, select="id 1:32")[1]
    assert "drifts at a speed of 0.1" in measured(run, select="id 1:32")[1][0]


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"cells": 6, "length": 16, "density": 0.8, "cutoff": 2.5, "temperature": 0.7}, "slab"),
        ({"cells": 6, "density": 1.0, "before": "FCC", "temperature": 0.5}, "crystal"),
    ],
)
def test_the_system_must_be_homogeneous(tmp_path, changes, text):
    changes = {"steps": 300} | changes
    if changes.get("before"):
        changes["before"] = (
            "delete_atoms group all\nlattice fcc $(256/vol)\ncreate_atoms 1 box\n"
            "group moving type 1"
        )
    message = measured(md(tmp_path / "a.dump", **changes))[1][0]
    assert re.search(f"not homogeneous.*{text}", message)


def test_molecules_must_be_whole_and_have_the_masses_of_the_md(tmp_path):
    run = md(tmp_path / "a.dump", before=DIMERS)
    assert not measured(run, by="molecule")[1]
    message = measured(run, by="molecule", mass={1: 1.0, 2: 3.0})[1][1]
    assert "the atom types have unequal temperatures" in message

    def share_ids(rows):
        rows[..., 1] = (rows[..., 1] - 1) % 16 + 1

    torn = edited(run, tmp_path / "b.dump", share_ids)
    assert "is in pieces" in measured(torn, by="molecule")[1][0]


@pytest.mark.slow
def test_a_fit_repeats_the_fault_beside_its_verdict_also_when_resumed(tmp_path, clean):
    run = edited(clean, tmp_path / "a.dump", centre)
    small = {"rmax": 0, "modes": 1, "steps": 100, "max_iterations": 1, "report": False}
    for _ in range(2):
        with pytest.warns(pygld.PygldWarning, match="mend the MD first.*do not follow"):
            pygld.fit(run, tmp_path / "model", particles=50, **small)


@pytest.mark.slow
def test_soft_particles_get_a_range_from_their_hole_and_a_folder_keeps_its_own(tmp_path):
    """The hole in g(r) ends near the potential's 1.6, far beyond the closest pairs."""
    run = md(
        tmp_path / "a.dump", cells=7, steps=800, before="pair_style soft 1.6\npair_coeff * * 2"
    )
    target, _ = measured(run, rmax=None)
    assert 2.8 * target.r_edges[0] < 2 < 2.5 < target.r_edges[-1]

    import MDAnalysis  # a Universe has no fingerprint, so it is measured again

    def universe():
        edited_text = re.sub(r"ITEM: (UNITS|TIME)\n\S+\n", "", run.read_text())
        (tmp_path / "plain.dump").write_text(edited_text)
        return MDAnalysis.Universe(tmp_path / "plain.dump", format="LAMMPSDUMP", to_guess=())

    class Stop(Exception):
        pass

    def stop(_):
        raise Stop

    small = {"timestep": 0.005, "modes": 1, "steps": 100, "report": False, "callback": stop}
    table = pygld.PairPotential(units="lj", r=[1e-6, 1.0, 2.0], energy=[0, 0, 0], force=[0, 0, 0])
    for grid in {"rmax": 2.0}, {}:
        with pytest.raises(Stop), warnings.catch_warnings(action="ignore"):
            pygld.fit(universe(), tmp_path / "model", potential=table, **small, **grid)


def caged_walk(free):
    """Particles that rattle in cages, which themselves diffuse with D = `free`."""
    rng, frames = np.random.default_rng(1), 6000
    rattle, v = np.zeros((frames, 200, 3)), np.zeros((frames, 200, 3))
    for k in range(1, frames):
        v[k] = 0.8 * v[k - 1] - 0.1 * rattle[k - 1] + rng.normal(size=(200, 3))
        rattle[k] = rattle[k - 1] + v[k]
    cages = np.cumsum(np.sqrt(2 * free) * rng.normal(size=rattle.shape), axis=0)
    correlator = pygld.Correlator(dt=1, tmax=10, mass=1, rmax=0)
    correlator.add_frames(rattle + cages, v, [1e4] * 3)
    return correlator.result(warn=False)


@pytest.mark.slow
@pytest.mark.parametrize("free", [0.3, 0])
def test_d_is_judged_beyond_the_cage_or_not_at_all(tmp_path, free):
    """The cage adds 2 x 26 to the MSD per axis, so its power of t is 3/4 only from t = 300 on."""
    options = {"memory": "auxiliary", "modes": 2, "particles": 20, "steps": 4000, "report": False}
    with warnings.catch_warnings(action="ignore"):
        model = pygld.Reconstruction(caged_walk(free), tmp_path / "model", **options).finish()
    (row,) = (row for row in model.comparison if row.quantity == "D")
    if free:
        assert float(row.measure.split()[-2]) > 16 * 10
        assert row.md == pytest.approx(free, abs=4 * row.md_error)
    else:
        assert row.verdict != "met"
        assert re.search("not diffusive by t = .* measure MD that is", row.advice)
