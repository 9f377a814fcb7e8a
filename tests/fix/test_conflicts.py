"""The commands that the fix refuses by name, and the constraints and walls that it warns of."""

import gld_auxiliary
import gld_reference
import numpy as np
import pytest
from gld_runs import fix, launch, system

MODELS = {
    "table": gld_reference.sample_kernel(),
    "auxiliary": gld_auxiliary.sample_model(),
    "conserving": gld_auxiliary.conserving_model(),
}
EDGE = 9.0
X = gld_reference.scattered(30, EDGE, 1.0)
V = np.random.default_rng(2).normal(size=X.shape)
GROUPS = "group wet id 1:20\ngroup dry id 21:30\ngroup both id 20 21\n"

pytestmark = pytest.mark.parametrize("form", MODELS)


def start(folder, form, head=""):
    script = system(folder, MODELS[form], X, EDGE, V, mass=8, head=head)
    return script + GROUPS + fix(folder, group="wet")


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("run_style respa 2 2", "run_style respa"),
        ("neigh_modify include both", "neigh_modify include"),
        ("comm_modify group both", "comm_modify group"),
        ("neighbor 0.4 multi\ncomm_modify mode multi", "comm_modify mode multi"),
        ("neigh_modify once yes", "has moved more than .* 'neigh_modify once no"),
        ("neigh_modify every 500 check no", "has moved more than"),
        ("neigh_modify delay 500", "has moved more than"),
        ("fix other both nve", r"fix nve \(ID other\), which integrates the same atoms"),
        ("fix other both move linear 0 0 0", "fix move .* integrates the same atoms"),
        ("fix other all rigid single", "fix rigid .* integrates the same atoms"),
        ("fix other all nph iso 1 1 5", "fix nph .* such as fix press/berendsen"),
        ("fix other all npt temp 1 1 1 iso 1 1 5", "fix npt .* such as fix press/berendsen"),
        ("run 1\nset atom 1 x -4\nrun 1 pre no", "use 'pre yes'"),
    ],
)
def test_refused(lmp, tmp_path, form, commands, message):
    lmp.commands_string(start(tmp_path, form, "atom_modify first both"))
    with pytest.raises(Exception, match=f"[Ff]ix gld.*{message}"):
        lmp.commands_string(commands + "\nrun 400")


def test_replicate_must_come_before_the_fix(lmp, tmp_path, form):
    lmp.commands_string(start(tmp_path, form) + "run 1")
    with pytest.raises(Exception, match="Cannot replicate with fixes that store"):
        lmp.command("replicate 2 1 1")


def test_two_fixes_with_one_seed_and_renumbered_atoms(lmp, tmp_path, form):
    second = start(tmp_path, form) + fix(tmp_path, group="dry").replace("fix bath", "fix second")
    lmp.commands_string(second + "run 1\ngroup gone id 1\ndelete_atoms group gone")
    with pytest.raises(Exception, match=r"Fix gld: the fixes .* have the same seed"):
        lmp.command("run 1")


@pytest.mark.slow
def test_verlet_split_is_refused(tmp_path, form):
    system(tmp_path, MODELS[form], X, EDGE)
    script = f"""
        atom_style charge
        region box block 0 9 0 9 0 9
        create_box 1 box
        create_atoms 1 random 2 1 NULL
        mass 1 8
        set atom 1 charge 1
        set atom 2 charge -1
        pair_style coul/long 4
        pair_coeff * *
        kspace_style pppm 1e-2
        timestep 0.05
        run_style verlet/split
        {fix(tmp_path)}
        run 1
    """
    result = launch(tmp_path, script, 2, ["-partition", "1", "1"])
    assert result.returncode != 0
    screens = "".join(path.read_text() for path in tmp_path.glob("screen.*"))
    assert "Fix gld does not support run_style verlet/split" in screens


def warnings_of(lmp, folder, script):
    lmp.commands_string(script + "\nrun 1\nrun 1\nlog none")
    lines = (folder / "log").read_text().splitlines()
    return [line for line in lines if line.startswith("WARNING") and "fix gld" in line]


@pytest.mark.parametrize("group", ["both", "dry"])
@pytest.mark.parametrize(
    "other",
    [
        "setforce NULL NULL 0",
        "aveforce 0 0 0",
        "planeforce 0 0 1",
        "lineforce 1 0 0",
        "wall/reflect zlo EDGE zhi EDGE",
        "wall/reflect/stochastic diffusive 5 zlo EDGE 1 0 0 0",
        "oneway 1 gate x",
        "deform 1 x scale 1.01 remap v",
    ],
)
def test_warned_of_once_if_it_acts_on_the_bath(lmp, tmp_path, form, other, group):
    script = start(tmp_path, form, "boundary p p f") + "region gate block 0 1 0 1 0 1\n"
    script += f"velocity all set NULL NULL 0\nfix other {group} {other}"
    if form == "conserving" and "remap v" in other:
        with pytest.raises(Exception, match="remaps the velocities of only some of its atoms"):
            warnings_of(lmp, tmp_path, script)
        return
    found = warnings_of(lmp, tmp_path, script)
    assert len(found) == (group == "both")
    assert all(f"fix {other.split()[0]} (ID other)" in line for line in found)


@pytest.mark.parametrize("other", ["shake 1e-6 50 0 b 1", "rattle 1e-6 50 0 b 1", "freeze"])
def test_constraints_on_molecules_and_spheres_are_warned_of(lmp, tmp_path, form, other):
    system(tmp_path, MODELS[form], X, EDGE)
    script = f"""
        atom_style hybrid sphere bond
        region box block 0 9 0 9 0 9
        create_box 1 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 1
        create_atoms 1 single 2 5 5
        create_atoms 1 single 3 5 5
        mass 1 8
        set type 1 mass 8
        timestep 0.05
        bond_style harmonic
        bond_coeff 1 2 1
        create_bonds single/bond 1 1 2
        {fix(tmp_path)}
        fix other all {other}
    """
    (warning,) = warnings_of(lmp, tmp_path, script)
    assert f"fix {other.split()[0]} (ID other)" in warning


def test_forces_and_soft_walls_get_no_warning(lmp, tmp_path, form):
    script = start(tmp_path, form, "boundary p p f") + "change_box all z delta -1 1\n"
    script += "fix wall all wall/harmonic zlo EDGE 1 1 1\nfix hold wet spring/self 3\n"
    assert not warnings_of(lmp, tmp_path, script + "fix rest dry nve")
