"""The fix beside the commands that move, renumber or re-list atoms: these work."""

import dataclasses

import gld_auxiliary
import gld_reference
import numpy as np
import pytest
from gld_runs import atoms, bath_forces, fix, launch, output_of, system

MODELS = {
    "table": gld_reference.sample_kernel(),
    "auxiliary": gld_auxiliary.sample_model(),
    "conserving": gld_auxiliary.conserving_model(),
}
SELF_MODELS = {
    "table": gld_reference.self_part(MODELS["table"]),
    "auxiliary": dataclasses.replace(MODELS["auxiliary"], pair_coupling={}),
    "conserving": MODELS["conserving"],  # it has no self memory
}
EDGE = 9.0
X = gld_reference.scattered(50, EDGE, 1.0)
V = np.random.default_rng(2).normal(size=X.shape)
TYPES = 1 + np.arange(len(X)) % 2
DUMP = 'write_dump all custom {} {} modify sort id format float "%.17g"\n'
SOFT = "pair_style soft 2.0\npair_coeff * * 3\n"

pytestmark = pytest.mark.parametrize("form", MODELS)
ONE_AND_TWO_RANKS = pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])


def bath(folder, form, group="all", ranks=1, name="k"):
    """On two ranks the table has no noise, which takes tens of messages a step at this `tol`."""
    if form == "table":
        return fix(folder, "precision double tol 1e-11", int(ranks == 1), group=group, name=name)
    return fix(folder, "precision double", group=group, name=name)


def liquid(folder, form, head=""):
    return system(folder, MODELS[form], X, EDGE, V, mass=8, types=TYPES, head=head)


def end_states(folder, scripts, ranks, columns="vx vy vz"):
    """Run all scripts in one process. The rows of each result are sorted by their first column."""
    parts = (
        f"clear\n{script}\n" + DUMP.format(f"end{i}.dump", columns)
        for i, script in enumerate(scripts.values())
    )
    output_of(folder, "".join(parts), ranks=ranks)
    rows = (np.loadtxt(folder / f"end{i}.dump", skiprows=9) for i in range(len(scripts)))
    return {name: r[np.argsort(r[:, 0])] for name, r in zip(scripts, rows, strict=True)}


def unlike(found, expected):
    """The names of the states that differ from those expected."""
    return [name for name in found if not np.abs(found[name] - expected[name]).max() < 1e-8]


@ONE_AND_TWO_RANKS
def test_commands_that_keep_all_distances_leave_the_run_as_it_is(tmp_path, form, ranks):
    frame = DUMP.format("frame.dump", "id type x y z vx vy vz")
    commands = {
        "nothing": "",
        "displace_atoms": "displace_atoms all move 4.1 -7.7 2.3 units box",
        "change_box": "change_box all x delta 3.7 3.7 remap units box",
        "reset_atoms": "reset_atoms id sort yes",
        "balance": "balance 0.5 x " + ("0.3" if ranks == 2 else "uniform"),
        "write_restart": "write_restart between.restart",
        "write_data": "write_data between.data",
        "read_dump": frame + "read_dump frame.dump 4 x y z",
        "rerun": frame + "rerun frame.dump dump x y z",
        "minimize": "minimize 0 0 0 0",
    }
    start = liquid(tmp_path, form, "processors * 1 1") + bath(tmp_path, form, ranks=ranks)
    start += "thermo_style custom step\n"
    scripts = {
        (name, pre): f"{start}run 4 post no\n{command}\nrun 3 post no pre {pre}"
        for name, command in commands.items()
        for pre in (("no", "yes") if ranks == 1 else ("no",))
    }
    found = end_states(tmp_path, scripts, ranks)
    assert not unlike(found, dict.fromkeys(found, found["nothing", "no"]))


@ONE_AND_TWO_RANKS
def test_a_run_without_setup_sees_what_has_changed(tmp_path, form, ranks):
    commands = {
        "displace_atoms": "group some id 1:20\ndisplace_atoms some move 4.1 1.5 -2 units box",
        "change_box": "change_box all x scale 0.9 remap",
        "delete_atoms": "group gone id 3 17\ndelete_atoms group gone",
        "create_atoms": "create_atoms 1 single 4 4 4 units box\ngroup wet region everywhere",
        "set": "set atom 1*20 type 2",
        "group": "group wet clear\ngroup wet id 5:50",
    }
    start = liquid(tmp_path, form) + "region everywhere block INF INF INF INF INF INF\n"
    commands["new fix"] = bath(tmp_path, form, "wet", ranks)
    start += "group wet region everywhere" + commands["new fix"] + "run 4 post no\n"
    with_setup, without = (
        end_states(tmp_path, {n: f"{start}{c}\nrun 3 pre {pre}" for n, c in commands.items()}, k)
        for pre, k in (("yes", 1), ("no", ranks))
    )
    assert not unlike(without, with_setup)


