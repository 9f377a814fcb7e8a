"""TRR, H5MD, AMBER NetCDF and Universes."""

import shutil
import struct
from pathlib import Path

import h5py
import MDAnalysis
import numpy as np
import pytest
from correlation_reference import assert_same
from MDAnalysis.transformations import translate
from MDAnalysisTests import datafiles
from trajectory_runs import (
    GRID,
    assert_frames,
    correlate,
    expected,
    in_memory,
    part,
    read,
    refused,
    write,
    write_trr,
)

import pygld

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis", "ignore::DeprecationWarning")


@pytest.mark.parametrize("suffix", ["trr", "h5md", "ncdf"])
def test_the_same_result_as_from_the_dump(metal, tmp_path, suffix):
    run, reference = metal
    assert_same(correlate(write(tmp_path / f"run.{suffix}", run), mass=2, timestep=None), reference)


def test_a_universe_and_an_atom_group(metal):
    (x, v, boxes), reference = metal
    universe = in_memory(metal[0])
    assert_same(correlate(universe, timestep=None), reference)
    result = correlate(universe.atoms[2:], select="index 0:11", timestep=None)
    assert_same(result, expected((x[:, 2:12], v[:, 2:12], boxes)))
    assert correlate(universe, units="lj", timestep=None).kT == pytest.approx(2 * reference.vacf[0])
    with pytest.raises(pygld.InputError, match="no times: give the time between frames"):
        correlate(in_memory(metal[0], dt=1), timestep=None)
    with pytest.raises(pygld.InputError, match="must not change"):
        correlate(universe.select_atoms("prop x < 1", updating=True))


@pytest.mark.parametrize(
    ("units", "length", "time", "joules"),
    [("real", 1, 1e3, 4184 / 6.02214076e23), ("si", 1e-10, 1e-12, 1), ("nano", 0.1, 1e-3, 1e-21),
     ("cgs", 1e-8, 1e-12, 1e-7), ("micro", 1e-4, 1e-6, 1e-15),
     ("electron", 1.8897261, 1e3, 4.3597447e-18)],
)  # fmt: skip
def test_unit_systems(metal, units, length, time, joules):
    run, reference = metal
    grid = {name: value * (time if name == "tmax" else length) for name, value in GRID.items()}
    result = correlate(in_memory(run), units=units, timestep=None, **grid)
    assert result.dt == pytest.approx(0.05 * time, rel=1e-9, abs=0)
    np.testing.assert_array_equal(result.counts, reference.counts)
    np.testing.assert_allclose(result.vacf, reference.vacf * (length / time) ** 2, rtol=1e-5)
    assert result.kT * joules / (reference.kT * 1.602176634e-19) == pytest.approx(1, rel=1e-4)


def test_single_precision_times_late_in_a_run(metal, tmp_path):
    run, reference = metal
    path = write_trr(tmp_path / "late.trr", run, range(41), start=2e6)
    assert MDAnalysis.coordinates.TRR.TRRReader(str(path)).dt == 0
    assert_same(correlate(path, mass=2), reference)
    with pytest.raises(pygld.InputError, match=r"too coarse .* give the MD step"):
        correlate(path, mass=2, timestep=None)
    with pytest.raises(pygld.InputError, match="no counterpart in lj"):
        correlate(path, mass=2, units="lj")


def test_a_resumed_and_cut_off_trr(metal, tmp_path, notices):
    path = write_trr(tmp_path / "run.trr", metal[0], [*range(25), *range(20, 41), 0])
    path.write_bytes(path.read_bytes()[:-50])
    assert_same(correlate(path, mass=2, timestep=None), metal[1])
    assert "stitched" in notices.text
    assert "cut off" in notices.text


def test_velocities_in_every_other_frame(metal, tmp_path, notices):
    path = write_trr(tmp_path / "run.trr", metal[0], range(41), velocities=lambda k: k % 2 == 0)
    result = correlate(path, mass=2, tmax=0.4)
    assert_same(result, expected(part(metal[0], slice(None, None, 2))))
    assert "20 frames lack positions or velocities" in notices.text


