"""The estimator against direct sums and against processes with a known answer."""

import numpy as np
import pytest
from correlation_reference import PAIRS, assert_same, autoregressive, direct_sum, wandering
from scipy.spatial import cKDTree

import pygld

TILTED = np.array([[6, 0, 0], [2.5, 7, 0], [-2, 3, 6.5]])
GRID = {"rmin": 0.4, "rmax": 2.4, "dr": 0.5}


def measure(runs, *, tmax=5, chunk=None, **settings):
    correlator = pygld.Correlator(dt=1, tmax=tmax, mass=2, **(GRID | settings))
    for run in runs:
        for start in range(0, len(run[0]), chunk or len(run[0])):
            correlator.add_frames(*(part[start : start + (chunk or 10**9)] for part in run))
        correlator.new_run()
    return correlator.result(warn=False)


@pytest.mark.parametrize(
    ("box", "settings"),
    [
        pytest.param(np.diag([6.0, 7, 8]), {}, id="orthogonal"),
        pytest.param(TILTED, {}, id="triclinic"),
        pytest.param(TILTED[[1, 2, 0]], {}, id="rotated"),
        pytest.param(TILTED[:2, :2], {}, id="2d"),
        pytest.param(TILTED, {"stride": 3}, id="stride"),
        pytest.param(TILTED, {"stride": 17}, id="stride beyond tmax"),
        pytest.param(TILTED, {"periodic": (True, False, True)}, id="slab"),
        pytest.param(TILTED, {"periodic": False}, id="open"),
        pytest.param(TILTED * np.linspace(1.4, 1, 40)[:, None, None], {}, id="shrinking"),
    ],
)
def test_matches_a_direct_sum(box, settings):
    rng = np.random.default_rng(1)
    runs = [wandering(rng, 40, 14, box) for _ in range(2)]
    result = measure(runs, **settings)
    expected = direct_sum(runs, 5, result.r_edges, **settings)
    if "stride" in settings:  # both autocorrelations are shifted alike, as the next test shows
        anisotropy = expected.pop("auto_par") - expected.pop("auto_perp")
        found = result.auto_par - result.auto_perp
        np.testing.assert_allclose(found, anisotropy, rtol=0, atol=1e-5 * result.vacf[0])
    assert_same(result, expected)
    assert result.kT == pytest.approx(2 * result.vacf[0])


@pytest.mark.parametrize("stride", [1, 4])
def test_stride_adds_no_noise_common_to_all_bins(stride):
    """Each particle has one partner, so the mean over bins and directions is the overall VACF."""
    result = measure([dimers(np.random.default_rng(4), 400)], tmax=10, stride=stride, rdf_rmax=0)
    shares = result.blocks.counts.sum(axis=1) * result.particles / result.blocks.vacf_counts
    sums = (result.blocks.auto_par + 2 * result.blocks.auto_perp).sum(axis=1) / 3
    np.testing.assert_allclose(
        sums / shares[:, None], result.blocks.vacf / result.particles, rtol=0, atol=1e-4
    )


@pytest.mark.parametrize("frames", [6, 7, 11, 12])
def test_runs_barely_longer_than_tmax(frames):
    run = wandering(np.random.default_rng(2), frames, 14, TILTED)
    result = measure([run])
    assert_same(result, direct_sum([run], 5, result.r_edges))


@pytest.mark.parametrize(
    ("frames", "step"), [(60, 0.7), (1100, 0.003)], ids=["fast", "longer than the buffer"]
)
def test_neighbours_that_come_and_go(frames, step):
    run = wandering(np.random.default_rng(3), frames, 8, TILTED, step=step)
    result = measure([run], chunk=97)
    assert_same(result, direct_sum([run], 5, result.r_edges))


def test_a_large_system_is_the_same_as_the_cell_that_it_repeats():
    x, v, boxes = wandering(np.random.default_rng(4), 30, 20, TILTED)
    shifts = np.array(list(np.ndindex(5, 5, 5))) @ TILTED
    order = np.random.default_rng(5).permutation(20 * 125)
    big = (x[:, None] + shifts[:, None]).reshape(30, -1, 3)[:, order]
    result = measure([(big, np.tile(v, (1, 125, 1))[:, order], 5 * boxes)])
    expected = direct_sum([(x, v, boxes)], 5, result.r_edges)
    assert_same(result, expected | {"counts": 125 * expected["counts"]})


