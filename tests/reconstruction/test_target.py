"""Text VACFs as programs write them, and what else a target may be."""

import logging
import warnings
from dataclasses import replace

import numpy as np
import pytest
from gld_runs import output_of
from scipy.constants import R
from scipy.signal import lfilter

import pygld
from pygld._model.free_particles import knows_density
from pygld._model.mixture import Mixture
from pygld._workflow.target import load_target, require_density

pytestmark = pytest.mark.filterwarnings("error::pygld.PygldWarning")

MASS, KELVIN, DT = 16.04, 110.0, 0.025  # methane, with rows 5 steps of 0.005 ps apart
T = DT * np.arange(121)
STEPS = 5 * np.arange(T.size)
C0 = R * KELVIN / 10 / MASS  # in A^2/ps^2


def shape(t):
    """Its integral is 2 * 4 / (4^2 + 9^2)."""
    return np.exp(-4 * t) * (np.cos(9 * t) + 4 / 9 * np.sin(9 * t))


C = C0 * shape(T)
INTEGRAL = DT * (np.cumsum(C) - C[0] / 2)
VELACC = '@    title "{} Autocorrelation Function"\n@    xaxis  label "Time (ps)"\n@TYPE xy'
XVG = '@ xaxis label "Time (ps)"\n@ yaxis label "C (nm\\S2\\N/ps\\S2\\N)"'
AVERAGED = "# Time-averaged data for fix 2\n# TimeStep "


@pytest.fixture
def load(tmp_path):
    def loaded(header, columns, name="vacf.txt", units="metal", dt=None, **options):
        np.savetxt(tmp_path / name, np.column_stack(columns), "%.9g", header=header, comments="")
        return load_target(tmp_path / name, MASS, units, dt, **options)

    return loaded


def assert_methane(target):
    per_ps = {"metal": 1, "real": 1000}[target.units]
    np.testing.assert_allclose(target.t, T * per_ps, rtol=1e-12)
    np.testing.assert_allclose(target.vacf * per_ps**2, C, atol=1e-5 * C0)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("", [T, C], {}),
        ("", [T, C, 0.004 * C], {}),
        ("", [T, C, INTEGRAL], {}),
        ("t, error, VACF", [T, 0.004 * C0 + 0 * T, C], {}),
        ("# time integral C", [T, INTEGRAL, C], {}),
        ("", [T, 0.9 * C, 1.1 * C, C], {}),
        ("", [T, 3 * C, 0.9 * C, 1.1 * C, C], {}),
        ("# t x y z mean", [T, 0.9 * C, 1.1 * C, C, C], {}),
        ("", [T, 3 * C], {"temperature": KELVIN}),
        ("", [T, C / C0], {"temperature": KELVIN}),
        ("", [T, 0.03 * C], {"temperature": KELVIN}),
        ("", [STEPS, C], {"timestep": 0.005}),
        ("# t (fs) C (A^2/fs^2)", [1000 * T, 1e-6 * C], {}),
        ("t/ps\tC [(m/s)^2]", [T, 1e4 * C], {"units": "real"}),
        ("t,C\nfs,Å²/fs²", [1000 * T, 1e-6 * C], {}),
        ("# timestep 5 fs", [1000 * T, 1e-6 * C], {"units": "real"}),
        ("time_ps,vacf", [T, C], {"units": "real", "temperature": KELVIN}),
        (VELACC.format("Velocity"), [T, 0.03 * C], {"units": None}),
        (VELACC.format("Velocity"), [T, 0.03 * C], {"units": "real"}),
        (VELACC.format("Momentum"), [T, 0.03 * MASS**2 * C], {}),
        (VELACC.format("Velocity"), [T, C / C0], {"units": "real", "temperature": KELVIN}),
        (XVG, [T, 0.03 * C], {"temperature": KELVIN}),
        ("", [T, 0.03 * C], {"name": "bare.xvg", "units": "real", "temperature": KELVIN}),
        (AVERAGED + "c_v[4]", [STEPS + 700, 3 * C], {"timestep": 0.005}),
        (AVERAGED + "c_v[1] c_v[2]", [STEPS, 0.8 * C, 1.2 * C], {"timestep": 0.005}),
        (AVERAGED + "c_m[4] c_v[4]", [STEPS, T**2, 3e-6 * C], {"timestep": 5, "units": "real"}),
        ("Step Temp c_v[4]", [STEPS, KELVIN + 0 * T, 3 * C], {"timestep": 0.005}),
        ("Step Time c_v[4]", [STEPS + 700, T + 3.5, 3 * C], {}),
    ],
)
def test_each_layout_gives_the_same_target(load, header, columns, options):
    assert_methane(load(header, columns, **options))


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        ("", [T, C / C0], {}, "normalised.*--temperature"),
        (VELACC.format("Velocity"), [T, C / C0], {"units": None}, "normalised.*--temperature"),
        (XVG, [T, 0.01 * C], {}, "summed over x, y and z.*--temperature"),
        ("# t (ps) C", [T, C], {"units": "real"}, "--temperature"),
        ("", [T, C], {"units": "real", "temperature": KELVIN}, "times seem to be in ps"),
        (AVERAGED + "v_c", [STEPS, C], {}, "line 3: the first column counts MD steps.*--timestep"),
        ("# Fix print output for fix 2", [STEPS, C], {}, "count MD steps.*--timestep"),
        ("# step, then the VACF, per component", [STEPS, C], {}, "--timestep"),
        ("Step Temp", [STEPS, KELVIN + C], {"timestep": 1}, r"none of the columns \(step temp\)"),
        ("", [STEPS, KELVIN + 0 * T, 3 * C], {"timestep": 1}, "column 2 does not decay"),
        ('@ xaxis label "\\f{12}w\\f{4} (cm\\S-1\\N)"', [T, C], {}, "not its spectrum"),
        ("", [T, C], {"temperature": -1}, "temperature must be a positive"),
    ],
)
def test_what_cannot_be_known_is_asked_for(load, header, columns, options, message):
    with pytest.raises(pygld.InputError, match=message):
        load(header, columns, **options)


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        ("", [T, 0.03 * C], {}, "temperature 3.3 K"),
        ("", [T, 1.5 * C], {"temperature": KELVIN}, "1.5 times kT/M"),
        ("", [STEPS, C], {}, "For MD steps give --timestep"),
        ("", [T, C / C0], {"units": "real", "temperature": KELVIN}, "column is read as fs"),
        ("", [T, C / C0], {"units": "lj"}, "if the VACF is normalised"),
        ("", [T, C, 0.4 * C], {}, "2 columns could be the VACF"),
        ("", [T, C], {"timestep": 0.005}, "holds times and not steps"),
        (AVERAGED + "v_c", [STEPS + 5, C], {"timestep": 0.005}, "first row, at 5, is taken as"),
        ("", [T[:6], C[:6]], {}, "has not decayed"),
        ("", [T, 0.98 * C + 0.02 * C0 / (1 + (T / 9) ** 2)], {}, "has not decayed"),
    ],
)
def test_what_is_doubtful_gives_a_warning(load, header, columns, options, message):
    with pytest.warns(pygld.PygldWarning, match=message):
        load(header, columns, **options)


