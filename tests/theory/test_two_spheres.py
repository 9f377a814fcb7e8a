"""The multipole solution against a direct one, by point forces inside the two spheres."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss

from pygld._theory.two_spheres import Sphere, lone_friction, pair_friction

SPHERE = Sphere(
    radius=1, mass=2, solvent_density=0.9, shear_viscosity=1.3, bulk_viscosity=0.6, sound_speed=2
)


def surface(rings):
    """Points on the unit sphere, and their areas."""
    z, weights = leggauss(rings)
    angle = np.pi * (np.arange(2 * rings) + 0.5) / rings
    ring = np.sqrt(1 - z**2)[:, None]
    points = np.broadcast_arrays(ring * np.cos(angle), ring * np.sin(angle), z[:, None])
    return np.stack(points, axis=-1).reshape(-1, 3), np.repeat(weights, 2 * rings) * np.pi / rings


def flow(points, sources, s):
    """The velocity [point, xyz, source and its xyz] around point forces, up to a factor."""
    rho, eta, zeta = SPHERE.solvent_density, SPHERE.shear_viscosity, SPHERE.bulk_viscosity
    shear = np.sqrt(rho * s / eta)
    sound = s / np.sqrt(SPHERE.sound_speed**2 + s * (4 / 3 * eta + zeta) / rho)
    apart = points[:, None] - sources
    r = np.linalg.norm(apart, axis=-1)[..., None, None]
    along = apart[..., None] * apart[..., None, :] / r**2

    def hessian(k):  # of exp(-k r) / r
        return (
            np.exp(-k * r)
            / r**3
            * ((3 + 3 * k * r + (k * r) ** 2) * along - (1 + k * r) * np.eye(3))
        )

    green = np.exp(-shear * r) / r * np.eye(3) + (hessian(sound) - hessian(shear)) / shear**2
    return green.swapaxes(1, 2).reshape(len(points), 3, -1)


def direct_friction(s, distance):
    """[sphere, xyz, sphere, xyz], with the rotations eliminated by their equations of motion."""
    normals, areas = surface(12)
    centres = np.array([[0, 0, 0], [0, 0, distance]])
    points, sources = (
        (centres[:, None] + x).reshape(-1, 3) for x in (normals, 0.4 * surface(9)[0])
    )
    turning = np.cross(np.eye(3)[:, None], normals).transpose(1, 2, 0)
    rigid = np.concatenate([np.broadcast_to(np.eye(3), turning.shape), turning], axis=-1)
    motions = np.kron(np.eye(2), rigid.reshape(-1, 6))
    forces = np.linalg.lstsq(flow(points, sources, s).reshape(len(motions), -1), motions)[0]

    changes = [
        flow(points + h, sources, s) - flow(points - h, sources, s) for h in 1e-4 * np.eye(3)
    ]
    gradient = np.stack(changes, axis=1) @ forces / 2e-4
    eta = SPHERE.shear_viscosity
    dilation = (
        SPHERE.bulk_viscosity - 2 / 3 * eta + SPHERE.solvent_density * SPHERE.sound_speed**2 / s
    )
    stress = eta * (gradient + gradient.swapaxes(1, 2))
    stress += dilation * np.einsum("pkkm,ij->pijm", gradient, np.eye(3))
    traction = np.einsum("pijm,pj->pim", stress, np.tile(normals * areas[:, None], (2, 1)))
    full = -motions.T @ traction.reshape(len(motions), -1)

    moves = np.arange(12) % 6 < 3
    spin = full[~moves][:, ~moves] + 2 / 5 * SPHERE.mass * s * np.eye(6)
    through_spin = full[moves][:, ~moves] @ np.linalg.solve(spin, full[~moves][:, moves])
    return (full[moves][:, moves] - through_spin).reshape(2, 3, 2, 3)


@pytest.mark.slow
@pytest.mark.parametrize("s", [0.05, 0.5 + 2j])
def test_friction_at_a_finite_frequency(s):
    direct, frequency = direct_friction(s, 2.8), np.array([s], complex)
    lone, (added,) = lone_friction(SPHERE, frequency)[0], pair_friction(SPHERE, frequency, 2.8, 8)
    for (dks, kp), axis in zip(added, (2, 0), strict=True):
        assert direct[0, axis, 0, axis] - lone == pytest.approx(dks, rel=0.01)
        assert direct[0, axis, 1, axis] == pytest.approx(kp, rel=0.002)
