"""`correlate` on files: its choices from the data, its limits, and sharing runs among ranks."""

import resource
import subprocess
import sys
import warnings

import numpy as np
import pytest
from command import main
from correlation_reference import assert_same, autoregressive, wandering

import pygld
from pygld._observables import native

BOX = 8 * np.eye(3)
BINS = {"rmin": 0.5, "rmax": 2.5, "dr": 0.5}
FLAGS = [f"--{name}={value}" for name, value in BINS.items()]
pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")


def write_dump(path, x, v, types=1, masses=1):
    """Frames one step apart in BOX; without positions if `x` is None."""
    count = v.shape[1]
    fixed = [np.arange(count) + 1, *(np.broadcast_to(k, count) for k in (types, masses))]
    columns = "vx vy vz" if x is None else "vx vy vz xu yu zu"
    values = v if x is None else np.concatenate([v, x], axis=2)
    rows = ("%d %d %g" + " %.9g" * values.shape[2] + "\n") * count
    with path.open("w") as stream:
        for step, frame in enumerate(values):
            stream.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{count}\n")
            stream.write("ITEM: BOX BOUNDS pp pp pp\n" + "0 8\n" * 3)
            stream.write(f"ITEM: ATOMS id type mass {columns}\n")
            stream.write(rows % tuple(np.column_stack([*fixed, frame]).ravel()))
    return path


def gas(path, v, **columns):
    x = 8 * np.random.default_rng(0).random(v.shape[1:]) + 0.01 * np.cumsum(v, axis=0)
    return write_dump(path, x, v, **columns)


def correlate(path, **settings):
    return pygld.correlate(path, timestep=0.01, progress=False, **settings)


def oscillating(rng, shape, period, decay):
    """Velocities with the VACF decay^lag cos(2 pi lag / period)."""
    phase = 2 * np.pi / period * np.arange(shape[0])[:, None, None]
    first, second = (autoregressive(rng, shape, decay) for _ in range(2))
    return first * np.cos(phase) + second * np.sin(phase)


def test_tmax_holds_the_decay_of_the_vacf(tmp_path):
    v = autoregressive(np.random.default_rng(1), (1500, 20, 3), np.exp(-1 / 12))
    result = correlate(gas(tmp_path / "run", v))
    assert result.dt == 0.01
    assert 5 * 12 <= result.t.size - 1 <= 9 * 12
    assert 4 <= result.r.size <= 16


def test_tmax_holds_a_vacf_that_rings_on(tmp_path):
    v = oscillating(np.random.default_rng(2), (1500, 20, 3), 16, np.exp(-1 / 20))
    result = correlate(gas(tmp_path / "run", v), rmax=0)
    assert result.dt == 0.01
    assert np.exp(-result.t[-1] / 0.2) < 0.02


@pytest.mark.slow
def test_dense_frames_are_thinned(tmp_path):
    v = autoregressive(np.random.default_rng(3), (12_000, 8, 3), np.exp(-1 / 150))
    result = correlate(gas(tmp_path / "run", v), **BINS)
    every = round(result.dt / 0.01)
    assert every > 3
    assert 50 <= result.t.size - 1 <= 150
    assert result.vacf[1] > 0.93 * result.vacf[0]
    assert result.t[-1] > 4 * 1.5
    kept = v[::every]
    assert result.transport.vacf[1] == pytest.approx((kept[1:] * kept[:-1]).mean(), rel=1e-5)


@pytest.mark.parametrize("decay", [0, 0.9, 1], ids=["white", "short", "ballistic"])
def test_a_short_run_gets_a_tmax_that_fits(tmp_path, decay):
    v = autoregressive(np.random.default_rng(4), (40, 10, 3), decay)
    result = correlate(gas(tmp_path / "run", v), **BINS)
    assert result.t[-1] == pytest.approx(0.04)
    with pytest.raises(pygld.InputError, match="too few frames to choose tmax"):
        correlate(gas(tmp_path / "run", v[:2]))


def test_the_bins_of_a_mixture_start_at_the_closest_contact(tmp_path):
    """Dimers of the lengths 0.5 and 1.2, far from one another."""
    rng = np.random.default_rng(5)
    centres = np.array(list(np.ndindex(2, 2, 2))) * 4.0
    arms = np.repeat([0.25, 0.6], 4)[:, None] * [1, 0, 0]
    x = np.broadcast_to(np.r_[centres + arms, centres - arms], (32, 16, 3))
    types = np.tile(np.repeat([1, 2], 4), 2)
    path = write_dump(tmp_path / "run", x, rng.normal(size=x.shape), types, types)
    mixture = correlate(path)
    assert mixture.type_numbers == (1, 2)
    assert mixture.r_edges[0] == 0.5
    assert mixture.r_edges[-1] > 2.5 * 1.2


def test_without_positions_the_msd_comes_from_the_velocities(tmp_path):
    v = autoregressive(np.random.default_rng(6), (100, 5, 3), 0.9)
    result = correlate(write_dump(tmp_path / "run", None, v), tmax=0.1, rmax=0)
    x = 0.01 * np.cumsum((v[1:] + v[:-1]) / 2, axis=0)
    x = np.r_[0 * x[:1], x]
    assert result.transport.msd[7] == pytest.approx(3 * ((x[7:] - x[:-7]) ** 2).mean(), rel=1e-5)
    assert result.currents is None
    assert not result.rdf.size


