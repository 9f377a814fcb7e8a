"""Files as other programs and hurried people write them."""

import gzip
import resource
import subprocess

import numpy as np
import pytest
from trajectory_runs import (
    assert_frames,
    correlate,
    dump,
    fluid,
    frames_of,
    read,
    refused,
    simulate,
)

RNG = np.random.default_rng(1)
X, V = 9 * RNG.random((20, 12, 3)), RNG.normal(size=(20, 12, 3))
RUN = X, V, np.tile(9 * np.eye(3), (20, 1, 1))


def test_comments_between_the_frames_of_a_dump(tmp_path):
    run = simulate(fluid() + dump(tmp_path / "a.dump"))
    (tmp_path / "b.dump").write_text("# next part\n".join(frames_of(tmp_path / "a.dump")))
    assert_frames(read(tmp_path / "b.dump"), run)


def test_a_packed_dump_with_gaps_is_not_opened_once_a_gap(tmp_path, monkeypatch):
    simulate(fluid() + dump(tmp_path / "a.dump"), frames=400)
    text = "".join(frame for k, frame in enumerate(frames_of(tmp_path / "a.dump")) if k % 10)
    (tmp_path / "b.dump").write_text(text)
    (tmp_path / "b.gz").write_bytes(gzip.compress(text.encode()))
    opened, open_gzip = [], gzip.GzipFile.__init__
    monkeypatch.setattr(
        gzip.GzipFile, "__init__", lambda *a, **k: opened.append(1) or open_gzip(*a, **k)
    )
    plain, packed = (correlate(tmp_path / name) for name in ("b.dump", "b.gz"))
    np.testing.assert_array_equal(packed.vacf, plain.vacf)
    assert len(opened) < 20  # of 40 stretches, each of which is read twice


@pytest.mark.slow
def test_more_ranks_than_open_files(tmp_path):
    head = "ITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS pp pp pp\n" + "0 9\n" * 3
    for rank in range(150):
        rows = (f"{head}ITEM: ATOMS id vx vy vz\n{rank + 1} 1 {k} 2\n" for k in range(6))
        text = "".join(f"ITEM: TIMESTEP\n{k}\n{row}" for k, row in enumerate(rows))
        (tmp_path / f"d.{rank}").write_text(text)
    command = "pygld correlate d.* -o o.npz --mass 1 --rmax 0 --timestep 1 --tmax 2"
    done = subprocess.run(
        command.split(),
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100)),
        capture_output=True,
        text=True,
    )
    assert "150 particles" in done.stderr and done.returncode == 0, done.stderr


def test_type_labels_may_hold_a_hash(tmp_path):
    labels = 'labelmap atom 1 "C#1"\n'
    simulate(
        f"{fluid()}{labels}write_data {tmp_path}/a.data types labels{dump(tmp_path / 'a.dump')}"
    )
    assert read(tmp_path / "a.dump", topology=tmp_path / "a.data").species.names == ("C#1",)


@pytest.mark.slow
def test_beads_of_a_data_file_apply_to_a_dump_with_units_and_times(tmp_path):
    import MDAnalysis

    commands = f"write_data {tmp_path}/a.data" + dump(
        tmp_path / "a.dump", options="units yes time yes"
    )
    _, v, _ = simulate(fluid() + commands)
    universe = MDAnalysis.Universe(tmp_path / "a.data", atom_style="id type x y z")
    found = read(tmp_path / "a.dump", beads=[universe.atoms[k : k + 1] for k in range(0, 16, 2)])
    np.testing.assert_allclose(found.run[1], v[:, ::2])


def xyz_frames(times):
    keys = 'Lattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:mass:R:1:pos:R:3:vel:R:3'
    for time, rows in zip(times, np.concatenate([X, V], axis=2).tolist(), strict=True):
        yield f"12\nTime={time} {keys}\n" + "".join(f"Ar 1 {' '.join(map(str, r))}\n" for r in rows)


def test_rounded_times_of_xyz_are_even_but_a_gap_stays_one(tmp_path):
    (tmp_path / "a.xyz").write_text("".join(xyz_frames(f"{0.0048378 * k:.5f}" for k in range(20))))
    assert read(tmp_path / "a.xyz", timestep=None).dt == pytest.approx(0.0048378, rel=1e-4)
    (tmp_path / "a.xyz").write_text("".join(xyz_frames([*range(10), *range(11, 21)])))
    with pytest.raises(ValueError, match="too many values"):  # two segments
        read(tmp_path / "a.xyz", timestep=None)


