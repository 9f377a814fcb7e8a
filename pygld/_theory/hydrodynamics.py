"""Memory kernels and velocity correlations of colloids, from the hydrodynamics of their solvent."""

import math
import warnings

import numpy as np

from .._correlation.views import Correlations
from .._errors import InputError, PygldWarning
from .._model.numbers import MAX_LAGS, Array, ball_volume, require_count, require_positive
from .._model.units import unit_system
from .._observables.pairs import PAIR_CORRELATIONS
from .._observables.transport import Transport
from .._table.kernel import Kernel
from .transform import Spectrum
from .two_spheres import MAX_DEGREE, Sphere, lone_friction, pair_friction

_DILUTE, _FREEZING = 0.1, 0.49  # volume fractions above which there is a warning, and an error
_MAX_BINS = 500
_TRANSPORT_RANGE = 16  # the last lag of the mean square displacement, over tmax
_CORE_EXPONENT = 36  # of the power law that stands for the hard core in g(r)


def hydrodynamic_theory(
    *,
    radius: float,
    mass: float,
    solvent_density: float,
    shear_viscosity: float,
    bulk_viscosity: float,
    sound_speed: float,
    dt: float,
    tmax: float,
    rmin: float | None = None,
    rmax: float | None = None,
    dr: float | None = None,
    temperature: float = 1.0,
    density: float | None = None,
    units: str = "lj",
    multipoles: int = 6,
) -> tuple[Kernel, Correlations]:
    r"""The memory kernels and velocity correlations of spheres in a compressible fluid.

    This solves the linearised Navier-Stokes equations around one and around two rigid spheres, to
    which the fluid sticks. Both results are those of the dilute limit.

    Parameters
    ----------
    radius, mass : float
        The hydrodynamic radius and the mass of a sphere.
    solvent_density : float
        The solvent's mass per volume.
    shear_viscosity, bulk_viscosity : float
        In mass / (length time). The bulk viscosity may be 0.
    sound_speed : float
        The adiabatic speed of sound, in length / time.
    dt, tmax : float
        The spacing of the lags, and the last one.
    rmin, rmax, dr : float, optional
        Bins of the distance between centres, by default from 2.2 to 5 radii by 0.2. The kernel's
        nodes are their edges, and the correlations are those at their centres. With `rmax` = 0
        there is only the lone sphere.
    temperature : float
        In the temperature unit of `units`.
    density : float, optional
        Spheres per volume, by default for a volume fraction of 1%. It sets g(r) and the density
        of a model that is fitted to the result.
    units : str
        The LAMMPS unit style whose mass, length and time all numbers are in.
    multipoles : int
        The highest degree of the waves around each sphere, from 1 to 12.

    Returns
    -------
    kernel : Kernel
        Ks [t], and Kp and dKs [r, t], in mass / time^2. A continuum's Ks is singular at t = 0, so
        each lag holds the kernel's mean under a triangle of half-width `dt`. That keeps the
        friction, which is the kernel's integral.
    correlations : Correlations
        The VACF [t] of a lone sphere, the auto- and cross-correlations [r, t] of two, and the g(r)
        of nearly hard spheres. Its ``transport`` has the VACF and the mean square displacement
        up to about 16 `tmax`. The error bars are zero. It is a target for `reconstruct`.

    Notes
    -----
    At the Laplace frequency :math:`s`, a solvent of density :math:`\rho`, viscosities :math:`\eta`
    (shear) and :math:`\zeta` (bulk) and speed of sound :math:`c` flows as

    .. math::

        \rho s \mathbf v = \eta \nabla^2 \mathbf v
            + \left(\frac\eta3 + \zeta + \frac{\rho c^2}{s}\right) \nabla (\nabla \cdot \mathbf v).

    The friction of a lone sphere of radius :math:`a` is

    .. math::

        K^\mathrm{s}(s) = \frac{4\pi}{3} \eta a \,
            \frac{(1 + x)(9 + 9y + y^2) + 2 (1 + y) x^2}{2 (1 + x) + x^2 + (1 + y) x^2 / y^2},

    with :math:`x = a s / \sqrt{c^2 + s (4\eta/3 + \zeta) / \rho}` for sound and
    :math:`y = a \sqrt{\rho s / \eta}` for shear. A multipole expansion gives what a second sphere
    adds, :math:`\Delta K^\mathrm{s}` and :math:`K^\mathrm{p}`. Along and across the line of
    centres, the auto- and cross-correlations of two spheres of mass :math:`M` are

    .. math::

        C^\mathrm{a}(s) \pm C^\mathrm{c}(s)
            = \frac{kT}{M s + K^\mathrm{s} + \Delta K^\mathrm{s} \pm K^\mathrm{p}},

    and the VACF of a lone sphere is :math:`kT / (M s + K^\mathrm{s})`. Each function of time is

    .. math:: f(t) = \frac2\pi \int_0^\infty \mathrm{Re} f(i\omega) \cos(\omega t) \, d\omega.

    References
    ----------
    G. Jung and F. Schmid, Phys. Fluids 29, 126101 (2017).

    Examples
    --------
    >>> import pygld
    >>> kernel, theory = pygld.hydrodynamic_theory(
    ...     radius=3, mass=80, solvent_density=0.8, shear_viscosity=2, bulk_viscosity=1,
    ...     sound_speed=5.5, dt=0.1, tmax=4, rmin=11.5, rmax=12.5, dr=1,
    ... )
    >>> print(f"{theory.vacf[0] * theory.mass:.3f}")  # kT
    1.000
    >>> print(f"{theory.t[theory.cross_par[0].argmax()]:.1f}")  # when the sound arrives
    1.5
    """
    sphere = Sphere(radius, mass, solvent_density, shear_viscosity, bulk_viscosity, sound_speed)
    for name, value in {**vars(sphere), "temperature": temperature}.items():
        if (name, value) != ("bulk_viscosity", 0):
            require_positive(name, value)
    require_count("multipoles", multipoles, 1)
    if multipoles > MAX_DEGREE:
        raise InputError(f"multipoles must be {MAX_DEGREE} or less, not {multipoles}")
    t, edges = _lags(dt, tmax), _bin_edges(radius, rmin, rmax, dr)
    density = _number_density(radius, density)
    system = unit_system(units)
    kT = system.boltz * temperature
    kT_mechanical = kT / system.mvv2e  # kT in mass length^2 / time^2

    def lone_kernel(w: Array) -> Array:
        return lone_friction(sphere, 1j * w).real

    def lone_correlation(w: Array) -> Array:
        return (kT_mechanical / (1j * w * mass + lone_friction(sphere, 1j * w))).real

    def pair_kernels(w: Array) -> Array:
        """The spectra of the pair kernels, as [w, r, direction, (dKs, Kp)]."""
        return np.stack([pair_friction(sphere, 1j * w, r, multipoles).real for r in edges], axis=1)

    def pair_correlations(w: Array) -> Array:
        """The spectra [w, r, direction, (autocorrelation less the VACF, cross-correlation)]."""
        added = np.stack([pair_friction(sphere, 1j * w, r, multipoles) for r in centres], axis=1)
        alone = (1j * w * mass + lone_friction(sphere, 1j * w))[:, None, None]
        diagonal, off_diagonal = alone + added[..., 0], added[..., 1]
        # The inverse of the symmetric 2 x 2 matrix M s + K of the two spheres.
        determinant = diagonal**2 - off_diagonal**2
        inverse = np.stack([diagonal, -off_diagonal], axis=-1) / determinant[..., None]
        inverse[..., 0] -= 1 / alone
        return kT_mechanical * inverse.real

    long_t = _long_lags(dt, _TRANSPORT_RANGE * t[-1])
    band = _frequency_band(sphere, dt, long_t[-1])
    ks = _triangle_means(Spectrum.sample(lone_kernel, *band), t)
    vacf_spectrum = Spectrum.sample(lone_correlation, *band)
    vacf = vacf_spectrum.in_time(t)
    transport = Transport(
        t=long_t,
        vacf=vacf_spectrum.in_time(long_t),
        vacf_err=np.zeros(long_t.size),
        msd=6 * vacf_spectrum.integrated_twice(long_t),
        msd_err=np.zeros(long_t.size),
    )
    centres = (edges[1:] + edges[:-1]) / 2
    tables = {}
    pairs = {name: np.zeros((0, t.size)) for name in PAIR_CORRELATIONS}
    if edges.size:
        kernels = _triangle_means(Spectrum.sample(pair_kernels, *band), t)
        changes = Spectrum.sample(pair_correlations, *band).in_time(t)
        tables["r"] = edges
        for index, direction in enumerate(("par", "perp")):
            tables[f"dks_{direction}"] = kernels[:, index, 0]
            tables[f"kp_{direction}"] = kernels[:, index, 1]
            pairs[f"auto_{direction}"] = vacf + changes[:, index, 0]
            pairs[f"cross_{direction}"] = changes[:, index, 1]

    rdf_r = radius / 50 * (np.arange(250) + 0.5)
    rdf = _hard_sphere_rdf(rdf_r, 2 * radius, density)
    shells = np.diff(ball_volume(edges, 3)) * _hard_sphere_rdf(centres, 2 * radius, density)
    correlations = Correlations(
        t=t,
        vacf=vacf,
        vacf_err=np.zeros(t.size),
        r=centres,
        r_edges=edges if edges.size else None,
        counts=density * shells,
        rdf_r=rdf_r,
        rdf=rdf,
        rdf_err=np.zeros(rdf.size),
        mass=float(mass),
        kT=kT,
        density=density,
        units=units,
        transport=transport,
        **pairs,  # type: ignore[arg-type]
        **{f"{name}_err": np.zeros_like(values) for name, values in pairs.items()},  # type: ignore[arg-type]
    )
    return Kernel(units=units, dt=dt, ks=ks, **tables), correlations


