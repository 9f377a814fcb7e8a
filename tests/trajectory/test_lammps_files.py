"""Type labels, the units and sections of data files, and dumps by rank or without positions."""

import subprocess

import numpy as np
import pytest
from trajectory_runs import (
    assert_frames,
    centres,
    dump,
    fluid,
    frames_of,
    molecules,
    part,
    read,
    refused,
    simulate,
)

from pygld._trajectory.frames import Atoms

MOTION = "x y z vx vy vz"


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    commands = molecules() + "labelmap atom 1 Z 2 B 3 W\nlabelmap bond 1 ZB\n"
    commands += f"write_data {folder}/numbers.data\nwrite_data {folder}/labels.data types labels\n"
    for name in ("", "type", "typelabel", "typelabel type"):
        commands += dump(folder / f"{name.replace(' ', '_')}.dump", f"id {name} {MOTION}")
    return folder, simulate(commands, frames=6)


@pytest.mark.parametrize(
    ("name", "topology"),
    [
        ("", "labels.data"),
        ("type", "numbers.data"),
        ("typelabel", "numbers.data"),
        ("typelabel_type", None),
    ],
)
def test_a_type_goes_by_its_label_and_by_its_number(labelled, name, topology):
    folder, (x, v, boxes) = labelled
    path, known = folder / f"{name}.dump", {"topology": topology and folder / topology}
    known["mass"] = {"Z": 1, 2: 3, "W": 0.5}
    species = read(path, **known).species
    assert (species.names, species.numbers) == (("Z", "B", "W"), (1, 2, 3))
    for text in ("type W", "type 3", "not (type 1 B)", "type W* and not type Z"):
        assert_frames(read(path, select=text, **known), (x[:, 18:], v[:, 18:], boxes))


def test_a_mass_by_label_overrides_that_of_the_data_file(labelled):
    with pytest.warns(match="overrides an atom's mass of 3"):
        found = read(labelled[0] / "type.dump", topology=labelled[0] / "labels.data", mass={"B": 4})
    assert found.species.masses == (1, 4, 0.5)


def test_fallback_masses_serve_only_atoms_whose_masses_nothing_else_gives(labelled, tmp_path):
    path, data = labelled[0] / "type.dump", labelled[0] / "numbers.data"
    model = Atoms(ids=np.arange(3), types=np.array(["1", "2", "3"]), masses=np.array([7.0, 8, 9]))
    fallback = {"model_atoms": lambda units, dimension: model}
    assert read(path, **fallback).species.masses == (7, 8, 9)
    assert read(path, topology=data, **fallback).species.masses == (1, 3, 0.5)
    assert read(path, mass={1: 4, 2: 5, 3: 6}, **fallback).species.masses == (4, 5, 6)
    simulate(molecules() + dump(tmp_path / "run", f"id mol type {MOTION}"), frames=2)
    with refused("masses are never guessed"):
        read(tmp_path / "run", by="molecule", **fallback)


def test_a_type_that_cannot_be_meant_is_refused(labelled):
    folder = labelled[0]
    assert read(folder / "typelabel.dump", select="type W", mass={"W": 2}).species.counts == (10,)
    with refused("the types are B, W, Z, not 3"):
        read(folder / "typelabel.dump", select="not type 3", mass=1)
    with refused("the types are 1, 2, 3, not W"):
        read(folder / "type.dump", select="not type W", mass=1)
    with refused("--mass names the type w, but the types are B, W, Z"):
        read(folder / "type.dump", topology=folder / "labels.data", mass={"w": 1})


def test_the_units_of_a_data_file(tmp_path, notices):
    commands = f"units nano\n{fluid()}\nwrite_data {tmp_path}/data\n"
    simulate(commands.replace("2 2 1 5", "0 0 1 5") + dump(tmp_path / "run", f"id {MOTION}"), 3)
    assert read(tmp_path / "run", topology=tmp_path / "data").units == "nano"
    assert read(tmp_path / "run", topology=tmp_path / "data", units="lj").units == "lj"
    assert "its data file says nano" in notices.text