@pytest.mark.parametrize(
    ("decays", "species", "warned"),
    [((0.9, 0.5), None, True), ((0.9, 0.9), None, False), ((0.9, 0.5), "one", False)],
)
def test_unlike_types_of_one_mass_are_not_pooled_in_silence(tmp_path, decays, species, warned):
    rng = np.random.default_rng(7)
    v = np.concatenate([autoregressive(rng, (300, 10, 3), decay) for decay in decays], axis=1)
    path = gas(tmp_path / "run", v, types=np.repeat([1, 2], 10))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = correlate(path, tmax=0.05, rmax=0, species=species)
    assert isinstance(result, pygld.Correlations)
    about_types = [str(w.message) for w in caught if "--species" in str(w.message)]
    assert len(about_types) == warned
    assert all("types 1 and 2" in text and "--select" in text for text in about_types)
    apart = correlate(path, tmax=0.05, rmax=0, species="type")["2"]
    assert apart.vacf[1] == pytest.approx(decays[1], abs=4 * apart.vacf_err[1])


def test_sizes_beyond_the_limits_are_refused_by_their_flags(tmp_path, capsys, monkeypatch):
    x, v, _ = wandering(np.random.default_rng(8), 302, 33, BOX)
    path = write_dump(tmp_path / "run", x, v, types=np.arange(33) + 1)

    def refusal(*flags):
        assert (
            main(["correlate", str(path), "-o", str(tmp_path / "c"), "--timestep=1", *flags]) == 2
        )
        return capsys.readouterr().err

    many_bins = refusal("--tmax=300", "--rmin=0", "--rmax=4", "--dr=0.0004")
    assert "10000 bins x 301 lags" in many_bins
    assert "--dr" in many_bins and "--tmax" in many_bins
    assert "33 species, and the limit is 32" in refusal("--species=type")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (100_000, 100_000))  # bytes
    assert "lower --tmax, raise --stride" in refusal("--tmax=300", *FLAGS)
    assert not (tmp_path / "c").exists()


@pytest.mark.slow
def test_transport_and_currents_do_not_depend_on_the_ranks(tmp_path):
    """Four ranks cut one run twice and another once, so one piece has neighbours on both sides."""
    rng, types = np.random.default_rng(9), np.array([2, 1, 1] * 4)
    paths = [
        write_dump(tmp_path / f"run{frames}", *wandering(rng, frames, 12, BOX)[:2], types, types)
        for frames in (701, 450)
    ]
    command = ["mpiexec", "-n", "4", sys.executable, "-m", "pygld", "correlate", *paths, *FLAGS]
    flags = ["--timestep=0.01", "--tmax=0.1", "--stride=3", "-o", tmp_path / "c"]
    subprocess.run([*command, *flags], check=True, timeout=300)
    shared = pygld.read_correlations(tmp_path / "c")
    alone = correlate(paths, tmax=0.1, stride=3, **BINS)
    for key, pair in alone.pairs.items():
        assert_same(shared.pairs[key], pair)
    for name in alone:
        for field in ("t", "vacf", "vacf_err", "msd", "msd_err"):
            ours, theirs = (getattr(m[name].transport, field) for m in (shared, alone))
            np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)
    for field, values in vars(alone.currents).items():
        np.testing.assert_allclose(getattr(shared.currents, field), values, atol=1e-5)


def measured_by(build, monkeypatch):
    """With 150 particles and 90 frames, the last tile and the last vector of tiles are not full."""
    library = native.load(build)
    monkeypatch.setattr(native, "library", lambda: library)
    correlator = pygld.Correlator(dt=1, tmax=37, mass=1, **BINS)
    correlator.add_frames(*wandering(np.random.default_rng(10), 90, 150, BOX))
    return correlator.result(warn=False)


@pytest.mark.skipif("avx512" not in native.builds(), reason="needs AVX-512")
def test_avx2_and_avx512_give_the_same_bits(monkeypatch, tmp_path):
    """So a fit can resume on another node from a target that was measured again."""
    for build in "avx2", "avx512":
        pygld.write_correlations(measured_by(build, monkeypatch), tmp_path / build)
    with np.load(tmp_path / "avx2") as narrow, np.load(tmp_path / "avx512") as wide:
        assert "currents_transverse" in narrow
        for key in narrow:
            np.testing.assert_array_equal(narrow[key], wide[key], err_msg=key)


def test_the_portable_build_agrees_with_the_fastest(monkeypatch):
    portable, fastest = (measured_by(b, monkeypatch) for b in ("portable", native.builds()[-1]))
    assert_same(portable, fastest)
    np.testing.assert_allclose(portable.transport.msd, fastest.transport.msd, rtol=1e-5)
    np.testing.assert_allclose(portable.currents.transverse, fastest.currents.transverse, atol=1e-5)