def _lags(dt: float, tmax: float) -> Array:
    require_positive("dt", dt)
    require_positive("tmax", tmax)
    if not 1 <= (last := round(tmax / dt)) < MAX_LAGS:
        raise InputError(f"tmax must be 1 to {MAX_LAGS - 1} times dt, not {tmax / dt:g} times")
    return dt * np.arange(last + 1.0)


def _long_lags(dt: float, longest: float) -> Array:
    """The lags of a measured `Transport`: 0 to 31 dt, and then 16 in each octave."""
    last = round(longest / dt)
    lags = np.outer(2 ** np.arange(last.bit_length()), np.arange(16.0, 32.0))
    return dt * np.r_[np.arange(16), lags[lags <= last]]


def _bin_edges(radius: float, rmin: float | None, rmax: float | None, dr: float | None) -> Array:
    if rmax == 0:
        return np.zeros(0)
    rmin = 2.2 * radius if rmin is None else rmin
    rmax = 5.0 * radius if rmax is None else rmax
    dr = 0.2 * radius if dr is None else dr
    for name, value in (("rmin", rmin), ("rmax", rmax), ("dr", dr)):
        require_positive(name, value)
    if rmin <= 2 * radius:
        raise InputError(f"rmin must be above {2 * radius:g}, where the spheres touch, not {rmin}")
    if not 1 <= (bins := math.floor((rmax - rmin) / dr + 1e-6)) <= _MAX_BINS:
        raise InputError(
            f"rmin = {rmin:g} to rmax = {rmax:g} must hold 1 to {_MAX_BINS} bins of dr = {dr:g}"
        )
    return rmin + dr * np.arange(bins + 1.0)