@pytest.mark.slow
def test_restart_files_between_the_parts_of_a_run_without_setup(tmp_path, form):
    scripts = {}
    for name, model in ("pair", MODELS[form]), ("self", SELF_MODELS[form]):
        start = system(tmp_path, model, X, EDGE, 3 * V, 8, tilt=(1, 0.5, -1), name=name) + SOFT
        start += bath(tmp_path, form, ranks=2, name=name)
        scripts[name, "whole"] = start + "run 12 post no"
        scripts[name, "parts"] = start + 'run 12 pre no post no every 3 "write_restart part"'
    found = end_states(tmp_path, scripts, ranks=2)
    assert not unlike(found, {(name, how): found[name, "whole"] for name, how in found})


@pytest.mark.slow
def test_fixes_that_move_atoms_between_steps(tmp_path, form):
    # A setup before each step makes new ghosts and lists, so it gives the right result.
    fixes = {
        "deform": "fix other all deform 1 x vel -0.5 remap x units box",
        "deform, no remap": "fix other all deform 1 y vel -0.5 remap none units box",
        "shear": "change_box all triclinic\nfix other all deform 1 xy vel 0.5 remap x units box",
        "press/berendsen": "fix other all press/berendsen iso 1 1 20",
        "nph": "fix other dry nph iso 1 1 5 dilate all mtk no pchain 0",
        "recenter": "fix other all recenter 4 4 4 units box",
        "momentum": "fix other all momentum 1 linear 1 1 1",
        "move": "fix other dry move linear 1 2 3 units box",
    }
    start = liquid(tmp_path, form) + "group dry id 1:4\ngroup wet subtract all dry\n"
    end = bath(tmp_path, form, "wet", ranks=2) + "run 6 post no"
    expected, found = (
        end_states(tmp_path, {name: start + f + end + parts for name, f in fixes.items()}, ranks)
        for parts, ranks in ((" every 1 NULL", 1), ("", 2))
    )
    assert not unlike(found, expected)


@pytest.mark.parametrize(
    "remap",
    [
        "deform 1 x scale 0.8 y scale 1.1 remap x",
        "deform/pressure 1 x pressure 2 0.05 remap x",
        "press/berendsen iso 2 2 50",
        "press/langevin iso 2 2 5 temp 1 1 3",
    ],
)
def test_friction_follows_a_changing_box(lmp, tmp_path, form, remap):
    # The first step with a memory depends on the present positions alone.
    start = liquid(tmp_path, form) + f"fix other all {remap}\n"
    lmp.commands_string(start + fix(tmp_path, "precision double", 0) + "run 5")
    cell = np.diag(np.subtract(*lmp.extract_box()[1::-1]))
    assert abs(np.linalg.det(cell) / EDGE**3 - 1) > 1e-5
    x, v = atoms(lmp, "x"), atoms(lmp, "v")
    lmp.commands_string(fix(tmp_path, "precision double", 0) + "run 1 pre no")
    if form == "table":
        expected = gld_reference.integrate(MODELS[form], x, v, 8, 1, cell)[1]
    else:
        expected = gld_auxiliary.integrate(MODELS[form], x, v, 8, [0.05], cell, types=TYPES)[1]
    assert np.abs(atoms(lmp, "v") - expected).max() < 1e-9


@ONE_AND_TWO_RANKS
def test_fixes_that_add_remove_or_swap_distant_atoms(tmp_path, form, ranks):
    far = np.array([[25.0 + 3.5 * i, 30, 10 + 7 * j] for i in range(4) for j in range(4)])
    x = np.vstack([far, np.add(X, [5, 5, 15.5])])
    v, types = np.vstack([V[: len(far)], V]), 1 + np.arange(len(x)) % 2
    start = system(tmp_path, MODELS[form], x, 40.0, v, mass=8, types=types)
    start += """
        pair_style zero 3.0
        pair_coeff * *
        region far block 23 37 23 37 5 35 units box
        group far region far
        group cloud subtract all far
        compute_modify thermo_temp dynamic/dof yes
    """
    fixes = {
        "nothing": "",
        "deposit": "fix other far deposit 4 1 2 5 region far near 1 units box",
        "evaporate": "fix other far evaporate 4 1 far 5",
        "gcmc": "fix other far gcmc 2 3 0 1 5 1.0 -6 0 region far",
        "atom/swap": "fix other far atom/swap 3 2 5 1.0 types 1 2",
        "balance": "comm_style tiled\nfix other all balance 5 0.9 rcb",
    }
    start += bath(tmp_path, form, ranks=ranks)
    scripts = {name: f"{start}{command}\nrun 10 post no" for name, command in fixes.items()}
    found = end_states(tmp_path, scripts, ranks, "y vx vy vz")
    cloud = {name: rows[: len(X)] for name, rows in found.items()}
    assert not unlike(cloud, dict.fromkeys(cloud, cloud["nothing"]))
    counts = {name: len(rows) - len(x) for name, rows in found.items()}
    assert counts["deposit"] == 4
    assert counts["evaporate"] < 0
    assert counts["gcmc"] != 0