@pytest.mark.parametrize(
    "fixes",
    [
        ["7 all property/atom rmass", "m all property/atom mol", "flag all property/atom i_a"],
        ["Extra all property/atom d2_a 2 rmass q mol"],
        ["extra all property/atom mol rmass i2_a 3"],
    ],
)
def test_sections_of_fix_property_atom(tmp_path, fixes):
    commands = fluid() + "".join(f"fix {fix} ghost yes\n" for fix in fixes)
    commands += "set atom * mass 5\nset atom 1*2 mol 4\nset atom 3*4 mol 9\nset atom 4 mass 6\n"
    simulate(f"{commands}write_data {tmp_path}/data\n{dump(tmp_path / 'run', 'id ' + MOTION)}", 3)
    assert read(tmp_path / "run", topology=tmp_path / "data").species.masses == (5, 6)
    assert read(tmp_path / "run", topology=tmp_path / "data", by="molecule").species.masses == (
        10,
        11,
    )


def test_a_section_after_the_bonds_and_a_cut_off_data_file(labelled, tmp_path):
    folder, run = labelled
    text = (folder / "labels.data").read_text()
    (tmp_path / "data").write_text(text + "\nmy_flags\n\n1 0\n2 1\n")
    assert_frames(read(folder / ".dump", topology=tmp_path / "data", by="molecule"), centres(run))
    (tmp_path / "data").write_text(text.rstrip().rpartition("\n")[0])
    with refused("Bonds section has 11 rows, and the header says 12 bonds"):
        read(folder / ".dump", topology=tmp_path / "data")


@pytest.mark.parametrize(("box", "columns"), [("shifted", "vz"), ("2d", "vz"), ("2d", "")])
def test_a_dump_without_positions(tmp_path, box, columns):
    run = simulate(fluid(box) + dump(tmp_path / "run", f"id mass vx vy {columns}"), frames=4)
    np.testing.assert_array_equal(read(tmp_path / "run", needs_positions=False).run[1], run[1])
    with refused("cannot select 'prop x < 1'"):
        read(tmp_path / "run", needs_positions=False, select="prop x < 1")


def split_by_rank(path, folder, ranks=3):
    """Deal the rows of each frame to the ranks, differently from frame to frame."""
    for k, frame in enumerate(frames_of(path)):
        lines = frame.splitlines(keepends=True)
        for rank, rows in enumerate(np.split(np.array(lines[9:]), [k % 5, 9][: ranks - 1])):
            with (folder / f"run7.{rank}.dump").open("a") as file:
                file.writelines([*lines[:3], f"{len(rows)}\n", *lines[4:9], *rows])
    return sorted(folder.glob("run7.*"))


def test_the_dumps_of_all_ranks_are_one_run(plain, tmp_path):
    paths = split_by_rank(plain[0], tmp_path)
    assert_frames(read(paths[::-1]), plain[1], 1e-12)
    paths[1].write_text(paths[1].read_text()[:-20])
    found = read(paths)
    assert_frames(found, part(plain[1], slice(40)))
    assert "run7.%.dump: the frame of step 200 is cut off" in found.notices


def test_the_dumps_of_ranks_must_be_complete(plain, tmp_path):
    paths = split_by_rank(plain[0], tmp_path)
    with refused("that of rank 0 is missing"):
        read(paths[1:])
    with refused("name all its files"):
        read(paths[2])
    paths[2].write_text(paths[2].read_text().replace("TIMESTEP\n50\n", "TIMESTEP\n51\n"))
    with refused(r"run7\.2\.dump, step 51: the frame does not match step 50"):
        read(paths)


@pytest.mark.slow
def test_lammps_on_two_ranks_with_one_file_a_rank_and_step(tmp_path):
    names = ("whole", "rank.%", "step.*.%")
    dumps = [dump(tmp_path / name, name=f"d{k}") for k, name in enumerate(names)]
    (tmp_path / "in").write_text(fluid() + "".join(dumps) + "run 100")
    command = ["mpiexec", "-n", "2", "lmp", "-in", "in", "-log", "none"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=120)
    for pattern in ("rank.*", "step.*"):
        assert_frames(read(tmp_path / pattern), read(tmp_path / "whole").run, 1e-12)
