"""The hydrodynamic theory against limits that are known in closed form."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import wofz

import pygld

A, M, RHO, ETA, C = 1.5, 20.0, 0.9, 2.0, 6.0
FLUID = {
    "radius": A,
    "mass": M,
    "solvent_density": RHO,
    "shear_viscosity": ETA,
    "bulk_viscosity": 0.7,
    "sound_speed": C,
}
STOKES, DISPLACED = 6 * np.pi * ETA * A, 4 / 3 * np.pi * A**3 * RHO


def theory(**changes):
    return pygld.hydrodynamic_theory(**{**FLUID, "rmax": 0, **changes})


def one_bin(start, width=0.1):
    return {"rmin": start, "rmax": start + width, "dr": width}


def steady_friction(distance, **changes):
    """The kernels' integrals over Stokes's friction. So long a first lag holds all of them."""
    kernel, _ = theory(dt=1e8, tmax=1e8, **one_bin(distance), **changes)
    tables = {
        name: getattr(kernel, name)[0] for name in ("kp_par", "dks_par", "kp_perp", "dks_perp")
    }
    return {name: k[0] * kernel.dt / 2 / STOKES for name, k in {"ks": kernel.ks, **tables}.items()}


@pytest.mark.slow
def test_far_apart_the_friction_is_stokes_and_the_mobility_rotne_prager():
    x = 1 / 8  # the radius over the distance
    k = steady_friction(A / x)
    assert k["ks"] == pytest.approx(1, abs=3e-4)
    par, perp = (
        np.linalg.inv((1 + k[f"dks_{d}"]) * np.eye(2) + k[f"kp_{d}"] * (1 - np.eye(2)))
        for d in ("par", "perp")
    )
    assert par[0, 1] == pytest.approx(3 / 2 * x - x**3, abs=2e-4)
    assert perp[0, 1] == pytest.approx(3 / 4 * x + x**3 / 2, abs=2e-4)
    # Batchelor, J. Fluid Mech. 74, 1 (1976): a neighbour slows a sphere down.
    assert 1 - par[0, 0] == pytest.approx(15 / 4 * x**4 - 11 / 2 * x**6, rel=0.05)


def test_close_together_the_drag_is_that_of_stimson_and_jeffery():
    b, n = np.arccosh(2.4 / 2), np.arange(1, 60)
    ratio = (4 * np.sinh((n + 0.5) * b) ** 2 - (2 * n + 1) ** 2 * np.sinh(b) ** 2) / (
        2 * np.sinh((2 * n + 1) * b) + (2 * n + 1) * np.sinh(2 * b)
    )
    exact = 4 / 3 * np.sinh(b) * np.sum(n * (n + 1) / ((2 * n - 1) * (2 * n + 3)) * (1 - ratio))
    k = steady_friction(2.4 * A)
    assert k["ks"] + k["dks_par"] + k["kp_par"] == pytest.approx(exact, abs=3e-4)
    assert k["dks_par"] > 0 > k["kp_par"]


def test_all_correlations_end_in_the_long_time_tail():
    _, c = theory(dt=2e4, tmax=1e5, temperature=1.3, **one_bin(4 * A))
    tail = 1.3 / (12 * RHO * (np.pi * ETA / RHO * c.t[1:]) ** 1.5)
    for curve in (c.vacf, c.auto_par[0], c.auto_perp[0], c.cross_par[0], c.cross_perp[0]):
        assert curve[1:] == pytest.approx(tail, rel=3e-3, abs=0)


def test_the_mean_square_displacement_nears_stokes_einstein_as_the_tail_dictates():
    _, c = theory(dt=10, tmax=1000)
    t = c.transport.t[-20:]
    tail = 1 / (12 * RHO * (np.pi * ETA / RHO) ** 1.5)
    assert t[-1] == pytest.approx(16_000, rel=0.06)
    assert c.transport.msd[-20:] == pytest.approx(6 * (t / STOKES - 4 * tail * t**0.5), rel=1e-4)
    assert c.transport.vacf[:32] == pytest.approx(c.vacf[:32])


@pytest.mark.parametrize(
    ("units", "temperature", "thermal"), [("lj", 1.3, 1.3), ("real", 300, 2.49434e-4)]
)
def test_the_spectrum_adds_up_to_equipartition(units, temperature, thermal):
    _, c = theory(dt=0.1, tmax=1, units=units, temperature=temperature, **one_bin(3 * A))
    for curve in (c.vacf, c.auto_par[0], c.auto_perp[0]):
        assert curve[0] == pytest.approx(thermal / M, rel=2e-5)
    assert abs(c.cross_par[0, 0]) + abs(c.cross_perp[0, 0]) < 2e-5 * c.vacf[0]


def test_without_sound_the_vacf_is_that_of_the_basset_force():
    """1 / (M* s + B sqrt(s) + friction) in partial fractions, with the added mass in M*."""
    kernel, c = theory(dt=0.05, tmax=20, sound_speed=1e6)
    inertia, basset = M + DISPLACED / 2, STOKES * A * np.sqrt(RHO / ETA)
    p, q = -np.roots([inertia, basset, STOKES]).astype(complex)
    root_t = np.sqrt(c.t[1:])
    exact = (p * wofz(1j * p * root_t) - q * wofz(1j * q * root_t)) / (inertia * (p - q))
    assert c.vacf[1:] == pytest.approx(exact.real, rel=1e-4)
    assert kernel.ks[40:] == pytest.approx(
        -basset / (2 * np.sqrt(np.pi) * c.t[40:] ** 1.5), rel=1e-3
    )


@pytest.mark.parametrize("speed", [20, 40])
def test_the_sound_peak_moves_as_distance_over_speed(speed):
    _, c = theory(
        sound_speed=speed, dt=0.1 / speed, tmax=45 / speed, rmin=15, rmax=35, dr=10, multipoles=1
    )
    near, far = c.t[c.cross_par.argmax(axis=1)]
    assert far - near == pytest.approx(10 / speed, rel=0.04)
    assert (20 - 2 * A) / speed < near < 20 / speed
    assert np.abs(c.cross_par[1, c.t < 15 / speed]).max() < 0.01 * c.cross_par[1].max()


def test_the_kernels_give_the_correlations_by_the_equation_of_motion():
    """M dC/dt = -K * C for the sum and the difference of two velocities, stepped in time."""
    bins = {"dt": 0.002, "tmax": 2, "multipoles": 3}
    kernel, c = theory(**bins, **one_bin(2.6 * A, 1e-6))
    for direction in ("par", "perp"):
        for sign in (1, -1):
            dks, kp = (getattr(kernel, f"{name}_{direction}")[0] for name in ("dks", "kp"))
            steps = (kernel.ks + dks + sign * kp) * kernel.dt**2 / (2 * M)
            steps[0] /= 2
            recursion = np.convolve(steps, [1, 1])[:-1]
            recursion[:2] += [1, -1]
            start = steps.copy()
            start[0] += 1
            stepped = lfilter(np.eye(1, c.t.size)[0], recursion, start)
            auto, cross = (getattr(c, f"{name}_{direction}")[0] for name in ("auto", "cross"))
            assert stepped[25:] == pytest.approx(M * (auto + sign * cross)[25:], abs=5e-4)


def test_g_of_r_has_the_core_and_the_contact_value_of_hard_spheres():
    fraction = 0.05
    _, c = theory(dt=0.1, tmax=1, density=fraction / (4 / 3 * np.pi * A**3))
    step = c.rdf_r[1] - c.rdf_r[0]
    assert np.sum(1 - np.minimum(c.rdf, 1)) * step == pytest.approx(2 * A, rel=0.01)
    # Percus and Yevick's compressibility, S(0)
    structure = 1 + 4 * np.pi * c.density * np.sum((c.rdf - 1) * c.rdf_r**2) * step
    assert structure == pytest.approx((1 - fraction) ** 4 / (1 + 2 * fraction) ** 2, abs=0.02)
    assert c.rdf.max() == pytest.approx(1 + 5 / 2 * fraction, abs=0.04)


def test_the_results_can_be_stored(tmp_path):
    kernel, c = theory(dt=0.1, tmax=1, rmax=None, multipoles=1, bulk_viscosity=0)
    assert kernel.r == pytest.approx(A * np.arange(2.2, 5.1, 0.2))
    pygld.write_kernel(kernel, tmp_path / "kernel.gld")
    pygld.write_correlations(c, tmp_path / "target.npz")
    assert pygld.read_kernel(tmp_path / "kernel.gld").kp_par == pytest.approx(kernel.kp_par)
    assert np.array_equal(pygld.read_correlations(tmp_path / "target.npz").cross_par, c.cross_par)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radius": 0}, "radius must be a positive"),
        ({"bulk_viscosity": -1}, "bulk_viscosity must be"),
        ({"sound_speed": np.inf}, "sound_speed must be"),
        ({"temperature": np.nan}, "temperature must be"),
        ({"tmax": 0.01}, "tmax must be 1 to"),
        (one_bin(2 * A), "where the spheres touch"),
        ({"rmax": 3.4}, "must hold 1 to"),
        ({"density": RHO}, "counts spheres per volume"),
        ({"multipoles": 13}, "12 or less"),
        ({"units": "SI"}, "unknown units"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(pygld.InputError, match=message):
        theory(**{"dt": 0.1, "tmax": 1, **changes})


def test_a_crowded_suspension_gets_a_warning():
    with pytest.warns(pygld.PygldWarning, match="fill 28% of the volume"):
        theory(dt=0.1, tmax=1, density=0.02)
