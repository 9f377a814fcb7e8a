"""The friction of one and of two spheres in a compressible fluid, at Laplace frequencies s.

The linearised Navier-Stokes equations, with the pressure c^2 times the excess density, give

    rho s v = eta laplace(v) + (eta / 3 + zeta + rho c^2 / s) grad(div(v))

Their solutions are sound waves, with laplace(v) = mu^2 v, and two kinds of shear wave, with
laplace(v) = alpha^2 v. The flow is expanded in such waves of degree l around each sphere, and the
fluid sticks to both. With psi(kappa) = k_l(kappa r) Y_lm, the waves are grad psi(mu), curl(r
psi(alpha)) and its curl. The addition theorem then gives a linear system with all reflections.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import ive, lpmv

from .._model.numbers import Array

Complex = NDArray[np.inexact]

MAX_DEGREE = 12  # beyond it, the Bessel functions of the longest sound waves overflow
_MIN_SOUND_NUMBER = 1e-8  # of |mu a|. Longer waves give the same, incompressible flow.
_MAX_DECAY = 30.0  # a wave that decays by exp(-30) across the gap does not couple the spheres


@dataclass(frozen=True)
class Sphere:
    """A rigid, uniform sphere and the fluid around it, in units of mass, length and time."""

    radius: float
    mass: float
    solvent_density: float
    shear_viscosity: float
    bulk_viscosity: float
    sound_speed: float

    @property
    def displaced_mass(self) -> float:
        return 4 / 3 * np.pi * self.radius**3 * self.solvent_density

    def wave_numbers(self, s: Complex) -> tuple[Complex, Complex]:
        """mu a of sound and alpha a of shear, for the radius a. Waves fall off as exp(-mu r)."""
        longitudinal = (4 / 3 * self.shear_viscosity + self.bulk_viscosity) / self.solvent_density
        sound = self.radius * s / np.sqrt(self.sound_speed**2 + longitudinal * s)
        shear = self.radius * np.sqrt(s * self.solvent_density / self.shear_viscosity)
        return sound, shear


def lone_friction(sphere: Sphere, s: Complex) -> Complex:
    """Ks(s): the fluid exerts the force -Ks(s) V(s) on a lone sphere of velocity V."""
    x, y = sphere.wave_numbers(s)
    ratio = (x / y) ** 2
    numerator = (1 + x) * (9 + 9 * y + y**2) + 2 * (1 + y) * x**2
    denominator = 2 * (1 + x) + x**2 + (1 + y) * ratio
    return 4 / 3 * np.pi * sphere.shear_viscosity * sphere.radius * numerator / denominator


def pair_friction(sphere: Sphere, s: Complex, distance: float, degree: int) -> Complex:
    """What a second sphere adds to the friction, as [s, (parallel, perpendicular), (dKs, Kp)].

    The waves go up to l = `degree`. Both spheres are free to rotate.
    """
    sound, shear = sphere.wave_numbers(s)
    sound = sound * np.maximum(1, _MIN_SOUND_NUMBER / np.abs(sound))
    spacing = distance / sphere.radius
    coupled = np.minimum(sound.real, shear.real) * (spacing - 2) < _MAX_DECAY
    # 8/3 pi eta a^3 / (I s): the scale of the viscous torque over the inertial, I = 2/5 M a^2.
    viscous = 20 / 3 * np.pi * sphere.radius * sphere.shear_viscosity
    torque_ratio = viscous / (sphere.mass * s[coupled])
    added = np.zeros((s.size, 2, 2), complex)
    for order in (0, 1):
        added[coupled, order] = _added_force(
            sound[coupled], shear[coupled], torque_ratio, spacing, _waves(order, degree)
        )
    return sphere.displaced_mass * s[:, None, None] * added


@dataclass(frozen=True)
class _Waves:
    """The waves of one azimuthal order m: 0 for motion along the line of centres, 1 across it.

    With the spherical harmonic Y of degree l, a wave is a sum over directions k of plane waves
    exp(kappa k.r) with one of three amplitudes, its `kind`: 0 is k Y (sound), 1 is grad Y and 2 is
    k x grad Y (shear). The same three vector harmonics span the velocity on a sphere's surface.
    `overlap` [p, wave, wave] is (2p + 1) times the matrix element of the Legendre polynomial P_p.
    """

    kind: NDArray[np.int_]
    degree: NDArray[np.int_]
    overlap: Array

    def index(self, kind: int) -> NDArray[np.int_]:
        """The waves of one kind with l = 1, 2, ..."""
        return np.flatnonzero((self.kind == kind) & (self.degree > 0))


@cache
def _waves(order: int, highest: int) -> _Waves:
    cosine, weight = leggauss(2 * highest + 2)
    sine = np.sqrt(1 - cosine**2)
    scalar, vector = np.arange(order, highest + 1), np.arange(1, highest + 1)
    radial = lpmv(order, scalar[:, None], cosine)
    azimuthal = order * lpmv(order, vector[:, None], cosine) / sine
    polar = lpmv(order + 1, vector[:, None], cosine) + azimuthal * cosine
    # Motion along the line of centres is symmetric about it, and stirs no wave of kind 2.
    tangential = np.block([[polar, azimuthal], [azimuthal, polar]])[: (1 + order) * highest]
    amplitudes = block_diag(radial, tangential) * np.sqrt(np.tile(weight, 3))
    amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)

    kind = np.repeat([0, 1, 2], [scalar.size, highest, order * highest])
    degree = np.r_[scalar, np.tile(vector, 1 + order)]
    legendre = np.tile(legvander(cosine, 2 * highest).T, 3)
    overlap = np.einsum("pk,ik,jk->pij", legendre, amplitudes, amplitudes)
    overlap[np.abs(overlap) < 1e-12] = 0  # round-off here would be multiplied by a huge k_p
    return _Waves(kind, degree, overlap * (2 * np.arange(len(overlap)) + 1)[:, None, None])


def _regular(x: Complex, highest: int) -> Complex:
    """The modified spherical Bessel functions i_l(x) exp(-x), as [x, l = 0 ... highest]."""
    x = x[:, None]
    return np.sqrt(np.pi / (2 * x)) * ive(np.arange(highest + 1) + 0.5, x) * np.exp(-1j * x.imag)


def _outgoing(x: Complex, highest: int) -> Complex:
    """(-1)^l k_l(x) exp(x), with k_0 = exp(-x) / x. With that sign it recurs as i_l does."""
    values = [1 / x, -(1 + x) / x**2]
    for degree in range(1, highest):
        values.append(values[-2] - (2 * degree + 1) / x * values[-1])
    return np.stack(values, axis=1)


def _on_surface(
    radial: list[Complex], wave_numbers: Complex, torque_ratio: Complex, waves: _Waves
) -> tuple[Complex, Complex]:
    """Each wave's surface velocity [s, harmonic, wave], and its force [s, wave] over m_f s.

    `radial` holds the radial functions z_l of sound and of shear on the surface. `wave_numbers`
    [s, wave] is each wave's mu a or alpha a, and m_f is the displaced mass.
    """
    degree, is_sound = waves.degree, waves.kind == 0
    value, next_value = (
        np.where(is_sound, radial[0][:, n], radial[1][:, n]) for n in (degree, degree + 1)
    )
    over_x = value / wave_numbers
    slope = next_value + degree * over_x
    mixed = np.sqrt(degree * (degree + 1)) * over_x

    velocity = np.zeros((*value.shape, degree.size), complex)
    diagonal, sound, shear = np.arange(degree.size), waves.index(0), waves.index(1)
    velocity[:, diagonal, diagonal] = np.choose(waves.kind, (slope, mixed, value))
    velocity[:, shear, sound] = mixed[:, sound]
    # A shear wave's radial part is `mixed`, and its tangential part (x z)' / x.
    velocity[:, sound, shear] = mixed[:, shear]
    velocity[:, shear, shear] = (slope + over_x)[:, shear]
    # Kind 2 with l = 1 is a rotation: the balance of torques replaces a given velocity.
    for k in waves.index(2)[:1]:
        velocity[:, k, k] -= torque_ratio * wave_numbers[:, k] * next_value[:, k]

    # By the equation of motion, the force is rho s times the volume integral of the wave.
    return velocity, over_x * _translation(waves)


def _translation(waves: _Waves) -> Array:
    """A uniform velocity in terms of the surface harmonics."""
    return np.where(waves.degree == 1, np.choose(waves.kind, (1, np.sqrt(2), 0)), 0)


def _added_force(
    sound: Complex, shear: Complex, torque_ratio: Complex, spacing: float, waves: _Waves
) -> Complex:
    """(dKs, Kp) over m_f s, as [s, 2], for centres that are `spacing` radii apart."""
    highest = int(waves.degree.max())
    is_sound = waves.kind == 0
    wave_numbers = np.where(is_sound, sound[:, None], shear[:, None])
    outgoing = [_outgoing(x, highest + 1) for x in (sound, shear)]
    regular = [_regular(x, highest + 1) for x in (sound, shear)]
    outgoing_velocity, outgoing_force = _on_surface(outgoing, wave_numbers, torque_ratio, waves)
    incident_velocity, incident_force = _on_surface(regular, wave_numbers, torque_ratio, waves)

    # The addition theorem turns the other sphere's outgoing waves into regular waves here.
    # The other sphere is the mirror image of this one, which flips the sign of every second wave.
    at_distance = [
        _outgoing(spacing * x, 2 * highest) * np.exp((2 - spacing) * x)[:, None]
        for x in (sound, shear)
    ]
    shifted = np.where(is_sound, *(np.tensordot(k, waves.overlap, 1) for k in at_distance))
    shifted *= (-1.0) ** (waves.degree + (waves.kind != 2))
    other_velocity = incident_velocity @ shifted
    other_force = np.einsum("si,sij->sj", incident_force, shifted)

    def friction(other: int) -> Complex:
        """With the other sphere moving along (1), against this one (-1), or absent (0)."""
        scale = np.abs(outgoing_velocity).max(axis=1, keepdims=True)
        matrix = (outgoing_velocity + other * other_velocity) / scale
        amplitudes = np.linalg.solve(matrix, _translation(waves)) / scale[:, 0]
        return -np.sum((outgoing_force + other * other_force) * amplitudes, axis=1)

    along, against = friction(1), friction(-1)
    return np.stack([(along + against) / 2 - friction(0), (along - against) / 2], axis=1)
