"""What the specification of H5MD allows."""

import h5py
import numpy as np
import pytest
from correlation_reference import assert_same
from scipy.spatial.transform import Rotation
from trajectory_runs import assert_frames, correlate, expected, in_memory, part, read, refused

STEPS = 100 + 5 * np.arange(41)


def sampled(group, name, values, frames=slice(None), **options):
    group.create_dataset(f"{name}/value", data=values[frames], **options)
    group[f"{name}/step"], group[f"{name}/time"] = STEPS[frames], 0.01 * STEPS[frames]


def add_group(file, name, run):
    group = file.create_group(f"particles/{name}")
    for element, values in zip(("position", "velocity", "box/edges"), run, strict=True):
        sampled(group, element, values)
    dimension = run[0].shape[2]
    group["box"].attrs.update(dimension=dimension, boundary=np.bytes_(["periodic"] * dimension))
    group["mass"] = np.full(run[0].shape[1], 2.0)
    return group


@pytest.fixture
def run(metal):
    return metal[0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def edit(path, run):
    """Write the run without units, with some elements left out or changed by a function."""

    def write(change=lambda group: None, *, run=run, without=()):
        with h5py.File(path, "w") as file:
            group = add_group(file, "fluid", run)
            for name in without:
                del group[name]
            change(group)
        return path

    return write


@pytest.mark.parametrize("extra_axis", [(), (1,)])
def test_particles_are_followed_by_their_ids_past_placeholders(edit, run, extra_axis):
    rng = np.random.default_rng(4)
    rows, frame = np.array([rng.permutation(18) for _ in STEPS]), np.arange(41)[:, None]
    x, v = (np.pad(a, [(0, 0), (0, 2), (0, 0)], constant_values=np.nan) for a in run[:2])
    kinds = h5py.enum_dtype({"big": 0, "small": 1}, basetype="i")

    def change(group):
        ids = np.where(rows < 16, 3 * rows, -1).reshape(41, 18, *extra_axis)
        sampled(group, "id", ids, fillvalue=-1)
        sampled(group, "mass", np.where(rows < 4, 9.0, 2.0).reshape(ids.shape))
        sampled(group, "species", rows >= 4, dtype=kinds)

    path = edit(change, run=(x[frame, rows], v[frame, rows], run[2]), without=["mass"])
    found = read(path)
    assert_frames(found, run, 1e-12)
    assert (found.species.names, found.species.masses) == (("big", "small"), (9, 2))
    assert_frames(read(path, select="type small"), (run[0][:, 4:], run[1][:, 4:], run[2]))


def test_a_universe_is_read_by_its_ids_too(edit, run):
    order = np.array([np.roll(np.arange(16), k) for k in range(41)])
    shuffled = (*(a[np.arange(41)[:, None], order] for a in run[:2]), run[2])
    path = edit(lambda group: sampled(group, "id", order), run=shuffled)
    universe = in_memory(run).load_new(str(path), format="H5MD", convert_units=False)
    assert_frames(read(universe.atoms[3:]), (run[0][:, 3:], run[1][:, 3:], run[2]))


@pytest.mark.parametrize("name", ["id", "mass"])
def test_particles_that_change_are_refused(edit, name):
    values = np.tile(np.arange(1, 17), (41, 1))
    values[30:, -1] = 99
    with refused("set of particles must not change"):
        read(
            edit(lambda group: sampled(group, name, values), without=["mass"]),
            mass=None if name == "mass" else 2,
        )


@pytest.mark.parametrize(
    ("positions", "velocities", "both"),
    [
        (slice(0, None, 2), slice(0, None, 3), slice(0, None, 6)),
        (slice(None), slice(7, None), slice(7, None)),
        (slice(30), slice(None), slice(30)),
    ],
)
def test_elements_are_matched_by_step(edit, run, positions, velocities, both):
    def change(group):
        sampled(group, "position", run[0], positions)
        sampled(group, "box/edges", run[2], positions)
        sampled(group, "velocity", run[1], velocities)

    found = read(edit(change, without=["position", "velocity", "box/edges"]), timestep=None)
    assert_frames(found, part(run, both))
    assert found.dt == pytest.approx(0.05 * (both.step or 1))


def test_steps_and_times_as_increments(edit, run):
    def change(group):
        group["velocity/step"], group["velocity/time"] = 5, 0.05
        group["velocity/step"].attrs["offset"] = 100

    found = read(edit(change, without=["velocity/step", "velocity/time"]), timestep=None)
    assert_frames(found, run)
    assert found.dt == 0.05


def test_steps_without_times(edit):
    path = edit(without=["position/time", "velocity/time"])
    assert read(path, timestep=0.002).dt == 0.01
    with refused("no times: give the MD step"):
        read(path, timestep=None)


@pytest.mark.parametrize("mirror", [1, -1])
def test_edges_in_any_orientation(edit, run, mirror):
    turn = mirror * Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    assert_same(correlate(edit(run=[a @ turn for a in run])), expected(run))


@pytest.mark.parametrize("edges", [[6, 7, 8], [[6, 0, 0], [1, 7, 0], [0, 0, 8]], "once"])
def test_a_fixed_box(edit, run, edges):
    def change(group):
        if edges == "once":
            sampled(group, "box/edges", np.array([[6, 7, 8]]), slice(1))
        else:
            group["box/edges"] = edges

    box = np.array(edges) if np.ndim(edges) == 2 else np.diag([6, 7, 8])
    assert_frames(read(edit(change, without=["box/edges"])), (*run[:2], [box] * 41))


def test_two_dimensions_walls_and_images(edit, run):
    flat = (run[0][..., :2], run[1][..., :2], run[2][:, :2, :2])

    def change(group):
        group["box"].attrs["boundary"] = ["periodic", "none"]
        sampled(group, "image", np.full((41, 16, 2), 2))

    found = read(edit(change, run=flat))
    assert found.periodic == (True, False)
    np.testing.assert_allclose(found.run[0], flat[0] + 2 * flat[2][:, :1])


def with_units(length, speed, time, mass=None):
    def change(group):
        names = ("position/value", "velocity/value", "velocity/time", "mass")
        for name, unit in zip(names, (length, speed, time, mass), strict=True):
            if unit is not None:
                group[name].attrs["unit"] = np.bytes_(unit)

    return change


@pytest.mark.parametrize(
    ("units", "length", "speed", "time", "mass"),
    [
        (("nm", "km s-1", "fs", "g mol-1"), 10, 10, 1e-3, 1),
        (("10-10 m", "um ns-1", "0.5 ps", "10-27 kg"), 1, 10, 0.5, 0.602214),
        (("Angstrom", "nm/ps", "ns", None), 1, 10, 1e3, 1),
    ],
)
def test_units(edit, run, units, length, speed, time, mass):
    found = read(edit(with_units(*units)), timestep=None)
    assert_frames(found, (run[0] * length, run[1] * speed, run[2] * length))
    assert found.units == "metal"
    assert (found.dt, *found.species.masses) == pytest.approx((0.05 * time, 2 * mass))


@pytest.mark.parametrize(
    ("units", "message"),
    [
        (("nm", "nm ps-1", ""), "no times: give the MD step"),
        (("nm", None, "ps"), "the velocities have no unit"),
        (("nm", "nm", "ps"), "the unit 'nm' of /particles/fluid/velocity/value"),
        (("sigma", "nm ps-1", "ps"), "the unit 'sigma'"),
    ],
)
def test_units_are_never_guessed(edit, units, message):
    with refused(f"run.h5.*{message}"):
        read(edit(with_units(*units)), timestep=None)


def test_groups(edit, run):
    def still(group):
        del add_group(group.file, "a_wall", run)["velocity"]

    assert_frames(read(edit(still)), run)
    few = (run[0][:, :5], run[1][:, :5], run[2])
    path = edit(lambda group: add_group(group.file, "dust", few))
    for name in (path, f"{path}:walls"):
        with refused("groups with velocities are dust, fluid: name one, as in .*run.h5:dust"):
            read(name)
    assert_frames(read(f"{path}:dust"), few)
    with refused("given twice"):
        read([f"{path}:dust"] * 2)


def test_the_file_of_a_killed_run(edit, run):
    def change(group):
        group["velocity/step"][38:] = 0

    found = read(edit(change))
    assert_frames(found, part(run, slice(38)))
    assert "frame 38 is cut off" in found.notices
    path = edit()
    path.write_bytes(path.read_bytes()[:-3000])
    with refused("run.h5 is cut off or damaged"):
        read(path)


def test_velocities_without_positions(edit, run):
    path = edit(without=["position"])
    np.testing.assert_array_equal(read(path, needs_positions=False).run[1], run[1])
    with refused("no full set of positions"):
        read(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("velocity", "no velocities"),
        ("box/edges", "no box"),
        ("position/step", "does not follow H5MD"),
        ("/particles", "is no H5MD"),
    ],
)
def test_what_is_missing(edit, name, message):
    with refused(f"run.h5.*{message}"):
        read(edit(without=[name]))