def test_a_file_for_each_frame_of_xyz_is_named(tmp_path):
    for k, text in enumerate(xyz_frames(range(20))):
        (tmp_path / f"f{k}").write_text(text)
    with refused("join the frames"):
        read(tmp_path / "f*")


def write_netcdf(path, order=None):
    from scipy.io import netcdf_file

    with netcdf_file(path, "w", version=2) as file:
        for name, size in ("frame", None), ("atom", 12), ("spatial", 3):
            file.createDimension(name, size)
        rows = (np.arange(20)[:, None], order) if order is not None else slice(None)
        for name, unit, axes, values in (
            ("time", "picosecond", "", np.arange(20.0)),
            ("coordinates", "angstrom", "atom spatial", X[rows]),
            ("velocities", "angstrom/picosecond", "atom spatial", V[rows]),
            ("cell_lengths", "angstrom", "spatial", np.full((20, 3), 9.0)),
            ("cell_angles", "degree", "spatial", np.full((20, 3), 90.0)),
            *([("id", "", "atom", order + 1)] if order is not None else []),
        ):
            variable = file.createVariable(name, "d", ("frame", *axes.split()))
            variable[:20], variable.units = values, unit


def test_netcdf_with_default_times_and_with_the_ids_of_lammps(tmp_path):
    write_netcdf(tmp_path / "a.nc", np.argsort(RNG.random((20, 12))))
    found = read(tmp_path / "a.nc", timestep=0.02, mass=1.0)
    assert found.dt == 0.02
    assert_frames(found, RUN)


def test_newer_netcdf_containers_are_named(tmp_path):
    import h5py

    (tmp_path / "a.nc").write_bytes(b"CDF\x05" + bytes(99))
    with h5py.File(tmp_path / "b.nc", "w") as file:
        file.attrs["Conventions"] = np.bytes_("AMBER")
    for name, container in ("a.nc", "CDF-5"), ("b.nc", "NetCDF-4"):
        with refused(f"{container}.*nccopy"):
            read(tmp_path / name)


def write_gsd(path, velocities, body=None, **links):
    import gsd.hoomd

    with gsd.hoomd.open(path, "w") as file:
        for step, v in enumerate(velocities):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = step, [99] * 3 + [0] * 3
            atoms = frame.particles
            atoms.N, atoms.position, atoms.velocity, atoms.body = 12, X[step], v, body
            for name, group in links.items():
                getattr(frame, name).N, getattr(frame, name).group = len(group), group
            frame.bonds.types = ["b"]
            file.append(frame)


def test_constraints_and_rigid_bodies_of_gsd(tmp_path):
    pairs = 3 * np.arange(4)[:, None] + [0, 1]
    write_gsd(tmp_path / "a.gsd", V, bonds=pairs, constraints=pairs + 1)
    assert read(tmp_path / "a.gsd", by="molecule").species.masses == (3,)
    stale = np.concatenate([V[:, :4], np.tile(V[0, 4:], (20, 1, 1))], axis=1)
    for velocities, count in (stale, 4), (V, 12):
        write_gsd(tmp_path / "b.gsd", velocities, body=np.tile(np.arange(4), 3))
        np.testing.assert_allclose(read(tmp_path / "b.gsd").run[1], V[:, :count], rtol=1e-6)


@pytest.mark.slow
def test_a_pdb_file_lists_no_bonds_of_water(tmp_path):
    names = [("O", "OXY", 1)] * 3 + [(name, "HOH", k) for k in (2, 3, 4) for name in "OHH"]
    place = "   1.000" * 3 + "  1.00  0.00"
    rows = "".join(
        f"HETATM{k:5d}  {name:<3s} {residue} A{number:4d}    {place}{name:>12}\n"
        for k, (name, residue, number) in enumerate(names, 1)
    )
    (tmp_path / "a.pdb").write_text(rows + "CONECT    1    2    3\nEND\n")
    write_gsd(tmp_path / "a.gsd", V)
    found = read(tmp_path / "a.gsd", topology=tmp_path / "a.pdb", by="molecule")
    assert dict(zip(found.species.names, found.species.counts, strict=True)) == {"HOH": 3, "OXY": 1}
