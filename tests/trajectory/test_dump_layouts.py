"""One simulation gives one result, however it was dumped."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from correlation_reference import assert_same
from trajectory_runs import GRID, STANDARD, correlate, dump, expected, fluid, simulate

import pygld
from pygld._cli import main

pytestmark = pytest.mark.slow

LAYOUTS = {
    "x.dump": ("id x y z vx vy vz", ""),
    "xs.txt": ("id xs ys zs vx vy vz", ""),
    "xu.lammpstrj": ("id xu yu zu vx vy vz", "sort id"),
    "xsu": ("id xsu ysu zsu vx vy vz", ""),
    "images.trr": ("id x y z ix iy iz vx vy vz", ""),
    "scaled_images": ("id xs ys zs ix iy iz vx vy vz", ""),
    "unwrapped_images": ("id xu yu zu ix iy iz vx vy vz", ""),
    "shuffled": ("vz fx y element vx z proc id x type vy", "element Ar"),
    "stamped": (STANDARD, "time yes units yes"),
}
SETUPS = {
    "shifted": fluid("shifted"),
    "triclinic": fluid("triclinic"),
    "changing": fluid("triclinic") + "fix grow all deform 1 x vel 0.5 xy vel 0.9 remap x\n",
    "2d": fluid("2d"),
}


@pytest.mark.parametrize("setup", SETUPS)
def test_columns_and_boxes(tmp_path, setup):
    layouts = LAYOUTS | ({"flat": ("id x y vx vy", "")} if setup == "2d" else {})
    run = simulate(SETUPS[setup] + "".join(dump(tmp_path / n, *layouts[n]) for n in layouts))
    truth = expected(run)
    ids = [int(row.split()[0]) for row in (tmp_path / "xsu").read_text().splitlines()[-16:]]
    assert ids != sorted(ids)
    for name in layouts:
        result = correlate(tmp_path / name, mass=2)
        assert_same(result, truth)
        assert result.dimension == run[0].shape[2]
        assert result.dt == 0.05
        assert result.density == pytest.approx(np.mean(16 / np.linalg.det(run[2][::2])))


def test_general_triclinic_box(tmp_path):
    setup = fluid().replace("create_box 1 box", "create_box 1 NULL 0 7 0 7 0 7")
    cell = "lattice custom 1 a1 1 1 0 a2 -1 1 0.3 a3 0.2 0.4 1 basis 0 0 0 triclinic/general\n"
    setup = cell + setup.replace("random 16", "random 60")
    dumps = [dump(tmp_path / n, f"id mass {c} vx vy vz", "triclinic/general yes")
             for n, c in [("x", "x y z"), ("xs", "xs ys zs")]]  # fmt: skip
    truth = expected(simulate(setup + "".join(dumps), frames=10))
    assert "abc origin" in (tmp_path / "x").read_text()
    assert_same(correlate(tmp_path / "x"), truth)
    assert_same(correlate(tmp_path / "xs"), truth)


def test_walls_have_no_images(tmp_path):
    setup = "boundary p p f\n" + fluid() + "fix walls all wall/reflect zlo EDGE zhi EDGE\n"
    run = simulate(setup + dump(tmp_path / "slab"))
    assert_same(correlate(tmp_path / "slab"), expected(run, periodic=(True, True, False)))


@pytest.mark.parametrize(
    "save",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: b"\xef\xbb\xbf" + text + b"\n\n",
    ],
    ids=["gzip", "bzip2", "xz", "crlf", "bom"],
)
def test_compression_and_line_ends_are_known_by_content(plain, tmp_path, save):
    (tmp_path / "copy").write_bytes(save(plain[0].read_bytes()))
    assert_same(correlate(tmp_path / "copy"), correlate(plain[0]))


def test_frames_that_straddle_the_blocks_of_reading(plain, monkeypatch):
    reference = correlate(plain[0])
    monkeypatch.setattr("pygld._trajectory.dump._BLOCK", 11)
    monkeypatch.setattr("pygld._trajectory.source.CHUNK_SIZE", 50)
    assert_same(correlate(plain[0]), reference)


def test_one_file_a_frame_in_any_order_and_of_two_runs(tmp_path):
    runs = [
        simulate(fluid(seed=k) + dump(tmp_path / f"r{k}.*", options="time yes")) for k in (5, 10)
    ]
    assert_same(correlate(sorted(tmp_path.iterdir())), expected(*runs))
    assert_same(correlate(tmp_path / "r5.*", timestep=None), expected(runs[0]))
    for name, path in zip(
        np.random.default_rng(0).permutation(99), tmp_path.glob("r5.*"), strict=False
    ):
        path.rename(tmp_path / f"frame{name}")
    assert_same(correlate(tmp_path / "frame*"), expected(runs[0]))
    with pytest.raises(pygld.InputError, match="both hold step"):
        correlate(tmp_path / "*")


def test_several_files_are_independent_runs(plain, tmp_path):
    other = simulate(fluid(seed=7) + dump(tmp_path / "other.gz"))
    result = correlate([plain[0], tmp_path / "other.gz"])
    assert_same(result, expected(plain[1], other))
    assert set(result.blocks.run) == {0, 1}


def test_times_and_units_come_from_the_dump(tmp_path):
    setup = "units real\n" + fluid().replace("create 2", "create 300") + "unfix bath\n"
    _, v, _ = simulate(setup + dump(tmp_path / "real", options="time yes units yes"))
    result = correlate(tmp_path / "real", timestep=None, rmax=0)
    assert (result.units, result.dt) == ("real", 0.05)
    assert result.vacf[0] == pytest.approx((v**2).mean(), rel=1e-3)
    assert result.kT == pytest.approx(0.0019872067 * 300 * 15 / 16, rel=0.02)


def test_the_command_chooses_the_bins(plain, tmp_path, notices):
    flags = ["-o", str(tmp_path / "t.npz"), "--timestep", "0.01", "--tmax", str(GRID["tmax"])]
    with pytest.warns(pygld.PygldWarning) as caught:
        assert main(["correlate", str(plain[0]), *flags, "--temperature", "300"]) == 0
    assert any("not 300: check the units" in str(warning.message) for warning in caught)
    result = pygld.read_correlations(tmp_path / "t.npz")
    assert 0.5 < result.r_edges[0] < 1.1  # the soft core has a range of 1
    assert 2 < result.r_edges[-1] <= result.rdf_r[-1] + 0.02 < 3
    assert result.counts.all()
    assert f"rmax {result.r_edges[-1]:g}" in notices.text


def test_chosen_bins_end_at_a_given_rmax(plain):
    edges = correlate(plain[0], rmin=None, rmax=2.45, dr=0.4).r_edges
    np.testing.assert_allclose(edges, 2.45 - 0.4 * np.arange(len(edges))[::-1])
    assert 0.4 < edges[0] < 1.1


def test_long_reads_show_progress(plain, monkeypatch, capsys):
    correlate(plain[0])
    assert not capsys.readouterr().err
    monkeypatch.setattr("pygld._progress._PATIENCE", 0)
    correlate(plain[0], progress=False)
    assert not capsys.readouterr().err
    correlate(plain[0])
    assert "41/41" in capsys.readouterr().err
