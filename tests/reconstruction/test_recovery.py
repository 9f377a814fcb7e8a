"""Known kernels come back from their own correlations, in any units and dimension."""

import subprocess
from dataclasses import replace

import known_model as known
import numpy as np
import pytest
from band_noise import chance_range
from command import main

import pygld

pytestmark = [pytest.mark.slow, *known.SHARES_TARGET]
TABLES = ("kp_par", "dks_par", "kp_perp", "dks_perp")


def run_input(folder, *launcher):
    """The mean temperature of the second run of in.gld."""
    command = [*launcher, "lmp", "-in", "in.gld", "-log", "none"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    assert "WARNING" not in done.stdout
    rows = done.stdout.split("Indefinite")[-1].split("Loop time")[0].split()
    table = np.array(rows, dtype=float).reshape(-1, 6)
    assert not table[:, 5].any()
    return table[:, 2].mean()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known") / "a model"
    return pygld.reconstruct(
        known.precise_target(), folder, particles=300, steps=6000, report=False
    )


def test_known_kernel_is_recovered_from_its_own_simulation(model):
    exact, ratios = known.kernel(), []
    assert model.converged
    assert len(model.iterations) <= 4
    assert np.abs(model.kernel.ks - exact.ks).max() < 0.02 * exact.ks[0]
    for name in TABLES:
        # The first node lies at the edge of the core, where few pairs come.
        found, error, true = (
            getattr(k, name)[1:] for k in (model.kernel, model.kernel_error, exact)
        )
        miss = np.linalg.norm(found - true)
        assert miss < 0.3 * np.linalg.norm(true), name
        ratios.append(miss / np.linalg.norm(error))
        assert ratios[-1] < chance_range(name)[1], name
    # One table has too few degrees of freedom to show that its band is too wide.
    low, high = chance_range(*TABLES)
    assert low < np.sqrt(np.mean(np.square(ratios))) < high
    known.assert_within_bands(model)
    assert model.final.temperature_ratio == pytest.approx(1, abs=0.01)


def test_known_potential_is_recovered(model):
    """Single bins of g(r) misjudge their error by up to a factor of 2, so the largest counts."""
    r = np.linspace(2.1, 4.5, 25)
    fitted, true = (np.interp(r, u.r, u.energy) for u in (model.potential, known.potential()))
    assert np.abs(np.exp(-fitted) - np.exp(-true)).max() < 3 * model.target.rdf_err.max()


@pytest.mark.parametrize("launcher", [(), ("mpiexec", "-n", "2")])
def test_input_script_runs_as_it_is(model, launcher):
    # 11 independent samples of 900 velocities: the standard error is 1.4%.
    assert run_input(model.folder, *launcher) == pytest.approx(1, abs=0.05)


def test_delivered_kernel_is_positive_at_the_density_of_the_target(model):
    kernel = pygld.read_kernel(model.folder / "kernel.gld")
    x = np.loadtxt(model.folder / "system.data", skiprows=15, max_rows=300)[:, 2:]
    box = (300 / known.DENSITY) ** (1 / 3)
    assert known.dense_lowest(kernel, x, box, np.linspace(0, np.pi, 7)).min() > 0.15


@pytest.mark.parametrize(
    ("units", "length", "time", "mass"), [("real", 2.0, 100.0, 1.0), ("si", 1e-7, 1e-8, 1e-20)]
)
def test_units_change_nothing_but_the_scale(tmp_path, units, length, time, mass):
    lj = replace(known.target(), blocks=None)
    scaled = known.in_units(lj, units, length, time, mass)
    short = {"potential": known.potential(), "particles": 40, "steps": 84}
    expected = pygld.Reconstruction(lj, tmp_path / "lj", **short).step().kernel
    other = pygld.reconstruct(scaled, tmp_path / units, **known.QUICK)
    assert other.converged
    for name in ("ks", *TABLES):
        found = getattr(other.iterations[0].kernel, name) * time**2 / mass
        np.testing.assert_allclose(found, getattr(expected, name), atol=5)
    boltz = {"real": 0.0019872067, "si": 1.3806504e-23}[units]
    assert run_input(other.folder) == pytest.approx(scaled.kT / boltz, rel=0.08)


def test_two_dimensions(tmp_path):
    model = pygld.reconstruct(
        known.target(3000, 200, 2), tmp_path, particles=200, steps=3000, report=False
    )
    exact = known.kernel().kp_par[1:]
    assert model.converged
    assert np.linalg.norm(model.kernel.kp_par[1:] - exact) < 0.3 * np.linalg.norm(exact)
    assert run_input(tmp_path) == pytest.approx(1, abs=0.07)


def test_file_with_only_the_required_keys_and_empty_bins(tmp_path):
    full = known.precise_target()
    names = [name + end for name in known.PAIR_NAMES for end in ("", "_err")]
    # Two more bins inside the core, one lost in the middle, and a g(r) that starts at 1.
    arrays = {name: np.vstack([np.full((2, 21), np.nan), getattr(full, name)]) for name in names}
    counts = np.r_[0, 0, full.counts] * [1, 1, 1, 1, 0, 1, 1]
    plain = {name: getattr(full, name) for name in ("t", "vacf", "vacf_err", "mass", "kT", "units")}
    np.savez(
        tmp_path / "target.npz",
        format=1,
        r=np.r_[1.25, 1.75, full.r],
        counts=counts,
        rdf_r=full.rdf_r[10:],
        rdf=full.rdf[10:],
        density=full.density,
        **plain,
        **arrays,
    )
    model = pygld.reconstruct(
        tmp_path / "target.npz", tmp_path / "out", particles=200, steps=3000, report=False
    )
    exact = known.kernel().kp_par[1:]
    assert model.converged
    assert np.linalg.norm(model.kernel.kp_par[3:] - exact) < 0.3 * np.linalg.norm(exact)
    assert model.kernel_error.kp_par[3:, :10].min() > 0


@pytest.mark.parametrize("every", [1, 3])
def test_two_column_vacf_gives_a_self_kernel(tmp_path, every):
    t = 0.02 * np.arange(91)
    ks = 3000 * np.exp(-t / 0.15) * np.cos(5 * t)
    vacf = known.free_vacf(ks, 0.02, 80, t.size) * 1.5 / 80
    np.savetxt(tmp_path / "vacf.txt", np.c_[t, vacf], header="t C")
    flags = ["--mass", "80", "--dt", f"{0.02 * every}", "--steps", "3000"]
    assert (
        main(["reconstruct", str(tmp_path / "vacf.txt"), "-o", str(tmp_path / "out"), *flags]) == 0
    )
    kernel = pygld.read_kernel(tmp_path / "out" / "kernel.gld")
    assert kernel.r is None
    if every == 1:
        np.testing.assert_allclose(kernel.ks, ks[:-1], atol=1e-3)
    run = pygld.read_correlations(tmp_path / "out" / "fresh.npz")
    assert np.abs(run.vacf - vacf[::every]).max() < 4 * run.vacf_err.max()
    launcher = ("mpiexec", "-n", "2") if every == 3 else ()
    assert run_input(tmp_path / "out", *launcher) == pytest.approx(1.5, rel=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0.075}, "multiple of the target's spacing, 0.05"),
        ({"dt": 0.5}, "2 lags"),
        ({"mass": 3.0}, "the target's is 100"),
        ({"units": "real"}, "the target is in lj"),
        ({"method": "fast"}, "one of newton, imrv, volterra"),
        ({"alpha": 2.0}, "belongs to the method imrv"),
        ({"particles": 10}, "need a box with 14 or more"),
        ({"steps": 10}, "steps must be a whole number of 84 or more"),
        ({"seed": -1}, "seed must be"),
        ({"ranks_per_replica": 2}, "must divide the 1 MPI ranks"),
        ({"start": replace(known.kernel(), dt=0.1)}, "start has dt = 0.1"),
        ({"self_kernel": pygld.Kernel(units="lj", dt=0.05, ks=[1, 1])}, "negative"),
        ({"potential": "missing.table"}, "missing.table"),
    ],
)
def test_bad_options_are_named_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(pygld.InputError, match=message):
        pygld.reconstruct(known.target(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_bad_vacfs_are_named(tmp_path):
    t = np.arange(10.0)
    for vacf, mass, message in [
        (np.exp(-t), None, "--mass"),
        (1 + t, 1, "reaches C.0. at t = 1"),
        ((-0.5) ** t, 1, "not resolved"),
    ]:
        with pytest.raises(pygld.InputError, match=message):
            pygld.reconstruct((t, vacf), tmp_path, mass=mass)
