import dataclasses

import numpy as np
import pytest
from correlation_reference import PAIRS, wandering

import pygld

REQUIRED = [
    *["format", "t", "r", "counts", "rdf_r", "rdf", "mass", "kT", "density", "units"],
    *(name + end for name in ("vacf", *PAIRS) for end in ("", "_err")),
]


@pytest.fixture(scope="module")
def result():
    correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=3, units="real", rmin=0, rmax=3, dr=0.05)
    correlator.add_frames(*wandering(np.random.default_rng(0), 100, 8, np.eye(3) * 7))
    return correlator.result(warn=False)


@pytest.fixture
def arrays(result, tmp_path):
    pygld.write_correlations(result, tmp_path / "full.npz")
    with np.load(tmp_path / "full.npz", allow_pickle=False) as archive:
        return dict(archive)


def test_round_trip_under_the_exact_name(result, tmp_path):
    pygld.write_correlations(result, tmp_path / "target")
    assert [path.name for path in tmp_path.iterdir()] == ["target"]
    again = pygld.read_correlations(tmp_path / "target")
    np.testing.assert_equal(dataclasses.asdict(again), dataclasses.asdict(result))
    assert again.kT == pytest.approx(3 * 48.88821291**2 * again.vacf[0])
    with pytest.raises(ValueError, match="read-only"):
        again.vacf[0] = 0


def test_the_required_keys_are_enough_and_empty_bins_may_hold_nan(result, arrays, tmp_path):
    empty = result.counts == 0
    assert empty.any()
    arrays["cross_par"][empty] = arrays["cross_par_err"][empty] = np.nan
    np.savez(tmp_path / "bare.npz", **{key: arrays[key] for key in REQUIRED})
    bare = pygld.read_correlations(tmp_path / "bare.npz")
    np.testing.assert_array_equal(bare.cross_par, result.cross_par)
    np.testing.assert_array_equal(bare.cross_par_err, result.cross_par_err)
    np.testing.assert_allclose(bare.r_edges, result.r_edges, atol=1e-12)
    with pytest.raises(pygld.InputError, match="no blocks"):
        bare.reweighted([1])


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("format", lambda _: 2, "unknown format 2"),
        ("format", lambda _: 3, "unknown format 3"),
        ("transport_msd", None, "lacks transport_msd"),
        ("transport_t", np.flip, "transport.t must rise"),
        ("transport_sums_msd", lambda a: a[1:], "transport.sums.run must have the shape"),
        ("currents_counts", lambda a: a + 1, "currents.vectors must have the shape"),
        ("currents_transverse_err", np.negative, "currents.transverse_err must not be negative"),
        ("vacf", None, "lacks vacf"),
        ("block_rdf", None, "lacks block_rdf"),
        ("vacf", lambda a: 3 * a, "per Cartesian component"),
        ("vacf", lambda a: a.astype(object), "vacf is not a plain array"),
        ("auto_par", np.transpose, "auto_par must have the shape"),
        ("auto_par", lambda a: a * np.nan, "auto_par holds NaN"),
        ("vacf_err", np.negative, "vacf_err must not be negative"),
        ("t", np.square, "equal steps"),
        ("r", np.flip, "r must be rising"),
        ("mass", lambda _: [1, 2], "mass must be one"),
        ("mass", lambda _: "heavy", "mass must hold real numbers"),
        ("units", lambda _: "furlongs", "unknown units"),
        ("block_vacf", lambda a: a[1:], "blocks.vacf"),
    ],
)
def test_a_bad_key_is_named(arrays, tmp_path, key, change, message):
    old = arrays.pop(key)
    np.savez(tmp_path / "bad.npz", **arrays, **({key: change(old)} if change else {}))
    with pytest.raises(pygld.InputError, match=f"bad.npz.*{message}"):
        pygld.read_correlations(tmp_path / "bad.npz")


def test_missing_foreign_and_damaged_files(result, tmp_path):
    path = tmp_path / "target.npz"
    with pytest.raises(pygld.InputError, match="No such file"):
        pygld.read_correlations(path)
    pygld.write_correlations(result, path)
    whole = path.read_bytes()
    for content, message in [
        (b"0 1\n1 0.5\n", "no .npz archive"),
        (whole[:-200], "damaged or cut off"),
        (whole[:1000] + bytes(200) + whole[1200:], "damaged or cut off"),
    ]:
        path.write_bytes(content)
        with pytest.raises(pygld.InputError, match=message):
            pygld.read_correlations(path)
