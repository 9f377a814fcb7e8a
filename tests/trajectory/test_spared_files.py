"""No output takes the place of an input, a trajectory or a topology."""

import gzip
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from MDAnalysisTests import datafiles
from trajectory_runs import correlate

import pygld
from pygld._cli import main
from pygld._io.files import write_text

KERNEL = pygld.Kernel(units="lj", dt=0.1, ks=np.array([2.0, 1.0, 0.0]))
MD_FILES = "TRR XTC DCD NCDF H5MD_xvf GSD TPR GRO PDB_small PSF PRM XYZ ITP LAMMPSdata LAMMPSDUMP"
TABLE = "PAIR\ndStart 1 dStep 1 dStop 2 tStart 0 tStep 0.1 tStop 0.1\n" + "".join(
    f"{r} {t} {k}\n" for r, k in ((0, 9), (1, "-1 1"), (2, "0 0")) for t in (0, 0.1)
)


@pytest.fixture(scope="module")
def target(plain):
    return correlate(plain[0])


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table"
    path.write_text(TABLE)
    return path


def spared(message=""):
    return pytest.raises(pygld.InputError, match=f"{message}.*is left as it is")


@pytest.mark.parametrize("name", MD_FILES.split())
def test_writers_know_md_files_by_their_content(plain, target, tmp_path, name):
    with Path(getattr(datafiles, name)).open("rb") as stream:
        content = stream.read(100_000)
    path = tmp_path / "out.npz"
    path.write_bytes(content)
    for write, result in ((pygld.write_kernel, KERNEL), (pygld.write_correlations, target)):
        with spared():
            write(result, path)
    with spared():
        correlate(plain[0], output=path)
    assert path.read_bytes() == content
    assert list(tmp_path.iterdir()) == [path]


def test_writers_spare_what_a_link_points_to_and_what_only_a_name_tells(plain, tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress(plain[0].read_bytes()))
    (tmp_path / "link").symlink_to(shutil.copy(plain[0], tmp_path))
    (tmp_path / "run.mdcrd").write_text("title\n   1.000   2.000   3.000\n")
    os.mkfifo(tmp_path / "pipe")
    for name in ("packed", "link", "run.mdcrd", "pipe"):
        with spared(name):
            pygld.write_kernel(KERNEL, tmp_path / name)


@pytest.mark.parametrize("name", ["result", "result.data"])
def test_empty_files_and_earlier_results_are_replaced(plain, target, table, tmp_path, name):
    path = tmp_path / name
    path.write_text("")
    for _ in range(2):
        pygld.convert(table, path)
    assert pygld.read_kernel(path).ks[0] == 9
    path.write_text("")
    for _ in range(2):
        correlate(plain[0], output=path)
    assert pygld.read_correlations(path).mass == target.mass
    with spared("a correlation file"):
        pygld.convert(table, path)


def test_a_damaged_result_is_replaced_but_no_other_file(plain, target, tmp_path):
    path = tmp_path / "cut.npz"
    pygld.write_correlations(target, path)
    path.write_bytes(path.read_bytes()[:200])
    correlate(plain[0], output=path)
    assert pygld.read_correlations(path).mass == target.mass
    np.savez(tmp_path / "positions.npz", x=np.zeros(3))
    (tmp_path / "in.fluid").write_text("run 100\n")
    for name in ("positions.npz", "in.fluid"):
        with spared("pygld did not write"):
            correlate(plain[0], output=tmp_path / name)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_spared_under_any_name(plain, tmp_path, link):
    shutil.copy(plain[0], tmp_path / "a.dump")
    link(tmp_path / "a.dump", tmp_path / "b.npz")
    with spared("the input .*a.dump"):
        correlate(tmp_path / "a.dump", output=tmp_path / "b.npz")
    pygld.write_auxiliary(pygld.AuxiliaryModel("lj", [[2.0]], {1: [4.0]}), tmp_path / "a.aux")
    link(tmp_path / "a.aux", tmp_path / "b.gld")
    with spared("the input .*a.aux"):
        pygld.convert(tmp_path / "a.aux", tmp_path / "b.gld", dt=0.1)


def test_a_missing_input_is_named_where_the_output_exists(plain, target, tmp_path):
    pygld.write_correlations(target, tmp_path / "out.npz")
    with pytest.raises(pygld.InputError, match=r"cannot read .*absent"):
        correlate(plain[0], topology=tmp_path / "absent", output=tmp_path / "out.npz")


def test_a_data_file_of_a_run_folder_can_be_written_anew(tmp_path):
    for edge in (5, 6):
        write_text(tmp_path / "system.data", f"title\n\n0 {edge} xlo xhi\n")
    assert "0 6 xlo" in (tmp_path / "system.data").read_text()


MEASURE = "--timestep 0.01 --tmax 0.2 --rmax 0"


@pytest.mark.parametrize(
    "command",
    [
        f"correlate -o a.dump b.dump {MEASURE}",  # -o *.dump, with the name forgotten
        f"correlate a.dump -o link {MEASURE}",
        f"correlate a.dump --topology system -o system {MEASURE}",
        f"correlate a.dump -o table {MEASURE}",
        f"fit -o a.dump b.dump {MEASURE}",
        f"fit a.dump -o . {MEASURE}",
        "convert table table",
        "convert table a.dump",
        "convert memory memory --dt 0.1",
        "convert memory system --to gle --mass 1",
        "reconstruct target -o target",
        "reconstruct target -o .",
        "demo -o a.dump",
    ],
)
@pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
def test_no_command_loses_a_file(plain, target, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    for name in ("a.dump", "b.dump"):
        shutil.copy(plain[0], name)
    Path("link").symlink_to("a.dump")
    Path("table").write_text(TABLE)
    Path("system").write_text("title\n\n16 atoms\n0 6 xlo xhi\n")
    pygld.write_correlations(target, "target")
    pygld.write_auxiliary(pygld.AuxiliaryModel("lj", [[2.0]], {1: [4.0]}), "memory")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(command.split()) == 2
    assert re.search("is left as it is|must be a folder", capsys.readouterr().err)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_command_replaces_its_own_result(tmp_path):
    (tmp_path / "table").write_text(TABLE)
    for units in ("lj", "real"):
        assert main(["convert", f"{tmp_path}/table", f"{tmp_path}/out", "--units", units]) == 0
    assert pygld.read_kernel(tmp_path / "out").units == "real"