@pytest.mark.parametrize(
    "change", ["atom/swap 2 4 5 1.0 ke no types 1 2", "set 2 0 atom 1*20 type v_two"]
)
def test_fixes_that_change_types(lmp, tmp_path, form, change):
    if not lmp.has_style("fix", change.split()[0]):
        pytest.skip("this LAMMPS lacks the fix")
    start = liquid(tmp_path, form, "atom_modify sort 0 0")  # swaps pick atoms by their order
    start += "variable two atom 2\n"
    results = []
    for parts in "", "every 1 NULL":
        lmp.commands_string(f"clear{start}pair_style zero 2.0\npair_coeff * *")
        lmp.commands_string(f"fix other all {change}{bath(tmp_path, form)}run 9 post no {parts}")
        results.append(atoms(lmp, "v"))
    assert not np.array_equal(atoms(lmp, "type"), TYPES)
    assert np.abs(results[0] - results[1]).max() < 1e-9


@pytest.mark.parametrize(
    "before",
    [
        "run 0",
        "run 3\ncreate_atoms 1 single 8 8 8\nrun 0",
        "region all block 1 8 1 8 1 8\nfix new all deposit 1 1 1 5 region all\nrun 1\nunfix new",
        "run 0\nwrite_restart stored\nclear\nread_restart stored\nFIX\nrun 0",
    ],
    ids=["first atoms", "created", "deposited", "restarted"],
)
def test_new_atom_with_the_former_id_of_another_has_its_own_noise(lmp, tmp_path, form, before):
    if form == "conserving":
        pytest.skip("its forces belong to pairs, and its noise is drawn as the auxiliary form's")
    script = system(tmp_path, SELF_MODELS[form], X[:8], EDGE) + "lattice sc 1 FIX" + before
    script = script.replace("FIX", fix(tmp_path)).replace("stored", str(tmp_path / "stored"))
    lmp.commands_string(script)
    lmp.commands_string("group gone id 1\ndelete_atoms group gone\ncreate_atoms 1 single 1 1 1")
    noise = []
    for _ in range(40):
        lmp.command("run 3 post no")
        noise.append(bath_forces(lmp)[1] if form == "table" else bath_forces(lmp)[0])
    series = np.transpose(noise, (1, 0, 2)).reshape(lmp.get_natoms(), -1)
    assert np.abs(np.triu(np.corrcoef(series), 1)).max() < 0.6


@pytest.mark.parametrize("between", ["", "run 0\nbond_coeff 1 2 4.5\nminimize 0 0 0 0"])
def test_ghost_cutoff_still_covers_the_bonds(lmp, tmp_path, form, between):
    # Two atoms, 4.5 apart through the periodic boundary, and no pair style.
    system(tmp_path, SELF_MODELS[form], X, EDGE)
    lmp.commands_string(f"""
        atom_style bond
        region box block 0 20 0 20 0 20
        create_box 1 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 1
        create_atoms 1 single 2 5 5
        create_atoms 1 single 17.5 5 5
        mass 1 8
        timestep 0.05
        bond_style harmonic
        bond_coeff 1 2 {1 if between else 4.5}
        create_bonds single/bond 1 1 2
        {fix(tmp_path, temperature=0)}
        {between or "run 5"}
    """)
    assert lmp.get_thermo("pe") == pytest.approx(0, abs=1e-20)


@pytest.mark.parametrize(
    "setting",
    [
        "neigh_modify include most",
        "comm_modify group most",
        "neigh_modify exclude type 1 2",
        "neigh_modify every 2 delay 0 check no",
        "comm_modify cutoff 1 vel yes",
    ],
)
def test_neighbour_settings_that_cover_the_group(lmp, tmp_path, form, setting):
    start = liquid(tmp_path, form, "atom_modify first most") + "group most id 1:45\n"
    results = []
    for extra in "", setting:
        lmp.commands_string(f"clear{start}group wet id 1:40\n{extra}{bath(tmp_path, form, 'wet')}")
        lmp.command("run 40")
        results.append(atoms(lmp, "v"))
    assert np.abs(results[0] - results[1]).max() < 1e-9


@pytest.mark.slow
def test_a_swap_of_temper_scales_the_memory_with_the_velocities(tmp_path, form):
    """The equations are linear, so a swap to 4 T must double the velocities of all later steps.

    It is so cold that the particles keep their distances.
    """
    start = system(tmp_path, MODELS[form], X, EDGE, V / 1e6, mass=8, types=TYPES)
    start += "variable T world 1e-12 4e-12\nvariable rank world 0 1\npair_style zero 1.0\n"
    start += "pair_coeff * *" + fix(tmp_path, "precision double").replace("1.0 1.0", "$T $T")
    ends = {"swap": "temper 8 8 $T bath 0 77", "none": "run 8"}
    script = "".join(
        f"clear\n{start}run 12\n{end}\nrun 6\n" + DUMP.format(name + "${rank}", "vx vy vz")
        for name, end in ends.items()
    )
    result = launch(tmp_path, script, ranks=2, flags=["-partition", "1", "1"])
    assert result.returncode == 0, result.stdout
    for rank, factor in enumerate([2, 0.5]):
        swapped, kept = (np.loadtxt(tmp_path / f"{name}{rank}", skiprows=9) for name in ends)
        assert np.abs(swapped - factor * kept).max() < 1e-3 * np.abs(swapped).max()