@pytest.mark.parametrize("periodic", [True, (True, False, True), False])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_box_of_many_cells_has_all_its_pairs(dimension, periodic):
    """Particles have also left the box, which matters along its open directions."""
    periodic = np.broadcast_to(periodic, 3)[:dimension]
    edges = np.array([14.0, 17, 21])[:dimension]
    x, _, _ = run = wandering(np.random.default_rng(15), 2, 1500, np.diag(edges), step=3)
    result = measure([run], tmax=1, periodic=periodic, rdf_rmax=0)
    trees = [cKDTree(np.where(periodic, at % edges, at), boxsize=edges * periodic) for at in x]
    found = sum(np.diff(tree.count_neighbors(tree, result.r_edges)) for tree in trees) / 2
    np.testing.assert_array_equal(result.counts, found)


def test_frame_by_frame_with_a_reused_array_and_results_on_the_way():
    x, v, boxes = run = wandering(np.random.default_rng(6), 90, 14, np.diag([6.0, 7, 8]))
    correlator = pygld.Correlator(dt=1, tmax=5, mass=2, **GRID)
    positions, velocities = np.empty((2, 14, 3))
    for frame in range(90):
        positions[:], velocities[:] = x[frame], v[frame]
        correlator.add_frame(positions, velocities, [6, 7, 8])
        if frame == 40:
            assert_same(correlator.result(warn=False), measure([(x[:41], v[:41], boxes[:41])]))
    assert_same(correlator.result(warn=False), measure([run]))


