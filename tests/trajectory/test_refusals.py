"""What cannot give a right result is refused, with the file and the step."""

import re

import pytest
from trajectory_runs import correlate, dump, fluid, frames_of, refused, simulate, start

from pygld._cli import main

DUMP_LINE = "dump 1 all custom 10 run.lammpstrj id type mass xu yu zu vx vy vz"  # as errors advise


def run(commands):
    with start() as lmp:
        lmp.commands_string(commands)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("id mass x y z", f"no velocities .*{DUMP_LINE}"),
        ("id mass x y z vx vy", r"no velocities \(vz\)"),
        ("mass x y z vx vy vz", "no id column"),
        ("id mass vx vy vz", "no full set of positions"),
        ("id mass x y vx vy", "no z columns, but the box is not flat"),
        ("id type x y z vx vy vz", "the mass of atom 1 .* masses are never guessed"),
    ],
)
def test_missing_columns(tmp_path, columns, message):
    simulate(fluid() + dump(tmp_path / "bad", columns), frames=6)
    with refused(f"bad, step 0: {message}"):
        correlate(tmp_path / "bad")


def test_the_advised_dump_line_works(tmp_path):
    run(fluid() + DUMP_LINE.replace("run.", f"{tmp_path}/run.") + "\nrun 100")
    assert correlate(tmp_path / "run.lammpstrj").mass == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("delete_atoms random count 1 yes all NULL 1", "step 55: 15 atoms, not 16: the set"),
        (
            "group one id 3\ndelete_atoms group one compress no\ncreate_atoms 1 single 0 12 -5",
            "step 55: the id column differs",
        ),
        ("mass 1 3", "step 55: the mass column differs"),
        ("dump_modify bad every 10", "step (55|60|70): uneven frame spacing"),
        ("dump_modify bad every 2", "step 5: uneven frame spacing"),
        ("timestep 0.02", "step 55: uneven frame spacing in time"),
        ("change_box all x scale 0.7 remap", "step 55: rmax = 2.4 is beyond half the box, 2.1"),
    ],
)
def test_changes_within_a_run(tmp_path, change, message):
    run(f"{fluid()} {dump(tmp_path / 'bad', options='time yes')} run 50\n{change}\nrun 50")
    with refused(f"bad, {message}"):
        correlate(tmp_path / "bad")


def test_later_frames_without_velocities(tmp_path):
    later = dump(tmp_path / "bad", "id mass x y z", "append yes")
    run(f"{fluid()} {dump(tmp_path / 'bad')} run 52\nundump bad\n{later} run 50")
    with refused(r"bad, step \d+: no velocities"):
        correlate(tmp_path / "bad")


def test_logarithmic_spacing(tmp_path):
    steps = "variable s equal logfreq(1,9,10)\n" + dump(tmp_path / "bad", options="every v_s")
    run(f"{fluid()} {steps} run 200")
    with refused(r"bad, step 30: uneven frame spacing"):
        correlate(tmp_path / "bad")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"\S+\n$", "-nan\n", "a velocity is NaN"),
        (r"\S+((?: \S+){3}\n)$", r"inf\1", "a position is NaN or infinite"),
        (r"\S+\n$", "0.1x\n", "the rows do not match"),
        (r" \S+\n$", "\n", "the rows do not match"),
        (r"(.*\n)$", r"\1\1", "17 rows for 16 atoms"),
        (r" 1( 2(?: \S+){6}\n)$", r" 2\1", "the type column differs"),
        (r"pp\n\S+", "pp\nnan", "the box is NaN"),
        (r"pp\n\S+", "pp\nlow", "the rows of BOX BOUNDS"),
        ("NUMBER OF ATOMS", "NUMBER OF ENTRIES", "the header is not that of"),
    ],
)
def test_damaged_frames(plain, tmp_path, old, new, message):
    frames = frames_of(plain[0])
    frames[7] = re.sub(old, new, frames[7], count=1)
    (tmp_path / "bad").write_text("".join(frames))
    with refused(f"bad, step 35: {message}"):
        correlate(tmp_path / "bad")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rmax": 3.4}, "lammpstrj, step 0: rmax = 3.4 is beyond half the box, 3"),
        ({"tmax": 2.1}, "lammpstrj, steps 0 to 200: the run is shorter than tmax"),
        ({"tmax": 0.01}, "tmax = 0.01 must be 1 to"),
        ({"timestep": None}, "lammpstrj has no times: give the MD step as --timestep"),
        ({"dimension": 2}, "lammpstrj, step 0: atoms move along z"),
        ({"by": "molecule"}, "no molecules are known"),
        ({"select": "type 2"}, "the selection holds no atom"),
        ({"select": "name CA"}, "cannot select 'name CA'"),
        ({"output": "/no/such/folder/t.npz"}, "cannot write"),
    ],
)
def test_settings_that_do_not_fit_the_run(plain, settings, message):
    with refused(message):
        correlate(plain[0], **settings)


def test_settings_that_contradict_the_dump(tmp_path):
    simulate(fluid() + dump(tmp_path / "run", options="time yes units yes"), frames=6)
    with refused("in lj units, not real"):
        correlate(tmp_path / "run", units="real")
    with refused(r"frames are 0\.05 apart, but by --timestep 0\.05 they are 0\.25"):
        correlate(tmp_path / "run", timestep=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mass 1 3", "mass 3.0 against 2.0"),
        ("create_atoms 1 single 0 12 -5", "particles 17 against 16"),
        ("dump_modify other every 10", "time between frames 0.1 against 0.05"),
        ("change_box all x scale 2", "one density"),
    ],
)
def test_runs_of_different_systems(plain, tmp_path, change, message):
    simulate(fluid() + dump(tmp_path / "other") + change)
    with refused(f"other, steps 0 to 200: .*{message}"):
        correlate([plain[0], tmp_path / "other"])


def test_files_that_are_no_runs(plain, tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("hello\n")
    (tmp_path / "wide").write_text(plain[0].read_text(), encoding="utf-16")
    (tmp_path / "mac").write_text(plain[0].read_text(), newline="\r")
    for paths, message in [
        ([tmp_path / "mac"], "bare CR"),
        ([tmp_path / "notes.txt"], "neither a LAMMPS text dump"),
        ([tmp_path / "wide"], "UTF-16"),
        ([tmp_path / "absent"], "No such file"),
        ([tmp_path / "x.*"], "no file matches"),
        ([tmp_path], "is a folder"),
        ([plain[0], plain[0]], "given twice"),
    ]:
        assert main(["correlate", *map(str, paths), "-o", str(tmp_path / "t"), "--tmax", "1"]) == 2
        assert message in capsys.readouterr().err
    with refused("is a trajectory"):
        correlate(plain[0], output=plain[0])