def test_gaps_and_uneven_times_where_no_steps_are_counted(metal, tmp_path):
    times = 0.05 * np.arange(41)
    path = write(tmp_path / "gap.ncdf", metal[0], times + 0.5 * (times > 0.99))
    truth = expected(part(metal[0], slice(20)), part(metal[0], slice(20, None)))
    assert_same(correlate(path, mass=2), truth)
    path = write(tmp_path / "uneven.ncdf", metal[0], times + 0.02 * (times > 0.99))
    with pytest.raises(pygld.InputError, match=r"uneven\.ncdf, frame 20: uneven frame spacing"):
        correlate(path, mass=2)


@pytest.mark.parametrize("suffix", ["trr", "ncdf"])
def test_a_file_cut_anywhere_keeps_its_complete_frames(metal, tmp_path, suffix):
    sizes = [
        write(tmp_path / f"{n}.{suffix}", part(metal[0], slice(n))).stat().st_size
        for n in (5, 6, 7)
    ]
    whole, path = (tmp_path / f"7.{suffix}").read_bytes(), tmp_path / "cut"
    for size in (*range(sizes[0] + 1, sizes[2], 37), sizes[1] - 1, sizes[1] + 1):
        path.write_bytes(whole[:size])
        found, complete = read(path, mass=2, timestep=None), 5 + (size >= sizes[1])
        assert_frames(found, part(metal[0], slice(complete)))
        assert f"frame {complete} is cut off" in found.notices
    for size in (6, 30, 200):
        path.write_bytes(whole[:size])
        with refused("cut holds no complete frame"):
            read(path, mass=2)


def write_double_trr(path, run, *, first_step=0, positions=lambda frame: True):
    """With forces. MDAnalysis writes neither double precision nor velocities alone."""
    with path.open("wb") as file:
        for k, (x, v, box) in enumerate(zip(*run, strict=True)):
            x = x if positions(k) else x[:0]
            sizes = (0, 0, 72, 0, 0, 0, 0, x.nbytes, v.nbytes, v.nbytes)
            header = (1993, 13, 12, b"GMX_trn_file", *sizes, 16, first_step + 5 * k, 0, 0.05 * k, 0)
            file.write(struct.pack(">3i12s11iIi2d", *header))
            file.write((np.r_[box, x, v, 7 * v] / 10).astype(">f8").tobytes())
    return path


def test_a_trr_in_double_precision_whose_steps_outgrow_32_bits(metal, tmp_path):
    path = write_double_trr(tmp_path / "run", metal[0], first_step=2**31 - 99)
    assert_frames(read(path, mass=2), metal[0], 1e-12)


def test_a_trr_gives_the_very_numbers_of_mdanalysis(metal, tmp_path):
    x, v, boxes = metal[0]
    growing = boxes * np.linspace(1, 1.01, 41)[:, None, None]
    path = write_trr(tmp_path / "run.trr", (x, v, growing), range(41))
    reader, names = (
        MDAnalysis.coordinates.reader(str(path)),
        ("positions", "velocities", "triclinic_dimensions"),
    )
    for ours, name in zip(read(path, mass=2).run, names, strict=True):
        np.testing.assert_array_equal(ours, [getattr(ts, name).copy() for ts in reader])


def test_a_trr_that_is_damaged_inside(metal, tmp_path):
    whole = write_trr(tmp_path / "run.trr", metal[0], range(9)).read_bytes()
    (tmp_path / "run.trr").write_bytes(whole[:1000] + whole[1004:])
    with refused("run.trr, frame 2: the file is damaged"):
        read(tmp_path / "run.trr", mass=2)