def _number_density(radius: float, density: float | None) -> float:
    volume = float(ball_volume(radius, 3))
    if density is None:
        return 0.01 / volume
    require_positive("density", density)
    filled = f"at density {density:g} the spheres fill {density * volume:.0%} of the volume"
    if density * volume > _FREEZING:
        raise InputError(f"{filled}, which is no fluid: density counts spheres per volume")
    if density * volume > _DILUTE:
        warnings.warn(f"{filled}, but the theory is that of two spheres alone", PygldWarning, 3)
    return float(density)


def _frequency_band(sphere: Sphere, dt: float, longest: float) -> tuple[float, float, float]:
    """The lowest and highest frequencies that matter up to the time `longest`, and 2 / dt.

    The lags cannot resolve detail above the last of these.
    """
    # Vorticity diffuses across the sphere, and friction stops it, in about this time.
    inertia = sphere.mass + sphere.displaced_mass
    relaxation = inertia / (sphere.shear_viscosity * sphere.radius)
    # The VACF's spectrum falls as w^(-3/2), so the part that is cut off is 1e-6 of C(0).
    highest = 1e12 * sphere.shear_viscosity * sphere.radius * inertia / sphere.mass**2
    return 0.03 / max(longest, relaxation), max(highest, 1e12 / dt), 2 / dt


def _triangle_means(kernel: Spectrum, t: Array) -> Array:
    """The mean of K(|u|) under a triangle of half-width dt at each lag, as [..., t]."""
    dt = t[1]
    return np.diff(kernel.integrated_twice(np.r_[dt, t, t[-1] + dt]), n=2) / dt**2


def _hard_sphere_rdf(r: Array, diameter: float, density: float) -> Array:
    """g(r) to first order in the density, with a core that is soft enough to integrate.

    The core's potential is kT (sigma / r)^36, with Barker and Henderson's effective diameter.
    """
    sigma = diameter / math.gamma(1 - 1 / _CORE_EXPONENT)
    x = np.minimum(r / diameter, 2)
    shared_volume = ball_volume(diameter, 3) * (1 - 3 / 4 * x + x**3 / 16)
    return np.exp(-((sigma / r) ** _CORE_EXPONENT)) * (1 + density * shared_volume)