def test_temperature_step_and_diffusion_are_logged(load, caplog):
    with caplog.at_level(logging.INFO, logger="pygld"):
        load("", [T, 3 * C], dt=0.05)
    assert (
        f"temperature 330.0 K, time step 0.05 ps, D = {3 * C0 * 8 / 97:.3g} A^2/ps" in caplog.text
    )


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_what_lammps_writes(tmp_path, dimension):
    """Each file must give the VACF that the dumped velocities have."""
    output_of(
        tmp_path,
        f"""
        log full.log
        dimension {dimension}
        lattice {"hex" if dimension == 2 else "fcc"} 0.8
        region box block 0 4 0 4 {"-0.1 0.1" if dimension == 2 else "0 4"}
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        pair_style lj/cut 2
        pair_coeff 1 1 1 1
        velocity all create 2 1
        fix move all nve
        run 40
        compute v all vacf
        fix columns all ave/time 4 1 4 c_v[*] file columns.txt
        fix vector all ave/time 4 1 4 c_v file vector.txt mode vector
        fix print all print 4 "$(step) $(c_v[1]) $(c_v[2]) $(c_v[3]) $(c_v[4])" &
            file print.txt screen no
        dump v all custom 4 v.dump vx vy vz
        dump_modify v sort id header no format float %.10g
        thermo_style custom step temp c_v[1] c_v[2] c_v[3] c_v[4] press
        thermo 4
        run 20
        run 20
        """,
    )
    v = np.loadtxt(tmp_path / "v.dump").reshape(11, -1, 3)
    for name in ("columns.txt", "vector.txt", "print.txt", "full.log"):
        with pytest.raises(pygld.InputError, match="--timestep"):
            pygld.read_vacf(tmp_path / name)
        t, vacf = pygld.read_vacf(tmp_path / name, timestep=0.005)
        np.testing.assert_allclose(t, 0.02 * np.arange(11), err_msg=name)
        np.testing.assert_allclose(vacf, (v * v[0]).mean(axis=(1, 2)) * 3 / dimension, atol=1e-5)