def test_a_trr_with_few_positions_or_none(metal, tmp_path):
    path = write_double_trr(tmp_path / "run", metal[0], positions=lambda k: k % 10 == 0)
    assert_frames(read(path, mass=2), part(metal[0], slice(None, None, 10)))
    np.testing.assert_allclose(read(path, mass=2, needs_positions=False).run[1], metal[0][1])
    write_double_trr(path, metal[0], positions=lambda k: False)
    np.testing.assert_allclose(read(path, mass=2, needs_positions=False).run[1], metal[0][1])
    with refused("no full set of positions.*--rmax 0"):
        read(path, mass=2)


def test_the_transformations_of_a_universe_apply(metal, tmp_path):
    path = write_trr(tmp_path / "run.trr", metal[0], range(41))
    universe = in_memory(metal[0]).load_new(str(path))
    universe.trajectory.add_transformations(translate([0.5, 0, 0]))
    x, v, boxes = metal[0]
    assert_frames(read(universe), (x + np.array([0.5, 0, 0]), v, boxes))


def test_h5md_without_units_keeps_its_numbers(metal, tmp_path):
    path = write(tmp_path / "run.h5md", metal[0])
    with h5py.File(path, "r+") as file:
        file.visititems(lambda _, item: item.attrs.pop("unit", None) and None)
    result = correlate(path, mass=2, timestep=None, tmax=200, rmax=0, rdf_rmax=0)
    assert (result.units, result.dt) == ("lj", 50)
    np.testing.assert_allclose(result.vacf, metal[1].vacf / 100, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("topology", "trajectory", "water", "tmax"),
    [
        (datafiles.TPR_xvf, datafiles.TRR_xvf, "resname SOL", 100),
        (datafiles.TPR_xvf, datafiles.H5MD_xvf, "resname SOL", 100),
        (datafiles.PRM_NCBOX, datafiles.TRJ_NCBOX, "resname WAT", 2),
    ],
    ids=["trr", "h5md", "netcdf"],
)
def test_real_water(tmp_path, topology, trajectory, water, tmax):
    trajectory = shutil.copy(trajectory, tmp_path)  # MDAnalysis writes an index beside it
    grid = {"tmax": tmax, "rmin": 2.5, "rmax": 4, "rdf_rmax": 4, "rdf_dr": 0.1, "timestep": None}
    result = correlate(trajectory, topology=topology, select=water, by="molecule", **grid)
    assert (result.units, result.mass) == ("metal", pytest.approx(18.015, abs=0.002))
    assert result.kT / 8.617343e-5 == pytest.approx(300, rel=0.05)
    assert result.rdf_r[np.argmax(result.rdf)] == pytest.approx(2.75, abs=0.11)

    group = MDAnalysis.Universe(topology, trajectory).select_atoms(water)
    assert_same(correlate(group, by="molecule", **grid), result)
    momenta = np.array(
        [
            group.accumulate(group.velocities * group.masses[:, None], compound="residues")
            for _ in group.universe.trajectory
        ]
    )
    v = momenta / result.mass
    assert result.vacf[2] == pytest.approx((v[2:] * v[:-2]).mean(), abs=1e-5 * result.vacf[0])


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_real_files_that_cannot_be_used(tmp_path):
    gro, trr, xtc = (
        shutil.copy(f, tmp_path) for f in (datafiles.GRO, datafiles.TRR, datafiles.XTC)
    )
    Path(tmp_path / "junk.trr").write_bytes(b"junk" * 100)
    for trajectory, settings, message in [
        (xtc, {"mass": 1}, r"xtc, frame 0: no velocities"),
        (datafiles.NCDF, {"mass": 1}, "no velocities"),
        (trr, {"topology": gro, "select": "name OW"}, "never guessed"),
        (MDAnalysis.Universe(gro, trr).select_atoms("name OW"), {}, "never guessed"),
        (trr, {"topology": datafiles.PRM_NCBOX}, "47681 atoms, but the topology 1398"),
        (tmp_path / "junk.trr", {}, "MDAnalysis cannot read .*junk.trr"),
    ]:
        with pytest.raises(pygld.InputError, match=message):
            correlate(trajectory, timestep=None, tmax=100, **settings)