def test_rdf_matches_a_direct_count():
    x, _, _ = run = wandering(np.random.default_rng(7), 60, 40, np.eye(3) * 8)
    result = measure([run], tmax=1, rdf_rmax=4, rdf_dr=0.25)
    edges = np.linspace(0, 4, 17)
    trees = [cKDTree(frame % 8, boxsize=8) for frame in x]
    found = np.mean([np.diff(tree.count_neighbors(tree, edges)) for tree in trees], axis=0)
    ideal = 40 * 39 / 8**3 * np.diff(4 / 3 * np.pi * edges**3)
    np.testing.assert_allclose(result.rdf, found / ideal, rtol=1e-12)
    assert result.density == pytest.approx(40 / 8**3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_rdf_of_an_ideal_gas_is_one_within_its_errors(dimension):
    rng = np.random.default_rng(8)
    box = TILTED[:dimension, :dimension]
    x = rng.random((600, 30, dimension)) @ box
    result = measure([(x, rng.normal(size=x.shape), box[None].repeat(600, 0))], rdf_dr=0.1, tmax=2)
    score = ((result.rdf - 1) / result.rdf_err)[3:]
    assert abs(score.mean()) < 4 / np.sqrt(score.size)
    assert 0.5 < score.std() < 1.4


def dimers(rng, frames):
    """20 pairs far apart, whose velocities have the correlation 0.5 along and -0.2 across."""
    axes = rng.normal(size=(20, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    centres = 10.0 * np.array(list(np.ndindex(5, 2, 2)))
    arms = axes * np.repeat([0.3, 0.55, 0.8, 1.05], 5)[:, None]
    first, other = autoregressive(rng, (frames, 2, 20, 3), 0.7).transpose(1, 0, 2, 3)

    def along(v):
        return (v * axes).sum(axis=-1, keepdims=True) * axes

    second = 0.5 * along(first) + np.sqrt(0.75) * along(other)
    second += -0.2 * (first - along(first)) + np.sqrt(0.96) * (other - along(other))
    x = np.broadcast_to(np.r_[centres + arms, centres - arms], (frames, 40, 3))
    return (
        x,
        np.concatenate([first, second], axis=1),
        np.diag([50.0, 20, 20])[None].repeat(frames, 0),
    )


@pytest.mark.slow
@pytest.mark.parametrize("stride", [pytest.param(1, marks=pytest.mark.validation), 6])
def test_means_are_unbiased_and_error_bars_calibrated(stride):
    rng, repeats = np.random.default_rng(9), 60
    results = [
        measure([dimers(rng, 960)], tmax=10, stride=stride, rdf_rmax=0) for _ in range(repeats)
    ]
    sizes = {"vacf": 1, **dict(zip(PAIRS, (1, 0.5, 1, -0.2), strict=True))}
    ratios = []
    for name, size in sizes.items():
        misses = np.array([getattr(c, name) - size * 0.7**c.t for c in results])
        errors = np.sqrt(np.mean([getattr(c, f"{name}_err") ** 2 for c in results], axis=0))
        assert np.abs(misses.mean(axis=0) / errors).max() < 4.5 / np.sqrt(repeats)
        ratios.append(np.sqrt((misses**2 / errors**2).mean()))
    # An rms of n independent numbers scatters by 1 / sqrt(2 n). Each of the four bins has about
    # two independent lags, and blocks of 4 tmax hide up to 5% of an error.
    assert abs(ratios[0] - 1) < 0.05 + 3 / np.sqrt(2 * repeats * 2)
    assert abs(np.mean(ratios[1:]) - 1) < 0.05 + 3 / np.sqrt(2 * repeats * 2 * 4 * 2)


def test_empty_bins_are_finite_and_rare_ones_not_overconfident():
    x, v, boxes = dimers(np.random.default_rng(10), 400)
    x = x.copy()
    x[200, 20] = x[200, 0] + [2.7, 0, 0]
    result = measure([(x, v, boxes)], rmax=3.4)
    assert result.counts[4:].tolist() == [2, 0]
    assert (result.cross_par_err[4] > 10 * result.cross_par_err[0]).all()
    assert not result.cross_par[5].any()
    assert (result.cross_par_err[5] == result.vacf[0]).all()


def test_the_number_of_blocks_is_bounded():
    rng = np.random.default_rng(11)
    long = measure([wandering(rng, 1300, 4, TILTED, step=0.002)], tmax=2)
    runs = [wandering(rng, 6, 3, TILTED, step=0.002) for _ in range(110)]
    many = measure(runs)
    assert 50 <= len(long.blocks) <= 100
    assert 50 <= len(many.blocks) <= 100
    assert_same(many, direct_sum(runs, 5, many.r_edges))


def test_pooling_and_leaving_out_runs():
    rng = np.random.default_rng(12)
    runs = [wandering(rng, 160, 8, TILTED, step=0.002) for _ in range(3)]
    whole = measure(runs)
    pooled = pygld.pool_correlations(measure([run]) for run in runs)
    assert_same(pooled, whole)
    assert set(pooled.blocks.run) == {0, 1, 2}
    assert_same(whole.reweighted(whole.blocks.run != 1), measure([runs[0], runs[2]]))
    doubled = whole.reweighted(1 + (whole.blocks.run == 0))
    assert_same(doubled, direct_sum([runs[0], *runs], 5, whole.r_edges))
    with pytest.raises(pygld.InputError, match="differ in r"):
        pygld.pool_correlations([whole, measure(runs, dr=0.25)])
    with pytest.raises(pygld.InputError, match="no data"):
        whole.reweighted(np.zeros(len(whole.blocks)))


def test_a_single_particle_gives_its_vacf_alone():
    x, v, _ = wandering(np.random.default_rng(13), 50, 1, TILTED)
    correlator = pygld.Correlator(dt=1, tmax=1, mass=1)
    correlator.add_frames(x, v, TILTED)
    result = correlator.result(warn=False)
    assert result.r.size == result.rdf.size == 0
    assert result.vacf[1] == pytest.approx((v[1:] * v[:-1]).mean(), rel=1e-5)


def test_bad_frames_are_refused_and_leave_no_trace():
    x, v, _ = run = wandering(np.random.default_rng(14), 20, 14, TILTED)
    correlator = pygld.Correlator(dt=1, tmax=5, mass=2, **GRID)
    correlator.add_frames(x[:3], v[:3], TILTED)
    for frame, message in [
        ((x[3], v[3] * np.nan, TILTED), "frame 3 of run 1: .*NaN"),
        ((x[3, 1:], v[3, 1:], TILTED), "set of particles"),
        ((x[3], v[3, :, :2], TILTED), r"\[particle, xyz\]"),
        ((x[3], v[3], TILTED / 2), "rmax = 2.4 is beyond half the box"),
        ((x[3], v[3], [6, 0, 6]), "volume"),
        ((x[3], v[3], [6, 6, 6, 90, 90, 90]), "box must be"),
    ]:
        with pytest.raises(pygld.InputError, match=message):
            correlator.add_frame(*frame)
    for call in (correlator.result, correlator.new_run):
        with pytest.raises(pygld.InputError, match="shorter than tmax: it has 3 frames"):
            call()
    correlator.add_frames(x[3:], v[3:], TILTED)
    assert_same(correlator.result(warn=False), measure([run]))


@pytest.mark.parametrize(
    "setting",
    [{"dt": 0}, {"tmax": 0.5}, {"tmax": np.nan}, {"mass": -1}, {"stride": 1.5}, {"rmin": 3},
     {"dr": 0}, {"rmax": -1}, {"units": "LJ "}, {"temperature": 0}],
)  # fmt: skip
def test_bad_settings_are_named(setting):
    with pytest.raises(pygld.InputError, match=next(iter(setting))):
        pygld.Correlator(**{"dt": 1, "tmax": 5, "mass": 1, **GRID, **setting})
