"""Text VACFs as programs write them, and what else a target may be."""

import logging
import re
from dataclasses import replace
from tempfile import mkdtemp

import numpy as np
import pytest
import run_inputs as inputs
from gld_runs import output_of
from scipy.constants import R

import pygld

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
def fit(tmp_path):
    """Gives the model of the cheapest fit. Its tolerance is so wide that only its target warns."""

    def fitted(source, memory="table", **options):
        if not isinstance(source, pygld.Correlations | pygld.Mixture):
            options = {"mass": MASS, "units": "metal"} | options
        if memory == "table":
            options |= {"method": "volterra", "modes": None, "steps": 4 * T.size}
        options = {"memory": memory, "particles": 2, "tolerance": 10} | options
        return inputs.unfitted(source, mkdtemp(dir=tmp_path), **options)

    return fitted


@pytest.fixture
def load(tmp_path, fit):
    """The same for a text file."""

    def loaded(header, columns, name="vacf.txt", **options):
        np.savetxt(tmp_path / name, np.column_stack(columns), "%.9g", header=header, comments="")
        return fit(tmp_path / name, **options)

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
    model = load(header, columns, **options)
    assert_methane(model.target)
    assert not model.warnings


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
        ("", [T[:6], C[:6]], {}, "VACF has not decayed"),
        ("", [T, 0.98 * C + 0.02 * C0 / (1 + (T / 9) ** 2)], {}, "VACF has not decayed"),
    ],
)
def test_what_is_doubtful_gives_a_warning(load, header, columns, options, message):
    assert any(re.search(message, text) for text in load(header, columns, **options).warnings)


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


def test_the_density_is_never_invented(load, fit):
    stored = pygld.read_correlations(load("", [T, C], dt=2 * DT).folder / "target.npz")
    core = replace(inputs.core(0.5), units="metal")
    with pytest.raises(pygld.InputError, match="--density"):
        fit(stored, potential=core)
    for model in (load("", [T, C], density=0.016), fit(stored, density=0.016)):
        assert model.target.density == 0.016
        assert fit(model.target, potential=core).target.density == 0.016


def test_steps_and_lags_of_each_model(load):
    assert load("", [T, C], dt=DT / 5, memory="auxiliary").target.dt == DT
    assert np.allclose(load("", [T, C], dt=3 * DT, memory="auxiliary").target.vacf, C[::3])
    for dt, memory in ((DT / 5, "table"), (DT / 2.5, "auxiliary"), (1.5 * DT, "auxiliary")):
        with pytest.raises(pygld.InputError, match="of the target's spacing"):
            load("", [T, C], dt=dt, memory=memory)
    fine = np.linspace(0, 3, 3001)
    whole = load("", [fine, C0 * shape(fine)], dt=0.001, memory="auxiliary").target
    assert (whole.dt, whole.transport.t[-1]) == pytest.approx((0.001, 3))
    with pytest.raises(pygld.InputError, match="3000 lags"):
        load("", [fine, C0 * shape(fine)])


def test_a_longer_step_thins_the_lags_and_the_currents_of_a_mixture(fit):
    mixture = inputs.with_currents(inputs.like(11 * np.eye(3), (6, 6), (100, 100)), decay=5)
    options = {"potential": inputs.cores(), "particles": 12, "dt": 2 * mixture.dt}
    coarse = fit(mixture, "auxiliary", **options).target
    np.testing.assert_array_equal(coarse.t, mixture.t[::2])
    np.testing.assert_array_equal(coarse.currents.transverse, mixture.currents.transverse[..., ::2])


def test_measured_targets_must_agree_with_the_options(load, fit):
    one = load("", [T, C], density=0.016).target
    two = pygld.Mixture(species=("A", "B"), pairs={(a, b): one for a in "AB" for b in "AB"})
    assert fit(two, "auxiliary", dt=2 * DT, temperature=112).target.dt == 2 * DT
    still = replace(two, pairs={**two.pairs, ("B", "B"): replace(one, vacf=C0 + 0 * C)})
    for target, options, message in [
        (two, {}, "one species.*--memory auxiliary"),
        (still, {"memory": "auxiliary"}, r"\| of B reaches C"),
        (one, {"temperature": 300}, "temperature is 300, but the target's is 110"),
        (one, {"density": 0.02}, "density is 0.02"),
        (one, {"timestep": 0.005}, "timestep is for a text VACF"),
    ]:
        with pytest.raises(pygld.InputError, match=message):
            fit(target, **options)