def measured(lags, frames, particles, seed):
    """The VACF of a finite run of damped oscillators, whose exact VACF is close to shape()."""
    pole = np.exp((-4 + 9j) * DT)
    white = np.random.default_rng(seed).normal(size=(3 * particles, frames + 100))
    v = lfilter([1], np.poly([pole, pole.conjugate()]).real, white)[:, 100:]
    c = np.fft.irfft(np.abs(np.fft.rfft(v, 2 * frames)) ** 2).sum(axis=0)[:lags]
    c /= frames - np.arange(lags)
    return DT * np.arange(lags), C0 * c / c[0]


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_tail_does_not_reach_the_diffusion_constant(seed):
    t, c = measured(1500, 1500, 60, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        target = load_target((t, c), MASS, "metal", None, auxiliary=True)
    assert 1 < target.t[-1] < 5
    # Bartlett: the integral up to t has the relative variance 4 t / (duration * components).
    error = np.sqrt(4 * target.t[-1] / (t[-1] * 180))
    assert np.trapezoid(target.vacf, target.t) == pytest.approx(C0 * 8 / 97, rel=3 * error)
    assert target.vacf_err[0] == pytest.approx(c[100:500].std(), rel=0.5)
    if abs(np.trapezoid(c, t) / np.trapezoid(target.vacf, target.t) - 1) > 0.05:
        assert "tail of the VACF is noise" in str(caught[0].message)


def test_noise_that_grows_beyond_c0_is_dropped():
    t, c = measured(800, 800, 1, seed=1)
    c[-1] = 1.3 * C0
    with pytest.warns(pygld.PygldWarning, match="noise.*dropped after"):
        assert load_target((t, c), MASS, "metal", None).t[-1] < 3


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize(
    "tail",
    [
        lambda t: 0.1 / (1 + t**2) ** 0.75,
        lambda t: 0.02 * np.exp(-t / 10),
        lambda t: 0.05 * np.cos(20 * t),
    ],
)
def test_a_true_tail_is_not_taken_for_noise(tail, noise):
    t = DT * np.arange(1200)
    c = shape(t) + tail(t)
    c += noise * np.random.default_rng(0).normal(size=t.size)
    assert (
        load_target((t, C0 * c), MASS, "metal", None, auxiliary=True, warn=print).t.size == t.size
    )


def test_a_table_fit_keeps_a_harmless_tail():
    c = C + 1e-4 * C0 * np.random.default_rng(0).normal(size=T.size)
    t, c = DT * np.arange(1200), np.r_[c, 1e-4 * C0 * np.random.default_rng(1).normal(size=1079)]
    assert np.array_equal(load_target((t, c), MASS, "metal", None).vacf, c)
    assert load_target((t, c), MASS, "metal", None, auxiliary=True).t.size < 300


def test_the_density_is_never_invented(load, tmp_path):
    pygld.write_correlations(load("", [T, C], dt=2 * DT), tmp_path / "target.npz")
    stored = load_target(tmp_path / "target.npz", None, None, None)
    with pytest.raises(pygld.InputError, match="--density"):
        require_density(stored)
    for target in (
        load("", [T, C], density=0.016),
        load_target(stored, MASS, None, None, density=0.016),
    ):
        assert knows_density(target)
        assert target.density == 0.016


def test_steps_and_lags_of_each_model(load):
    assert load("", [T, C], dt=DT / 5, auxiliary=True).dt == DT
    assert np.allclose(load("", [T, C], dt=3 * DT, auxiliary=True).vacf, C[::3])
    for dt, auxiliary in ((DT / 5, False), (DT / 2.5, True), (1.5 * DT, True)):
        with pytest.raises(pygld.InputError, match="of the target's spacing"):
            load("", [T, C], dt=dt, auxiliary=auxiliary)
    fine = np.linspace(0, 3, 3001)
    assert load("", [fine, C0 * shape(fine)], auxiliary=True).t.size == 3001
    with pytest.raises(pygld.InputError, match="3000 lags"):
        load("", [fine, C0 * shape(fine)])


def test_measured_targets_must_agree_with_the_options(load):
    one = load("", [T, C], density=0.016)
    two = Mixture(species=("A", "B"), pairs={(a, b): one for a in "AB" for b in "AB"})
    assert load_target(two, None, None, 2 * DT, auxiliary=True, temperature=112).dt == 2 * DT
    still = replace(two, pairs={**two.pairs, ("B", "B"): replace(one, vacf=C0 + 0 * C)})
    for target, options, message in [
        (two, {}, "one species.*--memory auxiliary"),
        (still, {"auxiliary": True}, r"\| of B reaches C"),
        (one, {"temperature": 300}, "temperature is 300, but the target's is 110"),
        (one, {"density": 0.02}, "density is 0.02"),
        (one, {"timestep": 0.005}, "timestep is for a text VACF"),
    ]:
        with pytest.raises(pygld.InputError, match=message):
            load_target(target, None, None, None, **options)
